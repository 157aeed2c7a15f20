"""One step of many runs, each with twins that measure how nearby states part from it.

A twin starts a small distance from its run, takes the same step, and is pulled back along the line that joins them.
The stretching that this undoes gives the Lyapunov exponents (Benettin and others, 1980). Twins need no derivative of
the method, so one code serves maps, explicit steps and implicit ones.

The runs lie along the last axis of every array here, which lets the compiler handle several with one instruction.
"""

from typing import Any, Generic, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import dormand_prince, events, stops
from bifurc.integrate.events import Approach
from bifurc.integrate.logarithms import FLOOR
from bifurc.integrate.rough import SMALL_MOTION
from bifurc.integrate.stepper import Method, Stepped, next_step
from bifurc.numerics import angles, staged
from bifurc.numerics.arrays import ArrayT, generic_vector, select
from bifurc.numerics.tolerances import HUGE, LOCATED, NEGLIGIBLE, ROUNDING, SAME_POINT, TINY

TWIN = 1e-5  # in units: near enough to be linear, and yet further than a step's error at a jump in the rates
JUMP = 0.3 / TWIN  # a stretch in one step that takes a twin across a good part of the whole motion

# Of one step's error, in units. The implicit method's order is low, so it is asked for less.
ACCURACY = {Method.ITERATION: NEGLIGIBLE, Method.EXPLICIT: LOCATED, Method.IMPLICIT: 10 * LOCATED}
ROUGHER = 10  # times, where a run only gives a guess


class Runs(NamedTuple, Generic[ArrayT]):
    """What changes along a run."""

    z: ArrayT  # the coordinates of `integrate.logarithms`
    tangents: ArrayT  # a row towards each twin, of unit length in units; an empty tuple if there is none
    dt: ArrayT  # the next step to try
    heading: ArrayT  # the chord of the last step
    phase: ArrayT  # of a forcing, from zero up to one
    approach: Approach | tuple[()] = ()  # if the model has jumps


class Frames(NamedTuple, Generic[ArrayT]):
    """What stays fixed during a leg of a run."""

    params: ArrayT
    logs: ArrayT
    absent: ArrayT  # populations that began at zero. They stay there, and so do the twins' own
    unit: ArrayT  # of each coordinate: about the extent of its motion
    reach: ArrayT  # a run stops where a state's coordinate passes this
    twin_accuracy: ArrayT  # of one step's error in a twin's place, relative to its distance
    period: ArrayT  # of a forcing
    stops: ArrayT  # of its phase
    cut: Any = ()  # at which each angle is wrapped, if there are any


class Step(NamedTuple):
    runs: Runs  # afterwards; a rejected step leaves all but `dt` as it was
    time: Array  # that has passed
    growth: Array  # the logarithm of each tangent's stretch
    bows: tuple[Array, Array]  # by which the tangent line at each end leaves the chord, for interpolation
    arrival: Array  # the coordinates at its end, before any jump or wrap


def total(values: Array) -> Array:
    """Over the first axis, written out, since a reduction would end the compiler's loop over the runs."""
    return sum((values[k] for k in range(1, len(values))), values[0])


def largest(values: Array) -> Array:
    found = values[0]
    for k in range(1, len(values)):
        found = jnp.maximum(found, values[k])
    return found


def has_escaped(z: ArrayT, logs: ArrayT, reach: ArrayT) -> ArrayT:
    """For each coordinate."""
    return cast(ArrayT, (z > reach) | (~logs & (z < -reach)))


def is_lost(runs: Runs, frames: Frames) -> Array:
    """For each run, whether it has escaped, or no step, however short, keeps its rates finite."""
    return largest(has_escaped(runs.z, frames.logs, frames.reach)) | (runs.dt < 10 / HUGE)


def _advanced(dynamics: Stepped, method: Method, copies: Array, dt: Array, frames: Frames) -> tuple[Array, ...]:
    """The new states, their errors and the rates at both ends, all of the shape (states, copies, runs)."""
    n, count, lanes = copies.shape

    def for_each_copy(values: Array) -> Array:
        return jnp.concatenate([values] * count, axis=-1)

    z, dt = copies.reshape(n, count * lanes), for_each_copy(dt)
    params, logs, unit = map(for_each_copy, (frames.params, frames.logs, frames.unit))

    def one(z: Array, params: Array, logs: Array, dt: Array, unit: Array) -> tuple[Array, Array]:
        return method.step(dynamics.motion(params, logs), z, dt, unit)

    def rates(z: Array, params: Array, logs: Array) -> Array:
        return dynamics.motion(params, logs).at(z)

    if method == Method.EXPLICIT:  # with the runs inside its loop over the stages, where they vectorise
        parts = dormand_prince.step(lambda z: jax.vmap(rates, -1, -1)(z, params, logs), z, dt[None])
    else:
        if dynamics.is_stand_in:  # each elimination has its own pivots, which native code follows best by itself
            new, error = (
                part.T for part in staged.map_rows(lambda row: one(*row), (z.T, params.T, logs.T, dt, unit.T))
            )
        else:
            new, error = jax.vmap(one, -1, -1)(z, params, logs, dt, unit)
        slope = (new - z) / dt[None]  # a stiff state's own rate is too noisy to interpolate with
        parts = (new, error, slope, slope)
    return tuple(part.reshape(copies.shape) for part in parts)


