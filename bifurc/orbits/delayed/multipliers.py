"""The leading Floquet multipliers, by subspace iteration, since all but a few are tiny.

One of them is that of a shift in time, and how far it misses one is the estimate of their error. Beside a homoclinic
loop, or a huge multiplier, it misses by far. They are then taken across the flow, leg by leg. That is slower and keeps
fewer digits, but loses none to either.
"""

import numpy as np

from bifurc.numerics.tolerances import NEARBY, NEGLIGIBLE, ROUNDING, TINY
from bifurc.orbits.collocation.floquet import Spectrum
from bifurc.orbits.delayed.equations import Equations
from bifurc.orbits.delayed.monodromy import Monodromy

SPARE = 10  # vectors beyond the multipliers that are wanted
FOR_A_PERIOD = 6  # and more for each period that the history spans
MOST_ITERATIONS = 40
SETTLED = 0.05  # a smaller multiplier is not waited for
ENTANGLED = 0.3  # from one: the multiplier of a fold is so near the trivial one that only their product is accurate
SWEEPS, GAP = 4, 4.0  # so many rounds part the multipliers whose logarithms differ by this much


def _start(monodromy: Monodromy, count: int) -> np.ndarray:
    size, width = monodromy.size, count + SPARE + FOR_A_PERIOD * monodromy.periods
    return np.eye(size) if width >= size else np.random.default_rng(0).normal(size=(size, width))


def _leading(monodromy: Monodromy, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """One more than so many, the largest first; the residual of each; and the most that any change grows."""
    images = _start(monodromy, count)
    images = images if images.shape[1] == monodromy.size else monodromy(images)
    for _ in range(MOST_ITERATIONS):
        for _ in range(1 + monodromy.periods):
            images = monodromy(basis := np.linalg.qr(images)[0])
        values, vectors = np.linalg.eig(basis.T @ images)
        order = np.argsort(-np.abs(values), kind="stable")[: count + 1]
        values, vectors = values[order] + 0j, vectors[:, order]
        residuals = np.linalg.norm(images @ vectors - basis @ vectors * values, axis=0)
        if (residuals < NEGLIGIBLE * np.abs(values[0]))[np.abs(values) > SETTLED].all():
            break
    missing = (0, count + 1 - len(values))
    return np.pad(values, missing), np.pad(residuals, missing), np.abs(images).max()


def _across_the_flow(monodromy: Monodromy, count: int, stride: int) -> np.ndarray:
    """So many, the largest first. Those that are far apart are worked out apart, so each keeps its own digits."""
    image = _start(monodromy, count)
    for _ in range(SWEEPS * (1 + monodromy.periods)):
        image, triangle = monodromy.across_the_flow(basis := image, stride)
    turn, sizes = basis.T @ image, np.log(np.abs(np.diagonal(triangle)) + TINY)
    gaps = np.minimum.accumulate(sizes)[:-1] - np.maximum.accumulate(sizes[::-1])[-2::-1]
    blocks = [np.ix_(own, own) for own in np.split(np.arange(len(sizes)), 1 + np.flatnonzero(gaps > GAP))]
    values = np.concatenate([*(np.linalg.eigvals(turn[own] @ triangle[own]) for own in blocks), np.zeros(count)])
    return values[np.argsort(-np.abs(values), kind="stable")[:count]]


def spectrum(equations: Equations, count: int, accuracy: float) -> Spectrum:
    """So many but for the trivial one. `accuracy` is the orbit's."""
    monodromy = Monodromy(equations)
    values, residuals, growth = _leading(monodromy, count + 1)
    trivial, nearest = np.argsort(np.abs(values - 1))[:2]
    misses = np.abs(values[[trivial, nearest]] - 1)
    error = misses[0] * min(1.0, misses[1]) + accuracy + ROUNDING * growth
    if error > NEARBY:
        values, rough = (_across_the_flow(monodromy, count, stride) for stride in (1, 2))
        sizes, rough_sizes = np.log(np.abs([values, rough]) + TINY)
        return Spectrum(sizes, np.angle(values), np.abs(sizes - rough_sizes) + NEARBY)  # type: ignore[arg-type]
    if misses[1] < ENTANGLED and abs((product := values[trivial] * values[nearest]).imag) < ROUNDING:
        values[nearest] = product.real
    values, residuals = np.delete(values, trivial), np.delete(residuals, trivial)
    order = np.argsort(-np.abs(values), kind="stable")[:count]
    moduli = np.abs(values[order]) + TINY
    errors = np.log1p(error * np.maximum(1.0, moduli) / moduli + residuals[order] / moduli)
    return Spectrum(np.log(moduli), np.angle(values[order]), errors)  # type: ignore[arg-type]
