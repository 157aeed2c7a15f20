"""Which runs have ended on the same attractor, judged by their outlines."""

from dataclasses import dataclass

import numpy as np

from bifurc._rows import join, take
from bifurc.integrate.fate import Fate
from bifurc.integrate.logarithms import from_logs
from bifurc.limit_sets.batch.readings import Readings
from bifurc.orbits.outlines import ALIKE, are_alike, gap
from bifurc.systems.dynamics import Dynamics

OVERSHOOT = 0.05  # of the extent of an irregular attractor, whose rarest excursions its long runs may have missed
# Two irregular attractors are one if their outlines differ by less than so many times as much as the quarters of a leg
# do, or than `OVERSHOOT`, and by less than this share of their extent.
VARIATIONS, WIDEST_GAP = 5, 0.3
BRIEF = 4  # runs that are so many times shorter than those on other chaos cannot show that theirs is smaller
UNSETTLED = 4  # times its last motion: how far a run that closes in on an equilibrium may still be from it
STIRRING = 2.0  # the growth that tells a short leg in chaos from one that is regular


@dataclass
class Group:
    """An attractor, as the runs that ended on it have shown it."""

    kind: Fate
    seen: Readings  # by its long runs
    count: int = 0  # of runs

    @property
    def outline(self) -> np.ndarray:
        return np.array([self.seen.low.min(axis=0), self.seen.high.max(axis=0)])

    @property
    def states(self) -> np.ndarray:
        """Rows of free states on it."""
        return self.seen.states.reshape(-1, self.seen.states.shape[-1])

    @property
    def exponent(self) -> float:
        return float(np.average(self.seen.exponents[:, 0], weights=self.seen.time))

    @property
    def exponent_error(self) -> float:
        return float(np.linalg.norm(self.seen.exponent_error * self.seen.time) / self.seen.time.sum())

    @property
    def mean(self) -> np.ndarray:
        """Of the free states."""
        return np.average(self.seen.mean, axis=0, weights=self.seen.time)

    def extremes(self, dynamics: Dynamics) -> np.ndarray:
        """The least and the greatest value of every state: shape (2, states)."""
        ends, n = self.outline, dynamics.size
        free = from_logs(ends[:, :n], self.seen.logs[0], np)
        free = np.where((self.states == 0).all(axis=0), 0.0, free)
        return np.hstack([free, ends[:, n:-1]])[:, np.argsort([*dynamics.free, *dynamics.dependent])]

    def holds(self, runs: Readings) -> np.ndarray:
        """For each run, whether its last leg was on this attractor."""
        low, high = self.outline
        extent, blur = high - low, self.seen.blur[0]
        comparable = (runs.logs == self.seen.logs[0]).all(axis=1)
        if self.kind in (Fate.EQUILIBRIUM, Fate.CYCLE):
            return comparable & self._coincides(runs)
        slack = OVERSHOOT * extent + blur
        within = (runs.low > low - slack) & (runs.high < high + slack)
        # It must reach as far as the least of the long runs' quarters did, which an attractor inside this one does not.
        reaches = (runs.low < self.seen.inner_low.max(axis=0) + slack) & (
            runs.high > self.seen.inner_high.min(0) - slack
        )
        covers = runs.high - runs.low > extent / 2 - blur
        moves_alike = runs.growth > STIRRING if self.kind == Fate.CHAOS else runs.kind == Fate.TORUS
        undecided = np.isin(runs.kind, (self.kind, Fate.UNRESOLVED))
        return comparable & undecided & moves_alike & (within & reaches & covers).all(axis=1)

    def resembles(self, other: "Group") -> bool:
        """Whether two irregular attractors, each with long runs of its own, are one."""
        if self.kind != other.kind or (self.seen.logs[0] != other.seen.logs[0]).any():
            return False
        both, blur = join(self.seen, other.seen), self.seen.blur[0]
        brief, lasting = sorted((self, other), key=lambda group: group.seen.time.sum())
        if self.kind == Fate.CHAOS and BRIEF * brief.seen.time.sum() < lasting.seen.time.sum():
            # It may have seen only a part of the other.
            hull = np.array([both.low.min(axis=0), both.high.max(axis=0)])
            if are_alike(hull, lasting.outline, blur, OVERSHOOT) and gap(brief.outline, hull, blur) < 2 * WIDEST_GAP:
                return True
        variation = gap(both.outline, np.stack([both.inner_low, both.inner_high], axis=1), blur).max()
        return bool(
            are_alike(self.outline, other.outline, blur, np.clip(VARIATIONS * variation, OVERSHOOT, WIDEST_GAP))
        )

    def _coincides(self, runs: Readings) -> np.ndarray:
        def alike(tolerance: float) -> np.ndarray:
            return are_alike(self.outline, runs.outline, np.maximum(self.seen.blur[0], runs.blur), tolerance)

        if self.kind == Fate.EQUILIBRIUM:
            return (runs.kind == self.kind) & alike(UNSETTLED)
        # Beside a doubling, one run may close after a single turn and another only after two.
        ratio = np.maximum(runs.period / self.seen.period[0], self.seen.period[0] / runs.period)
        has_closed = (np.abs(ratio / np.round(ratio) - 1) < ALIKE) & alike(ALIKE)
        is_calm = (runs.kind == Fate.UNRESOLVED) & (runs.growth < STIRRING)
        return has_closed | (is_calm & alike(ALIKE / 2))


def first_of(runs: Readings, row: int) -> Group:
    """The attractor on which this one run is."""
    return Group(Fate(runs.kind[row]), take(runs, [row]))
