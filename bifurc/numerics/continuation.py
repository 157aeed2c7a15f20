"""The pseudo-arclength loop that every problem runs on.

One rule controls steps near events and locates them. A step over which a test function changes sign is
accepted only if it is as short as that test's *hop*; until then the loop aims just short of the secant's
root. The event is interpolated inside the hop, so the corrector never runs at a singular point. A test that
dips towards zero draws the steps in too, which separates close pairs of events.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from bifurc.numerics.linalg import norm
from bifurc.runtime.fusion import fused

HOP = 1e-6
# Tangents at distance d from a branch point carry an error of eps / d², so it needs a wider berth.
SINGULAR_HOP = 4e-5
SHORTEST_STEP = 1e-11
NOISE_FLOOR = 1e-7  # corrections that stop shrinking below this are rounding in an ill-conditioned problem

Tree = TypeVar("Tree")


class Status(enum.IntEnum):
    RUNNING = 0
    EDGE = 1  # a terminal test reached zero
    CLOSED = 2
    STALLED = 3
    NO_START = 4  # the first point did not converge
    BUDGET = 5
    HOMOCLINIC = 6
    MESH_FULL = 7


class Problem(Protocol):
    """A residual from R^(N+1) to R^N with its linear solver and test functions; `data` holds what is traced."""

    record_size: int
    closes: bool  # whether `u` itself returns to its start on a closed curve
    slack: float  # a correction that is shorter than this is no sign that a step was too long
    leeway: float  # the share by which a distance along the curve may differ, when measured from another point
    iterations: float | None  # of Newton's method, at which steps stop growing; None if only the curve's shape counts

    def linearise(self, u: Array, border: Array, data: Any) -> tuple[Array, Array, Any]:
        """Newton's next iterate within the plane normal to `border`, the tangent, and what `tests` needs."""

    def tests(self, u: Array, tangent: Array, evidence: Any, data: Any) -> tuple[Array, Array, Array]:
        """The test functions, which of them are only noise, and the values to store with the point."""

    def hops(self) -> tuple[Any, Any]:
        """For each test, its hop and whether it is terminal. Terminal tests are positive inside."""

    def widened_hops(self, tests: Array, slopes: Array, stride: Array) -> Any:
        """The hops from a point with these tests, and their slopes along the curve."""

    def resolves(self, before: "Point", after: "Point", crossed: Array) -> Any:
        """Whether an event can be interpolated in a hop between these points."""

    def weights(self, u: Array, data: Any) -> Array:
        """The reciprocal of each unknown's local scale."""

    def refresh(self, u: Array, tangent: Array, data: Any, due: Array) -> tuple[Array, Array, Any, Array]:
        """Adapt the problem to a new point if `due`; the last value is a `Status`."""

    def changing(self, data: Any) -> Any:
        """The part of `data` that is stored with each point."""


class Control(NamedTuple):
    longest: Any  # step, in local scales
    turn: Any  # of the tangent in one step, in radians
    tolerance: Any  # of Newton's last correction
    budget: Any  # corrector calls


class Point(NamedTuple):
    u: Array
    tangent: Array
    tests: Array
    signs: Array  # of the tests; zero where they are noise
    record: Array


class Probe(NamedTuple):
    """The tests at a signed distance from the current point."""

    distance: Array
    tests: Array


class Walk(NamedTuple):
    """All that the loop carries. A paused walk resumes from it."""

    here: Point
    data: Any
    signs: Array  # of each test when it was last clear of noise
    behind: Probe  # the previous point
    latest: Probe  # the latest trial, accepted or not
    bracket: Array  # distance to a known change of sign
    stride: Array  # the step that the curve's shape allows
    step: Array  # the next step to try; zero before the first point
    hops: Array  # attempts at the hop that `step` makes; zero for an ordinary step
    calls: Array
    status: Array


