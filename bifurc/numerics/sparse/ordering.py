"""The order in which unknowns are eliminated, chosen once for a pattern, and the fill that it will cause."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from bifurc.numerics.sparse.pattern import MOST_ENTRIES, TooDense

CROWDED = 10  # times √n neighbours: such an unknown goes last, as in the AMD ordering
SAMPLED_ROWS = 200  # of the factor, from which its size is estimated to some tens of percent


def elimination_order(pattern: sparse.csr_array) -> tuple[np.ndarray, int]:
    """By minimum degree; and how many crowded unknowns come at its end. Refuses factors that would be too large."""
    size = pattern.shape[0]
    links = sparse.csr_array(pattern + pattern.T, dtype=float)
    is_crowded = np.diff(links.indptr) > CROWDED * np.sqrt(size)
    ordinary, crowded = np.flatnonzero(~is_crowded), np.flatnonzero(is_crowded)
    if len(ordinary):
        # SciPy gives SuperLU's ordering only with a factorisation. One that drops everything costs nothing.
        dominant = sparse.csc_array(links[ordinary][:, ordinary] + 4.0 * size * sparse.eye_array(len(ordinary)))
        options = {"SymmetricMode": True}
        factors = spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        ordinary = ordinary[np.argsort(factors.perm_c)]
    if size**2 > MOST_ENTRIES:
        entries = 2 * (_entries_below_diagonal(links[ordinary][:, ordinary]) + size * len(crowded))
        if entries > MOST_ENTRIES:
            raise TooDense("factorised Jacobian", entries)
    return np.append(ordinary, crowded), len(crowded)


def _entries_below_diagonal(links: sparse.csr_array) -> float:
    """Of the factor. Its row i has an entry at each node on the paths from i's neighbours up the elimination tree."""
    lower = sparse.csr_array(sparse.tril(links, -1))
    neighbours, starts, size = lower.indices.tolist(), lower.indptr.tolist(), lower.shape[0]
    parent, sampled, entries = _elimination_tree(neighbours, starts), range(0, size, size // SAMPLED_ROWS + 1), 0
    for row in sampled:
        seen = {row}
        for node in neighbours[starts[row] : starts[row + 1]]:
            while node not in seen:
                seen.add(node)
                node = parent[node]
        entries += len(seen) - 1
    return entries * sampled.step


def _elimination_tree(neighbours: list[int], starts: list[int]) -> list[int]:
    """Each node's parent, by Liu's algorithm."""
    size = len(starts) - 1
    parent, shortcut = [size] * size, [size] * size
    for row in range(size):
        for node in neighbours[starts[row] : starts[row + 1]]:
            while node < row:
                above, shortcut[node] = shortcut[node], row
                if above == size:
                    parent[node] = row
                node = above
    return parent
