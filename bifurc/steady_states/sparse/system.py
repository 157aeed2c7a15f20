"""A large model as its solvers see it. The unknowns `u` are the states, each in its own unit, and the parameter."""

import numpy as np

from bifurc.numerics.sparse.matrix import Matrix
from bifurc.numerics.sparse.spectrum import Spectrum, rightmost
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, TINY
from bifurc.runtime.budget import Ledger
from bifurc.steady_states.sparse.sparse_field import SparseField
from bifurc.systems.box import Region, given_domain
from bifurc.systems.system import System

FLOOR_OF_USUAL, LEAST_FLOOR, GREATEST_FLOOR = 0.25, CLEAR, 0.1  # of a state's usual size, and of its domain's width


class LargeSystem:
    """All entries of one array state share a unit and a local scale: a cell that is nearly empty matters no more."""

    def __init__(self, system: System, seen: np.ndarray, ledger: Ledger | None = None) -> None:
        """`seen` holds states, or rows of them, of the usual size; NaN where none is known."""
        self.system, self.n, self.ledger = system, system.dynamics.size, ledger or Ledger()
        self.sparse_field, laws, box = SparseField.of(system.dynamics), system.conserved, system.setting.box
        assert laws is not None
        parts = system.dynamics.equations.states.slices.values()
        self._starts, self._counts = np.array([(part.start, part.stop - part.start) for part in parts]).T

        width = self._largest(box.width)
        usual = self._largest(np.abs(np.nan_to_num(seen)).reshape(-1, self.n).max(axis=0, initial=0))
        floor = np.clip(FLOOR_OF_USUAL * np.where(usual > 0, usual, width), LEAST_FLOOR * width, GREATEST_FLOOR * width)
        unit = 2 ** np.round(np.log2(floor / FLOOR_OF_USUAL))  # a power of two, so that no digit is lost
        self.units = np.append(np.repeat(unit, self._counts), 1.0)
        self._floor, self._reach = floor / unit, self._largest(box.high - box.low) / unit
        self.low, self.high = box.low / self.units, box.high / self.units
        self.window = float(box.low[-1]), float(box.high[-1])
        self.laws = np.linalg.qr((laws * self.units[:-1]).T)[0].T
        self.onwards = np.append(np.zeros(self.n), 1.0)  # the direction of the parameter
        self._drift = (np.arange(len(system.setting.params)) == system.setting.axes[0]).astype(float)

    def fitted_to(self, states: np.ndarray) -> "LargeSystem":
        """With the units, and the open sides of the box, that suit these rows of states."""
        if not len(states):
            return self
        sides = (np.minimum.reduceat(states.min(axis=0), self._starts), self._largest(states.max(axis=0)))
        seen = self.system.seen.including(np.repeat(sides, self._counts, axis=1))
        return LargeSystem(self.system.around(Region(*seen)), states, self.ledger)

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """In each array state."""
        return np.maximum.reduceat(values[: self.n], self._starts)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Of each array state."""
        return np.add.reduceat(values[: self.n], self._starts) / self._counts

    def uniform(self, levels: np.ndarray) -> np.ndarray:
        """States from one value for each array state."""
        return np.repeat(levels, self._counts)

    def params(self, value: float) -> np.ndarray:
        return np.where(self._drift > 0, value, self.system.setting.params)

    def position(self, u: np.ndarray) -> np.ndarray:
        return u * self.units

    def unknowns(self, position: np.ndarray) -> np.ndarray:
        return position / self.units

    def residual(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and their slope by the parameter."""
        self.ledger.spent += 2 * self.sparse_field.cost
        rates, slope = self.sparse_field.rates_and_slope(self.position(u)[:-1], self.params(u[-1]), self._drift)
        return rates / self.units[:-1], slope / self.units[:-1]

    def jacobian(self, u: np.ndarray) -> Matrix:
        return self.sparse_field.jacobian(self.position(u)[:-1], self.params(u[-1]), self.units[:-1], self.ledger)

    def spectrum(self, u: np.ndarray) -> Spectrum:
        return rightmost(self.jacobian(u), self.laws)

    def taylor(self, u: np.ndarray, curve: np.ndarray, drift: float) -> np.ndarray:
        """See `normal_forms.taylor`."""
        self.ledger.spent += 8 * self.sparse_field.cost
        units = self.units[:-1]
        return self.sparse_field.taylor(u[:-1] * units, self.params(u[-1]), curve * units, drift * self._drift) / units

    def scales(self, u: np.ndarray) -> np.ndarray:
        """The local scale of each unknown."""
        states = np.minimum(self._largest(np.abs(u)) + self._floor, self._reach)
        box = self.system.setting.box
        parameter = min(abs(u[-1]) + box.floor[-1], box.width[-1])
        return np.append(np.repeat(states, self._counts), parameter)

    def size(self, change: np.ndarray, u: np.ndarray) -> float:
        """Of a change near `u`: its largest entry, in local scales."""
        return float(np.abs(change / self.scales(u)).max())

    def weights(self, u: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """For a length in which the states' part of this direction counts as its largest entry does.

        So a step means the same on any grid, and for a change in one patch as for one in all.
        """
        weights = 1 / self.scales(u)
        moved = np.abs(direction * weights)[:-1]
        if moved.max() > max(NOISE_FLOOR * abs(direction[-1]) * weights[-1], TINY):
            weights[:-1] /= np.linalg.norm(moved / moved.max())
        else:
            weights[:-1] /= np.sqrt(self.n)
        return weights

    def beyond(self, u: np.ndarray) -> np.ndarray:
        """How far each unknown is outside the box, in local scales. Negative inside."""
        return np.maximum(self.low - u, u - self.high) / self.scales(u)

    def is_open_towards(self, u: np.ndarray) -> np.ndarray:
        """For each state, whether it lies beyond a side of the box that the user left open."""
        given = given_domain(self.system.model)
        return ((u < self.low)[:-1] & np.isinf(given.low)) | ((u > self.high)[:-1] & np.isinf(given.high))

    def holds(self, u: np.ndarray) -> bool:
        return bool(self.beyond(u).max() <= NOISE_FLOOR)
