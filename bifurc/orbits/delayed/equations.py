"""The collocation equations around one orbit, at Radau points, in its local scales."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from scipy import sparse
from scipy.sparse import linalg

from bifurc.numerics.delays import roots
from bifurc.numerics.polynomials import DEGREE, NODES, RADAU, basis, slopes
from bifurc.numerics.tolerances import LOCATED
from bifurc.orbits.follower import Follower
from bifurc.orbits.orbit import Orbit
from bifurc.runtime.kernels import RowKernel
from bifurc.systems.dynamics import Dynamics

_BATCH = 320  # points in one call of the kernel
MOST_GROWTH = 3.0  # over one interval, as a logarithm
LEAST_PIVOT = 0.01  # of the largest in its column. Free pivoting would take the dense rows early, and fill all in


def _kernel(dynamics: Dynamics) -> RowKernel:
    field = dynamics.stand_in.field

    def terms(row: tuple[Array], params: Array, drift: Array, logs: Array) -> tuple[Array, Array, Array]:
        return field.in_coordinates(row[0], params, drift, logs)

    return dynamics.once(_kernel, lambda: RowKernel(dynamics, terms, _BATCH))


def least_intervals(follower: Follower, orbit: Orbit) -> np.ndarray:
    """For each interval. Over a longer one the method would damp a change that grows, as it does beside a saddle."""
    params, widths = follower.setting.params_at(np.array([orbit.parameter]), np), np.diff(orbit.mesh)
    lags = follower.dynamics.lags_at(params)
    z = orbit.at((orbit.mesh[:-1] + widths / 2)[:, None] - lags / orbit.period)
    by_states = np.nan_to_num(_kernel(follower.dynamics).map((z,), params, 0 * params, orbit.logs)[1]).swapaxes(1, 2)
    # A fast growth hardly depends on the past. A slow one counts only where the orbit lingers.
    fast, lingering = np.linalg.eigvals(by_states[:, 0]).real.max(axis=1), by_states[np.argmax(widths)]
    slow = roots.rightmost(lingering, lags, np.flatnonzero(lingering[1:].any(axis=(0, 1))), 1).real
    return np.asarray(np.fmax(fast, slow).clip(min=0) * widths * orbit.period / MOST_GROWTH)


def solver_of(matrix: Any, ordering: str = "COLAMD") -> Callable[[np.ndarray], np.ndarray]:
    """Raises `LinAlgError` if the matrix is singular or not finite."""
    try:
        if np.isfinite(matrix.data).all():
            return linalg.splu(matrix, ordering, LEAST_PIVOT).solve
    except RuntimeError:
        pass
    raise np.linalg.LinAlgError("The collocation equations are singular.")


class Equations:
    """There is one for each state at each point. `residual` and its two slopes are vectors of them.

    The nodes are numbered on through earlier periods, from zero at the start of this one.
    """

    def __init__(self, follower: Follower, orbit: Orbit, scale: np.ndarray, parameter_scale: float) -> None:
        self.orbit, self.scale, self.parameter_scale = orbit, scale, parameter_scale
        mesh, widths, self.n = orbit.mesh, np.diff(orbit.mesh), len(scale)
        self.count = DEGREE * len(widths)  # of the points, and of the nodes in a period
        step = LOCATED * parameter_scale
        params = follower.setting.params_at(orbit.parameter + np.array([[0.0], [-step], [step]]), np)
        lags, earlier, later = follower.dynamics.lags_at(params) / orbit.period

        points = mesh[:-1, None] + widths[:, None] * RADAU
        points[:, -1] = mesh[1:]
        phases = points.reshape(-1, 1) - lags
        periods = np.ceil(phases) - 1
        interval = np.clip(np.searchsorted(mesh, phases - periods, "left") - 1, 0, len(widths) - 1)
        shares, pieces = (phases - periods - mesh[interval]) / widths[interval], orbit.pieces()[interval]
        weights, rises = basis(shares), pieces - pieces[:, :, :1]
        z = pieces[:, :, 0] + (weights[:, :, None] @ rises)[:, :, 0]
        arcs = (slopes(shares)[:, :, None] @ rises)[:, :, 0]

        drift = (np.arange(params.shape[1]) == follower.setting.axes[-1]).astype(float)
        rates, by_states, by_parameter = _kernel(follower.dynamics).map((z,), params[0], drift, orbit.logs)
        per_rate = np.repeat(widths * orbit.period, DEGREE)[:, None] / scale
        by_phase = np.einsum("pikj,pkj->pik", by_states, arcs / widths[interval, None])
        self.residual = (per_rate * rates - arcs[:, 0] / scale).ravel()
        self.by_period = (per_rate * (rates + by_phase @ lags)).ravel()  # by its logarithm
        self.by_parameter = (per_rate * (by_parameter - by_phase @ (later - earlier) / (2 * step))).ravel()

        entries = (per_rate[:, :, None, None] * by_states * scale)[:, :, :, None] * weights[:, None, :, :, None]
        entries[:, :, 0] -= slopes(shares[:, 0])[:, None, :, None] * np.eye(self.n)[:, None]
        point, rate, lag, node, state = np.nonzero(entries)
        self.values, self.rows, self.states = entries[point, rate, lag, node, state], point * self.n + rate, state
        self.nodes = (periods.astype(int) * self.count + DEGREE * interval)[point, lag] + node

    def headings(self) -> np.ndarray:
        """The direction of the flow, at the nodes after the first."""
        pieces, widths = self.orbit.pieces(), np.diff(self.orbit.mesh)
        arcs = slopes(NODES[1:]) @ (pieces - pieces[:, :1])
        return np.asarray(arcs / widths[:, None, None] / self.scale).reshape(self.count, self.n)

    def _closed(self, twist: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        periods, node = np.divmod(self.nodes, self.count)
        return self.values * twist**periods, self.rows, node * self.n + self.states

    def twisted(self, twist: float) -> Any:
        """The slopes by changes of the nodes that come back multiplied by the twist."""
        values, *places = self._closed(twist)
        return sparse.csc_array((values, tuple(places)), (len(self.residual),) * 2)

    def bordered(self, borders: np.ndarray) -> Any:
        """The slopes by the nodes, the period and the parameter, over two more rows."""
        size, (values, rows, columns) = len(self.residual), self._closed(1.0)
        every, (border, column) = np.arange(size), np.nonzero(borders)
        values = np.concatenate(
            [values, self.by_period, self.by_parameter * self.parameter_scale, borders[border, column]]
        )
        rows = np.concatenate([rows, every, every, size + border])
        columns = np.concatenate([columns, np.repeat([size, size + 1], size), column])
        return sparse.csc_array((values, (rows, columns)), (size + 2,) * 2)
