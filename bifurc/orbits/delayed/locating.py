"""Locate a bifurcation of cycles with delays, as the zero of its test along the family.

As for an ordinary flow, it is located on the orbit's mesh and on a finer one, and the difference is its error.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, SAME_POINT
from bifurc.orbits.collocation.cycle_tests import SMALL_GROWTH, TURN
from bifurc.orbits.delayed.equations import solver_of
from bifurc.orbits.delayed.follower import DelayedFollower
from bifurc.orbits.distance import SAME_ORBIT, distance
from bifurc.orbits.follower import CAPACITIES
from bifurc.orbits.forms import FIRST_GROWTH, FIRST_LENGTH, Arm
from bifurc.orbits.orbit import Orbit, Row
from bifurc.orbits.points import CyclePoint
from bifurc.orbits.solving import MESH_ERROR, MESHES_TRIED, REACH, DefiningSystems
from bifurc.steady_states.problems.event_kinds import criticality

Test = Callable[[Row], float]
MOST_SECANT_STEPS = 10
AROUND = 3 * CLEAR * np.array([-2.0, -1.0, 1.0, 2.0])  # a branch point, where Newton's method works, in local scales
MOST_SHORTENINGS = 5  # of the first step onto a doubled family


def _misses(row: Row, twist: complex) -> np.ndarray:
    return np.hypot(row.sizes, np.abs(row.angles) - abs(np.angle(twist)))


def _growth(row: Row, twist: complex) -> float:
    """Of the multiplier nearest the twist. NaN if that is of another kind: positive, negative or complex."""
    nearest = np.argmin(_misses(row, twist))
    kind = np.sign(np.cos(row.angles[nearest])) * (abs(np.sin(row.angles[nearest])) < NEGLIGIBLE)
    return float(row.sizes[nearest]) if kind == (0 if twist.imag else twist) else np.nan


def _change(direction: Orbit) -> np.ndarray:
    """As an `Arm` holds it."""
    pieces = direction.pieces()
    return np.hstack(
        [pieces.reshape(len(pieces), -1), np.tile([direction.parameter, direction.log_period], (len(pieces), 1))]
    )


def _straight(orbit: Orbit, direction: Orbit, step: float = FIRST_LENGTH / 2) -> Arm:
    return Arm(orbit, _change(direction), 0 * _change(direction), step)


class Locator(DefiningSystems):
    follower: DelayedFollower

    def is_in_a_continuum(self, row: Row, unit: np.ndarray) -> bool:
        return row.turn == 0 and not row.crossed[TURN] and abs(_growth(row, 1.0)) < SAME_POINT

    def _zero(self, orbit: Orbit, unit: np.ndarray, test: Test) -> tuple[Row, float] | None:
        """By the secant method; and the slope of the test along the row's tangent."""
        if (start := self.follower.measured(orbit, unit)) is None:
            return None
        arc, earlier, slope = 0.0, None, np.nan
        for _ in range(MOST_SECANT_STEPS):
            row = self.follower.correct(orbit.plus(start.tangent, arc), start.tangent, unit)
            if row is None or not np.isfinite(value := test(row)):
                return None
            slope = slope if earlier is None else (value - earlier[1]) / (arc - earlier[0])
            step = SAME_POINT if earlier is None else -value / slope if slope else np.inf
            if abs(step) < LOCATED:
                return dataclasses.replace(row, orbit=row.orbit.plus(row.tangent, step)), slope
            earlier, arc = (arc, value), arc + step
            if not abs(arc) < REACH:
                break
        return None

    def _located(self, kind: str, orbit: Orbit, unit: np.ndarray, twist: complex, test: Test) -> CyclePoint | None:
        if (found := self._zero(orbit, unit, test)) is None or _misses(found[0], twist).min() > 10 * SMALL_GROWTH:
            return None
        (row, slope), finest, moved_by = found, found[0].orbit, None
        for _ in range(MESHES_TRIED - 1):
            finer = finest.halved()
            again = self.follower.correct(finer, row.tangent.on(finer.mesh), unit)
            if again is None or not abs(step := -test(again) / slope) < CLEAR:
                break
            before, finest = finest, again.orbit.plus(again.tangent, step)
            moved_by = abs(finest.parameter - before.parameter)
            if moved_by < MESH_ERROR * self.width or len(finest.mesh) > CAPACITIES[0]:
                break
        if moved_by is None:
            return None
        error = distance(row.orbit, finest, unit) + SAME_ORBIT
        return self._at(kind, dataclasses.replace(row, orbit=finest.on(row.orbit.mesh)), unit, twist, error, moved_by)

    def _at(self, kind: str, row: Row, unit: np.ndarray, twist: complex, error: float, moved_by: float) -> CyclePoint:
        others = np.delete(row.sizes, np.argsort(_misses(row, twist))[: 2 if twist.imag else 1])
        row = dataclasses.replace(row, stable=False, special=True)
        return CyclePoint(kind, row, unit, error, moved_by, instability=float(np.sum(others >= 0)))

    def fold(self, orbit: Orbit, unit: np.ndarray) -> CyclePoint | None:
        scale = self.follower.scales(orbit, unit)[1]
        return self._located("cycle_fold", orbit, unit, 1.0, lambda row: row.tangent.parameter / scale)

    def torus(self, orbit: Orbit, unit: np.ndarray, twist: complex) -> CyclePoint | None:
        return self._located("neimark_sacker", orbit, unit, twist, lambda row: _growth(row, twist))

    def doubling(self, orbit: Orbit, unit: np.ndarray) -> CyclePoint | None:
        point = self._located("period_doubling", orbit, unit, -1.0, lambda row: _growth(row, -1.0))
        if point:
            point.own_family = _straight(point.row.orbit, point.row.tangent)
            self._double(point, unit)
        return point

    def _flip(self, orbit: Orbit, unit: np.ndarray) -> Orbit:
        """The unit change of the doubled orbit that has the other sign in its second half, by inverse iteration."""
        solve, twice = solver_of(self.follower.equations(orbit, unit).twisted(-1.0)), orbit.doubled()
        vector = solve(solve(np.random.default_rng(0).normal(size=orbit.nodes[:-1].size)))
        half = vector.reshape(-1, len(unit)) * orbit.scales(unit)
        wave = Orbit(twice.mesh, np.vstack([half, -half, half[:1]]), 0.0, 0.0, orbit.logs)
        return wave.scaled(1 / np.linalg.norm(wave.direction(len(twice.mesh) - 1) * self.follower.weights(twice, unit)))

    def _double(self, point: CyclePoint, unit: np.ndarray) -> None:
        """Give it its arm and its criticality, from a doubled cycle that is near enough to show the normal form."""
        twice, wave, step = point.row.orbit.doubled(), self._flip(point.row.orbit, unit), FIRST_LENGTH
        for _ in range(MOST_SHORTENINGS):
            guess = twice.plus(wave, step)
            row = self.follower.correct(guess, wave, unit)
            if row and abs(growth := _growth(row, 1.0)) < 2 * FIRST_GROWTH:
                point.arms = [Arm(twice, _change(wave), _change(row.orbit.plus(guess, -1)) / step**2, step)]
                point.criticality = criticality(growth, row.errors[np.argmin(_misses(row, 1.0))])
                return
            step /= 3
        point.arms = [_straight(twice, wave, step)]

    def _crossing_on(self, orbit: Orbit, tangent: Orbit, unit: np.ndarray) -> tuple[Orbit, Orbit] | None:
        """Between cycles on either side: the orbit and its tangent where just one of two things happens.

        Either a multiplier passes one or the family turns. At a fold both do.
        """
        for _ in range(MOST_SECANT_STEPS):
            found = [self.follower.correct(orbit.plus(tangent, arc), tangent, unit) for arc in AROUND]
            if len(rows := [row for row in found if row]) < len(found):
                return None
            tests = np.array([(_growth(row, 1.0), row.tangent.parameter * abs(row.turn)) for row in rows])
            changes = tests[0] * tests[-1] < 0
            if changes.all() or not np.isfinite(tests).all():
                return None
            roots = np.roots(np.polyfit(AROUND, tests[:, np.argmax(changes)], len(AROUND) - 1 if changes.any() else 1))
            if not len(roots) or not abs(arc := float(roots[np.argmin(np.abs(roots))].real)) < FIRST_LENGTH:
                return None
            if abs(arc) > AROUND[-1]:
                orbit = orbit.plus(tangent, arc)
                continue
            shares = np.polyval(np.polyfit(AROUND, np.eye(len(AROUND)), len(AROUND) - 1), arc)
            orbit = rows[0].orbit
            for share, row in zip(shares, rows):
                orbit = orbit.plus(row.orbit.plus(rows[0].orbit, -1), share)
            is_critical = abs(shares @ tests[:, 0]) < SMALL_GROWTH
            return (orbit, rows[0].tangent.plus(rows[-1].tangent).scaled(1 / 2)) if is_critical else None
        return None

    def branch_point(self, orbit: Orbit, unit: np.ndarray) -> CyclePoint | None:
        start = self.follower.measured(orbit, unit)
        rough = start and self._crossing_on(orbit, start.tangent, unit)
        if rough and (np.ptp(rough[0].nodes, axis=0) < CLEAR * rough[0].scales(unit)).all():
            return None  # a family turns through its Hopf point too
        fine = rough and self._crossing_on(rough[0].halved(), rough[1].halved(), unit)
        if not (rough and fine and (row := self.follower.measured(fine[0].on(orbit.mesh), unit))):
            return None
        error, moved_by = distance(rough[0], fine[0], unit) + SAME_ORBIT, abs(rough[0].parameter - fine[0].parameter)
        point = self._at("cycle_branch_point", dataclasses.replace(row, tangent=rough[1]), unit, 1.0, error, moved_by)
        arms = [_straight(row.orbit, own) for own in (rough[1], self.follower.kernel_across(*rough, unit))]
        point.arms = [*arms, *(arm.reversed() for arm in arms)]
        return point
