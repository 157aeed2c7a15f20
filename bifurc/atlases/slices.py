"""A diagram along one line across the plane. Its bifurcations seed curves, and its stable cycles are counted."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.cycles.at_value import cycle_between
from bifurc.cycles.families import Families, Scope
from bifurc.cycles.forced import ForcedOrbits
from bifurc.cycles.orbit import Family, Orbit, Row
from bifurc.cycles.periodic_points import PeriodicOrbits
from bifurc.dynamics.attractors.flows import FlowRuns
from bifurc.dynamics.attractors.forced import ForcedRuns
from bifurc.dynamics.attractors.maps import MapRuns
from bifurc.dynamics.attractors.verdicts import Runs, Verdict
from bifurc.numerics.tolerances import LOCATED, NEARBY
from bifurc.plane.orbits.systems import TORUS
from bifurc.plane.orbits.walks import instability_of
from bifurc.steady.branches import Branches, all_branches
from bifurc.steady.events import is_stable
from bifurc.tracing import work
from bifurc.tracing.curve import DOMAIN
from bifurc.tracing.reach import Reach
from bifurc.tracing.system import System

DOUBLINGS = 3  # in a cascade, whose curves are traced
SCOPE = Scope(DOUBLINGS, share=1 / 4)


class Bifurcation(NamedTuple):
    kind: str
    value: float  # of the varied parameter
    period: float
    attracting: bool
    orbit: Orbit | None = None  # of a flow
    state: np.ndarray | None = None  # on the orbit of a map
    angle: float = 0.0  # of the critical multiplier


class Passing(NamedTuple):
    """A family of periodic orbits, where it passes one value."""

    family: int
    row: int  # after which it does so
    state: np.ndarray  # free states on a nearby orbit
    present: np.ndarray  # all states, with zero for those that are absent
    period: float
    stable: bool
    constant: bool = False  # whether it is a forced model's solution that does not depend on time


class Slice:
    """Along one `axis`, with the other parameter held at a `value`."""

    steady: Branches
    runs: Runs

    def __init__(self, plane: System, axis: int, value: float) -> None:
        self.axis, self.value, self.system = axis, value, plane.sliced(axis, value)
        self.reach = Reach(self.system)
        self.low, self.high = next(iter(self.system.windows.values()))

    def place(self, along: float) -> np.ndarray:
        """Both parameters."""
        return np.array([self.value, along] if self.axis else [along, self.value])

    @property
    def work(self) -> float:
        raise NotImplementedError

    def bifurcations(self) -> list[Bifurcation]:
        raise NotImplementedError

    def families(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each: its rows of one state and the parameter, their periods, and which of them are stable."""
        raise NotImplementedError

    def state_on(self, passing: Passing, along: float) -> np.ndarray:
        """Free states on its orbit at exactly that value."""
        raise NotImplementedError

    def _is_constant(self, family: int) -> bool:
        return False

    def passing(self, along: float) -> list[Passing]:
        """Those that the initial values can reach."""
        found = []
        for number, (u, periods, stable) in enumerate(self.families()):
            for row in np.flatnonzero(np.diff(u[:, -1] > along)).tolist():
                # A bifurcation's own row is not stable, and may lie on a face or an equilibrium.
                near = min((row, row + 1), key=lambda k: (not stable[k], abs(u[k, -1] - along)))
                position, constant = self.steady.solver.position(u[near]), self._is_constant(number)
                if self.reach.holds(position):
                    found.append(Passing(number, row, u[near, :-1], position[:-1], periods[near], stable[near], constant))
        return found

    def settle(self, state: np.ndarray, along: float) -> Verdict:
        """Run from these free states, and follow the family of any new attractor that is reached."""
        return self.runs.settle(np.append(state, along), patient=False).verdict

    def depth_of(self, point: Bifurcation) -> int:
        """How many doublings lead to its family. A run may have reached that before its parent was known."""
        doublings = [one for one in self.bifurcations() if one.kind == "period_doubling"]
        slack = LOCATED * (self.high - self.low)

        def has(values: np.ndarray, periods: np.ndarray, value: float, period: float) -> bool:
            return bool(((np.abs(values - value) < slack) & (np.abs(periods / period - 1) < NEARBY)).any())

        for u, periods, _ in self.families():
            if has(u[:, -1], periods, point.value, point.period):
                for parent in doublings:
                    if has(u[[0, -1], -1], periods[[0, -1]], parent.value, 2 * parent.period):
                        return 1 + self.depth_of(parent)
        return 0


