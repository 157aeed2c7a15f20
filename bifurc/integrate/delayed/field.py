"""Rates with delays, as a solver calls them."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.logarithms import LARGEST_EXPONENT, SMALLEST_IN_KERNELS, from_logs
from bifurc.model.lagged import Lagged
from bifurc.numerics.arrays import Scalar, linearised
from bifurc.runtime.subroutine import Subroutine

Function = Callable[[Array, Array], Array]


class Field(NamedTuple):
    """*Rows* of states are those of the present and of each lag. Slopes have the shape (states, rows, states)."""

    size: int
    lagged_rates: Function  # of the arguments of `Lagged`
    every_lag: Function

    @staticmethod
    def of(lagged: Lagged, size: int, rates: Function) -> "Field":
        """`rates` may be those of fewer states. Where it can, it only calls them, so its kernels serve other models."""
        if lagged.subroutine is None:
            return Field(size, rates, lagged.traced_lags)
        return Field(size, Subroutine("lagged", rates, size), Subroutine("lags", lagged.traced_lags, lagged.count + 1))

    def lags(self, params: Array) -> Array:
        return self.every_lag(jnp.zeros(1), params)

    def rates(self, rows: Array, params: Array) -> Array:
        """With the time held still."""
        return self.lagged_rates(jnp.append(rows, 0.0), params)

    def linearised(self, rows: Array, params: Array, drift: Array, clock: Scalar = 0.0) -> tuple[Array, Array, Array]:
        """The rates, and their slopes by the rows and along a drift of the parameters."""
        own, given = self.lagged_rates, (jnp.append(rows, clock), params, drift)
        rates, slopes = own.linearised(*given) if isinstance(own, Subroutine) else linearised(own, *given)
        return rates, slopes[:, :-2].reshape(self.size, *rows.shape), slopes[:, -1]

    def in_coordinates(
        self, z: Array, params: Array, drift: Array, logs: Array, clock: Scalar = 0.0
    ) -> tuple[Array, Array, Array]:
        """`linearised`, in the coordinates of `logarithms`."""
        x = from_logs(z, logs[None])
        rates, slopes, by_drift = self.linearised(x, params, drift, clock)
        per_head, is_free = 1 / jnp.where(logs, x[0], 1.0), (z > SMALLEST_IN_KERNELS) & (z < LARGEST_EXPONENT)
        slopes *= jnp.where(logs[None], jnp.where(is_free, x, 0.0), 1.0)[None] * per_head[:, None, None]
        dilution = jnp.where(logs & is_free[0], rates * per_head, 0.0)
        slopes -= dilution[:, None, None] * (np.eye(self.size)[:, None] * np.eye(len(z))[0][None, :, None])
        return rates * per_head, slopes, by_drift * per_head
