"""The equilibria at one value of the parameter: all of them by search, or those of known branches, and their types."""

from typing import NamedTuple

import numpy as np

from bifurc._messages import warn
from bifurc._rows import join, take
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE, NOISE_FLOOR, SAME_POINT, SOLVED, TOLERANCE, TOUCHING
from bifurc.steady_states import rank, search
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.starts import starts_per_slice
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.system import System

MOST_ROUNDS = 6  # that find something new
MOST_ROOTS = 2000


class Slice(NamedTuple):
    isolated: Root
    continuum: Root  # samples of one
    dried_up: bool  # whether the last rounds found nothing new


def find_all(system: System, solver: Solver, value: float, quiet_rounds: int = 2) -> Slice:
    """Search with ever more starts, until so many rounds in a row have found nothing new."""
    rng, count, quiet = np.random.default_rng(0), 4 * starts_per_slice(solver.n), 0
    roots = search.on_slices(system, solver, np.array([value]), count, rng)
    solver = search.fitted_to(solver, roots.u)
    on_continuum = rank.on_continuum(solver, roots, whole_kernel=False)
    isolated = without_twins(solver, take(roots, ~on_continuum))
    for _ in range(MOST_ROUNDS + quiet_rounds):
        if quiet == quiet_rounds or len(roots.u) > MOST_ROOTS:
            break
        found = search.on_slices(system, solver, np.array([value]), count, rng)
        new = take(search.distinct(solver, join(roots, found)), slice(len(roots.u), None))
        roots = join(roots, new)
        on_continuum = np.append(on_continuum, rank.on_continuum(solver, new, whole_kernel=False))
        before, isolated = len(isolated.u), without_twins(solver, take(roots, ~on_continuum))
        if len(isolated.u) > before:
            quiet, count = 0, 2 * count
        else:
            quiet += 1
    return Slice(isolated, take(roots, on_continuum), quiet == quiet_rounds)


def without_twins(solver: Solver, roots: Root) -> Root:
    """Rounding smears a multiple root into a cloud. From between two true roots, Newton's method returns to one."""
    width = solver.widths()
    apart = (np.abs(roots.u[:, None] - roots.u[None]) / (np.abs(roots.u) + width / 10)).max(axis=2, initial=0)
    first, second = np.nonzero(np.triu(apart < SAME_POINT, 1))
    if not len(first):
        return roots
    home, gap = roots.u[first], roots.u[second] - roots.u[first]
    returns = np.zeros(len(first), bool)
    for end, inward in ((home, gap), (home + gap, -gap)):  # at one of them the model may be too steep for that
        back = solver.search(end + inward / 10)
        misses = np.linalg.norm((back.u - end) / width, axis=1)
        returns |= back.converged & (misses < CLEAR * np.linalg.norm(gap / width, axis=1))
    above_noise = np.linalg.norm(gap / (np.abs(home) + TOLERANCE * width), axis=1) > NOISE_FLOOR
    twins = second[~(returns & above_noise)]
    # A search that hides a face can stall in rounding right beside it. From there a plain one goes on to the face.
    for own, other in ((first, second), (second, first)):
        again = solver.search(roots.u[own])
        misses = np.linalg.norm((again.u - roots.u[other]) / width, axis=1)
        goes_on = again.converged & (misses < CLEAR * np.linalg.norm(gap / width, axis=1))
        twins = np.append(twins, own[goes_on & above_noise & ~np.isin(other, twins)])
    return take(roots, ~np.isin(np.arange(len(roots.u)), twins))


def type_of(eigenvalues: np.ndarray, signs: np.ndarray, dynamics: Dynamics) -> str:
    """Of one equilibrium, from its row of a `Stability`."""
    eigenvalues, signs = (part[~np.isnan(eigenvalues)] for part in (eigenvalues, signs))
    turning = np.abs(eigenvalues.imag) > NOISE_FLOOR * np.abs(eigenvalues)
    if not len(signs) or not signs.all():
        return "centre" if len(signs) and not signs.any() and turning.all() else "non-hyperbolic"
    if signs[0] > 0 and (signs[-1] < 0 or dynamics.modes > dynamics.size):  # of infinitely many roots, most are stable
        return "saddle-focus" if turning.any() else "saddle"
    slowest = np.argmin(np.abs(dynamics.growth(eigenvalues.real - dynamics.shift, eigenvalues.imag, np)[0]))
    return "focus" if turning[slowest] else "node"


class Solved(NamedTuple):
    u: np.ndarray
    rows: np.ndarray  # the stored row that each is, or follows
    is_stored: np.ndarray


def solve_at(solver: Solver, u: np.ndarray, branch: np.ndarray, value: float, special: np.ndarray) -> Solved:
    """Solutions at exactly `value` on the curves through the rows `u`, which `branch` numbers.

    `special` holds the parameter values of bifurcations. Their rows are taken as they are, being singular.
    """
    offset, width = u[:, -1] - value, solver.window_width
    is_at_value = np.abs(offset) < SOLVED * width
    offset[is_at_value & np.isin(u[:, -1], special)] = 0.0
    same_branch = branch[1:] == branch[:-1]
    vertical = same_branch & is_at_value[1:] & is_at_value[:-1]
    vertical[vertical] = solver.distance(u[:-1][vertical], u[1:][vertical]) > CLEAR
    if vertical.any():
        warn("At this value a branch is vertical: a continuum of equilibria, which is left out here.")
        offset[np.isin(branch, branch[1:][vertical]) & (np.abs(offset) < NEGLIGIBLE * width)] = np.nan

    stored, rows = np.flatnonzero(offset == 0), np.flatnonzero(same_branch & (offset[1:] * offset[:-1] < 0))
    first, second = u[rows], u[rows + 1]
    guess = first + (second - first) * (offset[rows] / (offset[rows] - offset[rows + 1]))[:, None]
    guess[:, -1] = value
    found = solver.search(guess)
    strayed = ~found.converged | (solver.distance(guess, found.u) > solver.distance(first, second) + NEGLIGIBLE)
    if strayed.any():
        found.u[strayed] = solver.locate(first[strayed], second[strayed], lambda root: root.u[:, -1] - value).u
    if not (is_solved := np.isfinite(found.u).all(axis=1)).all():
        warn(f"{np.sum(~is_solved)} branch(es) could not be solved at {value:g}. Try a value beside it.")
        found, rows = take(found, is_solved), rows[is_solved]

    solutions, origins = np.vstack([u[stored], found.u]), np.append(stored, rows)
    solutions[:, -1] = value
    repeated = np.tril(solver.distance(solutions[:, None], solutions[None]) < TOUCHING, -1).any(axis=1)
    order = np.flatnonzero(~repeated)[np.argsort(origins[~repeated], kind="stable")]
    return Solved(solutions[order], origins[order], order < len(stored))
