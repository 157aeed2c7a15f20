"""One smooth stretch of a trajectory, on diffrax, with no choice of solver left to the user."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.problems.cycle import from_logs
from bifurc.runtime.kernels import Kernel

BELOW, ABOVE, SLIDING = range(3)
ROUND = 3000  # steps, after which stiffness is judged
MOST_ROUNDS = 400
SAMPLES = 1024  # saved by one call
LOG_UNIT = 1e3  # makes the absolute tolerance of a logarithm the relative one of its state


class Ending(enum.Enum):
    FINISHED = "finished"
    EXTINCT = "extinct"
    BLEW_UP = "blew up"
    FAILED = "solver failed"
    SWITCHED = "switched"


class Course(NamedTuple):
    """All that is traced. The solver's variable is the state, or its logarithm, over `unit`."""

    params: Any  # a vector for each smooth piece, then one for a switching function
    drift: Any  # of the parameters with time
    clock: Any  # zero if time is frozen
    sense: Any  # -1 runs the flow backwards
    logs: Any
    unit: Any
    floor: Any  # above zero, a population is held up at this level
    brink: Any  # a falling population is extinct here; -inf for a state that is no population
    reach: Any
    mode: Any
    margin: Any  # keeps the switching surface from firing at the very start
    tolerance: Any
    longest: Any


