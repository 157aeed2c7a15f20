"""All equilibria of a large model that its budget allows: branches from seeds, and then those that cross them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bifurc.numerics.tolerances import NEARBY, NOISE_FLOOR
from bifurc.runtime import budget, supervision
from bifurc.steady_states.branches import NoEquilibrium
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.sparse import newton, rows, seeds, switching
from bifurc.steady_states.sparse.network import Branch, Network
from bifurc.steady_states.sparse.points import Point
from bifurc.steady_states.sparse.rows import Row
from bifurc.steady_states.sparse.system import LargeSystem
from bifurc.steady_states.starts import Guess

MOST_BRANCHES = 60  # after which only stable ones are begun
CROSSING_STRIDE = 1.7  # times the first row's distance from a branch point, so that the step back clears it


@dataclass(eq=False)
class _Tipping:
    u: np.ndarray  # a state that was stable, at a value of the parameter just past its end


class Search:
    """`found` has the branches. The lists say what was left out."""

    def __init__(self, system: LargeSystem) -> None:
        self.found, self.seeds = Network(system), seeds.Seeds([], [], True)
        self._waiting: list[Point | Row | _Tipping] = []
        self._rng = np.random.default_rng(0)
        self._began = 0.0  # on the ledger, once the seeds were found
        self.unswitched: list[Point] = []  # for lack of budget
        self.failed: list[Point] = []  # where another branch could not be started
        self.with_copies: list[Point] = []  # where symmetric copies of a branch were left out
        self.untraced: list[Row] = []  # seeds, for lack of budget
        self.dead: list[np.ndarray] = []  # seeds from which no branch could be started

    @property
    def system(self) -> LargeSystem:
        return self.found.system

    def _affords(self, unstable: int) -> bool:
        """Whether to begin a branch at a state with so many unstable modes."""
        allowed = {0: budget.LARGE_STABLE.work, 1: 2 * budget.LARGE_BRANCHES.work}
        has_time = self.system.ledger.spent - self._began < allowed.get(unstable, budget.LARGE_BRANCHES.work)
        has_room = unstable == 0 or len(self.found.traced) < budget.raised(MOST_BRANCHES)
        return has_time and has_room and not supervision.stopped()

    def _seed_row(self, u: np.ndarray, sense: float = 1.0) -> Row | None:
        onwards = sense * self.system.onwards
        return rows.first_row(self.system, u, onwards, onwards)

    def one_branch(self, guess: Guess) -> None:
        """Through the equilibrium nearest to a guess at one end of the window."""
        system = self.system.fitted_to(guess.states[None])
        start = system.unknowns(np.append(guess.states, system.window[guess.from_top]))
        u = newton.settle(system, start)
        if u is None or not (system.holds(u) or system.is_open_towards(u).any()):
            others = system.unknowns(np.reshape(seeds.find(system, [start[-1]]).positions, (-1, system.n + 1)))
            u = min(others, key=lambda other: system.size(other - start, start), default=None)
        row = None
        if u is not None:
            position = system.position(u)
            self.found = Network(self.system.fitted_to(np.array([guess.states, position[:-1]])))
            row = self._seed_row(self.system.unknowns(position), -1.0 if guess.from_top else 1.0)
        if row is None or not self.system.holds(row.u):
            (name,) = system.system.windows
            raise NoEquilibrium(
                f"No equilibrium was found in the domain at {name} = {start[-1]:g}, where `start` applies. Move the "
                "window's first end, or leave `start` out to search the whole window."
            )
        row.u[-1] = start[-1]
        self.found.trace(row, both_ways=False)

    def everything(self) -> None:
        """The most stable of the waiting seeds and branch points goes first; among equals, the one found first."""
        self.seeds = seeds.find(self.system, seeds.values_in(self.system.window))
        positions = np.reshape(self.seeds.positions, (-1, self.system.n + 1))
        self.found = Network(self.system.fitted_to(positions[:, :-1]))
        self._began = self.system.ledger.spent
        self.found.limit = self._began + budget.LARGE_BRANCHES.work
        for u in self.system.unknowns(positions):
            self._offer(u)
        points = branches = 0
        while True:
            new_points, points = self.found.points[points:], len(self.found.points)
            new_branches, branches = self.found.traced[branches:], len(self.found.traced)
            self._waiting += [point for point in new_points if point.kind in CROSSINGS]
            self._waiting += [edge for branch in new_branches for edge in self._tipping_points(branch)]
            if not self._waiting:
                return
            best = min(self._waiting, key=self._priority)
            self._waiting.remove(best)
            if isinstance(best, Point):
                self._switch_at(best)
            elif isinstance(best, Row):
                self._trace_from(best, is_essential=not self.found.traced)
            else:
                self._jump_from(best)

    def _offer(self, u: np.ndarray) -> None:
        row = self._seed_row(u)
        if row is None:
            self.dead.append(u)
        elif self._is_uniform(u):  # patterns branch off these, and are found best from there
            self._trace_from(row, is_essential=True)
        else:
            self._waiting.append(row)

    def _priority(self, task: Point | Row | _Tipping) -> tuple[int, int]:
        """The unstable modes with which its branch would begin, and its rank among equals."""
        if isinstance(task, Row):
            return task.spectrum.unstable, 2
        if isinstance(task, _Tipping):
            return 0, 3
        if self._is_uniform(task.u):  # a pattern that leaves a uniform state often turns stable further on
            return min(task.unstable, 1), 0
        return task.unstable + (task.details.get("criticality") == "subcritical"), 1

    def _tipping_points(self, branch: Branch) -> Iterator[_Tipping]:
        """Just past each end of a stable stretch."""
        low, high = self.system.window
        for first, last in itertools.pairwise(branch.rows):
            for stable, point in ((first, last), (last, first)):
                value = point.u[-1] + np.sign(point.u[-1] - stable.u[-1]) * NEARBY * (high - low)
                if stable.stable and point.is_a_point and low < value < high and not self._oscillates(point):
                    yield _Tipping(np.append(point.u[:-1], value))

    def _oscillates(self, row: Row) -> bool:
        return any(point.u is row.u and point.kind == "hopf" for point in self.found.points)

    def _jump_from(self, tipping: _Tipping) -> None:
        """Where the system goes when a state is lost: the surest way to the next stable pattern."""
        if not self._affords(0):
            self.seeds = self.seeds._replace(is_complete=False)
            return
        end, is_at_rest = seeds.land(self.system, tipping.u, self._rng)
        if end is not None and self.system.holds(end):
            if is_at_rest:
                self._offer(end)
            else:
                self.seeds.restless.append(self.system.position(end))

    def _is_uniform(self, u: np.ndarray) -> bool:
        system = self.system
        return system.size(np.append(u[:-1] - system.uniform(system.means(u)), 0.0), u) < NOISE_FLOOR

    def _trace_from(self, row: Row, is_essential: bool) -> None:
        if self.found.holds(row):
            return
        if self._affords(0 if is_essential else row.spectrum.unstable):
            self.found.trace(row)
        else:
            self.untraced.append(row)

    def _switch_at(self, point: Point) -> None:
        if point.modes is not None and len(point.modes) == 1 and self.found.passes(point) > 1:
            return
        if not self._affords(self._priority(point)[0]):
            self.unswitched.append(point)
            return
        try:
            ways = switching.ways(self.system, point)
        except np.linalg.LinAlgError:
            ways = []
        followed = [self._follow(point, way) for way in ways]
        if not followed or not all(followed):
            self.failed.append(point)
        elif len(ways[0].held):
            self.with_copies.append(point)

    def _follow(self, point: Point, way: switching.Way) -> bool:
        """Whether the branch is accounted for: traced, or outside the domain on both sides."""
        outside = 0
        for departure in switching.departures(self.system, point, way):
            if departure is None:
                continue
            if not self.system.holds(departure.row.u):
                outside += 1
                continue
            if not self.found.holds(departure.row):
                self.found.trace(departure.row, stride=CROSSING_STRIDE * departure.distance)
            return True
        return outside == 2
