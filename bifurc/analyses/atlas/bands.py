"""Look along slices for stable orbits that exist only in a narrow band, which can pass between a region's probes.

The runs are plain and many. Only those that are seen to close up are followed.
"""

from collections.abc import Callable

import numpy as np

from bifurc._rows import with_parameter
from bifurc.analyses.atlas.slices import Slice
from bifurc.numerics.arrays import GOLDEN
from bifurc.runtime import progress, supervision
from bifurc.runtime.source import cores
from bifurc.systems.space import Space, possible_starts

# A band across the window meets two inner slices or more. If it is 3% wide, it gets about 46 starts, which all miss a
# basin of 10% once in a hundred times.
PLACES, STARTS = 48, 16


def search(slices: list[Slice], space: Space, is_left_out: Callable[[np.ndarray], bool]) -> bool:
    """Add to each slice the families that runs reach from evenly spaced places. False if the model is too costly."""
    if supervision.stopped():
        return False
    progress.report("runs along the slices")
    rng = np.random.default_rng(0)
    starts = {along: rows for along in slices if (rows := _starts(along, space, is_left_out, rng))}
    with supervision.Threads(cores()) as pool:
        ends = list(pool.map(lambda along: along.finder.periodic_ends(starts[along]), starts))
    for along, found in zip(starts, ends):
        for u in found or ():
            along.settle(u[:-1], u[-1])
    return all(found is not None for found in ends)


def _starts(
    along: Slice, space: Space, is_left_out: Callable[[np.ndarray], bool], rng: np.random.Generator
) -> list[np.ndarray]:
    """For each place, rows of free states and the parameter."""
    system, starts = along.system, []
    for value in along.low + (np.arange(PLACES) + GOLDEN) / PLACES * (along.high - along.low):
        if not is_left_out(along.place(value)):
            params = system.setting.params_at(np.array([value]), np)
            starts.append(with_parameter(possible_starts(system.dynamics, space, params, STARTS, rng), value))
    return [rows for rows in starts if len(rows)]
