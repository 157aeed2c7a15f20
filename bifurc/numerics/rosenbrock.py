"""A rough, quick integrator, for finding out where a flow goes.

It compiles in a fraction of the time of a full solver. The method is RODAS3 (Sandu et al., Atmospheric Environment
31, 1997), which is L-stable, so its steps grow to the slowest time scale once the fast ones have died away.
"""

import enum
from collections.abc import Callable
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics import stops
from bifurc.numerics.arrays import ArrayT, put, value_and_jacobian
from bifurc.numerics.linalg import eliminate
from bifurc.numerics.tolerances import NEGLIGIBLE, ROUNDING, TINY

KEPT = 1024  # steps in one call
SMALL_MOTION = 1e-3  # of a state's scale: a smaller motion is resolved no finer than one of this size
LARGE_MOTION = 0.1  # of its extent: the error allowed in a motion far beyond the state's scale grows only so fast
SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.85, 0.2, 4.0  # the usual controller, for an error of the third order
AFTER_REJECTION = 0.4
MOST_REJECTIONS = 100  # in a row, which shorten the step by forty decades
ORDER = 3  # of the error's estimate in the step


class Fate(enum.IntEnum):
    MOVING = 0
    RESTS = 1
    ESCAPES = 2
    UNDEFINED = 3  # no step, however short, keeps the rates finite


class Limits(NamedTuple, Generic[ArrayT]):
    scale: ArrayT  # of each state
    low: ArrayT  # a run that passes `low` or `high` escapes
    high: ArrayT
    extinct: ArrayT  # a state that is below this and falling counts as at rest
    tolerance: ArrayT  # of one step's error, relative to the extent of the motion
    steps: ArrayT
    stops: ArrayT | None = None  # if the last state is the phase of a forcing


class Motion(NamedTuple, Generic[ArrayT]):
    """What a run carries from one call to the next."""

    state: ArrayT
    step: ArrayT  # the next to try; zero for a first guess
    least: ArrayT  # the extent of the recent motion
    most: ArrayT


class Trail(NamedTuple, Generic[ArrayT]):
    rows: ArrayT  # the time, the state and the rate at the start of each step
    length: ArrayT
    fate: ArrayT
    motion: Motion[ArrayT]


