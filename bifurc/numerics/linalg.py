"""Dense linear algebra: written out for small systems, LAPACK for larger ones."""

import enum
import itertools
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import hessenberg, primitives, staged
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.tolerances import HUGE, NEARBY

SMALL = 4  # states, up to which a determinant is written out by its minors
MOST_PORTABLE = 16  # states, up to which a scan calls no library and so compiles for any device
WRITTEN_OUT = 12  # the largest linear system solved without LAPACK
LARGE = 50  # from so many unknowns on, a kernel handles fewer rows at a time, to bound its memory
LONGEST_FUSED = 16  # sum that is written out, so that it fuses with its neighbours
LEAST_PIVOT = 0.02  # of the largest entry in its column: the usual bound in sparse elimination, which loses few digits


class Algebra(enum.Enum):
    """What a kernel is written for."""

    LIBRARY = enum.auto()  # LAPACK does all but the smallest systems
    BATCH = enum.auto()  # no library call, and few operations, each on a whole array: for any device
    SCALAR = enum.auto()  # no library call, and little arithmetic, with branches: for `runtime.native`


def solve(matrix: Array, right: Array, algebra: Algebra = Algebra.LIBRARY) -> tuple[Array, Array]:
    """The solution for the columns of `right`, and the determinant (from LAPACK, its sign alone).

    A zero pivot counts as one, so that a consistent singular system gets a finite solution.
    """
    if algebra is Algebra.SCALAR:
        quick, is_sound = _solve_pair(matrix, right) if len(matrix) == 2 else _solve_in_order(matrix, right)
        return staged.cond(is_sound, lambda: quick, lambda: solve(matrix, right, Algebra.BATCH))
    size = _row_sizes(matrix)
    matrix, right = matrix * (1 / size), right * (1 / size)
    if algebra is Algebra.LIBRARY and len(matrix) > WRITTEN_OUT:
        solution, pivots = primitives.lapack_solve(matrix, right, jnp.ones(()))
        return solution, jnp.prod(jnp.sign(pivots))
    solution, determinant = _solve_written_out(matrix, right)
    return solution, determinant * jnp.prod(size)


def _row_sizes(matrix: Array) -> Array:
    size = jnp.max(jnp.abs(matrix), axis=1, keepdims=True)
    return jnp.where(size > 0, size, 1.0)


def _solve_pair(matrix: Array, right: Array) -> tuple[tuple[Array, Array], Array]:
    """By Cramer's rule. Also whether the determinant is in range."""
    (a, b), (c, d) = matrix
    determinant = a * d - b * c
    solution = jnp.stack([d * right[0] - b * right[1], a * right[1] - c * right[0]]) * (1 / determinant)
    return (solution, determinant), (jnp.abs(determinant) > 1 / HUGE) & (jnp.abs(determinant) < HUGE)


def _solve_in_order(matrix: Array, right: Array) -> tuple[tuple[Array, Array], Array]:
    """With no exchange of rows, so that a Jacobian's zeros cost nothing. Also whether the pivots were large enough."""
    n, block = len(matrix), jnp.concatenate([matrix, right], axis=1)
    leads, pivots, is_stable, sizes = [], [], jnp.array(True), _row_sizes(matrix)[:, 0]
    for k in range(n):
        pivots.append(block[0, 0])
        is_stable &= jnp.all(LEAST_PIVOT * sizes[k] * jnp.abs(block[:, 0]) < sizes[k:] * jnp.abs(pivots[-1]))
        leads.append(block[:1, 1:] * (1 / pivots[-1]))
        block = block[1:, 1:] - block[1:, :1] * leads[-1]
    solution = leads.pop()
    for lead in reversed(leads):
        known = len(solution)
        solution = jnp.concatenate([lead[:, known:] - lead[:, :known] @ solution, solution])
    return (solution, jnp.prod(jnp.stack(pivots))), is_stable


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


def shrunk_most(matrix: Array, guess: Array, algebra: Algebra) -> Array:
    """The unit vector that a nearly singular matrix shrinks most, by one step of inverse iteration."""
    vector = solve(matrix, guess[:, None], algebra)[0][:, 0]
    return vector / norm(vector)


def _nonzero(value: Array) -> Array:
    return jnp.where(value == 0, 1.0, value)


def eliminate(matrix: Array, columns: int, pivot_rows: int) -> tuple[Array, Array]:
    """Gauss-Jordan on the first `columns`, pivoting among the first `pivot_rows`; also the pivots' product."""
    return primitives.gauss_jordan(matrix, columns=columns, pivot_rows=pivot_rows)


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
        return _large_determinant(matrix)
    every = tuple(range(len(matrix)))
    return _minor([list(row) for row in matrix], every, every)


def _with_cofactors(matrix: Array) -> tuple[Array, Array]:
    """The determinant, and its slope by each entry. A zero pivot is taken as tiny, which gives that slope's limit."""
    inverse, pivots = primitives.lapack_solve(matrix, jnp.eye(len(matrix)), jnp.asarray(1 / HUGE))
    nonzero = jnp.where(pivots == 0, jnp.sign(1 / pivots) / HUGE, pivots)
    return jnp.prod(pivots), jnp.prod(nonzero) * inverse.T


@jax.custom_jvp
def _large_determinant(matrix: Array) -> Array:
    return _with_cofactors(matrix)[0]


