"""All equilibria of a large model that its budget allows: branches from seeds, and then those that cross them."""

import numpy as np

from bifurc.large import newton, rows, runs, seeds, switching
from bifurc.large.branches import Branches
from bifurc.large.points import Point
from bifurc.large.rows import Row
from bifurc.large.system import LargeSystem
from bifurc.numerics.sparse.matrix import Singular
from bifurc.numerics.tolerances import NOISE_FLOOR
from bifurc.problems.event_kinds import CROSSINGS
from bifurc.tracing import interruption, work
from bifurc.tracing.starts import Guess

MOST_BRANCHES = 60  # after which only stable ones are begun
CROSSING_STRIDE = 1.7  # times the first row's distance from a branch point, so that the step back clears it


class Search:
    """`found` has the branches. The lists say what was left out."""

    def __init__(self, system: LargeSystem) -> None:
        self.found, self.seeds = Branches(system), seeds.Seeds([], [], True)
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
        budget = {0: work.LARGE_STABLE, 1: 2 * work.LARGE_BRANCHES}.get(unstable, work.LARGE_BRANCHES)
        has_room = (unstable == 0 or len(self.found.traced) < MOST_BRANCHES) and self.system.meter.spent < budget
        return has_room and not interruption.requested()

    def _seed_row(self, u: np.ndarray, sense: float = 1.0) -> Row | None:
        onwards = np.append(np.zeros(self.system.n), sense)
        return rows.first_row(self.system, u, onwards, onwards)

    def one_branch(self, guess: Guess) -> None:
        """Through the equilibrium nearest to a guess at one end of the window, or else the one that it leads to."""
        system = self.system.fitted_to(guess.states[None])
        start = system.unknowns(np.append(guess.states, system.window[guess.from_top]))
        u = newton.settle(system, start)
        if u is None or not (system.holds(u) or system.is_open_towards(u).any()):
            u = newton.settle(system, np.append(runs.run_from(system, start, seeds.RUN_STEPS).states[-1], start[-1]))
        row = None
        if u is not None:
            position = system.position(u)
            self.found = Branches(self.system.fitted_to(np.array([guess.states, position[:-1]])))
            row = self._seed_row(self.system.unknowns(position), -1.0 if guess.from_top else 1.0)
        if row is None or not self.system.holds(row.u):
            (name,) = system.system.windows
            raise ValueError(
                f"There is no equilibrium near the start at {name} = {start[-1]:g}. Give another start, or leave it "
                "out to search the whole domain."
            )
        row.u[-1] = start[-1]
        self.found.trace(row, both_ways=False)

    def everything(self) -> None:
        """The most stable of the waiting seeds and branch points goes first; among equals, the one found first."""
        self.seeds = seeds.find(self.system, seeds.values_in(self.system.window))
        positions = np.reshape(self.seeds.positions, (-1, self.system.n + 1))
        self.found = Branches(self.system.fitted_to(positions[:, :-1]))
        waiting: list[Row | Point] = []
        for u in self.system.unknowns(positions):
            row = self._seed_row(u)
            if row is None:
                self.dead.append(u)
            elif self._is_uniform(u):  # patterns branch off these, and are found best from there
                self._trace_from(row, is_essential=True)
            else:
                waiting.append(row)
        known = 0
        while True:
            new, known = self.found.points[known:], len(self.found.points)
            waiting += [point for point in new if point.kind in CROSSINGS]
            if not waiting:
                return
            best = min(waiting, key=lambda one: (_unstable(one), isinstance(one, Row)))
            waiting.remove(best)
            if isinstance(best, Row):
                self._trace_from(best, is_essential=not self.found.traced)
            else:
                self._switch_at(best)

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
        if not self._affords(point.unstable):
            self.unswitched.append(point)
            return
        try:
            ways = switching.ways(self.system, point)
        except (Singular, np.linalg.LinAlgError):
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


def _unstable(waiting: Row | Point) -> int:
    return waiting.spectrum.unstable if isinstance(waiting, Row) else waiting.unstable
