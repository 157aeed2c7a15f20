"""How much work each search may do, what it has done, and the user's `effort`, which scales it all.

Work is counted from steps, in about microseconds of one core. No clock is read, so a result is the same on any machine.
"""

import contextlib
import contextvars
import math
from collections.abc import Iterator
from typing import NamedTuple

from bifurc.runtime import supervision

MORE = "A higher `effort` goes further."
_SECOND = 1e6  # units of work
_effort = contextvars.ContextVar("effort", default=1.0)


class Budget(NamedTuple):
    seconds: float  # of one core, roughly, at the usual effort

    @property
    def usual(self) -> float:
        return self.seconds * _SECOND

    @property
    def work(self) -> float:
        return self.usual * effort()


class Ledger:
    """The work that one search has done."""

    def __init__(self) -> None:
        self.spent = 0.0

    def left(self, budget: Budget, share: float = 1.0) -> float:
        """Of a share of a budget. Once the user has asked for a stop, nothing is."""
        return 0.0 if supervision.stopped() else max(0.0, share * budget.work - self.spent)


BRANCHES = Budget(12)  # for tracing equilibria
PROOF = Budget(2)  # for proving that they are all
RUNS = Budget(10)  # for all runs that check a diagram
BATCH = Budget(8)  # for the many runs on a diagram's slices, and up to twice that for the ends of irregular motion
ATTRACTORS = Budget(20)  # for the runs at one set of parameters
SHOOTING = Budget(6)  # for the search for a forced model's orbits
CYCLES = Budget(22)  # for families that attract or are born at a Hopf point
UNSTABLE_CYCLES = Budget(2)  # more, for those that branch off unstable cycles
TRACKS = Budget(24)  # for an atlas's curves of cycles
SLICES = Budget(40)  # for the cycles on its slices
PROBES = Budget(40)  # for the batches of runs that check its regions
LARGE_BATCH = Budget(1200)  # a large model's batch of runs that could cost more is refused
LARGE_SEEDS = Budget(10)  # in a large model, for the runs and guesses from which branches start
LARGE_BRANCHES = Budget(12)  # after which no branch is begun with two unstable modes; twice that for one mode
LARGE_STABLE = Budget(90)  # after which none is begun at all
LARGE_CYCLES = Budget(90)  # for a large model's families that are born at a stable state
LARGE_UNSTABLE_CYCLES = Budget(40)  # after which the others are left


def effort() -> float:
    return _effort.get()


def raised(count: float) -> int:
    """A limit on steps, curves or rounds. It guards against a runaway, so a low effort leaves it as it is."""
    return math.ceil(min(count * max(1.0, effort()), 2**31))


@contextlib.contextmanager
def scaled_by(factor: float) -> Iterator[None]:
    token = _effort.set(factor)
    try:
        yield
    finally:
        _effort.reset(token)
