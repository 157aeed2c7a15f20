"""`phase_portrait`: the tables behind a phase line, a phase plane or a cobweb."""

from typing import Any

import numpy as np
import xarray as xr

from bifurc.api import request
from bifurc.api.equilibria import equilibria
from bifurc.api.result import schema_of
from bifurc.cycles import entries as cycle_tables
from bifurc.cycles import returns
from bifurc.cycles.distance import same
from bifurc.cycles.follower import Follower, parameter_direction, unit_of
from bifurc.cycles.orbit import Orbit, Row
from bifurc.dynamics import runs
from bifurc.dynamics.attractors.verdicts import run_from
from bifurc.dynamics.integrator import Flow
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.model.model import Model
from bifurc.numerics.rosenbrock import Fate
from bifurc.problems.equilibrium import Equilibrium
from bifurc.results import schema
from bifurc.runtime.kernels import evaluate
from bifurc.tracing.solver import Solver
from bifurc.tracing.system import System, prepare

SAMPLES = 1000  # along each separatrix


def phase_portrait(model: Any, *, cycles: bool = True, freeze_time: float | None = None) -> dict[str, xr.Dataset]:
    """For one or two states: the `field` on a grid over the domain, `equilibria`, `separatrices` and `cycles`."""
    checked = request.steady_model(model, "phase_portrait", freeze_time)
    equations, (low, high) = checked._equations, runs.bounds(checked)
    if equations.states.size > 2 or any(equations.states.shapes.values()):
        raise ValueError(
            "A phase portrait needs a model of one or two scalar states. For more, use simulate and plot.trajectory."
        )
    if not np.isfinite(high - low).all():
        raise ValueError(
            f"A phase portrait covers the domain. Give one, as in model.with_domain({checked.states[0]}=(0, 10))."
        )
    system, found = prepare(checked, {}), equilibria(checked)
    names, planar = schema_of(system, checked.outputs), system.field.size == 2 and not checked.discrete
    axes = [np.linspace(a, b, 601 if len(low) == 1 else 161) for a, b in zip(low, high)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    rows, dims, shape = grid.reshape(-1, len(low)), checked.states, grid.shape[:-1]
    rows = np.where((equations.rest(rows, checked._vector()) < -SHARE_ROUNDING)[:, None], np.nan, rows)
    field = names.split(
        evaluate(equations, rows, checked._vector()).reshape(grid.shape),
        dims,
        "_next" if checked.discrete else "_rate",
    )
    if checked._outputs:
        field |= {
            name: (dims, column.reshape(shape))
            for name, column in zip(names.outputs, evaluate(checked._outputs, rows, checked._vector()).T)
        }
    solver, states = Solver(Equilibrium(system.field), system.setting), schema.states_of(found)
    lines, incoming = _separatrices(checked, solver, states[(schema.column(found, "type") == "saddle") & planar])
    return {
        "field": names.table(field, coords=dict(zip(dims, axes))),
        "equilibria": found,
        "separatrices": names.table(
            names.split(lines, names.dims("line", "sample")), names.columns("line", incoming=incoming)
        ),
        "cycles": cycle_tables.table(
            names, solver.n, _cycles(system, solver, states) if planar and cycles else [], None
        ),
    }


def _separatrices(model: Model, solver: Solver, saddles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The manifolds of each saddle, NaN where they leave the domain, and whether each runs into its saddle."""
    (low, high), lines, incoming = runs.bounds(model), [], []
    for x in saddles:
        values, vectors = np.linalg.eig(solver.evaluate(np.append(x, 0.0)[None]).jacobian[0, :, :-1])
        for value, vector in zip(values.real, vectors.real.T):
            for start in x + np.array([[1e-4], [-1e-4]]) * vector / np.linalg.norm(vector / (high - low)):
                fits = solver.rest(np.append(start, 0.0)) >= -SHARE_ROUNDING
                if fits and (start >= low).all() and (start <= high).all():
                    times = np.linspace(0, 30 / abs(value), SAMPLES)
                    course = runs.plan(model, start, (0.0, times[-1]), 1e-8)
                    course = course._replace(
                        sense=np.asarray(np.sign(value)), reach=1.5 * np.maximum(np.abs(low), np.abs(high))
                    )
                    run = runs.integrate(Flow(model), start, times, course)
                    line = np.vstack([x, run.states, run.end_state])
                    lines.append(np.pad(line, ((0, SAMPLES + 2 - len(line)), (0, 0)), constant_values=np.nan))
                    incoming.append(value < 0)
    return np.array(lines).reshape(-1, SAMPLES + 2, len(low)), np.array(incoming, bool)


def _loop(system: System, solver: Solver, u: np.ndarray, sense: float) -> Orbit | None:
    """The loop that the run from `u` comes to repeat."""
    run = run_from(system, solver, u, sense)
    for steps in (500, 1000, 2000):
        if run.advance(steps) != Fate.MOVING:
            return None
        loop = returns.last_loop(run)
        if loop and loop.closed:
            return returns.as_orbit(run, loop, 0.0)
    return None


def _cycles(system: System, solver: Solver, equilibria: np.ndarray) -> list[cycle_tables.Entry]:
    """In the plane a cycle attracts in one direction of time, so both are tried."""
    (low, high), follower = solver.bounds(), Follower(system.field, system.setting, system.invariant)
    beside = np.clip(equilibria + 0.01 * (high - low)[:2], low[:2], high[:2])
    starts = np.pad(np.vstack([beside, np.random.default_rng(0).uniform(low[:2], high[:2], (12, 2))]), ((0, 0), (0, 1)))
    found: list[Row] = []
    for orbit in (
        _loop(system, solver, solver.within_the_whole(u, mirrored=True), sense) for sense in (1.0, -1.0) for u in starts
    ):
        if orbit is None:
            continue
        unit = unit_of(solver, orbit.states, 0.0)
        row = follower.correct(orbit, parameter_direction(orbit), unit)
        if row and abs(row.sizes[0]) > 1e-4 and np.max(np.ptp(row.orbit.states, axis=0) / (high - low)[:2]) > 1e-4:
            row = follower.refined(row, unit)
            if not any(same(row.orbit, other.orbit, unit) for other in found):
                found.append(row)
    return [cycle_tables.flow_entry(follower, number, row) for number, row in enumerate(found)]
