"""The one-parameter bifurcation diagram."""

import json
from collections.abc import Mapping
from typing import Protocol

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from bifurc._messages import listing
from bifurc._rows import groups, stable_stretches
from bifurc.plot import labels, style
from bifurc.results import schema, summary

UNDECIDED = "#f5deb0"
TAIL = 0.03  # of the window, before a branch leaves the domain
CROWD = 16  # branches, beyond which the unstable ones would hide the others
SWAMPED = 4  # times the height of everything else
SAME_LINE = 0.002  # of the plot's size: about the width of a line
LABELLED = 0.02  # of the window: a shorter stretch has no room for a label


class Hysteresis(Protocol):
    @property
    def intervals(self) -> xr.Dataset: ...
    @property
    def tipping(self) -> xr.Dataset: ...


def draw(
    tables: Mapping[str, xr.Dataset],
    ax: Axes | None,
    x: str | None,
    y: str | None,
    hysteresis: Hysteresis | None,
    legend: bool,
    everything: bool,
    undecided: bool,
    log: bool | None,
) -> Axes:
    branches, cycles, points, extrema = (tables[name] for name in ("branches", "cycles", "points", "extrema"))
    within = schema.column(branches, "reachable") | everything
    if not everything:
        cycles, points, extrema = map(summary.reachable, (cycles, points, extrema))
        lesser = schema.rows_where(points, ~schema.column(points, "observable") & ~schema.column(points, "on_cycle"))
        points = schema.rows_where(points, summary.prominent(points, cycles))
    ((parameter, window),) = json.loads(branches.attrs["window"]).items()
    across, up = style.quantity(branches, x or parameter), style.quantity(branches, y)
    axes = style.axes(ax)
    fresh = axes.get_autoscalex_on()
    if across.name == parameter and (fresh or log):
        style.scale_window(axes, window, log)
    xs, ys, stable = style.values(branches, across), style.values(branches, up), schema.column(branches, "stable")
    curves = groups(schema.column(branches, "branch"))
    is_crowded = len(curves) > CROWD and not everything
    drawn = within & ~_repeated(xs, ys, stable, curves) if branches.attrs.get("algebra") == "sparse" else within
    for rows in curves:
        style.by_stability(
            axes, xs[rows], np.where(drawn, ys, np.nan)[rows], stable[rows], style.BLUE, faint=is_crowded
        )
    heights, on_cycle = style.values(points, up).copy(), schema.column(points, "on_cycle")
    plain = across.name == parameter and up.name in schema.names(branches, "states")
    if plain:
        amid_chaos = not everything and "chaos" in schema.column(tables["irregular"], "kind")
        _cycles(axes, cycles, parameter, up, faint=amid_chaos)
        _irregular(axes, tables["irregular"], parameter, up)
        heights[on_cycle] = [
            _top(cycles, parameter, up, value, own)
            for value, own in zip(points[parameter].values[on_cycle], heights[on_cycle])
        ]
    if undecided:
        _undecided(axes, tables["undecided"], across, up)
    shown = ~on_cycle | plain
    wanted = style.mark(axes, schema.column(points, "kind")[shown], style.values(points, across)[shown], heights[shown])
    if plain and "forcing_period" in cycles.attrs:
        wanted += _multiples(cycles, parameter, up, window[1] - window[0])
    if not everything and schema.column(points, "observable").all():
        _unobservable(axes, lesser, across, up)
    own = schema.column(extrema, "output") == up.name
    wanted += style.mark(
        axes, schema.column(extrema, "kind")[own], style.values(extrema, across)[own], style.values(extrema, up)[own]
    )
    warnings = schema.rows_where(tables["notes"], schema.column(tables["notes"], "warning"), "note")
    if across.name in warnings and up.name in warnings:
        unresolved(axes, style.values(warnings, across), style.values(warnings, up))
    if not within.all():
        negative = style.literal(listing(summary.negative_states(tables), 4))
        axes.set_title(f"not shown: negative {negative}", loc="left", size="small", color=style.GREY)
    if hysteresis is not None and plain:
        _hysteresis(axes, hysteresis, parameter, up)
    if across.name == parameter and fresh:
        axes.set_xlim(window)
        if not everything:
            _leave_out_asymptotes(axes, branches, parameter, np.where(within, ys, np.nan), window[1] - window[0])
    style.name_axes(axes, branches, style.title(branches, across), style.title(branches, up))
    labels.place(axes, wanted)
    if legend:
        style.legend(axes)
    return axes


