"""One walk along a curve of cycles: its rows, and why and where it ends."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bifurc.continuation import curve as reasons
from bifurc.continuation.hosted import HostStep, HostWalk
from bifurc.continuation.tracer import control
from bifurc.continuation.walk import Status
from bifurc.numerics.tolerances import CLEAR, NEARBY, SAME_EVENT, SAME_POINT
from bifurc.orbits.curves import corrector, ends, systems
from bifurc.orbits.curves.corrector import Corrected
from bifurc.orbits.curves.paces import CALM, paces, slowest_state
from bifurc.orbits.curves.problem import PRESENCE, ROOM, TURN, VANISHING, WINDOW_GAPS, CycleCurve
from bifurc.orbits.curves.sites import PLACE, Sheet, Site
from bifurc.orbits.curves.systems import DOUBLING, EDGE, FOLD, HOMOCLINIC, TORUS
from bifurc.orbits.curves.tracks import ON_A_TRACK, SAME_PERIOD, UNKNOWN, Mark, Track
from bifurc.orbits.orbit import Row
from bifurc.runtime import progress
from bifurc.steady_states.curves import outline

STEPS = control(longest=0.2, turn=0.17, tolerance=corrector.CORRECTED, budget=900)
FIRST_STRIDE = 0.03
CRAWL, MOST_CRAWLING = SAME_POINT, 30  # a walk that takes so many steps in a row that short will get nowhere
STANDSTILL, MOST_STANDING = SAME_EVENT, 25  # nor will one that moves so little in the unit square, in so many
FIRST_ROWS = 4  # of a walk, which are too near its start to show that it has come back
DOUBLES_BACK = -0.999  # the cosine between the headings on either side of a turn
LAST_PIECE = 2 * CLEAR  # in the unit square: a parabola of this length is off by less than 1e-7
SIGHTED = 0.08  # a measure, below which its singular point may be recognised
IN_STEP = 0.15  # the share by which the speed in the plane may then fall faster or slower than the measure
FORM_SPACING = 4  # rows from one normal form to the next


def mark_of(sheet: Sheet, kind: str, site: Site) -> Mark:
    """Its states are those where the first peaks, or where a loop is slowest, or a forced orbit's at phase zero."""
    orbit = site.orbit
    if orbit.multiple:
        x = orbit.u[:-1]
    else:
        x = slowest_state(orbit) if kind == HOMOCLINIC else orbit.states[np.argmax(orbit.nodes[:, 0])]
    states = sheet.dynamics.expand_rows(x, sheet.system.setting.params_at(site.place, np))
    return Mark(np.append(states, site.place), sheet.shares(site.place), orbit.period, orbit, site.angle)


def instability_of(kind: str, angle: float, row: Row | None) -> int:
    """How many multipliers are unstable, beside the critical ones."""
    if row is None:
        return UNKNOWN
    misses = np.hypot(row.sizes, np.abs(row.angles) - abs(np.angle(systems.twist_of(kind, angle))))
    critical = np.argsort(misses)[: {TORUS: 2, HOMOCLINIC: 0, EDGE: 0}.get(kind, 1)]
    return int(np.sum(np.delete(row.sizes, critical) > 0))


def onto_an_edge(problem: CycleCurve, step: HostStep[Corrected]) -> Site:
    """The point of the last step at which the curve leaves the problem's window."""
    assert step.event is not None
    guess, edges = step.event.copy(), np.append(problem.low, problem.high)
    misses = np.abs(np.tile(guess[PLACE], 2) - edges) / np.tile(problem.sheet.high - problem.sheet.low, 2)
    edge = int(np.argmin(np.where(step.crossed[WINDOW_GAPS], misses, np.inf)))
    axis = edge % 2
    guess[axis - 2] = edges[edge]
    site, evidence = step.trial.found.site, step.trial.found.evidence
    found = corrector.correct(problem.sheet, problem.kind, site.with_vector(guess), site.along(axis), evidence)
    solved = found.site.vector() if found else guess
    solved[axis - 2] = edges[edge]
    return site.with_vector(solved)


class Known(NamedTuple):
    tracks: list[Track]
    landmarks: list[ends.Landmark]


