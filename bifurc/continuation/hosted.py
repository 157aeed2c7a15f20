"""The continuation loop for a problem whose corrector runs on the host.

The step control is the compiled `loop.conclude`, as for any other problem. It compares only three vectors: the
tangent, the chord to the trial point, and the tangent there. So it is shown their coordinates in the space that they
span, and one small kernel serves every model and every number of unknowns.
"""

from collections.abc import Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation import loop
from bifurc.continuation.walk import EVENT_STEP, Control, EventRules, Point, Status, Step, Walk
from bifurc.numerics.tolerances import CLEAR
from bifurc.runtime import budget, supervision
from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.kernels import Kernel

Found = TypeVar("Found")  # what a problem keeps of a corrected point
MOST_REFUSALS = 30  # in a row. Fewer shorten any step to nothing, so the same few are being tried again and again
LINEAR = 0.02  # the change of a test over one event step, at most. Tests are of about unit size
_SPAN = np.eye(3)
_KERNELS = Owner()


class Trial(NamedTuple, Generic[Found]):
    u: np.ndarray
    tangent: np.ndarray  # of unit length in the problem's weights
    tests: np.ndarray  # zero where they are noise
    iterations: int
    found: Found


class HostProblem(Protocol[Found]):
    """It stands at a point of its curve, on which its unknowns, its weights and its tests may depend."""

    rules: EventRules
    here: Trial[Found]
    weights: np.ndarray

    def trial(self, step: float) -> Trial[Found] | None:
        """The point so far ahead, corrected across the tangent. None if Newton's method fails."""

    def move_to(self, trial: Trial[Found], may_adapt: bool) -> None: ...


class HostStep(NamedTuple, Generic[Found]):
    """An accepted step. The problem still stands at its start."""

    trial: Trial[Found]
    event: np.ndarray | None  # the unknowns at the first zero of a test, if any was crossed
    crossed: np.ndarray


class _Shadow:
    """A `walk.Steered` in three coordinates. Its data says whether the problem may be adapted."""

    record_size = 0
    harmless_correction = CLEAR / 10  # a new mesh moves a point by less
    distance_error = 0.2  # the weights change with each step
    watches_for_folds = False
    iterations: float | None = 4.5

    def __init__(self, rules: EventRules) -> None:
        self.rules = rules

    def event_rules(self) -> EventRules:
        return self.rules

    def event_widths(self, tests: Array, slopes: Array, stride: Array) -> Array:
        """A test that changes steeply marks a sharp bend, which a wide step could not round."""
        return jnp.fmax(jnp.fmin(self.rules.widths, LINEAR / jnp.abs(slopes)), EVENT_STEP)

    def resolves(self, before: Point, after: Point, crossed: Array) -> bool:
        return True

    def weights(self, u: Array, data: Array) -> Array:
        return jnp.ones(len(_SPAN))

    def refresh(self, u: Array, tangent: Array, data: Array, due: Array) -> tuple[Array, Array, Array, Status]:
        return u, tangent, due, Status.RUNNING


def _kernel(shadow: _Shadow) -> Kernel:
    def conclude(walk: Walk, steps: Control, point: Point, converged: Array, iterations: Array) -> tuple[Walk, Step]:
        return loop.conclude(shadow, walk, steps, jnp.ones(len(_SPAN)), point, converged, iterations)

    key = tuple(part.tobytes() for part in shadow.rules)
    return _KERNELS.once(key, lambda: Kernel(_KERNELS, conclude, effort=0))


class HostWalk(Generic[Found]):
    """One walk from where the problem stands, along its tangent. `status` says why it ended."""

    def __init__(self, problem: HostProblem[Found], steps: Control, stride: float) -> None:
        shadow, steps = _Shadow(problem.rules), steps._replace(budget=np.asarray(budget.raised(int(steps.budget))))
        self.problem, self.steps, self.status, self._conclude = problem, steps, Status.RUNNING, _kernel(shadow)
        self._walk = loop.begin(shadow, 0 * _SPAN[0], _SPAN[0], np.array(False), stride, np)
        self._judged(problem.here._replace(iterations=0))

    def __iter__(self) -> Iterator[HostStep[Found]]:
        refusals = 0
        while self.status == Status.RUNNING:
            if supervision.stopped():
                self.status = Status.BUDGET
                return
            trial = self.problem.trial(float(self._walk.step))
            step = self._judged(trial)
            refusals = refusals + 1 if step is None else 0
            if refusals == MOST_REFUSALS:
                self.status = Status.STALLED
            if step is not None:
                yield step
                if self.status == Status.RUNNING:
                    self.problem.move_to(step.trial, may_adapt=bool(self._walk.data))

    def _judged(self, trial: Trial[Found] | None) -> HostStep[Found] | None:
        """None if the trial is refused."""
        here, weights = self.problem.here, self.problem.weights
        shown = trial or here
        vectors = (np.array([here.tangent, shown.u - here.u, shown.tangent]) * weights).T
        basis, triangle = np.linalg.qr(np.vstack([vectors, 0 * _SPAN[len(vectors) :]]))  # two unknowns get a third
        sense = np.sign(triangle[0, 0])  # so that the first axis is the tangent, and not its opposite
        point = Point._make([*(sense * triangle.T[1:]), shown.tests, np.sign(shown.tests), np.zeros(0)])
        origin = self._walk.here._replace(u=0 * _SPAN[0], tangent=_SPAN[0])
        self._walk, step = self._conclude(
            self._walk._replace(here=origin), self.steps, point, np.array(trial is not None), np.array(shown.iterations)
        )
        self.status = Status(int(self._walk.status))
        if not step.accepted:
            return None
        event = here.u + sense * basis[: len(vectors)] @ step.row.u / weights if step.crossed.any() else None
        return HostStep(shown, event, step.crossed)
