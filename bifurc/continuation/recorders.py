"""What a walk keeps: every point, for a single run."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bifurc.continuation.loop import follow
from bifurc.continuation.walk import Control, Point, Problem, Step, Walk
from bifurc.numerics import staged
from bifurc.numerics.arrays import Scalar
from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE, NOISE_FLOOR

CUBIC_ERROR = 0.01  # of the tangents' departure from the chord: how far the curve may lie from the cubic through a step
POINT_ERROR = NOISE_FLOOR / 10  # of a point's position, even on a straight curve


class Rows(NamedTuple):
    points: Point
    crossed: Array
    extra: Array | tuple[()]  # the part of the problem's data that changes along the curve
    length: Array


def passes(step: Step, mark: Array, cubic_error: Scalar = CUBIC_ERROR, margin: float = 0.0) -> Array:
    """Whether this step's arc, which is its cubic Hermite interpolant, runs within `margin` of the point `mark`."""
    chord, offset = (step.row.u - step.origin.u) * step.weights, (mark - step.origin.u) * step.weights
    squared_length = jnp.sum(chord**2)

    def is_on_the_arc() -> Array:
        share = jnp.sum(offset * chord) / squared_length
        tangents = [point.tangent * step.weights for point in (step.origin, step.row)]
        first, last = (tangent * (squared_length / jnp.sum(tangent * chord)) - chord for tangent in tangents)
        arc = share * chord + share * (1 - share) * ((1 - share) * first - share * last)
        error = POINT_ERROR + margin + cubic_error * jnp.sqrt(jnp.sum(first**2 + last**2))
        within_the_step = jnp.abs(share - 0.5) <= 0.5 + LOCATED + (NEGLIGIBLE + margin) / jnp.sqrt(squared_length)
        return within_the_step & (jnp.sum((offset - arc) ** 2) < error**2)

    # Most marks are not even within a chord's length of its middle.
    is_near = jnp.sum((offset - chord / 2) ** 2) < squared_length + (POINT_ERROR + margin) ** 2
    return staged.cond(step.accepted & is_near, is_on_the_arc, lambda: jnp.array(False))


def returns_to(step: Step, home: Point) -> Array:
    """Whether this step passes the first point again, in the same direction."""
    along = home.tangent * step.weights**2
    comes_from_behind = jnp.sum((step.origin.u - home.u) * along) < -POINT_ERROR
    same_direction = jnp.sum(step.row.tangent * along) > 0
    return comes_from_behind & same_direction & passes(step, home.u)


def record_rows(problem: Problem, capacity: int, walk: Walk, control: Control, home: Point) -> tuple[Walk, Rows, Point]:
    """Follow the curve until it ends or `capacity` rows are stored. `home` is its first point, once known."""

    def store(log: tuple[Rows, Point], step: Step) -> tuple[tuple[Rows, Point], Array, Array]:
        rows, home = log
        new = (step.row, step.crossed, problem.changing(step.data))
        written = jax.tree.map(
            lambda all_, one: lax.dynamic_update_index_in_dim(all_, one, rows.length, 0), rows[:3], new
        )
        count, closed = rows.length + step.accepted, jnp.array(False)
        if problem.closes:
            first = (walk.calls == 0) & (rows.length == 0)
            closed = ~first & returns_to(step, home)
            home = jax.tree.map(lambda a, b: jnp.where(first, a, b), step.row, home)
        return (Rows._make([*written, count]), home), count == capacity, closed

    one = (walk.here, walk.signs > 0, problem.changing(walk.data))
    empty = jax.tree.map(lambda a: jnp.zeros((capacity, *jnp.shape(a)), a.dtype), one)
    walk, (rows, home) = follow(problem, walk, control, store, (Rows._make([*empty, jnp.zeros((), int)]), home))
    return walk, rows, home
