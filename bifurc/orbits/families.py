"""Every family of limit cycles that can be reached: from Hopf points, from runs and by switching.

Attractors come first. A family is followed through unstable cycles only for a share of the budget, and families that
branch off unstable cycles come last.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bifurc._rows import stable_stretches
from bifurc.continuation.curve import CLOSED, MET, Note, SpecialPoint
from bifurc.numerics.tolerances import CLEAR
from bifurc.orbits import periodic_points, seeds, waves
from bifurc.orbits.collocation.cycle_tests import SMALL_GROWTH
from bifurc.orbits.distance import repeats
from bifurc.orbits.follower import CAPACITIES, WalkOptions, unit_of
from bifurc.orbits.forms import Arm
from bifurc.orbits.orbit import Orbit, Row
from bifurc.orbits.points import CyclePoint
from bifurc.orbits.register import Register
from bifurc.orbits.shooter import LONGEST
from bifurc.orbits.walks import BOUNDING_SHARE, UNSTABLE_SHARE, FamilyWalk, Walks
from bifurc.runtime import budget, supervision
from bifurc.steady_states.branches import Branches
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

DOUBLINGS = 4  # followed in a row; the next is located but not followed
WILDEST = 1e4  # a doubled cycle with a larger multiplier is not doubled again: squared, it would swamp the others
# No run ever follows a cycle with a larger multiplier. One that is born so is followed only at a higher effort.
UNSEEN = 1e3
MOST_FAMILIES = 120
OVERDRAFT = 1.5  # of the budget: what the attractors that runs find may bring the work up to
CHAOTIC_SHARE = 1 / 4  # of the budget, for the families that branch off others
RETRY = 20  # times smaller is the second amplitude at which a Hopf point's family is started
FIRST_STEPS = np.array([1, 1 / 5, 1 / 25])  # that are tried along an arm, in units of its own step
CHORD = 1.1  # times the first step: where the chord ends across which that cycle is corrected


class Scope(NamedTuple):
    """How far a search goes among the families that branch off others."""

    doublings: int = DOUBLINGS
    share: float = 1.0  # of the usual budgets for them
    longest: int = periodic_points.LONGEST  # period of a map's orbit
    only_constant: bool = False  # whether a forced model's orbits that move are left out


WHOLE = Scope()


class Families:
    def __init__(
        self, system: System, branches: Branches, reach: Reach, has_chaos: Callable[[], bool], scope: Scope = WHOLE
    ) -> None:
        """`has_chaos` may wait for runs that are under way, so it is asked only once the answer is needed."""
        self._has_chaos, self.scope = has_chaos, scope
        self.system, self.solver, self.reach = system, branches.solver, reach
        self.register = Register(system, branches, reach)
        self.follower, self._walks = self.register.follower, Walks(self.register)

    @cached_property
    def amid_chaos(self) -> bool:
        """There cycles are countless, so less is spent on them, and most of it on the widest windows."""
        return self._has_chaos()

    @property
    def _budget(self) -> float:
        return self.scope.share * budget.CYCLES.work * (CHAOTIC_SHARE if self.amid_chaos else 1)

    @property
    def _patience(self) -> float:
        """With unstable cycles. A forced model's are few unless there is chaos, and most of them bound a basin."""
        return BOUNDING_SHARE if self.system.dynamics.has_phase and not self.amid_chaos else UNSTABLE_SHARE

    @property
    def has_room(self) -> bool:
        """Whether an unstable family can still be followed."""
        return self._affordable(self._budget)

    def follow_hopf_points(self) -> None:
        """Those within reach of the initial values, and the stable cycles that branch off their families."""
        while (point := self._next_hopf(anywhere=False)) and self._affordable(budget.CYCLES.work / 2):
            self._from_hopf(point)
        self._switch_everywhere(self._budget / 4, anywhere=False)

    def finish(self) -> None:
        """Spend what is left on the other stable cycles, and a little more on the unstable ones."""
        self.register.settle_for_saddles()
        self._switch_everywhere(self._budget, anywhere=False)
        # Hopf points within reach keep their claim on the main budget. All get a turn even when that is gone.
        while (point := self._next_hopf(anywhere=False)) and self._affordable(budget.CYCLES.work):
            self._from_hopf(point)
            self._switch_everywhere(self._budget, anywhere=False)
        last_turn = self.follower.ledger.spent + budget.UNSTABLE_CYCLES.work
        while (point := self._next_hopf(anywhere=True)) and self._affordable(last_turn):
            self._from_hopf(point)
        self._switch_everywhere(
            self.follower.ledger.spent + self.scope.share * budget.UNSTABLE_CYCLES.work, anywhere=True
        )
        if left := len(self.register.unused_hopfs()) + len(self._unswitched()):
            message = f"The budget for cycles was used up, so {left} more of their families were not started."
            self.register.notes.append(Note("budget", f"{message} {budget.MORE}", quiet=not self._may_lack_attractors))
        self._note_the_unclassified()

    @property
    def _may_lack_attractors(self) -> bool:
        """Whether a family that was not started leaves a stable state or cycle. Amid chaos those are countless."""
        hopf = self._next_hopf(anywhere=False)
        if hopf and self._beside_an_attractor(hopf):
            return True
        return any(map(self._would_be_seen, self._unswitched())) and not self.amid_chaos

    def _note_the_unclassified(self) -> None:
        for point in self.register.points:
            if point.kind == "unclassified":
                message = "The stability of cycles changes at a point that could not be classified."
                note = self.register.note_at("unclassified", message, point.row.orbit, quiet=not point.attracting)
                self.register.cut_short.append(note)

    @property
    def spent(self) -> bool:
        """Whether even a new attractor can no longer be followed."""
        return not self._affordable(OVERDRAFT * budget.CYCLES.work)

    def _affordable(self, limit: float) -> bool:
        return (
            len(self.register.branches) < budget.raised(MOST_FAMILIES)
            and self.follower.ledger.spent < limit
            and not supervision.stopped()
        )

    def _next_hopf(self, anywhere: bool) -> SpecialPoint | None:
        """Those within reach come first, and among them those beside a stable equilibrium."""
        points = [point for point in self.register.unused_hopfs() if self.reach.holds(self.solver.position(point.u))]
        if anywhere and not points:
            points = self.register.unused_hopfs()
        return min(points, key=lambda point: not self._beside_an_attractor(point), default=None)

    def _beside_an_attractor(self, point: SpecialPoint) -> bool:
        return bool(self.register.rest_row(point).sizes[0] < SMALL_GROWTH)

    def _from_hopf(self, point: SpecialPoint) -> None:
        self.register.use(point)
        shapes, complete = waves.shapes(self.solver, point)
        quiet = not self._beside_an_attractor(point)
        started = [self._wave(point, shape) for shape in shapes]
        if not (complete and all(started)):
            message = "No cycle could be started from this Hopf point."
            if point.multiplicity > 1:
                message = "Several pairs of eigenvalues cross together; not all their cycles are followed."
            reason = "unclassified" if point.multiplicity > 1 else "stalled"
            self.register.note(reason, message, self.register.rest_row(point).orbit, quiet)

    def _wave(self, point: SpecialPoint, shape: np.ndarray) -> bool:
        """Follow the family that is born with this shape. False if it could not be started."""
        rest, wave, unit = seeds.from_hopf(self.solver, point, shape, self.system.invariant)
        if ((point.u == self.solver.bounds()).any(axis=0)[:-1] & (np.abs(wave.nodes) > CLEAR * unit).any(axis=0)).any():
            return True  # every cycle swings across an edge of the domain
        for amplitude in (seeds.FIRST_AMPLITUDE, seeds.FIRST_AMPLITUDE / RETRY):
            first = self.follower.correct(rest.plus(wave, amplitude), wave, unit)
            if first is None or not self.register.in_window(first.orbit):
                continue
            if point.multiplicity == 1 or not self.register.known(first.orbit):
                walk = FamilyWalk(unit, WalkOptions(least=amplitude / 3), BOUNDING_SHARE)
                rows, end = self._walks.trace(first.orbit, first.tangent, walk)
                self.register.keep([self.register.rest_row(point), *rows], [MET, end], unit)
            return True
        return first is not None

    def adopt(self, found: Row, branching: bool = True) -> bool:
        """Follow the family of a cycle that a run has reached. False if it is not in the diagram afterwards."""
        unit = unit_of(self.solver, found.orbit.states, found.orbit.parameter)
        found = self.follower.refined(found, unit)
        if repeats(found.orbit, unit) > 1:  # which the run's rough mesh had hidden
            shorter = self.register.polish(found.orbit)
            return shorter is not None and self.adopt(shorter)
        if self.register.known(found.orbit):
            return True
        count = len(self.register.branches)
        if not self.spent:
            self._both_ways(found)
            if branching:
                self._switch_everywhere(self._budget / 4, anywhere=False)
        return len(self.register.branches) > count

    def _both_ways(self, found: Row) -> None:
        unit = unit_of(self.solver, found.orbit.states, found.orbit.parameter)
        forward, end = self._walks.trace(
            found.orbit, found.tangent, FamilyWalk(unit, patience=self._patience, home=found)
        )
        backward: list[Row] = []
        start = CLOSED
        if end != CLOSED:
            backward, start = self._walks.trace(
                found.orbit, found.tangent.scaled(-1), FamilyWalk(unit, patience=self._patience)
            )
        self.register.keep(backward[:0:-1] + forward, [start, end], unit)

    def _unswitched(self) -> list[CyclePoint]:
        return [
            p for p in self.register.points if not p.switched and p.kind in ("period_doubling", "cycle_branch_point")
        ]

    def _switch_everywhere(self, limit: float, anywhere: bool) -> None:
        """Onto the families that branch off, early doublings first. Unless `anywhere`, only off stable cycles."""
        while self._affordable(limit):
            points = [point for point in self._unswitched() if anywhere or self._would_be_seen(point)]
            if points:
                self._switch_or_note(min(points, key=self._rank))
            elif points := [point for point in self.register.points if point.own_family and not point.passed]:
                self._along(points[0])
            else:
                return

    def _rank(self, point: CyclePoint) -> tuple[float, int]:
        """The least comes first. Amid chaos, that is the point which ends the widest stretch of stable cycles."""
        width = 0.0
        for branch in self.register.branches if self.amid_chaos else ():
            for rows in stable_stretches(branch.stable):
                values = branch.u[rows, -1]
                if point.row.orbit.parameter in values[[0, -1]]:
                    width = max(width, np.ptp(values))
        return -width, point.depth

    def _along(self, point: CyclePoint) -> None:
        """The family of a point that was reached from another."""
        arm, point.own_family = point.own_family, None
        assert arm is not None
        for sense in (arm, arm.reversed()):
            first = self._first_on(sense, sense.step, point.unit)
            if first and self.register.in_window(first.orbit):
                if not self.register.known(first.orbit):
                    self._both_ways(first)
                return

    def _would_be_seen(self, point: CyclePoint) -> bool:
        if point.instability > self.register.least_instability:
            return False
        return bool(self.reach.holds(self.solver.position(point.row.orbit.u)))

    def _switch_or_note(self, point: CyclePoint) -> None:
        point.switched, doubling = True, point.kind == "period_doubling"
        growth = point.row.sizes[self.register.least_instability :].max(initial=0)
        if doubling and point.depth and growth > np.log(WILDEST):
            message = "The cascade goes on among violently unstable cycles, which are not followed."
            self.register.note("depth", message, point.row.orbit, quiet=True)
        elif doubling and 2 * growth > np.log(UNSEEN) * max(1.0, budget.effort()):
            message = f"The cycle born at this doubling is violently unstable, and is not followed. {budget.MORE}"
            self.register.note("depth", message, point.row.orbit, quiet=True)
        elif doubling and 2 * point.row.orbit.multiple > LONGEST:
            message = f"The cascade goes on: orbits of over {LONGEST} periods of the forcing are not followed."
            self.register.note("depth", message, point.row.orbit, quiet=not point.attracting)
        elif doubling and (point.depth >= self.scope.doublings or self._is_lost_in_chaos(point)):
            message = f"The cascade goes on: the cycle born at doubling {point.depth + 1} is not followed."
            self.register.note("depth", message, point.row.orbit, quiet=not point.attracting)
        else:
            self._switch(point)

    def _is_lost_in_chaos(self, doubling: CyclePoint) -> bool:
        """Whether it is late in a cascade, and its doubled cycle would be unstable or costly to follow."""
        intervals = 2 * len(doubling.row.orbit.mesh)
        if intervals > CAPACITIES[-1] / 2 * max(1.0, budget.effort()):
            return True
        is_long = intervals > CAPACITIES[0]
        return self.amid_chaos and doubling.depth > 0 and (is_long or not doubling.attracting)

    def _switch(self, point: CyclePoint) -> None:
        started = [self._leave(point, arm) for arm in point.arms]
        if point.multiplicity > 1:
            message = (
                f"Several multipliers cross together at this {point.kind}; the families born there are not followed."
            )
            self.register.note("unclassified", message, point.row.orbit, quiet=True)
        elif not started or not all(started):
            message = f"A family that leaves this {point.kind} could not be started."
            self.register.note("stalled", message, point.row.orbit, quiet=True)

    def _leave(self, point: CyclePoint, arm: Arm) -> bool:
        """Follow one arm, unless it is known or leaves the window at once. False if it could not be started."""
        doubling, unit, first = point.kind == "period_doubling", point.unit, None
        origin = point.row.doubled() if doubling else point.row
        for step in arm.step * FIRST_STEPS:
            if not self.register.in_window(dataclasses.replace(arm.at(step), parameter=origin.orbit.parameter)):
                return True
            found = self._first_on(arm, step, unit)
            first = found or first
            if found and self.register.in_window(found.orbit) and not _has_skipped_an_event(point, found):
                break
        if first and self.register.in_window(first.orbit) and not self.register.known(first.orbit):
            walk = FamilyWalk(unit, WalkOptions(least=CLEAR, stride=step), self._patience, depth=point.depth + doubling)
            if self.amid_chaos and walk.depth > 1:
                walk.patience, walk.options = 0.0, walk.options._replace(may_grow=False)
            rows, end = self._walks.trace(first.orbit, first.tangent, walk)
            if not walk.retraced:
                self.register.keep([origin, *rows], [MET, end], unit)
        return first is not None

    def _first_on(self, arm: Arm, step: float, unit: np.ndarray) -> Row | None:
        near, far = (self._guess(arm, s, unit) for s in (step, CHORD * step))
        return self.follower.correct(near, far.plus(near, -1), unit)

    def _guess(self, arm: Arm, step: float, unit: np.ndarray) -> Orbit:
        """An absent population stays absent unless it is the one that invades."""
        guess = arm.at(step)
        nodes = guess.nodes * ~arm.idle(unit)
        invading = self.follower.invariant & ~arm.orbit.nodes.any(axis=0) & (nodes.mean(axis=0) > 0)
        return dataclasses.replace(guess, nodes=np.where(invading, np.abs(nodes), nodes)).in_logs(invading)


def _has_skipped_an_event(point: CyclePoint, first: Row) -> bool:
    """Whether the first doubled cycle has another count of unstable multipliers than the normal form says."""
    if point.criticality not in ("supercritical", "subcritical"):
        return False
    critical = np.argmin(np.hypot(point.row.sizes, np.pi - np.abs(point.row.angles)))
    expected = np.sum(np.delete(point.row.sizes, critical) > 0) + (point.criticality == "subcritical")
    return bool(np.sum(first.sizes > 0) != expected)
