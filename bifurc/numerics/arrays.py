"""Small tools for arrays inside compiled loops."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from bifurc.numerics import staged

# For code that serves both the host and a kernel. Such a function takes `xp`, which is NumPy or `jax.numpy`.
ArrayT = TypeVar("ArrayT", bound=np.ndarray | Array)
Scalar = float | np.ndarray | Array  # a number, which may be traced
Tree = TypeVar("Tree")  # of arrays
Returned = TypeVar("Returned")
STRUCTURAL = "bifurc structural zeros"

GOLDEN = (5**0.5 - 1) / 2  # its multiples avoid the round values at which models tend to be degenerate


def at(array: Array, index: Array | int, length: int | None = None, axis: int = 0) -> Array:
    """One row, or `length` rows, at a traced index."""
    if length is None:
        return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)
    return lax.dynamic_slice_in_dim(array, index, length, axis, allow_negative_indices=False)


def put(array: Array, index: Array | int, rows: Array, axis: int = 0) -> Array:
    """The array with these rows written from a traced index on."""
    return lax.dynamic_update_slice_in_dim(array, rows, index, axis, allow_negative_indices=False)


def row_at(table: Tree, index: Array | int) -> Tree:
    """`at`, for whole trees."""
    return jax.tree.map(lambda column: at(column, index), table)


def with_row(table: Tree, index: Array | int, row: Tree) -> Tree:
    """`put`, for whole trees and one row."""
    return jax.tree.map(lambda column, value: put(column, index, jnp.asarray(value, column.dtype)[None]), table, row)


def first_index(is_wanted: Callable[[Array], Array], start: Array | int, stop: Array | int) -> Array:
    """The first in this range for which `is_wanted` is true, or else `stop`."""
    return staged.while_loop(
        lambda index: (index < stop) & ~is_wanted(index), lambda index: index + 1, jnp.asarray(start)
    )


def select(condition: Array, yes: Tree, no: Tree) -> Tree:
    """`where`, for whole trees."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def generic_vector(size: int) -> np.ndarray:
    """A fixed vector with entries between -1 and 1 and no pattern, so that no symmetry of a model hides it."""
    return np.cos(np.arange(size) ** 2)


def structural(array: np.ndarray | Array) -> Array:
    """The same array. `runtime.native` may let its constant zeros cancel whatever they multiply, even infinity."""
    return checkpoint_name(array, STRUCTURAL)


def value_and_jacobian(function: Callable[[Array], Array], u: Array) -> tuple[Array, Array]:
    """By forward differentiation, from one evaluation. Shapes are (m,) and (m, len(u))."""
    directions = structural(np.eye(len(u)))
    return jax.vmap(lambda v: jax.jvp(function, (u,), (v,)), out_axes=(None, 1))(directions)


def linearised(function: Callable[[Array, Array], Array], x: Array, params: Array, drift: Array) -> tuple[Array, Array]:
    """The value, and the Jacobian by `x` with a last column along a drift of the parameters."""
    directions = structural(np.eye(len(x) + 1))

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (x, params), (direction[:-1], direction[-1] * drift))

    return jax.vmap(along, out_axes=(None, 1))(directions)


def no_drift(params: Array) -> Array:
    return structural(np.zeros(len(params)))


def over_rows(function: Callable[[Tree], Returned], rows: Tree, count: Array) -> Returned:
    """Map over the first `count` rows in turn, so that a part-filled batch costs only its part."""
    once = staged.traced_once(function, inline=True)
    shapes = jax.eval_shape(once, jax.tree.map(lambda a: a[0], rows))
    capacity = len(jax.tree.leaves(rows)[0])

    def fill(index: Array, results: Returned) -> Returned:
        result = once(jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, index, keepdims=False), rows))
        return jax.tree.map(lambda all_, one: lax.dynamic_update_index_in_dim(all_, one, index, 0), results, result)

    empty = jax.tree.map(lambda one: jnp.zeros((capacity, *one.shape), one.dtype), shapes)
    return staged.fori_loop(0, count, fill, empty)


def latin_hypercube(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Rows in the unit cube. Each coordinate has one in each of `count` equal parts of its range."""
    parts = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (parts + rng.random(parts.shape)) / count
