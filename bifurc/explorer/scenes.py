"""Matplotlib axes as plain data, which the page draws. So it shows just what the figures show."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, PathPatch
from matplotlib.path import Path
from matplotlib.text import Annotation

from bifurc.explorer import thinning

Row = dict[str, Any]
Scene = dict[str, Any]  # the rows of each kind of glyph, the frame, the axes' names and the legend
PIXELS = 4 / 3  # in a point
# Matplotlib's marker: Bokeh's, its angle in degrees, and a character for the legend.
MARKERS = {
    "o": ("circle", 0, "●"),
    ".": ("circle", 0, "·"),
    "s": ("square", 0, "■"),
    "D": ("square", 45, "◆"),
    "d": ("diamond", 0, "♦"),
    "P": ("plus", 0, "✚"),
    "X": ("plus", 45, "✖"),
    "x": ("x", 0, "×"),
    "^": ("triangle", 0, "▲"),
    "v": ("inverted_triangle", 0, "▼"),
    ">": ("triangle", -90, "►"),
    "<": ("triangle", 90, "◄"),
    "h": ("hex", 30, "⬢"),
    "p": ("hex", 0, "⬟"),
    "*": ("star", 0, "★"),
}


def new_axes() -> Axes:
    """Not pyplot's, which belong to the user and to the main thread. Labels are placed for about this size."""
    return Figure(figsize=(6.0, 3.6)).add_subplot()


def emptied(ax: Axes) -> Axes:
    """Ready for another plot. New axes, or Matplotlib's own clearing, take as long as drawing a small diagram."""
    for artist in (*ax.lines, *ax.collections, *ax.patches, *ax.texts):
        artist.remove()
    vars(ax.figure).pop("savefig", None)  # which remembers what was drawn
    ax.relim()
    ax.set_xlim(0, 1, auto=True)
    ax.set_ylim(0, 1, auto=True)
    return ax


def scene_of(ax: Axes) -> Scene:
    lines = [row for line in ax.lines for row in _line(line)]
    lines += [row for each in ax.collections if isinstance(each, LineCollection) for row in _streamlines(each)]
    lines += [row for each in ax.patches if isinstance(each, FancyArrowPatch) for row in _arrow(each)]
    texts = [_text(ax, text) for text in ax.texts if text.get_text()]
    lines += [text.pop("leader") for text in texts if "leader" in text]
    marks, fills = [row for line in ax.lines for row in _marks(line)], list(_fills(ax))
    return {
        "lines": sorted(lines, key=lambda row: row["order"]),
        "marks": sorted(marks, key=lambda row: row["order"]),
        "fills": fills,
        "texts": texts,
        "frame": [{"x": float(x), "y": float(y)} for x, y in zip(ax.get_xlim(), ax.get_ylim())],
        "names": [_plain(ax.get_xlabel()), _plain(ax.get_ylabel())],
        "legend": _legend(lines, fills, marks),
    }


def _plain(text: object) -> str:
    """Without Matplotlib's escapes, and empty for an artist that has no label."""
    return "" if text is None or str(text).startswith("_") else str(text).replace(r"\$", "$")


def _pieces(points: np.ndarray) -> Iterator[Row]:
    """The stretches between gaps."""
    for rows in np.ma.clump_unmasked(np.ma.masked_invalid(points.sum(axis=1))) if len(points) else ():
        if rows.stop - rows.start > 1:
            yield {"xs": points[rows, 0].tolist(), "ys": points[rows, 1].tolist()}


def _stroke(colour: Any, width: float, order: float, alpha: float = 1.0, dash: str = "solid", label: str = "") -> Row:
    return {
        "colour": to_hex(colour),
        "width": width * PIXELS,
        "order": order,
        "alpha": alpha,
        "dash": dash,
        "label": label,
    }


def _line(line: Line2D) -> Iterator[Row]:
    if line.get_linestyle() == "None" or not line.get_linewidth():
        return
    dash = {"-": "solid", ":": "dotted"}.get(str(line.get_linestyle()), "dashed")
    alpha, label = line.get_alpha() or 1.0, _plain(line.get_label())
    look = _stroke(line.get_color(), line.get_linewidth(), line.get_zorder(), alpha, dash, label)
    points, ax = np.asarray(line.get_xydata()), line.axes
    if ax is not None and line.get_transform() is not ax.transData:  # a line across the whole plot
        points = np.column_stack([ax.get_xlim(), points[:, 1]])
    for piece in _pieces(thinning.line(points)):
        yield look | piece


