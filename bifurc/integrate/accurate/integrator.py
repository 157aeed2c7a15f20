"""One smooth stretch of a trajectory, with no choice of solver left to the user."""

import enum
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from bifurc.integrate.accurate import stretch
from bifurc.integrate.accurate.field import LOG_UNIT, Field, Inspection, Plan
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.accurate.stretch import ROUND
from bifurc.integrate.timetable import Clockwork, Timetable
from bifurc.model.decisions import Decisions
from bifurc.model.equations import Formulas
from bifurc.model.model import Model
from bifurc.model.switching import SLIDING, SwitchingModel
from bifurc.numerics.tolerances import ROUNDING
from bifurc.runtime import progress, supervision
from bifurc.runtime.kernels import Kernel

STOPS_AT_ONCE = 256  # of the timetable, in one call
SAMPLES = 1024  # saved by one call
EXPLOSION = 1e5  # a run that is stuck after growing by this factor has blown up
STIFF_STEP = 0.2  # the step times the fastest decay, from which stability and not accuracy is what limits it
FASTEST = 1e30  # a rate in place of an infinite one
PATIENCE, HOPELESS = 1_000_000, 1e10  # a run is given up after so many steps at a pace that would need so many more
CHATTER, CHATTER_COST = 0.05, 1000  # a run that switches in this share of its steps gets so many times fewer


class Ending(enum.Enum):
    FINISHED = "finished"
    EXTINCT = "extinct"
    BLEW_UP = "blew up"
    FAILED = "solver failed"
    SWITCHED = "switched"
    JUMPED = "jumped"
    RESET = "reset"
    PILED_UP = "piled up"
    TOO_SLOW = "too slow"
    CHATTERS = "chatters"
    INTERRUPTED = "interrupted"


STOPS = (Ending.EXTINCT, Ending.BLEW_UP, Ending.SWITCHED)


class Pace:
    """Tells a long run from one that will never arrive."""

    def __init__(self, first: float, last: float) -> None:
        self.since, self.last, self.steps = first, last, 0

    def is_hopeless(self, time: float, steps: int) -> bool:
        """After so many further steps."""
        self.steps += steps
        if self.steps * (self.last - time) <= HOPELESS * (time - self.since):
            self.since, self.steps = time, 0
        return self.steps > PATIENCE


