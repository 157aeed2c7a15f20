"""How a cycle is laid out as one vector, and measured.

The vector holds the orbit's coordinates at equally spaced nodes in each interval, then the logarithms of the
intervals' widths and of the period, and last the parameter. It has room for a fixed number of intervals.
"""

import enum
from types import ModuleType
from typing import Generic, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics.arrays import ArrayT, Scalar, put
from bifurc.numerics.polynomials import DEGREE
from bifurc.orbits.collocation import floquet
from bifurc.systems.setting import Box, Setting

# In the length of a step.
WIDTH_WEIGHT = 0.05  # small, since a slide of the mesh changes no orbit
PERIOD_WEIGHT = 0.5  # of its logarithm
RARE = 2  # a population whose logarithm stays so far below its unit's begins to count for less


class Correction(enum.IntEnum):
    SLIDING = 0
    FIXED_MESH = 1  # but for the points on kinks
    NONE = 2  # the orbit is solved already, and only its tests are wanted


class Frame(NamedTuple, Generic[ArrayT]):
    """The measures that go with a mesh."""

    intervals: ArrayT  # in use
    scale: ArrayT  # of each state along the curve
    weights: ArrayT  # of the unknowns
    shape: ArrayT  # the orbit less its mean, against which a shrinking orbit's amplitude keeps its sign


class CycleSetting(NamedTuple, Generic[ArrayT]):
    """All that is traced in a walk along a family."""

    setting: Setting
    logs: ArrayT  # which states are held as logarithms
    lap: ArrayT  # what each coordinate gains in a period: nothing, but for the phase of a forcing
    unit: ArrayT  # each state's scale while the orbit is small
    least: ArrayT  # the amplitude at which the family has returned to an equilibrium
    accuracy: ArrayT  # of the orbit, relative to its extent
    frame: Frame
    lingering: ArrayT  # consecutive steps in which only the period grew
    correction: ArrayT  # a `Correction`
    fineness: floquet.Fineness
    pinned: ArrayT  # for each mesh point, the switch on whose kink it stays; empty if the model has none


def parts(u: ArrayT, n: int) -> tuple[ArrayT, ArrayT]:
    """The nodes, and the logarithms of the widths, of a vector of unknowns or of a direction."""
    capacity = (len(u) - 2 - n) // (DEGREE * n + 1)
    return cast(ArrayT, u[: -2 - capacity].reshape(-1, n)), cast(ArrayT, u[-2 - capacity : -2])


def closed(u: Array, count: Array, lap: Array) -> Array:
    """With the last node set from the first. The equations only change both alike, so they would keep any gap."""
    return put(u, count * DEGREE * len(lap), u[: len(lap)] + lap)


def widths_of(u: ArrayT, n: int, count: Scalar, xp: ModuleType = jnp) -> ArrayT:
    """Each interval's share of the period."""
    spans = parts(u, n)[1]
    widths = xp.where(np.arange(len(spans)) < count, xp.exp(spans), 0.0)
    return widths / xp.sum(widths)


def node_shares(widths: ArrayT, xp: ModuleType = jnp) -> ArrayT:
    """Each node's share of the period, as a column."""
    return xp.concatenate([xp.repeat(widths / DEGREE, DEGREE), np.zeros(1)])[:, None]


def node_range(nodes: ArrayT, count: Scalar, xp: ModuleType = jnp) -> tuple[ArrayT, ArrayT]:
    """The least and the greatest value of each column, over the intervals in use."""
    used = xp.where(np.arange(len(nodes))[:, None] < count * DEGREE, nodes, nodes[:1])
    return xp.min(used, axis=0), xp.max(used, axis=0)


def state_scales(low: ArrayT, high: ArrayT, logs: ArrayT, unit: ArrayT, xp: ModuleType = jnp) -> ArrayT:
    """The local scale of each coordinate of an orbit with these extremes."""
    depth = xp.maximum(xp.log(unit) - high - RARE, 0)
    return xp.where(logs, 1 + depth, unit) + (high - low) / 2


def parameter_scale(parameter: Scalar, setting: Setting, xp: ModuleType = jnp) -> Scalar:
    return Box._make(part[-1] for part in setting.box).scale(parameter, xp)


def frame_of(u: ArrayT, count: ArrayT, logs: ArrayT, unit: ArrayT, setting: Setting, xp: ModuleType = jnp) -> Frame:
    nodes, widths = parts(u, len(logs))[0], widths_of(u, len(logs), count, xp)
    share = node_shares(widths, xp)
    mean = xp.sum(share * nodes, axis=0)
    scale = state_scales(*node_range(nodes, count, xp), logs, unit, xp)
    by_parameter = 1 / parameter_scale(u[-1:], setting, xp)
    by_node, by_width = (xp.sqrt(share) / scale).ravel(), WIDTH_WEIGHT * xp.sqrt(widths)
    weights = xp.concatenate([by_node, by_width, np.array([PERIOD_WEIGHT]), by_parameter])
    return Frame(count, scale, weights, (nodes - mean) * share / scale**2)
