"""One member of a scan: its whole search and the checks on it, as compiled loops with no help from the host.

A *curve* is two walks from one seed, and a *stretch* is the part of a walk up to its next event or its end.
A member is *doubtful* if it shows anything that only the thorough search behind a diagram can sort out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bifurc.analyses.scan import naming
from bifurc.analyses.scan.coverage import Coverage
from bifurc.analyses.scan.events import Events
from bifurc.analyses.scan.members import Outcome, Roots, roots_from
from bifurc.analyses.scan.seeds import Seeds
from bifurc.continuation import loop, recorders
from bifurc.continuation.walk import Control, Point, Status, Step, Walk
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import staged
from bifurc.numerics.arrays import at, first_index, row_at, select, with_row
from bifurc.numerics.linalg import norm
from bifurc.numerics.tolerances import CLEAR, NEARBY, NOISE_FLOOR, SAME_POINT, SOLVED
from bifurc.steady_states.problems import event_kinds as kinds
from bifurc.steady_states.problems.equilibrium import CROSSING, TURN, Equilibrium, TrackedEquilibrium, growth_tests
from bifurc.steady_states.search import UNITS_IN_A_FLOOR
from bifurc.systems.box import ASYMPTOTE
from bifurc.systems.setting import Setting

STEPS = Control(longest=0.35, turn=0.3, tolerance=SOLVED, budget=3000)  # long, since no branch is drawn
MOST_STRETCHES = 600
ROOTS_PER_EVENT = 16  # that there is room for: a branch has one on each slice, and few branches have no event


class Plan(NamedTuple):
    room: int  # for events
    complete: bool  # or else only the branch from the first start is followed
    has_kinks: bool  # in the formulas


class _Work(NamedTuple):
    events: Events
    coverage: Coverage
    stretches: Array
    outcome: Array  # with no regard to doubts
    doubtful: Array
    has_many_roots: Array  # whether some branch has more unstable roots than are watched


class _Seen(NamedTuple):
    """What a stretch keeps of its steps."""

    row: Point
    crossed: Array
    coverage: Coverage
    size_behind: Array  # of the branch-point test, at the last point but one
    arc_behind: Array  # from there to the last point
    touched: Array  # whether that test has come to zero without changing sign


def bifurcations(problem: Equilibrium, plan: Plan, params: Array, seeds: Seeds, setting: Setting) -> tuple[Array, ...]:
    """The positions and kinds of the events, their number, and the `Outcome`."""
    setting = setting._replace(params=params)
    room = min(len(seeds.starts.u), ROOTS_PER_EVENT * plan.room)
    roots = roots_from(problem, seeds, room, setting, seek_folds=plan.complete)
    search = _Search(problem, plan, _fitted(roots, setting), seeds, roots)
    work = search.every_curve() if plan.complete else search.one_branch()
    work = search.with_final_kinds(work)

    outcome = jnp.where(work.doubtful & (work.outcome == Outcome.OK), Outcome.DOUBTFUL, work.outcome)
    outcome = jnp.where((work.events.length > plan.room) & (outcome == Outcome.OK), Outcome.TOO_MANY_EVENTS, outcome)
    outcome = jnp.where(work.has_many_roots & (outcome == Outcome.OK), Outcome.TOO_MANY_ROOTS, outcome)
    outcome = jnp.where(roots.defined, outcome, Outcome.UNDEFINED)
    return work.events.rows.u, work.events.rows.kind, work.events.stored, outcome


def _fitted(roots: Roots, setting: Setting) -> Setting:
    """With each state's scales taken from this member's equilibria."""
    box = setting.box
    is_known_state = (roots.largest > 0) & (jnp.arange(len(box.low)) < len(box.low) - 1)
    otherwise = jnp.minimum(box.floor * 25, box.width)  # for a state, a quarter of its width
    floor = jnp.where(is_known_state, jnp.maximum(4 * roots.smallest, NEARBY * roots.largest), otherwise)
    floor = jnp.minimum(floor, jnp.maximum(UNITS_IN_A_FLOOR * box.unit, SAME_POINT * roots.largest))
    spread = jnp.maximum(box.high - box.low, box.width)
    return setting._replace(box=box._replace(floor=floor, centre=box.low, spread=spread))


class _Search:
    def __init__(self, problem: Equilibrium, plan: Plan, setting: Setting, seeds: Seeds, roots: Roots) -> None:
        self.problem, self.plan, self.setting, self.seeds, self.roots = problem, plan, setting, seeds, roots

    def _blank(self) -> _Work:
        events, zero = Events.none(self.plan.room, self.problem.size), jnp.zeros((), int)
        roots = self.roots if self.plan.complete else self.roots._replace(length=zero)  # so that none is examined
        return _Work(events, Coverage.none(self.problem, roots, self.setting), zero, zero, *[jnp.array(False)] * 2)

    def one_branch(self) -> _Work:
        has_a_start = self.roots.length > 0
        work = self._walk(self._blank(), self.roots.u[0], self.seeds.starts.border[0], 0.0, has_a_start)[0]
        return work._replace(outcome=jnp.where(has_a_start, work.outcome, Outcome.NO_START))

    def every_curve(self) -> _Work:
        """From each root that no curve has passed, and then across each crossing that was seen only once."""
        roots = self.roots

        def goes_on(carry: tuple[_Work, Array, Array]) -> Array:
            work, root, crossing = carry
            return ((root < roots.checks_from) | (crossing < work.events.stored)) & (work.outcome != Outcome.BUDGET)

        def advance(carry: tuple[_Work, Array, Array]) -> tuple[_Work, Array, Array]:
            work, root, crossing = carry
            work = self._curve(work, root, crossing)
            root = work.coverage.next_seed(roots, root + 1)
            return work, root, first_index(lambda k: at(work.events.rows.visits, k) == 1, 0, work.events.stored)

        work = staged.while_loop(goes_on, advance, (self._blank(), jnp.array(0), jnp.array(0)))[0]
        return work._replace(doubtful=work.doubtful | ~work.coverage.accounts_for(roots))

    def _curve(self, work: _Work, root: Array, crossing: Array) -> _Work:
        """Through this root, or if there are no more, through this crossing."""
        switches, junction = root >= self.roots.checks_from, row_at(work.events.rows, crossing)
        u, direction = staged.cond(
            switches,
            lambda: (junction.u, naming.other_direction(self.problem, junction.u, junction.tangent, self.setting)),
            lambda: row_at((self.roots.u, self.roots.tangent), root),
        )
        visits = with_row(work.events.rows.visits, crossing, junction.visits + switches)
        events = work.events._replace(rows=work.events.rows._replace(visits=visits))
        work = work._replace(events=events)

        def half(carry: tuple[_Work, Array, Array]) -> tuple[_Work, Array, Array]:
            work, sense, _ = carry
            work, closed = self._walk(work, u, sense * direction, jnp.where(switches, CLEAR, 0.0), jnp.array(True))
            return work, -sense, (sense > 0) & ~closed

        return staged.while_loop(lambda carry: carry[2], half, (work, jnp.ones(()), jnp.array(True)))[0]

    def _walk(
        self, work: _Work, seed: Array, direction: Array, offset: Array | float, wanted: Array
    ) -> tuple[_Work, Array]:
        """From `offset` local scales beyond the seed. Also whether the curve closed."""
        problem, setting = self.problem, self.setting
        weights = problem.weights(seed, setting)
        tangent = direction / norm(direction * weights)
        walk = loop.begin(problem, seed + offset * tangent, tangent, None, STEPS.longest / 8)
        home, begins = walk.here._replace(u=seed), wanted & ~self._is_outside(walk.here.u, weights)
        walk = walk._replace(status=jnp.where(begins, Status.RUNNING, Status.EDGE).astype(int))

        def goes_on(carry: tuple[_Work, Walk]) -> Array:
            return (carry[1].status == Status.RUNNING) & (carry[0].stretches < MOST_STRETCHES)

        work = work._replace(coverage=work.coverage._replace(value=walk.here.u[-1]))
        work, walk = staged.while_loop(goes_on, lambda carry: self._stretch(*carry, home), (work, walk))
        # A guess off a branch point may well have no branch to converge to.
        failed = (walk.status == Status.STALLED) | ((walk.status == Status.NO_START) & (offset == 0))
        outcome = jnp.where(failed, Outcome.STALLED, work.outcome)
        outcome = jnp.where((walk.status == Status.BUDGET) | (walk.status == Status.RUNNING), Outcome.BUDGET, outcome)
        return work._replace(outcome=outcome), walk.status == Status.CLOSED

    def _is_outside(self, u: Array, weights: Array) -> Array:
        low, high = self.problem.bounds(self.setting)
        outside = jnp.any(jnp.minimum(u - low, high - u) * weights < -NOISE_FLOOR)
        if self.problem.dynamics.shares:
            outside |= self.problem.rest(u, self.setting) < -SHARE_ROUNDING
        return outside

    def _stretch(self, work: _Work, walk: Walk, home: Point) -> tuple[_Work, Walk]:
        problem, setting, doubtful = self.problem, self.setting, work.doubtful
        if isinstance(problem, TrackedEquilibrium):
            # This point lies just past the last event, so agreement confirms that event too.
            here, contradicted = problem.afresh(walk.here, setting)
            walk, doubtful = walk._replace(here=here), doubtful | contradicted

        def watch(seen: _Seen, step: Step) -> tuple[_Seen, Array, Array]:
            event, closed = step.accepted & jnp.any(step.crossed), jnp.array(False)
            seen = _watched_for_a_touch(seen, step)._replace(row=step.row, crossed=step.crossed & event)
            if self.plan.complete:
                seen = seen._replace(coverage=seen.coverage.after(step, self.roots, self.seeds.slices, problem))
                closed = recorders.returns_to(step, home)
            return seen, event, closed

        zero, no = jnp.zeros(()), jnp.array(False)
        blank = _Seen(walk.here, jnp.zeros(len(walk.signs), bool), work.coverage, zero, zero, no)
        steps = STEPS._replace(meets_edges=self.plan.complete)  # whose checks have roots on the edges
        walk, seen = loop.follow(problem, walk._replace(data=setting), steps, watch, blank)
        kind, is_compound = naming.by_the_tests(problem, seen.row, seen.crossed)
        weights = problem.weights(seen.row.u, setting)
        events, is_crowded = work.events.including(seen.row, kind, seen.crossed[TURN], weights)
        doubtful |= seen.touched | is_compound | is_crowded | self._leaves_an_open_side(seen)
        work = work._replace(events=events, coverage=seen.coverage, stretches=work.stretches + 1, doubtful=doubtful)
        if problem.dynamics.looks_back:
            work = self._with_its_roots_judged(work, seen.row)
        return work, walk._replace(data=None)

    def _with_its_roots_judged(self, work: _Work, row: Point) -> _Work:
        """Of infinitely many, only some are watched, and the fast ones may not be resolved."""
        dynamics = self.problem.dynamics
        is_full = jnp.all(row.signs[growth_tests(dynamics)] >= 0)
        may_miss = ~is_full & dynamics.may_miss_roots(row.u[:-1], self.setting.params_at(row.u[-1:]))
        return work._replace(doubtful=work.doubtful | may_miss, has_many_roots=work.has_many_roots | is_full)

    def _leaves_an_open_side(self, seen: _Seen) -> Array:
        """A diagram would widen its box there, unless the branch is running to infinity."""
        problem = self.problem
        leaves = jnp.any(seen.crossed[problem.gaps][: problem.box_gaps] & self.seeds.open_sides)
        return leaves & (jnp.abs(seen.row.tangent[-1]) > ASYMPTOTE * self.setting.box.width[-1])

    def with_final_kinds(self, work: _Work) -> _Work:
        """Normal forms are costly, so only the events that need one get one."""
        events, has_kinks = work.events, self.plan.has_kinks

        def next_from(start: Array | int, known: Array) -> Array:
            return first_index(lambda k: (at(known, k) == kinds.TRANSCRITICAL) | has_kinks, start, events.stored)

        def settle(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            known, doubtful, index = carry
            u, tangent, kind = row_at((events.rows.u, events.rows.tangent, known), index)
            kind = naming.by_the_normal_form(self.problem, u, tangent, kind, self.setting, has_kinks)
            known = with_row(known, index, kind)
            return known, doubtful | (kind == kinds.BRANCH_POINT), next_from(index + 1, known)

        first = (events.rows.kind, work.doubtful, next_from(0, events.rows.kind))
        known, doubtful, _ = staged.while_loop(lambda carry: carry[2] < events.stored, settle, first)
        return work._replace(events=events._replace(rows=events.rows._replace(kind=known)), doubtful=doubtful)


def _watched_for_a_touch(seen: _Seen, step: Step) -> _Seen:
    sizes = jnp.stack([seen.size_behind, jnp.abs(step.origin.tests[CROSSING]), jnp.abs(step.row.tests[CROSSING])])
    arcs = jnp.stack([seen.arc_behind, norm((step.row.u - step.origin.u) * step.weights)])
    touched = seen.touched | (kinds.may_touch_zero(sizes, arcs, jnp) & ~step.crossed[CROSSING])
    return select(step.accepted, seen._replace(size_behind=sizes[1], arc_behind=arcs[1], touched=touched), seen)
