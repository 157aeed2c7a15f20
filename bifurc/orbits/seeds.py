"""The first orbits of a family, from a Hopf point's normal form."""

import numpy as np

from bifurc.continuation.curve import SpecialPoint
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, SAME_POINT
from bifurc.orbits.collocation.mesh import FEWEST
from bifurc.orbits.orbit import Orbit, node_times
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.solver import Solver

FIRST_AMPLITUDE = 4 * CLEAR  # in units: the cycle is all but a circle, and yet clear of the equilibrium
EVEN_MESH = np.linspace(0, 1, FEWEST + 1)


def at_rest(x: np.ndarray, parameter: float, frequency: float, invariant: np.ndarray) -> Orbit:
    """An equilibrium as an orbit of no amplitude."""
    nodes, log_period = np.tile(x, (len(node_times(EVEN_MESH)), 1)), float(np.log(2 * np.pi / frequency))
    return Orbit(EVEN_MESH, nodes, log_period, float(parameter), np.zeros_like(invariant)).in_logs(invariant)


def from_hopf(
    solver: Solver, point: SpecialPoint, vector: np.ndarray, invariant: np.ndarray
) -> tuple[Orbit, Orbit, np.ndarray]:
    """The Hopf point as an orbit, the cycles born there along this eigenvector, and each state's unit."""
    x, scale = point.u[:-1], 1 / solver.weights(point.u)[:-1]
    vector = vector / np.linalg.norm(vector / scale)
    stays_absent = (x == 0) & invariant & (np.abs(vector) < NEGLIGIBLE * scale)
    vector = np.where(stays_absent, 0.0, vector)
    unit = scale * float(np.clip(_predicted_radius(solver, point) / np.linalg.norm(vector), LOCATED, 1))

    rest = at_rest(x, point.u[-1], point.columns["frequency"], invariant)
    wave = (np.exp(2j * np.pi * node_times(rest.mesh))[:, None] * vector).real / np.where(rest.logs, x, 1.0)
    wave /= np.linalg.norm(np.abs(wave).max(axis=0) / np.where(rest.logs, 1.0, unit))
    return rest, Orbit(rest.mesh, wave, 0.0, 0.0, rest.logs), unit


def _predicted_radius(solver: Solver, point: SpecialPoint) -> float:
    """By the normal form, one local scale of the parameter away: 2 sqrt(growth / |cubic|). Infinite if unknown."""
    frequency, scale = point.columns["frequency"], 1 / solver.weights(point.u)
    beside = solver.search(point.u + SAME_POINT * np.array([[1], [-1]]) * np.eye(len(scale))[-1] * scale)
    is_regular = beside.converged.all() and np.isfinite(beside.jacobian).all()
    if not is_regular or point.columns["criticality"] == "degenerate":
        return np.inf
    matrices = solver.linearised(beside.u, beside.jacobian).matrices
    v, w = normal_forms.eigenvectors(matrices, np.full(2, 1j * frequency))
    growth = abs(np.diff(np.einsum("pi,pij,pj->p", w, matrices, v).real)[0]) / (2 * SAME_POINT)
    return 2 * np.sqrt(growth / abs(point.columns["lyapunov"] * frequency))
