"""Differential equations that repeat in time: dx/dt = f(x, t), with f(x, t + period) = f(x, t)."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import stops
from bifurc.model.equations import Equations, Formulas
from bifurc.model.switches import Switches
from bifurc.systems import seasons
from bifurc.systems.dynamics import Buffer, Dynamics, OrbitProblem
from bifurc.systems.flow import Flow
from bifurc.systems.seasons import LEAD


class Forced(Flow):
    has_equilibria = False
    orbit_problem = OrbitProblem.GIVEN_PERIOD
    trivial_multipliers = 0
    fewest_to_oscillate, fewest_for_chaos = 1, 2
    has_phase = True

    @cached_property
    def moving(self) -> Dynamics:
        return _WithPhase(self.equations, self.dependent, self.buffers, self.period)

    def beat(self, params: np.ndarray) -> np.ndarray:
        return seasons.periods(self, params)

    def stops(self, params: np.ndarray) -> np.ndarray:
        return seasons.stops_at(self, params)

    def at_typical_times(self, params: np.ndarray) -> np.ndarray:
        return seasons.at_phases(self, params, seasons.typical_phases(self, params))


class _WithPhase(Forced):
    """With one more coordinate at the end: the *phase*, which is the time in periods of the forcing."""

    def __init__(
        self, equations: Equations, dependent: tuple[int, ...], buffers: tuple[Buffer, ...], period: Formulas | None
    ) -> None:
        super().__init__(equations, dependent, buffers, period)
        self.size += 1

    @cached_property
    def moving(self) -> Dynamics:
        return self

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.equations.with_its_jumps, with_seasons=True)

    def _at_phase(self, phase: Array, params: Array) -> tuple[Array, Array]:
        """The parameter vector with that time, and the period."""
        assert self.period is not None
        period = self.period(jnp.zeros(self.full_size), params)[0]
        return jnp.where(np.arange(len(params)) == self.time_index, period * (phase + LEAD), params), period

    def _rhs(self, x: Array, params: Array) -> Array:
        params, period = self._at_phase(x[-1], params)
        return jnp.append(super()._rhs(x[:-1], params), 1 / period)

    def _switch_values(self, x: Array, params: Array) -> Array:
        return super()._switch_values(x[:-1], self._at_phase(x[-1], params)[0])

    def _levels(self, x: Array, params: Array) -> Array:
        """A little ahead in time, so that a run is just past a jump at phase zero when it gets there."""
        return super()._levels(x[:-1], self._at_phase(x[-1] + stops.MARGIN / 2, params)[0])

    def _reset(self, given: Array, params: Array) -> Array:
        phase = given[self.size - 1]
        new = super()._reset(given, self._at_phase(phase + stops.MARGIN / 2, params)[0])
        return jnp.concatenate([new[:-1], phase[None], new[-1:]])
