"""A stand-in for a determinant that is too large to differentiate, or to keep in range.

It is the determinant's least factor, with the sign of the whole. So it has the same zeros and the same changes of sign.
Its slope is the determinant's in proportion, but for the share of all but a few factors, which vanishes at a zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

FACTORS = 4  # that are differentiated, since a slow mode may be less than the critical one until very near its zero


class LeastFactor(NamedTuple):
    """A change dJ of the matrix moves the value by the sum, over the rows, of left · dJ right."""

    value: Array
    left: Array
    right: Array

    def with_slopes(self, products: Array) -> Array:
        """The value, differentiable through the matrix's products with the rows of `right`."""
        moved = jnp.sum(self.left * products)
        return self.value + (moved - lax.stop_gradient(moved))


def _shares(factors: Array) -> Array:
    """The size of the first, which is the least, over each."""
    ratios = jnp.abs(factors[0]) / jnp.where(factors == 0, 1.0, factors)
    return jnp.where(factors == 0, 1.0, ratios)


def of_determinant(matrix: Array) -> LeastFactor:
    """The factors are the singular values."""
    left, sizes, right = jnp.linalg.svd(jnp.nan_to_num(matrix))
    sign, least = jnp.linalg.slogdet(left @ right)[0], slice(None, -FACTORS - 1, -1)
    value = jnp.where(jnp.isfinite(matrix).all(), sign * sizes[-1], jnp.nan)
    return LeastFactor(value, sign * _shares(sizes[least])[:, None] * left.T[least], right[least])


def of_pairs(matrix: Array, factor: Callable[[Array, Array], Array]) -> LeastFactor:
    """There is a factor for each pair of eigenvalues: a function of the two that is symmetric and analytic."""
    values, left, right = lax.linalg.eig(jnp.nan_to_num(matrix))
    pairs = jnp.array(np.triu_indices(len(matrix), 1))
    factors = factor(*values[pairs])
    sign = 1 - 2 * (jnp.sum(factors.real < 0) % 2)  # those that are not real come in conjugate pairs
    least = lax.top_k(-jnp.abs(factors), FACTORS)[1]
    modes, partners = pairs[:, least].ravel(), pairs[::-1, least].ravel()
    slopes = jax.jvp(lambda own: factor(own, values[partners]), (values[modes],), (jnp.ones(len(modes), complex),))[1]
    rows, columns = left.T[modes].conj(), right.T[modes]
    rows *= (sign * jnp.tile(_shares(factors[least]), 2) * slopes / jnp.sum(rows * columns, axis=1))[:, None]
    rows = jnp.where(jnp.isfinite(rows), rows, 0.0)  # a multiple eigenvalue has no slope of its own
    value = jnp.where(jnp.isfinite(matrix).all(), sign * jnp.abs(factors[least[0]]), jnp.nan)
    return LeastFactor(value, jnp.vstack([rows.real, -rows.imag]), jnp.vstack([columns.real, columns.imag]))
