"""The Floquet multipliers of a collocated orbit, each with an estimate of its error.

The mesh suits the orbit, but the linearised flow can be much faster, so its intervals are cut into pieces. The
multipliers are worked out twice, on whole pieces and on their halves, and the difference is the estimate.
They are those of the flow projected across itself, so the trivial one is left out.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics import periodic_qr, polynomials, staged
from bifurc.numerics.arrays import Scalar, at, put
from bifurc.numerics.linalg import norm, product
from bifurc.numerics.polynomials import DEGREE, GAUSS, GAUSS_WEIGHTS
from bifurc.numerics.tolerances import TINY
from bifurc.orbits.collocation import kinks
from bifurc.orbits.collocation import mesh as meshes

# The stiffness of a stretch of time is its length times the fastest rate. Collocation over a stiffness z gets the
# logarithm of the growth wrong by 4e-8 z^9, and for large z it gives 40/z in its place.
VERY_STIFF = 40.0  # the stiffness past which collocation hardly notices a decay
REMOTE = 10.0  # a multiplier whose logarithm is larger than this, either way, is nowhere near an event
SPARE_PIECES = 512  # that can be stored, beyond two for each interval
_POINTS = np.concatenate([GAUSS, GAUSS / 2, (1 + GAUSS) / 2, [0.0]])  # of a piece, of its halves, and its start
_LENGTHS = np.array([1.0, 0.5, 0.5])


class Fineness(NamedTuple):
    stiffness: Scalar  # of one piece
    pieces: Scalar  # the most that an orbit is cut into, if that is over two for each interval


class Path(NamedTuple):
    """An orbit, in the units in which `slopes` gives the flow."""

    nodes: Array
    scale: Array  # of each state
    durations: Array  # of the intervals
    intervals: Array  # in use
    stiffness: Array  # of each interval
    pins: kinks.Pin | None  # if the flow can jump
    has_phase: bool = False  # whether the last coordinate is the phase of a forcing


Slopes = Callable[[Array], tuple[Array, Array]]  # from rows of coordinates to the scaled rates and their Jacobians


class Spectrum(NamedTuple):
    sizes: Array  # logarithms of the moduli, largest first
    angles: Array
    errors: Array  # of the logarithms


def stiffness_of(matrices: Array) -> Array:
    """About the largest eigenvalue among some matrices, by a formula that does not depend on the states' units."""
    return jnp.sqrt(jnp.max(jnp.sum(jnp.abs(matrices * matrices.swapaxes(1, 2)), axis=(1, 2))))


def _volume_growth(matrices: Array) -> Array:
    """Over a piece and over its two halves, from length times Jacobian at their Gauss points: (3, DEGREE, n, n)."""
    weights = GAUSS_WEIGHTS[:, None, None] * np.eye(matrices.shape[-1])
    return jnp.sum(matrices * weights[None], axis=(1, 2, 3))


def _sampled(slopes: Slopes, path: Path, j: Array, start: Array | float, length: Array | float) -> tuple[Array, Array]:
    """For a piece of interval j: length times Jacobian at its own and its halves' points, and the rate at its start."""
    n = len(path.scale)
    rates, jacobians = slopes(
        product(polynomials.traced_basis(start + length * _POINTS), meshes.nodes_of(path.nodes, j))
    )
    times = at(path.durations, j) * length * _LENGTHS
    return jacobians[:-1, :, :n].reshape(3, DEGREE, n, n) * times[:, None, None, None], rates[-1]


def _jump(path: Path, j: Array) -> tuple[Array, Array]:
    """The saltation matrix at the end of interval j, and the logarithm of its determinant."""
    if path.pins is None:
        return jnp.eye(len(path.scale)), jnp.zeros(())
    pin, kick = kinks.jump_after(j, path.pins, path.nodes, path.scale, path.durations, path.intervals)
    return jnp.eye(len(kick)) + kick[:, None] * pin.normal[None], jnp.log(jnp.abs(1 + jnp.sum(kick * pin.normal)))


def planar(slopes: Slopes, path: Path) -> Spectrum:
    """By Liouville's formula: the one multiplier is the growth of an area."""

    def add(j: Array, total: Array) -> Array:
        return total + _volume_growth(_sampled(slopes, path, j, 0.0, 1.0)[0]) + _jump(path, j)[1] * _LENGTHS

    whole, first, second = staged.fori_loop(0, path.intervals, add, jnp.zeros(3))
    return Spectrum((first + second)[None], jnp.zeros(1), jnp.abs(first + second - whole)[None])