def _streamlines(collection: LineCollection) -> Iterator[Row]:
    look = _stroke(collection.get_color()[0], np.ravel(collection.get_linewidth())[0], collection.get_zorder())
    for points in collection.get_segments():
        for piece in _pieces(points):
            yield look | piece


def _parts(path: Path) -> list[np.ndarray]:
    points, codes = np.asarray(path.vertices), np.asarray(path.codes)
    if path.codes is None:
        return [points]
    parts = np.split(np.arange(len(points)), np.flatnonzero(codes == Path.MOVETO)[1:])
    return [points[rows[codes[rows] != Path.CLOSEPOLY]] for rows in parts]


def _arrow(arrow: FancyArrowPatch) -> Iterator[Row]:
    """Only its head, since it lies on a streamline."""
    for piece in _pieces(_parts(arrow.get_path())[-1]):
        yield _stroke(arrow.get_edgecolor(), 2 * arrow.get_linewidth(), arrow.get_zorder()) | piece


def _marks(line: Line2D) -> Iterator[Row]:
    marker = str(line.get_marker())
    if marker not in MARKERS:
        return
    shape, angle, character = MARKERS[marker]
    look = {
        "marker": shape,
        "angle": math.radians(angle),
        "character": character,
        "size": line.get_markersize() * PIXELS * (0.5 if marker == "." else 1),
        "fill": to_hex(line.get_markerfacecolor()),
        "edge": to_hex(line.get_markeredgecolor()),
        "order": line.get_zorder(),
        "label": _plain(line.get_label()),
    }
    for x, y in thinning.dots(np.asarray(line.get_xydata())).tolist():
        if math.isfinite(x + y):
            yield look | {"x": x, "y": y}


def _fills(ax: Axes) -> Iterator[Row]:
    for band in ax.collections:
        if isinstance(band, PolyCollection):
            for path in band.get_paths():
                yield from _fill(path, np.asarray(band.get_facecolor())[0], band.get_label())
    for patch in ax.patches:
        if isinstance(patch, PathPatch):
            yield from _fill(patch.get_path(), patch.get_facecolor(), patch.get_label(), bool(patch.get_hatch()))


def _fill(path: Path, colour: Any, label: object, is_hatched: bool = False) -> Iterator[Row]:
    """One polygon: its outer ring, and then its holes."""
    rings = [piece for part in _parts(path) for piece in _pieces(part)]
    if rings:
        look = {"colour": to_hex(colour), "alpha": float(colour[3]), "hatch": "/" if is_hatched else "blank"}
        outline = {key: [[ring[key] for ring in rings]] for key in ("xs", "ys")}
        yield look | outline | {"label": _plain(label)}


def _text(ax: Axes, text: Any) -> Row:
    row: Row = {"text": _plain(text.get_text()), "dx": 0.0, "dy": 0.0}
    if not isinstance(text, Annotation):
        return row | dict(zip("xy", map(float, text.get_position())))
    dx, dy = text.get_position()  # in points from what it names
    if text.arrow_patch is None:
        return row | {"x": float(text.xy[0]), "y": float(text.xy[1]), "dx": dx * PIXELS, "dy": -dy * PIXELS}
    offset = np.array([dx, dy]) * ax.figure.dpi / 72
    anchor = ax.transData.transform(text.xy)
    tip, tail, place = ax.transData.inverted().transform([anchor, anchor + 0.6 * offset, anchor + offset]).tolist()
    leader = _stroke(text.arrow_patch.get_edgecolor(), 0.5, text.get_zorder())
    return row | dict(zip("xy", place)) | {"leader": leader | dict(zip(("xs", "ys"), zip(tip, tail)))}


def _legend(lines: list[Row], fills: list[Row], marks: list[Row]) -> list[Row]:
    """One entry for each label, with "stable" first as in the figures."""
    entries: dict[str, Row] = {}
    for row in lines:
        entries.setdefault(row["label"], {"colour": row["colour"], "line": row["dash"]})
    for row in fills:
        entries.setdefault(row["label"], {"colour": row["colour"], "patch": row["alpha"]})
    for row in marks:
        entries.setdefault(row["label"], {"colour": row["fill"], "character": row["character"]})
    labels = sorted(filter(None, entries), key=lambda label: (label != "stable", "  " in label))
    return [entries[label] | {"label": label} for label in labels]
