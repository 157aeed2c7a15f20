"""Spare a batch the starts that plainly go where others do.

A batch proves what a run has reached, at several times the cost of a rough pilot run. So of the starts that are seen to
loop alike it gets only a few, of those that rest none, and it gets all the others.
"""

import numpy as np

from bifurc._rows import join
from bifurc.integrate.fate import Fate
from bifurc.numerics.tolerances import CLEAR, NEARBY
from bifurc.orbits.outlines import are_alike, with_period
from bifurc.runtime import supervision
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.space import Space
from bifurc.systems.trajectory import PilotRuns, has_pilot_runs, pilot_runs

FIRST_PILOT_RUNS = 4  # if most of these see nothing, as in chaos, further ones would only cost time
KEPT = 2  # of the starts that end alike, in case an accurate run from one of them goes elsewhere


def sifted(dynamics: Dynamics, space: Space, params: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of these rows of free states that a batch should follow, and the distinct states at which others rest."""
    if not has_pilot_runs(dynamics) or len(starts) <= FIRST_PILOT_RUNS or supervision.stopped():
        return starts, starts[:0]

    def pilots_from(x: np.ndarray) -> PilotRuns:
        scale = np.abs(x) + NEARBY * space.width
        return pilot_runs(dynamics, np.tile(params, (len(x), 1)), x, space.invariant, scale, space.width, space.reach)

    first = pilots_from(starts[:FIRST_PILOT_RUNS])
    if np.mean(first.fate == Fate.UNRESOLVED) > 1 / 2:
        return starts, starts[:0]
    seen = join(first, pilots_from(starts[FIRST_PILOT_RUNS:]))
    with np.errstate(all="ignore"):  # the outline of a run that escapes may be infinite
        earlier_alike = np.tril(_end_alike(seen, space), -1).sum(axis=1)
    rests = seen.fate == Fate.EQUILIBRIUM
    return starts[(earlier_alike < KEPT) & ~rests], seen.state[rests & (earlier_alike == 0)]


def _end_alike(seen: PilotRuns, space: Space) -> np.ndarray:
    """For each pair of runs."""
    loop = with_period(np.concatenate([seen.extremes, seen.oblique], axis=-1), seen.log_period)
    rest, blur = np.stack([seen.state] * 2, axis=1), CLEAR * (np.abs(seen.state) + NEARBY * space.width)
    loop_alike = are_alike(loop[:, None], loop, np.pad(blur, ((0, 0), (1, 1))))
    rest_alike = are_alike(rest[:, None], rest, 3 * blur)
    loops, rests = seen.fate == Fate.CYCLE, seen.fate == Fate.EQUILIBRIUM
    return (loop_alike & loops & loops[:, None]) | (rest_alike & rests & rests[:, None])
