"""Runs that are seen at whole steps, of a map or of a forcing's period: after how many they come back."""

from collections.abc import Callable

import numpy as np

from bifurc.numerics.tolerances import NEARBY

Gaps = Callable[[np.ndarray, np.ndarray], np.ndarray]  # in local scales, between states that broadcast


def misses(states: np.ndarray, gaps: Gaps, longest: int) -> np.ndarray:
    """Of the last of these rows, from each of so many before it, the latest first."""
    return gaps(states[-1], states[-2 : -2 - longest : -1])


def likely_periods(missed: np.ndarray, close: float, exact: float = 0.0) -> np.ndarray:
    """That of the first near return, and of the first that is about as good as the best, which may be a multiple."""
    periods = np.unique([np.argmax(missed <= bound) + 1 for bound in (close, 3 * missed.min() + exact)])
    return periods[missed[periods - 1] < close]


class Laps:
    """The last turn of one of those runs that close up alike."""

    def __init__(self, gaps: Gaps, longest: int, apart: float) -> None:
        self._gaps, self._longest, self._apart = gaps, longest, apart
        self._laps: list[np.ndarray] = []

    def offer(self, states: np.ndarray) -> bool:
        """True if this run has closed."""
        closes = misses(states, self._gaps, self._longest) < NEARBY
        if closes.any() and all(self._gaps(states[-1], lap).min() > self._apart for lap in self._laps):
            self._laps.append(states[-2 - np.argmax(closes) :])
        return bool(closes.any())

    @property
    def ends(self) -> list[np.ndarray]:
        return [lap[-1] for lap in self._laps]
