"""A closer look at an irregular attractor: all its Lyapunov exponents, and enough points to draw it."""

import numpy as np

from bifurc.integrate.logarithms import from_logs
from bifurc.limit_sets.batch.batch import LANES_ON_A_CPU, Where
from bifurc.limit_sets.batch.choice import batch_for
from bifurc.limit_sets.batch.groups import Group
from bifurc.numerics.tolerances import SAME_POINT
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.space import Space

MOST_EXPONENTS = 8  # each costs as much as the run itself
LEGS = (256, 1024, 1024, 16_384)  # the first ones fit the units and the method, and let the tangents turn
DRAWN_LEGS = 32  # short ones, which give 4,096 points
RESOLVED = 1.0  # an exponent times the step: a faster decay is the implicit method's and not the model's


def examine(
    dynamics: Dynamics, space: Space, params: np.ndarray, group: Group, where: Where
) -> tuple[np.ndarray, np.ndarray]:
    """The exponents, the largest first and NaN where not measured; and rows of free states on it."""
    starts = group.states[:: max(1, len(group.states) // LANES_ON_A_CPU)][:LANES_ON_A_CPU]
    batch, rows = (
        batch_for(dynamics)(dynamics, space, params, starts, where, MOST_EXPONENTS, SAME_POINT),
        np.arange(len(starts)),
    )
    for length in LEGS[:-1]:
        batch.adapt(rows, batch.advance(rows, length))
    blocks = batch.advance(rows, LEGS[-1]).blocks
    found = np.sort(blocks.growth.sum(axis=(0, 1)) / blocks.time.sum())[::-1]
    if batch.implicit.any() or dynamics.looks_back:
        found[-found * blocks.time.sum() / blocks.steps.sum() > RESOLVED] = np.nan
    found[0] = group.exponent  # which the long runs have measured for longer
    samples = np.hstack([batch.advance(rows, LEGS[0]).samples.z for _ in range(DRAWN_LEGS)])
    states = from_logs(samples, batch.frames.logs[:, None], np).reshape(-1, dynamics.size)
    return np.append(found, np.full(dynamics.exponent_count - len(found), np.nan)), states