def _advanced_in_phase(
    dynamics: Stepped, method: Method, copies: Array, phase: Array, dt: Array, frames: Frames
) -> tuple[Array, ...]:
    """`_advanced` for a forced flow. Its phase is one more coordinate for the step, in which twins do not differ."""
    frames = frames._replace(
        logs=jnp.pad(frames.logs, ((0, 1), (0, 0))), unit=jnp.pad(frames.unit, ((0, 1), (0, 0)), constant_values=1)
    )
    copies = jnp.concatenate([copies, jnp.broadcast_to(phase, (1, *copies.shape[1:]))])
    return tuple(part[:-1] for part in _advanced(dynamics, method, copies, dt, frames))


def _through_jumps(
    dynamics: Stepped, runs: Runs, frames: Frames, inside: Array, new: Array, dt: Array, is_accurate: Array
) -> tuple[Array, Array, Approach]:
    """Whether each step is kept, and all copies after its jumps. `inside` is the run's own place within the step."""
    logs, places = frames.logs, [runs.z[:, None], inside[:, None], new]
    if dynamics.has_phase:
        phases = (runs.phase + share * dt / frames.period for share in (0, events.INSIDE, 1))
        places = [jnp.concatenate([z, jnp.broadcast_to(own, z[:1].shape)]) for z, own in zip(places, phases)]
        logs = jnp.pad(logs, ((0, 1), (0, 0)))

    def judged(places: list[Array], params: Array, logs: Array, approach: Approach, *rest: Array) -> tuple[Any, ...]:
        before, inside, after = (events.levels_at(dynamics, z[:, 0], params, logs) for z in places)
        return *events.judged(approach, (before, inside, after), *rest), (after - before) / rest[0]

    def passed(z: Array, params: Array, logs: Array, fired: Array, slopes: Array) -> tuple[Array, Array]:
        delay = events.time_since(fired, events.levels_at(dynamics, z, params, logs), slopes)
        after = events.passed(dynamics, z, params, logs, fired, jnp.where(jnp.any(fired), delay, 0.0))[:2]
        return select(jnp.any(fired), after, (z, dynamics.mode_in(params)))

    def all_passed() -> tuple[Array, Array]:
        each_copy = jax.vmap(passed, (-1, None, None, None, None), -1)
        z, modes = jax.vmap(each_copy, -1, -1)(places[-1], frames.params, logs, fired, slopes)
        return z[: len(new)], modes[0]

    given: tuple[Any, ...] = (places, frames.params, logs, runs.approach, dt, SAME_POINT * runs.dt, is_accurate)
    kept, fired, approach, slopes = jax.vmap(judged, -1, -1)(*given)
    after, mode = staged.cond(jnp.any(fired), all_passed, lambda: (new, approach.mode))
    return kept, after, approach._replace(mode=mode)


def _orthonormal(images: list[Array], absent: Array) -> tuple[Array, Array]:
    """Gram-Schmidt, with the logarithms of the lengths. A tangent that has collapsed is replaced."""
    tangents: list[Array] = []
    lengths = []
    for k, image in enumerate(images):
        spare = np.roll(generic_vector(len(image) + len(images)), k)[: len(image), None]
        image = jnp.where(absent, 0.0, image + ROUNDING * spare)
        for earlier in tangents:
            image = image - earlier * total(earlier * image)[None]
        lengths.append(jnp.sqrt(total(image**2)) + TINY)
        tangents.append(image / lengths[-1][None])
    return jnp.stack(tangents), jnp.log(jnp.stack(lengths))


def _normalised(images: list[Array]) -> tuple[Array, Array]:
    lengths = [jnp.sqrt(total(image**2)) + TINY for image in images]
    return jnp.stack([image / length[None] for image, length in zip(images, lengths)]), jnp.log(jnp.stack(lengths))