class Step(NamedTuple):
    """What a recorder sees of one trial. `row` is the new point, or the event if a test was crossed."""

    accepted: Array
    origin: Point
    row: Point
    crossed: Array
    weights: Array
    data: Any


Recorder = Callable[[Any, Step], tuple[Any, Array, Array]]  # the new log, whether to pause, whether the curve closed


def begin(problem: Problem, u: Any, direction: Any, data: Any, stride: Any, xp: Any = jnp) -> Walk:
    """A walk whose first point is `u`, corrected within the plane normal to `direction`."""
    terminal = problem.hops()[1]
    tests, zero, count = xp.zeros(len(terminal)), xp.zeros(()), xp.zeros((), int)
    here = Point(u, direction, tests, tests, xp.zeros(problem.record_size))
    probe = Probe(zero, tests)
    return Walk(
        here, data, xp.asarray(terminal, float), probe, probe, zero + xp.inf, zero + stride, zero, count, count, count
    )


def follow(problem: Problem, walk: Walk, control: Control, recorder: Recorder, log: Tree) -> tuple[Walk, Tree]:
    """Step until the curve ends or the recorder asks for a pause."""

    def advance(carry: tuple[Walk, Tree, Array]) -> tuple[Walk, Tree, Array]:
        walk, step = _advance(problem, carry[0], control)
        log, pause, closed = recorder(carry[1], step)
        return walk._replace(status=jnp.where(closed, Status.CLOSED, walk.status)), log, pause

    def running(carry: tuple[Walk, Tree, Array]) -> Array:
        return (carry[0].status == Status.RUNNING) & ~carry[2]

    return lax.while_loop(running, advance, (walk, log, jnp.array(False)))[:2]


def select(condition: Array, yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def _correct(problem: Problem, walk: Walk, weights: Array, tolerance: Array) -> tuple[Point, Array, Array]:
    """Newton's method from the predicted point, whether it converged, and in how many iterations."""
    border = walk.here.tangent * weights**2
    guess = walk.here.u + walk.step * walk.here.tangent
    first = walk.calls == 0

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        u, _, _, previous, count, _, _ = carry
        better, tangent, evidence = linearise(u, border, walk.data)
        size = norm((better - u) * weights)
        # Tests come from the last Jacobian, so it must be taken at a converged point or at rounding's floor.
        converged = (size <= tolerance) | ((previous < 1e4 * tolerance) & (size < 1e3 * tolerance))
        converged |= (size < NOISE_FLOOR) & (previous < NOISE_FLOOR) & (size > previous / 4)
        shrinks = (size < 0.8 * previous) | (size < max(NOISE_FLOOR, problem.slack))
        promising = jnp.where(first, (size < 1e3) & (count < 24), shrinks & (count < 9))
        return better, tangent, evidence, size, count + 1, converged, promising

    linearise = fused(problem.linearise)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(linearise, guess, border, walk.data)[2])
    start = (guess, guess, blank, jnp.ones(()), jnp.zeros((), int), jnp.array(False), jnp.array(True))
    u, tangent, evidence, _, count, converged, _ = lax.while_loop(lambda c: ~c[5] & c[6], iterate, start)
    tangent /= norm(tangent * problem.weights(u, walk.data))
    tests, noise, record = problem.tests(u, tangent, evidence, walk.data)
    point = Point(u, tangent, tests, jnp.where(noise, 0.0, jnp.sign(tests)), record)
    return point, converged & jnp.isfinite(jnp.sum(tests)), count


