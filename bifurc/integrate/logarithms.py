"""A flow in *coordinates* z, in which the states that `logs` flags are held as their logarithms.

That keeps a population positive, and its error relative however rare it becomes.
"""

from collections.abc import Callable
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics.arrays import ArrayT, structural

LARGEST_EXPONENT = 700.0  # that does not overflow
SMALLEST_EXPONENT = -745.0  # that does not underflow
LEAST_POSITIVE = 1e-320  # stands for zero where a logarithm is taken
SMALLEST_IN_KERNELS = -200.0  # which divide by the state, and multiply it with others
FLOOR = SMALLEST_IN_KERNELS + 10  # in a run, a population's logarithm is held above this, so that it can invade again


def from_logs(z: ArrayT, logs: Array | np.ndarray, xp: ModuleType = jnp) -> ArrayT:
    smallest = SMALLEST_IN_KERNELS if xp is jnp else SMALLEST_EXPONENT
    return xp.where(logs, xp.exp(xp.clip(z, smallest, LARGEST_EXPONENT)), z)


def to_logs(x: np.ndarray, logs: np.ndarray) -> np.ndarray:
    return np.where(logs, np.log(np.where(logs, x, 1.0)), x)


def coordinate_rates(rates: Callable[[Array, Array], Array], z: Array, params: Array, logs: Array) -> Array:
    x = from_logs(z, logs)
    return rates(x, params) / jnp.where(logs, x, 1.0)


def coordinate_slopes(
    linearised: Callable[[Array, Array, Array], tuple[Array, Array]], z: Array, params: Array, drift: Array, logs: Array
) -> tuple[Array, Array]:
    """`coordinate_rates` with their Jacobian, whose last column is along a drift of the parameters."""
    x = from_logs(z, logs)
    rates, slopes = linearised(x, params, drift)
    per_head, is_free = 1 / jnp.where(logs, x, 1.0), logs & (z > SMALLEST_IN_KERNELS) & (z < LARGEST_EXPONENT)
    stretch = jnp.concatenate([jnp.where(logs, jnp.where(is_free, x, 0.0), 1.0), np.ones(1)])
    rates = rates * per_head
    dilution = jnp.where(is_free, rates, 0.0)[:, None] * structural(np.eye(len(z), len(z) + 1))
    return rates, slopes * stretch[None] * per_head[:, None] - dilution
