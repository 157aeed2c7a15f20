"""The curves of periodic orbits in a plane, each traced once: from special points, and from the points on slices."""

import dataclasses
from typing import NamedTuple

import numpy as np
import shapely

from bifurc.analyses.atlas import regions
from bifurc.analyses.atlas.slices import DOUBLINGS, Bifurcation, Lineage, Slice
from bifurc.continuation.curve import SpecialPoint
from bifurc.numerics.tolerances import NEARBY
from bifurc.orbits.curves import ends, map_tracks
from bifurc.orbits.curves.corrector import Corrected
from bifurc.orbits.curves.ends import Joined, Landmark
from bifurc.orbits.curves.sites import Sheet, Site
from bifurc.orbits.curves.snics import Snics
from bifurc.orbits.curves.starts import BORN_AT, Junction
from bifurc.orbits.curves.systems import BRANCH_POINT, DOUBLING, EDGE, FOLD, HOMOCLINIC, TORUS
from bifurc.orbits.curves.tracer import CurveTracer
from bifurc.orbits.curves.tracks import Mark, Track
from bifurc.orbits.curves.walks import Known
from bifurc.orbits.shooting import tracks as shot_tracks
from bifurc.runtime import budget, supervision
from bifurc.steady_states.curves.plane import Plane
from bifurc.steady_states.curves.seeds import FOLDS
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.system import System

TRACEABLE = (HOMOCLINIC, BRANCH_POINT, DOUBLING, FOLD, TORUS, EDGE)
MOST_TRACKS = 60
# In the unit square.
AMID = 0.01  # from a region with chaos or a torus, within which trouble belongs to that motion
NARROW = 0.03  # the span of a periodic window or a locking tongue, below which it gets no curves
# Shares of the budget.
WALK_SHARE, UNSTABLE_WALK_SHARE = 1 / 6, 1 / 20  # for one walk, from a stable cycle and from an unstable one
MINOR_SHARE, UNSTABLE_SHARE = 2 / 3, 1 / 4  # after which no curve is begun of narrow families, and of unstable ones


def _work_for_a_walk(attracting: bool) -> float:
    return budget.TRACKS.work * (WALK_SHARE if attracting else UNSTABLE_WALK_SHARE)


class Untraced(NamedTuple):
    """A bifurcation with no curve through it."""

    reason: str  # "stalled", "budget", "depth", "narrow" or "unclassified"
    kind: str
    place: np.ndarray
    period: float
    attracting: bool


