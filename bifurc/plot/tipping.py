"""Early warnings, escapes by noise, and ramps that are too fast."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bifurc._rows import groups
from bifurc.plot import style
from bifurc.results import schema


def stacked_axes(count: int) -> list[Axes]:
    import matplotlib.pyplot as plt  # only now, since it chooses a backend

    figure = plt.figure(figsize=(6.4, 1.5 * count + 1.6), layout="constrained")
    return list(figure.subplots(count, sharex=True, height_ratios=[2] + [1] * (count - 1)))


def early_warnings(table: xr.Dataset, y: str | None, axes: Sequence[Axes]) -> None:
    """One panel for each measure. It is dotted where the noise is not small."""
    (parameter,), up = schema.names(table, "parameters"), style.quantity(table, y)
    if up.name not in schema.names(table, "states"):
        raise ValueError(f"Early warnings are those of states, and {up.name!r} is none.")
    xs, trusted, name = table[parameter].values, schema.column(table, "trustworthy"), style.title(table, up)
    panels = {
        "recovery rate": schema.column(table, "recovery_rate"),
        f"variance of {name}": style.values(table, up, "_variance"),
        f"autocorrelation\nat lag {table.attrs['lag']:g}": style.values(table, up, "_autocorrelation"),
    }
    for ax, (title, ys) in zip(axes, panels.items()):
        for rows in groups(schema.column(table, "stretch")):
            steps = trusted[rows][1:] & trusted[rows][:-1] | (title == "recovery rate")
            for run in groups(steps):
                own = slice(rows.start + run.start, rows.start + run.stop + 1)
                line = {"ls": "-"} if steps[run.start] else {"ls": ":", "label": "noise is not small"}
                ax.plot(xs[own], ys[own], color=style.series(0), lw=style.scaled(1.6), **line)  # type: ignore[arg-type]
        style.name_axes(ax, table, parameter, title)
        ax.set_ylabel(title)
    variances = panels[f"variance of {name}"]
    if len(shown := variances[variances > 0]):
        most = variances[trusted].max(initial=shown.min())
        axes[1].set(yscale="log", ylim=(max(shown.min(), 1e-6 * most) / 2, min(shown.max() * 2, 30 * most)))
    style.legend(axes[1])


def escape(table: xr.Dataset, x: str | None = None, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the likeliest path of an escape, on the potential if there is one.

    Args:
        table: The result of `escape_time`.
        x: The state on the horizontal axis; the first by default.
        y: That on the vertical axis; the second by default, and with one state the potential.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.escape(bf.escape_time(bf.parse("x' = x - x^3").with_noise(x=0.5), {"x": -1}))
    """
    action = schema.column(table, "action")
    if not len(action):
        raise ValueError("No way out passes a saddle, so there is no path to draw. Simulate to see how runs escape.")
    potential, across = table.get(schema.label(table, "potential")), style.quantity(table, x)
    up = None if y is None and potential is not None and potential.ndim == 1 else style.quantity(table, y, 1)
    axes, xs, ys = style.axes(ax), style.values(table, across), action if up is None else style.values(table, up)
    dims = [schema.label(table, f"{style.title(table, own)}_grid") for own in (up, across) if own]
    if potential is not None and set(dims) == set(potential.dims):
        heights, ceiling = potential.transpose(*dims).values, 2 * action[-1]
        if up is None:
            axes.plot(
                table[dims[0]].values, np.where(heights < ceiling, heights, np.nan), color=style.GREY, label="potential"
            )
            axes.set_ylim(max(heights.min(), -2 * ceiling) - ceiling / 20, ceiling)
        else:
            levels = np.linspace(max(heights.min(), -ceiling), ceiling, 17)
            shading = axes.contourf(
                table[dims[1]].values, table[dims[0]].values, heights, levels, cmap="Blues_r", extend="both"
            )
            axes.figure.colorbar(shading, ax=axes, label="potential", format="%.3g")
    axes.plot(xs, ys, color=style.VERMILION, lw=style.scaled(2.2), label="likeliest path")
    axes.plot(xs[0], ys[0], "o", color=style.ink(), label="attractor")
    axes.plot(xs[-1], ys[-1], "o", mec=style.ink(), mfc="white", label="threshold")
    style.name_axes(axes, table, style.title(table, across), style.title(table, up) if up else "potential")
    style.legend(axes)
    return axes


def ramps(table: xr.Dataset, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the equilibrium along a ramp, and runs that are just slower and just faster than the critical rate.

    Args:
        table: The result of `critical_rate`.
        y: The state to draw; the first by default.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> model = bf.parse("x' = (x + p)^2 - 1; par p=0; init x=-1")
        >>> ax = bf.plot.ramps(bf.critical_rate(model, {"p": (0, 3)}))
    """
    (parameter,), up, axes = schema.names(table, "parameters"), style.quantity(table, y), style.axes(ax)
    rest = style.values(table, up)
    axes.plot(table[parameter].values, rest, color=style.series(0), lw=style.scaled(2), label="equilibrium")
    has_a_rate = np.isfinite(schema.column(table, "rate"))
    for key, name, colour in (
        ("slower", "just slower" if has_a_rate else "at once", style.GREEN),
        ("faster", "just faster", style.VERMILION),
    ):
        if schema.label(table, f"{parameter}_{key}") in table:
            xs, ys = schema.column(table, f"{parameter}_{key}"), style.values(table, up, f"_{key}")
            if key == "slower":  # the other may run away
                rest = np.append(rest, ys)
            is_shown = np.abs(ys - rest.mean()) <= 3 * np.ptp(rest)
            axes.plot(xs, np.where(is_shown, ys, np.nan), color=colour, lw=style.scaled(1.4), label=name)
    style.name_axes(axes, table, parameter, style.title(table, up))
    style.legend(axes)
    return axes
