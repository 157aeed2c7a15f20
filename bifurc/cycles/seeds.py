"""The first orbits of a family, from a Hopf point's normal form."""

import numpy as np

from bifurc.cycles.orbit import Orbit, node_times
from bifurc.problems import normal_forms
from bifurc.problems.mesh import FEWEST
from bifurc.steady.points import Special
from bifurc.tracing.solver import Solver

FIRST_AMPLITUDE = 4e-3  # in units


def at_rest(x: np.ndarray, parameter: float, frequency: float, invariant: np.ndarray) -> Orbit:
    """An equilibrium as an orbit of no amplitude."""
    mesh = np.linspace(0, 1, FEWEST + 1)
    nodes = np.tile(x, (len(node_times(mesh)), 1))
    return Orbit(mesh, nodes, float(np.log(2 * np.pi / frequency)), float(parameter), np.zeros_like(invariant)).in_logs(
        invariant
    )


def from_hopf(
    solver: Solver, point: Special, vector: np.ndarray, invariant: np.ndarray
) -> tuple[Orbit, Orbit, np.ndarray]:
    """The Hopf point as an orbit, the cycles born there along this eigenvector, and each state's unit.

    The unit is no larger than the amplitude that the normal form predicts a window's width away.
    """
    x, frequency, scale = point.u[:-1], point.columns["frequency"], 1 / solver.weights(point.u)
    vector = vector / np.linalg.norm(vector / scale[:-1])
    vector = np.where((x == 0) & invariant & (np.abs(vector) < 1e-9 * scale[:-1]), 0.0, vector)
    beside = solver.search(point.u + 1e-4 * np.array([[1], [-1]]) * np.eye(len(scale))[-1] * scale)
    shrink = 1.0
    if beside.converged.all() and np.isfinite(beside.jacobian).all() and point.columns["criticality"] != "degenerate":
        matrices = beside.jacobian[:, :, :-1]
        v, w = normal_forms.eigenvectors(matrices, np.full(2, 1j * frequency))
        growth = abs(np.diff(np.einsum("pi,pij,pj->p", w, matrices, v).real)[0]) / 2e-4
        radius = 2 * np.sqrt(growth / abs(point.columns["lyapunov"] * frequency)) / np.linalg.norm(vector)
        shrink = float(np.clip(radius, 1e-6, 1))
    rest = at_rest(x, point.u[-1], frequency, invariant)
    unit = scale[:-1] * shrink
    wave = (np.exp(2j * np.pi * node_times(rest.mesh))[:, None] * vector).real / np.where(rest.logs, x, 1.0)
    wave /= np.linalg.norm(np.abs(wave).max(axis=0) / np.where(rest.logs, 1.0, unit))
    return rest, Orbit(rest.mesh, wave, 0.0, 0.0, rest.logs), unit
