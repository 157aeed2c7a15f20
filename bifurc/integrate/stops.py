"""Phases of a forcing at which an integrator's step must end, so that it passes over no season, however short.

A *phase* is the time in periods of the forcing. Each jump has a stop just before it and one just after, so no stage of
a step is taken on the jump itself, where the rate could be that of either side.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics.tolerances import NEGLIGIBLE

MARGIN = NEGLIGIBLE  # between a jump and its stops
REACHED = MARGIN / 4  # a phase so near a stop is on it; rounding is less than this for 100,000 periods
LONGEST_STEP = 1 / 16  # of a period, so that a run at rest still notices a smooth pulse
FEWEST = 8  # stops in an array. Its length is a power of two, so that few lengths are compiled for


def around(jumps: list[np.ndarray]) -> np.ndarray:
    """A row of stops for each array of jumps. Zero is always one, and fills the row."""
    length = max(FEWEST, 2 ** int(2 * max(map(len, jumps), default=0)).bit_length())
    stops = np.zeros((len(jumps), length))
    for row, phases in zip(stops, jumps):
        row[: 2 * len(phases)] = np.append(phases - MARGIN, phases + MARGIN)
    return stops


def room(phase: Array, stops: Array) -> Array:
    """The longest step from a phase. The stops lie along the first axis."""
    ahead = stops - phase[None] - REACHED
    return jnp.minimum(jnp.min(ahead - jnp.floor(ahead), axis=0) + REACHED, LONGEST_STEP)
