"""The families of cycles that are known so far, and whether an orbit is on one of them."""

import itertools
from collections.abc import Iterator

import numpy as np

from bifurc.continuation.curve import Note, SpecialPoint
from bifurc.numerics.tolerances import CLEAR, HUGE, NEGLIGIBLE, SOLVED, TINY
from bifurc.orbits import outlines, seeds
from bifurc.orbits.at_value import cycles_at
from bifurc.orbits.choice import follower_for
from bifurc.orbits.collocation.cycle_tests import ENDS, EXCURSION, MULTIPLIERS, NEUTRAL, SMALL_GROWTH
from bifurc.orbits.distance import distance, repeats, same
from bifurc.orbits.follower import parameter_direction, unit_of
from bifurc.orbits.orbit import Family, Orbit, Row
from bifurc.orbits.outlines import ALIKE
from bifurc.orbits.points import STANDSTILL, CyclePoint
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.events import is_stable
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

LONG_ORBIT = 200  # intervals
SIMILAR_PERIOD = 0.05  # relative: a family whose rows differ by more cannot hold the orbit


def _hopf_key(point: SpecialPoint) -> np.ndarray:
    return np.append(point.u, point.columns["frequency"])


class Register:
    def __init__(self, system: System, steady: Branches, reach: Reach) -> None:
        self.system, self.steady, self.solver, self.reach = system, steady, steady.solver, reach
        self.follower = follower_for(system, steady.solver.setting)
        self.width = self.solver.window_width
        self.branches: list[Family] = []
        self.points: list[CyclePoint] = []
        self.notes: list[Note] = []
        self.cut_short: list[Note] = []  # for stable cycles of which it is not known what follows their last row
        self.least_instability = 0  # cycles with no more unstable multipliers than this are followed as attractors are
        self._used_hopfs: list[np.ndarray] = []
        self._spectra: dict[bytes, np.ndarray] = {}  # of Hopf points

    def use(self, point: SpecialPoint) -> None:
        """Mark a Hopf point as having its family."""
        self._used_hopfs.append(_hopf_key(point))

    def settle_for_saddles(self) -> None:
        """Where nothing at all attracts, the least unstable cycles are what the diagram is about."""
        counts = [int(np.sum(row.sizes > row.errors)) for branch in self.branches for row in branch.rows]
        if counts and not any(is_stable(curve).any() for curve in self.steady.curves):
            self.least_instability = min(counts)

    def note(self, reason: str, message: str, orbit: Orbit, quiet: bool) -> None:
        self.notes.append(self.note_at(reason, message, orbit, quiet))

    def note_at(self, reason: str, message: str, orbit: Orbit, quiet: bool) -> Note:
        where = self.solver.position(orbit.u)
        return Note(reason, message, where, quiet or not self.reach.holds(where))

    def unused_hopfs(self) -> list[SpecialPoint]:
        used = np.array(self._used_hopfs).reshape(-1, self.solver.n + 2)
        return [
            point
            for point in self.steady.points
            if point.kind == "hopf"
            and not np.isclose(used, _hopf_key(point), rtol=NEGLIGIBLE, atol=0).all(axis=1).any()
        ]

    def rest_row(self, point: SpecialPoint) -> Row:
        """A Hopf point as the end row of a family."""
        u, frequency = point.u, point.columns["frequency"]
        orbit = seeds.at_rest(u[:-1], u[-1], frequency, self.system.invariant)
        if u.tobytes() not in self._spectra:
            self._spectra[u.tobytes()] = np.nan_to_num(self.solver.eigenvalues(u[None])[0], nan=-HUGE)
        values = self._spectra[u.tobytes()]
        values = np.delete(values, np.argmin(np.abs(values - 1j * frequency))) * orbit.period
        values = values[np.argsort(-values.real)][: self.solver.dynamics.exponent_count - 1]
        errors = np.full(len(values), NEUTRAL)
        crossed = np.zeros(MULTIPLIERS + len(values) + ENDS, bool)
        return Row(orbit, orbit, values.real, values.imag, errors, False, crossed, special=True)

    def in_window(self, orbit: Orbit) -> bool:
        if not np.isfinite(orbit.nodes).all():
            return False
        low, high = self.solver.bounds()
        slack = EXCURSION * self.solver.widths()
        inside = (orbit.states >= (low - slack)[:-1]).all() and (orbit.states <= (high + slack)[:-1]).all()
        return bool(inside and low[-1] - SOLVED * self.width <= orbit.parameter <= high[-1] + SOLVED * self.width)

    def keep(self, rows: list[Row], ends: list[str], unit: np.ndarray) -> None:
        if len(rows) > 1:
            self.branches.append(Family(self._thinned(rows), ends, unit))

    def _thinned(self, rows: list[Row]) -> list[Row]:
        """Long orbits fill the memory, so most of those in a canard go: they would be drawn on top of each other."""
        kept = rows[:1]
        for k, (row, following) in enumerate(itertools.pairwise(rows[1:])):
            at_a_standstill = abs(following.orbit.parameter - kept[-1].orbit.parameter) < 100 * STANDSTILL * self.width
            beside_an_event = row.special or following.special or kept[-1].special
            if len(row.orbit.mesh) < LONG_ORBIT or not at_a_standstill or beside_an_event or k % 4 == 3:
                kept.append(row)
        return [*kept, rows[-1]]

    def twin_of(self, point: CyclePoint) -> CyclePoint | None:
        return next((other for other in self.points if point.is_also(other, self.width)), None)

    def known(self, orbit: Orbit) -> bool:
        """Whether a solved orbit lies on a known family, which is solved at its parameter to compare."""
        periods = (orbit.period / (1 + SIMILAR_PERIOD), orbit.period * (1 + SIMILAR_PERIOD))
        return any(
            row is not None and same(row.orbit, orbit, branch.unit)
            for branch in self.branches
            for row in cycles_at(self.follower, branch, orbit.parameter, periods)
        )

    def _beside(
        self, outline: np.ndarray, value: float, scale: np.ndarray, tolerance: float, stable: bool
    ) -> Iterator[tuple[Family, int]]:
        """Each family and row after which it passes this parameter value with about this outline."""
        floor = np.append(0.0, CLEAR * scale + TINY)
        for branch in self.branches:
            offsets = branch.u[:, -1] - value
            passes = offsets[1:] * offsets[:-1] <= 0
            if stable:
                passes &= branch.stable[1:] | branch.stable[:-1]
            for k in np.flatnonzero(passes).tolist():
                first, last = branch.outlines[k : k + 2]
                nearest = np.clip(outline, np.minimum(first, last), np.maximum(first, last))
                if outlines.gap(outline, nearest, floor) <= tolerance:
                    yield branch, k

    def has_stable_outline(self, outline: np.ndarray, value: float, through: np.ndarray) -> bool:
        """Whether a stable cycle has about this period and these extremes.

        Mirror images can share those, so it must run `through` a state as well.
        """
        low, high = outline[:, 1:]
        for branch, k in self._beside(outline, value, np.abs(high), ALIKE, stable=True):
            # The cycle at this value lies between the two rows, which differ by about as much as their extremes do.
            between_rows = np.abs(branch.outlines[k + 1] - branch.outlines[k]).max(axis=0)[1:]
            for row in branch.rows[k : k + 2]:
                nodes = row.orbit.states
                allowed = np.abs(np.diff(nodes, axis=0)) + between_rows + ALIKE * (high - low + CLEAR * np.abs(high))
                if (np.abs(nodes[1:] - through) <= allowed).all(axis=1).any():
                    return True
        return False

    def resembles(self, orbit: Orbit, stable: bool, tolerance: float = ALIKE) -> bool:
        """A quick match with a known family, or with its `stable` part, which spares most guesses a Newton solve."""
        scale = 1 / self.solver.weights(orbit.u)[:-1]
        for branch, k in self._beside(orbit.outline(), orbit.parameter, scale, tolerance, stable):
            pair = [row.orbit for row in branch.rows[k : k + 2]]
            nearer, further = sorted(pair, key=lambda one: abs(one.parameter - orbit.parameter))
            apart = distance(orbit, nearer, branch.unit)
            if apart < tolerance or apart < tolerance + distance(further, nearer, branch.unit):
                return True
        return False

    def polish(self, guess: Orbit) -> Row | None:
        """The cycle beside a guess at the same parameter, run once. None if there is none, or only an equilibrium."""
        unit = unit_of(self.solver, guess.states, guess.parameter)
        found = self.follower.correct(guess, parameter_direction(guess), unit)
        if found is None or np.max(np.ptp(found.orbit.nodes, axis=0) / np.where(guess.logs, 1.0, unit)) < CLEAR:
            return None
        if (turns := repeats(found.orbit, unit)) > 1:
            return self.polish(found.orbit.shortened(turns))
        if abs(found.sizes[0]) < SMALL_GROWTH and not self._decided(found, unit):
            found.sizes[0], found.stable = 0.0, False
        return found

    def _decided(self, row: Row, unit: np.ndarray) -> bool:
        """Whether a multiplier near one stays put on a finer mesh. Around a centre it is only the mesh's error."""
        finer = row.orbit.halved()
        again = self.follower.correct(finer, parameter_direction(finer), unit)
        return again is not None and abs(again.sizes[0] - row.sizes[0]) < abs(row.sizes[0]) / 2
