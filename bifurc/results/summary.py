"""What a printed diagram says. It leads with what the initial values can reach, and counts what it leaves out."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bifurc._messages import listing
from bifurc.results import report, schema

MOST_EXTREMA = 6  # more would bury the bifurcations
MOST_UNSTABLE = 8  # bifurcations between unstable cycles, likewise


def reachable(table: xr.Dataset) -> xr.Dataset:
    return schema.rows_where(table, schema.column(table, "reachable"))


def negative_states(tables: Mapping[str, xr.Dataset]) -> list[str]:
    """The states that are negative on rows out of reach, and on no other."""
    branches = tables["branches"]
    within = schema.column(branches, "reachable")
    least = {name: branches[name].values for name in schema.names(branches, "states")}
    return [
        name
        for name, values in least.items()
        if values[~within].min(initial=0) < 0 and values[within].min(initial=0) > 1e-6 * values.min(initial=0)
    ]


def among_unstable_cycles(points: xr.Dataset, cycles: xr.Dataset) -> np.ndarray:
    """Which points lie on a family of cycles with no stable cycle on either side of them."""
    (parameter,) = schema.names(points, "parameters")
    stable, family = schema.column(cycles, "stable"), schema.column(cycles, "branch")
    beside_stable = stable.copy()
    beside_stable[1:] |= stable[:-1] & (family[1:] == family[:-1])
    beside_stable[:-1] |= stable[1:] & (family[1:] == family[:-1])
    seen = np.isin(points[parameter].values, cycles[parameter].values[beside_stable])
    flags: np.ndarray = schema.column(points, "on_cycle") & ~seen
    return flags


def prominent(points: xr.Dataset, cycles: xr.Dataset) -> np.ndarray:
    """Which points are printed and marked: all, unless there is a crowd of them among unstable cycles."""
    hidden = among_unstable_cycles(points, cycles)
    return ~hidden if hidden.sum() > MOST_UNSTABLE else np.ones(len(hidden), bool)


def _counts(tables: Mapping[str, xr.Dataset], periodic: str) -> str:
    branches, families = (len(set(schema.column(tables[name], "branch"))) for name in ("branches", "cycles"))
    found = [report.counted(branches, "branch", "branches") + " of equilibria"]
    if families:
        found.append(report.counted(families, "family", "families") + f" of {periodic}")
    return ", ".join([*found, report.counted(len(schema.column(tables["points"], "kind")), "bifurcation")])


def _out_of_reach(tables: Mapping[str, xr.Dataset]) -> str:
    branches = tables["branches"]
    count = len(set(schema.column(branches, "branch")[~schema.column(branches, "reachable")]))
    points = int(np.sum(~schema.column(tables["points"], "reachable")))
    return (
        f"left out: negative {listing(negative_states(tables), 6)}, which the initial values cannot reach, on "
        f"{report.counted(count, 'branch', 'branches')} with {report.counted(points, 'bifurcation')}. "
        "The tables keep them; give a domain to see them here."
    )


def of_diagram(tables: Mapping[str, xr.Dataset], heading: list[str]) -> report.Report:
    shown = {name: reachable(tables[name]) for name in ("branches", "cycles", "points", "extrema")}
    cycles, points, extrema = shown["cycles"], shown["points"], shown["extrema"]
    (parameter,) = schema.names(points, "parameters")
    periodic = "periodic orbits" if points.attrs["dynamics"] == "map" else "cycles"
    lines = [*heading, _counts(shown, periodic)]
    if "interrupted" in schema.column(tables["notes"], "reason"):
        lines[-1] = f"partial: {lines[-1]}"
    leaving = cycles[parameter].values[schema.column(cycles, "end") == "left the domain"]
    if len(leaving):
        lines.append(f"{periodic} leave the domain at {parameter} = {listing(f'{value:.6g}' for value in leaving)}")
    if not schema.column(tables["branches"], "reachable").all():
        lines.append(_out_of_reach(tables))
    listed = prominent(points, cycles)
    if not listed.all():
        lines.append(f"not listed: {np.sum(~listed)} bifurcations among unstable {periodic}; see the table `points`")
    parts = [report.point_rows(schema.rows_where(points, listed), ("criticality", "frequency", "period", "lyapunov"))]
    count = len(schema.column(extrema, "kind"))
    if count > MOST_EXTREMA:
        lines.append(f"not listed: {count} extrema of outputs; see the table `extrema`")
    else:
        outputs = [name for name in schema.names(extrema, "outputs") if name in schema.column(extrema, "output")]
        headings = [schema.label(extrema, "output"), schema.label(extrema, "kind"), parameter, *outputs]
        parts.append(report.rows(extrema, headings))
    notes = tables["notes"]
    return report.Report(lines, parts, report.note_lines(notes), report.note_lines(notes, warning=False))