def _advance(problem: Problem, walk: Walk, control: Control) -> tuple[Walk, Step]:
    here, step, first = walk.here, walk.step, walk.calls == 0
    terminal = problem.hops()[1]
    weights = problem.weights(here.u, walk.data)
    trial, converged, iterations = _correct(problem, walk, weights, control.tolerance)

    bend = _bend(here, trial, step, weights, problem.slack) / control.turn
    # A corner of the curve is as sharp at any step, so the shortest steps may turn freely.
    smooth = converged & (first | (bend < 2) | ((step < HOP / 4) & (norm((trial.u - here.u) * weights) < 10 * HOP)))
    crossed = (trial.signs * walk.signs < 0) & ~first
    event = jnp.any(crossed)
    hopped = (walk.hops > 0) & (problem.resolves(here, trial, crossed) | (step < 3 * HOP))
    located = hopped | (step <= HOP) | jnp.all(~crossed | (here.signs == 0))
    foreseen = ~_surprised(walk, trial) | event
    accepted = smooth & foreseen & (~event | located)
    row = select(event, _event(walk, trial, crossed, terminal), trial)

    new_weights = problem.weights(trial.u, walk.data)
    back = jnp.sum((here.u - trial.u) * trial.tangent * new_weights**2)
    moved = walk._replace(
        here=trial,
        signs=jnp.where((trial.signs == 0) | terminal, walk.signs, trial.signs),
        behind=Probe(jnp.where(first, 0.0, back), here.tests),
        latest=Probe(jnp.zeros(()), trial.tests),
        bracket=jnp.where(event | (walk.bracket <= step), jnp.inf, walk.bracket - (1 - problem.leeway) * step),
    )
    stayed = walk._replace(
        latest=select(smooth, Probe(step, trial.tests), walk.latest),
        bracket=jnp.where(smooth & event, step, walk.bracket),
    )
    after = select(accepted, moved, stayed)

    growth = 1 / bend
    if problem.iterations is not None:
        growth = jnp.minimum(growth, jnp.exp(0.35 * (problem.iterations - iterations)))
    allowed = jnp.where(step < walk.stride / 2, walk.stride, step * jnp.clip(growth, 0.5, 3.0))
    # After an event the stride starts small again, since events come in clusters.
    stride = jnp.where(accepted & event, jnp.minimum(walk.stride, control.longest / 8), allowed)
    stride = jnp.minimum(jnp.where(smooth & foreseen, stride, step / 3), control.longest)
    stride = jnp.where(first | (~smooth & (walk.hops > 0)), walk.stride, stride)

    earlier = Probe(walk.latest.distance - jnp.where(accepted, step, 0.0), walk.latest.tests)
    earlier = select(smooth & ~first, earlier, walk.behind)
    roots = _secant_roots(earlier, after.latest)
    # A refused point ahead may lie beyond two roots, which the trend from behind still foretells.
    trend = jnp.where(accepted & ~first & jnp.isinf(after.bracket), _secant_roots(after.behind, after.latest), jnp.inf)
    roots = jnp.where(after.here.signs == 0, jnp.inf, jnp.minimum(roots, trend))
    slopes = (after.latest.tests - earlier.tests) / (after.latest.distance - earlier.distance)
    widths = problem.widened_hops(after.here.tests, slopes, stride)
    too_wide = (walk.hops > 0) & smooth & event & ~accepted
    widths = jnp.where(too_wide, jnp.clip(step / 4, HOP, widths), widths)
    next_step, hops = _next_step(widths, walk, after._replace(stride=stride), roots, smooth)

    u, tangent, data, verdict = problem.refresh(
        after.here.u, after.here.tangent, walk.data, accepted & ~event & (next_step > 30 * SINGULAR_HOP)
    )
    stalled = (stride < SHORTEST_STEP) | (first & ~converged)
    status = jnp.where(walk.calls + 1 >= control.budget, Status.BUDGET, verdict)
    status = jnp.where(stalled, jnp.where(first, Status.NO_START, Status.STALLED), status)
    # A model that is undefined beyond an edge stalls on it.
    on_edge = jnp.any(terminal & ((accepted & crossed) | (stalled & ~first & _nearly_reached(after))))
    status = jnp.where(on_edge, Status.EDGE, status)
    after = after._replace(here=after.here._replace(u=u, tangent=tangent), data=data, stride=stride, step=next_step)
    return after._replace(hops=hops, calls=walk.calls + 1, status=status), Step(
        accepted, here, row, crossed, weights, walk.data
    )


