"""Sort the walkers of a splitting method by how far they have come on a way out."""

import numpy as np

from bifurc.analyses.tipping.action import Path
from bifurc.analyses.tipping.linear_noise import LinearNoise
from bifurc.integrate.logarithms import to_logs
from bifurc.numerics.tolerances import NEARBY, TINY

IN_A_UNIT_OF_ACTION, IN_A_DEVIATION = 2.5, 3.0  # bins
FARTHEST = 30.0  # standard deviations, beyond which all share a bin
SPACING, MOST_MARKS = 0.5, 160  # in those, of the marks along a path


class Bins:
    """By the action up to the nearest place on a likeliest path. With no such path, by the distance from rest."""

    def __init__(self, rest: LinearNoise, logs: np.ndarray, paths: list[Path], loudness: float) -> None:
        self.logs, self.home = logs, to_logs(rest.x, logs)
        covariance = loudness**2 * rest.covariance / np.outer(*[np.where(logs, rest.x, 1.0)] * 2)
        sizes = np.sqrt(np.diag(covariance) + TINY)
        correlation = covariance / np.outer(sizes, sizes) + NEARBY * np.eye(len(logs))
        self._whitening = np.linalg.inv(np.linalg.cholesky(correlation)) * (np.diag(covariance) > 0) / sizes
        self._count, marks = len(paths), []
        for number, path in enumerate(paths):
            z = self._offsets(path.states)
            way = np.cumsum(np.linalg.norm(np.diff(z, axis=0) @ self._whitening.T, axis=1))
            rows = np.unique(
                np.searchsorted(way, np.linspace(0, way[-1], int(np.clip(way[-1] / SPACING, 8, MOST_MARKS))))
            )
            momenta = path.momenta[rows] / loudness**2
            heights = path.action[rows] / loudness**2 - (momenta * z[rows]).sum(axis=1)
            marks.append((z[rows] @ self._whitening.T, momenta, heights, np.full(len(rows), number)))
        self._marks = [np.concatenate(own) for own in zip(*marks)]
        self._top = max((path.action[-1] for path in paths), default=0.0) / loudness**2 + 1

    def _offsets(self, x: np.ndarray) -> np.ndarray:
        return to_logs(np.where(self.logs, np.maximum(x, TINY), x), self.logs) - self.home

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For rows of free states."""
        z = self._offsets(x)
        standard = z @ self._whitening.T
        if not self._count:
            return (IN_A_DEVIATION * np.minimum(np.linalg.norm(standard, axis=1), FARTHEST)).astype(int)
        places, momenta, heights, numbers = self._marks
        nearest = np.argmax(standard @ places.T - (places**2).sum(axis=1) / 2, axis=1)
        action = np.clip(heights[nearest] + np.einsum("ki,ki->k", momenta[nearest], z), 0, self._top)
        return np.asarray((IN_A_UNIT_OF_ACTION * action).astype(int) * self._count + numbers[nearest])
