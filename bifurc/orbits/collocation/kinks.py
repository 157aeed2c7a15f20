"""Mesh points that stay on the kinks which an orbit crosses.

Between two such points the orbit is smooth, so collocation keeps its order. Which point is pinned to which of the
model's switching functions is settled before a walk, and holds for all its steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import at, put, value_and_jacobian
from bifurc.numerics.linalg import norm, product
from bifurc.numerics.polynomials import DEGREE, slopes
from bifurc.numerics.tolerances import LOCATED, TINY
from bifurc.orbits.collocation.mesh import nodes_of

UNPINNED = -1  # in place of a switch's index
GRAZING = LOCATED  # the sine of the angle below which an orbit runs along a kink and does not cross it


class Pin(NamedTuple):
    """A kink's surface beside one mesh point, or beside each along a leading axis. All zero where there is none."""

    normal: Array  # of unit length, in the states' scales
    drift: Array  # how the signed distance grows with the parameter
    distance: Array  # of the mesh point from the surface
    jumps: Array  # one if the flow itself may jump there, and not only its slope


def surfaces(
    switches: Callable[[Array], Array], jumps: np.ndarray, pinned: Array, nodes: Array, p: Array, scale: Array
) -> Pin:
    """The kink beside each pinned mesh point, linearised there.

    `switches` takes the coordinates followed by the parameter, and `jumps` has a flag for each of its results.
    `pinned` holds each mesh point's switch.
    """
    n, index = len(scale), np.arange(len(pinned))

    def following(j: Array) -> Array:
        return jnp.min(jnp.where((pinned != UNPINNED) & (index > j), index, len(index)))

    def examine(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, j = carry
        values, gradients = value_and_jacobian(switches, jnp.append(at(nodes, j * DEGREE), p))
        switch = at(pinned, j)
        gradient = at(gradients, switch) * jnp.append(scale, 1.0)
        row = jnp.append(gradient, at(values, switch)) / norm(gradient[:n])
        row = jnp.where(jnp.isfinite(jnp.sum(row)), jnp.append(row, at(jnp.asarray(jumps, float), switch)), 0.0)
        return put(table, j, row[None]), following(j)

    start = (jnp.zeros((len(index), n + 3)), following(jnp.asarray(-1)))
    table = staged.while_loop(lambda carry: carry[1] < len(index), examine, start)[0]
    return Pin(table[:, :n], *table[:, n:].T)


def carried_over(pinned: Array, need: Array, count: Array) -> Array:
    """Each point's switch on the new mesh, in which every interval becomes as many as it has `need` of."""

    def carry(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        new, passed = state
        place, switch = jnp.round(passed).astype(int), at(pinned, j)
        return put(new, place, jnp.maximum(switch, at(new, place))[None]), passed + at(need, j)

    return staged.fori_loop(0, count, carry, (jnp.full_like(pinned, UNPINNED), jnp.zeros(())))[0]


def pin_at(pins: Pin, j: Array) -> Pin:
    return Pin(*(at(part, j) for part in pins))


def per_approach(pin: Pin, velocity: Array) -> Array:
    """One over the speed at which the surface is approached; it fades to zero where the orbit only grazes it."""
    approach = jnp.sum(pin.normal * velocity)
    return approach / (approach**2 + (GRAZING * norm(velocity)) ** 2 + TINY)


def jump_after(j: Array, pins: Pin, nodes: Array, scale: Array, durations: Array, count: Array) -> tuple[Pin, Array]:
    """The pin at the end of interval j, and the displacement that a state gains for being one unit past it.

    Such a state met the jump earlier, and has moved with the new rate for longer (the saltation of Aizerman and
    Gantmakher, 1958).
    """

    def velocity(interval: Array, share: float) -> Array:
        local = nodes_of(nodes, interval)
        slope = product(jnp.asarray(slopes(np.array([share]))), (local - local[:1]) / scale[None])[0]
        return slope / at(durations, interval)

    following = jnp.where(j + 1 == count, 0, j + 1)
    pin, before, after = pin_at(pins, following), velocity(j, 1.0), velocity(following, 0.0)
    return pin, pin.jumps * (after - before) * per_approach(pin, before)
