"""What the pointer finds in a scene: for places along its curves and at its marks, a kind, a position, a stability."""

from collections.abc import Callable

import numpy as np

import bifurc as bf
from bifurc.explorer.motion import column
from bifurc.explorer.scenes import Row, Scene

SPACING = 0.012  # of the plot's size, between places on a curve: about the pointer's reach
MOST_SPOTS = 3000
Stability = Callable[[str, float, float], str]  # of a special point, from its name and its place


def spots(scene: Scene, of_point: Stability | None = None) -> list[Row]:
    """A mark hides the curve around it. Between computed rows a position is interpolated, and has fewer digits."""
    corners = np.array([[corner["x"], corner["y"]] for corner in scene["frame"]])
    size, (across, up) = corners[1] - corners[0], scene["names"]

    def spot(x: float, y: float, kind: str, stability: str, digits: int) -> Row:
        position = f"{across} = {x:.{digits}g}, {up} = {y:.{digits}g}"
        return {"x": x, "y": y, "kind": kind, "position": position, "stability": stability}

    found = []
    for mark in (mark for mark in scene["marks"] if mark["label"]):
        kind, stability = _read(mark["label"])
        if of_point and "  " in mark["label"]:
            stability = of_point(kind, mark["x"], mark["y"])
        found.append(spot(mark["x"], mark["y"], kind, stability, digits=7))
    marked = np.array([[row["x"], row["y"]] for row in found]).reshape(-1, 2) / size
    for line in reversed(scene["lines"]):  # the topmost first
        if line["label"] and len(found) < MOST_SPOTS:
            places = _along(np.column_stack([line["xs"], line["ys"]]) / size, corners / size)
            is_clear = (np.abs(places[:, None] - marked).max(axis=2) > 2 * SPACING).all(axis=1)
            kind, stability = _read(line["label"])
            found += [spot(x, y, kind, stability, digits=3) for x, y in (places[is_clear] * size).tolist()]
    return found


def _read(label: str) -> tuple[str, str]:
    """The kind and the stability in a legend's entry, such as "unstable focus" or "F  fold"."""
    if label.startswith("·"):
        return "bifurcation", "among unstable states"
    first, _, rest = label.partition(" ")
    if first in ("stable", "unstable") and rest != "manifold":
        return rest or "equilibrium", first
    return label.rpartition("  ")[2], "unstable" if first.startswith("saddle") and not rest else ""


def _along(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Evenly spaced places on a curve, where it is in view."""
    inside = np.clip(points, *corners)
    length = np.append(0, np.cumsum(np.hypot(*np.diff(inside, axis=0).T)))
    wanted = np.linspace(0, length[-1], min(int(length[-1] / SPACING) + 2, MOST_SPOTS // 4))
    return np.column_stack([np.interp(wanted, length, coordinate) for coordinate in points.T])


def stability_in(diagram: bf.Diagram, shown: str) -> Stability:
    """From the diagram's table of points."""
    points = diagram.points
    values, observable = points[diagram.parameter].values, column(points, "observable")
    heights = points[shown].values if shown in points else np.zeros(len(values))
    criticality, on_cycle = column(points, "criticality"), column(points, "on_cycle")

    def of_point(kind: str, x: float, y: float) -> str:
        rows = np.flatnonzero(values == x)
        if not len(rows) or kind in ("maximum", "minimum"):
            return ""
        row = rows[np.argmin(np.abs(heights[rows] - y))]
        subject = "cycle" if on_cycle[row] else "state"
        change = f"a stable {subject} is gained, lost or exchanged" if observable[row] else "among unstable states"
        return f"{criticality[row]}; {change}" if criticality[row] else change

    return of_point
