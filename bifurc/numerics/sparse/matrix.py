"""A sparse Jacobian, and its factors with a shift and with dense borders.

A *global sum*, such as a mean, is one over many states on which many rates depend. It is kept as one more unknown, so
the stored matrix is [[S, U], [V, -I]] where the Jacobian S + U V would be dense.
"""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bifurc.numerics.sparse.ordering import elimination_order

PIVOT_THRESHOLD = 0.01  # the diagonal is kept as the pivot unless it is so much smaller than its column's largest entry
# A dense row that became a pivot early would fill all later rows. Scaled to this share of the matrix, it is chosen only
# where the rest is singular.
DENSE_ROW_SCALE = 1e-7


class Singular(np.linalg.LinAlgError):
    """A matrix cannot be factorised, or is not finite."""


class Meter(Protocol):
    """It adds up the cost of a search, in about microseconds of one core."""

    spent: float


class _Bordered(NamedTuple):
    """The compressed columns of a matrix with borders. `sources` index its entries, rows and columns in one vector."""

    sources: np.ndarray
    indices: np.ndarray
    starts: np.ndarray


class Links(NamedTuple):
    """The entries between different states. An entry and its mirror image have one number in `pairs`."""

    entries: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    pairs: np.ndarray
    lower: np.ndarray  # of each pair's two states
    upper: np.ndarray


class Structure:
    """A pattern with its whole diagonal, for `n` states and then the global sums. Entries are listed row by row."""

    def __init__(self, pattern: sparse.csr_array, n: int) -> None:
        self.n, self.size = n, pattern.shape[0]
        self.pattern = sparse.csr_array(pattern + sparse.eye_array(self.size, dtype=bool))
        self.pattern.sort_indices()
        self.rows, self.columns = np.repeat(np.arange(self.size), np.diff(self.pattern.indptr)), self.pattern.indices
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.order, crowded = elimination_order(self.pattern)
        self.rank = np.argsort(self.order)
        self.dense_rows = self.order[self.size - crowded :]
        self._bordered: dict[int, _Bordered] = {}

    @cached_property
    def links(self) -> Links:
        entries = np.flatnonzero((self.rows != self.columns) & (self.rows < self.n) & (self.columns < self.n))
        rows, columns = self.rows[entries], self.columns[entries].astype(int)
        keys, pairs = np.unique(np.minimum(rows, columns) * self.n + np.maximum(rows, columns), return_inverse=True)
        return Links(entries, rows, columns, pairs, *np.divmod(keys, self.n))

    def bordered(self, borders: int) -> _Bordered:
        if borders not in self._bordered:
            total, extra = self.size + borders, self.size + np.arange(borders)
            states = self.rank[: self.n]
            rows = [self.rank[self.rows], np.repeat(extra, self.n + borders), np.tile(states, borders)]
            across = np.tile(np.append(states, extra), borders)
            columns = [self.rank[self.columns], across, np.repeat(extra, self.n)]
            row, column = np.concatenate(rows), np.concatenate(columns)
            sources = np.lexsort((row, column))
            starts = np.searchsorted(column[sources], np.arange(total + 1))
            self._bordered[borders] = _Bordered(sources, row[sources].astype(np.intc), starts.astype(np.intc))
        return self._bordered[borders]


