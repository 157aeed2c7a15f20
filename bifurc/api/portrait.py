"""`phase_portrait`: the tables behind a phase line, a phase plane or a cobweb."""

import numpy as np
import xarray as xr

from bifurc.analyses.portrait import planar_cycles, separatrices
from bifurc.analyses.preparation import prepare
from bifurc.api import request
from bifurc.api.equilibria import equilibria
from bifurc.api.running import running
from bifurc.api.tables.cycles import cycle_table
from bifurc.api.tables.header import schema_of
from bifurc.integrate.accurate import runs
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.model.model import Model
from bifurc.model.sampling import evaluate
from bifurc.results import schema
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.systems.kinds import dynamics_of

POINTS_ON_A_LINE, POINTS_ON_A_SIDE = 601, 161  # of the grid


def phase_portrait(model: Model, *, cycles: bool = True, freeze_time: float | None = None) -> dict[str, xr.Dataset]:
    """All that a phase line, a phase plane or a cobweb shows.

    Args:
        model: A flow or a map of one or two scalar states, with a domain.
        cycles: Whether to look for limit cycles.
        freeze_time: For equations that contain `t`, the time at which to hold them.

    Returns:
        The tables `field`, on a grid over the domain, `equilibria`, `separatrices` and `cycles`, for `bifurc.plot`.

    Example:
        >>> list(bf.phase_portrait(bf.models.budworm))
        ['field', 'equilibria', 'separatrices', 'cycles']
    """
    model = request.steady_model(model, "phase_portrait", freeze_time)
    layout = model._equations.states
    if layout.size > 2 or any(layout.shapes.values()):
        raise ValueError(
            "A phase portrait needs a model of one or two scalar states. For more, use simulate and plot.trajectory."
        )
    if not np.isfinite(runs.bounds(model)).all():
        raise ValueError(
            f"A phase portrait covers the domain. Give one, as in model.with_domain({model.states[0]}=(0, 10))."
        )
    with running("portrait") as analysis:
        tables = _tables(model, cycles)
    if analysis.is_partial:
        tables = {name: table.assign_attrs(partial=1) for name, table in tables.items()}
    analysis.raise_if_partial(tables)
    return tables


def _tables(model: Model, cycles: bool) -> dict[str, xr.Dataset]:
    system, found = prepare(model, {}), equilibria(model)
    names, solver = schema_of(system, model.outputs), Solver(Equilibrium(system.dynamics), system.setting)
    states, is_planar = schema.states_of(found), system.dynamics.size == 2 and not system.dynamics.fixed_step
    lines, incoming = separatrices(model, solver, states[(schema.column(found, "type") == "saddle") & is_planar])
    along_lines = names.split(lines, names.dims("line", "sample"))
    return {
        "field": _field_table(names, model),
        "equilibria": found,
        "separatrices": names.table(along_lines, names.columns("line", incoming=incoming)),
        "cycles": cycle_table(
            names, system, solver.n, planar_cycles(system, solver, states) if is_planar and cycles else []
        ),
    }


def _field_table(names: schema.Schema, model: Model) -> xr.Dataset:
    """NaN where shares add up to over one."""
    (low, high), params, dims = runs.bounds(model), model._vector(), model.states
    axes = [np.linspace(a, b, POINTS_ON_A_LINE if len(low) == 1 else POINTS_ON_A_SIDE) for a, b in zip(low, high)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    rows = grid.reshape(-1, len(low))
    rows = np.where((model._equations.placed_shares.rest(rows, params) < -SHARE_ROUNDING)[:, None], np.nan, rows)
    rates = evaluate(model._equations, rows, params).reshape(grid.shape)
    variables = names.split(rates, dims, "_next" if dynamics_of(model._equations).fixed_step else "_rate")
    if model._outputs:
        for name, column in zip(names.outputs, evaluate(model._outputs, rows, params).T):
            variables[name] = (dims, column.reshape(grid.shape[:-1]))
    return names.table(variables, coords=dict(zip(dims, axes)))