@_large_determinant.defjvp
def _slope_of_determinant(matrices: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    value, cofactors = _with_cofactors(*matrices)
    return value, jnp.sum(cofactors * changes[0])


def _minor(entries: list[list[Array]], rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
    if len(rows) == 1:
        return entries[rows[0]][columns[0]]
    terms = [
        entries[rows[0]][c] * _minor(entries, rows[1:], columns[:k] + columns[k + 1 :]) for k, c in enumerate(columns)
    ]
    return sum(terms[2::2], terms[0]) - sum(terms[3::2], terms[1])


def characteristic(matrix: Array) -> list[Array]:
    """c_1 ... c_n in det(z - A) = z^n + c_1 z^(n-1) + ...; from the principal minors, if they are few."""
    entries, n = [list(row) for row in matrix], len(matrix)
    if n > SMALL:
        return list(hessenberg.characteristic(hessenberg.reduced(matrix)))
    minors = [[_minor(entries, rows, rows) for rows in itertools.combinations(range(n), k)] for k in range(1, n + 1)]
    return [(-1) ** k * sum(terms[1:], terms[0]) for k, terms in enumerate(minors, 1)]


def eigenvalues(matrix: Array, algebra: Algebra = Algebra.LIBRARY) -> tuple[Array, Array]:
    """Real and imaginary parts, unordered."""
    n = len(matrix)
    if n == 1:
        return matrix[0], jnp.zeros(1)
    if n == 2:
        (a, b), (c, d) = matrix
        return pair_eigenvalues((a + d) / 2, ((a - d) / 2) ** 2 + b * c, a * d - b * c)
    if algebra is not Algebra.LIBRARY:
        return _of_blocks(hessenberg.blocks(matrix))
    matrix = jnp.where(jnp.isfinite(matrix), matrix, 0.0)
    order = sort_descending(_speeds(matrix, jnp), jnp.arange(float(n)))[1].astype(int)
    for axis in (0, 1):
        matrix = jnp.take(matrix, order, axis, mode="clip")
    return primitives.lapack_eigenvalues(matrix)


def _speeds(matrices: ArrayT, xp: ModuleType) -> ArrayT:
    """Of each state, in any units. With the fastest first, the QR method keeps the digits of the slow eigenvalues."""
    roots = xp.sqrt(xp.abs(matrices))
    return xp.sum(roots * xp.swapaxes(roots, -1, -2), axis=-1)


def fastest_first(matrices: np.ndarray) -> np.ndarray:
    return np.argsort(-_speeds(matrices, np), axis=-1)


def reordered(matrices: np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.take_along_axis(np.take_along_axis(matrices, order[..., None], -2), order[..., None, :], -1)


def host_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Complex, for a stack of matrices, in which NaN counts as zero."""
    matrices = np.nan_to_num(matrices)
    return np.linalg.eigvals(reordered(matrices, fastest_first(matrices)) if matrices.shape[-1] > 2 else matrices) + 0j


def nearest_eigenvalue(matrix: np.ndarray, near: complex) -> complex:
    """From a shifted inverse, whose error does not grow with the other eigenvalues. Columns should be scaled."""
    shift = near * (1 + NEARBY)
    shifted = matrix - shift * np.eye(len(matrix))
    rows = 1 / np.abs(shifted).max(axis=1)
    values = np.linalg.eigvals(np.linalg.inv(rows[:, None] * shifted) * rows)
    return complex(shift + 1 / values[np.argmax(np.abs(values))])


def pair_eigenvalues(mean: Array, discriminant: Array, det: Array) -> tuple[Array, Array]:
    """mean ± sqrt(discriminant), the smaller real root taken from the product so that it keeps its digits."""
    root = jnp.sqrt(jnp.abs(discriminant))
    large = mean + jnp.where(mean < 0, -root, root)
    small = jnp.clip(det / _nonzero(large), -jnp.abs(large), jnp.abs(large))  # at a double zero, both are rounding
    real = jnp.where(discriminant >= 0, jnp.stack([large, small]), mean)
    return real, jnp.where(discriminant >= 0, 0.0, jnp.stack([root, -root]))


def _of_blocks(blocks: hessenberg.Blocks) -> tuple[Array, Array]:
    """Each row and the next are solved as a pair, which counts if they are one block."""
    a, d, links = blocks.diagonal[:-1], blocks.diagonal[1:], blocks.above * blocks.below
    real, imaginary = jax.vmap(pair_eigenvalues)((a + d) / 2, ((a - d) / 2) ** 2 + links, a * d - links)
    opens, closes = jnp.pad(blocks.below != 0, (0, 1)), jnp.pad(blocks.below != 0, (1, 0))

    def by_row(pairs: Array, alone: Array | float) -> Array:
        return jnp.where(opens, jnp.pad(pairs[:, 0], (0, 1)), jnp.where(closes, jnp.pad(pairs[:, 1], (1, 0)), alone))

    return by_row(real, blocks.diagonal), by_row(imaginary, 0.0)


def sort_descending(key: Array, *others: Array) -> tuple[Array, ...]:
    """A stable sort by comparisons alone, which costs less than finding so many eigenvalues."""
    n = len(key)
    if n == 1:
        return key, *others
    index = jnp.arange(n)
    before = (key[None, :] > key[:, None]) | ((key[None, :] == key[:, None]) & (index[None, :] < index[:, None]))
    place = jnp.sum(before, axis=1)[None, :] == index[:, None]
    return tuple(jnp.sum(jnp.where(place, values[None, :], 0.0), axis=1) for values in (key, *others))
