"""Where an output peaks or dips along a branch, or its time mean does along a family of cycles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from bifurc._rows import groups, take
from bifurc.api.tables.cycles import cycle_table, stored_cycles
from bifurc.numerics.tolerances import SAME_POINT
from bifurc.orbits import entries
from bifurc.results import schema
from bifurc.results.schema import Schema
from bifurc.steady_states import outputs
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System

PROMINENCE = SAME_POINT  # of an output's size. A mean that rises and falls by less may be the mesh's doing
MOST_SOLVED, SOLVES = 12, 4  # stable peaks of means that are placed by solving for cycles, and how many for each


class Row(NamedTuple):
    output: str
    kind: str
    branch: int
    stable: bool
    on_cycle: bool
    error: float  # of the parameter
    position: np.ndarray
    values: np.ndarray  # of all outputs


def extrema_table(
    names: Schema, system: System, solver: Solver, found: list[outputs.Extremum], tables: dict[str, xr.Dataset]
) -> xr.Dataset:
    u = np.array([one.u for one in found]).reshape(-1, solver.n + 1)
    values = np.full((len(u), len(names.outputs)), np.nan)  # for an output that uses the time
    values[:, np.isin(names.outputs, outputs.names(system.model))] = outputs.values_and_slopes(
        system.model, solver, u, 0 * u
    )[0]
    rows = [
        Row(one.output, one.kind, one.branch, one.stable, False, np.nan, position, own)
        for one, position, own in zip(found, solver.position(u), values)
    ]
    if names.outputs and len(schema.column(tables["cycles"], "period")):
        rows += _OnCycles(names, system, solver, tables).extrema()
    columns = names.columns(
        output=schema.strings(row.output for row in rows),
        kind=schema.strings(row.kind for row in rows),
        branch=np.array([row.branch for row in rows], int),
        stable=np.array([row.stable for row in rows], bool),
        on_cycle=np.array([row.on_cycle for row in rows], bool),
        error=np.array([row.error for row in rows], float),
    )
    positions = np.reshape([row.position for row in rows], (len(rows), names.states.size + 1))
    each = np.reshape([row.values for row in rows], (len(rows), len(names.outputs))).T
    return names.table(
        columns,
        names.positions(positions),
        {name: (names.dims("point"), own) for name, own in zip(names.outputs, each)},
    )


class _OnCycles:
    def __init__(self, names: Schema, system: System, solver: Solver, tables: dict[str, xr.Dataset]) -> None:
        self.names, self.system, self.solver, self.tables = names, system, solver, tables
        self.cycles, self._solved = tables["cycles"], 0
        self.rows, self.stable = self._means(self.cycles), schema.column(self.cycles, "stable")
        self.at = names.states.size  # the parameter's place in a row

    def _means(self, cycles: xr.Dataset) -> np.ndarray:
        """Rows of a position and then the outputs."""
        means = (schema.column(cycles, f"{name}_mean") for name in self.names.outputs)
        parameter = cycles[self.names.parameters[0]].values
        return np.column_stack([schema.states_of(cycles, suffix="_mean"), parameter, *means])

    def extrema(self) -> Iterator[Row]:
        from scipy.signal import find_peaks

        for number, family in enumerate(groups(schema.column(self.cycles, "branch"))):
            before, after = self._rest_beside(family.start, 1), self._rest_beside(family.stop - 1, -1)
            path = np.vstack([before[::-1], self.rows[family], after])
            for column, name in enumerate(self.names.outputs, self.at + 1):
                ends = [schema.column(self.cycles, name + suffix)[family] for suffix in ("_min", "_max")]
                least = PROMINENCE * np.abs(np.nan_to_num(ends)).max()
                for sign, kind in ((1, "maximum"), (-1, "minimum")):
                    peaks = find_peaks(sign * path[:, column], prominence=least)[0] - len(before) + family.start
                    for row in peaks[(peaks >= family.start) & (peaks < family.stop)]:
                        place, error = self._placed(family, row, column, sign)
                        stable = bool(
                            self.stable[[k for k in (row - 1, row + 1) if family.start <= k < family.stop]].all()
                        )
                        yield Row(name, kind, number, stable, True, error, *np.split(place, [self.at + 1]))

    def _rest_beside(self, row: int, inward: int) -> np.ndarray:
        """The stable equilibria that take over where stable cycles end on them, from there outwards."""
        branches, nothing = self.tables["branches"], self.rows[:0]
        columns = [branches.get(name, np.nan * branches[self.names.parameters[0]]) for name in self.names.outputs]
        rows, numbers = np.column_stack([schema.positions_of(branches), *columns]), schema.column(branches, "branch")
        if not len(rows) or not self.stable[np.clip(row + inward, 0, len(self.stable) - 1)]:
            return nothing
        gaps = self.solver.distance(*(self.solver.unknowns(own[..., : self.at + 1]) for own in (self.rows[row], rows)))
        meeting, stable = int(np.argmin(gaps)), schema.column(branches, "stable")
        for side in (np.arange(meeting + 1, len(rows)), np.arange(meeting)[::-1]) if gaps[meeting] < SAME_POINT else ():
            if len(kept := side[np.logical_and.accumulate(stable[side] & (numbers[side] == numbers[meeting]))]):
                return np.asarray(rows[kept])
        return nothing

    def _placed(self, family: slice, row: int, column: int, sign: int) -> tuple[np.ndarray, float]:
        """By successive parabolas through solved cycles; or else the row itself, within a step."""
        if row in (family.start, family.stop - 1):
            return self.rows[row], np.nan
        known, at = self.rows[row - 1 : row + 2], self.at
        steps = np.diff(known[:, at])
        error, is_worth_it = float(np.abs(steps).max()), self.stable[row] and self._solved < MOST_SOLVED
        if not is_worth_it or steps.prod() <= 0 or self.system.is_sparse:
            return known[1], error
        self._solved += 1
        stored = take(stored_cycles(self.system, self.cycles), slice(row - 1, row + 2))
        for _ in range(SOLVES):
            best = known[np.argsort(-sign * known[:, column])[:3]]
            bend, slope, _ = np.polyfit((best[:, at] - best[0, at]) / steps[0], best[:, column], 2)
            value = best[0, at] - steps[0] * slope / (2 * bend) if sign * bend < 0 else np.nan
            if not known[:, at].min() < value < known[:, at].max():
                break
            if (error := abs(value - best[0, at])) < PROMINENCE * abs(steps[0]):
                break
            if len(solved := entries.solved_at(self.system, self.solver, stored, np.empty(0), value)) != 1:
                break
            table = cycle_table(self.names, self.system, stored.multipliers.shape[1], solved)
            known = np.vstack([known, self._means(table)])
        # A peak is flat, so its place is known only to about the root of the mean's own error.
        return known[np.argmax(sign * known[:, column])], max(error, PROMINENCE**0.5 * abs(steps[0]))
