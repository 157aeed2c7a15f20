"""What a walk keeps: every point, for a single run."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bifurc.numerics.continuation import follow
from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE, NOISE_FLOOR
from bifurc.numerics.walk import Control, Point, Problem, Step, Walk

CUBIC_ERROR = 0.01  # of the tangents' departure from the chord: how far the curve may lie from the cubic through a step
POINT_ERROR = NOISE_FLOOR / 10  # of a point's position, even on a straight curve


class Rows(NamedTuple):
    points: Point
    crossed: Array
    extra: Array | tuple[()]  # the part of the problem's data that changes along the curve
    length: Array


def passes(step: Step, marks: Array) -> Array:
    """Whether the arc of this step runs through each column of `marks`. The arc is the cubic Hermite interpolant."""
    weights, origin = step.weights[:, None], step.origin.u[:, None]
    chord = (step.row.u[:, None] - origin) * weights
    offset = (marks - origin) * weights
    length = jnp.sqrt(jnp.sum(chord**2))
    share = jnp.sum(offset * chord, axis=0, keepdims=True) / length**2

    tangents = [point.tangent[:, None] * weights for point in (step.origin, step.row)]
    first, last = (tangent * length**2 / jnp.sum(tangent * chord) - chord for tangent in tangents)
    arc = share * chord + share * (1 - share) * ((1 - share) * first - share * last)
    error = POINT_ERROR + CUBIC_ERROR * jnp.sqrt(jnp.sum(first**2 + last**2))
    within_the_step = jnp.abs(share[0] - 0.5) <= 0.5 + LOCATED + NEGLIGIBLE / length
    return step.accepted & within_the_step & (jnp.sum((offset - arc) ** 2, axis=0) < error**2)


def returns_to(step: Step, home: Point) -> Array:
    """Whether this step passes the first point again, in the same direction."""
    along = home.tangent * step.weights**2
    comes_from_behind = jnp.sum((step.origin.u - home.u) * along) < -POINT_ERROR
    same_direction = jnp.sum(step.row.tangent * along) > 0
    return comes_from_behind & same_direction & passes(step, home.u[:, None])[0]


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
