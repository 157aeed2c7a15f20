"""The host's handle on passages, and a run that is made of them."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array

from bifurc._rows import join, lengthened, take
from bifurc.integrate import passage, stops
from bifurc.integrate.fate import Fate
from bifurc.integrate.logarithms import from_logs, to_logs
from bifurc.integrate.passage import End, Request, Starts
from bifurc.numerics.arrays import no_drift
from bifurc.numerics.tolerances import HUGE, LOCATED, NEGLIGIBLE, NOISE_FLOOR, TOLERANCE
from bifurc.runtime import budget
from bifurc.runtime.kernels import Kernel, RowKernel
from bifurc.systems import work
from bifurc.systems.course import Course
from bifurc.systems.dynamics import Dynamics

WORK_OF_A_CALL = 450.0
STIFF = 2.0  # a step times the fastest decay, at which stability and not accuracy is what limits it
AT_REST = NOISE_FLOOR  # in scales: the motion in the last quarter of a run
STEPS_FOR_A_ROUGH_ONE = 3  # so that a count of steps means as long a run as it does for a `Trajectory`
MOST_PERIODS = 16  # of a forcing, in one passage of a run


class Passed(NamedTuple):
    """With a row for each start, and the course of the first."""

    states: np.ndarray
    modes: np.ndarray
    marks: np.ndarray
    ends: np.ndarray
    course: Course


class Passages:
    def __init__(self, dynamics: Dynamics, invariant: np.ndarray, reach: np.ndarray) -> None:
        """A passage escapes where a state's magnitude passes `reach`."""
        self.dynamics, self.invariant, self._reach = dynamics, invariant, reach
        self.implicit, self.ledger = False, budget.Ledger()

    def stops(self, params: np.ndarray) -> np.ndarray:
        return self.dynamics.stops(params[None])[0]

    def made(
        self,
        x: np.ndarray,
        params: np.ndarray,
        mode: float,
        clock: tuple[float, float],
        scale: np.ndarray,
        breaks: np.ndarray,
        tolerance: float = TOLERANCE,
    ) -> Passed:
        """From rows of free states, each with its parameters. There may be two for each unknown, and one more."""
        dynamics, (count, n), logs = self.dynamics, x.shape, self.invariant & (x > 0)
        # An absent population that another refills begins as small as that one.
        scale = np.where(logs, 1.0, np.where(self.invariant & (x == 0), LOCATED, 1.0) * scale)
        parts = [to_logs(x, logs), logs, scale, np.where(logs, np.log(self._reach), self._reach)]
        if dynamics.has_phase:
            parts = [
                np.column_stack([own, np.full(count, end)]) for own, end in zip(parts, (clock[0], False, 1.0, HUGE))
            ]
        starts = Starts(*(lengthened(part, 2 * n + 3) for part in (*parts, params)))
        request = Request(np.asarray(count), *(np.asarray(own, float) for own in (mode, *clock, tolerance, breaks)))
        program = partial(passage.passages, dynamics.moving.stand_in, self.implicit)
        arrivals, record = dynamics.once((Passages, self.implicit), lambda: Kernel(dynamics, program))(starts, request)
        z, modes, marks, ends, steps = take(arrivals, slice(count))
        self.ledger.spent += WORK_OF_A_CALL + steps.sum() * (work.time_step if self.implicit else work.explicit_step)(
            dynamics
        )
        rows = np.array(record[: int(steps[0])])
        coordinates = (part[:, :n] for part in np.hsplit(rows[:, 4:], 4))
        course = Course._make([*rows[:, :4].T, *coordinates, np.tile(logs[0], (len(rows), 1))])
        return Passed(from_logs(z[:, :n], logs, np), modes, marks, ends, course)

    def choose_method(self, course: Course, params: np.ndarray) -> None:
        """The implicit one, from the first course on whose explicit steps were mostly as long as they could be."""
        rows = np.linspace(0, len(course.clock) - 1, 9).astype(int)
        dynamics, states = self.dynamics, course.states[2 * rows]
        if self.implicit or np.ptp(states, axis=0).max() == 0:
            return
        params, beat = dynamics.in_mode(np.tile(params, (len(rows), 1)), course.mode[rows], np), 1.0
        if dynamics.has_phase:
            beat = float(dynamics.beat(params[:1])[0])
            params[:, dynamics.time_index] = beat * course.clock[rows]
        decays = -np.linalg.eigvals(np.nan_to_num(_jacobians(dynamics, states, params))).real
        # At rest the steps are so limited too, but only for as long as it takes to see that.
        is_limited = beat * course.length[rows] * decays.max(axis=1) > STIFF
        spread = np.abs(decays).max(axis=1) > 100 * np.abs(decays).min(axis=1)
        self.implicit = bool(np.mean(is_limited & (spread | (dynamics.has_phase and course.span < 4))) > 1 / 2)


