"""Run the compiled loop to a curve's end, and hold what it traced."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bifurc.numerics import continuation, recorders
from bifurc.numerics.continuation import Control, Status, Walk
from bifurc.runtime.kernels import Kernel
from bifurc.tracing import interruption

WINDOW, DOMAIN, CLOSED, MET, HOMOCLINIC = (
    "left the window",
    "left the domain",
    "closed",
    "met another branch",
    "homoclinic",
)
FAILED, BUDGET = "failed", "used up its budget"
REASONS = {Status.CLOSED: CLOSED, Status.BUDGET: BUDGET, Status.MESH_FULL: BUDGET, Status.HOMOCLINIC: HOMOCLINIC}


class Note(NamedTuple):
    """Something left unresolved."""

    reason: str
    message: str
    where: Any = None  # the states and then the varied parameters, if known
    quiet: bool = False  # whether it leaves every attractor as the result shows it, and so needs no warning


@dataclass
class Curve:
    """One row for each point; see `continuation.Point`."""

    u: np.ndarray
    tangent: np.ndarray
    tests: np.ndarray
    signs: np.ndarray
    record: np.ndarray
    crossed: np.ndarray
    ends: tuple[str, str] = ("", "")

    def __len__(self) -> int:
        return len(self.u)

    def _arrays(self) -> list[np.ndarray]:
        return [self.u, self.tangent, self.tests, self.signs, self.record, self.crossed]

    def __getitem__(self, rows: Any) -> "Curve":
        return Curve(*(array[rows] for array in self._arrays()), ends=self.ends)  # type: ignore[misc]

    def __add__(self, other: "Curve") -> "Curve":
        joined: list[Any] = [np.concatenate(pair) for pair in zip(self._arrays(), other._arrays())]
        return Curve(*joined, ends=(self.ends[0], other.ends[1]))  # type: ignore[misc]

    def reversed(self) -> "Curve":
        return dataclasses.replace(self[::-1], tangent=-self.tangent[::-1], ends=self.ends[::-1])

    def with_row(self, after: int, u: np.ndarray) -> "Curve":
        """With one more point, which borrows all else from the row before it."""
        longer = self[np.insert(np.arange(len(self)), after, after)]
        longer.u[after + 1], longer.crossed[after + 1] = u, False
        return longer


def _unlimited(walk: Walk) -> float:
    return np.inf


class Tracer:
    def __init__(self, problem: Any, capacity: int, **options: Any) -> None:
        self.problem = problem
        function: Callable[..., Any] = lambda *state: recorders.record_rows(problem, capacity, *state)  # noqa: E731
        self.kernel = Kernel(problem.field, function, **options)

    def begin(self, u: np.ndarray, direction: np.ndarray, data: Any, stride: float) -> Walk:
        return continuation.begin(self.problem, u, direction, data, stride, np)

    def stretches(
        self, walk: Walk, control: Control, affordable: Callable[[Walk], float] = _unlimited
    ) -> Iterator[tuple[Curve, Any, Walk]]:
        """Each buffer of rows as it fills, with the changing data of its rows and the walk so far.

        `affordable` gives the number of further steps that may be taken. It is asked before each buffer, and again
        before a walk is given up for lack of them, since the rows may have earned it more.
        """
        home = walk.here
        while True:
            more = 0 if interruption.requested() else affordable(walk)
            budget = np.asarray(int(min(control.budget, walk.calls + max(1, more))))
            walk, rows, home = self.kernel(walk, control._replace(budget=budget), home)
            columns: list[Any] = [*rows.points, rows.crossed]
            curve = Curve(*columns)[: int(rows.length)]
            if affordable is not _unlimited and walk.status == Status.BUDGET and budget < control.budget:
                running = walk._replace(status=np.asarray(int(Status.RUNNING)))
                yield curve, rows.extra, running
                if affordable(walk) >= 1 and not interruption.requested():
                    walk = running
                    continue
                curve = curve[:0]
            yield curve, rows.extra, walk
            if walk.status != Status.RUNNING:
                return


def control(longest: float, turn: float, tolerance: float, budget: int) -> Control:
    return Control(*map(np.asarray, (float(longest), float(turn), float(tolerance), int(budget))))
