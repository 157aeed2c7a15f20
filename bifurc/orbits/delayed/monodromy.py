"""The map that takes a small change of the history once round the orbit, whole or in legs."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bifurc.numerics.polynomials import DEGREE
from bifurc.orbits.delayed.equations import Equations, solver_of

LEGS = 32  # of a period, at most


class _Leg(NamedTuple):
    first: int  # of the rows that it fills
    by_earlier: Any
    solve: Callable[[np.ndarray], np.ndarray]
    live: np.ndarray  # the rows that count after it


class Monodromy:
    """Changes are columns. Their rows hold each state's nodes from its oldest to the present, and then the period's."""

    def __init__(self, equations: Equations) -> None:
        self.equations, n, oldest = equations, equations.n, np.zeros(equations.n, int)
        np.minimum.at(oldest, equations.states, equations.nodes)
        nodes = np.concatenate([np.arange(first, 1) for first in oldest])
        states, presents = np.repeat(np.arange(n), 1 - oldest), np.cumsum(1 - oldest) - 1
        self.size, self.periods = len(nodes), -oldest.min() // equations.count  # of the history

        def places(nodes: np.ndarray, states: np.ndarray) -> np.ndarray:
            return np.where(nodes <= 0, presents[states] + nodes, self.size + (nodes - 1) * n + states)

        self._columns, self._later = places(equations.nodes, equations.states), places(nodes + equations.count, states)
        self._past = (nodes - 1) % equations.count, states  # the same nodes in the period
        self._whole = self._leg(0, len(equations.residual), self._later)

    def _leg(self, start: int, stop: int, live: np.ndarray) -> _Leg:
        """Of these equations."""
        values, rows, columns = self.equations.values, self.equations.rows - start, self._columns
        first, count = self.size + start, stop - start
        is_own = (rows >= 0) & (rows < count)
        past, ahead = is_own & (columns < first), is_own & (columns >= first)
        by_earlier = sparse.csr_array((values[past], (rows[past], columns[past])), (count, first))
        by_own = sparse.csc_array((values[ahead], (rows[ahead], columns[ahead] - first)), (count, count))
        return _Leg(first, by_earlier, solver_of(by_own, "NATURAL"), live)

    def __call__(self, past: np.ndarray) -> np.ndarray:
        return np.vstack([past, self._whole.solve(-(self._whole.by_earlier @ past))])[self._later]

    @cached_property
    def _headings(self) -> np.ndarray:
        headings = self.equations.headings()
        return np.append(headings[self._past], headings)

    @cached_property
    def _legs(self) -> list[_Leg]:
        intervals, last_use = self.equations.count // DEGREE, np.full(len(self._headings), -1)
        ends = np.linspace(0, intervals, min(intervals, LEGS) + 1).astype(int) * DEGREE * self.equations.n
        np.maximum.at(last_use, self._columns, self.equations.rows)
        last_use[self._later] = ends[-1]
        lives = [*(np.flatnonzero(last_use[: self.size + end] >= end) for end in ends[1:-1]), self._later]
        return [self._leg(*own, live) for own, live in zip(itertools.pairwise(ends), lives)]

    def across_the_flow(self, basis: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """The image as an orthonormal basis and a triangle. The flow is taken out after every so many legs."""
        changes, triangle = np.pad(basis, ((0, len(self._headings) - self.size), (0, 0))), np.eye(basis.shape[1])
        for k, (first, by_earlier, solve, live) in enumerate(self._legs, 1 - len(self._legs)):
            changes[first : first + by_earlier.shape[0]] = solve(-(by_earlier @ changes[:first]))
            if k % stride == 0:
                basis, factor = np.linalg.qr(np.column_stack([self._headings[live], changes[live]]))
                changes, triangle = changes[:, : len(factor) - 1], factor[1:, 1:] @ triangle
                changes[live] = basis[:, 1:]
        return changes[self._later], triangle
