"""The shapes of an array state in space."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from bifurc.plot import style
from bifurc.results import schema

MOST_DRAWN = 24  # more profiles would merge into a wash


def profiles(table: xr.Dataset, y: str | None = None, ax: Axes | None = None, *, length: float | None = None) -> Axes:
    """Draw an array state cell by cell, for some rows of a table: solid where stable, and coloured by the parameter.

    Args:
        table: Rows of a diagram's `branches`, the result of `Diagram.at` or `equilibria`, or one run of `simulate`.
        y: The array state; the first by default.
        ax: Matplotlib axes to draw on; new ones by default.
        length: Of the line, to show positions in place of the cells' numbers.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.profiles(bf.simulate(bf.models.habitat(20), 5), length=5)
    """
    arrays = [name for name in schema.names(table, "states") if schema.label(table, f"{name}_index") in table.dims]
    name = arrays[0] if y is None and arrays else style.quantity(table, y).name
    if name not in arrays or table[name].ndim > 2:
        raise ValueError(f"{name!r} has no profile here. Name an array state, in a table of equilibria or in one run.")
    shapes = np.atleast_2d(table[name].values)
    is_a_run = schema.label(table, "time") in table[name].dims
    keys = [schema.label(table, "time")] if is_a_run else schema.names(table, "parameters")
    values = np.atleast_1d(table[keys[0]].values) if keys else np.zeros(len(shapes))
    has_stability = schema.label(table, "stable") in table
    stable = np.atleast_1d(schema.column(table, "stable")) if has_stability else np.ones(len(shapes), bool)
    cells = np.arange(shapes.shape[1])
    places = cells if length is None else (cells + 0.5) * length / len(cells)

    axes, varies = style.axes(ax), len(np.unique(values)) > 1
    colours = ScalarMappable(Normalize(values.min(), values.max()) if varies else None, "viridis")
    for row in _spread_out(shapes) if varies else range(len(shapes)):
        look = {"lw": 1.6, "zorder": 3} if stable[row] else {"lw": 0.9, "ls": style.DASHED}
        colour = colours.to_rgba(values[row]) if varies else (style.series(0) if stable[row] else style.GREY)
        label = ("stable" if stable[row] else "unstable") if has_stability else None
        axes.plot(places, shapes[row], color=colour, label=label, **look)
    if varies:
        axes.figure.colorbar(colours, ax=axes, label=style.caption(table, keys[0]))
    else:
        style.legend(axes)
    style.name_axes(axes, table, "cell" if length is None else "position", name)
    axes.margins(x=0)
    return axes


def _spread_out(shapes: np.ndarray) -> np.ndarray:
    """Rows at about equal changes of shape. A branch has many more beside its bifurcations."""
    travelled = np.append(0, np.cumsum(np.abs(np.diff(shapes, axis=0)).max(axis=1)))
    return np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], MOST_DRAWN)))
