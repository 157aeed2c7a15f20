"""Taylor coefficients of a function along a polynomial curve, by automatic differentiation."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def taylor_series(
    function: Callable[[Array, Array], Array], x: Array, params: Array, curve: Array, drift: Array
) -> Array:
    """The coefficients of ε, ε², ... along x + Σ curve[k] ε^(k+1), with params + ε drift.

    Each order nests one more forward derivative. `curve` and the result have the orders along their first axis.
    """

    def along(e: Array) -> tuple[Array, ...]:
        state = jnp.zeros_like(x)
        for coefficient in curve[::-1]:
            state = (state + coefficient) * e
        return (function(x + state, params + e * drift),)

    def deepen(lower: Callable[[Array], tuple[Array, ...]]) -> Callable[[Array], tuple[Array, ...]]:
        def deeper(e: Array) -> tuple[Array, ...]:
            values, slopes = jax.jvp(lower, (e,), (1.0,))
            return *values, slopes[-1]

        return deeper

    derivatives = along
    for _ in curve:
        derivatives = deepen(derivatives)  # type: ignore[assignment]
    return jnp.stack([value / math.factorial(k) for k, value in enumerate(derivatives(jnp.zeros(()))[1:], 1)])
