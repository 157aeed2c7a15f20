"""Fewer points that give the same picture. A long run has millions, which a browser could not take."""

import numpy as np

MOST = 20_000  # points of one line that are sent as they are
CELLS = 2000  # along each side of the picture, which leaves room to zoom
HEADINGS = 16  # directions that are told apart in a cell


def _is_few(points: np.ndarray) -> bool:
    """A line with gaps is a branch or a contour, and no run."""
    return len(points) <= MOST or not np.isfinite(points).all()


def _scaled(points: np.ndarray) -> np.ndarray:
    extent = np.ptp(points, axis=0)
    return (CELLS - 1) * (points - points.min(axis=0)) / np.where(extent > 0, extent, 1.0)


def _cells(scaled: np.ndarray) -> np.ndarray:
    return scaled.astype(int) @ [CELLS, 1]


def dots(points: np.ndarray) -> np.ndarray:
    """One in each cell."""
    return points if _is_few(points) else points[np.unique(_cells(_scaled(points)), return_index=True)[1]]


def line(points: np.ndarray) -> np.ndarray:
    """Rows of NaN part its pieces."""
    if _is_few(points):
        return points
    return _envelope(points) if (np.diff(points[:, 0]) > 0).all() else _once_around(points)


def _envelope(points: np.ndarray) -> np.ndarray:
    """Of a time series: the first, last, lowest and highest point in each column."""
    firsts = np.unique(_scaled(points)[:, 0].astype(int), return_index=True)[1]
    columns = zip(firsts, np.split(points[:, 1], firsts[1:]))
    return points[np.unique([first + np.array([0, ys.argmin(), ys.argmax(), len(ys) - 1]) for first, ys in columns])]


def _once_around(points: np.ndarray) -> np.ndarray:
    """Of a path, without the steps that only draw again what is there."""
    scaled = _scaled(points)
    across, up = np.diff(scaled, axis=0).T
    heading = np.floor(HEADINGS * np.arctan2(up, across) / (2 * np.pi)).astype(int) % HEADINGS
    is_new = np.zeros(len(heading), bool)
    for ends in (scaled[:-1], scaled[1:]):
        is_new[np.unique(_cells(ends) * HEADINGS + heading, return_index=True)[1]] = True
    kept = np.flatnonzero(np.append(is_new, False) | np.append(False, is_new))
    return np.insert(points[kept], np.flatnonzero(~is_new[kept[:-1]]) + 1, np.nan, axis=0)
