"""The compiled work for one member of a scan or a census, written to run under `vmap`."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import continuation, newton, recorders
from bifurc.numerics.continuation import Control, Status, Step, Walk, select
from bifurc.numerics.cyclic import at
from bifurc.numerics.linalg import eigenvalues, norm
from bifurc.numerics.newton import Root, Start
from bifurc.problems import event_kinds as kinds
from bifurc.problems.dense import Setting
from bifurc.problems.equilibrium import TURN, Equilibrium, growth
from bifurc.problems.normal_forms import SAME_POINT

STEPS = Control(0.2, 0.3, 1e-11, 3000)
MOST_STRETCHES = 600  # between events, for one member


class Outcome(enum.IntEnum):
    OK = 0
    STALLED = 1
    TOO_MANY_EVENTS = 2
    NO_START = 3
    BUDGET = 4
    UNDEFINED = 5
    CONTINUUM = 6


class Events(NamedTuple):
    u: Array
    tangent: Array
    kind: Array
    visits: Array  # a crossing seen from one branch only is still to be switched at
    length: Array


def _roots(problem: Equilibrium, starts: Start, setting: Setting) -> tuple[Root, Array]:
    """The search's results, and whether the model had a value anywhere."""
    roots = jax.vmap(lambda start: newton.search(problem, start, setting))(starts)
    (low, high), box = problem.bounds(setting), setting.box
    u = jnp.where(jnp.abs(roots.u) < 1e-13 * problem.widths(setting)[None], jnp.clip(0.0, low, high)[None], roots.u)
    shown, slack = jax.vmap(lambda u: problem.shown(u, setting))(u), 1e-12 * box.width
    inside = jnp.all((shown >= (box.low - slack)[None]) & (shown <= (box.high + slack)[None]), axis=1)
    if problem.field.equations.shares:
        inside &= jax.vmap(lambda u: problem.rest(u, setting))(u) >= -SHARE_ROUNDING
    return roots._replace(u=u, converged=roots.converged & inside), jnp.any(
        jnp.isfinite(jnp.sum(roots.residual, axis=1))
    )


def _fitted(problem: Equilibrium, roots: Root, setting: Setting) -> Setting:
    """With each state's scales taken from this member's equilibria."""
    box, shown = setting.box, jax.vmap(lambda u: problem.shown(u, setting))(roots.u)
    present = roots.converged[:, None] & (jnp.abs(shown) > 1e-11 * box.width[None])
    largest, smallest = (
        jnp.max(jnp.where(present, jnp.abs(shown), 0.0), axis=0),
        jnp.min(jnp.where(present, jnp.abs(shown), jnp.inf), axis=0),
    )
    known = (largest > 0) & (np.arange(len(box.low)) < len(box.low) - 1)
    floor = jnp.where(known, jnp.maximum(4 * smallest, 1e-2 * largest), jnp.minimum(box.floor * 25, box.width))
    return setting._replace(box=box._replace(floor=floor, centre=box.low, spread=box.high - box.low))


def _add(events: Events, row: Any, kind: Array, turned: Array, weights: Array) -> Events:
    """Store an event, unless it is known.

    A crossing absorbs the folds beside it, and is best placed where no branch turns.
    """
    slots = np.arange(len(events.kind))
    singular, crossing = (
        (lambda k: (k >= kinds.FOLD) & (k <= kinds.BRANCH_POINT)),
        (lambda k: (k > kinds.FOLD) & (k <= kinds.BRANCH_POINT)),
    )
    distance = jnp.sum(((events.u - row.u[None]) * weights[None]) ** 2, axis=1)
    merged = (
        singular(events.kind) & singular(kind) & (crossing(events.kind) | crossing(kind)) & (distance < SAME_POINT**2)
    )
    same = (merged | ((events.kind == kind) & (distance < 1e-12))) & (kind != kinds.NONE)
    new = ~jnp.any(same) & (kind != kinds.NONE)
    written = (new & (slots == events.length)) | (same & crossing(kind) & ~turned)
    return Events(
        jnp.where(written[:, None], row.u[None], events.u),
        jnp.where(written[:, None], row.tangent[None], events.tangent),
        jnp.where(written | same, jnp.maximum(kind, events.kind), events.kind),
        events.visits + ((written | same) & crossing(kind)),
        events.length + new,
    )


