"""Where a diagram has several attractors, and where the system jumps from one to another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bifurc._rows import groups, with_parameter
from bifurc.integrate.fate import Fate
from bifurc.numerics import angles
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, NEGLIGIBLE
from bifurc.runtime import supervision
from bifurc.steady_states.solver import Solver
from bifurc.systems.runs import run_of
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import images

# Shares of the window.
SAME_VALUE = NEGLIGIBLE
TAKEN_OVER = LOCATED  # an attractor that begins so near the end of another may be its continuation
BEYOND = NEARBY  # the furthest past a tipping point that a run is made

BUDGETS = (2_000, 8_000, 30_000, 100_000)  # of steps, after each of which the run is compared with the attractors
ARRIVED = 3 * NEARBY  # in local scales: rough, as both the run and the interpolation between rows are
# An irregular attractor's outline and ends are rougher, and past its end the transients are long.
ARRIVED_IF_IRREGULAR, BEYOND_IF_IRREGULAR = 5 * ARRIVED, 5 * BEYOND
UNEVEN = 0.3  # of the push off a lost attractor, between states, so that it breaks any symmetry

# From a start and a number of steps, to the states in the later half of the run, or the last if it has stopped.
Mover = Callable[[np.ndarray, int], tuple[np.ndarray, Fate]]


class Attractor(NamedTuple):
    """A stable stretch of a branch or family, or an irregular one, by rising parameter."""

    kind: str  # "equilibrium", "cycle", "torus" or "chaos"
    branch: int  # or its row among the irregular stretches
    values: np.ndarray
    outline: np.ndarray  # (rows, 2, states): the least and the greatest, which for an equilibrium are the same
    states: np.ndarray  # one state on it, for each row
    rows: np.ndarray  # of its table

    @property
    def is_irregular(self) -> bool:
        return self.kind in ("torus", "chaos")

    def at(self, value: float) -> np.ndarray:
        """The outline there."""
        columns = self.outline.reshape(len(self.values), -1).T
        return np.array([np.interp(value, self.values, column) for column in columns]).reshape(2, -1)


class Jump(NamedTuple):
    lost: Attractor
    rising: bool  # the parameter
    lands_on: Attractor | None = None

    @property
    def row(self) -> int:
        """Of the lost attractor."""
        return -1 if self.rising else 0

    @property
    def value(self) -> float:
        return self.lost.values[self.row]


class Tipping:
    def __init__(self, system: System, solver: Solver, attractors: list[Attractor], move: Mover) -> None:
        self.system, self.solver, self.attractors, self._move = system, solver, attractors, move
        self._width = solver.window_width
        ends = np.unique([*solver.window, *(end for attractor in attractors for end in attractor.values[[0, -1]])])
        self._ends = ends[np.append(True, np.diff(ends) > SAME_VALUE * self._width)]

    def _present(self, value: float) -> list[Attractor]:
        return [one for one in self.attractors if one.values[0] < value < one.values[-1]]

    def intervals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those with several attractors: their lower ends, their upper ends, and how many each has."""
        counts = np.array([len(self._present(value)) for value in (self._ends[1:] + self._ends[:-1]) / 2])
        runs = [run for run in groups(counts) if counts[run.start] > 1]
        first, last = np.array([[run.start, run.stop] for run in runs], int).reshape(-1, 2).T
        return self._ends[first], self._ends[last], counts[first]

    def jumps(self) -> list[Jump]:
        """By rising parameter."""
        (low, high), margin, found = self.solver.window, SAME_VALUE * self._width, []
        for jump in (Jump(lost, rising) for lost in self.attractors for rising in (False, True)):
            if not low + margin < jump.value < high - margin:
                continue
            beyond = self._beyond(jump)
            candidates = self._present(beyond)
            if any(self._merges_into(other, jump) for other in self.attractors):
                continue
            if not any(self._takes_over(other, jump) for other in candidates):
                found.append(jump._replace(lands_on=self._landing(jump.lost.states[jump.row], beyond, candidates)))
        return sorted(found, key=lambda jump: jump.value)

    def _beyond(self, jump: Jump) -> float:
        """A value past the tipping point, and short of the next change."""
        sense = 1 if jump.rising else -1
        ahead = (self._ends - jump.value) * sense
        room = ahead[ahead > 2 * SAME_VALUE * self._width].min()
        furthest = BEYOND_IF_IRREGULAR if jump.lost.is_irregular else BEYOND
        return jump.value + sense * min(furthest * self._width, room / 2)

    def _takes_over(self, other: Attractor, jump: Jump) -> bool:
        """Whether it begins where the lost one ends, so that there is no jump."""
        beginning, last = other.values[0 if jump.rising else -1], jump.lost.outline[jump.row]
        if abs(beginning - jump.value) >= TAKEN_OVER * self._width:
            return False
        scale = self.solver.setting.box.scale(np.append(last[1], 0))[:-1]
        return bool(np.max(np.abs(self._apart(other.at(jump.value), last)) / scale) < NEARBY)

    def _apart(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Two outlines, but for whole turns. A model with angles has no dependent states."""
        turns = self.system.dynamics.turns
        return (
            one - other - turns * angles.whole_turns((one - other).mean(axis=0), turns) if turns.any() else one - other
        )

    def _merges_into(self, other: Attractor, jump: Jump) -> bool:
        """Whether one of the two is irregular, and holds the other where they meet, as at the end of a cascade."""
        beginning, end = other.values[[0, -1] if jump.rising else [-1, 0]]
        goes_further = (end - jump.value) * (1 if jump.rising else -1) > 0
        meets = abs(beginning - jump.value) < BEYOND * self._width
        if not ((other.is_irregular or jump.lost.is_irregular) and goes_further and meets):
            return False
        outlines = [jump.lost.outline[jump.row], other.at(beginning)]
        inner, outer = outlines if other.is_irregular else outlines[::-1]
        slack = ARRIVED_IF_IRREGULAR * (outer[1] - outer[0]) + CLEAR * np.abs(outer).max(axis=0)
        return bool(((inner[0] >= outer[0] - slack) & (inner[1] <= outer[1] + slack)).all())

    def _landing(self, state: np.ndarray, value: float, candidates: list[Attractor]) -> Attractor | None:
        """Follow the motion from the lost attractor, just past the tipping point, to one of the candidates."""
        if not candidates:
            return None
        solver, u = self.solver, np.append(state[self.system.dynamics.free], value)
        push = CLEAR * (1 + UNEVEN * np.cos(np.arange(solver.n)))
        u[:-1] += push * solver.inward(u)[:-1] / solver.weights(u)[:-1]
        self.system.pasts.hand_on(state[None, self.system.dynamics.free], u[None, :-1])
        for budget in BUDGETS:
            if supervision.stopped():
                break
            states, fate = self._move(u, budget)
            trail = with_parameter(states, value)
            u, positions = trail[-1], solver.position(trail)
            if not np.isfinite(positions).all():
                break
            reached = np.array([positions.min(axis=0), positions.max(axis=0)])[:, :-1]
            scale = solver.setting.box.scale(positions[-1])[:-1] + np.ptp(reached, axis=0)
            gaps = [np.max(np.abs(self._apart(candidate.at(value), reached)) / scale) for candidate in candidates]
            gaps = [gap / (ARRIVED_IF_IRREGULAR if one.is_irregular else ARRIVED) for gap, one in zip(gaps, candidates)]
            if min(gaps) < 1:
                return candidates[int(np.argmin(gaps))]
            if fate in (Fate.ESCAPE, Fate.UNDEFINED):
                break
        return None


def later_states(system: System, solver: Solver, u: np.ndarray, steps: int) -> tuple[np.ndarray, Fate]:
    """The `Mover` of a small model."""
    dynamics, params = system.dynamics, solver.params(u)
    if dynamics.fixed_step:
        states = images(dynamics, u[:-1], params, steps)
        return angles.wrapped(states, dynamics.turns, solver.cut), Fate.UNRESOLVED
    run = run_of(
        dynamics, params, u[:-1], system.invariant, 1 / solver.weights(u)[:-1], escape_bound(system), system.pasts
    )
    fate = run.advance(steps)
    last = run.period_ends[-1] if dynamics.has_phase and fate == Fate.UNRESOLVED else len(run.times) - 1
    first = last // 2 if fate == Fate.UNRESOLVED else last  # and the next forced run begins at phase zero
    return angles.placed(run.states[first : last + 1], dynamics.turns, solver.cut), fate
