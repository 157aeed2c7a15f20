"""The leading Floquet multipliers, from the map that takes a small change of the history once round the orbit.

They come by subspace iteration, since all but a few are tiny. One of them is that of a shift in time, and how far it
misses one is the estimate of their error.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bifurc.numerics.tolerances import NEGLIGIBLE, ROUNDING, TINY
from bifurc.orbits.collocation.floquet import Spectrum
from bifurc.orbits.delayed.equations import Equations, solver_of

SPARE, FOR_A_PERIOD = (
    10,
    6,
)  # vectors beyond the multipliers that are wanted, and for each period that the history spans
MOST_ITERATIONS = 40
SETTLED = 0.05  # a smaller multiplier is not waited for
ENTANGLED = 0.3  # from one: the multiplier of a fold is so near the trivial one that only their product is accurate


def _monodromy(equations: Equations) -> tuple[Callable[[np.ndarray], np.ndarray], int, int]:
    """A function of columns of histories, their length, and the periods that they span."""
    n, size, is_past = equations.n, len(equations.residual), equations.nodes <= 0
    oldest = np.zeros(n, int)
    np.minimum.at(oldest, equations.states, equations.nodes)
    # The history holds each state's nodes from its oldest to the present. Those of the period follow it.
    nodes = np.concatenate([np.arange(first, 1) for first in oldest])
    states, presents = np.repeat(np.arange(n), 1 - oldest), np.cumsum(1 - oldest) - 1

    def places(nodes: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.where(nodes <= 0, presents[states] + nodes, presents[-1] + 1 + (nodes - 1) * n + states)

    values, rows, columns = equations.values, equations.rows, places(equations.nodes, equations.states)
    by_past = sparse.csr_array((values[is_past], (rows[is_past], columns[is_past])), (size, len(nodes)))
    ahead = sparse.csc_array((values[~is_past], (rows[~is_past], columns[~is_past] - len(nodes))), (size, size))
    solve, later = solver_of(ahead, "NATURAL"), places(nodes + equations.count, states)
    return lambda past: np.vstack([past, solve(-(by_past @ past))])[later], len(nodes), -oldest.min() // equations.count


def _leading(equations: Equations, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At least so many, the largest first; and the residual of each."""
    monodromy, size, periods = _monodromy(equations)
    width = min(size, count + SPARE + FOR_A_PERIOD * periods)
    images = np.eye(size) if width == size else monodromy(np.random.default_rng(0).normal(size=(size, width)))
    for _ in range(MOST_ITERATIONS):
        for _ in range(1 + periods):
            images = monodromy(basis := np.linalg.qr(images)[0])
        values, vectors = np.linalg.eig(basis.T @ images)
        order = np.argsort(-np.abs(values), kind="stable")[: count + 1]
        values, vectors = values[order] + 0j, vectors[:, order]
        residuals = np.linalg.norm(images @ vectors - basis @ vectors * values, axis=0)
        if (residuals < NEGLIGIBLE * np.abs(values[0]))[np.abs(values) > SETTLED].all():
            break
    missing = (0, count + 1 - len(values))
    return np.pad(values, missing), np.pad(residuals, missing)


def spectrum(equations: Equations, count: int, accuracy: float) -> Spectrum:
    """So many but for the trivial one. `accuracy` is the orbit's."""
    values, residuals = _leading(equations, count + 1)
    trivial, nearest = np.argsort(np.abs(values - 1))[:2]
    misses = np.abs(values[[trivial, nearest]] - 1)
    error = misses[0] * min(1.0, misses[1]) + accuracy + ROUNDING * np.abs(values[0])
    if misses[1] < ENTANGLED and abs((product := values[trivial] * values[nearest]).imag) < ROUNDING:
        values[nearest] = product.real
    values, residuals = np.delete(values, trivial), np.delete(residuals, trivial)
    order = np.argsort(-np.abs(values), kind="stable")[:count]
    moduli = np.abs(values[order]) + TINY
    errors = np.log1p(error * np.maximum(1.0, moduli) / moduli + residuals[order] / moduli)
    return Spectrum(np.log(moduli), np.angle(values[order]), errors)  # type: ignore[arg-type]
