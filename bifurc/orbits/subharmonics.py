"""Search one slice for a forced model's orbits of up to six periods, stable or not.

Newton's method on several periods converges only from close by. But a transient that spirals in or out passes through
every resonance on its way, and all but closes up there. So most guesses are the near returns of such runs.
"""

import itertools

import numpy as np

from bifurc.integrate.logarithms import from_logs, to_logs
from bifurc.numerics.tolerances import NEARBY
from bifurc.orbits.shooter import IMAGES, RoughOrbit, Shooter
from bifurc.runtime import budget
from bifurc.systems.space import Space, possible_starts

MOST_PERIODS = 6
SLICE_SHARE = 1 / 24  # of the budget for shooting
MOST_RUNS, MOST_GUESSES = 32, 32  # on a slice, the latter for each number of periods
THIN = 4  # guesses, with fewer of which an orbit is easily missed
TYPICAL_ITERATIONS = 8  # of Newton's method, for its cost
ON_A_FACE = 1 / 3  # of the starts
NEAREST_PUSH, FURTHEST_PUSH = 0.1, 6.0  # off an orbit, in scales; for a population, factors of e
STRETCHES = (0, 4, 12, 28, IMAGES)  # of a run, each of which offers its nearest return


class Subharmonics:
    def __init__(self, shooter: Shooter) -> None:
        self.shooter, self.system, self.space = shooter, shooter.system, Space.of(shooter.system)

    @property
    def guesses(self) -> int:
        """For each number of periods. Each costs a run for every state, and one more."""
        periods = TYPICAL_ITERATIONS * MOST_PERIODS * (MOST_PERIODS + 1) / 2 * (self.system.dynamics.size + 1)
        return int(
            np.clip(2 / 3 * SLICE_SHARE * budget.SHOOTING.work / (periods * self.shooter.period_cost), 1, MOST_GUESSES)
        )

    @property
    def _runs(self) -> int:
        return int(
            np.clip(SLICE_SHARE * budget.SHOOTING.work / 3 / (IMAGES * self.shooter.period_cost), THIN, MOST_RUNS)
        )

    def starts(self, value: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """The initial values, a state with no populations, and scattered ones, some of which lack some populations."""
        system = self.system
        x = possible_starts(system.dynamics, self.space, self.shooter.solver.params(np.array([value])), count, rng)
        absent = system.invariant & (rng.random((len(x), 1)) < ON_A_FACE) & (rng.random(x.shape) < 1 / 2)
        empty = np.where(system.invariant, 0.0, x[:1])
        return np.vstack([np.nan_to_num(system.init)[system.dynamics.free], empty, np.where(absent, 0.0, x)])

    def on_slice(self, value: float, rng: np.random.Generator, most_periods: int = MOST_PERIODS) -> list[RoughOrbit]:
        """The shortest first."""
        shooter, starts = self.shooter, self.starts(value, max(self.guesses, self._runs // 2), rng)
        runs = shooter.images(starts[: self._runs // 2 + 2], value)
        guesses = np.vstack([starts, runs[:, 0], runs[:, -1]])
        guesses = guesses[np.isfinite(guesses).all(axis=1)]
        annual = shooter.solve(guesses, np.ones(len(guesses), int), value)
        if most_periods == 1 or self.system.dynamics.size == 1:  # solutions on a line cannot pass each other
            return annual
        if annual:
            runs = np.concatenate([runs, shooter.images(self._around(annual, rng), value)])
        by_multiple = [self._near_returns(runs, multiple, rng) for multiple in range(2, most_periods + 1)]
        multiples = np.repeat(np.arange(2, most_periods + 1), list(map(len, by_multiple)))
        longer = shooter.solve(np.vstack(by_multiple), multiples, value)
        return sorted(annual + longer, key=lambda point: len(point.states))

    def _around(self, points: list[RoughOrbit], rng: np.random.Generator) -> np.ndarray:
        """Starts at all distances from these orbits. Those with more populations get more of them."""
        centres = np.array([point.states[0] for point in points])
        chances = 4.0 ** np.sum(self.shooter.logs(centres), axis=1)
        x = centres[rng.choice(len(centres), self._runs // 2, p=chances / chances.sum())]
        logs, directions = self.shooter.logs(x), rng.normal(size=x.shape)
        lengths = np.geomspace(NEAREST_PUSH, FURTHEST_PUSH, len(x))[:, None]
        pushes = lengths * directions / np.linalg.norm(directions, axis=1, keepdims=True) * self.shooter.scale(x, logs)
        moved = from_logs(to_logs(x, logs) + np.where(self.system.invariant & (x == 0), 0.0, pushes), logs, np)
        inside = np.clip(moved, self.space.low, self.space.high)
        return np.where(moved == inside, moved, (x + inside) / 2)  # since a population never leaves its edge

    def _near_returns(self, runs: np.ndarray, multiple: int, rng: np.random.Generator) -> np.ndarray:
        """States that come back after so many periods, much more nearly than after fewer. Half are the best of all."""
        first = runs[:, :-multiple]
        gaps = np.array([self.shooter.gaps(first, runs[:, k : k + first.shape[1]]) for k in range(1, multiple + 1)])
        sooner = gaps[:-1].min(axis=0)
        with np.errstate(invalid="ignore"):
            misses = np.where((sooner > NEARBY) & np.isfinite(gaps[-1]), gaps[-1] / np.maximum(sooner, NEARBY), np.inf)
        places = np.array([a + np.argmin(misses[:, a:b], axis=1) for a, b in itertools.pairwise(STRETCHES)]).ravel()
        rows = np.tile(np.arange(len(runs)), len(STRETCHES) - 1)
        order = np.argsort(misses[rows, places])[: np.isfinite(misses[rows, places]).sum()]
        best = (self.guesses + 1) // 2
        chosen = np.append(order[:best], rng.permutation(order[best:])[: self.guesses - best])
        return first[rows[chosen], places[chosen]]
