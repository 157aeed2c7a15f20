"""Multipliers of a long product of matrices, accurate over many orders of magnitude."""

import numpy as np

SWEEPS = 4


def graded_multipliers(transitions: np.ndarray, velocities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Logarithms of the moduli, largest first, and the angles of the nontrivial multipliers of each orbit.

    Shapes are (orbits, intervals, n, n) and (orbits, intervals, n). Orthogonal iteration round the orbit never
    forms the product; its first column is held on the flow, which sets the trivial multiplier aside.
    """
    orbits, intervals, n, _ = transitions.shape
    generic = np.broadcast_to(np.cos(np.arange(n * (n - 1)) ** 2).reshape(n, -1), (orbits, n, n - 1))
    basis = np.linalg.qr(np.concatenate([velocities[:, -1, :, None], generic], axis=2))[0][:, :, 1:]
    for _ in range(SWEEPS):
        start, sizes, triangle = basis, np.zeros((orbits, n - 1)), np.eye(n - 1)
        for j in range(intervals):
            q, r = np.linalg.qr(np.concatenate([velocities[:, j, :, None], transitions[:, j] @ basis], axis=2))
            basis, r = q[:, :, 1:], r[:, 1:, 1:]
            grown = sizes + np.log(np.abs(np.diagonal(r, axis1=1, axis2=2)) + 1e-300)
            triangle = (r * np.exp(np.minimum(sizes[:, None, :] - grown[:, :, None], 200))) @ triangle
            sizes = grown
    found = [_by_blocks(*parts) for parts in zip(start.swapaxes(1, 2) @ basis, sizes, np.nan_to_num(triangle))]
    return np.array([size for size, _ in found]), np.array([angle for _, angle in found])


def _by_blocks(rotation: np.ndarray, sizes: np.ndarray, triangle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product is rotation @ diag(exp(sizes)) @ triangle; it splits wherever the iteration has converged."""
    cuts = [
        k
        for k in range(1, len(sizes))
        if np.abs(rotation[k:, :k]).max() < 1e-9 or sizes[:k].min() > sizes[k:].max() + 12
    ]
    logs = []
    for part in np.split(np.arange(len(sizes)), cuts):
        top, block = sizes[part].max(), np.ix_(part, part)
        values = np.linalg.eigvals(rotation[block] @ (np.exp(sizes[part] - top)[:, None] * triangle[block]))
        logs += list(np.log(values + 1e-300j) + top)
    ordered = np.array(sorted(logs, key=lambda value: -value.real))
    return ordered.real, ordered.imag
