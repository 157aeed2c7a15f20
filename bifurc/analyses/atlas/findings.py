"""All that an atlas shows: its curves, its special points, its regions and its notes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from bifurc.analyses.atlas import regions, rows
from bifurc.analyses.atlas.regions import Region
from bifurc.analyses.atlas.rows import Rows
from bifurc.continuation.curve import Details, Note
from bifurc.numerics.tolerances import SOLVED
from bifurc.runtime import supervision
from bifurc.steady_states.curves.plane import Plane
from bifurc.systems.system import System

if TYPE_CHECKING:
    from bifurc.analyses.atlas.search import AtlasSearch


class Point(NamedTuple):
    kind: str
    position: np.ndarray
    details: Details


class Outcome(NamedTuple):
    """What one region holds. Rows have all states, with exact zeros."""

    shape: shapely.Polygon  # in the unit square
    inner: np.ndarray  # a place in it
    equilibria: int
    stable: int
    rests: np.ndarray  # a row for each stable equilibrium that runs can reach
    cycles: list[tuple[np.ndarray, int]] | None = None  # for each stable one a row, and its steps or forcings
    irregular: tuple[str, ...] = ()
    in_places: bool = False  # whether the irregular motion is known to be absent from part of it
    unresolved: bool = False  # whether no attractor is known, and no run has escaped either


class Findings:
    """The curves and the points are put together only when asked for."""

    def __init__(self, system: System, cycles: bool) -> None:
        self.plane = Plane(system)
        self.search: AtlasSearch | None = None
        steady: list[Region] = []
        if system.dynamics.has_equilibria:
            self.plane.explore()
            steady = regions.survey(self.plane)
            self.plane.finish()
        self.notes: list[Note] = list(self.plane.notes)
        self.regions = [Outcome(one.shape, one.probes[0], *one.counts[0], one.stable) for one in steady]
        self.has_cycles = not system.dynamics.has_equilibria or (cycles and not supervision.stopped())
        if self.has_cycles and system.dynamics.can_oscillate:
            self._add_cycles()
        elif self.has_cycles:
            self.regions = [region._replace(cycles=[]) for region in self.regions]

    def _add_cycles(self) -> None:
        # These bring in half of the package, for which an atlas of equilibria should not wait.
        from bifurc.analyses.atlas.remarks import Remarks
        from bifurc.analyses.atlas.search import AtlasSearch

        self.search = search = AtlasSearch(self.plane)
        search.run()
        self.notes += Remarks(search).notes()
        steady, self.regions = self.regions, []
        rounding = SOLVED * search.system.setting.box.width[:-2]
        for cell in search.cells:
            usual, inner = cell.usual(), search.low + cell.centre * (search.high - search.low)
            if steady:
                around = steady[np.argmin(shapely.distance([one.shape for one in steady], shapely.Point(cell.centre)))]
            else:
                rests = np.where(np.abs(usual.stable_constants) < rounding, 0.0, usual.stable_constants)
                around = Outcome(cell.shape, inner, usual.constants, len(rests), rests)
            region = around._replace(
                shape=cell.shape,
                inner=inner,
                cycles=list(usual.cycles),
                irregular=tuple(cell.irregular),
                in_places=any(probe.is_regular for probe in cell.probes),
                unresolved=cell.is_unresolved and not around.stable,
            )
            self.regions.append(region)

    def curves(self) -> list[Rows]:
        plane, found = self.plane, []
        snics = self.search.network.snics if self.search else []
        for kind, solver, curve in plane.curves():
            pieces = next((one.pieces() for one in snics if one.curve is curve), None)
            for name, piece in pieces or [(plane.name_of(kind, solver, curve), curve)]:
                found.append(rows.of_equilibria(name, solver, piece))
        tracks = self.search.network.joined.tracks if self.search else []
        return found + [rows.of_track(plane.system, track) for track in tracks]

    def points(self) -> list[Point]:
        steady = self.search.network.points if self.search else self.plane.points
        found = [Point(one.kind, self.plane.solver.position(one.u), one.columns) for one in steady if one.kind]
        marks = [mark for track in self.search.network.tracks for mark in track.marks] if self.search else []
        return found + [
            Point("cycle_cusp", mark.position, Details(period=mark.period)) for mark in marks if mark.is_cusp
        ]
