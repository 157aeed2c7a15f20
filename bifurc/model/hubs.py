"""Cut a traced model at its *hubs*: sums over many states, such as a mean, that would make its Jacobian dense."""

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from bifurc.model import safe_derivatives
from bifurc.model.equations import Equations
from bifurc.runtime import jaxprs

MOST_HUBS = 16  # each is one more dense row and column
FEWEST_TERMS = 32  # a shorter sum adds less to the Jacobian than a hub would
_SUMS = ("reduce_sum", "reduce_max", "reduce_min", "reduce_prod", "dot_general")


def rates_and_hubs(equations: Equations, x: Array, params: Array, nudges: Array) -> Array:
    """The rates and then the hubs. A derivative does not pass through a hub, but enters it by its entry of `nudges`."""
    hubs: list[Array] = []
    outermost: list[core.JaxprEqn] = []

    def cut(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
        (value,) = jaxprs.apply(equation, inputs)
        terms, first = max(map(jnp.size, inputs)), sum(map(len, hubs))
        is_in_a_loop = equation is not outermost[-1]
        is_a_hub = value.dtype == float and terms >= FEWEST_TERMS * value.size and first + value.size <= len(nudges)
        if is_in_a_loop or not is_a_hub:
            return [value]
        hubs.append(value.ravel())
        return [lax.stop_gradient(value) + nudges[first : first + value.size].reshape(value.shape)]

    size, rules = equations.params.size, safe_derivatives.RULES | dict.fromkeys(_SUMS, cut)
    rates = jaxprs.run(equations.traced, (x, params[:size], params[size]), rules, lambda one, _: outermost.append(one))
    return jnp.concatenate([*map(jnp.ravel, rates), *hubs])
