"""The times at which a model's formulas change by themselves, so that an integrator steps over no pulse.

Each decision that differs between two samples is located by cutting the gap ever finer. The places that are found
become samples too, which shows the decisions nested in them: the wraps of mod(t, 1) show where
heav(0.001 - mod(t, 1)) is on.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from bifurc.model.decisions import Decisions
from bifurc.runtime.kernels import RowKernel

CELLS = 256  # between the first samples of a stretch of time
MOST_NESTED = 6  # decisions inside one another
MOST_HALVINGS = 110  # which reach rounding, except at t = 0
MOST_CHANGES, MOST_VALUES = 8192, 2**23  # in one stretch, which is cut until it has no more. They bound the memory
PAST_A_BEND = 1e-13  # of its time, so that no step ends on the 0/0 of sin(t - 1)/(t - 1)


class Clockwork(NamedTuple):
    """Formulas whose vector of parameters and time is `params + t * motion`."""

    decisions: Decisions
    params: np.ndarray
    motion: np.ndarray

    @property
    def jumps(self) -> np.ndarray:
        return self.decisions.jumps_in_time(bool(self.motion[:-1].any()))

    def at(self, times: np.ndarray) -> np.ndarray:
        """A row of decisions for each time."""
        decisions, drifting = self.decisions, bool(self.motion[:-1].any())

        def row(time: tuple[Array], params: Array, motion: Array) -> Array:
            return decisions.in_time(drifting, params + time[0] * motion, motion)

        kernel = decisions.once(drifting, lambda: RowKernel(decisions, row, 4 * CELLS, effort=0))
        return np.nan_to_num(kernel.map((times,), self.params, self.motion))


class _Crowded(Exception):
    """A stretch of time holds too many changes."""


class Timetable:
    """*Stops* are rows of two times: a step ends at the first, and the next begins at the second.

    Those of a jump lie a rounding error to either side of it. Those of a bend or a peak are equal.
    """

    def __init__(self, parts: Sequence[Clockwork], first: float, last: float) -> None:
        self._parts = [part for part in parts if part.motion.any() and len(part.jumps)]
        self._jumps = np.concatenate([np.zeros(0, bool), *(part.jumps for part in self._parts)])
        self._stretches = self._in_stretches(first, last) if self._parts else iter(())
        self._known = np.zeros((0, 2))

    def after(self, time: float, count: int) -> np.ndarray:
        """The next stops that are not yet passed: so many, or all that are left. The time may only advance."""
        while True:
            self._known = self._known[np.searchsorted(self._known[:, 1], time, "right") :]
            if len(self._known) >= count or (more := next(self._stretches, None)) is None:
                return self._known[:count]
            self._known = _merged(np.vstack([self._known, more]))

    def _in_stretches(self, first: float, last: float) -> Iterator[np.ndarray]:
        length = last - first
        while first < last:
            end = min(last, first + length)
            try:
                stops = self._between(first, end)
            except _Crowded:
                length = max((end - first) / 8, 16 * np.spacing(abs(first)))
                continue
            yield stops
            first, length = end, length * (2 if len(stops) < MOST_CHANGES / 8 else 1)

    def _at(self, times: np.ndarray) -> np.ndarray:
        return np.hstack([part.at(times) for part in self._parts])

    def _between(self, first: float, last: float) -> np.ndarray:
        times = np.unique(np.linspace(first, last, CELLS + 1))
        for _ in range(MOST_NESTED):
            values = self._at(times)
            cells, which = np.nonzero(values[1:] != values[:-1])
            low, high, which = self._located(times, values, cells, which)
            samples = np.union1d(times, [low, high])
            if len(samples) == len(times):
                break
            times = samples
        jumps = self._jumps[which]
        bends = high[~jumps] + PAST_A_BEND * np.abs(high[~jumps])
        sides = np.column_stack([np.nextafter(low[jumps], -np.inf), np.nextafter(high[jumps], np.inf)])
        return _merged(np.vstack([sides, np.column_stack([bends, bends])]))

    def _located(
        self, times: np.ndarray, values: np.ndarray, cells: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cut up each cell, and keep the parts across which its own decision changes. A sign does so in only one."""
        ends = np.column_stack([cells, cells + 1])
        bounds, sides = times[ends], values[ends, which[:, None]]
        most = max(min(MOST_CHANGES, MOST_VALUES // len(self._jumps)), 32 * len(self._jumps))
        finest = (times[-1] - times[0]) * 2.0**-MOST_HALVINGS
        while len(which) <= most:
            low, high = bounds.T
            if not ((np.nextafter(low, np.inf) < high) & (high - low > finest)).any():
                return low, high, which
            parts = 2 ** int(np.clip(np.log2(CELLS / len(which)), 1, 6))
            inner = low[:, None] + (high - low)[:, None] * (np.arange(1, parts) / parts)
            inner = np.where((high - low > finest)[:, None], inner, low[:, None])
            distinct, rows = np.unique(inner, return_inverse=True)
            cuts = np.column_stack([low, inner, high])
            seen = np.column_stack([sides[:, 0], self._at(distinct)[rows, which[:, None]], sides[:, 1]])
            cell, part = np.nonzero(seen[:, 1:] != seen[:, :-1])
            pairs = cell[:, None], part[:, None] + np.arange(2)
            bounds, sides, which = cuts[pairs], seen[pairs], which[cell]
        raise _Crowded


def _merged(stops: np.ndarray) -> np.ndarray:
    """In order, with those that touch made one."""
    if not len(stops):
        return stops
    stops = stops[np.argsort(stops[:, 0])]
    reach = np.maximum.accumulate(stops[:, 1])
    opens = np.append(True, stops[1:, 0] > reach[:-1])
    return np.column_stack([stops[opens, 0], reach[np.roll(opens, -1)]])
