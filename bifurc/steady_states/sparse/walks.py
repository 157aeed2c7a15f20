"""Walk along a branch of a large model to its end. Events are looked for afterwards, between the rows."""

from collections.abc import Iterator

import numpy as np

from bifurc.continuation import curve, tracer
from bifurc.continuation.hosted import HostWalk, Trial
from bifurc.continuation.walk import EVENT_STEP, EventRules, Status
from bifurc.numerics.tolerances import CLEAR, NEARBY, NOISE_FLOOR, SAME_EVENT
from bifurc.runtime import budget, progress
from bifurc.steady_states.sparse import rows
from bifurc.steady_states.sparse.newton import Solved
from bifurc.steady_states.sparse.rows import Arc, Row
from bifurc.steady_states.sparse.system import LargeSystem

LONGEST_STEP, TURN = 0.1, 0.15  # in local scales, and in radians
MOST_STEPS, MOST_STORED = 600, 3e7  # of one walk, and the numbers in the states of its rows
PATIENCE = 80  # unstable rows in a row, once the budget is spent: about twice what a plain branch has
NO_TESTS = np.ones(1)
RULES = EventRules(np.array([EVENT_STEP]), np.array([False]))


class _Problem:
    """A `HostProblem`."""

    rules = RULES

    def __init__(self, system: LargeSystem, start: Row) -> None:
        self.system, self.pins = system, start.pins
        self.move_to(Trial(start.u, start.tangent, NO_TESTS, 0, Solved(start.u, start.tangent, 0, False)), False)

    def trial(self, step: float) -> Trial[Solved] | None:
        here, weights = self.here, self.weights
        solved = rows.solved_beside(self.system, here.u + step * here.tangent, here.tangent * weights**2, self.pins)
        if solved is None:
            return None
        tangent = solved.tangent / np.linalg.norm(solved.tangent * weights)
        return Trial(solved.u, tangent, NO_TESTS, solved.iterations, solved)

    def move_to(self, trial: Trial[Solved], may_adapt: bool) -> None:
        self.weights = self.system.weights(trial.u, trial.tangent)
        self.here = trial._replace(tangent=trial.tangent / np.linalg.norm(trial.tangent * self.weights))


def lies_on(system: LargeSystem, arc: Arc, u: np.ndarray, pins: np.ndarray) -> bool:
    """Whether an equilibrium belongs to this stretch of a branch."""
    share = arc.share_of(u)
    if not -CLEAR <= share <= 1 + CLEAR or arc.gap_to(u) > max(CLEAR, arc.length / 10):
        return False
    solved = arc.solved(share, pins)
    return solved is not None and system.size(solved.u - u, u) < SAME_EVENT


class Walk:
    """The `rows` from a start along its tangent, and why they `end`. The last may lie beyond the domain."""

    def __init__(
        self, system: LargeSystem, start: Row, stride: float, crossings: list[np.ndarray], limit: float
    ) -> None:
        """No row is made next to one of the known `crossings`, where its tangent and its zeros would be in doubt."""
        self.system, self.rows, self.end = system, [start], ""
        for solved in self._steps(stride):
            is_in_doubt = any(system.size(solved.u - u, u) < 2 * CLEAR for u in crossings)
            if not is_in_doubt or system.beyond(solved.u)[-1] > 0:
                self._add(solved)
            is_barren = len(self.rows) > PATIENCE and not any(row.stable for row in self.rows[-PATIENCE:])
            if not self.end and is_barren and system.ledger.spent > limit:
                self.end = curve.BUDGET
            if self.end:
                break

    def _steps(self, stride: float) -> Iterator[Solved]:
        system, start = self.system, self.rows[0]
        if start.u[-1] == system.window[int(start.tangent[-1] > 0)]:
            self.end = curve.WINDOW
            return
        problem, most = _Problem(system, start), min(budget.raised(MOST_STEPS), MOST_STORED // system.n)
        walk = HostWalk(problem, tracer.control(LONGEST_STEP, TURN, NOISE_FLOOR, 4 * MOST_STEPS), stride)
        for step in walk:
            yield step.trial.found
            if not self.rows[-1].is_singular:
                problem.pins = self.rows[-1].pins
            if len(self.rows) >= most:
                self.end = curve.BUDGET
                return
        self.end = curve.BUDGET if walk.status == Status.BUDGET else self._stalled()

    def _stalled(self) -> str:
        """A model that is undefined beyond an edge stalls on it."""
        if len(self.rows) > 1:
            before, last = (self.system.beyond(row.u) for row in self.rows[-2:])
            arrives = (last > -CLEAR) & (last > before)
            if arrives.any():
                return curve.WINDOW if arrives[-1] else curve.DOMAIN
        return curve.FAILED

    def _add(self, solved: Solved) -> None:
        system, start, last = self.system, self.rows[0], self.rows[-1]
        arc = Arc(system, last, solved)
        if len(self.rows) > 2 and lies_on(system, arc, start.u, last.pins):
            self.rows.append(start)
            self.end = curve.CLOSED
            return
        low, high = system.window
        if not low < solved.u[-1] < high:
            solved, self.end = self._on_the_edge(arc, low if solved.u[-1] <= low else high), curve.WINDOW
        if not system.holds(solved.u):
            self.end = curve.DOMAIN
        progress.report(f"a branch at {solved.u[-1]:.4g}")
        row = rows.examined(system, solved.u, solved.tangent, last.pins)
        if row is None:
            self.end = self.end or curve.FAILED
        elif system.size(row.u - last.u, row.u) > NEARBY * NOISE_FLOOR:
            self.rows.append(row)

    def _on_the_edge(self, arc: Arc, value: float) -> Solved:
        share = arc.share_where(-1, value)
        guess, tangent = np.append(arc.at(share)[:-1], value), arc.slope(share)
        normal = np.sign(tangent[-1]) * self.system.onwards
        solved = rows.solved_beside(self.system, guess, normal, self.rows[-1].pins)
        if solved is None or arc.gap_to(solved.u) > arc.length / 2:  # the edge is at a singular point
            solved = arc.solved(share, self.rows[-1].pins) or Solved(guess, tangent, 0, False)
        return solved._replace(u=np.append(solved.u[:-1], value))
