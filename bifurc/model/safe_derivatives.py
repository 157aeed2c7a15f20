"""Evaluate a traced model so that its derivatives stay finite on the domain's edge.

At x = 0 the slope of x**m is infinite for m < 1, and its higher derivatives are NaN even for m = 1. One such
entry spoils a whole Jacobian, since 0 * inf is NaN. Here those slopes are taken just inside instead: they
are huge, finite and of the right sign, so stability on the edge is that of the flow beside it.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend import core

from bifurc.runtime import jaxprs

INSIDE = 1e-100  # far below any state that matters, and its reciprocal can still be cubed


def _inside(x: Array) -> Array:
    return x + jnp.where(x == 0, INSIDE, 0.0)


@jax.custom_jvp
def _power(base: Array, exponent: Array) -> Array:
    return lax.pow(base, exponent)


def _power_slope(
    primals: tuple[Array, Array], tangents: tuple[Array | SymbolicZero, Array | SymbolicZero]
) -> tuple[Array, Array]:
    (base, exponent), (d_base, d_exponent) = primals, tangents
    value = _power(base, exponent)
    slope = jnp.zeros_like(value)
    if not isinstance(d_base, SymbolicZero):
        lowered = jnp.where(exponent == 0, 0.0, exponent - 1)
        slope += exponent * _power(jnp.where(lowered < 0, _inside(base), base), lowered) * d_base
    if not isinstance(d_exponent, SymbolicZero):
        slope += jnp.log(jnp.where(base > 0, base, 1.0)) * value * d_exponent
    return value, slope


_power.defjvp(_power_slope, symbolic_zeros=True)


@jax.custom_jvp
def _root(x: Array) -> Array:
    return lax.sqrt(x)


_root.defjvp(lambda primals, tangents: (_root(primals[0]), tangents[0] * 0.5 / lax.sqrt(_inside(primals[0]))))


@jax.custom_jvp
def _cube_root(x: Array) -> Array:
    return lax.cbrt(x)


def _cube_root_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _cube_root(primals[0]), tangents[0] / (3 * lax.cbrt(_inside(primals[0])) ** 2)


_cube_root.defjvp(_cube_root_slope)


def _any_power(base: Array, exponent: Array) -> Array:
    return _power(*jnp.broadcast_arrays(jnp.asarray(base, float), jnp.asarray(exponent, float)))


# Each is traced once, so that all its uses share one rule for their derivatives.
REPLACEMENTS: dict[str, Callable[..., Array]] = {
    "pow": jax.jit(_any_power),
    "sqrt": jax.jit(_root),
    "cbrt": jax.jit(_cube_root),
    "log": jax.jit(lambda x: lax.log(_inside(x))),
}


def _replaced(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
    if jaxprs.type_of(equation.outvars[0]).dtype != float:
        return jaxprs.apply(equation, inputs)
    return [REPLACEMENTS[equation.primitive.name](*inputs)]


RULES: dict[str, jaxprs.Rule] = dict.fromkeys(REPLACEMENTS, _replaced)


def evaluate(traced: core.ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    """Run a closed jaxpr, with powers, roots and logarithms replaced."""
    return jaxprs.run(traced, arguments, RULES)
