"""One rough, quick run by the implicit method, for finding out where a flow goes."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import rosenbrock, stops
from bifurc.integrate.fate import Fate
from bifurc.integrate.stepper import Motion, next_step
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, put
from bifurc.numerics.tolerances import HUGE, NEGLIGIBLE, ROUNDING, TINY

KEPT = 1024  # steps in one call
SMALL_MOTION = 1e-3  # of a state's scale: a smaller motion is resolved no finer than one of this size
LARGE_MOTION = 0.1  # of its extent: the error allowed in a motion far beyond the state's scale grows only so fast
MOST_REJECTIONS = 100  # in a row, which shorten the step by dozens of decades


class Limits(NamedTuple, Generic[ArrayT]):
    scale: ArrayT  # of each state
    low: ArrayT  # a run that passes `low` or `high` escapes
    high: ArrayT
    extinct: ArrayT  # a state that is below this and falling counts as at rest
    tolerance: ArrayT  # of one step's error, relative to the extent of the motion
    steps: ArrayT
    stops: ArrayT | None = None  # if the last state is the phase of a forcing


class Carried(NamedTuple, Generic[ArrayT]):
    """What a run carries from one call to the next."""

    state: ArrayT
    step: ArrayT  # the next to try; zero for a first guess
    least: ArrayT  # the extent of the recent motion
    most: ArrayT


class Trail(NamedTuple, Generic[ArrayT]):
    rows: ArrayT  # the time, the state and the rate at the start of each step
    length: ArrayT
    fate: ArrayT
    motion: Carried[ArrayT]


def _error_ratio(error: Array, new: Array, motion: Carried, limits: Limits) -> Array:
    """A step's error over what is allowed; large if the step is not finite."""
    # How deep a logarithm fell while its population was gone says nothing of how finely its return must be followed.
    extent = jnp.maximum(motion.most, new) - jnp.minimum(jnp.maximum(motion.least, limits.extinct), new)
    size = jnp.minimum(extent + SMALL_MOTION * limits.scale, limits.scale + LARGE_MOTION * extent)
    allowed = limits.tolerance * size + ROUNDING * jnp.abs(motion.state)
    return jnp.nan_to_num(jnp.max(jnp.abs(error) / allowed), nan=1 / NEGLIGIBLE)


def _fate(x: Array, rate: Array, jacobian: Array, rejections: Array, limits: Limits) -> Array:
    dying = (x < limits.extinct) & (rate <= 0)
    sizes = jnp.where(dying, 0.0, jnp.abs(x) + SMALL_MOTION * limits.scale)
    terms = jnp.sum(jnp.abs(jacobian) * sizes[None], axis=1)
    is_rounding = jnp.abs(rate) / ROUNDING <= jnp.minimum(terms, 1 / TINY)
    fate = jnp.where(rejections >= MOST_REJECTIONS, Fate.UNDEFINED, Fate.UNRESOLVED)
    fate = jnp.where(jnp.all(dying | is_rounding), Fate.EQUILIBRIUM, fate)
    # The rate of x' = exp(x) overflows long before its state is far out.
    explodes = (rate * jnp.sign(x) > HUGE * limits.scale) & (jnp.sum(jacobian * np.eye(len(x)), axis=1) > HUGE)
    return jnp.where(jnp.any((x < limits.low) | (x > limits.high) | explodes), Fate.ESCAPE, fate)


class Attempt(NamedTuple):
    """One step from a state, whether or not it was good enough."""

    rate: Array  # at that state
    fate: Array
    dt: Array
    new: Array
    accepted: Array
    next_dt: Array


def attempt(field: Motion, motion: Carried, limits: Limits, rejections: Array) -> Attempt:
    x, scale = motion.state, limits.scale
    rate, jacobian = rosenbrock.finite(*field.linearised(x))
    fastest = jnp.max(jnp.abs(rate) / scale) + jnp.max(jnp.abs(jacobian) * np.eye(len(x)))
    dt = jnp.where(motion.step > 0, motion.step, SMALL_MOTION / fastest)
    wanted = dt
    if limits.stops is not None:
        dt = jnp.minimum(dt, stops.room(x[-1], limits.stops) / rate[-1])
    new, error = rosenbrock.step(field.at, x, rate, jacobian, dt, scale)
    ratio = _error_ratio(error, new, motion, limits)
    ratio = jnp.where(jnp.isfinite(jnp.sum(new)), ratio, jnp.inf)
    accepted, next_dt = ratio < 1, next_step(rosenbrock.ORDER, wanted, dt, ratio)
    return Attempt(rate, _fate(x, rate, jacobian, rejections, limits), dt, new, accepted, next_dt)


def integrate(field: Motion, motion: Carried, limits: Limits) -> Trail:
    """Take up to `limits.steps` steps, or `KEPT`. The last row is where the returned motion goes on from."""
    stopped = -1  # in place of the count of rejections

    def advance(carry: tuple[Trail, Array, Array]) -> tuple[Trail, Array, Array]:
        (rows, length, _, motion), time, rejections = carry
        tried = attempt(field, motion, limits, rejections)
        rows = put(rows, length, jnp.concatenate([time[None], motion.state, tried.rate])[None])
        is_last = (tried.fate != Fate.UNRESOLVED) | (length + 1 >= jnp.minimum(limits.steps, KEPT))
        moves = tried.accepted & ~is_last
        x = jnp.where(moves, tried.new, motion.state)
        after = Carried(x, tried.next_dt, jnp.minimum(motion.least, x), jnp.maximum(motion.most, x))
        trail = Trail(rows, length + (moves | is_last), tried.fate.astype(int), after)
        rejections = jnp.where(is_last, stopped, jnp.where(moves, 0, rejections + 1))
        return trail, time + jnp.where(moves, tried.dt, 0.0), rejections

    zero = jnp.zeros((), int)
    empty = Trail(jnp.zeros((KEPT, 2 * len(motion.state) + 1)), zero, zero, motion)
    return staged.while_loop(lambda carry: carry[2] != stopped, advance, (empty, jnp.zeros(()), zero))[0]
