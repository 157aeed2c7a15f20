"""Every family of limit cycles that can be reached: from Hopf points, from simulations and by switching."""

import dataclasses
from collections import deque
from dataclasses import dataclass

import numpy as np

from bifurc.analysis.curve import BUDGET, CLOSED, FAILED, HOMOCLINIC, MET, Note
from bifurc.analysis.cycles import recognition, seeds
from bifurc.analysis.cycles.follower import SHRANK, VANISHED, Follower, parameter_direction
from bifurc.analysis.cycles.orbit import Branch, Orbit, Row
from bifurc.analysis.cycles.recognition import alike, unit_of
from bifurc.analysis.steady.branches import Branches
from bifurc.analysis.steady.points import Special
from bifurc.analysis.system import System
from bifurc.problems import cycle

MOST_STATES = 40
DOUBLINGS = 4  # followed in a row; the next is located but not followed
WILDEST = 1e4  # a doubled cycle with a larger multiplier is not doubled again: squared, it would swamp the others
MOST_FAMILIES, MOST_CALLS = 48, 15_000


@dataclass
class CyclePoint:
    kind: str
    row: Row
    unit: np.ndarray
    depth: int  # doublings from its family's origin
    criticality: str = ""
    switched: bool = False


class Families:
    def __init__(self, system: System, branches: Branches) -> None:
        self.system, self.steady, self.solver = system, branches, branches.solver
        self.follower = Follower(system.field, branches.solver.setting, system.invariant)
        self.branches: list[Branch] = []
        self.points: list[CyclePoint] = []
        self.notes: list[Note] = []
        self._hopfs = [point for point in branches.points if point.kind == "hopf"]
        self._waiting = deque(self._hopfs)
        self._loose: list[tuple[Orbit, np.ndarray]] = []  # orbits that may belong to an unknown family
        self._width = float(np.ptp(self.solver.bounds(), axis=0)[-1])

    def explore(self, simulate: bool) -> "Families":
        while self._waiting and self._affordable():
            self._from_hopf(self._waiting.popleft())
        self._switch_everywhere()
        for orbit in seeds.from_simulations(self.system, self.steady) if simulate else ():
            if not self._resembles_an_attractor(orbit) and self._affordable():
                self._from_guess(orbit, unit_of(self.solver, orbit.states, orbit.parameter), attracting=True)
                self._switch_everywhere()
        for branch in self.branches:
            self.follower.sharpen_multipliers(branch.rows, branch.unit)
        return self

    def _affordable(self) -> bool:
        if len(self.branches) < MOST_FAMILIES and self.follower.calls < MOST_CALLS:
            return True
        note = Note("budget", "The search for cycles used up its budget, so families are missing. Narrow the window.")
        self.notes += [note] * all(other.message != note.message for other in self.notes)
        return False

    def _note(self, reason: str, message: str, orbit: Orbit) -> None:
        self.notes.append(Note(reason, message, self.solver.shown(np.append(orbit.states[0], orbit.parameter))))

    def _rest_row(self, u: np.ndarray, frequency: float) -> Row:
        """A Hopf point as the end row of a family."""
        orbit = seeds.at_rest(u[:-1], u[-1], frequency, self.system.invariant)
        values = np.linalg.eigvals(np.nan_to_num(self.solver.evaluate(u[None]).jacobian[0, :, :-1]))
        values = np.delete(values, np.argmin(np.abs(values - 1j * frequency))) * orbit.period
        values = values[np.argsort(-values.real)]
        return Row(orbit, orbit, values.real, values.imag, False, np.zeros(self.solver.n + 5, bool), special=True)

    def _from_hopf(self, point: Special) -> None:
        rest, wave, unit = seeds.from_hopf(self.solver, point, self.system.invariant)
        if point.multiplicity > 1:
            self._note(
                "unclassified", "Several pairs of eigenvalues cross together; not all their cycles are followed.", rest
            )
        for amplitude in seeds.FIRST_AMPLITUDE * np.array([1, 0.05]):
            first = self.follower.correct(rest.plus(wave, amplitude), wave, unit)
            if first and not self._in_window(first.orbit):
                continue
            if first:
                rows, end = self._trace(first.orbit, first.tangent, unit, 0, least=amplitude / 3)
                self._keep([self._rest_row(point.u, point.columns["frequency"]), *rows], [MET, end], unit)
                return
        if first is None and point.multiplicity == 1:
            self._note("stalled", "No cycle could be started from this Hopf point.", rest)

    def _in_window(self, orbit: Orbit) -> bool:
        low, high = self.solver.bounds()
        inside = (orbit.states >= (low - 1e-5 * (high - low))[:-1]).all() and (
            orbit.states <= (high + 1e-5 * (high - low))[:-1]
        ).all()
        return bool(inside and low[-1] - 1e-11 * self._width <= orbit.parameter <= high[-1] + 1e-11 * self._width)

    def _from_guess(self, guess: Orbit, unit: np.ndarray, attracting: bool = False) -> None:
        found = self.follower.correct(guess, parameter_direction(guess), unit)
        if found is None or (attracting and found.sizes[0] > -1e-5) or not self._in_window(found.orbit):
            return  # a slow spiral or a centre can pass for a cycle in a short simulation
        if np.max(np.ptp(found.orbit.nodes, axis=0) / np.where(guess.logs, 1.0, unit)) < 1e-3:
            return
        if (repeats := recognition.repeats(found.orbit)) > 1:
            return self._from_guess(recognition.shortened(found.orbit, repeats), unit)
        if not self._known(found.orbit):
            forward, end = self._trace(found.orbit, found.tangent, unit, 0, home=found)
            backward, start = (
                ([], CLOSED) if end == CLOSED else self._trace(found.orbit, found.tangent.scaled(-1), unit, 0)
            )
            self._keep(backward[:0:-1] + forward, [start, end], unit)

    def _switch_everywhere(self) -> None:
        while point := next(
            (p for p in self.points if not p.switched and p.kind in ("period_doubling", "cycle_branch_point")), None
        ):
            point.switched = True
            if point.kind == "period_doubling" and point.depth and point.row.sizes[0] > np.log(WILDEST):
                self._note(
                    "depth",
                    "The cascade goes on among violently unstable cycles, which are not followed.",
                    point.row.orbit,
                )
            elif point.kind == "period_doubling" and point.depth >= DOUBLINGS:
                self._note(
                    "depth",
                    f"The cascade goes on: the cycle born at doubling {DOUBLINGS + 1} is not followed.",
                    point.row.orbit,
                )
            elif self._affordable():
                self._switch(point)
        while self._loose and self._affordable():
            self._from_guess(*self._loose.pop())
            self._switch_everywhere()

    def _switch(self, point: CyclePoint) -> None:
        doubling, unit = point.kind == "period_doubling", point.unit
        row = recognition.doubled(point.row) if doubling else point.row
        orbit, tangent = row.orbit, row.tangent
        direction = self.follower.crossing_direction(orbit, tangent, unit)
        started = False
        for sense in (1, -1)[: 2 - doubling] if direction else ():
            for distance in (5e-3, 5e-4):
                assert direction is not None
                near, far = (self._leave(orbit, direction, sense * distance * k, unit) for k in (1, 2))
                if not self._in_window(dataclasses.replace(near, parameter=orbit.parameter)):
                    break
                first = self.follower.correct(near, far.plus(near, -1), unit)
                if first is None or not self._in_window(first.orbit):
                    started |= first is not None
                    continue
                started = True
                point.criticality = recognition.doubling_criticality(first) if doubling else ""
                if not self._known(first.orbit):
                    rows, end = self._trace(first.orbit, first.tangent, unit, point.depth + doubling)
                    self._keep([row, *rows], [MET, end], unit)
                break
        if not started:
            self._note("stalled", f"The family that leaves this {point.kind} could not be started.", orbit)

    def _leave(self, orbit: Orbit, direction: Orbit, distance: float, unit: np.ndarray) -> Orbit:
        """A step off a branch point. An absent population stays absent unless it is the one that invades."""
        idle = ~orbit.nodes.any(axis=0) & (np.abs(direction.nodes).max(axis=0) < 1e-3 * unit)
        moved = orbit.plus(dataclasses.replace(direction, nodes=direction.nodes * ~idle), distance)
        invading = self.system.invariant & ~orbit.nodes.any(axis=0) & (moved.nodes.mean(axis=0) > 0)
        return dataclasses.replace(moved, nodes=np.where(invading, np.abs(moved.nodes), moved.nodes)).in_logs(invading)

    def _trace(
        self, orbit: Orbit, tangent: Orbit, unit: np.ndarray, depth: int, least: float = 1e-3, home: Row | None = None
    ) -> tuple[list[Row], str]:
        """Rows in one direction, and why they end. The points on them are recorded."""
        rows: list[Row] = []
        found: list[CyclePoint] = []
        end = ""
        for stretch, reason in self.follower.stretches(orbit, tangent, unit, least):
            end = reason
            for row in stretch:
                rows.append(row)
                if home and recognition.comes_home(rows, home, unit, self._width):
                    rows[-1], stop = home, CLOSED
                elif len(rows) > 4 and (depth or home) and recognition.repeats(row.orbit) == 2:
                    rows[-1:], stop = self._parent_reached(row, rows[-2], unit), MET
                elif kind := recognition.event_kind(row):
                    row.special, row.stable = True, False
                    stop = MET if kind == "junction" and self._point_at("cycle_branch_point", row.orbit, 1e-5) else ""
                    found += [
                        CyclePoint(
                            "cycle_branch_point" if kind == "junction" else kind,
                            row,
                            unit,
                            depth,
                            switched=kind == "junction",
                        )
                    ] * (not stop)
                else:
                    continue
                if stop:
                    self._record(found)
                    return rows, stop
        if end == HOMOCLINIC and rows:
            # So near the limit, rounding decides the multipliers.
            found = [p for p in found if abs(p.row.orbit.parameter - rows[-1].orbit.parameter) > 1e-6 * self._width]
            found.append(CyclePoint("homoclinic", rows[-1], unit, depth))
        elif end == SHRANK:
            rows += self._hopf_reached(rows[-1].orbit)
        elif end == VANISHED:
            found.append(CyclePoint("cycle_branch_point", rows[-1], unit, depth, switched=True))
            rows[-1].special, rows[-1].stable = True, False
            self._loose.append((self._on_face(rows[-1].orbit, unit), unit))
        elif end in (FAILED, BUDGET):
            how = "could not be continued" if end == FAILED else "used up its steps or its mesh"
            last = rows[-1].orbit if rows else orbit
            self._note(
                "stalled" if end == FAILED else "budget",
                f"A family of cycles {how}, at period {last.period:.5g}.",
                last,
            )
        self._record(found)
        return rows, MET if end in (SHRANK, VANISHED) else end

    def _on_face(self, orbit: Orbit, unit: np.ndarray) -> Orbit:
        """The cycle without its vanishing population, a little past where that invades."""
        gone = orbit.logs & (orbit.states.max(axis=0) < 10 * cycle.ABSENT * unit)
        return dataclasses.replace(
            orbit, nodes=orbit.nodes * ~gone, logs=orbit.logs & ~gone, parameter=self._inwards(orbit.parameter)
        )

    def _inwards(self, value: float) -> float:
        return value + 1e-3 * self._width * (1 if value < np.mean(self.solver.bounds(), axis=0)[-1] else -1)

    def _record(self, found: list[CyclePoint]) -> None:
        self.points += [point for point in found if self._point_at(point.kind, point.row.orbit, 1e-6) is None]

    def _point_at(self, kind: str, orbit: Orbit, reach: float) -> CyclePoint | None:
        near = (
            p
            for p in self.points
            if p.kind == kind and abs(p.row.orbit.parameter - orbit.parameter) < reach * self._width
        )
        return next((p for p in near if kind != "homoclinic" and alike(self.follower, p.row.orbit, orbit, 1e-3)), None)

    def _parent_reached(self, row: Row, before: Row, unit: np.ndarray) -> list[Row]:
        """A doubled family has merged with its parent, and would retrace itself. Returns its last row."""
        half = recognition.shortened(row.orbit, 2)
        near = [
            p
            for p in self.points
            if p.kind == "period_doubling" and abs(p.row.orbit.parameter - half.parameter) < 1e-3 * self._width
        ]
        near = [p for p in near if alike(self.follower, p.row.orbit, half, 0.05)]
        if not near:
            self._loose.append((dataclasses.replace(half, parameter=self._inwards(half.parameter)), unit))
            return [dataclasses.replace(row, stable=False, special=True)]
        parent = min(near, key=lambda p: abs(p.row.orbit.log_period - half.log_period))
        parent.switched, parent.criticality = True, recognition.doubling_criticality(before)
        return [recognition.doubled(parent.row)]

    def _hopf_reached(self, orbit: Orbit) -> list[Row]:
        """The row of the Hopf point into which a family has shrunk, which then needs no start of its own."""
        u = np.append(orbit.states.mean(axis=0), orbit.parameter)
        fitting = [
            p
            for p in self._hopfs
            if abs(p.columns["period"] / orbit.period - 1) < 0.05 and self.solver.distance(p.u, u) < 0.02
        ]
        if not fitting:
            self._note(
                "missed Hopf",
                "A family of cycles shrinks to an equilibrium that is not among the Hopf points found.",
                orbit,
            )
            return []
        point = min(fitting, key=lambda p: float(self.solver.distance(p.u, u)))
        self._waiting = deque(other for other in self._waiting if other is not point)
        return [self._rest_row(point.u, point.columns["frequency"])]

    def _keep(self, rows: list[Row], ends: list[str], unit: np.ndarray) -> None:
        if len(rows) > 1:
            self.branches.append(Branch(rows, ends, unit))

    def _known(self, orbit: Orbit) -> bool:
        periods = (orbit.period / 1.05, orbit.period * 1.05)
        rows = (row for branch in self.branches for row in self.follower.at(branch, orbit.parameter, periods))
        return any(row is not None and alike(self.follower, row.orbit, orbit, 3e-4) for row in rows)

    def _resembles_an_attractor(self, orbit: Orbit) -> bool:
        """A quick match with a stable stretch of a known family, which spares most guesses their Newton solve."""

        def outline(orbit: Orbit) -> np.ndarray:
            return np.concatenate([[orbit.log_period], orbit.states.min(axis=0), orbit.states.max(axis=0)])

        own, slack = outline(orbit), 0.03 * np.concatenate([[1.0], *[np.ptp(orbit.states, axis=0)] * 2])
        for branch in self.branches:
            for a, b in zip(branch.rows, branch.rows[1:]):
                if (a.stable or b.stable) and (a.orbit.parameter - orbit.parameter) * (
                    b.orbit.parameter - orbit.parameter
                ) <= 0:
                    ends = np.array([outline(a.orbit), outline(b.orbit)])
                    if ((own >= ends.min(axis=0) - slack) & (own <= ends.max(axis=0) + slack)).all():
                        return True
        return False
