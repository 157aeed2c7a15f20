"""Follow one run of a map until a fixed or periodic point explains it."""

from collections.abc import Sequence

import numpy as np

from bifurc._rows import with_parameter
from bifurc.cycles.periodic_points import LONGEST, PeriodicOrbits
from bifurc.dynamics.attractors.verdicts import Ending, Stretch, Verdict, a_few, beyond_the_box, stretches_of
from bifurc.ensembles.groups import Group
from bifurc.numerics.tolerances import CLEAR, NEARBY, NEGLIGIBLE, NOISE_FLOOR
from bifurc.runtime import budget
from bifurc.steady.branches import Branches
from bifurc.steady.events import is_stable
from bifurc.tracing import work
from bifurc.tracing.system import System, escape_bound
from bifurc.tracing.trajectory import images

TRANSIENTS = (0, 1_000, 8_000, 64_000)  # steps before each look at the run
SAME = NOISE_FLOOR / 10  # in local scales: an exact return


class MapRuns:
    def __init__(self, system: System, steady: Branches, orbits: PeriodicOrbits) -> None:
        self.system, self.steady, self.orbits, self.solver = system, steady, orbits, steady.solver
        self._bound, self._work = escape_bound(system), 0.0

    @property
    def spent(self) -> bool:
        return self._work > budget.RUNS.work

    def stretches(self) -> list[Stretch]:
        curves = [branch.curve for branch in self.orbits.branches]
        return [stretch for curve in curves for stretch in stretches_of(curve.u, is_stable(curve))]

    def has(self, group: Group, value: float) -> bool:
        return False  # a run costs no more than a comparison would

    def glance_at(self, starts: np.ndarray) -> None:
        """A map's runs are short as they are."""

    def worth_following(self, undecided: Sequence[np.ndarray]) -> list[np.ndarray]:
        return a_few(undecided)

    def periodic_ends(self, starts: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [u for rows in starts for u in self._distinct_ends(rows)]

    def _distinct_ends(self, starts: np.ndarray) -> list[np.ndarray]:
        """One of those runs on a slice that come to close up alike."""
        solver, laps = self.solver, list[np.ndarray]()
        for start in starts:
            states = images(solver.field, start[:-1], solver.params(start), TRANSIENTS[1])[-1 - LONGEST :]
            if not (np.abs(states) < self._bound).all():
                continue
            rows = with_parameter(states, start[-1])
            closes = solver.is_near(rows[-1], rows[:-1], NEARBY)
            if closes and not any(solver.is_near(rows[-1], lap, NEARBY) for lap in laps):
                laps.append(rows)
        return [lap[-1] for lap in laps]

    def settle(self, u: np.ndarray, patient: bool) -> Ending:
        solver, rng = self.solver, np.random.default_rng(0)
        for transient in TRANSIENTS if patient else TRANSIENTS[:-1]:
            states = images(solver.field, u[:-1], solver.params(u), transient)
            self._work += transient * work.map_step(solver.field)
            if not (np.abs(states) < self._bound).all():
                return Ending(Verdict.LEFT, u)
            rows = with_parameter(states, u[-1])
            u = rows[-1].copy()
            misses = solver.distance(u, rows[-2 : -2 - LONGEST : -1])
            # Newton's method speeds up a slow approach, from the first near return
            # and from the first that is about as good as the best, which may be a multiple of it.
            periods = {int(np.argmax(misses < bound)) + 1 for bound in (NEARBY, 3 * misses.min() + SAME)}
            for period in sorted(periods):
                if misses[period - 1] < NEARBY and (verdict := self._on_orbit(rows[-period:], misses[period - 1])):
                    return Ending(verdict, u)
            if misses.min() < SAME:  # it has hit an unstable orbit exactly, and is pushed off it
                kicked = u[:-1] + CLEAR * rng.uniform(1 / 2, 1, solver.n) / solver.weights(u)[:-1]
                u[:-1] = np.where(kicked < solver.bounds()[1][:-1], kicked, 2 * u[:-1] - kicked)
        return Ending(Verdict.LEFT if beyond_the_box(self.system, solver, rows) else Verdict.UNEXPLAINED, u)

    def _on_orbit(self, rows: np.ndarray, miss: float) -> Verdict | None:
        """None if there is no attracting orbit of this period beside the rows."""
        if outside := beyond_the_box(self.system, self.solver, rows):
            return outside if miss < SAME else None
        found = self.solver.changed(period=np.asarray(len(rows))).search(rows[-1:])
        if not (found.converged[0] and np.isfinite(found.jacobian).all()):
            return None
        growth = np.abs(np.linalg.eigvals(found.jacobian[0, :, :-1]) + 1).max() - 1
        if growth > -NEGLIGIBLE:
            return Verdict.NEUTRAL if growth < NEGLIGIBLE else None
        if self.solver.distance(rows[-1], found.u[0]) > 10 * NEARBY:
            return None
        period = int(self.orbits.least_period(found.u, len(rows), 10 * SAME)[0])
        if period == 1:
            if self.steady.extend(self.solver.search(found.u)):
                self.orbits.follow_doublings()
            return Verdict.KNOWN
        if not period:
            return Verdict.UNEXPLAINED
        return Verdict.KNOWN if self.orbits.adopt(period, found.u[0]) else Verdict.UNFOLLOWED
