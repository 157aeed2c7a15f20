"""Name what happens between two cycles of a family, from the evidence.

The loop only notices that the count of unstable multipliers has changed, or that the family has turned. Each event is
then solved from its defining system, on the orbit's mesh and on a finer one, and the difference is the error against
which it is judged.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bifurc.cycles import crossings, readings
from bifurc.cycles.distance import SAME_ORBIT, distance, same
from bifurc.cycles.follower import CAPACITIES, Follower
from bifurc.cycles.forms import FIRST_LENGTH, Arm, Crossing, Reduced
from bifurc.cycles.orbit import Orbit, Row
from bifurc.cycles.variations import PARAMETER, STRETCH, Variations, moved
from bifurc.problems import cycle
from bifurc.problems.cycle import NEUTRAL, SMALL_GROWTH, WIDEST_HOP
from bifurc.problems.normal_forms import SAME_POINT

REACH = 0.1  # in local scales, about one step: a solution further from the loop's row is some other event
MOST_ITERATIONS = 6
MESHES_TRIED = 3  # each twice as fine as the last, on which to begin
LAST_STEP = 1e-4  # in local scales and in the multiplier: the error after such a Newton step is its square
LOCATED = 1e-7  # of the window: an event that moves more on a finer mesh is solved on a finer one still
PARALLEL = 0.99  # a cosine; an arm at a wider angle to a walk is still compared with the known families
STANDSTILL = 1e-6  # of the window in one step: a thousand such steps make a pixel

Form = TypeVar("Form", Crossing, Reduced)


@dataclass
class CyclePoint:
    kind: str
    row: Row
    unit: np.ndarray
    blur: float = WIDEST_HOP  # the error of its orbit, in local scales
    criticality: str = ""
    arms: list[Arm] = field(default_factory=list)  # the other families that leave it
    own_family: Arm | None = None  # on which it lies
    multiplicity: int = 1
    # Its unstable multipliers, beside the critical ones. Infinite where the stable side is only a canard's sliver.
    instability: float = np.inf
    depth: int = 0  # doublings from its family's origin
    passed: bool = True  # by a walk along its own family, and not only reached from another
    switched: bool = False

    @property
    def attracting(self) -> bool:
        """Whether the cycles on one side are stable."""
        return self.instability == 0

    def is_also(self, other: "CyclePoint", width: float) -> bool:
        """Whether the two are one point, found twice. `width` is the window's."""
        one, another, blur = self.row.orbit, other.row.orbit, self.blur + other.blur
        if self.kind != other.kind or abs(one.parameter - another.parameter) > blur * width:
            return False
        return same(one, another, self.unit, blur)


class Solution(NamedTuple, Generic[Form]):
    orbit: Orbit
    form: Form  # before the last Newton step


