"""The tables of a large model's diagram. They are those of any other, with the leading eigenvalues only."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bifurc.api.tables.branches import end_column, extrema_table, output_columns
from bifurc.api.tables.cycles import cycle_table
from bifurc.api.tables.header import schema_of
from bifurc.api.tables.irregular import irregular_table
from bifurc.continuation.curve import Note
from bifurc.orbits.found import Found, PointEntry
from bifurc.results import roles, schema
from bifurc.results.schema import Schema, Variables
from bifurc.steady_states import outputs
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.sparse import extrema
from bifurc.steady_states.sparse.branches import Branch, Branches
from bifurc.steady_states.sparse.rows import Row
from bifurc.steady_states.sparse.system import LargeSystem


def names_of(system: LargeSystem) -> Schema:
    names = schema_of(system.system, outputs.names(system.system.model))
    names.attrs["algebra"] = "sparse"
    return names


def solver_of(system: LargeSystem) -> Solver:
    """For outputs and local scales. It compiles nothing dense until it is asked to solve."""
    return Solver(Equilibrium(system.system.dynamics), system.system.setting)


def padded(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Rows of eigenvalues, of which each has as many as it needs."""
    table = np.full((len(parts), max(map(len, parts), default=1)), complex(np.nan, np.nan))
    for row, values in zip(table, parts):
        row[: len(values)] = values
    return table


def row_table(
    system: LargeSystem, rows: Sequence[Row], before: Variables, after: Variables, **attrs: str
) -> xr.Dataset:
    """The given columns stand before and after the eigenvalues."""
    names, positions = names_of(system), system.position(np.reshape([row.u for row in rows], (-1, system.n + 1)))
    eigenvalues = names.columns(eigenvalues=("eigenvalue", padded([row.spectrum.values for row in rows])))
    measured = output_columns(names, system.system.model, solver_of(system), positions)
    return names.table(names.positions(positions), before, eigenvalues, after, measured, coords=None, **attrs)


def diagram_tables(
    found: Branches, directed: bool, orbits: Found | None, notes: list[Note]
) -> Callable[[], dict[str, xr.Dataset]]:
    """A function that builds them. The model's outputs, which may raise an error, are examined at once."""
    system, model, solver = found.system, found.system.system.model, solver_of(found.system)
    branches = found.traced if directed else list(map(_rising, found.traced))
    peaks, cycles = extrema.locate(system, solver, branches), orbits or Found()

    def build() -> dict[str, xr.Dataset]:
        names, entries = names_of(system), cycles.entries()
        width = len(entries[0].multipliers) if entries else 1
        tables = {
            "branches": _branch_table(system, names, branches),
            "cycles": cycle_table(names, width, entries, cycles.ends, followed=int(orbits is not None)),
            "points": _point_table(found, names, cycles.points),
            "extrema": extrema_table(names, model, solver, peaks),
        }
        tables["branches"].attrs["seeded"] = int(not directed)
        for table in tables.values():
            schema.add_column(table, "reachable", np.ones(table.sizes[names.name("point")], bool))
        roles.add_roles(tables)
        return tables | {"irregular": irregular_table(names, system.system, None), "notes": names.notes(notes)}

    return build


def _rising(branch: Branch) -> Branch:
    return branch.reversed() if branch.rows[0].u[-1] > branch.rows[-1].u[-1] else branch


def _branch_table(system: LargeSystem, names: Schema, branches: list[Branch]) -> xr.Dataset:
    rows, lengths = [row for branch in branches for row in branch.rows], [len(branch.rows) for branch in branches]
    numbers, stable = np.repeat(np.arange(len(branches)), lengths), np.array([row.stable for row in rows], bool)
    ends = names.columns(end=end_column(lengths, [branch.ends for branch in branches]))
    return row_table(system, rows, names.columns(branch=numbers, stable=stable), ends)


def _point_table(found: Branches, names: Schema, on_cycles: Sequence[PointEntry]) -> xr.Dataset:
    system = found.system
    points = [*(PointEntry(point.kind, system.position(point.u), point.details) for point in found.points), *on_cycles]
    table = names.points(
        [point.kind for point in points],
        np.array([point.position for point in points]),
        [point.details for point in points],
        schema.NUMBERS,
        on_cycle=np.arange(len(points)) >= len(found.points),
    )
    return table.assign(output_columns(names, system.system.model, solver_of(system), schema.positions_of(table)))
