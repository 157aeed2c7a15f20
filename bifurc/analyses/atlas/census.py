"""The regions that all curves cut, the places at which each is probed, and what attracts there.

The geometry is done in the unit square.
"""

import collections
from typing import NamedTuple

import numpy as np
import shapely

from bifurc.analyses.atlas import regions
from bifurc.analyses.atlas.runs import Probe
from bifurc.analyses.atlas.slices import Slice
from bifurc.numerics.tolerances import CLEAR, SAME_EVENT
from bifurc.orbits.curves.sites import Sheet
from bifurc.systems.system import System

THINNEST = SAME_EVENT  # curves of cycles have few rows, and their outlines can be off by a third of this
SPACING = 0.2  # of the probes along a slice


class StableCycle(NamedTuple):
    present: np.ndarray  # all states, with zero for those that are absent
    multiple: int = 0  # of a map's step or of a forcing's period, if there is one and it is known


class Tally(NamedTuple):
    """What attracts at one probe, and for a forced model what is constant. Rows hold all states."""

    cycles: list[StableCycle]
    constants: int
    stable_constants: np.ndarray

    @property
    def numbers(self) -> tuple[int, int]:
        return len(self.cycles), len(self.stable_constants)


def tally(probe: Probe, system: System) -> Tally:
    dynamics = system.dynamics
    unit = dynamics.beat(system.setting.params_at(probe.place[None], np))[0]
    passing = probe.slice.passing(probe.along) if probe.slice else []
    cycles = [StableCycle(one.present, round(one.period / unit)) for one in passing if one.stable and not one.constant]
    for group in probe.unfollowed():
        cycles.append(StableCycle(np.abs(group.extremes(dynamics)).max(axis=0), round(group.seen.period[0] / unit)))
    constants = [one.present for one in passing if one.stable and one.constant]
    if not dynamics.has_equilibria and probe.slice is None:
        constants = [group.extremes(dynamics)[1] for group in probe.rests]
    count = max(sum(one.constant for one in passing), len(constants))
    return Tally(cycles, count, np.reshape(constants, (-1, dynamics.full_size)))


def probes_on(along: Slice, first: float, last: float) -> list[Probe]:
    """Evenly between two shares of the slice's window."""
    count = int((last - first) / SPACING) + 1
    shares = first + (np.arange(count) + 0.5) / count * (last - first)
    return [
        Probe(along.place(along.low + s * (along.high - along.low)), along.pair(s, along.height), along) for s in shares
    ]


class Cell:
    """One region."""

    def __init__(self, shape: shapely.Polygon, sheet: Sheet) -> None:
        self.shape, self.sheet = shape, sheet
        self.centre = regions.inner_points(shape)[0]
        self.probes: list[Probe] = []  # the clearest first
        self.inferred: Tally | None = None  # from its neighbours, if no slice crosses it
        # A slice just inside an edge of the window is clear of the curves all the same.
        self._curves = shape.boundary.difference(shapely.box(0, 0, 1, 1).exterior)
        self._clearances: dict[Probe, float] = {}
        self._margin = min(regions.thickness_of(shape) / 3, CLEAR)

    def _clearance(self, share: np.ndarray) -> float:
        """From the curves; negative outside."""
        if not shapely.contains_xy(self.shape, *share):
            return -1.0
        return 1.0 if self._curves.is_empty else float(self._curves.distance(shapely.Point(share)))

    def keep(self, probes: list[Probe]) -> None:
        """Those that lie well inside."""
        self._clearances |= {probe: self._clearance(probe.share) for probe in probes}
        clear = [probe for probe in probes if self._clearances[probe] > self._margin]
        self.probes = sorted([*self.probes, *clear], key=lambda probe: -self._clearances[probe])

    def _pieces(self, axis: int, height: float) -> list[np.ndarray]:
        """The ends of each stretch inside it, of the line along one axis at this share of the other."""
        line = shapely.LineString([(0, height), (1, height)] if axis == 0 else [(height, 0), (height, 1)])
        parts = shapely.get_parts(self.shape.intersection(line))
        return [np.reshape(part.bounds, (2, 2))[:, axis] for part in parts if part.length > 0]

    def probe_along(self, along: Slice) -> None:
        pieces = self._pieces(along.axis, along.height)
        self.keep([probe for first, last in pieces for probe in probes_on(along, first, last)])

    def axis_across(self) -> int:
        """That along which it is thinner at its centre."""
        widths = []
        for axis in (0, 1):
            pieces = self._pieces(axis, self.centre[1 - axis])
            widths.append(
                min((last - first for first, last in pieces if first <= self.centre[axis] <= last), default=1)
            )
        return int(np.argmin(widths))

    def wanting_runs(self) -> list[Probe]:
        """Probes far apart, until it has had its number of them. A larger region gets more."""
        done = [probe for probe in self.probes if probe.has_run]
        waiting = [probe for probe in self.probes if not probe.has_run]
        if len(self.probes) > 1:  # beside a curve every run is slow
            least = min(self._clearances[self.probes[0]] / 8, 10 * CLEAR)
            waiting = [probe for probe in waiting if self._clearances[probe] > least]
        chosen: list[Probe] = []
        while waiting and len(done) + len(chosen) < 2 + self.shape.area / SPACING**2:
            others = np.reshape([probe.share for probe in done + chosen], (-1, 2))
            gaps = [np.linalg.norm(others - probe.share, axis=1).min(initial=np.inf) for probe in waiting]
            chosen.append(waiting.pop(int(np.argmax(gaps))))
        return chosen

    @property
    def is_crossed(self) -> bool:
        return any(probe.slice for probe in self.probes)

    @property
    def is_settled(self) -> bool:
        """Whether any run has reached an attractor in it, or has escaped."""
        return any(probe.has_run and probe.is_settled for probe in self.probes)

    @property
    def irregular(self) -> list[str]:
        return sorted({kind for probe in self.probes for kind in probe.irregular})

    def tallies(self) -> list[Tally]:
        return [tally(probe, self.sheet.system) for probe in self.probes]

    def usual(self) -> Tally:
        """That of most probes. Among equals, the clearest decides."""
        tallies = self.tallies()
        if self.inferred is not None:  # runs can miss a cycle, but they make none up
            return max(self.inferred, *tallies, key=lambda one: len(one.cycles))
        commonest = collections.Counter(one.numbers for one in tallies).most_common(1)[0][0]
        return next(one for one in tallies if one.numbers == commonest)

    @property
    def is_unresolved(self) -> bool:
        """Whether nothing at all is known of where its runs end."""
        rests = [probe.slice.steady.at(probe.along, stable=True) for probe in self.probes if probe.slice]
        return not (self.is_settled or any(map(len, rests)) or any(self.usual().numbers))

    def disputes(self) -> list[tuple[Probe, Probe]]:
        """Pairs of probes with different counts, the nearest first. The first of a pair has more."""
        counts = [(probe, one.numbers) for probe, one in zip(self.probes, self.tallies()) if probe.slice]
        pairs = [(a, b) for a, more in counts for b, fewer in counts if more > fewer]
        return sorted(pairs, key=lambda pair: float(np.linalg.norm(pair[0].share - pair[1].share)))
