"""Put into words what the search for curves of cycles left unresolved."""

from collections.abc import Iterator

import numpy as np

from bifurc.analyses.atlas.census import Cell
from bifurc.analyses.atlas.runs import Probe
from bifurc.analyses.atlas.search import AtlasSearch
from bifurc.analyses.atlas.slices import DOUBLINGS
from bifurc.continuation.curve import BUDGET, DOMAIN, FAILED, HOMOCLINIC, MET, Note
from bifurc.limit_sets.verdicts import VISIBLE
from bifurc.runtime import budget
from bifurc.systems import forcing

_LOOSE_ENDS = {
    FAILED: ("stalled", "could not be continued"),
    BUDGET: ("budget", "used up its budget"),
    DOMAIN: ("loose end", "ends where its orbit leaves the domain"),
    HOMOCLINIC: ("loose end", "ends on a homoclinic curve that was not traced"),
    MET: ("loose end", "ends at a singular point that lies on no other traced curve"),
}
_UNTRACED = {
    "stalled": "No {kind} curve could be started from {places}.",
    "budget": "The budget for curves was used up, so no {kind} curve runs through {places}.",
    "depth": f"The cascade goes on: curves past doubling {DOUBLINGS} are not traced.",
    "narrow": "Amid chaos or on a torus, narrow windows of cycles get no curves.",
    "unclassified": "No curve can be traced through {places}, where cycles change as {kind}.",
}


class Remarks:
    def __init__(self, search: AtlasSearch) -> None:
        self.search, self.network, self.sheet = search, search.network, search.sheet

    def notes(self) -> list[Note]:
        notes = [*self._on_ends(), *self._on_untraced(), *self._on_irregular_regions(), *self._on_the_unchecked()]
        notes += [note for cell in self.search.cells for note in self._on(cell)]
        if not any(note.reason == "depth" for note in notes):
            notes += self._on_long_orbits()[:1]
        if not self.search.is_complete:
            notes.append(Note("budget", "The last search still found new curves, so more may exist."))
        if not self.search.has_searched_bands:
            message = "The model is costly, so few runs were made, and a narrow band of cycles may be missed."
            notes.append(Note("thin search", message, quiet=True))
        doubts = [message for along in self.search.slices[:2] for message in forcing.doubts(along.system)]
        notes += [Note("abrupt forcing", message) for message in dict.fromkeys(doubts)]
        return [
            note._replace(message=f"{note.message} {budget.MORE}") if note.reason == "budget" else note
            for note in notes
        ]

    def _where(self, place: np.ndarray) -> np.ndarray:
        return np.append(np.full(self.sheet.dynamics.full_size, np.nan), place)

    def _on_ends(self) -> Iterator[Note]:
        for track, side in self.network.joined.loose:
            mark, (reason, how) = track.marks[-side], _LOOSE_ENDS[track.ends[side]]
            subject = f"A {track.kind} curve" + (" of unstable cycles" if mark.instability > 0 else "")
            yield Note(reason, f"{subject} {how}.", mark.position, quiet=not self.network.matters(mark))

    def _on_untraced(self) -> Iterator[Note]:
        """One for all points of a sort."""
        sorts: dict[tuple[str, str, bool], list[np.ndarray]] = {}
        for one in self.network.untraced:
            quiet = (
                not one.attracting
                or one.reason in ("depth", "narrow")
                or self.network.is_amid_irregular_motion(one.place)
            )
            kind = one.kind if "{kind}" in _UNTRACED[one.reason] else ""
            sorts.setdefault((one.reason, kind, quiet), []).append(one.place)
        for (reason, kind, quiet), places in sorts.items():
            words = "this point" if len(places) == 1 else f"this and {len(places) - 1} more point(s)"
            yield Note(reason, _UNTRACED[reason].format(kind=kind, places=words), self._where(places[0]), quiet)

    def _on_long_orbits(self) -> list[Note]:
        """A cascade that begins with a long orbit outgrows the slices before its last curve is reached."""
        message = "The cascade goes on: its longest orbits are not followed, and may be missing from the counts."
        return [
            Note("depth", message, self._where(along.place(note.where[-1])), quiet=True)
            for along in self.search.slices
            for note in along.notes
            if note.reason == "depth" and note.where is not None and not note.quiet
        ]

    def _on_irregular_regions(self) -> Iterator[Note]:
        disputes = [pairs[0] for cell in self.search.cells if (pairs := cell.disputes())]
        if places := [place for place in map(_between, disputes) if self.network.is_amid_irregular_motion(place)]:
            message = "Amid chaos or on a torus, stable cycles come and go inside a region. It has its usual count."
            yield Note("narrow", message, self._where(places[0]), quiet=True)

    def _on(self, cell: Cell) -> Iterator[Note]:
        if cell.irregular:
            return
        for place in map(_between, cell.disputes()[:1]):
            counts = sorted({one.numbers[0] for one in cell.tallies()})
            message = f"A curve is missing: one region has the counts {counts} of stable cycles."
            if len(counts) == 1:
                message = "A curve is missing: the number of stable constant solutions changes inside one region."
            if not self.network.is_amid_irregular_motion(place):
                yield Note("missing curve", message, self._where(place))
        for probe in [probe for probe in cell.probes if probe.slice and probe.unfollowed()][:1]:
            message = "Runs reach a cycle that could not be followed. It is counted, but its curves may be missing."
            yield Note(
                "unfollowed", message, self._where(probe.place), self.network.is_amid_irregular_motion(probe.place)
            )

    def _on_the_unchecked(self) -> Iterator[Note]:
        """One note for all regions of a sort, placed in the largest."""
        cells = self.search.cells
        inferred = [cell for cell in cells if cell.inferred is not None]
        by_runs = [cell for cell in cells if not cell.is_crossed and cell.inferred is None]
        no_runs = [cell for cell in cells if not any(probe.has_run for probe in cell.probes)]
        barren = [cell for cell in cells if cell.is_unresolved]
        sorts = [
            (
                "budget",
                inferred,
                True,
                "The budget for slices was used up, so {} have their counts from their neighbours.",
            ),
            ("budget", no_runs, False, "The budget for runs was used up, so {} are not checked by integration."),
            (
                "budget",
                by_runs,
                False,
                "The budget for slices was used up, so {} may have more stable cycles than listed.",
            ),
            ("unexplained", barren, False, "In {} no attractor is known, and no run has settled. Simulate to see."),
        ]
        for reason, members, quiet, message in sorts:
            if members:
                are_invisible = sum(cell.shape.area for cell in members) < VISIBLE
                place = self._where(members[0].probes[0].place)
                yield Note(reason, message.format(f"{len(members)} region(s)"), place, quiet or are_invisible)


def _between(probes: tuple[Probe, Probe]) -> np.ndarray:
    return (probes[0].place + probes[1].place) / 2
