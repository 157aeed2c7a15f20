"""Periodic orbits of a flow, by orthogonal collocation at Gauss points.

Unknowns: the orbit at equally spaced nodes in each interval, the logarithms of the intervals' widths and of the
period, and the parameter. The equations leave the widths open, and `sliding` chooses them.
A state that cannot change sign is held as its logarithm, which keeps it positive and its error relative.
The phase is fixed by keeping every correction orthogonal to the orbit's own velocity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics.continuation import HOP, SINGULAR_HOP, Status
from bifurc.numerics.cyclic import Interval, at, put, solve_cyclic
from bifurc.numerics.linalg import eigenvalues, eliminate, norm, pair_eigenvalues, product, solve, sort_descending
from bifurc.problems import mesh as meshes
from bifurc.problems.dense import Setting, value_and_jacobian
from bifurc.problems.field import Field
from bifurc.problems.mesh import DEGREE, GAUSS, GAUSS_WEIGHTS, NODES
from bifurc.problems.sliding import slide

TURN, MULTIPLIERS = 0, 1  # positions among the tests
SHRUNK, VANISHED, OUTSIDE, WINDOW = -5, -4, -3, slice(-2, None)
NEUTRAL = 1e-8  # a multiplier's logarithm below this is discretisation error
ABSENT = 1e-7  # a population below this share of its unit has met its face
SETTLED = 1e-3  # a shorter change leaves the mesh still, so that Newton's method ends at its full speed
WIDTH_WEIGHT = 0.05  # in the length of a step: small, since a slide of the mesh changes no orbit


class Frame(NamedTuple):
    """The measures that go with a mesh."""

    count: Any  # of the intervals in use
    scale: Any  # of each state along the curve
    weights: Any
    shape: Any  # the orbit less its mean, against which a shrinking orbit's amplitude keeps its sign


class Family(NamedTuple):
    setting: Setting
    logs: Any  # which states are held as logarithms
    unit: Any  # each state's scale while the orbit is small
    least: Any  # the amplitude at which the family has returned to an equilibrium
    accuracy: Any  # of the orbit, relative to its extent
    frame: Frame
    calm: Any  # consecutive steps in which only the period grew
    slides: Any  # false for a correction across a direction that was worked out on a fixed mesh
    kept_meshes: Any  # further steps before the mesh is adapted


def parts(u: Any, n: int) -> tuple[Any, Any]:
    """The nodes, and the logarithms of the widths, of a vector of unknowns or of a direction."""
    capacity = (len(u) - 2 - n) // (DEGREE * n + 1)
    return u[: -2 - capacity].reshape(-1, n), u[-2 - capacity : -2]


def widths_of(u: Any, n: int, count: Any, xp: Any = jnp) -> Any:
    """Each interval's share of the period."""
    spans = parts(u, n)[1]
    widths = xp.where(np.arange(len(spans)) < count, xp.exp(spans), 0.0)
    return widths / xp.sum(widths)


def frame(u: Any, count: Any, logs: Any, unit: Any, setting: Setting, xp: Any = jnp) -> Frame:
    nodes, widths = parts(u, len(logs))[0], widths_of(u, len(logs), count, xp)
    share = _shares(widths, xp)
    mean = xp.sum(share * nodes, axis=0)
    low, high = _range(nodes, count, xp)
    depth = xp.maximum(xp.log(unit) - high - 2, 0)
    scale = xp.where(logs, 1 + depth, unit) + (high - low) / 2
    by_parameter = 1 / type(setting.box)(*(part[-1:] for part in setting.box)).scale(u[-1:], xp)
    by_node, by_width = (xp.sqrt(share) / scale).ravel(), WIDTH_WEIGHT * xp.sqrt(widths)
    weights = xp.concatenate([by_node, by_width, np.array([0.5]), by_parameter])
    return Frame(count, scale, weights, (nodes - mean) * share / scale**2)


