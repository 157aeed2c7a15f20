"""Follow one run of a map until a fixed or periodic point explains it."""

from collections.abc import Callable, Sequence

import numpy as np

from bifurc._rows import with_parameter
from bifurc.limit_sets import returning
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.finder import AttractorFinder
from bifurc.limit_sets.returning import Laps
from bifurc.limit_sets.verdicts import Ending, Stretch, Verdict, beyond_the_box, stretches_of
from bifurc.numerics.tolerances import CLEAR, NEARBY, NEGLIGIBLE, NOISE_FLOOR
from bifurc.orbits import entries
from bifurc.orbits.families import Scope
from bifurc.orbits.found import Found
from bifurc.orbits.periodic_points import LONGEST, PeriodicOrbits
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.events import is_stable
from bifurc.steady_states.starts import Guess
from bifurc.systems import work
from bifurc.systems.reach import Reach
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import images

TRANSIENTS = (0, 1_000, 8_000, 64_000)  # steps before each look at the run
SAME = NOISE_FLOOR / 10  # in local scales: an exact return


class MapFinder(AttractorFinder):
    def __init__(
        self, system: System, steady: Branches, reach: Reach, has_chaos: Callable[[], bool], scope: Scope
    ) -> None:
        super().__init__(system, steady, reach)
        self.orbits, self._has_chaos = PeriodicOrbits(system, steady, scope.longest), has_chaos
        self._bound = escape_bound(system)

    def begin(self, guess: Guess | None) -> None:
        self.orbits.follow_doublings()
        self.orbits.amid_chaos = self._has_chaos()

    def finish(self) -> None:
        self.orbits.finish()

    def found(self, is_checked: bool) -> Found:
        return entries.of_map(self.orbits)

    def stretches(self) -> list[Stretch]:
        curves = [branch.curve for branch in self.orbits.branches]
        return [stretch for curve in curves for stretch in stretches_of(curve.u, is_stable(curve))]

    def has(self, group: Group, value: float) -> bool:
        return False  # a run costs no more than a comparison would

    def periodic_ends(self, starts: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [u for rows in starts for u in self._distinct_ends(rows)]

    def _distinct_ends(self, starts: np.ndarray) -> list[np.ndarray]:
        solver = self.solver
        laps = Laps(solver.distance, LONGEST, NEARBY)
        for start in starts:
            states = images(solver.dynamics, start[:-1], solver.params(start), TRANSIENTS[1])
            if (np.abs(states) < self._bound).all():
                laps.offer(with_parameter(states, start[-1]))
        return laps.ends

    def settle(self, u: np.ndarray, patient: bool) -> Ending:
        solver, rng = self.solver, np.random.default_rng(0)
        for transient in TRANSIENTS if patient else TRANSIENTS[:-1]:
            states = images(solver.dynamics, u[:-1], solver.params(u), transient)
            self.ledger.spent += transient * work.map_step(solver.dynamics)
            if not (np.abs(states) < self._bound).all():
                return Ending(Verdict.LEFT, u)
            rows = solver.wrapped(with_parameter(states, u[-1]))
            u = rows[-1].copy()
            misses = returning.misses(rows, solver.distance, LONGEST)
            for period in returning.likely_periods(misses, NEARBY, SAME):  # Newton's method speeds up a slow approach
                if verdict := self._on_orbit(rows[-period:], misses[period - 1]):
                    return Ending(verdict, u)
            if misses.min() < SAME:  # it has hit an unstable orbit exactly, and is pushed off it
                kicked = u[:-1] + CLEAR * rng.uniform(1 / 2, 1, solver.n) / solver.weights(u)[:-1]
                u[:-1] = np.where(kicked < solver.bounds()[1][:-1], kicked, 2 * u[:-1] - kicked)
        return Ending(Verdict.LEFT if beyond_the_box(self.system, solver, rows) else Verdict.UNEXPLAINED, u)

    def _on_orbit(self, rows: np.ndarray, miss: float) -> Verdict | None:
        """None if there is no attracting orbit of this period beside the rows."""
        if outside := beyond_the_box(self.system, self.solver, rows):
            return outside if miss < SAME else None
        found = self.orbits.solver.changed(period=np.asarray(len(rows))).search(rows[-1:])
        if not (found.converged[0] and np.isfinite(found.jacobian).all()):
            return None
        growth = np.abs(np.linalg.eigvals(found.jacobian[0, :, :-1]) + 1).max() - 1
        if growth > -NEGLIGIBLE:
            return Verdict.NEUTRAL if growth < NEGLIGIBLE else None
        if self.solver.distance(rows[-1], found.u[0]) > 10 * NEARBY:
            return None
        period = int(self.orbits.least_period(found.u, len(rows), 10 * SAME)[0])
        if period == 1:
            if self.steady.extend(self.solver.search(self.solver.wrapped(found.u))):
                self.orbits.follow_doublings()
            return Verdict.KNOWN
        if not period:
            return Verdict.UNEXPLAINED
        return Verdict.KNOWN if self.orbits.adopt(period, found.u[0]) else Verdict.UNFOLLOWED
