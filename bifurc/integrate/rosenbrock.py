"""One step of RODAS3, a linearly implicit method (Sandu et al., Atmospheric Environment 31, 1997).

It compiles in a fraction of the time of a full solver. It is L-stable, so its steps grow to the slowest time scale once
the fast ones have died away.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.linalg import eliminate
from bifurc.numerics.tolerances import NEGLIGIBLE

ORDER = 3  # of the error's estimate in the step


def finite(rate: Array, jacobian: Array) -> tuple[Array, Array]:
    """An overflow far out on a sigmoid gives the slope inf/inf, where the truth is zero."""
    return rate, jnp.where(jnp.isfinite(jacobian), jacobian, 0.0)


def step(
    field: Callable[[Array], Array], x: Array, rate: Array, jacobian: Array, dt: Array, scale: Array
) -> tuple[Array, Array]:
    """The new state and the estimate of its error, which is infinite for a step that outruns a growing motion."""
    n = len(x)
    matrix = 2 * np.eye(n) - dt * jacobian * scale[None] / scale[:, None]
    row_size = jnp.max(jnp.abs(matrix), axis=1, keepdims=True)
    inverse = eliminate(jnp.concatenate([matrix, jnp.eye(n)], axis=1) / row_size, n, n)[0][:, n:]

    def solved(right: Array) -> Array:
        return scale * jnp.sum(inverse * (right / scale)[None], axis=1)

    k1 = solved(dt * rate)
    k2 = solved(dt * rate + 4 * k1)

    def later_stage(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """The third and fourth stages have one form, so the model is compiled once for both."""
        point, previous = carry
        stage = solved(dt * field(point) + k1 - k2 - 8 / 3 * previous)
        return point + stage, stage

    new, error = staged.fori_loop(0, 2, later_stage, (x + 2 * k1, jnp.zeros(n)))
    # The inverse turns round any mode that grows faster than 2/dt. For x' = x² that is a step through the pole,
    # where the method is exact and its estimate sees nothing. Such a mode leads the step, or belongs to one state.
    turns = jnp.where(jnp.abs(k1) > NEGLIGIBLE * jnp.abs(x), k1 * solved(k1) / scale**2, 0.0)
    by_itself = (dt * jnp.sum(jacobian * np.eye(n), axis=1) > 2) & (k1 * rate < 0) & (turns < 0)
    return new, jnp.where((jnp.sum(turns) < 0) | jnp.any(by_itself), jnp.inf, error)
