"""The host's handle on the map that carries a forced model through one period."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import shooting
from bifurc.integrate.logarithms import FLOOR, from_logs, to_logs
from bifurc.integrate.shooting import CONVERGED, Flow, Shot
from bifurc.integrate.stepper import Method, Motion
from bifurc.numerics.tolerances import HUGE, LOCATED
from bifurc.runtime.kernels import RowKernel
from bifurc.steady_states.solver import Solver
from bifurc.systems import work
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.system import System, escape_bound

LONGEST = 32  # periods of the forcing in an orbit
IMAGES = 2 * LONGEST  # periods in one call
STIFF = 400  # explicit steps in a period, from which the implicit method is the quicker
MOST_EXPLICIT_STEPS, MOST_IMPLICIT_STEPS = 10 * STIFF, 20_000  # in a period
AT_ONCE = 16  # runs in one call


class RoughOrbit(NamedTuple):
    """A periodic orbit, as shooting shows it."""

    states: np.ndarray  # a row of free states at the start of each period
    parameter: float
    growth: float  # the modulus of the largest multiplier

    @property
    def u(self) -> np.ndarray:
        return np.append(self.states[0], self.parameter)


def _rates(dynamics: Dynamics, params: Array, logs: Array) -> Motion:
    return dynamics.motion(params, jnp.append(logs, False)).scaled(lambda in_time: 1 / in_time[-1])


def _kernels(dynamics: Dynamics, method: Method) -> tuple[RowKernel, RowKernel]:
    moving = dynamics.moving.stand_in

    def run(row: tuple[Array, ...], params: Array, *shared: Array) -> tuple[Array, Array]:
        z, logs, *own = row
        return shooting.images(_rates(moving, params, logs), method, Flow(*own, *shared), z, IMAGES)

    def solve(row: tuple[Array, ...], params: Array, *shared: Array) -> Shot:
        periods, z, logs, *own = row
        return shooting.periodic_point(_rates(moving, params, logs), method, Flow(*own, *shared), z, periods, LONGEST)

    return RowKernel(dynamics, run, AT_ONCE), RowKernel(dynamics, solve, AT_ONCE)


class Shooter:
    def __init__(self, system: System, solver: Solver) -> None:
        self.system, self.solver, self.dynamics = system, solver, system.dynamics
        self.method, self.steps_in_a_period = Method.EXPLICIT, float(STIFF)

    @property
    def period_cost(self) -> float:
        """The work of one run through one period."""
        step = (
            work.time_step(self.dynamics) / 2 if self.method == Method.IMPLICIT else work.explicit_step(self.dynamics)
        )
        return self.steps_in_a_period * step

    @property
    def _kernels(self) -> tuple[RowKernel, RowKernel]:
        return self.dynamics.once((Shooter, self.method), lambda: _kernels(self.dynamics, self.method))

    def choose_method(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        """By runs from these starts at each of these values. Returns the states that they visit in their later half."""
        for method in self.dynamics.methods:
            self.method = method
            states, steps = map(np.concatenate, zip(*(self._images(x, value) for value in values)))
            tried = np.minimum(np.isfinite(states).all(axis=2).sum(axis=1) + 1, IMAGES)
            self.steps_in_a_period = float(np.quantile(steps / tried, 3 / 4))
            if self.steps_in_a_period < STIFF:
                break
        return states[:, IMAGES // 2 :].reshape(-1, self.dynamics.size)

    def scale(self, x: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Of the coordinates of these rows."""
        u = np.concatenate([x, np.zeros((*x.shape[:-1], 1))], axis=-1)
        return np.where(logs, 1.0, 1 / self.solver.weights(u)[..., :-1])

    def logs(self, x: np.ndarray) -> np.ndarray:
        return self.system.invariant & (x > 0)

    def _arguments(self, x: np.ndarray, value: float) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """Those for each row, and those that all share."""
        logs, reach, params = self.logs(x), escape_bound(self.system), self.solver.params(np.array([value]))
        middle = np.where(logs, FLOOR, 0.0)  # from which a logarithm can only rise
        rows = (
            np.where(logs, np.maximum(to_logs(x, logs), FLOOR), x),
            logs,
            self.scale(x, logs),
            np.where(logs, FLOOR, -HUGE),
            middle,
            np.where(logs, np.log(reach), reach) - middle,
        )
        return rows, (params, self.dynamics.stops(params[None])[0], np.asarray(self._most_steps))

    def _images(self, x: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        rows, shared = self._arguments(x, value)
        z, steps = self._kernels[0].map(rows, *shared)
        return from_logs(z, self.logs(x)[:, None], np), steps

    def images(self, x: np.ndarray, value: float) -> np.ndarray:
        """For rows of free states, the next ones: shape (runs, `IMAGES`, states). NaN once a run is lost."""
        return self._images(x, value)[0]

    def runs_out_of_steps(self, x: np.ndarray, value: float) -> bool:
        """For a state from which a run is lost in the next period: whether that is why."""
        return bool(self._images(x[None], value)[1][0] >= self._most_steps)

    @property
    def _most_steps(self) -> int:
        return MOST_IMPLICIT_STEPS if self.method == Method.IMPLICIT else MOST_EXPLICIT_STEPS

    def prepare(self) -> None:
        """Start compiling Newton's method in the background."""
        rows, shared = self._arguments(np.ones((1, self.dynamics.size)), self.solver.window[0])
        self._kernels[1].prepare_rows((np.ones(1, int), *rows), *shared)

    def solve(self, x: np.ndarray, multiples: np.ndarray, value: float) -> list[RoughOrbit]:
        """The distinct orbits that Newton's method reaches from these rows, each sought with so many periods."""
        rows, shared = self._arguments(x, value)
        shots: Shot = self._kernels[1].map((multiples, *rows), *shared)
        found: list[RoughOrbit] = []
        for k in np.flatnonzero(shots.moves.sum(axis=1) < CONVERGED):
            logs, z, monodromy = self.logs(x[k]), shots.points[k, : multiples[k]], shots.monodromy[k]
            if (logs & (z.max(axis=0) < FLOOR / 2)).any() or not np.isfinite(monodromy).all():
                continue  # only the floor has stopped a population from falling further
            states = from_logs(z, logs, np)
            is_zero = ~logs & (np.abs(states) < LOCATED * self.scale(states, logs)).all(axis=0)
            states = self._once_round(np.where(is_zero, 0.0, states))
            as_long = (other.states for other in found if len(other.states) == len(states))
            if all(self.gaps(states[0], other).min() > CONVERGED for other in as_long):
                growth = np.abs(np.linalg.eigvals(monodromy)).max() ** (len(states) / multiples[k])
                found.append(RoughOrbit(states, value, float(growth)))
        return found

    def gaps(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Between rows that broadcast, in scales."""
        logs = self.logs(x) & self.logs(others)
        with np.errstate(invalid="ignore"):
            offsets = to_logs(others, logs) - to_logs(x, logs)
        return np.asarray(np.abs(offsets / self.scale(x, logs)).max(axis=-1))

    def _once_round(self, states: np.ndarray) -> np.ndarray:
        """An orbit that was sought with several periods may have fewer."""
        for count in range(1, len(states)):
            if len(states) % count == 0 and self.gaps(states, np.roll(states, count, axis=0)).max() < 3 * CONVERGED:
                return states[:count]
        return states
