"""A diagram along one line across the plane. Its bifurcations seed curves, and its stable cycles are counted."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc._rows import stable_stretches, with_parameter
from bifurc.continuation.curve import DOMAIN, MET, Note
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.choice import finder_for
from bifurc.limit_sets.finder import AttractorFinder, CycleFinder
from bifurc.limit_sets.hybrid import HybridFinder
from bifurc.limit_sets.maps import MapFinder
from bifurc.limit_sets.verdicts import Verdict
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY
from bifurc.orbits.at_value import cycle_between
from bifurc.orbits.curves.systems import BRANCH_POINT, DOUBLING, FOLD, TORUS
from bifurc.orbits.curves.tracks import Samples
from bifurc.orbits.curves.walks import instability_of
from bifurc.orbits.families import Scope
from bifurc.orbits.orbit import Family, Orbit, Row
from bifurc.orbits.periodic_points import iterates
from bifurc.orbits.shooting import rows as shooting
from bifurc.orbits.shooting.families import is_constant
from bifurc.orbits.shooting.problem import moved_to
from bifurc.runtime import budget
from bifurc.steady_states.branches import all_branches
from bifurc.steady_states.events import is_stable
from bifurc.systems import work
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

DOUBLINGS = 3  # in a cascade, whose curves are traced
NEUTRAL_GROWTH = 10 * LOCATED  # of the logarithm of a multiplier: what the error of its orbit adds
SCOPE = Scope(DOUBLINGS, share=1 / 8, longest=2**DOUBLINGS)


class Bifurcation(NamedTuple):
    kind: str
    value: float  # of the varied parameter
    period: float
    attracting: bool
    orbit: Orbit | None = None  # of a flow
    state: np.ndarray | None = None  # on the orbit of a map
    angle: float = 0.0  # of the critical multiplier
    is_rough: bool = False  # whether it is only the last row before the point
    samples: Samples | None = None  # of an orbit with jumps


class Lineage(NamedTuple):
    """Of the family on which a bifurcation lies."""

    doublings: int  # that lead to it
    span: float  # the share of the window over which the first family of that cascade is stable

    @property
    def weight(self) -> float:
        """About the share of the window that its curve decides. Each doubling leaves a quarter."""
        return self.span / 4**self.doublings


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
    """Along one `axis`, with the other parameter held at a `value`, which is at a `height` in its window."""

    def __init__(self, system: System, axis: int, height: float, value: float, finder: AttractorFinder) -> None:
        self.system, self.axis, self.height, self.value = system, axis, height, value
        self.finder, self.steady, self.reach = finder, finder.steady, finder.reach
        self.low, self.high = next(iter(system.windows.values()))

    def pair(self, along: float, across: float) -> np.ndarray:
        """In the order of the plane's axes."""
        return np.array([across, along] if self.axis else [along, across])

    def place(self, along: float) -> np.ndarray:
        """Both parameters."""
        return self.pair(along, self.value)

    @property
    def work(self) -> float:
        raise NotImplementedError

    @property
    def notes(self) -> list[Note]:
        """On its periodic orbits."""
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
                period = periods[row] + (along - u[row, -1]) / (u[row + 1, -1] - u[row, -1]) * (
                    periods[row + 1] - periods[row]
                )
                if self.reach.holds(position):
                    found.append(Passing(number, row, u[near, :-1], position[:-1], period, stable[near], constant))
        return found

    def has(self, group: Group, along: float) -> bool:
        """Whether a cycle that a batch has reached is plainly on one of its families."""
        return self.finder.has(group, along)

    def not_plainly_known(self, starts: np.ndarray, along: float) -> np.ndarray:
        """Of these rows of free states, those that need a batch to tell where they go."""
        return self.finder.not_plainly_known(with_parameter(starts, along))[:, :-1]

    def settle(self, state: np.ndarray, along: float) -> Verdict:
        """Run from these free states, and follow the family of any new attractor that is reached."""
        return self.finder.settle(np.append(state, along), patient=False).verdict

    def span(self, u: np.ndarray, stable: np.ndarray) -> float:
        """A family's widest stable stretch, as a share of the window."""
        return max((np.ptp(u[rows, -1]) for rows in stable_stretches(stable)), default=0.0) / (self.high - self.low)

    def lineage(self, point: Bifurcation) -> Lineage:
        """From the rows themselves, since a run may have reached a family before its parent was known."""
        doublings = [one for one in self.bifurcations() if one.kind == DOUBLING]
        width, families = self.high - self.low, self.families()

        def has(values: np.ndarray, periods: np.ndarray, value: float, period: float) -> bool:
            return bool(((np.abs(values - value) < LOCATED * width) & (np.abs(periods / period - 1) < NEARBY)).any())

        def of(child: Bifurcation) -> Lineage:
            own = [family for family in families if has(family[0][:, -1], family[1], child.value, child.period)]
            for (u, periods, _), parent in itertools.product(own, doublings):
                is_shorter = parent.period < child.period
                if is_shorter and has(u[[0, -1], -1], periods[[0, -1]], parent.value, 2 * parent.period):
                    earlier = of(parent)
                    return earlier._replace(doublings=earlier.doublings + 1)
            spans = [self.span(u, stable) for u, _, stable in own]
            return Lineage(0, max(spans, default=1.0))  # a map's fixed points are no family

        return of(point)


