"""Solve a large model's stored branches at one value of the parameter."""

from collections.abc import Iterator

import numpy as np

from bifurc.numerics.tolerances import SOLVED, TOUCHING
from bifurc.steady_states.sparse import newton, rows
from bifurc.steady_states.sparse.rows import Row
from bifurc.steady_states.sparse.system import LargeSystem

MOST_HALVINGS = 30


def solve_at(
    system: LargeSystem, u: np.ndarray, branch: np.ndarray, value: float
) -> Iterator[tuple[int, bool, Row | None]]:
    """For each crossing: the stored row before it, whether that is the crossing itself, and the equilibrium."""
    offsets = u[:, -1] - value
    offsets[np.abs(offsets) <= SOLVED * np.ptp(system.window)] = 0
    crosses = np.append((offsets[1:] * offsets[:-1] < 0) & (branch[1:] == branch[:-1]), False)
    given: list[np.ndarray] = []
    for index in np.flatnonzero((offsets == 0) | crosses[: len(u)]).tolist():
        found = _between(system, u[index], u[index + 1], value) if crosses[index] else u[index]
        if found is None:
            yield index, False, None
        elif not any(system.size(found - other, found) < TOUCHING for other in given):
            given.append(found)
            yield index, not crosses[index], rows.examined(system, found, system.onwards)


def _between(system: LargeSystem, first: np.ndarray, last: np.ndarray, value: float) -> np.ndarray | None:
    """Beside a fold Newton's method may find the other side, and the step is then halved along the branch."""
    for _ in range(MOST_HALVINGS):
        chord, share = last - first, (value - first[-1]) / (last[-1] - first[-1])
        guess = np.append((first + share * chord)[:-1], value)
        found = newton.settle(system, guess)
        if found is None:
            found = newton.settle_sliding(system, guess)
        if found is not None and system.size(found - guess, guess) <= system.size(chord, guess) / 4:
            return found
        halfway = rows.first_row(system, first + chord / 2, chord * system.weights(first, chord) ** 2, chord)
        if halfway is None:
            return None
        if (halfway.u[-1] - value) * (first[-1] - value) > 0:
            first = halfway.u
        else:
            last = halfway.u
    return None
