"""The results of `scan` and `census`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import cm, colormaps, colors, ticker
from matplotlib.axes import Axes

from bifurc._messages import resolve
from bifurc.plot import style
from bifurc.results import schema

BINS = 25
REGIMES = {
    "rest": style.SKY,
    "cycle": style.GREEN,
    **style.IRREGULAR,
    "several": style.YELLOW,
    "escape": "#dddddd",
    "unresolved": style.GREY,
}


def _draw(
    table: xr.Dataset, values: xr.DataArray, ax: Axes | None, label: str, counts: bool, regimes: Sequence[str] = ()
) -> Axes:
    """One number for each member: as a line, a map or a scatter, by the shape of `over`. It may number `regimes`."""
    axes = style.axes(ax)
    is_map = values.ndim == 2 and set(values.dims) != {"chain", "draw"}
    names = [str(name) for name in values.dims] if is_map else schema.names(table, "over")
    if values.ndim > 2 or not names:
        raise ValueError("A plot shows one or two dimensions. Pick a slice first, with .sel or .isel.")
    names = [name for name in names if table[name].ndim][:2]
    if len(names) == 1:
        axes.plot(table[names[0]].values.ravel(), values.values.ravel(), ".", ms=3, color=style.series(0))
        style.name_axes(axes, table, names[0], label)
        if regimes:
            axes.set_yticks(range(len(regimes)), regimes)
        return axes
    shades, norm = colormaps["viridis"], None
    if counts:  # one shade for each whole number
        least, most = int(values.min()), int(values.max())
        shades, norm = colormaps["cividis"].resampled(most - least + 1), colors.Normalize(least - 0.5, most + 0.5)
    if regimes:
        shades = colors.ListedColormap([REGIMES[name] for name in regimes])
    drawn: cm.ScalarMappable
    if is_map:
        ordered = values.sortby([name for name in names if name in values.coords])
        x, y = (ordered[name].values for name in names)
        drawn = axes.pcolormesh(x, y, ordered.values.T, rasterized=True, cmap=shades, norm=norm)
    else:
        drawn = axes.scatter(table[names[0]].values, table[names[1]].values, 8, values.values, cmap=shades, norm=norm)
    bar = axes.figure.colorbar(drawn, ax=axes, label=label, ticks=ticker.MaxNLocator(integer=counts, min_n_ticks=1))
    if regimes:
        bar.set_ticks(range(len(regimes)), labels=regimes)
    style.name_axes(axes, table, *names)
    return axes


def scan(result: xr.Dataset, ax: Axes | None = None, *, kind: str | None = None) -> Axes:
    """Draw a scan: over one parameter, where each bifurcation lies; over two, how many each member has.

    Args:
        result: The result of `scan`, or a slice of it with one or two dimensions of members.
        ax: Matplotlib axes to draw on; new ones by default.
        kind: The one kind of point to show; all by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.scan(bf.scan(bf.models.budworm, {"r": (0.1, 1)}, over={"k": range(6, 30)}))
    """
    (parameter,), kinds = schema.names(result, "parameters"), schema.label(result, "kind")
    chosen = result if kind is None else result.sel({kinds: [resolve(kind, map(str, result[kinds].values), "kind")]})
    over = [name for name in schema.names(result, "over") if result[name].ndim]
    if len(over) != 1:
        found = chosen[schema.label(result, "found")].sum(kinds)
        return _draw(result, found, ax, f"number of {kind or 'bifurcation'} points", counts=True)
    axes, members = style.axes(ax), result[over[0]]
    for name in chosen[kinds].values:
        positions = chosen[parameter].sel({kinds: name}).transpose(*members.dims, ...).values.reshape(members.size, -1)
        if np.isfinite(positions).any():
            axes.plot(
                members.values.ravel(), positions, ".", ms=2.5, color=style.MARKS[name][3], label=style.MARKS[name][1]
            )
    style.name_axes(axes, result, over[0], parameter)
    style.legend(axes)
    return axes


def census(result: xr.Dataset, ax: Axes | None = None, *, show: str | None = None) -> Axes:
    """Draw a map of regimes.

    Args:
        result: The result of `census`, or a slice of it with one or two dimensions.
        ax: Matplotlib axes to draw on; new ones by default.
        show: "regime", "stable", "equilibria", or "leading_eigenvalue" for its real part. By default the regime if the
            census has attractors, and otherwise "stable".

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.census(bf.census(bf.models.budworm, {"r": [0.2, 0.4, 0.6], "k": range(2, 30)}))
    """
    regime = schema.label(result, "regime")
    known = ["regime"] if regime in result else []
    known += ["stable", "equilibria", "leading_eigenvalue"]
    name = resolve(show or known[0], known, "column")
    if name == "regime":
        present = [one for one in REGIMES if one in result[regime].values]
        numbers = result[regime].copy(data=np.argmax(result[regime].values[..., None] == present, axis=-1))
        return _draw(result, numbers, ax, "", counts=True, regimes=present)
    label = {"stable": "stable equilibria", "equilibria": "equilibria"}.get(name, "real part of the leading eigenvalue")
    return _draw(result, result[schema.label(result, name)].real, ax, label, name != "leading_eigenvalue")


def thresholds(result: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, **bars: Any) -> Axes:
    """Draw the distribution of the thresholds, with their median and the interval that holds 95% of them.

    Args:
        result: The result of `thresholds`, or one direction of it.
        ax: Matplotlib axes to draw on; new ones by default.
        label: What stands before each direction's entry in the legend.
        **bars: For Matplotlib's `hist`, such as `color` or `bins`.

    Returns:
        The axes.

    Example:
        >>> model = bf.models.budworm.with_init(x=1)
        >>> ax = bf.plot.thresholds(bf.thresholds(model, {"r": (0.1, 1)}, over={"k": range(8, 30)}))
    """
    (parameter,), direction = schema.names(result, "parameters"), schema.label(result, "direction")
    axes, every = style.axes(ax), result[parameter]
    every = every if direction in every.dims else every.expand_dims(direction)
    for way in every[direction].values:
        values = every.sel({direction: way}).values.ravel()
        if not len(found := values[np.isfinite(values)]):
            continue
        low, middle, high = np.quantile(found, [0.025, 0.5, 0.975])
        last = int(np.floor(np.log10(max(high - low, abs(middle) / 1e4) or 1))) - 1  # the place of the last digit
        ends = (np.format_float_positional(round(own, -last), trim="-") for own in (middle, low, high))
        text = "{}: {} (95%: {} to {})".format(way, *ends)
        text += f", in {len(found):,} of {len(values):,}" * (len(found) < len(values))
        look: dict[str, Any] = {"bins": BINS, "color": style.series(len(axes.patches)), "alpha": 0.55, "lw": 0} | bars
        axes.hist(found, histtype="stepfilled", label=f"{label}, {text}" if label else text, **look)
        across = axes.get_xaxis_transform()
        axes.plot([low, middle, high], [0.8] * 3, "o-", markevery=[1], color=look["color"], transform=across)
    axes.margins(y=0.4)
    style.name_axes(axes, result, parameter, "samples")
    style.legend(axes)
    return axes
