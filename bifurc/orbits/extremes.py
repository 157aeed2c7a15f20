"""The least and greatest value of every state on an orbit, on the polynomials between the nodes."""

import numpy as np

from bifurc.integrate.logarithms import from_logs
from bifurc.numerics.polynomials import basis
from bifurc.orbits.follower import Follower
from bifurc.orbits.orbit import Orbit

SAMPLES = 13  # in an interval; a parabola through the best three then errs by less than the orbit does
_WEIGHTS = basis(np.linspace(0, 1, SAMPLES))
_SIGNS = np.array([[-1.0], [1.0]])


def of_orbit(follower: Follower, orbit: Orbit) -> np.ndarray:
    """In the shape (2, states)."""
    samples, logs = _sampled(follower, orbit)
    peaks = _peaks(np.concatenate([-samples, samples])).reshape(2, -1)
    found: np.ndarray = from_logs(_SIGNS * peaks, logs, np)
    return found + 0.0  # which turns -0 into 0


def _sampled(follower: Follower, orbit: Orbit) -> tuple[np.ndarray, np.ndarray]:
    """All states, in the shape (states, intervals, samples), and which are given as logarithms."""
    dynamics, n = follower.dynamics, len(follower.dynamics.free)  # without the phase of a forcing
    values, logs = _WEIGHTS @ orbit.pieces()[:, :, :n], orbit.logs[:n]
    if dynamics.dependent:
        free, values = values, dynamics.expand_rows(from_logs(values, logs, np), follower.params(orbit))
        values[..., dynamics.free], logs = free, np.isin(np.arange(dynamics.full_size), dynamics.free[logs])
    return np.ascontiguousarray(values.transpose(2, 0, 1)), logs


def _peaks(samples: np.ndarray) -> np.ndarray:
    """The greatest value along the last two axes, refined by a parabola in each interval."""
    rows = samples.reshape(-1, SAMPLES)
    index, best = np.arange(len(rows)), np.argmax(rows, axis=1)
    middle = np.clip(best, 1, SAMPLES - 2)
    left, centre, right = (rows[index, middle + k] for k in (-1, 0, 1))
    slope, bend = (right - left) / 2, left + right - 2 * centre
    shift = np.clip(slope / np.where(bend < 0, -bend, np.inf), -1, 1)
    refined = np.maximum(rows[index, best], centre + slope * shift + bend * shift**2 / 2)
    return refined.reshape(len(samples), -1).max(axis=1)
