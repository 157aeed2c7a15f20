"""The one-parameter bifurcation diagram."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from bifurc._messages import listing
from bifurc._rows import groups
from bifurc.plot import bands, labels, style
from bifurc.plot.pen import Pen
from bifurc.results import schema, summary

UNDECIDED = "#f5deb0"
TAIL = 0.03  # of the window, before a branch leaves the domain
CROWD = 16  # branches, beyond which the unstable ones would hide the others
SWAMPED = 4  # times the height of everything else
SAME_LINE = 0.002  # of the plot's size: about the width of a line
SHORTEST_HIDDEN = 0.05  # of the plot's size. Branches that only touch hide less of each other


class Hysteresis(Protocol):
    @property
    def intervals(self) -> xr.Dataset: ...
    @property
    def tipping(self) -> xr.Dataset: ...


class Options(NamedTuple):
    """`Diagram.plot` explains them."""

    hysteresis: Hysteresis | None
    legend: bool
    everything: bool
    undecided: bool
    log: bool | None
    means: bool | None
    tags: bool
    label: str | None
    line: dict[str, Any]


def draw(tables: Mapping[str, xr.Dataset], ax: Axes | None, x: str | None, y: str | None, options: Options) -> Axes:
    branches, cycles, points, extrema = (tables[name] for name in ("branches", "cycles", "points", "extrema"))
    everything = options.everything
    within = schema.column(branches, "reachable") | everything
    if not everything:
        cycles, points, extrema = map(summary.reachable, (cycles, points, extrema))
        lesser = schema.rows_where(points, ~schema.column(points, "observable") & ~schema.column(points, "on_cycle"))
        points = schema.rows_where(points, summary.prominent(points, cycles))
    ((parameter, window),) = json.loads(branches.attrs["window"]).items()
    across, up = style.quantity(branches, x or parameter), style.quantity(cycles, y)
    axes = style.axes(ax)
    pen = Pen.of(axes, options.label, options.line)
    fresh = axes.get_autoscalex_on()
    if across.name == parameter and (fresh or options.log):
        style.scale_window(axes, window, options.log)
    ys = _branches(pen, branches, across, up, within, everything)
    if options.label is not None:
        axes.plot([], [], color=pen.colour, lw=pen.line.get("linewidth", style.scaled(2)), label=options.label)

    heights, on_cycle = _heights(points, up).copy(), schema.column(points, "on_cycle")
    is_output = up.name in schema.names(cycles, "outputs")
    plain = across.name == parameter and up.name != parameter
    if plain:
        amid_chaos = not everything and "chaos" in schema.column(tables["irregular"], "kind")
        with_means = is_output if options.means is None else options.means
        bands.cycles(pen, cycles, parameter, up, amid_chaos, with_means)
        bands.irregular(pen, tables["irregular"], parameter, up, with_means)
        tops = style.values(cycles, up, "_mean") if with_means else bands.envelope(cycles, up)[1]
        for row in np.flatnonzero(on_cycle):
            heights[row] = np.append(tops[cycles[parameter].values == points[parameter].values[row]], heights[row])[0]
    if options.undecided:
        _undecided(axes, tables["undecided"], across, up)
    shown = np.flatnonzero((~on_cycle | plain) & np.isfinite(heights))
    shown = shown[np.argsort(schema.column(points, "observable")[shown], kind="stable")]  # which puts those on top
    wanted = style.mark(axes, schema.column(points, "kind")[shown], style.values(points, across)[shown], heights[shown])
    if plain and "forcing_period" in cycles.attrs and not is_output:
        wanted += bands.multiples(cycles, parameter, up, window[1] - window[0])
    if not everything and schema.column(points, "observable").all() and up.name in lesser:
        _unobservable(axes, lesser, across, up)
    own = (schema.column(extrema, "output") == up.name) & (plain | ~schema.column(extrema, "on_cycle"))
    own &= everything | schema.column(extrema, "stable") | ~schema.column(extrema, "on_cycle")
    wanted += style.mark(
        axes, schema.column(extrema, "kind")[own], style.values(extrema, across)[own], style.values(extrema, up)[own]
    )
    warnings = schema.rows_where(tables["notes"], schema.column(tables["notes"], "warning"), "note")
    if across.name in warnings and up.name in warnings:
        unresolved(axes, style.values(warnings, across), style.values(warnings, up))
    elif len(schema.column(warnings, "reason")):
        unresolved(axes, *np.full((2, 1), np.nan))
    left_out = [f"negative {style.literal(listing(summary.negative_states(tables), 4))}"] if not within.all() else []
    if len(schema.column(cycles, "period")) and not (plain and np.isfinite(bands.envelope(cycles, up)).any()):
        left_out.append("cycles")
    if left_out:
        axes.set_title(f"not shown: {'; '.join(left_out)}", loc="left", size="small", color=style.GREY)
    if options.hysteresis is not None and plain and not is_output:
        _hysteresis(axes, options.hysteresis, parameter, up)
    if across.name == parameter and fresh:
        axes.set_xlim(window)
        if not everything:
            _leave_out_asymptotes(axes, branches, parameter, np.where(within, ys, np.nan), window[1] - window[0])
    style.name_axes(axes, branches, style.title(branches, across), style.title(branches, up))
    labels.place(axes, wanted * options.tags)
    if options.legend:
        style.legend(axes)
    return axes


def _heights(table: xr.Dataset, up: style.Quantity) -> np.ndarray:
    """An output that uses the time has a value only on cycles."""
    return style.values(table, up) if up.name in table else np.full(len(schema.column(table, "reachable")), np.nan)


def _branches(
    pen: Pen, table: xr.Dataset, across: style.Quantity, up: style.Quantity, within: np.ndarray, everything: bool
) -> np.ndarray:
    xs, ys, stable = style.values(table, across), _heights(table, up), schema.column(table, "stable")
    curves = groups(schema.column(table, "branch"))
    is_crowded = len(curves) > CROWD and not everything
    drawn = within & ~_repeated(xs, ys, stable, curves) if table.attrs.get("algebra") == "sparse" else within
    shown = np.where(drawn, ys, np.nan)
    for rows in curves:
        slides = schema.label(table, "mode") in table and schema.column(table, "mode")[rows.start] == "sliding"
        colour, name = (pen.tint(style.VERMILION), "sliding") if slides else (pen.colour, "")
        pen.curve(xs[rows], shown[rows], stable[rows], colour, name, width=2.0, faint=is_crowded)
    for under in () if is_crowded else _hidden(xs, shown, stable, curves):
        halo: dict[str, Any] = {"lw": style.scaled(7), "ls": (0, (1, 0.63)), "alpha": 0.3, "zorder": 1.8}
        pen.ax.plot(
            xs[under], ys[under], color=pen.colour, label=pen.line.get("label", "unstable, behind stable"), **halo
        )
    return ys


def _hidden(xs: np.ndarray, ys: np.ndarray, stable: np.ndarray, curves: list[slice]) -> Iterator[np.ndarray]:
    """The rows of each unstable stretch that lies right under a stable one."""
    if not np.isfinite(ys).any():
        return
    places = xs / (np.ptp(xs) or 1) + 1j * ys / (np.nanmax(ys) - np.nanmin(ys) or 1)
    is_solid = style.stable_steps(stable) & (np.abs(np.diff(places)) > 0)
    is_solid[[rows.stop - 1 for rows in curves[:-1]]] = False
    starts, chords = places[:-1][is_solid], np.diff(places)[is_solid]
    for rows in (np.arange(curve.start, curve.stop) for curve in curves if not stable[curve].all()):
        along = (places[rows, None] - starts) / chords
        is_under = (np.abs((along - along.real.clip(0, 1)) * chords) < SAME_LINE / 10).any(axis=1) & ~stable[rows]
        for part in (rows[run] for run in groups(is_under) if is_under[run.start]):
            if abs(places[part[-1]] - places[part[0]]) > SHORTEST_HIDDEN:
                yield part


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


def _undecided(ax: Axes, boxes: xr.Dataset, across: style.Quantity, up: style.Quantity) -> None:
    """With a margin, which shows even the smallest."""
    if outputs := {across.name, up.name} & set(schema.names(boxes, "outputs")):
        raise ValueError(f"The undecided boxes have no range of the output {listing(outputs)}. Plot a state.")
    left, right, bottom, top = (style.values(boxes, own, end) for own in (across, up) for end in ("_min", "_max"))
    if len(left):
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
        ax.add_collection(PolyCollection(list(corners), color=UNDECIDED, lw=9, joinstyle="round", zorder=0.5))
        ax.scatter(left, bottom, s=81, color=UNDECIDED, lw=0, zorder=0.5, label="undecided")


def _hysteresis(ax: Axes, hysteresis: Hysteresis, parameter: str, up: style.Quantity) -> None:
    for low, high in zip(*(schema.column(hysteresis.intervals, name) for name in ("low", "high"))):
        ax.axvspan(low, high, color=style.YELLOW, alpha=0.25, lw=0, zorder=0, label="several attractors")
    tipping = hysteresis.tipping
    for value, start, end in zip(
        tipping[parameter].values, style.values(tipping, up), style.values(tipping, up, "_to")
    ):
        if np.isfinite(end):
            arrow = {"arrowstyle": "-|>", "color": style.ink(), "lw": 1.1, "shrinkA": 5, "shrinkB": 2}
            ax.plot([value, value], [start, end], lw=0)  # keeps labels off the arrow
            ax.annotate("", (value, end), (value, start), arrowprops=arrow, zorder=4)
