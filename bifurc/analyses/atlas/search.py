"""The whole search behind an atlas with cycles.

Curves start at special points and on slices. More slices then go through every region, every stretch of a curve and
beside every loose end that has none. Runs check each region, and where two of its counts differ, slices join them.
All this is repeated until it adds nothing.
"""

import dataclasses
import itertools

import numpy as np
import shapely

from bifurc._rows import groups
from bifurc.analyses.atlas import bands, census, inference, regions, runs
from bifurc.analyses.atlas.census import Cell
from bifurc.analyses.atlas.network import NARROW, TrackNetwork
from bifurc.analyses.atlas.runs import Probe, Prober
from bifurc.analyses.atlas.slices import Slice, slice_of
from bifurc.limit_sets.verdicts import VISIBLE
from bifurc.numerics.arrays import GOLDEN
from bifurc.numerics.tolerances import CLEAR, NEARBY, SAME_POINT
from bifurc.orbits.curves.tracks import Track
from bifurc.runtime import budget, progress, supervision
from bifurc.steady_states.curves.plane import Plane
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.setting import Box
from bifurc.systems.system import System

# Shares of the window at which the first slices lie, along each axis. A map's are cheap, and get more.
FIRST_SHARES = (GOLDEN, SAME_POINT, 1 - SAME_POINT, GOLDEN / 2)
MORE_FOR_A_MAP = (GOLDEN / 4, GOLDEN * 0.75, (1 + GOLDEN) / 2)
MOST_ROUNDS, MOST_SLICES = 10, 60
BESIDE = 1.3 * NEARBY  # in the unit square: from a loose end to the slices that look for what it ends on
AROUND = census.SPACING / 4  # a probe with chaos or a torus, once the regions are known
SHORTEST_STRETCH = NEARBY  # of a curve, that gets a slice of its own


