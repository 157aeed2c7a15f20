"""Evolutionary games."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

import bifurc as bf


def _replicate(shares: Array, payoffs: Array | np.ndarray) -> Array:
    """The rates of all shares but the last, which is what the others leave."""
    x = jnp.append(shares, 1 - jnp.sum(shares))
    fitness = jnp.sum(payoffs * x[None], axis=1)
    return (x * (fitness - jnp.sum(x * fitness)))[:-1]


def replicator(payoffs: ArrayLike) -> bf.Model:
    """The replicator equation of a game.

    Args:
        payoffs: A square matrix, which becomes the parameter `A`.

    Returns:
        The model. Its state `x` holds every share but the last, which is the output `last`.

    Example:
        >>> bf.models.replicator([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]).init["x"].shape
        (2,)
    """
    matrix = np.asarray(payoffs, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(
            f"The payoffs must be a square matrix for two or more strategies, not of shape {matrix.shape}."
        )

    @bf.ode(x=bf.State(0, 1, size=len(matrix) - 1, init=1 / len(matrix), share=True))
    def replicator(x: Array, *, A: np.ndarray = matrix) -> Array:
        """Replicator dynamics: x_i' = x_i ((A x)_i - x·A x)"""
        return _replicate(x, A)

    return replicator.with_outputs(last=lambda x: 1 - jnp.sum(x))


@bf.ode(x=bf.State(0, 1, init=0.1))
def hawk_dove(x: Array, *, V: float = 1.0, C: float = 2.0) -> Array:
    """The share of hawks: x' = x (1 - x)(V - C x)/2"""
    return x * (1 - x) * (V - C * x) / 2


@bf.ode(hawk=bf.State(0, 1, init=0.3, share=True), dove=bf.State(0, 1, init=0.5, share=True))
def hawk_dove_bourgeois(hawk: Array, dove: Array, *, V: float = 1.0, C: float = 2.0) -> Array:
    """Hawk, dove and bourgeois: x_i' = x_i ((A x)_i - x·A x), with the bourgeois as the rest

    The rows of A are ((V-C)/2, V, (3V-C)/4), (0, V/2, V/4) and ((V-C)/4, 3V/4, V/2).
    """
    payoffs = jnp.array([[(V - C) / 2, V, (3 * V - C) / 4], [0, V / 2, V / 4], [(V - C) / 4, 3 * V / 4, V / 2]])
    return _replicate(jnp.array([hawk, dove]), payoffs)


MODELS = [
    hawk_dove.with_window(C=(0.3, 3)).with_outputs(growth=lambda x, V, C: (V - C * x**2) / 2),
    hawk_dove_bourgeois.with_outputs(bourgeois=lambda hawk, dove: 1 - hawk - dove).with_window(C=(0.3, 3)),
]
