"""First orbits of a family: from a Hopf point's normal form, and from short simulations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bifurc.analysis.cycles.orbit import Orbit, node_times
from bifurc.analysis.kernels import Kernel
from bifurc.analysis.steady import search
from bifurc.analysis.steady.branches import GOLDEN, Branches
from bifurc.analysis.steady.points import Special, stable
from bifurc.analysis.steady.solver import Solver
from bifurc.analysis.system import System
from bifurc.numerics import settle
from bifurc.problems import cycle, normal_forms
from bifurc.problems.field import Field
from bifurc.problems.mesh import FEWEST

FIRST_AMPLITUDE = 4e-3  # in units
SLICES, STEPS = 7, 3000


def at_rest(x: np.ndarray, parameter: float, frequency: float, invariant: np.ndarray) -> Orbit:
    """An equilibrium as an orbit of no amplitude."""
    mesh = np.linspace(0, 1, FEWEST + 1)
    nodes = np.tile(x, (len(node_times(mesh)), 1))
    return Orbit(mesh, nodes, float(np.log(2 * np.pi / frequency)), float(parameter), np.zeros_like(invariant)).in_logs(
        invariant
    )


def from_hopf(solver: Solver, point: Special, invariant: np.ndarray) -> tuple[Orbit, Orbit, np.ndarray]:
    """The Hopf point as an orbit, the shape of the cycles born there, and each state's unit.

    The unit is no larger than the amplitude that the normal form predicts a window's width away.
    """
    x, frequency, scale = point.u[:-1], point.columns["frequency"], 1 / solver.weights(point.u)
    vector = point.vector / np.linalg.norm(point.vector / scale[:-1])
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


class Settler:
    """Runs a trajectory until it rests or repeats."""

    def __init__(self, field: Field, sense: float = 1.0) -> None:
        self.sense = sense  # -1 runs time backwards

        def run(z: Any, params: Any, logs: Any, sense: Any, *limits: Any) -> settle.Trail:
            return settle.settle(lambda z: sense * cycle.rates(field, z, params, logs), z, *limits)

        self.kernel = Kernel(field, "settle", run)

    def _arguments(
        self, solver: Solver, u: np.ndarray, invariant: np.ndarray, budget: int, closeness: float
    ) -> tuple[Any, ...]:
        x, logs, (low, high) = u[:-1], invariant & (u[:-1] > 0), solver.bounds()
        z, scale = np.where(logs, np.log(np.where(logs, x, 1.0)), x), np.where(logs, 1.0, 1 / solver.weights(u)[:-1])
        reach = np.where(logs, 1e5, 10 * np.maximum(np.abs(low), np.abs(high))[:-1])
        return (
            z,
            solver.params(u),
            logs,
            np.asarray(self.sense),
            scale,
            reach,
            np.asarray(budget),
            np.asarray(closeness),
        )

    def prepare(self, solver: Solver) -> None:
        self.kernel.prepare(*self._arguments(solver, solver.bounds()[1], np.zeros(solver.n, bool), 1, 1.0))

    def __call__(
        self, solver: Solver, u: np.ndarray, invariant: np.ndarray, budget: int, closeness: float
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The last stretch's rows, which states are logarithms there, and the fate."""
        arguments = self._arguments(solver, u, invariant, budget, closeness)
        rows, count, fate = self.kernel(*arguments)
        return rows[:count], arguments[2], int(fate)

    def loop(self, solver: Solver, u: np.ndarray, invariant: np.ndarray) -> Orbit | None:
        """The loop that the trajectory from `u` comes to repeat, on a mesh that follows the integrator's steps."""
        (rows, logs, fate), n = self(solver, u, invariant, STEPS, 3e-3), solver.n
        if fate != settle.Fate.REPEATS:
            return None
        rows = (
            rows
            if self.sense > 0
            else np.column_stack([rows[-1, 0] - rows[:, 0], rows[:, 1 : n + 1], -rows[:, n + 1 :]])[::-1]
        )
        time, z, rate = rows[:, 0] / rows[-1, 0], rows[:, 1 : n + 1], rows[:, n + 1 :] * rows[-1, 0]
        mesh = np.interp(
            np.linspace(0, len(time) - 1, int(np.clip(len(time) // 3, FEWEST, 1000)) + 1), np.arange(len(time)), time
        )
        wanted = node_times(mesh)
        j = np.clip(np.searchsorted(time, wanted, "right") - 1, 0, len(time) - 2)
        dt = np.maximum(np.diff(time)[j], 1e-300)[:, None]
        s, chord = (wanted - time[j])[:, None] / dt, z[j + 1] - z[j]
        bow = np.clip((1 - s) * (dt * rate[j] - chord) - s * (dt * rate[j + 1] - chord), -np.abs(chord), np.abs(chord))
        return Orbit(mesh, z[j] + s * chord + s * (1 - s) * bow, float(np.log(rows[-1, 0])), float(u[-1]), logs)


def trial_states(system: System, branches: Branches, solver: Solver) -> Iterator[np.ndarray]:
    """On slices across the window: a state beside each unstable equilibrium, and two further out."""
    rng, (low, high) = np.random.default_rng(0), solver.bounds()
    shares = np.append((np.arange(SLICES) + GOLDEN) / SLICES, [1e-3, 1 - 1e-3])
    known = np.vstack([curve.u for curve in branches.curves] or [low, high])[:, :-1]
    margin = np.ptp(known, axis=0) + np.abs(known).max(axis=0)
    margin = np.where(margin > 0, margin, (high - low)[:-1])
    near = np.maximum(known.min(axis=0) - margin, low[:-1]), np.minimum(known.max(axis=0) + margin, high[:-1])
    for value in search.parameter_values(low[-1], high[-1], shares):
        unstable = [
            curve.u[k]
            + (curve.u[k + 1] - curve.u[k]) * (value - curve.u[k, -1]) / (curve.u[k + 1, -1] - curve.u[k, -1])
            for curve in branches.curves
            for k in np.flatnonzero(np.diff(curve.u[:, -1] > value) & ~stable(curve)[1:] & ~stable(curve)[:-1])
        ]
        for u in unstable[:16]:
            present = ~system.invariant | (u[:-1] != 0)
            if present.sum() > 1:
                scale = np.where(system.invariant, np.abs(u[:-1]), 1 / solver.weights(u)[:-1])
                yield np.clip(np.append(u[:-1] + 0.03 * scale * rng.uniform(-1, 1, solver.n), value), low, high)
        yield np.append(rng.uniform(*near), value)
        yield np.append(rng.uniform(low[:-1], high[:-1]), value)


def from_simulations(system: System, branches: Branches) -> Iterator[Orbit]:
    """Rough copies of attracting cycles."""
    settler = Settler(system.field)
    found = (
        settler.loop(branches.solver, u, system.invariant) for u in trial_states(system, branches, branches.solver)
    )
    return (orbit for orbit in found if orbit is not None)
