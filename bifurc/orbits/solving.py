"""Solve a bifurcation of cycles from its defining system.

It is solved on the orbit's mesh and on a finer one, and the difference is the error against which it is judged.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bifurc.numerics.tolerances import NEGLIGIBLE, NOISE_FLOOR, SAME_POINT
from bifurc.orbits import crossings
from bifurc.orbits.collocation import cycle_tests
from bifurc.orbits.collocation.cycle_tests import NEUTRAL, SMALL_GROWTH, WIDEST_EVENT_STEP
from bifurc.orbits.distance import SAME_ORBIT, distance
from bifurc.orbits.follower import Follower
from bifurc.orbits.forms import FIRST_LENGTH, Arm, Crossing, Reduced
from bifurc.orbits.orbit import Orbit, Row
from bifurc.orbits.points import STANDSTILL, CyclePoint
from bifurc.orbits.variations import PARAMETER, STRETCH, Variations, moved
from bifurc.steady_states.problems.event_kinds import criticality, is_resonant

REACH = 0.1  # in local scales, about one step: a solution further from the loop's row is some other event
MOST_ITERATIONS = 6
MESHES_TRIED = 3  # each twice as fine as the last
LAST_STEP = SAME_POINT  # in local scales and in the multiplier: the error after such a Newton step is its square
MESH_ERROR = NOISE_FLOOR  # of the window: an event that moves more on a finer mesh is solved on a finer one still
Form = TypeVar("Form", Crossing, Reduced)


class Solution(NamedTuple, Generic[Form]):
    orbit: Orbit
    form: Form  # before the last Newton step


class DefiningSystems:
    """The method named for a kind gives the point of its kind beside an orbit, or None if there is none."""

    def __init__(self, follower: Follower, width: float) -> None:
        self.follower, self.width = follower, width
        self._latest: Reduced | None = None

    def _newton(
        self,
        orbit: Orbit,
        unit: np.ndarray,
        twist: complex,
        forms: Callable[[Orbit, np.ndarray, complex], Iterator[Form]],
        step_of: Callable[[Form], np.ndarray],
        reach: float = REACH,
    ) -> Solution[Form] | None:
        """Newton's method on one mesh. Each step must be shorter than the last, and the first than `reach`.

        `forms` linearises about an orbit, once for each mode that may be the critical one; `step_of` gives its step.
        """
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

    def is_in_a_continuum(self, row: Row, unit: np.ndarray) -> bool:
        """Around a centre, the cycles share one parameter value and a multiplier of one. Only its error crosses."""
        if row.turn != 0 or row.crossed[cycle_tests.TURN]:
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
        if len(self.follower.dynamics.switches):
            found_kinks = self.follower.crossings(orbit, unit, crossings.COINCIDENT)
            orbit = crossings.resampled(orbit, crossings.fitted(orbit, found_kinks)[0])
        solutions: list[Solution[Form]] = []
        while len(solutions) < MESHES_TRIED and (found := solve(solutions[-1].orbit.halved() if solutions else orbit)):
            solutions.append(found)
            values = [solution.orbit.parameter for solution in solutions]
            if len(values) > 1 and abs(values[-1] - values[-2]) < MESH_ERROR * self.width:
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
        error = distance(coarse, finest, unit) + SAME_ORBIT
        moved_by = abs(finest.parameter - solutions[-2].orbit.parameter)
        return CyclePoint(
            kind, row, unit, error, moved_by, instability=float(np.sum(np.delete(row.sizes, nearest) >= 0))
        )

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

    def torus(self, orbit: Orbit, unit: np.ndarray, twist: complex) -> CyclePoint | None:
        solutions = self._crossings(orbit, unit, twist)
        point = self._point("neimark_sacker", solutions, unit, 2) if solutions else None
        if point:
            rough, fine = (solution.form.torus() for solution in solutions[-2:])
            mode = solutions[-1].form.mode
            multiplier = mode.twist * np.exp(1j * mode.growth.imag)
            resonant = is_resonant(multiplier, LAST_STEP)
            point.criticality = "degenerate" if resonant else _criticality(rough, fine)
        return point

    def fold(self, orbit: Orbit, unit: np.ndarray) -> CyclePoint | None:
        solutions = self._on_meshes(
            orbit, unit, lambda guess: self._newton(guess, unit, 1.0, self._reduced, Reduced.step_to_fold)
        )
        return self._point("cycle_fold", solutions, unit, 1) if solutions else None

    def parting(self, row: Row, unit: np.ndarray, place: float) -> CyclePoint | None:
        """Where two multipliers meet at -1 or +1. They have no modes there, but their polynomial is smooth."""
        from scipy.optimize import brentq

        orbit = row.orbit.halved()
        tangent = row.tangent.on(orbit.mesh)

        def miss(arc: float) -> float:
            found = rows[arc] = self.follower.correct(orbit.plus(tangent, arc), tangent, unit)
            if found is None:
                return np.nan
            gaps = np.exp(found.sizes + 1j * found.angles) - place
            return float(np.prod(gaps[np.argsort(np.abs(gaps))[:2]]).real)

        rows: dict[float, Row | None] = {}
        reach = 2 * WIDEST_EVENT_STEP
        try:
            found = rows[brentq(miss, -reach, reach, xtol=NEGLIGIBLE)]
        except ValueError:  # no change of sign, or no orbit
            return None
        before, after = rows[-reach], rows[reach]
        assert found and before and after
        kind = "period_doubling" if place < 0 else "cycle_fold" if before.turn != after.turn else "cycle_branch_point"
        found.stable, found.special = False, True
        return CyclePoint(kind, found, unit, SAME_ORBIT, MESH_ERROR * self.width, switched=True)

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
    return criticality(fine, error=abs(fine - rough) + NEUTRAL)
