"""The periodic recurrence y_j+1 - A_j y_j = r_j with y_N = twist y_0, solved on the host by LAPACK.

The *twist* is a number on the unit circle: 1 for a periodic solution, -1 for one of twice the period.
Taking the points in the order 0, N-1, 1, N-2, ... makes the ring a band, so pivoting stays local and stable.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bifurc.numerics import threads
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.tolerances import TOUCHING

MOST_ITERATIONS = 30  # of inverse iteration, in case a second multiplier is nearly as close
SETTLED = TOUCHING  # the change of a unit vector at which that iteration ends


class Eigenpair(NamedTuple):
    """The growth is spread evenly: A_j v_j = ρ v_j+1 with ρ^N = multiplier / twist. Each w_j · v_j+1 is one."""

    solution: np.ndarray  # v
    adjoint: np.ndarray  # w
    growth: complex  # the logarithm of the multiplier over the twist


class Weakest(NamedTuple):
    """The least singular triple of a ring's matrix L: L v + miss w = 0, with v and w of unit length.

    `miss` vanishes exactly where a multiplier equals the twist. Unlike that multiplier, it stays smooth where two
    of them collide (Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria, 2000).
    """

    solution: np.ndarray  # v
    gap: np.ndarray  # w
    adjoint: np.ndarray  # its sum with a right-hand side is that side's share of w
    miss: complex


class Ring:
    """Vectors have the shape (N, n): row j holds y_j, or r_j."""

    def __init__(self, matrices: np.ndarray, twist: complex) -> None:
        self.matrices, self.twist = matrices, twist
        count, n, _ = matrices.shape
        points = np.arange(count)
        self._place = np.where(2 * points < count, 2 * points, 2 * (count - points) - 1)
        self._order, self._reach = np.argsort(self._place), 3 * n - 1
        rows = self._place[:, None] * n + np.arange(n)
        following = np.roll(rows, -1, axis=0)
        # LAPACK keeps entry (i, j) at [2 reach + i - j, j], which leaves room for the pivoting's fill.
        band = np.zeros((3 * self._reach + 1, count * n), np.result_type(twist, float), order="F")
        band[2 * self._reach + rows[:, :, None] - rows[:, None], rows[:, None]] = -matrices
        band[2 * self._reach + rows - following, following] = self.advanced(np.ones((count, n)))
        factorise, self._substitute = threads.scipy_linalg().get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        self._factors, self._swaps, _ = factorise(band, self._reach, self._reach, overwrite_ab=True)
        pivots = self._factors[2 * self._reach]
        pivots[pivots == 0] = np.finfo(float).eps  # as rounding would have left it

    def advanced(self, y: np.ndarray) -> np.ndarray:
        """Row j holds y_j+1."""
        return np.concatenate([y[1:], self.twist * y[:1]])

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        flat = right[self._order].ravel()
        solution = self._substitute(self._factors, self._reach, self._reach, flat, self._swaps, trans=int(transposed))
        return solution[0].reshape(right.shape)[self._place]

    def nearest_mode(self, without: Sequence[Eigenpair] = (), iterations: int = MOST_ITERATIONS) -> Eigenpair:
        """That of the multiplier nearest the twist, by inverse iteration, leaving out some that are known."""
        count, n, _ = self.matrices.shape
        v = w = generic_vector(count * n).reshape(count, n)
        for _ in range(iterations):
            before, v = v, self.solve(self.advanced(v))
            w = self.solve(np.concatenate([self.twist * w[-1:], w[:-1]]), transposed=True)
            for known in without:
                v = v - np.sum(known.adjoint * self.advanced(v)) / count * known.solution
                w = w - np.sum(w * self.advanced(known.solution)) / count * known.adjoint
            v, w = _unit(v), _unit(w)
            if np.linalg.norm(v - np.vdot(before, v) * before) < SETTLED:
                break
        w = w * count / np.sum(w * self.advanced(v))
        ratio = np.einsum("ji,jik,jk->", w, self.matrices, v) / count
        return Eigenpair(v, w, complex(count * np.log(complex(ratio))))

    def weakest(self, near: Weakest | None = None) -> Weakest:
        """By inverse iteration. The vectors of a ring that is `near` give the start, and the signs."""
        count, n, _ = self.matrices.shape
        v = generic_vector(count * n).reshape(count, n) if near is None else near.solution
        for _ in range(2 if near is None else 1):
            w = _unit(self.solve(v.conj(), transposed=True).conj())
            if near is not None and np.vdot(near.gap, w).real < 0:
                w = -w
            image = self.solve(w)
            v = _unit(image)
        if near is not None and np.vdot(near.solution, v).real < 0:
            v = -v
        miss = -1 / np.vdot(v, image)
        return Weakest(v, w, -miss * self.solve(v.conj(), transposed=True), miss)

    def weakest_few(self, most: int) -> list[Weakest]:
        """The least singular triples of a real ring, by one round of subspace iteration. The weakest comes first."""
        shape = self.matrices.shape[:2]

        def solved(columns: np.ndarray, transposed: bool) -> np.ndarray:
            return np.column_stack([self.solve(column.reshape(shape), transposed).ravel() for column in columns.T])

        start = generic_vector(most * shape[0] * shape[1]).reshape(most, -1).T
        gaps = np.linalg.qr(solved(np.linalg.qr(solved(start, False))[0], True))[0]
        solutions, sizes, turn = np.linalg.svd(solved(gaps, False), full_matrices=False)
        gaps = gaps @ turn.T
        # Rounding adds some of a weaker gap to each adjoint, which is taken out again.
        adjoints = solved(solutions, True) / sizes
        adjoints += gaps @ (np.eye(most) - gaps.T @ adjoints)
        triples = zip(solutions.T, gaps.T, adjoints.T, sizes)
        return [Weakest(v.reshape(shape), w.reshape(shape), a.reshape(shape), -1 / size) for v, w, a, size in triples]

    def solve_without(self, right: np.ndarray, weak: Sequence[Weakest]) -> np.ndarray:
        """The solution with no part along any v, for the right-hand side less its share of each w (Chan, 1984)."""
        y = self.solve(right - sum(np.sum(one.adjoint * right) * one.gap for one in weak))
        return y - sum(np.vdot(one.solution, y) * one.solution for one in weak)

    def modes(self, within: float) -> Iterator[Eigenpair]:
        """The nearest, and then the others whose growth is `within` this of zero."""
        found = [self.nearest_mode()]
        yield found[0]
        # A few iterations tell whether there is another so near.
        while len(found) < self.matrices.shape[1] and abs(self.nearest_mode(found, 3).growth) < within:
            found.append(self.nearest_mode(found))
            yield found[-1]


def _unit(vector: np.ndarray) -> np.ndarray:
    vector = vector / np.abs(vector).max()  # so that the squares do not overflow
    return vector / np.linalg.norm(vector)
