"""A family's cycles at exactly one value of the parameter."""

import itertools

import numpy as np

from bifurc.continuation.curve import CLOSED, WINDOW
from bifurc.orbits import crossings
from bifurc.orbits.collocation.cycle_unknowns import Correction
from bifurc.orbits.follower import CORRECTED, STEPS, Follower, WalkOptions, parameter_direction
from bifurc.orbits.orbit import Family, Orbit, Row

MOST_STEPS = 120  # from one row towards the next


def cycles_at(
    follower: Follower, family: Family, value: float, periods: tuple[float, float] = (0.0, np.inf)
) -> list[Row | None]:
    """None for one that could not be solved. Only those that may have one of these `periods` are tried."""
    rows = family.rows[:-1] if family.ends[1] == CLOSED else family.rows
    found: list[Row | None] = [
        row for row in rows if row.orbit.parameter == value and np.ptp(row.orbit.nodes, axis=0).any()
    ]
    for pair in itertools.pairwise(family.rows):
        first, second = (row.orbit for row in pair)
        may_fit = max(first.period, second.period) > periods[0] and min(first.period, second.period) < periods[1]
        if may_fit and (first.parameter - value) * (second.parameter - value) < 0:
            found.append(cycle_between(follower, pair, value, family.unit))
    return found


def cycle_between(follower: Follower, pair: tuple[Row, Row], value: float, unit: np.ndarray) -> Row | None:
    """Walk from one of two neighbouring rows towards the other, in a window that ends at the value."""
    first, second = (row.orbit for row in sorted(pair, key=lambda row: (row.special, abs(row.orbit.parameter - value))))
    rising = value > first.parameter
    direction, narrowed = _direction(follower, first, second, rising, unit), _ending_at(follower, value, rising)
    *_, (rows, end) = narrowed.stretches(first, direction, unit, steps=STEPS._replace(budget=np.asarray(MOST_STEPS)))
    if end != WINDOW or not rows:
        return None
    if follower.pins_kinks:  # a walk passes over brief excursions, but an answer should not
        orbit, options = rows[-1].orbit, WalkOptions(correction=Correction.FIXED_MESH, brief=crossings.COINCIDENT)
        return follower.first_row(orbit, parameter_direction(orbit), unit, options, CORRECTED) or rows[-1]
    return rows[-1]


def _ending_at(follower: Follower, value: float, rising: bool) -> Follower:
    box = follower.setting.box
    low, high, width = box.low.copy(), box.high.copy(), box.high[-1] - box.low[-1]
    low[-1], high[-1] = (value - width, value) if rising else (value, value + width)
    setting = follower.setting._replace(box=box._replace(low=low, high=high))
    return type(follower)(follower.dynamics, setting, follower.invariant, follower.accuracy, follower.ledger)


def _direction(follower: Follower, first: Orbit, second: Orbit, rising: bool, unit: np.ndarray) -> Orbit:
    second = second.with_logs(np.zeros_like(first.logs)).in_logs(first.logs)
    if (second.logs == first.logs).all() and abs(second.log_period - first.log_period) < 1:
        chord = second.on(first.mesh).plus(first, -1)
    else:
        chord = parameter_direction(first, 1 if rising else -1)
    # Where spikes have moved, the chord no longer says which way is forward, but the parameter does.
    start = follower.correct(first, chord, unit)
    if start is not None and start.turn != 0 and not start.crossed.any():
        return start.tangent.scaled(1 if (start.turn > 0) == rising else -1)
    return chord
