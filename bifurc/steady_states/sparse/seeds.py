"""A large model's first equilibria: uniform and trivial ones, those near `init`, and the ends of runs."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.integrate.fate import Fate
from bifurc.numerics import host_newton
from bifurc.numerics.host_newton import Correction, Rule
from bifurc.numerics.tolerances import CLEAR, NEARBY, NOISE_FLOOR, SAME_POINT
from bifurc.runtime import budget, progress, supervision
from bifurc.steady_states.sparse import newton, runs
from bifurc.steady_states.sparse.system import LargeSystem

SHARES = (0.503, 0.017, 0.981, 0.257, 0.759)  # of the window; not round, since models tend to be degenerate there
UNIFORM_GUESSES = 24  # for each value, beside those with states at zero
MOST_FACES = 4  # array states, up to which every choice of absent ones is tried
MOST_ITERATIONS = 30
RUN_STEPS = 600  # a pattern forms and settles in a few hundred
RIPPLE = 0.05  # of a start, so that it has a part in every mode
CLOSING_IN = 0.95  # the share to which a spiral shrinks in a quarter of a run. On a cycle it stays the same
MOST_SCATTERED, SCATTERED = 400, 8  # unknowns up to which Newton's method also starts from so many random states


class Seeds(NamedTuple):
    positions: list[np.ndarray]  # the plainest first
    restless: list[np.ndarray]  # the last positions of runs that did not settle
    is_complete: bool  # whether the budget allowed all of the search


def values_in(window: tuple[float, float]) -> list[float]:
    return [window[0] + share * (window[1] - window[0]) for share in SHARES]


def find(system: LargeSystem, values: list[float]) -> Seeds:
    """One kind of guess is tried at every value before the next kind."""
    search, limit = _Search(system), system.ledger.spent + budget.LARGE_SEEDS.work
    kinds = (
        search.uniform,
        search.near_init,
        search.from_init,
        search.from_plenty,
        search.from_unstable,
        search.scatter,
    )
    for number, (kind, value) in enumerate(itertools.product(kinds, values)):
        is_essential = number < 2 * len(values) or value == values[0]
        if supervision.stopped() or (system.ledger.spent > limit and not is_essential):
            search.is_complete &= kind == search.scatter
            continue
        progress.report(f"looking for states at {value:.4g}")
        kind(value)
    positions, restless = ([system.position(u) for u in part] for part in (search.found, search.restless))
    return Seeds(positions, restless, search.is_complete)


class _Search:
    def __init__(self, system: LargeSystem) -> None:
        self.system, self.rng, self.is_complete = system, np.random.default_rng(0), True
        self.found: list[np.ndarray] = []
        self.restless: list[np.ndarray] = []
        units = system.units[:-1]
        self.init = system.system.init / units
        self.low, self.high = (system.means(side / units) for side in system.system.core)

    def _solve_from(self, guess: np.ndarray) -> np.ndarray | None:
        """The equilibrium that Newton's method finds. It is kept if it is new."""
        system, u = self.system, newton.settle(self.system, guess)
        if u is None:
            return None
        # Beyond an open side it is no less real, and the box will be moved.
        is_allowed = (system.beyond(u)[:-1] < SAME_POINT) | system.is_open_towards(u)
        if is_allowed.all() and not any(system.size(u - other, u) < SAME_POINT for other in self.found):
            self.found.append(u)
        return u

    def uniform(self, value: float) -> None:
        """Where each array state's mean rate vanishes. With edges that differ, such a state is only a guess."""
        roots: list[np.ndarray] = []
        for levels in self._uniform_guesses():
            root = self._uniform_root(levels, value)
            if root is not None and not any(
                np.abs(root - other).max() < CLEAR * NEARBY * np.ptp([self.low, self.high]) for other in roots
            ):
                roots.append(root)
        roots += [np.clip(0, self.low, self.high), (self.low + self.high) / 2]
        for levels in roots:
            self._solve_from(with_totals(self.system, np.append(self.system.uniform(levels), value)))

    def _uniform_guesses(self) -> Iterator[np.ndarray]:
        count, anchor = len(self.low), np.clip(0, self.low, self.high)
        if count <= MOST_FACES:
            for present in itertools.product((0.0, 0.5), repeat=count):
                yield anchor + present * (self.high - anchor)
        for k in range(UNIFORM_GUESSES if count <= 2 * MOST_FACES else 0):
            shrink = 10 ** self.rng.uniform(-2, 0, count) if k % 2 else 1.0
            yield anchor + shrink * (self.rng.uniform(self.low, self.high) - anchor)

    def _uniform_root(self, levels: np.ndarray, value: float) -> np.ndarray | None:
        system, params, widths = self.system, self.system.params(value), self.high - self.low
        units, laws = system.units[:-1], system.laws
        directions = np.array([system.uniform(row) for row in np.eye(len(levels))])

        def correction(levels: np.ndarray, last: float) -> Correction[None]:
            states = system.uniform(levels)
            rates, slopes = system.sparse_field.rates_and_products(states * units, params, directions * units)
            system.ledger.spent += 4 * system.sparse_field.cost
            matrix = np.vstack([np.array([system.means(row / units) for row in slopes]).T, laws @ directions.T])
            misfit = np.append(system.means(rates / units), laws @ (states - np.nan_to_num(self.init)))
            if not (np.isfinite(matrix).all() and np.isfinite(misfit).all()):
                raise np.linalg.LinAlgError
            step = np.linalg.lstsq(matrix, -misfit)[0]
            size = np.abs(step / widths).max()
            inside = np.clip(levels + step / max(1, 2 * size), system.means(system.low), system.means(system.high))
            return Correction(inside - levels, size, None)

        found = host_newton.solve(correction, levels, Rule(NOISE_FLOOR, MOST_ITERATIONS))
        return None if found is None else found.u

    def near_init(self, value: float) -> None:
        if not np.isnan(self.init).all():
            self._solve_from(np.append(np.nan_to_num(self.init), value))

    def from_init(self, value: float) -> None:
        if not np.isnan(self.init).all():
            self._run(np.nan_to_num(self.init), value)

    def from_plenty(self, value: float) -> None:
        """From uneven states all over the domain."""
        self._run(self.rng.uniform(self.system.uniform(self.low), self.system.uniform(self.high)), value)

    def from_unstable(self, value: float) -> None:
        """From beside the largest of the plain equilibria, if that is unstable."""
        here = [u for u in self.found if u[-1] == value]
        if here:
            largest = max(here, key=lambda u: np.abs(u[:-1]).sum())
            if self.system.spectrum(largest).unstable:
                self._run(largest[:-1], value)

    def scatter(self, value: float) -> None:
        system = self.system
        for _ in range(SCATTERED if system.n <= MOST_SCATTERED else 0):
            states = self.rng.uniform(system.uniform(self.low), system.uniform(self.high))
            self._solve_from(with_totals(system, np.append(states, value)))

    def _run(self, states: np.ndarray, value: float) -> None:
        end, is_at_rest = land(self.system, np.append(states, value), self.rng)
        if end is None:
            return
        self._solve_from(end)
        if not is_at_rest and self.system.holds(end):
            self.restless.append(end)


