"""Cut a traced model at its *global sums*, such as a mean over all states, which would make its Jacobian dense."""

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from bifurc.model import safe_derivatives
from bifurc.model.equations import Equations
from bifurc.runtime import jaxprs

MOST_GLOBAL_SUMS = 16  # each is one more dense row and column
FEWEST_TERMS = 32  # a shorter sum adds less to the Jacobian than a global sum would
_SUMS = ("reduce_sum", "reduce_max", "reduce_min", "reduce_prod", "dot_general")


def rates_and_global_sums(equations: Equations, x: Array, params: Array, nudges: Array) -> Array:
    """The rates and then the global sums. A derivative passes through none, but enters each by its one of `nudges`."""
    global_sums: list[Array] = []
    outermost: list[core.JaxprEqn] = []

    def cut(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
        (value,) = jaxprs.apply(equation, inputs)
        terms, first = max(map(jnp.size, inputs)), sum(map(len, global_sums))
        is_in_a_loop = equation is not outermost[-1]
        is_a_hub = value.dtype == float and terms >= FEWEST_TERMS * value.size and first + value.size <= len(nudges)
        if is_in_a_loop or not is_a_hub:
            return [value]
        global_sums.append(value.ravel())
        return [lax.stop_gradient(value) + nudges[first : first + value.size].reshape(value.shape)]

    size, rules = equations.params.size, safe_derivatives.RULES | dict.fromkeys(_SUMS, cut)
    rates = jaxprs.run(
        equations.for_slopes, (x, params[:size], params[size]), rules, lambda one, _: outermost.append(one)
    )
    return jnp.concatenate([*map(jnp.ravel, rates), *global_sums])
