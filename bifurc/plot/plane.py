"""The two-parameter plane."""

import itertools
import json
import string
import textwrap
from collections.abc import Iterator, Mapping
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

TINTS: tuple[str, ...] = ("#f3f3f1", "#d9eaf5", "#fbefc8", "#d6eee4", "#f4dfea", "#f8dccb", "#e2e0f2", "#e9e4d4")
TINTS += ("#c3dbee", "#f5e2a6", "#bfe3d2", "#ebc9dc", "#f2c7ac", "#cfcce9", "#dcd4b8", "#dededa")
_CURVES = {"fold": style.VERMILION, "hopf": style.PURPLE, "transcritical": style.BLUE, "pitchfork": style.GREEN}
_CURVES |= {"cycle_fold": style.ORANGE, "period_doubling": style.SKY, "neimark_sacker": "#8f8600"}
_CURVES |= {"cycle_branch_point": style.GREEN, "homoclinic": style.INK, "snic": "#7a2e00"}
_DASHES = {"snic": (0, (4, 1, 1, 1)), "cycle_branch_point": (0, (5, 1.5))}  # which tell them from curves of like colour
_NAMES = {"snic": "saddle-node on a cycle", "domain_edge": "leaves the domain"}
MOST_BOLD = 10  # curves, beyond which all are drawn thinner
MOST_POINTERS = 14  # small regions, the largest first
LINE = 16  # characters of a region's name
SHORTEST = 0.04  # of the outline of a region that gets a pointer, in the unit square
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
    name, dashes = _NAMES.get(kind) or style.MARKS[kind][1], _DASHES.get(kind, "-" if kind in _CURVES else ":")
    return {"color": _CURVES.get(kind, style.GREY), "ls": dashes, "lw": style.scaled(1.8), "label": name}


def _curves(ax: Axes, curves: xr.Dataset, x: str, y: str, with_cycles: bool) -> None:
    """Among cycles, the stretches that change no attractor are faint, so that the others stand out."""
    parts = groups(schema.column(curves, "curve"))
    for rows in parts:
        look = curve_style(schema.column(curves, "kind")[rows.start])
        line = np.column_stack([curves[x].values[rows], curves[y].values[rows]])
        if not with_cycles:
            ax.plot(*line.T, **look)
            continue
        width = style.scaled(1.5 if len(parts) <= MOST_BOLD else 1.0)
        steps = style.stable_steps(schema.column(curves, "observable")[rows])
        for run in groups(steps):
            faint: dict[str, Any] = {"lw": width / 2, "alpha": 0.6, "zorder": 1.5}
            ax.plot(*line[run.start : run.stop + 1].T, **look | ({"lw": width} if steps[run.start] else faint))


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
    with_cycles = schema.label(curves, "stable_cycles") in tables["regions"]
    letters = _regions(axes, tables["regions"], x, y, names, lettered=with_cycles)
    _curves(axes, curves, x, y, with_cycles)
    if path is not None:
        line = np.column_stack([path[x], path[y]])
        axes.plot(*line.T, color=style.ink(), lw=style.scaled(1.2), label="path")
        visible = line[((line >= [across[0], up[0]]) & (line <= [across[1], up[1]])).all(axis=1)]
        if len(visible) > 2:
            tail, head = visible[2 * len(visible) // 3 - 1 :][:2]
            axes.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": style.ink(), "mutation_scale": 14})
    wanted = style.mark(axes, schema.column(points, "kind"), points[x].values, points[y].values)
    unresolved(axes, tables["notes"][x].values, tables["notes"][y].values)
    style.name_axes(axes, curves, x, y)
    labels.place(axes, wanted, pointing=letters)
    if legend:
        style.legend(axes, outside=True)
    return axes


def _regions(ax: Axes, regions: xr.Dataset, x: str, y: str, names: Names, lettered: bool) -> list[labels.Wanted]:
    """A region is labelled in place if its label fits, and otherwise in the legend.

    There it may be `lettered`, since a thin region shows no colour. Returns the letters that must point at theirs.
    """
    import shapely

    key: dict[str, str] = {}
    pointing: list[labels.Wanted] = []
    hatches, is_sliver, letters = _hatches(regions), outlines.slivers(regions), _letters(regions)
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi * 0.85
    for k, (shape, tint, name) in enumerate(
        zip(outlines.shapes(regions), tints(regions, names), _texts(regions, names))
    ):
        places = json.loads(regions.attrs.get("names", "{}")).get(str(k), {})
        text = name if "\n" in name else textwrap.fill(name, LINE)
        (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
        place = np.array([float(regions[x][k]), float(regions[y][k])])
        centre = (place - [left, bottom]) / [right - left, top - bottom]
        half = (
            np.array([0.27 * max(map(len, text.split("\n"))), 0.6 * len(text.split("\n"))]) * labels.type_size() / size
        )
        fits = shape.contains(shapely.box(*(centre - half), *(centre + half)))
        oriented = shapely.get_rings(shapely.orient_polygons(shape.simplify(INVISIBLE)))
        rings = [
            Path([left, bottom] + shapely.get_coordinates(ring) * [right - left, top - bottom], closed=True)
            for ring in oriented
        ]
        entry = "" if fits or len(places) > 1 or is_sliver[k] else text.replace("\n", " ")
        if entry and lettered:
            text = key[entry] = key.get(entry) or next(letters)
            entry, half = f"{text}: {entry}", np.array([0.3 * len(text), 0.5]) * labels.type_size() / size
            fits = shape.contains(shapely.box(*(centre - half), *(centre + half)))
            if not fits and len(pointing) < MOST_POINTERS and shape.length > SHORTEST:
                pointing.append((text, place[0], place[1]))
        outline = Path.make_compound_path(*rings)
        ax.add_patch(PathPatch(outline, fc=tint, ec="#00000018", hatch=hatches[k], lw=0, zorder=0, label=entry))
        written = (
            {style.literal(own): at for own, at in places.items()} if len(places) > 1 else {text: place} if fits else {}
        )
        for own, at in written.items():
            ax.text(at[0], at[1], own, ha="center", va="center", size=labels.type_size(), color=style.INK)
    return pointing


def _letters(regions: xr.Dataset) -> Iterator[str]:
    """A to Z, and then AA, BB and so on, without those that name something else on the plot."""
    taken = {*schema.names(regions, "states"), *schema.names(regions, "parameters"), "T"}
    taken |= {short for short, *_ in style.MARKS.values()}
    every = (letter * repeats for repeats in itertools.count(1) for letter in string.ascii_uppercase)
    return (letters for letters in every if letters not in taken)


def _hatches(regions: xr.Dataset) -> list[str]:
    """Chaos and tori are hatched."""
    if schema.label(regions, "irregular") not in regions:
        return [""] * regions.sizes[schema.label(regions, "region")]
    return ["///" * bool(kinds) for kinds in schema.column(regions, "irregular")]
