"""Newton's method from many starts, which of its results are distinct, and the scales that they suggest."""

import numpy as np

from bifurc._rows import take
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import NEGLIGIBLE, NOISE_FLOOR, SAME_POINT, SOLVED, TOLERANCE
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.starts import parameter_values, slice_starts, state_starts, tilted_normals
from bifurc.systems.setting import Box
from bifurc.systems.system import System

BLOCK = 256  # roots that are compared with all others at once, which bounds the memory
DROPPED_BITS = 26  # of a double's 52
UNITS_IN_A_FLOOR = 4  # at most, where a wide window holds mostly large equilibria
LEAST_SPREAD = 0.1  # of a state's greatest size, for one that hardly differs between equilibria


def on_slices(system: System, solver: Solver, values: np.ndarray, count: int, rng: np.random.Generator) -> Root:
    """The distinct equilibria found at each of these parameter values."""
    u, deflate = slice_starts(system, values, count, rng)
    found = solver.search(u, deflate=deflate)
    return distinct(solver, take(found, found.converged))


def anywhere(system: System, solver: Solver, count: int, rng: np.random.Generator, nearest: bool = True) -> Root:
    """Solutions reached from starts spread over states and parameters together.

    Each goes to the `nearest` point of a curve, or else keeps its last parameter.
    """
    states, deflate = state_starts(system, count, rng)
    box = solver.problem.own_box(solver.setting.box, np)
    varied = [parameter_values(box, rng.random(len(states)), axis) for axis in range(-solver.problem.axes, 0)]
    u = solver.problem.completed(np.column_stack([states, *varied]), solver.setting)
    borders = tilted_normals(np.full(len(u), nearest), u.shape[1], rng) * solver.weights(u)
    found = solver.search(u, borders, nearest, np.pad(deflate, ((0, 0), (0, u.shape[1] - solver.n - 1))))
    return take(found, found.converged)


def distinct(solver: Solver, roots: Root) -> Root:
    """One of each cluster of roots that agree to rounding."""
    tolerance = NOISE_FLOOR * np.abs(roots.u) + TOLERANCE * solver.widths()
    # Most copies agree in their first eight digits, or are both rounding, which leaves few to compare in pairs.
    rounded = (np.round(roots.u / (TOLERANCE * solver.widths())) + 0.0).view(np.int64) >> DROPPED_BITS
    order = np.lexsort(rounded.T)
    is_first = np.append(True, np.diff(rounded[order], axis=0).any(axis=1))
    left = np.sort(order[is_first[: len(order)]])
    kept = []
    columns, tolerances = roots.u.T.copy(), tolerance.T.copy()  # NumPy is slow along a short last axis
    for block in (left[first : first + BLOCK] for first in range(0, len(left) or 1, BLOCK)):
        same = (np.abs(columns[:, block, None] - columns[:, None, left]) <= tolerances[:, block, None]).all(axis=0)
        repeats_an_earlier = (same & (left < block[:, None])).any(axis=1)
        kept.append(block[~repeats_an_earlier])
    return take(roots, np.concatenate(kept))


def fitted_box(box: Box, states: np.ndarray, broad: bool = False) -> Box:
    """With each state's scales taken from equilibria, so that the width of the domain does not matter.

    `broad` is for a few equilibria that say little of how far the others spread.
    """
    if not len(states):
        return box
    n = states.shape[1]
    width, sizes = box.width[:n], np.sort(np.abs(states), axis=0)
    present = np.sum(sizes > SOLVED * width, axis=0)
    lower_quartile = sizes[np.minimum(len(sizes) - present + present // 4, len(sizes) - 1), np.arange(n)]
    usual = UNITS_IN_A_FLOOR * box.unit[:n]
    # A branch that runs to infinity must not coarsen the scale of all others.
    least = np.minimum(SAME_POINT * sizes[-1], np.maximum(usual, SAME_POINT * lower_quartile))
    floor = np.maximum(np.minimum(2 * lower_quartile, usual), least)
    spread = np.maximum(np.ptp(states, axis=0), (1.0 if broad else LEAST_SPREAD) * sizes[-1])
    return box._replace(
        floor=np.append(np.where(present > 0, floor, width / 4), box.floor[n:]),
        centre=np.append((states.max(axis=0) + states.min(axis=0)) / 2, box.centre[n:]),
        spread=np.append(np.where(present > 0, spread, width), box.spread[n:]),
    )


def fitted_to(solver: Solver, u: np.ndarray, broad: bool = False) -> Solver:
    """The solver with its box fitted to these solutions."""
    states = solver.position(u)[:, : solver.dynamics.full_size]
    return solver.changed(box=fitted_box(solver.setting.box, states, broad))


def fitted_to_motion(solver: Solver, states: np.ndarray) -> Solver:
    """The solver with its `box_for_motion`."""
    return solver.changed(box=box_for_motion(solver.setting.box, states))


def box_for_motion(box: Box, states: np.ndarray) -> Box:
    """With its scales taken from rows of all states on or near a forced model's orbits, which may pass through zero."""
    n, states = states.shape[1], states[np.isfinite(states).all(axis=1)]
    if not len(states):
        return box
    low, high = np.quantile(states, [0.1, 0.9], axis=0)  # so that a few long transients do not count
    size, width = np.maximum(np.abs(low), np.abs(high)), box.width[:n]
    is_present = size > NEGLIGIBLE * width
    return box._replace(
        floor=np.append(np.where(is_present, size / 2, width / 4), box.floor[n:]),
        centre=np.append((low + high) / 2, box.centre[n:]),
        spread=np.append(np.where(is_present, np.maximum(high - low, LEAST_SPREAD * size), width), box.spread[n:]),
    )
