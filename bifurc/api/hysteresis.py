"""The tables of `Diagram.hysteresis`."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.analyses.diagram.tipping import Jump, Tipping
from bifurc.api.live import LiveDiagram
from bifurc.api.stretches import attractors_of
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
    tipping = Tipping(diagram.system, diagram.solver, attractors_of(diagram), diagram.motion_from)
    low, high, counts = tipping.intervals()
    intervals = diagram.names.table(diagram.names.columns("interval", low=low, high=high, attractors=counts))
    return Hysteresis(intervals, _tipping_table(diagram, tipping.jumps()))


def _tipping_table(diagram: LiveDiagram, jumps: list[Jump]) -> xr.Dataset:
    """The states are those of an equilibrium, or else the attractor's greatest."""
    if unknown := [f"{jump.value:.6g}" for jump in jumps if jump.lands_on is None]:
        warn(
            f"Past {diagram.parameter} = {', '.join(unknown)} the system reaches no attractor of the diagram: "
            "it leaves the domain, or wanders for longer than it was followed."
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
    if jump.lost.is_irregular:
        return f"end of {jump.lost.kind}"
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
    if jump.lands_on.is_irregular:
        return rough
    if jump.lands_on.kind == "cycle":
        solved = schema.states_of(diagram.cycles_at(jump.value), suffix="_max")
    else:
        solved = schema.states_of(diagram.at(jump.value))
    return solved[np.argmin(np.abs(solved - rough).max(axis=1))] if len(solved) else rough
