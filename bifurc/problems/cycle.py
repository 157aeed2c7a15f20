"""Periodic orbits of a flow, by orthogonal collocation at Gauss points.

Unknowns: the orbit at equally spaced nodes in each interval, the logarithms of the intervals' widths and of the
period, and the parameter. The equations leave the widths open, and `sliding` chooses them.
A state that cannot change sign is held as its logarithm, which keeps it positive and its error relative.
The phase is fixed by keeping every correction orthogonal to the orbit's own velocity.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics import periodic_qr
from bifurc.numerics.continuation import HOP, SINGULAR_HOP, Point, Status
from bifurc.numerics.cyclic import Interval, at, put, solve_cyclic
from bifurc.numerics.linalg import norm, product
from bifurc.problems import floquet, kinks
from bifurc.problems import mesh as meshes
from bifurc.problems.dense import Setting, value_and_jacobian
from bifurc.problems.field import Field
from bifurc.problems.floquet import REMOTE, Spectrum
from bifurc.problems.mesh import DEGREE, GAUSS, NODES
from bifurc.problems.sliding import Pinning, slide
from bifurc.runtime.fusion import fused

TURN, FLIPS, ONES, MULTIPLIERS = 0, 1, 2, 3  # positions among the tests
ENDS = 5  # the last of the tests
SHRUNK, VANISHED, OUTSIDE, WINDOW = -5, -4, -3, slice(-2, None)
NEUTRAL = 1e-8  # the least error of a multiplier's logarithm: what the corrector's tolerance leaves
ABSENT = 1e-7  # a population below this share of its unit has met its face
SETTLED = 1e-3  # a shorter change leaves the mesh still, so that Newton's method ends at its full speed
WIDTH_WEIGHT = 0.05  # in the length of a step: small, since a slide of the mesh changes no orbit
# A mesh that lacks the orbit's symmetry opens a branch point into two curves, some 1e-3 apart. The hop must clear that.
WIDEST_HOP = 6e-3
SMALL_GROWTH = 0.02  # a change in a multiplier's logarithm over which it is all but linear


class Correction(enum.IntEnum):
    SLIDING = 0
    FIXED_MESH = 1  # but for the points on kinks
    NONE = 2  # the orbit is solved already, and only its tests are wanted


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
    correction: Any  # a `Correction`
    fineness: floquet.Fineness
    pinned: Any  # for each mesh point, the switch on whose kink it stays; empty if the model has none


def parts(u: Any, n: int) -> tuple[Any, Any]:
    """The nodes, and the logarithms of the widths, of a vector of unknowns or of a direction."""
    capacity = (len(u) - 2 - n) // (DEGREE * n + 1)
    return u[: -2 - capacity].reshape(-1, n), u[-2 - capacity : -2]


def widths_of(u: Any, n: int, count: Any, xp: Any = jnp) -> Any:
    """Each interval's share of the period."""
    spans = parts(u, n)[1]
    widths = xp.where(np.arange(len(spans)) < count, xp.exp(spans), 0.0)
    return widths / xp.sum(widths)


def state_scales(low: Any, high: Any, logs: Any, unit: Any, xp: Any = jnp) -> Any:
    """The local scale of each coordinate of an orbit with these extremes. A very rare population matters less."""
    depth = xp.maximum(xp.log(unit) - high - 2, 0)
    return xp.where(logs, 1 + depth, unit) + (high - low) / 2


def parameter_scale(parameter: Any, setting: Setting, xp: Any = jnp) -> Any:
    return type(setting.box)(*(part[-1] for part in setting.box)).scale(parameter, xp)


def frame(u: Any, count: Any, logs: Any, unit: Any, setting: Setting, xp: Any = jnp) -> Frame:
    nodes, widths = parts(u, len(logs))[0], widths_of(u, len(logs), count, xp)
    share = _shares(widths, xp)
    mean = xp.sum(share * nodes, axis=0)
    scale = state_scales(*_range(nodes, count, xp), logs, unit, xp)
    by_parameter = 1 / parameter_scale(u[-1:], setting, xp)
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


