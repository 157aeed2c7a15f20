"""A model's rates and their Jacobian at given states: one or many, as numbers or inside a JAX transformation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bifurc.model.equations import Equations, Values
from bifurc.model.layout import Layout
from bifurc.runtime import process

LIMIT_SHIFT, LIMITS_AGREE = 1e-6, 1e-2  # relative: to either side of a 0/0, and between the two values found there


def is_traced(*values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def rates(equations: Equations, state: Values, params: Values, time: Any) -> Any:
    """Along a last axis, after those that the states have in front of their own shapes."""
    return _at(equations, equations.__call__, "(n)", state, params, time)


def jacobian(equations: Equations, state: Values, params: Values, time: Any) -> Any:
    return _at(equations, jax.jacfwd(equations.__call__), "(n,n)", state, params, time)


def _at(
    equations: Equations, function: Callable[..., Any], shape: str, state: Values, params: Values, time: Any
) -> Any:
    process.check_not_forked()
    call = equations.once((_at, shape), lambda: jax.jit(jnp.vectorize(function, signature=f"(n),(p)->{shape}")))
    xp = jnp if is_traced(state, params, time) else np
    x = _joined(equations.states, state, xp)
    vector = xp.concatenate([*(xp.ravel(params[name]) for name in equations.params.names), xp.ravel(time)])
    if xp is jnp:
        return call(x, vector)
    result = np.asarray(call(x, vector))
    if np.isnan(result).any():  # 0/0 takes its limit, where the two sides agree
        nudge = LIMIT_SHIFT * np.where(x == 0, 1.0, np.abs(x))
        left, right = np.asarray(call(x - nudge, vector)), np.asarray(call(x + nudge, vector))
        agree = np.isclose(left, right, rtol=LIMITS_AGREE, atol=0)
        result = np.where(np.isnan(result) & agree, (left + right) / 2, result)
    return result


def _joined(layout: Layout, state: Values, xp: Any) -> Any:
    try:
        parts = [xp.asarray(state[name], float) for name in layout.names]
        parts = [
            xp.atleast_1d(part) if layout.shapes[name] else part[..., None] for name, part in zip(layout.names, parts)
        ]
        leading = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        sizes = [own.stop - own.start for own in layout.slices.values()]
        return xp.concatenate([xp.broadcast_to(part, (*leading, size)) for part, size in zip(parts, sizes)], axis=-1)
    except ValueError:
        given = ", ".join(f"{name} {np.shape(state[name])}" for name in layout.names)
        raise ValueError(
            f"The states' shapes do not fit: {given}. Each must end in its own shape, and the rest must broadcast."
        ) from None