class TrackNetwork:
    def __init__(self, plane: Plane, system: System) -> None:
        """The `plane` has the curves of equilibria, and the `system` the scales for orbits."""
        self.plane, self.sheet = plane, Sheet(system)
        self.tracks: list[Track] = []
        self.lines = regions.outlines_of(plane)
        self.irregular: list[shapely.Polygon] = []  # the regions in which runs have found chaos or a torus
        self._too_deep: list[Track] = []
        self._untraced: list[Untraced] = []
        self._seen: set[tuple[int, float, str, float, float]] = set()
        self._joined: Joined | None = None

        has_loops = system.dynamics.orbit_problem == OrbitProblem.FREE_PERIOD and system.dynamics.can_oscillate
        folds = [curve for kind, _, curve in plane.curves() if kind == FOLDS and has_loops]
        self.snics = [Snics(system, plane.solver, curve) for curve in folds]
        self._tracer = CurveTracer(self.sheet, plane.solver if folds else None, [curve.u for curve in folds])
        self.points = [*plane.points, *(point for snics in self.snics for point in snics.points())]
        self.landmarks = list(map(self._landmark, self.points))

    def _landmark(self, point: SpecialPoint) -> Landmark:
        position = self.plane.solver.position(point.u)
        scale = self.plane.setting.box.scale(position)[:-2]
        return Landmark(point.kind, position, self.sheet.shares(position[-2:]), scale)

    @property
    def joined(self) -> Joined:
        """The tracks, each brought to the point or the curve on which it ends."""
        if self._joined is None:
            window = np.array([self.sheet.low, self.sheet.high])
            self._joined = ends.joined(self.tracks, self.lines, self.landmarks, window)
        return self._joined

    @property
    def untraced(self) -> list[Untraced]:
        """Those that no later curve has reached."""
        return [one for one in self._untraced if not self.passes(one.kind, self.sheet.shares(one.place), one.period)]

    def passes(self, kind: str, share: np.ndarray, period: float) -> bool:
        """A period of NaN stands for any. A change that could not be classified may lie on a track of any kind."""
        return any(kind in (track.kind, "unclassified") and track.passes(share, period) for track in self.joined.tracks)

    def is_amid_irregular_motion(self, place: np.ndarray) -> bool:
        """There curves are countless."""
        return bool((shapely.distance(self.irregular, shapely.Point(self.sheet.shares(place))) < AMID).any())

    def matters(self, end: Mark) -> bool:
        """Whether a loose end may hide a change of attractors that could be mapped."""
        return end.instability <= 0 and not self.is_amid_irregular_motion(end.position[-2:])

    def begin(self, slices: list[Slice]) -> None:
        """Loops come first, since other curves run into them. Then those that leave special points."""
        self._from_special_points([HOMOCLINIC])
        self.from_slices(slices, only=HOMOCLINIC)
        self._from_special_points([FOLD, TORUS])

    def _from_special_points(self, kinds: list[str]) -> None:
        for point in [point for point in self.plane.points if BORN_AT.get(point.kind) in kinds]:
            if supervision.stopped():
                return
            junction = Junction(self.sheet, self.plane.solver, point)
            for start in junction.starts():
                if start is None:
                    self._untraced.append(Untraced("stalled", junction.kind, point.u[-2:], np.nan, False))
                elif self._is_new(junction.kind, start.site):
                    self._trace(junction.kind, start, attracting=True)

    def from_slices(self, slices: list[Slice], only: str | None = None) -> bool:
        """Trace the curves through their new points, those that bound attractors first. True if that changes any."""
        before, fresh = list(self.tracks), []
        for one in slices:
            for point in one.bifurcations():
                key = (one.axis, one.value, point.kind, point.value, point.period)
                # A map's fixed points have their curves already.
                is_fixed = point.state is not None and point.period == 1
                if key not in self._seen and not is_fixed and only in (None, point.kind):
                    self._seen.add(key)
                    fresh.append((one, point, one.lineage(point)))
        fresh.sort(key=lambda entry: (not entry[1].attracting, entry[1].kind != HOMOCLINIC, -entry[2].weight))
        for one, point, lineage in fresh:
            place = one.place(point.value)
            if point.kind == DOUBLING and lineage.doublings >= DOUBLINGS:
                self._drop_too_deep(self.sheet.shares(place), point.period)
            if self.passes(point.kind, self.sheet.shares(place), point.period):
                continue
            if reason := self._through(one, point, lineage):
                self._untraced.append(Untraced(reason, point.kind, place, point.period, point.attracting))
        return self.tracks != before

    def _drop_too_deep(self, share: np.ndarray, period: float) -> None:
        """A slice that begins inside a cascade does not show how late in it a doubling is, but another may."""
        for track in [track for track in self.tracks if track.kind == DOUBLING and track.passes(share, period)]:
            self.tracks.remove(track)
            self._too_deep.append(track)
            self._joined = None

    def _through(self, along: Slice, point: Bifurcation, lineage: Lineage) -> str:
        """Trace the curve through a point on a slice, or give the reason why not."""
        place, held = along.place(point.value), 1 - along.axis
        if point.kind == "unclassified" and point.orbit and self.sheet.dynamics.moving.size == 2:
            point = point._replace(kind=FOLD)  # in a canard. A lone multiplier can cross nowhere but at one
        if point.kind not in TRACEABLE or (point.kind == EDGE and self.sheet.dynamics.dependent):
            return "unclassified"
        is_dropped = any(track.passes(self.sheet.shares(place), point.period) for track in self._too_deep)
        if is_dropped or lineage.doublings >= DOUBLINGS:
            return "depth"
        if lineage.span < NARROW and self.is_amid_irregular_motion(place):
            return "narrow"
        share = 1.0 if lineage.weight > NARROW else MINOR_SHARE
        affordable = budget.TRACKS.work * (share if point.attracting else UNSTABLE_SHARE)
        if len(self.tracks) >= share * MOST_TRACKS or self.sheet.ledger.spent > affordable or supervision.stopped():
            return "budget"
        if point.samples:
            affordable = _work_for_a_walk(point.attracting)
            return self._keep(shot_tracks.track_through(self.sheet, point.kind, point.samples, place, held, affordable))
        if point.orbit is None:
            assert point.state is not None
            u = np.append(point.state, place)
            plane = map_tracks.of_period(self.sheet.system, round(point.period))
            if map_tracks.repeats_sooner(plane, u):
                return ""  # it is the doubling of a shorter orbit
            return self._keep(map_tracks.track_through(plane, point.kind, u, held))
        guess = Site(dataclasses.replace(point.orbit, parameter=float(place[1])), float(place[0]), point.angle)
        if point.kind == HOMOCLINIC and self._tracer.is_on_a_fold(guess):
            return ""  # a snic
        start = self._tracer.start_at(point.kind, guess, held)
        if start is None:
            return "stalled"
        strays = np.linalg.norm(self.sheet.shares(start.site.place) - self.sheet.shares(place)) > NEARBY
        if strays and not point.is_rough:  # onto some other curve
            return "stalled"
        return self._trace(point.kind, start, point.attracting) if self._is_new(point.kind, start.site) else ""

    def _is_new(self, kind: str, site: Site) -> bool:
        share = self.sheet.shares(site.place)
        return bool((np.abs(share - 0.5) < 0.5).all()) and not self.passes(kind, share, site.orbit.period)

    def _trace(self, kind: str, start: Corrected, attracting: bool) -> str:
        affordable = _work_for_a_walk(attracting)
        return self._keep(self._tracer.track(kind, start, Known(self.joined.tracks, self.landmarks), affordable))

    def _keep(self, track: Track | None) -> str:
        if track is None or len(track.marks) < 2 or np.ptp(track.shares, axis=0).max() < regions.THINNEST:
            return "stalled"
        self.tracks.append(track)
        self._joined = None
        return ""
