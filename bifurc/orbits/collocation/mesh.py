"""Piecewise polynomials on [0, 1], and a mesh that spreads their error evenly.

A mesh has a fixed capacity and a traced count of intervals in use, so it can grow without compiling anything.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics import staged
from bifurc.numerics.arrays import at, put
from bifurc.numerics.linalg import eliminate, product, solve
from bifurc.numerics.polynomials import DEGREE, GAUSS, basis, slopes, traced_basis

FEWEST = 16  # intervals
_OWN_ELIMINATION = 48  # unknowns in an interval, beyond which a call of LAPACK is quicker
_DIFFERENCE = np.array([(-1) ** k * math.comb(DEGREE, k) for k in range(DEGREE + 1)]) * float(DEGREE) ** DEGREE
# The error inside an interval is at most this times h^(m+1) |x^(m+1)|.
_ERROR_CONSTANT = np.abs(np.polyval(np.polyint(np.poly(GAUSS)), GAUSS)).max() / math.factorial(DEGREE)
FLAT_SHARE = 0.1  # of the intervals is spread evenly in time, and as much over the present intervals
_NO_ERROR = 1e-30  # keeps the logarithm of an exact polynomial's error finite


def nodes_of(nodes: Array, interval: Array) -> Array:
    return at(nodes, interval * DEGREE, DEGREE + 1)


def _equations(matrices: Array) -> Array:
    """The linearised collocation equations of an interval, by its nodes."""
    n = matrices.shape[-1]
    blocks = slopes(GAUSS)[:, None, :, None] * np.eye(n)[None, :, None, :]
    return (blocks - matrices[:, :, None, :] * basis(GAUSS)[:, None, :, None]).reshape(DEGREE * n, -1)


def condense(matrices: Array, right: Array) -> Array:
    """The corrections at an interval's later nodes, from h J at its Gauss points and further right-hand sides.

    The first columns are for a correction at its first node.
    """
    n, blocks = matrices.shape[-1], _equations(matrices)
    right = jnp.concatenate([-blocks[:, :n], right], axis=1)
    if DEGREE * n > _OWN_ELIMINATION:
        return solve(blocks[:, n:], right)[0]
    return eliminate(jnp.concatenate([blocks[:, n:], right], axis=1), DEGREE * n, DEGREE * n)[0][:, DEGREE * n :]


def transition(matrices: Array) -> Array:
    """The linearised flow across an interval, from h J at its Gauss points."""
    n = matrices.shape[-1]
    if DEGREE * n > _OWN_ELIMINATION:
        return condense(matrices, jnp.zeros((DEGREE * n, 0)))[-n:]
    equations = _equations(matrices)
    system = jnp.concatenate([equations[:, n:], -equations[:, :n]], axis=1)
    for _ in range(DEGREE - 1):  # only the last node is wanted, so each inner one is dropped once it is eliminated
        system = eliminate(system, n, len(system))[0][n:, n:]
    return eliminate(system, n, n)[0][:, n:]


def _next(values: Array, count: Array) -> Array:
    """Each row's successor, in a ring of the first `count`."""
    index = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return jnp.where(index == count - 1, values[0], jnp.roll(values, -1, 0))


def _previous(values: Array, count: Array) -> Array:
    return jnp.concatenate([at(values, count - 1, 1), values[:-1]])


