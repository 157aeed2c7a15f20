"""One whole trajectory of a model with delays.

Where the solution or its rates jump, as they do at the start, each delay passes a kink on, one derivative higher each
time. Steps end on those until they are beyond the method's order.
"""

import functools
from collections.abc import Callable

import numpy as np

from bifurc.integrate.accurate import runs
from bifurc.integrate.accurate.field import Plan
from bifurc.integrate.accurate.integrator import EXPLOSION, STOPS_AT_ONCE, Ending, Flow, Pace
from bifurc.integrate.accurate.jumping import Jumping
from bifurc.integrate.accurate.runs import LARGEST, RARE, SWITCH_COST, Ramp
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.delayed.field import Field
from bifurc.integrate.delayed.run import LEAST_ROOM, Run, Runner, Stretch, plain_terms
from bifurc.integrate.fate import Fate
from bifurc.integrate.history import History
from bifurc.integrate.logarithms import from_logs, to_logs
from bifurc.model.equations import Formulas
from bifurc.model.lagged import Lagged, with_any_past
from bifurc.model.model import Model
from bifurc.numerics.polynomials import DEGREE
from bifurc.numerics.tolerances import CLEAR, ROUNDING
from bifurc.runtime import progress, supervision

MOST_STATES = 200  # each step solves a dense system of four times as many
MOST_KINKS = 300  # that one jump passes on. With many delays the later ones are left to the control of the error
BETWEEN_LOOKS = 48  # steps, after which the levels of any jumps are examined
CUTS = 64  # of the time in which a level has risen to zero, again and again
BELOW_ZERO = 30  # times the error of a step: a population that falls so far has died out


def _passed_on(lags: np.ndarray) -> np.ndarray:
    """The times after a jump at which it leaves kinks."""
    lags = np.unique(lags[lags > 0])
    found, latest = lags, lags
    for _ in range(DEGREE):
        latest = np.unique(latest[:, None] + lags)
        if len(found) + len(latest) > MOST_KINKS:
            break
        found = np.union1d(found, latest)
    return found


def _stays_bounded(model: Model, x: np.ndarray, params: np.ndarray) -> np.ndarray:
    """For each state, whether its rate per head does at zero, whatever its past was."""
    n, others = len(x), np.where(x == 0, 1.0, x)
    probes = np.where(np.eye(n, dtype=bool), others * np.array([[[RARE]], [[RARE**2]]]), others)
    rates = with_any_past(model._equations, probes.reshape(-1, n), np.array([0.8 * others]), params)
    rare, rarer = np.einsum("kii->ki", rates.reshape(2, n, n))
    return np.asarray(np.abs(rarer) / RARE <= 2.5 * np.abs(rare))


