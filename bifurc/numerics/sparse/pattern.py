"""Find where a Jacobian is not zero from its products with vectors, and group its columns so that few products give it.

Only products are used, so any function that JAX can differentiate will do, and a dense array of links with mostly
zeros counts as sparse.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

MOST_ENTRIES = 20_000_000  # of a Jacobian, and of its factors. Several complex copies of so many fit in 2 GB
MOST_PROBED_SINGLY = 2000  # columns. Beyond that, n products of length n take longer than the rest of a diagram
PROBES_AT_ONCE = 32

Products = Callable[[np.ndarray], np.ndarray]  # from rows of directions, to rows of the Jacobian's products with them


class TooDense(ValueError):
    def __init__(self, what: str, entries: float) -> None:
        super().__init__(
            f"This model's {what} would hold about {entries:.2g} numbers, and the limit is {MOST_ENTRIES:.0g}. "
            "Use a coarser grid or fewer patches, or link each one to fewer distant ones."
        )


def _reached(products: Products, groups: np.ndarray) -> sparse.csr_array:
    """For each row, the groups of columns in which it has an entry. Random weights keep entries from cancelling."""
    weights, parts, entries = np.random.default_rng(0).uniform(1, 2, len(groups)), [], 0
    numbers = np.arange(groups.max() + 1)
    for first in range(0, len(numbers), PROBES_AT_ONCE):
        directions = weights * (groups == numbers[first : first + PROBES_AT_ONCE, None])
        parts.append(sparse.csr_array(np.abs(products(directions)) > 0))
        entries += parts[-1].nnz
        if entries > MOST_ENTRIES:
            raise TooDense("Jacobian", entries * len(numbers) / (first + PROBES_AT_ONCE))
    return sparse.csr_array(sparse.vstack(parts).T)


def candidates(products: Products, size: int) -> sparse.csr_array:
    """A pattern that holds every entry, and perhaps a few more.

    Columns are laid out in a square. An entry lies on a line and a file of it that its row reaches, and two random
    groupings strike out most of the other crossings. That takes 4 √n products.
    """
    index = np.arange(size)
    if size <= MOST_PROBED_SINGLY:
        return _reached(products, index)
    side = math.isqrt(size - 1) + 1
    lines, files = _reached(products, index // side), _reached(products, index % side)
    line_counts, file_counts = np.diff(lines.indptr).astype(int), np.diff(files.indptr).astype(int)
    if (crossings := line_counts @ file_counts) > MOST_ENTRIES:
        if size**2 > 10 * MOST_ENTRIES:  # the crossings may overstate, but single columns would take too long
            raise TooDense("Jacobian", crossings)
        return _reached(products, index)
    row_of_line = np.repeat(index, line_counts)
    each = sparse.coo_array(files[row_of_line])
    rows, columns = row_of_line[each.row], lines.indices[each.row] * side + each.col
    rows, columns = rows[columns < size], columns[columns < size]
    for seed in (1, 2):
        groups = np.random.default_rng(seed).permutation(size) % side
        kept = _reached(products, groups).toarray()[rows, groups[columns]]
        rows, columns = rows[kept], columns[kept]
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (size, size))


class Colouring(NamedTuple):
    """Columns of one colour share no row but the *wide* ones, which are computed in reverse mode."""

    colours: np.ndarray  # of each column
    wide: np.ndarray  # the numbers of those rows

    def directions(self) -> np.ndarray:
        return (self.colours == np.arange(self.colours.max() + 1)[:, None]).astype(float)

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of these entries, in the flattened stack of the products with `directions` and then the wide rows."""
        size, rank = len(self.colours), np.full(len(self.colours), -1)
        rank[self.wide] = np.arange(len(self.wide))
        in_wide_row = (self.colours.max() + 1 + rank[rows]) * size + columns
        return np.where(rank[rows] >= 0, in_wide_row, self.colours[columns] * size + rows)


def colouring(pattern: sparse.csr_array, may_reverse: bool) -> Colouring:
    """Greedy, after Curtis, Powell and Reid. A row of k entries needs k colours, or one product in reverse mode."""
    counts = np.diff(pattern.indptr)
    widest_first = np.argsort(-counts, kind="stable")
    products_needed = 2 * np.arange(len(counts)) + counts[widest_first]  # a reverse one costs about two
    wide = widest_first[: np.argmin(products_needed) if may_reverse else 0]
    narrow = sparse.csc_array(pattern[np.setdiff1d(widest_first, wide)])
    rows_of, starts = narrow.indices.tolist(), narrow.indptr.tolist()
    in_row, colours = [0] * len(counts), []  # a set bit for each colour that a row has met
    for first, last in zip(starts, starts[1:]):
        taken = 0
        for row in rows_of[first:last]:
            taken |= in_row[row]
        lowest_free = ~taken & (taken + 1)
        for row in rows_of[first:last]:
            in_row[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return Colouring(np.array(colours), wide)
