"""The mean time in which one noisy state leaves its basin, from its scale function and its speed measure."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bifurc.analyses.tipping.linear_noise import Coefficients
from bifurc.numerics.tolerances import NEGLIGIBLE, TINY

CELLS = 4000  # between two landmarks
CROWDING = 3.0  # of the cells at both ends, which then resolve 1e-13 of the way
WALL = 40.0  # of the potential, above the barrier
MOST_OF_THE_WAY = 0.9  # to a state at which the noise dies out, so that it is never reached


class Side(NamedTuple):
    """What lies to one side of the attractor."""

    threshold: float  # or the end, if there is none
    end: float
    is_an_exit: bool  # otherwise the end is never reached


class Passage(NamedTuple):
    log_mean: float
    barriers: np.ndarray  # on each side; infinite where there is no exit
    x: np.ndarray
    potential: np.ndarray  # zero at the attractor, and in units of the noise
    is_confined: bool  # whether a side with no exit holds no other well, and no time near its end


def passage(coefficients: Coefficients, rest: float, sides: list[Side], cells: int = CELLS) -> Passage:
    marks = np.unique([rest, *(place for side in sides for place in side[:2])])
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(np.linspace(-CROWDING, CROWDING, cells + 1))))
    shares[[0, -1]] = 0, 1
    x = np.unique(marks[:-1, None] * (1 - shares) + marks[1:, None] * shares)
    middles, widths = (x[1:, None] + x[:-1, None]) / 2, np.diff(x)
    variances = (coefficients.kicks(middles) ** 2).sum(axis=(1, 2)) + TINY
    rises = np.clip(np.nan_to_num(-2 * coefficients.rates(middles)[:, 0] / variances * widths), -1e200, 1e200)
    home = int(np.searchsorted(x, rest))
    potential = np.concatenate([-np.cumsum(rises[:home][::-1])[::-1], [0.0], np.cumsum(rises[home:])])

    # Within a cell the potential is straight, and its exponential is integrated exactly.
    steep = np.maximum(np.abs(rises), NEGLIGIBLE)
    shape = np.log(widths) + np.log(-np.expm1(-steep) / steep)
    scale = np.maximum(potential[1:], potential[:-1]) + shape
    below = np.append(-np.inf, np.logaddexp.accumulate(scale))
    above = np.append(np.logaddexp.accumulate(scale[::-1])[::-1], -np.inf)
    green = np.minimum(below, below[home]) if sides[0].is_an_exit else np.zeros(len(x))
    green = green + (np.minimum(above, above[home]) if sides[1].is_an_exit else 0.0)
    green = green - (below[-1] if sides[0].is_an_exit and sides[1].is_an_exit else 0.0)
    density = green - potential
    times = np.logaddexp(density[1:], density[:-1]) + np.log(widths / variances)
    total = float(logsumexp(times))

    # Beside an end that is no exit, the last cells span many decades, and must hold next to nothing.
    tails = [own for side, own in zip(sides, (times[: cells // 20], times[-cells // 20 :])) if not side.is_an_exit]
    is_confined = all(logsumexp(own) < total + np.log(0.02) for own in tails)
    outwards = (potential[home::-1], potential[home:])
    is_confined &= all(
        side.is_an_exit or (own > np.maximum.accumulate(own) - 1).all() for side, own in zip(sides, outwards)
    )
    barriers = [potential[np.searchsorted(x, side.threshold)] if side.is_an_exit else np.inf for side in sides]
    return Passage(total, np.array(barriers), x, potential, is_confined)


def trimmed(coefficients: Coefficients, rest: float, sides: list[Side]) -> list[Side]:
    """A side with no exit ends where the potential is too high to matter."""
    rough, found = passage(coefficients, rest, sides), []
    for sense, side in zip((-1, 1), sides):
        walls = rough.x[(rough.potential > rough.barriers.min() + WALL) & ((rough.x - rest) * sense > 0)][::sense]
        found.append(side if side.is_an_exit or not len(walls) else Side(walls[0], walls[0], False))
    return found


def side_of(coefficients: Coefficients, beyond: np.ndarray, edge: float, is_reached: bool) -> Side:
    """From the equilibria on that side, the nearest first, and the last place that counts there."""
    beyond = beyond[~np.isclose(beyond, edge, rtol=NEGLIGIBLE, atol=0)] if len(beyond) < 2 else beyond
    if not len(beyond):
        return Side(edge, edge, is_reached)
    threshold, end = float(beyond[0]), float(beyond[1]) if len(beyond) > 1 else edge
    is_silent = not coefficients.kicks(np.array([[end]])).any()
    return Side(threshold, threshold + MOST_OF_THE_WAY * (end - threshold) if is_silent else end, True)
