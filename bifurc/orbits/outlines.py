"""The one test of whether two attractors that are known only roughly are the same. Solved orbits have `distance`.

An *outline* has the shape (2, coordinates): the least and the greatest value of each. Leading axes broadcast.
"""

import numpy as np

ALIKE = 0.02  # of the extent, or of the period: several times the error of a run that has closed, or of a chord


def with_period(extremes: np.ndarray, log_period: np.ndarray | float) -> np.ndarray:
    """With one more coordinate in front. Its extent is one, so that periods are compared by their ratio."""
    ends = np.asarray(log_period)[..., None, None] + np.array([[-0.5], [0.5]])
    return np.concatenate([ends, extremes], axis=-1)


def gap(one: np.ndarray, other: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Their greatest difference, as a share of the larger extent. `floor` is added to that, for each coordinate."""
    extent = np.maximum(one[..., 1, :] - one[..., 0, :], other[..., 1, :] - other[..., 0, :])
    return np.asarray((np.abs(one - other).max(axis=-2) / (extent + floor)).max(axis=-1))


def are_alike(one: np.ndarray, other: np.ndarray, blur: np.ndarray, tolerance: float = ALIKE) -> np.ndarray:
    """To within a share of their extent. A difference below `blur` means nothing."""
    return gap(one, other, blur / tolerance) <= tolerance