class _Work(NamedTuple):
    walk: Walk
    home: Any  # the seed and its direction
    second_half: Array  # whether the seed's other direction is still to be walked
    offset: Array  # of a walk's start from its seed: nonzero off a branch point
    open_seeds: Array
    events: Events
    outcome: Array
    stretches: Array


def bifurcations(
    problem: Equilibrium, room: int, complete: bool, params: Array, starts: Start, setting: Setting
) -> tuple[Array, Array, Array]:
    """Positions and kinds of up to `room` events, and the `Outcome`. Not `complete` follows the first root only."""
    setting = setting._replace(params=params)
    roots, defined = _roots(problem, starts, setting)
    setting, size = _fitted(problem, roots, setting), problem.size
    marks = roots.u.T

    def started(u: Array, direction: Array) -> Walk:
        walk = continuation.begin(
            problem, u, direction / norm(direction * problem.weights(u, setting)), setting, STEPS.longest / 8
        )
        return walk._replace(data=None)

    def next_walk(work: _Work) -> _Work:
        """The other half of this curve, else an open seed, else a crossing seen only once."""
        seed, events = jnp.argmax(work.open_seeds), work.events
        point, switching = jnp.argmax(events.visits == 1), ~work.second_half & ~jnp.any(work.open_seeds)
        across = kinds.other_direction(problem, at(events.u, point), at(events.tangent, point), setting)
        u, direction = select(switching, (at(events.u, point), across), (at(roots.u, seed), at(roots.tangent, seed)))
        u, direction = select(work.second_half, (work.home.u, -work.home.tangent), (u, direction))
        offset = jnp.where(work.second_half, work.offset, jnp.where(switching, 1e-3, 0.0))
        walk, (low, high) = started(u + offset * direction, direction), problem.bounds(setting)
        outside = jnp.any(jnp.minimum(walk.here.u - low, high - walk.here.u) * problem.weights(u, setting) < -1e-7)
        if problem.field.equations.shares:
            outside |= problem.rest(walk.here.u, setting) < -SHARE_ROUNDING
        return work._replace(
            walk=walk._replace(status=jnp.where(outside, Status.EDGE, walk.status)),
            home=walk.here._replace(u=u),
            second_half=~work.second_half,
            offset=offset,
            open_seeds=work.open_seeds & (work.second_half | (np.arange(len(marks.T)) != seed)),
            events=events._replace(visits=events.visits + (switching & (np.arange(room) == point))),
        )

    def stretch(work: _Work) -> _Work:
        """Walk to the next event or the curve's end."""
        if complete:
            work = select(work.walk.status == Status.RUNNING, work, next_walk(work))

        def watch(log: tuple[Any, Array, Array], step: Step) -> tuple[Any, Array, Array]:
            event = step.accepted & jnp.any(step.crossed)
            open_seeds = log[2] & ~recorders.passes(step, marks) if complete else log[2]
            return (
                (step.row, step.crossed & event, open_seeds),
                event,
                recorders.returns_to(step, work.home) if complete else jnp.array(False),
            )

        blank = (work.walk.here, jnp.zeros(len(work.walk.signs), bool), work.open_seeds)
        walk, (row, crossed, open_seeds) = continuation.follow(
            problem, work.walk._replace(data=setting), STEPS, watch, blank
        )
        kind = kinds.first_look(problem, row, crossed)
        failed = (walk.status == Status.STALLED) | ((walk.status == Status.NO_START) & (work.offset == 0))
        return work._replace(
            walk=walk._replace(data=None),
            second_half=work.second_half & (walk.status != Status.CLOSED),
            open_seeds=open_seeds,
            events=_add(work.events, row, kind, crossed[TURN], problem.weights(row.u, setting)),
            outcome=jnp.where(
                failed, Outcome.STALLED, jnp.where(walk.status == Status.BUDGET, Outcome.BUDGET, work.outcome)
            ),
            stretches=work.stretches + 1,
        )

    def unfinished(work: _Work) -> Array:
        more = work.second_half | jnp.any(work.open_seeds) | jnp.any(work.events.visits == 1)
        return (work.walk.status == Status.RUNNING) | (more & complete)

    zero, walk = jnp.zeros((), int), started(roots.u[0], starts.border[0])
    walk = walk._replace(status=jnp.where(roots.converged[0] & (not complete), Status.RUNNING, Status.EDGE).astype(int))
    events = Events(
        jnp.zeros((room, size)), jnp.zeros((room, size)), jnp.full(room, kinds.NONE, int), jnp.zeros(room, int), zero
    )
    work = _Work(walk, walk.here, jnp.array(False), jnp.zeros(()), roots.converged, events, zero, zero)
    work = lax.while_loop(
        lambda w: unfinished(w) & (w.stretches < MOST_STRETCHES) & (w.outcome != Outcome.BUDGET), stretch, work
    )

    events = work.events
    doubtful = (events.kind == kinds.TRANSCRITICAL) | ((events.kind != kinds.NONE) & problem.field.equations.has_kinks)

    def look_again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        k = jnp.argmax(carry[1])
        kind = kinds.second_look(problem, at(events.u, k), at(events.tangent, k), at(events.kind, k), setting)
        return jnp.where(np.arange(room) == k, kind, carry[0]), carry[1] & (np.arange(room) != k)

    kind = lax.while_loop(lambda carry: jnp.any(carry[1]), look_again, (events.kind, doubtful))[0]
    outcome = jnp.where(
        events.length > room, Outcome.TOO_MANY_EVENTS, jnp.where(unfinished(work), Outcome.BUDGET, work.outcome)
    )
    outcome = jnp.where(roots.converged[0] | complete, outcome, Outcome.NO_START)
    return events.u, kind, jnp.where(defined, outcome, Outcome.UNDEFINED)


