"""Run the compiled loop to a curve's end."""

from collections.abc import Callable, Iterator

import numpy as np

from bifurc.continuation import loop, recorders
from bifurc.continuation.curve import Curve
from bifurc.continuation.walk import Control, Data, Point, Problem, Status, Walk
from bifurc.runtime import budget, supervision
from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.kernels import Kernel


def control(longest: float, turn: float, tolerance: float, budget: int) -> Control:
    return Control(
        np.asarray(float(longest)), np.asarray(float(turn)), np.asarray(float(tolerance)), np.asarray(int(budget))
    )


class Tracer:
    """The loop for one problem, compiled to return up to `capacity` rows at a time. See `Kernel` for the options."""

    def __init__(self, owner: Owner, problem: Problem, capacity: int, effort: int = 1) -> None:
        def record(walk: Walk, steps: Control, home: Point) -> tuple[Walk, recorders.Rows, Point]:
            return recorders.record_rows(problem, capacity, walk, steps, home)

        self.problem = problem
        self.kernel = Kernel(owner, record, effort=effort)

    def begin(self, u: np.ndarray, direction: np.ndarray, data: Data, stride: float) -> Walk[Data]:
        return loop.begin(self.problem, u, direction, data, stride, np)

    def stretches(
        self, walk: Walk, steps: Control, affordable: Callable[[Walk], float] | None = None
    ) -> Iterator[tuple[Curve, np.ndarray, Walk]]:
        """Each buffer of rows as it fills, with the changing data of its rows and the walk so far.

        `affordable` gives the number of further steps that may be taken. It is asked before each buffer, and again
        before a walk is given up for lack of them, since the rows may have earned it more.
        """
        home, most_calls = walk.here, budget.raised(int(steps.budget)) if steps.budget > 1 else 1
        while True:
            more = affordable(walk) if affordable else np.inf
            if supervision.stopped():
                more = 0
            calls = int(min(most_calls, int(walk.calls) + max(1, more)))
            walk, rows, home = self.kernel(walk, steps._replace(budget=np.asarray(calls)), home)
            curve = Curve.of([*rows.points, rows.crossed])[: int(rows.length)]
            if affordable and walk.status == Status.BUDGET and calls < most_calls:
                running = walk._replace(status=np.asarray(int(Status.RUNNING)))
                yield curve, rows.extra, running
                if affordable(walk) >= 1 and not supervision.stopped():
                    walk = running
                    continue
                curve = curve[:0]
            yield curve, rows.extra, walk
            if walk.status != Status.RUNNING:
                return
