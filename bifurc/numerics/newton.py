"""A damped Newton search that starts far from any solution and stays inside a box."""

from typing import Generic, NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, structural
from bifurc.numerics.linalg import Algebra, norm, solve
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, ROUNDING, SOLVED, TOUCHING

ITERATIONS = 100
FREE_ITERATIONS, PROGRESS = 30, 0.9  # after so many, each must shrink the error by this factor
EXACT = ROUNDING / 100  # of its terms: a residual of a few units in the last place, which no step would improve
TO_THE_EDGE = 0.99  # of the way, in one step, since a model may be undefined on the edge itself
# Shares of a coordinate's width.
SMALLEST_SIZE = 1e-3  # below which its error is measured absolutely
SMALLEST_MOVE = 0.03  # that it may make in one step, however near zero it is
BLOCKED = 1e-3  # of Newton's step: a search of which the box lets so little through has run into an edge

Given = TypeVar("Given", contravariant=True)  # all of a problem that is traced


class Searchable(Protocol[Given]):
    algebra: Algebra

    def jacobian(self, u: Array, data: Given) -> tuple[Array, Array]:
        """The N residuals and their N by N+1 derivative."""

    def bounds(self, data: Given) -> tuple[Array, Array]: ...

    def weights(self, u: Array, data: Given) -> Array: ...

    def widths(self, data: Given) -> Array: ...

    def negligible(self, u: Array, residual: Array, jacobian: Array, data: Given) -> Array:
        """Tells a root from a pole or an infinite slope, where Newton's step is small too."""


class Start(NamedTuple, Generic[ArrayT]):
    u: ArrayT
    border: ArrayT  # the search stays in the plane normal to this
    nearest: ArrayT  # or it takes the shortest steps (Gauss-Newton), to whatever part of the curve is nearest
    deflate: ArrayT  # solve F_i / u_i = 0 for these i, which hides the roots on that face


class Root(NamedTuple, Generic[ArrayT]):
    u: ArrayT
    converged: ArrayT
    tangent: ArrayT
    residual: ArrayT
    jacobian: ArrayT


class _Iterate(NamedTuple):
    root: Root
    border: Array
    error: Array
    iterations: Array
    goes_on: Array


def stay_on_faces(change: Array, u: Array, residual: Array, bounds: tuple[Array, Array], weights: Array) -> Array:
    """Keep rounding from moving a state off an invariant face, beyond which a model may be undefined."""
    on_a_face = (u == bounds[0]) | (u == bounds[1]) | (u == 0)
    at_rest = jnp.append(residual == 0, False) & on_a_face
    return jnp.where(at_rest & (jnp.abs(change) * weights < TOUCHING), 0.0, change)


def _longest_move(iteration: Array) -> Array:
    """From 0.6 to 3 times a coordinate's size. Varying it breaks the cycles that plain Newton can fall into."""
    return 0.6 + 2.4 * jnp.mod(0.618 * iteration + 0.9, 1.0)


def search(problem: Searchable[Given], start: Start, data: Given, iterations: Array | int = ITERATIONS) -> Root:
    """One solution of N equations in N + 1 unknowns. With no iterations, this only evaluates them at the start."""
    low, high = bounds = problem.bounds(data)
    size, width = len(low), problem.widths(data)
    diagonal, last_unknown = structural(np.eye(size - 1, size)), structural(np.eye(size)[-1])
    # A singular matrix gives a step that may leave the plane. That must not carry a search off its slice.
    is_held = (last_unknown > 0) & jnp.all(start.border[:-1] == 0) & jnp.logical_not(start.nearest)

    def iterate(last: _Iterate) -> _Iterate:
        u, count = last.root.u, last.iterations
        residual, jacobian = problem.jacobian(u, data)
        weights = problem.weights(u, data)
        deflation = jnp.where(start.deflate & (u[:-1] != 0), residual / u[:-1], 0.0)
        matrix = jnp.concatenate([jacobian - deflation[:, None] * diagonal, last.border[None]])
        right = jnp.stack([jnp.append(-residual, 0.0), last_unknown], axis=1)
        change, tangent = solve(matrix, right, problem.algebra)[0].T
        tangent /= norm(tangent * weights)
        change = jnp.where(is_held, 0.0, stay_on_faces(change, u, residual, bounds, weights))
        error = jnp.max(jnp.abs(change) / (jnp.abs(u) + SMALLEST_SIZE * width))

        terms = jnp.sum(jnp.abs(jacobian * u[None]), axis=1)
        exact = jnp.all(jnp.abs(residual) <= EXACT * terms)
        stopped_shrinking = (error < NOISE_FLOOR) & (error > last.error) & (last.error < NOISE_FLOOR)
        converged = (exact | (error < SOLVED) | stopped_shrinking) & problem.negligible(u, residual, jacobian, data)
        # Beside a hidden face a rate is small only because its state is.
        is_beside = (deflation != 0) & (jnp.abs(u) > ROUNDING * width)[:-1]
        converged &= ~jnp.any(is_beside & (jnp.abs(residual) > CLEAR * terms))

        limit = _longest_move(count) * (jnp.abs(u) + SMALLEST_MOVE * width)
        change /= jnp.maximum(1.0, jnp.max(jnp.abs(change) / limit))
        reach = jnp.where(error < NOISE_FLOOR, 1.0, TO_THE_EDGE)
        better = u + jnp.clip(change, reach * (low - u), reach * (high - u))

        moves = norm((better - u) * weights) > BLOCKED * norm(change * weights)
        improves = (count < FREE_ITERATIONS) | (error < PROGRESS * last.error)
        goes_on = moves & improves & (count < iterations) & ~converged
        root = Root(jnp.where(exact | (count >= iterations), u, better), converged, tangent, residual, jacobian)
        return _Iterate(root, jnp.where(start.nearest, tangent * weights**2, last.border), error, count + 1, goes_on)

    blank = Root(start.u, jnp.array(False), start.u, jnp.zeros(size - 1), jnp.zeros((size - 1, size)))
    first = _Iterate(blank, start.border, jnp.ones(()), jnp.zeros((), int), jnp.array(True))
    return staged.while_loop(lambda last: last.goes_on, iterate, first).root
