"""One smooth stretch of a trajectory, on diffrax, with no choice of solver left to the user."""

import enum
from types import ModuleType
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.model.equations import Formulas
from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.tolerances import ROUNDING, TINY
from bifurc.problems.logarithms import from_logs
from bifurc.runtime.kernels import Kernel

BELOW, ABOVE, SLIDING = range(3)
ROUND = 3000  # steps, after which stiffness is judged
MOST_ROUNDS = 400
SAMPLES = 1024  # saved by one call
LOG_UNIT = 1e3  # makes the absolute tolerance of a logarithm the relative one of its state
SHORTEST_STEP = 4e-16  # of the time: two units in its last place
EXPLOSION = 1e5  # a run that is stuck after growing by this factor has blown up
STIFF_STEP = 0.2  # the step times the fastest decay, from which stability and not accuracy is what limits it
FASTEST = 1e30  # a rate in place of an infinite one


class Ending(enum.Enum):
    FINISHED = "finished"
    EXTINCT = "extinct"
    BLEW_UP = "blew up"
    FAILED = "solver failed"
    SWITCHED = "switched"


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


class Flow:
    """A model's field as the solver sees it, with a switching model's three modes."""

    def __init__(self, model: Model | SwitchingModel) -> None:
        self.switch: Formulas | None = None
        if isinstance(model, SwitchingModel):
            self.switch, self.pieces = model._switch, [model.below._equations, model.above._equations]
        else:
            self.pieces = [model._equations]
        self.owner = self.switch or self.pieces[0]

    def rates(self, time: Array, x: Array, plan: Plan) -> tuple[Array, Array, Array]:
        """The rate, the switching function, and how fast each piece changes that function."""
        params = [p.at[-1].add(plan.clock * time) for p in plan.params]
        params[0] += plan.drift * time
        fields = [piece(x, p) for piece, p in zip(self.pieces, params)]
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
        """For the values at `times`, the last time and value, whether a test stopped it, and the count of steps."""

        def solve(first: Array, last: Array, y: Array, times: Array, plan: Plan) -> tuple[Array, ...]:
            import diffrax  # it is slow to import, and diagrams do without it
            import optimistix

            relative, absolute = plan.tolerance, plan.tolerance / LOG_UNIT
            method = (
                diffrax.Kvaerno5(root_finder=optimistix.Newton(relative, absolute)) if implicit else diffrax.Tsit5()
            )
            bisection: optimistix.Bisection = optimistix.Bisection(ROUNDING, ROUNDING, flip=True)  # type: ignore[call-arg]
            shortest = SHORTEST_STEP * jnp.abs(first) + TINY
            control = diffrax.PIDController(relative, absolute, dtmax=plan.longest, dtmin=shortest, force_dtmin=False)
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(self.velocity),  # type: ignore[arg-type]
                method,
                t0=first,
                t1=last,
                dt0=None,
                y0=y,
                args=plan,
                saveat=diffrax.SaveAt(subs=[diffrax.SubSaveAt(ts=times), diffrax.SubSaveAt(t1=True)]),
                stepsize_controller=control,
                event=diffrax.Event(lambda t, y, args, **_: jnp.min(self.stop_tests(t, y, args)), bisection, False),
                max_steps=ROUND,
                adjoint=diffrax.ForwardMode(),
                throw=False,
            )
            assert solution.ys is not None and solution.ts is not None
            steps = solution.stats["num_accepted_steps"]
            return solution.ys[0], solution.ts[1][0], solution.ys[1][0], solution.event_mask, steps

        return Kernel(self.owner, solve, keep=False, long_running=True)

    def _fastest_decay(self, time: float, y: np.ndarray, plan: Plan) -> float:
        jacobian = np.clip(np.nan_to_num(self.inspect(time, y, plan).jacobian), -FASTEST, FASTEST)
        return float(-np.linalg.eigvals(jacobian).real.min())

    def run(
        self, time: float, last: float, y: np.ndarray, times: np.ndarray, plan: Plan
    ) -> tuple[np.ndarray, float, np.ndarray, Ending]:
        """The values at those of `times` that are reached, the final time and value, and why it stopped.

        Steps are explicit until they turn out to be limited by stability, and implicit from then on.
        """
        saved, start = [np.empty((0, len(y)))], np.abs(y)
        implicit = self._fastest_decay(time, y, plan) * (last - time) > 100 * ROUND
        for _ in range(MOST_ROUNDS + len(times) // SAMPLES):
            end = last if len(times) <= SAMPLES else times[SAMPLES - 1]
            wanted = np.clip(np.append(times, np.full(SAMPLES, end))[:SAMPLES], time, end)
            span = np.asarray(float(time)), np.asarray(float(end))
            ys, reached, final, stopped, steps = self._solver(implicit)(*span, y, wanted, plan)
            if not (np.isfinite(final).all() and np.isfinite(reached)):
                reached, final, stopped = time, y, False
            count = min(SAMPLES, int(np.searchsorted(times, reached, "right")))
            saved.append(np.where(np.isfinite(ys[:count]), ys[:count], final))
            progress = float(reached) - time
            times, time, y = times[count:], float(reached), final

            if stopped:
                return np.vstack(saved), time, y, STOPS[np.argmin(self.inspect(time, y, plan).stop_tests)]
            if time >= last:
                return np.vstack(saved), time, y, Ending.FINISHED
            if time < end:  # the round's steps are used up
                stuck = progress <= ROUNDING * abs(time)
                log_growth = np.where(plan.logs, (y - start) * LOG_UNIT, np.log((np.abs(y) + 1) / (start + 1)))
                exploding = log_growth.max() > np.log(EXPLOSION)
                if stuck and (implicit or exploding):
                    return np.vstack(saved), time, y, Ending.BLEW_UP if exploding else Ending.FAILED
                is_stiff = self._fastest_decay(time, y, plan) * progress > STIFF_STEP * steps
                implicit |= stuck or (is_stiff and last - time > 3 * progress)
        return np.vstack(saved), time, y, Ending.FAILED
