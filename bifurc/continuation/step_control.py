"""Whether a trial step is accepted, and how long the next one is.

One rule both controls the steps near events and locates them. A step over which a test changes sign is accepted only
if it is as short as that test's event step; until then the loop aims just short of the secant's root. A test that dips
towards zero draws the steps in too, which separates close pairs of events.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bifurc.continuation.walk import EVENT_STEP, Control, Point, Probe, Steered, Walk
from bifurc.numerics.arrays import Scalar, select
from bifurc.numerics.linalg import norm
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE, SAME_POINT

SHARPEST_BEND = 2  # times the turn that is aimed at
LARGEST_LAG = 0.1  # of the parameter, as a share of its move in a step
LEAST_GROWTH, MOST_GROWTH = 0.5, 3.0  # of the stride after an accepted step
GROWTH_PER_ITERATION = 0.35  # of its logarithm: two of Newton's iterations to spare double it
RETREAT = 3  # by which a refused step is divided
AFTER_AN_EVENT = 8  # by which the longest step is divided, since events come in clusters
MOST_ATTEMPTS = 3  # at one event step
RETRY_GROWTH = 2.7  # not a round number, so that a retry does not land on the singular point again
NARROWEST_STRIDE = 64  # an event step that is so many strides long would cut across a sharp bend
# The secant method gives way to bisection when it aims at the bracket's far end, unless the bracket has just shrunk.
FAR_END, GOOD_SHRINKAGE = 0.97, 0.6


class Judgement(NamedTuple):
    """Of one trial step."""

    bend: Array  # over the turn that is aimed at
    smooth: Array  # converged, and with no sharp bend
    foreseen: Array  # no test can have crossed zero twice
    crossed: Array  # for each test
    event: Array  # whether any was
    accepted: Array


def judge(problem: Steered, walk: Walk, trial: Point, converged: Array, weights: Array, control: Control) -> Judgement:
    here, step, is_first = walk.here, walk.step, walk.calls == 0
    bend = _bend(here, trial, step, weights, problem.harmless_correction) / control.turn
    # A corner of the curve is as sharp at any step, so the shortest steps may turn freely.
    rounds_a_corner = (step < EVENT_STEP / 4) & (norm((trial.u - here.u) * weights) < 10 * EVENT_STEP)
    smooth = converged & (is_first | (bend < SHARPEST_BEND) | rounds_a_corner)

    crossed = (trial.signs * walk.signs < 0) & ~is_first
    event = jnp.any(crossed)
    is_event_step = (walk.attempts > 0) & (problem.resolves(here, trial, crossed) | (step < 3 * EVENT_STEP))
    began_on_the_event = jnp.all(~crossed | (here.signs == 0))
    located = is_event_step | (step <= EVENT_STEP) | began_on_the_event

    is_plain = ~_may_have_crossed_twice(walk, trial)
    if problem.watches_for_folds:
        is_plain &= ~_lags(here, trial, step, weights)
    if control.meets_edges is False:
        located |= is_plain & ~jnp.any(crossed & ~problem.event_rules().terminal)

    foreseen = is_plain | event
    return Judgement(bend, smooth, foreseen, crossed, event, smooth & foreseen & (~event | located))


def _bend(here: Point, trial: Point, step: Array, weights: Array, harmless: float) -> Array:
    """The angle turned, judged by the tangents and by the distance from the predictor."""
    ahead = trial.tangent * weights
    correction = norm((trial.u - here.u - step * here.tangent) * weights)
    drift = (correction - jnp.minimum(harmless, step)) / step
    return jnp.maximum(norm(ahead / norm(ahead) - here.tangent * weights), 2 * drift)


def _may_have_crossed_twice(walk: Walk, trial: Point) -> Array:
    """Whether a test left its trend by more than its distance from zero."""
    here, behind = walk.here.tests, walk.behind
    trend = here + (behind.tests - here) * walk.step / behind.distance
    strayed = jnp.abs(trial.tests - trend) > jnp.abs(here) + jnp.abs(trial.tests)
    has_a_trend, above_noise = behind.distance < 0, walk.here.signs * trial.signs != 0
    return (walk.step > CLEAR) & has_a_trend & jnp.any(strayed & above_noise)


def _lags(here: Point, trial: Point, step: Array, weights: Array) -> Array:
    """Whether the last unknown moved clearly less than both tangents promised, as it does across a pair of folds.

    That holds in any scale, however small a share of the step this unknown has.
    """
    slope_there = trial.tangent[-1] / jnp.sum(trial.tangent * here.tangent * weights**2)
    promised = step * (here.tangent[-1] + slope_there) / 2
    lag = (promised - (trial.u[-1] - here.u[-1])) * jnp.sign(promised)
    return (step > CLEAR) & (lag > LARGEST_LAG * jnp.abs(promised) + NEGLIGIBLE / weights[-1])


def next_stride(problem: Steered, walk: Walk, trial: Judgement, iterations: Array, longest: Scalar) -> Array:
    growth = 1 / trial.bend
    if problem.iterations is not None:
        growth = jnp.minimum(growth, jnp.exp(GROWTH_PER_ITERATION * (problem.iterations - iterations)))
    # A step that an event has shortened says nothing of the stride.
    shortened = walk.step < walk.stride / 2
    stride = jnp.where(shortened, walk.stride, walk.step * jnp.clip(growth, LEAST_GROWTH, MOST_GROWTH))
    stride = jnp.where(trial.accepted & trial.event, jnp.minimum(walk.stride, longest / AFTER_AN_EVENT), stride)
    stride = jnp.minimum(jnp.where(trial.smooth & trial.foreseen, stride, walk.step / RETREAT), longest)
    failed_event_step = ~trial.smooth & (walk.attempts > 0)
    return jnp.where((walk.calls == 0) | failed_event_step, walk.stride, stride)


def next_step(problem: Steered, before: Walk, after: Walk, trial: Judgement) -> tuple[Array, Array]:
    """Its length, and the count of attempts if it is an event step. `after` has the new stride."""
    roots, slopes = _predicted_roots(before, after, trial)
    widths = problem.event_widths(after.here.tests, slopes, after.stride)
    was_too_wide = (before.attempts > 0) & trial.smooth & trial.event & ~trial.accepted
    widths = jnp.where(was_too_wide, jnp.clip(before.step / 4, EVENT_STEP, widths), widths)

    aim = jnp.min(roots - widths / 2)
    across = jnp.max(jnp.where(roots < widths, 2 * roots + widths / 2, 0.0))
    across = jnp.where(after.bracket <= EVENT_STEP, jnp.maximum(across, EVENT_STEP), across)
    secant_works = (aim < after.bracket) & (after.bracket < GOOD_SHRINKAGE * before.bracket)
    aim = jnp.where((aim > FAR_END * after.bracket) & ~secant_works, after.bracket / 2, aim)

    # A failed event step may have landed on the singular point: try wider ones, and then short ordinary steps.
    retries = ~trial.smooth & (before.attempts > 0) & (before.attempts < MOST_ATTEMPTS)
    crosses = trial.smooth & (across > 0) & (after.stride > across / NARROWEST_STRIDE)
    approach = jnp.where(trial.smooth, jnp.maximum(aim, EVENT_STEP / 2), before.step / RETREAT)
    # A test that was drawn into its noise foretells no root, and a whole stride from there could cross it twice.
    has_vanished = (after.here.signs == 0) & (before.here.signs != 0) & ~problem.event_rules().terminal
    is_on_a_root = jnp.any(has_vanished) & (before.step < SAME_POINT) & ~trial.event
    approach = jnp.where(is_on_a_root, jnp.minimum(approach, SAME_POINT), approach)
    step = jnp.where(crosses, across, jnp.minimum(after.stride, approach))
    return (
        jnp.where(retries, RETRY_GROWTH * before.step, step),
        jnp.where(retries, before.attempts + 1, crosses.astype(int)),
    )


def _predicted_roots(before: Walk, after: Walk, trial: Judgement) -> tuple[Array, Array]:
    """For each test, the distance ahead to its zero, or infinity; and its slope."""
    is_first = before.calls == 0
    earlier = Probe(before.latest.distance - jnp.where(trial.accepted, before.step, 0.0), before.latest.tests)
    earlier = select(trial.smooth & ~is_first, earlier, before.behind)
    roots = _secant_roots(earlier, after.latest)
    # A refused point ahead may lie beyond two roots, which the trend from behind still foretells.
    has_a_trend = trial.accepted & ~is_first & jnp.isinf(after.bracket)
    by_trend = jnp.where(has_a_trend, _secant_roots(after.behind, after.latest), jnp.inf)
    roots = jnp.where(after.here.signs == 0, jnp.inf, jnp.minimum(roots, by_trend))
    return roots, (after.latest.tests - earlier.tests) / (after.latest.distance - earlier.distance)


def _secant_roots(earlier: Probe, latest: Probe) -> Array:
    roots = latest.distance - latest.tests * (latest.distance - earlier.distance) / (latest.tests - earlier.tests)
    usable = (latest.distance != earlier.distance) & (latest.tests != earlier.tests)
    return jnp.where(usable & (roots > 0), roots, jnp.inf)
