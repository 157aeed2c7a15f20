"""Arithmetic on many intervals at once, rounded outwards.

An array of intervals has a row of lower bounds and a row of upper ones. No bound is NaN: what is unknown is the whole
line. A function is enclosed over the part of an interval on which it is defined.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

EPSILON = 2.0**-52
ARITHMETIC = 2 * EPSILON  # the relative error that is allowed for: two roundings, twice over
LIBRARY = 32 * EPSILON  # and for an elementary function, of which NumPy promises an eighth of this
UNDERFLOW = 1e-300
LARGEST = 1e308
WHOLE_LINE = np.array([[-np.inf], [np.inf]])
_OUTWARDS = np.array([[-1.0], [1.0]])


def outwards(bounds: np.ndarray, error: float = ARITHMETIC) -> np.ndarray:
    """Widens an array that was just computed, in place."""
    np.minimum(bounds[0], LARGEST, out=bounds[0])
    np.maximum(bounds[1], -LARGEST, out=bounds[1])
    bounds += (np.abs(bounds) * error + UNDERFLOW) * _OUTWARDS
    return bounds


def holds_zero(a: np.ndarray) -> np.ndarray:
    return np.asarray((a[0] <= 0) & (a[1] >= 0))


def _span(values: np.ndarray) -> np.ndarray:
    return np.array([values.min(axis=0), values.max(axis=0)])


def scaled(a: np.ndarray, factor: float) -> np.ndarray:
    """The factor may itself be rounded."""
    ordered = a if factor > 0 else a[::-1]
    return ordered * factor if abs(factor) == 1 else outwards(ordered * factor)


def times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    corners = (a[:, None] * b[None]).reshape(4, -1)
    corners[np.isnan(corners)] = 0.0  # zero times a bound that no value reaches
    return outwards(_span(corners))


def magnitude(a: np.ndarray) -> np.ndarray:
    return np.array([np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])])


def reciprocal(a: np.ndarray) -> np.ndarray:
    bounds, has_zero = outwards(1 / a[::-1]), holds_zero(a)
    if has_zero.any():
        bounds[0, has_zero & ((a[0] < 0) | (a[1] == 0))] = -np.inf
        bounds[1, has_zero & ((a[1] > 0) | (a[0] == 0))] = np.inf
    return bounds


def whole_power(a: np.ndarray, exponent: int) -> np.ndarray:
    if exponent < 0:
        return reciprocal(whole_power(a, -exponent))
    if exponent == 1:
        return a
    base = a if exponent % 2 else magnitude(a)
    bounds = outwards(base**exponent, LIBRARY)
    bounds[0, (base[0] >= 0) & (bounds[0] < 0)] = 0.0
    return bounds


def power(a: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """Of a base that is not negative. It is monotone in each argument, so its extremes are at the corners."""
    corners = np.power(np.abs(np.maximum(a, 0.0))[:, None], exponent[None]).reshape(4, -1)
    return np.maximum(outwards(_span(corners), LIBRARY), 0.0)


def _wave(function: Callable[[np.ndarray], np.ndarray], crest: float) -> Callable[[np.ndarray], np.ndarray]:
    """`crest` is where it has one, in turns."""

    def enclosure(a: np.ndarray) -> np.ndarray:
        bounds = outwards(_span(function(a)), LIBRARY)
        turns = outwards(a / (2 * np.pi), LIBRARY) + LIBRARY * _OUTWARDS
        for row, phase in enumerate((crest + 0.5, crest)):
            bounds[row, np.ceil(turns[0] - phase) <= turns[1] - phase] = _OUTWARDS[row, 0]
        return bounds

    return enclosure


def _rising(function: Callable[[np.ndarray], np.ndarray], least: float = -np.inf) -> Callable[[np.ndarray], np.ndarray]:
    return lambda a: np.maximum(outwards(function(a), LIBRARY), least)


class Elementary(NamedTuple):
    enclosure: Callable[[np.ndarray], np.ndarray]
    domain: tuple[float, float] | None = None  # open, unless it is the whole line


ELEMENTARY = {
    "exp": Elementary(_rising(np.exp, 0.0)),
    "expm1": Elementary(_rising(np.expm1, -1.0)),
    "log": Elementary(_rising(np.log), (0.0, np.inf)),
    "log1p": Elementary(_rising(np.log1p), (-1.0, np.inf)),
    "logistic": Elementary(_rising(lambda x: 1 / (1 + np.exp(-x)), 0.0)),
    "sin": Elementary(_wave(np.sin, 0.25)),
    "cos": Elementary(_wave(np.cos, 0.0)),
    "asin": Elementary(_rising(np.arcsin), (-1.0, 1.0)),
    "atan": Elementary(_rising(np.arctan)),
    "sinh": Elementary(_rising(np.sinh)),
    "cosh": Elementary(_rising(lambda a: np.cosh(magnitude(a)), 1.0)),
    "tanh": Elementary(_rising(np.tanh)),
    "asinh": Elementary(_rising(np.arcsinh)),
    "acosh": Elementary(_rising(np.arccosh, 0.0), (1.0, np.inf)),
    "atanh": Elementary(_rising(np.arctanh), (-1.0, 1.0)),
    "cbrt": Elementary(_rising(np.cbrt)),
    "erf": Elementary(_rising(np.vectorize(math.erf, otypes=[float]))),
}
