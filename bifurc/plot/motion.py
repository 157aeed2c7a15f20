"""Trajectories, sweeps and orbit diagrams."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bifurc._rows import groups
from bifurc.plot import style
from bifurc.results import schema

INK_IN_A_COLUMN = 30  # full dots: the more points a value of the parameter has, the fainter each is


def time_series(run: xr.Dataset, y: str | Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Draw states or outputs against time. Jumps are dotted.

    Args:
        run: The result of `simulate`.
        y: One name or several; all states by default. `"max(u)"` and the like stand for all of an array state.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.time_series(bf.simulate(bf.models.gause, 50))
    """
    if y is None:
        y = schema.names(run, "states")
    names = [y] if isinstance(y, str) else list(y)
    chosen, time = [style.quantity(run, name) for name in names], schema.label(run, "time")
    axes, times = style.axes(ax), run[time].values
    for k, (name, what) in enumerate(zip(names, chosen)):
        is_whole = what.entry is None and "(" not in name
        lines = run[what.name].transpose(time, ...).values if is_whole else style.values(run, what).T
        axes.plot(
            *style.cut_at_jumps(axes, times, times[:, None], lines.reshape(len(lines), -1), style.series(k)),
            color=style.series(k),
            lw=style.scaled(1.4),
            label=style.caption(run, name),
        )
    style.name_axes(axes, run, "time", names[0] if len(names) == 1 else "state")
    axes.margins(x=0)
    if len(names) > 1:
        style.legend(axes)
    return axes


def trajectory(run: xr.Dataset, x: str | None = None, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw trajectories in a phase plane. Sliding along a switching surface is drawn thick.

    Args:
        run: The result of `simulate`.
        x: The state or output on the horizontal axis; the first state by default.
        y: That on the vertical axis; the second state by default.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.trajectory(bf.simulate(bf.models.gause, 50))
    """
    across, up = style.quantity(run, x), style.quantity(run, y, 1)
    xs, ys = np.atleast_2d(style.values(run, across), style.values(run, up))
    axes = style.axes(ax)
    is_map = run.attrs["dynamics"] == "map"
    paths = style.cut_at_jumps(axes, schema.column(run, "time"), xs.T, ys.T, style.GREY)
    axes.plot(*paths, "." if is_map else "-", color=style.ink(), lw=style.scaled(0.9), ms=2, label="trajectory")
    axes.plot(xs[:, 0], ys[:, 0], "o", color=style.ink(), ms=3)
    if schema.label(run, "mode") in run:
        sliding = np.atleast_2d(schema.column(run, "mode") == "sliding")
        axes.plot(np.where(sliding, xs, np.nan).T, ys.T, color=style.VERMILION, lw=style.scaled(2.6), label="sliding")
    style.name_axes(axes, run, style.title(run, across), style.title(run, up))
    return axes


def sweep(run: xr.Dataset, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a sweep against its parameter.

    Args:
        run: The result of `sweep`.
        y: A state or output; the first state by default.
        ax: Matplotlib axes. Pass a diagram's to draw the sweep over its branches.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.sweep(bf.sweep(bf.models.budworm, {"r": (0.1, 1)}))
    """
    (parameter,), up = schema.names(run, "parameters"), style.quantity(run, y)
    axes = style.axes(ax)
    leg, times = schema.column(run, "leg"), schema.column(run, "time")
    for rows, colour in zip(groups(leg), (style.ORANGE, style.PURPLE)):
        axes.plot(
            *style.cut_at_jumps(
                axes,
                times[rows],
                run[parameter].values[rows, None],
                np.atleast_2d(style.values(run, up)).T[rows],
                colour,
            ),
            color=colour,
            lw=style.scaled(1.3),
            zorder=4,
            label=f"sweep {leg[rows.start]}",
        )
    style.name_axes(axes, run, parameter, style.title(run, up))
    style.legend(axes)
    return axes


def orbit_diagram(orbits: xr.Dataset, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a map's last iterates, or a flow's local maxima, against the parameter.

    Args:
        orbits: The result of `orbit_diagram`.
        y: A state, by default the first; or "lyapunov" for the largest exponent.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> logistic = bf.parse("x(t+1) = r*x*(1 - x); par r=3; init x=0.3")
        >>> ax = bf.plot.orbit_diagram(bf.orbit_diagram(logistic, {"r": (2.5, 4)}, values=200))
    """
    (parameter,) = schema.names(orbits, "parameters")
    axes = style.axes(ax)
    values = orbits[parameter].values
    if y == schema.label(orbits, "lyapunov"):
        axes.axhline(0, color=style.GREY, lw=style.scaled(0.7))
        axes.plot(values, orbits[y].values, color=style.series(0), lw=style.scaled(0.8))
        name = "Lyapunov exponent"
    else:
        up = style.quantity(orbits, y)
        ys, name = style.values(orbits, up), style.title(orbits, up)
        if orbits.attrs["dynamics"] == "flow":
            name = f"{name}, once a period" if orbits.attrs.get("once_a_period") else f"maxima of {name}"
        alpha = float(np.clip(INK_IN_A_COLUMN / ys.shape[1], 0.12, 1))
        axes.plot(
            np.repeat(values, ys.shape[1]), ys.ravel(), ",", color=style.ink(), alpha=alpha, zorder=1, rasterized=True
        )
    axes.set_xlim(values.min(), values.max())
    style.name_axes(axes, orbits, parameter, name)
    return axes