def _repeated(xs: np.ndarray, ys: np.ndarray, stable: np.ndarray, curves: list[slice]) -> np.ndarray:
    """Rows on a dashed line that is drawn already, as a pattern's mirror image is. Two such lines would look solid."""
    if not len(xs):
        return np.zeros(0, bool)
    places = xs / (np.ptp(xs) or 1) + 1j * ys / (np.ptp(ys) or 1)
    is_dashed = ~style.stable_steps(stable) & (np.diff(places) != 0)
    is_dashed[[rows.stop - 1 for rows in curves[:-1]]] = False
    is_covered = np.zeros(len(is_dashed), bool)
    for step in np.flatnonzero(is_dashed):
        earlier = np.flatnonzero((is_dashed & ~is_covered)[:step])
        chords = places[earlier + 1] - places[earlier]
        along = (places[step : step + 2].mean() - places[earlier]) / chords
        is_covered[step] = ((np.abs(along.real - 0.5) <= 0.5) & (np.abs(along.imag * chords) < SAME_LINE)).any()
    return np.append(is_covered, False) & np.append(False, is_covered)


def _leave_out_asymptotes(ax: Axes, branches: xr.Dataset, parameter: str, ys: np.ndarray, width: float) -> None:
    """A branch that runs to infinity would flatten all else, so its last stretch does not set the view."""
    values, ends = branches[parameter].values, schema.column(branches, "end")
    tails = np.zeros(len(values), bool)
    for rows in groups(schema.column(branches, "branch")):
        for order in (np.arange(rows.start, rows.stop), np.arange(rows.start, rows.stop)[::-1]):
            if ends[order[0]] == "left the domain":
                tails[order] |= np.logical_and.accumulate(np.abs(values[order] - values[order[0]]) < TAIL * width)
    drawn = np.concatenate([np.empty(0), *(np.asarray(line.get_ydata(), float) for line in ax.lines)])
    others = drawn[np.isfinite(drawn) & ~np.isin(drawn, ys[tails])]
    if len(others) and 0 < SWAMPED * np.ptp(others) < np.nanmax(drawn) - np.nanmin(drawn):
        margin = np.ptp(others) / 20
        ax.set_ylim(others.min() - margin, others.max() + margin)


