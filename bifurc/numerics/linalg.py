"""Dense linear algebra: written out for small systems, LAPACK for larger ones."""

import itertools

import jax.numpy as jnp
from jax import Array, lax

from bifurc.numerics.tolerances import NEGLIGIBLE

# Up to this many states nothing calls LAPACK, so a kernel lowers for any device.
SMALL = 4
WRITTEN_OUT = 12  # the largest linear system solved without LAPACK
LARGE = 50  # from so many unknowns on, a kernel handles fewer rows at a time, to bound its memory
LONGEST_FUSED = 16  # sum or sort that is written out, so that it fuses with its neighbours
MOST_ROOT_ITERATIONS = 120  # a multiple root converges only linearly
ZERO_ROOT = 1e-30  # of the largest root: one that is exactly zero has no relative error


def solve(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The solution for the columns of `right`, and the determinant (its sign alone, if large).

    A zero pivot counts as one, so that a consistent singular system gets a finite solution.
    """
    size = jnp.max(jnp.abs(matrix), axis=1, keepdims=True)
    size = jnp.where(size > 0, size, 1.0)
    if len(matrix) <= WRITTEN_OUT:
        solution, determinant = _solve_written_out(matrix / size, right / size)
        return solution, determinant * jnp.prod(size)
    factors, swaps, order = lax.linalg.lu(matrix / size)
    pivots = jnp.diagonal(factors)
    factors += jnp.diag(jnp.where(pivots == 0, 1.0, 0.0))
    half = lax.linalg.triangular_solve(factors, (right / size)[order], left_side=True, lower=True, unit_diagonal=True)
    flips = jnp.where(swaps == jnp.arange(len(matrix)), 1.0, -1.0)
    return lax.linalg.triangular_solve(factors, half, left_side=True), jnp.prod(flips * jnp.sign(pivots))


def _solve_written_out(matrix: Array, right: Array) -> tuple[Array, Array]:
    n = len(matrix)
    if n == 1:
        return right / _nonzero(matrix[0, 0]), matrix[0, 0]
    if n == 2:
        (a, b), (c, d) = matrix
        determinant = a * d - b * c
        regular = jnp.stack([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / _nonzero(determinant)
        shortest = product(matrix.T, right) / _nonzero(jnp.sum(matrix**2))
        return jnp.where(determinant == 0, shortest, regular), determinant
    reduced, determinant = eliminate(jnp.concatenate([matrix, right], axis=1), n, n)
    return reduced[:, n:], determinant


def _nonzero(value: Array) -> Array:
    return jnp.where(value == 0, 1.0, value)


def eliminate(matrix: Array, columns: int, pivot_rows: int) -> tuple[Array, Array]:
    """Gauss-Jordan on the first `columns`, pivoting among the first `pivot_rows`; also the pivots' product."""
    rows = jnp.arange(len(matrix))

    def clear(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        block, determinant = carry
        column = _pick(block, k, 1)
        best = jnp.argmax(jnp.where((rows >= k) & (rows < pivot_rows), jnp.abs(column), -1.0))
        pivot, displaced = _pick(column, best, 0), _pick(block, k, 0)
        lead = _pick(block, best, 0) / _nonzero(pivot)
        factors = jnp.where(rows == best, _pick(column, k, 0), column)
        block = jnp.where((rows == best)[:, None], displaced, block) - factors[:, None] * lead
        return jnp.where((rows == k)[:, None], lead, block), determinant * jnp.where(best == k, pivot, -pivot)

    return lax.fori_loop(0, columns, clear, (matrix, jnp.ones(())))


def _pick(array: Array, index: Array, axis: int) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def product(left: Array, right: Array) -> Array:
    """A matrix product that fuses with its neighbours when small."""
    if left.shape[-1] > LONGEST_FUSED:
        return left @ right
    if right.ndim == 2:
        return jnp.sum(left[:, :, None] * right[None], axis=1)
    return jnp.sum(left * right[None], axis=1)


def norm(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector**2))


def determinant(matrix: Array) -> Array:
    """Differentiable, also where the matrix is singular."""
    if len(matrix) > SMALL:
        return jnp.linalg.det(matrix)
    every = tuple(range(len(matrix)))
    return _minor([list(row) for row in matrix], every, every)


def _minor(entries: list[list[Array]], rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
    if len(rows) == 1:
        return entries[rows[0]][columns[0]]
    terms = [
        entries[rows[0]][c] * _minor(entries, rows[1:], columns[:k] + columns[k + 1 :]) for k, c in enumerate(columns)
    ]
    return sum(terms[2::2], terms[0]) - sum(terms[3::2], terms[1])


def characteristic(matrix: Array) -> list[Array]:
    """c_1 ... c_n in det(z - A) = z^n + c_1 z^(n-1) + ..., from the principal minors."""
    entries, n = [list(row) for row in matrix], len(matrix)
    minors = [[_minor(entries, rows, rows) for rows in itertools.combinations(range(n), k)] for k in range(1, n + 1)]
    return [(-1) ** k * sum(terms[1:], terms[0]) for k, terms in enumerate(minors, 1)]


def eigenvalues(matrix: Array, portable: bool = False) -> tuple[Array, Array]:
    """Real and imaginary parts, unordered. `portable` trades accuracy at multiple eigenvalues for no LAPACK."""
    n = len(matrix)
    if n == 1:
        return matrix[0], jnp.zeros(1)
    if n == 2:
        (a, b), (c, d) = matrix
        return pair_eigenvalues((a + d) / 2, ((a - d) / 2) ** 2 + b * c, a * d - b * c)
    if portable and n <= SMALL:
        values = _polynomial_roots(characteristic(matrix))
    else:
        values = jnp.linalg.eigvals(jnp.where(jnp.isfinite(matrix), matrix, 0.0))
    return values.real, values.imag


def pair_eigenvalues(mean: Array, discriminant: Array, det: Array) -> tuple[Array, Array]:
    """mean ± sqrt(discriminant), the smaller real root taken from the product so that it keeps its digits."""
    root = jnp.sqrt(jnp.abs(discriminant))
    large = mean + jnp.where(mean < 0, -root, root)
    real = jnp.where(discriminant >= 0, jnp.stack([large, det / _nonzero(large)]), mean)
    return real, jnp.where(discriminant >= 0, 0.0, jnp.stack([root, -root]))


def _polynomial_roots(coefficients: list[Array]) -> Array:
    """Weierstrass iteration from a circle that holds every root."""
    n = len(coefficients)
    radius = jnp.max(jnp.stack([jnp.abs(c) ** (1 / k) for k, c in enumerate(coefficients, 1)]))

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        roots, _, count = carry
        value = jnp.ones_like(roots)
        for c in coefficients:
            value = value * roots + c
        gaps = jnp.where(jnp.eye(n, dtype=bool), 1.0, roots[:, None] - roots[None, :])
        change = value / _nonzero(jnp.prod(gaps, axis=1))
        moving = jnp.any(jnp.abs(change) > NEGLIGIBLE * jnp.abs(roots) + ZERO_ROOT * radius)
        return roots - change, moving & (count + 1 < MOST_ROOT_ITERATIONS), count + 1

    # Turned off the real axis, since a symmetric start would keep real roots in conjugate pairs.
    circle = radius * jnp.exp(1j * (0.4 + 2 * jnp.pi * jnp.arange(n) / n))
    return lax.while_loop(lambda carry: carry[1], improve, (circle, jnp.array(True), jnp.array(0)))[0]


def sort_descending(key: Array, *others: Array) -> tuple[Array, ...]:
    """A stable sort of short arrays by comparisons alone, which XLA can keep inside a compiled loop."""
    n = len(key)
    if n == 1:
        return key, *others
    if n > LONGEST_FUSED:
        order = jnp.argsort(-key)
        return tuple(values[order] for values in (key, *others))
    index = jnp.arange(n)
    before = (key[None, :] > key[:, None]) | ((key[None, :] == key[:, None]) & (index[None, :] < index[:, None]))
    place = jnp.sum(before, axis=1)[None, :] == index[:, None]
    return tuple(jnp.sum(jnp.where(place, values[None, :], 0.0), axis=1) for values in (key, *others))