class Matrix:
    def __init__(self, structure: Structure, entries: np.ndarray, ledger: Meter) -> None:
        """`entries` are derivatives of the rates and of the global sums, by the states and by the global sums."""
        self.structure, self.n, self.ledger, self.entries = structure, structure.n, ledger, entries.copy()
        self.entries[structure.diagonal[self.n :]] -= 1

    @cached_property
    def parts(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """S, U and V."""
        n, pattern = self.n, self.structure.pattern
        whole = sparse.csr_array((self.entries, pattern.indices, pattern.indptr), pattern.shape)
        if self.structure.size == n:
            return whole, np.zeros((n, 0)), np.zeros((0, n))
        global_sums = whole[n:].toarray()  # one global sum may depend on another, as a variance does on a mean
        return whole[:n, :n], whole[:n, n:].toarray(), np.linalg.solve(-global_sums[:, n:], global_sums[:, :n])

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        local, spread, gathered = self.parts
        return local @ vectors + spread @ (gathered @ vectors) if len(gathered) else local @ vectors

    def from_the_left(self, rows: np.ndarray) -> np.ndarray:
        local, spread, gathered = self.parts
        return rows @ local + rows @ spread @ gathered

    @cached_property
    def row_sizes(self) -> np.ndarray:
        """The sum of magnitudes in each row, of the global sums too."""
        return np.add.reduceat(np.abs(self.entries), self.structure.pattern.indptr[:-1])

    @cached_property
    def norm(self) -> float:
        return float(self.row_sizes[: self.n].max()) or 1.0

    def factor(
        self, shift: complex = 0.0, columns: np.ndarray | None = None, rows: np.ndarray | None = None
    ) -> "Factors":
        """Of [[J - shift, columnsᵀ], rows], with k `columns` of length n and k `rows` of length n + k."""
        structure = self.structure
        if columns is None or rows is None:
            columns = rows = np.zeros((0, self.n))
        entries = self.entries.astype(np.result_type(shift, float))
        entries[structure.diagonal[: self.n]] -= shift
        sizes = np.append(self.row_sizes, np.abs(rows).sum(axis=1))
        dense = np.append(structure.dense_rows, structure.size + np.arange(len(rows)))
        scales = np.ones(len(sizes))
        scales[dense] = DENSE_ROW_SCALE * self.norm / np.where(sizes[dense] > 0, sizes[dense], 1.0)
        borders = rows * scales[structure.size :, None]
        stacked = np.concatenate([entries * scales[structure.rows], borders, columns * scales[: self.n]], axis=None)
        layout = structure.bordered(len(rows))
        matrix = sparse.csc_array((stacked[layout.sources], layout.indices, layout.starts), (len(scales),) * 2)
        places = np.append(structure.rank[: self.n], structure.size + np.arange(len(rows)))
        return Factors(matrix, places, np.delete(scales, np.s_[self.n : structure.size]), self.ledger)


class Factors:
    """They solve for the states and the borders. `places` and `scales` are those of their rows in the matrix."""

    def __init__(self, matrix: sparse.csc_array, places: np.ndarray, scales: np.ndarray, ledger: Meter) -> None:
        if not np.isfinite(matrix.data).all():
            raise Singular
        try:
            # Narrow panels suit the small fronts of grids and networks, and halve the time on a line.
            self._lu = splu(matrix, "NATURAL", PIVOT_THRESHOLD, 1, 4, options={"SymmetricMode": True})
        except RuntimeError:
            raise Singular from None
        self._places, self._scales, self._size, self._meter = places, scales, matrix.shape[0], ledger
        self._is_plain = len(places) == self._size and bool((scales == 1).all())
        self._order = np.empty(self._size, int)
        self._order[places] = np.arange(len(places))
        self.dtype, fill = matrix.dtype, self._lu.nnz
        width = matrix.dtype.itemsize / 8
        self._cost_of_solving = 30 + width * (0.001 * fill + 0.012 * self._size)
        ledger.spent += 200 + width * (0.25 * self._size + 0.02 * fill + 1e-4 * fill**2 / self._size)

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """For a vector, or for each column of an array."""
        if right.dtype.kind == "c" and self.dtype.kind != "c":
            return self.solve(right.real, transposed) + 1j * self.solve(right.imag, transposed)
        self._meter.spent += self._cost_of_solving * (right.size // len(right))
        if self._is_plain:
            return self._lu.solve(right[self._order], "T" if transposed else "N")[self._places]
        scales = self._scales if right.ndim == 1 else self._scales[:, None]
        padded = np.zeros((self._size, *right.shape[1:]), self.dtype, order="F")
        padded[self._places] = right if transposed else right * scales
        solved = self._lu.solve(padded, "T" if transposed else "N")[self._places]
        return solved * scales if transposed else solved