def _piece_counts(path: Path, fineness: Fineness) -> Array:
    """For each interval. If too many are needed, a fast rate is only made to leave its multiplier remote."""
    used = np.arange(len(path.stiffness)) < path.intervals
    stiffness = jnp.where(jnp.isfinite(path.stiffness), path.stiffness, 0.0)
    needed = jnp.where(used, jnp.maximum(jnp.ceil(stiffness / fineness.stiffness), 1), 0)
    affordable = jnp.clip(fineness.pieces, 2 * path.intervals, 2 * len(used) + SPARE_PIECES)
    return jnp.where(jnp.sum(needed) <= affordable, needed, jnp.where(stiffness > VERY_STIFF, 2, 1))


def _heading(path: Path, j: Array, share: Array, rate: Array) -> Array:
    """The direction of the flow. Stiffness magnifies the orbit's error in `rate`, so the orbit's slope takes over."""
    if path.has_phase:  # the changes that leave the phase alone are carried onto each other exactly
        return jnp.eye(len(rate))[-1]
    local = meshes.nodes_of(path.nodes, j)
    slope = product(polynomials.traced_slopes(share[None]), (local - local[:1]) / path.scale[None])[0]
    trust = 1 / (1 + (at(path.stiffness, j) / DEGREE) ** 4)
    if path.pins is not None:  # on a jump, the rate may be that of either side
        trust *= 1 - at(path.pins.jumps, j)
    correction = rate * at(path.durations, j) - slope
    heading = slope + jnp.where(jnp.isfinite(correction), trust * correction, 0.0)
    return heading / (norm(heading) + TINY)


class Factors(NamedTuple):
    """The linearised flow over each piece. The leading two are the result on whole pieces, and on halves."""

    matrices: Array  # (2, capacity, n, n)
    headings: Array  # (capacity, n)
    pieces: Array  # in use
    volume: Array  # (2,): the logarithm of the product of all multipliers


def factors(slopes: Slopes, path: Path, fineness: Fineness) -> Factors:
    """The linearised flow over every piece, by collocation. Their product is the monodromy matrix.

    That product is never formed, since it would lose the small multipliers: `spectrum` takes a periodic Schur form.
    """
    n, counts = len(path.scale), _piece_counts(path, fineness)

    def interval(j: Array, found: Factors) -> Factors:
        pieces = at(counts, j)
        length = jnp.minimum(1 / pieces, fineness.stiffness / at(path.stiffness, j))  # the last takes what is left
        saltation, jump_growth = _jump(path, j)

        def piece(k: Array, found: Factors) -> Factors:
            start, last = k * length, k + 1 == pieces
            matrices, rate = _sampled(slopes, path, j, start, jnp.where(last, 1 - start, length))
            whole, first, second = staged.map_rows(meshes.transition, matrices)
            both, growth = jnp.stack([whole, product(second, first)]), _volume_growth(matrices)
            if path.pins is not None:
                both = jnp.where(last, jax.vmap(lambda matrix: product(saltation, matrix))(both), both)
            return Factors(
                lax.dynamic_update_slice_in_dim(found.matrices, both[:, None], found.pieces, 1),
                put(found.headings, found.pieces, _heading(path, j, start, rate)[None]),
                found.pieces + 1,
                found.volume + jnp.stack([growth[0], growth[1] + growth[2]]) + jnp.where(last, jump_growth, 0.0),
            )

        return staged.fori_loop(0, pieces.astype(int), piece, found)

    capacity = 2 * len(counts) + SPARE_PIECES
    empty = Factors(jnp.zeros((2, capacity, n, n)), jnp.zeros((capacity, n)), jnp.zeros((), int), jnp.zeros(2))
    return staged.fori_loop(0, path.intervals, interval, empty)


def spectrum(found: Factors) -> Spectrum:
    """From the eigenvalues on whole pieces and on halves."""

    def of_product(matrices: Array) -> tuple[Array, Array]:
        return periodic_qr.log_eigenvalues(periodic_qr.schur_form(matrices, found.headings, found.pieces))

    sizes, angles = staged.map_rows(of_product, found.matrices)
    # Liouville's formula tells how much of a very fast rate the pieces missed. It belongs to a remote multiplier.
    missed, index = (found.volume - jnp.sum(sizes, axis=1))[:, None], np.arange(sizes.shape[1])[None]
    fastest_decay = (index == index.max()) & (sizes < -REMOTE) & (missed < 0)
    fastest_growth = (index == 0) & (sizes > REMOTE) & (missed > 0)
    rough, fine = sizes + jnp.where(fastest_decay | fastest_growth, missed, 0.0)
    return Spectrum(fine, angles[1], jnp.abs(fine - rough))
