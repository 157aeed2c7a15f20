"""What all problems with a dense Jacobian share: the box, the local scales and the bordered solve."""

from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation.walk import EVENT_STEP, SINGULAR_EVENT_STEP, EventRules, Point, Status
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, generic_vector, structural, value_and_jacobian
from bifurc.numerics.linalg import WRITTEN_OUT, Algebra, norm, solve
from bifurc.numerics.newton import stay_on_faces
from bifurc.numerics.tolerances import HUGE, NEARBY, NOISE_FLOOR, TOLERANCE, TOUCHING
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.setting import Box, Setting

BACKWARD_ERROR = NOISE_FLOOR  # in local scales: what an ill-conditioned Newton step leaves
MOST_WEIGHT = 4  # more states than this count as their mean, so that a finer grid does not shorten the steps


class Linearisation(NamedTuple):
    jacobian: Array  # (N, N + 1)
    crossing: Array  # has the sign of the bordered determinant, and vanishes with it


class DenseProblem:
    """A subclass gives `residual`, `own_tests` and `own_rules`.

    Unknowns: the free states, `auxiliary` others, then `axes` parameters.
    Tests: first one that vanishes where two solution curves cross, then the subclass's, then the gaps to the box,
    and last, in a model with shares, what they leave of the whole.
    """

    axes = 1
    auxiliary = 0
    auxiliary_box: Box = Box(-2.0, 2.0, 2.0, 0.0, 2.0, 4.0, 1.0)  # for a unit vector's entries, with room to spare
    keeps_heading = False  # whether it needs `Setting.heading`

    # See `walk.Problem`.
    closes = True
    harmless_correction = 0.0
    distance_error = 0.0
    watches_for_folds = False
    iterations: float | None = None

    def __init__(self, dynamics: Dynamics, algebra: Algebra = Algebra.LIBRARY) -> None:
        self.dynamics, self.algebra, self.n = dynamics, algebra, dynamics.size
        self.size = self.n + self.auxiliary + self.axes
        self.record_size = 2 * dynamics.modes
        self.share = np.where(np.arange(self.size) < self.n, min(1.0, (MOST_WEIGHT / self.n) ** 0.5), 1.0)
        self.box_gaps = 2 * (dynamics.full_size + self.axes)
        self.gaps = slice(-self.box_gaps - bool(dynamics.shares), None)  # among the tests

    def residual(self, u: Array, data: Setting) -> Array:
        return self.dynamics.residual(u[: self.n], data.params_at(u[-self.axes :]), data.period)

    def usual_rate(self, data: Setting, xp: ModuleType = jnp) -> Array:
        """The size of the rates away from equilibrium, in their states' widths."""
        return xp.max(data.typical / self.own_box(data.box, xp).width[: self.n])

    def _eigenvalues(self, u: Array, matrix: Array, data: Setting) -> tuple[Array, Array]:
        params = data.params_at(u[-self.axes :])
        return self.dynamics.spectrum(u[: self.n], params, matrix, self.usual_rate(data), self.algebra)

    def spectrum(self, u: Array, matrix: Array, data: Setting, last: Array) -> tuple[Array, Array]:
        """The real and imaginary parts of the eigenvalues. `last` is the record of the point before."""
        return self._eigenvalues(u, matrix, data)

    def fresh_spectrum(self, u: Array, data: Setting) -> tuple[Array, Array]:
        """With no help from another point."""
        return self._eigenvalues(u, self.jacobian(u, data)[1][: self.n, : self.n], data)

    def completed(self, u: np.ndarray, data: Setting) -> np.ndarray:
        """Rows of free states and parameters, with guesses of the auxiliary unknowns."""
        return u

    def own_tests(
        self, u: Array, tangent: Array, spectrum: tuple[Array, Array], data: Setting
    ) -> tuple[Array, Array, Array]:
        """The tests, which of them are noise, and the record: the eigenvalues' real and then imaginary parts."""
        raise NotImplementedError

    def own_rules(self) -> list[tuple[float, bool]]:
        """For each of `own_tests`, the width of its event step and whether its zero ends the curve."""
        raise NotImplementedError

    def jacobian(self, u: Array, data: Setting) -> tuple[Array, Array]:
        return value_and_jacobian(lambda u: self.residual(u, data), u)

    def position(self, u: Array, data: Setting) -> Array:
        if not (self.dynamics.dependent or self.auxiliary):
            return u
        varied = u[-self.axes :]
        return jnp.concatenate([self.dynamics.expand(u[: self.n], data.params_at(varied)), varied])

    def rest(self, u: Array, data: Setting) -> Array:
        """What the model's shares leave of the whole."""
        states = self.position(u, data)[: self.dynamics.full_size]
        return self.dynamics.shares.rest(states, data.params_at(u[-self.axes :]))

    def of_unknowns(self, values: ArrayT, auxiliary: float, xp: ModuleType = jnp) -> ArrayT:
        """From one value for each coordinate of a position to one for each unknown."""
        if not (self.dynamics.dependent or self.auxiliary):
            return values
        filler = xp.full((*values.shape[:-1], self.auxiliary), auxiliary)
        return xp.concatenate([values[..., self.dynamics.free], filler, values[..., -self.axes :]], axis=-1)

    def own_box(self, box: Box, xp: ModuleType = jnp) -> Box:
        """Over the unknowns."""
        return Box(*(self.of_unknowns(part, filler, xp) for part, filler in zip(box, self.auxiliary_box)))

    def bounds(self, data: Setting) -> tuple[Array, Array]:
        return self.own_box(data.box)[:2]

    def weights(self, u: Array, data: Setting) -> Array:
        return self.share / self.own_box(data.box).scale(u, jnp)

    def widths(self, data: Setting) -> Array:
        return self.own_box(data.box).width

    def negligible(self, u: Array, residual: Array, jacobian: Array, data: Setting) -> Array:
        """Whether each rate is no more than a change of the states by `BACKWARD_ERROR` local scales would make it.

        That change is measured by a finite shift: beside a logarithm or a pole the slope is huge over no distance.
        """
        n, rates = self.n, jnp.abs(residual[: self.n])
        shift = NEARBY * (1 + generic_vector(n) / 2) * self.own_box(data.box).scale(u, jnp)[:n]
        shifted = u[:n] + jnp.where(u[:n] + shift <= self.bounds(data)[1][:n], shift, -shift)
        nearby = jnp.abs(self.dynamics.residual(shifted, data.params_at(u[-self.axes :]), data.period))
        # Where the model is undefined after the shift, only a rate that is rounding will do.
        terms = jnp.sum(jnp.abs(jacobian[:n] * u[None]), axis=1)
        is_small = rates <= jnp.where(jnp.isfinite(nearby), BACKWARD_ERROR / NEARBY * nearby, TOLERANCE * terms)
        # A state that is nearly zero, times a huge factor, can drown the terms that say that this is no root.
        return jnp.all(is_small & (rates < HUGE) & ((rates <= data.typical) | (rates <= BACKWARD_ERROR * terms)))

    def newton_step(self) -> Callable[[Array, Array, Setting], tuple[Array, Array, Linearisation]]:
        return staged.traced_once(self.linearise)

    def linearise(self, u: Array, border: Array, data: Setting) -> tuple[Array, Array, Linearisation]:
        """Newton's next iterate and the tangent, from one solve with the Jacobian bordered by a last row."""
        residual, jacobian = self.jacobian(u, data)
        weights, bounds = self.weights(u, data), self.bounds(data)
        is_large = self.size > WRITTEN_OUT
        columns = [jnp.append(-residual, 0.0), structural(np.eye(self.size)[-1])]
        if is_large:
            columns.append(jnp.append(generic_vector(self.size - 1) / weights[:-1], 0.0))
        bordered = jnp.concatenate([jacobian, border[None]])
        solution, determinant = solve(bordered, jnp.stack(columns, axis=1), self.algebra)
        change, tangent = (stay_on_faces(solution[:, k], u, residual, bounds, weights) for k in (0, 1))
        # A large determinant spans too many decades to steer by; the least singular value does not.
        if is_large:
            crossing = jnp.sign(determinant) / norm(solution[:, 2] * weights)
        else:
            crossing = determinant * norm(tangent * weights)
        return u + change, tangent, Linearisation(jacobian, crossing)

    def tests(
        self, u: Array, tangent: Array, evidence: Linearisation, data: Setting, last: Array
    ) -> tuple[Array, Array, Array]:
        spectrum = self.spectrum(u, evidence.jacobian[: self.n, : self.n], data, last)
        own, own_noise, record = self.own_tests(u, tangent, spectrum, data)
        position, box = self.position(u, data), data.box
        gaps = jnp.concatenate([position - box.low, box.high - position])
        touching = jnp.abs(gaps) < TOUCHING * jnp.tile(box.scale(position, jnp), 2)
        if self.dynamics.shares:
            rest = self.rest(u, data)
            gaps, touching = jnp.append(gaps, rest), jnp.append(touching, jnp.abs(rest) < SHARE_ROUNDING)
        tests = jnp.concatenate([evidence.crossing[None], own, gaps])
        return tests, jnp.concatenate([np.array([False]), own_noise, touching]), record

    @cached_property
    def _rules(self) -> EventRules:
        edges = [(EVENT_STEP, True) for _ in range(-self.gaps.start)]
        widths, terminal = zip((SINGULAR_EVENT_STEP, False), *self.own_rules(), *edges)
        return EventRules(np.array(widths), np.array(terminal))

    def event_rules(self) -> EventRules:
        return self._rules

    def event_widths(self, tests: Array, slopes: Array, stride: Array) -> np.ndarray:
        return self.event_rules().widths

    def resolves(self, before: Point, after: Point, crossed: Array) -> bool:
        return True

    def refresh(self, u: Array, tangent: Array, data: Setting, due: Array) -> tuple[Array, Array, Setting, Status]:
        return u, tangent, data, Status.RUNNING

    def changing(self, data: Setting) -> tuple[()]:
        return ()
