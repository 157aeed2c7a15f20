"""States that are angles. `turns` holds the size of a whole turn for each state, and zero for one that is no angle."""

from types import ModuleType
from typing import Any

import numpy as np


def whole_turns(change: Any, turns: np.ndarray, xp: ModuleType = np) -> Any:
    """The nearest whole number of them."""
    return xp.where(turns > 0, xp.floor(change / np.where(turns > 0, turns, 1.0) + 0.5), 0.0)


def shortest(change: Any, turns: np.ndarray, xp: ModuleType = np) -> Any:
    """The same change by the shorter way round."""
    return change - turns * whole_turns(change, turns, xp) if turns.any() else change


def wrapped(states: Any, turns: np.ndarray, low: Any, xp: ModuleType = np) -> Any:
    """Into the turn that begins at `low`."""
    return states - turns * whole_turns(states - low - turns / 2, turns, xp) if turns.any() else states


def copies(points: np.ndarray, rows: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Of each point, moved by whole turns to wherever some of these rows lie."""
    if not (turns.any() and len(rows) and len(points)):
        return points
    return np.vstack([point + turns * np.unique(whole_turns(rows - point, turns), axis=0) for point in points])


def placed(path: np.ndarray, turns: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Rows along an unbroken path. A rotation is wrapped, and a swing is moved until its middle is in that turn."""
    middle = (path.min(axis=0) + path.max(axis=0)) / 2
    return np.where(
        np.ptp(path, axis=0) >= turns, wrapped(path, turns, low), path + (wrapped(middle, turns, low) - middle)
    )
