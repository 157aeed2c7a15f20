"""Hold the traced branches and their points against those that intervals prove."""

from typing import NamedTuple

import numpy as np

from bifurc._rows import groups
from bifurc.continuation.curve import BUDGET, FAILED, places_of
from bifurc.numerics.tolerances import LOCATED, SAME_EVENT, SAME_POINT, SOLVED
from bifurc.proofs.skeleton import CROSSING, TURN, Landmark, Skeleton
from bifurc.steady_states import audit
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.solver import Solver


class Faults(NamedTuple):
    """As rows of unknowns."""

    unlisted: np.ndarray  # points
    undrawn: np.ndarray  # equilibria, also those that are drawn with the wrong stability
    unfounded: np.ndarray  # listed points, the ends of branches that stalled, and branches too close to tell apart

    @property
    def all(self) -> np.ndarray:
        return np.vstack(self)


def centres(landmarks: list[Landmark], solver: Solver) -> np.ndarray:
    return np.array([mark.box.mean(axis=0) for mark in landmarks]).reshape(-1, solver.n + 1).clip(*solver.bounds())


def _kinds_at(landmark: Landmark) -> set[str]:
    stationary = CROSSINGS if CROSSING in landmark.tests else ("fold",) * (TURN in landmark.tests)
    return {*stationary, *landmark.tests}


def matches(steady: Branches, landmarks: list[Landmark]) -> np.ndarray:
    """For each listed point, the number of the landmark that it is, or -1."""
    solver, kinds = steady.solver, list(map(_kinds_at, landmarks))
    gaps = solver.distance(places_of(steady.points, solver.n + 1)[:, None], centres(landmarks, solver)[None])
    fits = np.array([[point.kind in own for own in kinds] for point in steady.points], bool).reshape(gaps.shape)
    return np.argmin(np.column_stack([np.full(len(gaps), SAME_EVENT), np.where(fits, gaps, np.inf)]), axis=1) - 1


def faults_of(steady: Branches, skeleton: Skeleton) -> Faults:
    assert steady.survey is not None
    solver, matched = steady.solver, matches(steady, skeleton.landmarks)
    listed, proved = places_of(steady.points, solver.n + 1), centres(skeleton.landmarks, solver)
    is_on_an_end = (np.abs(proved[:, -1:] - solver.window) < SOLVED * solver.widths()[-1]).any(axis=1)
    unlisted = proved[~np.isin(np.arange(len(proved)), matched) & ~is_on_an_end]

    u = skeleton.equilibria.clip(*solver.bounds())
    is_drawn = steady.covers(u) & ~audit.contradicted(steady.survey.network, solver.evaluate(u))
    twins = _twins(solver, u)
    stalls = [curve.u[-side] for curve in steady.curves for side in (0, 1) if curve.ends[side] in (FAILED, BUDGET)]
    unfounded = np.vstack([listed[matched < 0], twins[~solver.is_near(twins, listed, SAME_POINT)], *stalls])
    return Faults(unlisted, u[~is_drawn], unfounded)


def _twins(solver: Solver, u: np.ndarray) -> np.ndarray:
    """Equilibria on one slice that are so close that a single branch would seem to pass through both."""
    u = u[np.argsort(u[:, -1])]
    slices = (u[rows] for rows in groups(u[:, -1]))
    return np.vstack(
        [u[:0], *(own[(solver.distance(own[:, None], own) < 2 * LOCATED).sum(axis=1) > 1] for own in slices)]
    )


def misleading(steady: Branches, faults: Faults, undecided: np.ndarray) -> np.ndarray:
    """What is missing, unless a listed point stands for it or it is part of something degenerate."""
    solver = steady.solver
    is_merged = solver.is_near(faults.unlisted, places_of(steady.points, solver.n + 1), SAME_POINT)
    for u in np.vstack([faults.unlisted[~is_merged], faults.undrawn]):
        reach = SAME_POINT / solver.weights(u)
        is_undecided = ((u + reach >= undecided[0]) & (u - reach <= undecided[1])).all(axis=1).any()
        # Where the model is 0/0, the proof's simpler formulas may have a zero that is no equilibrium.
        if not is_undecided and np.isfinite(solver.evaluate(u[None]).residual).all():
            return u[None]
    return faults.unlisted[:0]