def _shares(widths: Any, xp: Any) -> Any:
    """Of the period, for each node."""
    return xp.concatenate([xp.repeat(widths / DEGREE, DEGREE), np.zeros(1)])[:, None]


def _range(nodes: Any, count: Any, xp: Any) -> tuple[Any, Any]:
    used = xp.where(np.arange(len(nodes))[:, None] < count * DEGREE, nodes, nodes[:1])
    return xp.min(used, axis=0), xp.max(used, axis=0)


def from_logs(z: Any, logs: Any, xp: Any = jnp) -> Any:
    return xp.where(logs, xp.exp(xp.clip(z, -200.0 if xp is jnp else -745.0, 700.0)), z)


def rates(field: Field, z: Array, params: Array, logs: Array) -> Array:
    x = from_logs(z, logs)
    return field.rhs(x, params) / jnp.where(logs, x, 1.0)


def _condense(matrices: Array, right: Array) -> Array:
    """The corrections at an interval's later nodes, from h J at its Gauss points and further right-hand sides."""
    n = matrices.shape[-1]
    blocks = meshes.slopes(GAUSS)[:, None, :, None] * np.eye(n)[None, :, None, :]
    blocks = (blocks - matrices[:, :, None, :] * meshes.basis(GAUSS)[:, None, :, None]).reshape(DEGREE * n, -1)
    right = jnp.concatenate([-blocks[:, :n], right], axis=1)
    if DEGREE * n > 24:
        return solve(blocks[:, n:], right)[0]
    return eliminate(jnp.concatenate([blocks[:, n:], right], axis=1), DEGREE * n, DEGREE * n)[0][:, DEGREE * n :]


def _across(direction: Array) -> Array:
    """An orthonormal basis of the plane normal to a unit vector."""
    mirror = direction + jnp.where(direction[0] < 0, -1.0, 1.0) * np.eye(len(direction))[0]
    return (np.eye(len(direction)) - 2 * mirror[:, None] * mirror[None] / jnp.sum(mirror**2))[:, 1:]


class _Tally(NamedTuple):
    divergence: Array  # its integral is the logarithm of the product of all multipliers
    normals: Array  # the plane normal to the flow, carried round the orbit
    stretch: Array  # the logarithm of the factor taken out of `normals`


