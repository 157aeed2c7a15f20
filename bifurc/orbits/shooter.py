"""The host's handle on the map that carries a forced model through one period, and its periodic points."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc._rows import lengthened, take
from bifurc.integrate.batch.periods import Passage, through_periods
from bifurc.integrate.batch.steps import Frames
from bifurc.integrate.logarithms import FLOOR, from_logs, to_logs
from bifurc.integrate.stepper import Method
from bifurc.numerics.tolerances import CLEAR, LOCATED
from bifurc.runtime.kernels import RowKernel
from bifurc.runtime.native.routine import LANES
from bifurc.steady_states.solver import Solver
from bifurc.systems import work
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.system import System, escape_bound

LONGEST = 32  # periods of the forcing in an orbit
IMAGES = 2 * LONGEST  # periods in one call
STIFF = 400  # explicit steps in a period, from which the implicit method is the quicker
MOST_EXPLICIT_STEPS, MOST_IMPLICIT_STEPS = 10 * STIFF, 20_000  # in a period
GROUPS_AT_ONCE = 16  # of runs, in one call
SLOPE_ACCURACY = CLEAR  # of one step's error in a small change of the start, relative to its size
MOST_ITERATIONS = 14
LONGEST_MOVE = 1.0  # of one iteration, in scales
CONVERGED = CLEAR  # of two moves in a row. Just past a fold, one can be so short by chance


class RoughOrbit(NamedTuple):
    """A periodic orbit, as shooting shows it."""

    states: np.ndarray  # a row of free states at the start of each period
    parameter: float
    growth: float  # the modulus of the largest multiplier

    @property
    def u(self) -> np.ndarray:
        return np.append(self.states[0], self.parameter)


class _Starts(NamedTuple):
    z: np.ndarray
    logs: np.ndarray
    unit: np.ndarray
    reach: np.ndarray


def _newton_moves(monodromy: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """For each run, in units. NaN if it was lost. Where the matrix is singular, the move is to the run's end."""
    identity, is_finite = np.eye(misses.shape[1]), np.isfinite(monodromy).all(axis=(1, 2))
    matrices = identity - np.where(is_finite[:, None, None], monodromy, 0.0)
    matrices[np.linalg.slogdet(matrices).sign == 0] = identity
    return np.where(is_finite[:, None], np.linalg.solve(matrices, misses[..., None])[..., 0], np.nan)


def _kernel(dynamics: Dynamics, method: Method, any_logs: bool, with_slopes: bool) -> RowKernel:
    moving = dynamics.moving.stand_in

    def group(row: tuple[Array, ...], params: Array, period: Array, stops: Array, most_steps: Array) -> Passage:
        z, logs, unit, reach, periods = row
        shared = (params, np.asarray(SLOPE_ACCURACY), period, stops)
        params, accuracy, period, stops = (jnp.stack([values] * len(periods), axis=-1) for values in shared)
        # A constant spares a model without populations all its exponentials.
        nowhere = np.zeros(z.shape, bool)
        frames = Frames(params, logs if any_logs else nowhere, nowhere, unit, reach, accuracy, period, stops)
        return through_periods(
            moving, method, z, frames, periods, most_steps, LONGEST if with_slopes else IMAGES, with_slopes
        )

    return RowKernel(dynamics, group, GROUPS_AT_ONCE)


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

    def _kernel(self, with_slopes: bool) -> RowKernel:
        form = self.method, bool(self.system.invariant.any()), with_slopes
        return self.dynamics.once((Shooter, *form), lambda: _kernel(self.dynamics, *form))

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

    def _starts(self, x: np.ndarray) -> _Starts:
        logs, reach = self.logs(x), escape_bound(self.system)
        z = np.where(logs, np.maximum(to_logs(x, logs), FLOOR), x)
        return _Starts(z, logs, self.scale(x, logs), np.where(logs, np.log(reach), reach))

    def _shared(self, value: float) -> tuple[np.ndarray, ...]:
        """What all runs at this value of the parameter have in common."""
        params = self.solver.params(np.array([[value]]))
        return params[0], self.dynamics.beat(params)[0], self.dynamics.stops(params)[0], np.asarray(self._most_steps)

    def _groups(self, starts: _Starts, periods: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of runs that step together."""
        lanes = LANES if self.method == Method.EXPLICIT else 1  # each implicit step is made by itself
        rows = lengthened(np.arange(len(periods)), len(periods) + -len(periods) % lanes).reshape(-1, lanes)
        return tuple(values[rows].swapaxes(1, -1) for values in (*starts, periods))

    def _passage(
        self, with_slopes: bool, starts: _Starts, periods: np.ndarray, shared: tuple[np.ndarray, ...]
    ) -> Passage:
        """With the runs along the first axis."""
        found = self._kernel(with_slopes).map(self._groups(starts, periods), *shared)
        return Passage._make(np.moveaxis(part, -1, 1).reshape(-1, *part.shape[1:-1])[: len(periods)] for part in found)

    def _images(self, x: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        z, _, steps = self._passage(False, self._starts(x), np.full(len(x), IMAGES), self._shared(value))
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
        starts = self._starts(np.ones((1, self.dynamics.size)))
        self._kernel(with_slopes=True).prepare_rows(
            self._groups(starts, np.ones(1, int)), *self._shared(self.solver.window[0])
        )

    def _periodic_points(self, starts: _Starts, periods: np.ndarray, value: float) -> dict[int, Passage]:
        """Newton's method from all starts at once. Gives the last passage of each that converges, by its row."""
        solved: dict[int, Passage] = {}
        rows = np.argsort(periods, kind="stable")  # so that runs which step together are equally long
        starts, last_move, shared = take(starts, rows), np.ones(len(rows)), self._shared(value)
        for _ in range(MOST_ITERATIONS):
            if not len(rows):
                break
            passage = self._passage(True, starts, periods[rows], shared)
            end = passage.images[np.arange(len(rows)), periods[rows] - 1]
            is_absent = (starts.z == 0) & (end == 0) & self.system.invariant & ~starts.logs  # and stays so
            slopes = np.where(is_absent[:, None] | is_absent[:, :, None], 0.0, passage.monodromy)
            move = _newton_moves(slopes, (end - starts.z) / starts.unit)
            length = np.abs(move).max(axis=1)
            has_converged = last_move + length < CONVERGED
            solved |= {int(rows[k]): take(passage, int(k)) for k in np.flatnonzero(has_converged)}
            starts.z[:] += starts.unit * move / np.maximum(1.0, length / LONGEST_MOVE)[:, None]
            goes_on = np.isfinite(length) & ~has_converged
            rows, starts, last_move = rows[goes_on], take(starts, goes_on), length[goes_on]
        return solved

    def solve(self, x: np.ndarray, multiples: np.ndarray, value: float) -> list[RoughOrbit]:
        """The distinct orbits that Newton's method reaches from these rows, each sought with so many periods."""
        found: list[RoughOrbit] = []
        for k, (images, monodromy, _) in sorted(self._periodic_points(self._starts(x), multiples, value).items()):
            logs, z = self.logs(x[k]), np.roll(images[: multiples[k]], 1, axis=0)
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
