"""The map that carries a forced flow through one period, and Newton's method for its periodic points.

It is rough and quick, and only finds guesses for collocation. Time is counted in periods of the forcing. The rates are
those of the coordinates and then of the phase, whose own rate is one.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.integrate import stops
from bifurc.integrate.stepper import MOST_GROWTH, Method, Motion, next_step
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, generic_vector, put, select
from bifurc.numerics.linalg import eliminate, norm, product
from bifurc.numerics.tolerances import CLEAR, HUGE, SAME_POINT, TINY

# Of one step's error, in scales. The implicit method's order is low, so it is asked for less.
ACCURACY = {Method.EXPLICIT: SAME_POINT / 10, Method.IMPLICIT: SAME_POINT}
SLOPE_ACCURACY = CLEAR  # the same for a small change of the start, relative to its size
MOST_ITERATIONS = 14
LONGEST_MOVE = 1.0  # of one iteration, in scales
CONVERGED = CLEAR  # of two moves in a row. Just past a fold, one can be so short by chance


class Flow(NamedTuple, Generic[ArrayT]):
    """Each of the first four has an entry for each coordinate but the phase."""

    scale: ArrayT
    floor: ArrayT  # at which a coordinate is held
    middle: ArrayT
    reach: ArrayT  # a run is lost where a coordinate is so far from the middle
    stops: ArrayT
    most_steps: ArrayT  # in one period, after which a run is lost too


class _Run(NamedTuple):
    y: Array
    tangent: Array  # of unit length in scales
    wanted: Array  # the next step's length
    steps: Array


def period_map(rates: Motion, method: Method, flow: Flow, z: Array, with_slopes: bool = False) -> tuple[Array, Array]:
    """The coordinates one period later, or NaN if the run is lost; and the steps that this took.

    `with_slopes`, the steps also suit a small change of the start. At rest any step would suit the run itself.
    """
    scale = jnp.append(flow.scale, 1.0)
    accuracy = ACCURACY[method]

    def step(y: Array, length: Array) -> tuple[Array, Array]:
        return method.step(rates, y, length, scale)

    def advance(run: _Run) -> _Run:
        length = jnp.minimum(run.wanted, stops.room(lax.stop_gradient(run.y[-1]), flow.stops))
        new, error = step(run.y, length)
        ratio, tangent = lax.stop_gradient(jnp.max(jnp.abs(error) / scale) / accuracy), run.tangent
        if with_slopes:
            image, miss = jax.jvp(lambda y: step(y, length), (lax.stop_gradient(run.y),), (tangent * scale,))[1]
            ratio = jnp.maximum(ratio, norm(miss / scale) / SLOPE_ACCURACY)
            tangent = image / scale / (norm(image / scale) + TINY)
        ratio = jnp.where(jnp.isfinite(jnp.sum(new) + ratio), ratio, HUGE)
        moved = run._replace(y=jnp.maximum(new, jnp.append(flow.floor, -1.0)), tangent=tangent)
        wanted = next_step(method.order, run.wanted, length, ratio)
        return select(ratio < 1, moved, run)._replace(wanted=wanted, steps=run.steps + 1)

    def is_unfinished(run: _Run) -> Array:
        return run.y[-1] < 1 - stops.REACHED

    def goes_on(run: _Run) -> Array:
        is_in_reach = jnp.all(jnp.abs(run.y[:-1] - flow.middle) < flow.reach)
        is_defined = run.wanted > 1 / HUGE  # or else no step, however short, keeps the rates finite
        return is_unfinished(run) & is_in_reach & is_defined & (run.steps < flow.most_steps)

    tangent = jnp.asarray(np.append(generic_vector(len(z)), 0.0))
    first = _Run(jnp.append(z, 0.0), tangent, jnp.asarray(stops.LONGEST_STEP / MOST_GROWTH), jnp.zeros((), int))
    last = staged.while_loop(goes_on, advance, first)
    return jnp.where(is_unfinished(last), jnp.nan, last.y[:-1]), last.steps


def images(rates: Motion, method: Method, flow: Flow, z: Array, count: int) -> tuple[Array, Array]:
    """Rows of the coordinates after each of so many periods, and the steps of all."""

    def once(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, z, total = carry
        z, steps = period_map(rates, method, flow, z)
        return put(rows, k, z[None]), z, total + steps

    rows, _, steps = staged.fori_loop(0, count, once, (jnp.zeros((count, len(z))), z, jnp.zeros((), int)))
    return rows, steps


class Shot(NamedTuple, Generic[ArrayT]):
    points: ArrayT  # at the start of each period, in as many rows as there are periods
    monodromy: ArrayT
    moves: ArrayT  # the lengths of Newton's last two, in scales; NaN if the run was lost
    steps: ArrayT


def periodic_point(rates: Motion, method: Method, flow: Flow, z: Array, periods: Array, capacity: int) -> Shot:
    """Newton's method for a point that comes back after so many periods, which are at most `capacity`."""
    n = len(z)

    def once(k: Array, carry: tuple[Array, Shot]) -> tuple[Array, Shot]:
        z, shot = carry
        image, slopes, steps = _linearised(lambda z: period_map(rates, method, flow, z, with_slopes=True), z)
        return image, Shot(
            put(shot.points, k, z[None]), product(slopes, shot.monodromy), shot.moves, shot.steps + steps
        )

    def iterate(carry: tuple[Array, Shot, Array]) -> tuple[Array, Shot, Array]:
        z, shot, count = carry
        end, shot = staged.fori_loop(0, periods, once, (z, shot._replace(monodromy=jnp.eye(n))))
        matrix = np.eye(n) - shot.monodromy * flow.scale[None] / flow.scale[:, None]
        move = eliminate(jnp.concatenate([matrix, ((end - z) / flow.scale)[:, None]], axis=1), n, n)[0][:, n]
        move = jnp.where((z == 0) & (end == 0), 0.0, move)  # a population that is absent stays so
        # A singular matrix gives no move, however far the point is from coming back.
        least = jnp.max(jnp.abs(end - z) / flow.scale) / (1 + jnp.sum(jnp.abs(matrix)))
        length = jnp.where(jnp.isfinite(jnp.sum(end + move)), jnp.maximum(jnp.max(jnp.abs(move)), least), jnp.nan)
        return (
            z + flow.scale * move / jnp.maximum(1.0, length / LONGEST_MOVE),
            shot._replace(moves=jnp.stack([shot.moves[1], length])),
            count + 1,
        )

    def goes_on(carry: tuple[Array, Shot, Array]) -> Array:
        _, shot, count = carry
        return (jnp.sum(shot.moves) > CONVERGED) & (count < MOST_ITERATIONS)

    zero = jnp.zeros((), int)
    return staged.while_loop(
        goes_on, iterate, (z, Shot(jnp.zeros((capacity, n)), jnp.eye(n), jnp.ones(2), zero), zero)
    )[1]


def _linearised(function: Callable[[Array], tuple[Array, Array]], z: Array) -> tuple[Array, Array, Array]:
    """The value and the Jacobian of a function's first result, and its second."""

    def along(direction: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(function, (z,), (direction,), has_aux=True)

    return jax.vmap(along, out_axes=(None, 1, None))(jnp.eye(len(z)))
