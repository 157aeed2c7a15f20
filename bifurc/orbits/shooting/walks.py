"""One walk along a family of shot orbits: its rows, the events on it, and why it ends."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import BUDGET, CLOSED, DOMAIN, FAILED, HOMOCLINIC, MET, WINDOW
from bifurc.continuation.hosted import HostStep, HostWalk
from bifurc.continuation.tracer import control
from bifurc.continuation.walk import Status
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, NEGLIGIBLE, SAME_POINT
from bifurc.orbits.shooting.grazing import grazes
from bifurc.orbits.shooting.problem import MULTIPLIERS, NOISE, ROOM, TURN, WINDOW_GAPS, Family, moved_to, size_of
from bifurc.orbits.shooting.rows import Row
from bifurc.orbits.shooting.shooter import A_STEP, Flown, Shooter, Solved
from bifurc.runtime import budget

GRAZED = "grazed"  # as an end
STEPS = control(longest=0.08, turn=0.2, tolerance=NEGLIGIBLE, budget=1000)
FIRST_STRIDE = NEARBY
WILD = 10.0  # a multiplier, beside a grazing, from which on nothing more is to be seen
WILDEST = 1e8  # a multiplier beyond which the others are lost in the error of the slopes
STABLE_SHARE, UNSTABLE_SHARE = 1 / 3, 1 / 12  # of the budget, for one walk
LONGER = 1.2  # a period that grows by so much while the parameter rests belongs to a loop
SLOW = NEARBY  # and the orbit's least speed is then below this share of its greatest
JOINED = 5 * NEARBY  # in local scales: from the last orbit of a walk to the point on which it ends
SAME_ORBIT = 100 * LOCATED  # in local scales


class Event(NamedTuple):
    kind: str
    row: Row
    flown: Flown
    tangent: np.ndarray  # of the family there
    error: float = LOCATED  # in local scales


class Walked(NamedTuple):
    rows: list[Row]  # without the first
    events: list[Event]
    end: str
    last: Family  # where it stood at the end


def are_one(shooter: Shooter, one: Flown, other: Flown) -> bool:
    """At one value of the parameter."""
    is_as_long = abs(np.log(one.shot.span / other.shot.span)) < NEARBY
    return bool(is_as_long and shooter.misses(one, other)[1].min(initial=np.inf) < SAME_ORBIT)


def is_tiny(shooter: Shooter, flown: Flown) -> bool:
    return not shooter.is_forced and bool((np.ptp(flown.extremes, axis=0) < JOINED * flown.scales[0, :-1]).all())


def walk(shooter: Shooter, start: Solved) -> Walked:
    family, rows, events = Family(shooter, start), list[Row](), list[Event]()
    ledger, width, window = shooter.passages.ledger, shooter.solver.window_width, shooter.solver.window
    began = stable_until = ledger.spent
    if family.here.u[-1] == window[int(family.here.tangent[-1] > 0)]:
        return Walked(rows, events, WINDOW, family)
    host = HostWalk(family, STEPS, FIRST_STRIDE)
    for step in host:
        regular = Solved(step.trial.found, step.trial.tangent, 0)
        if step.crossed[WINDOW_GAPS].any():
            edge = moved_to(shooter, regular, window[int(step.crossed[-1])])
            return Walked([*rows, Row.regular(edge or regular)], events, WINDOW, family)
        if step.crossed[TURN] or step.crossed[MULTIPLIERS].any():
            event = _event(family, step)
            if (event is None or event.kind == "unclassified") and grazes(shooter, regular.flown):
                return _grazed(rows, events, family)
            rows += [event.row] if event else []
            events += [event] if event and event.kind else []
        if len(rows) > 4 and _closes(shooter, start, family.here.u[-1], regular):
            return Walked([*rows, Row.regular(start)], events, CLOSED, family)
        rows.append(Row.regular(regular))
        if step.crossed[MULTIPLIERS.stop :].any():
            return Walked(rows, events, DOMAIN if step.crossed[ROOM] else MET, family)
        if (
            np.abs(regular.flown.within).max(initial=0) > WILD
            and _crawls(rows, width)
            and grazes(shooter, regular.flown)
        ):
            return _grazed(rows[:-1], events, family)
        if _has_shrunk(shooter, rows):
            return Walked(rows, events, MET, family)
        if _lingers(shooter, rows, LOCATED * width):
            return _ended(rows, events, HOMOCLINIC, family, 10 * LOCATED)
        stable_until = ledger.spent if rows[-1].stable else stable_until
        shares = np.array([(ledger.spent - began) / STABLE_SHARE, (ledger.spent - stable_until) / UNSTABLE_SHARE])
        if shares.max() > budget.CYCLES.work or np.abs(regular.flown.within).max(initial=0) > WILDEST:
            return Walked(rows, events, BUDGET, family)
    if host.status == Status.BUDGET:
        return Walked(rows, events, BUDGET, family)
    if _lingers(shooter, rows, CLEAR * width):
        return _ended(rows, events, HOMOCLINIC, family, SAME_POINT)
    if np.linalg.norm(size_of(shooter, family.here.found)) < JOINED:  # its slopes are lost just short of a merger
        return Walked(rows, events, MET, family)
    if grazes(shooter, family.here.found):
        return _grazed(rows, events, family)
    return Walked(rows, events, FAILED, family)


def _grazed(rows: list[Row], events: list[Event], family: Family) -> Walked:
    """Where a jump has no slope left, a multiplier is infinite. Such a family stops further from its end."""
    is_wild = np.abs(family.here.found.within).max(initial=0) > 2
    return _ended(rows, events, GRAZED, family, CLEAR if is_wild else 10 * LOCATED)


def _ended(rows: list[Row], events: list[Event], end: str, family: Family, error: float) -> Walked:
    """At a point that is named for it."""
    last = rows[-1] if rows else Row.regular(Solved(family.here.found, family.here.tangent, 0))
    event = Event("grazing" if end == GRAZED else end, last, family.here.found, family.here.tangent, error)
    return Walked(rows, [*events, event], end, family)


def _event(family: Family, step: HostStep[Flown]) -> Event | None:
    """Its kind is empty where the family only turns."""
    here, shooter = family.here, family.shooter
    assert step.event is not None
    try:
        flown = shooter.fitted(shooter.flown(here.found.shot_at(step.event), here.found, marks=here.found.marks))
    except np.linalg.LinAlgError:
        return None
    values, kind = flown.multipliers, ""
    if step.crossed[MULTIPLIERS].any():
        critical = values[np.argmin(np.abs(np.abs(values) - 1))]
        before, after = here.tests[TURN], step.trial.tests[TURN]
        turns = min(abs(before), abs(after)) <= 3 * abs(after - before) + 10 * NOISE
        if abs(abs(critical) - 1) > NEARBY:
            kind = "unclassified"
        elif abs(critical.imag) > CLEAR:
            kind = "neimark_sacker"
        else:
            kind = "period_doubling" if critical.real < 0 else "cycle_fold" if turns else "cycle_branch_point"
    row = Row.of(flown)
    if not kind:
        row = dataclasses.replace(row, stable=bool((np.abs(values) < 1 - CLEAR).all()))
    return Event(kind, row, flown, here.tangent)


def _closes(shooter: Shooter, start: Solved, before: float, now: Solved) -> bool:
    """Whether the last step, from this value of the parameter, has passed the walk's first orbit."""
    value, first = start.flown.shot.parameter, start.flown
    if (before - value) * (now.flown.shot.parameter - value) > 0:
        return False
    is_near = shooter.misses(now.flown, first)[1].min(initial=np.inf) < 1 / 2
    there = moved_to(shooter, now, value) if is_near else None
    return there is not None and are_one(shooter, there.flown, first)