class AtlasSearch:
    def __init__(self, plane: Plane) -> None:
        """The plane's curves of equilibria are traced already."""
        self.plane, self.system = plane, plane.system
        self.low, self.high = self.system.setting.box.low[-2:], self.system.setting.box.high[-2:]
        self.slices: list[Slice] = []
        self.cells: list[Cell] = []
        self.is_complete = False  # whether the last round added nothing
        self.has_searched_bands = False  # whether the runs that look for narrow bands could be afforded
        self._with_runs: list[Probe] = []
        self._tried: set[tuple[object, ...]] = set()  # steps that are taken only once

        shares = FIRST_SHARES + MORE_FOR_A_MAP * (self.system.dynamics.orbit_problem == OrbitProblem.ITERATES)
        for share, axis in itertools.product(shares, (0, 1)):
            self._add_slice(axis, share, always=True)
        self._inner = [one for one in self.slices if abs(one.height - 0.5) < 0.5 - NEARBY]
        self.network = TrackNetwork(plane, self._with_scales())
        self.sheet, self._prober = self.network.sheet, Prober(self.system)

    def _with_scales(self) -> System:
        """A forced model has no equilibria to give the states' scales, so its first slice does."""
        box = self.plane.setting.box
        if not self.system.dynamics.has_equilibria:
            fitted = self.slices[0].steady.solver.setting.box
            box = Box._make(np.append(new[:-1], old[-2:]) for new, old in zip(fitted, box))
        return dataclasses.replace(self.system, setting=self.system.setting._replace(box=box))

    def _is_first(self, *step: object) -> bool:
        count = len(self._tried)
        self._tried.add(step)
        return len(self._tried) > count

    @property
    def can_slice(self) -> bool:
        has_room = len(self.slices) < budget.raised(MOST_SLICES)
        return has_room and sum(one.work for one in self.slices) < budget.SLICES.work and not supervision.stopped()

    def _add_slice(self, axis: int, height: float, always: bool = False) -> Slice | None:
        """Along one axis, at this share of the other. None if it is there already, or cannot be afforded."""
        if not ((always or self.can_slice) and 0 < height < 1 and self._is_first("slice", axis, height)):
            return None
        progress.report(f"slice {len(self.slices) + 1}")
        self.slices.append(slice_of(self.system, axis, height))
        return self.slices[-1]

    def run(self) -> None:
        if self.system.dynamics.can_be_irregular:
            self._look_for_irregular_motion()
        self.network.begin(self.slices)
        self._trace()
        # Amid irregular motion, narrow bands of cycles are countless.
        self.has_searched_bands = bands.search(self._inner, self._prober.space, self.network.is_amid_irregular_motion)
        self._rounds()
        inference.infer(self.cells, self.network.lines, self.network.joined.tracks)

    def _look_for_irregular_motion(self) -> None:
        """Before any curve is traced, since amid it most are not worth their cost."""
        self._with_runs = self._prober.run([probe for one in self._inner for probe in census.probes_on(one, 0.0, 1.0)])
        self._mark_irregular_motion(census.SPACING)

    def _mark_irregular_motion(self, reach: float) -> None:
        """In its regions, and so far around its probes, since the small regions between those may have had no run."""
        discs = [shapely.Point(probe.share).buffer(reach) for probe in self._with_runs if probe.irregular]
        self.network.irregular = discs + [cell.shape for cell in self.cells if cell.irregular]

    def _rounds(self) -> None:
        for _ in range(budget.raised(MOST_ROUNDS)):
            self._look_beside_the_curves()
            self._trace()
            self._cut()
            if self._trace():
                continue
            self._check()
            count = len(self.slices)
            for cell in self.cells:
                self._reconcile(cell)
            if not self._trace() and len(self.slices) == count:
                self.is_complete = True
                return
        self._cut()
        self._check()

    def _trace(self) -> bool:
        """Let slices and curves tell each other what they have, until neither learns more. True if a curve changes."""
        before = list(self.network.tracks)
        while True:
            self._share_at_crossings()
            self.network.from_slices(self.slices)
            for along, track in itertools.product(self.slices, self.network.tracks):
                if self._is_first("told", along, track):
                    self._tell(along, track)
            if not self.network.from_slices(self.slices):
                return self.network.tracks != before

    def _tell(self, along: Slice, track: Track) -> None:
        """Where a curve of attractors crosses a slice that lacks its point, runs from its orbit find the family."""
        axis, height, width = along.axis, along.height, along.high - along.low
        points = np.array([point.value for point in along.bifurcations() if point.kind == track.kind])
        line = track.outline
        for k in np.flatnonzero(np.diff(line[:, 1 - axis] > height)):
            first, last = line[k : k + 2]
            share = first + (last - first) * (height - first[1 - axis]) / (last - first)[1 - axis]
            value = along.low + share[axis] * width
            mark = track.mark_near(share)
            if mark.instability == 0 and not (np.abs(points - value) < CLEAR * width).any():
                for side in (-VISIBLE, VISIBLE):
                    beside = float(np.clip(value + side * width, along.low, along.high))
                    along.settle(mark.position[self.system.dynamics.free], beside)

    def _share_at_crossings(self) -> None:
        """Where two slices cross, each must have the other's attractors."""
        for one, other in itertools.permutations(self.slices, 2):
            if one.axis == other.axis:
                continue
            own = [passing for passing in one.passing(other.value) if passing.stable]
            if own and len(own) > sum(passing.stable for passing in other.passing(one.value)):
                is_amid_chaos = self.network.is_amid_irregular_motion(one.place(other.value))
                for passing in own:
                    u, _, stable = one.families()[passing.family]
                    if is_amid_chaos and one.span(u, stable) < NARROW:
                        continue
                    if self._is_first("shared", one, other, passing.family, passing.row):
                        other.settle(one.state_on(passing, other.value), one.value)

    def _look_beside_the_curves(self) -> None:
        """Other curves leave a curve where its stability or its criticality changes, and where it ends."""
        for track in self.network.tracks:
            stretches = groups(np.array([mark.form for mark in track.marks]))
            for k, rows in enumerate(stretches):
                if any(track.marks[near.start].instability <= 0 for near in stretches[max(k - 1, 0) : k + 2]):
                    self._cross(track.shares[rows])
        ends = [
            track.shares[-side] for track, side in self.network.joined.loose if self.network.matters(track.marks[-side])
        ]
        ends += [self.sheet.shares(one.place) for one in self.network.untraced if np.isnan(one.period)]
        ends += [
            one.share
            for one in self.network.landmarks
            if one.kind in ("saddle_node_loop", "") and not self.network.passes("homoclinic", one.share, np.nan)
        ]
        for share, axis, side in itertools.product(ends, (0, 1), (-BESIDE, BESIDE)):
            height = share[1 - axis] + side
            if not any(one.axis == axis and abs(one.height - height) < BESIDE / 2 for one in self.slices):
                self._add_slice(axis, float(height))

    def _cross(self, shares: np.ndarray) -> None:
        """Put a slice across these rows of a curve, unless they have one."""
        low, high = shares.min(axis=0), shares.max(axis=0)
        is_crossed = any(low[1 - one.axis] < one.height < high[1 - one.axis] for one in self.slices)
        if not is_crossed and (high - low).max() > SHORTEST_STRETCH:
            longer = int(np.argmax(high - low))
            self._add_slice(1 - longer, float(low[longer] + GOLDEN * (high - low)[longer]))

    def _cut(self) -> None:
        """The regions, with probes on the slices that cross them. Those with none get one, the largest first."""
        progress.report("regions")
        lines = [*self.network.lines, *(track.outline for track in self.network.joined.tracks)]
        self.cells = [Cell(shape, self.sheet) for shape in regions.cut(lines, census.THINNEST)]
        for cell in self.cells:
            shapely.prepare(cell.shape)
            cell.keep(self._with_runs)
            for along in self.slices:
                cell.probe_along(along)
            if not cell.is_crossed:
                axis = cell.axis_across()
                if added := self._add_slice(axis, float(cell.centre[1 - axis])):
                    cell.probe_along(added)
            if not cell.probes:
                cell.probes = [Probe(self.low + cell.centre * (self.high - self.low), cell.centre, None)]

    def _check(self) -> None:
        """Run from the probes that are due, and follow the cycles that are new."""
        # Each region gets its first run before any gets its second.
        queues = [[None] * cell.is_settled + cell.wanting_runs() for cell in self.cells]
        self._with_runs += self._prober.run(
            [probe for turn in itertools.zip_longest(*queues) for probe in turn if probe]
        )
        self._mark_irregular_motion(AROUND)
        for cell in self.cells:
            for probe in cell.probes:
                runs.follow_up(probe, cell.probes)

    def _reconcile(self, cell: Cell) -> None:
        """Where two probes differ, a slice lacks a family or a curve is missing. Slices that join them show which."""
        if cell.irregular or not self._is_first("reconciled", cell.shape.area):
            return
        for more, fewer in cell.disputes()[:1]:
            if self.network.is_amid_irregular_motion((more.place + fewer.place) / 2):
                return
            if more.slice and fewer.slice and more.slice is not fewer.slice:
                self._add_slice(1 - more.slice.axis, float(more.share[more.slice.axis]))
                if more.slice.axis != fewer.slice.axis:
                    self._add_slice(more.slice.axis, float(fewer.share[fewer.slice.axis]))