class CurveWalk:
    def __init__(self, problem: CycleCurve, known: Known, limit: float) -> None:
        """It ends on what is `known`, or where the sheet's work reaches the `limit`."""
        self.problem, self.sheet, self.kind = problem, problem.sheet, problem.kind
        self._known, self._limit = known, limit
        self.marks = [self._mark(problem.here.found.site)]
        self._crawling = self._retracing = 0

    def _mark(self, site: Site) -> Mark:
        return mark_of(self.sheet, self.kind, site)

    def track(self) -> Track:
        walk, end = HostWalk(self.problem, STEPS, FIRST_STRIDE), ""
        for step in walk:
            self._describe_the_last()
            if end := self._take(step):
                break
        else:
            self._describe_the_last()
        end = end or (reasons.BUDGET if walk.status == Status.BUDGET else reasons.FAILED)
        for before, mark in zip(self.marks, self.marks[1:]):  # rows beside an event or an end are not measured
            if mark.instability == UNKNOWN:
                mark.instability, mark.subcritical = before.instability, before.subcritical
        for mark in self.marks if end not in (reasons.WINDOW, reasons.CLOSED) else ():
            if np.linalg.norm(mark.share - self.marks[-1].share) < SAME_POINT:
                mark.is_cusp = False  # at the singular point where it ends, the curve doubles back too
        return Track(self.kind, self.marks, ("", end))

    def _describe_the_last(self) -> None:
        """The row at which the problem stands."""
        mark, site = self.marks[-1], self.problem.here.found.site
        mark.instability = instability_of(self.kind, site.angle, self.problem.row)
        progress.report(f"{self.kind} curve at {site.first:.5g}, {site.orbit.parameter:.5g}")
        if self.kind not in (DOUBLING, TORUS) or mark.instability != 0:
            return
        if len(self.marks) % FORM_SPACING == 1 or self.marks[-2].instability != 0:
            mark.subcritical = systems.cubic_of(self.sheet, self.kind, site) > 0
        else:
            mark.subcritical = self.marks[-2].subcritical

    def _take(self, step: HostStep[Corrected]) -> str:
        """Add the rows of a step. Returns the reason to end there, if there is one."""
        here, trial, crossed = self.problem.here, step.trial, step.crossed
        if crossed[WINDOW_GAPS].any():
            self.marks.append(self._mark(onto_an_edge(self.problem, step)))
            return reasons.WINDOW
        if crossed[TURN] and not crossed[VANISHING].any() and self._turn(step):
            return reasons.MET

        mark = self._mark(trial.found.site)
        mark.is_flat = trial.found.evidence.is_held
        if step.event is None:
            chord, width = trial.u - here.u, self.sheet.high - self.sheet.low
            self.marks[-1].leaving, mark.arriving = (
                outline.departures(chord, tangent, self.problem.weights, width)
                for tangent in (here.tangent, trial.tangent)
            )
        self.marks.append(mark)
        if (place := self._vanishing(step)) is not None:
            position = np.append(mark.position[:-2], place)
            self.marks.append(Mark(position, self.sheet.shares(place), mark.period, is_extrapolated=True))
            return reasons.MET
        if crossed[VANISHING].any() or crossed[PRESENCE] or self._has_arrived():
            return reasons.MET
        if crossed[ROOM]:
            return reasons.DOMAIN
        return self._comes_home() or self._runs_out(step)

    def _turn(self, step: HostStep[Corrected]) -> bool:
        """Add the row at which the curve doubles back. True if it would only retrace itself from there.

        A curve of folds does so at a cusp. Any other does so only where it passes on to its mirror image.
        """
        assert step.event is not None
        here, trial = self.problem.here, step.trial
        before, after = (point.tangent[PLACE] / (self.sheet.high - self.sheet.low) for point in (here, trial))
        if before @ after > DOUBLES_BACK * np.linalg.norm(before) * np.linalg.norm(after):
            return False  # only a sharp bend
        mark = self._mark(trial.found.site.with_vector(step.event))
        mark.is_cusp = self.kind == FOLD and not trial.found.evidence.is_held
        self.marks.append(mark)
        return not mark.is_cusp

    def _vanishing(self, step: HostStep[Corrected]) -> np.ndarray | None:
        """The place at which one of the measures will vanish, if that is close ahead.

        Beside such a singular point the place changes with the measure's square, so its speed falls as the measure
        does. That tells the point from afar, before the mesh's error leads the walk past it.
        """
        here, trial = self.problem.here, step.trial
        before, after = (point.tests[VANISHING] + self.problem.least for point in (here, trial))
        with np.errstate(all="ignore"):
            slowing = abs(trial.tests[TURN] / here.tests[TURN])
            is_in_step = np.abs(np.log(slowing) / np.log(after / before) - 1) < IN_STEP
            is_ahead = step.crossed[VANISHING] | (is_in_step & (after < SIGHTED) & (after > 0))
            lengths = np.where(is_ahead & (before > np.abs(after)), after**2 / (before**2 - after**2), np.inf)
        if self.kind == HOMOCLINIC or np.isinf(lengths).all():
            return None
        piece = lengths.min() * (trial.u - here.u)[PLACE]
        place, longest = trial.u[PLACE] + piece, NEARBY if step.crossed[VANISHING].any() else LAST_PIECE / 4
        is_inside = (np.abs(self.sheet.shares(place) - 0.5) < 0.5).all()
        return place if is_inside and np.linalg.norm(piece / (self.sheet.high - self.sheet.low)) < longest else None

    def _has_arrived(self) -> bool:
        """Whether a special point lies so close ahead that a parabola reaches it. Nearer to it, steps are costly."""
        last_step = Track(self.kind, self.marks[-2:])
        goal = ends.landmark_ahead(last_step, 1, self._known.landmarks, LAST_PIECE)
        return goal is not None and ends.is_straight_ahead(last_step, goal)

    def _comes_home(self) -> str:
        """Whether the last step passes the first row again, which then takes the place of its end."""
        home, (before, last) = self.marks[0], self.marks[-2:]
        if len(self.marks) <= FIRST_ROWS or (last.share - before.share) @ (self.marks[1].share - home.share) <= 0:
            return ""
        has_left = max(np.linalg.norm(mark.share - home.share) for mark in self.marks[:-2]) > 10 * ON_A_TRACK
        alike = abs(np.log(last.period / home.period)) < abs(np.log(last.period / before.period)) + SAME_PERIOD
        if not (has_left and alike and Track(self.kind, [before, last]).passes(home.share, home.period)):
            return ""
        # The same parabola, over the part of the step that is left.
        part = outline.nearest(np.array([before.share, last.share]), home.share)[1] ** 2
        before.leaving = part * before.leaving
        self.marks[-1] = dataclasses.replace(home, arriving=part * last.arriving)
        return reasons.CLOSED

    def _runs_out(self, step: HostStep[Corrected]) -> str:
        """Whether the walk retraces a known track, gets nowhere or has used up its work."""
        last, earlier = self.marks[-1], self.marks[-MOST_STANDING:][0]
        is_known = any(
            track.kind == self.kind and track.passes(last.share, last.period) for track in self._known.tracks
        )
        self._retracing = self._retracing + 1 if is_known else 0
        if self._retracing > 2:
            del self.marks[-2:]
            return reasons.MET
        is_short = np.linalg.norm((step.trial.u - self.problem.here.u) * self.problem.weights) < CRAWL
        self._crawling = self._crawling + 1 if is_short else 0
        stands = len(self.marks) >= MOST_STANDING and np.linalg.norm(last.share - earlier.share) < STANDSTILL
        if self.kind != HOMOCLINIC and self._is_all_but_a_loop(step.trial.found):
            return reasons.HOMOCLINIC
        if self._crawling == MOST_CRAWLING or stands:
            return reasons.FAILED
        return reasons.BUDGET if self.sheet.ledger.spent > self._limit else ""

    def _is_all_but_a_loop(self, point: Corrected) -> bool:
        """Whether the curve can no longer be told from a homoclinic one, which it approaches exponentially."""
        (before, last), orbit, is_flat = self.marks[-2:], point.site.orbit, point.evidence.is_held
        growth = np.log(last.period / before.period)
        is_calm = growth > 0 and paces(orbit).min() < CALM
        if orbit.multiple or not (is_calm or is_flat):
            return False
        loops = [track.outline for track in self._known.tracks if track.kind == HOMOCLINIC]
        if any(outline.nearest(line, last.share)[0] < SAME_EVENT for line in loops):
            return True
        return bool(is_calm and (is_flat or np.linalg.norm(last.share - before.share) < SAME_POINT * growth))
