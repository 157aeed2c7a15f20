"""Where the runs that check a diagram begin."""

from collections.abc import Iterator

import numpy as np

from bifurc._rows import with_parameter
from bifurc.numerics.arrays import GOLDEN
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.starts import parameter_values
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

SLICES = 7  # spread over the window, beside its two ends and the model's own value
MOST_BETWEEN = 12  # further slices, one in each part between bifurcations that has none
MOST_UNSTABLE = 12  # equilibria on one slice that get a start beside them
ASIDE = 0.03  # in local scales, from an unstable equilibrium
CLEARANCE = 1e-3  # of the window, from a bifurcation, where every run is slow
SMALLER_DECADES = 2  # by which the states of one scattered start are shrunk, at most
RETREAT, MOST_RETREATS = 0.6, 12  # towards a possible state, from one that the conserved totals rule out


class Starts:
    def __init__(self, system: System, steady: Branches, reach: Reach) -> None:
        self.system, self.steady, self.solver, self.reach = system, steady, steady.solver, reach
        self.low, self.high = self.solver.window
        self._rng = np.random.default_rng(0)

    def slices(self) -> list[float]:
        """Values of the parameter, the model's own first."""
        low, high, width = self.low, self.high, self.high - self.low
        own = self.system.own_value
        values = [own] if own is not None and low <= own <= high else []
        values += list(parameter_values(self.solver.setting.box, (np.arange(SLICES) + GOLDEN) / SLICES))
        values += [low, high]
        events = np.unique([low, high, *(point.u[-1] for point in self.steady.points)])
        for k in np.argsort(-np.diff(events))[:MOST_BETWEEN]:
            first, last = events[k : k + 2]
            if last - first > 4 * CLEARANCE * width and not any(first < value < last for value in values):
                values.append(first + GOLDEN * (last - first))
        return [self._clear_of(events[1:-1], value) for value in values]

    def _clear_of(self, bifurcations: np.ndarray, value: float) -> float:
        width = self.high - self.low
        if not (np.abs(bifurcations - value) < CLEARANCE * width).any():
            return value
        shift = 3 * CLEARANCE * width
        return value + shift if value + shift < self.high else value - shift

    def initial(self, value: float) -> Iterator[np.ndarray]:
        """The user's initial values, if there are any. A state with none starts at zero, as in a simulation."""
        if self.system.model.init:
            yield np.append(np.nan_to_num(self.system.init)[self.system.dynamics.free], value)

    def on_slice(self, value: float) -> Iterator[np.ndarray]:
        """The initial values, a state beside each unstable equilibrium, and some further out."""
        yield from self.initial(value)
        invariant, (low, high) = self.system.invariant, self.solver.bounds()
        unstable = self.steady.at(value, stable=False)
        for u in unstable[self.reach.holds(self.solver.position(unstable))][:MOST_UNSTABLE]:
            # Populations that are absent stay so: a cycle may need two, and the scattered starts have them all.
            if np.sum(~invariant | (u[:-1] != 0)) >= self.system.dynamics.fewest_to_oscillate:
                scale = np.where(invariant, np.abs(u[:-1]), 1 / self.solver.weights(u)[:-1])
                aside = np.append(ASIDE * scale * self._rng.uniform(-1, 1, self.solver.n), 0.0)
                yield self._feasible(np.clip(u + aside, low, high), u)
        yield from self.scattered(value)

    def scattered(self, value: float) -> Iterator[np.ndarray]:
        """Around the known equilibria, anywhere in the core of the box, and with some states much smaller."""
        free, rng = self.system.dynamics.free, self._rng
        core_low, core_high = self.system.core.low[free], self.system.core.high[free]
        known = np.vstack([self.steady.at(value, stable=flag)[:, :-1] for flag in (True, False)])
        known = known[self.reach.holds(self.solver.position(with_parameter(known, value)))]
        anchor = np.append(known[0] if len(known) else np.nan_to_num(self.system.init)[free], value)
        draws = [rng.uniform(core_low, core_high) for _ in range(2 if self.solver.n == 2 else 4)]
        draws[-1] *= 10 ** rng.uniform(-SMALLER_DECADES, 0, len(free))
        if len(known):
            margin = np.ptp(known, axis=0) + np.abs(known).max(axis=0)
            margin = np.where(margin > 0, margin, (core_high - core_low) / 10)
            draws.append(rng.uniform(known.min(axis=0) - margin, known.max(axis=0) + margin))
        low, high = (ends[:-1] for ends in self.solver.bounds())
        floor = np.where(self.reach.nonnegative[free], np.maximum(low, 0.0), low)
        for x in draws:
            # Reflected and not clipped, since a population that starts on its edge never leaves it.
            yield self._feasible(np.append(np.clip(floor + np.abs(x - floor), low, high), value), anchor)

    def _feasible(self, u: np.ndarray, anchor: np.ndarray) -> np.ndarray:
        """Moved towards the anchor until the states that conserved totals determine are possible too."""
        box, u = self.system.setting.box, self.solver.within_the_whole(u, mirrored=True)
        if not self.system.dynamics.dependent:
            return u
        # An anchor at which such a state is zero may leave no room, but with less of the others there is some.
        goals = np.array([anchor, np.append(anchor[:-1] / 2, anchor[-1])])[:, None]
        rows = (goals + RETREAT ** np.arange(MOST_RETREATS)[:, None] * (u - goals)).reshape(-1, len(u))
        positions = self.solver.position(rows)
        is_possible = self.reach.holds(positions) & box.holds(positions)
        return np.asarray(rows[np.argmax(is_possible)] if is_possible.any() else anchor)
