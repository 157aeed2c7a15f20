"""Every family of limit cycles that can be reached: from Hopf points, from runs and by switching.

Attractors come first. A family is followed through unstable cycles only for a share of the budget, and families that
branch off unstable cycles come last.
"""

import dataclasses

import numpy as np

from bifurc._messages import listing
from bifurc.analysis import interruption, work
from bifurc.analysis.curve import CLOSED, MET, Note
from bifurc.analysis.cycles import recognition, seeds
from bifurc.analysis.cycles.orbit import Orbit, Row
from bifurc.analysis.cycles.recognition import unit_of
from bifurc.analysis.cycles.register import CyclePoint, Register
from bifurc.analysis.cycles.walks import BOUNDING_SHARE, Walks
from bifurc.analysis.reach import Reach
from bifurc.analysis.steady.branches import Branches
from bifurc.analysis.steady.points import Special
from bifurc.analysis.system import System

DOUBLINGS = 4  # followed in a row; the next is located but not followed
WILDEST = 1e4  # a doubled cycle with a larger multiplier is not doubled again: squared, it would swamp the others
MOST_FAMILIES = 120
OVERDRAFT = 1.5  # of the budget: what the attractors that runs find may bring the work up to


class Families:
    def __init__(self, system: System, branches: Branches, reach: Reach) -> None:
        self.system, self.solver, self.reach = system, branches.solver, reach
        self.register = Register(system, branches, reach)
        self.follower, self._walks = self.register.follower, Walks(self.register)

    def follow_hopf_points(self) -> None:
        """Those within reach of the initial values, and the stable cycles that branch off their families."""
        while (point := self._next_hopf(anywhere=False)) and self._affordable(work.CYCLES / 2):
            self._from_hopf(point)
        self._switch_everywhere(work.CYCLES / 4, anywhere=False)

    def finish(self) -> None:
        """Spend what is left on the other stable cycles, and a little more on the unstable ones."""
        self._switch_everywhere(work.CYCLES, anywhere=False)
        # Hopf points within reach keep their claim on the main budget. All get a turn even when that is gone.
        while (point := self._next_hopf(anywhere=False)) and self._affordable(work.CYCLES):
            self._from_hopf(point)
            self._switch_everywhere(work.CYCLES, anywhere=False)
        last_turn = self.follower.work + work.UNSTABLE_CYCLES
        while (point := self._next_hopf(anywhere=True)) and self._affordable(last_turn):
            self._from_hopf(point)
        self._switch_everywhere(self.follower.work + work.UNSTABLE_CYCLES, anywhere=True)
        left = len(self.register.unused_hopfs()) + len(self._unswitched())
        if left:
            message = f"The budget for cycles was used up, so {left} more of their families were not started."
            self.register.notes.append(Note("budget", f"{message} A narrower window goes further.", quiet=True))
        self._sharpen()

    def _sharpen(self) -> None:
        """Resolve the small multipliers, which decide nothing, as far as their own budget goes."""
        left, skipped = work.MULTIPLIERS, []
        for number, branch in enumerate(self.register.branches):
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
            self.register.notes.append(Note("budget", message, quiet=True))

    @property
    def spent(self) -> bool:
        """Whether even a new attractor can no longer be followed."""
        return not self._affordable(OVERDRAFT * work.CYCLES)

    def _affordable(self, budget: float) -> bool:
        return (
            len(self.register.branches) < MOST_FAMILIES and self.follower.work < budget and not interruption.requested()
        )

    def _next_hopf(self, anywhere: bool) -> Special | None:
        """Those within reach come first, and among them those beside a stable equilibrium."""
        points = [point for point in self.register.unused_hopfs() if self.reach.holds(self.solver.shown(point.u))]
        if anywhere and not points:
            points = self.register.unused_hopfs()
        return min(points, key=lambda point: not self._beside_an_attractor(point), default=None)

    def _beside_an_attractor(self, point: Special) -> bool:
        return bool(self.register.rest_row(point).sizes[0] < recognition.ON_THE_CIRCLE)

    def _from_hopf(self, point: Special) -> None:
        self.register.use(point)
        rest, wave, unit = seeds.from_hopf(self.solver, point, self.system.invariant)
        quiet = not self._beside_an_attractor(point)
        if point.multiplicity > 1:
            message = "Several pairs of eigenvalues cross together; not all their cycles are followed."
            self.register.note("unclassified", message, rest, quiet)
        for amplitude in seeds.FIRST_AMPLITUDE * np.array([1, 0.05]):
            first = self.follower.correct(rest.plus(wave, amplitude), wave, unit)
            if first and not self.register.in_window(first.orbit):
                continue
            if first:
                rows, end = self._walks.trace(
                    first.orbit, first.tangent, unit, 0, amplitude / 3, patience=BOUNDING_SHARE
                )
                self.register.keep([self.register.rest_row(point), *rows], [MET, end], unit)
                return
        if first is None and point.multiplicity == 1:
            self.register.note("stalled", "No cycle could be started from this Hopf point.", rest, quiet)

    def adopt(self, found: Row) -> bool:
        """Follow the family of a cycle that a run has reached. False if it is not in the diagram afterwards."""
        found = self.follower.refined(found, unit_of(self.solver, found.orbit.states, found.orbit.parameter))
        if self.register.known(found.orbit):
            return True
        count = len(self.register.branches)
        if not self.spent:
            self._both_ways(found)
            self._switch_everywhere(work.CYCLES / 4, anywhere=False)
        return len(self.register.branches) > count

    def _both_ways(self, found: Row) -> None:
        unit = unit_of(self.solver, found.orbit.states, found.orbit.parameter)
        forward, end = self._walks.trace(found.orbit, found.tangent, unit, 0, home=found)
        backward: list[Row] = []
        start = CLOSED
        if end != CLOSED:
            backward, start = self._walks.trace(found.orbit, found.tangent.scaled(-1), unit, 0, from_a_guess=True)
        self.register.keep(backward[:0:-1] + forward, [start, end], unit)

    def _unswitched(self) -> list[CyclePoint]:
        return [
            p for p in self.register.points if not p.switched and p.kind in ("period_doubling", "cycle_branch_point")
        ]

    def _switch_everywhere(self, budget: float, anywhere: bool) -> None:
        """Onto the families that branch off, early doublings first. Unless `anywhere`, only off stable cycles."""
        while self._affordable(budget):
            points = [point for point in self._unswitched() if anywhere or self._would_be_seen(point)]
            if points:
                self._switch_or_note(min(points, key=lambda point: point.depth))
            elif self.register.loose:
                found = self.register.polish(self.register.loose.pop())
                if found and self.register.in_window(found.orbit) and not self.register.known(found.orbit):
                    self._both_ways(found)
            else:
                return

    def _would_be_seen(self, point: CyclePoint) -> bool:
        return point.attracting and bool(self.reach.holds(self.solver.shown(point.row.orbit.u)))

    def _switch_or_note(self, point: CyclePoint) -> None:
        point.switched, doubling = True, point.kind == "period_doubling"
        if doubling and point.depth and point.row.sizes[0] > np.log(WILDEST):
            message = "The cascade goes on among violently unstable cycles, which are not followed."
            self.register.note("depth", message, point.row.orbit, quiet=True)
        elif doubling and point.depth >= DOUBLINGS:
            message = f"The cascade goes on: the cycle born at doubling {DOUBLINGS + 1} is not followed."
            self.register.note("depth", message, point.row.orbit, quiet=not point.attracting)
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
                if not self.register.in_window(dataclasses.replace(near, parameter=orbit.parameter)):
                    break
                first = self.follower.correct(near, far.plus(near, -1), unit)
                if first is None or not self.register.in_window(first.orbit):
                    started |= first is not None
                    continue
                started = True
                point.criticality = recognition.doubling_criticality(first) if doubling else ""
                if not self.register.known(first.orbit):
                    rows, end = self._walks.trace(
                        first.orbit, first.tangent, unit, point.depth + doubling, on_a_branch=True
                    )
                    self.register.keep([row, *rows], [MET, end], unit)
                break
        if not started:
            self.register.note(
                "stalled", f"The family that leaves this {point.kind} could not be started.", orbit, quiet=True
            )

    def _leave(self, orbit: Orbit, direction: Orbit, distance: float, unit: np.ndarray) -> Orbit:
        """A step off a branch point. An absent population stays absent unless it is the one that invades."""
        idle = ~orbit.nodes.any(axis=0) & (np.abs(direction.nodes).max(axis=0) < 1e-3 * unit)
        moved = orbit.plus(dataclasses.replace(direction, nodes=direction.nodes * ~idle), distance)
        invading = self.system.invariant & ~orbit.nodes.any(axis=0) & (moved.nodes.mean(axis=0) > 0)
        return dataclasses.replace(moved, nodes=np.where(invading, np.abs(moved.nodes), moved.nodes)).in_logs(invading)