class Events:
    def __init__(self, follower: Follower, width: float) -> None:
        self.follower, self.width = follower, width
        self._latest: Reduced | None = None

    def at(self, row: Row, unit: np.ndarray) -> list[CyclePoint]:
        """The points at a row where tests changed sign: one for each place on the unit circle that was crossed."""
        with np.errstate(all="ignore"):
            places = readings.places(row)
            if [twist for twist, _ in places] == [1] and self._is_in_a_continuum(row, unit):
                return []
            points = [self._named(row, unit, twist, members) for twist, members in places]
            if not points and row.crossed[cycle.FLIPS] and row.crossed[cycle.ONES]:
                # One multiplier may have left the circle as another entered it, so that the count stayed the same.
                points = [point for twist in (1.0, -1.0) if (point := self._solved(row.orbit, unit, twist))]
            if not points and row.crossed[cycle.TURN]:
                # Along a side branch, the multiplier only touches one. Any other turn belongs to a crossing nearby.
                junction = self.branch_point(row.orbit, unit)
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
        count, expected = int(members.sum()), 1 if twist.imag == 0 else 2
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
        if twist != 1:
            return self._torus(orbit, unit, twist) if twist.imag else self.doubling(orbit, unit)
        junction = self.branch_point(orbit, unit)
        if junction and same(orbit, junction.row.orbit, unit, junction.blur):
            return junction
        fold = self.fold(orbit, unit)
        # A mesh that opens a branch point makes folds beside it, but on finer meshes they move into it.
        if junction and (fold is None or same(fold.row.orbit, junction.row.orbit, unit, fold.blur + junction.blur)):
            return junction
        return fold

    def _newton(
        self,
        orbit: Orbit,
        unit: np.ndarray,
        twist: complex,
        forms: Callable[[Orbit, np.ndarray, complex], Iterator[Form]],
        step_of: Callable[[Form], np.ndarray],
        reach: float = REACH,
    ) -> Solution[Form] | None:
        absent = ~orbit.nodes.any(axis=0)  # a population that is absent stays so, whatever the rounding
        for _ in range(MOST_ITERATIONS):
            found = _first_within(reach, forms(orbit, unit, twist), step_of)
            if found is None:
                return None
            form, step = found
            length, growth = form.around.length(step), form.mode.growth
            orbit = moved(orbit, step)
            if length < LAST_STEP and abs(growth) < SMALL_GROWTH / 10:
                rounding = absent & (np.abs(orbit.nodes).max(axis=0) < LAST_STEP**2 * unit)
                return Solution(dataclasses.replace(orbit, nodes=np.where(rounding, 0.0, orbit.nodes)), form)
            twist = twist * np.exp(1j * growth.imag) if twist.imag else twist
            reach = max(length, LAST_STEP)
        return None

    def _crossing(self, orbit: Orbit, unit: np.ndarray, twist: complex) -> Iterator[Crossing]:
        around = Variations(self.follower, orbit, unit)
        for mode in around.modes(twist):
            yield Crossing(around, mode)

    def _reduced(self, orbit: Orbit, unit: np.ndarray, twist: complex) -> Iterator[Reduced]:
        """The latest is kept, since a multiplier of one is tried first as a branch point and then as a fold."""
        if self._latest is None or self._latest.around.orbit is not orbit:
            around = Variations(self.follower, orbit, unit)
            self._latest = Reduced(around, next(around.modes(twist)))
        nearest = self._latest
        yield nearest
        for mode in itertools.islice(nearest.around.modes(twist), 1, None):
            yield Reduced(nearest.around, mode)

    def _is_in_a_continuum(self, row: Row, unit: np.ndarray) -> bool:
        """Around a centre, the cycles share one parameter value and a multiplier of one. Only its error crosses."""
        if row.turn != 0 or row.crossed[cycle.TURN]:
            return False
        try:
            form = next(self._reduced(row.orbit, unit, 1.0))
        except np.linalg.LinAlgError:
            return False
        return bool(abs(form.mode.growth) + abs(form.hessian[0, 0]) < LAST_STEP)

    def _on_meshes(
        self, orbit: Orbit, unit: np.ndarray, solve: Callable[[Orbit], Solution[Form] | None]
    ) -> list[Solution[Form]]:
        """Solutions on the orbit's mesh and on finer ones, or none at all."""
        if len(self.follower.field.switches):
            found_kinks = self.follower.crossings(orbit, unit, crossings.COINCIDENT)
            orbit = crossings.resampled(orbit, crossings.fitted(orbit, found_kinks)[0])
        solutions: list[Solution[Form]] = []
        while len(solutions) < 3 and (found := solve(solutions[-1].orbit.halved() if solutions else orbit)):
            solutions.append(found)
            if len(solutions) > 1 and abs(found.orbit.parameter - solutions[-2].orbit.parameter) < LOCATED * self.width:
                break
        return solutions if len(solutions) > 1 else []

    def _point(self, kind: str, solutions: list[Solution[Form]], unit: np.ndarray, critical: int) -> CyclePoint | None:
        """Its row has the finest solution on the first mesh. So many of its multipliers are `critical`."""
        coarse, finest = solutions[0].orbit, solutions[-1].orbit
        twist = solutions[-1].form.mode.twist
        # A very sensitive multiplier is critical only on the mesh on which it was solved for.
        for orbit in (finest.on(finest.mesh[:: 2 ** (len(solutions) - 1)]), finest):
            row = self.follower.measured(orbit, unit)
            if row is None:
                return None
            misses = np.hypot(row.sizes, np.abs(row.angles) - abs(np.angle(twist)))
            nearest = np.argsort(misses)[:critical]
            if (misses < SMALL_GROWTH + row.errors)[nearest].all():
                break
        else:
            return None  # the mesh suits the orbit but not this mode
        row.stable, row.special = False, True
        blur = distance(coarse, finest, unit) + SAME_ORBIT
        return CyclePoint(kind, row, unit, blur, instability=float(np.sum(np.delete(row.sizes, nearest) >= 0)))

    def _crossings(self, orbit: Orbit, unit: np.ndarray, twist: complex) -> list[Solution[Crossing]]:
        return self._on_meshes(
            orbit, unit, lambda guess: self._newton(guess, unit, twist, self._crossing, Crossing.newton_step)
        )

    def doubling(self, orbit: Orbit, unit: np.ndarray) -> CyclePoint | None:
        solutions = self._crossings(orbit, unit, -1.0)
        point = self._point("period_doubling", solutions, unit, 1) if solutions else None
        if point:
            cubics, arms = zip(*(solution.form.doubling() for solution in solutions))
            point.criticality, point.arms = _criticality(*cubics[-2:]), _accurate([[arm] for arm in arms])
            if not self._is_visible(solutions[0].form):
                point.instability = np.inf
            point.own_family = solutions[0].form.family()
        return point

    def _is_visible(self, crossing: Crossing) -> bool:
        """Whether the multiplier takes more than a standstill of the parameter to change by a factor e."""
        return bool(abs(crossing.slope[0, PARAMETER] / crossing.rate) > STANDSTILL * self.width)

    def _torus(self, orbit: Orbit, unit: np.ndarray, twist: complex) -> CyclePoint | None:
        solutions = self._crossings(orbit, unit, twist)
        point = self._point("neimark_sacker", solutions, unit, 2) if solutions else None
        if point:
            rough, fine = (solution.form.torus() for solution in solutions[-2:])
            # At a strong resonance, other terms of the normal form are as large as the cubic one.
            mode = solutions[-1].form.mode
            multiplier = mode.twist * np.exp(1j * mode.growth.imag)
            resonant = min(abs(multiplier**k - 1) for k in (1, 2, 3, 4)) < LAST_STEP
            point.criticality = "degenerate" if resonant else _criticality(rough, fine)
        return point

    def fold(self, orbit: Orbit, unit: np.ndarray) -> CyclePoint | None:
        solutions = self._on_meshes(
            orbit, unit, lambda guess: self._newton(guess, unit, 1.0, self._reduced, Reduced.step_to_fold)
        )
        return self._point("cycle_fold", solutions, unit, 1) if solutions else None

    def branch_point(self, orbit: Orbit, unit: np.ndarray) -> CyclePoint | None:
        """None unless two families cross beside this orbit, to within the error of the mesh."""
        solutions = self._on_meshes(
            orbit,
            unit,
            lambda guess: self._newton(guess, unit, 1.0, self._reduced, Reduced.step_to_saddle, FIRST_LENGTH),
        )
        if not solutions:
            return None
        # A gap that is the mesh's fault shrinks sixteenfold on a mesh twice as fine. A true one stays.
        rough, fine = (solution.form.imperfection() for solution in solutions[-2:])
        arms = _accurate([solution.form.families() for solution in solutions])
        if fine > max(rough / 2, SAME_POINT) or not arms:
            return None
        point = self._point("cycle_branch_point", solutions, unit, 1)
        if point:
            point.arms = [*arms, *(arm.reversed() for arm in arms)]
        return point


