"""Periodic orbits of a flow, by orthogonal collocation at Gauss points (de Boor and Swartz, 1973).

`cycle_unknowns` lays out the vector. The equations leave the intervals' widths open, and `sliding` chooses them.
The phase is fixed by keeping every correction orthogonal to the orbit's own velocity.

A forced orbit has no such condition, since it cannot shift in time. Its last coordinate is the phase of the forcing,
which grows by a whole number along it, and so fixes the period. The mesh's first point just keeps its phase.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation.walk import EventRules, Point
from bifurc.integrate.logarithms import coordinate_slopes, from_logs
from bifurc.numerics import polynomials, staged
from bifurc.numerics.arrays import at, put
from bifurc.numerics.cyclic import Interval, solve_cyclic
from bifurc.numerics.linalg import norm, product
from bifurc.numerics.polynomials import DEGREE, GAUSS, NODES
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE
from bifurc.orbits.collocation import cycle_tests, floquet, kinks
from bifurc.orbits.collocation import mesh as meshes
from bifurc.orbits.collocation.cycle_unknowns import Correction, CycleSetting, closed, parts, widths_of
from bifurc.orbits.collocation.floquet import Spectrum
from bifurc.orbits.collocation.remeshing import remesh
from bifurc.orbits.collocation.sliding import Pinning, slide
from bifurc.systems.dynamics import Dynamics

SETTLED = CLEAR  # a shorter change leaves the mesh still, so that Newton's method ends at its full speed


class _Evidence(NamedTuple):
    stiffness: Array  # of each interval
    pins: kinks.Pin | None
    slip: Array  # the share of the tangent's length that is left after the slide


class Cycle:
    """A `walk.Problem` with room for `capacity` intervals. Its tests are those of `cycle_tests`."""

    closes = False
    harmless_correction = SETTLED
    distance_error = 0.2  # each new mesh changes the weights
    watches_for_folds = False
    iterations: float | None = 6.5  # a long orbit loses the corrector well before its family bends

    def __init__(self, dynamics: Dynamics, capacity: int) -> None:
        self.dynamics, self.capacity, self.n = dynamics, capacity, dynamics.size
        self.record_size = len(Spectrum._fields) * (self.n - 1)

    def _nodes(self, u: Array) -> Array:
        return parts(u, self.n)[0]

    def _slopes(self, points: Array, p: Array, data: CycleSetting) -> tuple[Array, Array]:
        """At rows of coordinates: the velocities (rows, n), and their slopes by states and p (rows, n, n + 1)."""
        params, drift, scale = data.setting.params_at(p[None]), data.setting.drift(np.ones(1)), data.frame.scale

        def one(z: Array) -> tuple[Array, Array]:
            value, matrix = coordinate_slopes(self.dynamics.linearised, z, params, drift, data.logs)
            return value / scale, matrix * (jnp.append(scale, 1.0)[None] / scale[:, None])

        return jax.vmap(one)(points)

    def _pins(self, u: Array, data: CycleSetting) -> kinks.Pin | None:
        def switches(point: Array) -> Array:
            return self.dynamics.switch_values(from_logs(point[:-1], data.logs), data.setting.params_at(point[-1:]))

        if not len(self.dynamics.jumps):
            return None
        return kinks.surfaces(switches, self.dynamics.jumps, data.pinned, self._nodes(u), u[-1], data.frame.scale)

    def newton_step(self) -> Callable[[Array, Array, CycleSetting], tuple[Array, Array, _Evidence]]:
        return staged.traced_once(self.linearise)

    def linearise(self, u: Array, border: Array, data: CycleSetting) -> tuple[Array, Array, _Evidence]:
        """Newton's next iterate and the tangent.

        Each interval's inner nodes are eliminated in favour of its first one, which leaves a cyclic system with two
        dense rows, for the phase and the `border` (Doedel, Keller and Kernévez, 1991). An interval has three
        right-hand sides: for the period, for the parameter, and its defect.
        """
        n, nodes, along, scale = self.n, self._nodes(u), self._nodes(border), data.frame.scale
        count, pins = data.frame.intervals, self._pins(u, data)
        widths = widths_of(u, n, count)
        durations = widths * jnp.exp(u[-2])

        def interval(j: Array, stiffness: Array) -> tuple[Interval, Array]:
            local = meshes.nodes_of(nodes, j)
            time, moved = at(durations, j), (local - local[:1]) / scale[None]
            velocity, slopes = self._slopes(product(jnp.asarray(polynomials.basis(GAUSS)), local), u[-1], data)
            flow, slopes = time * velocity, time * slopes
            defect = flow - product(jnp.asarray(polynomials.slopes(GAUSS)), moved)
            right = jnp.stack([flow, slopes[:, :, n], defect], axis=-1).reshape(-1, 3)
            inner = meshes.condense(slopes[:, :, :n], right)
            if pins is not None and self.dynamics.jumps.any():
                # The interval's last node gets the saltation, in proportion to how far past the jump it is.
                pin, kick = kinks.jump_after(j, pins, nodes, scale, durations, count)
                own = jnp.concatenate([jnp.zeros(n + 1), pin.drift[None], pin.distance[None]])
                past = product(pin.normal[None], inner[-n:]) + own[None]
                inner = jnp.concatenate([inner[:-n], inner[-n:] + kick[:, None] * past])
            if self.dynamics.has_phase:
                phase = (j == 0) * np.outer(np.eye(DEGREE)[0], np.eye(n)[-1])
            else:
                phase = product(jnp.asarray(polynomials.slopes(NODES[:-1])), moved)
            dense = jnp.stack([phase, at(along, j * DEGREE, DEGREE) * scale[None]]).reshape(2, -1)
            return Interval(inner, dense), put(stiffness, j, floquet.stiffness_of(slopes[:, :, :n])[None])

        shape = (self.capacity, DEGREE, n)
        changes, scalars, stiffness = solve_cyclic(interval, jnp.zeros(self.capacity), count, shape, border[-2:])
        change, tangent, slip = self._slid(nodes, widths, changes, scalars, border, pins, data)
        # A population that is absent stays so, whatever the rounding.
        absent = jnp.broadcast_to(jnp.all(nodes == 0, axis=0)[None], nodes.shape)
        absent = jnp.append(absent, np.zeros(self.capacity + 2, bool))
        change, tangent = (
            jnp.where(absent & (jnp.abs(v) * data.frame.weights < NEGLIGIBLE), 0.0, v) for v in (change, tangent)
        )
        solved = data.correction == Correction.NONE
        tangent = jnp.where(solved, border, tangent)
        return jnp.where(solved, u, closed(u + change, count, data.lap)), tangent, _Evidence(stiffness, pins, slip)

    def _slid(
        self,
        nodes: Array,
        widths: Array,
        changes: Array,
        scalars: Array,
        border: Array,
        pins: kinks.Pin | None,
        data: CycleSetting,
    ) -> tuple[Array, Array, Array]:
        """Newton's change and the tangent on a sliding mesh, and the share of the tangent's length that is left."""
        now = data.frame

        def vectors(changes: Array, stretches: Array) -> list[Array]:
            by_node = changes * now.scale[None, :, None]
            return [jnp.concatenate([by_node[:, :, k].ravel(), stretches[:, k], scalars[:, k]]) for k in (0, 1)]

        fixed_change, fixed_tangent = vectors(changes, jnp.zeros((self.capacity, 2)))
        slides = data.correction == Correction.SLIDING
        stays = ~slides | (norm(fixed_change * now.weights) < SETTLED)
        pinning = None if pins is None else Pinning(pins, scalars[1], jnp.stack([~stays, True]))
        change, tangent = vectors(*slide(nodes, now.scale, widths, now.intervals, changes, pinning))
        slip = norm(tangent * now.weights) / norm(fixed_tangent * now.weights)
        # The slide has moved both out of their planes.
        across = jnp.sum(border * tangent)
        tangent /= jnp.where(slides, across, jnp.abs(across))
        change -= jnp.sum(border * change) * tangent
        if pins is None:  # with pins, the slide itself has held the other points still
            change = jnp.where(stays, fixed_change, change)
        return change, tangent, slip

    def _path(self, u: Array, evidence: _Evidence, data: CycleSetting) -> tuple[floquet.Slopes, floquet.Path]:
        count = data.frame.intervals
        pins = evidence.pins if self.dynamics.jumps.any() else None
        durations = widths_of(u, self.n, count) * jnp.exp(u[-2])
        path = floquet.Path(
            self._nodes(u), data.frame.scale, durations, count, evidence.stiffness, pins, self.dynamics.has_phase
        )
        return lambda points: self._slopes(points, u[-1], data), path

    def _spectrum(self, u: Array, evidence: _Evidence, data: CycleSetting) -> Spectrum:
        slopes, path = self._path(u, evidence, data)
        if self.n == 2:
            return floquet.planar(slopes, path)
        factors = floquet.factors(slopes, path, data.fineness)
        return floquet.spectrum(factors)

    def tests(
        self, u: Array, tangent: Array, evidence: _Evidence, data: CycleSetting, last: Array
    ) -> tuple[Array, Array, Array]:
        return cycle_tests.evaluated(self.dynamics, u, tangent, evidence.slip, self._spectrum(u, evidence, data), data)

    def event_rules(self) -> EventRules:
        return cycle_tests.rules(self.n)

    def event_widths(self, tests: Array, slopes: Array, stride: Array) -> Array:
        return cycle_tests.widened_steps(self.n, tests, slopes, stride)

    def resolves(self, before: Point, after: Point, crossed: Array) -> Array:
        return cycle_tests.can_interpolate(self.n, before, after, crossed)

    def refresh(
        self, u: Array, tangent: Array, data: CycleSetting, due: Array
    ) -> tuple[Array, Array, CycleSetting, Array]:
        return staged.cond(
            due,
            functools.partial(remesh, self.dynamics),
            lambda *same: (*same, jnp.zeros((), int)),
            u,
            tangent,
            data,
        )

    def weights(self, u: Array, data: CycleSetting) -> Array:
        return data.frame.weights

    def changing(self, data: CycleSetting) -> Array:
        return data.frame.intervals
