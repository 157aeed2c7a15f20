"""A rough, quick integrator, for finding out where a flow goes.

It compiles in a fraction of the time of a full solver. The method is RODAS3 (Sandu et al., Atmospheric Environment
31, 1997), which is L-stable, so its steps grow to the slowest time scale once the fast ones have died away.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics.cyclic import put
from bifurc.numerics.linalg import eliminate

KEPT = 1024  # steps in one call
SMALL = 1e-3  # of a state's scale: a motion smaller than this is resolved no finer than one of this size
AT_REST = 1e-13  # of the terms of a rate: what is left of it is rounding
MOST_REJECTIONS = 100  # in a row, which shorten the step by forty decades


class Fate(enum.IntEnum):
    MOVING = 0
    RESTS = 1
    ESCAPES = 2
    UNDEFINED = 3  # no step, however short, keeps the rates finite


class Limits(NamedTuple):
    scale: Any  # of each state
    low: Any  # a run that passes `low` or `high` escapes
    high: Any
    extinct: Any  # a state that is below this and falling counts as at rest
    tolerance: Any  # of one step's error, relative to the extent of the motion
    steps: Any


class Motion(NamedTuple):
    """What a run carries from one call to the next."""

    state: Any
    step: Any  # the next to try; zero for a first guess
    least: Any  # the extent of the recent motion
    most: Any


class Trail(NamedTuple):
    rows: Any  # the time, the state and the rate at the start of each step
    length: Any
    fate: Any
    motion: Motion


def _step(field: Callable[[Array], Array], x: Array, rate: Array, jacobian: Array, dt: Array, scale: Array) -> Any:
    """The new state and the estimate of its error."""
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

    return lax.fori_loop(0, 2, later_stage, (x + 2 * k1, jnp.zeros(n)))


def integrate(field: Callable[[Array], Array], motion: Motion, limits: Limits) -> Trail:
    """Take up to `limits.steps` steps, or `KEPT`. The last row is where the returned motion goes on from."""
    n, scale = len(motion.state), limits.scale

    def advance(carry: tuple[Trail, Array, Array]) -> tuple[Trail, Array, Array]:
        (rows, length, _, (x, dt, least, most)), time, rejections = carry
        rate, jacobian = jax.vmap(lambda v: jax.jvp(field, (x,), (v,)), out_axes=(None, 1))(np.eye(n))
        # An overflow far out on a sigmoid gives a slope of inf/inf, where the true one is zero.
        jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0.0)
        fastest = jnp.max(jnp.abs(rate) / scale) + jnp.max(jnp.abs(jacobian) * np.eye(n))
        dt = jnp.where(dt > 0, dt, SMALL / fastest)
        new, error = _step(field, x, rate, jacobian, dt, scale)

        extent = jnp.maximum(most, new) - jnp.minimum(least, new)
        allowed = limits.tolerance * jnp.minimum(extent + SMALL * scale, scale + 0.1 * extent) + AT_REST * jnp.abs(x)
        excess = jnp.nan_to_num(jnp.max(jnp.abs(error) / allowed), nan=1e9)
        accepted = (excess < 1) & jnp.isfinite(jnp.sum(new))

        dying = (x < limits.extinct) & (rate <= 0)
        terms = jnp.sum(jnp.abs(jacobian) * jnp.where(dying, 0.0, jnp.abs(x) + SMALL * scale)[None], axis=1)
        fate = jnp.where(rejections >= MOST_REJECTIONS, Fate.UNDEFINED, Fate.MOVING)
        fate = jnp.where(jnp.all(dying | (jnp.abs(rate) / AT_REST <= jnp.minimum(terms, 1e300))), Fate.RESTS, fate)
        fate = jnp.where(jnp.any((x < limits.low) | (x > limits.high)), Fate.ESCAPES, fate)

        rows = put(rows, length, jnp.concatenate([time[None], x, rate])[None])
        last = (fate != Fate.MOVING) | (length + 1 >= jnp.minimum(limits.steps, KEPT))
        moves = accepted & ~last
        x = jnp.where(moves, new, x)
        growth = jnp.where(accepted, jnp.clip(0.85 / jnp.exp(jnp.log(excess + 1e-9) / 3), 0.2, 4.0), 0.4)
        after = Motion(x, dt * growth, jnp.minimum(least, x), jnp.maximum(most, x))
        trail = Trail(rows, length + (moves | last), fate.astype(int), after)
        return trail, time + jnp.where(moves, dt, 0.0), jnp.where(last, -1, jnp.where(moves, 0, rejections + 1))

    zero = jnp.zeros((), int)
    empty = Trail(jnp.zeros((KEPT, 2 * n + 1)), zero, zero, motion)
    return lax.while_loop(lambda carry: carry[2] >= 0, advance, (empty, jnp.zeros(()), zero))[0]
