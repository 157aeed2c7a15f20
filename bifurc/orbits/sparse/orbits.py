"""An orbit as polynomials on a mesh, with nodes at the Radau points.

Gauss points, as for small models, would give a fast diffusive mode a multiplier near one. Radau's damp it, as the flow
does.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bifurc.numerics.tolerances import SAME_POINT

STAGES = 4  # in each interval. The error at the intervals' ends is of order 7
FEWEST_INTERVALS, MOST_INTERVALS = 12, 150
ACCURACY = SAME_POINT / 4  # of an orbit between its nodes, in local scales. Period and multipliers are far better

NODES = np.append(0.0, (legendre.legroots([0] * (STAGES - 1) + [-1, 1]) + 1) / 2)  # of one interval, with its start
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
SLOPES = (np.vander(NODES[1:], STAGES, increasing=True) * np.arange(1, STAGES + 1)) @ _TO_POWERS[1:]  # at the stages
QUADRATURE = np.linalg.inv(SLOPES[:, 1:])[-1]
_ERROR_CONSTANT = 1.3e-4  # the most that the product of the distances to the nodes reaches, over 5!, rounded up


class Orbit(NamedTuple):
    """Also a change in one, such as a tangent."""

    mesh: np.ndarray  # from 0 to 1
    stages: np.ndarray  # (intervals, STAGES, n)
    log_period: float
    parameter: float

    @property
    def period(self) -> float:
        return float(np.exp(self.log_period))

    @property
    def vector(self) -> np.ndarray:
        return np.append(self.stages, [self.log_period, self.parameter])

    def with_vector(self, vector: np.ndarray) -> "Orbit":
        return Orbit(self.mesh, vector[:-2].reshape(self.stages.shape), vector[-2], vector[-1])

    @property
    def nodes(self) -> np.ndarray:
        """The stages, after each interval's start."""
        return np.concatenate([np.roll(self.stages[:, -1:], 1, axis=0), self.stages], axis=1)

    @property
    def shares(self) -> np.ndarray:
        """Of the period, for which each stage stands in an integral."""
        return np.diff(self.mesh)[:, None] * QUADRATURE

    @property
    def mean(self) -> np.ndarray:
        return np.tensordot(self.shares, self.stages)

    @property
    def envelope(self) -> np.ndarray:
        """The largest magnitude of each state, and the parameter."""
        return np.append(np.abs(self.stages).max(axis=(0, 1)), self.parameter)

    def at(self, times: np.ndarray) -> np.ndarray:
        interval = np.clip(np.searchsorted(self.mesh, times) - 1, 0, len(self.stages) - 1)
        within = (times - self.mesh[interval]) / np.diff(self.mesh)[interval]
        basis = np.vander(within.ravel(), STAGES + 1, increasing=True) @ _TO_POWERS
        return np.einsum("tk,tkn->tn", basis, self.nodes[interval.ravel()]).reshape(*times.shape, -1)

    def on(self, mesh: np.ndarray) -> "Orbit":
        return self._replace(mesh=mesh, stages=self.at(stage_times(mesh)))

    def extremes(self) -> np.ndarray:
        """The least and the greatest of each state. The samples are so close that they miss a peak by its error."""
        basis = np.vander(np.linspace(0, 1, 64), STAGES + 1, increasing=True) @ _TO_POWERS
        sampled = [basis @ nodes for nodes in self.nodes]
        return np.array([np.min([s.min(axis=0) for s in sampled], 0), np.max([s.max(axis=0) for s in sampled], 0)])


def stage_times(mesh: np.ndarray) -> np.ndarray:
    return mesh[:-1, None] + np.diff(mesh)[:, None] * NODES[1:]


def better_mesh(orbit: Orbit, scales: np.ndarray) -> np.ndarray | None:
    """One that spreads the error evenly, by de Boor's rule. None if the present one is good enough."""
    widths = np.diff(orbit.mesh)
    highest = 24 * np.einsum("k,jkn->jn", _TO_POWERS[-1], orbit.nodes) / widths[:, None] ** STAGES / scales
    jumps = np.abs(highest - np.roll(highest, 1, axis=0)).max(axis=1) / ((widths + np.roll(widths, 1)) / 2)
    density = (_ERROR_CONSTANT * (jumps + np.roll(jumps, -1)) / 2 / ACCURACY) ** (1 / (STAGES + 1))
    if (density * widths).max() < 1:
        return None
    # With room to spare, so that the next steps need no new mesh; and no interval is left very long.
    needed = np.append(0, np.cumsum(np.maximum(1.3 * density, FEWEST_INTERVALS) * widths))
    count = min(int(needed[-1]) + 1, MOST_INTERVALS)
    return np.interp(np.linspace(0, needed[-1], count + 1), needed, orbit.mesh)
