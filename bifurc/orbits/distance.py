"""The one test of whether two orbits are the same: their distance after the best shift in phase."""

import numpy as np

from bifurc.numerics.polynomials import DEGREE
from bifurc.numerics.tolerances import LOCATED
from bifurc.orbits.orbit import Orbit, node_times

# In local scales: a hundred times the accuracy of an orbit. Two cycles beside a fold are further apart than this
# unless the parameter is within 1e-8 of it.
SAME_ORBIT = 100 * LOCATED
SLIP = 1e-3  # of the period: how far a sample may move along the orbit, since a spike magnifies any error in timing
MOST_SHIFTS = 32  # that are compared: one for each time that an orbit comes by
FEW_SAMPLES = 24  # on which they are compared
FEWEST_IN_A_TURN = 2  # intervals


def distance(one: Orbit, other: Orbit, unit: np.ndarray) -> float:
    """The root mean square over the first orbit's mesh, in local scales, together with the periods' difference."""
    logs = one.logs & other.logs
    one, other = one.with_logs(logs), other.with_logs(logs)
    scale = one.scales(unit)
    apart = _after_shift(one, other, _best_shift(one, other, scale), scale)
    return float(np.hypot(apart, (one.log_period - other.log_period) / 2))


def same(one: Orbit, other: Orbit, unit: np.ndarray, tolerance: float = SAME_ORBIT) -> bool:
    return abs(one.log_period - other.log_period) < 2 * tolerance and distance(one, other, unit) < tolerance


def from_repeating(orbit: Orbit, repeats: int, unit: np.ndarray) -> float:
    """The distance from itself after that share of its period."""
    scale = orbit.scales(unit)
    return _after_shift(orbit, orbit, 1 / repeats, scale)


def repeats(orbit: Orbit, unit: np.ndarray) -> int:
    """How many times the orbit runs through a shorter one, or 1. That one may repeat in its turn."""
    counts = np.arange(2, max(len(orbit.mesh) // FEWEST_IN_A_TURN, 3))
    if orbit.multiple:
        counts = counts[orbit.multiple % counts == 0]
        if not len(counts):
            return 1
    scale = orbit.scales(unit)
    times = node_times(orbit.mesh)
    few = slice(None, None, len(times) // FEW_SAMPLES + 1)
    misses = _slipped(orbit, 1 / counts[:, None] + times[few], orbit.nodes[few], scale, SLIP)[1]
    likeliest = int(counts[np.argmin(misses.sum(axis=1))])
    return likeliest if from_repeating(orbit, likeliest, unit) < SAME_ORBIT else 1


def _best_shift(one: Orbit, other: Orbit, scale: np.ndarray) -> float:
    """Among those that bring the other orbit's nearest passes to the place where the first is fastest."""
    own_times, times = node_times(one.mesh), node_times(other.mesh)
    fastest = np.argmax(np.linalg.norm(np.diff(one.nodes, axis=0) / scale, axis=1) / np.diff(own_times))
    offsets = one.offsets(one.nodes[fastest], other.nodes[:-1]) / scale
    gaps = np.sum(offsets**2, axis=1)
    passes = np.flatnonzero((gaps <= np.roll(gaps, 1)) & (gaps <= np.roll(gaps, -1)))
    passes = passes[np.argsort(gaps[passes])[:MOST_SHIFTS]]
    moments = _slipped(other, times[passes], one.nodes[fastest], scale, np.diff(times)[passes] * 2)[0]
    shifts = moments - own_times[fastest]
    if len(shifts) == 1:
        return float(shifts[0])
    few = slice(None, None, len(own_times) // FEW_SAMPLES + 1)
    misses = _slipped(other, shifts[:, None] + own_times[few], one.nodes[few], scale, SLIP)[1]
    return float(shifts[np.argmin(misses.sum(axis=1))])


def _after_shift(one: Orbit, other: Orbit, shift: float, scale: np.ndarray) -> float:
    return float(np.sqrt(np.mean(_slipped(other, one.mesh[:-1] + shift, one.nodes[:-1:DEGREE], scale, SLIP)[1])))


def _slipped(
    orbit: Orbit, times: np.ndarray, targets: np.ndarray, scale: np.ndarray, most: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Each time moved by up to `most` towards its target, by two Gauss-Newton steps; and the squared distance left."""
    slip = np.zeros(times.shape)
    for _ in range(2):
        values, velocity = orbit.motion_at(times + slip)
        offset, velocity = orbit.offsets(targets, values) / scale, velocity / scale
        wanted = np.sum(offset * velocity, axis=-1) / (np.sum(velocity**2, axis=-1) + np.finfo(float).tiny)
        step = np.clip(slip + wanted, -most, most) - slip
        slip += step
    return times + slip, np.sum((offset - step[..., None] * velocity) ** 2, axis=-1)