def step(
    field: Callable[[Array], Array], x: Array, rate: Array, jacobian: Array, dt: Array, scale: Array
) -> tuple[Array, Array]:
    """The new state and the estimate of its error, which is infinite for a step that outruns a growing motion."""
    n = len(x)
    matrix = 2 * np.eye(n) - dt * jacobian * scale[None] / scale[:, None]
    row_size = jnp.max(jnp.abs(matrix), axis=1, keepdims=True)
    inverse = eliminate(jnp.concatenate([matrix, jnp.eye(n)], axis=1) / row_size, n, n)[0][:, n:]

    def solved(right: Array) -> Array:
        return scale * jnp.sum(inverse * (right / scale)[None], axis=1)

    k1 = solved(dt * rate)
    k2 = solved(dt * rate + 4 * k1)

    def later_stage(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """The third and fourth stages have one form, so the model is compiled once for both."""
        point, previous = carry
        stage = solved(dt * field(point) + k1 - k2 - 8 / 3 * previous)
        return point + stage, stage

    new, error = lax.fori_loop(0, 2, later_stage, (x + 2 * k1, jnp.zeros(n)))
    # The inverse turns round any mode that grows faster than 2/dt. For x' = x² that is a step through the pole,
    # where the method is exact and its estimate sees nothing. Such a mode leads the step, or belongs to one state.
    turns = jnp.where(jnp.abs(k1) > NEGLIGIBLE * jnp.abs(x), k1 * solved(k1) / scale**2, 0.0)
    by_itself = (dt * jnp.sum(jacobian * np.eye(n), axis=1) > 2) & (k1 * rate < 0) & (turns < 0)
    return new, jnp.where((jnp.sum(turns) < 0) | jnp.any(by_itself), jnp.inf, error)


def _error_ratio(error: Array, new: Array, motion: Motion, limits: Limits) -> Array:
    """A step's error over what is allowed; large if the step is not finite."""
    extent = jnp.maximum(motion.most, new) - jnp.minimum(motion.least, new)
    size = jnp.minimum(extent + SMALL_MOTION * limits.scale, limits.scale + LARGE_MOTION * extent)
    allowed = limits.tolerance * size + ROUNDING * jnp.abs(motion.state)
    return jnp.nan_to_num(jnp.max(jnp.abs(error) / allowed), nan=1 / NEGLIGIBLE)


def _fate(x: Array, rate: Array, jacobian: Array, rejections: Array, limits: Limits) -> Array:
    dying = (x < limits.extinct) & (rate <= 0)
    sizes = jnp.where(dying, 0.0, jnp.abs(x) + SMALL_MOTION * limits.scale)
    terms = jnp.sum(jnp.abs(jacobian) * sizes[None], axis=1)
    is_rounding = jnp.abs(rate) / ROUNDING <= jnp.minimum(terms, 1 / TINY)
    fate = jnp.where(rejections >= MOST_REJECTIONS, Fate.UNDEFINED, Fate.MOVING)
    fate = jnp.where(jnp.all(dying | is_rounding), Fate.RESTS, fate)
    return jnp.where(jnp.any((x < limits.low) | (x > limits.high)), Fate.ESCAPES, fate)


class Attempt(NamedTuple):
    """One step from a state, whether or not it was good enough."""

    rate: Array  # at that state
    fate: Array
    dt: Array
    new: Array
    accepted: Array
    next_dt: Array


def attempt(field: Callable[[Array], Array], motion: Motion, limits: Limits, rejections: Array) -> Attempt:
    x, scale = motion.state, limits.scale
    rate, jacobian = value_and_jacobian(field, x)
    # An overflow far out on a sigmoid gives a slope of inf/inf, where the true one is zero.
    jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0.0)
    fastest = jnp.max(jnp.abs(rate) / scale) + jnp.max(jnp.abs(jacobian) * np.eye(len(x)))
    dt = jnp.where(motion.step > 0, motion.step, SMALL_MOTION / fastest)
    wanted = dt
    if limits.stops is not None:
        dt = jnp.minimum(dt, stops.room(x[-1], limits.stops) / rate[-1])
    new, error = step(field, x, rate, jacobian, dt, scale)
    ratio = _error_ratio(error, new, motion, limits)
    accepted = (ratio < 1) & jnp.isfinite(jnp.sum(new))
    cube_root = jnp.exp(jnp.log(ratio + NEGLIGIBLE) / 3)
    growth = jnp.where(accepted, jnp.clip(SAFETY / cube_root, LEAST_GROWTH, MOST_GROWTH), AFTER_REJECTION)
    next_dt = dt * growth
    if limits.stops is not None:  # a step that was cut short says nothing against the one that was wanted
        next_dt = jnp.where(accepted & (dt < wanted), wanted, next_dt)
    return Attempt(rate, _fate(x, rate, jacobian, rejections, limits), dt, new, accepted, next_dt)


def integrate(field: Callable[[Array], Array], motion: Motion, limits: Limits) -> Trail:
    """Take up to `limits.steps` steps, or `KEPT`. The last row is where the returned motion goes on from."""
    stopped = -1  # in place of the count of rejections

    def advance(carry: tuple[Trail, Array, Array]) -> tuple[Trail, Array, Array]:
        (rows, length, _, motion), time, rejections = carry
        tried = attempt(field, motion, limits, rejections)
        rows = put(rows, length, jnp.concatenate([time[None], motion.state, tried.rate])[None])
        is_last = (tried.fate != Fate.MOVING) | (length + 1 >= jnp.minimum(limits.steps, KEPT))
        moves = tried.accepted & ~is_last
        x = jnp.where(moves, tried.new, motion.state)
        after = Motion(x, tried.next_dt, jnp.minimum(motion.least, x), jnp.maximum(motion.most, x))
        trail = Trail(rows, length + (moves | is_last), tried.fate.astype(int), after)
        rejections = jnp.where(is_last, stopped, jnp.where(moves, 0, rejections + 1))
        return trail, time + jnp.where(moves, tried.dt, 0.0), rejections

    zero = jnp.zeros((), int)
    empty = Trail(jnp.zeros((KEPT, 2 * len(motion.state) + 1)), zero, zero, motion)
    return lax.while_loop(lambda carry: carry[2] != stopped, advance, (empty, jnp.zeros(()), zero))[0]
