"""Attractors and their basins."""

import json

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes

from bifurc._messages import resolve
from bifurc.plot import style
from bifurc.results import schema

_LOST = {"escape": "#bdbdbd", "unresolved": "#555555"}
_MEASURES = {"share": "share of the domain", "distance": "distance to a threshold", "recovery_rate": "recovery rate"}
TINT = 0.3  # of an attractor's colour, for its basin
MOST_NAMED = 8  # attractors in a legend; the others are named by their kind alone


def _colours(table: xr.Dataset) -> list[str]:
    return [_LOST.get(kind, style.series(k)) for k, kind in enumerate(schema.column(table, "kind"))]


def _tinted(table: xr.Dataset, rows: np.ndarray) -> np.ndarray:
    """A pale colour for each of these attractors, and white for -1."""
    return np.vstack([1 - TINT * (1 - colors.to_rgba_array(_colours(table))[:, :3]), np.ones(3)])[rows]


def attractors(table: xr.Dataset, x: str | None = None, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw attractors in the plane of two states. With one state, draw their shares over it.

    Args:
        table: The result of `attractors`.
        x: The state on the horizontal axis; the first by default.
        y: The state on the vertical axis; the second by default.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.attractors(bf.attractors(bf.models.budworm, starts=100))
    """
    labels, shares = schema.state_labels(table), schema.column(table, "share")
    across = style.quantity(table, x or labels[0])
    xs, axes = style.values(table, across), style.axes(ax)
    if len(labels) > 1:
        up = style.quantity(table, y or labels[1])
        ys, name = style.values(table, up), style.title(table, up)
    else:
        ys, name = np.broadcast_to(shares[:, None], xs.shape), _MEASURES["share"]
    _draw_attractors(axes, table, xs, ys)
    style.name_axes(axes, table, style.title(table, across), name)
    style.legend(axes, outside=True)
    return axes


def _draw_attractors(ax: Axes, table: xr.Dataset, xs: np.ndarray, ys: np.ndarray) -> None:
    kinds, shares = schema.column(table, "kind"), schema.column(table, "share")
    for k, (kind, colour) in enumerate(zip(kinds, _colours(table))):
        is_named = k < MOST_NAMED or kind in _LOST
        # Invisible marks keep equal names apart in the legend.
        label = f"{kind}, {shares[k]:.1%}" + "\u200b" * k if is_named else ""
        if kind == "cycle" and table.attrs["dynamics"] == "flow" and schema.column(table, "solved")[k]:
            ax.plot(xs[k], ys[k], color=colour, lw=style.scaled(1.6), label=label)
        elif kind in style.IRREGULAR:
            ax.plot(xs[k], ys[k], ".", ms=1.5, color=colour, label=label)
        else:
            marker = "s" if kind in _LOST else "o"
            ax.plot(
                xs[k], ys[k], marker, ms=6, mfc=colour, mec=style.ink(), mew=0.7, clip_on=False, zorder=5, label=label
            )


def basin_map(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw basins over one or two states, with the attractors projected onto them.

    Args:
        table: The result of `basin_map`.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.basin_map(bf.basin_map(bf.models.budworm))
    """
    if "plane" not in table.attrs:
        raise ValueError("This table has no grid of basins. Make one with bf.basin_map(model).")
    plane, basin, axes = json.loads(table.attrs["plane"]), table[schema.label(table, "basin")], style.axes(ax)
    extent = []
    for middles in (basin[dim].values for dim in basin.dims):
        half = np.ptp(middles) / max(1, len(middles) - 1) / 2 or 0.5
        extent += [middles[0] - half, middles[-1] + half]
    left, right, bottom, top = [*extent, -1, 1][:4]
    image = _tinted(table, np.atleast_2d(basin.values.T))
    axes.imshow(image, origin="lower", extent=(left, right, bottom, top), aspect="auto", interpolation="nearest")
    xs, *others = (style.values(table, style.quantity(table, name)) for name in plane)
    _draw_attractors(axes, table, xs, others[0] if others else 0 * xs)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.yaxis.set_visible(len(plane) > 1)
    style.name_axes(axes, table, plane[0], plane[-1])
    style.legend(axes, outside=True)
    return axes


def basins(table: xr.Dataset, show: str = "share", ax: Axes | None = None) -> Axes:
    """Draw the resilience of each attractor against the parameter, or the basins themselves.

    Args:
        table: The result of `Diagram.basins`.
        show: "share", "distance" or "recovery_rate". The name of a state draws the starts in it, coloured by
            their fate: for a model of one state, these are the basins.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.basins(bf.diagram(bf.models.budworm, {"r": (0.1, 1)}).basins(10), "distance")
    """
    if schema.label(table, "reached") not in table:
        raise ValueError("This table has no basins along a window. Make one with diagram.basins().")
    (parameter,), axes = schema.names(table, "parameters"), style.axes(ax)
    table = table.sortby(parameter)
    name = resolve(show, [*schema.state_labels(table), *_MEASURES], "quantity")
    values, lines = table[parameter].values, list(zip(_names_along(table), _colours(table)))
    if name in schema.state_labels(table):
        _fates(axes, table, values, style.quantity(table, name), lines)
    elif name == "share":
        labels, shades = zip(*lines)
        axes.stackplot(values, schema.column(table, "share").T, labels=labels, colors=shades, alpha=0.75, lw=0)
        axes.set_ylim(0, 1)
    else:
        for column, (label, colour) in zip(schema.column(table, name).T, lines):
            if np.isfinite(column).any():
                axes.plot(values, np.where(np.isfinite(column), column, np.nan), ".-", ms=3, color=colour, label=label)
        axes.set_ylim(bottom=0)
    if len(values) > 1:
        axes.set_xlim(values[0], values[-1])
    style.name_axes(axes, table, parameter, name if name in schema.state_labels(table) else _MEASURES[name])
    style.legend(axes)
    return axes


def _names_along(table: xr.Dataset) -> list[str]:
    """Each attractor's kind, and where there are several of that kind, the state that best tells them apart."""
    kinds = schema.column(table, "kind").tolist()
    tops = np.ma.masked_invalid(schema.states_of(table, 2, "_max")).mean(axis=0).filled(np.nan)
    names = []
    for kind, top in zip(kinds, tops):
        alike = tops[np.array(kinds) == kind]
        state = int(np.argmax(np.ptp(alike, axis=0) / (np.abs(alike).max(axis=0) + np.finfo(float).tiny)))
        where = f", {style.pretty(schema.state_labels(table)[state])} ≈ {top[state]:.2g}"
        names.append(kind + where if 1 < len(alike) <= MOST_NAMED else kind)
    return names


def _fates(ax: Axes, table: xr.Dataset, values: np.ndarray, up: style.Quantity, lines: list[tuple[str, str]]) -> None:
    starts, reached = style.values(table, up, "_start"), schema.column(table, "reached")
    order = np.argsort(starts, axis=1)
    starts, reached = np.take_along_axis(starts, order, 1), np.take_along_axis(reached, order, 1)
    if len(schema.state_labels(table)) == 1 and len(values) > 1:  # the starts then lie one in each of equal cells
        ax.pcolormesh(values, starts.mean(axis=0), _tinted(table, reached.T), shading="nearest", rasterized=True)
    else:
        ax.scatter(np.repeat(values, starts.shape[1]), starts.ravel(), 4, _tinted(table, reached.ravel()), lw=0)
    for suffix in ("_min", "_max"):
        for ends, (label, colour) in zip(style.values(table, up, suffix).T, lines):
            ax.plot(values, ends, color=colour, lw=style.scaled(2), label=label)
