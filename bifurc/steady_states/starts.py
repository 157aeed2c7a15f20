"""Where to start Newton's method.

A *face* is the set on which a state is zero; it is invariant if the flow cannot leave it, as for a population.
A *slice* is one value of the varied parameter. The mixtures here are a matter of luck and not of correctness: every
start that converges is a root, and the searches repeat with fresh ones until nothing new turns up.
"""

import enum
import itertools
from typing import NamedTuple

import numpy as np

from bifurc.numerics.arrays import GOLDEN, latin_hypercube
from bifurc.numerics.tolerances import NEARBY, SAME_EVENT
from bifurc.systems.setting import Box
from bifurc.systems.system import System

FIXED_STARTS = 4  # the initial values, the state nearest zero, and the box's top and bottom corners
MOST_FACES = 8  # with more invariant faces than this, their combinations are sampled
MANY_STATES = 40  # beyond which each start is so costly that there are fewer
WIDE_WINDOW = 30  # the ratio of its ends from which a window is also sampled by decades
LEAST_SHARE = 1e-3  # of a window that begins at zero, at which those decades begin
JUST_INSIDE = SAME_EVENT  # of the window, for slices at its ends, where a model is often degenerate
TILT = 0.3  # of the plane in which a start with a free parameter takes its first step
LIKELY_UNITS = 10  # within which of zero most of what a state does is expected
MOST_REMEMBERED = 32  # draws for one model

# A state of a start that is put on the boundary goes to the top, to the bottom or to zero, up to these chances.
TO_THE_TOP, TO_THE_BOTTOM, TO_ZERO = 0.06, 0.12, 0.5
ON_THE_BOUNDARY, ON_A_LINE_S_ENDS = 0.3, 0.05  # shares of the starts, with several states and with one


class Guess(NamedTuple):
    """A user's own start."""

    states: np.ndarray  # all of them
    from_top: bool  # whether it belongs to the window's upper end


class _Style(enum.IntEnum):
    """Starts take turns at these ways of being drawn."""

    EVEN = 0
    DIAGONAL = 1  # where symmetric equilibria lie
    ALSO_EVEN = 2
    ALL_SMALLER = 3
    ALL_MUCH_SMALLER = 4
    EACH_SMALLER = 5
    SOME_TINY = 6
    NEAR_INIT = 7