def _jacobians(dynamics: Dynamics, x: np.ndarray, params: np.ndarray) -> np.ndarray:
    stand_in = dynamics.stand_in

    def one(row: tuple[Array, Array]) -> Array:
        return stand_in.linearised(*row, no_drift(row[1]))[1][:, :-1]

    return dynamics.once(_jacobians, lambda: RowKernel(dynamics, one, 16, effort=0)).map((x, params))


class HybridRun:
    """As a `Trajectory`, as far as that serves to see where a run goes. A forced one stops at phase zero if it can."""

    def __init__(self, passages: Passages, params: np.ndarray, x: np.ndarray, scale: np.ndarray) -> None:
        self.passages, self.params, self.state, self.scale = passages, params, x, scale
        self.mode = float(passages.dynamics.modes_at(x[None], params)[0])
        self.fate, self._clock, self._stops = Fate.UNRESOLVED, 0.0, passages.stops(params)
        self.course = Course.through(np.zeros(1), x[None])  # of the last call of `advance`

    def advance(self, steps: int) -> Fate:
        has_phase, parts, left = self.passages.dynamics.has_phase, [], STEPS_FOR_A_ROUGH_ONE * steps
        while self.fate == Fate.UNRESOLVED and left > 0:
            # The phase starts anew, which keeps its digits.
            first = self._clock % 1 if has_phase else 0.0
            span = first, float(MOST_PERIODS if has_phase else HUGE)
            passed = self.passages.made(
                self.state[None], self.params[None], self.mode, span, self.scale, self._stops, NEGLIGIBLE
            )
            course, end = passed.course, End(int(passed.ends[0]))
            self.state, self.mode = passed.states[0], float(passed.modes[0])
            if end in (End.ESCAPED, End.STUCK) or not len(course.clock):
                self.fate = Fate.ESCAPE if end == End.ESCAPED else Fate.UNDEFINED
            else:
                parts.append(course._replace(clock=course.clock - first + self._clock))
                self._clock, left = self._clock + course.span, left - len(course.clock)
                self._clock = round(self._clock) if has_phase and end == End.ARRIVED else self._clock
                self._judge(course, end)
        self.course = join(*parts) if parts else self.course
        return self.fate

    def _judge(self, course: Course, end: End) -> None:
        late = course.since(course.clock[0] + 0.75 * course.span)
        is_still = (np.ptp(np.vstack([late.states, self.state]), axis=0) < AT_REST * self.scale).all()
        if not self.passages.dynamics.has_phase and (is_still or end == End.ARRIVED):
            self.fate = Fate.EQUILIBRIUM if is_still else Fate.ESCAPE
        elif end == End.TIRED:
            self.passages.choose_method(course, self.params)

    @property
    def states(self) -> np.ndarray:
        return np.vstack([self.course.states, self.state])

    @property
    def times(self) -> np.ndarray:
        dynamics, course = self.passages.dynamics, self.course
        clock = np.append(np.column_stack([course.clock, course.clock + course.length]), self._clock)
        return clock * (dynamics.beat(self.params[None])[0] if dynamics.has_phase else 1.0)

    @property
    def period_ends(self) -> np.ndarray:
        """The rows of `states` that are at phase zero."""
        return 2 * np.flatnonzero(np.abs(self.course.clock - np.round(self.course.clock)) < stops.REACHED)

    @property
    def still_grows(self) -> bool:
        return False  # it would not have been still
