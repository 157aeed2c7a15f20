"""Phase lines, phase planes and cobwebs, from the tables of `phase_portrait`."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bifurc.plot import motion, style
from bifurc.results import schema

_SHAPES = {"node": "o", "focus": "D", "saddle": "X", "centre": "s"}
ROOM_FOR_AN_ARROW = 0.04  # of the domain, between two equilibria


def _equilibria(ax: Axes, table: xr.Dataset, x: np.ndarray, y: np.ndarray, typed: bool = True) -> None:
    for a, b, stable, kind in zip(x, y, schema.column(table, "stable"), schema.column(table, "type")):
        named = kind
        if kind in ("node", "focus"):
            stability = "stable" if stable else "unstable"
            named = f"{stability} {kind}" if typed else stability
        ax.plot(
            a,
            b,
            _SHAPES.get(kind, "P"),
            ms=7,
            mec=style.ink(),
            mfc=style.ink() if stable else "white",
            zorder=6,
            clip_on=False,
            label=named,
        )


def _cycles(ax: Axes, table: xr.Dataset, xs: np.ndarray, ys: np.ndarray, faint: bool = False) -> None:
    """Unstable ones may be `faint`, since amid chaos they would cover all else."""
    for x, y, stable in zip(xs, ys, schema.column(table, "stable")):
        label = f"{'stable' if stable else 'unstable'} cycle"
        if table.attrs["dynamics"] == "map":
            ax.plot(x, y, "o", ms=5, mec=style.GREEN, mfc=style.GREEN if stable else "white", zorder=4, label=label)
        elif faint and not stable:
            ax.plot(x, y, color=style.GREEN, lw=style.scaled(0.8), ls=style.DASHED, alpha=0.5, zorder=1, label=label)
        else:
            ax.plot(
                x, y, color=style.GREEN, lw=style.scaled(2.2), ls="-" if stable else style.DASHED, zorder=4, label=label
            )


def _states(portrait: Mapping[str, xr.Dataset], count: int, picture: str) -> list[str]:
    states = schema.names(portrait["field"], "states")
    if len(states) != count:
        raise ValueError(f"A {picture} needs a model with {count} state(s), and this one has {len(states)}.")
    return states


def phase_line(portrait: Mapping[str, xr.Dataset], ax: Axes | None = None) -> Axes:
    """Draw the rate of a one-state flow, with its equilibria and the direction of motion between them.

    Args:
        portrait: The result of `phase_portrait`.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.phase_line(bf.phase_portrait(bf.models.budworm))
    """
    (name,), field, table = _states(portrait, 1, "phase line"), portrait["field"], portrait["equilibria"]
    axes = style.axes(ax)
    x, rate = field[name].values, schema.column(field, f"{name}_rate")
    axes.axhline(0, color=style.GREY, lw=style.scaled(0.8))
    axes.plot(x, rate, color=style.series(0), lw=style.scaled(2))
    stops = np.unique([x[0], *table[name].values, x[-1]])
    for middle in ((stops[1:] + stops[:-1]) / 2)[np.diff(stops) > ROOM_FOR_AN_ARROW * np.ptp(x)]:
        axes.plot(middle, 0, ">" if np.interp(middle, x, rate) > 0 else "<", color=style.GREY, ms=6)
    _equilibria(axes, table, table[name].values, 0 * table[name].values, typed=False)
    style.name_axes(axes, portrait["field"], name, f"d{name}/dt")
    style.legend(axes)
    return axes


def growth_and_loss(
    portrait: Mapping[str, xr.Dataset], ax: Axes | None = None, growth: str = "growth", loss: str = "loss"
) -> Axes:
    """Draw two outputs of a one-state model, which cross at its equilibria.

    Args:
        portrait: The result of `phase_portrait`.
        ax: Matplotlib axes to draw on; new ones by default.
        growth: The name of the first output.
        loss: The name of the second.

    Returns:
        The axes.

    Example:
        >>> model = bf.models.population(bf.models.pieces.logistic, bf.models.pieces.hill)
        >>> ax = bf.plot.growth_and_loss(bf.phase_portrait(model))
    """
    (name,) = _states(portrait, 1, "plot of growth against loss")
    field, table = portrait["field"], portrait["equilibria"]
    if growth not in field or loss not in field:
        raise ValueError(
            f"The model needs the outputs {growth!r} and {loss!r}: use model.with_outputs({growth}=..., "
            f"{loss}=...) or `aux` lines."
        )
    axes = style.axes(ax)
    for output, colour in ((growth, style.GREEN), (loss, style.VERMILION)):
        axes.plot(
            field[name].values, field[output].values, color=colour, lw=style.scaled(2), label=style.literal(output)
        )
    _equilibria(axes, table, table[name].values, table[growth].values, typed=False)
    style.name_axes(axes, field, name, "rate")
    style.legend(axes)
    return axes


def phase_plane(
    portrait: Mapping[str, xr.Dataset], ax: Axes | None = None, *, run: xr.Dataset | None = None, legend: bool = True
) -> Axes:
    """Draw the flow, nullclines, equilibria, separatrices and cycles of a two-state model.

    Args:
        portrait: The result of `phase_portrait`.
        ax: Matplotlib axes to draw on; new ones by default.
        run: Trajectories from `simulate`, to draw on top.
        legend: Whether to add one.

    Returns:
        The axes.

    Example:
        >>> ax = bf.plot.phase_plane(bf.phase_portrait(bf.models.gause))
    """
    (x, y), field, table = _states(portrait, 2, "phase plane"), portrait["field"], portrait["equilibria"]
    axes = style.axes(ax)
    xs, ys = field[x].values, field[y].values
    rates = [schema.column(field, f"{name}_rate").T for name in (x, y)]
    axes.streamplot(xs, ys, rates[0], rates[1], color="#c9c9c9", density=0.8, linewidth=0.6, arrowsize=0.7, zorder=0)
    for name, rate, colour in zip((x, y), rates, (style.series(0), style.ORANGE)):
        _nullcline(axes, xs, ys, rate, colour, style.literal(f"d{name}/dt = 0"))
    lines = portrait["separatrices"]
    for a, b, incoming in zip(lines[x].values, lines[y].values, schema.column(lines, "incoming")):
        axes.plot(
            a,
            b,
            color=style.PURPLE,
            lw=style.scaled(1.3) if incoming else 0.9,
            ls="-" if incoming else style.DASHED,
            label="separatrix" if incoming else "unstable manifold",
        )
    _cycles(axes, portrait["cycles"], portrait["cycles"][x].values, portrait["cycles"][y].values)
    if run is not None:
        motion.trajectory(run, x, y, axes)
    _equilibria(axes, table, table[x].values, table[y].values)
    axes.set(xlim=(xs[0], xs[-1]), ylim=(ys[0], ys[-1]))
    style.name_axes(axes, field, x, y)
    if legend:
        style.legend(axes, outside=True)
    return axes


def projection(
    equilibria: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    *,
    cycles: xr.Dataset | None = None,
) -> Axes:
    """Draw equilibria and cycles over two states, for a model that has no phase plane.

    Args:
        equilibria: The result of `equilibria` or `Diagram.at`.
        x: The state on the horizontal axis; the first by default.
        y: That on the vertical axis; the second by default.
        ax: Matplotlib axes to draw on; new ones by default. Pass those of `trajectory` to see a run among them.
        cycles: The result of `Diagram.cycles_at`.

    Returns:
        The axes.

    Example:
        >>> diagram = bf.diagram(bf.models.gause, {"K": (0.5, 6)})
        >>> ax = bf.plot.projection(diagram.at(5), cycles=diagram.cycles_at(5))
    """
    across, up = style.quantity(equilibria, x), style.quantity(equilibria, y, 1)
    axes = style.axes(ax)
    if cycles is not None:
        _cycles(axes, cycles, style.values(cycles, across), style.values(cycles, up), faint=True)
    xs, ys = style.values(equilibria, across), style.values(equilibria, up)
    for a, b, stable in zip(xs, ys, schema.column(equilibria, "stable")):
        fill, label = (style.ink(), "stable") if stable else ("white", "unstable")
        axes.plot(a, b, "o", ms=7, mec=style.ink(), mfc=fill, zorder=6, label=label)
    style.name_axes(axes, equilibria, style.title(equilibria, across), style.title(equilibria, up))
    style.legend(axes, outside=True)
    return axes


def _nullcline(ax: Axes, xs: np.ndarray, ys: np.ndarray, rate: np.ndarray, colour: str, label: str) -> None:
    """An edge on which the rate vanishes is drawn whole, and kept out of the contour."""
    import contourpy

    rate, draw = rate.copy(), partial(ax.plot, color=colour, lw=style.scaled(1.4), label=label)
    for edge, inner in (
        (np.s_[:, 0], np.s_[:, 1]),
        (np.s_[0], np.s_[1]),
        (np.s_[:, -1], np.s_[:, -2]),
        (np.s_[-1], np.s_[-2]),
    ):
        if not rate[edge].any():
            draw(*(grid[edge] for grid in np.meshgrid(xs, ys)), clip_on=False, zorder=3)
            rate[edge] = rate[inner]
    for line in contourpy.contour_generator(xs, ys, np.ma.masked_invalid(rate)).lines(0.0):
        draw(*np.asarray(line).T)


def cobweb(portrait: Mapping[str, xr.Dataset], run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the graph of a one-state map, and the steps of a run on it.

    Args:
        portrait: The result of `phase_portrait`.
        run: The result of `simulate`.
        ax: Matplotlib axes to draw on; new ones by default.

    Returns:
        The axes.

    Example:
        >>> logistic = bf.parse("x(t+1) = 3.2*x*(1 - x); init x=0.1").with_domain(x=(0, 1))
        >>> ax = bf.plot.cobweb(bf.phase_portrait(logistic), bf.simulate(logistic, 20))
    """
    (name,), field, table = _states(portrait, 1, "cobweb"), portrait["field"], portrait["equilibria"]
    if field.attrs["dynamics"] != "map":
        raise ValueError("A cobweb applies to maps. For a flow, use phase_line.")
    axes = style.axes(ax)
    x = field[name].values
    axes.plot(x, x, color=style.GREY, lw=style.scaled(0.8))
    axes.plot(x, schema.column(field, f"{name}_next"), color=style.series(0), lw=style.scaled(2), label="map")
    for steps in np.atleast_2d(run[name].values):
        corners = np.repeat(steps, 2)
        axes.plot(corners[:-1], corners[1:], color=style.VERMILION, lw=style.scaled(0.8), label="orbit")
    _equilibria(axes, table, table[name].values, table[name].values, typed=False)
    axes.set(xlim=(x[0], x[-1]), ylim=(x[0], x[-1]))
    style.name_axes(axes, field, f"{name}(t)", f"{name}(t+1)")
    style.legend(axes)
    return axes
