"""Whether a Jacobian has lost rank, judged on one scaling of its rows and columns."""

from typing import NamedTuple

import numpy as np

from bifurc._rows import with_parameter
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import CLEAR, HUGE, LOCATED, NEARBY, NOISE_FLOOR, SAME_EVENT, SOLVED, TINY
from bifurc.steady_states.solver import Solver

RANK_LOST = SAME_EVENT  # the least singular value that is left at a located singular point
MIXTURES = 4  # of null vectors, and as many single states, each tried both ways
SHORTEST_STEPS = 5


class Equilibrated(NamedTuple):
    matrices: np.ndarray  # (points, equations, free states and parameters)
    sizes: np.ndarray  # by which each row was divided


def equilibrated(solver: Solver, roots: Root, direction: np.ndarray | None = None) -> Equilibrated:
    """Jacobians with their columns in local scales, and each row in units of its size here or `NEARBY`.

    A row that vanishes at the point thus stays small, where scaling by its own size would blow up its noise.
    The nearby point lies in `direction`, by default inward.
    """
    weights = solver.weights(roots.u)
    nearby = roots.u + NEARBY * (solver.inward(roots.u) if direction is None else direction) / weights
    both = np.array([roots.jacobian, solver.evaluate(nearby).jacobian]) / weights[:, None]
    if not np.isfinite(both).all():
        both = np.nan_to_num(both, posinf=HUGE, neginf=-HUGE)
    here, there = solver.without_auxiliary(both)
    sizes = np.maximum(np.abs(here), np.abs(there)).max(axis=2, initial=TINY)
    return Equilibrated(here / sizes[:, :, None], sizes)


def least_singular_value(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.svd(matrices, compute_uv=False)[..., -1]


def singular(solver: Solver, u: np.ndarray) -> np.ndarray:
    """Whether the Jacobian, with the parameter's column, lacks full rank at each solution."""
    return least_singular_value(equilibrated(solver, solver.evaluate(u)).matrices) < RANK_LOST


def on_continuum(solver: Solver, roots: Root, whole_kernel: bool) -> np.ndarray:
    """Whether each root lies on a set of equilibria that stays at one parameter value.

    With `whole_kernel`, only if that set is more than a regular vertical branch. The test is to step along the null
    space, and to see whether Newton's method finds a root there or comes back.
    """
    flags, n = np.zeros(len(roots.u), bool), solver.n
    if not len(flags):
        return flags
    matrices = equilibrated(solver, roots).matrices
    suspect = np.flatnonzero(least_singular_value(matrices if whole_kernel else matrices[:, :, :n]) < NOISE_FLOOR)
    if not len(suspect):
        return flags
    _, sizes, rows = np.linalg.svd(matrices[suspect, :, :n])
    kernel = (sizes < LOCATED)[:, :, None] * rows
    mixtures = np.random.default_rng(0).normal(size=(MIXTURES, n)) @ kernel
    # A mixture may hold a direction in which the root is only double. A single state that is free holds none.
    freest = np.argsort(-np.linalg.norm(kernel, axis=1), axis=1)[:, None, :MIXTURES]
    directions = np.concatenate([mixtures, np.take_along_axis(kernel, freest, axis=2).swapaxes(1, 2) @ kernel], axis=1)
    directions = np.concatenate([directions, -directions], axis=1)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True) + TINY

    home = np.repeat(roots.u[suspect], directions.shape[1], axis=0)
    u = home + NEARBY * with_parameter(directions.reshape(-1, n), 0.0) / solver.weights(home)
    u, is_root = _shortest_steps(solver, u)
    stayed_away = is_root & (solver.distance(home, u) > CLEAR)
    if stayed_away.any():  # one state's scale may dwarf the others in their rows, which elimination does not mind
        back = solver.search(u[stayed_away])
        stayed_away[stayed_away] = ~(back.converged & (solver.distance(home[stayed_away], back.u) < LOCATED))
    flags[suspect] = stayed_away.reshape(len(suspect), -1).any(axis=1)
    return flags


def onto_continuum(solver: Solver, u: np.ndarray) -> Root:
    """The nearest equilibrium to each row, which counts as converged if it lies on a continuum."""
    u, is_root = _shortest_steps(solver, u)
    found = solver.evaluate(u)
    return found._replace(converged=is_root & on_continuum(solver, found, whole_kernel=True))


def _shortest_steps(solver: Solver, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method by the pseudo-inverse, which does not slide along a continuum; and whether it converged."""
    for _ in range(SHORTEST_STEPS):
        u = np.clip(u, *solver.bounds())
        found = solver.evaluate(u)
        matrices, sizes = equilibrated(solver, found)
        residuals = np.nan_to_num(found.residual) / sizes
        change = (np.linalg.pinv(matrices[:, :, : solver.n], rcond=NOISE_FLOOR) @ residuals[:, :, None])[:, :, 0]
        u = u - with_parameter(change, 0.0) / solver.weights(u)
    return u, np.isfinite(found.residual).all(axis=1) & (np.abs(residuals).max(axis=1) < SOLVED)
