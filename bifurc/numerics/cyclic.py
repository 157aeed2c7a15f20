"""The linear solve for a periodic boundary-value problem, in time proportional to the number of intervals.

Unknowns are the corrections x_0 ... x_N at the mesh points, with x_N = x_0, those at the nodes inside each
interval, and two scalars q. Each interval first removes its own nodes; then the mesh points are eliminated in
turn, with pivoting between neighbours, which stays stable where the flow grows or shrinks steeply. This is the
condensation of parameters of Doedel, Keller and Kernévez (1991).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import Tree, at, put
from bifurc.numerics.linalg import eliminate, product, solve


class Interval(NamedTuple):
    inner: Array  # the corrections at its m later nodes are inner @ (x_j, q, 1)
    border: Array  # its share of the two dense equations, on its first m nodes: shape (2, m n)


def solve_cyclic(
    interval: Callable[[Array, Tree], tuple[Interval, Tree]],
    tally: Tree,
    count: Array,
    shape: tuple[int, int, int],
    border: Array,
) -> tuple[Array, Array, Tree]:
    """Two solutions: of the equations as they are, and of the homogeneous ones with a one in the last dense equation.

    `interval(j, tally)` also updates a tally of the caller's. `shape` is (capacity, m, n), of which `count` intervals
    are in use, and `border` is the last dense equation's part on q. Returns the nodes (capacity m + 1, n, 2), q (2, 2)
    and the tally.

    The *relation* is all that is left of the equations up to mesh point j: n rows that tie x_j to x_0, and the two
    dense ones. Its columns are x_j, x_0, q and the constant.
    """
    capacity, m, n = shape
    identity = np.eye(n)

    def forward(j: Array, carry: tuple[Array, Array, Array, Tree]) -> tuple[Array, Array, Array, Tree]:
        """Eliminate x_j between the relation and interval j, which leaves the relation for x_j+1."""
        relation, inners, pivots, tally = carry
        (inner, dense), tally = interval(j, tally)
        dense = product(dense[:, n:], inner[:-n]) + jnp.pad(dense[:, :n], ((0, 0), (0, 3)))
        # Rows: the relation's n, the interval's n, and the two dense ones, to which both contribute.
        own = jnp.concatenate([jnp.zeros((n, n + 3)), inner[-n:], dense])
        old = jnp.concatenate([relation[:n], jnp.zeros((n, 2 * n + 3)), relation[n:]])
        on_this_point = old[:, :n] + own[:, :n]
        on_next_point = np.vstack([0 * identity, -identity, np.zeros((2, n))])
        block = jnp.concatenate([on_this_point, on_next_point, old[:, n : 2 * n], old[:, -3:] + own[:, -3:]], axis=1)
        block = eliminate(block, n, 2 * n)[0][:, n:]
        row_size = jnp.where(np.arange(n + 2) < n, jnp.max(jnp.abs(block[n:, : 2 * n]), axis=1), 1.0)
        return block[n:] / row_size[:, None], put(inners, j, inner[None]), put(pivots, j, block[None, :n]), tally

    opening = np.block([[identity, -identity, np.zeros((n, 3))], [np.zeros((2, 2 * n + 3))]])
    empty = (jnp.zeros((capacity, m * n, n + 3)), jnp.zeros((capacity, n, 2 * n + 3)))
    relation, inners, pivots, tally = staged.fori_loop(0, count, forward, (jnp.asarray(opening), *empty, tally))

    # With x_N = x_0, the last relation is a square system for x_0 and q.
    last_row = np.eye(n + 2)[-1]
    on_first_point = relation[:, :n] + relation[:, n : 2 * n]
    on_scalars = relation[:, -3:-1] + last_row[:, None] * border[None]
    closed = jnp.concatenate([on_first_point, on_scalars], axis=1)
    ends = solve(closed, jnp.stack([-relation[:, -1], last_row], axis=1))[0]
    known = jnp.concatenate([ends, np.array([[1.0, 0.0]])])

    def backward(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        later, nodes = carry
        j = count - 1 - k
        x = -product(at(pivots, j), jnp.concatenate([later, known]))
        inside = product(at(inners, j)[:-n], jnp.concatenate([x, known[n:]]))
        return x, put(nodes, j * m, jnp.concatenate([x, inside]).reshape(m, n, 2))

    nodes = put(jnp.zeros((capacity * m + 1, n, 2)), count * m, ends[None, :n])
    return staged.fori_loop(0, count, backward, (ends[:n], nodes))[1], ends[n:], tally
