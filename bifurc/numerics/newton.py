"""A damped Newton search that starts far from any solution and stays inside a box."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics.linalg import norm, solve

ITERATIONS = 100


class Searchable(Protocol):
    def jacobian(self, u: Array, data: Any) -> tuple[Array, Array]:
        """The N residuals and their N by N+1 derivative."""

    def bounds(self, data: Any) -> tuple[Array, Array]: ...

    def weights(self, u: Array, data: Any) -> Array: ...

    def widths(self, data: Any) -> Array: ...

    def negligible(self, u: Array, residual: Array, jacobian: Array, data: Any) -> Array:
        """Tells a root from a pole or an infinite slope, where Newton's step is small too."""


class Start(NamedTuple):
    u: Any
    border: Any  # the search stays in the plane normal to this
    roam: Any  # or it takes shortest steps, to whatever part of the curve is nearest
    deflate: Any  # solve F_i / (u_i - low_i) = 0 for these i, which hides the roots on that face


class Root(NamedTuple):
    u: Any
    converged: Any
    tangent: Any
    residual: Any
    jacobian: Any


def stay_on_faces(change: Array, u: Array, residual: Array, bounds: tuple[Array, Array], weights: Array) -> Array:
    """Keep rounding from moving a state off an invariant face, beyond which a model may be undefined."""
    at_rest = jnp.append(residual == 0, False) & ((u == bounds[0]) | (u == bounds[1]) | (u == 0))
    return jnp.where(at_rest & (jnp.abs(change) * weights < 1e-10), 0.0, change)


def search(problem: Searchable, start: Start, data: Any, iterations: Any = ITERATIONS) -> Root:
    """With no iterations, this only evaluates the problem at the start."""
    low, high = bounds = problem.bounds(data)
    size, width = len(low), problem.widths(data)
    diagonal, last = np.eye(size - 1, size), np.eye(size)[-1]

    def iterate(carry: tuple[Root, Array, Array, Array, Array]) -> tuple[Root, Array, Array, Array, Array]:
        (u, *_), border, previous, count, _ = carry
        residual, jacobian = problem.jacobian(u, data)
        weights, gap = problem.weights(u, data), (u - low)[:-1]
        shift = jnp.where(start.deflate & (gap > 0), residual / gap, 0.0)
        matrix = jnp.concatenate([jacobian - shift[:, None] * diagonal, border[None]])
        change, tangent = solve(matrix, jnp.stack([jnp.append(-residual, 0.0), last], axis=1))[0].T
        tangent /= norm(tangent * weights)
        change = stay_on_faces(change, u, residual, bounds, weights)
        error = jnp.max(jnp.abs(change) / (jnp.abs(u) + 1e-3 * width))

        exact = jnp.all(jnp.abs(residual) <= 1e-15 * jnp.sum(jnp.abs(jacobian * u[None]), axis=1))
        settled = (error < 1e-11) | ((error < 1e-7) & (error > previous) & (previous < 1e-7))
        converged = (exact | settled) & problem.negligible(u, residual, jacobian, data)
        # A limit that differs from step to step breaks the cycles that plain Newton can fall into.
        limit = (0.6 + 2.4 * jnp.mod(0.618 * count + 0.9, 1.0)) * (jnp.abs(u) + 0.03 * width)
        change /= jnp.maximum(1.0, jnp.max(jnp.abs(change) / limit))
        reach = jnp.where(error < 1e-7, 1.0, 0.99)
        better = u + jnp.clip(change, reach * (low - u), reach * (high - u))
        moving = norm((better - u) * weights) > 1e-3 * norm(change * weights)
        hopeful = moving & ((count < 30) | (error < 0.9 * previous)) & (count < iterations)
        root = Root(jnp.where(exact | (count >= iterations), u, better), converged, tangent, residual, jacobian)
        return root, jnp.where(start.roam, tangent * weights**2, border), error, count + 1, hopeful & ~converged

    blank = Root(start.u, jnp.array(False), start.u, jnp.zeros(size - 1), jnp.zeros((size - 1, size)))
    first = (blank, start.border, jnp.ones(()), jnp.zeros((), int), jnp.array(True))
    return lax.while_loop(lambda carry: carry[4], iterate, first)[0]


def over_rows(function: Any, rows: Any, count: Array) -> Any:
    """Map over the first `count` rows in turn, so that a part-filled batch costs only its part."""
    once = jax.jit(function, inline=True)
    shapes = jax.eval_shape(once, jax.tree.map(lambda a: a[0], rows))
    capacity = len(jax.tree.leaves(rows)[0])

    def fill(index: Array, results: Any) -> Any:
        result = once(jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, index, keepdims=False), rows))
        return jax.tree.map(lambda all_, one: lax.dynamic_update_index_in_dim(all_, one, index, 0), results, result)

    return lax.fori_loop(0, count, fill, jax.tree.map(lambda s: jnp.zeros((capacity, *s.shape), s.dtype), shapes))
