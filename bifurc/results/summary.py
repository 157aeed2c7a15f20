"""What a printed diagram says. It leads with what the initial values can reach, and counts what it leaves out."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bifurc._messages import listing
from bifurc._rows import groups
from bifurc.results import report, schema

MOST_EXTREMA = 6  # more would bury the bifurcations
MOST_UNSTABLE = 8  # bifurcations between unstable cycles, likewise
MOST_ON_CYCLES = 24
BEYOND_ROUNDING = 1000  # times the most negative value within reach, which is only rounding


def reachable(table: xr.Dataset) -> xr.Dataset:
    return schema.rows_where(table, schema.column(table, "reachable"))


def negative_states(tables: Mapping[str, xr.Dataset]) -> list[str]:
    """The states that are negative on rows out of reach, and on no other."""
    branches = tables["branches"]
    within = schema.column(branches, "reachable")
    least = {name: branches[name].values for name in schema.names(branches, "states")}
    outside, inside = (
        {name: values[rows].min(axis=0, initial=0) for name, values in least.items()} for rows in (~within, within)
    )
    return [name for name in least if np.any(outside[name] < BEYOND_ROUNDING * inside[name])]


def _stable_width(points: xr.Dataset, cycles: xr.Dataset) -> np.ndarray:
    """For each point, the range in the parameter of the stable cycles that end on it; -1 if there are none."""
    (parameter,) = schema.names(points, "parameters")
    values, stable, family = cycles[parameter].values, schema.column(cycles, "stable"), schema.column(cycles, "branch")
    widths = np.full(len(points[parameter]), -1.0)
    for run in groups(2 * family + stable):
        if stable[run.start]:
            rows = np.arange(max(0, run.start - 1), min(len(values), run.stop + 1))
            stretch = values[rows[family[rows] == family[run.start]]]
            touches = np.isin(points[parameter].values, stretch)
            widths[touches] = np.maximum(widths[touches], np.ptp(stretch))
    return widths


def prominent(points: xr.Dataset, cycles: xr.Dataset) -> np.ndarray:
    """Which points are printed and marked. In a crowd on cycles, those that end the widest stable stretches."""
    on_cycle, widths = schema.column(points, "on_cycle"), _stable_width(points, cycles)
    hidden = on_cycle & (widths < 0)
    if hidden.sum() <= MOST_UNSTABLE:
        hidden[:] = False
    widest_first = np.argsort(-widths, kind="stable")
    hidden[widest_first[on_cycle[widest_first]][MOST_ON_CYCLES:]] = True
    return ~hidden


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
        lines.append(
            f"not listed: {report.counted(int(np.sum(~listed)), 'bifurcation')} of {periodic} that are unstable, "
            "or stable only briefly; see the table `points`"
        )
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
