"""What a printed diagram says. It leads with what a user would see, and counts what it leaves out."""

import collections
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bifurc._messages import listing
from bifurc._rows import groups
from bifurc.results import proofs, report, schema

MOST_EXTREMA = 6  # more would bury the bifurcations
MOST_UNOBSERVABLE = 8  # bifurcations that change no attractor, likewise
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
    """Which points are printed and labelled: the observable ones, and the others if they are few or all there is.

    In a crowd on cycles, only those that end the widest stable stretches.
    """
    on_cycle, observable = schema.column(points, "on_cycle"), schema.column(points, "observable")
    shown = observable.copy()
    if np.sum(~observable) <= MOST_UNOBSERVABLE or not observable.any():
        shown[:] = True
    widths = _stable_width(points, cycles)
    widths[observable & (widths < 0)] = np.inf  # it ends a forced model's stable constant
    widest_first = np.argsort(-widths, kind="stable")
    shown[widest_first[on_cycle[widest_first]][MOST_ON_CYCLES:]] = False
    return shown


def _unlisted(points: xr.Dataset, listed: np.ndarray, periodic: str) -> list[str]:
    observable, kinds, lines = schema.column(points, "observable"), schema.column(points, "kind"), []
    if not observable.all():
        tally = ", ".join(f"{count} {kind}" for kind, count in collections.Counter(kinds[~observable]).most_common())
        where = "listed last" if listed[~observable].all() else "see the table `points`"
        lines.append(
            f"{observable.sum()} observable; no attractor changes at the other {np.sum(~observable)} ({tally}); {where}"
        )
    if (observable & ~listed).any():
        count = report.counted(int(np.sum(observable & ~listed)), "bifurcation")
        lines.append(f"not listed: {count} of {periodic} that are stable only briefly; see the table `points`")
    return lines


def _point_rows(points: xr.Dataset, listed: np.ndarray) -> list[list[str]]:
    """The observable ones first."""
    observable, rows = schema.column(points, "observable"), np.flatnonzero(listed)
    details = ["invader", "criticality", "frequency", "period", "lyapunov"]
    if not observable[rows].all():
        details.append("observable")
    ordered = points.isel({schema.label(points, "point"): rows[np.argsort(~observable[rows], kind="stable")]})
    return report.point_rows(ordered, details)


def _irregular_rows(irregular: xr.Dataset, parameter: str) -> list[list[str]]:
    def ends(side: str) -> list[str]:
        values, errors = (schema.column(irregular, name) for name in (side, f"{side}_error"))
        return [f"{value:.{min(digits, 5)}g}" for value, digits in zip(values, report.known_digits(values, errors))]

    columns = schema.column(irregular, "kind"), ends("low"), ends("high"), schema.column(irregular, "lyapunov")
    rows = [
        [str(kind), *span, f"{exponent:.2g}" if kind == "chaos" else "0"] for kind, *span, exponent in zip(*columns)
    ]
    return [["irregular", f"from {parameter}", f"to {parameter}", "largest exponent"], *rows] if rows else []


def _counts(tables: Mapping[str, xr.Dataset], periodic: str, has_continuum: bool) -> str:
    branches, families = (len(set(schema.column(tables[name], "branch"))) for name in ("branches", "cycles"))
    found = [report.counted(branches, "branch", "branches") + " of equilibria"]
    if not branches and has_continuum:
        found = ["a continuum of equilibria"]
    if families:
        found.append(report.counted(families, "family", "families") + f" of {periodic}")
    return ", ".join([*found, report.counted(len(schema.column(tables["points"], "kind")), "bifurcation")])


def _forcing(cycles: xr.Dataset) -> str:
    line = f"forced with period {cycles.attrs['forcing_period']}"
    multiples, stable = schema.column(cycles, "multiple"), schema.column(cycles, "stable")
    for label, own in (("stable", multiples[stable]), ("only unstable", np.setdiff1d(multiples, multiples[stable]))):
        if len(own):
            line += f"; {label} multiples of it: {listing(map(str, np.unique(own)), 12)}"
    return line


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
    lines = [*heading, _counts(shown, periodic, "continuum" in schema.column(tables["notes"], "reason"))]
    if "interrupted" in schema.column(tables["notes"], "reason"):
        lines[-1] = f"partial: {lines[-1]}"
    lines += filter(None, [proofs.line(tables["undecided"], periodic)])
    if "forcing_period" in points.attrs:
        lines.append(_forcing(cycles))
    if tables["branches"].attrs.get("seeded"):
        lines.append("traced from uniform states, the initial values and runs; other isolated branches are not sought")
    leaving = cycles[parameter].values[schema.column(cycles, "end") == "left the domain"]
    if len(leaving):
        lines.append(f"{periodic} leave the domain at {parameter} = {listing(f'{value:.6g}' for value in leaving)}")
    if not schema.column(tables["branches"], "reachable").all():
        lines.append(_out_of_reach(tables))
    listed = prominent(points, cycles)
    lines += _unlisted(points, listed, periodic)
    parts = [_point_rows(points, listed), _irregular_rows(tables["irregular"], parameter)]
    count = len(schema.column(extrema, "kind"))
    if count > MOST_EXTREMA:
        lines.append(f"not listed: {count} extrema of outputs; see the table `extrema`")
    else:
        outputs = [name for name in schema.names(extrema, "outputs") if name in schema.column(extrema, "output")]
        headings = [schema.label(extrema, "output"), schema.label(extrema, "kind"), parameter, *outputs]
        headings += schema.labels(extrema, "stable", *["on_cycle"][: int(schema.column(extrema, "on_cycle").any())])
        parts.append(report.rows(extrema, headings))
    notes = tables["notes"]
    return report.Report(lines, parts, report.note_lines(notes), report.note_lines(notes, warning=False))
