"""Evolutionary games."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import bifurc as bf


def _replicate(shares: Any, payoffs: Any) -> Any:
    """The rates of all shares but the last, which is what the others leave."""
    x = jnp.append(shares, 1 - jnp.sum(shares))
    fitness = jnp.sum(payoffs * x[None], axis=1)
    return (x * (fitness - jnp.sum(x * fitness)))[:-1]


def replicator(payoffs: Any) -> bf.Model:
    """The replicator equation for a square payoff matrix, which becomes the parameter `A`.

    The state `x` holds every share but the last. The last is the output `last`.
    """
    matrix = np.asarray(payoffs, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(
            f"The payoffs must be a square matrix for two or more strategies, not of shape {matrix.shape}."
        )

    @bf.ode(x=bf.State(0, 1, size=len(matrix) - 1, init=1 / len(matrix), share=True))
    def replicator(x: Any, *, A: Any = matrix) -> Any:
        """Replicator dynamics: x_i' = x_i ((A x)_i - x·A x)"""
        return _replicate(x, A)

    return replicator.with_outputs(last=lambda x: 1 - jnp.sum(x))


@bf.ode(x=bf.State(0, 1, init=0.1))
def hawk_dove(x: Any, *, V: float = 1.0, C: float = 2.0) -> Any:
    """The share of hawks: x' = x (1 - x)(V - C x)/2"""
    return x * (1 - x) * (V - C * x) / 2


@bf.ode(hawk=bf.State(0, 1, init=0.3, share=True), dove=bf.State(0, 1, init=0.5, share=True))
def hawk_dove_bourgeois(hawk: Any, dove: Any, *, V: float = 1.0, C: float = 2.0) -> Any:
    """Hawk, dove and bourgeois: x_i' = x_i ((A x)_i - x·A x), with the bourgeois as the rest

    The rows of A are ((V-C)/2, V, (3V-C)/4), (0, V/2, V/4) and ((V-C)/4, 3V/4, V/2).
    """
    payoffs = jnp.array([[(V - C) / 2, V, (3 * V - C) / 4], [0, V / 2, V / 4], [(V - C) / 4, 3 * V / 4, V / 2]])
    return _replicate(jnp.array([hawk, dove]), payoffs)


MODELS = [
    hawk_dove.with_window(C=(0.3, 3)).with_outputs(growth=lambda x, V, C: (V - C * x**2) / 2),
    hawk_dove_bourgeois.with_outputs(bourgeois=lambda hawk, dove: 1 - hawk - dove).with_window(C=(0.3, 3)),
]
