"""A flow's orbit as tables hold it: a polynomial through each five samples, spaced alike in every interval."""

import numpy as np

DEGREE = 4  # part of the format of saved files


def intervals(samples: int) -> np.ndarray:
    """The samples of each, with both ends."""
    return np.arange(0, samples - 1, DEGREE)[:, None] + np.arange(DEGREE + 1)


def shares(time: np.ndarray) -> np.ndarray:
    """Of an interval, at its samples."""
    return np.asarray((time[: DEGREE + 1] - time[0]) / (time[DEGREE] - time[0]))


def to_powers(time: np.ndarray) -> np.ndarray:
    """From the values in an interval to their polynomial's coefficients."""
    return np.linalg.inv(np.vander(shares(time), increasing=True))


def quadrature(time: np.ndarray) -> np.ndarray:
    """For rows of times, the weights of a mean: shape (rows, intervals, samples)."""
    inside = 1 / np.arange(1, DEGREE + 2) @ to_powers(time[0])
    return np.diff(time[:, ::DEGREE])[:, :, None] / time[:, -1:, None] * inside
