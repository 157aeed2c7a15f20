"""A rectangle that holds every unstable eigenvalue, and the points of it that no disc covers yet."""

from typing import NamedTuple

import numpy as np

from bifurc.numerics.sparse.matrix import Matrix

BALANCING_SWEEPS = 3  # enough to even out the units of the states in one cell
MOST_TILES = 5000  # discs that only just meet would have the tiles between them halved without end


class Disc(NamedTuple):
    centre: complex
    radius: float


def bounds(matrix: Matrix) -> tuple[float, float]:
    """Upper bounds on the real and on the imaginary part of every eigenvalue.

    By Bendixson's theorem they are those of the symmetric and of the skew part, which Gershgorin's discs bound in turn.
    Diffusion adds nothing to either, so they do not grow as a grid is refined.
    """
    n, (_, spread, gathered), links = matrix.n, matrix.parts, matrix.structure.links
    rows, columns = links.rows, links.columns
    diagonal, entries = matrix.entries[matrix.structure.diagonal[:n]], matrix.entries[links.entries]
    units, right, height = np.ones(n), np.inf, np.inf

    def radii(values: np.ndarray) -> np.ndarray:
        """Of the part whose entries are the means of these values and their mirror images."""
        sizes = np.abs(np.bincount(links.pairs, values)) / 2
        return np.bincount(links.lower, sizes, n) + np.bincount(links.upper, sizes, n)

    for sweeps in (0, BALANCING_SWEEPS):
        for _ in range(sweeps):
            units *= _balancing(rows, columns, entries * units[columns] / units[rows], n)
        balanced = entries * units[columns] / units[rows]
        global_sums = np.linalg.norm(spread.T / units, axis=1) @ np.linalg.norm(gathered * units, axis=1)
        right = min(right, (diagonal + radii(balanced)).max() + global_sums)
        height = min(height, radii(np.where(rows < columns, balanced, -balanced)).max() + global_sums)
    # The plain discs are tighter where dispersal is lopsided but conserves what it moves.
    for lines, along, across in ((rows, spread, gathered), (columns, gathered.T, spread.T)):
        plain = np.bincount(lines, np.abs(entries), n) + np.abs(along) @ np.abs(across).sum(axis=1)
        right = min(right, (diagonal + plain).max())
    return float(right), float(height)


def _balancing(rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, n: int) -> np.ndarray:
    """Factors on the units that bring each row's size nearer its column's: half of Osborne's step, for all at once."""
    in_row, in_column = np.bincount(rows, np.abs(entries), n), np.bincount(columns, np.abs(entries), n)
    has_both = (in_row > 0) & (in_column > 0)
    return np.where(has_both, in_row / np.where(has_both, in_column, 1.0), 1.0) ** 0.25


def uncovered(left: float, right: float, height: float, discs: list[Disc]) -> complex | None:
    """The centre of the largest tile of the rectangle that needs a new disc. None if the discs cover it all.

    The spectrum is symmetric about the real axis, so only the upper half counts, and a tile on the axis has its centre
    there: a real shift costs a third as much.
    """
    if left >= right:
        return None
    centres, radii = np.array([disc.centre for disc in discs], complex), np.array([disc.radius for disc in discs])
    tiles = np.array([[left, right, 0.0, height]])
    while True:
        west, east, south, north = tiles.T[..., None]
        across = np.maximum(np.abs(west - centres.real), np.abs(east - centres.real))
        up = np.maximum(np.abs(south - centres.imag), np.abs(north - centres.imag))
        tiles = tiles[~(np.hypot(across, up) < radii).any(axis=1)]
        if not len(tiles):
            return None
        west, east, south, north = tiles.T
        is_wide = east - west >= north - south
        middles = (west + east) / 2 + 1j * np.where((south == 0) & is_wide, 0.0, (south + north) / 2)
        is_bare = ~(np.abs(middles[:, None] - centres) < radii).any(axis=1)
        if is_bare.any() or len(tiles) > MOST_TILES:
            return complex(middles[np.argmax(is_bare)])
        first, second, numbers = tiles.copy(), tiles.copy(), np.arange(len(tiles))
        cut = np.where(is_wide, west + east, south + north) / 2
        first[numbers, np.where(is_wide, 1, 3)] = second[numbers, np.where(is_wide, 0, 2)] = cut
        tiles = np.vstack([first, second])
