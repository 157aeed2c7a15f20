"""The rightmost roots on the host: polished on the true equation, and shown to be all.

Let T be the undelayed Jacobian and C the sum of the |A_k| exp(-σ τ_k) and of |T| off its diagonal. By the theorem of
Perron and Frobenius, no λ with a real part of σ or more is a root if diag|λ - T_ii| - C is an M-matrix. That holds in
any basis. So beyond some radius there is none, and the generator resolves all within it.
"""

import numpy as np

from bifurc.numerics import threads
from bifurc.numerics.delays.generator import degrees, generator, reach, span_of
from bifurc.numerics.linalg import host_eigenvalues
from bifurc.numerics.tolerances import HUGE, NOISE_FLOOR, ROUNDING, SAME_POINT

ITERATIONS = 2  # of Newton's method, from eigenvalues that are all but exact
LISTING_DEGREE = 56  # up to which the degree is raised only to find a root, once it is known that all are stable


def _distances(centres: np.ndarray, abscissa: np.ndarray, radius: float) -> np.ndarray:
    """From each centre to the points with at least this real part and this modulus."""
    real, height, size = centres.real, np.abs(centres.imag), np.abs(centres)
    corner = np.sqrt(np.maximum(radius**2 - abscissa**2, 0.0))
    to_line = np.hypot(abscissa - real, np.maximum(corner - height, 0.0))
    to_arc = np.where(real * radius >= abscissa * size, np.abs(radius - size), np.inf)
    return np.where((real >= abscissa) & (size >= radius), 0.0, np.minimum(to_line, to_arc))


def _is_dominant(slopes: np.ndarray, lags: np.ndarray, abscissas: np.ndarray, radius: float) -> np.ndarray:
    unit, factors = np.eye(slopes.shape[-1]), np.exp(np.minimum(-abscissas[:, None] * lags[1:], np.log(HUGE)))
    others = np.abs(slopes[0]) * (1 - unit) + np.tensordot(factors, np.abs(slopes[1:]), 1)
    distances = _distances(np.diagonal(slopes[0]), abscissas[:, None], radius)
    gains = np.nan_to_num(others / distances[:, :, None], nan=HUGE).clip(max=HUGE)
    return np.asarray(np.abs(np.linalg.eigvals(gains)).max(axis=1) < 1)


def lie_within(slopes: np.ndarray, lags: np.ndarray, abscissas: np.ndarray, radius: float) -> np.ndarray:
    """For each abscissa, whether all roots to its right are shown to lie within the radius."""
    with np.errstate(all="ignore"):
        shown = _is_dominant(slopes, lags, abscissas, radius)
        if shown.all() or slopes.shape[-1] == 1:
            return shown
        # Fast reactions nearly cancel in the states, but not in Schur's basis.
        linalg = threads.scipy_linalg()
        units = linalg.matrix_balance(np.abs(slopes).sum(axis=0), permute=False, separate=True)[1][0]
        balanced = slopes * units / units[:, None]
        basis = linalg.schur(balanced[0], "complex")[1]
        return shown | _is_dominant(basis.conj().T @ balanced @ basis, lags, abscissas, radius)


def least_degree(slopes: np.ndarray, lags: np.ndarray, remembered: np.ndarray) -> int | None:
    """That resolves every root which is not stable. None if there is no such degree."""
    span = float(span_of(slopes, lags, np))
    enough = (own for own in degrees(len(remembered)) if lie_within(slopes, lags, np.zeros(1), reach(own) / span)[0])
    return next(enough, None)


def _polished(slopes: np.ndarray, lags: np.ndarray, guesses: np.ndarray, span: float) -> np.ndarray:
    """By Newton's method on the determinant. A guess that it moves far was no root, and is dropped."""
    unit, sizes = np.eye(slopes.shape[-1]), np.abs(guesses) + 1 / span
    values = guesses
    for _ in range(ITERATIONS):
        values = values + 1j * ROUNDING * (np.abs(values) + ROUNDING / span)  # so that no matrix is exactly singular
        factors = np.exp(-values[:, None] * lags)
        matrices = values[:, None, None] * unit - np.tensordot(factors, slopes, 1)
        traces = np.trace(np.linalg.solve(matrices, unit + np.tensordot(factors * lags, slopes, 1)), axis1=1, axis2=2)
        steps = 1 / traces
        is_root = np.abs(steps) < SAME_POINT * sizes
        # Between the halves of a double root the slope vanishes, and the guess is as good as can be had.
        values = np.where(is_root, values - steps, np.where(np.abs(values) < NOISE_FLOOR / span, values, HUGE))
    values = np.where(guesses.imag == 0, values.real, values)
    return values[np.abs(values - guesses) < SAME_POINT * sizes]


def _with_conjugates(values: np.ndarray) -> np.ndarray:
    return np.append(values, values[values.imag != 0].conj())


def rightmost(slopes: np.ndarray, lags: np.ndarray, remembered: np.ndarray, count: int) -> np.ndarray:
    """Up to so many roots, and then NaN. If there is a `least_degree`, none is missing to the right of the last."""
    if not (slopes[1:] * lags[1:, None, None]).any():
        found = host_eigenvalues(slopes.sum(axis=0))
    else:
        least, span = least_degree(slopes, lags, remembered), float(span_of(slopes, lags, np))
        choices, is_complete = degrees(len(remembered)), least is not None
        first = max(least or choices[-1], *choices[:2])
        for degree in (own for own in choices if first <= own <= max(first, LISTING_DEGREE)):
            guesses, radius = (
                host_eigenvalues(generator(slopes, lags, remembered, span, degree, np)),
                reach(degree) / span,
            )
            guesses = guesses[(guesses.imag >= 0) & ((np.abs(guesses) < radius) | (guesses.real > 0))]
            guesses = guesses[np.argsort(-guesses.real)[:count]]
            if is_complete:
                guesses = guesses[lie_within(slopes, lags, np.minimum(guesses.real, 0.0), radius)]
            with np.errstate(all="ignore"):
                found = _with_conjugates(_polished(slopes, lags, guesses, span))
            if len(found):
                break
        if not is_complete and not (found.real > 0).any():  # too rough to polish, but they show that it is unstable
            found = np.append(found, _with_conjugates(guesses[guesses.real > 0]))
    found = found[np.lexsort((-found.imag, -found.real))][:count]
    return np.append(found, np.full(count - len(found), complex(np.nan, np.nan)))
