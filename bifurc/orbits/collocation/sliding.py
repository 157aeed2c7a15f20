"""Let the mesh slide along with an orbit's features.

On a fixed mesh, a spike that moves by its own width looks like a wholly new orbit, so steps along a family of bursts
are tiny. A change δx of the nodes is the same orbit, to first order, as the change δx - v τ with the mesh moved back
by τ(t), where v is the velocity. The τ that leaves the least change minimises ∫ |δx - v τ|² + (λ τ')² dt.
It is taken linear in each interval, which gives a cyclic tridiagonal system.
A mesh point that is pinned to a kink has its τ prescribed, by a stiff spring.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import at, put
from bifurc.numerics.linalg import product
from bifurc.numerics.polynomials import DEGREE, NODES, slopes
from bifurc.orbits.collocation import kinks
from bifurc.orbits.collocation.mesh import nodes_of

STIFFNESS = 0.3  # λ: stretching the mesh by a factor e counts like moving the nodes by this much of their scale
_SLOWEST = 1e-3  # added to |v|², so that an orbit of no amplitude does not slide
_HATS = np.array([1 - NODES[:-1], NODES[:-1]])  # the weights of τ at an interval's two ends, at its nodes
_PINNING = 1e9  # the spring's stiffness: against the others, of about the count of intervals, it all but holds
_LONGEST_SHIFT = 0.4  # of an interval, by which one Newton step may move a pinned point: never past its neighbour


class Pinning(NamedTuple):
    pins: kinks.Pin
    parameter: Array  # its part in Newton's change and in the tangent, which are the two columns
    free: Array  # for each column, whether the other mesh points slide too


def slide(
    nodes: Array, scale: Array, widths: Array, count: Array, changes: Array, pinning: Pinning | None
) -> tuple[Array, Array]:
    """What is left of each change of the nodes, and the change in the logarithm of each interval's width.

    `changes` has the shape (nodes, states, columns), in units of `scale`. The second result is (intervals, columns).
    """
    columns = changes.shape[-1]

    def velocity(j: Array) -> Array:
        local = nodes_of(nodes, j)
        return product(jnp.asarray(slopes(NODES[:-1])), (local - local[:1]) / scale[None]) / at(widths, j)

    def element(j: Array) -> tuple[Array, Array]:
        """One interval's 2 by 2 matrix and right-hand sides."""
        v, width = velocity(j), at(widths, j)
        mass = jnp.sum(v**2, axis=1) + _SLOWEST
        along = jnp.sum(v[:, :, None] * at(changes, j * DEGREE, DEGREE), axis=1)
        matrix = jnp.sum(_HATS[:, None] * _HATS[None] * mass[None, None], axis=2) * width / DEGREE
        matrix += STIFFNESS**2 / width * np.array([[1.0, -1.0], [-1.0, 1.0]])
        load = product(jnp.asarray(_HATS), along) * width / DEGREE
        if pinning is None:
            return matrix, load
        spring, shifts = pinned(j, pinning, v[0])
        first = np.array([1.0, 0.0])
        return matrix + spring * np.diag(first), load * pinning.free[None] + spring * first[:, None] * shifts[None]

    def pinned(j: Array, pinning: Pinning, velocity: Array) -> tuple[Array, Array]:
        """The spring on mesh point j, and the τ that brings it onto its kink and keeps it there."""
        pin = kinks.pin_at(pinning.pins, j)
        per_approach = kinks.per_approach(pin, velocity)
        past = jnp.sum(pin.normal[:, None] * at(changes, j * DEGREE), axis=0) + pin.drift * pinning.parameter
        earlier, later = at(widths, jnp.where(j == 0, count, j) - 1), at(widths, j)
        onto = jnp.clip((past[0] + pin.distance) * per_approach, -_LONGEST_SHIFT * later, _LONGEST_SHIFT * earlier)
        return _PINNING * per_approach * jnp.sum(pin.normal * velocity), jnp.stack([onto, past[1] * per_approach])

    def eliminate(j: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """From the system in (τ_0, τ_j) to that in (τ_0, τ_j+1)."""
        matrix, right, pivots = carry
        own, load = element(j)
        pivot = matrix[1, 1] + own[0, 0]
        couplings, pivot_load = jnp.stack([matrix[0, 1], own[0, 1]]), right[1] + load[0]
        diagonal = jnp.stack([matrix[0, 0], own[1, 1]])[:, None] * np.eye(2)
        reduced = diagonal - couplings[:, None] * couplings[None] / pivot
        reduced_load = jnp.stack([right[0], load[1]]) - couplings[:, None] * pivot_load[None] / pivot
        pivots = put(pivots, j, jnp.concatenate([couplings, pivot_load])[None] / pivot)
        return jnp.where(j == 0, own, reduced), jnp.where(j == 0, load, reduced_load), pivots

    empty = (jnp.eye(2), jnp.zeros((2, columns)), jnp.zeros((len(widths), 2 + columns)))
    matrix, right, pivots = staged.fori_loop(0, count, eliminate, empty)
    first = jnp.sum(right, axis=0) / jnp.sum(matrix)

    def substitute(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        j, (later, left, stretches) = count - 1 - k, carry
        row = at(pivots, j)
        shift = jnp.where(j == 0, first, row[2:] - row[0] * first - row[1] * later)
        inside = product(jnp.asarray(_HATS.T), jnp.stack([shift, later]))
        rest = at(changes, j * DEGREE, DEGREE) - velocity(j)[:, :, None] * inside[:, None]
        return shift, put(left, j * DEGREE, rest), put(stretches, j, (shift - later)[None] / at(widths, j))

    start = (first, jnp.zeros_like(changes), jnp.zeros((len(widths), columns)))
    _, left, stretches = staged.fori_loop(0, count, substitute, start)
    return put(left, count * DEGREE, left[:1]), stretches
