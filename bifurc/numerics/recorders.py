"""What a walk keeps: every point, for a single run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bifurc.numerics.continuation import Control, Point, Problem, Step, Walk, follow


class Rows(NamedTuple):
    points: Point
    crossed: Array
    extra: Any  # the part of the problem's data that changes along the curve
    length: Array


def passes(step: Step, marks: Array) -> Array:
    """Whether the arc of this step runs through each column of `marks`."""
    weights, origin = step.weights[:, None], step.origin.u[:, None]
    chord, offset = (step.row.u[:, None] - origin) * weights, (marks - origin) * weights
    length = jnp.sqrt(jnp.sum(chord**2))
    share = jnp.sum(offset * chord, axis=0, keepdims=True) / length**2
    lean = [point.tangent[:, None] * weights for point in (step.origin, step.row)]
    lean = [t * length**2 / jnp.sum(t * chord) - chord for t in lean]
    arc = share * chord + share * (1 - share) * ((1 - share) * lean[0] - share * lean[1])
    slack = 1e-8 + 0.01 * jnp.sqrt(jnp.sum(lean[0] ** 2 + lean[1] ** 2))
    inside = jnp.abs(share[0] - 0.5) <= 0.5 + 1e-6 + 1e-9 / length
    return step.accepted & inside & (jnp.sum((offset - arc) ** 2, axis=0) < slack**2)


def returns_to(step: Step, home: Point) -> Array:
    """Whether this step passes the first point again, in the same direction."""
    along = home.tangent * step.weights**2
    approaching = (jnp.sum((step.origin.u - home.u) * along) < -1e-8) & (jnp.sum(step.row.tangent * along) > 0)
    return approaching & passes(step, home.u[:, None])[0]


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
