"""Long cycles that stand for homoclinic and heteroclinic loops.

Such a cycle's distance from the loop's curve falls exponentially with the time that it spends beside the saddles.
So it needs no knowledge of them, and only its period must be kept long enough.
"""

import dataclasses

import numpy as np

from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE, SAME_EVENT
from bifurc.orbits.curves.corrector import Corrected
from bifurc.orbits.curves.meshes import adapted, moved_onto
from bifurc.orbits.curves.paces import CALM, paces, passages
from bifurc.orbits.curves.sites import Sheet
from bifurc.orbits.curves.systems import HOMOCLINIC
from bifurc.orbits.orbit import Orbit

DRIFT = LOCATED  # that is aimed at. The distance from the loop's curve is some twenty times less
MOST_DRIFT = 10 * DRIFT  # at the end of a step, before the cycle is lengthened
# Paces.
STILL = SAME_EVENT  # at which what is left of the drift is only the mesh's error
STOPPED = 10 * NEGLIGIBLE  # at which the orbit is longer than need be, which costs intervals and digits
LENGTHENING, MOST_LENGTHENINGS = 0.25, 40  # of the period at a time, and how often in a row


def long_enough(sheet: Sheet, point: Corrected, accuracy: float) -> Corrected:
    """The cycle, with its period changed until it stands for a loop."""
    sense = _wants_time(point)
    for _ in range(MOST_LENGTHENINGS if sense > 0 else 1):
        if not sense or _wants_time(point) != sense:
            break
        base = point.site._replace(orbit=_lingering(point.site.orbit, sense * LENGTHENING))
        found = moved_onto(sheet, HOMOCLINIC, point, base, adapted(sheet, base, accuracy)[1])
        if found is None or (sense < 0 < _wants_time(found)):
            break
        point = found
    return point


def falls_behind(before: Corrected, after: Corrected) -> bool:
    """Whether a step took a cycle that stood for a loop to where it is far too short for that."""
    return after.evidence.drift > MOST_DRIFT and _wants_time(before) <= 0 < _wants_time(after)


def _wants_time(point: Corrected) -> int:
    """One if the cycle is too short, minus one if it is longer than need be, and otherwise zero."""
    pace = paces(point.site.orbit)
    briskest = pace[passages(pace)].max()
    if briskest > CALM or (point.evidence.drift > DRIFT and briskest > STILL):
        return 1
    return -1 if briskest < STOPPED else 0


def _lingering(orbit: Orbit, share: float) -> Orbit:
    """With this share of its period added where it is calm. No interval shrinks to less than half."""
    widths, pace = np.diff(orbit.mesh), paces(orbit)
    calm = 1 / (1 + pace / (10 * pace[passages(pace)].max() + STILL)) ** 2
    times = np.append(0.0, np.cumsum(widths * np.maximum(1 + share * calm / (widths @ calm), 1 / 2)))
    return dataclasses.replace(orbit, mesh=times / times[-1], log_period=orbit.log_period + np.log(times[-1]))