def step(
    dynamics: Stepped, method: Method, runs: Runs, frames: Frames, waits: Array | bool = False, shooting: bool = False
) -> Step:
    """The runs that `waits` flags stay where they are.

    For `shooting` the step is rougher, and each tangent follows its own direction: it is a column of the flow's slope.
    """
    z, unit, twins = runs.z, frames.unit, len(runs.tangents)
    # Far out, on its way to infinity, a run is measured against its own size.
    excess = jnp.maximum(1.0, largest(TWIN * jnp.abs(z) / unit))[None]
    offset = TWIN * excess * unit
    copies = jnp.stack([z, *(z + offset * tangent for tangent in runs.tangents)], axis=1)
    dt, approach = runs.dt, runs.approach
    if approach:
        dt, waits = jnp.minimum(dt, approach.aim), waits | largest(approach.waits.pile_up)
        frames = frames._replace(params=jax.vmap(dynamics.in_mode, -1, -1)(frames.params, approach.mode))
    if dynamics.has_phase:
        dt = jnp.minimum(dt, frames.period * stops.room(runs.phase, frames.stops))
        new, errors, first_rate, last_rate = _advanced_in_phase(dynamics, method, copies, runs.phase, dt, frames)
    else:
        new, errors, first_rate, last_rate = _advanced(dynamics, method, copies, dt, frames)
    new = jnp.where(frames.logs[:, None], jnp.maximum(new, FLOOR), new)

    accuracy = ACCURACY[method] * (ROUGHER if shooting else 1)
    allowed = accuracy * jnp.maximum(unit, jnp.where(frames.logs, 0.0, SMALL_MOTION * jnp.abs(z)))
    ratios = jnp.abs(errors[:, 0]) / allowed
    # Without this, steps at rest would grow until they hid the rate at which it attracts or repels.
    for k in range(1, twins + 1)[: 1 if method == Method.IMPLICIT else None]:
        twin_ratios = jnp.abs(errors[:, k] - errors[:, 0]) / (offset * frames.twin_accuracy[None])
        ratios = jnp.maximum(ratios, jnp.where(jnp.isfinite(twin_ratios), twin_ratios, 0.0))
    ratio = jnp.where(jnp.isfinite(total(new[:, 0] + ratios)), largest(ratios), HUGE)
    moves = (ratio < 1) & ~largest(has_escaped(z, frames.logs, frames.reach)) & jnp.logical_not(waits)

    arrival, chord, stays = new[:, 0], new[:, 0] - z, waits
    bows = [dt[None] * rate[:, 0] - chord for rate in (first_rate, last_rate)]
    if approach:
        share, is_accurate = events.INSIDE, moves
        inside = z + share * (chord + (1 - share) * ((1 - share) * bows[0] - share * bows[1]))
        moves, new, approach = _through_jumps(dynamics, runs, frames, inside, new, dt, moves)
        stays |= is_accurate & ~moves

    each, next_dt, phase = moves[None], runs.dt, runs.phase
    tangents, growth = runs.tangents, jnp.zeros_like(dt)[None]
    if twins:  # one may lie where the model is undefined, or across a jump of a map, and then says nothing
        images = [
            angles.shortest(new[:, k + 1] - new[:, 0], dynamics.turns[:, None], jnp) / offset for k in range(twins)
        ]
        images = [jnp.where((total(jnp.abs(image)) < JUMP)[None], image, old) for image, old in zip(images, tangents)]
        tangents, growth = _normalised(images) if shooting else _orthonormal(images, frames.absent)
        tangents = jnp.where(each[None], tangents, runs.tangents)
    if method != Method.ITERATION:
        next_dt = jnp.where(stays, runs.dt, jnp.clip(next_step(method.order, runs.dt, dt, ratio), 1 / HUGE, HUGE))
        if dynamics.turns.any():
            next_dt = jnp.fmin(next_dt, events.longest_step(dynamics.turns, chord, dt))
    if approach:
        next_dt = jnp.where(largest(approach.waits.pile_up), 1 / HUGE, next_dt)
    if dynamics.has_phase:
        phase += jnp.where(moves, dt / frames.period, 0.0)
        phase = jnp.where(phase > 1 - stops.REACHED, 0.0, phase)
    after = Runs(
        z=angles.wrapped(jnp.where(each, new[:, 0], z), dynamics.turns[:, None], frames.cut, jnp),
        tangents=tangents,
        dt=next_dt,
        heading=jnp.where(each, chord, runs.heading),
        phase=phase,
        approach=approach,
    )
    first, last = (jnp.where(each, bow, 0.0) for bow in bows)
    arrival = jnp.where(each, arrival, z) if method != Method.ITERATION else after.z
    return Step(after, jnp.where(moves, dt, 0.0), jnp.where(each, growth, 0.0), (first, last), arrival)
