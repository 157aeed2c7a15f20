"""The likeliest way from an equilibrium to a saddle: the path of least action, in Freidlin and Wentzell's sense.

The action is half the sum of the squares of the noise that the path needs. Levenberg and Marquardt's method lowers it,
on even steps in time. States with no noise of their own get a little, which is then taken away.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bifurc.analyses.tipping.linear_noise import LinearNoise
from bifurc.integrate.logarithms import from_logs, to_logs
from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE, NOISE_FLOOR, TINY
from bifurc.runtime import supervision

RELAXATIONS = 8  # that the path spends near each end
STEP = 0.06  # times the fastest rate that matters. The action errs by about a twelfth of its square
FEWEST_STEPS, MOST_STEPS = 400, 3000
BORROWED = (1e-2, 1e-4, 1e-6)  # shares of the noise that would keep a state's own variance
MOST_ITERATIONS = 80


class Path(NamedTuple):
    states: np.ndarray  # rows of free states
    action: np.ndarray  # so far
    momenta: np.ndarray = np.empty(0)  # in each step, the slope of that by each state or population's logarithm


class _Action:
    """In logarithms for populations, and in units of the way that each state has to go or of its own spread."""

    def __init__(self, rest: LinearNoise, saddle: np.ndarray, logs: np.ndarray, dt: float) -> None:
        self.coefficients, self.logs, self.dt = rest.coefficients, logs, dt
        spread = np.sqrt(np.diag(rest.covariance)) / np.where(logs, rest.x, 1.0)
        way = np.abs(to_logs(saddle, logs) - to_logs(rest.x, logs))
        spread = np.maximum(spread, LOCATED * spread.max())
        self.units = np.maximum(spread * np.min(way[way > 0] / spread[way > 0]), np.maximum(way, spread))
        self._usual = np.diag(rest.recovery_rate * (spread / self.units) ** 2)

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        return to_logs(np.where(self.logs, np.maximum(x, TINY), x), self.logs) / self.units

    def states(self, z: np.ndarray) -> np.ndarray:
        return from_logs(z * self.units, self.logs, np)

    def _noise(self, middles: np.ndarray, moves: np.ndarray, borrowed: float) -> tuple[np.ndarray, np.ndarray]:
        """That each step needs, and its slope by the move."""
        x = self.states(middles)
        units = self.units * np.where(self.logs, x, 1.0)
        kicks = np.nan_to_num(self.coefficients.kicks(x) / units[:, None])
        slopes = np.linalg.inv(np.linalg.cholesky(kicks.swapaxes(1, 2) @ kicks + borrowed * self._usual)) / np.sqrt(
            self.dt
        )
        return np.einsum("kij,kj->ki", slopes, moves - self.dt * self.coefficients.rates(x) / units), slopes

    def noise(self, z: np.ndarray, borrowed: float) -> np.ndarray:
        return self._noise((z[1:] + z[:-1]) / 2, np.diff(z, axis=0), borrowed)[0]

    def path(self, z: np.ndarray, borrowed: float) -> Path:
        noise, slopes = self._noise((z[1:] + z[:-1]) / 2, np.diff(z, axis=0), borrowed)
        action = np.append(0.0, np.cumsum((noise**2).sum(axis=1) / 2))
        return Path(self.states(z), action, np.einsum("ki,kij->kj", noise, slopes) / self.units)

    def _jacobian(self, z: np.ndarray, borrowed: float) -> sparse.csc_array:
        """By all places but the two ends."""
        middles, moves, (count, n) = (z[1:] + z[:-1]) / 2, np.diff(z, axis=0), z[1:].shape
        noise, by_move = self._noise(middles, moves, borrowed)
        changes = [self._noise(middles + shift, moves, borrowed)[0] - noise for shift in NOISE_FLOOR * np.eye(n)]
        by_end = np.stack(changes, axis=2) / (2 * NOISE_FLOOR)
        blocks = np.stack([by_end - by_move, by_end + by_move], axis=1).reshape(-1, n, n)
        columns = (np.arange(count)[:, None] + [0, 1]).ravel()
        return sparse.bsr_array((np.nan_to_num(blocks), columns, 2 * np.arange(count + 1))).tocsc()[:, n:-n]

    def lowered(self, z: np.ndarray, borrowed: float) -> np.ndarray:
        noise, damping = self.noise(z, borrowed), 1e-3
        for _ in range(MOST_ITERATIONS):
            jacobian, cost = self._jacobian(z, borrowed), np.sum(noise**2)
            normal, slope = (jacobian.T @ jacobian).tocsc(), jacobian.T @ noise.ravel()
            while damping < 1e9 and not supervision.stopped():
                trial = z.copy()
                shift = damping * cost / len(z) * sparse.eye_array(len(slope), format="csc")
                trial[1:-1] -= spsolve(normal + shift, slope).reshape(-1, z.shape[1])
                new = self.noise(trial, borrowed) if np.abs(trial - z).max() < 1 else np.inf * noise
                if np.sum(new**2) < cost:
                    z, noise, damping = trial, new, max(damping / 5, NEGLIGIBLE)
                    break
                damping *= 6
            if not np.sum(noise**2) < (1 - LOCATED) * cost:
                break
        return z


def least_action(
    rest: LinearNoise,
    saddle: np.ndarray,
    eigenvalues: np.ndarray,
    descent: tuple[np.ndarray, np.ndarray],
    logs: np.ndarray,
) -> Path:
    """`eigenvalues` are the saddle's, and `descent` holds the times and states of a run from it down to rest.

    The first guesses are that run backwards, which is right in a gradient flow, and the way of the linear noise.
    """
    rising, falling = rest.recovery_rate, np.abs(eigenvalues.real).min()
    climb, span = RELAXATIONS / rising, RELAXATIONS / rising + RELAXATIONS / falling
    slowest = rest.eigenvalues[np.argmax(rest.eigenvalues.real)]
    count = int(np.clip(span * max(abs(slowest), eigenvalues.real.max()) / STEP, FEWEST_STEPS, MOST_STEPS))
    times, action = np.linspace(0, span, count + 1), _Action(rest, saddle, logs, span / count)

    pull = np.linalg.lstsq(rest.covariance, saddle - rest.x)[0]
    linear, back = np.tile(saddle, (len(times), 1)), rest.propagator(action.dt).T
    for k in np.flatnonzero(times < climb)[::-1]:
        pull = back @ pull
        linear[k] = rest.x + rest.covariance @ pull
    halfway = descent[0][
        np.argmax(np.abs(action.coordinates(descent[1]) - action.coordinates(saddle)).max(axis=1) > 1 / 3)
    ]
    backwards = np.transpose([np.interp(halfway + climb - times, descent[0], own) for own in descent[1].T])

    paths = []
    is_degenerate = np.linalg.matrix_rank(rest.kicks / action.units) < len(saddle)
    for guess in (backwards, np.where(logs, np.maximum(linear, np.minimum(saddle, rest.x) / 3), linear)):
        z = action.coordinates(np.vstack([rest.x, guess[1:-1], saddle]))
        for borrowed in BORROWED[0 if is_degenerate else -1 :]:
            z = action.lowered(z, borrowed)
        paths.append(action.path(z, borrowed))
    return min(paths, key=lambda path: np.nan_to_num(path.action[-1], nan=np.inf))
