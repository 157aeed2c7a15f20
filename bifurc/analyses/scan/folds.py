"""Move a start towards a fold, in state and parameter together.

A small isola draws few of the starts that seek the nearest branch, but its folds draw as many as any other folds do.
"""

import jax
import jax.numpy as jnp
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import generic_vector, value_and_jacobian
from bifurc.numerics.linalg import Algebra, shrunk_most, solve
from bifurc.numerics.tolerances import CLEAR
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.systems.setting import Setting

MOST_ITERATIONS = 25
LONGEST_MOVE = 0.15  # of the box, in one iteration


def towards_a_fold(problem: Equilibrium, u: Array, setting: Setting) -> Array:
    """Newton's method for F = 0 and w·Jv = 0, where v and w tend to the directions that J shrinks most.

    It need not converge, since a search for the nearest equilibrium follows.
    """
    n, width, bounds = problem.n, problem.widths(setting), problem.bounds(setting)
    algebra = Algebra.BATCH if problem.algebra is Algebra.SCALAR else problem.algebra  # which compiles sooner

    def iterate(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        u, w, _, count = carry
        residual, jacobian = problem.jacobian(u, setting)
        matrix = jacobian[:, :n] * width[None, :n] / setting.typical[:, None]
        v = shrunk_most(matrix, w, algebra)
        w = shrunk_most(matrix.T, v, algebra)

        def stretch(u: Array) -> Array:
            slope = jax.jvp(lambda u: problem.residual(u, setting), (u,), (jnp.append(v * width[:n], 0.0),))[1]
            return jnp.sum(w * slope / setting.typical)[None]

        value, gradient = value_and_jacobian(stretch, u)
        change = -solve(jnp.concatenate([jacobian, gradient]), jnp.append(residual, value)[:, None], algebra)[0][:, 0]
        size = jnp.max(jnp.abs(change) / width)
        better = jnp.clip(u + change / jnp.maximum(1.0, size / LONGEST_MOVE), *bounds)
        return jnp.where(jnp.isfinite(size), better, u), w, size, count + 1

    first = (u, jnp.asarray(generic_vector(n)), jnp.ones(()), jnp.zeros((), int))
    return staged.while_loop(lambda carry: (carry[2] > CLEAR) & (carry[3] < MOST_ITERATIONS), iterate, first)[0]
