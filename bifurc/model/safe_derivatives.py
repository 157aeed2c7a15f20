"""Evaluate a traced model so that its derivatives stay finite on the domain's edge.

At x = 0 the slope of x**m is infinite for m < 1, and its higher derivatives are NaN even for m = 1. One such
entry spoils a whole Jacobian, since 0 * inf is NaN. Here those slopes are taken a hair inside instead: they
are huge, finite and of the right sign, so stability on the edge is that of the flow beside it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend import core

HAIR = 1e-100


def _inside(x: Array) -> Array:
    return x + jnp.where(x == 0, HAIR, 0.0)


@jax.custom_jvp
def _power(base: Array, exponent: Array) -> Array:
    return lax.pow(base, exponent)


def _power_slope(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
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


def _any_power(base: Array, exponent: Array) -> Array:
    return _power(*jnp.broadcast_arrays(jnp.asarray(base, float), jnp.asarray(exponent, float)))


REPLACEMENTS: dict[str, Callable[..., Array]] = {
    "pow": _any_power,
    "sqrt": _root,
    "log": lambda x: lax.log(_inside(x)),
}


def evaluate(traced: Any, arguments: Sequence[Any], watch: Callable[[Any, list[Any]], None] | None = None) -> list[Any]:
    """Run a closed jaxpr, with powers, roots and logarithms replaced.

    Given `watch`, it is run as it stands instead, and `watch` sees each equation with its inputs.
    """
    jaxpr = traced.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments]))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        inputs, primitive = [read(atom) for atom in equation.invars], equation.primitive
        if watch:
            watch(equation, inputs)
        if primitive.name in ("jit", "pjit"):
            outputs = evaluate(equation.params["jaxpr"], inputs, watch)
        elif not watch and primitive.name in REPLACEMENTS and equation.outvars[0].aval.dtype == float:
            outputs = [REPLACEMENTS[primitive.name](*inputs)]
        else:
            result = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
            outputs = result if primitive.multiple_results else [result]
        values.update(zip(equation.outvars, outputs))
    return [read(atom) for atom in jaxpr.outvars]


def operations(jaxpr: Any) -> set[str]:
    """The names of all primitives in a jaxpr, nested ones too."""
    names = {equation.primitive.name for equation in jaxpr.eqns}
    return names.union(*(operations(inner) for e in jaxpr.eqns for inner in core.jaxprs_in_params(e.params)))


def depends_on(traced: Any, argument: int) -> list[bool]:
    """For each output, whether the given argument reaches it."""
    reached = {traced.jaxpr.invars[argument]}

    def tainted(atom: Any) -> bool:
        return not isinstance(atom, core.Literal) and atom in reached

    for equation in traced.jaxpr.eqns:
        if any(map(tainted, equation.invars)):
            reached.update(equation.outvars)
    return [tainted(atom) for atom in traced.jaxpr.outvars]
