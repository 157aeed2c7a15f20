"""Branches of equilibria as tables, and their rows at one parameter value."""

from typing import Any

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.api.equilibria import spectrum
from bifurc.results import schema as schemas
from bifurc.results.schema import Schema
from bifurc.steady import outputs, points
from bifurc.tracing.curve import Curve
from bifurc.tracing.solver import Solver
from bifurc.tracing.system import System


def end_column(lengths: list[int], ends: list[Any]) -> np.ndarray:
    """Why each curve ended, on its first and last row."""
    column, stops = np.full(sum(lengths), "", "<U20"), np.cumsum(lengths, dtype=int)
    column[stops - np.array(lengths, int)], column[stops - 1] = [pair[0] for pair in ends], [pair[1] for pair in ends]
    return column


def _table(schema: Schema, system: System, solver: Solver, u: np.ndarray, **columns: Any) -> xr.Dataset:
    return schema.table(
        schema.positions(solver.shown(u)), schema.columns(**columns), outputs.columns(schema, system, solver, u)
    )


def branch_table(schema: Schema, system: System, solver: Solver, curves: list[Curve]) -> xr.Dataset:
    lengths, n = list(map(len, curves)), solver.n
    return _table(
        schema,
        system,
        solver,
        np.concatenate([np.empty((0, n + 1)), *(curve.u for curve in curves)]),
        branch=np.repeat(np.arange(len(curves)), lengths),
        stable=np.concatenate([np.empty(0, bool), *map(points.stable, curves)]),
        eigenvalues=("eigenvalue", np.concatenate([np.empty((0, n), complex), *map(points.eigenvalues, curves)])),
        end=end_column(lengths, [curve.ends for curve in curves]),
    )


def solve_at(
    solver: Solver, u: np.ndarray, branch: np.ndarray, value: float, special: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solutions at exactly `value` on the curves through the rows `u`: each with its row, and whether it is that
    row.
    """
    offset, width = u[:, -1] - value, np.ptp(solver.bounds(), axis=0)[-1]
    offset[(np.abs(offset) < 1e-11 * width) & np.isin(u[:, -1], special)] = 0.0
    same = branch[1:] == branch[:-1]
    vertical = same & (np.abs(offset[1:]) < 1e-11 * width) & (np.abs(offset[:-1]) < 1e-11 * width)
    vertical &= solver.distance(u[:-1], u[1:]) > 1e-3
    if vertical.any():
        warn("At this value a branch is vertical: a continuum of equilibria, which is left out here.")
        offset[np.isin(branch, branch[1:][vertical]) & (np.abs(offset) < 1e-9 * width)] = np.nan
    exact, rows = np.flatnonzero(offset == 0), np.flatnonzero(same & (offset[1:] * offset[:-1] < 0))
    guess = u[rows] + (u[rows + 1] - u[rows]) * (offset[rows] / (offset[rows] - offset[rows + 1]))[:, None]
    guess[:, -1] = value
    found = solver.search(guess)
    strayed = ~found.converged | (solver.distance(guess, found.u) > solver.distance(u[rows], u[rows + 1]) + 1e-9)
    if strayed.any():
        found.u[strayed] = solver.locate(u[rows[strayed]], u[rows[strayed] + 1], lambda root: root.u[:, -1] - value).u
    solutions, origins = np.vstack([u[exact], found.u]), np.append(exact, rows)
    solutions[:, -1] = value
    repeated = np.tril(solver.distance(solutions[:, None], solutions[None]) < 1e-10, -1).any(axis=1)
    order = np.flatnonzero(~repeated)[np.argsort(origins[~repeated], kind="stable")]
    return solutions[order], origins[order], order < len(exact)


def rows_at(
    schema: Schema, system: System, solver: Solver, table: xr.Dataset, special: np.ndarray, value: float
) -> xr.Dataset:
    branch = schemas.column(table, "branch")
    stored = solver.problem.of_unknowns(schemas.positions_of(table), 0.0, np)
    u, rows, exact = solve_at(solver, stored, branch, value, special)
    values, signs = spectrum(solver, solver.evaluate(u))
    stable = np.where(exact, schemas.column(table, "stable")[rows], signs[:, 0] < 0)
    return _table(schema, system, solver, u, branch=branch[rows], stable=stable, eigenvalues=("eigenvalue", values))
