"""Hold what a search found against what interval arithmetic proves, and complete it from the proof."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bifurc._rows import join, take
from bifurc.continuation.curve import Note, places_of
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import LOCATED, SAME_EVENT, SAME_POINT, SOLVED
from bifurc.runtime import budget, supervision
from bifurc.steady_states import audit, search
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.slices import Slice, without_twins
from bifurc.steady_states.solver import Solver
from bifurc.systems.box import given_domain
from bifurc.systems.system import System

if TYPE_CHECKING:
    from bifurc.proofs.skeleton import Landmark, Skeleton

MOST_STATES, MOST_WITH_EFFORT = 2, 3
MOST_ROUNDS = 3  # of completing a diagram
MOST_STARTS = 200  # in undecided boxes
CELLS = 24  # along each axis, in each of which the undecided boxes are shown as one


class Proof(NamedTuple):
    obstacle: str  # to a whole proof, if there is one
    undecided: np.ndarray  # boxes over the position, of shape (2, boxes, coordinates)
    has_no_cycles: bool = False


def applies_to(system: System) -> bool:
    most = MOST_WITH_EFFORT if budget.effort() > 1 else MOST_STATES
    return system.dynamics.has_equilibria and not system.is_sparse and 0 < system.dynamics.size <= most


def _certified(system: System) -> tuple[Proof, "Skeleton | None"]:
    """The part that knows nothing of the search."""
    nowhere = np.empty((2, 0, system.dynamics.full_size + 1))
    if not np.isfinite(np.ptp(given_domain(system.model), axis=0)[system.dynamics.free]).all():
        return Proof("a proof needs a bounded domain for each state", nowhere), None
    from bifurc.proofs import dulac, skeleton
    from bifurc.proofs.expressions import NoEnclosure
    from bifurc.proofs.problem import Problem

    try:
        problem, dynamics = Problem(system), system.dynamics
        found = (skeleton.skeleton_of if system.windows else skeleton.equilibria_of)(problem)
        undecided, obstacle = _coarsened(problem.positions(found.undecided), system), ""
        if undecided.size:
            spent = not problem.ledger.left(budget.PROOF)
            obstacle = (
                "its budget was used up" if spent else "the model is singular, degenerate or hard to bound somewhere"
            )
        is_planar_flow = dynamics.size == dynamics.fewest_to_oscillate == 2 and bool(system.windows)
        no_cycles = not dynamics.can_oscillate or (is_planar_flow and not obstacle and dulac.has_no_cycles(problem))
    except NoEnclosure as error:
        return Proof(f"intervals cannot bound {error}", nowhere), None
    return Proof(obstacle, undecided, no_cycles), found


def _coarsened(boxes: np.ndarray, system: System) -> np.ndarray:
    low, high = system.setting.box[:2]
    boxes = boxes.clip(low, high)
    cells, cell = np.unique(np.floor((boxes.mean(axis=0) - low) / (high - low) * CELLS), axis=0, return_inverse=True)
    hulls = np.tile([[high], [low]], (1, len(cells), 1))
    np.minimum.at(hulls[0], cell.ravel(), boxes[0])
    np.maximum.at(hulls[1], cell.ravel(), boxes[1])
    return hulls


def _roots_in(solver: Solver, skeleton: "Skeleton") -> Root:
    """Newton's method from the proved equilibria, and from some undecided boxes."""
    boxes = skeleton.undecided.clip(*solver.bounds())
    starts = boxes.mean(axis=0)[:: 1 + boxes.shape[1] // MOST_STARTS]
    roots = solver.search(np.vstack([skeleton.equilibria, starts]))
    return take(roots, roots.converged)


class _Faults(NamedTuple):
    """Of a diagram, as rows of unknowns."""

    unlisted: np.ndarray  # points
    undrawn: np.ndarray  # equilibria, also those that are drawn with the wrong stability
    unfounded: np.ndarray  # listed points, and the ends of branches that stalled

    @property
    def all(self) -> np.ndarray:
        return np.vstack(self)


def _kinds_at(landmark: "Landmark") -> set[str]:
    from bifurc.proofs.skeleton import CROSSING, TURN

    stationary = CROSSINGS if CROSSING in landmark.tests else ("fold",) * (TURN in landmark.tests)
    return {*stationary, *landmark.tests}


def _faults(steady: Branches, skeleton: "Skeleton") -> _Faults:
    assert steady.survey is not None
    solver, size, marks = steady.solver, steady.solver.n + 1, skeleton.landmarks
    listed = places_of(steady.points, size)
    proved = np.array([mark.box.mean(axis=0) for mark in marks]).reshape(-1, size).clip(*solver.bounds())
    fits = np.array([[point.kind in _kinds_at(mark) for mark in marks] for point in steady.points], bool)
    gaps = np.where(fits.reshape(len(listed), len(proved)), solver.distance(listed[:, None], proved[None]), np.inf)
    is_founded = gaps.min(axis=1, initial=np.inf) < SAME_EVENT
    is_listed = np.isin(np.arange(len(proved)), [np.argmin(row) for row in gaps[is_founded]])
    is_on_an_end = (np.abs(proved[:, -1:] - solver.window) < SOLVED * solver.widths()[-1]).any(axis=1)

    u = skeleton.equilibria.clip(*solver.bounds())
    is_drawn = steady.covers(u) & ~audit.contradicted(steady.survey.network, solver.evaluate(u))
    # One branch may not stand for two that are closer than it is known.
    twins = (solver.distance(u[:, None], u[None]) < 2 * LOCATED) & (u[:, None, -1] == u[None, :, -1])
    has_a_twin = (twins.sum(axis=1) > 1) & ~solver.is_near(u, listed, SAME_POINT)
    stalls = [curve.u[0] for curve in steady.curves if curve.failures]
    unfounded = np.vstack([listed[~is_founded], u[has_a_twin], *stalls])
    return _Faults(proved[~is_listed & ~is_on_an_end], u[~is_drawn], unfounded)


def _misleading(steady: Branches, faults: _Faults, undecided: np.ndarray) -> np.ndarray:
    """What is missing, unless a listed point stands for it or it is part of something degenerate."""
    solver = steady.solver
    is_merged = solver.is_near(faults.unlisted, places_of(steady.points, solver.n + 1), SAME_POINT)
    u = np.vstack([faults.unlisted[~is_merged], faults.undrawn])
    reach = (SAME_POINT / solver.weights(u))[:, None]
    is_undecided = ((u[:, None] + reach >= undecided[0]) & (u[:, None] - reach <= undecided[1])).all(axis=2).any(axis=1)
    # Where the model is 0/0, the proof's simpler formulas may have a zero that is no equilibrium.
    return u[~is_undecided & np.isfinite(solver.evaluate(u).residual).all(axis=1)] if len(u) else u


def of_branches(system: System, steady: Branches) -> Proof:
    """Whatever the proof shows to be missing is added to the branches, or else to their notes."""
    (proof, skeleton), solver = _certified(system), steady.solver
    if skeleton is None or supervision.stopped():
        return proof._replace(obstacle=proof.obstacle or "it was interrupted")
    faults = _faults(steady, skeleton)
    if len(faults.all) or proof.obstacle:
        roots = _roots_in(solver, skeleton)
        for _ in range(MOST_ROUNDS if len(roots.u) else 0):
            nearest = np.unique(np.argmin(solver.distance(faults.unlisted[:, None], roots.u[None]), axis=1))
            steady.retrace(take(roots, nearest))
            steady.extend(roots, LOCATED)
            before, faults = faults, _faults(steady, skeleton)
            if not 0 < len(faults.all) < len(before.all):
                break
    if not len(faults.all):
        if not proof.obstacle and steady.notes and steady.survey:  # the search's doubts are settled
            steady.survey.network.collisions.clear()
            steady.take_stock(())
        return proof
    missing = _misleading(steady, faults, skeleton.undecided)
    message = "An equilibrium or a bifurcation is proved to exist, but is not shown. Narrow the window and the domain."
    steady.take_stock((*steady.search_notes, *(Note("proof", message, solver.position(u)) for u in missing[:1])))
    places = solver.position(faults.all)
    undecided = np.concatenate([proof.undecided, np.array([places, places])], axis=1)
    return Proof(proof.obstacle or "the branches differ from what is proved", undecided)


def of_equilibria(system: System, solver: Solver, found: Slice) -> tuple[Proof, Slice]:
    """Also the equilibria, with those that the proof shows to be missing."""
    proof, skeleton = _certified(system)
    if skeleton is None:
        return proof, found
    proved = skeleton.equilibria.clip(*solver.bounds())
    if not proof.obstacle:
        roots = solver.search(proved)
        if (roots.converged & (solver.distance(proved, roots.u) < LOCATED)).all():
            return proof, Slice(roots, take(roots, slice(0)), dried_up=True)
    if not len(found.continuum.u):
        roots = search.distinct(solver, join(found.isolated, _roots_in(solver, skeleton)))
        found = found._replace(isolated=without_twins(solver, roots))
    return proof._replace(obstacle=proof.obstacle or "the model is undefined at a zero of its formulas"), found
