"""The branches of a large model that have been traced, and the points on them."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from bifurc.continuation import curve
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, SAME_POINT
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.sparse import events, points, rows, walks
from bifurc.steady_states.sparse.events import Event
from bifurc.steady_states.sparse.points import Point
from bifurc.steady_states.sparse.rows import Arc, Row
from bifurc.steady_states.sparse.system import LargeSystem

FIRST_STRIDE = walks.LONGEST_STEP / 2


@dataclass
class Branch:
    rows: list[Row]
    ends: tuple[str, str]

    def reversed(self) -> "Branch":
        return Branch([_turned(row) for row in self.rows[::-1]], self.ends[::-1])


def _turned(row: Row) -> Row:
    return dataclasses.replace(row, tangent=-row.tangent)


class Network:
    def __init__(self, system: LargeSystem) -> None:
        self.system = system
        self.traced: list[Branch] = []
        self.points: list[Point] = []
        self.limit = np.inf  # on the ledger, past which a long unstable stretch is given up

    def holds(self, row: Row) -> bool:
        """Whether an equilibrium lies on a known branch, or if it can slide, whether a shifted copy does."""
        system, slides = self.system, len(row.pins) > len(self.system.laws)
        for branch in self.traced:
            values = np.array([one.u[-1] for one in branch.rows])
            reach = walks.LONGEST_STEP * system.scales(row.u)[-1] / 10  # by which an arc may pass its ends' values
            low, high = np.minimum(values[1:], values[:-1]), np.maximum(values[1:], values[:-1])
            for index in np.flatnonzero((low - reach <= row.u[-1]) & (row.u[-1] <= high + reach)):
                first, last = branch.rows[index : index + 2]
                arc = Arc(system, first, last)
                if walks.lies_on(system, arc, row.u, first.pins):
                    return True
                if slides and low[index] <= row.u[-1] <= high[index] and self._is_a_copy(arc, first.pins, row.u):
                    return True
        return False

    def passes(self, point: Point) -> int:
        """How many times the branches go through it."""
        return sum(row.u is point.u for branch in self.traced for row in branch.rows)

    def _is_a_copy(self, arc: Arc, pins: np.ndarray, u: np.ndarray) -> bool:
        """By the mean and the spread of each array state, which a shift keeps."""
        system = self.system

        def marks(states: np.ndarray) -> np.ndarray:
            scaled = states[:-1] / system.scales(u)[:-1]
            means = system.means(scaled)
            return np.append(means, np.sqrt(system.means((scaled - system.uniform(means)) ** 2)))

        guess = np.append(arc.at(arc.share_where(-1, u[-1]))[:-1], u[-1])
        solved = rows.solved_beside(system, guess, system.onwards, pins)
        own, other = marks(u), marks(guess if solved is None else solved.u)
        spread = own[len(own) // 2 :].max()
        return bool(np.abs(own - other).max() < SAME_POINT * spread + NOISE_FLOOR)

    def trace(self, start: Row, both_ways: bool = True, stride: float = FIRST_STRIDE) -> None:
        crossings = [point.u for point in self.points if point.kind in CROSSINGS]
        ahead = walks.Walk(self.system, start, stride, crossings, self.limit)
        walked, ends = ahead.rows, (ahead.end if ahead.end == curve.CLOSED else curve.WINDOW, ahead.end)
        if both_ways and ahead.end != curve.CLOSED:
            behind = walks.Walk(self.system, _turned(start), stride, crossings, self.limit)
            walked, ends = [*map(_turned, behind.rows[:0:-1]), *walked], (behind.end, ahead.end)
            if behind.end == curve.CLOSED:  # it came through where the first walk stalled
                walked, ends = behind.rows, (curve.CLOSED, curve.CLOSED)
        finer, found = events.locate(self.system, walked)
        marked = self._inside(self._with_points(finer, found))
        for row in marked:  # the eigenvectors have served, and are most of a row's memory
            row.spectrum.vectors = row.spectrum.vectors[:, :0].copy()
        if len(marked) > 1 or curve.FAILED in ends:
            self.traced.append(Branch(marked, ends))

    def _with_points(self, finer: list[Row], found: list[Event]) -> list[Row]:
        """With a row for each event in the domain."""
        system, marked = self.system, finer[:1]
        for first, last in itertools.pairwise(finer):
            own = [event for event in found if event.after is first]
            arc = Arc(system, first, last)
            known = self._crossing_on(arc) if any(event.eigenvalue == 0 for event in own) else None
            places = [] if known is None else [known.u]
            if known is not None and not known.is_exact:
                self._improve(known, own, arc)
            for event in own:
                if (known is None or event.eigenvalue != 0) and system.beyond(event.u).max() < SAME_POINT:
                    self.points.append(points.named(system, event, arc))
                    places.append(self.points[-1].u)
            for u in sorted(places, key=arc.share_of):
                row = events.row_between(system, first, last, arc, u)
                if system.size(u - marked[-1].u, u) > 0:
                    marked.append(dataclasses.replace(row, pins=first.pins, is_singular=True, is_a_point=True))
            if system.size(last.u - marked[-1].u, last.u) > 0:
                marked.append(last)
        return marked

    def _improve(self, known: Point, own: list[Event], arc: Arc) -> None:
        """An eigenvalue that crosses places and names a point better than a branch that turns there."""
        for event in own:
            if event.eigenvalue == 0 and event.is_smooth and not event.turns:
                better = points.named(self.system, event, arc)
                known.u[:], known.kind, known.details, known.is_exact = better.u, better.kind, better.details, True
                return

    def _crossing_on(self, arc: Arc) -> Point | None:
        """A branch point that is already known."""
        known = [point for point in self.points if point.kind in CROSSINGS and 0 <= arc.share_of(point.u) <= 1]
        nearest = min(known, key=lambda point: arc.gap_to(point.u), default=None)
        return nearest if nearest and arc.gap_to(nearest.u) < max(SAME_POINT, arc.length / 20) else None

    def _inside(self, marked: list[Row]) -> list[Row]:
        """Cut where the branch leaves the domain."""
        inside = np.flatnonzero([row.is_a_point or self.system.holds(row.u) for row in marked])
        if not len(inside):
            return []
        first, last = inside[0], inside[-1]
        before = self._on_the_edge(_turned(marked[first]), _turned(marked[first - 1])) if first > 0 else []
        after = self._on_the_edge(marked[last], marked[last + 1]) if last < len(marked) - 1 else []
        return [*map(_turned, before), *marked[first : last + 1], *after]

    def _on_the_edge(self, inside: Row, outside: Row) -> list[Row]:
        """None where the row inside is on it already."""
        system, arc = self.system, Arc(self.system, inside, outside)
        edges = np.where(outside.u < system.low, system.low, system.high)
        passed = np.flatnonzero(system.beyond(outside.u) > NOISE_FLOOR)
        index = passed[np.argmin((edges - inside.u)[passed] / (outside.u - inside.u)[passed])]
        share = arc.share_where(index, edges[index])
        if share * arc.length < (CLEAR if inside.is_a_point else NOISE_FLOOR):
            return []
        guess = arc.at(share)
        guess[index] = edges[index]
        solved = rows.solved_beside(system, guess, np.arange(len(guess)) == index, inside.pins)
        if solved is None or arc.gap_to(solved.u) > arc.length / 2:
            return []
        row = rows.examined(system, np.clip(solved.u, system.low, system.high), arc.slope(share))
        return [] if row is None else [row]
