"""Diffusion on a line, a rectangle or a network, for use inside a model's equations."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Edge = str | ArrayLike  # "no-flux", "periodic", or the value that is held there


def laplacian(
    u: ArrayLike,
    length: ArrayLike | Sequence[ArrayLike],
    edges: Edge | Sequence[Edge | Sequence[Edge]] = "no-flux",
    *,
    shape: tuple[int, ...] | None = None,
) -> Array:
    """The second derivative of a state on a line, or the sum of both on a rectangle, to second order.

    The domain is cut into equal cells, and `u` holds the value in the middle of each.

    Args:
        u: An array state. On a rectangle it is flat, row after row.
        length: Of the line, or of each of the rectangle's sides. It may be a parameter.
        edges: `"no-flux"`, `"periodic"`, or a number that is held on the edge, such as 0 for hostile surroundings.
            A line also takes a pair for its two ends, and a rectangle a pair of such choices, one for each axis.
        shape: For a rectangle, the number of cells along each axis.

    Returns:
        An array like `u`.

    Example:
        >>> bf.laplacian([0, 1, 0], 3).tolist()
        [1.0, -2.0, 1.0]
    """
    values = jnp.asarray(u, float)
    if values.ndim == 0 or (shape is not None and math.prod(shape) != values.size):
        raise ValueError(
            f"laplacian needs an array with a value for each cell, and u has the shape {values.shape}"
            f"{f', which does not fill {shape}' if shape else ''}. Declare it as bf.State(low, high, size=cells)."
        )
    grid = values.reshape(shape or values.shape)
    lengths = _one_each(length, grid.ndim, "length")
    sides = [edges] if grid.ndim == 1 else _one_each(edges, grid.ndim, "edges")
    total = sum(
        _second_difference(grid, axis, sides[axis]) * (cells / lengths[axis]) ** 2
        for axis, cells in enumerate(grid.shape)
    )
    return jnp.reshape(total, values.shape)


def _one_each(given: Any, count: int, name: str) -> list[Any]:
    if not isinstance(given, tuple | list):
        return [given] * count
    if len(given) != count:
        raise ValueError(
            f"Give laplacian one value of {name}, or {count}, not {len(given)}. A rectangle needs `shape`."
        )
    return list(given)


def _second_difference(grid: Array, axis: int, edges: Any) -> Array:
    ends, cells = _one_each(edges, 2, "edges"), jnp.moveaxis(grid, axis, 0)
    names = [end for end in ends if isinstance(end, str)]
    if not set(names) <= {"no-flux", "periodic"} or names.count("periodic") == 1:
        raise ValueError(f'An edge is "no-flux", a number, or at both ends "periodic", not {edges!r}.')

    def beyond(edge: Any, inside: Array, opposite: Array) -> Array:
        if isinstance(edge, str):
            return opposite if edge == "periodic" else inside
        return 2 * edge - inside

    padded = jnp.concatenate([beyond(ends[0], cells[:1], cells[-1:]), cells, beyond(ends[1], cells[-1:], cells[:1])])
    return jnp.moveaxis(jnp.diff(padded, 2, axis=0), 0, axis)


def graph_laplacian(links: Any) -> Callable[[ArrayLike], Array]:
    """Dispersal on a network: a function that gives what each patch receives, less what leaves it.

    Args:
        links: A square array or SciPy sparse matrix. Entry (i, j) is the rate at which patch j sends to patch i.

    Returns:
        A function of an array state, to call inside the equations. It conserves the sum over patches.

    Example:
        >>> disperse = bf.graph_laplacian([[0, 1], [1, 0]])
        >>> disperse([3, 1]).tolist()
        [-2.0, 2.0]
    """
    from scipy import sparse

    matrix = links if sparse.issparse(links) else np.asarray(links, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"The links must be a square matrix, with a row for each patch, not of shape {matrix.shape}.")
    listed = sparse.coo_array(matrix, dtype=float)
    if not (np.isfinite(listed.data) & (listed.data >= 0)).all():
        raise ValueError("The links are rates, so they must be finite and not negative. Leave out any diagonal.")
    source, target, rate, patches = listed.col.copy(), listed.row.copy(), listed.data.copy(), matrix.shape[0]

    def disperse(u: ArrayLike) -> Array:
        values = jnp.asarray(u, float)
        if values.shape != (patches,):
            raise ValueError(
                f"The network has {patches} patches, and the state the shape {values.shape}. Make them equal."
            )
        flow = rate * values[source]
        return jnp.zeros(patches).at[target].add(flow).at[source].add(-flow)

    return disperse
