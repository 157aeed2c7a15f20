"""Conservation laws that count what fast buffers hold, such as the charge of a cell with buffered calcium.

Such a total is a sum of states and of terms B x/(x + K). Its gradient c has c·f = 0, and each c_i depends on x_i
alone. So on a grid with a few values of each state, the law is linear in one coefficient for each value.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bifurc.numerics.tolerances import HUGE, NEGLIGIBLE, ROUNDING
from bifurc.systems import conservation
from bifurc.systems.box import NOTHING
from bifurc.systems.dynamics import Buffer

LEVELS = 3  # on a grid of two, linear rates would allow false laws
NOISE = ROUNDING  # the rounding in a matrix with columns of length one
MOST_BUFFERS = 3  # of one state
DECADES = 5  # on either side of the initial value, over which a coefficient is fitted
FITS = NEGLIGIBLE  # of the terms that cancel: far below what a wrong form leaves, and above the noise of the fit
# Ranges of random factors, which keep the samples near the initial values but off any special one.
BASE_FACTORS, LEVEL_FACTORS, OTHER_FACTORS = (0.8, 1.2), (0.5, 1.5), (0.3, 1.2)

Rates = Callable[[np.ndarray], np.ndarray]  # at rows of states


class Laws(NamedTuple):
    dependent: tuple[int, ...]
    coefficients: np.ndarray  # a row for each law: of every state, and then of every buffer's bound share
    buffers: tuple[Buffer, ...] = ()


def find_laws(rates: Rates, init: np.ndarray, typical: np.ndarray, linear: int, preference: np.ndarray) -> Laws | None:
    """All laws, if there are more than the `linear` ones. `typical` is a state with no special value in it."""
    n, rng = len(init), np.random.default_rng(0)
    amounts = np.flatnonzero(init > NOTHING)
    base = np.where(init > NOTHING, init * rng.uniform(*BASE_FACTORS, n), typical)
    levels = rng.integers(LEVELS, size=(3 * LEVELS * n + 24, n))
    factors = np.vstack([np.ones(n), rng.uniform(*LEVEL_FACTORS, (LEVELS - 1, n))])
    on_grid = base * np.take_along_axis(factors, levels, axis=0)
    values = rates(np.where(init > NOTHING, on_grid, base * rng.uniform(*OTHER_FACTORS, levels.shape)))
    if not np.isfinite(values).all():
        return None
    amounts = amounts[values[:, amounts].any(axis=0)]
    # The first columns hold the coefficients at `base`, the others what each further value adds to them.
    kernel = _kernel(np.hstack([values, *((values * (levels == k))[:, amounts] for k in range(1, LEVELS))]))
    if len(kernel) <= linear or not len(amounts):
        return None
    bent = amounts[kernel[:, n:].reshape(-1, len(amounts)).any(axis=0)]
    straight = np.setdiff1d(np.arange(n), bent)
    solved = conservation.solved_for_states(kernel[:, straight], preference[straight])
    if solved is None:
        return None
    dependent = straight[list(solved[0])]
    at_base = np.linalg.solve(kernel[:, dependent], kernel[:, :n])
    largest_rates = np.abs(values).max(axis=0)
    at_base[np.abs(at_base) * largest_rates < NOISE * largest_rates[dependent, None]] = 0
    return _with_buffers(rates, base, at_base, dependent, bent)


def _with_buffers(
    rates: Rates, base: np.ndarray, at_base: np.ndarray, dependent: np.ndarray, bent: np.ndarray
) -> Laws | None:
    """From the laws' gradients at `base`. The `bent` states are those whose coefficient changes with their value."""
    coefficients, buffers = at_base.copy(), []
    for law, state in itertools.product(range(len(at_base)), bent):
        fit = _fit(rates, base, at_base[law], state) if at_base[law, state] else (0.0, [])
        if fit is None:
            return None
        coefficients[law, state] = fit[0]
        for constant, capacity in fit[1]:
            buffers.append(Buffer(int(state), constant))
            coefficients = np.column_stack([coefficients, capacity * np.eye(len(at_base))[law]])
    rounded = np.vectorize(_significant)(coefficients)
    return Laws(tuple(map(int, dependent)), rounded, tuple(buffers)) if buffers else None


def _significant(value: float) -> float:
    """Without the digits that are the fit's noise."""
    return float(f"{value:.10g}")


def _kernel(matrix: np.ndarray) -> np.ndarray:
    """Rows that span the null space, with exact zeros where they hold only noise."""
    units = np.linalg.norm(matrix, axis=0)
    units[units == 0] = 1.0
    _, sizes, rows = np.linalg.svd(matrix / units, full_matrices=False)
    rows = rows[sizes < NOISE]
    return np.where(np.abs(rows) < 100 * NOISE, 0.0, rows) / units


def _fit(rates: Rates, base: np.ndarray, law: np.ndarray, state: int) -> tuple[float, list[tuple[float, float]]] | None:
    """The state's own coefficient and the K and B of its buffers, from the values that its coefficient must take."""
    from scipy.optimize import least_squares

    points = np.tile(base, (16 * DECADES, 1))
    x = points[:, state] = base[state] * np.logspace(-DECADES, DECADES, len(points))
    values = rates(points)
    terms = np.delete(values * law, state, axis=1)
    usable = np.isfinite(values).all(axis=1) & terms.any(axis=1)
    if usable.sum() < len(points) / 2:
        return None
    size = np.abs(terms[usable]).sum(axis=1)
    x, own, wanted = x[usable], values[usable, state] / size, -terms[usable].sum(axis=1) / size

    def solved(log_constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best coefficients for these constants, and what they leave."""
        constants = np.exp(log_constants)
        columns = own[:, None] * np.column_stack([np.ones(len(x)), constants / (x[:, None] + constants) ** 2])
        norms = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
        best = np.linalg.lstsq(columns / norms, wanted)[0] / norms
        return best, columns @ best - wanted

    best, left = solved(np.empty(0))
    if np.abs(left).max() < FITS:
        return best[0], []
    grid = np.log(x[::4])
    for count in range(1, MOST_BUFFERS + 1):
        choices = (np.array(choice) for choice in itertools.combinations(grid, count))
        guess = min(choices, key=lambda choice: float(np.linalg.norm(solved(choice)[1])))
        bounds = (grid[0] - 5, grid[-1] + 5)
        found = least_squares(
            lambda v: solved(v)[1], guess, bounds=bounds, xtol=NOISE / 100, ftol=NOISE / 100, gtol=None
        ).x
        best, left = solved(found)
        if np.abs(left).max() < FITS:
            return best[0], list(zip(map(_significant, np.exp(found)), best[1:]))
    return None


def hold(laws: Laws, states: np.ndarray, rates: np.ndarray) -> bool:
    """Whether the laws are true at these rows of states, wherever the buffered ones are positive."""
    n, buffered = states.shape[1], [buffer.state for buffer in laws.buffers]
    usable = (np.abs(rates) < HUGE).all(axis=1) & (states[:, buffered] > 0).all(axis=1)
    constants = np.array([buffer.constant for buffer in laws.buffers])
    binding = rates[usable][:, buffered] * constants / (states[usable][:, buffered] + constants) ** 2
    changes = np.hstack([rates[usable], binding])
    left, terms = np.abs(changes @ laws.coefficients.T), np.abs(changes) @ np.abs(laws.coefficients.T)
    return len(changes) > min(n, 8) and bool((left <= 100 * FITS * terms).all())
