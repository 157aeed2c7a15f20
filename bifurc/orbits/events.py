"""Name what happens between two cycles of a family, from the evidence.

The loop only notices that the count of unstable multipliers has changed, or that the family has turned. The name is
that of the defining system which has a solution there. A *twist* is the place on the unit circle where a multiplier
crosses: 1 at a fold or a branch point, -1 at a doubling, and complex at a torus.
"""

import dataclasses

import numpy as np

from bifurc.orbits import readings
from bifurc.orbits.choice import defining_systems
from bifurc.orbits.collocation import cycle_tests
from bifurc.orbits.distance import same
from bifurc.orbits.follower import CAPACITIES, Follower
from bifurc.orbits.forms import Arm
from bifurc.orbits.orbit import Orbit, Row
from bifurc.orbits.points import CyclePoint
from bifurc.orbits.solving import MESHES_TRIED

NEWBORN = 0.1  # of its units: the extent of a cycle that is still close to its Hopf point
PARALLEL = 0.99  # a cosine; an arm at a wider angle to a walk is still compared with the known families


class Events:
    def __init__(self, follower: Follower, width: float) -> None:
        self.follower = follower
        self.solve = defining_systems(follower, width)

    def at(self, row: Row, unit: np.ndarray) -> list[CyclePoint]:
        """The points at a row where tests changed sign: one for each place on the unit circle that was crossed."""
        with np.errstate(all="ignore"):
            places = readings.places(row)
            if [twist for twist, _ in places] == [1] and self.solve.is_in_a_continuum(row, unit):
                return []
            places = [(twist, members) for twist, members in places if not readings.is_only_error(row, members)]
            named = [(twist, self._named(row, unit, twist, members)) for twist, members in places]
            # Beside a Hopf point a multiplier is one but for its error, so only a solved event counts there.
            is_newborn = not row.orbit.multiple and (np.ptp(row.orbit.states, axis=0) < NEWBORN * unit).all()
            points = [point for twist, point in named if not (is_newborn and twist == 1 and not point.is_solved)]
            if not points and row.crossed[cycle_tests.FLIPS] and row.crossed[cycle_tests.ONES]:
                # One multiplier may have left the circle as another entered it, so that the count stayed the same.
                points = [point for twist in (1.0, -1.0) if (point := self._solved(row.orbit, unit, twist))]
            if not points and (place := readings.parting_place(row)):
                points = [self.solve.parting(row, unit, place) or CyclePoint("unclassified", row, unit)]
            if not points and row.crossed[cycle_tests.TURN]:
                # Along a side branch, the multiplier only touches one. Any other turn belongs to a crossing nearby.
                junction = self.solve.branch_point(row.orbit, unit)
                points = [junction] if junction else []
        for point in points:
            if point.kind == "cycle_branch_point":
                point.arms = [arm for arm in point.arms if not self._runs_along(arm, row, unit)]
        return points

    def _runs_along(self, arm: Arm, row: Row, unit: np.ndarray) -> bool:
        """Whether an arm is clearly the family that the row is on."""
        count, weights = len(arm.orbit.mesh) - 1, self.follower.weights(arm.orbit, unit)
        one, other = (
            heading.direction(count) * weights
            for heading in (arm.at(arm.step).plus(arm.orbit, -1), row.tangent.on(arm.orbit.mesh))
        )
        return bool(abs(one @ other) > PARALLEL * np.linalg.norm(one) * np.linalg.norm(other))

    def _named(self, row: Row, unit: np.ndarray, twist: complex, members: np.ndarray) -> CyclePoint:
        """`members` marks the multipliers that crossed there, whose number must fit the name."""
        count = int(members.sum())
        expected = 2 if twist.imag else 1
        orbit = row.orbit
        # Where an orbit lingers, a mesh that suits it can be too coarse for the mode that crosses.
        for _ in range(MESHES_TRIED if count == expected else 0):
            if point := self._solved(orbit, unit, twist):
                return point
            orbit = orbit.halved()
            if len(orbit.mesh) > CAPACITIES[0]:
                break
        kind = "unclassified"
        if count % expected == 0 and readings.are_on_the_circle(row, members):
            kind = readings.by_the_row_alone(row, twist, count)
        row = dataclasses.replace(row, stable=False, special=True)
        instability = float(np.sum(row.sizes[~members] >= 0)) if row.turn != 0 else np.inf
        return CyclePoint(kind, row, unit, multiplicity=max(1, count // expected), instability=instability)

    def _solved(self, orbit: Orbit, unit: np.ndarray, twist: complex) -> CyclePoint | None:
        if twist.imag:
            return self.solve.torus(orbit, unit, twist)
        if twist != 1:
            return self.solve.doubling(orbit, unit)
        junction = self.solve.branch_point(orbit, unit)
        if junction and same(orbit, junction.row.orbit, unit, junction.error):
            return junction
        fold = self.solve.fold(orbit, unit)
        # A mesh that opens a branch point makes folds beside it, but on finer meshes they move into it.
        if junction and (fold is None or same(fold.row.orbit, junction.row.orbit, unit, fold.error + junction.error)):
            return junction
        return fold
