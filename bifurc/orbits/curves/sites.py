"""An orbit at a place in the plane: how it is laid out as one vector, and measured.

The vector holds the nodes, the logarithms of the intervals' durations, the angle of the critical multiplier, and both
parameters. The solvers for one parameter serve with the second as theirs, and the first held.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from bifurc.numerics.polynomials import DEGREE
from bifurc.orbits.follower import ACCURACY, Follower, unit_of
from bifurc.orbits.orbit import Orbit
from bifurc.orbits.variations import HELD, PARAMETER, STRETCH, Held, Variations
from bifurc.runtime.budget import Ledger
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.systems.setting import Box
from bifurc.systems.system import System

ANGLE, PLACE = -3, slice(-2, None)  # in the vector

# In the length of a step.
STRETCH_WEIGHT, ANGLE_WEIGHT = 0.1, 0.3  # small, since both enter the equations all but linearly
WIDEST_SCALE = 1 / 4  # of a parameter, as a share of its window: a curve across the plane gets some thirty rows
SMALLEST_SCALE = 0.03  # of the states' local scales, for a small orbit, whose centre may have far to go


class Site(NamedTuple):
    orbit: Orbit  # its own parameter is the second
    first: float
    angle: float = 0.0

    @property
    def place(self) -> np.ndarray:
        return np.array([self.first, self.orbit.parameter])

    def vector(self) -> np.ndarray:
        durations = np.log(np.diff(self.orbit.mesh)) + self.orbit.log_period
        return np.concatenate([self.orbit.nodes[:-1].ravel(), durations, [self.angle], self.place])

    def with_vector(self, u: np.ndarray) -> "Site":
        """On a mesh of as many intervals."""
        nodes, spans = self.parts(u)
        times = np.append(0.0, np.cumsum(np.exp(spans)))
        nodes = np.vstack([nodes, nodes[0] + self.orbit.lap])
        orbit = Orbit(times / times[-1], nodes, float(np.log(times[-1])), float(u[-1]), self.orbit.logs)
        return Site(orbit, float(u[-2]), float(u[ANGLE]))

    def parts(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and the logarithms of the durations, of a vector like its own."""
        size = self.orbit.nodes[:-1].size
        return u[:size].reshape(-1, len(self.orbit.logs)), u[size:ANGLE]

    def carried(self, direction: np.ndarray, other: "Site") -> np.ndarray:
        """A direction, interpolated onto the mesh of another site on the same orbit. It stretches no interval."""
        nodes = self.parts(direction)[0]
        moved = dataclasses.replace(self.orbit, nodes=np.vstack([nodes, nodes[0]])).on(other.orbit.mesh)
        return np.concatenate([moved.nodes[:-1].ravel(), np.zeros(len(moved.mesh) - 1), direction[ANGLE:]])

    def along(self, axis: int) -> np.ndarray:
        """The direction of one parameter."""
        direction = np.zeros(len(self.vector()))
        direction[axis - 2] = 1.0
        return direction


def as_vector(change: np.ndarray, n: int) -> np.ndarray:
    """From a change as `Variations` has it."""
    return np.concatenate([change[:, : DEGREE * n].ravel(), change[:, STRETCH], [0.0], change[0, [HELD, PARAMETER]]])


class _Measures(NamedTuple):
    orbit: Orbit
    unit: np.ndarray
    scales: np.ndarray
    shrinkage: float


class Sheet:
    """A system in two parameters, with the scales by which its orbits are measured. It counts the work on them."""

    def __init__(self, system: System) -> None:
        self.system, self.dynamics = system, system.dynamics
        self.low, self.high = system.setting.box.low[-2:], system.setting.box.high[-2:]
        self._in_the_second = system.sliced(1, self.low[0])
        self._solver = Solver(Equilibrium(system.dynamics), self._in_the_second.setting)
        self._parameters: Box = Box._make(part[-2:] for part in system.setting.box)
        self._latest: _Measures | None = None
        self.ledger = Ledger()

    def shares(self, place: np.ndarray) -> np.ndarray:
        """The same place in the unit square."""
        return np.asarray((place - self.low) / (self.high - self.low))

    def follower(self, first: float, accuracy: float = ACCURACY) -> Follower:
        setting = self._in_the_second.setting
        params = setting.params.copy()
        params[self.system.setting.axes[0]] = first
        return Follower(self.dynamics, setting._replace(params=params), self.system.invariant, accuracy, self.ledger)

    def unit(self, orbit: Orbit) -> np.ndarray:
        return self._measured(orbit).unit

    def variations(self, site: Site) -> Variations:
        held = Held(int(self.system.setting.axes[0]), float(self.parameter_scales(site.place)[0]))
        return Variations(self.follower(site.first), site.orbit, self.unit(site.orbit), held)

    def parameter_scales(self, place: np.ndarray) -> np.ndarray:
        return np.minimum(self._parameters.scale(place), WIDEST_SCALE * (self.high - self.low))

    def local_scales(self, orbit: Orbit) -> np.ndarray:
        """Of the coordinates, however small the orbit is."""
        return self._measured(orbit).scales

    def own_scales(self, orbit: Orbit) -> np.ndarray:
        """Of the coordinates, shrunk to the size of a small orbit."""
        return self.local_scales(orbit) * self.shrinkage(orbit)

    def shrinkage(self, orbit: Orbit) -> float:
        return self._measured(orbit).shrinkage

    def _measured(self, orbit: Orbit) -> _Measures:
        """Those of the latest orbit are kept, since one step asks for them many times."""
        if self._latest is None or self._latest.orbit is not orbit:
            states = orbit.states
            local = 1 / self._solver.weights(np.append(states.mean(axis=0), orbit.parameter))[:-1]
            scales = orbit.scales(np.append(local, 1.0) if orbit.multiple else local)
            shrinkage = float(np.clip(4 * np.max(np.ptp(orbit.nodes, axis=0) / scales), SMALLEST_SCALE, 1))
            self._latest = _Measures(orbit, unit_of(self._solver, states, orbit.parameter), scales, shrinkage)
        return self._latest

    def weights(self, site: Site) -> np.ndarray:
        """Each interval counts alike, so a brief spike counts in full."""
        count = len(site.orbit.mesh) - 1
        by_node = np.tile(1 / self.own_scales(site.orbit), count * DEGREE) / np.sqrt(count * DEGREE)
        by_interval = np.full(count, STRETCH_WEIGHT / np.sqrt(count))
        return np.concatenate([by_node, by_interval, [ANGLE_WEIGHT], 1 / self.parameter_scales(site.place)])

    def states(self, site: Site) -> np.ndarray:
        """All of them, at each node."""
        return self.dynamics.expand_rows(site.orbit.states, self.system.setting.params_at(site.place, np))

    def gaps(self, site: Site) -> np.ndarray:
        """From the orbit to the lower and then to the upper edge of the domain, in widths: shape (2, all states)."""
        box, states = self.system.setting.box, self.states(site)
        return np.array([states.min(axis=0) - box.low[:-2], box.high[:-2] - states.max(axis=0)]) / box.width[:-2]
