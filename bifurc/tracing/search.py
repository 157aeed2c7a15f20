"""Where to start Newton's method, and which of its results are distinct."""

import itertools

import numpy as np

from bifurc.numerics.newton import Root
from bifurc.problems.dense import Box
from bifurc.tracing.solver import Solver, take
from bifurc.tracing.system import System

MOST_FACES = 8  # with more invariant faces than this, their combinations are sampled


def starts_per_slice(n: int) -> int:
    return 24 if n == 1 else min(20 * n, 120) if n <= 20 else max(3, 600 // n)


def state_starts(system: System, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """`count` states spread evenly and by decades, some on faces, then one on each combination of invariant faces.

    Also, for each, the states in which to divide out the face's own root.
    """
    n, init = system.field.size, system.init[system.field.free]
    faces = np.flatnonzero(system.invariant)
    patterns = np.zeros((2 ** len(faces) if 1 < len(faces) <= MOST_FACES else 0, n), bool)
    if len(patterns):
        patterns[:, faces] = list(itertools.product((False, True), repeat=len(faces)))
    total = count + len(patterns)
    low, high = _start_boxes(system, total)
    anchor = np.clip(0.0, low, high)
    style, chance = np.arange(total)[:, None] % 8, rng.random((total, n))
    even = (rng.permuted(np.tile(np.arange(total), (n, 1)), axis=1).T + rng.random((total, n))) / total
    even = np.where(style == 1, even[:, :1], even)  # on the diagonal, where symmetric equilibria lie
    common, own = rng.random((total, 1)), rng.random((total, n))
    decades = np.select(
        [style == 3, style == 4, style == 5, style == 6], [2 * common, 5 * common, 5 * own, 10 * own**2], 0.0
    )
    states = anchor + (low + even * (high - low) - anchor) * 10.0**-decades
    near_init = (style == 7) & np.isfinite(init) & (init != 0)
    states = np.where(near_init, init * 10 ** (2 * (common - 0.5) + own - 0.5), states)
    on_face = rng.random((total, 1)) < (0.3 if n > 1 else 0.05)
    states = np.where(
        on_face & (chance < 0.5), np.where(chance < 0.06, high, np.where(chance < 0.12, low, anchor)), states
    )
    states[count:] = np.where(patterns, 0.0, states[count:] + (states[count:] == 0) * 1e-2 * high[count:])
    states[:3] = [np.where(np.isfinite(init), init, (low + high)[0] / 2), anchor[0], high[0]][:total]
    least, most = (ends[system.field.free] for ends in system.setting.box[:2])
    deflate = system.invariant & (least == 0) & ((np.arange(total) >= count) | (rng.random(total) < 0.5))[:, None]
    return np.clip(states, least, most), deflate


def _start_boxes(system: System, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The box of each start: mostly the core, else the usual range of either sign, or the whole box.

    In a closed domain these are all the same.
    """
    box, size = system.setting.box, system.field.full_size
    whole = np.array([box.low[:size], box.high[:size]])
    either_sign = np.clip(np.array([[-1], [1]]) * (system.core.size + box.width[:size]), *whole)
    boxes = np.array([system.core, system.core, either_sign, system.core, whole, either_sign, system.core])
    low, high = boxes[np.arange(count) % len(boxes)][:, :, system.field.free].swapaxes(0, 1)
    return low, high


def parameter_values(low: float, high: float, shares: np.ndarray) -> np.ndarray:
    """Evenly, but every other one by decades if the window spans many."""
    values = low + shares * (high - low)
    if low >= 0 and high > 30 * low:
        least = max(low, 1e-3 * high) if low == 0 else low
        values[1::2] = (least * (high / least) ** shares)[1::2]
    return values


def slice_starts(
    system: System, values: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Starts at each of these parameter values, as `state_starts` gives them."""
    states, deflate = state_starts(system, count * len(values), rng)
    spread = count * len(values)
    # The three fixed starts and the face combinations serve every slice; the others are dealt out.
    shared = np.r_[0 : min(3, spread), spread : len(states)]
    index = np.concatenate([np.tile(shared, len(values)), rng.permutation(spread)])
    parameter = np.concatenate([np.repeat(values, len(shared)), np.repeat(values, count)])
    # So do the states at which the runs that sized the box ended.
    reached = np.column_stack([np.tile(system.reached, (len(values), 1)), np.repeat(values, len(system.reached))])
    u = np.vstack([np.column_stack([states[index], parameter]), reached])
    return u, np.pad(deflate[index], ((0, len(reached)), (0, 0)))


def on_slices(system: System, solver: Solver, values: np.ndarray, count: int, rng: np.random.Generator) -> Root:
    """The distinct equilibria found at each of these parameter values."""
    u, deflate = slice_starts(system, values, count, rng)
    found = solver.search(u, deflate=deflate)
    return distinct(solver, take(found, found.converged))


def borders(solver: Solver, u: np.ndarray, roam: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Across the last parameter, and tilted at random for a start that roams."""
    normals: np.ndarray = (np.eye(u.shape[1])[-1] + roam[:, None] * 0.3 * rng.normal(size=u.shape)) * solver.weights(u)
    return normals


def anywhere(system: System, solver: Solver, count: int, rng: np.random.Generator, roam: bool = True) -> Root:
    """Solutions reached from starts spread over states and parameters together."""
    states, deflate = state_starts(system, count, rng)
    low, high = solver.bounds()
    varied = [parameter_values(a, b, rng.random(len(states))) for a, b in zip(low[solver.n :], high[solver.n :])]
    u = np.column_stack([states, *varied])
    found = solver.search(
        u, borders(solver, u, np.full(len(u), roam), rng), roam, np.pad(deflate, ((0, 0), (0, solver.problem.axes - 1)))
    )
    root: Root = take(found, found.converged)
    return root


def distinct(solver: Solver, roots: Root) -> Root:
    """One of each cluster of roots that agree to rounding."""
    tolerance = 1e-7 * np.abs(roots.u) + 1e-12 * solver.widths()
    # Most copies agree exactly when rounded, which leaves few to compare in pairs.
    rounded = np.round(roots.u / (1e-12 * solver.widths()))
    order = np.lexsort(rounded.T)
    left = np.sort(order[np.append(True, np.diff(rounded[order], axis=0).any(axis=1))[: len(order)]])
    kept = []
    for block in np.array_split(left, len(left) // 256 + 1):
        same = (np.abs(roots.u[block, None] - roots.u[left]) <= tolerance[block, None]).all(axis=2)
        kept.append(block[~(same & (left < block[:, None])).any(axis=1)])
    root: Root = take(roots, np.concatenate(kept))
    return root


def fitted_box(box: Box, states: np.ndarray, broad: bool = False) -> Box:
    """With each state's scales taken from equilibria, so that the width of the domain does not matter."""
    if not len(states):
        return box
    n = states.shape[1]
    width, sizes = box.width[:n], np.sort(np.abs(states), axis=0)
    present = np.sum(sizes > 1e-11 * width, axis=0)
    small = sizes[np.minimum(len(sizes) - present + present // 4, len(sizes) - 1), np.arange(n)]
    spread = np.maximum(np.ptp(states, axis=0), (1.0 if broad else 0.1) * sizes[-1])
    floor, centre = np.maximum(2 * small, 1e-4 * sizes[-1]), (states.max(axis=0) + states.min(axis=0)) / 2
    fitted = (np.where(present > 0, floor, width / 4), centre, np.where(present > 0, spread, width))
    floor, centre, spread = (np.append(new, old[n:]) for new, old in zip(fitted, box[2:]))
    return box._replace(floor=floor, centre=centre, spread=spread)


def singular(solver: Solver, u: np.ndarray) -> np.ndarray:
    """Whether the Jacobian, with the parameter's column, lacks full rank at each solution."""
    flags: np.ndarray = np.linalg.svd(_equilibrated(solver, solver.evaluate(u))[0], compute_uv=False)[:, -1] < 1e-5
    return flags


def on_continuum(solver: Solver, roots: Root, whole_kernel: bool) -> np.ndarray:
    """Whether each root lies on a set of equilibria that stays at one parameter value.

    With `whole_kernel`, only if that set is more than a regular vertical branch.
    """
    flags, n = np.zeros(len(roots.u), bool), solver.n
    matrices = _equilibrated(solver, roots)[0]
    suspect = np.flatnonzero(np.linalg.svd(matrices[:, :, : n + whole_kernel], compute_uv=False)[:, -1] < 1e-7)
    if not len(suspect):
        return flags
    _, sizes, rows = np.linalg.svd(matrices[suspect, :, :n])
    mixtures = np.random.default_rng(0).normal(size=(4, n))
    directions = (np.vstack([mixtures, -mixtures]) * (sizes < 1e-6)[:, None]) @ rows
    directions = np.pad(
        directions / (np.linalg.norm(directions, axis=2, keepdims=True) + 1e-300), ((0, 0), (0, 0), (0, 1))
    )
    home = np.repeat(roots.u[suspect], 8, axis=0)
    u = home + 1e-2 * directions.reshape(home.shape) / solver.weights(home)
    for _ in range(5):  # shortest Newton steps, which do not slide along the continuum
        found = solver.evaluate(u := np.clip(u, *solver.bounds()))
        matrices, residuals = _equilibrated(solver, found)
        change = (np.linalg.pinv(matrices[:, :, :n], rcond=1e-7) @ residuals[:, :, None])[:, :, 0]
        u = u - np.pad(change, ((0, 0), (0, 1))) / solver.weights(u)
    stayed = np.isfinite(found.residual).all(axis=1) & (np.abs(residuals).max(axis=1) < 1e-11)
    flags[suspect] = (stayed & (solver.distance(home, u) > 1e-3)).reshape(-1, 8).any(axis=1)
    return flags


def _equilibrated(solver: Solver, roots: Root) -> tuple[np.ndarray, np.ndarray]:
    """Jacobians in local scales and residuals, each row in units of its size nearby, so that a row of noise stays
    small.
    """
    weights, (low, high) = solver.weights(roots.u), solver.bounds()
    nearby = solver.evaluate(roots.u + 1e-2 * np.where(roots.u < (low + high) / 2, 1, -1) / weights).jacobian
    matrices, nearby = (
        np.nan_to_num(j / weights[:, None, :], posinf=1e100, neginf=-1e100) for j in (roots.jacobian, nearby)
    )
    sizes = np.maximum(np.abs(matrices), np.abs(nearby)).max(axis=2, initial=1e-300)
    return matrices / sizes[:, :, None], np.nan_to_num(roots.residual) / sizes
