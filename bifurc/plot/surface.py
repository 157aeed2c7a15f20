"""The surface of equilibria over a plane of parameters."""

import json
from collections.abc import Mapping
from typing import cast

import numpy as np
import xarray as xr
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from bifurc._rows import groups
from bifurc.plot import plane, style
from bifurc.results import outlines, schema

COLOURS = {True: style.SKY, False: style.ORANGE}
SAMPLES = 30  # along each sheet
Sheet = tuple[bool, np.ndarray]  # stability, and rows of (parameter, height)
SAME_SHEET = 0.12  # of the picture: the most that a sheet moves from one section to the next
TICK_ROUNDING = 1e-9  # of the heights' range, so that the tick at the lowest one stays


def _sheets(table: xr.Dataset, x: str, up: style.Quantity, span: np.ndarray) -> list[tuple[bool, np.ndarray]]:
    """Each stretch of one stability and one direction, resampled evenly from left to right."""
    found = []
    for rows in groups(schema.column(table, "branch")):
        line = np.column_stack([table[x].values[rows], style.values(table, up)[rows]])
        stable = style.stable_steps(schema.column(table, "stable")[rows])
        for run in groups(stable * 2 + (np.diff(line[:, 0]) > 0)):
            part = line[run.start : run.stop + 1]
            part = part if part[0, 0] < part[-1, 0] else part[::-1]
            length = np.append(0, np.cumsum(np.linalg.norm(np.diff(part, axis=0) / span, axis=1)))
            along = np.linspace(0, length[-1], SAMPLES)
            found.append(
                (bool(stable[run.start]), np.column_stack([np.interp(along, length, column) for column in part.T]))
            )
    return found


def _strips(sections: list[tuple[float, list[Sheet]]], span: np.ndarray) -> list[tuple[bool, np.ndarray]]:
    """Quadrilaterals from each sheet to its match on the next section, or to the nearest points where sheets split."""
    quads = []
    for (value, sheets), (next_value, next_sheets) in zip(sections, sections[1:]):
        for stable, line in sheets:
            others = np.array([other for flag, other in next_sheets if flag == stable] or [line])
            gaps = np.abs((others - line) / span).max(axis=(1, 2))
            other = others[np.argmin(gaps)]
            if gaps.min() > SAME_SHEET:
                distance = np.abs((line[:, None] - others.reshape(-1, 2)) / span).max(axis=2)
                other = np.where(
                    distance.min(axis=1)[:, None] < SAME_SHEET, others.reshape(-1, 2)[distance.argmin(axis=1)], line
                )
            near, far = np.insert(line, 1, value, axis=1), np.insert(other, 1, next_value, axis=1)
            quads += [(stable, quad) for quad in np.stack([near[:-1], near[1:], far[1:], far[:-1]], axis=1)]
    return quads


def draw(
    tables: Mapping[str, xr.Dataset], sections: list[tuple[float, xr.Dataset]], ax: Axes3D | None, z: str | None
) -> Axes3D:
    curves, regions = tables["curves"], tables["regions"]
    (x, across), (y, deep) = json.loads(curves.attrs["window"]).items()
    up = style.quantity(sections[0][1], z)
    heights = np.concatenate([style.values(table, up) for _, table in sections])
    if not len(heights):
        raise ValueError("There are no equilibria in this window, so there is no surface to draw.")
    span = np.array([across[1] - across[0], np.ptp(heights) or 1.0])
    floor = heights.min() - 0.9 * span[1]
    ax = cast(Axes3D, style.axes(ax, "3d"))
    ax.computed_zorder = False
    for outline, tint in zip(schema.column(regions, "outline"), plane.tints(regions)):
        ax.add_collection3d(
            Poly3DCollection([np.insert(outlines.rings(outline)[0], 2, floor, axis=1)], facecolors=tint, zorder=1)
        )
    for rows in groups(schema.column(curves, "curve")):
        ax.plot(
            curves[x].values[rows],
            curves[y].values[rows],
            floor,
            zorder=2,
            **plane.curve_style(schema.column(curves, "kind")[rows.start]),
        )
    flags, quads = zip(*_strips([(value, _sheets(table, x, up, span)) for value, table in sections], span))
    colours = [COLOURS[flag] for flag in flags]
    ax.add_collection3d(
        Poly3DCollection(quads, facecolors=colours, edgecolors=(0, 0, 0, 0.2), linewidths=0.2, zorder=3)
    )
    ax.set(
        xlim=across,
        ylim=deep,
        zlim=(floor, heights.max()),
        xlabel=style.caption(curves, x),
        ylabel=style.caption(curves, y),
        zlabel=style.literal(style.title(curves, up)),
    )
    ax.set_zticks(
        [tick for tick in ax.get_zticks() if heights.min() - TICK_ROUNDING * span[1] <= tick <= heights.max()]
    )
    ax.locator_params(axis="x", nbins=4)
    ax.locator_params(axis="y", nbins=4)
    ax.view_init(20, -68)
    ax.set_box_aspect((1, 1, 0.95), zoom=0.92)
    lines = dict(zip(*ax.get_legend_handles_labels()[::-1]))
    sheets = [
        Patch(color=COLOURS[flag], label="stable" if flag else "unstable") for flag in sorted(set(flags), reverse=True)
    ]
    ax.legend(handles=[*sheets, *lines.values()], fontsize="small", frameon=False, loc="upper left", ncols=2)
    return ax
