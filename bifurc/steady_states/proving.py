"""Complete what a search found from what intervals prove, and say whether it is then whole."""

import numpy as np

from bifurc._rows import join, take
from bifurc.continuation.curve import Note, SpecialPoint, places_of
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import LOCATED, NEARBY, SAME_POINT, TOUCHING
from bifurc.proofs.certificate import certified
from bifurc.proofs.scope import Proof
from bifurc.proofs.skeleton import CROSSING, Skeleton
from bifurc.steady_states import search
from bifurc.steady_states.branches import Branches, steps
from bifurc.steady_states.comparison import Faults, centres, faults_of, matches, misleading
from bifurc.steady_states.slices import Slice, without_twins
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.survey import Survey
from bifurc.systems.system import System

MOST_ROUNDS = 3  # of completing a diagram
MOST_STARTS = 200  # in undecided boxes
MISSING = "An equilibrium or a bifurcation is proved to exist, but is not shown. Narrow the window and the domain."


def of_branches(system: System, steady: Branches) -> tuple[Proof, Branches]:
    """Whatever the proof shows to be missing is added to the branches, or else to their notes."""
    proof, skeleton = certified(system)
    if skeleton is None:
        return proof, steady
    faults = faults_of(steady, skeleton)
    if (len(faults.all) or proof.obstacle) and len((roots := _roots_in(steady.solver, skeleton)).u):
        faults = _completed(steady, skeleton, roots, faults)
        if len(faults.all) and not proof.obstacle:
            closer = _magnified(steady.solver, faults.all[0], roots)
            if not len((remaining := _completed(closer, skeleton, roots, faults_of(closer, skeleton))).all):
                steady, faults = closer, remaining
            faults = _with_unseen_crossings(steady, skeleton, faults)
    _sharpen(steady, skeleton)
    if not len(faults.all):
        if not proof.obstacle and steady.notes and steady.survey:  # the search's doubts are settled
            steady.survey.network.collisions.clear()
            steady.take_stock(())
        return proof, steady
    missing, places = map(steady.solver.position, (misleading(steady, faults, skeleton.undecided), faults.all))
    steady.take_stock((*steady.search_notes, *(Note("proof", MISSING, where) for where in missing)))
    undecided = np.concatenate([proof.undecided, [places, places]], axis=1)
    return Proof(proof.obstacle or "the branches differ from what is proved", undecided), steady


def _roots_in(solver: Solver, skeleton: Skeleton) -> Root:
    """Newton's method from the proved equilibria, and from some undecided boxes."""
    boxes = skeleton.undecided.clip(*solver.bounds())
    starts = boxes.mean(axis=0)[:: 1 + boxes.shape[1] // MOST_STARTS]
    roots = solver.search(np.vstack([skeleton.equilibria, starts]))
    return take(roots, roots.converged)


def _completed(steady: Branches, skeleton: Skeleton, roots: Root, faults: Faults) -> Faults:
    """Go over the steps again that passed a point, and trace from these equilibria. Returns what is still amiss."""
    for _ in range(MOST_ROUNDS):
        nearest = [np.argmin(steady.solver.distance(u, roots.u)) for u in faults.unlisted]
        steady.retrace(take(roots, np.unique(nearest).astype(int)))
        steady.extend(roots, LOCATED)
        before, faults = faults, faults_of(steady, skeleton)
        if not 0 < len(faults.all) < len(before.all):
            break
    return faults


def _magnified(solver: Solver, centre: np.ndarray, roots: Root) -> Branches:
    """With no branch yet, and with local scales that shrink towards a detail, to its gap from the nearest slices."""
    nearest = roots.u[np.argsort(solver.distance(centre, roots.u))[:2]]
    box, here = solver.setting.box, solver.position(centre)
    gaps = np.abs(solver.position(nearest) - here).max(axis=0)
    is_fine = (gaps > 0) & (gaps < NEARBY * box.scale(here))
    solver = solver.changed(
        box=box._replace(centre=np.where(is_fine, here, box.centre), spread=np.where(is_fine, gaps, box.spread))
    )
    return Branches(solver, [], [], [], survey=Survey(solver, steps(solver.n)))


def _with_unseen_crossings(steady: Branches, skeleton: Skeleton, faults: Faults) -> Faults:
    """Where a branch ends on a multiple root, its tests show nothing."""
    assert steady.survey is not None
    solver = steady.solver
    u = centres([mark for mark in skeleton.landmarks if CROSSING in mark.tests], solver)
    is_unseen = solver.is_near(u, faults.unlisted, TOUCHING) & steady.covers(u)
    u = u[is_unseen & ~solver.is_near(u, places_of(steady.points, solver.n + 1), SAME_POINT)]
    if not len(u):
        return faults
    steady.survey.proved_crossings += [SpecialPoint("branch_point", own, multiplicity=2) for own in u]
    steady.rename()
    return faults_of(steady, skeleton)


def _sharpen(steady: Branches, skeleton: Skeleton) -> None:
    """Move each point, with its rows, into the box that is proved to hold it."""
    for point, match in zip(steady.points, matches(steady, skeleton.landmarks)):
        inside = point.u.clip(*skeleton.landmarks[match].box).clip(*steady.solver.bounds()) if match >= 0 else point.u
        if steady.solver.distance(point.u, inside) > TOUCHING:
            for curve in steady.curves:
                curve.u[(curve.u == point.u).all(axis=1)] = inside
            point.u = inside
            point.columns.pop("error", None)


def of_equilibria(system: System, solver: Solver, found: Slice) -> tuple[Proof, Slice]:
    """Also the equilibria, with those that the proof shows to be missing."""
    proof, skeleton = certified(system)
    if skeleton is None:
        return proof, found
    if not proof.obstacle:
        proved = skeleton.equilibria.clip(*solver.bounds())
        roots = solver.search(proved)
        if (roots.converged & (solver.distance(proved, roots.u) < LOCATED)).all():
            return proof, Slice(roots, take(roots, slice(0)), dried_up=True)
    if not len(found.continuum.u):
        roots = search.distinct(solver, join(found.isolated, _roots_in(solver, skeleton)))
        found = found._replace(isolated=without_twins(solver, roots))
    return proof._replace(obstacle=proof.obstacle or "Newton's method fails at a zero of the formulas"), found
