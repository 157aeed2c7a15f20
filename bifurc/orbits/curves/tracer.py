"""Trace a curve of a flow's cycles both ways from one point."""

import numpy as np

from bifurc.continuation.curve import CLOSED
from bifurc.numerics.tolerances import NOISE_FLOOR
from bifurc.orbits.curves import corrector, loops, meshes
from bifurc.orbits.curves.corrector import Corrected
from bifurc.orbits.curves.paces import paces, passages, state_in
from bifurc.orbits.curves.problem import LEAST, CycleCurve
from bifurc.orbits.curves.sites import Sheet, Site
from bifurc.orbits.curves.systems import EDGE, HOMOCLINIC
from bifurc.orbits.curves.tracks import Track, both_ways
from bifurc.orbits.curves.walks import CurveWalk, Known
from bifurc.orbits.follower import ACCURACY
from bifurc.steady_states.curves import outline
from bifurc.steady_states.solver import Solver

MESH_ERROR = NOISE_FLOOR  # in the unit square: a point that moves more on a mesh twice as fine needs such a mesh
FINER, MOST_REFINEMENTS = 32, 2  # times the accuracy that twice the intervals give, and how often they may be doubled
FAR_FROM_FOLDS = 0.1  # in local scales


class CurveTracer:
    def __init__(self, sheet: Sheet, solver: Solver | None = None, folds: list[np.ndarray] | None = None) -> None:
        """`folds` holds the rows of each fold curve of equilibria, as the `solver` has them."""
        self.sheet, self._solver, self._folds = sheet, solver, folds or []

    def clearance(self, site: Site) -> float:
        """The distance from the states at which a long cycle all but stops to the nearest fold."""
        if self._solver is None:
            return FAR_FROM_FOLDS
        distances = [FAR_FROM_FOLDS]
        for interval in passages(paces(site.orbit)):
            u = np.append(state_in(site.orbit, interval), site.place)
            weights = self._solver.weights(u)
            distances += [outline.nearest(rows * weights, u * weights)[0] for rows in self._folds]
        return min(distances)

    def is_on_a_fold(self, site: Site) -> bool:
        return self.clearance(site) < LEAST[-1]

    def track(self, kind: str, start: Corrected, known: Known, work: float) -> Track:
        """Each way may take so much `work`, and ends on what is `known`."""
        start, accuracy = self._accurate(kind, start)
        walks = []
        for sense in (1, -1):
            curve = CycleCurve(
                self.sheet, kind, start._replace(tangent=sense * start.tangent), self.clearance, accuracy
            )
            curve.row = meshes.adapted(self.sheet, start.site, accuracy)[0]
            walks.append(CurveWalk(curve, known, self.sheet.ledger.spent + work).track())
            if walks[-1].ends[1] == CLOSED:
                return Track(kind, walks[-1].marks, (CLOSED, CLOSED))
        return both_ways(kind, *walks[::-1])

    def _accurate(self, kind: str, start: Corrected) -> tuple[Corrected, float]:
        """The start on a mesh that suits it, and that mesh's accuracy. A critical mode can need more than its orbit."""
        accuracy = ACCURACY
        start = meshes.fitted_mesh(self.sheet, kind, start, accuracy)[1]
        if kind == HOMOCLINIC:
            return loops.long_enough(self.sheet, start, accuracy), accuracy
        for _ in range(0 if kind == EDGE else MOST_REFINEMENTS):
            finer = meshes.moved_onto(self.sheet, kind, start, start.site, start.site.orbit.halved())
            if finer is None or self._miss(start, finer) < MESH_ERROR:
                break
            start, accuracy = finer, accuracy / FINER
        return start, accuracy

    def _miss(self, point: Corrected, other: Corrected) -> float:
        """Across the curve, in the unit square."""
        offset = self.sheet.shares(other.site.place) - self.sheet.shares(point.site.place)
        heading = point.tangent[-2:] / (self.sheet.high - self.sheet.low)
        return float(abs(offset[0] * heading[1] - offset[1] * heading[0]) / np.linalg.norm(heading))

    def start_at(self, kind: str, guess: Site, held: int) -> Corrected | None:
        """The point beside a guess: with one parameter held, or else the nearest."""
        return corrector.correct(self.sheet, kind, guess, guess.along(held)) or corrector.correct(
            self.sheet, kind, guess
        )
