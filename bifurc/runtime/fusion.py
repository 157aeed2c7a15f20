"""Compile a function into one native routine on the CPU.

XLA's CPU runtime otherwise dispatches every small operation of a loop on its own, which costs several times
the arithmetic. The attribute used here is the one XLA itself gives to very small loops.
"""

import contextvars
from collections.abc import Callable

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from bifurc.numerics.arrays import Returned

# Set while a kernel is traced for a CPU whose compiler accepts the attribute.
ENABLED = contextvars.ContextVar("fusion", default=False)

_PLAIN = frozenset(
    """abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh broadcast_in_dim ceil clamp complex
    concatenate cond conj convert_element_type copy cos cosh custom_jvp_call div dynamic_slice dynamic_update_slice eq
    erf erfc exp exp2 expm1 floor gather ge gt imag integer_pow iota is_finite jit le log log1p logistic lt max min mul
    ne neg not optimization_barrier
    or pad pow real reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem reshape rev round
    rsqrt scan select_n sign sin sinh slice split sqrt square squeeze stack stop_gradient sub tan tanh tile transpose
    unstack while xla_metadata_value xor read_slot write_slot""".split()
)


def _plain(jaxpr: core.Jaxpr) -> bool:
    """Whether it needs no library call."""
    return all(
        equation.primitive.name in _PLAIN and all(map(_plain, core.jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


def fused(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """`function`, traced once however often it is called, and fused where that is possible."""

    @jax.jit
    def routine(*arguments: object) -> tuple[Returned, object]:
        # XLA aborts on a fused routine with an unread argument, so the receipt reads every one.
        corners = [leaf[(0,) * leaf.ndim].astype(float) for leaf in jax.tree.leaves(arguments) if leaf.size]
        return function(*arguments), sum(corners)

    def call(*arguments: object) -> Returned:
        result, receipt = routine(*arguments)
        if not (ENABLED.get() and _plain(routine.trace(*arguments).jaxpr.jaxpr)):
            return result
        receipt = set_xla_metadata(receipt, xla_cpu_small_call="true", inlineable="false")
        return jax.lax.optimization_barrier((result, receipt))[0]

    return call
