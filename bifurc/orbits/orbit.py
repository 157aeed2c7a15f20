"""One periodic orbit on the host."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bifurc.integrate.history import History
from bifurc.integrate.logarithms import LEAST_POSITIVE, from_logs
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.polynomials import DEGREE, NODES, basis, slopes
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE
from bifurc.orbits.collocation.cycle_tests import FLIPS, MULTIPLIERS, SMALL_GROWTH, TURN
from bifurc.orbits.collocation.cycle_unknowns import parts, state_scales, widths_of
from bifurc.orbits.collocation.mesh import FEWEST
from bifurc.orbits.outlines import with_period


def node_times(mesh: np.ndarray) -> np.ndarray:
    return np.append(mesh[:-1, None] + np.diff(mesh)[:, None] * NODES[:-1], 1.0)


@dataclass(frozen=True, eq=False)
class Orbit:
    """Also serves as a direction in the space of orbits.

    On a forced orbit the last coordinate is the phase of the forcing, which does not come back but grows.
    """

    mesh: np.ndarray  # from 0 to 1, in shares of the period
    nodes: np.ndarray  # (intervals × DEGREE + 1, states); the last repeats the first
    log_period: float
    parameter: float
    logs: np.ndarray  # which states are held as logarithms

    @property
    def period(self) -> float:
        return float(np.exp(self.log_period))

    @property
    def multiple(self) -> int:
        """Of the forcing's period; zero if there is no forcing."""
        gain = float(self.nodes[-1, -1]) - float(self.nodes[0, -1])
        return round(gain) if math.isfinite(gain) else 0

    @property
    def lap(self) -> np.ndarray:
        """What each coordinate gains in a period."""
        return self.multiple * np.eye(len(self.logs))[-1]

    def as_states(self, coordinates: np.ndarray) -> np.ndarray:
        """Along the last axis, without the logarithms and the phase."""
        values = from_logs(coordinates, self.logs, np)
        return values[..., :-1] if self.multiple else values

    @property
    def states(self) -> np.ndarray:
        return self.as_states(self.nodes)

    @property
    def u(self) -> np.ndarray:
        """One state on the orbit, and the parameter. A forced orbit's is that at phase zero."""
        return np.append(
            self.as_states(self.at(self.share_at(0.0)) if self.multiple else self.nodes[0]), self.parameter
        )

    def share_at(self, phases: np.ndarray | float) -> np.ndarray:
        """The shares of its period at which a forced orbit has these phases."""
        own = self.nodes[::DEGREE, -1]
        return np.asarray(np.interp(own[0] + (phases - own[0]) % self.multiple, own, self.mesh))

    def offsets(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Of coordinates like its own. Phases that differ by whole periods of the forcing are the same."""
        difference = one - other
        if self.multiple:
            difference[..., -1] -= np.round(difference[..., -1])
        return difference

    def is_constant(self, unit: np.ndarray) -> bool:
        """Whether a forced orbit does not depend on time."""
        return bool((np.ptp(self.nodes, axis=0) < NEGLIGIBLE * self.scales(unit))[:-1].all())

    def scales(self, unit: np.ndarray) -> np.ndarray:
        """The local scale of each coordinate."""
        return state_scales(self.nodes.min(axis=0), self.nodes.max(axis=0), self.logs, unit, np)

    def pieces(self) -> np.ndarray:
        """The nodes of each interval: shape (intervals, nodes, states)."""
        return self.nodes[DEGREE * np.arange(len(self.mesh) - 1)[:, None] + np.arange(DEGREE + 1)]

    def _located(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each share of the period: its interval's nodes and width, and its share of that interval."""
        times = times % 1.0
        j = np.minimum(np.searchsorted(self.mesh, times, "right"), len(self.mesh) - 1) - 1
        widths = self.mesh[j + 1] - self.mesh[j]
        return self.nodes[DEGREE * j[..., None] + np.arange(DEGREE + 1)], widths, (times - self.mesh[j]) / widths

    def at(self, times: np.ndarray) -> np.ndarray:
        """The coordinates at these shares of the period."""
        nodes, _, shares = self._located(times)
        return (basis(shares)[..., None, :] @ nodes)[..., 0, :] + np.floor(times)[..., None] * self.lap

    def motion_at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates, and their slopes by the share of the period."""
        nodes, widths, shares = self._located(times)
        values, rises = ((weights(shares)[..., None, :] @ nodes)[..., 0, :] for weights in (basis, slopes))
        return values + np.floor(times)[..., None] * self.lap, rises / widths[..., None]

    def on(self, mesh: np.ndarray, stretch: float = 1.0) -> "Orbit":
        """Interpolated onto another mesh, which spans `stretch` of its periods."""
        nodes = self.at(node_times(mesh) * stretch)
        nodes[-1] = nodes[0] + np.round(stretch * self.lap)
        return dataclasses.replace(self, mesh=mesh, nodes=nodes, log_period=self.log_period + np.log(stretch))

    def doubled(self) -> "Orbit":
        return self.on(np.append(self.mesh[:-1], 1 + self.mesh) / 2, 2.0)

    def halved(self) -> "Orbit":
        """With each interval cut in two."""
        return self.on(np.interp(np.arange(2 * len(self.mesh) - 1) / 2, np.arange(len(self.mesh)), self.mesh))

    def shortened(self, repeats: int) -> "Orbit":
        """The first of so many turns."""
        inside = self.mesh[self.mesh < (1 - CLEAR) / repeats] * repeats  # no sliver of an interval at the end
        shares = np.linspace(0, len(inside), max(len(inside), FEWEST) + 1)
        return self.on(np.interp(shares, np.arange(len(inside) + 1), np.append(inside, 1.0)), 1 / repeats)

    def plus(self, other: "Orbit", factor: float = 1.0) -> "Orbit":
        """With a multiple of another on the same mesh added."""
        log_period, parameter = self.log_period + factor * other.log_period, self.parameter + factor * other.parameter
        return Orbit(self.mesh, self.nodes + factor * other.nodes, log_period, parameter, self.logs)

    def scaled(self, factor: float) -> "Orbit":
        return Orbit(self.mesh, factor * self.nodes, factor * self.log_period, factor * self.parameter, self.logs)

    def across(self, orbit: "Orbit", scale: np.ndarray) -> "Orbit":
        """This direction without its part along the orbit, which only tells how the mesh slides."""
        velocity = orbit.motion_at(node_times(orbit.mesh))[1] / scale
        along = np.sum(self.nodes / scale * velocity, axis=1) / (np.sum(velocity**2, axis=1) + np.finfo(float).tiny)
        return dataclasses.replace(self, nodes=self.nodes - along[:, None] * velocity * scale)

    def in_logs(self, allowed: np.ndarray) -> "Orbit":
        """With every allowed state that is positive held as its logarithm."""
        new = allowed & ~self.logs & (self.nodes.min(axis=0) >= 0) & (self.nodes.max(axis=0) > 0)
        nodes = np.where(new, np.log(np.maximum(self.nodes, LEAST_POSITIVE)), self.nodes)
        return dataclasses.replace(self, nodes=nodes, logs=self.logs | new)

    def with_logs(self, kept: np.ndarray) -> "Orbit":
        """With only these of its logarithms left as such."""
        if (kept == self.logs).all():
            return self
        return dataclasses.replace(self, nodes=from_logs(self.nodes, self.logs & ~kept, np), logs=kept)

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
    def of(u: ArrayT, tangent: ArrayT, count: int, logs: np.ndarray) -> tuple["Orbit", "Orbit"]:
        """The orbit and its tangent, from the solver's vectors."""
        mesh = np.append(0.0, np.cumsum(widths_of(u, len(logs), count, np)[:count]))
        mesh /= mesh[-1]
        orbit, heading = (
            Orbit(mesh, np.array(parts(v, len(logs))[0][: count * DEGREE + 1]), float(v[-2]), float(v[-1]), logs)
            for v in (u, tangent)
        )
        return orbit, heading

    def as_history(self, span: float) -> History:
        """At least so long, up to its first node."""
        laps = max(1, math.ceil(span / self.period))
        times = np.append(np.arange(-laps, 0)[:, None] + self.mesh[:-1], 0.0) * self.period
        return History(times, np.tile(self.pieces(), (laps, 1, 1)), self.logs)

    def outline(self) -> np.ndarray:
        """Of its period, and of its states at the nodes."""
        states = self.states
        return with_period(np.array([states.min(axis=0), states.max(axis=0)]), self.log_period)


@dataclass
class Row:
    """One cycle of a family, with what the loop measured there."""

    orbit: Orbit
    tangent: Orbit
    sizes: np.ndarray  # logarithms of the moduli of the nontrivial multipliers, largest first
    angles: np.ndarray
    errors: np.ndarray  # of the sizes
    stable: bool
    crossed: np.ndarray
    turn: float = 0.0  # the sign of the parameter's part in the tangent; zero if that is lost in rounding
    special: bool = False  # whether it is a bifurcation's own row

    def near_one(self) -> bool:
        """Whether some multiplier is as near to one as it is at a fold or a branch point."""
        return bool((np.hypot(self.sizes, self.angles) < SMALL_GROWTH + self.errors).any())

    def mark_crossings_since(self, before: "Row") -> None:
        """For a row at which a walk began anew, so that the loop could not compare the two."""
        if before.crossed.any():
            return
        decided = (np.abs(self.sizes) > self.errors) & (np.abs(before.sizes) > before.errors)
        self.crossed[TURN] = self.turn * before.turn < 0
        self.crossed[MULTIPLIERS : MULTIPLIERS + len(self.sizes)] = decided & (self.sizes * before.sizes < 0)
        self.crossed[FLIPS] = sum(np.sum((row.sizes > 0) & (np.cos(row.angles) < 0)) for row in (self, before)) % 2

    def doubled(self) -> "Row":
        """The same cycle, run twice."""
        twice = {name: 2 * getattr(self, name) for name in ("sizes", "angles", "errors")}
        return dataclasses.replace(self, orbit=self.orbit.doubled(), tangent=self.tangent.doubled(), **twice)


@dataclass
class Family:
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
    def is_constant(self) -> bool:
        """Whether it is a forced model's solution that does not depend on time."""
        return all(row.orbit.multiple and row.orbit.is_constant(self.unit) for row in self.rows)

    @cached_property
    def outlines(self) -> np.ndarray:
        return np.array([row.orbit.outline() for row in self.rows])
