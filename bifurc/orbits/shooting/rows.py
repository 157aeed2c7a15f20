"""Shot orbits as the rows of a table, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bifurc._messages import warn
from bifurc._pieces import DEGREE
from bifurc._rows import groups, take
from bifurc.continuation.curve import CLOSED
from bifurc.integrate.logarithms import LEAST_POSITIVE
from bifurc.numerics import angles
from bifurc.numerics.tolerances import NOISE_FLOOR, SOLVED, TINY
from bifurc.orbits.found import Entry, Stored
from bifurc.orbits.shooting.problem import NOISE, moved_to
from bifurc.orbits.shooting.shooter import Flown, Shooter, Solved
from bifurc.orbits.shooting.shot import Shot, shot_along
from bifurc.systems.box import BEFORE_THE_TURN
from bifurc.systems.course import Course

STEPS_IN_AN_INTERVAL = 8  # of a table, whose polynomials are then good to about a millionth
FEWEST_INTERVALS, MOST_INTERVALS = 16, 256
SAMPLES_FOR_A_NODE = 24


@dataclass(frozen=True, eq=False)
class Row:
    course: Course
    parameter: float
    multipliers: np.ndarray
    stable: bool
    extremes: np.ndarray  # of the free states
    solved: Solved | None = None  # unless it is singular

    @staticmethod
    def of(flown: Flown, solved: Solved | None = None) -> "Row":
        stable = solved is not None and bool((np.abs(flown.multipliers) < 1 - NOISE).all())
        return Row(flown.course, flown.shot.parameter, flown.multipliers, stable, flown.extremes, solved)

    @staticmethod
    def regular(solved: Solved) -> "Row":
        return Row.of(solved.flown, solved)

    @cached_property
    def u(self) -> np.ndarray:
        """A state on it, from which a run stays on it, and the parameter."""
        return np.append(self.course.states[np.argmin(np.abs((self.course.clock + 0.5) % 1 - 0.5)) * 2], self.parameter)


def in_the_turn(shooter: Shooter, extremes: np.ndarray, winding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The extremes, with all of the turn for an angle that goes round; and by how much the others were moved."""
    turns, cut = shooter.turns, shooter.solver.cut
    shift = angles.wrapped(extremes.mean(axis=0), turns, cut) - extremes.mean(axis=0)
    return np.where(
        winding != 0, cut + np.outer([BEFORE_THE_TURN, 1 + BEFORE_THE_TURN], turns), extremes + shift
    ), shift


def winding_of(course: Course, turns: np.ndarray) -> np.ndarray:
    return angles.whole_turns(course.last[-1] - course.first[0], turns)


def _from_phase_zero(course: Course, turns: np.ndarray) -> Course:
    """A forced orbit's. A step ends there."""
    early = course.clock + course.length / 2 < np.ceil(course.clock[0] - NOISE_FLOOR)
    if early.any():
        course = take(course, ~early).then(take(course, early), turns)
    return course._replace(clock=course.clock - np.round(course.clock[0]))


def sampled(course: Course) -> tuple[np.ndarray, np.ndarray]:
    """Times from zero, and states. A jump is an interval of no length."""
    # A step counts less if it only closes in on a jump, and more if it is exact and so can be very long.
    shares = np.minimum(1.0, 10 * course.length / np.quantile(course.length, 0.9)) / STEPS_IN_AN_INTERVAL
    shares += FEWEST_INTERVALS * course.length / course.span + 2 * np.abs(
        (course.last - course.first) * course.logs
    ).max(axis=1)
    shares *= min(1.0, MOST_INTERVALS / shares.sum())
    cuts, inside = np.unique([0, *(np.flatnonzero(course.mark) + 1), len(shares)]), np.arange(DEGREE) / DEGREE
    times, states = [], []
    for rows in map(slice, cuts[:-1], cuts[1:]):
        part, total = take(course, rows), np.append(0.0, np.cumsum(shares[rows]))
        end = part.clock[0] + part.span
        mesh = np.interp(np.linspace(0, total[-1], int(total[-1]) + 2), total, np.append(part.clock, end))
        times.append((mesh[:-1, None] + np.diff(mesh)[:, None] * inside).ravel())
        states.append(part.at(times[-1]))
        before = part.states[-1]
        if rows.stop < len(shares) or course.mark[-1]:
            times.append(np.full(DEGREE, course.clock[rows.stop] if rows.stop < len(shares) else end))
            states.append(np.tile(before, (DEGREE, 1)))
    return np.append(np.concatenate(times), end) - course.clock[0], np.vstack([*states, before])


