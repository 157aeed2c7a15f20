"""The collocation equations around one orbit, with their first three derivatives, on the host.

Each interval may stretch in time, and one more equation says by how much: its end stays on its kink if it has one,
and otherwise moves little along the flow. So the intervals are maps from one section to the next. There is no phase
condition and no trivial multiplier, and a spike that shifts in time is no large change.

A *change* of the orbit has a row for each interval: its nodes, the parameter, and the logarithm of its stretch.
In a plane, the `Held` parameter comes before the varied one.
A *forcing* has a row for each interval too: the right-hand sides of its equations.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc._rows import take
from bifurc.integrate.logarithms import coordinate_rates, from_logs
from bifurc.numerics.arrays import value_and_jacobian
from bifurc.numerics.banded import Ring, Weakest
from bifurc.numerics.polynomials import DEGREE, GAUSS, NODES, basis, slopes
from bifurc.orbits import crossings
from bifurc.orbits.collocation import cycle_tests
from bifurc.orbits.collocation.kinks import GRAZING
from bifurc.orbits.follower import Follower
from bifurc.orbits.orbit import Orbit
from bifurc.runtime.kernels import RowKernel
from bifurc.systems import work
from bifurc.systems.dynamics import Dynamics

HELD, PARAMETER, STRETCH = -3, -2, -1  # the last columns of a change
SLACK = 0.3  # of the mean length of an interval's arc: a much shorter one, where the orbit lingers, hardly stretches
SLACK_IN_A_PLANE = 2.0  # where steps are long, a shift along the flow is taken up by several intervals
RIVAL = 5 * cycle_tests.SMALL_GROWTH  # a multiplier so near the twist could be the one that an event step saw crossing
_SAMPLES = basis(np.append(GAUSS, 1.0))  # the rates count at the Gauss points, and the switches at the end
_BATCH = 320  # points in one call of a kernel


def _terms(dynamics: Dynamics, params: Array, varied: Array, logs: Array) -> Callable[[Array], Array]:
    """The stretched rates and the switches, from the coordinates followed by the parameters and the stretch.

    `varied` has a row for each of those parameters, which flags its place in `params`.
    """

    def terms(point: Array) -> Array:
        z, own = point[: len(logs)], params
        for k, place in enumerate(varied):
            own = jnp.where(place, point[len(logs) + k], own)
        rates = jnp.exp(point[STRETCH]) * coordinate_rates(dynamics.rhs, z, own, logs)
        return (
            jnp.concatenate([rates, dynamics.switch_values(from_logs(z, logs), own)]) if len(dynamics.jumps) else rates
        )

    return terms


def _along(function: Callable[[Array], Array], direction: Array) -> Callable[[Array], Array]:
    """Its derivative in that direction."""
    return lambda point: jax.jvp(function, (point,), (direction,))[1]


def _first(dynamics: Dynamics, row: tuple[Array], *shared: Array) -> tuple[Array, Array]:
    """The terms with their Jacobian."""
    return value_and_jacobian(_terms(dynamics, *shared), row[0])


def _higher(dynamics: Dynamics, row: tuple[Array, ...], *shared: Array) -> Array:
    """At a point, their derivative along each of the directions that follow it."""
    return functools.reduce(_along, row[1:], _terms(dynamics, *shared))(row[0])


def _slope(dynamics: Dynamics, row: tuple[Array, Array], *shared: Array) -> Array:
    """The Jacobian of their derivative along a direction."""
    return value_and_jacobian(_along(_terms(dynamics, *shared), row[1]), row[0])[1]


def _kernel(dynamics: Dynamics, function: Callable[..., object]) -> RowKernel:
    return dynamics.once(function, lambda: RowKernel(dynamics, functools.partial(function, dynamics.stand_in), _BATCH))


class Held(NamedTuple):
    """A parameter that the follower holds still, and that varies in a plane."""

    place: int  # in the parameter vector
    scale: float


def moved(orbit: Orbit, change: np.ndarray) -> Orbit:
    n = len(orbit.logs)
    shifts = change[:, : DEGREE * n].reshape(-1, n)
    times = np.append(0.0, np.cumsum(np.diff(orbit.mesh) * np.exp(change[:, STRETCH])))
    return Orbit(
        times / times[-1],
        orbit.nodes + np.vstack([shifts, shifts[:1]]),
        orbit.log_period + float(np.log(times[-1])),
        orbit.parameter + float(change[0, PARAMETER]),
        orbit.logs,
    )


class Mode(NamedTuple):
    """A solution of the linearised flow that comes back multiplied by about `twist`."""

    twist: complex
    growth: complex  # the logarithm of its multiplier over the twist
    change: np.ndarray  # of unit length
    adjoint: np.ndarray


class Variations:
    """The linearisation about one orbit, factorised once, and the higher derivatives on demand.

    A change has the shape (intervals, (DEGREE + 1) n + 2), and a forcing (intervals, DEGREE n + 1). Each interval's
    equations are solved for its later nodes and its stretch, which leaves a cyclic system for the intervals' starts.
    """

    def __init__(self, follower: Follower, orbit: Orbit, unit: np.ndarray, held: Held | None = None) -> None:
        self.orbit, self.n, self.count = orbit, len(unit), len(orbit.mesh) - 1
        follower.ledger.spent += work.variations(follower.dynamics, self.count)
        self._scale, self._parameter_scale = follower.scales(orbit, unit)
        self._node_columns = (DEGREE + 1) * self.n
        self._durations = np.diff(orbit.mesh) * orbit.period
        self._rings: dict[complex, Ring] = {}

        pieces, params = orbit.pieces(), follower.params(orbit)
        places, scales = [follower.setting.axes[-1]], [self._parameter_scale]
        if held:
            places, scales = [held.place, *places], [held.scale, *scales]
        self._field, self._parameter_scales = follower.dynamics, np.array(scales)
        self._shared = (params, np.arange(len(params)) == np.array(places)[:, None], orbit.logs)
        unstretched = np.tile([*params[places[:-1]], orbit.parameter, 0.0], (self.count, 1))
        self._points = self._sampled(np.column_stack([pieces.reshape(self.count, -1), unstretched]))
        values, jacobians = (
            part.reshape(self.count, len(_SAMPLES), *part.shape[1:])
            for part in _kernel(self._field, _first).map((self._points,), *self._shared)
        )
        arcs = slopes(np.append(GAUSS, 1.0)) @ ((pieces - pieces[:, :1]) / self._scale)
        self._switch, self._per_switch = self._kinks(follower.dynamics, values, jacobians, arcs[:, -1])

        self.residual = self._forcing(values)
        self.residual[:, :-1] -= arcs[:, :-1].reshape(self.count, -1)
        self.by_parameter = self._forcing(jacobians[..., PARAMETER]) * self._parameter_scale
        self.by_held = self._forcing(jacobians[..., HELD]) * held.scale if held else None
        keeps_time = bool(follower.dynamics.switches.seasonal.any())
        matrices = self._matrices(jacobians, arcs[:, -1], keeps_time, SLACK_IN_A_PLANE if held else SLACK)
        self._inverses = np.linalg.inv(matrices[:, :, self.n :])
        self._by_start = -self._inverses @ matrices[:, :, : self.n]
        self._ends = slice((DEGREE - 1) * self.n, DEGREE * self.n)  # among an interval's unknowns

    def _sampled(self, change: np.ndarray) -> np.ndarray:
        """Rows for the kernels."""
        states = _SAMPLES @ change[:, : self._node_columns].reshape(self.count, DEGREE + 1, self.n)
        others = np.repeat(change[:, self._node_columns :], len(_SAMPLES), axis=0)
        return np.hstack([states.reshape(-1, self.n), others])

    def _kinks(
        self, dynamics: Dynamics, values: np.ndarray, jacobians: np.ndarray, arcs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each interval, which term is the switch that ends it, and one over its steepness; zero if none does."""
        n, index = self.n, np.arange(self.count)
        if values.shape[-1] == n:
            return np.zeros(self.count, int), np.zeros(self.count)
        gradients = jacobians[:, -1, n:, :n] * self._scale
        steepness = np.linalg.norm(gradients, axis=2)
        approach = np.abs(np.einsum("jkn,jn->jk", gradients, arcs))
        crossed = values[:, DEGREE - 1, n:] * np.roll(values[:, 0, n:], -1, axis=0) < 0
        crossed &= approach > GRAZING * steepness * np.linalg.norm(arcs, axis=1, keepdims=True)
        if dynamics.switches.seasonal.any():
            found = crossings.of_seasons(dynamics, self.orbit, self._shared[0])
            found = take(found, found.misses < crossings.BESIDE)
            crossed &= ~dynamics.switches.seasonal
            crossed[found.points - 1] = found.switches[:, None] == np.arange(crossed.shape[1])
        switch = np.argmax(crossed, axis=1)
        return n + switch, 1 / np.where(crossed.any(axis=1), steepness[index, switch], np.inf)

    def _forcing(self, terms: np.ndarray) -> np.ndarray:
        """From the terms, or one of their derivatives, at each interval's samples."""
        rates = terms[:, :DEGREE, : self.n] * self._durations[:, None, None] / self._scale
        switches = np.where(self._per_switch > 0, terms[np.arange(self.count), -1, self._switch], 0.0)
        return np.column_stack([rates.reshape(self.count, -1), -switches * self._per_switch])

    def _matrices(self, jacobians: np.ndarray, arcs: np.ndarray, keeps_time: bool, give: float) -> np.ndarray:
        """Each interval's equations, by its scaled nodes and its stretch.

        With `keeps_time` a free end keeps its phase. Otherwise a season's last interval would take up all their shifts.
        """
        n, count = self.n, self.count
        scaled = jacobians[:, :DEGREE, :n, :n] * (self._scale / self._scale[:, None])
        flow = scaled * self._durations[:, None, None, None]
        by_the_flow = np.einsum("jgab,gk->jgakb", flow, basis(GAUSS)).reshape(count, DEGREE * n, -1)
        by_nodes = np.kron(slopes(GAUSS), np.eye(n)) - by_the_flow
        matrices = np.zeros((count, DEGREE * n + 1, (DEGREE + 1) * n + 1))
        matrices[:, :-1, :-1] = by_nodes
        matrices[:, :-1, -1] = -self._forcing(jacobians[..., STRETCH])[:, :-1]
        pinned, typical = self._per_switch > 0, np.linalg.norm(arcs, axis=1).mean()
        normals = jacobians[np.arange(count), -1, self._switch, :n] * self._scale * self._per_switch[:, None]
        sections, slack = (np.eye(n)[-1], 0.0) if keeps_time else (arcs / typical, give**2 * typical)
        matrices[:, -1, DEGREE * n : -1] = np.where(pinned[:, None], normals, sections)
        matrices[:, -1, -1] = np.where(pinned, 0.0, slack)
        return matrices

    def derivative(self, *changes: np.ndarray) -> np.ndarray:
        """The forcing by the second derivative along two changes, or by the third along three. They may be complex."""
        total = 0.0 * self.residual
        parts = [
            [(1, change.real), (1j, change.imag)] if np.iscomplexobj(change) else [(1, change)] for change in changes
        ]
        for choice in itertools.product(*parts):
            factors, directions = zip(*choice)
            terms = _kernel(self._field, _higher).map((self._points, *map(self._sampled, directions)), *self._shared)
            total = total + math.prod(factors) * self._forcing(terms.reshape(self.count, len(_SAMPLES), -1))
        return total

    def curvature(self, change: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`derivative` along this change and any real second one, for the price of one call."""

        def slopes_along(part: np.ndarray) -> np.ndarray:
            return _kernel(self._field, _slope).map((self._points, self._sampled(part)), *self._shared)

        matrices = slopes_along(change.real)
        if np.iscomplexobj(change):
            matrices = matrices + 1j * slopes_along(change.imag)

        def forcing(other: np.ndarray) -> np.ndarray:
            terms = np.einsum("pij,pj->pi", matrices, self._sampled(other))
            return self._forcing(terms.reshape(self.count, len(_SAMPLES), -1))

        return forcing

    def ring(self, twist: complex) -> Ring:
        """The cyclic system for changes that come back multiplied by the twist."""
        if twist not in self._rings:
            self._rings[twist] = Ring(self._by_start[:, self._ends], twist)
        return self._rings[twist]

    def _change(
        self, starts: np.ndarray, forced: np.ndarray | float = 0.0, parameter: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """From the scaled change at each interval's start, and what a forcing does to its other unknowns."""
        later = np.einsum("jik,jk->ji", self._by_start, starts) + forced
        nodes = np.hstack([starts, later[:, :-1]]) * np.tile(self._scale, DEGREE + 1)
        return np.column_stack([nodes, np.tile(parameter * self._parameter_scales, (self.count, 1)), later[:, -1]])

    def _forced(self, forcing: np.ndarray) -> np.ndarray:
        return np.einsum("jik,jk->ji", self._inverses, forcing)

    def response(
        self, forcing: np.ndarray, twist: complex = 1.0, parameter: float = 0.0, without: Mode | None = None
    ) -> np.ndarray:
        """The change that a forcing causes, and that comes back multiplied by `twist`.

        If the forcing is that of a step in the parameter, `parameter` is that step, in its scale.
        A resonant mode is left out of both the forcing and the change.
        """
        ring, forced = self.ring(twist), self._forced(forcing)
        right = forced[:, self._ends]
        if without is None:
            return self._change(ring.solve(right), forced, parameter)
        own = without.change[:, : self.n] / self._scale
        starts = ring.solve(right - np.sum(without.adjoint * right) / self.count * ring.advanced(own))
        starts -= np.sum(without.adjoint * ring.advanced(starts)) / self.count * own
        return self._change(starts, forced, parameter)

    def modes(self, twist: complex) -> Iterator[Mode]:
        """That of the multiplier nearest the twist, which lies on the unit circle, and then those of its rivals."""
        for starts, adjoint, growth in self.ring(twist).modes(RIVAL):
            change = self._change(starts)
            length = self.length(change)
            yield Mode(twist, growth, change / length, adjoint * length)

    def change_along(self, weak: Weakest) -> np.ndarray:
        return self._change(weak.solution)

    def response_without(self, weak: list[Weakest], forcing: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """As `response` with a twist of one, with these directions left out. It may step in each parameter."""
        forced = self._forced(forcing)
        return self._change(self.ring(1.0).solve_without(forced[:, self._ends], weak), forced, parameters)

    def gain(self, mode: Mode | Weakest, forcing: np.ndarray) -> complex:
        """What a forcing adds to the mode's amplitude in one period."""
        return complex(np.sum(mode.adjoint * self._forced(forcing)[:, self._ends]))

    def length(self, change: np.ndarray) -> float:
        """In the scales of a step along a family. Each interval counts alike, so a brief spike counts in full."""
        nodes = change[:, : self._node_columns].reshape(self.count, len(NODES), self.n) / self._scale
        stretch = np.diff(self.orbit.mesh) @ change[:, STRETCH]
        squares = np.mean(np.sum(np.abs(nodes) ** 2, axis=2)) + abs(change[0, PARAMETER] / self._parameter_scale) ** 2
        return float(np.sqrt(squares + abs(stretch / 2) ** 2))