class Cycle:
    """The multipliers are those of the flow projected across itself, so the trivial one never enters a test."""

    closes, slack = False, SETTLED
    iterations: float | None = 6.5  # a long orbit loses the corrector well before its family bends

    def __init__(self, field: Field, capacity: int) -> None:
        self.field, self.capacity, self.n = field, capacity, field.size
        self.record_size = 2 * (self.n - 1)

    def _nodes(self, u: Array) -> Array:
        nodes: Array = parts(u, self.n)[0]
        return nodes

    def _velocity(self, z: Array, p: Array, data: Family) -> Array:
        """In the frame's scales."""
        return rates(self.field, z, data.setting.params_at(p[None]), data.logs) / data.frame.scale

    def _slopes(self, points: Array, p: Array, data: Family) -> tuple[Array, Array]:
        def one(z: Array) -> tuple[Array, Array]:
            value, matrix = value_and_jacobian(lambda v: self._velocity(v[:-1], v[-1], data), jnp.append(z, p))
            return value, matrix * jnp.append(data.frame.scale, 1.0)[None]

        return jax.vmap(one)(points)

    def linearise(self, u: Array, border: Array, data: Family) -> tuple[Array, Array, Any]:
        n, nodes, along, scale = self.n, self._nodes(u), self._nodes(border), data.frame.scale
        period, widths = jnp.exp(u[-2]), widths_of(u, n, data.frame.count)

        def interval(j: Array, tally: _Tally) -> tuple[Interval, _Tally]:
            local = at(nodes, j * DEGREE, DEGREE + 1)
            time, moved = at(widths, j) * period, (local - local[:1]) / scale[None]
            points = product(jnp.asarray(meshes.basis(np.append(GAUSS, [1.0] * (n > 2)))), local)
            velocity, slopes = self._slopes(points, u[-1], data)
            flow, slopes = time * velocity[:DEGREE], time * slopes[:DEGREE]
            defect = flow - product(jnp.asarray(meshes.slopes(GAUSS)), moved)
            inner = _condense(slopes[:, :, :n], jnp.stack([flow, slopes[:, :, n], defect], axis=-1).reshape(-1, 3))
            phase = product(jnp.asarray(meshes.slopes(NODES[:-1])), moved)
            dense = jnp.stack([phase, at(along, j * DEGREE, DEGREE) * scale[None]]).reshape(2, -1)
            trace = jnp.sum(slopes[:, :, :n] * (GAUSS_WEIGHTS[:, None, None] * np.eye(n)))
            tally = tally._replace(divergence=tally.divergence + trace)
            if n > 2:
                heading, normals = velocity[-1] / norm(velocity[-1]), product(inner[-n:, :n], tally.normals)
                normals -= heading[:, None] * product(heading[None], normals)
                size = jnp.max(jnp.abs(normals))
                tally = tally._replace(normals=normals / size, stretch=tally.stretch + jnp.log(size))
            return Interval(inner, dense), tally

        start = self._velocity(nodes[0], u[-1], data) if n > 2 else jnp.ones(n)
        plane = _across(start / norm(start))
        tally = _Tally(jnp.zeros(()), plane, jnp.zeros(()))
        changes, scalars, tally = solve_cyclic(
            interval, tally, data.frame.count, (self.capacity, DEGREE, n), border[-2:]
        )
        change, tangent, slip = self._slid(nodes, widths, changes, scalars, border, data)
        # A population that is absent stays so, whatever the rounding.
        absent = jnp.broadcast_to(jnp.all(nodes == 0, axis=0)[None], nodes.shape)
        absent = jnp.append(absent, np.zeros(self.capacity + 2, bool))
        change, tangent = (
            jnp.where(absent & (jnp.abs(v) * data.frame.weights < 1e-9), 0.0, v) for v in (change, tangent)
        )
        return u + change, tangent, (tally._replace(normals=product(plane.T, tally.normals)), slip)

    def _slid(
        self, nodes: Array, widths: Array, changes: Array, scalars: Array, border: Array, data: Family
    ) -> tuple[Array, Array, Array]:
        """Newton's change and the tangent on a sliding mesh, and the share of the tangent's length that is left."""
        now = data.frame

        def vectors(changes: Array, stretches: Array) -> list[Array]:
            by_node = changes * now.scale[None, :, None]
            return [jnp.concatenate([by_node[:, :, k].ravel(), stretches[:, k], scalars[:, k]]) for k in (0, 1)]

        fixed_change, fixed_tangent = vectors(changes, jnp.zeros((self.capacity, 2)))
        change, tangent = vectors(*slide(nodes, now.scale, widths, now.count, changes))
        slip = norm(tangent * now.weights) / norm(fixed_tangent * now.weights)
        # The slide has moved both out of their planes.
        across = jnp.sum(border * tangent)
        tangent /= jnp.where(data.slides, across, jnp.abs(across))
        change -= jnp.sum(border * change) * tangent
        stays = ~data.slides | (norm(fixed_change * now.weights) < SETTLED)
        return jnp.where(stays, fixed_change, change), tangent, slip

    def _multipliers(self, tally: _Tally) -> tuple[Array, Array, Array]:
        """Logarithms of the moduli, largest first; the angles; and which moduli are lost below the largest."""
        if self.n == 2:
            return tally.divergence[None], jnp.zeros(1), np.zeros(1, bool)  # type: ignore[return-value]
        if self.n == 3:  # Liouville's formula gives the product, and so the smaller multiplier, to full accuracy.
            mean, det = jnp.trace(tally.normals) / 2, jnp.exp(tally.divergence - 2 * tally.stretch)
            real, imaginary = pair_eigenvalues(mean, mean**2 - det, det)
            first = jnp.log(real[0] ** 2 + imaginary[0] ** 2) / 2 + tally.stretch
            angle = jnp.arctan2(imaginary[0], real[0])
            return jnp.stack([first, tally.divergence - first]), jnp.stack([angle, -angle]), np.zeros(2, bool)  # type: ignore[return-value]
        real, imaginary = eigenvalues(tally.normals)
        sizes, angles = sort_descending(jnp.log(real**2 + imaginary**2 + 1e-300) / 2, jnp.arctan2(imaginary, real))
        return sizes + tally.stretch, angles, (sizes < -28) & (tally.stretch > 18)

    def tests(
        self, u: Array, tangent: Array, evidence: tuple[_Tally, Array], data: Family
    ) -> tuple[Array, Array, Array]:
        tally, slip = evidence
        sizes, angles, lost = self._multipliers(tally)
        nodes, box, now = self._nodes(u), data.setting.box, data.frame
        share = _shares(widths_of(u, self.n, now.count), jnp)
        swing = nodes - jnp.sum(share * nodes, axis=0)[None]
        amplitude = jnp.sqrt(jnp.sum(share * (swing / now.scale[None]) ** 2)) * jnp.sign(jnp.sum(swing * now.shape))
        low, high = _range(nodes, now.count, jnp)
        presence = jnp.min(jnp.where(data.logs, high - jnp.log(ABSENT * data.unit), 100.0))
        low, high = from_logs(low, data.logs), from_logs(high, data.logs)
        if self.field.dependent:
            params = data.setting.params_at(u[-1:])
            low, high = _range(
                jax.vmap(lambda z: self.field.expand(from_logs(z, data.logs), params))(nodes), now.count, jnp
            )
        width = box.width[:-1]
        gaps = jnp.concatenate([(low - box.low[:-1]) / width, (box.high[:-1] - high) / width])
        # Orbits may run along an edge, so only a clear excursion counts, and the approach is not steered.
        room = jnp.minimum(jnp.min(gaps) + 1e-5, 1e-6)
        window = jnp.stack([u[-1] - box.low[-1], box.high[-1] - u[-1]])
        # The tangent is solved for on a fixed mesh, so its error goes with its length there.
        turn = tangent[-1:] * now.weights[-1] * slip
        ends = jnp.stack([amplitude - data.least, presence, room])
        tests = jnp.concatenate([turn, sizes if self.n < 4 else jnp.maximum(sizes, -10.0), ends, window])
        on_edge = jnp.abs(window) * now.weights[-1] < 1e-11
        noise = jnp.concatenate([jnp.abs(turn) < 1e-6, lost | (jnp.abs(sizes) < NEUTRAL), np.zeros(3, bool), on_edge])
        return tests, noise, jnp.concatenate([sizes, angles])

    def hops(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([SINGULAR_HOP] * self.n + [2e-4, 1e-3, 1e-3, HOP, HOP]), np.arange(self.n + 5) >= self.n

    def weights(self, u: Array, data: Family) -> Array:
        weights: Array = data.frame.weights
        return weights

    def changing(self, data: Family) -> Any:
        return data.frame.count

    def refresh(self, u: Array, tangent: Array, data: Family, due: Array) -> tuple[Array, Array, Family, Array]:
        waits, data = data.kept_meshes > 0, data._replace(kept_meshes=data.kept_meshes - due)
        result: tuple[Array, Array, Family, Array] = lax.cond(
            due & ~waits, self._remesh, lambda *same: (*same, jnp.zeros((), int)), u, tangent, data
        )
        return result

    def _remesh(self, u: Array, tangent: Array, data: Family) -> tuple[Array, Array, Family, Array]:
        nodes, old = self._nodes(u), data.frame
        widths, (heading, stretches) = widths_of(u, self.n, old.count), parts(tangent, self.n)
        # The mesh, and how fast each of its points slides.
        old_mesh, speeds = meshes.running_sums(jnp.stack([widths, widths * stretches], axis=1), old.count).T
        low, high = _range(nodes, old.count, jnp)
        extent = high - low + 1e-4 * old.scale
        tolerance = data.accuracy * jnp.where(data.logs, jnp.minimum(extent, 1 + extent / 100), extent)
        need = meshes.demand(widths, old.count, nodes, tolerance)
        wanted = jnp.ceil(jnp.sum(need)).astype(int)
        count = jnp.clip(jnp.clip(wanted, 3 * old.count // 4, 3 * old.count), meshes.FEWEST, self.capacity)
        speeds = jnp.append(speeds[:-1, None] + jnp.diff(speeds)[:, None] * NODES[None, :-1], 0.0)
        mesh, columns = meshes.redistribute(
            old_mesh, old.count, need, count, jnp.concatenate([nodes, heading, speeds[:, None]], axis=1)
        )
        new_widths = jnp.where(np.arange(self.capacity) < count, jnp.diff(mesh), 1.0)
        stretches = jnp.diff(columns[::DEGREE, -1]) / new_widths
        u = jnp.concatenate([columns[:, : self.n].ravel(), jnp.log(new_widths), u[-2:]])
        tangent = jnp.concatenate([columns[:, self.n : -1].ravel(), stretches, tangent[-2:]])
        new = frame(u, count, data.logs, data.unit, data.setting)

        steps = jnp.max(
            jnp.abs(jnp.diff(from_logs(nodes, data.logs[None]), axis=0))
            / (from_logs(high, data.logs) - from_logs(low, data.logs) + 1e-9 * data.unit)[None],
            axis=1,
        )
        slowest, fastest = _range((steps / _shares(widths, jnp)[:-1, 0])[:, None], old.count, jnp)
        frozen = (jnp.abs(tangent[-1]) * old.weights[-1] < 1e-6 * tangent[-2]) & (slowest[0] < 1e-6 * fastest[0])
        calm = jnp.where(frozen, data.calm + 1, 0)
        status = jnp.where(
            calm >= 3, Status.HOMOCLINIC, jnp.where(wanted > self.capacity, Status.MESH_FULL, Status.RUNNING)
        )
        return u, tangent / norm(tangent * new.weights), data._replace(frame=new, calm=calm), status.astype(int)

    def transitions(self, u: Array, data: Family) -> tuple[Array, Array, Array]:
        """For each interval, the linearised flow across it and the final velocity; and the count of all steps.

        The steps are fine enough for the interval's fast decays.
        """
        n, nodes, widths = self.n, self._nodes(u), widths_of(u, self.n, data.frame.count)

        def interval(j: Array, results: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            local, time = at(nodes, j * DEGREE, DEGREE + 1), at(widths, j) * jnp.exp(u[-2])
            velocity, slopes = self._slopes(local[-1:], u[-1], data)
            pieces = jnp.clip(jnp.ceil(time * jnp.sqrt(jnp.sum(jnp.abs(slopes[0, :, :n] * slopes[0, :, :n].T)))), 1, 64)

            def part(k: Array, matrix: Array) -> Array:
                slopes = self._slopes(product(meshes.traced_basis((k + GAUSS) / pieces), local), u[-1], data)[1]
                return product(_condense(time / pieces * slopes[:, :, :n], jnp.zeros((DEGREE * n, 0)))[-n:], matrix)

            matrix = lax.fori_loop(0, pieces.astype(int), part, jnp.eye(n))
            return put(results[0], j, matrix[None]), put(results[1], j, velocity), results[2] + pieces

        empty = (jnp.zeros((self.capacity, n, n)), jnp.zeros((self.capacity, n)), jnp.zeros(()))
        result: tuple[Array, Array, Array] = lax.fori_loop(0, data.frame.count, interval, empty)
        return result
