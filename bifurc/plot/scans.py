"""The results of `scan` and `census`."""

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from bifurc._messages import resolve
from bifurc.plot import style
from bifurc.results import schema


def _draw(table: xr.Dataset, values: xr.DataArray, ax: Axes | None, label: str, counts: bool) -> Axes:
    """One number for each member: as a line, a map or a scatter, by the shape of `over`."""
    axes: Axes = style.axes(ax)
    names = [str(name) for name in values.dims] if values.ndim == 2 else schema.names(table, "over")
    if values.ndim > 2 or not names:
        raise ValueError("A plot shows one or two dimensions. Pick a slice first, with .sel or .isel.")
    names = [name for name in names if table[name].ndim][:2]
    if len(names) == 1:
        axes.plot(table[names[0]], values, ".", ms=3, color=style.BLUE)
        style.name_axes(axes, names[0], label)
        return axes
    levels = np.arange(int(values.min()), int(values.max()) + 2) - 0.5 if counts else None
    look = (
        {"cmap": "viridis"}
        if levels is None
        else {"cmap": colormaps["cividis"].resampled(len(levels) - 1), "norm": colors.Normalize(levels[0], levels[-1])}
    )
    x, y = table[names[0]].values, table[names[1]].values
    drawn = (
        axes.pcolormesh(x, y, values.values.T, rasterized=True, **look)
        if values.ndim == 2
        else axes.scatter(x, y, 8, values.values, **look)
    )
    axes.figure.colorbar(drawn, ax=axes, label=label, ticks=ticker.MaxNLocator(integer=counts, min_n_ticks=1))
    style.name_axes(axes, *names)
    return axes


def scan(result: xr.Dataset, ax: Axes | None = None, *, kind: str | None = None) -> Axes:
    """Over one parameter, where each bifurcation lies; over two, how many each member has."""
    (parameter,), kinds = schema.names(result, "parameters"), schema.label(result, "kind")
    chosen = result if kind is None else result.sel({kinds: [resolve(kind, map(str, result[kinds].values), "kind")]})
    over = [name for name in schema.names(result, "over") if result[name].ndim]
    if len(over) != 1:
        return _draw(
            result,
            chosen[schema.label(result, "found")].sum(kinds),
            ax,
            f"number of {kind or 'bifurcation'} points",
            True,
        )
    axes: Axes = style.axes(ax)
    for name in chosen[kinds].values:
        positions = chosen[parameter].sel({kinds: name}).values
        if np.isfinite(positions).any():
            axes.plot(
                result[over[0]].values, positions, ".", ms=2.5, color=style.MARKS[name][3], label=style.MARKS[name][1]
            )
    style.name_axes(axes, over[0], parameter)
    style.legend(axes)
    return axes


def census(result: xr.Dataset, ax: Axes | None = None, *, show: str = "stable") -> Axes:
    """A regime map of "stable", "equilibria" or the real part of "leading_eigenvalue"."""
    name = resolve(show, ("stable", "equilibria", "leading_eigenvalue"), "column")
    label = {"stable": "stable equilibria", "equilibria": "equilibria"}.get(name, "real part of the leading eigenvalue")
    return _draw(result, result[schema.label(result, name)].real, ax, label, name != "leading_eigenvalue")
