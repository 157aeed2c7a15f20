"""Equilibria as tables: branches, and their rows at one value."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bifurc.continuation.curve import Curve
from bifurc.model.model import Model
from bifurc.model.switching import MODES
from bifurc.results import schema
from bifurc.results.schema import Schema, Variables
from bifurc.steady_states import outputs
from bifurc.steady_states.admissible import true_eigenvalues, wrapped_ends
from bifurc.steady_states.events import is_stable
from bifurc.steady_states.slices import solve_at
from bifurc.steady_states.solver import Solver


def end_column(lengths: Sequence[int], ends: Sequence[Sequence[str]]) -> np.ndarray:
    """Why each curve ended, on its first and last row."""
    column, stops = np.full(sum(lengths), "", "<U20"), np.cumsum(lengths, dtype=int)
    column[stops - np.array(lengths, int)] = [first for first, _ in ends]
    column[stops - 1] = [last for _, last in ends]
    return column


def output_columns(names: Schema, model: Model, solver: Solver, u: np.ndarray) -> Variables:
    if not names.outputs:
        return {}
    values = outputs.values_and_slopes(model, solver, u, 0 * u)[0]
    return {name: (names.dims("point"), column) for name, column in zip(names.outputs, values.T)}


def mode_column(names: Schema, solver: Solver, modes: Sequence[int] | np.ndarray) -> Variables:
    return {} if solver.dynamics.mode_index is None else names.columns(mode=schema.strings(MODES[k] for k in modes))


def branch_table(
    names: Schema, model: Model, solver: Solver, curves: list[Curve], modes: Sequence[int] = ()
) -> xr.Dataset:
    """`modes` are those of a switching model's curves."""
    lengths, eigenvalues = list(map(len, curves)), [curve.eigenvalues for curve in curves]
    u = np.concatenate([np.empty((0, solver.n + 1)), *(curve.u for curve in curves)])
    if solver.dynamics.looks_back:  # a walk only approximates the roots
        eigenvalues = [solver.eigenvalues(u)]
    columns = names.columns(
        branch=np.repeat(np.arange(len(curves)), lengths),
        stable=np.concatenate([np.empty(0, bool), *map(is_stable, curves)]),
        eigenvalues=("eigenvalue", np.concatenate(eigenvalues or [np.empty((0, solver.n), complex)])),
        end=end_column(lengths, [wrapped_ends(solver, curve) if model.angles else curve.ends for curve in curves]),
    ) | mode_column(names, solver, [mode for mode, length in zip(modes, lengths) for _ in range(length)])
    return names.table(names.positions(solver.position(u)), columns, output_columns(names, model, solver, u))


def branches_at(
    names: Schema, model: Model, solver: Solver, table: xr.Dataset, special: np.ndarray, value: float
) -> xr.Dataset:
    """`special` holds the parameter values of the bifurcations."""
    branch, stored = schema.column(table, "branch"), solver.unknowns(schema.positions_of(table))
    modes, parts = np.zeros(len(branch), int), []
    if solver.dynamics.mode_index is not None:
        modes = np.array([MODES.index(mode) for mode in schema.column(table, "mode")], int)
    for mode in np.unique(np.append(modes, 0)):
        own, among = solver.in_mode(mode), np.flatnonzero(modes == mode)
        u, rows, is_stored = solve_at(own, stored[among], branch[among], value, special)
        spectrum = own.stability(u)
        stable = np.where(is_stored, schema.column(table, "stable")[among[rows]], spectrum.stable)
        parts.append((u, among[rows], stable, true_eigenvalues(own, u, spectrum.eigenvalues)))
    u, rows, stable, eigenvalues = map(np.concatenate, zip(*parts))
    columns = names.columns(branch=branch[rows], stable=stable, eigenvalues=("eigenvalue", eigenvalues))
    columns |= mode_column(names, solver, modes[rows])
    return names.table(names.positions(solver.position(u)), columns, output_columns(names, model, solver, u))
