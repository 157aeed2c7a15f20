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


def periodic(time: np.ndarray, states: np.ndarray, when: np.ndarray) -> np.ndarray:
    """The states of one orbit at any times, in any period."""
    starts, phases = time[:-1:DEGREE], when % time[-1]
    piece = np.clip(np.searchsorted(starts, phases, "right") - 1, 0, np.argmax(time) // DEGREE - 1)
    powers = ((phases - starts[piece]) / (time[DEGREE::DEGREE] - starts)[piece])[..., None] ** np.arange(DEGREE + 1)
    return np.asarray(np.einsum("...s,...sn->...n", powers @ to_powers(time), states[intervals(len(time))[piece]]))
