"""Find where eigenvalues cross the imaginary axis, or a branch turns, between its rows.

Modes are followed from row to row by their eigenvectors. A step in which one crosses, or comes close to it, is divided
until rows stand closely on both sides. The event is then interpolated, so that nothing is solved at a singular point.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq, linear_sum_assignment

from bifurc.numerics.sparse.spectrum import MOST_UNSTABLE, Spectrum
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, SAME_EVENT, SAME_POINT
from bifurc.runtime import supervision
from bifurc.steady_states.problems.event_kinds import KINK_EXCESS
from bifurc.steady_states.sparse import rows as examining
from bifurc.steady_states.sparse.rows import Arc, Row
from bifurc.steady_states.sparse.system import LargeSystem

BESIDE = 2 * SAME_POINT  # from an event to the rows on its sides. Interpolation errs by less than its square
SHORT = 4 * BESIDE  # a step that is not divided further
# Where a branch turns and no eigenvalue crosses, it passes a pitchfork, and its tangent is noise up to here.
BESIDE_A_TURN = 2 * CLEAR
SAME_MODE = 0.3  # the least cosine between a mode's vectors at two rows. Those of a multiple eigenvalue turn freely
CLEAR_OF_NOISE = 20  # times an eigenvalue's noise, at the rows beside its crossing
MOST_GUIDED = 4  # divisions of one step at the predicted root, after which every other one is in the middle
FAR = MOST_UNSTABLE * 3 // 4  # unstable modes, from which a step to a state with too many to count is not divided
LOST = -1  # in place of the number of a mode that is not among the other row's


class Event(NamedTuple):
    after: Row
    share: float  # of the arc from that row to the next
    u: np.ndarray
    eigenvalue: complex  # on the axis. Zero also where the branch only turns
    vectors: np.ndarray  # rows, for the modes that cross together; none where the branch only turns
    turns: bool
    is_smooth: bool  # and not a jump of the eigenvalues, or a step that could not be divided
    unstable: int  # modes, on its more stable side


def _followed(first: Spectrum, second: Spectrum) -> np.ndarray:
    """For each mode of the first, its number in the second."""
    cosines = np.abs(first.vectors.conj() @ second.vectors.T)
    own, other = linear_sum_assignment(cosines**2, maximize=True)
    numbers = np.full(len(first.vectors), LOST)
    numbers[own] = np.where(cosines[own, other] > SAME_MODE, other, LOST)
    return numbers


def row_between(system: LargeSystem, first: Row, last: Row, arc: Arc, u: np.ndarray) -> Row:
    """At an event. In a short step its eigenvalues are interpolated, which is as accurate as its place."""
    share, before, after = arc.share_of(u), first.spectrum, last.spectrum
    numbers = _followed(before, after)
    if arc.length <= SHORT and len(numbers) == len(before.values) and (numbers != LOST).all():
        values = before.values + share * (after.values[numbers] - before.values)
        if (np.sign(before.values.imag) == np.sign(after.values[numbers].imag)).all():
            spectrum = dataclasses.replace(before, values=values[np.lexsort((-values.imag, -values.real))])
            return Row(u, arc.slope(share), spectrum, first.pins)
    return examining.examined(system, u, arc.slope(share)) or dataclasses.replace(first, u=u)


def _on_the_axis(row: Row) -> int:
    return int(np.sum(row.spectrum.signs == 0))


class _Step:
    """Two rows in a row, with what their neighbours add."""

    def __init__(self, system: LargeSystem, rows: list[Row], index: int) -> None:
        self.system, self.first, self.last = system, rows[index], rows[index + 1]
        self.usual_rate = max(np.abs(row.spectrum.values).max(initial=0) for row in (rows[0], rows[-1], self.first))
        self.arc = Arc(system, self.first, self.last)
        self.numbers = _followed(self.first.spectrum, self.last.spectrum)
        self.neighbours: list[tuple[Row, float, np.ndarray]] = []  # with its share, and the numbers of the modes there
        for other in (index - 1, index + 2):
            share = self.arc.share_of(rows[other].u) if 0 <= other < len(rows) else 0.5
            if not -0.01 < share < 1.01:  # nearer, it would only magnify noise
                self.neighbours.append((rows[other], share, _followed(self.first.spectrum, rows[other].spectrum)))
        self.turns = bool(self._heading(self.first) * self._heading(self.last) < 0)
        self.crossing, self.is_explained = self._crossing_modes()

    def _heading(self, row: Row) -> float:
        """The parameter's part of the unit tangent; zero if it is noise."""
        direction = row.tangent * self.arc.weights
        heading = direction[-1] / np.linalg.norm(direction)
        return heading if abs(heading) > NOISE_FLOOR else 0.0

    def _crossing_modes(self) -> tuple[np.ndarray, bool]:
        """Their numbers in the first row, and whether they account for the change in the count of unstable ones."""
        first, last = self.first.spectrum, self.last.spectrum
        counted = [one.unstable for one in (first, last) if one.complete]
        if len(counted) < 2 and not (any(one.is_deep for one in (first, last)) and min(counted, default=FAR) < FAR):
            return np.zeros(0, int), True  # a note says that these modes are not counted
        known = np.flatnonzero(self.numbers != LOST)
        before, after = first.signs[known], last.signs[self.numbers[known]]
        gained = np.sum(after > 0) - np.sum(before > 0)
        is_explained = gained == last.unstable - first.unstable and first.complete and last.complete
        return known[before * after < 0], bool(is_explained)

    def _growth(self, mode: int) -> Polynomial:
        """Of one mode, along the arc."""
        shares, values = self._samples(mode)
        return _through(shares, values.real)

    def _samples(self, mode: int) -> tuple[np.ndarray, np.ndarray]:
        values = [self.first.spectrum.values[mode], self.last.spectrum.values[self.numbers[mode]]]
        more = [(share, row.spectrum.values[own[mode]]) for row, share, own in self.neighbours if own[mode] != LOST]
        return np.array([0, 1, *(share for share, _ in more)]), np.array([*values, *(value for _, value in more)])

    def _turning_share(self) -> float:
        return float(brentq(lambda share: self.arc.slope(share)[-1], 0, 1)) if self._arc_turns() else 0.5

    def _arc_turns(self) -> bool:
        return bool(self.arc.slope(0)[-1] * self.arc.slope(1)[-1] < 0)

    def division(self) -> tuple[float, float] | None:
        """The share at which something may happen, and by how much a new row should miss it. None if all is known."""
        beside = BESIDE / self.arc.length
        if not self.is_explained:
            return (0.5, 0.0) if self.arc.length > SAME_EVENT else None
        if self.arc.length <= SHORT:
            return None
        if len(self.crossing):
            growth = min(map(self._growth, self.crossing), key=_root)
            beside = max(beside, CLEAR_OF_NOISE * self.first.spectrum.noise / abs(growth(1) - growth(0)))
            return (_root(growth), beside) if beside < BESIDE / SHORT else None
        if self.turns:
            is_long = self.arc.length > 4 * BESIDE_A_TURN
            return (self._turning_share(), BESIDE_A_TURN / self.arc.length) if is_long else None
        return self._dip()

    def row_on_a_turn(self) -> Row | None:
        """One that is so near a pitchfork that it had better go."""
        if not self.turns or len(self.crossing) or not self.is_explained:
            return None
        share = self._turning_share()
        row = self.first if share < 0.5 else self.last
        return row if min(share, 1 - share) * self.arc.length < BESIDE_A_TURN / 4 and not row.generation else None

    def _dip(self) -> tuple[float, float] | None:
        """Where a mode comes at least twice as near the axis as at either row, and so may cross it twice."""
        shares, signs = np.linspace(0.1, 0.9, 9), self.first.spectrum.signs
        for mode in np.flatnonzero(self.numbers != LOST).tolist():
            at, values = self._samples(mode)
            ends = signs[mode] * values.real[:2]
            if ends.min() > CLEAR_OF_NOISE * self.first.spectrum.noise and len(at) > 2:
                inside = signs[mode] * np.vander(shares, len(at)) @ np.linalg.solve(np.vander(at), values.real)
                if inside.min() < ends.min() / 2:
                    return float(shares[np.argmin(inside)]), 0.0
        return None

    def new_row(self, share: float, beside: float) -> Row | None:
        """On the side of the share where the step is longer. Further away, if it falls on a singular point."""
        generation = 1 + max(self.first.generation, self.last.generation)
        if generation > MOST_GUIDED and generation % 2:
            share, beside = 0.5, 0.0
        sense, smallest = 1 if share < 0.5 else -1, BESIDE / self.arc.length
        for offset in (beside, beside + 3 * smallest, beside + 15 * smallest, beside + 60 * smallest):
            if (
                not 0.02 * smallest < share + sense * offset < 1 - 0.02 * smallest
                or (sense * offset + share - 0.5) * sense > 0.4
            ):
                break
            solved = self.arc.solved(share + sense * offset, self.first.pins)
            row = solved and examining.examined(self.system, solved.u, solved.tangent, self.first.pins)
            if row and not row.is_singular and _on_the_axis(row) <= max(map(_on_the_axis, (self.first, self.last))):
                row.generation = generation
                return row
        return None

    def events(self, is_resolved: bool) -> list[Event]:
        """`is_resolved` says whether the step was divided as far as it had to be."""
        first, last = self.first.spectrum, self.last.spectrum
        unstable = min(first.unstable, last.unstable)
        if not self.is_explained:
            return self._by_rank(is_resolved) if first.unstable != last.unstable else []
        found = []
        for share, value, modes in self._groups():
            is_smooth = is_resolved and not self._jumps(modes[0])
            turns = self.turns and value == 0
            u = self._place(share) if is_smooth else self.arc.at(share)
            found.append(Event(self.first, share, u, value, first.vectors[modes], turns, is_smooth, unstable))
        if self.turns and not any(event.turns for event in found):
            share = self._turning_share()
            found.append(Event(self.first, share, self.arc.at(share), 0j, first.vectors[:0], True, True, unstable))
        return sorted(found, key=lambda event: event.share)

    def _by_rank(self, is_resolved: bool) -> list[Event]:
        """Where the modes cannot be followed, as when those of many identical patches cross together."""
        calm, wild = sorted((self.first.spectrum, self.last.spectrum), key=lambda one: one.unstable)
        rank, share = calm.unstable, 0.5
        if rank < len(calm.values):
            before, after = (row.spectrum.values[rank].real for row in (self.first, self.last))
            share = float(np.clip(before / (before - after), 0, 1))
        values = wild.values[rank : wild.unstable]
        frequency = abs(values[0].imag) if abs(values[0].imag) > CLEAR_OF_NOISE * wild.noise else 0.0
        vectors = wild.vectors[rank : wild.unstable][(values.imag > 0) | (frequency == 0)]
        is_smooth = is_resolved and abs(values[0].real) < CLEAR * self.usual_rate
        return [Event(self.first, share, self.arc.at(share), 1j * frequency, vectors, self.turns, is_smooth, rank)]

    def _groups(self) -> list[tuple[float, complex, list[int]]]:
        """The share and the eigenvalue of each set of modes that cross as one. A pair is its upper member."""
        groups: list[tuple[float, complex, list[int]]] = []
        for mode in self.crossing:
            shares, values = self._samples(mode)
            share = _root(self._growth(mode))
            frequency = float(_through(shares, values.imag)(share))
            # A double real eigenvalue splits into a pair by rounding.
            if min(abs(values[0].imag), abs(values[1].imag)) <= CLEAR_OF_NOISE * self.first.spectrum.noise:
                frequency = 0.0
            if frequency < 0:
                continue
            for other_share, other_value, modes in groups:
                is_simultaneous = abs(share - other_share) * self.arc.length < SAME_EVENT
                if is_simultaneous and abs(frequency - other_value.imag) <= SAME_EVENT * frequency:
                    modes.append(mode)
                    break
            else:
                groups.append((share, 1j * frequency, [mode]))
        return groups

    def _jumps(self, mode: int) -> bool:
        """Whether its eigenvalue changes far more over this step than its neighbours foretell."""
        shares, values = self._samples(mode)
        if len(shares) == 2 or not self.system.system.dynamics.equations.has_kinks:
            return False
        nearest = (shares[2:] > 1).astype(int)
        slopes = np.abs((values[2:] - values[nearest]) / (shares[2:] - nearest))
        return bool(abs(values[1] - values[0]) > KINK_EXCESS * slopes.max())

    def _place(self, share: float) -> np.ndarray:
        """By the rows alone: tangents beside a branch point are less accurate."""
        shares = np.array([0, 1, *(share for _, share, _ in self.neighbours)])
        places = np.array([self.first.u, self.last.u, *(row.u for row, _, _ in self.neighbours)])
        lagrange = np.linalg.solve(np.vander(shares).T, np.vander([share], len(shares))[0])
        return places[0] + lagrange @ (places - places[0])


