"""Newton's method from a predicted point back to the curve, in the plane normal to the tangent (Keller, 1977)."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifurc.continuation.walk import Evidence, Point, Problem, Walk
from bifurc.numerics import staged
from bifurc.numerics.arrays import Scalar
from bifurc.numerics.linalg import norm
from bifurc.numerics.tolerances import NOISE_FLOOR

MOST_ITERATIONS = 9  # a step that needs more is cheaper to shorten
CONTRACTION = 0.8  # of one correction over the last, above which Newton's method is not converging
# A walk's first point cannot be shortened, so it gets more iterations, and may move by so many local scales.
MOST_FIRST_ITERATIONS, LONGEST_FIRST_CORRECTION = 24, 1000
# Two corrections in a row that are within these multiples of the tolerance count as converged.
LAST_BUT_ONE, LAST = 1e4, 1e3


class _Iterate(NamedTuple, Generic[Evidence]):
    u: Array
    tangent: Array
    evidence: Evidence
    size: Array  # of the last correction
    iterations: Array
    converged: Array
    promising: Array


def _has_converged(size: Array, previous: Array, tolerance: Scalar) -> Array:
    """Tests come from the last Jacobian, so it must be taken at a converged point or at rounding's floor."""
    within_tolerance = size <= tolerance
    twice_nearly = (previous < LAST_BUT_ONE * tolerance) & (size < LAST * tolerance)
    stopped_shrinking = (size < NOISE_FLOOR) & (previous < NOISE_FLOOR) & (size > previous / 4)
    return within_tolerance | twice_nearly | stopped_shrinking


def correct(problem: Problem, walk: Walk, weights: Array, tolerance: Scalar) -> tuple[Point, Array, Array]:
    """The point one step ahead, whether it converged, and in how many iterations."""
    border = walk.here.tangent * weights**2
    guess = walk.here.u + walk.step * walk.here.tangent
    is_first = walk.calls == 0
    newton_step = problem.newton_step()

    def iterate(last: _Iterate) -> _Iterate:
        u, tangent, evidence = newton_step(last.u, border, walk.data)
        size = norm((u - last.u) * weights)
        converged = _has_converged(size, last.size, tolerance)
        shrinks = (size < CONTRACTION * last.size) | (size < max(NOISE_FLOOR, problem.harmless_correction))
        promising = jnp.where(
            is_first,
            (size < LONGEST_FIRST_CORRECTION) & (last.iterations < MOST_FIRST_ITERATIONS),
            shrinks & (last.iterations < MOST_ITERATIONS),
        )
        return _Iterate(u, tangent, evidence, size, last.iterations + 1, converged, promising)

    no_evidence = jax.tree.map(jnp.zeros_like, jax.eval_shape(newton_step, guess, border, walk.data)[2])
    start = _Iterate(guess, guess, no_evidence, jnp.ones(()), jnp.zeros((), int), jnp.array(False), jnp.array(True))
    final = staged.while_loop(lambda last: ~last.converged & last.promising, iterate, start)

    tangent = final.tangent / norm(final.tangent * problem.weights(final.u, walk.data))
    tests, noise, record = problem.tests(final.u, tangent, final.evidence, walk.data, walk.here.record)
    point = Point(final.u, tangent, tests, jnp.where(noise, 0.0, jnp.sign(tests)), record)
    return point, final.converged & jnp.isfinite(jnp.sum(tests)), final.iterations
