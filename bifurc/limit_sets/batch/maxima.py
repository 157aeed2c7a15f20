"""What an orbit diagram shows of long runs of a flow: their local maxima, or a forced one's state once a period."""

from typing import NamedTuple

import numpy as np

from bifurc.integrate.batch.legs import BLOCKS
from bifurc.integrate.fate import Fate
from bifurc.integrate.logarithms import FLOOR, from_logs
from bifurc.limit_sets.batch.batch import Batch
from bifurc.limit_sets.batch.readings import Readings, read
from bifurc.numerics.tolerances import HUGE, TINY

SETTLING_LEGS = 5  # of doubling length, between which the units and the method are fitted
BLOCK = 16  # steps: less than one turn, so that a block seldom holds two maxima of a state
MOST_STEPS_IN_A_PERIOD = 100_000


class Maxima(NamedTuple):
    peaks: np.ndarray  # (runs, kept, states), the latest last. A state that is at rest repeats its value
    exponent: np.ndarray
    lost: np.ndarray  # whether the run escaped, or came to where the model is undefined
    is_level: np.ndarray  # for each run and state, whether it is at rest

    def widened(self, kept: int) -> "Maxima":
        """With more entries in front."""
        front = np.where(self.is_level, self.peaks[:, 0], np.nan)[:, None].repeat(kept - self.peaks.shape[1], axis=1)
        return self._replace(peaks=np.hstack([front, self.peaks]))


def last_maxima(batch: Batch, steps: int, keep: int) -> Maxima:
    """Of each state, in the second half of so many steps. NaN fills the front of those that have fewer."""
    count, n = batch.runs.z.shape
    rows = np.arange(count)
    with np.errstate(all="ignore"):
        rests = _settle(batch, steps // 2).kind == Fate.EQUILIBRIUM
        peaks, found = np.full((count, keep, n), np.nan), np.zeros((count, n), int)
        growth, time = np.zeros(count), np.zeros(count)
        for _ in range(0, max(1, steps // 2), BLOCK * BLOCKS):
            blocks = batch.advance(rows, BLOCK * BLOCKS).blocks
            growth, time = growth + blocks.growth[:, :, 0].sum(axis=1), time + blocks.time.sum(axis=1)
            for peak in blocks.peak.swapaxes(0, 1):
                run, state = np.nonzero(np.isfinite(peak))
                peaks[run, found[run, state] % keep, state] = peak[run, state]
                found[run, state] += 1
        peaks = np.take_along_axis(peaks, (found[:, None] + np.arange(keep)[:, None]) % keep, axis=1)
        is_level = rests[:, None] | (found == 0)
        peaks = peaks[:, -int(np.clip(found[~is_level].max(initial=1), 1, keep)) :]
        peaks = from_logs(np.where(is_level[:, None], batch.runs.z[:, None], peaks), batch.frames.logs[:, None], np)
    is_absent = batch.frames.logs[:, None] & (peaks < np.exp(batch.space.rare))
    return Maxima(np.where(is_absent, 0.0, peaks), growth / (time + TINY), _is_lost(batch), is_level)


def once_a_period(batch: Batch, steps: int, keep: int) -> Maxima:
    """The states of forced runs at the start of each of `keep` periods, after a transient of so many steps."""
    rows, samples = np.arange(len(batch.steps)), []
    with np.errstate(all="ignore"):
        last = _settle(batch, steps)
        growth, time, batch.overrun = last.growth, last.time, MOST_STEPS_IN_A_PERIOD
        for _ in range(0, keep, BLOCKS):
            leg = batch.advance(rows, BLOCKS)  # a block of one step lasts one period
            samples.append(leg.samples.z)
            growth, time = growth + leg.blocks.growth[:, :, 0].sum(axis=1), time + leg.blocks.time.sum(axis=1)
    z, logs = np.hstack(samples)[:, -keep:], batch.frames.logs[:, None]
    is_absent = logs & (z.max(axis=1, keepdims=True) < FLOOR / 2)
    states = np.where(is_absent, 0.0, from_logs(z, logs, np))
    return Maxima(states, growth / (time + TINY), _is_lost(batch), is_absent[:, 0])


def _settle(batch: Batch, steps: int) -> Readings:
    """Make about so many steps. Returns what the later half of them showed."""
    rows = np.arange(len(batch.steps))
    for k in range(SETTLING_LEGS, 0, -1):
        leg = batch.advance(rows, BLOCKS * max(1, steps // 2**k // BLOCKS))
        seen = read(batch, rows, leg)
        batch.adapt(rows, leg)
    return seen


def _is_lost(batch: Batch) -> np.ndarray:
    return np.asarray(batch.escaped | (batch.runs.dt < 10 / HUGE) | (batch.runs.phase != 0))