class CycleSlice(Slice):
    def __init__(self, system: System, axis: int, height: float, value: float, finder: CycleFinder) -> None:
        super().__init__(system, axis, height, value, finder)
        self._families, self._register = finder.families, finder.register
        self._families.finish()

    @property
    def work(self) -> float:
        return self._families.follower.ledger.spent + self.system.dynamics.has_phase * budget.SHOOTING.work / 2

    @property
    def notes(self) -> list[Note]:
        return self._register.notes

    def bifurcations(self) -> list[Bifurcation]:
        return [
            *(_of_row(point.kind, point.row) for point in self._register.points),
            *self._exits(),
            *self._resonances(),
        ]

    def _resonances(self) -> Iterator[Bifurcation]:
        """With no damping, multipliers lie on the unit circle until two meet at 1 or -1. No test changes sign there."""
        for family in self._register.branches if self.system.dynamics.has_phase else ():
            rows = [row for row in family.rows if not (row.special or row.crossed.any())]  # which are interpolated
            is_neutral = np.array([(np.abs(row.sizes) < row.errors + NEUTRAL_GROWTH).all() for row in rows], bool)
            for k in np.flatnonzero(np.diff(is_neutral) & (is_neutral.sum() > len(rows) / 10)):
                neutral, row = rows[k : k + 2][:: 1 if is_neutral[k] else -1]
                if row.sizes[0] > 0 > row.sizes[-1] and abs(np.sin(row.angles[0])) < LOCATED:
                    at_one = BRANCH_POINT if family.is_constant else FOLD
                    kind = DOUBLING if np.cos(row.angles[0]) < 0 else at_one
                    yield Bifurcation(
                        kind, neutral.orbit.parameter, neutral.orbit.period, True, neutral.orbit, is_rough=True
                    )

    def _exits(self) -> Iterator[Bifurcation]:
        """Where stable cycles leave the domain."""
        for family, side in itertools.product(self._register.branches, (0, 1)):
            if family.ends[side] == DOMAIN and family.rows[-side].stable:
                yield _of_row("domain_edge", family.rows[-side])

    def families(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        return [
            (family.u, np.array([row.orbit.period for row in family.rows]), family.stable)
            for family in self._register.branches
        ]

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
    def __init__(self, system: System, axis: int, height: float, value: float, finder: MapFinder) -> None:
        super().__init__(system, axis, height, value, finder)
        self._orbits = finder.orbits

    @property
    def work(self) -> float:
        return work.branch_step(self.system.dynamics) * sum(
            len(one.curve) * one.period for one in self._orbits.branches
        )

    @property
    def notes(self) -> list[Note]:
        return self._orbits.notes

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
        return [
            (one.curve.u, np.full(len(one.curve), one.period), is_stable(one.curve)) for one in self._orbits.branches
        ]

    def has(self, group: Group, along: float) -> bool:
        solver, period = self.steady.solver, round(group.seen.period[0])
        orbit = iterates(solver, np.append(group.states[-1], along)[None], period)[0]
        # Beside a doubling, a run may close only after twice the period.
        stable = [one for one in self.passing(along) if one.stable and period % one.period == 0]
        return any(solver.is_near(np.append(self.state_on(one, along), along), orbit, NEARBY) for one in stable)

    def state_on(self, passing: Passing, along: float) -> np.ndarray:
        first, second = self._orbits.branches[passing.family].curve.u[passing.row : passing.row + 2]
        return np.asarray(first + (second - first) * (along - first[-1]) / (second[-1] - first[-1]))[:-1]


class ShotSlice(Slice):
    def __init__(self, system: System, axis: int, height: float, value: float, finder: HybridFinder) -> None:
        super().__init__(system, axis, height, value, finder)
        self._families, self._shooter = finder.families, finder.shooter
        self._points: dict[shooting.Row, Bifurcation] = {}
        finder.finish()

    @property
    def work(self) -> float:
        return self._shooter.passages.ledger.spent

    @property
    def notes(self) -> list[Note]:
        return self._families.notes

    def bifurcations(self) -> list[Bifurcation]:
        points = [(point.event.kind, point.event.row) for point in self._families.points]
        for family, side in itertools.product(self._families.families, (0, 1)):
            points += [("domain_edge", family.rows[-side])] * (
                family.ends[side] == DOMAIN and family.rows[-side].stable
            )
        for kind, row in points:
            if row not in self._points:
                entry, is_attracting = (
                    shooting.entry_of(self._shooter, 0, row),
                    np.abs(row.multipliers).max() < 1 + CLEAR,
                )
                samples = Samples(entry.time, entry.orbit[:, self.system.dynamics.free])
                self._points[row] = Bifurcation(kind, row.parameter, entry.period, bool(is_attracting), samples=samples)
        return [self._points[row] for _, row in points]

    def families(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        self._families.join([], (MET,))
        found = []
        for family in self._families.families:
            beats = self.system.dynamics.beat(self._shooter.params(family.values))
            spans = np.round([row.course.span for row in family.rows])
            found.append((np.array([row.u for row in family.rows]), beats * spans, family.stable))
        return found

    def _is_constant(self, family: int) -> bool:
        return all(is_constant(self._shooter, row) for row in self._families.families[family].rows)

    def state_on(self, passing: Passing, along: float) -> np.ndarray:
        rows = self._families.families[passing.family].rows[passing.row : passing.row + 2]
        found = next(filter(None, (row.solved and moved_to(self._shooter, row.solved, along) for row in rows)), None)
        return passing.state if found is None else shooting.Row.regular(found).u[:-1]


def slice_of(plane: System, axis: int, height: float) -> Slice:
    low, high = list(plane.windows.values())[1 - axis]
    value = low + height * (high - low)
    system = plane.sliced(axis, value)
    steady = all_branches(system, thorough=False) if system.dynamics.has_equilibria else None
    finder = finder_for(system, steady, Reach(system), lambda: False, SCOPE)
    finder.begin(None)
    if isinstance(finder, CycleFinder):
        return CycleSlice(system, axis, height, value, finder)
    if isinstance(finder, HybridFinder):
        return ShotSlice(system, axis, height, value, finder)
    assert isinstance(finder, MapFinder)
    return MapSlice(system, axis, height, value, finder)