def _through(shares: np.ndarray, values: np.ndarray) -> Polynomial:
    return Polynomial(np.linalg.solve(np.vander(shares, increasing=True), values))


def _root(growth: Polynomial) -> float:
    return float(brentq(growth, 0, 1)) if growth(0) * growth(1) < 0 else 0.5


def locate(system: LargeSystem, walked: list[Row]) -> tuple[list[Row], list[Event]]:
    """The rows with those that were added, and the events in their order."""
    rows = [row for index, row in enumerate(walked) if not _fell_on_an_event(walked, index)]
    index, unresolved, eventful = 0, set(), set()
    while index < len(rows) - 1:
        step = _Step(system, rows, index)
        doubtful = step.row_on_a_turn()
        if doubtful is not None and doubtful not in (rows[0], rows[-1]) and index - 1 not in eventful:
            rows.remove(doubtful)
            index = max(0, index - 1)
            continue
        division = step.division()
        row = step.new_row(*division) if division and not supervision.stopped() else None
        if row is not None:
            rows.insert(index + 1, row)
            continue
        if division and step.arc.length > 100 * SHORT:
            unresolved.add(index)
        if len(step.crossing) or step.turns or not step.is_explained:
            eventful.add(index)
        index += 1
    return rows, [event for k in sorted(eventful) for event in _Step(system, rows, k).events(k not in unresolved)]


def _fell_on_an_event(rows: list[Row], index: int) -> bool:
    """Such a row has no sign on either side of which the event could lie."""
    if not 0 < index < len(rows) - 1:
        return False
    return _on_the_axis(rows[index]) > max(_on_the_axis(rows[index - 1]), _on_the_axis(rows[index + 1]))
