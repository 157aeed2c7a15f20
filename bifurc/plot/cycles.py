"""Families of cycles: their periods, their orbits in a phase plane, and their course in time."""

import json

import numpy as np
import xarray as xr
from matplotlib import cm, colors
from matplotlib.axes import Axes

from bifurc._rows import groups
from bifurc.plot import labels, style
from bifurc.results import schema

ORBITS = 14  # drawn for each family


def _families(cycles: xr.Dataset) -> list[slice]:
    families = groups(schema.column(cycles, "branch"))
    if not families:
        raise ValueError("This diagram has no cycles to plot.")
    return families


def periods(cycles: xr.Dataset, points: xr.Dataset, ax: Axes | None) -> Axes:
    families, (parameter,) = _families(cycles), schema.names(cycles, "parameters")
    axes = style.axes(ax)
    style.scale_window(axes, json.loads(cycles.attrs["window"])[parameter])
    period, stable = schema.column(cycles, "period"), schema.column(cycles, "stable")
    for rows in families:
        style.by_stability(axes, cycles[parameter].values[rows], period[rows], stable[rows], style.GREEN)
    if period.max() > 30 * period.min():
        axes.set_yscale("log")
    timed = np.isfinite(schema.column(points, "period"))
    wanted = style.mark(
        axes,
        schema.column(points, "kind")[timed],
        points[parameter].values[timed],
        schema.column(points, "period")[timed],
    )
    style.name_axes(axes, cycles, parameter, "period")
    labels.place(axes, wanted)
    style.legend(axes)
    return axes


def orbits(cycles: xr.Dataset, ax: Axes | None, x: str | None, y: str | None) -> Axes:
    families, (parameter,) = _families(cycles), schema.names(cycles, "parameters")
    across, up = style.quantity(cycles, x), style.quantity(cycles, y, 1)
    is_alone = y is None and up.entry is not None and cycles[up.name].ndim == 2 and cycles.attrs["dynamics"] != "map"
    up = across if is_alone else up
    xs = schema.column(cycles, "time") if is_alone else style.values(cycles, across)
    ys, value = style.values(cycles, up), cycles[parameter].values
    axes = style.axes(ax)
    shades = cm.ScalarMappable(colors.Normalize(value.min(), value.max()), "viridis")
    for rows in families:
        for k in np.unique(np.linspace(rows.start + 1, rows.stop - 1, ORBITS).astype(int)):
            if cycles.attrs["dynamics"] == "map":
                axes.plot(xs[k], ys[k], ".", color=shades.to_rgba(value[k]))
            else:
                line = "-" if schema.column(cycles, "stable")[k] else style.DASHED
                path = style.cut_at_jumps(
                    axes, schema.column(cycles, "time")[k], xs[k], ys[k], shades.to_rgba(value[k])
                )
                axes.plot(*path, ls=line, lw=style.scaled(1.2), color=shades.to_rgba(value[k]))
    axes.figure.colorbar(shades, ax=axes, label=style.caption(cycles, parameter))
    style.name_axes(axes, cycles, "time" if is_alone else style.title(cycles, across), style.title(cycles, up))
    return axes


def in_time(cycles: xr.Dataset, ax: Axes | None, y: str | None) -> Axes:
    """Each orbit, repeated for as long as the longest lasts, or what the axes show already."""
    up, axes = style.quantity(cycles, y), style.axes(ax)
    times, period, stable = (schema.column(cycles, name) for name in ("time", "period", "stable"))
    span = max(period.max(), axes.get_xlim()[1]) if axes.lines else period.max()
    for k, values in enumerate(style.values(cycles, up)):
        colour, name = style.series(k), f"period {period[k]:.4g}"
        if "forcing_period" in cycles.attrs:
            colour, name = style.of_multiple(int(schema.column(cycles, "multiple")[k]))
        turns = np.arange(np.ceil(span / period[k]))
        repeated = (period[k] * (times[k] / times[k, -1] + turns[:, None])).ravel()
        path = style.cut_at_jumps(axes, repeated, repeated, np.tile(values, len(turns)), colour)
        style.by_stability(axes, *path, np.full(len(path[0]), stable[k]), colour, name, width=1.6)
    if "forcing_period" in cycles.attrs:
        year = period[0] / schema.column(cycles, "multiple")[0]
        for end in year * np.arange(1, round(span / year)):
            axes.axvline(end, color=style.GREY, lw=style.scaled(0.5), zorder=0)
    axes.set_xlim(0, span)
    style.name_axes(axes, cycles, "time", style.title(cycles, up))
    style.legend(axes)
    return axes
