"""Families of cycles as tables, and their rows at one parameter value."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.api.equilibria import spectrum
from bifurc.api.tables.branches import end_column, solve_at
from bifurc.cycles import extremes, periodic_points
from bifurc.cycles.follower import Follower, unit_of
from bifurc.cycles.orbit import Branch, Orbit, Row, node_times
from bifurc.cycles.register import Register
from bifurc.problems.mesh import DEGREE
from bifurc.results import schema as schemas
from bifurc.results.schema import Schema
from bifurc.steady import points
from bifurc.tracing.curve import CLOSED, Note
from bifurc.tracing.solver import Solver
from bifurc.tracing.system import System

SOLVED_ACCURACY = 5e-8  # of `cycles_at`


class Entry(NamedTuple):
    """One row of the table."""

    branch: int
    parameter: float
    period: float
    stable: bool
    multipliers: np.ndarray
    errors: np.ndarray  # of the multipliers' logarithms
    extremes: np.ndarray
    time: np.ndarray
    orbit: np.ndarray


class Found(NamedTuple):
    entries: Sequence[Entry] = ()
    ends: Sequence[Any] = ()
    points: Sequence[tuple[str, np.ndarray, dict[str, Any]]] = ()  # kind, position and details
    notes: Sequence[Note] = ()


def table(schema: Schema, n: int, entries: Sequence[Entry], ends: Sequence[Any] | None, **attrs: Any) -> xr.Dataset:
    """Short orbits are padded by repeating their last sample."""
    size, samples = schema.states.size, max([len(entry.time) for entry in entries], default=1)

    def stacked(field: str, kind: type, *shape: int) -> np.ndarray:
        values = [getattr(entry, field) for entry in entries]
        if field in ("time", "orbit"):
            values = [value[np.minimum(np.arange(samples), len(value) - 1)] for value in values]
        return np.array(values, kind).reshape(len(entries), *shape)

    branch, bounds, point = stacked("branch", int), stacked("extremes", float, 2, size), schema.dims("point")
    return schema.table(
        {name: (point, stacked("parameter", float)) for name in schema.parameters},
        schema.columns(branch=branch, period=stacked("period", float), stable=stacked("stable", bool)),
        schema.split(bounds[:, 0], point, "_min"),
        schema.split(bounds[:, 1], point, "_max"),
        schema.columns(
            multipliers=("multiplier", stacked("multipliers", complex, n)),
            multiplier_errors=("multiplier", stacked("errors", float, n)),
            time=("sample", stacked("time", float, samples)),
        ),
        schema.split(stacked("orbit", float, samples, size), schema.dims("point", "sample")),
        {} if ends is None else schema.columns(end=end_column(list(np.bincount(branch)), list(ends))),
        **attrs,
    )


def flow_entry(follower: Follower, number: int, row: Row) -> Entry:
    orbit, is_real = row.orbit, np.abs(np.sin(row.angles)) < 1e-15
    multipliers = np.exp(np.minimum(row.sizes, 700)) * np.where(is_real, np.cos(row.angles), np.exp(1j * row.angles))
    return Entry(
        number,
        orbit.parameter,
        orbit.period,
        bool(row.stable),
        np.append(1.0, multipliers),
        np.append(0.0, row.errors),
        extremes.of_orbit(follower, orbit),
        node_times(orbit.mesh) * orbit.period,
        follower.field.expand_rows(orbit.states, follower.params(orbit)),
    )


def _map_entries(
    solver: Solver, numbers: Any, period: int, u: np.ndarray, stable: np.ndarray, values: np.ndarray
) -> list[Entry]:
    orbits = solver.shown(periodic_points.iterates(solver, u, period))[:, np.arange(period + 1) % period, :-1]
    return [
        Entry(
            int(number),
            row[-1],
            period,
            flag,
            multipliers,
            np.full(len(multipliers), np.nan),
            np.array([orbit.min(axis=0), orbit.max(axis=0)]),
            np.arange(period + 1),
            orbit,
        )
        for number, row, flag, multipliers, orbit in zip(np.broadcast_to(numbers, len(u)), u, stable, values, orbits)
    ]


def of_map(orbits: periodic_points.PeriodicOrbits) -> Found:
    solver, entries = orbits.solver, []
    for number, branch in enumerate(orbits.branches):
        curve = branch.curve
        entries += _map_entries(solver, number, branch.period, curve.u, points.stable(curve), points.eigenvalues(curve))
    special = [(point.kind, solver.shown(point.u), point.columns) for point in orbits.points]
    return Found(entries, [branch.curve.ends for branch in orbits.branches], special, orbits.notes)


def of_flow(found: Register) -> Found:
    solver = found.solver
    entries = []
    for number, family in enumerate(found.branches):
        entries += [flow_entry(found.follower, number, row) for row in family.rows]
    special = []
    for point in found.points:
        orbit = point.row.orbit
        slowest = np.argmin(
            np.abs(np.diff(orbit.states, axis=0) / point.unit).max(axis=1) / np.diff(node_times(orbit.mesh))
        )
        state = orbit.states[slowest if point.kind == "homoclinic" else np.argmax(orbit.nodes[:, 0])]
        details = {"period": orbit.period, "criticality": point.criticality}
        special.append((point.kind, solver.shown(np.append(state, orbit.parameter)), details))
    return Found(entries, [family.ends for family in found.branches], special, found.notes)


def rows_at(
    schema: Schema, system: System, solver: Solver, stored: xr.Dataset, special: np.ndarray, value: float
) -> xr.Dataset:
    solve = _map_rows if system.field.discrete else _flow_rows
    return table(schema, solver.n, solve(system, solver, stored, special, value), None)


def _map_rows(system: System, solver: Solver, stored: xr.Dataset, special: np.ndarray, value: float) -> list[Entry]:
    branch, periods = schemas.column(stored, "branch"), schemas.column(stored, "period").astype(int)
    u = np.column_stack([schemas.states_of(stored, 2)[:, 0, system.field.free], stored[next(iter(system.windows))]])
    entries = []
    for period in np.unique(periods):
        own, iterated = periods == period, solver.changed(period=np.asarray(period))
        found, rows, exact = solve_at(iterated, u[own], branch[own], value, special)
        values, signs = spectrum(iterated, iterated.evaluate(found))
        entries += _map_entries(
            solver,
            branch[own][rows],
            period,
            found,
            (signs[:, 0] < 0) & ~(exact & np.isin(u[own][rows, -1], special)),
            values,
        )
    return entries


def _flow_rows(system: System, solver: Solver, stored: xr.Dataset, special: np.ndarray, value: float) -> list[Entry]:
    follower = Follower(system.field, solver.setting, system.invariant, SOLVED_ACCURACY)
    values, states = stored[next(iter(system.windows))].values, schemas.states_of(stored, 2)[:, :, system.field.free]
    time, stable, multipliers, errors, ends = (
        schemas.column(stored, name) for name in ("time", "stable", "multipliers", "multiplier_errors", "end")
    )

    def row(k: int) -> Row:
        count, period = int(np.argmax(time[k])) + 1, time[k].max()
        orbit = Orbit(
            time[k, :count:DEGREE] / period, states[k, :count], np.log(period), values[k], np.zeros(solver.n, bool)
        )
        orbit, logs = orbit.in_logs(system.invariant), np.log(multipliers[k, 1:] + 1e-320j)
        return Row(
            orbit,
            orbit,
            logs.real,
            logs.imag,
            errors[k, 1:],
            stable[k],
            np.zeros(0, bool),
            special=values[k] in special,
        )

    entries = []
    for number, part in enumerate(schemas.groups(schemas.column(stored, "branch"))):
        if values[part].min() <= value <= values[part].max():
            unit = unit_of(solver, states[part].reshape(-1, solver.n), value)
            family = Branch(
                [row(k) for k in range(part.start, part.stop)], ["", CLOSED * (str(ends[part][-1]) == CLOSED)], unit
            )
            found = follower.at(family, value)
            if None in found:
                warn(
                    f"A cycle on family {number} could not be solved at {value:g}, where the family is nearly vertical."
                )
            entries += [flow_entry(follower, number, row) for row in found if row is not None]
    return entries
