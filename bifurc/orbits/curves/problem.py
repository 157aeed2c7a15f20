"""A curve of cycles as a problem for the continuation loop: its steps and its tests."""

from collections.abc import Callable

import numpy as np

from bifurc.continuation.hosted import Trial
from bifurc.continuation.walk import EventRules
from bifurc.numerics.polynomials import DEGREE
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, NOISE_FLOOR, SAME_POINT, SOLVED
from bifurc.orbits.collocation.cycle_tests import ABSENT, EXCURSION
from bifurc.orbits.curves import corrector
from bifurc.orbits.curves.corrector import Corrected
from bifurc.orbits.curves.loops import falls_behind, long_enough
from bifurc.orbits.curves.meshes import fitted_mesh, moved_onto
from bifurc.orbits.curves.sites import PLACE, Sheet, Site
from bifurc.orbits.curves.systems import EDGE, FOLD, HOMOCLINIC, TORUS
from bifurc.orbits.follower import ACCURACY
from bifurc.orbits.orbit import Orbit, Row

# Positions among the tests. All but the first end the curve.
TURN = 0  # the curve doubles back in the plane
VANISHING = slice(1, 4)  # measures that vanish where it meets a singular point: see `_measures`
PRESENCE, ROOM, WINDOW_GAPS = 4, 5, slice(6, 10)
RULES = EventRules(np.array([SAME_POINT, *[CLEAR] * 3, NEARBY, *[CLEAR] * 5]), np.arange(10) != TURN)
# The walk ends so far short of a singular point. Beside it the parameters change only with the square of the measure.
LEAST = np.array([3 * CLEAR, 6 * CLEAR, 3 * CLEAR])
REPEATS = (2, 3, 5, 7)  # of a shorter orbit, with which one may merge

Clearance = Callable[[Site], float]  # of a homoclinic loop's saddles from the folds of equilibria


class CycleCurve:
    """A `hosted.HostProblem`. `here` is where it stands, and `row` holds the multipliers there, if they are known."""

    rules = RULES

    def __init__(
        self, sheet: Sheet, kind: str, start: Corrected, clearance: Clearance, accuracy: float = ACCURACY
    ) -> None:
        self.sheet, self.kind, self.accuracy, self._clearance = sheet, kind, accuracy, clearance
        self.low, self.high = sheet.low, sheet.high  # of the window
        self.row: Row | None = None
        self._heading = start.tangent[PLACE] / (sheet.high - sheet.low)
        self.least = np.zeros(len(LEAST))
        self._stand_at(start)
        self.least = np.minimum(LEAST, self.here.tests[VANISHING] / 2)  # a start may lie nearer than that
        self._stand_at(start)

    def end_at(self, axis: int, value: float) -> None:
        """Move to this value the edge of the window that lies beyond it."""
        self.low, self.high = self.low.copy(), self.high.copy()
        (self.high if self._point.site.place[axis] < value else self.low)[axis] = value
        self._stand_at(self._point)

    def _stand_at(self, point: Corrected) -> None:
        """Tests get their signs by comparison with this point."""
        site = point.site
        self._point, self.weights = point, self.sheet.weights(site)
        point = point._replace(tangent=point.tangent / np.linalg.norm(point.tangent * self.weights))
        motion = point.tangent[PLACE] / (self.sheet.high - self.sheet.low)
        if np.linalg.norm(motion) > NOISE_FLOOR:
            self._heading = motion / np.linalg.norm(motion) * (-1 if motion @ self._heading < 0 else 1)
        self._swing = self._swing_of(site.orbit)
        counts = [count for count in REPEATS if site.orbit.multiple % count == 0 and self.kind != HOMOCLINIC]
        differences = {count: self._difference(site.orbit, count) for count in counts}
        self._repeat = min(differences.items(), key=lambda pair: np.linalg.norm(pair[1]), default=None)
        self.here = self._trial(point)

    def _trial(self, point: Corrected) -> Trial[Corrected]:
        return Trial(point.site.vector(), point.tangent, self._tests(point), point.iterations, point)

    def trial(self, step: float) -> Trial[Corrected] | None:
        here = self.here
        guess = here.found.site.with_vector(here.u + step * here.tangent)
        point = corrector.correct(self.sheet, self.kind, guess, here.tangent, here.found.evidence, self.weights)
        if point is None or (self.kind == HOMOCLINIC and falls_behind(here.found, point)):
            return None
        trial = self._trial(point)
        return trial if np.isfinite(trial.tests).all() else None

    def _tests(self, point: Corrected) -> np.ndarray:
        site, width = point.site, self.sheet.high - self.sheet.low
        turn = point.tangent[PLACE] / width @ self._heading
        room = 1.0 if self.kind == EDGE else self.sheet.gaps(site).min() + 2 * EXCURSION
        window = np.concatenate([site.place - self.low, self.high - site.place]) / np.tile(width, 2)
        # The room is capped, so that an orbit that runs along an edge does not draw the steps in.
        others = [turn if abs(turn) > NOISE_FLOOR else 0.0, self._presence(site.orbit), min(room, LOCATED)]
        measures = self._measures(point) - self.least
        return np.concatenate([others[:1], measures, others[1:], np.where(np.abs(window) < SOLVED, 0.0, window)])

    def _measures(self, point: Corrected) -> np.ndarray:
        """The orbit's amplitude, its distance from a shorter one, and that from the kind's own singular points."""
        orbit = point.site.orbit
        amplitude = 1.0 if orbit.multiple else _signed_size(self._swing_of(orbit), self._swing)
        apart = _signed_size(self._difference(orbit, self._repeat[0]), self._repeat[1]) if self._repeat else 1.0
        own = 1.0
        if self.kind == FOLD:
            own = point.evidence.clearance * np.sign(point.evidence.push @ self._point.evidence.push)
        elif self.kind == TORUS:
            own = np.sin(point.site.angle)  # at zero the pair turns real
        elif self.kind == HOMOCLINIC:
            own = self._clearance(point.site)
        return np.array([amplitude, apart, own])

    def _swing_of(self, orbit: Orbit) -> np.ndarray:
        corners = orbit.nodes[:-1:DEGREE]
        return np.asarray((corners - corners.mean(axis=0)) / self.sheet.local_scales(orbit))

    def _difference(self, orbit: Orbit, repeats: int) -> np.ndarray:
        """From the orbit to itself after that share of its period."""
        later = orbit.at(orbit.mesh[:-1] + 1 / repeats)
        return np.asarray(orbit.offsets(later, orbit.nodes[:-1:DEGREE]) / self.sheet.own_scales(orbit))

    def _presence(self, orbit: Orbit) -> float:
        """Positive until a population has all but vanished."""
        least = np.log(ABSENT * self.sheet.unit(orbit))
        return float(np.min((orbit.nodes.max(axis=0) - least)[orbit.logs], initial=-np.log(ABSENT)))

    def move_to(self, trial: Trial[Corrected], may_adapt: bool) -> None:
        self.row, fitted = fitted_mesh(self.sheet, self.kind, trial.found, self.accuracy)
        point = fitted if may_adapt else trial.found
        if may_adapt and self.kind == HOMOCLINIC:
            point = long_enough(self.sheet, point, self.accuracy)
        elif may_adapt and point.evidence.is_stale:
            point = moved_onto(self.sheet, self.kind, point, point.site, point.site.orbit) or point
        self._stand_at(point)


def _signed_size(rows: np.ndarray, reference: np.ndarray) -> float:
    return float(np.sqrt(np.sum(rows**2) / len(rows)) * (-1 if np.sum(rows * reference) < 0 else 1))
