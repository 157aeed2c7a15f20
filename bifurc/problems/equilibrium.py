"""Equilibria of a flow, and fixed or periodic points of a map, in one parameter."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from bifurc.numerics.continuation import HOP
from bifurc.numerics.linalg import eigenvalues, sort_descending
from bifurc.problems.dense import DenseProblem, Setting

CROSSING, TURN, GROWTH = 0, 1, 2  # positions among the tests; one growth rate for each state follows


def growth(real: Any, imaginary: Any, discrete: bool, xp: Any = jnp) -> tuple[Any, Any]:
    """How unstable each eigenvalue of the residual's Jacobian is, and the size below which that is rounding."""
    if discrete:
        return xp.sqrt((real + 1) ** 2 + imaginary**2) - 1, xp.full(real.shape, 1e-12)
    return real, 1e-10 * xp.abs(imaginary)


class Equilibrium(DenseProblem):
    """The k-th largest growth rate is continuous, and changes sign exactly when the count of unstable
    eigenvalues passes k. So these tests see multiple crossings too, and never a neutral saddle.
    """

    def own_hops(self) -> tuple[list[float], list[bool]]:
        return [HOP] * (self.n + 1), [False] * (self.n + 1)

    def own_tests(self, u: Array, tangent: Array, jacobian: Array, data: Setting) -> tuple[Array, Array, Array]:
        real, imaginary = eigenvalues(jacobian[:, :-1], self.portable)
        rates, real, imaginary = sort_descending(growth(real, imaginary, self.field.discrete)[0], real, imaginary)
        turn = tangent[-1:] / (data.box.high[-1] - data.box.low[-1])
        vertical = jnp.abs(tangent[-1:]) * self.weights(u, data)[-1] < 1e-9
        size = jnp.abs(real) + jnp.abs(imaginary)
        noise = (jnp.abs(rates) <= growth(real, imaginary, self.field.discrete)[1]) | (
            vertical & (size == jnp.min(size))
        )
        record = jnp.concatenate([real + self.field.discrete, imaginary])
        return jnp.concatenate([turn, rates]), jnp.concatenate([vertical, noise]), record
