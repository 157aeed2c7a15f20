"""Name an event on a branch of equilibria inside compiled code, as scans need."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics.continuation import Point
from bifurc.numerics.linalg import norm, product, solve
from bifurc.problems.dense import Setting
from bifurc.problems.equilibrium import CROSSING, GROWTH, TURN, Equilibrium
from bifurc.problems.normal_forms import crossing_kind, taylor

FLOW_KINDS = ("fold", "transcritical", "pitchfork", "branch_point", "hopf", "nonsmooth")
MAP_KINDS = ("fold", "transcritical", "pitchfork", "branch_point", "neimark_sacker", "nonsmooth", "period_doubling")
NONE, FOLD, TRANSCRITICAL, PITCHFORK, BRANCH_POINT, OSCILLATION, NONSMOOTH, FLIP = range(-1, 7)


def first_look(problem: Equilibrium, row: Point, crossed: Array) -> Array:
    """The kind by the tests alone. Every simple crossing counts as transcritical until `second_look`."""
    n = problem.n
    critical, real = crossed[GROWTH : GROWTH + n], jnp.abs(row.record[n:]) <= 1e-7 * jnp.max(jnp.abs(row.record))
    flipped = critical & real & (row.record[:n] < 0) & problem.field.discrete
    zeros = jnp.sum(critical & real & ~flipped)
    turned = crossed[TURN] & ((zeros > 0) | ~jnp.any(crossed[problem.gaps]))
    choices = [
        ((zeros > 1) & ~crossed[TURN], BRANCH_POINT),
        (crossed[CROSSING], TRANSCRITICAL),
        (turned, FOLD),
        (jnp.any(critical & ~real), OSCILLATION),
        (jnp.any(flipped), FLIP),
        (zeros > 0, NONSMOOTH),
    ]
    kind: Any = NONE
    for condition, choice in reversed(choices):
        kind = jnp.where(condition, choice, kind)
    return jnp.asarray(kind, int)


def _scaled_jacobian(problem: Equilibrium, u: Array, data: Setting) -> Array:
    weights = problem.weights(u, data)
    return problem.jacobian(u, data)[1] * weights[:-1, None] / weights[None]


def _nearly_singular(matrix: Array, size: Array) -> Array:
    """The direction that a nearly singular matrix shrinks most."""
    vector = solve(
        matrix + 1e-12 * size * np.eye(len(matrix)), jnp.asarray(np.cos(np.arange(len(matrix)) ** 2)[:, None])
    )[0][:, 0]
    return vector / norm(vector)


def other_direction(problem: Equilibrium, u: Array, tangent: Array, data: Setting) -> Array:
    """At a branch point, the part of the kernel that is normal to the tangent."""
    weights, matrix = problem.weights(u, data), _scaled_jacobian(problem, u, data)
    size = jnp.max(jnp.abs(matrix)) + 1e-6 * jnp.max(data.typical * weights[:-1])
    return _nearly_singular(jnp.concatenate([matrix, size * (tangent * weights)[None]]), size) / weights


def second_look(problem: Equilibrium, u: Array, tangent: Array, kind: Array, data: Setting) -> Array:
    """Tell crossings apart by their normal form, and kinks by the jump in the Jacobian."""
    n, weights, params = problem.n, problem.weights(u, data), data.params_at(u[-1:])
    full = _scaled_jacobian(problem, u, data)
    matrix, size = full[:, :n], jnp.max(jnp.abs(full)) + 1e-6 * jnp.max(data.typical * weights[:-1])
    v, w = _nearly_singular(matrix, size), _nearly_singular(matrix.T, size)
    bordered = jnp.block([[matrix, w[:, None]], [v[None], jnp.zeros((1, 1))]])

    def regular_part(right: Array) -> Array:
        return solve(bordered, jnp.append(-right, 0.0)[:, None])[0][:n, 0]

    def series(first: Array, second: Array, drift: Any) -> Array:
        along = (np.arange(len(params)) == data.axes[0]) * drift / weights[-1]
        return (
            taylor(
                problem.field,
                u[:n],
                params,
                jnp.stack([first, second, 0 * first]) / weights[None, :n],
                along,
                data.period,
            )
            * weights[None, :n]
        )

    companion = regular_part(full[:, n])
    lines = jax.vmap(series, (0, None, 0))(
        jnp.stack([v, companion + v, companion - v]), 0 * v, np.array([0.0, 1.0, 1.0])
    )[:, 1]
    cubic = series(v, regular_part(lines[0]), 0.0)[2]
    sizes = jnp.abs(product(jnp.stack([lines[0], cubic, (lines[1] - lines[2]) / 2]), w))
    kind = jnp.where(kind == TRANSCRITICAL, TRANSCRITICAL + crossing_kind(sizes[0], sizes[1], sizes[2], jnp), kind)
    if not problem.field.equations.has_kinks:
        return kind
    slopes = jax.vmap(lambda s: problem.jacobian(u + s * tangent, data)[1] / weights[None])(
        np.array([-2e-4, -1e-4, 1e-4, 2e-4])
    )
    change = jnp.abs(jnp.diff(slopes, axis=0))
    kinked = jnp.any(change[1] > 20 * (change[0] + change[2]) + 1e-7 * jnp.max(jnp.abs(slopes), axis=(0, 2))[:, None])
    return jnp.where(kinked, NONSMOOTH, kind)
