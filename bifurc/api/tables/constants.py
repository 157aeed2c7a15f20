"""A forced model's solutions that do not depend on time. They are solved as orbits, and tabled as equilibria."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bifurc.api.tables.branches import end_column, output_columns
from bifurc.integrate.logarithms import LARGEST_EXPONENT
from bifurc.numerics.polynomials import DEGREE
from bifurc.orbits.collocation.mesh import FEWEST
from bifurc.orbits.found import Entry, Found, Stored
from bifurc.results import schema
from bifurc.results.schema import Schema
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System


def families(found: Found, entries: Sequence[Entry], constant: bool) -> tuple[list[Entry], list[Sequence[str]]]:
    """The rows and the ends of those that are constant, or of the others, numbered afresh."""
    chosen = [number for number, flag in enumerate(found.constant) if flag == constant]
    numbers = {old: new for new, old in enumerate(chosen)}
    rows = [entry._replace(branch=numbers[entry.branch]) for entry in entries if entry.branch in numbers]
    return rows, [found.ends[number] for number in chosen]


def constant_table(
    names: Schema, system: System, solver: Solver, entries: Sequence[Entry], ends: Sequence[Sequence[str]] | None = None
) -> xr.Dataset:
    """Its `eigenvalues` are the Floquet exponents."""
    position = np.reshape([[*entry.orbit[0], entry.parameter] for entry in entries], (-1, names.states.size + 1))
    branch = np.array([entry.branch for entry in entries], int)
    columns = names.columns(
        branch=branch,
        stable=np.array([entry.stable for entry in entries], bool),
        eigenvalues=("eigenvalue", np.array([entry.exponents for entry in entries], complex).reshape(-1, solver.n)),
    )
    return names.table(
        names.positions(position),
        columns,
        {} if ends is None else names.columns(end=end_column(np.bincount(branch).tolist(), ends)),
        output_columns(names, system.model, solver, solver.unknowns(position)),
    )


def stored_constants(system: System, solver: Solver, table: xr.Dataset) -> Stored:
    """As orbits on an even mesh."""
    u, samples = solver.unknowns(schema.positions_of(table)), FEWEST * DEGREE + 1
    period = system.dynamics.beat(solver.params(u))
    growth = schema.column(table, "eigenvalues") * period[:, None]
    return Stored(
        branch=schema.column(table, "branch"),
        parameter=u[:, -1],
        period=period,
        stable=schema.column(table, "stable"),
        multipliers=np.exp(np.minimum(growth.real, LARGEST_EXPONENT) + 1j * growth.imag),
        errors=np.zeros(growth.shape),
        end=schema.column(table, "end"),
        time=period[:, None] * np.linspace(0, 1, samples),
        orbit=np.repeat(u[:, None, :-1], samples, axis=1),
        multiple=np.ones(len(u), int),
    )
