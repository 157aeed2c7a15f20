"""How much work each search may do, and the user's `effort`, which scales it all.

Work is counted as in `work.py`, never from a clock, so a result is the same on any machine.
"""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from bifurc.model.model import numbers
from bifurc.tracing.curve import Note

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


BRANCHES = Budget(12)  # for tracing equilibria
RUNS = Budget(10)  # for all runs that check a diagram
BATCH = Budget(8)  # for the many runs on a diagram's slices, and up to twice that for the ends of irregular motion
ATTRACTORS = Budget(20)  # for the runs at one set of parameters
SHOOTING = Budget(6)  # for the search for a forced model's orbits
CYCLES = Budget(22)  # for families that attract or are born at a Hopf point
UNSTABLE_CYCLES = Budget(2)  # more, for those that branch off unstable cycles
TRACKS = Budget(24)  # for an atlas's curves of cycles
SLICES = Budget(40)  # for the cycles on its slices
PROBES = Budget(40)  # for the batches of runs that check its regions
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


def checked(given: float) -> float:
    if (number := numbers(given, (), "effort")) <= 0:
        raise ValueError(f"The effort must be positive, not {number:g}. It multiplies every budget, and is usually 1.")
    return float(number)


@contextlib.contextmanager
def scaled_by(given: float) -> Iterator[None]:
    token = _effort.set(checked(given))
    try:
        yield
    finally:
        _effort.reset(token)


def heeded(notes: Iterable[Note]) -> list[Note]:
    """At the usual effort a search may stop quietly, since others check it. Below that, they are cut short too."""
    return [note._replace(quiet=False) if note.reason == "budget" and effort() < 1 else note for note in notes]


class Threads(ThreadPoolExecutor):
    """Their work keeps the effort of the search that hands it out, and hears of Ctrl-C and `cancel` as that does."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        return super().submit(contextvars.copy_context().run, function, *arguments, **options)
