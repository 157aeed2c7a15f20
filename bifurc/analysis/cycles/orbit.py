"""One periodic orbit on the host."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bifurc.problems.cycle import from_logs, parts, widths_of
from bifurc.problems.mesh import DEGREE, GAUSS, GAUSS_WEIGHTS, NODES, basis, slopes


def node_times(mesh: np.ndarray) -> np.ndarray:
    return np.append(mesh[:-1, None] + np.diff(mesh)[:, None] * NODES[:-1], 1.0)


@dataclass(frozen=True, eq=False)
class Orbit:
    """Also serves as a direction in the space of orbits."""

    mesh: np.ndarray
    nodes: np.ndarray  # the last repeats the first
    log_period: float
    parameter: float
    logs: np.ndarray

    @property
    def period(self) -> float:
        return float(np.exp(self.log_period))

    @property
    def states(self) -> np.ndarray:
        values: np.ndarray = from_logs(self.nodes, self.logs, np)
        return values

    @property
    def u(self) -> np.ndarray:
        """One state on the orbit, and the parameter."""
        return np.append(from_logs(self.nodes[0], self.logs, np), self.parameter)

    def pieces(self) -> np.ndarray:
        """The nodes of each interval: shape (intervals, nodes, states)."""
        return self.nodes[DEGREE * np.arange(len(self.mesh) - 1)[:, None] + np.arange(DEGREE + 1)]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The coordinates at these shares of the period."""
        j = np.clip(np.searchsorted(self.mesh, times % 1.0, "right") - 1, 0, len(self.mesh) - 2)
        values: np.ndarray = np.einsum(
            "tk,tkn->tn", basis((times % 1.0 - self.mesh[j]) / np.diff(self.mesh)[j]), self.pieces()[j]
        )
        return values

    def on(self, mesh: np.ndarray, stretch: float = 1.0) -> "Orbit":
        """Interpolated onto another mesh, which spans `stretch` of its periods."""
        nodes = self.at(node_times(mesh) * stretch)
        nodes[-1] = nodes[0]
        return dataclasses.replace(self, mesh=mesh, nodes=nodes, log_period=self.log_period + np.log(stretch))

    def doubled(self) -> "Orbit":
        return self.on(np.append(self.mesh[:-1], 1 + self.mesh) / 2, 2.0)

    def plus(self, other: "Orbit", factor: float = 1.0) -> "Orbit":
        """With a multiple of another on the same mesh added."""
        log_period, parameter = self.log_period + factor * other.log_period, self.parameter + factor * other.parameter
        return Orbit(self.mesh, self.nodes + factor * other.nodes, log_period, parameter, self.logs)

    def scaled(self, factor: float) -> "Orbit":
        return self.plus(self, factor - 1)

    def in_logs(self, allowed: np.ndarray) -> "Orbit":
        """With every allowed state that is positive held as its logarithm."""
        new = allowed & ~self.logs & (self.nodes.min(axis=0) >= 0) & (self.nodes.max(axis=0) > 0)
        return dataclasses.replace(
            self, nodes=np.where(new, np.log(np.maximum(self.nodes, 1e-320)), self.nodes), logs=self.logs | new
        )

    def direction(self, capacity: int) -> np.ndarray:
        """As a vector that leaves the mesh where it is."""
        u = np.zeros((capacity * DEGREE + 1) * len(self.logs) + capacity + 2)
        u[: self.nodes.size], u[-2:] = self.nodes.ravel(), (self.log_period, self.parameter)
        return u

    def unknowns(self, capacity: int) -> np.ndarray:
        u = self.direction(capacity)
        parts(u, len(self.logs))[1][: len(self.mesh) - 1] = np.log(np.diff(self.mesh))
        return u

    @staticmethod
    def of(u: Any, tangent: Any, count: int, logs: np.ndarray) -> tuple["Orbit", "Orbit"]:
        """The orbit and its tangent, from the solver's vectors."""
        mesh = np.append(0.0, np.cumsum(widths_of(u, len(logs), count, np)[:count]))
        mesh /= mesh[-1]
        orbit, heading = (
            Orbit(mesh, parts(v, len(logs))[0][: count * DEGREE + 1].copy(), float(v[-2]), float(v[-1]), logs)
            for v in (u, tangent)
        )
        return orbit, heading

    def outline(self) -> np.ndarray:
        """The logarithm of the period, and each state's least and greatest value at the nodes."""
        states = self.states
        return np.concatenate([[self.log_period], states.min(axis=0), states.max(axis=0)])

    def moments(self) -> np.ndarray:
        """The mean and the deviation of each coordinate, which do not depend on the phase."""
        values, shares = basis(GAUSS) @ self.pieces(), (np.diff(self.mesh)[:, None] * GAUSS_WEIGHTS)[:, :, None]
        mean = np.sum(shares * values, axis=(0, 1))
        return np.array([mean, np.sqrt(np.sum(shares * (values - mean) ** 2, axis=(0, 1)))])


@dataclass
class Row:
    orbit: Orbit
    tangent: Orbit
    sizes: np.ndarray  # logarithms of the moduli of the nontrivial multipliers, largest first
    angles: np.ndarray
    stable: bool
    crossed: np.ndarray
    turn: float = 0.0
    special: bool = False
    stretches: np.ndarray | None = None  # how the logarithms of the mesh's widths change along `tangent`

    def on_a_fixed_mesh(self) -> "Row":
        """With the slide of the mesh taken back into the tangent's nodes."""
        if self.stretches is None:
            return self
        orbit, widths = self.orbit, np.diff(self.orbit.mesh)
        shifts = np.interp(node_times(orbit.mesh), orbit.mesh, np.append(0.0, np.cumsum(widths * self.stretches)))
        velocity = (slopes(NODES[:-1]) @ orbit.pieces() / widths[:, None, None]).reshape(-1, len(orbit.logs))
        # Of all shifts of the phase, the one that moves the fast parts least.
        motion = np.sum((velocity / (np.ptp(orbit.nodes, axis=0) + 1e-300)) ** 2, axis=1) * np.repeat(widths, DEGREE)
        shifts -= np.average(shifts[:-1], weights=motion)
        nodes = self.tangent.nodes - np.vstack([velocity, velocity[:1]]) * shifts[:, None]
        return dataclasses.replace(self, tangent=dataclasses.replace(self.tangent, nodes=nodes), stretches=None)


@dataclass
class Branch:
    """One family of cycles."""

    rows: list[Row]
    ends: list[str]
    unit: np.ndarray

    @cached_property
    def u(self) -> np.ndarray:
        return np.array([row.orbit.u for row in self.rows])

    @cached_property
    def stable(self) -> np.ndarray:
        return np.array([row.stable for row in self.rows], bool)

    @cached_property
    def outlines(self) -> np.ndarray:
        return np.array([row.orbit.outline() for row in self.rows])
