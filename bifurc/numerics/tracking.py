"""Follow a matrix's eigenvalues from one step of a curve to the next, with no decomposition.

They are the roots of its characteristic polynomial, and Weierstrass's iteration finds all of them at once from the last
step's. A polynomial can be ill-conditioned where its matrix is not, so a caller checks the result where it matters.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.linalg import characteristic
from bifurc.numerics.tolerances import ROUNDING, TOLERANCE

# Of a root's growth rate: the last correction. The error left is about its square, which step control cannot notice.
SETTLED = 0.01
NUDGE = SETTLED / 3  # of that rate: the starts are moved apart and off the real axis, which real ones could never leave
MOST_ITERATIONS = 200  # a multiple root converges only linearly
ZERO_ROOT = 1e-30  # of the largest root: one that is exactly zero has no relative error
Complex = tuple[Array, Array]  # real and imaginary parts


def eigenvalues(matrix: Array, near: Complex, growth: Callable[[Array, Array], Array]) -> Complex:
    """Unordered, and NaN on failure. `growth` is the distance from instability, to which their accuracy is fitted."""
    coefficients, largest = characteristic(matrix), jnp.max(_size(near))
    largest = jnp.where(largest > 0, largest, jnp.max(jnp.abs(matrix)))

    def improve(carry: tuple[Complex, Array, Array]) -> tuple[Complex, Array, Array]:
        roots, _, count = carry
        value, rounding = _value(coefficients, roots)
        change = _quotient(value, _gaps(roots))
        is_rounding = _size(value) <= rounding
        better = (roots[0] - jnp.where(is_rounding, 0.0, change[0]), roots[1] - jnp.where(is_rounding, 0.0, change[1]))
        enough = SETTLED * jnp.abs(growth(*better)) + TOLERANCE * _size(better) + ZERO_ROOT * largest
        return better, jnp.any(~is_rounding & (_size(change) > enough)), count + 1

    nudge, angles = NUDGE * jnp.abs(growth(*near)) + ROUNDING * largest, 1 + np.arange(len(matrix))
    start = (near[0] + nudge * np.cos(angles), near[1] + nudge * np.sin(angles))
    first = (start, jnp.array(True), jnp.array(0))
    roots, unsettled, _ = staged.while_loop(lambda carry: carry[1] & (carry[2] < MOST_ITERATIONS), improve, first)
    factor = jnp.where(unsettled, jnp.nan, _size(roots) > 100 * ZERO_ROOT * largest)
    return factor * roots[0], factor * roots[1]


def _size(z: Complex) -> Array:
    return jnp.abs(z[0]) + jnp.abs(z[1])


def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _quotient(a: Complex, b: Complex) -> Complex:
    """`b` is scaled first, since its square may overflow."""
    scale = 1 / _size(b)
    real, imaginary = b[0] * scale, b[1] * scale
    factor = scale / (real**2 + imaginary**2)
    return _times(a, (real * factor, -imaginary * factor))


def _value(coefficients: list[Array], z: Complex) -> tuple[Complex, Array]:
    """Of the polynomial, by Horner's rule; and what rounding can make of it."""
    modulus = jnp.sqrt(z[0] ** 2 + z[1] ** 2)
    value, terms = (z[0] + coefficients[0], z[1]), modulus + jnp.abs(coefficients[0])
    for coefficient in coefficients[1:]:
        real, imaginary = _times(value, z)
        value, terms = (real + coefficient, imaginary), terms * modulus + jnp.abs(coefficient)
    return value, 4 * np.finfo(float).eps * terms


def _gaps(z: Complex) -> Complex:
    """For each root, the product of its differences from the others."""
    differences = [(z[0] - jnp.roll(z[0], shift), z[1] - jnp.roll(z[1], shift)) for shift in range(1, len(z[0]))]
    return functools.reduce(_times, differences)