class Flow:
    """The host's handle on a model's `Field`."""

    def __init__(self, model: Model | SwitchingModel) -> None:
        self.switch: Formulas | None = None
        if isinstance(model, SwitchingModel):
            self.switch, self.pieces = model._switch, [model.below._equations, model.above._equations]
        else:
            self.pieces = [model._equations]
        self.owner, self.jumps = self.switch or self.pieces[0], self.pieces[0].jumps

    @cached_property
    def _field(self) -> Field:
        """A smooth model is only called, so that its kernels serve every other of its size."""
        called = None if self.switch else self.pieces[0].subroutine
        has_jumps = any(map(Decisions.jump_with_the_states, self.pieces))
        deciders = list(map(Decisions.of, self.pieces * has_jumps))
        levels = self.jumps and (self.jumps.called_levels if called else self.jumps.levels)
        return Field([called] if called else self.pieces, self.switch, deciders, levels or None)

    @cached_property
    def _inspection(self) -> Kernel:
        return Kernel(self.owner, self._field.inspect, effort=0)

    def inspect(self, time: float, y: np.ndarray, plan: Plan) -> Inspection:
        return self._inspection(np.asarray(float(time)), y, plan)

    def timetable(
        self, params: Sequence[np.ndarray], motions: Sequence[np.ndarray], first: float, last: float
    ) -> Timetable:
        formulas = [*self.pieces, self.switch] if self.switch else self.pieces
        parts = [
            Clockwork(Decisions.of(own, own is self.switch), vector, motion)
            for own, vector, motion in zip(formulas, params, motions)
            if own.timed or motion[:-1].any()
        ]
        if self.jumps:
            parts.append(Clockwork(Decisions.of(self.jumps.levels, True), params[0], motions[0]))
        return Timetable(parts, first, last)

    def _fastest_decay(self, time: float, y: np.ndarray, plan: Plan) -> float:
        jacobian = np.clip(np.nan_to_num(self.inspect(time, y, plan).jacobian), -FASTEST, FASTEST)
        return float(-np.linalg.eigvals(jacobian).real.min())

    def run(
        self,
        time: float,
        y: np.ndarray,
        times: np.ndarray,
        plan: Plan,
        timetable: Timetable,
        pace: Pace,
        log: StepLog | None,
    ) -> tuple[np.ndarray, float, np.ndarray, Ending]:
        """The values at those of `times` that are reached, the final time and value, and why it stopped.

        The plan's levels are kept up to date.

        Steps are explicit until they turn out to be limited by stability, and implicit from then on.
        """
        saved, start, last = [np.empty((0, len(y)))], np.abs(y), pace.last
        implicit = self._fastest_decay(time, y, plan) * (last - time) > 100 * ROUND
        while True:
            # The mode of a switching model may end at any jump, so it comes back here for each.
            stops = timetable.after(time, 1 if self.switch else STOPS_AT_ONCE)
            if len(stops) and stops[0, 0] <= time:
                before, time = time, min(float(stops[0, 1]), last)
                if self.switch and self._leaves_its_mode(before, time, y, plan):
                    return np.vstack(saved), time, y, Ending.JUMPED
                if time < last:
                    continue
            if time >= last:
                return np.vstack([*saved, np.tile(y, (len(times), 1))]), last, y, Ending.FINISHED

            if supervision.stopped():
                return np.vstack(saved), time, y, Ending.INTERRUPTED

            end = min(last, times[SAMPLES - 1] if len(times) > SAMPLES else last, stops[-1, 0] if len(stops) else last)
            end = max(end, time)
            wanted = np.append(times[:SAMPLES], np.full(SAMPLES, np.inf))[:SAMPLES]
            ahead = np.vstack([stops[stops[:, 0] < end], np.full((STOPS_AT_ONCE, 2), np.inf)])[:STOPS_AT_ONCE]
            span = np.asarray(float(time)), np.asarray(float(end))
            kernel = Kernel(self.owner, partial(stretch.advance, self._field, implicit, log is not None))
            ys, reached, final, stopped, steps, crossings, ends, plan.levels[:] = kernel(*span, y, wanted, ahead, plan)
            if log:
                whole = ends[: int(steps) - bool(stopped)]
                log.add(whole[:, 0], plan.state(whole[:, 1:], np))
            if not (np.isfinite(final).all() and np.isfinite(reached)):
                reached, final, stopped = time, y, False
            count = int(np.searchsorted(times[:SAMPLES], reached, "right"))
            saved.append(np.where(np.isfinite(ys[:count]), ys[:count], final))
            advance = float(reached) - time
            times, time, y = times[count:], float(reached), final
            progress.report(f"t = {time:.4g}")

            if stopped:
                tests = self.inspect(time, y, plan).stop_tests
                return (
                    np.vstack(saved),
                    time,
                    y,
                    Ending.RESET if self.jumps and tests.min() > 0 else STOPS[np.argmin(tests)],
                )
            chatters = crossings > CHATTER * steps
            if pace.is_hopeless(time, int(steps) * (CHATTER_COST if chatters else 1)):
                return np.vstack(saved), time, y, Ending.CHATTERS if chatters else Ending.TOO_SLOW
            if time < end:  # the round's steps are used up
                stuck = advance <= ROUNDING * abs(time)
                log_growth = np.where(plan.logs, (y - start) * LOG_UNIT, np.log((np.abs(y) + 1) / (start + 1)))
                exploding = log_growth.max() > np.log(EXPLOSION)
                if stuck and (implicit or exploding):
                    return np.vstack(saved), time, y, Ending.BLEW_UP if exploding else Ending.FAILED
                is_stiff = self._fastest_decay(time, y, plan) * advance > STIFF_STEP * steps
                implicit |= stuck or (is_stiff and last - time > 3 * advance)

    def _leaves_its_mode(self, before: float, after: float, y: np.ndarray, plan: Plan) -> bool:
        """Across a jump in time, which may move the surface itself from under a sliding run."""
        old, new = self.inspect(before, y, plan), self.inspect(after, y, plan)
        has_moved = abs(new.level) > 2 * abs(old.level) + plan.margin
        return bool(new.stop_tests[2] < 0 or (plan.mode == SLIDING and has_moved))
