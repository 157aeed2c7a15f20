"""Several diagrams on one pair of axes."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from bifurc.plot import style

THINNING = 0.6  # of a diagram's lines, for each that is on the axes already
_GROUPS = [f"diagram {number}" for number in range(100)]  # which mark their lines


class Pen(NamedTuple):
    """How one diagram's curves are drawn among the others on its axes."""

    ax: Axes
    colour: Any
    is_plain: bool  # whether cycles and chaos have colours of their own
    thinning: float
    line: dict[str, Any]

    @staticmethod
    def of(ax: Axes, label: str | None, given: dict[str, Any]) -> "Pen":
        line, number = normalize_kwargs(given, Line2D), len({own.get_gid() for own in ax.lines} & set(_GROUPS))
        colour = line.pop("color", None)
        is_plain = colour is None and label is None and not number
        line |= {"gid": _GROUPS[min(number, len(_GROUPS) - 1)]} | ({} if label is None else {"label": "_"})
        # A later one is thinner, so that where two coincide the earlier shows on either side.
        return Pen(ax, style.series(number) if colour is None else colour, is_plain, THINNING ** min(number, 2), line)

    def tint(self, own: str) -> Any:
        return own if self.is_plain else self.colour

    def curve(
        self, x: np.ndarray, y: np.ndarray, stable: np.ndarray, colour: Any, name: str, width: float, faint: bool
    ) -> None:
        style.by_stability(self.ax, x, y, stable, colour, name, width * self.thinning, faint, **self.line)
