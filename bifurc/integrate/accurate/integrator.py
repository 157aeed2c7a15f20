"""One smooth stretch of a trajectory, on diffrax, with no choice of solver left to the user."""

import enum
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc._rows import lengthened
from bifurc.integrate.logarithms import from_logs
from bifurc.integrate.timetable import Clockwork, Timetable
from bifurc.model.decisions import Decisions
from bifurc.model.equations import Formulas
from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.tolerances import ROUNDING, TINY
from bifurc.runtime import progress, supervision
from bifurc.runtime.kernels import Kernel

BELOW, ABOVE, SLIDING = range(3)
ROUND = 3000  # steps, after which stiffness is judged
STOPS_AT_ONCE = 256  # of the timetable, in one call
SAMPLES = 1024  # saved by one call
LOG_UNIT = 1e3  # makes the absolute tolerance of a logarithm the relative one of its state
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
    TOO_SLOW = "too slow"
    CHATTERS = "chatters"
    INTERRUPTED = "interrupted"


STOPS = (Ending.EXTINCT, Ending.BLEW_UP, Ending.SWITCHED)


class Plan(NamedTuple, Generic[ArrayT]):
    """All that is traced. The solver's variable is the state, or its logarithm, over `unit`."""

    params: tuple[ArrayT, ...]  # a vector for each smooth piece, then one for a switching function
    drift: ArrayT  # of the parameters with time
    clock: ArrayT  # zero if time is frozen
    sense: ArrayT  # -1 runs the flow backwards
    logs: ArrayT
    unit: ArrayT
    floor: ArrayT  # above zero, a population is held up at this level
    extinct_at: ArrayT  # for a falling population; -inf for a state that is no population
    reach: ArrayT  # the magnitude at which a run has blown up
    mode: ArrayT
    margin: ArrayT  # keeps the switching surface from firing at the very start
    tolerance: ArrayT
    longest: ArrayT  # step

    def motions(self) -> list[ArrayT]:
        return motions_of(self.params, self.drift, self.clock)

    def params_at(self, time: Array) -> list[Array]:
        return [params + time * motion for params, motion in zip(self.params, self.motions())]

    def state(self, y: ArrayT, xp: ModuleType = jnp) -> ArrayT:
        x = from_logs(y * self.unit, self.logs, xp)
        return xp.where(xp.isfinite(self.extinct_at), xp.maximum(x, 0.0), x)


class Inspection(NamedTuple):
    rate: np.ndarray
    level: np.ndarray  # of the switching function
    slopes: np.ndarray  # how fast the pieces below and above change it
    stop_tests: np.ndarray
    jacobian: np.ndarray


def time_direction(params: np.ndarray | Array) -> np.ndarray:
    """The unit vector of the time, which is the last entry of a vector of parameters."""
    return (np.arange(len(params)) == len(params) - 1).astype(float)


