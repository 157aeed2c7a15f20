"""A curve of periodic orbits in the plane, in the one form that regions and tables take, for flows and maps alike."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bifurc.numerics.tolerances import SAME_POINT
from bifurc.orbits.orbit import Orbit
from bifurc.steady_states.curves import outline

ON_A_TRACK = 2 * SAME_POINT  # in the unit square: several times the error of an outline between rows
ON_A_FLAT_FOLD = ON_A_TRACK / 6  # about that error itself, since there the period tells nothing
SAME_PERIOD = 0.02  # in its logarithm: the error of a chord between two rows
UNKNOWN = -1  # in place of a count of unstable multipliers


class Samples(NamedTuple):
    """Of a shot orbit, as a table holds them."""

    time: np.ndarray
    states: np.ndarray  # the free ones


@dataclass
class Mark:
    """One row."""

    position: np.ndarray  # all states at one point of the orbit, and both parameters
    share: np.ndarray  # the same place in the unit square
    period: float
    orbit: Orbit | None = None  # None on a map, and at an end where the orbit is singular
    angle: float = 0.0  # of the critical multiplier
    instability: int = UNKNOWN  # unstable multipliers, beside the critical ones
    subcritical: bool = False
    samples: Samples | None = None  # in place of the orbit, where that has jumps
    is_cusp: bool = False
    is_flat: bool = False  # a fold in a canard, whose cycles have many periods at one place
    is_extrapolated: bool = False  # from the rows before it, to a singular point
    # The `outline.departures` of the steps that leave it and that arrive at it.
    leaving: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(2))
    arriving: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(2))

    @property
    def form(self) -> int:
        """The same along a stretch on which neither the stability nor the criticality changes."""
        return 2 * self.instability + self.subcritical

    def turned(self) -> "Mark":
        """On the same curve, walked the other way."""
        return dataclasses.replace(self, leaving=-self.arriving, arriving=-self.leaving)


@dataclass(frozen=True, eq=False)
class Track:
    kind: str
    marks: list[Mark]
    ends: tuple[str, str] = ("", "")

    @cached_property
    def shares(self) -> np.ndarray:
        return np.array([mark.share for mark in self.marks])

    @cached_property
    def outline(self) -> np.ndarray:
        first = np.array([mark.leaving for mark in self.marks[:-1]])
        last = np.array([mark.arriving for mark in self.marks[1:]])
        is_event = np.array([mark.is_cusp for mark in self.marks])
        is_event[[0, -1]] = True
        return outline.filled(self.shares, first, last, is_event)

    def mark_near(self, share: np.ndarray) -> Mark:
        return self.marks[np.argmin(np.linalg.norm(self.shares - share, axis=1))]

    def reversed(self) -> "Track":
        return Track(self.kind, [mark.turned() for mark in self.marks[::-1]], self.ends[::-1])

    def passes(self, share: np.ndarray, period: float) -> bool:
        """Whether it runs through this place with this period. Mirror images share both, and so one track."""
        distance = outline.nearest(self.outline, share)[0]
        if distance > ON_A_TRACK:
            return False
        if self.kind == "homoclinic" or np.isnan(period):  # a loop's period means nothing
            return True
        # Where it crosses or touches itself, any step that comes so near may be the one.
        logs, chords = np.log([mark.period for mark in self.marks]), np.diff(self.shares, axis=0)
        from_the_middle = np.linalg.norm(self.shares[:-1] + chords / 2 - share, axis=1)
        is_near = from_the_middle < np.linalg.norm(chords, axis=1) + ON_A_TRACK
        fits = np.abs(np.log(period) - (logs[1:] + logs[:-1]) / 2) < np.abs(np.diff(logs)) + SAME_PERIOD
        if distance < ON_A_FLAT_FOLD:
            is_flat = np.array([mark.is_flat for mark in self.marks])
            fits |= is_flat[1:] | is_flat[:-1]
        return bool((is_near & fits).any())


def both_ways(kind: str, backward: Track, forward: Track) -> Track:
    """From two walks that begin at one point."""
    middle = dataclasses.replace(forward.marks[0], arriving=-backward.marks[0].leaving)
    marks = [*backward.reversed().marks[:-1], middle, *forward.marks[1:]]
    return Track(kind, marks, (backward.ends[1], forward.ends[1]))