def _bend(here: Point, trial: Point, step: Array, weights: Array, slack: float) -> Array:
    """The angle turned, judged by the tangents and by the distance from the predictor."""
    ahead = trial.tangent * weights
    drift = (norm((trial.u - here.u - step * here.tangent) * weights) - jnp.minimum(slack, step)) / step
    return jnp.maximum(norm(ahead / norm(ahead) - here.tangent * weights), 2 * drift)


def _surprised(walk: Walk, trial: Point) -> Array:
    """Whether a test left its trend by so much that it could have crossed zero twice."""
    here, behind = walk.here.tests, walk.behind
    trend = here + (behind.tests - here) * walk.step / behind.distance
    strayed = jnp.abs(trial.tests - trend) > jnp.abs(here) + jnp.abs(trial.tests)
    return (walk.step > 1e-3) & (behind.distance < 0) & jnp.any(strayed & (walk.here.signs * trial.signs != 0))


def _nearly_reached(walk: Walk) -> Array:
    falling = walk.behind.tests - walk.here.tests
    return (falling > 0) & (walk.here.tests * -walk.behind.distance < 1e-4 * falling)


def _secant_roots(earlier: Probe, latest: Probe) -> Array:
    roots = latest.distance - latest.tests * (latest.distance - earlier.distance) / (latest.tests - earlier.tests)
    usable = (latest.distance != earlier.distance) & (latest.tests != earlier.tests)
    return jnp.where(usable & (roots > 0), roots, jnp.inf)


def _next_step(widths: Any, before: Walk, walk: Walk, roots: Array, smooth: Array) -> tuple[Array, Array]:
    """The next step and the count of attempts, if it is a hop."""
    aim = jnp.min(roots - widths / 2)
    hop = jnp.max(jnp.where(roots < widths, 2 * roots + widths / 2, 0.0))
    hop = jnp.where(walk.bracket <= HOP, jnp.maximum(hop, HOP), hop)
    # The secant is trusted while it shrinks the bracket well; otherwise bisect.
    slow = (aim > 0.97 * walk.bracket) & ~((aim < walk.bracket) & (walk.bracket < 0.6 * before.bracket))
    aim = jnp.where(slow, walk.bracket / 2, aim)
    # A failed hop may have landed on the singular point: try wider ones, then creep.
    retry = ~smooth & (before.hops > 0) & (before.hops < 3)
    hopping = smooth & (hop > 0) & (walk.stride > hop / 64)
    creep = jnp.minimum(walk.stride, jnp.where(smooth, jnp.maximum(aim, HOP / 2), before.step / 3))
    step = jnp.where(retry, 2.7 * before.step, jnp.where(hopping, hop, creep))
    return step, jnp.where(retry, before.hops + 1, hopping.astype(int))


def _event(walk: Walk, trial: Point, crossed: Array, terminal: Any) -> Point:
    """The point inside the step at which the crossed tests vanish; an edge takes precedence."""
    here, step, behind = walk.here, walk.step, walk.behind
    slope = (trial.tests - here.tests) / step
    curvature = (slope - (behind.tests - here.tests) / behind.distance) / (step - behind.distance)
    linear = -here.tests / slope
    shift = curvature * linear * (step - linear) / slope
    roots = linear + jnp.where(jnp.abs(shift) < step / 20, shift, 0.0)
    leading = crossed & (terminal | ~jnp.any(crossed & terminal))
    share = jnp.clip(jnp.min(jnp.where(leading, roots, jnp.inf)) / step, -0.01, 1.0)
    point = jax.tree.map(lambda a, b: a + share * (b - a), here, trial)
    sag = share * (1 - share) * (trial.u - here.u - step * here.tangent)
    return point._replace(u=point.u - sag, signs=jnp.where(crossed, 0.0, trial.signs))