def switch_values(field: Field, z: Array, params: Array, logs: Array) -> Array:
    return field.switch_values(from_logs(z, logs), params)


def _factors(place: int, sizes: Array, angles: Array) -> tuple[Array, Array]:
    """|μ - place| / (|μ| + 1) for each multiplier, and -1 if an odd number of them lie beyond the place, or else 1."""
    radial = jnp.tanh(sizes / 2) ** 2
    around = jnp.sin((jnp.abs(angles) - np.angle(place)) / 2) ** 2
    odd = lax.rem(jnp.sum((sizes > 0) & (place * jnp.cos(angles) > 0)), 2)  # a complex pair counts twice
    return jnp.sqrt(radial + (1 - radial) * around), 1 - 2 * odd


class _Evidence(NamedTuple):
    stiffness: Array  # of each interval
    pins: kinks.Pin | None
    slip: Array  # the share of the tangent's length that is left after the slide


class Cycle:
    """Tests: the turn of the parameter, the flips, the ones, the logarithms of the multipliers' moduli, and five ends.

    The k-th modulus passes one exactly when the count of unstable multipliers passes k. The tests of flips and of ones
    are the characteristic polynomial at -1 and at +1, which stays smooth where a pair collides. So the steps shorten
    before one of the pair can leave the circle and return unseen. They also notice a step from a large positive
    multiplier to a large negative one, which has skipped two events.
    """

    closes, slack, leeway = False, SETTLED, 0.2
    iterations: float | None = 6.5  # a long orbit loses the corrector well before its family bends

    def __init__(self, field: Field, capacity: int) -> None:
        self.field, self.capacity, self.n = field, capacity, field.size
        self.record_size = len(Spectrum._fields) * (self.n - 1)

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

    def _pins(self, u: Array, data: Family) -> kinks.Pin | None:
        def switches(point: Array) -> Array:
            return switch_values(self.field, point[:-1], data.setting.params_at(point[-1:]), data.logs)

        if not len(self.field.switches):
            return None
        return kinks.surfaces(switches, self.field.switches.jumps, data.pinned, self._nodes(u), u[-1], data.frame.scale)

    def linearise(self, u: Array, border: Array, data: Family) -> tuple[Array, Array, _Evidence]:
        n, nodes, along, scale = self.n, self._nodes(u), self._nodes(border), data.frame.scale
        count, pins = data.frame.count, self._pins(u, data)
        widths = widths_of(u, n, count)
        durations = widths * jnp.exp(u[-2])

        def interval(j: Array, stiffness: Array) -> tuple[Interval, Array]:
            local = meshes.nodes_of(nodes, j)
            time, moved = at(durations, j), (local - local[:1]) / scale[None]
            velocity, slopes = self._slopes(product(jnp.asarray(meshes.basis(GAUSS)), local), u[-1], data)
            flow, slopes = time * velocity, time * slopes
            defect = flow - product(jnp.asarray(meshes.slopes(GAUSS)), moved)
            right = jnp.stack([flow, slopes[:, :, n], defect], axis=-1).reshape(-1, 3)
            inner = meshes.condense(slopes[:, :, :n], right)
            if pins is not None and self.field.switches.jumps.any():
                pin, kick = kinks.jump_after(j, pins, nodes, scale, durations, count)
                own = jnp.concatenate([jnp.zeros(n + 1), pin.drift[None], pin.distance[None]])
                past = product(pin.normal[None], inner[-n:]) + own[None]
                inner = jnp.concatenate([inner[:-n], inner[-n:] + kick[:, None] * past])
            phase = product(jnp.asarray(meshes.slopes(NODES[:-1])), moved)
            dense = jnp.stack([phase, at(along, j * DEGREE, DEGREE) * scale[None]]).reshape(2, -1)
            return Interval(inner, dense), put(stiffness, j, floquet.stiffness_of(slopes[:, :, :n])[None])

        shape = (self.capacity, DEGREE, n)
        changes, scalars, stiffness = solve_cyclic(interval, jnp.zeros(self.capacity), count, shape, border[-2:])
        change, tangent, slip = self._slid(nodes, widths, changes, scalars, border, pins, data)
        # A population that is absent stays so, whatever the rounding.
        absent = jnp.broadcast_to(jnp.all(nodes == 0, axis=0)[None], nodes.shape)
        absent = jnp.append(absent, np.zeros(self.capacity + 2, bool))
        change, tangent = (
            jnp.where(absent & (jnp.abs(v) * data.frame.weights < 1e-9), 0.0, v) for v in (change, tangent)
        )
        solved = data.correction == Correction.NONE
        tangent = jnp.where(solved, border, tangent)
        return jnp.where(solved, u, u + change), tangent, _Evidence(stiffness, pins, slip)

    def _slid(
        self,
        nodes: Array,
        widths: Array,
        changes: Array,
        scalars: Array,
        border: Array,
        pins: kinks.Pin | None,
        data: Family,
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
        change, tangent = vectors(*slide(nodes, now.scale, widths, now.count, changes, pinning))
        slip = norm(tangent * now.weights) / norm(fixed_tangent * now.weights)
        # The slide has moved both out of their planes.
        across = jnp.sum(border * tangent)
        tangent /= jnp.where(slides, across, jnp.abs(across))
        change -= jnp.sum(border * change) * tangent
        return (jnp.where(stays, fixed_change, change) if pins is None else change), tangent, slip

    def _spectrum(self, u: Array, evidence: _Evidence, data: Family) -> Spectrum:
        def on_the_path(function: Any) -> Any:
            def call(u: Array, evidence: _Evidence, data: Family) -> Any:
                count, pins = data.frame.count, evidence.pins if self.field.switches.jumps.any() else None
                durations = widths_of(u, self.n, count) * jnp.exp(u[-2])
                path = floquet.Path(self._nodes(u), data.frame.scale, durations, count, evidence.stiffness, pins)
                return function(lambda points: self._slopes(points, u[-1], data), path, data.fineness)

            return fused(call)(u, evidence, data)

        if self.n == 2:
            planar: Spectrum = on_the_path(lambda slopes, path, _: floquet.planar(slopes, path))
            return planar
        factors = on_the_path(floquet.factors)
        return floquet.spectrum(*periodic_qr.log_eigenvalues(*fused(floquet.blocks)(factors)), factors.volume)

    def tests(self, u: Array, tangent: Array, evidence: _Evidence, data: Family) -> tuple[Array, Array, Array]:
        sizes, angles, errors = self._spectrum(u, evidence, data)
        errors += NEUTRAL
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
        turn = tangent[-1:] * now.weights[-1] * evidence.slip
        ends = jnp.stack([amplitude - data.least, presence, room])
        # Remote multipliers can be rough, and must not steer the steps.
        growth = sizes if self.n == 2 else REMOTE * jnp.tanh(sizes / REMOTE)
        polynomial = [sign * jnp.prod(factors) for factors, sign in (_factors(z, sizes, angles) for z in (-1, 1))]
        if self.n == 2:  # a lone multiplier collides with nothing
            polynomial = [jnp.ones(()), jnp.ones(())]
        tests = jnp.concatenate([turn, jnp.stack(polynomial), growth, ends, window])
        on_edge = jnp.abs(window) * now.weights[-1] < 1e-11
        # A fast decay is only ever underestimated, so its error casts no doubt on its sign.
        undecided = (jnp.abs(sizes) < errors) & (sizes > -REMOTE)
        noise = jnp.concatenate(
            [
                jnp.abs(turn) < 1e-6,
                jnp.stack([jnp.any(undecided & (place * jnp.cos(angles) > 0)) for place in (-1, 1)]),
                undecided,
                np.zeros(3, bool),
                on_edge,
            ]
        )
        return tests, noise, jnp.concatenate([sizes, angles, errors])

    def hops(self) -> tuple[np.ndarray, np.ndarray]:
        events, ends = [HOP] * (MULTIPLIERS + self.n - 1), [2e-4, 1e-3, 1e-3, HOP, HOP]
        return np.array(events + ends), np.arange(len(events + ends)) >= len(events)

    def widened_hops(self, tests: Array, slopes: Array, stride: Array) -> Array:
        """An event is solved afterwards, so a hop may be wide, if it is all but linear and holds no second event."""
        narrow, terminal = self.hops()
        is_multiplier = ~terminal & (np.arange(len(terminal)) >= MULTIPLIERS)
        linear = SMALL_GROWTH * jnp.maximum(jnp.abs(tests), 1) / jnp.abs(slopes)
        roots = jnp.where(tests * slopes < 0, -tests / slopes, np.inf)
        first = jnp.min(jnp.where(is_multiplier, roots, np.inf))
        second = jnp.min(jnp.where(terminal | (is_multiplier & (roots > first + SINGULAR_HOP)), roots, np.inf))
        room = jnp.where(first < second, second - first, second) / 3
        width = jnp.min(jnp.array([WIDEST_HOP, stride, room, jnp.min(jnp.where(is_multiplier, linear, np.inf))]))
        return jnp.where(~terminal & (width > HOP), width, narrow)

    def resolves(self, before: Point, after: Point, crossed: Array) -> Array:
        """Not where a crossing multiplier moves far, or collides with another, since it then takes no straight path.

        Beside a huge multiplier, another can run from -1 to +1 in a very short arc.
        """
        terminal, members = self.hops()[1], slice(MULTIPLIERS, MULTIPLIERS + self.n - 1)
        spectra = [Spectrum(*point.record.reshape(3, -1)) for point in (before, after)]

        def distance(place: int, spectrum: Spectrum) -> Array:
            factors, sign = _factors(place, spectrum.sizes, spectrum.angles)
            return 2 * sign * jnp.min(factors)

        approaches = jnp.abs(jnp.array([distance(z, spectra[1]) - distance(z, spectra[0]) for z in (-1, 1)]))
        first, last = (jnp.abs(spectrum.angles) for spectrum in spectra)
        moves = jnp.maximum(jnp.abs(after.tests - before.tests)[members] + jnp.abs(last - first), jnp.max(approaches))
        collides = (jnp.sin(first) < NEUTRAL) != (jnp.sin(last) < NEUTRAL)
        rough = crossed[members] & (collides | (moves > 10 * SMALL_GROWTH))
        skipped = crossed[FLIPS:MULTIPLIERS] & (approaches > 10 * SMALL_GROWTH)
        return jnp.any(crossed & terminal) | ~(jnp.any(rough) | jnp.any(skipped))

    def weights(self, u: Array, data: Family) -> Array:
        weights: Array = data.frame.weights
        return weights

    def changing(self, data: Family) -> Any:
        return data.frame.count

    def refresh(self, u: Array, tangent: Array, data: Family, due: Array) -> tuple[Array, Array, Family, Array]:
        result: tuple[Array, Array, Family, Array] = lax.cond(
            due, fused(self._remesh), lambda *same: (*same, jnp.zeros((), int)), u, tangent, data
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
        pinned = data.pinned != kinks.UNPINNED if len(data.pinned) else None
        need = meshes.demand(widths, old.count, nodes, tolerance, pinned)
        wanted = jnp.ceil(jnp.sum(need)).astype(int)
        count = jnp.clip(jnp.clip(wanted, 3 * old.count // 4, 3 * old.count), meshes.FEWEST, self.capacity)
        if pinned is not None:
            # Each stretch between pins is rounded up, and they must all fit.
            total = jnp.minimum(count, self.capacity - jnp.sum(pinned)) - 0.5
            need = meshes.whole_between_pins(need * total / jnp.sum(need), old.count, pinned)
            count = jnp.round(jnp.sum(need)).astype(int)
            data = data._replace(pinned=kinks.carried_over(data.pinned, need, old.count))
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
