"""Where a long cycle all but stops.

A *pace* is a speed in extents of the orbit for each period. Stiffness does not make it small, but a saddle does.
"""

import numpy as np

from bifurc.numerics.polynomials import DEGREE
from bifurc.numerics.tolerances import TINY
from bifurc.orbits.orbit import Orbit

CALM = 0.03  # the pace below which an orbit is passing a saddle


def paces(orbit: Orbit) -> np.ndarray:
    """In each interval."""
    states = orbit.states
    moves = np.max(np.abs(np.diff(states, axis=0)) / (np.ptp(states, axis=0) + TINY), axis=1)
    return np.asarray(moves.reshape(-1, DEGREE).sum(axis=1) / np.diff(orbit.mesh))


def passages(pace: np.ndarray) -> list[int]:
    """The slowest interval of each calm stretch, or else of all."""
    is_calm = pace <= max(CALM, pace.min())
    numbers = np.cumsum(is_calm & ~np.roll(is_calm, 1), dtype=int)
    numbers %= max(numbers[-1], 1)  # the first may begin at the end
    return [int(np.argmin(np.where(is_calm & (numbers == k), pace, np.inf))) for k in np.unique(numbers[is_calm])]


def state_in(orbit: Orbit, interval: int) -> np.ndarray:
    return orbit.as_states(orbit.nodes[interval * DEGREE + DEGREE // 2])


def slowest_state(orbit: Orbit) -> np.ndarray:
    return state_in(orbit, int(np.argmin(paces(orbit))))