def unresolved(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    placed = np.isfinite(x) & np.isfinite(y)
    if placed.any():
        ax.plot(x[placed], y[placed], "x", color=style.VERMILION, ms=9, mew=2, zorder=7, label="unresolved")
    if not placed.all():
        ax.set_title("incomplete: see the notes", loc="right", size="small", color=style.VERMILION)


def _unobservable(ax: Axes, points: xr.Dataset, across: style.Quantity, up: style.Quantity) -> None:
    xs, ys = style.values(points, across), style.values(points, up)
    if len(xs):
        ax.plot(xs, ys, ".", ms=3.5, color=style.GREY, zorder=4, label=f"·  {len(xs)} among unstable states")


def _cycles(ax: Axes, cycles: xr.Dataset, parameter: str, up: style.Quantity, faint: bool) -> None:
    """A flow's cycles as their envelope, shaded where stable; a map's as every point of the orbit.

    Amid chaos the unstable ones are countless, and those that were followed are drawn `faint`.
    """
    orbits, (low, high) = style.values(cycles, up), _envelope(cycles, up)
    for rows in groups(schema.column(cycles, "branch")):
        xs, stable = cycles[parameter].values[rows], schema.column(cycles, "stable")[rows]
        if cycles.attrs["dynamics"] == "map":
            for ys in orbits[rows, : int(schema.column(cycles, "period")[rows.start])].T:
                style.by_stability(ax, xs, ys, stable, style.GREEN, "periodic orbit", width=1.2, faint=faint)
            continue
        colour, name = style.GREEN, "cycle (min, max)"
        if "forcing_period" in cycles.attrs:
            colour, name = style.of_multiple(int(schema.column(cycles, "multiple")[rows.start]))
        for ys in (low[rows], high[rows]):
            style.by_stability(ax, xs, ys, stable, colour, name, width=1.6, faint=faint)
        steps = style.stable_steps(stable)
        for part in (slice(run.start, run.stop + 1) for run in groups(steps) if steps[run.start]):
            ax.fill_between(xs[part], low[rows][part], high[rows][part], color=colour, alpha=0.09, lw=0)


def _multiples(cycles: xr.Dataset, parameter: str, up: style.Quantity, width: float) -> list[tuple[str, float, float]]:
    """A label such as "3T" on each forced family's upper envelope, in the middle of its widest stable stretch."""
    values, stable, tops = cycles[parameter].values, schema.column(cycles, "stable"), _envelope(cycles, up)[1]
    wanted = []
    for family in groups(schema.column(cycles, "branch")):
        stretches = [np.arange(family.start, family.stop)[rows] for rows in stable_stretches(stable[family])]
        rows = max(stretches, key=lambda rows: np.ptp(values[rows]), default=np.arange(family.start, family.stop))
        if np.ptp(values[rows]) > LABELLED * width:
            row = rows[np.argmin(np.abs(values[rows] - values[rows[[0, -1]]].mean()))]
            multiple = int(schema.column(cycles, "multiple")[row])
            wanted.append((f"{multiple}T" if multiple > 1 else "T", float(values[row]), float(tops[row])))
    return wanted


def _irregular(ax: Axes, table: xr.Dataset, parameter: str, up: style.Quantity) -> None:
    """Each attractor as the band between its extremes."""
    lows, highs = (style.values(table, up, suffix) for suffix in ("_min", "_max"))
    for k, kind in enumerate(schema.column(table, "kind")):
        xs = np.concatenate(
            [schema.column(table, "low")[[k]], table[parameter].values[k], schema.column(table, "high")[[k]]]
        )
        low, high = (np.pad(ends[k], 1, "edge") for ends in (lows, highs))
        ax.fill_between(xs, low, high, color=style.IRREGULAR[kind], alpha=0.3, lw=0.6, zorder=1, label=kind)


def _undecided(ax: Axes, boxes: xr.Dataset, across: style.Quantity, up: style.Quantity) -> None:
    """With a margin, which shows even the smallest."""
    if outputs := {across.name, up.name} & set(schema.names(boxes, "outputs")):
        raise ValueError(f"The undecided boxes have no range of the output {listing(outputs)}. Plot a state.")
    left, right, bottom, top = (style.values(boxes, own, end) for own in (across, up) for end in ("_min", "_max"))
    if len(left):
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
        ax.add_collection(PolyCollection(list(corners), color=UNDECIDED, lw=9, joinstyle="round", zorder=0.5))
        ax.scatter(left, bottom, s=81, color=UNDECIDED, lw=0, zorder=0.5, label="undecided")


def _envelope(cycles: xr.Dataset, up: style.Quantity) -> tuple[np.ndarray, np.ndarray]:
    if up.entry is None and schema.label(cycles, f"{up.name}_index") in cycles.dims:
        return style.values(cycles, up).min(axis=1), style.values(cycles, up).max(axis=1)
    return style.values(cycles, up, "_min"), style.values(cycles, up, "_max")


def _top(cycles: xr.Dataset, parameter: str, up: style.Quantity, value: float, fallback: float) -> float:
    """Where a bifurcation of cycles is marked: on the upper envelope."""
    tops = _envelope(cycles, up)[1][cycles[parameter].values == value]
    return float(tops[0]) if len(tops) else fallback


def _hysteresis(ax: Axes, hysteresis: Hysteresis, parameter: str, up: style.Quantity) -> None:
    for low, high in zip(*(schema.column(hysteresis.intervals, name) for name in ("low", "high"))):
        ax.axvspan(low, high, color=style.YELLOW, alpha=0.25, lw=0, zorder=0, label="several attractors")
    tipping = hysteresis.tipping
    for value, start, end in zip(
        tipping[parameter].values, style.values(tipping, up), style.values(tipping, up, "_to")
    ):
        if np.isfinite(end):
            arrow = {"arrowstyle": "-|>", "color": style.INK, "lw": 1.1, "shrinkA": 5, "shrinkB": 2}
            ax.plot([value, value], [start, end], lw=0)  # keeps labels off the arrow
            ax.annotate("", (value, end), (value, start), arrowprops=arrow, zorder=4)
