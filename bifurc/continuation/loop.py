"""The pseudo-arclength loop that every problem runs on.

Each pass predicts along the tangent, corrects (`corrector`), judges the trial and chooses the next step
(`step_control`), and shows the result to a recorder. An event is interpolated inside the step across it, so the
corrector never runs at a singular point. `walk` defines the words.
"""

from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation import step_control
from bifurc.continuation.corrector import correct
from bifurc.continuation.step_control import Judgement
from bifurc.continuation.walk import (
    SINGULAR_EVENT_STEP,
    Control,
    Data,
    Point,
    Probe,
    Problem,
    Status,
    Steered,
    Step,
    Walk,
)
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, Scalar, Tree, select
from bifurc.numerics.tolerances import SAME_POINT, SOLVED

SHORTEST_STEP = SOLVED  # a shorter one would not move the point by more than its error
REFRESH_CLEARANCE = 30 * SINGULAR_EVENT_STEP  # a problem is not adapted on the way into an event, which would move it
LARGEST_SHIFT = 20  # the quadratic term may move an event by one part in so many of the step; more is noise
OVERSHOOT = 0.01  # of the step: an event may lie so far behind a point at which its test was noise

Recorder = Callable[[Tree, Step], tuple[Tree, Array, Array]]  # to the new log, whether to pause, whether it closed


def begin(
    problem: Steered, u: ArrayT, direction: ArrayT, data: Data, stride: Scalar, xp: ModuleType = jnp
) -> Walk[Data]:
    """A walk whose first point is `u`, corrected within the plane normal to `direction`."""
    terminal = problem.event_rules().terminal
    tests, zero, count = xp.zeros(len(terminal)), xp.zeros(()), xp.zeros((), int)
    return Walk(
        here=Point(xp.asarray(u), xp.asarray(direction), tests, tests, xp.zeros(problem.record_size)),
        data=data,
        signs=xp.asarray(terminal, float),
        behind=Probe(zero, tests),
        latest=Probe(zero, tests),
        bracket=zero + xp.inf,
        stride=zero + stride,
        step=zero,
        attempts=count,
        calls=count,
        status=count,
    )


def follow(problem: Problem, walk: Walk, control: Control, recorder: Recorder[Tree], log: Tree) -> tuple[Walk, Tree]:
    """Step until the curve ends or the recorder asks for a pause."""

    def advance(carry: tuple[Walk, Tree, Array]) -> tuple[Walk, Tree, Array]:
        walk, log, _ = carry
        walk, step = _advance(problem, walk, control)
        log, paused, closed = recorder(log, step)
        return walk._replace(status=jnp.where(closed, Status.CLOSED, walk.status)), log, paused

    def running(carry: tuple[Walk, Tree, Array]) -> Array:
        walk, _, paused = carry
        return (walk.status == Status.RUNNING) & ~paused

    return staged.while_loop(running, advance, (walk, log, jnp.array(False)))[:2]


def _advance(problem: Problem, walk: Walk, control: Control) -> tuple[Walk, Step]:
    """One trial step."""
    weights = problem.weights(walk.here.u, walk.data)
    return conclude(problem, walk, control, weights, *correct(problem, walk, weights, control.tolerance))


def conclude(
    problem: Steered, walk: Walk, control: Control, weights: Array, point: Point, converged: Array, iterations: Array
) -> tuple[Walk, Step]:
    """All of a step that follows the corrector: judge its point, locate an event, and choose the next step."""
    terminal = problem.event_rules().terminal
    trial = step_control.judge(problem, walk, point, converged, weights, control)
    row = staged.cond(trial.event, lambda: _event(walk, point, trial.crossed, terminal), lambda: point)

    after = select(trial.accepted, _moved(problem, walk, point, trial.event), _stayed(walk, point, trial))
    after = after._replace(stride=step_control.next_stride(problem, walk, trial, iterations, control.longest))
    step, attempts = step_control.next_step(problem, walk, after, trial)

    due = trial.accepted & ~trial.event & (step > REFRESH_CLEARANCE)
    u, tangent, data, status = problem.refresh(after.here.u, after.here.tangent, walk.data, due)

    is_first = walk.calls == 0
    stalled = (after.stride < SHORTEST_STEP) | (is_first & ~converged)
    status = jnp.where(walk.calls + 1 >= control.budget, Status.BUDGET, status)
    status = jnp.where(stalled, jnp.where(is_first, Status.NO_START, Status.STALLED), status)
    # A model that is undefined beyond an edge stalls on it.
    reached = (trial.accepted & trial.crossed) | (stalled & ~is_first & _nearly_reached(after))
    status = jnp.where(jnp.any(terminal & reached), Status.EDGE, status)

    here = after.here._replace(u=u, tangent=tangent)
    after = after._replace(here=here, data=data, step=step, attempts=attempts, calls=walk.calls + 1, status=status)
    return after, Step(trial.accepted, walk.here, row, trial.crossed, weights, walk.data)


def _moved(problem: Steered, walk: Walk, point: Point, event: Array) -> Walk:
    """The walk after an accepted trial."""
    back = jnp.sum((walk.here.u - point.u) * point.tangent * problem.weights(point.u, walk.data) ** 2)
    keeps_its_sign = (point.signs == 0) | problem.event_rules().terminal
    passed_the_bracket = event | (walk.bracket <= walk.step)
    return walk._replace(
        here=point,
        signs=jnp.where(keeps_its_sign, walk.signs, point.signs),
        behind=Probe(jnp.where(walk.calls == 0, 0.0, back), walk.here.tests),
        latest=Probe(jnp.zeros(()), point.tests),
        bracket=jnp.where(passed_the_bracket, jnp.inf, walk.bracket - (1 - problem.distance_error) * walk.step),
    )


def _stayed(walk: Walk, point: Point, trial: Judgement) -> Walk:
    """The walk after a refused trial, whose tests still tell where an event lies."""
    return walk._replace(
        latest=select(trial.smooth, Probe(walk.step, point.tests), walk.latest),
        bracket=jnp.where(trial.smooth & trial.event, walk.step, walk.bracket),
    )


def _nearly_reached(walk: Walk) -> Array:
    """For each test, whether its trend comes to zero within `SAME_POINT`."""
    fall = walk.behind.tests - walk.here.tests
    return (fall > 0) & (walk.here.tests * -walk.behind.distance < SAME_POINT * fall)


def _event(walk: Walk, trial: Point, crossed: Array, terminal: np.ndarray) -> Point:
    """The point inside the step at which the crossed tests vanish; an edge takes precedence.

    Each test is the parabola through the last three points, and the curve the parabola that has the known tangent.
    """
    here, step, behind = walk.here, walk.step, walk.behind
    slope = (trial.tests - here.tests) / step
    curvature = (slope - (behind.tests - here.tests) / behind.distance) / (step - behind.distance)
    linear = -here.tests / slope
    shift = curvature * linear * (step - linear) / slope
    roots = linear + jnp.where(jnp.abs(shift) < step / LARGEST_SHIFT, shift, 0.0)

    leading = crossed & (terminal | ~jnp.any(crossed & terminal))
    share = jnp.clip(jnp.min(jnp.where(leading, roots, jnp.inf)) / step, -OVERSHOOT, 1.0)
    on_chord = jax.tree.map(lambda a, b: a + share * (b - a), here, trial)
    sag = share * (1 - share) * (trial.u - here.u - step * here.tangent)
    return on_chord._replace(u=on_chord.u - sag, signs=jnp.where(crossed, 0.0, trial.signs))
