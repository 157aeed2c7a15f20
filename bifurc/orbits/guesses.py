"""Guesses from which collocation solves for a forced orbit."""

from collections.abc import Iterator

import numpy as np

from bifurc.integrate.fate import Fate
from bifurc.integrate.logarithms import to_logs
from bifurc.numerics.tolerances import LOCATED, SAME_POINT
from bifurc.orbits.collocation.mesh import FEWEST
from bifurc.orbits.follower import CAPACITIES
from bifurc.orbits.orbit import Orbit, node_times
from bifurc.orbits.returns import between
from bifurc.orbits.shooter import MOST_IMPLICIT_STEPS, RoughOrbit
from bifurc.steady_states import search
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.starts import starts_per_slice
from bifurc.systems import seasons
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import Trajectory

STEPS_IN_AN_INTERVAL = 3  # rough ones, which together are about as accurate
FIRST_STEPS = 64
MOST_FROZEN = 12  # equilibria on one slice that give a guess


def through(system: System, solver: Solver, point: RoughOrbit) -> Orbit | None:
    """Each period by a run from its own start, on a mesh that follows the steps. None if a run is lost."""
    params, count = solver.params(point.u), len(point.states)
    period, breaks = system.dynamics.beat(params[None])[0], seasons.breaks(system.dynamics, params).phases
    allowed = system.invariant & (point.states > 0).all(axis=0)
    runs = [_one_period(system, solver, np.append(x, point.parameter), allowed) for x in point.states]
    ends = [run.period_ends for run in runs]
    if not all(len(own) > 1 for own in ends):
        return None
    steps = sum(own[1] for own in ends)
    capacity = CAPACITIES[0] if steps < 1.5 * STEPS_IN_AN_INTERVAL * CAPACITIES[0] else CAPACITIES[-1]
    stride = max(STEPS_IN_AN_INTERVAL, -(-steps // max(capacity - count * (len(breaks) + 2), capacity // 2)))
    meshes, nodes = [], []
    for k, run in enumerate(runs):
        last = ends[k][1]
        mesh = _with_breaks(run.times[: last + 1 : stride] / period, breaks, -(-FEWEST // count))
        phases = node_times(mesh)
        within = np.clip(np.searchsorted(run.times, phases * period, "right") - 1, 0, last - 1)
        z = between(run, within, (phases * period - run.times[within]) / np.diff(run.times)[within])
        z += phases[:, None] * (runs[(k + 1) % count].coordinates[0] - z[-1])
        meshes.append((k + mesh[:-1]) / count)
        nodes.append(np.column_stack([z, k + phases])[:-1])
    closed = np.vstack([*nodes, np.append(nodes[0][0, :-1], count)])
    mesh = np.append(np.concatenate(meshes), 1.0)
    return Orbit(mesh, closed, float(np.log(count * period)), point.parameter, np.append(allowed, False))


def _one_period(system: System, solver: Solver, u: np.ndarray, logs: np.ndarray) -> Trajectory:
    run = Trajectory(system.dynamics, solver.params(u), u[:-1], logs, 1 / solver.weights(u)[:-1], escape_bound(system))
    while len(run.period_ends) < 2 and run.steps < MOST_IMPLICIT_STEPS and run.fate == Fate.UNRESOLVED:
        run.advance(max(FIRST_STEPS, run.steps))
    return run


def _with_breaks(phases: np.ndarray, breaks: np.ndarray, fewest: int) -> np.ndarray:
    """A mesh from zero to one with a point on or all but on each break, and with no slivers beside those."""
    fixed = np.union1d(breaks[np.minimum(breaks, 1 - breaks) > SAME_POINT], [0.0, 1.0])
    if len(phases) < fewest:
        phases = np.interp(np.arange(fewest) / fewest * len(phases), np.arange(len(phases) + 1), np.append(phases, 1.0))
    spacing = np.diff(phases, append=1.0)
    is_clear = np.abs(phases[:, None] - fixed).min(axis=1) > np.maximum(LOCATED, spacing / 3)
    return np.union1d(phases[is_clear], fixed)


def frozen(system: System, solver: Solver, value: float, rng: np.random.Generator) -> Iterator[Orbit]:
    """Orbits that follow the equilibria which the model would have if its time stood still.

    That gives the solutions that do not depend on time. It also gives those that a slow forcing only drags along,
    which can repel so strongly that no run stays beside them for a period.
    """
    dynamics, params = system.dynamics, solver.params(np.array([value]))
    period = float(dynamics.beat(params[None])[0])
    mesh = _with_breaks(np.arange(FEWEST) / FEWEST, seasons.breaks(dynamics, params).phases, FEWEST)
    phases, box = node_times(mesh), solver.setting.box
    # The time takes the place of the varied parameter.
    box = box._replace(low=np.append(box.low[:-1], 0.0), high=np.append(box.high[:-1], period))
    in_time = solver.changed(params=params, axes=np.array([dynamics.time_index]), box=box)
    times = period * rng.permutation(seasons.typical_phases(dynamics, params))[:2]
    found: list[np.ndarray] = []
    for u in search.on_slices(system, in_time, times, starts_per_slice(dynamics.size), rng).u[:MOST_FROZEN]:
        roots = in_time.search(np.column_stack([np.tile(u[:-1], (len(phases), 1)), period * phases]))
        x = roots.u[:, :-1] if roots.converged.all() else np.tile(u[:-1], (len(phases), 1))
        x[-1] = x[0]
        if not any(np.allclose(x, other, rtol=LOCATED, atol=0) for other in found):
            found.append(x)
            logs = system.invariant & (x > 0).all(axis=0)
            nodes = np.column_stack([to_logs(x, logs), phases])
            yield Orbit(mesh, nodes, float(np.log(period)), value, np.append(logs, False))
