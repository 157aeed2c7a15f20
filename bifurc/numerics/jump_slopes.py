"""The slope at a point of rest that lies on a jump of the rates, as x = 0 does for x' = r x - h (x > 0).

The formulas' own slope ignores the jump, which outweighs it. Here a jump counts as a very steep ramp, as the edge of
a square root does. Only the side on which a state is larger is looked at, since the other may be outside the domain.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.tolerances import HUGE, NOISE_FLOOR

RAMP = HUGE**-0.5  # its length


def with_jumps(function: Callable[[Array], Array], x: Array, slopes: Array, is_held: Array) -> Array:
    """The `slopes` of the function by `x`, with its jumps along those coordinates that `is_held` marks."""

    def steepened() -> Array:
        steps = jnp.maximum(4 * np.finfo(float).eps * jnp.abs(x), 1 / HUGE)
        values = jax.vmap(function)(jnp.concatenate([x[None], x + steps[None] * np.eye(len(x))]))
        changes, sizes = (values[1:] - values[:1]).T, jnp.abs(slopes)
        smooth = sizes * steps[None] / NOISE_FLOOR + NOISE_FLOOR * jnp.sum(sizes * jnp.abs(x)[None], 1, keepdims=True)
        is_jump = is_held[None] & (jnp.abs(changes) > smooth + RAMP) & jnp.isfinite(changes)
        return jnp.where(is_jump, changes / RAMP, slopes)

    return staged.cond(jnp.any(is_held), steepened, lambda: slopes)
