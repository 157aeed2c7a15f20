"""The eigenvalues of a small real matrix by Francis's QR method, with no library call.

The steps are those of Golub and Van Loan, Matrix Computations, section 7.5: balance, reduce to Hessenberg form, and
sweep with double shifts until the diagonal holds only blocks of one or two rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics import staged
from bifurc.numerics.arrays import at, put, structural

BALANCED = 2.0  # the factor within which a scaling is not worth making
SWEEPS_PER_ROW = 30  # as in LAPACK; two are usual
# The usual shifts make no progress on a ring of equal links. So one sweep in so many takes others.
UNUSUAL_EVERY = 10
ROUNDOFF = np.finfo(float).eps


class Blocks(NamedTuple):
    """The three diagonals of a matrix whose eigenvalues are those of its blocks of one or two rows."""

    diagonal: Array  # NaN if the method failed
    above: Array
    below: Array  # zero between two blocks


def blocks(matrix: Array) -> Blocks:
    n, matrix = len(matrix), _balanced(matrix)
    size = jnp.max(jnp.abs(matrix))
    size = jnp.where(size > 0, size, 1.0)

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        framed, coupled, sweeps = carry
        framed = _sweep(framed, coupled, sweeps % UNUSUAL_EVERY == 0)
        return framed, coupled & _coupled(framed), sweeps + 1

    def goes_on(carry: tuple[Array, Array, Array]) -> Array:
        _, coupled, sweeps = carry
        return jnp.any(coupled[1:] & coupled[:-1]) & (sweeps < SWEEPS_PER_ROW * n)

    # A frame of zeros gives a sweep three rows, and a column to their left, wherever it is.
    framed = jnp.pad(reduced(matrix * (1 / size)), 1)
    framed, coupled, sweeps = staged.while_loop(goes_on, advance, (framed, _coupled(framed), jnp.array(0)))
    size = jnp.where(sweeps < SWEEPS_PER_ROW * n, size, jnp.nan)
    diagonal, above, below = (size * _diagonal(framed, offset) for offset in (0, 1, -1))
    return Blocks(diagonal, above, jnp.where(coupled, below, 0.0))


def _diagonal(framed: Array, offset: int) -> Array:
    """Of the matrix inside the frame."""
    width = len(framed)
    first = width + 1 + (offset if offset > 0 else -offset * width)
    last = first + (width - 3 - abs(offset)) * (width + 1)
    return lax.slice(framed.ravel(), [first], [last + 1], [width + 1])


def _coupled(framed: Array) -> Array:
    """For each entry below the diagonal, whether it is more than rounding beside its neighbours."""
    sizes = jnp.abs(_diagonal(framed, 0))
    return jnp.abs(_diagonal(framed, -1)) > ROUNDOFF * (sizes[1:] + sizes[:-1] + ROUNDOFF)


def _balanced(matrix: Array) -> Array:
    """With the same eigenvalues, and each row about as large as its column, whatever the units of the states.

    Where a row or a column has nothing off the diagonal, as for an absent species, the other is cleared too.
    That eigenvalue then comes out exactly.
    """
    off_diagonal = ~np.eye(len(matrix), dtype=bool)

    def rescale(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrix, _, rounds = carry
        sizes = structural(jnp.where(off_diagonal, jnp.abs(matrix), 0.0))
        rows, columns = jnp.sum(sizes, axis=1), jnp.sum(sizes, axis=0)
        is_linked = (rows > 0) & (columns > 0)
        # Half of the scaling that would balance this state alone, since its neighbours move too.
        factor = jnp.sqrt(jnp.sqrt(rows / columns))
        by_row, by_column = jnp.where(is_linked, 1 / factor, 0.0), jnp.where(is_linked, factor, 0.0)
        changed = jnp.where(is_linked, jnp.maximum(by_row, by_column) > BALANCED, rows + columns > 0)
        return jnp.where(off_diagonal, by_row[:, None] * matrix * by_column[None], matrix), jnp.any(changed), rounds + 1

    first = (matrix, jnp.array(True), jnp.array(0))
    return staged.while_loop(lambda carry: carry[1] & (carry[2] < 2 * len(matrix)), rescale, first)[0]


def reduced(matrix: Array) -> Array:
    """To Hessenberg form, by elimination with pivoting, which keeps the zeros that reflections would fill."""
    index = np.arange(len(matrix))

    def clear(k: Array, matrix: Array) -> Array:
        """Column k - 1, below row k."""
        best = jnp.argmax(jnp.where(index >= k, jnp.abs(at(matrix, k - 1, axis=1)), -1.0))
        for axis in (0, 1):
            one, other = at(matrix, k, 1, axis), at(matrix, best, 1, axis)
            matrix = put(put(matrix, k, other, axis), best, one, axis)
        column = at(matrix, k - 1, axis=1)
        pivot = at(column, k)
        factors = structural(jnp.where(index > k, column / jnp.where(pivot == 0, 1.0, pivot), 0.0))
        matrix = put(matrix, k, at(matrix, k, 1, 1) + jnp.sum(matrix * factors[None], axis=1, keepdims=True), 1)
        return matrix - factors[:, None] * at(matrix, k, 1)

    return jnp.where(index[:, None] > index[None] + 1, 0.0, staged.fori_loop(1, len(matrix) - 1, clear, matrix))


def characteristic(matrix: Array) -> Array:
    """c_1 ... c_n in det(z - H) for a Hessenberg matrix, from those of its leading parts in turn (La Budde)."""
    n = len(matrix)
    polynomials = structural(np.eye(1, n + 1, n))  # a row for each part, with the highest power first
    links = jnp.ones(1)  # for each row, the product of the entries below the diagonal from there to the last
    for k in range(n):
        raised = structural(jnp.pad(polynomials[-1, 1:], (0, 1)))
        newest = raised - jnp.sum((matrix[: k + 1, k] * links)[:, None] * polynomials, 0)
        polynomials = jnp.concatenate([polynomials, newest[None]])
        if k + 1 < n:
            links = jnp.append(links * matrix[k + 1, k], 1.0)
    return polynomials[-1, 1:]


def _sweep(framed: Array, coupled: Array, unusual: Array) -> Array:
    """One double step on the lowest block that has three rows or more. Indices count the frame."""
    rows = np.arange(2, len(framed) - 1)  # of the entries below the diagonal
    last = jnp.max(jnp.where(coupled[1:] & coupled[:-1], rows[1:], 0))
    first = jnp.max(jnp.where(~coupled & (rows < last), rows, 1))

    def chase(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Reflect three rows and columns, which moves the bulge down by one."""
        framed, (x, y, z), k = carry
        length = jnp.where(x < 0, -1.0, 1.0) * jnp.sqrt(x**2 + y**2 + z**2)
        normal = jnp.stack([x + length, y, z])
        scaled = normal * jnp.where(length == 0, 0.0, 1 / (length * normal[0]))
        block = _block(framed, k, 1, 3, len(framed) - 2)
        framed = _with_block(framed, block - scaled[:, None] * jnp.sum(normal[:, None] * block, 0)[None], k, 1)
        framed = _with_block(framed, jnp.stack([jnp.where(k == first, 0.0, -length), 0.0, 0.0])[:, None], k, k - 1)
        block = _block(framed, 1, k, len(framed) - 2, 3)
        framed = _with_block(framed, block - jnp.sum(block * normal[None], 1)[:, None] * scaled[None], 1, k)
        bulge = _block(framed, k, k, 3, 1)[1:, 0]
        third = jnp.where(k + 3 <= last, _block(framed, k + 3, k, 1, 1)[0], 0.0)
        return framed, jnp.concatenate([bulge, third]), k + 1

    start = _shifted_column(_block(framed, first, first, 3, 2), _block(framed, last - 1, last - 1, 2, 2), unusual)
    return staged.while_loop(lambda carry: carry[2] < last, chase, (framed, start, first))[0]


def _shifted_column(top: Array, corner: Array, unusual: Array) -> Array:
    """The first column of (H - s)(H - t), where s and t are the eigenvalues of the block's bottom `corner`."""
    (a, b), (c, d) = corner
    # EISPACK's unusual shifts: a complex pair at the distance of the last coupling.
    a, d = jnp.where(unusual, d + 0.75 * jnp.abs(c), a), jnp.where(unusual, d + 0.75 * jnp.abs(c), d)
    links = jnp.where(unusual, -0.4375 * c**2, b * c)
    (h11, h12), (h21, h22), (_, h32) = top
    return jnp.stack([(h11 - a) * (h11 - d) - links + h12 * h21, h21 * ((h11 - a) + (h22 - d)), h21 * h32])


def _block(matrix: Array, row: Array | int, column: Array | int, height: int, width: int) -> Array:
    return lax.dynamic_slice(matrix, (row, column), (height, width), allow_negative_indices=False)


def _with_block(matrix: Array, block: Array, row: Array | int, column: Array | int) -> Array:
    return lax.dynamic_update_slice(matrix, block, (row, column), allow_negative_indices=False)
