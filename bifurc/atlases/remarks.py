"""Put into words what the search for curves of cycles left unresolved."""

from collections.abc import Iterator

import numpy as np
import shapely

from bifurc.atlases.census import Cell
from bifurc.atlases.search import AtlasSearch
from bifurc.atlases.slices import DOUBLINGS
from bifurc.tracing import forcing
from bifurc.tracing.curve import BUDGET, DOMAIN, FAILED, HOMOCLINIC, MET, Note

AMID = 0.01  # in the unit square: trouble so near to a region with chaos or a torus belongs to it
_LOOSE_ENDS = {
    FAILED: ("stalled", "could not be continued"),
    BUDGET: ("budget", "used up its budget"),
    DOMAIN: ("loose end", "ends where its orbit leaves the domain"),
    HOMOCLINIC: ("loose end", "ends on a homoclinic curve that was not traced"),
    MET: ("loose end", "ends at a singular point that lies on no other traced curve"),
}
_UNTRACED = {
    "stalled": "No {kind} curve could be started from {places}.",
    "budget": "The budget for curves was used up, so no {kind} curve runs through {places}. Narrow the window.",
    "depth": f"The cascade goes on: {{kind}} curves past doubling {DOUBLINGS} are not traced.",
    "unclassified": "Cycles change at {places} of the kind {kind}, through which no curve can be traced.",
}


class Remarks:
    def __init__(self, search: AtlasSearch) -> None:
        self.search, self.network, self.sheet = search, search.network, search.sheet
        self._irregular = [cell.shape for cell in search.cells if cell.irregular]

    def notes(self) -> list[Note]:
        """Warnings first."""
        notes = [*self._on_ends(), *self._on_untraced(), *(note for cell in self.search.cells for note in self._on(cell))]
        if uncrossed := [cell for cell in self.search.cells if not any(probe.slice for probe in cell.probes)]:
            message = f"The budget for slices was used up, so runs alone have counted {len(uncrossed)} small region(s)."
            notes.append(Note("budget", message, self._where(uncrossed[0].probes[0].place), quiet=True))
        if not self.search.is_complete:
            notes.append(Note("budget", "The last search still found new curves, so more may exist. Narrow the window."))
        doubts = [message for along in self.search.slices[:2] for message in forcing.doubts(along.system)]
        notes += [Note("abrupt forcing", message) for message in dict.fromkeys(doubts)]
        return sorted(notes, key=lambda note: note.quiet)

    def _where(self, place: np.ndarray) -> np.ndarray:
        return np.append(np.full(self.sheet.field.full_size, np.nan), place)

    def _is_amid_irregular_motion(self, place: np.ndarray) -> bool:
        """There curves are countless, and the region says so."""
        return bool((shapely.distance(self._irregular, shapely.Point(self.sheet.shares(place))) < AMID).any())

    def _on_ends(self) -> Iterator[Note]:
        for track, side in self.network.joined.loose:
            mark, (reason, how) = track.marks[-side], _LOOSE_ENDS[track.ends[side]]
            subject = f"A {track.kind} curve" + (" of unstable cycles" if mark.instability > 0 else "")
            quiet = mark.instability > 0 or self._is_amid_irregular_motion(mark.position[-2:])
            yield Note(reason, f"{subject} {how}.", mark.position, quiet)

    def _on_untraced(self) -> Iterator[Note]:
        """One for all points of a sort."""
        sorts: dict[tuple[str, str, bool], list[np.ndarray]] = {}
        for one in self.network.untraced:
            quiet = not one.attracting or one.reason == "depth" or self._is_amid_irregular_motion(one.place)
            sorts.setdefault((one.reason, one.kind, quiet), []).append(one.place)
        for (reason, kind, quiet), places in sorts.items():
            words = "this point" if len(places) == 1 else f"{len(places)} points, such as this"
            yield Note(reason, _UNTRACED[reason].format(kind=kind, places=words), self._where(places[0]), quiet)

    def _on(self, cell: Cell) -> Iterator[Note]:
        counts = sorted({one.numbers[0] for one in cell.tallies()})
        if disputes := cell.disputes():
            place = (disputes[0][0].place + disputes[0][1].place) / 2
            if cell.irregular:
                message = f"With its {' and '.join(cell.irregular)}, one region has {counts} stable cycles in different places."
            elif len(counts) > 1:
                message = f"A curve is missing: one region has the counts {counts} of stable cycles."
            else:
                message = "A curve is missing: the number of stable constant solutions changes inside one region."
            yield Note("missing curve", message, self._where(place), quiet=bool(cell.irregular) or self._is_amid_irregular_motion(place))
        if cell.irregular:
            return
        for probe in [probe for probe in cell.probes if probe.slice and probe.unfollowed][:1]:
            message = "Runs reach a cycle that could not be followed. It is counted, but its curves may be missing."
            yield Note("unfollowed", message, self._where(probe.place))
        runs = [probe for probe in cell.probes if probe.has_run]
        if runs and not any(probe.is_settled for probe in runs) and not cell.has_known_attractor():
            message = "No run settles in this region, and no attractor is known there. Simulate to see."
            yield Note("unexplained", message, self._where(runs[0].place))
