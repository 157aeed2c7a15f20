"""The starts that every member of a scan or a census is given."""

from typing import NamedTuple

import numpy as np

from bifurc._rows import join
from bifurc.numerics.newton import Start
from bifurc.steady_states.starts import (
    FIXED_STARTS,
    GOLDEN,
    WIDE_WINDOW,
    Guess,
    even_starts,
    parameter_values,
    slice_starts,
    starts_per_slice,
    state_starts,
    tilted_normals,
    window_ends,
)
from bifurc.systems.box import given_domain
from bifurc.systems.system import System

SLICES = 5  # inside the window, beside one at each end
FRESH_SLICES = 3  # on which the result is checked
FOR_FOLDS = 16  # even starts, of which a fold draws about one in four
MORE_IF_WIDE = 4
STARTS_ON_A_LINE = 9  # for each slice, with one state


class Seeds(NamedTuple):
    starts: Start  # those on one slice follow each other
    checks_from: np.ndarray  # the first of the starts that only check what the others led to
    slices: np.ndarray
    open_sides: np.ndarray  # of the box, where it is only a guess: for each low side, and then each high one


def _seeds(system: System, starts: Start, checks: int = 0) -> Seeds:
    is_open = np.pad(np.isinf(given_domain(system.model)), ((0, 0), (0, 1)))
    slices = np.unique(starts.u[~starts.nearest, -1])
    return Seeds(starts, np.asarray(len(starts.u) - checks), slices, is_open.ravel())


def from_guess(system: System, guess: Guess) -> Seeds:
    box, n = system.setting.box, system.dynamics.size
    states = np.clip(guess.states, box.low[:-1], box.high[:-1])[system.dynamics.free]
    value, sense = (box.high[-1], -1) if guess.from_top else (box.low[-1], 1)
    u, border = np.append(states, value)[None], np.eye(n + 1)[-1:] * sense
    return _seeds(system, Start(u, border, np.zeros(1, bool), np.zeros((1, n), bool)))


def over_the_window(system: System) -> Seeds:
    rng, low, high = np.random.default_rng(0), system.setting.box.low[-1], system.setting.box.high[-1]
    # A window that is many of the parameter's units wide has room for that many more small branches.
    more = MORE_IF_WIDE if high - low > WIDE_WINDOW * system.setting.box.unit[-1] else 1
    inner = parameter_values(system.setting.box, (np.arange(more * SLICES) + GOLDEN) / (more * SLICES))
    fresh = parameter_values(system.setting.box, (np.arange(FRESH_SLICES) + 1 - GOLDEN) / FRESH_SLICES)
    # A branch that barely enters the window is on no other slice, and starts often miss it.
    fresh = np.append(fresh, window_ends(low, high))
    search = _round(system, np.append(window_ends(low, high), inner), rng)
    check = _round(system, fresh, rng, more * FOR_FOLDS)
    return _seeds(system, join(search, check), len(check.u))


def _round(system: System, values: np.ndarray, rng: np.random.Generator, even: int = 0) -> Start:
    """Starts on these slices, and then some that go to whatever branch is nearest, `even` of them spread evenly."""
    n, box = system.dynamics.size, system.setting.box
    each = STARTS_ON_A_LINE if n == 1 else starts_per_slice(n)
    on_slices, deflate = slice_starts(system, values, each - FIXED_STARTS, rng)
    by_slice = np.argsort(np.argmax(on_slices[:, -1:] == values, axis=1), kind="stable")
    states, also_deflate = state_starts(system, max(each, even), rng)
    states[len(states) - even :] = even_starts(system, even, rng)
    shares = rng.permutation((np.arange(len(states)) + 0.5) / len(states))
    u = np.vstack([on_slices[by_slice], np.column_stack([states, parameter_values(box, shares)])])
    nearest = np.arange(len(u)) >= len(on_slices)
    border = tilted_normals(nearest, n + 1, rng) / box.width[[*system.dynamics.free, -1]]
    return Start(u, border, nearest, np.vstack([deflate[by_slice], also_deflate]))


def for_a_census(system: System) -> Seeds:
    """An open side doubles the starts, since only some of them go beyond the core."""
    count = 3 * starts_per_slice(max(2, system.dynamics.size)) * (1 + np.isinf(given_domain(system.model)).any())
    u, deflate = slice_starts(system, np.zeros(1), int(count), np.random.default_rng(0))
    return _seeds(system, Start(u, np.tile(np.eye(u.shape[1])[-1], (len(u), 1)), np.zeros(len(u), bool), deflate))