class _Simulation:
    def __init__(
        self, model: Model, x: np.ndarray, past: History, times: np.ndarray, tolerance: float, ramp: Ramp | None
    ) -> None:
        self.model, self.times, (first, last) = model, times, times[[0, -1]]
        plan, before = runs.plan_for(model, x, (first, last), tolerance, ramp), from_logs(past.nodes, past.logs, np)
        self.size = np.maximum(np.where(x != 0, np.abs(x), plan.unit), np.abs(before).max(axis=(0, 1)))
        self.params, self.motion = plan.params[0], plan.motions()[0]
        is_positive = past.logs | (before > 0).all(axis=(0, 1))
        logs = plan.logs & is_positive & _stays_bounded(model, x, self._params_at(first))
        self.plan = plan._replace(logs=logs, unit=np.ones(len(x)))
        self.can_die_out = (runs.bounds(model)[0] == 0) & (x >= 0) & (plan.floor == 0)
        self.run = Run.after(past.with_logs(logs), to_logs(x, logs))

        lagged, ends = Lagged.of(model._equations), self._params_at(times[[0, -1]])
        self.span = model._longest_delay(ends)
        self.runner = Runner(lagged, lagged.once(Field, lambda: Field.of(lagged, len(x), lagged)))
        self.passed_on = _passed_on(lagged.lags(ends[0]))
        self.kinks, self.pace = first + self.passed_on, Pace(first, last)
        self.timetable = Flow(model).timetable(plan.params, plan.motions(), first, last)
        self.jumping = model._equations.jumps and Jumping(
            model._equations.jumps, runs.bounds(model)[0], first, self._as_called
        )
        self.kept = [past]  # for outputs with delays

    def _params_at(self, times: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.params + np.asarray(times)[..., None] * self.motion)

    def _as_called(self, formulas: Formulas) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """By a jump, which happens at the end of the past."""

        def values(x: np.ndarray, params: np.ndarray) -> np.ndarray:
            now = np.array([self.run.time])
            return Lagged.of(formulas).along(self.run.past.states_at, now, x[None], params[None], self.motion[-1])[0]

        return values

    @property
    def state(self) -> np.ndarray:
        return from_logs(self.run.z[0], self.plan.logs, np)

    def _stops(self) -> np.ndarray:
        now, last = self.run.time, self.times[-1]
        own = self.timetable.after(now, STOPS_AT_ONCE)
        until = own[-1, 0] if len(own) == STOPS_AT_ONCE else last
        kinks = np.union1d(self.kinks, own[own[:, 0] < own[:, 1], :1] + self.passed_on)
        self.kinks = kinks[kinks > now]
        stops = np.vstack([own[own[:, 1] < last], np.tile(np.append(self.kinks[self.kinks < until], until), (2, 1)).T])
        stops = stops[np.argsort(stops[:, 0], kind="stable")]
        # A step that is all rounding would fail, so stops that nearly meet are one.
        is_new = stops[:, 0] > np.append(now, stops[:-1, 1]) + ROUNDING * np.abs(self.times[[0, -1]]).max()
        firsts = np.flatnonzero(is_new)
        merged = np.column_stack([stops[firsts, 0], np.maximum.reduceat(stops[:, 1], firsts)])[:STOPS_AT_ONCE]
        return np.asarray(merged)

    def _advanced(self, stops: np.ndarray) -> Stretch:
        plan = self.plan
        unit = np.where(plan.logs, 1.0, CLEAR * self.size)
        padded = np.pad(stops, ((0, STOPS_AT_ONCE - len(stops)), (0, 0)), constant_values=np.nan)
        terms = plain_terms(self.params, plan.logs, unit, float(plan.tolerance))._replace(
            motion=self.motion,
            relative=1.0 * ~plan.logs,
            floor=plan.floor,
            low=np.where(plan.logs, -np.inf, np.where(self.can_die_out, -BELOW_ZERO * plan.tolerance * unit, -LARGEST)),
            high=np.where(plan.logs, np.log(LARGEST), LARGEST),
            stops=padded,
            longest=plan.longest,
        )
        return self.runner.advance(self.run, terms, BETWEEN_LOOKS if self.jumping else LEAST_ROOM, self.span)

    def _levels(self, past: History, times: np.ndarray) -> np.ndarray:
        """Those of the jumps, and then how far each population is below zero."""
        x, jumps = past.states_at(times), self.model._equations.jumps
        params = self._params_at(times + self.plan.lead)
        own = Lagged.of(jumps.levels).along(past.states_at, times, x, params, self.motion[-1]) if jumps else x[:, :0]
        return np.hstack([own, -x - np.where(self.can_die_out & ~self.plan.logs, 0.0, np.inf)])

    def _first_rise(self, stretch: Stretch, has_died: np.ndarray) -> float | None:
        """The time at which a jump happens, or one of these populations reaches zero."""
        times, count = np.append(self.run.time, stretch.new.rows()[0]), len(self.plan.levels) * bool(self.jumping)
        counts, before = (
            np.append(np.ones(count, bool), has_died),
            np.append(self.plan.levels[:count], -1 + 0 * has_died),
        )
        found = None
        while True:
            levels = np.vstack([before, self._levels(stretch.whole, times[1:])])
            rises = np.flatnonzero(((levels[:-1] < 0) & (levels[1:] >= 0) & counts).any(axis=1))
            before = levels[rises[0] if len(rises) else -1 if found is None else 0]
            self.plan = self.plan._replace(levels=before[:count]) if count else self.plan
            if not len(rises):
                return found
            earlier, found = times[rises[0]], float(times[rises[0] + 1])
            if found - earlier <= max(np.spacing(abs(found)), self.plan.lead / CUTS**2):
                return found
            times = np.unique(np.linspace(earlier, found, CUTS + 1))

    def _jump(self, made: Callable[[], tuple[np.ndarray, Plan]]) -> Ending | None:
        assert self.jumping is not None
        count, (z, plan) = len(self.jumping.made), made()
        self.plan = plan._replace(unit=np.ones(len(z)))
        if len(self.jumping.made) > count:
            x = self.jumping.made[-1].after
            self.run = Run.after(self.run.past.with_logs(plan.logs), to_logs(x, plan.logs))
            self.kinks = np.union1d(self.kinks, self.run.time + self.passed_on)
        return runs.ending_of(self.jumping)

    def _step(self, saved: list[np.ndarray], log: StepLog | None) -> Ending | None:
        """One call of the kernel, up to the first event in it."""
        if not len(stops := self._stops()):
            return Ending.FINISHED
        stretch = self._advanced(stops)
        run, new, event = stretch.run, stretch.new, None
        has_died = self.can_die_out & ~self.plan.logs & (run.z[0] < 0) & (run.fate == Fate.ESCAPE)
        if len(new.nodes) and (self.jumping or has_died.any()):
            event = self._first_rise(stretch, has_died)
        if event is not None:
            new, run = new.until(event), Run.after(stretch.whole.until(event).last(self.span))
        self.run = run
        if len(new.nodes):
            left = self.times[sum(map(len, saved)) :]
            saved.append(new.states_at(left[left < run.time]))
            self.kept += [new] * bool(self.model._outputs and self.model._outputs.delays)
            if log:
                log.add(new.rows()[0][:-1], from_logs(new.rows()[1][:-1], new.logs, np))
        if event is not None and (is_gone := has_died & (run.z[0] <= 0)).any():
            self.run = run._replace(z=np.where(is_gone, 0.0, run.z))
            return Ending.EXTINCT
        if event is not None and self.jumping:
            ending = self._jump(functools.partial(self.jumping.at, event, run.z[0], self.plan))
            return ending or (Ending.PILED_UP if self.pace.is_hopeless(event, SWITCH_COST) else None)
        if run.fate != Fate.UNRESOLVED:
            has_grown = run.fate == Fate.ESCAPE or (np.abs(self.state) > EXPLOSION * self.size).any()
            return Ending.BLEW_UP if has_grown else Ending.FAILED
        return Ending.TOO_SLOW if self.pace.is_hopeless(run.time, len(new.nodes)) else None

    def whole(self, log: StepLog | None) -> runs.Run:
        saved, last = [np.empty((0, len(self.size)))], self.times[-1]
        ending = self.jumping and self._jump(functools.partial(self.jumping.begun, self.state, self.plan))
        start = self.state
        while not ending:
            ending = Ending.INTERRUPTED if supervision.stopped() else self._step(saved, log)
            progress.report(f"t = {self.run.time:.6g} of {last:.6g}")
        end, time = self.state, last if ending == Ending.FINISHED else self.run.time
        states = np.vstack([*saved, np.tile(end, (int(np.sum(self.times <= time)) - sum(map(len, saved)), 1))])
        states[0] = start
        parts = [part.with_logs(self.plan.logs) for part in self.kept]
        past = History.joined(parts) if len(parts) > 1 else self.run.past
        floor = np.where(self.can_die_out, 0.0, -np.inf)
        jumps = self.jumping.made if self.jumping else []
        return runs.Run(np.maximum(states, floor), float(time), np.maximum(end, floor), ending, jumps=jumps, past=past)


def simulate(
    model: Model,
    x: np.ndarray,
    past: History | None,
    times: np.ndarray,
    tolerance: float,
    ramp: Ramp | None,
    log: StepLog | None,
) -> runs.Run:
    """`past` ends at the first time. With none, the states have always been as they are then."""
    if len(x) > MOST_STATES:
        raise ValueError(f"With delays, a run may have up to {MOST_STATES} states, not {len(x):,}. Use a coarser grid.")
    model._check_delays(model._vector() + np.outer([0.0, times[-1]], ramp.drift if ramp else 0.0))
    past = past or History.constant(x, np.zeros(len(x), bool), float(times[0]))
    return _Simulation(model, x, past, times, tolerance, ramp).whole(log)
