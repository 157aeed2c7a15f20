"""The steps of one run, and of the tangents that measure how nearby histories part from it.

Arrays have an axis of *copies*: the run's coordinates, and then each tangent.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.integrate.delayed.field import Field
from bifurc.integrate.fate import Fate
from bifurc.integrate.stepper import next_step
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, at, no_drift, put
from bifurc.numerics.linalg import product, solve
from bifurc.numerics.polynomials import DEGREE, NODES, RADAU, slopes, traced_basis
from bifurc.numerics.tolerances import HUGE, LOCATED, ROUNDING, TINY

POINTS = np.append(
    0.0, RADAU
)  # of a step. The equations hold at the others, and what they miss at the first is its error
ERROR_SHARE = 0.1  # of that miss times the step: twice the greatest error inside the step
INSIDE = LOCATED  # of a step: so far from its ends the piece of the past is chosen, since that may jump at them
MOST_ITERATIONS, CONVERGED = 6, 10.0  # of Newton's method, and its last correction in units of the error allowed
MOST_PIECES_PASSED = 6  # of the past in one step, which thus cannot skip a pulse there
MOST_REJECTIONS = 60
BETWEEN_NORMS = 16  # steps, after which the tangents are made orthonormal again
LOOKS_BACK = np.array(
    [0.0, 0.17, 0.38, 0.62, 0.79, 1.0]
)  # shares of the longest delay, at which histories are compared


class Terms(NamedTuple, Generic[ArrayT]):
    """What stays fixed during one call."""

    params: ArrayT  # at the time zero
    motion: ArrayT  # of those, in unit time. The last is one if the model's time runs
    logs: ArrayT
    unit: ArrayT  # of each coordinate's error,
    relative: ArrayT  # or else this share of the coordinate itself, if that is more
    tolerance: ArrayT
    twin_accuracy: ArrayT  # of one step's error in the first tangent, relative to its size
    absent: ArrayT  # populations that are zero, in the tangents too
    lowest: ArrayT  # at which a coordinate is held
    floor: ArrayT  # above zero, the decline of a state fades as it nears this level
    low: ArrayT  # a run that passes `low` or `high` escapes
    high: ArrayT
    stops: ArrayT  # as a `Timetable` has them, padded with NaN. The run pauses after the last
    longest: ArrayT  # step


class Trail(NamedTuple, Generic[ArrayT]):
    """With room for a fixed number of pieces."""

    times: ArrayT
    nodes: ArrayT  # (room, DEGREE + 1, copies, states)
    growth: ArrayT  # of each tangent, as a logarithm. It is booked on the step after which they are rescaled
    length: ArrayT  # the pieces in use
    z: ArrayT  # (copies, states) now, which after a jump is not the end of the last piece
    dt: ArrayT  # the next step to try; zero for a first guess
    fate: ArrayT


def _piece(trail: Trail, time: Array) -> Array:
    """In which this time lies, or else the first or the last."""

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = lax.div(ends[0] + ends[1], 2)
        is_later = at(trail.times, middle) <= time
        return jnp.where(is_later, middle, ends[0]), jnp.where(is_later, ends[1], middle)

    return staged.while_loop(lambda ends: ends[1] - ends[0] > 1, halve, (0 * trail.length, trail.length))[0]


def _past(trail: Trail, time: Array, nudge: Array | float = 0.0) -> Array:
    piece = _piece(trail, time + nudge)
    (start, end), nodes = at(trail.times, piece, 2), at(trail.nodes, piece)
    weights = traced_basis(jnp.clip((time - start) / (end - start), 0.0, 1.0)[None])[0]
    return nodes[0] + jnp.sum(weights[:, None, None] * (nodes - nodes[:1]), axis=0)


def _rates(field: Field, terms: Terms, z: Array, time: Array, may_fade: bool) -> tuple[Array, Array]:
    """With their slopes, in the shape (states, lags, states)."""
    params = terms.params + time * terms.motion
    rates, by_states, _ = field.in_coordinates(z, params, no_drift(params), terms.logs, terms.motion[-1])
    if not may_fade:
        return rates, by_states
    x = jnp.maximum(jnp.where(terms.logs, jnp.exp(z[0]), z[0]), terms.floor / 2 + TINY)
    nearness = jnp.where(rates < 0, terms.floor / x, 0.0)
    own = rates * nearness / jnp.where(terms.logs, 1.0, x)
    present = np.eye(len(z))[0][None, :, None] * np.eye(field.size)[:, None]
    return rates * (1 - nearness), by_states * (1 - nearness)[:, None, None] + own[:, None, None] * present


def _attempt(field: Field, terms: Terms, trail: Trail, now: Array, dt: Array) -> tuple[Array, Array]:
    """The nodes of one step, and its error over what is allowed."""
    (copies, n), times = trail.z.shape, now + dt * POINTS
    lags = staged.map_rows(lambda time: field.lags(terms.params + time * terms.motion), times)
    shares = POINTS[:, None] - lags / dt
    nudges = np.broadcast_to(INSIDE * (1 - 2 * POINTS[:, None]), lags.shape)
    is_inside = shares + nudges > 0
    asked = ((times[:, None] - lags)[:, 1:].ravel(), dt * nudges[:, 1:].ravel())
    pasts = staged.map_rows(lambda row: _past(trail, *row), asked).reshape(len(POINTS), -1, copies, n)
    pasts = jnp.concatenate([jnp.zeros((len(POINTS), 1, copies, n)), pasts], axis=1)
    known = jnp.where(is_inside[:, :, None, None], trail.z[None, None], pasts)
    weights = jnp.where(is_inside[:, :, None], traced_basis(shares.ravel()).reshape(*shares.shape, -1), 0.0)[:, :, 1:]

    def allowed_for(rises: Array) -> Array:
        size = jnp.maximum(jnp.abs(trail.z[0]), jnp.abs(trail.z[0] + rises[-1, 0]))
        return terms.tolerance * jnp.maximum(terms.unit, terms.relative * size) + ROUNDING / 10 * size

    def misses(rises: Array, points: slice) -> tuple[Array, Array]:
        """Of the equations of all copies, and the slopes of the rates. `rises` are the later nodes less the first."""
        values = known[points] + jnp.sum(weights[points, :, :, None, None] * rises[None, None], axis=2)
        rates, by_states = staged.map_rows(
            lambda row: _rates(field, terms, row[0], row[1], copies == 1), (values[:, :, 0], times[points])
        )
        by_states = jnp.where(jnp.isfinite(by_states), by_states, 0.0)
        tangents = jnp.sum(by_states[:, None] * values.swapaxes(1, 2)[:, 1:, None], axis=(3, 4))
        own = jnp.sum(slopes(POINTS[points])[:, 1:, None, None] * rises[None], axis=1)
        return dt * jnp.concatenate([rates[:, None], tangents], axis=1) - own, dt * by_states

    def correct(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rises, _, count = carry
        missed, by_states = misses(rises, slice(1, None))
        by_nodes = jnp.sum(by_states[:, :, :, None] * weights[1:, None, :, :, None], axis=2)
        matrix = -by_nodes.reshape(DEGREE * n, -1) + np.kron(slopes(RADAU)[:, 1:], np.eye(n))
        change = solve(matrix, missed.swapaxes(1, 2).reshape(DEGREE * n, copies))[0]
        change = change.reshape(DEGREE, n, copies).swapaxes(1, 2)
        # A population that is absent stays so, whatever the rounding.
        rises = jnp.where(terms.absent[None, None], 0.0, rises + change)
        size = jnp.max(jnp.where(terms.absent[None], 0.0, jnp.abs(change[:, 0])) / allowed_for(rises)[None])
        return rises, jnp.where(jnp.isfinite(size), size, HUGE), count + 1

    def goes_on(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[1] > CONVERGED) & (carry[1] < HUGE) & (carry[2] < MOST_ITERATIONS)

    first = (_extrapolated(trail, dt), jnp.asarray(HUGE / 2), jnp.zeros((), int))
    rises, size, _ = staged.while_loop(goes_on, correct, first)

    (missed,), (by_states,) = misses(rises, slice(1))
    # A stiff state forgets its error at once (Hairer and Wanner, IV.8). One that grows does not.
    damping = -ERROR_SHARE * by_states[:, 0] + np.eye(n)
    errors = ERROR_SHARE * jnp.abs(solve(damping, missed[:2].T)[0].T)
    errors = jnp.where(
        jnp.sum(by_states[:, 0] * np.eye(n), axis=1)[None] > 0, ERROR_SHARE * jnp.abs(missed[:2]), errors
    )
    nodes = jnp.concatenate([trail.z[None], trail.z[None] + rises])
    ratio = jnp.max(errors[0] / allowed_for(rises))
    if copies > 1:  # without this, steps at rest would grow until they hid the rate at which it attracts or repels
        largest = jnp.max(jnp.abs(jnp.concatenate([known[0, :, 1], nodes[:, 1]])) / terms.unit[None])
        ratio = jnp.maximum(ratio, jnp.max(errors[1] / terms.unit) / (terms.twin_accuracy * largest + TINY))
    is_held = (nodes[:, :1] < terms.lowest[None, None]) & (np.arange(DEGREE + 1) > 0)[:, None, None]
    nodes = jnp.where(is_held, jnp.where(np.arange(copies)[None, :, None] == 0, terms.lowest[None, None], 0.0), nodes)
    return nodes, jnp.where((size <= CONVERGED) & jnp.isfinite(jnp.sum(nodes[:, 0]) + ratio), ratio, HUGE)


def _extrapolated(trail: Trail, dt: Array) -> Array:
    """A first guess of the rises, from the last piece if that is about as long."""
    (start, end), nodes = at(trail.times, trail.length - 1, 2), at(trail.nodes, trail.length - 1)[:, 0]
    ratio = dt / (end - start)
    rises = product(traced_basis(1 + ratio * NODES[1:]), nodes - nodes[-1:])
    is_usable = (ratio < 2) & jnp.all(nodes[-1] == trail.z[0])
    return jnp.where(is_usable & (np.arange(len(trail.z)) == 0)[None, :, None], rises[:, None], 0.0)


def _room(field: Field, terms: Terms, trail: Trail, now: Array) -> Array:
    """The longest step over which no delay passes too many pieces."""

    def of_lag(lag: Array) -> Array:
        ahead = _piece(trail, now - lag) + MOST_PIECES_PASSED
        return jnp.where(ahead < trail.length, at(trail.times, jnp.minimum(ahead, trail.length)) + lag - now, HUGE)

    return jnp.min(staged.map_rows(of_lag, field.lags(terms.params + now * terms.motion)[1:]))


def _first_step(field: Field, terms: Terms, trail: Trail, now: Array) -> Array:
    lags = field.lags(terms.params + now * terms.motion)
    z = jnp.concatenate([trail.z[:1], staged.map_rows(lambda lag: _past(trail, now - lag)[0], lags[1:])])
    rates, by_states = _rates(field, terms, z, now, may_fade=False)
    scale = jnp.maximum(terms.unit, terms.relative * jnp.abs(z[0]))
    fastest = jnp.max(jnp.abs(rates) / scale) + jnp.max(jnp.abs(by_states) * np.eye(field.size)[:, None])
    return terms.tolerance ** (1 / (DEGREE + 1)) / jnp.where(jnp.isfinite(fastest), fastest + 1 / HUGE, 1.0)


def _orthonormal(field: Field, terms: Terms, trail: Trail) -> Trail:
    """By Gram and Schmidt's method on samples of the tangents' histories. Older pieces are left as they are."""
    now, span = at(trail.times, trail.length), jnp.max(field.lags(terms.params))
    count = len(trail.z) - 1
    shares = LOOKS_BACK if count <= 2 else np.linspace(0, 1, 4 * count)
    samples = staged.map_rows(lambda share: _past(trail, now - share * span)[1:] / terms.unit[None], shares)
    samples = samples.swapaxes(0, 1).reshape(count, -1)
    # The mixture that makes each tangent is carried along behind its samples.
    rows, lengths = list[Array](), []
    for row in jnp.concatenate([samples, np.eye(count)], axis=1):
        own = jnp.sqrt(jnp.sum(row[:-count] ** 2))
        for earlier in rows:
            row = row - earlier * jnp.sum(earlier[:-count] * row[:-count])
        lengths.append(jnp.sqrt(jnp.sum(row[:-count] ** 2)) + ROUNDING * own + 1 / HUGE)
        rows.append(row / lengths[-1])
    mixture = jnp.stack(rows)[:, -count:]

    def mixed(copies: Array) -> Array:
        tangents = jnp.sum(mixture[None, :, :, None] * copies[:, None, 1:], axis=2)
        return jnp.concatenate([copies[:, :1], tangents], axis=1)

    first = _piece(trail, now - span)
    nodes = staged.fori_loop(
        first, trail.length, lambda k, nodes: put(nodes, k, mixed(at(nodes, k))[None]), trail.nodes
    )
    growth = put(trail.growth, trail.length - 1, jnp.log(jnp.stack(lengths))[None])
    return trail._replace(nodes=nodes, growth=growth, z=mixed(trail.z[None])[0])


def advance(field: Field, terms: Terms, trail: Trail, until: Array) -> Trail:
    """Up to this count of pieces, the last stop, or the run's fate."""

    def goes_on(carry: tuple[Trail, Array, Array, Array]) -> Array:
        trail, _, stop, _ = carry
        has_a_stop = jnp.isfinite(at(jnp.append(terms.stops[:, 0], np.nan), stop))
        return (trail.length < until) & has_a_stop & (trail.fate == Fate.UNRESOLVED)

    def step(carry: tuple[Trail, Array, Array, Array]) -> tuple[Trail, Array, Array, Array]:
        trail, now, stop, rejections = carry
        end, restart = at(terms.stops, stop)
        wanted = jnp.minimum(jnp.minimum(trail.dt, terms.longest), _room(field, terms, trail, now))
        arrives = now + 1.01 * wanted >= end
        dt = jnp.where(arrives, end - now, wanted)
        nodes, ratio = _attempt(field, terms, trail, now, dt)
        moves = ratio < 1
        later = jnp.where(moves, jnp.where(arrives, restart, now + dt), now)
        z, next_dt = jnp.where(moves, nodes[-1], trail.z), next_step(DEGREE + 1, trail.dt, dt, ratio)
        is_stuck = (rejections >= MOST_REJECTIONS) | (later + next_dt / 16 == later)
        fate = jnp.where(is_stuck, Fate.UNDEFINED, Fate.UNRESOLVED)
        fate = jnp.where(jnp.any((z[0] < terms.low) | (z[0] > terms.high)), Fate.ESCAPE, fate).astype(int)
        times, pieces = put(trail.times, trail.length + 1, later[None]), put(trail.nodes, trail.length, nodes[None])
        trail = Trail(times, pieces, trail.growth, trail.length + moves, z, next_dt, fate)
        return trail, later, stop + (moves & arrives), jnp.where(moves, 0, rejections + 1)

    def stretch(carry: tuple[Trail, Array, Array, Array]) -> tuple[Trail, Array, Array, Array]:
        last = carry[0].length + BETWEEN_NORMS
        trail, now, stop, rejections = staged.while_loop(
            lambda carry: goes_on(carry) & (carry[0].length < last), step, carry
        )
        return _orthonormal(field, terms, trail) if len(trail.z) > 1 else trail, now, stop, rejections

    now, zero = at(trail.times, trail.length), jnp.zeros((), int)
    trail = trail._replace(
        dt=staged.cond(trail.dt > 0, lambda: trail.dt, lambda: _first_step(field, terms, trail, now))
    )
    return staged.while_loop(goes_on, stretch, (trail, now, zero, zero))[0]
