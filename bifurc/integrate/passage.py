"""A *passage*: an accurate run through any jumps, from one time to another, with a record of its steps.

Its clock is the time, or for a forced model the phase. A call makes the passage from several nearby starts, whose ends
give its slopes. The jumps move with the starts, so those slopes include the saltation matrices.
"""

import enum
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import dormand_prince, events, rosenbrock, stops
from bifurc.integrate.events import Approach
from bifurc.integrate.logarithms import FLOOR
from bifurc.integrate.stepper import Stepped, next_step
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, put, row_at, select, with_row
from bifurc.numerics.tolerances import HUGE, LOCATED, ROUNDING, SAME_POINT, TINY

MOST_STEPS = 2048  # that are recorded
MOST_TRIES = 4 * MOST_STEPS


class End(enum.IntEnum):
    ARRIVED = 0
    TIRED = 1  # its steps are used up
    ESCAPED = 2
    STUCK = 3  # no step is accurate, or its jumps pile up


class Starts(NamedTuple, Generic[ArrayT]):
    """A row for each. A forced model's last coordinate is its phase."""

    z: ArrayT
    logs: ArrayT
    scale: ArrayT  # of each coordinate's error
    reach: ArrayT  # the magnitude at which it has escaped
    params: ArrayT


class Request(NamedTuple, Generic[ArrayT]):
    starts: ArrayT  # how many are in use
    mode: ArrayT
    first: ArrayT  # on the clock
    last: ArrayT
    tolerance: ArrayT
    stops: ArrayT  # of a forced model's phase


class Arrival(NamedTuple, Generic[ArrayT]):
    z: ArrayT
    mode: ArrayT
    marks: ArrayT  # summed over its jumps, so that two passages with other jumps differ in it
    end: ArrayT
    steps: ArrayT


class _Run(NamedTuple):
    arrival: Arrival
    clock: Array
    dt: Array
    approach: Approach
    tries: Array
    record: Array


def passages(dynamics: Stepped, implicit: bool, starts: Starts, request: Request) -> tuple[Arrival, Array]:
    """Also the first one's record: for each step its clock, length, mode and mark, and both ends with their slopes."""
    size, zero = starts.z.shape[1], jnp.zeros(())
    blank = Arrival(jnp.zeros(size), zero, zero, zero, zero)

    def one(count: Array, carry: tuple[Arrival, Array]) -> tuple[Arrival, Array]:
        number = request.starts - 1 - count
        arrival, record = _passage(dynamics, implicit, row_at(starts, number), request, carry[1])
        return with_row(carry[0], number, arrival), record

    arrivals = Arrival(*(jnp.zeros((len(starts.z), *part.shape)) for part in blank))
    return staged.fori_loop(0, request.starts, one, (arrivals, jnp.zeros((MOST_STEPS + 1, 4 + 4 * size))))


def _stepped(dynamics: Stepped, implicit: bool, z: Array, params: Array, start: Starts, dt: Array) -> tuple[Array, ...]:
    """The new coordinates, their errors, and the rates at both ends."""
    motion = dynamics.motion(params, start.logs)
    if not implicit:
        return dormand_prince.step(motion.at, z, dt)
    rate, jacobian = rosenbrock.finite(*motion.linearised(z))
    new, error = rosenbrock.accurate_step(motion.at, z, jacobian, dt, start.scale + jnp.abs(z))
    return new, error, rate, motion.at(new)


def _passage(
    dynamics: Stepped, implicit: bool, start: Starts, request: Request, record: Array
) -> tuple[Arrival, Array]:
    logs, order = start.logs, rosenbrock.ACCURATE_ORDER if implicit else dormand_prince.ORDER
    rate = dynamics.motion(dynamics.in_mode(start.params, request.mode), logs).at(start.z)
    beat = 1 / rate[-1] if dynamics.has_phase else 1.0  # the time in a unit of the clock
    near_the_end = stops.REACHED if dynamics.has_phase else ROUNDING * jnp.abs(request.last) / 100

    def attempt(run: _Run) -> _Run:
        z, mode, _, _, steps = run.arrival
        params, room = dynamics.in_mode(start.params, mode), request.last - run.clock
        if dynamics.has_phase:
            room = jnp.minimum(room, stops.room(run.clock, request.stops))
        dt = jnp.minimum(jnp.minimum(run.dt, run.approach.aim), beat * room)
        new, error, first_rate, last_rate = _stepped(dynamics, implicit, z, params, start, dt)
        new = jnp.where(logs, jnp.maximum(new, FLOOR), new)
        ratio = jnp.max(jnp.abs(error) / (request.tolerance * (start.scale + jnp.where(logs, 0.0, jnp.abs(z)))))
        ratio = jnp.where(jnp.isfinite(ratio + jnp.sum(new)), ratio, HUGE)
        kept, approach, after, mark = ratio < 1, run.approach, (new, mode), jnp.zeros(())
        if dynamics.level_count:
            share, chord = events.INSIDE, new - z
            bow = (1 - share) * (dt * first_rate - chord) - share * (dt * last_rate - chord)
            places = (z, z + share * (chord + (1 - share) * bow), new)
            before, inside, levels = (events.levels_at(dynamics, own, params, logs) for own in places)
            kept, fired, approach = events.judged(approach, (before, inside, levels), dt, LOCATED * run.dt, kept)
            delay = events.time_since(fired, levels, (levels - before) / dt)
            *after, mark = staged.cond(
                jnp.any(fired),
                lambda: events.passed(dynamics, new, params, logs, fired, delay),
                lambda: (new, mode, mark),
            )
        row = jnp.concatenate(
            [jnp.stack([run.clock, dt / beat, mode, mark]), z, beat * first_rate, new, beat * last_rate]
        )
        wanted = jnp.where((ratio < 1) & ~kept, run.dt, next_step(order, run.dt, dt, ratio))
        wanted = jnp.clip(wanted, TINY, jnp.minimum(events.longest_step(dynamics.turns, new - z, dt), HUGE))
        z, mode = select(kept, tuple(after), (z, mode))
        clock, steps = run.clock + jnp.where(kept, dt / beat, 0.0), steps + kept
        is_stuck = jnp.any(approach.waits.pile_up) | (
            wanted < ROUNDING**2 * beat * jnp.abs(clock - request.first) + 1 / HUGE
        )
        end = jnp.where(request.last - clock <= near_the_end, End.ARRIVED, jnp.where(is_stuck, End.STUCK, End.TIRED))
        end = jnp.where(jnp.any(~(z < start.reach) | (~logs & (z < -start.reach))), End.ESCAPED, end)
        arrival = Arrival(z, mode, run.arrival.marks + mark, 1.0 * end, steps)
        return _Run(
            arrival, clock, wanted, approach, run.tries + 1, put(run.record, run.arrival.steps.astype(int), row[None])
        )

    def goes_on(run: _Run) -> Array:
        return (run.arrival.end == End.TIRED) & (run.arrival.steps < MOST_STEPS) & (run.tries < MOST_TRIES)

    zero, pace = jnp.zeros(()), jnp.max(jnp.abs(rate) / (start.scale + jnp.abs(start.z)))
    first = Arrival(start.z, request.mode, zero, zero + End.TIRED, zero)
    approach = Approach.begun(np.zeros(()), max(1, dynamics.level_count))
    dt = jnp.fmin(SAME_POINT / pace, SAME_POINT * beat * (request.last - request.first))
    run = staged.while_loop(goes_on, attempt, _Run(first, request.first, dt, approach, zero, record))
    return run.arrival, run.record