def motions_of(params: Sequence[Any], drift: Any, clock: Any) -> list[Any]:
    """The rates at which the vectors of parameters and time change, for the parts of a `Plan` with these names."""
    ticking = [clock * time_direction(vector) for vector in params]
    return [ticking[0] + drift, *ticking[1:]]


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
    """A model's field as the solver sees it, with a switching model's three modes."""

    def __init__(self, model: Model | SwitchingModel) -> None:
        self.switch: Formulas | None = None
        if isinstance(model, SwitchingModel):
            self.switch, self.pieces = model._switch, [model.below._equations, model.above._equations]
        else:
            self.pieces = [model._equations]
        self.owner = self.switch or self.pieces[0]
        is_long = self.switch is None and self.pieces[0].is_long
        self._fields = [(is_long and piece.subroutine) or piece for piece in self.pieces]

    def timetable(
        self, params: Sequence[np.ndarray], motions: Sequence[np.ndarray], first: float, last: float
    ) -> Timetable:
        formulas = [*self.pieces, self.switch] if self.switch else self.pieces
        parts = [
            Clockwork(Decisions.of(own, own is self.switch), vector, motion)
            for own, vector, motion in zip(formulas, params, motions)
            if own.timed or motion[:-1].any()
        ]
        return Timetable(parts, first, last)

    def _decisions(self, time: Array, y: Array, plan: Plan) -> Array:
        x, params = plan.state(y), plan.params_at(time)
        return jnp.concatenate([Decisions.of(piece).in_the_states(x, p) for piece, p in zip(self.pieces, params)])

    def rates(self, time: Array, x: Array, plan: Plan) -> tuple[Array, Array, Array]:
        """The rate, the switching function, and how fast each piece changes that function."""
        params = plan.params_at(time)
        fields = [field(x, p) for field, p in zip(self._fields, params)]
        if self.switch is None:
            return plan.sense * fields[0], -jnp.ones(()), jnp.ones(2)
        ticking = plan.clock * time_direction(params[2])
        (level, below), (_, above) = (jax.jvp(self.switch, (x, params[2]), (field, ticking)) for field in fields)
        share = jnp.where(plan.mode == SLIDING, below / (below - above), plan.mode)  # Filippov's convex combination
        sliding = fields[0] + share * (fields[1] - fields[0])
        rate = jnp.where(plan.mode == BELOW, fields[0], jnp.where(plan.mode == ABOVE, fields[1], sliding))
        return rate, level[0], jnp.concatenate([below, above])

    def velocity(self, time: Array, y: Array, plan: Plan) -> Array:
        """Of the solver's variable. A decline fades as a population nears its floor."""
        x = plan.state(y)
        rate = self.rates(time, x, plan)[0]
        fading = 1 - plan.floor / jnp.maximum(x, plan.floor / 2 + TINY)
        rate *= jnp.where((rate < 0) & (plan.floor > 0), fading, 1.0)
        return rate / jnp.where(plan.logs, x, 1.0) / plan.unit

    def stop_tests(self, time: Array, y: Array, plan: Plan) -> Array:
        """Positive while all is well: one for each of `STOPS`."""
        x = plan.state(y)
        not_below = jnp.where(y * plan.unit < plan.extinct_at, jnp.maximum(plan.extinct_at, 0.0), x)
        is_falling = (self.rates(time, not_below, plan)[0] < 0) & jnp.isfinite(plan.extinct_at)
        alive = jnp.min(jnp.where(is_falling, y - plan.extinct_at / plan.unit, 1.0))
        _, level, (below, above) = self.rates(time, x, plan)
        on_its_side = jnp.where(plan.mode == BELOW, -level, level)
        in_its_mode = jnp.where(plan.mode == SLIDING, jnp.minimum(below, -above), on_its_side)
        return jnp.stack([alive, jnp.min(1 - jnp.abs(x) / plan.reach), in_its_mode + plan.margin])

    def inspect(self, time: float, y: np.ndarray, plan: Plan) -> Inspection:
        def everything(time: Array, y: Array, plan: Plan) -> tuple[Array, ...]:
            jacobian = jax.jacfwd(self.velocity, 1)(time, y, plan)
            return *self.rates(time, plan.state(y), plan), self.stop_tests(time, y, plan), jacobian

        return Inspection(*Kernel(self.owner, everything, effort=0, keep=False)(np.asarray(float(time)), y, plan))

    def _solver(self, implicit: bool) -> Kernel:
        """For the values at `times`, the last time and value, whether a test stopped it, its steps and switches."""

        def solve(first: Array, last: Array, y: Array, times: Array, stops: Array, plan: Plan) -> tuple[Array, ...]:
            import diffrax  # it is slow to import, and diagrams do without it
            import optimistix

            from bifurc.integrate.accurate.step_control import StageSolver, StepControl

            relative, absolute = plan.tolerance, plan.tolerance / LOG_UNIT
            method = diffrax.Kvaerno5(root_finder=StageSolver(relative, absolute)) if implicit else diffrax.Tsit5()
            bisection: optimistix.Bisection = optimistix.Bisection(ROUNDING, ROUNDING, flip=True)  # type: ignore[call-arg]
            has_jumps = any(map(Decisions.jump_with_the_states, self.pieces))
            control = StepControl((relative, absolute), plan.longest, stops, self._decisions if has_jumps else None)
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(self.velocity),  # type: ignore[arg-type]
                method,
                t0=first,
                t1=last,
                dt0=None,
                y0=y,
                args=plan,
                saveat=diffrax.SaveAt(
                    subs=[diffrax.SubSaveAt(ts=times), diffrax.SubSaveAt(t1=True)], controller_state=True
                ),
                stepsize_controller=control,
                event=diffrax.Event(lambda t, y, args, **_: jnp.min(self.stop_tests(t, y, args)), bisection, False),
                max_steps=ROUND,
                adjoint=diffrax.ForwardMode(),
                throw=False,
            )
            assert solution.ys is not None and solution.ts is not None
            steps = solution.stats["num_accepted_steps"]
            crossings = solution.controller_state.crossings
            return solution.ys[0], solution.ts[1][0], solution.ys[1][0], solution.event_mask, steps, crossings

        return Kernel(self.owner, solve, keep=False)

    def _fastest_decay(self, time: float, y: np.ndarray, plan: Plan) -> float:
        jacobian = np.clip(np.nan_to_num(self.inspect(time, y, plan).jacobian), -FASTEST, FASTEST)
        return float(-np.linalg.eigvals(jacobian).real.min())

    def run(
        self, time: float, y: np.ndarray, times: np.ndarray, plan: Plan, timetable: Timetable, pace: Pace
    ) -> tuple[np.ndarray, float, np.ndarray, Ending]:
        """The values at those of `times` that are reached, the final time and value, and why it stopped.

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
            wanted = np.clip(lengthened(np.append(times[:SAMPLES], end)[:SAMPLES], SAMPLES), time, end)
            ahead = np.vstack([stops[stops[:, 0] < end], np.full((STOPS_AT_ONCE, 2), np.inf)])[:STOPS_AT_ONCE]
            span = np.asarray(float(time)), np.asarray(float(end))
            ys, reached, final, stopped, steps, crossings = self._solver(implicit)(*span, y, wanted, ahead, plan)
            if not (np.isfinite(final).all() and np.isfinite(reached)):
                reached, final, stopped = time, y, False
            count = int(np.searchsorted(times[:SAMPLES], reached, "right"))
            saved.append(np.where(np.isfinite(ys[:count]), ys[:count], final))
            advance = float(reached) - time
            times, time, y = times[count:], float(reached), final
            progress.report(f"t = {time:.4g}")

            if stopped:
                return np.vstack(saved), time, y, STOPS[np.argmin(self.inspect(time, y, plan).stop_tests)]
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
