"""Equilibria of a flow, and fixed or periodic points of a map, in one parameter."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation.walk import EVENT_STEP, Point
from bifurc.numerics import tracking
from bifurc.numerics.jump_slopes import with_jumps
from bifurc.numerics.linalg import sort_descending
from bifurc.numerics.tolerances import NEGLIGIBLE, ROUNDING
from bifurc.steady_states.problems.dense import DenseProblem
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.setting import Setting

CROSSING, TURN, GROWTH = 0, 1, 2  # positions among the tests; one growth rate for each mode follows


def growth_tests(dynamics: Dynamics) -> slice:
    return slice(GROWTH, GROWTH + dynamics.modes)


class Equilibrium(DenseProblem):
    """Its own tests are the parameter's part in the tangent, and the growth rates from the largest down.

    The k-th largest growth rate is continuous, and changes sign exactly when the count of unstable eigenvalues
    passes k. So these tests see multiple crossings too, and never a neutral saddle.
    """

    watches_for_folds = True

    def jacobian(self, u: Array, data: Setting) -> tuple[Array, Array]:
        dynamics, x, params = self.dynamics, u[:-1], data.params_at(u[-1:])
        residual, slopes = dynamics.linearised_residual(x, params, data.drift(np.ones(1)), data.period)
        if not dynamics.jumps.any():
            return residual, slopes
        is_held = dynamics.held_on_a_jump(x, params, residual)
        by_states = with_jumps(lambda x: dynamics.residual(x, params, data.period), x, slopes[:, :-1], is_held)
        return residual, jnp.concatenate([by_states, slopes[:, -1:]], axis=1)

    def own_rules(self) -> list[tuple[float, bool]]:
        return [(EVENT_STEP, False) for _ in range(self.dynamics.modes + 1)]

    def own_tests(
        self, u: Array, tangent: Array, spectrum: tuple[Array, Array], data: Setting
    ) -> tuple[Array, Array, Array]:
        growth = self.dynamics.growth
        rates, real, imaginary = sort_descending(growth(*spectrum)[0], *spectrum)
        turn = tangent[-1:] / (data.box.high[-1] - data.box.low[-1])
        vertical = jnp.abs(tangent[-1:]) * self.weights(u, data)[-1] < NEGLIGIBLE
        size = jnp.abs(real) + jnp.abs(imaginary)
        is_rounding = jnp.abs(rates) <= growth(real, imaginary)[1]
        is_along_the_branch = vertical & (size == jnp.min(size))  # a vertical branch has a zero eigenvalue throughout
        noise = jnp.concatenate([vertical, is_rounding | is_along_the_branch])
        return jnp.concatenate([turn, rates]), noise, jnp.concatenate([real + self.dynamics.shift, imaginary])


class TrackedEquilibrium(Equilibrium):
    """It follows its eigenvalues from step to step, which costs a fraction of finding them. `afresh` starts a walk."""

    def spectrum(self, u: Array, matrix: Array, data: Setting, last: Array) -> tuple[Array, Array]:
        weights = self.weights(u, data)[: self.n]
        growth, scaled = self.dynamics.growth, matrix * weights[:, None] * (1 / weights)[None]
        near = (last[: self.n] - self.dynamics.shift, last[self.n :])
        return tracking.eigenvalues(scaled, near, lambda real, imaginary: growth(real, imaginary)[0])

    def afresh(self, point: Point, data: Setting) -> tuple[Point, Array]:
        """The point with its eigenvalues by the QR method, and whether these contradict the signs of its tests."""
        growth = self.dynamics.growth
        spectrum = self.fresh_spectrum(point.u, data)
        rates, real, imaginary = sort_descending(growth(*spectrum)[0], *spectrum)
        noise = growth(real, imaginary)[1] + ROUNDING * jnp.max(jnp.abs(real) + jnp.abs(imaginary))
        contradicted = jnp.any(rates * point.signs[growth_tests(self.dynamics)] < -noise)
        return point._replace(record=jnp.concatenate([real + self.dynamics.shift, imaginary])), contradicted
