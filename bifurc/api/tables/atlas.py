"""The tables of an atlas's curves and of their orbits, and the way back from them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bifurc._rows import groups
from bifurc.analyses.atlas.rows import Rows
from bifurc.api.tables.branches import end_column
from bifurc.numerics.polynomials import DEGREE
from bifurc.orbits.curves.tracks import Samples
from bifurc.orbits.orbit import Orbit, node_times
from bifurc.results import schema
from bifurc.results.schema import Schema
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.system import System

_ALWAYS, _WITH_CYCLES = ("frequency", "lyapunov"), ("period", "angle", "observable")  # columns that `Rows` has too


def curve_table(names: Schema, curves: Sequence[Rows], with_cycles: bool) -> xr.Dataset:
    lengths = [len(rows.position) for rows in curves]

    def joined(name: str) -> np.ndarray:
        return np.concatenate(
            [np.empty(0, bool if name == "observable" else float), *(getattr(rows, name) for rows in curves)]
        )

    columns = {name: joined(name) for name in _ALWAYS + _WITH_CYCLES * with_cycles}
    if with_cycles:
        columns["on_cycle"] = np.repeat(np.array([rows.on_cycle for rows in curves], bool), lengths)
    kinds = np.repeat(schema.strings(rows.kind for rows in curves), lengths)
    return names.table(
        names.columns(kind=kinds, curve=np.repeat(np.arange(len(curves)), lengths)),
        names.positions(np.vstack([np.empty((0, names.states.size + 2)), *(rows.position for rows in curves)])),
        names.columns(**columns, end=end_column(lengths, [rows.ends for rows in curves])),
    )


def orbit_table(names: Schema, system: System, curves: Sequence[Rows]) -> xr.Dataset:
    """The samples of all orbits, one after another. A forced orbit has the time of its forcing."""
    numbers, times, states = [np.empty(0, int)], [np.empty(0)], [np.empty((0, names.states.size))]
    places = [place for rows in curves for place in rows.position[:, -2:]]
    for row, (orbit, place) in enumerate(zip((orbit for rows in curves for orbit in rows.orbits), places)):
        if orbit is None:
            continue
        params = system.setting.params_at(place, np)
        numbers.append(np.full(len(orbit.states), row))
        states.append(system.dynamics.expand_rows(orbit.states, params))
        if isinstance(orbit, Samples):
            times.append(orbit.time)
        elif orbit.multiple:
            times.append(orbit.nodes[:, -1] * system.dynamics.beat(params[None]))
        else:
            times.append(node_times(orbit.mesh) * orbit.period)
    return names.table(
        names.columns("sample", row=np.concatenate(numbers), time=np.concatenate(times)),
        names.split(np.vstack(states), names.dims("sample")),
    )


def stored_curves(system: System, curves: xr.Dataset, orbits: xr.Dataset | None) -> list[tuple[slice, Rows]]:
    """Each curve, with its place in the table."""
    position, kinds, ends = schema.positions_of(curves), schema.column(curves, "kind"), schema.column(curves, "end")
    restored: list[Orbit | Samples | None] = [None] * len(position)
    if orbits is not None:
        numbers, times = schema.column(orbits, "row"), schema.column(orbits, "time")
        states = schema.states_of(orbits)[:, system.dynamics.free]
        for samples in groups(numbers):
            row = numbers[samples.start]
            restored[row] = _orbit(system, times[samples], states[samples], position[row, -2:])

    def column(name: str, otherwise: float) -> np.ndarray:
        is_stored = schema.label(curves, name) in curves
        return schema.column(curves, name) if is_stored else np.full(len(position), otherwise)

    numbers_of = {name: column(name, np.nan) for name in _ALWAYS + _WITH_CYCLES}
    return [
        (
            part,
            Rows(
                kind=str(kinds[part.start]),
                ends=(str(ends[part.start]), str(ends[part.stop - 1])),
                on_cycle=bool(column("on_cycle", False)[part.start]),
                position=position[part],
                orbits=restored[part],
                **{name: values[part] for name, values in numbers_of.items()},
            ),
        )
        for part in groups(schema.column(curves, "curve"))
    ]


def _orbit(system: System, times: np.ndarray, states: np.ndarray, place: np.ndarray) -> Orbit | Samples:
    if system.dynamics.orbit_problem == OrbitProblem.PASSAGES:
        return Samples(times, states)
    period, invariant = times[-1] - times[0], system.invariant
    if system.dynamics.has_phase:
        forcing = system.dynamics.beat(system.setting.params_at(place[None], np))
        states, invariant = np.column_stack([states, times / forcing]), np.append(invariant, False)
    mesh = (times[::DEGREE] - times[0]) / period
    return Orbit(mesh, states, float(np.log(period)), float(place[1]), np.zeros_like(invariant)).in_logs(invariant)
