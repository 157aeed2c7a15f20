"""Eigenvalues of a long product of matrices, each to its own relative accuracy.

The product is never formed. Orthogonal iteration round the factors brings them to periodic Schur form (Bojanczyk,
Golub and Van Dooren, 1992), as far as is needed to part eigenvalues of very different size. Those that stay together
are near enough in size for an ordinary eigenvalue solver.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics import staged
from bifurc.numerics.arrays import at, generic_vector
from bifurc.numerics.linalg import eigenvalues, norm, product, sort_descending
from bifurc.numerics.tolerances import TINY, TOUCHING

WIDEST_BLOCK = 18.0  # between the logarithms of one block's moduli: the least then keeps eight digits
DEFLATED = TOUCHING  # a coupling below this is dropped, which is as if one factor had that error
MOST_SWEEPS = 8  # each shrinks a coupling by the ratio of the moduli, so they part moduli that differ by a factor 30
_LARGEST_EXPONENT = 200.0  # keeps a coupling finite while a later column outgrows an earlier one


class Schur(NamedTuple):
    """The product is similar to rotation @ diag(exp(sizes)) @ triangle."""

    rotation: Array
    sizes: Array
    triangle: Array  # upper, with ones on its diagonal
    basis: Array  # in which the next sweep starts


def _orthonormalised(columns: Array) -> tuple[Array, Array]:
    """Q and R, by the modified Gram-Schmidt process."""
    index = np.arange(columns.shape[1])

    def one(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        q, r = carry
        column = lax.dynamic_index_in_dim(q, k, 1, allow_negative_indices=False)
        unit = column / (norm(column) + TINY)
        row = jnp.where(index >= k, jnp.sum(unit * q, axis=0), 0.0)[None]
        return jnp.where((index == k)[None], unit, q - unit * row), jnp.where((index == k)[:, None], row, r)

    return staged.fori_loop(0, len(index), one, (columns, jnp.zeros((len(index), len(index)))))


def _across(columns: Array, direction: Array) -> Array:
    """The columns without their parts along a unit vector."""
    return columns - direction[:, None] * product(direction[None], columns)


def _sweep(factors: Array, headings: Array, count: Array, start: Array) -> Schur:
    """Carry an orthonormal basis once round the factors. The triangular parts are multiplied up as logarithms."""

    def through(j: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, sizes, triangle = carry
        following = at(headings, jnp.where(j + 1 == count, 0, j + 1))
        basis, r = _orthonormalised(_across(product(at(factors, j), basis), following))
        grown = sizes + jnp.log(jnp.sum(r * identity, axis=1) + TINY)
        weights = jnp.exp(jnp.minimum(sizes[None] - grown[:, None], _LARGEST_EXPONENT))
        return basis, grown, product(r * weights, triangle)

    identity = np.eye(start.shape[1])
    basis, sizes, triangle = staged.fori_loop(
        0, count, through, (start, jnp.zeros(len(identity)), jnp.asarray(identity))
    )
    return Schur(product(start.T, basis), sizes, triangle, basis)


def _couplings(form: Schur) -> Array:
    """For each column, what would be dropped from the rotation if a diagonal block began there."""
    index = np.arange(len(form.sizes))
    below_left = (index[None, :, None] >= index[:, None, None]) & (index[None, None, :] < index[:, None, None])
    return jnp.max(jnp.abs(form.rotation)[None] * below_left, axis=(1, 2))


def _together(opens_a_block: Array) -> Array:
    """For each two columns, whether they lie in one diagonal block."""
    index = np.arange(len(opens_a_block))
    block = jnp.sum(opens_a_block[None] & (index[None] <= index[:, None]), axis=1)
    return block[:, None] == block[None]


def _widest(form: Schur, opens_a_block: Array) -> Array:
    """The greatest difference of sizes within one block."""
    return jnp.max(jnp.where(_together(opens_a_block), form.sizes[:, None] - form.sizes[None], 0.0))


def _best_cuts(form: Schur) -> Array:
    """Which columns open a block. A cut costs its coupling, and a wide block the digits of its least eigenvalue.

    Where the product magnifies rounding, no number of sweeps brings the couplings down to `DEFLATED`.
    """
    couplings = _couplings(form)

    def error(dropped: Array) -> Array:
        widest = jnp.minimum(_widest(form, couplings <= dropped), _LARGEST_EXPONENT)
        return dropped + np.finfo(float).eps * jnp.exp(widest)

    choices = jnp.maximum(couplings, DEFLATED)
    return couplings <= at(choices, jnp.argmin(jax.vmap(error)(choices)))


def schur_form(factors: Array, headings: Array, count: Array) -> Schur:
    """Of the product of the first `count` factors, which act in that order, on the planes normal to the headings.

    Shapes are (capacity, n, n) and (capacity, n). Each heading is a unit vector at the start of its factor, which
    carries it onto the next. That eigenvalue is set aside, and the form has the other n - 1.
    """
    n = factors.shape[-1]

    def unfinished(carry: tuple[Schur, Array]) -> Array:
        form, sweeps = carry
        spread = _widest(form, _couplings(form) < DEFLATED)
        return (sweeps == 0) | ((sweeps < MOST_SWEEPS) & (spread > WIDEST_BLOCK))

    def again(carry: tuple[Schur, Array]) -> tuple[Schur, Array]:
        return _sweep(factors, headings, count, carry[0].basis), carry[1] + 1

    # A generic start has a part in every invariant subspace, so the columns come to be ordered by their growth.
    generic = np.linalg.qr(generic_vector(n * (n - 1)).reshape(n, -1))[0]
    basis = _orthonormalised(_across(jnp.asarray(generic), headings[0]))[0]
    blank = Schur(jnp.eye(n - 1), jnp.zeros(n - 1), jnp.eye(n - 1), basis)
    return staged.while_loop(unfinished, again, (blank, jnp.zeros((), int)))[0]


def log_eigenvalues(form: Schur) -> tuple[Array, Array]:
    """Logarithms of the moduli, largest first, and the angles. Each diagonal block is solved by itself."""
    together, index = _together(_best_cuts(form)), np.arange(len(form.sizes))

    def block(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first, sizes, angles = carry
        inside = at(together, first)
        scale, mask = jnp.max(jnp.where(inside, form.sizes, -np.inf)), inside[:, None] & inside[None]
        rotation = jnp.where(mask, form.rotation * jnp.exp(form.sizes - scale)[None], 0.0)
        matrix = product(rotation, jnp.where(mask, form.triangle, 0.0))
        real, imaginary = eigenvalues(jnp.where(jnp.isfinite(matrix), matrix, 0.0))
        # The others are zero, so the block's own come first. They are then moved to its place.
        squares, real, imaginary = sort_descending(real**2 + imaginary**2, real, imaginary)
        squares, real, imaginary = (
            product(1.0 * (index[:, None] == index[None] + first), own) for own in (squares, real, imaginary)
        )
        return (
            first + jnp.sum(inside),
            jnp.where(inside, jnp.log(squares + TINY) / 2 + scale, sizes),
            jnp.where(inside, jnp.arctan2(jnp.where(imaginary == 0, 0.0, imaginary), real), angles),
        )

    blank = (jnp.zeros((), int), jnp.zeros(len(index)), jnp.zeros(len(index)))
    sizes, angles = sort_descending(*staged.while_loop(lambda carry: carry[0] < len(index), block, blank)[1:])
    return sizes, angles
