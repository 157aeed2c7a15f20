"""One walk along a family of cycles: how far it may go, the events on it, and why it ends."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from bifurc.analysis import work
from bifurc.analysis.curve import BUDGET, CLOSED, FAILED, HOMOCLINIC, MET
from bifurc.analysis.cycles import recognition
from bifurc.analysis.cycles.follower import SHRANK, VANISHED, Setout
from bifurc.analysis.cycles.orbit import Orbit, Row
from bifurc.analysis.cycles.recognition import alike
from bifurc.analysis.cycles.register import RESEMBLANCE, STANDSTILL, CyclePoint, Register
from bifurc.problems import cycle

# Shares of the budget that one walk may spend.
STABLE_SHARE = 1 / 5  # on all its stable cycles
BOUNDING_SHARE = 1 / 12  # on one unstable stretch after a Hopf point, which bounds a basin and often turns stable
UNSTABLE_SHARE = 1 / 100  # on any other stretch that is unstable or at a standstill
KEPT_MESHES = 4  # steps off a branch point before the mesh is adapted, which would blur that point


class Walks:
    def __init__(self, register: Register) -> None:
        self.register, self.follower = register, register.follower
        self.steady, self.solver = register.steady, register.solver

    def trace(
        self,
        orbit: Orbit,
        tangent: Orbit,
        unit: np.ndarray,
        depth: int,
        least: float = 1e-3,
        *,
        home: Row | None = None,
        from_a_guess: bool = False,
        on_a_branch: bool = False,
        patience: float = UNSTABLE_SHARE,
    ) -> tuple[list[Row], str]:
        """Rows in one direction, and why they end. The points on them are recorded."""
        rows: list[Row] = []
        found: list[CyclePoint] = []
        end, may_be_doubled = "", depth > 0 or home is not None or from_a_guess
        first_rows = 4 if depth else 1  # which are still beside the parent that a doubled family has just left
        for stretch, reason in self._stretches(orbit, tangent, unit, least, patience, on_a_branch):
            end = reason
            for row in stretch:
                rows.append(row)
                if home and recognition.comes_home(rows, home, unit, self.register.width):
                    rows[-1], stop = home, CLOSED
                elif len(rows) > first_rows and may_be_doubled and self._at_its_parent(row):
                    rows[-1:], stop = self._parent_reached(row, rows[-2], unit), MET
                elif kind := recognition.event_kind(row):
                    row.special, row.stable = True, False
                    stop = (
                        MET
                        if kind == "junction" and self.register.point_at("cycle_branch_point", row.orbit, 1e-5)
                        else ""
                    )
                    if not stop:
                        name = "cycle_branch_point" if kind == "junction" else kind
                        found.append(CyclePoint(name, row, unit, depth, switched=kind == "junction"))
                else:
                    continue
                if stop:
                    self._record(found)
                    return rows, stop
            if len(rows) > 4 and self._on_an_unfinished_family(rows[-1]):
                while len(rows) > 2 and self.register.resembles(
                    rows[-2].orbit, stable=False, tolerance=RESEMBLANCE / 10
                ):
                    rows.pop()
                self._record([point for point in found if any(point.row is row for row in rows)])
                return rows, MET
        if end == HOMOCLINIC and rows:
            # So near the limit, rounding decides the multipliers.
            found = [
                p for p in found if abs(p.row.orbit.parameter - rows[-1].orbit.parameter) > 1e-6 * self.register.width
            ]
            found.append(CyclePoint("homoclinic", rows[-1], unit, depth))
        elif end == SHRANK:
            rows += self._hopf_reached(rows[-1].orbit)
        elif end == VANISHED:
            found.append(CyclePoint("cycle_branch_point", rows[-1], unit, depth, switched=True))
            rows[-1].special, rows[-1].stable = True, False
            self.register.loose.append(self._on_face(rows[-1].orbit, unit))
        elif end in (FAILED, BUDGET):
            how = "could not be continued" if end == FAILED else "used up its steps or its mesh"
            last, stable = rows[-1].orbit if rows else orbit, bool(rows and rows[-1].stable)
            message = f"A family of {'stable' if stable else 'unstable'} cycles {how}, at period {last.period:.5g}."
            note = self.register.note_at("stalled" if end == FAILED else "budget", message, last, quiet=False)
            if len(rows) > 1 and self._shows_more(rows[-2], rows[-1]):
                self.register.cut_short.append(note)
            else:
                self.register.notes.append(note._replace(quiet=True))
        self._record(found)
        return rows, MET if end in (SHRANK, VANISHED) else end

    def _stretches(
        self, orbit: Orbit, tangent: Orbit, unit: np.ndarray, least: float, patience: float, on_a_branch: bool
    ) -> Iterator[tuple[list[Row], str]]:
        """The follower's stretches, for as long as the budget allows: longer while they show more of an attractor."""
        follower, start = self.follower, self.follower.work
        # As the budget runs down, each walk gets less of it, but never nothing.
        purse = max(work.CYCLES - start, work.CYCLES / 3)
        limit = start + STABLE_SHARE * purse
        last_shown = start  # the work when the walk last added to what a plot shows of an attractor
        try:
            follower.limit = limit
            for stretch, reason in follower.stretches(
                orbit, tangent, unit, Setout(least, kept_meshes=KEPT_MESHES * on_a_branch)
            ):
                follower.limit = np.inf
                yield stretch, reason
                if any(self._shows_more(*pair) for pair in itertools.pairwise(stretch[-4:])):
                    last_shown, follower.limit = follower.work, limit
                else:
                    follower.limit = min(last_shown, limit) + patience * purse
        finally:
            follower.limit = np.inf

    def _shows_more(self, before: Row, row: Row) -> bool:
        """Whether the step is between stable cycles, and not in a canard, where the parameter all but stands still."""
        return bool(row.stable) and abs(row.orbit.parameter - before.orbit.parameter) > STANDSTILL * self.register.width

    def _on_face(self, orbit: Orbit, unit: np.ndarray) -> Orbit:
        """The cycle without its vanishing population, a little past where that invades."""
        gone = orbit.logs & (orbit.states.max(axis=0) < 10 * cycle.ABSENT * unit)
        return dataclasses.replace(
            orbit, nodes=orbit.nodes * ~gone, logs=orbit.logs & ~gone, parameter=self._inwards(orbit.parameter)
        )

    def _inwards(self, value: float) -> float:
        return value + 1e-3 * self.register.width * (1 if value < np.mean(self.solver.bounds(), axis=0)[-1] else -1)

    def _paired(self, found: list[CyclePoint]) -> list[CyclePoint]:
        """At a fold the family turns and a multiplier passes one. The mesh's error can part the two, as two events."""
        turns = [point for point in found if recognition.event_kind(point.row) == "junction"]
        passages = [
            point for point in found if recognition.event_kind(point.row) in ("cycle_fold", "cycle_branch_point")
        ]
        paired = set()
        for turn, passage in itertools.product(turns, passages):
            one, other = turn.row.orbit, passage.row.orbit
            if (
                abs(one.parameter - other.parameter) < 1e-6 * self.register.width
                and abs(one.log_period - other.log_period) < 1e-2
            ):
                passage.kind = "cycle_fold"
                paired.add(id(turn))
        return [point for point in found if id(point) not in paired]

    def _record(self, found: list[CyclePoint]) -> None:
        found = self._paired(found)
        self.register.points += [
            point for point in found if self.register.point_at(point.kind, point.row.orbit, 1e-6) is None
        ]

    def _at_its_parent(self, row: Row) -> bool:
        """Whether a doubled family has come back to the cycle from which it was born.

        A mesh that differs between the orbit's halves blurs that branch point, so the shorter cycle is asked too.
        """
        if recognition.repeats(row.orbit) == 2:
            return True
        at_one = recognition.event_kind(row) in ("junction", "cycle_fold", "cycle_branch_point")
        if not (at_one and recognition.nearly_doubled(row.orbit)):
            return False
        half = self.register.polish(recognition.shortened(row.orbit, 2))
        if half is None:
            return False
        return bool(((np.abs(half.sizes) < recognition.ON_THE_CIRCLE) & (np.cos(half.angles) < 0)).any())

    def _parent_reached(self, row: Row, before: Row, unit: np.ndarray) -> list[Row]:
        """A doubled family has merged with its parent, and would retrace itself. Returns its last row."""
        half = recognition.shortened(row.orbit, 2)
        near = [
            p
            for p in self.register.points
            if p.kind == "period_doubling" and abs(p.row.orbit.parameter - half.parameter) < 1e-3 * self.register.width
        ]
        near = [p for p in near if alike(self.follower, p.row.orbit, half, 0.05)]
        if not near:
            self.register.loose.append(dataclasses.replace(half, parameter=self._inwards(half.parameter)))
            return [dataclasses.replace(row, stable=False, special=True)]
        parent = min(near, key=lambda p: abs(p.row.orbit.log_period - half.log_period))
        parent.switched, parent.criticality = True, recognition.doubling_criticality(before)
        return [recognition.doubled(parent.row)]

    def _hopf_reached(self, orbit: Orbit) -> list[Row]:
        """The row of the Hopf point into which a family has shrunk, which then needs no start of its own."""
        u = np.append(orbit.states.mean(axis=0), orbit.parameter)
        fitting = [
            p
            for p in self.steady.points
            if p.kind == "hopf"
            and abs(p.columns["period"] / orbit.period - 1) < 0.05
            and self.solver.distance(p.u, u) < 0.02
        ]
        if not fitting:
            self.register.note(
                "missed Hopf",
                "A family of cycles shrinks to an equilibrium that is not among the Hopf points found.",
                orbit,
                quiet=False,
            )
            return []
        point = min(fitting, key=lambda p: float(self.solver.distance(p.u, u)))
        self.register.use(point)
        return [self.register.rest_row(point)]

    def _on_an_unfinished_family(self, row: Row) -> bool:
        """A family that was cut short can be reached again from its other end."""
        unfinished = any(end in (FAILED, BUDGET) for branch in self.register.branches for end in branch.ends)
        return unfinished and self.register.resembles(row.orbit, stable=False) and self.register.known(row.orbit)