def count_equilibria(
    problem: Equilibrium, params: Array, starts: Start, setting: Setting
) -> tuple[Array, Array, Array]:
    """The numbers of equilibria and of stable ones, the leading eigenvalue of the most stable, and the `Outcome`."""
    setting = setting._replace(params=params)
    roots, defined = _roots(problem, starts, setting)
    width, discrete = problem.widths(setting), problem.field.discrete

    def take_next(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        left, counts, best, leading = carry
        u, matrix = at(roots.u, jnp.argmax(left)), at(roots.jacobian, jnp.argmax(left))[:, :-1]
        real, imaginary = eigenvalues(matrix, problem.portable)
        rates, noise = growth(real, imaginary, discrete)
        first, sizes = jnp.argmax(rates), jnp.abs(real) + jnp.abs(imaginary)
        singular = jnp.min(sizes) <= 1e-13 * jnp.minimum(jnp.max(sizes), jnp.max(setting.typical / width[:-1]))
        copies = jnp.all(jnp.abs(roots.u - u[None]) <= (1e-6 * jnp.abs(u) + 1e-11 * width)[None], axis=1)
        found = jnp.stack([True, jnp.all(rates < -noise) & ~singular, singular])
        value = jnp.stack([at(real, first) + discrete, jnp.abs(at(imaginary, first))])
        return (
            left & ~copies,
            counts + found,
            jnp.minimum(best, jnp.max(rates)),
            jnp.where(jnp.max(rates) < best, value, leading),
        )

    blank = (roots.converged, jnp.zeros(3, int), jnp.full((), jnp.inf), jnp.full(2, jnp.nan))
    _, counts, _, leading = lax.while_loop(lambda carry: jnp.any(carry[0]), take_next, blank)
    # With so many roots for the starts there are, some were probably missed.
    outcome = jnp.where(
        counts[2] > 3, Outcome.CONTINUUM, jnp.where(counts[0] > len(roots.u) // 4, Outcome.BUDGET, Outcome.OK)
    )
    return counts[:2], leading, jnp.where(defined, outcome, Outcome.UNDEFINED)
