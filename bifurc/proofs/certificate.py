"""All that intervals prove of a system. It owes nothing to the search by continuation."""

import numpy as np

from bifurc.proofs import dulac
from bifurc.proofs.expressions import NoEnclosure
from bifurc.proofs.problem import Problem
from bifurc.proofs.scope import Proof
from bifurc.proofs.skeleton import Skeleton, equilibria_of, skeleton_of
from bifurc.runtime import supervision
from bifurc.systems.box import given_domain
from bifurc.systems.system import System

CELLS = 24  # along each axis, in each of which the undecided boxes are shown as one
UNDECIDED = "a kink, a degenerate point or too little `effort`"


def certified(system: System) -> tuple[Proof, Skeleton | None]:
    dynamics, nowhere = system.dynamics, np.empty((2, 0, system.dynamics.full_size + 1))
    if not _is_bounded(system)[dynamics.free].all():
        return Proof("a proof needs a bounded domain for each state", nowhere), None
    try:
        problem = Problem(system)
        skeleton = (skeleton_of if system.windows else equilibria_of)(problem)
        undecided = _coarsened(problem.positions(skeleton.undecided), system)
        is_planar_flow = dynamics.size == dynamics.fewest_to_oscillate == 2
        no_cycles = not dynamics.can_oscillate
        no_cycles |= is_planar_flow and bool(system.windows) and not undecided.size and dulac.has_no_cycles(problem)
    except NoEnclosure as error:
        return Proof(f"intervals cannot bound {error}", nowhere), None
    if supervision.stopped():
        return Proof("it was interrupted", nowhere), None
    return Proof(UNDECIDED if undecided.size else "", undecided, no_cycles), skeleton


def _is_bounded(system: System) -> np.ndarray:
    """For each state, whether the box holds its whole domain, or all that a fixed total of amounts leaves of it."""
    (low, high), labels = given_domain(system.model), system.dynamics.equations.states.labels()
    is_bounded = np.isfinite(high - low)
    for name, total in system.totals.items():
        shares = np.array([system.laws[name].get(label, 0.0) for label in labels])
        if (
            name not in system.windows
            and not system.dynamics.buffers
            and ((shares == 0) | (shares > 0) & (low >= 0)).all()
        ):
            is_bounded |= (shares > 0) & (total <= shares * system.setting.box.high[: len(labels)])
    return np.asarray(is_bounded)


def _coarsened(boxes: np.ndarray, system: System) -> np.ndarray:
    low, high = system.setting.box[:2]
    boxes = boxes.clip(low, high)
    cells, cell = np.unique(np.floor((boxes.mean(axis=0) - low) / (high - low) * CELLS), axis=0, return_inverse=True)
    hulls = np.tile([[high], [low]], (1, len(cells), 1))
    np.minimum.at(hulls[0], cell.ravel(), boxes[0])
    np.maximum.at(hulls[1], cell.ravel(), boxes[1])
    return hulls