def _crawls(rows: list[Row], width: float) -> bool:
    return len(rows) > 4 and np.ptp([row.parameter for row in rows[-5:]]) < SAME_POINT * width


def _has_shrunk(shooter: Shooter, rows: list[Row]) -> bool:
    """Onto a point of a switching surface. Further on it would be thinner than the offsets that give its slopes."""
    if shooter.dynamics.mode_index is None or shooter.is_forced or len(rows) < 2 or not len(rows[-1].course.jumps):
        return False
    extents = np.ptp([row.extremes for row in rows], axis=1)
    usual = np.maximum(extents.max(axis=0), shooter.scale(rows[-1].extremes, rows[-1].parameter)[:-1])
    return bool((extents[-1] <= np.minimum(NEARBY * usual, extents[-2])).all())


def _lingers(shooter: Shooter, rows: list[Row], reach: float) -> bool:
    """Whether the period has grown while the parameter stayed within `reach`, on an orbit that all but stops."""
    if shooter.is_forced or not rows:
        return False
    last = rows[-1]
    shorter = next((row for row in reversed(rows) if LONGER * row.course.span < last.course.span), None)
    speeds = np.abs(last.course.velocities / shooter.scale(last.extremes, last.parameter)[:-1]).max(axis=1)
    return bool(shorter and abs(shorter.parameter - last.parameter) < reach and speeds.min() < SLOW * speeds.max())


def arms(shooter: Shooter, flown: Flown, tangent: np.ndarray, senses: tuple[int, ...]) -> list[Solved]:
    """The first orbits of the family that crosses one with this tangent, each heading away from it."""
    weights = flown.weights
    kernel = np.linalg.svd(flown.jacobian)[2][-2:]
    along = kernel @ (tangent * weights)
    direction = np.array([-along[1], along[0]]) @ kernel / np.linalg.norm(along)
    return [arm for sense in senses if (arm := arm_along(shooter, flown, sense * direction))]


def arm_along(shooter: Shooter, flown: Flown, direction: np.ndarray) -> Solved | None:
    """`direction` is a unit vector in the weights."""
    for step in (NEARBY, 0.4 * NEARBY, 4 * NEARBY):
        guess = flown.u + step * np.where(np.abs(direction) > 10 * NOISE, direction, 0.0) / flown.weights
        is_barred = shooter.system.invariant & (shooter.solver.bounds()[0][:-1] >= 0)
        if (flown.shot_at(guess).nodes[:, is_barred] < 0).any():
            return None
        if solved := shooter.solve(flown, guess, direction, A_STEP._replace(allowed=lambda count, last: 0.1)):
            return solved
    return None
