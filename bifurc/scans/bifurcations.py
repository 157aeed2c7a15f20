"""One member of a scan: its whole search, as one compiled loop with no help from the host.

Each pass of that loop is a *stretch*: a walk to the next event or to the curve's end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import continuation, recorders
from bifurc.numerics.arrays import at, select
from bifurc.numerics.linalg import norm
from bifurc.numerics.newton import Root, Start
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, NOISE_FLOOR, SAME_POINT, SOLVED
from bifurc.numerics.walk import Control, Point, Status, Step, Walk
from bifurc.problems import event_kinds as kinds
from bifurc.problems.equilibrium import TURN, Equilibrium
from bifurc.problems.setting import Setting
from bifurc.scans import naming
from bifurc.scans.members import Outcome, roots_from

STEPS = Control(longest=0.2, turn=0.3, tolerance=SOLVED, budget=3000)  # long, since no branch is drawn
MOST_STRETCHES = 600


class _Events(NamedTuple):
    """A row for each that there is room for."""

    u: Array
    tangent: Array
    kind: Array
    visits: Array  # a crossing seen from one branch only is still to be switched at
    length: Array


class _Work(NamedTuple):
    walk: Walk  # without its data, which is the same throughout
    home: Point  # the seed and its direction
    second_half: Array  # whether the seed's other direction is still to be walked
    offset: Array  # of a walk's start from its seed: nonzero off a branch point
    open_seeds: Array  # for each root, whether no walk has passed it
    events: _Events
    outcome: Array
    stretches: Array


class _Seen(NamedTuple):
    """What a stretch keeps of its steps."""

    row: Point
    crossed: Array
    open_seeds: Array


def bifurcations(
    problem: Equilibrium, room: int, complete: bool, params: Array, starts: Start, setting: Setting
) -> tuple[Array, ...]:
    """Positions and kinds of up to `room` events, and the `Outcome`. Not `complete` follows the first root only."""
    setting = setting._replace(params=params)
    roots, defined = roots_from(problem, starts, setting)
    search = _Search(problem, _fitted(problem, roots, setting), roots, complete)

    def goes_on(work: _Work) -> Array:
        return search.unfinished(work) & (work.stretches < MOST_STRETCHES) & (work.outcome != Outcome.BUDGET)

    work = lax.while_loop(goes_on, search.stretch, search.begin(starts.border[0], room))
    kind = search.final_kinds(work.events)
    outcome = jnp.where(search.unfinished(work), Outcome.BUDGET, work.outcome)
    outcome = jnp.where(work.events.length > room, Outcome.TOO_MANY_EVENTS, outcome)
    outcome = jnp.where(roots.converged[0] | complete, outcome, Outcome.NO_START)
    return work.events.u, kind, jnp.where(defined, outcome, Outcome.UNDEFINED)


def _fitted(problem: Equilibrium, roots: Root, setting: Setting) -> Setting:
    """With each state's scales taken from this member's equilibria."""
    box, sizes = setting.box, jnp.abs(jax.vmap(lambda u: problem.position(u, setting))(roots.u))
    present = roots.converged[:, None] & (sizes > SOLVED * box.width[None])
    largest = jnp.max(jnp.where(present, sizes, 0.0), axis=0)
    smallest = jnp.min(jnp.where(present, sizes, jnp.inf), axis=0)
    is_known_state = (largest > 0) & (np.arange(len(box.low)) < len(box.low) - 1)
    otherwise = jnp.minimum(box.floor * 25, box.width)  # for a state, a quarter of its width
    floor = jnp.where(is_known_state, jnp.maximum(4 * smallest, NEARBY * largest), otherwise)
    return setting._replace(box=box._replace(floor=floor, centre=box.low, spread=box.high - box.low))


class _Search:
    def __init__(self, problem: Equilibrium, setting: Setting, roots: Root, complete: bool) -> None:
        self.problem, self.setting, self.roots, self.complete = problem, setting, roots, complete
        self.marks = roots.u.T

    def begin(self, direction: Array, room: int) -> _Work:
        """A complete search begins as if a walk had just ended, so that it takes up the first seed."""
        walk = self._walk_from(self.roots.u[0], direction)
        status = jnp.where(self.roots.converged[0] & (not self.complete), Status.RUNNING, Status.EDGE).astype(int)
        zero, rows = jnp.zeros((), int), jnp.zeros((room, self.problem.size))
        events = _Events(rows, rows, jnp.full(room, kinds.NONE, int), jnp.zeros(room, int), zero)
        walk, no = walk._replace(status=status), jnp.array(False)
        return _Work(walk, walk.here, no, jnp.zeros(()), self.roots.converged, events, zero, zero)

    def _walk_from(self, u: Array, direction: Array) -> Walk:
        tangent = direction / norm(direction * self.problem.weights(u, self.setting))
        return continuation.begin(self.problem, u, tangent, None, STEPS.longest / 8)

    def unfinished(self, work: _Work) -> Array:
        more_walks = work.second_half | jnp.any(work.open_seeds) | jnp.any(work.events.visits == 1)
        return (work.walk.status == Status.RUNNING) | (more_walks & self.complete)

    def _next_walk(self, work: _Work) -> _Work:
        """The other half of this curve, else an open seed, else a crossing seen only once."""
        events, roots = work.events, self.roots
        seed, crossing = jnp.argmax(work.open_seeds), jnp.argmax(events.visits == 1)
        switching = ~work.second_half & ~jnp.any(work.open_seeds)
        junction = at(events.u, crossing)
        across = naming.other_direction(self.problem, junction, at(events.tangent, crossing), self.setting)
        u, direction = select(switching, (junction, across), (at(roots.u, seed), at(roots.tangent, seed)))
        u, direction = select(work.second_half, (work.home.u, -work.home.tangent), (u, direction))
        offset = jnp.where(work.second_half, work.offset, jnp.where(switching, CLEAR, 0.0))
        walk = self._walk_from(u + offset * direction, direction)
        return work._replace(
            walk=walk._replace(status=jnp.where(self._is_outside(walk.here.u, u), Status.EDGE, walk.status)),
            home=walk.here._replace(u=u),
            second_half=~work.second_half,
            offset=offset,
            open_seeds=work.open_seeds & (work.second_half | (np.arange(len(roots.u)) != seed)),
            events=events._replace(visits=events.visits + (switching & (np.arange(len(events.kind)) == crossing))),
        )

    def _is_outside(self, u: Array, seed: Array) -> Array:
        low, high = self.problem.bounds(self.setting)
        outside = jnp.any(jnp.minimum(u - low, high - u) * self.problem.weights(seed, self.setting) < -NOISE_FLOOR)
        if self.problem.field.equations.shares:
            outside |= self.problem.rest(u, self.setting) < -SHARE_ROUNDING
        return outside

    def stretch(self, work: _Work) -> _Work:
        problem, setting = self.problem, self.setting
        if self.complete:
            work = select(work.walk.status == Status.RUNNING, work, self._next_walk(work))

        def watch(seen: _Seen, step: Step) -> tuple[_Seen, Array, Array]:
            event = step.accepted & jnp.any(step.crossed)
            open_seeds, closed = seen.open_seeds, jnp.array(False)
            if self.complete:
                open_seeds &= ~recorders.passes(step, self.marks)
                closed = recorders.returns_to(step, work.home)
            return _Seen(step.row, step.crossed & event, open_seeds), event, closed

        blank = _Seen(work.walk.here, jnp.zeros(len(work.walk.signs), bool), work.open_seeds)
        walk, seen = continuation.follow(problem, work.walk._replace(data=setting), STEPS, watch, blank)
        kind = naming.by_the_tests(problem, seen.row, seen.crossed)
        # A guess off a branch point may well have no branch to converge to.
        failed = (walk.status == Status.STALLED) | ((walk.status == Status.NO_START) & (work.offset == 0))
        outcome = jnp.where(walk.status == Status.BUDGET, Outcome.BUDGET, work.outcome)
        return work._replace(
            walk=walk._replace(data=None),
            second_half=work.second_half & (walk.status != Status.CLOSED),
            open_seeds=seen.open_seeds,
            events=_stored(work.events, seen.row, kind, seen.crossed[TURN], problem.weights(seen.row.u, setting)),
            outcome=jnp.where(failed, Outcome.STALLED, outcome),
            stretches=work.stretches + 1,
        )

    def final_kinds(self, events: _Events) -> Array:
        """Normal forms are dear, so only the events that need one get one, in turn."""
        has_kinks = self.problem.field.equations.has_kinks
        doubtful = (events.kind == kinds.TRANSCRITICAL) | ((events.kind != kinds.NONE) & has_kinks)

        def settle_next(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            settled, doubtful = carry
            k = jnp.argmax(doubtful)
            u, tangent, kind = at(events.u, k), at(events.tangent, k), at(events.kind, k)
            kind = naming.by_the_normal_form(self.problem, u, tangent, kind, self.setting)
            is_this = np.arange(len(settled)) == k
            return jnp.where(is_this, kind, settled), doubtful & ~is_this

        return lax.while_loop(lambda carry: jnp.any(carry[1]), settle_next, (events.kind, doubtful))[0]


def _stored(events: _Events, row: Point, kind: Array, turned: Array, weights: Array) -> _Events:
    """With one more event, unless it is known.

    A crossing absorbs the folds beside it, and is best placed where no branch turns.
    """
    is_event, is_crossing = kind != kinds.NONE, kinds.is_crossing(kind)
    squared_distance = jnp.sum(((events.u - row.u[None]) * weights[None]) ** 2, axis=1)
    absorbs = is_crossing & (kinds.is_crossing(events.kind) | (events.kind == kinds.FOLD))
    is_absorbed = (kind == kinds.FOLD) & kinds.is_crossing(events.kind)
    merged = (absorbs | is_absorbed) & (squared_distance < SAME_POINT**2)
    same = is_event & (merged | ((events.kind == kind) & (squared_distance < LOCATED**2)))
    new = is_event & ~jnp.any(same)
    written = (new & (np.arange(len(events.kind)) == events.length)) | (same & is_crossing & ~turned)
    return _Events(
        jnp.where(written[:, None], row.u[None], events.u),
        jnp.where(written[:, None], row.tangent[None], events.tangent),
        jnp.where(written | same, jnp.maximum(kind, events.kind), events.kind),
        events.visits + ((written | same) & is_crossing),
        events.length + new,
    )