def starts_per_slice(n: int) -> int:
    if n == 1:
        return 24
    if n <= MANY_STATES:
        return min(20 * n, 120)
    return max(FIXED_STARTS, 600 // n)


def state_starts(system: System, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """`count` states spread evenly and by decades, some on faces, then one on each combination of invariant faces.

    Also, for each, the states in which to divide out the face's own root. The slices of an atlas ask for the very same
    draws many times, and so do diagrams that differ only in their parameters, so the latest are remembered.
    """
    box, size = system.setting.box, system.dynamics.full_size
    given = np.concatenate(
        [system.init, system.invariant, *system.core, box.low[:size], box.high[:size], box.width[:size]]
    )
    key = (count, given.tobytes(), _likely_part(system).tobytes(), repr(rng.bit_generator.state))
    states, deflate, rng.bit_generator.state = system.dynamics.remembered(
        state_starts, key, lambda: (*_drawn(system, count, rng), rng.bit_generator.state), MOST_REMEMBERED
    )
    return states.copy(), deflate.copy()


def _drawn(system: System, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    init, patterns = system.init[system.dynamics.free], _face_patterns(system.invariant)
    total = count + len(patterns)
    low, high = _start_boxes(system, total)
    anchor, chance = np.clip(0.0, low, high), rng.random(low.shape)
    states = _scattered(low, high, anchor, init, rng)

    on_boundary = rng.random((total, 1)) < (ON_THE_BOUNDARY if len(init) > 1 else ON_A_LINE_S_ENDS)
    moved = np.select([chance < TO_THE_TOP, chance < TO_THE_BOTTOM, chance < TO_ZERO], [high, low, anchor], states)
    states = np.where(on_boundary, moved, states)

    present = np.where(states[count:] == 0, NEARBY * high[count:], states[count:])
    states[count:] = np.where(patterns, 0.0, present)
    least, most = (ends[system.dynamics.free] for ends in system.setting.box[:2])
    initial = np.where(np.isfinite(init), init, (low + high)[0] / 2)
    states[:FIXED_STARTS] = [initial, anchor[0], most, least][:total]

    deflates = (np.arange(total) >= count) | (rng.random(total) < 1 / 2)
    return np.clip(states, least, most), system.invariant & deflates[:, None]


def even_starts(system: System, count: int, rng: np.random.Generator) -> np.ndarray:
    """Over the core; every other one only as far as the model's own numbers suggest."""
    free = system.dynamics.free
    boxes = np.array([system.core, _likely_part(system)])[np.arange(count) % 2][:, :, free]
    return boxes[:, 0] + latin_hypercube(count, len(free), rng) * (boxes[:, 1] - boxes[:, 0])


def _likely_part(system: System) -> np.ndarray:
    """Of the core: its least and greatest values."""
    low, high = system.core
    reach = np.array([[-1], [1]]) * LIKELY_UNITS * system.setting.box.unit[: len(low)]
    return np.clip(np.clip(0.0, low, high) + reach, low, high)


def _face_patterns(invariant: np.ndarray) -> np.ndarray:
    """A row for each combination of invariant faces, which flags the states that are zero."""
    faces = np.flatnonzero(invariant)
    if not 1 < len(faces) <= MOST_FACES:
        return np.zeros((0, len(invariant)), bool)
    patterns = np.zeros((2 ** len(faces), len(invariant)), bool)
    patterns[:, faces] = list(itertools.product((False, True), repeat=len(faces)))
    return patterns


def _scattered(
    low: np.ndarray, high: np.ndarray, anchor: np.ndarray, init: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A Latin hypercube, with some rows drawn towards the anchor by decades and some put around the initial values."""
    total, n = low.shape
    style = np.arange(total)[:, None] % len(_Style)
    even = latin_hypercube(total, n, rng)
    even = np.where(style == _Style.DIAGONAL, even[:, :1], even)

    common, own = rng.random((total, 1)), rng.random((total, n))
    by_style = {
        _Style.ALL_SMALLER: 2 * common,
        _Style.ALL_MUCH_SMALLER: 5 * common,
        _Style.EACH_SMALLER: 5 * own,
        _Style.SOME_TINY: 10 * own**2,
    }
    decades = np.select([style == one for one in by_style], list(by_style.values()), 0.0)
    states = anchor + (low + even * (high - low) - anchor) * 10.0**-decades
    near_init = (style == _Style.NEAR_INIT) & np.isfinite(init) & (init != 0)
    return np.where(near_init, init * 10 ** (2 * (common - 0.5) + own - 0.5), states)


def parameter_values(box: Box, shares: np.ndarray, axis: int = -1) -> np.ndarray:
    """Evenly, but every other one by decades if the window spans many."""
    low, high, unit = box.low[axis], box.high[axis], box.unit[axis]
    values, (near, far) = low + shares * (high - low), np.sort(np.abs([low, high]))
    if low * high >= 0 and far > WIDE_WINDOW * near:
        least = near or min(LEAST_SHARE * far, unit / WIDE_WINDOW)
        values[1::2] = np.sign(low + high) * (least * (far / least) ** shares)[1::2]
    elif low * high < 0 and far > WIDE_WINDOW * unit:
        values[1::2] = unit * np.sinh(np.interp(shares, (0, 1), np.arcsinh([low / unit, high / unit])))[1::2]
    return values


def window_ends(low: float, high: float) -> np.ndarray:
    return low + np.array([JUST_INSIDE, 1 - JUST_INSIDE]) * (high - low)


def fresh_slices(box: Box, count: int, round_: int) -> np.ndarray:
    """Values that no earlier round had, from the middle outwards. Round zero has the window's ends too."""
    shares = (np.arange(count) + (round_ + 1) * GOLDEN % 1) / count
    values = parameter_values(box, shares[np.argsort(np.abs(shares - 0.5))])
    return np.append(values, window_ends(box.low[-1], box.high[-1])) if round_ == 0 else values


def tilted_normals(nearest: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """In local scales: across the last parameter, and tilted at random for starts that seek the `nearest` point."""
    return np.eye(size)[-1] + nearest[:, None] * TILT * rng.normal(size=(len(nearest), size))


def _start_boxes(system: System, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The box of each start: mostly the core or its likely part, else the usual range of either sign, or the whole box.

    In a closed domain that is not too wide, these are all the same.
    """
    box, size = system.setting.box, system.dynamics.full_size
    whole = np.array([box.low[:size], box.high[:size]])
    either_sign = np.clip(np.array([[-1], [1]]) * (system.core.size + box.width[:size]), *whole)
    core, likely = system.core, _likely_part(system)
    boxes = np.array([core, likely, either_sign, core, whole, either_sign, likely])
    low, high = boxes[np.arange(count) % len(boxes)][:, :, system.dynamics.free].swapaxes(0, 1)
    return low, high


def slice_starts(
    system: System, values: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Starts at each of these parameter values, as `state_starts` gives them."""
    states, deflate = state_starts(system, count * len(values), rng)
    spread = count * len(values)
    # The fixed starts and the face combinations serve every slice; the others are dealt out.
    shared = [*range(min(FIXED_STARTS, spread)), *range(spread, len(states))]
    index = np.concatenate([np.array(shared * len(values), int), rng.permutation(spread)])
    parameter = np.concatenate([np.repeat(values, len(shared)), np.repeat(values, count)])
    # So do the states at which the runs that sized the box ended.
    reached = np.column_stack([np.tile(system.reached, (len(values), 1)), np.repeat(values, len(system.reached))])
    u = np.vstack([np.column_stack([states[index], parameter]), reached])
    return u, np.vstack([deflate[index], np.zeros(reached[:, :-1].shape, bool)])
