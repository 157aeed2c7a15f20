"""The test functions on a family of cycles, and the steps across their zeros.

In order: the turn of the parameter, the flips, the ones, the logarithms of the multipliers' moduli, and five ends.

The k-th modulus passes one exactly when the count of unstable multipliers passes k. The tests of flips and of ones
are the characteristic polynomial at -1 and at +1, which stays smooth where a pair collides. So the steps shorten
before one of the pair can leave the circle and return unseen. They also notice a step from a large positive
multiplier to a large negative one, which has skipped two events.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.continuation.walk import EVENT_STEP, SINGULAR_EVENT_STEP, EventRules, Point
from bifurc.integrate.logarithms import from_logs
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, NOISE_FLOOR, SAME_POINT, SOLVED
from bifurc.orbits.collocation.cycle_unknowns import CycleSetting, node_range, node_shares, parts, widths_of
from bifurc.orbits.collocation.floquet import REMOTE, Spectrum
from bifurc.systems.dynamics import Dynamics

TURN, FLIPS, ONES, MULTIPLIERS = 0, 1, 2, 3  # positions among the tests
ENDS = 5  # the last of the tests
SHRUNK, VANISHED, OUTSIDE, WINDOW_ENDS = -5, -4, -3, slice(-2, None)
END_WIDTHS = (2 * SAME_POINT, CLEAR, CLEAR, EVENT_STEP, EVENT_STEP)  # only the window's ends must be met exactly

NEUTRAL = 10 * NEGLIGIBLE  # the least error of a multiplier's logarithm: what the corrector's tolerance leaves
ABSENT = NOISE_FLOOR  # a population below this share of its unit has met its face
PRESENT = 100.0  # stands for the test of that, for a state that is no population
EXCURSION = 10 * LOCATED  # of the box's width: orbits may run along an edge, so less than this is not outside
# A mesh that lacks the orbit's symmetry opens a branch point into two curves, about `CLEAR` apart. A step must pass.
WIDEST_EVENT_STEP = 6 * CLEAR
SMALL_GROWTH = 0.02  # a change in a multiplier's logarithm over which it is all but linear


def evaluated(
    dynamics: Dynamics, u: Array, tangent: Array, slip: Array, spectrum: Spectrum, data: CycleSetting
) -> tuple[Array, Array, Array]:
    """The tests, which of them are noise, and the spectrum as a record. `slip` is what a slide left of the tangent."""
    sizes, angles, errors = spectrum.sizes, spectrum.angles, spectrum.errors + NEUTRAL
    box, parameter_weight = data.setting.box, data.frame.weights[-1]
    ends = _ends(dynamics, u, data)
    window = jnp.stack([u[-1] - box.low[-1], box.high[-1] - u[-1]])
    turn = tangent[-1:] * parameter_weight * slip  # it is solved for on a fixed mesh, so its error is that mesh's

    if len(sizes) == 1:  # a lone multiplier collides with nothing
        growth, polynomial = sizes, [jnp.ones(()), jnp.ones(())]
    else:
        growth = REMOTE * jnp.tanh(sizes / REMOTE)  # remote multipliers can be rough, and must not steer the steps
        polynomial = [sign * jnp.prod(factors) for factors, sign in (_factors(z, sizes, angles) for z in (-1, 1))]
    tests = jnp.concatenate([turn, jnp.stack(polynomial), growth, ends, window])

    on_edge = jnp.abs(window) * parameter_weight < SOLVED
    # A fast decay is only ever underestimated, so its error casts no doubt on its sign.
    undecided = (jnp.abs(sizes) < errors) & (sizes > -REMOTE)
    is_vertical = jnp.abs(turn) < LOCATED
    # Without friction, a pair stays on the circle until it meets at -1 or +1, which only the polynomial shows.
    may_be_real = undecided & (jnp.sin(angles) ** 2 < errors)
    polynomial_noise = jnp.stack([jnp.any(may_be_real & (place * jnp.cos(angles) > 0)) for place in (-1, 1)])
    noise = jnp.concatenate([is_vertical, polynomial_noise, undecided, np.zeros(len(ends), bool), on_edge])
    return tests, noise, jnp.concatenate([sizes, angles, errors])


def _ends(dynamics: Dynamics, u: Array, data: CycleSetting) -> Array:
    """Positive until the orbit has shrunk to a point, has lost a population, or has left the box."""
    nodes, box, frame = parts(u, dynamics.size)[0], data.setting.box, data.frame
    share = node_shares(widths_of(u, dynamics.size, frame.intervals))
    swing = nodes - jnp.sum(share * nodes, axis=0)[None]
    amplitude = jnp.sqrt(jnp.sum(share * (swing / frame.scale[None]) ** 2)) * jnp.sign(jnp.sum(swing * frame.shape))

    low, high = node_range(nodes, frame.intervals)
    presence = jnp.min(jnp.where(data.logs, high - jnp.log(ABSENT * data.unit), PRESENT))

    n = len(dynamics.free)  # without the phase of a forcing
    low, high = from_logs(low, data.logs)[:n], from_logs(high, data.logs)[:n]
    if dynamics.dependent:
        params = data.setting.params_at(u[-1:])
        states = jax.vmap(lambda z: dynamics.expand(from_logs(z, data.logs)[:n], params))(nodes)
        low, high = node_range(states, frame.intervals)
    width = box.width[:-1]
    gaps = jnp.concatenate([(low - box.low[:-1]) / width, (box.high[:-1] - high) / width])
    room = jnp.minimum(jnp.min(gaps) + EXCURSION, LOCATED)  # capped, so that the approach is not steered
    return jnp.stack([amplitude - data.least, presence, room])


def _factors(place: int, sizes: Array, angles: Array) -> tuple[Array, Array]:
    """|μ - place| / (|μ| + 1) for each multiplier, and -1 if an odd number of them lie beyond the place, or else 1."""
    radial = jnp.tanh(sizes / 2) ** 2
    around = jnp.sin((jnp.abs(angles) - np.angle(place)) / 2) ** 2
    odd = lax.rem(jnp.sum((sizes > 0) & (place * jnp.cos(angles) > 0)), 2)  # a complex pair counts twice
    return jnp.sqrt(radial + (1 - radial) * around), 1 - 2 * odd


def rules(n: int) -> EventRules:
    events = MULTIPLIERS + n - 1
    return EventRules(np.append(np.full(events, EVENT_STEP), END_WIDTHS), np.arange(events + ENDS) >= events)


def widened_steps(n: int, tests: Array, slopes: Array, stride: Array) -> Array:
    """An event is solved afterwards, so its step may be wide, if it is all but linear and holds no second event."""
    narrow, terminal = rules(n)
    is_multiplier = ~terminal & (np.arange(len(terminal)) >= MULTIPLIERS)
    linear = SMALL_GROWTH * jnp.maximum(jnp.abs(tests), 1) / jnp.abs(slopes)
    roots = jnp.where(tests * slopes < 0, -tests / slopes, np.inf)
    first = jnp.min(jnp.where(is_multiplier, roots, np.inf))
    second = jnp.min(jnp.where(terminal | (is_multiplier & (roots > first + SINGULAR_EVENT_STEP)), roots, np.inf))
    room = jnp.where(first < second, second - first, second) / 3
    width = jnp.min(jnp.array([WIDEST_EVENT_STEP, stride, room, jnp.min(jnp.where(is_multiplier, linear, np.inf))]))
    return jnp.where(~terminal & (width > EVENT_STEP), width, narrow)


def can_interpolate(n: int, before: Point, after: Point, crossed: Array) -> Array:
    """Not where a crossing multiplier moves far, or collides with another, since it then takes no straight path.

    Beside a huge multiplier, another can run from -1 to +1 in a very short arc.
    """
    members, far = slice(MULTIPLIERS, MULTIPLIERS + n - 1), 10 * SMALL_GROWTH
    spectra = [Spectrum(*point.record.reshape(3, -1)) for point in (before, after)]

    def distance(place: int, spectrum: Spectrum) -> Array:
        factors, sign = _factors(place, spectrum.sizes, spectrum.angles)
        return 2 * sign * jnp.min(factors)

    approaches = jnp.abs(jnp.array([distance(z, spectra[1]) - distance(z, spectra[0]) for z in (-1, 1)]))
    first, last = (jnp.abs(spectrum.angles) for spectrum in spectra)
    moves = jnp.maximum(jnp.abs(after.tests - before.tests)[members] + jnp.abs(last - first), jnp.max(approaches))
    collides = (jnp.sin(first) < NEUTRAL) != (jnp.sin(last) < NEUTRAL)
    rough = crossed[members] & (collides | (moves > far))
    skipped = crossed[FLIPS:MULTIPLIERS] & (approaches > far)
    return jnp.any(crossed & rules(n).terminal) | ~(jnp.any(rough) | jnp.any(skipped))
