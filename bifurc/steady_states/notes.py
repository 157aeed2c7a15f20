"""Put into words what a search left unresolved."""

from collections.abc import Sequence

import numpy as np

from bifurc._messages import listing
from bifurc.continuation.curve import BUDGET, FAILED, Curve, Note, SpecialPoint, places_of
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE, ROUNDING
from bifurc.runtime import budget, supervision
from bifurc.runtime.budget import MORE
from bifurc.steady_states.network import Network
from bifurc.steady_states.solver import Solver
from bifurc.systems.reach import Reach

UNRESOLVED_ROOTS = (
    "A delay is too long, beside the rates that it acts on, to show that no fast mode is unstable. Shorten it, or "
    "narrow the domain."
)


def in_order(notes: list[Note]) -> list[Note]:
    """Warnings first. Below the usual effort every search is cut short, so none can count on another to check it."""
    if supervision.stopped():
        message = "The search was interrupted, so this result is partial: anything may be missing from it."
        return [Note("interrupted", message)]
    heeded = (note._replace(quiet=False) if note.reason == "budget" and budget.effort() < 1 else note for note in notes)
    return sorted(heeded, key=lambda note: note.quiet)


def continuum_note(solver: Solver, positions: np.ndarray) -> Note:
    labels = solver.dynamics.equations.states.labels()
    positions = np.where(np.abs(positions) < ROUNDING * solver.setting.box.width, 0.0, positions)
    spans = listing(map(_span, labels, positions.min(axis=0), positions.max(axis=0)))
    message = f"A continuum of equilibria, sampled at {spans}, is not followed as a branch."
    message += " Where a run comes to rest on it depends on the start."
    if not solver.dynamics.dependent and solver.n > 1:
        message += " If a sum of states is conserved, give initial values to fix it."
    if solver.dynamics.looks_back:
        message += " If the total includes those who are waiting out a delay, add slow births and deaths to fix it."
    sizes = np.abs(positions / solver.setting.box.width)[:, : len(labels)].max(axis=1)
    return Note("continuum", message, positions[np.argmin(sizes)])


def _span(name: str, low: float, high: float) -> str:
    if high - low <= NEGLIGIBLE * abs(low):
        return f"{name} = {low:.4g}"
    return f"{name} in [{low:.4g}, {high:.4g}]"


def on_ends(subject: str, positions: Sequence[np.ndarray], ends: Sequence[str]) -> list[Note]:
    """Of one curve, which `subject` names, as in "A branch"."""
    messages = {
        FAILED: ("stalled", f"{subject} stalled: the model may be singular, discontinuous or undefined there."),
        BUDGET: ("budget", f"{subject} used up its steps. {MORE}"),
    }
    return [Note(*messages[end], where) for where, end in zip(positions, ends) if end in messages]


def on_dead_seeds(subject: str, count: int, where: np.ndarray) -> Note:
    return Note("stalled", f"{subject} could not be followed from {count} solution(s), such as this.", where)


def on_undefined(where: np.ndarray, repels: bool) -> Note:
    message = "The model has no derivative at equilibria such as this, so they are not drawn. "
    if repels:
        return Note("stalled", f"{message}An absent species grows beside them.", where, quiet=True)
    remedy = "Runs may end there. To draw them, add a small constant to whatever is divided by, or under a root."
    return Note("stalled", message + remedy, where)


def on_unclassified(where: np.ndarray) -> Note:
    return Note("unclassified", "Stability changes at a point that could not be classified.", where)


def on_roots(solver: Solver, curves: list[Curve], reach: Reach) -> list[Note]:
    """Where a delay is so long, beside the rates, that roots are left out."""
    if not (solver.dynamics.looks_back and curves):
        return []
    u, signs = (np.vstack(own) for own in zip(*((curve.u, curve.signs[:, solver.growth_tests]) for curve in curves)))
    is_crowded, positions = (signs >= 0).all(axis=1), solver.position(u)
    crowded = f"Over {solver.modes - 1} roots are unstable here, and no further Hopf point is sought on this branch."
    unresolved = positions[~is_crowded][~solver.resolves(u[~is_crowded])]
    unresolved = unresolved[np.argsort(~reach.holds(unresolved), kind="stable")]
    notes = [Note("many roots", crowded, where, quiet=True) for where in positions[is_crowded][:1]]
    return notes + [Note("roots", UNRESOLVED_ROOTS, where) for where in unresolved[:1]]


def shortfalls(network: Network, points: list[SpecialPoint], subject: str) -> list[Note]:
    """Whatever was left unresolved among a network's curves."""
    solver, failed = network.solver, [curve for curve in network.curves if curve.failures]
    notes = [note for curve in failed for note in on_ends(subject, [*solver.position(curve.u[[0, -1]])], curve.ends)]
    dead = np.array(network.dead_seeds).reshape(-1, solver.problem.size)
    dead = dead[~network.covers(dead) & ~solver.is_near(dead, places_of(points, solver.problem.size), CLEAR)]
    if len(dead):
        has_slopes = np.isfinite(solver.evaluate(dead).jacobian).all(axis=(1, 2))
        notes += [on_undefined(solver.position(u), repels=False) for u in dead[~has_slopes][:1]]
        notes += [on_dead_seeds(subject, int(has_slopes.sum()), solver.position(u)) for u in dead[has_slopes][:1]]

    for u in network.collisions:
        message = f"{subject} ran onto another; two may lie too close to separate."
        notes.append(Note("collision", message, solver.position(u)))
    notes += [on_unclassified(solver.position(point.u)) for point in points if point.kind == "unclassified"]
    if network.exhausted:
        message = f"Tracing stopped at its limit on curves, rows or branch points. {MORE}"
        notes.append(Note("budget", message))
    return notes