def _first_within(
    reach: float, forms: Iterator[Form], step_of: Callable[[Form], np.ndarray]
) -> tuple[Form, np.ndarray] | None:
    """The first form whose Newton step is short. A slow state's multiplier may be nearest, but never cross."""
    with contextlib.suppress(np.linalg.LinAlgError):  # of the collocation equations
        for form in forms:
            with contextlib.suppress(np.linalg.LinAlgError):  # of this mode's defining system
                step = step_of(form)
                if form.around.length(step) < reach and np.abs(step[:, STRETCH]).max() < 1:
                    return form, step
    return None


def _accurate(by_mesh: list[list[Arm]]) -> list[Arm]:
    """The arms on the coarsest mesh whose error in the parameter is small beside their first steps."""
    if not all(by_mesh):
        return []
    for arms, finer in itertools.pairwise(by_mesh):
        error = abs(arms[0].orbit.parameter - finer[0].orbit.parameter)
        if all(error < abs(arm.at(arm.step).parameter - arm.orbit.parameter) / 10 for arm in arms):
            return arms
    return by_mesh[-2]


def _criticality(rough: float, fine: float) -> str:
    """From the cubic coefficient on two meshes."""
    if not abs(fine) > abs(fine - rough) + NEUTRAL:
        return "degenerate"
    return "supercritical" if fine < 0 else "subcritical"
