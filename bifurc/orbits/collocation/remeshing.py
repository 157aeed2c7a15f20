"""Adapt a cycle's mesh after a step, by equidistributing its error (Russell and Christiansen, 1978)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation.walk import Status
from bifurc.integrate.logarithms import coordinate_rates, from_logs
from bifurc.numerics import polynomials, staged
from bifurc.numerics.arrays import generic_vector, put
from bifurc.numerics.linalg import norm, product
from bifurc.numerics.polynomials import DEGREE, NODES
from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE, SAME_POINT
from bifurc.orbits.collocation import kinks
from bifurc.orbits.collocation import mesh as meshes
from bifurc.orbits.collocation.cycle_unknowns import (
    CycleSetting,
    closed,
    frame_of,
    node_range,
    node_shares,
    parts,
    widths_of,
)
from bifurc.systems.dynamics import Dynamics

WIDE_SWING = 100  # a logarithm is wanted to an absolute error, which may grow once its range is as large as this
# A homoclinic loop is reached after so many steps in which only the period grows, on an orbit that all but stops.
LINGERING_STEPS = 3
SLOPE_SLACK = 30  # times an orbit's error may a slope's be, since only its integral counts, which is far more accurate


def remesh(
    dynamics: Dynamics, u: Array, tangent: Array, data: CycleSetting, least: Array | None = None, drift: float = LOCATED
) -> tuple[Array, Array, CycleSetting, Array]:
    """The orbit and its tangent on a new mesh, the setting that goes with it, and a `Status`.

    `least` says into how many new intervals each old one must be cut, whatever its error. The method's own error
    may move the parameter by `drift` as the period grows e-fold.
    """
    n, old = len(data.logs), data.frame
    nodes, widths = parts(u, n)[0], widths_of(u, n, old.intervals)
    capacity, (low, high) = len(widths), node_range(nodes, old.intervals)

    extent = high - low + SAME_POINT * old.scale
    tolerance = data.accuracy * jnp.where(data.logs, jnp.minimum(extent, 1 + extent / WIDE_SWING), extent)
    pinned = data.pinned != kinks.UNPINNED if len(data.pinned) else None
    differences = meshes.fourth_differences(nodes)
    if dynamics.has_phase:
        is_constant = jnp.all((high - low < NEGLIGIBLE * old.scale)[:-1])
        own = differences, tolerance
        differences, tolerance = staged.cond(is_constant, lambda: _of_the_forcing(dynamics, u, data), lambda: own)
    need = meshes.demand(widths, old.intervals, differences, tolerance, pinned)
    need = need if least is None else jnp.maximum(need, least)
    wanted = jnp.ceil(jnp.sum(need)).astype(int)
    # The error estimate holds only near this mesh.
    gradual = jnp.clip(wanted, 3 * old.intervals // 4, 3 * old.intervals)
    count = jnp.clip(gradual, meshes.FEWEST, capacity)
    if pinned is not None:
        # Each stretch between pins is rounded up, and they must all fit.
        total = jnp.minimum(count, capacity - jnp.sum(pinned)) - 0.5
        need = meshes.whole_between_pins(need * total / jnp.sum(need), old.intervals, pinned)
        count = jnp.round(jnp.sum(need)).astype(int)
        data = data._replace(pinned=kinks.carried_over(data.pinned, need, old.intervals))

    u, tangent = _moved(u, tangent, n, widths, old.intervals, need, count)
    u = closed(u, count, data.lap)
    new = frame_of(u, count, data.logs, data.unit, data.setting)

    only_the_period_grows = jnp.abs(tangent[-1]) * old.weights[-1] < drift * tangent[-2]
    lingering = jnp.where(only_the_period_grows & _all_but_stops(nodes, widths, low, high, data), data.lingering + 1, 0)
    status = jnp.where(wanted > capacity, Status.MESH_FULL, Status.RUNNING)
    status = jnp.where(lingering >= LINGERING_STEPS, Status.HOMOCLINIC, status)
    return u, tangent / norm(tangent * new.weights), data._replace(frame=new, lingering=lingering), status.astype(int)


def _of_the_forcing(dynamics: Dynamics, u: Array, data: CycleSetting) -> tuple[Array, Array]:
    """A constant solution suits any mesh, but its multipliers do not. So its mesh follows the slopes of the rates.

    Returns their fourth differences and tolerances, in the shapes that the orbit's own would have.
    """
    n, frame, params = len(data.logs), data.frame, data.setting.params_at(u[-1:])
    nodes, direction = parts(u, n)[0], frame.scale * np.append(generic_vector(n - 1), 0.0)
    inside = polynomials.basis(np.clip(NODES, LOCATED, 1 - LOCATED))  # since the rates may jump at an interval's ends

    def slope(z: Array) -> Array:
        return jax.jvp(lambda z: coordinate_rates(dynamics.rhs, z, params, data.logs), (z,), (direction,))[1]

    def interval(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        points = product(jnp.asarray(inside), meshes.nodes_of(nodes, j))
        slopes = jnp.exp(u[-2]) * jax.vmap(slope)(points) / frame.scale[None]
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0)
        return put(carry[0], j, meshes.fourth_differences(slopes)), jnp.maximum(
            carry[1], jnp.max(jnp.abs(slopes), axis=0)
        )

    empty = jnp.zeros((len(nodes) // DEGREE, n))
    differences, largest = staged.fori_loop(0, frame.intervals, interval, (empty, jnp.ones(n)))
    return differences, SLOPE_SLACK * data.accuracy * largest


def _moved(
    u: Array, tangent: Array, n: int, widths: Array, count: Array, need: Array, new_count: Array
) -> tuple[Array, Array]:
    """Both vectors on a mesh with equal shares of `need`. The tangent's stretches travel as each point's speed."""
    heading, stretches = parts(tangent, n)
    old_mesh, speeds = meshes.running_sums(jnp.stack([widths, widths * stretches], axis=1), count).T
    speeds = jnp.append(speeds[:-1, None] + jnp.diff(speeds)[:, None] * NODES[None, :-1], 0.0)
    columns = jnp.concatenate([parts(u, n)[0], heading, speeds[:, None]], axis=1)
    mesh, columns = meshes.redistribute(old_mesh, count, need, new_count, columns)
    new_widths = jnp.where(np.arange(len(widths)) < new_count, jnp.diff(mesh), 1.0)
    stretches = jnp.diff(columns[::DEGREE, -1]) / new_widths
    return (
        jnp.concatenate([columns[:, :n].ravel(), jnp.log(new_widths), u[-2:]]),
        jnp.concatenate([columns[:, n:-1].ravel(), stretches, tangent[-2:]]),
    )


def _all_but_stops(nodes: Array, widths: Array, low: Array, high: Array, data: CycleSetting) -> Array:
    """Whether the orbit passes so near an equilibrium that its least speed is nothing beside its greatest."""
    extent = from_logs(high, data.logs) - from_logs(low, data.logs) + NEGLIGIBLE * data.unit
    moves = jnp.max(jnp.abs(jnp.diff(from_logs(nodes, data.logs[None]), axis=0)) / extent[None], axis=1)
    slowest, fastest = node_range((moves / node_shares(widths)[:-1, 0])[:, None], data.frame.intervals)
    return slowest[0] < LOCATED * fastest[0]
