"""One walk along a family of cycles: how far it may go, the events on it, and why it ends."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from bifurc.continuation.curve import BUDGET, CLOSED, FAILED, HOMOCLINIC, MET
from bifurc.numerics.tolerances import CLEAR, SAME_EVENT
from bifurc.orbits.at_value import cycle_between
from bifurc.orbits.collocation import cycle_tests
from bifurc.orbits.distance import SAME_ORBIT, distance, from_repeating, same
from bifurc.orbits.events import Events
from bifurc.orbits.follower import REACHED_FACE, SHRANK, WalkOptions
from bifurc.orbits.forms import FIRST_LENGTH, Arm
from bifurc.orbits.orbit import Orbit, Row
from bifurc.orbits.outlines import ALIKE
from bifurc.orbits.points import STANDSTILL, CyclePoint
from bifurc.orbits.readings import is_beside_a_turn
from bifurc.orbits.register import SIMILAR_PERIOD, Register
from bifurc.runtime import budget

# Shares of the budget that one walk may spend.
STABLE_SHARE = 1 / 5  # on all its stable cycles
BOUNDING_SHARE = 1 / 12  # on one unstable stretch after a Hopf point, which bounds a basin and often turns stable
UNSTABLE_SHARE = 1 / 100  # on any other stretch that is unstable or at a standstill
FIRST_ROWS = 4  # of a walk, which are too near its start to show that it has come back


@dataclasses.dataclass
class FamilyWalk:
    """A walk in one direction: what is known of it beforehand, and what it has found."""

    unit: np.ndarray
    options: WalkOptions = WalkOptions(least=CLEAR)
    patience: float = UNSTABLE_SHARE  # the share that it may spend without showing more of an attractor
    depth: int = 0  # doublings from its family's origin
    home: Row | None = None  # at which it would close
    rows: list[Row] = dataclasses.field(default_factory=list)
    points: list[CyclePoint] = dataclasses.field(default_factory=list)
    retraced: bool = False  # whether all of it turned out to lie on a known family


class Walks:
    def __init__(self, register: Register) -> None:
        self.register, self.follower = register, register.follower
        self.steady, self.solver = register.steady, register.solver
        self.events = Events(self.follower, register.width)

    def trace(self, orbit: Orbit, tangent: Orbit, walk: FamilyWalk) -> tuple[list[Row], str]:
        """Rows in one direction, and why they end. The points on them are recorded."""
        end = self._walk(orbit, tangent, walk)
        self._finish(walk, end, orbit)
        for point in walk.points:
            if point.kind == "unclassified" and is_beside_a_turn(point.row, walk.rows, walk.unit):
                point.kind = "cycle_fold"
            self._record(point, walk.depth)
        return walk.rows, MET if end in (SHRANK, REACHED_FACE) else end

    def _walk(self, orbit: Orbit, tangent: Orbit, walk: FamilyWalk) -> str:
        for stretch, end in self._stretches(orbit, tangent, walk):
            for row in stretch:
                if stop := self._take(row, walk):
                    return stop
            if len(walk.rows) > FIRST_ROWS and self._on_an_unfinished_family(walk.rows[-1]):
                self._drop_retraced_rows(walk)
                return MET
            if end:
                return end
        return FAILED

    def _take(self, row: Row, walk: FamilyWalk) -> str:
        """Add a row with its events. Returns the reason to end there, if there is one."""
        rows = walk.rows
        if rows and self._meets_its_parent(row, walk):
            return MET
        points = self.events.at(row, walk.unit)
        for point in points:
            if point.kind != "period_doubling" and self._ends_on_a_doubling(point, walk):
                return MET
        for new in [point.row for point in points] or [row]:
            if self._comes_home(new, walk):
                return CLOSED
            rows.append(new)
        for point in points:
            twin = self.register.twin_of(point)
            if twin and twin.passed:
                if point.kind != "cycle_branch_point":  # where another family crosses, nothing has been retraced
                    self._drop_retraced_rows(walk)
                return MET
            twin = next((other for other in walk.points if point.is_also(other, self.register.width)), None)
            if twin is None:
                walk.points.append(point)
            elif twin is not walk.points[-1] and point.kind != "cycle_branch_point":
                return MET  # its own rows
        return ""

    def _comes_home(self, row: Row, walk: FamilyWalk) -> bool:
        """Whether the step to this row passes the first again, which then becomes the last."""
        home = walk.home
        if home is None or len(walk.rows) < FIRST_ROWS:
            return False
        before, value = walk.rows[-1], home.orbit.parameter
        first, last = before.orbit.parameter - value, row.orbit.parameter - value
        if first * last > 0 or (last - first) * home.tangent.parameter <= 0:
            return False
        # The parameter counts too: around a family's widest cycle, a step hardly changes the orbit.
        step = distance(before.orbit, row.orbit, walk.unit) + abs(last - first) / self.register.width
        if distance(home.orbit, row.orbit, walk.unit) > 2 * step:
            return False
        found = cycle_between(self.follower, (before, row), value, walk.unit)
        if found is None or not same(found.orbit, home.orbit, walk.unit):
            return False
        walk.rows.append(home)
        return True

    def _meets_its_parent(self, row: Row, walk: FamilyWalk) -> bool:
        """Whether a doubled family has come back to a doubling, past which it would retrace itself. It ends there."""
        before, unit = walk.rows[-1], walk.unit
        at_one = row.crossed[cycle_tests.TURN] or (row.crossed[: cycle_tests.SHRUNK].any() and row.near_one())
        if not (walk.depth or at_one or before.near_one() or row.near_one()):
            return False
        apart = from_repeating(row.orbit, 2, unit)
        # A mesh that differs between the orbit's halves can lead a walk round the branch point, onto the parent.
        # Late in a cascade, the halves of a true doubled cycle are as close as that, but they do not close up.
        on_the_parent = apart < SAME_ORBIT and apart < from_repeating(walk.rows[0].orbit, 2, unit) / 4
        if not (on_the_parent or (at_one and apart < 2 * FIRST_LENGTH)):
            return False
        point = self.events.solve.doubling(row.orbit.shortened(2), unit)
        if point is None:
            return on_the_parent
        if not on_the_parent and self._is_its_own_fold(row, point.arms[0], unit):
            return False
        self._end_at(point, walk)
        return True

    def _is_its_own_fold(self, row: Row, arm: Arm, unit: np.ndarray) -> bool:
        """Whether a doubled family turns beside the doubling with this arm, and not on it."""
        if from_repeating(row.orbit, 2, unit) > from_repeating(arm.at(arm.step), 2, unit) / 2:
            return True
        fold = self.events.solve.fold(row.orbit, unit)
        return fold is not None and from_repeating(fold.row.orbit, 2, unit) > fold.error

    def _ends_on_a_doubling(self, point: CyclePoint, walk: FamilyWalk) -> bool:
        """Whether a solved point is a shorter cycle's doubling, run twice. The walk then ends there."""
        orbit = point.row.orbit
        if not point.row.near_one() or from_repeating(orbit, 2, walk.unit) > point.error:
            return False
        doubling = self.events.solve.doubling(orbit.shortened(2), walk.unit)
        if doubling:
            self._end_at(doubling, walk)
        return doubling is not None

    def _end_at(self, doubling: CyclePoint, walk: FamilyWalk) -> None:
        doubling.switched, doubling.passed = True, False
        walk.rows.append(self._record(doubling, max(walk.depth - 1, 0)).row.doubled())

    def _finish(self, walk: FamilyWalk, end: str, first: Orbit) -> None:
        """What the end of a walk adds to the diagram."""
        rows, width = walk.rows, self.register.width
        if end == HOMOCLINIC and rows:
            # So near the limit, rounding decides the multipliers.
            limit = rows[-1].orbit.parameter
            walk.points = [p for p in walk.points if abs(p.row.orbit.parameter - limit) > STANDSTILL * width]
            walk.points.append(CyclePoint("homoclinic", rows[-1], walk.unit, parameter_error=SAME_EVENT * width))
        elif end == SHRANK:
            rows += self._hopf_reached(rows[-1].orbit)
        elif end == REACHED_FACE:
            self._face_reached(walk)
        elif end in (FAILED, BUDGET):
            how = "could not be continued" if end == FAILED else "used up its steps or its mesh"
            last, stable = rows[-1].orbit if rows else first, bool(rows and rows[-1].stable)
            message = f"A family of {'stable' if stable else 'unstable'} cycles {how}, at period {last.period:.5g}."
            message += "" if end == FAILED else f" {budget.MORE}"
            note = self.register.note_at("stalled" if end == FAILED else "budget", message, last, quiet=False)
            if len(rows) > 1 and stable and self._shows_more(rows[-2], rows[-1]):
                self.register.cut_short.append(note)
            else:
                self.register.notes.append(note._replace(quiet=True))

    def _record(self, point: CyclePoint, depth: int) -> CyclePoint:
        """The point as the register has it, whether it is new or not."""
        twin = self.register.twin_of(point) if point.kind != "homoclinic" else None
        if twin is None:
            point.depth = depth
            self.register.points.append(point)
            return point
        twin.passed |= point.passed
        twin.switched |= point.switched
        return twin

    def _drop_retraced_rows(self, walk: FamilyWalk) -> None:
        """Those that lie on a known family, but for the first."""

        def is_known(row: Row) -> bool:
            return self.register.resembles(row.orbit, stable=False, tolerance=ALIKE / 10)

        rows = walk.rows
        while len(rows) > 2 and is_known(rows[-2]):
            rows.pop()
        walk.retraced = len(rows) <= 2 and is_known(rows[0])
        walk.points = [point for point in walk.points if any(point.row is row for row in rows)]

    def _stretches(self, orbit: Orbit, tangent: Orbit, walk: FamilyWalk) -> Iterator[tuple[list[Row], str]]:
        """The follower's stretches, for as long as the budget allows: longer while they show more of an attractor."""
        follower, start = self.follower, self.follower.ledger.spent
        # As the budget runs down, each walk gets less of it, but never nothing.
        available = max(budget.CYCLES.work - start, budget.CYCLES.work / 3)
        limit = start + STABLE_SHARE * available
        last_shown = start  # the work when the walk last added to what a plot shows of an attractor
        try:
            follower.limit = limit
            for stretch, reason in follower.stretches(orbit, tangent, walk.unit, walk.options):
                follower.limit, before = np.inf, follower.ledger.spent
                yield stretch, reason
                # Solving the events is paid for by the whole search, and does not cut this walk short.
                limit, last_shown = (mark + follower.ledger.spent - before for mark in (limit, last_shown))
                if any(self._shows_more(*pair) for pair in itertools.pairwise(stretch[-4:])):
                    last_shown, follower.limit = follower.ledger.spent, limit
                else:
                    follower.limit = min(last_shown, limit) + walk.patience * available
        finally:
            follower.limit = np.inf

    def _shows_more(self, before: Row, row: Row) -> bool:
        """Whether the step is between stable cycles, and not in a canard, where the parameter all but stands still."""
        counts = row.stable or 0 < np.sum(row.sizes > 0) <= self.register.least_instability
        return bool(counts) and abs(row.orbit.parameter - before.orbit.parameter) > STANDSTILL * self.register.width

    def _face_reached(self, walk: FamilyWalk) -> None:
        """A population has all but vanished, so the family meets the cycle without it where it would invade."""
        last, unit = walk.rows[-1], walk.unit
        orbit, falls = last.orbit, -last.tangent.nodes.mean(axis=0)
        gone = orbit.logs & (orbit.nodes.max(axis=0) < np.log(10 * cycle_tests.ABSENT * unit))
        # Those that live on each other, as the exposed and the infectious do, fall together.
        gone |= orbit.logs & (falls > falls[gone].min(initial=np.inf) / 2) & (falls > 0)
        on_face = dataclasses.replace(last.orbit, nodes=last.orbit.nodes * ~gone, logs=last.orbit.logs & ~gone)
        last.special, last.stable = True, False
        with np.errstate(all="ignore"):
            point = self.events.solve.branch_point(on_face, unit)
        if point is None:
            point = CyclePoint("cycle_branch_point" if last.near_one() else "unclassified", last, unit)
        else:
            last.orbit = dataclasses.replace(last.orbit, parameter=point.row.orbit.parameter)
            point.own_family = next((arm for arm in point.arms if arm.idle(unit)[gone].all()), None)
        point.switched, point.passed = True, False
        walk.points.append(point)

    def _hopf_reached(self, orbit: Orbit) -> list[Row]:
        """The row of the Hopf point into which a family has shrunk, which then needs no start of its own."""
        u = np.append(orbit.states.mean(axis=0), orbit.parameter)
        near = [p for p in self.steady.points if p.kind == "hopf" and self.solver.distance(p.u, u) < ALIKE]
        fitting = [p for p in near if abs(p.columns["period"] / orbit.period - 1) < SIMILAR_PERIOD]
        if not fitting:
            message = "A family of cycles shrinks to an equilibrium that is not among the Hopf points found."
            self.register.note("missed Hopf", message, orbit, quiet=False)
            return []
        point = min(fitting, key=lambda p: float(self.solver.distance(p.u, u)))
        if point.multiplicity == 1:
            self.register.use(point)
        return [self.register.rest_row(point)]

    def _on_an_unfinished_family(self, row: Row) -> bool:
        """A family that was cut short can be reached again from its other end."""
        unfinished = any(end in (FAILED, BUDGET) for branch in self.register.branches for end in branch.ends)
        return unfinished and self.register.resembles(row.orbit, stable=False) and self.register.known(row.orbit)