class Flow:
    """A model's field as the solver sees it, with a switching model's three modes."""

    def __init__(self, model: Model | SwitchingModel) -> None:
        self.switch = model._switch if isinstance(model, SwitchingModel) else None
        self.pieces = (
            [model.below._equations, model.above._equations]
            if isinstance(model, SwitchingModel)
            else [model._equations]
        )
        self.owner = self.switch or self.pieces[0]

    def rates(self, time: Array, x: Array, course: Course) -> tuple[Array, Array, Array]:
        """The rate, the switching function, and how fast each piece changes that function."""
        params = [p.at[-1].add(course.clock * time) for p in course.params]
        params[0] += course.drift * time
        fields = [piece(x, p) for piece, p in zip(self.pieces, params)]
        if self.switch is None:
            return course.sense * fields[0], -jnp.ones(()), jnp.ones(2)
        ticking = course.clock * (np.arange(len(params[2])) == len(params[2]) - 1)
        (level, below), (_, above) = (jax.jvp(self.switch, (x, params[2]), (field, ticking)) for field in fields)
        share = jnp.where(course.mode == SLIDING, below / (below - above), course.mode)  # Filippov's convex combination
        rate = jnp.where(
            course.mode == BELOW,
            fields[0],
            jnp.where(course.mode == ABOVE, fields[1], fields[0] + share * (fields[1] - fields[0])),
        )
        return rate, level[0], jnp.concatenate([below, above])

    def state(self, y: Array, course: Course) -> Array:
        x = from_logs(y * course.unit, course.logs)
        return jnp.where(jnp.isfinite(course.brink), jnp.maximum(x, 0.0), x)

    def velocity(self, time: Array, y: Array, course: Course) -> Array:
        x = self.state(y, course)
        rate = self.rates(time, x, course)[0]
        rate *= jnp.where(
            (rate < 0) & (course.floor > 0), 1 - course.floor / jnp.maximum(x, course.floor / 2 + 1e-300), 1.0
        )
        return rate / jnp.where(course.logs, x, 1.0) / course.unit

    def alarms(self, time: Array, y: Array, course: Course) -> Array:
        """Positive while all is well: for extinction, for running out of reach, and for leaving the mode."""
        x = self.state(y, course)
        falling = (
            self.rates(time, jnp.where(y * course.unit < course.brink, jnp.maximum(course.brink, 0.0), x), course)[0]
            < 0
        )
        extinction = jnp.min(jnp.where(falling & jnp.isfinite(course.brink), y - course.brink / course.unit, 1.0))
        _, level, (below, above) = self.rates(time, x, course)
        staying = jnp.where(
            course.mode == SLIDING, jnp.minimum(below, -above), jnp.where(course.mode == BELOW, -level, level)
        )
        return jnp.stack([extinction, jnp.min(1 - jnp.abs(x) / course.reach), staying + course.margin])

    def inspect(self, time: float, y: np.ndarray, course: Course) -> tuple[np.ndarray, ...]:
        """The rate, the switching function and its two slopes, the alarms, and the Jacobian."""

        def everything(time: Array, y: Array, course: Course) -> tuple[Array, ...]:
            jacobian = jax.jacfwd(self.velocity, 1)(time, y, course)
            return *self.rates(time, self.state(y, course), course), self.alarms(time, y, course), jacobian

        found: tuple[np.ndarray, ...] = Kernel(self.owner, everything, effort=0, keep=False)(
            np.asarray(float(time)), y, course
        )
        return found

    def _solver(self, implicit: bool) -> Kernel:
        def solve(first: Array, last: Array, y: Array, times: Array, course: Course) -> tuple[Array, ...]:
            import diffrax
            import optimistix

            alarm = diffrax.Event(
                lambda t, y, args, **_: jnp.min(self.alarms(t, y, args)),
                optimistix.Bisection(1e-13, 1e-13, flip=True),  # type: ignore[call-arg]
                False,
            )
            control = diffrax.PIDController(
                course.tolerance,
                course.tolerance / LOG_UNIT,
                dtmax=course.longest,
                dtmin=4e-16 * jnp.abs(first) + 1e-300,
                force_dtmin=False,
            )
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(self.velocity),  # type: ignore[arg-type]
                diffrax.Kvaerno5(root_finder=optimistix.Newton(course.tolerance, course.tolerance / LOG_UNIT))
                if implicit
                else diffrax.Tsit5(),
                first,
                last,
                None,
                y,
                course,
                saveat=diffrax.SaveAt(subs=[diffrax.SubSaveAt(ts=times), diffrax.SubSaveAt(t1=True)]),
                stepsize_controller=control,
                event=alarm,
                max_steps=ROUND,
                adjoint=diffrax.ForwardMode(),
                throw=False,
            )
            assert solution.ys is not None and solution.ts is not None
            return (
                solution.ys[0],
                solution.ts[1][0],
                solution.ys[1][0],
                solution.event_mask,
                solution.stats["num_accepted_steps"],
            )

        return Kernel(self.owner, solve, whole=False, keep=False, long_running=True)

    def _fastest_decay(self, time: float, y: np.ndarray, course: Course) -> float:
        return float(
            -np.linalg.eigvals(np.clip(np.nan_to_num(self.inspect(time, y, course)[4]), -1e30, 1e30)).real.min()
        )

    def run(
        self, time: float, last: float, y: np.ndarray, times: np.ndarray, course: Course
    ) -> tuple[np.ndarray, float, np.ndarray, Ending]:
        """The values at those of `times` that are reached, the final time and value, and why it stopped.

        Steps are explicit until they turn out to be limited by stability, and implicit from then on.
        """
        saved, start = [np.empty((0, len(y)))], np.abs(y)
        implicit = self._fastest_decay(time, y, course) * (last - time) > 100 * ROUND
        for _ in range(MOST_ROUNDS + len(times) // SAMPLES):
            end = last if len(times) <= SAMPLES else times[SAMPLES - 1]
            wanted = np.clip(np.append(times, np.full(SAMPLES, end))[:SAMPLES], time, end)
            ys, reached, final, alarmed, steps = self._solver(implicit)(
                np.asarray(float(time)), np.asarray(float(end)), y, wanted, course
            )
            if not (np.isfinite(final).all() and np.isfinite(reached)):
                reached, final, alarmed = time, y, False
            count = min(SAMPLES, int(np.searchsorted(times, reached, "right")))
            saved.append(np.where(np.isfinite(ys[:count]), ys[:count], final))
            progress, times, time, y = float(reached) - time, times[count:], float(reached), final
            if alarmed:
                ending = (Ending.EXTINCT, Ending.BLEW_UP, Ending.SWITCHED)[
                    int(np.argmin(self.inspect(time, y, course)[3]))
                ]
                return np.vstack(saved), time, y, ending
            if time >= last:
                return np.vstack(saved), time, y, Ending.FINISHED
            if time < end:
                stuck = progress <= 1e-13 * abs(time)
                exploding = np.max(
                    np.where(course.logs, (y - start) * LOG_UNIT, np.log((np.abs(y) + 1) / (start + 1)))
                ) > np.log(1e5)
                if stuck and (implicit or exploding):
                    return np.vstack(saved), time, y, Ending.BLEW_UP if exploding else Ending.FAILED
                fastest = self._fastest_decay(time, y, course)
                implicit |= stuck or (fastest * progress > 0.2 * steps and last - time > 3 * progress)
        return np.vstack(saved), time, y, Ending.FAILED