class FlowSlice(Slice):
    def __init__(self, plane: System, axis: int, value: float) -> None:
        super().__init__(plane, axis, value)
        if self.system.field.forced:
            forced = ForcedOrbits(self.system, self.reach, lambda: False, True, SCOPE)
            self.steady, self._families, self.runs = forced.steady, forced.families, ForcedRuns(forced)
            forced.first_round()
        else:
            self.steady = all_branches(self.system, thorough=False)
            self._families = Families(self.system, self.steady, self.reach, lambda: False, SCOPE)
            self.runs = FlowRuns(self.system, self.steady, self._families)
            self._families.follow_hopf_points()
        self._families.finish()
        self._register = self._families.register

    @property
    def work(self) -> float:
        return self._families.follower.work + self.system.field.forced * work.SHOOTING / 2

    def bifurcations(self) -> list[Bifurcation]:
        return [*(_of_row(point.kind, point.row) for point in self._register.points), *self._exits()]

    def _exits(self) -> Iterator[Bifurcation]:
        """Where stable cycles leave the domain."""
        for family, side in itertools.product(self._register.branches, (0, 1)):
            if family.ends[side] == DOMAIN and family.rows[-side].stable:
                yield _of_row("domain_edge", family.rows[-side])

    def families(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        return [(family.u, np.exp(family.outlines[:, 0]), family.stable) for family in self._register.branches]

    def _is_constant(self, family: int) -> bool:
        return self._register.branches[family].is_constant

    def state_on(self, passing: Passing, along: float) -> np.ndarray:
        family: Family = self._register.branches[passing.family]
        first, second = family.rows[passing.row : passing.row + 2]
        row = cycle_between(self._families.follower, (first, second), along, family.unit)
        return passing.state if row is None else row.orbit.u[:-1]


def _of_row(kind: str, row: Row) -> Bifurcation:
    is_complex = np.abs(np.sin(row.angles)) > LOCATED
    angle = abs(np.angle(np.exp(1j * row.angles[np.argmin(np.where(is_complex, np.abs(row.sizes), np.inf))])))
    angle, orbit = angle if kind == TORUS else 0.0, row.orbit
    return Bifurcation(kind, orbit.parameter, orbit.period, instability_of(kind, angle, row) == 0, orbit, angle=angle)


class MapSlice(Slice):
    def __init__(self, plane: System, axis: int, value: float) -> None:
        super().__init__(plane, axis, value)
        self.steady = all_branches(self.system, thorough=False)
        self._orbits = PeriodicOrbits(self.system, self.steady, longest=2**DOUBLINGS)
        self.runs = MapRuns(self.system, self.steady, self._orbits)
        self._orbits.follow_doublings()

    @property
    def work(self) -> float:
        return work.branch_step(self.system.field) * sum(len(one.curve) * one.period for one in self._orbits.branches)

    def bifurcations(self) -> list[Bifurcation]:
        """With the doublings of fixed points, which begin the cascades."""
        fixed = [point for point in self.steady.points if point.kind == "period_doubling"]
        stable = np.vstack([np.empty((0, self.steady.solver.n + 1)), *(u[flags] for u, _, flags in self.families())])
        return [
            Bifurcation(
                point.kind,
                float(point.u[-1]),
                point.columns.get("period", 1),
                bool(self.steady.solver.is_near(point.u, stable, NEARBY)),
                state=point.u[:-1],
            )
            for point in [*fixed, *self._orbits.points]
        ]

    def families(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        return [(one.curve.u, np.full(len(one.curve), one.period), is_stable(one.curve)) for one in self._orbits.branches]

    def state_on(self, passing: Passing, along: float) -> np.ndarray:
        first, second = self._orbits.branches[passing.family].curve.u[passing.row : passing.row + 2]
        return np.asarray(first + (second - first) * (along - first[-1]) / (second[-1] - first[-1]))[:-1]


def slice_of(plane: System, axis: int, value: float) -> Slice:
    return (MapSlice if plane.field.discrete else FlowSlice)(plane, axis, value)
