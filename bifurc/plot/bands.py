"""Cycles and irregular motion in a diagram: the bands between their extremes, and their means."""

import json

import numpy as np
import xarray as xr

from bifurc._rows import groups, stable_stretches
from bifurc.plot import style
from bifurc.plot.pen import Pen
from bifurc.results import schema

LABELLED = 0.02  # of the window: a shorter stretch has no room for a label


def cycles(pen: Pen, table: xr.Dataset, parameter: str, up: style.Quantity, faint: bool, with_means: bool) -> None:
    """A flow's cycles as their envelope, shaded where stable; a map's as every point of the orbit.

    Amid chaos the unstable ones are countless, and those that were followed are drawn `faint`.
    """
    (low, high), turn = envelope(table, up), json.loads(table.attrs.get("angles", "{}")).get(up.name, np.inf)
    for rows in groups(schema.column(table, "branch")):
        xs, stable = table[parameter].values[rows], schema.column(table, "stable")[rows]
        colour, name = pen.tint(style.GREEN), "periodic orbit" if table.attrs["dynamics"] == "map" else "cycle"
        if "forcing_period" in table.attrs:
            colour, name = style.of_multiple(int(schema.column(table, "multiple")[rows.start]))
            colour = pen.tint(colour)
        if with_means:
            means = style.values(table, up, "_mean")[rows]
            pen.curve(xs, means, stable, colour, f"{name} (mean)", width=2.0, faint=faint)
        elif table.attrs["dynamics"] == "map" and up.name in table:
            for ys in style.values(table, up)[rows, : int(schema.column(table, "period")[rows.start])].T:
                wraps = np.flatnonzero(np.abs(np.diff(ys)) > turn / 2) + 1
                for piece in np.split(np.arange(len(ys)), wraps):
                    pen.curve(xs[piece], ys[piece], stable[piece], colour, name, width=1.2, faint=faint)
            continue
        else:
            for ys in (low[rows], high[rows]):
                pen.curve(xs, ys, stable, colour, name + " (min, max)" * (name == "cycle"), width=1.6, faint=faint)
        steps, label = style.stable_steps(stable), pen.line.get("label", f"{name} (range)" * with_means)
        for part in (slice(run.start, run.stop + 1) for run in groups(steps) if steps[run.start]):
            band = xs[part], low[rows][part], high[rows][part]
            pen.ax.fill_between(*band, color=colour, alpha=0.16 if with_means else 0.09, lw=0, label=label)


def multiples(table: xr.Dataset, parameter: str, up: style.Quantity, width: float) -> list[tuple[str, float, float]]:
    """A label such as "3T" on each forced family's upper envelope, in the middle of its widest stable stretch."""
    values, stable, tops = table[parameter].values, schema.column(table, "stable"), envelope(table, up)[1]
    wanted = []
    for family in groups(schema.column(table, "branch")):
        stretches = [np.arange(family.start, family.stop)[rows] for rows in stable_stretches(stable[family])]
        rows = max(stretches, key=lambda rows: np.ptp(values[rows]), default=np.arange(family.start, family.stop))
        if np.ptp(values[rows]) > LABELLED * width:
            row = rows[np.argmin(np.abs(values[rows] - values[rows[[0, -1]]].mean()))]
            multiple = int(schema.column(table, "multiple")[row])
            wanted.append((f"{multiple}T" if multiple > 1 else "T", float(values[row]), float(tops[row])))
    return wanted


def irregular(pen: Pen, table: xr.Dataset, parameter: str, up: style.Quantity, with_means: bool) -> None:
    """Each attractor as the band between its extremes."""
    columns = [style.values(table, up, suffix) for suffix in ("_min", "_max", "_mean")]
    for k, kind in enumerate(schema.column(table, "kind")):
        xs = np.concatenate(
            [schema.column(table, "low")[[k]], table[parameter].values[k], schema.column(table, "high")[[k]]]
        )
        low, high, means = (np.pad(column[k], 1, "edge") for column in columns)
        colour, name = pen.tint(style.IRREGULAR[kind]), pen.line.get("label", kind)
        alpha = 0.16 if with_means else 0.3
        pen.ax.fill_between(xs, low, high, color=colour, alpha=alpha, lw=0.6 * (not with_means), zorder=1, label=name)
        if with_means:
            pen.ax.plot(xs, means, color=colour, lw=style.scaled(1.4), zorder=3, label=f"{name} (mean)")


def envelope(table: xr.Dataset, up: style.Quantity) -> tuple[np.ndarray, np.ndarray]:
    if up.entry is None and schema.label(table, f"{up.name}_index") in table.dims:
        return style.values(table, up).min(axis=1), style.values(table, up).max(axis=1)
    return style.values(table, up, "_min"), style.values(table, up, "_max")
