"""Spare a batch the starts that plainly go where others do.

A batch proves what a run has reached, at several times the cost of a rough glance. So of the starts that are seen to
rest or loop alike, it gets only a few, and it gets all the others.
"""

import numpy as np

from bifurc._rows import join
from bifurc.ensembles.groups import ALIKE
from bifurc.ensembles.space import Space
from bifurc.numerics.recurrence import Sight
from bifurc.numerics.tolerances import CLEAR, NEARBY
from bifurc.problems.field import Field
from bifurc.runtime import supervision
from bifurc.tracing.trajectory import Glances, glances

FIRST_GLANCES = 4  # if most of these see nothing, as in chaos, further ones would only cost time
KEPT = 2  # of the starts that end alike, in case an accurate run from one of them goes elsewhere


def sifted(field: Field, space: Space, params: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Those of these rows of free states that a batch should follow."""
    can_glance = field.suits_scalar_code and not (field.discrete or field.forced)
    if not can_glance or len(starts) <= FIRST_GLANCES or supervision.stopped():
        return starts

    def glance_from(x: np.ndarray) -> Glances:
        scale = np.abs(x) + NEARBY * space.width
        return glances(field, np.tile(params, (len(x), 1)), x, space.invariant, scale, space.width, space.reach)

    first = glance_from(starts[:FIRST_GLANCES])
    if np.mean(first.sight == Sight.NOTHING) > 1 / 2:
        return starts
    seen = join(first, glance_from(starts[FIRST_GLANCES:]))
    earlier_alike = np.tril(_end_alike(seen, space), -1).sum(axis=1)
    return starts[earlier_alike < KEPT]


def _end_alike(seen: Glances, space: Space) -> np.ndarray:
    """For each pair of runs."""
    low, high = np.split(seen.outline[:, 1:], 2, axis=1)
    blur = CLEAR * (np.abs(seen.state) + NEARBY * space.width)
    slack = np.column_stack([np.full(len(low), ALIKE), *[ALIKE * (high - low) + blur] * 2])
    loop_alike = (np.abs(seen.outline[:, None] - seen.outline) < slack).all(axis=2)
    loop_alike &= np.abs(seen.oblique[:, None] - seen.oblique).max(axis=2) < ALIKE * np.ptp(seen.oblique, axis=1)
    rest_alike = (np.abs(seen.state[:, None] - seen.state) < 3 * blur).all(axis=2)
    loops, rests = seen.sight == Sight.LOOP, seen.sight == Sight.REST
    return (loop_alike & loops & loops[:, None]) | (rest_alike & rests & rests[:, None])