def with_totals(system: LargeSystem, u: np.ndarray) -> np.ndarray:
    """Moved to the nearest state that has the initial values' conserved sums."""
    excess = system.laws @ (u[:-1] - np.nan_to_num(system.system.init) / system.units[:-1])
    return u - np.append(excess @ system.laws, 0.0)


def land(system: LargeSystem, near: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray | None, bool]:
    """Where a run from beside a state ends, and whether that is at rest. None if it escapes."""
    ripple = RIPPLE * rng.uniform(-1, 1, system.n) * (np.abs(near) + CLEAR * system.scales(near))[:-1]
    end = with_totals(system, np.clip(near + np.append(ripple, 0.0), system.low, system.high))
    for _ in range(2):
        motion = runs.run_from(system, end, RUN_STEPS)
        if motion.fate not in (Fate.EQUILIBRIUM, Fate.UNRESOLVED):
            return None, False
        end = np.append(motion.states[-1], near[-1])
        rest = newton.settle(system, end)
        if rest is None and motion.fate == Fate.EQUILIBRIUM and (slid := newton.sliding(system, end, system.onwards)):
            rest = slid.u
        if rest is None:
            return end, False
        distances = np.abs((motion.states - rest[:-1]) / system.scales(rest)[:-1]).max(axis=1)
        if distances.max() < NEARBY:
            return rest, True
        half = len(distances) // 2
        if not half or distances[half:].max() > CLOSING_IN * distances[:half].max():
            return end, False
    return rest, True  # it closed in during both runs, as beside a Hopf point, where that takes very long
