"""The kinds of curve in the plane, and the points on them that a diagram in one parameter reveals."""

from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import DOMAIN, places_of
from bifurc.numerics.tolerances import SAME_POINT
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.problems.curves import CrossingCurve, EdgeCurve, FlipCurve, FoldCurve, HopfCurve, TorusCurve
from bifurc.steady_states.problems.delayed_hopf import DelayedHopfCurve
from bifurc.steady_states.problems.dense import DenseProblem
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.solver import Solver
from bifurc.systems.dynamics import Dynamics

PROBLEMS = {"fold": FoldCurve, "hopf": HopfCurve, "crossing": CrossingCurve, "domain_edge": EdgeCurve}
PROBLEMS |= {"period_doubling": FlipCurve, "neimark_sacker": TorusCurve}  # of maps


class CurveKind(NamedTuple):
    name: str  # in `PROBLEMS`
    edge: tuple[int, float] = (0, 0.0)  # see `Setting.edge`


FOLDS, HOPFS, CROSSED_BRANCHES = CurveKind("fold"), CurveKind("hopf"), CurveKind("crossing")
FLIPS, TORI = CurveKind("period_doubling"), CurveKind("neimark_sacker")
# By the kind of a point.
THROUGH = {kind.name: kind for kind in (FOLDS, HOPFS, FLIPS, TORI)} | {"cycle_fold": FOLDS}
THROUGH |= dict.fromkeys((*CROSSINGS, "cycle_branch_point"), CROSSED_BRANCHES)


def problem_for(kind: CurveKind, dynamics: Dynamics) -> DenseProblem:
    return (DelayedHopfCurve if kind == HOPFS and dynamics.looks_back else PROBLEMS[kind.name])(dynamics)


class Seed(NamedTuple):
    kind: CurveKind
    u: np.ndarray  # the free states and both parameters
    held: int | None = None  # the axis that keeps its value while the seed is corrected


def on_slice(found: Branches, held: int, value: float, free: np.ndarray) -> list[Seed]:
    """From the branches along one axis, with the other `held` at a value. `free` are the plane's free states."""
    solver = found.solver
    places = [(THROUGH[p.kind], p.u) for p in found.points if p.kind in THROUGH and p.multiplicity == 1]
    crossings = places_of([point for point in found.points if point.kind in CROSSINGS], solver.n + 1)
    for curve in found.curves:
        for side in (0, 1):
            if curve.ends[side] == DOMAIN and not solver.is_near(curve.u[-side], crossings, SAME_POINT):
                places.append((CurveKind("domain_edge", _edge(solver, curve.crossed[-side])), curve.u[-side]))
    return [Seed(kind, np.insert(solver.position(u)[[*free, -1]], len(free) + held, value), held) for kind, u in places]


def _edge(solver: Solver, crossed: np.ndarray) -> tuple[int, float]:
    """The one on which a branch has ended."""
    gap, box = int(np.argmax(crossed[solver.problem.gaps])), solver.setting.box
    if gap == solver.problem.box_gaps:
        return EdgeCurve.FULL, 0.0
    is_upper, state = divmod(gap, len(box.low))
    return state, float(box.high[state] if is_upper else box.low[state])
