"""One step of the explicit Runge-Kutta pair of orders 5 and 4 by Dormand and Prince (1980)."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import at, put

# Row k weighs the earlier stages for stage k. The last stage is taken at the new state.
_TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_FOURTH_ORDER = np.array([5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40])
_ERROR = _TABLEAU[-1] - _FOURTH_ORDER
ORDER = 5  # of the error's estimate in the step


def step(field: Callable[[Array], Array], x: Array, dt: Array) -> tuple[Array, Array, Array, Array]:
    """The new state, the estimate of its error, and the rates at both ends. `dt` broadcasts against `x`."""
    weights = np.vstack([_TABLEAU[1:], _TABLEAU[-1]])

    def stage(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """In a loop, so that the model is compiled once."""
        point, error, rates = carry
        rate = field(point)
        rates, row = put(rates, k, rate[None]), at(jnp.asarray(weights), k)
        terms = [row[j] * rates[j] for j in range(len(_TABLEAU) - 1)]
        return x + dt * sum(terms[1:], terms[0]), error + dt * at(jnp.asarray(_ERROR), k) * rate, rates

    new, error, rates = staged.fori_loop(0, len(_TABLEAU), stage, (x, 0 * x, jnp.zeros((len(_TABLEAU), *x.shape))))
    return new, error, rates[0], rates[-1]