def entry_of(shooter: Shooter, number: int, row: Row) -> Entry:
    dynamics, turns, params, course = shooter.dynamics, shooter.turns, shooter.params(row.parameter), row.course
    multiple, winding = round(course.span) * shooter.is_forced, winding_of(course, turns)
    period = multiple * float(dynamics.beat(params[None])[0]) if multiple else course.span
    course = _from_phase_zero(course, turns) if multiple else course
    time, states = sampled(course)
    states[-1] = states[0] + winding * turns
    own, shift = in_the_turn(shooter, course.extremes, winding)
    every = dynamics.expand_rows(course.landmarks, params)
    extremes, windings = np.array([every.min(axis=0), every.max(axis=0)]), np.zeros(dynamics.full_size)
    extremes[:, dynamics.free], windings[dynamics.free] = own, winding
    trivial = np.ones(dynamics.trivial_multipliers)
    errors = NOISE_FLOOR * max(1.0, np.abs(row.multipliers).max(initial=0)) / (np.abs(row.multipliers) + TINY)
    return Entry(
        branch=number,
        parameter=row.parameter,
        period=period,
        stable=row.stable,
        multipliers=np.append(trivial, row.multipliers),
        errors=np.append(0 * trivial, errors),
        extremes=extremes,
        time=time / time[-1] * period,
        orbit=dynamics.expand_rows(states + shift, params),
        multiple=multiple,
        exponents=np.log(row.multipliers + LEAST_POSITIVE * 1j) / period,
        winding=windings,
    )


def shot_through(shooter: Shooter, time: np.ndarray, states: np.ndarray, value: float) -> Shot:
    """From a table's samples."""
    params = shooter.params(value)
    span = float(np.round(time[-1] / shooter.dynamics.beat(params[None])[0]) if shooter.is_forced else time[-1])
    course = Course.through(time * span / time[-1], states)
    shot = shot_along(course, value, np.full(len(course.clock), 1 / SAMPLES_FOR_A_NODE), span)
    rows = np.unique(course.place(shot.clock[:-1])[0])  # on samples, which are exact
    nodes, clock = course.first[rows], np.append(course.clock[rows], course.clock[rows[0]] + span)
    return Shot(nodes, shooter.dynamics.modes_at(nodes, params), clock, value)


def _restored(shooter: Shooter, row: Stored) -> Solved | None:
    rough = shooter.at_its_value(shot_through(shooter, row.time, row.orbit, float(row.parameter)))
    return rough and shooter.well_noded(rough)


def solved_at(shooter: Shooter, stored: Stored, special: np.ndarray, value: float) -> list[Entry]:
    """The orbits at exactly this value. `special` holds those of bifurcations, whose rows are singular."""
    entries, width = [], shooter.solver.window_width
    for rows in groups(stored.branch):
        own = take(stored, rows)
        offsets = np.where(np.abs(own.parameter - value) < SOLVED * width, 0.0, own.parameter - value)
        pairs = [[k] for k in np.flatnonzero(offsets == 0).tolist() if k + 1 < len(offsets) or own.end[-1] != CLOSED]
        pairs += [[k, k + 1] for k in np.flatnonzero(offsets[1:] * offsets[:-1] < 0).tolist()]
        for pair in sorted(pairs):
            pair.sort(key=lambda k: (own.parameter[k] in special, abs(offsets[k])))
            if len(pair) == 1 and own.parameter[pair[0]] in special:
                entries.append(_as_stored(shooter, take(own, pair[0])))
                continue
            starts = (_restored(shooter, take(own, k)) for k in pair)
            if solved := next(filter(None, (start and moved_to(shooter, start, value) for start in starts)), None):
                entries.append(entry_of(shooter, int(own.branch[0]), Row.regular(solved)))
            else:
                warn(f"A cycle on family {own.branch[0]} could not be solved at {value:g}. Try a value beside it.")
    return entries


def _as_stored(shooter: Shooter, row: Stored) -> Entry:
    course = Course.through(row.time * float(row.multiple or row.period) / row.period, row.orbit)
    multipliers = row.multipliers[shooter.dynamics.trivial_multipliers :]
    return entry_of(
        shooter, int(row.branch), Row(course, float(row.parameter), multipliers, bool(row.stable), row.orbit)
    )
