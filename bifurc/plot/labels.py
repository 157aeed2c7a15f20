"""Place short labels beside points, clear of each other and of the curves."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text

from bifurc.plot.style import GREY, ink, scaled

SIZE = 8.5  # points
MOST = 60
_ANGLES = np.radians([45, 135, -45, -135, 90, 0, 180, -90, 20, 160, 70, 110])
_REACHES = (5.0, 14.0, 26.0, 40.0)  # points from a label to its mark; beyond the first it gets a line
# What a spot costs, against a quarter of its reach.
ON_A_CURVE, OUTSIDE, ON_A_MARK, ON_A_LABEL = 4, 60, 100, 300
CHARACTER_HALF_WIDTH, LINE_HALF_HEIGHT = 0.36, 0.6  # in sizes of the type


Wanted = tuple[str, float, float]  # a label, and the point that it names


def type_size() -> float:
    return scaled(SIZE, "font.size")


class Tag(Annotation):
    """It stays away where it would overprint an earlier one, as it may once the figure is laid out or zoomed."""

    is_pointing = False

    def _extent(self, renderer: RendererBase) -> Any:
        self.update_positions(renderer)
        return Text.get_window_extent(self, renderer)

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        earlier = itertools.takewhile(lambda text: text is not self, self.axes.texts)
        own = self._extent(renderer)
        if not any(own.overlaps(other._extent(renderer)) for other in earlier if isinstance(other, Tag)):
            super().draw(renderer)


def place(ax: Axes, wanted: list[Wanted], pointing: Sequence[Wanted] = ()) -> None:
    """Each label takes the nearest free spot. Equal labels on one spot are written once.

    Those that are `pointing` name a place with no mark, so they always keep their distance and get a line.
    Those of earlier plots on these axes are placed anew.
    """
    wanted, pointing, size = list(wanted), list(pointing), type_size()
    for old in [text for text in ax.texts if isinstance(text, Tag)]:
        (pointing if old.is_pointing else wanted).append((old.get_text(), *old.xy))
        old.remove()
    marked, wanted = len(wanted), [*wanted, *pointing]
    if not wanted:
        return
    ax.autoscale_view()
    to_points = 72 / ax.figure.dpi
    anchors = ax.transData.transform([item[1:] for item in wanted]) * to_points
    frame = ax.bbox.get_points() * to_points
    drawn = np.vstack(
        [anchors, *(_sampled(ax.transData.transform(line.get_xydata()) * to_points) for line in ax.lines)]
    )
    taken = [
        np.append(
            ax.transData.transform(text.get_position()) * to_points,
            [0.3 * size * max(map(len, text.get_text().split("\n"))), size * 1.2],
        )
        for text in ax.texts
        if text.get_text() and not hasattr(text, "xy")
    ]
    for k, (text, x, y) in enumerate(wanted[:MOST]):
        if any(wanted[j][0] == text and np.abs(anchors[j] - anchors[k]).max() < 6 for j in range(k)):
            continue
        half = np.array([CHARACTER_HALF_WIDTH * size * len(text) + 1.5, LINE_HALF_HEIGHT * size + 1])
        reach = np.repeat(_REACHES, len(_ANGLES))[:, None]
        offsets = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_REACHES), 1)) * (reach + half)
        centres = anchors[k] + offsets
        covered_ink = (np.abs(centres[:, None] - drawn) < half + 1).all(axis=2).sum(axis=1)
        cost = reach[:, 0] / 4 + ON_A_CURVE * np.minimum(covered_ink, 5)
        cost += ON_A_MARK * (np.abs(centres[:, None] - anchors) < half + 4).all(axis=2).any(axis=1)
        cost += OUTSIDE * ((centres - half < frame[0]) | (centres + half > frame[1])).any(axis=1)
        for box in taken:
            cost += ON_A_LABEL * (np.abs(centres - box[:2]) < half + box[2:] + 1).all(axis=1)
        cost += np.where((reach[:, 0] == _REACHES[0]) & (k >= marked), np.inf, 0.0)
        best = int(np.argmin(cost))
        leader = {"arrowstyle": "-", "lw": 0.5, "color": GREY, "shrinkA": 0, "shrinkB": 3 if k < marked else 0}
        tag = Tag(
            text,
            (x, y),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            size=size,
            color=ink(),
            arrowprops=leader if reach[best, 0] > _REACHES[0] else None,
            zorder=6,
            annotation_clip=False,
            clip_on=False,
        )
        tag.is_pointing = k >= marked
        ax.add_artist(tag)
        taken.append(np.append(centres[best], half))


def _sampled(line: np.ndarray) -> np.ndarray:
    """A point every few points of length."""
    line = line[np.isfinite(line).all(axis=1)]
    if len(line) < 2:
        return line
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    along = np.linspace(0, length[-1], int(min(length[-1] / 3, 1000)) + 2)
    return np.column_stack([np.interp(along, length, line[:, k]) for k in (0, 1)])
