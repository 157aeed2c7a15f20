"""Delay differential equations: dx/dt = f(x(t), x(t - τ_1), ...), with constant delays.

At rest the past is as the present, so equilibria are those of the ordinary flow that it inherits. Only their
stability differs, which `numerics.delays` decides.
"""

from functools import cached_property
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.delayed.field import Field
from bifurc.model.equations import Equations, Formulas
from bifurc.model.lagged import Lagged
from bifurc.numerics.arrays import Scalar, no_drift
from bifurc.numerics.delays import generator, roots
from bifurc.numerics.jump_slopes import with_jumps
from bifurc.numerics.linalg import Algebra
from bifurc.numerics.series import taylor_series
from bifurc.numerics.tolerances import HUGE
from bifurc.runtime.kernels import RowKernel
from bifurc.systems.dynamics import Buffer, Linearised, OrbitProblem
from bifurc.systems.flow import Flow

MORE_MODES = 31  # than states. A bifurcation is found while fewer roots than the modes are unstable
MORE_MULTIPLIERS = 7
DECAY_SEEN = 3.0  # over the longest delay. A root that decays faster is no test of anything


class Delayed(Flow):
    orbit_problem = OrbitProblem.DELAYS
    fewest_to_oscillate = fewest_for_chaos = 1
    methods = ()  # `integrate.delayed` has its own
    looks_back = True

    def __init__(
        self, equations: Equations, dependent: tuple[int, ...], buffers: tuple[Buffer, ...], period: Formulas | None
    ) -> None:
        super().__init__(equations, dependent, buffers, period)
        remembered = np.isin(self.free, self.lagged.remembered_states)
        remembered |= not set(self.dependent).isdisjoint(self.lagged.remembered_states) or not remembered.any()
        self.remembered_states, self.rows = np.flatnonzero(remembered), self.lagged.count + 1
        self._called: Field | None = None  # in a `stand_in`

    @cached_property
    def lagged(self) -> Lagged:
        return Lagged.of(self.equations)

    def _lagged_rhs(self, given: Array, params: Array) -> Array:
        rows = jax.vmap(self.expand, (0, None))(given[:-1].reshape(self.rows, self.size), params)
        return self.lagged(jnp.append(rows, given[-1]), params)[self.free]

    @cached_property
    def stand_in(self) -> Self:
        twin = super().stand_in
        if twin is not self:
            twin._called = Field.of(self.lagged, self.size, self._lagged_rhs)
        return twin

    @property
    def field(self) -> Field:
        return self._called or Field(self.size, self._lagged_rhs, self.lagged.traced_lags)

    @property
    def modes(self) -> int:
        return self.size + MORE_MODES

    @property
    def exponent_count(self) -> int:
        return self.size + MORE_MULTIPLIERS

    @property
    def shrinks_by_its_rates(self) -> bool:
        return False

    def lags_at(self, params: np.ndarray) -> np.ndarray:
        return self.lagged.lags(params)

    def _slopes(self, x: Array, params: Array) -> tuple[Array, Array]:
        """At rest: by the present and by each lag, and the lags."""
        field, rows = self.field, jnp.tile(x, (self.rows, 1))
        rates, slopes = field.linearised(rows, params, no_drift(params))[:2]
        if self.jumps.any():
            is_held = jnp.tile(self.held_on_a_jump(x, params, rates), self.rows)
            given = rows.ravel(), slopes.reshape(self.size, -1), is_held
            slopes = with_jumps(lambda own: field.rates(own.reshape(rows.shape), params), *given).reshape(slopes.shape)
        return slopes.swapaxes(0, 1), field.lags(params)

    def slopes_at(self, x: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`_slopes` for rows."""
        stand_in = self.stand_in
        kernel = self.once("slopes", lambda: RowKernel(self, lambda row: stand_in._slopes(*row), 64, effort=0))
        slopes, lags = kernel.map((x, np.broadcast_to(params, (len(x), params.shape[-1]))))
        return np.nan_to_num(slopes).clip(-HUGE, HUGE), lags

    def spectrum(self, x: Array, params: Array, matrix: Array, rate: Array, algebra: Algebra) -> tuple[Array, Array]:
        slopes, lags = self._slopes(x, params)
        floor = -DECAY_SEEN / (jnp.max(lags) + 1 / rate)
        return generator.rightmost(slopes, lags, self.remembered_states, self.modes, floor)

    def eigenvalues(self, x: np.ndarray, params: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        found = [roots.rightmost(*row, self.remembered_states, self.modes) for row in zip(*self.slopes_at(x, params))]
        return np.reshape(found, (len(x), self.modes)).astype(complex)

    def eigenvalues_without(
        self, absent: np.ndarray, x: np.ndarray, params: np.ndarray, matrix: np.ndarray
    ) -> np.ndarray:
        if absent.all():
            return np.zeros(0)
        (slopes,), (lags,) = self.slopes_at(x[None], params)
        found = roots.rightmost(slopes[:, ~absent][:, :, ~absent], lags, np.arange(np.sum(~absent)), self.modes)
        return found[~np.isnan(found)]

    def _least_degrees(self, slopes: np.ndarray, lags: np.ndarray) -> list[int | None]:
        return [roots.least_degree(*row, self.remembered_states) for row in zip(slopes, lags)]

    def resolves(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        return np.array([degree is not None for degree in self._least_degrees(*self.slopes_at(x, params))], bool)

    def may_miss_roots(self, x: Array, params: Array) -> Array:
        slopes, lags = self._slopes(x, params)
        most = generator.reach(generator.degrees(len(self.remembered_states))[-1])
        return ~generator.suffices(slopes, most / generator.span_of(slopes, lags)[None])[0]

    def linearised_at_rest(self, x: np.ndarray, params: np.ndarray, drift: np.ndarray, own: Linearised) -> Linearised:
        """The ordinary flow in which the history is a polynomial. Its degree resolves the roots' harmonics too."""
        (slopes, lags), kept, n = self.slopes_at(x, params), self.remembered_states, self.size
        choices = generator.degrees(len(kept))
        least = max((degree or choices[-1] for degree in self._least_degrees(slopes, lags)), default=0)
        degree = next((own for own in choices if own > least), choices[-1])
        spans = np.array([generator.span_of(*row, np) for row in zip(slopes, lags)])
        size = n + degree * len(kept)
        matrices, to_rows = np.zeros((len(x), size, size)), np.zeros((len(x), self.rows, n, size))
        for k, span in enumerate(spans):
            matrices[k] = generator.generator(slopes[k], lags[k], kept, span, degree, np)
            weights = generator.weights(lags[k] / span, degree, np)
            to_rows[k, :, :, :n] = weights[:, :1, None] * np.eye(n)
            to_rows[k, :, :, n:] = (weights[:, None, 1:, None] * np.eye(n)[:, None, kept]).reshape(self.rows, n, -1)

        def expand(curves: np.ndarray, step: Scalar) -> np.ndarray:
            """The history moves linearly, so it has no terms of higher order."""
            points, each = curves.shape[:2]
            along = np.einsum("prns,pcos->pcorn", to_rows, curves).reshape(points * each, -1, self.rows, n)
            drifts = np.broadcast_to(step, (points, each)).reshape(-1, 1) * drift
            series = self._series().map((np.repeat(x, each, axis=0), np.repeat(params, each, axis=0), along, drifts))
            return np.pad(series, ((0, 0), (0, 0), (0, size - n))).reshape(curves.shape)

        by_parameter = np.pad(own.by_parameter, ((0, 0), (0, size - n)))
        return Linearised(expand, matrices, by_parameter, np.append(own.states, np.tile(kept, degree)))

    def along_a_mode(self, x: Array, params: Array, frequency: Array, mode: Array) -> Array:
        """Each delay sees the mode turned back."""
        (v, w), angles = mode, frequency * self.field.lags(params)[:, None]
        rows, cos, sin = jnp.tile(x, (self.rows, 1)), jnp.cos(angles), jnp.sin(angles)
        turned = v * cos + w * sin, w * cos - v * sin
        return jnp.stack([jax.jvp(lambda rows: self.field.rates(rows, params), (rows,), (own,))[1] for own in turned])

    def _series(self) -> RowKernel:
        field = self.stand_in.field

        def series(row: tuple[Array, Array, Array, Array]) -> Array:
            x, params, curve, drift = row
            return taylor_series(field.rates, jnp.broadcast_to(x, curve.shape[1:]), params, curve, drift)

        return self.once("series", lambda: RowKernel(self, series, 64, effort=0, inline=True))
