"""Every family of limit cycles that can be reached: from Hopf points, from runs and by switching.

Attractors come first. A family is followed through unstable cycles only for a share of the budget, and families that
branch off unstable cycles come last.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bifurc._messages import listing
from bifurc.analysis import interruption, work
from bifurc.analysis.curve import BUDGET, CLOSED, FAILED, HOMOCLINIC, MET, Note
from bifurc.analysis.cycles import recognition, seeds
from bifurc.analysis.cycles.follower import SHRANK, VANISHED, Follower, Setout, parameter_direction
from bifurc.analysis.cycles.orbit import Branch, Orbit, Row
from bifurc.analysis.cycles.recognition import alike, unit_of
from bifurc.analysis.reach import Reach
from bifurc.analysis.steady.branches import Branches
from bifurc.analysis.steady.points import Special
from bifurc.analysis.system import System
from bifurc.problems import cycle

DOUBLINGS = 4  # followed in a row; the next is located but not followed
WILDEST = 1e4  # a doubled cycle with a larger multiplier is not doubled again: squared, it would swamp the others
MOST_FAMILIES = 120
# Shares of the budget that one walk along a family may spend.
STABLE_SHARE = 1 / 5  # on all its stable cycles
BOUNDING_SHARE = 1 / 12  # on one unstable stretch after a Hopf point, which bounds a basin and often turns stable
UNSTABLE_SHARE = 1 / 100  # on any other stretch that is unstable or at a standstill
OVERDRAFT = 1.5  # of the budget: what the attractors that runs find may bring the work up to
STANDSTILL = 1e-6  # of the window in one step: a thousand such steps make a pixel
KEPT_MESHES = 4  # steps off a branch point before the mesh is adapted, which would blur that point
LONG_ORBIT = 200  # intervals
RESEMBLANCE = 0.02  # of an orbit's period and extent: within the error of a rough run, or of a chord between rows


@dataclass
class CyclePoint:
    kind: str
    row: Row
    unit: np.ndarray
    depth: int  # doublings from its family's origin
    criticality: str = ""
    switched: bool = False

    @property
    def attracting(self) -> bool:
        """Whether the cycles on one side of it are stable, and over more than the sliver that a canard takes."""
        in_a_canard = self.kind == "period_doubling" and abs(self.row.turn) < recognition.VERTICAL
        return bool(self.row.sizes[0] < recognition.ON_THE_CIRCLE) and not in_a_canard


def _hopf_key(point: Special) -> np.ndarray:
    return np.append(point.u, point.columns["frequency"])


class Families:
    def __init__(self, system: System, branches: Branches, reach: Reach) -> None:
        self.system, self.steady, self.solver, self.reach = system, branches, branches.solver, reach
        self.follower = Follower(system.field, branches.solver.setting, system.invariant)
        self.branches: list[Branch] = []
        self.points: list[CyclePoint] = []
        self.notes: list[Note] = []
        self.cut_short: list[Note] = []  # for stable cycles that go on past the end of their rows
        self._budget = work.CYCLES
        self._used_hopfs: list[np.ndarray] = []  # the positions of those that have their family
        self._loose: list[Orbit] = []  # orbits that may belong to an unknown family
        self._width = float(np.ptp(self.solver.bounds(), axis=0)[-1])

    def follow_hopf_points(self) -> None:
        """Those within reach of the initial values, and the stable cycles that branch off their families."""
        while (point := self._next_hopf(anywhere=False)) and self._affordable(self._budget / 2):
            self._from_hopf(point)
        self._switch_everywhere(self._budget / 4, anywhere=False)

    def finish(self) -> None:
        """Spend what is left on the other stable cycles, and a little more on the unstable ones."""
        self._switch_everywhere(self._budget, anywhere=False)
        # Hopf points within reach keep their claim on the main budget. All get a turn even when that is gone.
        while (point := self._next_hopf(anywhere=False)) and self._affordable(self._budget):
            self._from_hopf(point)
            self._switch_everywhere(self._budget, anywhere=False)
        self._budget = self.follower.work + work.UNSTABLE_CYCLES
        while (point := self._next_hopf(anywhere=True)) and self._affordable(self._budget):
            self._from_hopf(point)
        self._switch_everywhere(self.follower.work + work.UNSTABLE_CYCLES, anywhere=True)
        left = len(self._unused_hopfs()) + len(self._unswitched())
        if left:
            message = f"The budget for cycles was used up, so {left} more of their families were not started."
            self.notes.append(Note("budget", f"{message} A narrower window goes further.", quiet=True))
        self._sharpen()

    def _sharpen(self) -> None:
        """Resolve the small multipliers, which decide nothing, as far as their own budget goes."""
        left, skipped = work.MULTIPLIERS, []
        for number, branch in enumerate(self.branches):
            cost = self.follower.sharpening_cost(branch.rows, branch.unit, 0.0 if interruption.requested() else left)
            if cost <= left and not interruption.requested():
                left -= cost
                self.follower.sharpen_multipliers(branch.rows, branch.unit)
            elif cost:
                skipped.append(str(number))
        if skipped:
            message = (
                f"In the table of cycles, multipliers below 1e-12 of the largest are not resolved for the families "
                f"{listing(skipped, 8)}. `cycles_at` resolves them."
            )
            self.notes.append(Note("budget", message, quiet=True))

    @property
    def spent(self) -> bool:
        """Whether even a new attractor can no longer be followed."""
        return not self._affordable(OVERDRAFT * self._budget)

    def _affordable(self, budget: float) -> bool:
        return len(self.branches) < MOST_FAMILIES and self.follower.work < budget and not interruption.requested()

    def _note(self, reason: str, message: str, orbit: Orbit, quiet: bool) -> None:
        self.notes.append(self._note_at(reason, message, orbit, quiet))

    def _note_at(self, reason: str, message: str, orbit: Orbit, quiet: bool) -> Note:
        where = self.solver.shown(np.append(orbit.states[0], orbit.parameter))
        return Note(reason, message, where, quiet or not self.reach.holds(where))

    def _unused_hopfs(self) -> list[Special]:
        used = np.array(self._used_hopfs).reshape(-1, self.solver.n + 2)
        return [
            point
            for point in self.steady.points
            if point.kind == "hopf" and not np.isclose(used, _hopf_key(point), rtol=1e-9, atol=0).all(axis=1).any()
        ]

    def _next_hopf(self, anywhere: bool) -> Special | None:
        """Those within reach come first, and among them those beside a stable equilibrium."""
        points = [point for point in self._unused_hopfs() if self.reach.holds(self.solver.shown(point.u))]
        if anywhere and not points:
            points = self._unused_hopfs()
        return min(points, key=lambda point: not self._beside_an_attractor(point), default=None)

    def _beside_an_attractor(self, point: Special) -> bool:
        return bool(self._rest_row(point.u, point.columns["frequency"]).sizes[0] < recognition.ON_THE_CIRCLE)

    def _rest_row(self, u: np.ndarray, frequency: float) -> Row:
        """A Hopf point as the end row of a family."""
        orbit = seeds.at_rest(u[:-1], u[-1], frequency, self.system.invariant)
        values = np.linalg.eigvals(np.nan_to_num(self.solver.evaluate(u[None]).jacobian[0, :, :-1]))
        values = np.delete(values, np.argmin(np.abs(values - 1j * frequency))) * orbit.period
        values = values[np.argsort(-values.real)]
        return Row(orbit, orbit, values.real, values.imag, False, np.zeros(self.solver.n + 5, bool), special=True)

    def _from_hopf(self, point: Special) -> None:
        self._used_hopfs.append(_hopf_key(point))
        rest, wave, unit = seeds.from_hopf(self.solver, point, self.system.invariant)
        quiet = not self._beside_an_attractor(point)
        if point.multiplicity > 1:
            message = "Several pairs of eigenvalues cross together; not all their cycles are followed."
            self._note("unclassified", message, rest, quiet)
        for amplitude in seeds.FIRST_AMPLITUDE * np.array([1, 0.05]):
            first = self.follower.correct(rest.plus(wave, amplitude), wave, unit)
            if first and not self._in_window(first.orbit):
                continue
            if first:
                rows, end = self._trace(first.orbit, first.tangent, unit, 0, amplitude / 3, patience=BOUNDING_SHARE)
                self._keep([self._rest_row(point.u, point.columns["frequency"]), *rows], [MET, end], unit)
                return
        if first is None and point.multiplicity == 1:
            self._note("stalled", "No cycle could be started from this Hopf point.", rest, quiet)

    def _in_window(self, orbit: Orbit) -> bool:
        low, high = self.solver.bounds()
        slack = 1e-5 * self.solver.widths()
        inside = (orbit.states >= (low - slack)[:-1]).all() and (orbit.states <= (high + slack)[:-1]).all()
        return bool(inside and low[-1] - 1e-11 * self._width <= orbit.parameter <= high[-1] + 1e-11 * self._width)

    def polish(self, guess: Orbit) -> Row | None:
        """The cycle beside a guess at the same parameter, run once. None if there is none, or only an equilibrium."""
        unit = unit_of(self.solver, guess.states, guess.parameter)
        found = self.follower.correct(guess, parameter_direction(guess), unit)
        if found is None or np.max(np.ptp(found.orbit.nodes, axis=0) / np.where(guess.logs, 1.0, unit)) < 1e-3:
            return None
        if (repeats := recognition.repeats(found.orbit)) > 1:
            return self.polish(recognition.shortened(found.orbit, repeats))
        if abs(found.sizes[0]) < recognition.ON_THE_CIRCLE and not self._decided(found, unit):
            found.sizes[0], found.stable = 0.0, False
        return found

    def _decided(self, row: Row, unit: np.ndarray) -> bool:
        """Whether a multiplier near one stays put on a finer mesh. Around a centre it is only the mesh's error."""
        mesh = np.interp(np.arange(2 * len(row.orbit.mesh) - 1) / 2, np.arange(len(row.orbit.mesh)), row.orbit.mesh)
        finer = row.orbit.on(mesh)
        again = self.follower.correct(finer, parameter_direction(finer), unit)
        return again is not None and abs(again.sizes[0] - row.sizes[0]) < 0.5 * abs(row.sizes[0])

    def adopt(self, found: Row) -> bool:
        """Follow the family of a cycle that a run has reached. False if it is not in the diagram afterwards."""
        if self._known(found.orbit):
            return True
        count = len(self.branches)
        if not self.spent:
            self._both_ways(found)
            self._switch_everywhere(self._budget / 4, anywhere=False)
        return len(self.branches) > count

    def _both_ways(self, found: Row) -> None:
        unit = unit_of(self.solver, found.orbit.states, found.orbit.parameter)
        forward, end = self._trace(found.orbit, found.tangent, unit, 0, home=found)
        backward: list[Row] = []
        start = CLOSED
        if end != CLOSED:
            backward, start = self._trace(found.orbit, found.tangent.scaled(-1), unit, 0, from_a_guess=True)
        self._keep(backward[:0:-1] + forward, [start, end], unit)

    def _unswitched(self) -> list[CyclePoint]:
        return [p for p in self.points if not p.switched and p.kind in ("period_doubling", "cycle_branch_point")]

    def _switch_everywhere(self, budget: float, anywhere: bool) -> None:
        """Onto the families that branch off, early doublings first. Unless `anywhere`, only off stable cycles."""
        while self._affordable(budget):
            points = [point for point in self._unswitched() if anywhere or self._would_be_seen(point)]
            if points:
                self._switch_or_note(min(points, key=lambda point: point.depth))
            elif self._loose:
                found = self.polish(self._loose.pop())
                if found and self._in_window(found.orbit) and not self._known(found.orbit):
                    self._both_ways(found)
            else:
                return

    def _would_be_seen(self, point: CyclePoint) -> bool:
        orbit = point.row.orbit
        return point.attracting and bool(
            self.reach.holds(self.solver.shown(np.append(orbit.states[0], orbit.parameter)))
        )

    def _switch_or_note(self, point: CyclePoint) -> None:
        point.switched, doubling = True, point.kind == "period_doubling"
        if doubling and point.depth and point.row.sizes[0] > np.log(WILDEST):
            message = "The cascade goes on among violently unstable cycles, which are not followed."
            self._note("depth", message, point.row.orbit, quiet=True)
        elif doubling and point.depth >= DOUBLINGS:
            message = f"The cascade goes on: the cycle born at doubling {DOUBLINGS + 1} is not followed."
            self._note("depth", message, point.row.orbit, quiet=not point.attracting)
        else:
            self._switch(point)

    def _switch(self, point: CyclePoint) -> None:
        doubling, unit = point.kind == "period_doubling", point.unit
        row = recognition.doubled(point.row) if doubling else point.row.on_a_fixed_mesh()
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
                    rows, end = self._trace(first.orbit, first.tangent, unit, point.depth + doubling, on_a_branch=True)
                    self._keep([row, *rows], [MET, end], unit)
                break
        if not started:
            self._note("stalled", f"The family that leaves this {point.kind} could not be started.", orbit, quiet=True)

    def _leave(self, orbit: Orbit, direction: Orbit, distance: float, unit: np.ndarray) -> Orbit:
        """A step off a branch point. An absent population stays absent unless it is the one that invades."""
        idle = ~orbit.nodes.any(axis=0) & (np.abs(direction.nodes).max(axis=0) < 1e-3 * unit)
        moved = orbit.plus(dataclasses.replace(direction, nodes=direction.nodes * ~idle), distance)
        invading = self.system.invariant & ~orbit.nodes.any(axis=0) & (moved.nodes.mean(axis=0) > 0)
        return dataclasses.replace(moved, nodes=np.where(invading, np.abs(moved.nodes), moved.nodes)).in_logs(invading)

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
        return bool(row.stable) and abs(row.orbit.parameter - before.orbit.parameter) > STANDSTILL * self._width

    def _trace(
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
        for stretch, reason in self._stretches(orbit, tangent, unit, least, patience, on_a_branch):
            end = reason
            for row in stretch:
                rows.append(row)
                if home and recognition.comes_home(rows, home, unit, self._width):
                    rows[-1], stop = home, CLOSED
                elif (len(rows) > 4 or not depth) and len(rows) > 1 and may_be_doubled and self._at_its_parent(row):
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
            if len(rows) > 4 and self._on_an_unfinished_family(rows[-1]):
                while len(rows) > 2 and self.resembles(rows[-2].orbit, stable=False, tolerance=RESEMBLANCE / 10):
                    rows.pop()
                self._record([point for point in found if any(point.row is row for row in rows)])
                return rows, MET
        if end == HOMOCLINIC and rows:
            # So near the limit, rounding decides the multipliers.
            found = [p for p in found if abs(p.row.orbit.parameter - rows[-1].orbit.parameter) > 1e-6 * self._width]
            found.append(CyclePoint("homoclinic", rows[-1], unit, depth))
        elif end == SHRANK:
            rows += self._hopf_reached(rows[-1].orbit)
        elif end == VANISHED:
            found.append(CyclePoint("cycle_branch_point", rows[-1], unit, depth, switched=True))
            rows[-1].special, rows[-1].stable = True, False
            self._loose.append(self._on_face(rows[-1].orbit, unit))
        elif end in (FAILED, BUDGET):
            how = "could not be continued" if end == FAILED else "used up its steps or its mesh"
            last, stable = rows[-1].orbit if rows else orbit, bool(rows and rows[-1].stable)
            message = f"A family of {'stable' if stable else 'unstable'} cycles {how}, at period {last.period:.5g}."
            note = self._note_at("stalled" if end == FAILED else "budget", message, last, quiet=False)
            if len(rows) > 1 and self._shows_more(rows[-2], rows[-1]):
                self.cut_short.append(note)
            else:
                self.notes.append(note._replace(quiet=True))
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
                abs(one.parameter - other.parameter) < 1e-6 * self._width
                and abs(one.log_period - other.log_period) < 1e-2
            ):
                passage.kind = "cycle_fold"
                paired.add(id(turn))
        return [point for point in found if id(point) not in paired]

    def _record(self, found: list[CyclePoint]) -> None:
        found = self._paired(found)
        self.points += [point for point in found if self._point_at(point.kind, point.row.orbit, 1e-6) is None]

    def _point_at(self, kind: str, orbit: Orbit, reach: float) -> CyclePoint | None:
        near = (
            p
            for p in self.points
            if p.kind == kind and abs(p.row.orbit.parameter - orbit.parameter) < reach * self._width
        )
        return next((p for p in near if kind != "homoclinic" and alike(self.follower, p.row.orbit, orbit, 1e-3)), None)

    def _at_its_parent(self, row: Row) -> bool:
        """Whether a doubled family has come back to the cycle from which it was born.

        A mesh that differs between the orbit's halves blurs that branch point, so the shorter cycle is asked too.
        """
        if recognition.repeats(row.orbit) == 2:
            return True
        at_one = recognition.event_kind(row) in ("junction", "cycle_fold", "cycle_branch_point")
        if not (at_one and recognition.nearly_doubled(row.orbit)):
            return False
        half = self.polish(recognition.shortened(row.orbit, 2))
        if half is None:
            return False
        return bool(((np.abs(half.sizes) < recognition.ON_THE_CIRCLE) & (np.cos(half.angles) < 0)).any())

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
            self._loose.append(dataclasses.replace(half, parameter=self._inwards(half.parameter)))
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
            self._note(
                "missed Hopf",
                "A family of cycles shrinks to an equilibrium that is not among the Hopf points found.",
                orbit,
                quiet=False,
            )
            return []
        point = min(fitting, key=lambda p: float(self.solver.distance(p.u, u)))
        self._used_hopfs.append(_hopf_key(point))
        return [self._rest_row(point.u, point.columns["frequency"])]

    def _keep(self, rows: list[Row], ends: list[str], unit: np.ndarray) -> None:
        if len(rows) > 1:
            self.branches.append(Branch(self._thinned(rows), ends, unit))

    def _thinned(self, rows: list[Row]) -> list[Row]:
        """Long orbits fill the memory, so most of those in a canard go: they would be drawn on top of each other."""
        kept = rows[:1]
        for k, (row, following) in enumerate(itertools.pairwise(rows[1:])):
            at_a_standstill = abs(following.orbit.parameter - kept[-1].orbit.parameter) < 100 * STANDSTILL * self._width
            beside_an_event = row.special or following.special or kept[-1].special
            if len(row.orbit.mesh) < LONG_ORBIT or not at_a_standstill or beside_an_event or k % 4 == 3:
                kept.append(row)
        return [*kept, rows[-1]]

    def _known(self, orbit: Orbit) -> bool:
        periods = (orbit.period / 1.05, orbit.period * 1.05)
        rows = (row for branch in self.branches for row in self.follower.at(branch, orbit.parameter, periods))
        return any(row is not None and alike(self.follower, row.orbit, orbit, 3e-4) for row in rows)

    def _on_an_unfinished_family(self, row: Row) -> bool:
        """A family that was cut short can be reached again from its other end."""
        unfinished = any(end in (FAILED, BUDGET) for branch in self.branches for end in branch.ends)
        return unfinished and self.resembles(row.orbit, stable=False) and self._known(row.orbit)

    def resembles(self, orbit: Orbit, stable: bool, tolerance: float = RESEMBLANCE) -> bool:
        """A quick match with a known family, or with its `stable` part, which spares most guesses a Newton solve."""
        own, scale = orbit.outline(), 1 / self.solver.weights(np.append(orbit.states[0], orbit.parameter))[:-1]
        extent = np.ptp(own[1:].reshape(2, -1), axis=0) + 1e-3 * scale
        slack = tolerance * np.concatenate([[1.0], extent, extent])
        for branch in self.branches:
            offsets = branch.u[:, -1] - orbit.parameter
            passes = offsets[1:] * offsets[:-1] <= 0
            if stable:
                passes &= branch.stable[1:] | branch.stable[:-1]
            for k in np.flatnonzero(passes):
                ends = branch.outlines[k : k + 2]
                if ((own >= ends.min(axis=0) - slack) & (own <= ends.max(axis=0) + slack)).all():
                    return True
        return False
