"""The tables of `Diagram.hysteresis`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc._rows import groups, stable_stretches
from bifurc.api.live import LiveDiagram
from bifurc.diagrams.tipping import Attractor, Jump, Tipping
from bifurc.numerics.tolerances import NOISE_FLOOR
from bifurc.results import report, schema


@dataclass(frozen=True, eq=False, repr=False)
class Hysteresis:
    """The `intervals` with several attractors, and the `tipping` points with where the system lands."""

    intervals: xr.Dataset
    tipping: xr.Dataset

    def _report(self) -> report.Report:
        intervals, tipping = self.intervals, self.tipping
        (parameter,), states = schema.names(tipping, "parameters"), schema.names(tipping, "states")[:3]
        before = [parameter, *schema.labels(tipping, "kind", "direction", "lost"), *states]
        after = schema.labels(tipping, "lands_on", *(f"{state}_to" for state in states))
        tables = [
            report.rows(intervals, schema.labels(intervals, "low", "high", "attractors")),
            report.rows(tipping, before + after),
        ]
        several = report.counted(len(schema.column(intervals, "low")), "interval")
        jumps = report.counted(len(tipping[parameter]), "tipping point")
        return report.Report([f"Hysteresis in {parameter}: {several} with several attractors, {jumps}"], tables, [])

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def hysteresis_of(diagram: LiveDiagram) -> Hysteresis:
    states, cycles = schema.states_of(diagram.branches), diagram.cycles
    envelope = np.stack([schema.states_of(cycles, suffix=suffix) for suffix in ("_min", "_max")], axis=1)
    attractors = [
        *_attractors("equilibrium", diagram.branches, np.stack([states, states], axis=1), states),
        *_attractors("cycle", cycles, envelope, schema.states_of(cycles, leading=2)[:, 0]),
    ]
    tipping = Tipping(diagram.system, diagram.solver, attractors)
    low, high, counts = tipping.intervals()
    intervals = diagram.names.table(diagram.names.columns("interval", low=low, high=high, attractors=counts))
    return Hysteresis(intervals, _tipping_table(diagram, tipping.jumps()))


def _attractors(kind: str, table: xr.Dataset, outline: np.ndarray, states: np.ndarray) -> Iterator[Attractor]:
    (parameter,) = schema.names(table, "parameters")
    values, stable, branch = table[parameter].values, schema.column(table, "stable"), schema.column(table, "branch")
    for curve in groups(branch):
        for stretch in stable_stretches(stable[curve]):
            rows = curve.start + np.arange(stretch.start, stretch.stop)
            rows = rows[np.argsort(values[rows], kind="stable")]
            yield Attractor(kind, int(branch[curve.start]), values[rows], outline[rows], states[rows])


def _tipping_table(diagram: LiveDiagram, jumps: list[Jump]) -> xr.Dataset:
    """The states are those of an equilibrium, or a cycle's greatest."""
    if unknown := [f"{jump.value:.6g}" for jump in jumps if jump.lands_on is None]:
        warn(
            f"Past {diagram.parameter} = {', '.join(unknown)} the system reaches no attractor of the diagram: "
            "it leaves the domain or moves irregularly."
        )
    names, size = diagram.names, diagram.names.states.size
    before = np.array([[*jump.lost.outline[jump.row, 1], jump.value] for jump in jumps]).reshape(-1, size + 1)
    after = np.array([_state_after(diagram, jump) for jump in jumps]).reshape(-1, size)
    described = names.columns(
        kind=schema.strings(_kind(diagram, jump) for jump in jumps),
        direction=schema.strings("rising" if jump.rising else "falling" for jump in jumps),
        lost=schema.strings(jump.lost.kind for jump in jumps),
        lost_branch=np.array([jump.lost.branch for jump in jumps], int),
        lands_on=schema.strings(jump.lands_on.kind if jump.lands_on else "unknown" for jump in jumps),
        landing_branch=np.array([jump.lands_on.branch if jump.lands_on else -1 for jump in jumps], int),
    )
    return names.table(names.positions(before), described, names.split(after, names.dims("point"), "_to"))


def _kind(diagram: LiveDiagram, jump: Jump) -> str:
    """Of the bifurcation at which the attractor is lost."""
    positions = schema.positions_of(diagram.points)
    rows = np.flatnonzero(np.abs(positions[:, -1] - jump.value) < NOISE_FLOOR * diagram.solver.window_width)
    if not len(rows):
        return "end of branch"
    gaps = np.abs(positions[rows, :-1] - jump.lost.states[jump.row]).max(axis=1)
    return str(schema.column(diagram.points, "kind")[rows[np.argmin(gaps)]])


def _state_after(diagram: LiveDiagram, jump: Jump) -> np.ndarray:
    if jump.lands_on is None:
        return np.full(diagram.names.states.size, np.nan)
    rough = jump.lands_on.at(jump.value)[1]
    if jump.lands_on.kind == "cycle":
        solved = schema.states_of(diagram.cycles_at(jump.value), suffix="_max")
    else:
        solved = schema.states_of(diagram.at(jump.value))
    return solved[np.argmin(np.abs(solved - rough).max(axis=1))] if len(solved) else rough
