"""Families of cycles as a table, and back."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bifurc._rows import lengthened
from bifurc.analyses import averages
from bifurc.api.tables.branches import end_column
from bifurc.orbits.found import Entry, Stored
from bifurc.results import means, schema
from bifurc.results.schema import Schema, Variables
from bifurc.systems.system import System


def cycle_table(
    names: Schema,
    system: System,
    n: int,
    entries: Sequence[Entry],
    ends: Sequence[Sequence[str]] | None = None,
    **attrs: int,
) -> xr.Dataset:
    """`n` is the number of free states. Short orbits are padded by repeating their last sample."""
    size, samples = names.states.size, max([len(entry.time) for entry in entries], default=1)

    def stacked(dynamics: str, kind: type, *shape: int) -> np.ndarray:
        values = [getattr(entry, dynamics) for entry in entries]
        if dynamics in ("time", "orbit"):
            values = [lengthened(value, samples) for value in values]
        return np.array(values, kind).reshape(len(entries), *shape)

    branch, bounds, point = stacked("branch", int), stacked("extremes", float, 2, size), names.dims("point")
    table = names.table(
        {name: (point, stacked("parameter", float)) for name in names.parameters},
        names.columns(branch=branch, period=stacked("period", float), stable=stacked("stable", bool)),
        names.split(bounds[:, 0], point, "_min"),
        names.split(bounds[:, 1], point, "_max"),
        names.columns(
            multipliers=("multiplier", stacked("multipliers", complex, n)),
            multiplier_errors=("multiplier", stacked("errors", float, n)),
            time=("sample", stacked("time", float, samples)),
        ),
        names.split(stacked("orbit", float, samples, size), names.dims("point", "sample")),
        names.columns(multiple=stacked("multiple", int)) if "forcing_period" in names.attrs else {},
        _windings(names, system, entries),
        {} if ends is None else names.columns(end=end_column(np.bincount(branch).tolist(), ends)),
        coords=None,
        **attrs,
    )
    means.add_state_means(table)
    if outputs := averages.names(system):
        summaries = np.reshape([summaries_on(system, entry) for entry in entries], (-1, 3, len(outputs)))
        means.add_outputs(table, outputs, point, summaries)
    return schema.described(table)


def _windings(names: Schema, system: System, entries: Sequence[Entry]) -> Variables:
    if not system.model.angles:
        return {}
    rows = np.reshape([entry.winding for entry in entries], (-1, names.states.size)).astype(int)
    every = names.split(rows, names.dims("point"), "_winding")
    return {
        label: column
        for (label, column), state in zip(every.items(), names.states.names)
        if state in system.model.angles
    }


def summaries_on(system: System, entry: Entry) -> np.ndarray:
    params = system.setting.params_at(np.array([entry.parameter]), np)
    if system.dynamics.fixed_step:
        return averages.of_points(system, entry.orbit[:-1], params)
    return averages.of_orbit(system, entry.time, entry.orbit, params)


def stored_cycles(system: System, table: xr.Dataset) -> Stored:
    return Stored(
        branch=schema.column(table, "branch"),
        parameter=table[next(iter(system.windows))].values,
        period=schema.column(table, "period"),
        stable=schema.column(table, "stable"),
        multipliers=schema.column(table, "multipliers"),
        errors=schema.column(table, "multiplier_errors"),
        end=schema.column(table, "end"),
        time=schema.column(table, "time"),
        orbit=schema.states_of(table, leading=2)[:, :, system.dynamics.free],
        multiple=schema.column(table, "multiple") if system.dynamics.has_phase else 0 * schema.column(table, "branch"),
    )
