"""A *course*: the recorded steps of a run with jumps. Each is a cubic, and a jump may follow it."""

from typing import NamedTuple

import numpy as np

from bifurc._rows import join, take
from bifurc.integrate.logarithms import from_logs
from bifurc.numerics import angles
from bifurc.numerics.tolerances import TINY

SECANT_STEPS = 6  # which place a return within its step


class Course(NamedTuple):
    """A row for each step. The coordinates are those of `integrate.logarithms`, and angles are not wrapped."""

    clock: np.ndarray  # at its start: the time, or a forced model's phase
    length: np.ndarray
    mode: np.ndarray
    mark: np.ndarray  # of the jumps at its end; zero if there is none
    first: np.ndarray
    first_slope: np.ndarray
    last: np.ndarray  # before those jumps
    last_slope: np.ndarray
    logs: np.ndarray

    @staticmethod
    def through(clock: np.ndarray, states: np.ndarray) -> "Course":
        """Straight from sample to sample. Those at one time stand for a jump."""
        rows = np.flatnonzero(np.diff(clock) > 0)
        length, first, last = np.diff(clock)[rows], states[rows], states[rows + 1]
        slope, jumps = (last - first) / length[:, None], np.diff(rows, append=len(clock) - 1) > 1
        return Course(
            clock[rows], length, 0 * length, 1.0 * jumps, first, slope, last, slope, np.zeros(first.shape, bool)
        )

    @property
    def span(self) -> float:
        return float(self.clock[-1] + self.length[-1] - self.clock[0])

    @property
    def jumps(self) -> np.ndarray:
        """Their places on the clock."""
        return (self.clock + self.length)[self.mark != 0]

    def then(self, other: "Course", turns: np.ndarray) -> "Course":
        """Followed by one that begins where this ends, but for whole turns."""
        shift = turns * angles.whole_turns(self.last[-1] - other.first[0], turns)
        clock = other.clock + (self.clock[-1] + self.length[-1] - other.clock[0])
        return join(self, other._replace(clock=clock, first=other.first + shift, last=other.last + shift))

    def since(self, clock: float) -> "Course":
        """The steps whose middles lie after it."""
        return take(self, self.clock + self.length / 2 > clock)

    def between(self, first: float, last: float) -> "Course":
        """The steps at both ends are cut, and keep their slopes. That is good enough for a guess."""
        rows, shares = self.place(np.array([first, last]))
        part = take(self, np.arange(rows[0], rows[1] + 1))
        ends = np.where(part.logs[[0, -1]], np.log(np.abs(self.inside(rows, shares)) + TINY), self.inside(rows, shares))
        part.first[0], part.last[-1], part.mark[-1], part.clock[0] = *ends, 0.0, first
        part.length[:] = np.diff(part.clock, append=last)
        return take(part, part.length > 0)

    def inside(self, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The states at these shares of these steps."""
        share, length, first = shares[..., None], self.length[rows][..., None], self.first[rows]
        chord = self.last[rows] - first
        bow = (1 - share) * (length * self.first_slope[rows] - chord) - share * (length * self.last_slope[rows] - chord)
        return from_logs(first + share * (chord + (1 - share) * bow), self.logs[rows], np)

    def place(self, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step that holds each of these times, and the share of it."""
        rows = np.maximum(np.searchsorted(self.clock, clock, "right") - 1, 0)
        return rows, np.clip((clock - self.clock[rows]) / self.length[rows], 0, 1)

    def at(self, clock: np.ndarray) -> np.ndarray:
        return self.inside(*self.place(clock))

    @property
    def states(self) -> np.ndarray:
        """At both ends of every step, in order."""
        ends = from_logs(np.stack([self.first, self.last], axis=1), self.logs[:, None], np)
        return ends.reshape(-1, ends.shape[-1])

    @property
    def velocities(self) -> np.ndarray:
        """Likewise."""
        states = self.states
        slopes = np.stack([self.first_slope, self.last_slope], axis=1).reshape(states.shape)
        return slopes * np.where(np.repeat(self.logs, 2, axis=0), states, 1.0)

    @property
    def landmarks(self) -> np.ndarray:
        """Those states, and the ones at which any turns inside a step."""
        rows, which = np.nonzero(self.first_slope * self.last_slope < 0)
        before, after = self.first_slope[rows, which], self.last_slope[rows, which]
        return np.vstack([self.states, self.inside(rows, before / (before - after))])

    @property
    def extremes(self) -> np.ndarray:
        """The least and the greatest of each state."""
        states = self.landmarks
        return np.array([states.min(axis=0), states.max(axis=0)])

    def returns(
        self, state: np.ndarray, velocity: np.ndarray, scale: np.ndarray, turns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each time at which it passes a state in this direction, and by how many scales it misses it."""
        normal, states = velocity / scale**2, self.states
        homes = state + turns * angles.whole_turns(states[::2] - state, turns)
        behind, ahead = ((ends - homes) @ normal for ends in (states[::2], states[1::2]))
        rows = np.flatnonzero((behind <= 0) & (ahead > 0))
        low, high, behind, ahead = np.zeros(len(rows)), np.ones(len(rows)), behind[rows], ahead[rows]
        for _ in range(SECANT_STEPS):
            shares = low + (high - low) * behind / (behind - ahead)
            offsets = self.inside(rows, shares) - homes[rows]
            is_ahead = (gaps := offsets @ normal) > 0
            low, behind = np.where(is_ahead, low, shares), np.where(is_ahead, behind, gaps)
            high, ahead = np.where(is_ahead, shares, high), np.where(is_ahead, gaps, ahead)
        offsets -= velocity * (gaps / (velocity @ normal))[:, None]
        return self.clock[rows] + shares * self.length[rows], np.abs(offsets / scale).max(axis=1)
