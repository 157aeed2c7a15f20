"""A matrix whose eigenvalues are the roots of small modulus (Breda, Maset and Vermiglio, 2005).

The history is a polynomial, held at Chebyshev points, and moves by its derivative. The coordinates are the present
states, and then for each point those states whose past counts.
"""

import math
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, Scalar
from bifurc.numerics.linalg import eigenvalues, product, solve, sort_descending
from bifurc.numerics.tolerances import HUGE, SOLVED

DEGREES = (16, 28, 56, 104, 192)
LARGEST = 640  # matrix, but for the lowest degree. Its eigenvalues take a quarter of a second
SHORTEST = 3e-4  # span, in units of the fastest rate. Over a shorter one, rounding in the derivative spoils the roots


def degrees(remembered: int) -> list[int]:
    """For a model with so many states whose past counts. All are even."""
    most = max(DEGREES[0], 2 * (LARGEST // max(1, remembered) // 2))
    return sorted({min(degree, most) for degree in DEGREES})


def reach(degree: int) -> float:
    """The |λ| times the span up to which a polynomial of this degree gives exp(λ θ) to within `SOLVED`."""
    return float(4 * degree / math.e * SOLVED ** (1 / degree))


def span_of(slopes: ArrayT, lags: ArrayT, xp: ModuleType = jnp) -> ArrayT:
    """Of the history that is held."""
    roots = xp.sqrt(xp.sum(xp.abs(slopes), axis=0))
    fastest = xp.max(xp.sum(roots * roots.T, axis=1))  # in any units
    return xp.maximum(xp.max(lags), SHORTEST / (fastest + 1 / HUGE))


def _points(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """As shares of the span, from the present back; and their barycentric weights."""
    index = np.arange(degree + 1)
    return np.sin(np.pi * index / (2 * degree)) ** 2, (-1.0) ** index / np.where(index % degree, 1, 2)


def weights(shares: ArrayT, degree: int, xp: ModuleType = jnp) -> ArrayT:
    """A row for each of these shares of the span: what each point adds to the value there."""
    points, barycentric = _points(degree)
    gaps = shares[:, None] - points[None]
    terms = barycentric[None] / xp.where(gaps == 0, 1 / HUGE, gaps)
    return terms / xp.sum(terms, axis=1, keepdims=True)


def generator(
    slopes: ArrayT, lags: ArrayT, remembered: np.ndarray, span: Scalar, degree: int, xp: ModuleType = jnp
) -> ArrayT:
    n, d, (points, barycentric) = slopes.shape[-1], len(remembered), map(xp.asarray, _points(degree))
    index = xp.arange(degree + 1)
    is_own = index[:, None] == index[None]
    gaps = xp.where(is_own, np.inf, points[None] - points[:, None]) * span
    derivative = barycentric[None] / barycentric[:, None] / gaps
    derivative = xp.where(is_own, -xp.sum(derivative, axis=1, keepdims=True), derivative)[1:]

    at_lags, delayed = weights(lags / span, degree, xp), xp.stack([slopes[:, :, k] for k in remembered], axis=-1)
    by_present = xp.sum(slopes * at_lags[:, :1, None], axis=0)
    by_past = xp.sum(delayed[:, :, None] * at_lags[:, None, 1:, None], axis=0)
    fed = derivative[:, :1, None] * np.eye(n)[None, remembered]
    moved = derivative[:, None, 1:, None] * np.eye(d)[None, :, None]
    rows = [by_present, by_past.reshape(n, -1)], [fed.reshape(-1, n), moved.reshape(degree * d, -1)]
    return xp.concatenate([xp.concatenate(blocks, axis=1) for blocks in rows])


def suffices(slopes: Array, radii: Array) -> Array:
    """For each radius, whether the delayed terms are too weak to turn a faster mode unstable.

    That is judged at the frequency of the radius alone. `roots.lie_within` is the strict bound.
    """
    present, delayed, unit = slopes[0], jnp.sum(jnp.abs(slopes[1:]), axis=0), jnp.eye(slopes.shape[-1])
    real, imaginary = eigenvalues(present)
    ringing = jnp.max(jnp.where(jnp.abs(imaginary) > -real, jnp.abs(imaginary), 0.0))

    def at(radius: Array) -> Array:
        scaled = present / radius
        inverse = solve(unit + product(scaled, scaled), unit)[0]
        gain = product(jnp.sqrt(inverse**2 + product(scaled, inverse) ** 2), delayed / radius)
        return jnp.all(solve(unit - gain, jnp.ones((len(unit), 1)))[0] > 0) & (ringing < radius)

    return staged.map_rows(at, radii)


def rightmost(slopes: Array, lags: Array, remembered: np.ndarray, count: int, floor: Array) -> tuple[Array, Array]:
    """The real and the imaginary parts of so many roots, by the least degree that resolves all near the axis.

    Those left of the `floor` are put on it, since they are not resolved.
    """
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0)
    span, choices = span_of(slopes, lags), degrees(len(remembered))
    is_enough = suffices(slopes, np.array(list(map(reach, choices))) / span)

    def of_degree(degree: int) -> tuple[Array, Array]:
        real, imaginary = eigenvalues(generator(slopes, lags, remembered, span, degree))
        is_spurious = (span > jnp.max(lags)) & ((jnp.abs(real) + jnp.abs(imaginary)) * span > 1)
        is_known, missing = (real > floor) & ~is_spurious, max(0, count - len(real))
        real = jnp.concatenate([jnp.where(is_known, real, floor), jnp.full(missing, floor)])
        real, imaginary = sort_descending(real, jnp.pad(jnp.where(is_known, imaginary, 0.0), (0, missing)))
        return real[:count], imaginary[:count]

    def from_choice(k: int) -> tuple[Array, Array]:
        if k + 1 == len(choices):
            return of_degree(choices[k])
        return staged.cond(is_enough[k], lambda: of_degree(choices[k]), lambda: from_choice(k + 1))

    return from_choice(0)
