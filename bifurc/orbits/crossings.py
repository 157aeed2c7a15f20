"""Where an orbit crosses the model's kinks, and a mesh that has a point on each crossing."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc._rows import join, take
from bifurc.integrate.logarithms import from_logs
from bifurc.numerics.arrays import value_and_jacobian
from bifurc.numerics.polynomials import basis
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR
from bifurc.orbits.collocation.kinks import UNPINNED
from bifurc.orbits.orbit import Orbit, node_times
from bifurc.runtime.kernels import RowKernel
from bifurc.systems import seasons
from bifurc.systems.dynamics import Dynamics

SAMPLES = 8  # in each interval, so that an excursion is seen by the time that it is `BRIEF`
SHALLOW = NOISE_FLOOR  # in local scales, less than an orbit's error: a sample so near a kink lies on neither side
# Of the intervals around it. The ends of a briefer excursion move too fast along a family to be pinned, and it changes
# the orbit only by the cube of its length. A pin is set at twice this, so that it is not at once released again.
BRIEF = 0.15
COINCIDENT = CLEAR  # in its place, for an orbit that is solved once and not followed
NEAR = 1 / 3  # of an interval: a mesh point so near a crossing is moved onto it, and leaves no sliver
BESIDE = 0.5 / SAMPLES  # of an interval: between the two samples that enclose a mesh point lies no Gauss point


class Crossings(NamedTuple):
    """In the order of time."""

    times: np.ndarray  # shares of the period
    switches: np.ndarray  # which of the model's switching functions changes sign
    points: np.ndarray  # the nearest mesh point
    misses: np.ndarray  # from that point, as a share of the interval
    on_mesh: np.ndarray


def _signed_distances(dynamics: Dynamics, orbit: Orbit, params: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """From each kink, in local scales: shape (intervals × SAMPLES, switches)."""

    def distances(row: tuple[Array], params: Array, logs: Array, scale: Array) -> Array:
        values, gradients = value_and_jacobian(lambda z: dynamics.switch_values(from_logs(z, logs), params), row[0])
        steepness = jnp.sqrt(jnp.sum((gradients * scale[None]) ** 2, axis=1))
        return jnp.where((steepness > 0) & jnp.isfinite(values), values / steepness, 0.0)

    samples = basis((np.arange(SAMPLES) + 0.5) / SAMPLES) @ orbit.pieces()
    kernel = RowKernel(dynamics, distances, 1024, effort=0)
    return kernel.map((samples.reshape(-1, dynamics.size),), params, orbit.logs, scale)


def find(dynamics: Dynamics, orbit: Orbit, params: np.ndarray, scale: np.ndarray) -> Crossings:
    """Those of the kinks that depend on the states."""
    count = len(orbit.mesh) - 1
    places, switches = [], []
    for switch, distances in enumerate(_signed_distances(dynamics, orbit, params, scale).T):
        clear = np.flatnonzero((np.abs(distances) > SHALLOW) & ~dynamics.switches.seasonal[switch])
        following = np.roll(clear, -1)
        crossed = distances[clear] * distances[following] < 0
        before, after = clear[crossed], following[crossed]
        shares = distances[before] / (distances[before] - distances[after])
        first, last = _sample_times(orbit, before), _sample_times(orbit, after)
        places += list(np.interp((first + shares * ((last - first) % 1)) % 1, orbit.mesh, np.arange(count + 1)))
        switches += [switch] * len(before)
    return _placed(orbit, np.array(places), np.array(switches, int), BESIDE)


def _placed(orbit: Orbit, places: np.ndarray, switches: np.ndarray, reach: float) -> Crossings:
    """A place counts intervals from the start. One within `reach` of a mesh point is on it."""
    count, order = len(orbit.mesh) - 1, np.argsort(places)
    place, nearest = places[order], np.round(places).astype(int)[order]
    times, misses = np.interp(place, np.arange(count + 1), orbit.mesh), np.abs(place - nearest)
    return Crossings(times, switches[order], nearest % count, misses, misses < reach)


def of_seasons(dynamics: Dynamics, orbit: Orbit, params: np.ndarray) -> Crossings:
    """Where a forced orbit passes from one season to the next. These are known exactly, and none is too brief."""
    found = seasons.breaks(dynamics, params)
    shares = orbit.share_at((np.arange(orbit.multiple)[:, None] + found.phases).ravel())
    places = np.interp(shares, orbit.mesh, np.arange(len(orbit.mesh)))
    return _placed(orbit, places, np.tile(found.switches, orbit.multiple), CLEAR)


def with_seasons(found: Crossings, seasonal: Crossings) -> Crossings:
    """Both sorts. A switch of the states that changes sign just as a season ends has only jumped with it."""
    has_jumped = found.on_mesh & np.isin(found.points, seasonal.points[seasonal.misses < BESIDE])
    both = join(take(found, ~has_jumped), seasonal)
    return take(both, np.argsort(both.times))


def _sample_times(orbit: Orbit, samples: np.ndarray) -> np.ndarray:
    return np.interp((samples + 0.5) / SAMPLES, np.arange(len(orbit.mesh)), orbit.mesh)


def separate(found: Crossings, orbit: Orbit, jumps: np.ndarray, brief: float) -> Crossings:
    """Without both ends of each brief excursion, and with only one of two kinks that are crossed all but together."""
    widths, kept = np.diff(orbit.mesh), np.ones(len(found.times), bool)
    around = np.max([np.roll(widths, shift) for shift in (-1, 0, 1, 2)], axis=0)
    # Excursions first, so that the end of one never stands in for a lasting crossing.
    by_switch = [np.flatnonzero(found.switches == switch) for switch in np.unique(found.switches)]
    for group in [*by_switch, np.arange(len(kept))]:
        members = list(group[kept[group]])
        for later in [*members[1:], *members[:1]]:
            left = [member for member in members if kept[member]]
            if not kept[later] or len(left) < 2:
                continue
            pair = np.array([left[left.index(later) - 1], later])
            excursion = found.switches[pair[0]] == found.switches[pair[1]]
            # Two different kinks are both crossed squarely, and only hinder a walk when they change places.
            least = (brief if excursion else brief / 5) * around[found.points[later]]
            if np.diff(found.times[pair])[0] % 1 > least * (1 if found.on_mesh[pair].all() else 2):
                continue
            kept[pair] = False
            if not excursion:
                kept[max(pair, key=lambda k: (jumps[found.switches[k]], found.on_mesh[k]))] = True
    return take(found, kept)


def fitted(orbit: Orbit, found: Crossings) -> tuple[np.ndarray, np.ndarray]:
    """Mesh times with a point on each crossing, which may begin a little off zero; and each point's switch."""
    times, pins = list(orbit.mesh[:-1]), [UNPINNED] * (len(orbit.mesh) - 1)
    for k in np.argsort(found.misses):
        point = found.points[k]
        if pins[point] == UNPINNED and found.misses[k] < NEAR:
            pins[point] = found.switches[k]
            if not found.on_mesh[k]:
                wraps_round = point == 0 and found.times[k] > 1 / 2
                times[point] = found.times[k] - 1 if wraps_round else found.times[k]
        else:
            times.append(found.times[k])
            pins.append(found.switches[k])
    after_the_first = (np.array(times) - times[0]) % 1
    order = np.argsort(after_the_first)
    return times[0] + np.append(after_the_first[order], 1.0), np.array(pins)[order]


def resampled(orbit: Orbit, times: np.ndarray) -> Orbit:
    """On the mesh times that `fitted` gives."""
    if np.array_equal(times, orbit.mesh):
        return orbit
    mesh = np.append(times[:-1] - times[0], 1.0)
    nodes = orbit.at(times[0] + node_times(mesh))
    nodes[-1] = nodes[0] + orbit.lap
    return dataclasses.replace(orbit, mesh=mesh, nodes=nodes)
