"""The starts that every member of a scan or a census is given."""

import numpy as np

from bifurc.numerics.newton import Start
from bifurc.tracing.starts import (
    FIXED_STARTS,
    GOLDEN,
    Guess,
    parameter_values,
    slice_starts,
    starts_per_slice,
    state_starts,
    tilted_normals,
    window_ends,
)
from bifurc.tracing.system import System

SLICES = 5  # inside the window, beside one at each end
STARTS_ON_A_LINE = 8  # for each slice, with one state


def from_guess(system: System, guess: Guess) -> Start:
    box, n = system.setting.box, system.field.size
    states = np.clip(guess.states, box.low[:-1], box.high[:-1])[system.field.free]
    value, sense = (box.high[-1], -1) if guess.from_top else (box.low[-1], 1)
    return Start(np.append(states, value)[None], np.eye(n + 1)[-1:] * sense, np.zeros(1, bool), np.zeros((1, n), bool))


def over_the_window(system: System) -> Start:
    """Starts on slices, the window's ends first, and then some that go to whatever branch is nearest."""
    rng, n, box = np.random.default_rng(0), system.field.size, system.setting.box
    low, high = box.low[-1], box.high[-1]
    each = STARTS_ON_A_LINE if n == 1 else starts_per_slice(n) // 2
    values = np.append(window_ends(low, high), parameter_values(low, high, (np.arange(SLICES) + GOLDEN) / SLICES))
    on_slices, deflate = slice_starts(system, values, each - FIXED_STARTS, rng)
    by_slice = np.argsort(np.argmax(on_slices[:, -1:] == values, axis=1), kind="stable")

    states, also_deflate = state_starts(system, each, rng)
    shares = rng.permutation((np.arange(len(states)) + 0.5) / len(states))
    u = np.vstack([on_slices[by_slice], np.column_stack([states, parameter_values(low, high, shares)])])
    nearest = np.arange(len(u)) >= len(on_slices)
    border = tilted_normals(nearest, n + 1, rng) / box.width[[*system.field.free, -1]]
    return Start(u, border, nearest, np.vstack([deflate[by_slice], also_deflate]))


def for_a_census(system: System) -> Start:
    u, deflate = slice_starts(system, np.zeros(1), 3 * starts_per_slice(system.field.size), np.random.default_rng(0))
    return Start(u, np.tile(np.eye(u.shape[1])[-1], (len(u), 1)), np.zeros(len(u), bool), deflate)
