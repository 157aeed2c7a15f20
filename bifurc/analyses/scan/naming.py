"""Gather the evidence on an event inside a compiled loop, and name it by the rules of `event_kinds`.

Null vectors come from inverse iteration, which needs no library.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation.walk import Point
from bifurc.numerics.arrays import Scalar, generic_vector
from bifurc.numerics.linalg import Algebra, shrunk_most, solve
from bifurc.numerics.tolerances import LOCATED, TOLERANCE
from bifurc.steady_states.problems import event_kinds as kinds
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.problems.normal_forms import RealForm, real_form, taylor
from bifurc.systems.setting import Setting


def by_the_tests(problem: Equilibrium, row: Point, crossed: Array) -> tuple[Array, Array]:
    """The kind of an event as far as the loop's tests tell it, and whether it is more than that one simple point."""
    n, size = problem.dynamics.modes, jnp.max(jnp.abs(row.record))
    real, imaginary = row.record[:n], row.record[n:]
    critical = kinds.sort_critical(problem, crossed, real, imaginary, size)
    stationary = kinds.stationary_kind(problem, crossed, jnp.sum(critical.zero), jnp)
    otherwise = jnp.where(jnp.any(critical.flip), kinds.FLIP, stationary)
    otherwise = jnp.where(jnp.any(critical.pair), kinds.OSCILLATION, otherwise)
    is_explained = (stationary == kinds.FOLD) | kinds.is_crossing(stationary)
    points = (stationary != kinds.NONE) + jnp.sum(critical.flip) + jnp.sum(critical.pair) / 2
    is_simple = ((points == 0) | (points == 1)) & (stationary != kinds.NONSMOOTH) & (jnp.sum(critical.zero) <= 1)
    return jnp.asarray(jnp.where(is_explained, stationary, otherwise), int), ~is_simple


def by_the_normal_form(
    problem: Equilibrium, u: Array, tangent: Array, kind: Array, data: Setting, has_kinks: bool
) -> Array:
    """The final kind: crossings are told apart, and an event on a kink is nonsmooth."""
    kind = jnp.where(kind == kinds.TRANSCRITICAL, kinds.crossing_kind(_real_form(problem, u, data), jnp)[0], kind)
    if not has_kinks:
        return kind
    weights = problem.weights(u, data)
    slopes = jax.vmap(lambda s: problem.jacobian(u + s * tangent, data)[1] / weights[None])(kinds.KINK_PROBES)
    return jnp.where(kinds.is_kink(slopes, jnp), kinds.NONSMOOTH, kind)


def other_direction(problem: Equilibrium, u: Array, tangent: Array, data: Setting) -> Array:
    """At a branch point, the part of the kernel that is normal to the tangent."""
    weights = problem.weights(u, data)
    matrix, size = _scaled_jacobian(problem, u, data)
    return _null_vector(jnp.concatenate([matrix, size * (tangent * weights)[None]]), size, problem.algebra) / weights


def _scaled_jacobian(problem: Equilibrium, u: Array, data: Setting) -> tuple[Array, Array]:
    """In local scales; and its size, which stays positive where it vanishes altogether."""
    weights = problem.weights(u, data)
    matrix = problem.jacobian(u, data)[1] * weights[:-1, None] / weights[None]
    return matrix, jnp.max(jnp.abs(matrix)) + LOCATED * jnp.max(data.typical * weights[:-1])


def _null_vector(matrix: Array, size: Array, algebra: Algebra) -> Array:
    shifted = matrix + TOLERANCE * size * np.eye(len(matrix))
    return shrunk_most(shifted, jnp.asarray(generic_vector(len(matrix))), algebra)


def _real_form(problem: Equilibrium, u: Array, data: Setting) -> RealForm:
    """In local scales, with a leading axis of one point."""
    n, weights, params = problem.n, problem.weights(u, data), data.params_at(u[-1:])
    jacobian, size = _scaled_jacobian(problem, u, data)
    matrix = jacobian[:, :n]
    v, w = _null_vector(matrix, size, problem.algebra), _null_vector(matrix.T, size, problem.algebra)
    bordered = jnp.block([[matrix, w[:, None]], [v[None], jnp.zeros((1, 1))]])

    def response(forcing: Array) -> Array:
        return solve(bordered, jnp.append(-forcing[0], 0.0)[:, None], problem.algebra)[0][None, :n, 0]

    def series(curve: Array, drift: Array) -> Array:
        along = (np.arange(len(params)) == data.axes[0]) * drift / weights[-1]
        return (
            taylor(problem.dynamics, u[:n], params, curve / weights[None, :n], along, data.period) * weights[None, :n]
        )

    def expand(curves: Array, drift: Scalar) -> Array:
        return jax.vmap(series)(curves[0], jnp.broadcast_to(drift, curves.shape[1]))[None]

    return real_form(expand, response, v[None], w[None], jacobian[None, :, n], jnp)
