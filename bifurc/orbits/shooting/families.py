"""Every family of shot orbits that can be reached: from runs, Hopf points and guesses, and by switching."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bifurc.continuation.curve import BUDGET, CLOSED, FAILED, MET, Details, Note, SpecialPoint
from bifurc.numerics import angles
from bifurc.numerics.tolerances import CLEAR, NEARBY, NOISE_FLOOR, SAME_POINT
from bifurc.orbits.families import Scope
from bifurc.orbits.found import Entry, Found, PointEntry
from bifurc.orbits.shooting import walks
from bifurc.orbits.shooting.problem import moved_to, room
from bifurc.orbits.shooting.rows import Row, entry_of, in_the_turn, winding_of
from bifurc.orbits.shooting.shooter import A_GUESS, Flown, Shooter, Solved
from bifurc.orbits.shooting.shot import Shot
from bifurc.orbits.shooting.walks import GRAZED, JOINED, SAME_ORBIT, Event, Walked
from bifurc.runtime import budget, progress
from bifurc.systems.course import Course

MOST_FAMILIES = 120


@dataclass
class Family:
    rows: list[Row]
    ends: list[str]

    @property
    def values(self) -> np.ndarray:
        return np.array([row.parameter for row in self.rows])

    @property
    def stable(self) -> np.ndarray:
        return np.array([row.stable for row in self.rows])


@dataclass
class Point:
    event: Event
    doublings: int  # in a row that lead to its family
    criticality: str = ""


class Families:
    def __init__(self, shooter: Shooter, has_chaos: Callable[[], bool], scope: Scope) -> None:
        self.shooter, self.solver, self.scope, self._has_chaos = shooter, shooter.solver, scope, has_chaos
        self.families: list[Family] = []
        self.points: list[Point] = []
        self.notes: list[Note] = []
        self._pending: list[Point] = []
        self._guesses: list[Shot] = []

    @property
    def spent(self) -> bool:
        is_full = len(self.families) >= budget.raised(MOST_FAMILIES)
        return is_full or not self.shooter.passages.ledger.left(budget.CYCLES, self.scope.share)

    def bracketing(self, value: float) -> Iterator[tuple[Row, Row]]:
        for family in self.families:
            offsets = family.values - value
            for k in np.flatnonzero(offsets[1:] * offsets[:-1] <= 0):
                yield family.rows[k], family.rows[k + 1]

    def covers(self, flown: Flown) -> bool:
        value, span = flown.shot.parameter, flown.shot.span
        for pair in self.bracketing(value):
            spans = [row.course.span for row in pair]
            starts = sorted(
                (row.solved for row in pair if row.solved), key=lambda own: abs(own.flown.shot.parameter - value)
            )
            if not starts or not min(spans) * 0.95 < span < max(spans) * 1.05:
                continue
            if self.shooter.misses(starts[0].flown, flown)[1].min(initial=np.inf) < 1:
                there = next(filter(None, (moved_to(self.shooter, start, value) for start in starts)), None)
                if there and walks.are_one(self.shooter, there.flown, flown):
                    return True
        return False

    def adopt(self, solved: Solved) -> bool:
        """Follow its family both ways, and what branches off. False if it is not in the diagram afterwards."""
        solved = shortest(self.shooter, solved)
        if self.covers(solved.flown):
            return True
        if self.spent or (self.scope.only_constant and not is_constant(self.shooter, Row.regular(solved))):
            return False
        forward = self._walk(solved, 0)
        backward = (
            self._walk(solved._replace(tangent=-solved.tangent), 0)
            if forward.end != CLOSED
            else forward._replace(rows=[])
        )
        rows = [*backward.rows[::-1], Row.regular(solved), *forward.rows]
        if len(rows) > 1:
            self.families.append(Family(rows, [backward.end, forward.end]))
        self.branch_off(only_stable=True)
        return len(rows) > 1

    def from_hopf(self, point: SpecialPoint) -> None:
        shooter, x, value = self.shooter, point.u[:-1], float(point.u[-1])
        if point.vector is None or self.spent or any(self._ends_at(family, x, value) for family in self.families):
            return
        scale, period = shooter.scale(x[None], value)[:-1], point.columns["period"]
        wave = point.vector / np.linalg.norm(point.vector / scale)
        mode = shooter.dynamics.modes_at(x[None], shooter.params(value))
        for amplitude in (NEARBY, 0.4 * NEARBY):
            try:
                flown = shooter.flown(Shot(x + amplitude * wave.real[None], mode, np.array([0.0, period]), value))
            except np.linalg.LinAlgError:
                continue
            border = np.append(wave.real / scale, [0.0, 0.0])
            if arm := shooter.solve(flown, flown.u, border / np.linalg.norm(border), A_GUESS):
                return self._follow(_at_rest(x, value, period, arm.flown), arm, 0)
        self.notes.append(Note("stalled", "The cycles born here could not be started.", self.solver.position(point.u)))

    def _ends_at(self, family: Family, x: np.ndarray, value: float) -> bool:
        rest = _at_rest(x, value, 1.0, None)
        return any(end == MET and self._gap(family.rows[-side], rest) < JOINED for side, end in enumerate(family.ends))

    def branch_off(self, only_stable: bool) -> None:
        """From the points that have not had their turn: all, or those at which an attractor changes."""
        while not self.spent:
            waiting = [
                own for own in self._pending if not only_stable or (np.abs(own.event.row.multipliers) < 1 + CLEAR).all()
            ]
            if waiting:
                self._pending.remove(waiting[0])
                self._switch(waiting[0])
            elif self._guesses:
                solved = self.shooter.at_its_value(self._guesses.pop())
                if solved and room(self.shooter, solved.flown) > -SAME_POINT:
                    self.adopt(solved)
            else:
                return

    def _switch(self, point: Point) -> None:
        shooter, (kind, row, flown, tangent, _) = self.shooter, point.event
        doubles, first = kind == "period_doubling", row
        if doubles and point.doublings >= (min(2, self.scope.doublings) if self._has_chaos() else self.scope.doublings):
            message = "The cascade goes on: further doublings are not followed."
            return self.notes.append(Note("depth", message, self.solver.position(row.u)))
        if doubles:
            size = flown.shot.nodes.size
            tangent = np.concatenate([tangent[:size], tangent[:size], tangent[size:-1], tangent[size:-1], tangent[-1:]])
            flown, first = flown.twice(), _twice(shooter, row)
        arms = walks.arms(shooter, flown, tangent, (1,) if doubles else (1, -1))
        for arm in arms:
            if doubles:
                is_stable = np.abs(arm.flown.multipliers[np.argmin(np.abs(arm.flown.multipliers - 1))]) < 1
                point.criticality = "supercritical" if is_stable else "subcritical"
            is_wanted = not self.scope.only_constant or is_constant(shooter, Row.regular(arm))
            if is_wanted and not self.covers(shooter.fitted(arm.flown)):
                self._follow(first, arm, point.doublings + doubles)
        if not arms:
            self.notes.append(
                Note("stalled", "The cycles born here could not be started.", self.solver.position(row.u), quiet=True)
            )

    def _follow(self, junction: Row, arm: Solved, doublings: int) -> None:
        walked = self._walk(arm, doublings)
        self.families.append(Family([junction, Row.regular(arm), *walked.rows], [MET, walked.end]))

    def _walk(self, start: Solved, doublings: int) -> Walked:
        progress.report(f"family {len(self.families) + 1} of cycles")
        walked = walks.walk(self.shooter, start)
        for event in walked.events:
            if same := next((own for own in self.points if self._is_the_same(event, own.event)), None):
                same.event = min(same.event, event, key=lambda own: own.error)
            else:
                self.points.append(Point(event, doublings))
                self._pending += self.points[-1:] * (event.kind in ("period_doubling", "cycle_branch_point"))
        last = walked.rows[-1] if walked.rows else Row.regular(start)
        if walked.end in (GRAZED, MET):
            self._guesses += self._beyond(walked)
        elif walked.end in (FAILED, BUDGET):
            cause = f"used up its budget. {budget.MORE}" if walked.end == BUDGET else "could not be continued."
            message = f"A family of {'stable' if last.stable else 'unstable'} cycles {cause}"
            reason = "budget" if walked.end == BUDGET else "stalled"
            self.notes.append(
                Note(reason, message, self.solver.position(self.solver.wrapped(last.u)), quiet=not last.stable)
            )
        return walked

    def _beyond(self, walked: Walked) -> list[Shot]:
        """Guesses of the family with the next itinerary, or of the one that was met."""
        family, shooter = walked.last, self.shooter
        here, (low, high) = family.here, self.solver.window
        shots = [here.found.shot_at(here.u + CLEAR * sense * here.tangent) for sense in (1, -1)]
        if walked.end == GRAZED:  # it may go on, or turn back
            shots[1] = shots[0]._replace(parameter=shots[1].parameter)
        else:
            is_rare = shooter.system.invariant & (
                np.abs(here.found.extremes).max(axis=0) < NEARBY * shooter.scale(here.found.extremes, here.u[-1])[:-1]
            )
            halved = _cut(here.found, here.found.course.clock[0] + here.found.shot.span / 2)
            shots = [] if walks.is_tiny(shooter, here.found) else [halved]
            shots = [here.found.shot._replace(nodes=here.found.shot.nodes * ~is_rare)] if is_rare.any() else shots
            shots = [
                shot._replace(parameter=shot.parameter - NEARBY * np.sign(here.tangent[-1]) / family.weights[-1])
                for shot in shots
            ]
        return [shot for shot in shots if low <= shot.parameter <= high]

    def _gap(self, one: Row, other: Row, extent: np.ndarray | float = 0.0) -> float:
        """Between their outlines and their parameters, in local scales or in this extent if that is more."""
        shooter = self.shooter
        outlines = [
            in_the_turn(shooter, row.extremes, winding_of(row.course, shooter.turns))[0] for row in (one, other)
        ]
        scale = shooter.scale(one.extremes, one.parameter)
        return float(
            max(
                np.abs((outlines[0] - outlines[1]) / np.maximum(scale[:-1], extent)).max(),
                abs(one.parameter - other.parameter) / scale[-1],
            )
        )

    def _is_the_same(self, one: Event, other: Event) -> bool:
        is_as_long = abs(np.log(one.row.course.span / other.row.course.span)) < NEARBY or one.kind == "homoclinic"
        is_there = (
            abs(one.row.parameter - other.row.parameter)
            < max(SAME_POINT, one.error, other.error) * one.flown.scales[0, -1]
        )
        return one.kind == other.kind and is_as_long and is_there and self._gap(one.row, other.row) < NEARBY

    def finish(self, steady: list[SpecialPoint]) -> None:
        """Spend what is left."""
        self.branch_off(only_stable=False)
        if self._pending or self._guesses:
            message = f"The search for cycles used up its budget. {budget.MORE}"
            self.notes.append(Note("budget", message, quiet=self._has_chaos() or not self._guesses))
        self.join(steady, (MET, GRAZED))

    def join(self, steady: list[SpecialPoint], ends: tuple[str, ...]) -> None:
        """Bring each walk that stopped short of a singular point to it."""
        for family in self.families:
            extent = np.ptp([row.extremes for row in family.rows], axis=1).max(axis=0)
            for side, last in enumerate((family.rows[0], family.rows[-1])):
                if (
                    family.ends[side] in ends
                    and last.solved
                    and (row := self._junction(last, family.ends[side], steady, extent))
                ):
                    family.rows.insert(side * len(family.rows), row)

    def _junction(self, last: Row, end: str, steady: list[SpecialPoint], extent: np.ndarray) -> Row | None:
        kinds = ("grazing",) if end == GRAZED else ("period_doubling", "cycle_branch_point")
        rows = [point.event.row for point in self.points if point.event.kind in kinds]
        rows = [_twice(self.shooter, row) if 1.5 * row.course.span < last.course.span else row for row in rows]
        rows = [row for row in rows if abs(np.log(row.course.span / last.course.span)) < JOINED]
        rows = [row for row in rows if abs(row.parameter - last.parameter) < JOINED * self.solver.window_width]
        if end == MET:
            assert last.solved is not None
            rows += [
                _at_rest(own.u[:-1], own.u[-1], own.columns.get("period", last.course.span), last.solved.flown)
                for own in steady
            ]
        nearest = min(rows, key=lambda row: self._gap(last, row, extent), default=None)
        if nearest is None or nearest is last or self._gap(last, nearest, extent) > JOINED:
            return None
        return dataclasses.replace(nearest, stable=False, solved=None)

    def found(self) -> Found:
        shooter = self.shooter

        @functools.cache
        def entries() -> list[Entry]:
            return [
                entry_of(shooter, number, row) for number, family in enumerate(self.families) for row in family.rows
            ]

        constant = [all(is_constant(shooter, row) for row in family.rows) for family in self.families]
        return Found(
            entries,
            [family.ends for family in self.families],
            list(map(self._entry, self.points)),
            self.notes,
            constant,
        )

    def _entry(self, point: Point) -> PointEntry:
        """At phase zero, or where the first state peaks, or where a loop is slowest."""
        kind, row, flown, _, error = point.event
        entry = entry_of(self.shooter, 0, row)
        state = entry.orbit[0 if entry.multiple else np.argmax(entry.orbit[:, self.shooter.dynamics.free[0]])]
        if kind == "homoclinic":
            speeds = np.abs(row.course.velocities / flown.scales[0, :-1]).max(axis=1)
            state = self.solver.position(np.append(row.course.states[np.argmin(speeds)], row.parameter))[:-1]
        state, free = state.copy(), self.shooter.dynamics.free
        state[free] = angles.wrapped(state[free], self.shooter.turns, self.solver.cut)
        details = Details(error=error * flown.scales[0, -1], period=entry.period, criticality=point.criticality)
        return PointEntry(kind, np.append(state, row.parameter), details)


def shortest(shooter: Shooter, solved: Solved) -> Solved:
    """An orbit that repeats within its period, once around."""
    flown = solved.flown
    times, misses = shooter.misses(flown, flown)
    shares = (times - flown.course.clock[0]) / flown.shot.span
    repeats = times[(misses < SAME_ORBIT) & (shares > CLEAR) & (shares < 0.6)]
    if not len(repeats) or is_constant(shooter, Row.of(flown)) and not shooter.is_forced:
        return solved
    return shooter.at_its_value(_cut(flown, float(repeats[0]))) or solved


def is_constant(shooter: Shooter, row: Row) -> bool:
    return bool((np.ptp(row.extremes, axis=0) < NOISE_FLOOR * shooter.scale(row.extremes, row.parameter)[:-1]).all())


def _cut(flown: Flown, clock: float) -> Shot:
    """Its nodes before this time, at which it is nearly back at the first."""
    shot = flown.shot
    end = shot.clock[0] + clock - flown.course.clock[0]
    count = max(1, int(np.searchsorted(shot.clock, end - CLEAR * shot.span)))
    return Shot(shot.nodes[:count], shot.modes[:count], np.append(shot.clock[:count], end), shot.parameter)


def _twice(shooter: Shooter, row: Row) -> Row:
    return dataclasses.replace(row, course=row.course.then(row.course, shooter.turns), multipliers=row.multipliers**2)


def _at_rest(x: np.ndarray, value: float, period: float, beside: Flown | None) -> Row:
    """An equilibrium as the end of a family, with the multipliers of the orbit beside it."""
    states = np.array([x, x])
    multipliers = np.zeros(0) if beside is None else beside.multipliers
    return Row(Course.through(np.array([0.0, period]), states), value, multipliers, False, states)
