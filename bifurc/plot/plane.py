"""The two-parameter plane."""

import json
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike

from bifurc._rows import groups
from bifurc.plot import labels, style
from bifurc.plot.diagram import unresolved
from bifurc.results import outlines, schema

TINTS = ("#f3f3f1", "#d9eaf5", "#fbefc8", "#d6eee4", "#f4dfea", "#f8dccb", "#e2e0f2", "#e9e4d4")
_CURVES = {"fold": style.VERMILION, "hopf": style.PURPLE, "transcritical": style.BLUE, "pitchfork": style.GREEN}
LINE = 16  # characters of a region's name
INVISIBLE = 1e-4  # of the window: detail of an outline that is far below a pixel


Names = Mapping[tuple[int, int], str] | Mapping[str, str]  # for regions, by their counts or by their label


def _texts(regions: xr.Dataset, names: Names) -> list[str]:
    given: dict[object, str] = dict(names.items())
    columns = (schema.column(regions, name).tolist() for name in ("label", "equilibria", "stable"))
    return [
        given.get(label, given.get((total, stable), style.literal(label) if total >= 0 else "continuum"))
        for label, total, stable in zip(*columns)
    ]


def tints(regions: xr.Dataset, names: Names | None = None) -> list[str]:
    """A colour for each region, shared by those with the same name."""
    texts = _texts(regions, names or {})
    return [TINTS[sorted(set(texts)).index(text) % len(TINTS)] for text in texts]


def curve_style(kind: str) -> dict[str, Any]:
    name = style.MARKS[kind][1] if kind in style.MARKS else "leaves the domain"
    return {"color": _CURVES.get(kind, style.GREY), "ls": "-" if kind in _CURVES else ":", "lw": 1.8, "label": name}


def draw(
    tables: Mapping[str, xr.Dataset],
    ax: Axes | None,
    path: Mapping[str, ArrayLike] | xr.Dataset | None,
    names: Names,
    legend: bool,
) -> Axes:
    curves, points = tables["curves"], tables["points"]
    (x, across), (y, up) = json.loads(curves.attrs["window"]).items()
    if path is not None and not (x in path and y in path):
        raise ValueError(f"A path gives an array for each parameter: path={{{x!r}: ..., {y!r}: ...}}.")
    axes = style.axes(ax)
    axes.set(xlim=across, ylim=up)
    _regions(axes, tables["regions"], x, y, names)
    for rows in groups(schema.column(curves, "curve")):
        axes.plot(
            curves[x].values[rows], curves[y].values[rows], **curve_style(schema.column(curves, "kind")[rows.start])
        )
    if path is not None:
        line = np.column_stack([path[x], path[y]])
        axes.plot(*line.T, color=style.INK, lw=1.2, label="path")
        visible = line[((line >= [across[0], up[0]]) & (line <= [across[1], up[1]])).all(axis=1)]
        if len(visible) > 2:
            tail, head = visible[2 * len(visible) // 3 - 1 :][:2]
            axes.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": style.INK, "mutation_scale": 14})
    wanted = style.mark(axes, schema.column(points, "kind"), points[x].values, points[y].values)
    unresolved(axes, tables["notes"][x].values, tables["notes"][y].values)
    style.name_axes(axes, x, y)
    labels.place(axes, wanted)
    if legend:
        style.legend(axes, outside=True)
    return axes


def _regions(ax: Axes, regions: xr.Dataset, x: str, y: str, names: Names) -> None:
    """A region is labelled in place if its label fits, and otherwise in the legend."""
    import shapely

    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi * 0.85
    for k, (shape, tint, name) in enumerate(
        zip(outlines.shapes(regions), tints(regions, names), _texts(regions, names))
    ):
        text = name if "\n" in name else textwrap.fill(name, LINE)
        (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
        place = np.array([float(regions[x][k]), float(regions[y][k])])
        centre = (place - [left, bottom]) / [right - left, top - bottom]
        half = np.array([0.27 * max(map(len, text.split("\n"))), 0.6 * len(text.split("\n"))]) * labels.SIZE / size
        fits = shape.contains(shapely.box(*(centre - half), *(centre + half)))
        oriented = shapely.get_rings(shapely.orient_polygons(shape.simplify(INVISIBLE)))
        rings = [
            Path([left, bottom] + shapely.get_coordinates(ring) * [right - left, top - bottom], closed=True)
            for ring in oriented
        ]
        ax.add_patch(
            PathPatch(
                Path.make_compound_path(*rings), fc=tint, lw=0, zorder=0, label="" if fits else text.replace("\n", " ")
            )
        )
        if fits:
            ax.text(place[0], place[1], text, ha="center", va="center", size=labels.SIZE, color=style.INK)