def running_sums(rows: Array, count: Array) -> Array:
    """Zero, and then the sums of the first 1 to `count` rows."""

    def add(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total = carry[1] + at(rows, j)
        return put(carry[0], j + 1, total[None]), total

    return staged.fori_loop(0, count, add, (jnp.zeros((len(rows) + 1, rows.shape[1])), jnp.zeros(rows.shape[1])))[0]


def fourth_differences(nodes: Array) -> Array:
    """For each interval, its polynomial's highest derivative by the share of the interval."""
    return sum((c * nodes[k : len(nodes) - DEGREE + k : DEGREE] for k, c in enumerate(_DIFFERENCE)), jnp.zeros(()))


def demand(width: Array, count: Array, difference: Array, tolerance: Array, pinned: Array | None) -> Array:
    """How many intervals each present one should become, for an error of `tolerance` in each column.

    `difference` is from `fourth_differences`. At a mesh point that is `pinned` to a kink, the jump in the derivatives
    is no error.
    """
    used = np.arange(len(width)) < count
    highest = difference / width[:, None] ** DEGREE  # derivative, which is constant in an interval
    jump = jnp.max(jnp.abs(_next(highest, count) - highest) / tolerance[None], axis=1)
    beyond = jump * 2 / (width + _next(width, count))  # the next derivative, at each interval's end
    if pinned is not None:
        smooth = jnp.where(_next(pinned, count), 0.0, beyond)
        beyond = jnp.where(_next(pinned, count), jnp.maximum(_next(smooth, count), _previous(smooth, count)), beyond)
    density = jnp.exp(jnp.log(_ERROR_CONSTANT * (beyond + _previous(beyond, count)) / 2 + _NO_ERROR) / (DEGREE + 1))
    density = (2 * density + _next(density, count) + _previous(density, count)) / 4
    need = jnp.where(used, density * width, 0.0)
    # Flat stretches keep a share, so that the mesh is graded and a moving front stays resolved.
    return jnp.where(used, need + FLAT_SHARE * jnp.sum(need) * (width + 1 / count), 0.0)


def whole_between_pins(need: Array, count: Array, pinned: Array) -> Array:
    """`need`, raised to a whole number from each pinned point to the next, so that the new mesh has those points."""
    sums = running_sums(need[:, None], count)[:, 0]

    def stretch(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        raised, first = carry
        index = np.arange(len(need))
        last = jnp.min(jnp.where(pinned & (index > first) & (index < count), index, count))
        total = at(sums, last) - at(sums, first)
        return jnp.where((index >= first) & (index < last), need * jnp.ceil(total) / total, raised), last

    return staged.while_loop(lambda carry: carry[1] < count, stretch, (need, jnp.zeros((), int)))[0]


def redistribute(mesh: Array, count: Array, need: Array, new_count: Array, columns: Array) -> tuple[Array, Array]:
    """A mesh of `new_count` intervals with equal shares of `need`, and the nodal `columns` interpolated onto it."""
    share = jnp.sum(need) / new_count

    def place(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        new_mesh, j, passed = carry

        def ends_too_early(old: tuple[Array, Array]) -> Array:
            j, passed = old
            return (passed + at(need, j) < k * share) & (j < count - 1)

        def following(old: tuple[Array, Array]) -> tuple[Array, Array]:
            j, passed = old
            return j + 1, passed + at(need, j)

        j, passed = staged.while_loop(ends_too_early, following, (j, passed))
        ends = at(mesh, j, 2)
        return put(new_mesh, k, ends[:1] + (k * share - passed) / at(need, j) * (ends[1] - ends[0])), j, passed

    zero = jnp.zeros((), int)
    new_mesh = staged.fori_loop(0, new_count, place, (jnp.ones_like(mesh), zero, jnp.zeros(())))[0]

    def interpolate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        values, j = carry
        ends = at(new_mesh, lax.div(k, DEGREE), 2)
        time = ends[0] + lax.rem(k, DEGREE) / DEGREE * (ends[1] - ends[0])
        j = staged.while_loop(lambda j: (at(mesh, j + 1) < time) & (j < count - 1), lambda j: j + 1, j)
        old = at(mesh, j, 2)
        s = (time - old[0]) / (old[1] - old[0])
        return put(values, k, product(traced_basis(s[None]), at(columns, j * DEGREE, DEGREE + 1))), j

    values = staged.fori_loop(0, new_count * DEGREE, interpolate, (jnp.zeros_like(columns), zero))[0]
    return new_mesh, put(values, new_count * DEGREE, values[:1])
