"""Put into words what a search left unresolved."""

import numpy as np

from bifurc._messages import listing
from bifurc.steady.points import Special
from bifurc.tracing.curve import BUDGET, FAILED, Note
from bifurc.tracing.network import Network
from bifurc.tracing.solver import Solver


def continuum_note(solver: Solver, shown: np.ndarray) -> Note:
    labels = solver.field.equations.states.labels()
    low, high = shown.min(axis=0), shown.max(axis=0)
    spans = listing(
        f"{name} = {a:.4g}" if b - a <= 1e-9 * abs(a) else f"{name} in [{a:.4g}, {b:.4g}]"
        for name, a, b in zip(labels, low, high)
    )
    hint = (
        " If a sum of states is conserved, give initial values to fix it."
        if not solver.field.dependent and solver.n > 1
        else ""
    )
    nearest = shown[np.argmin(np.abs(shown / solver.setting.box.width)[:, : len(labels)].max(axis=1))]
    return Note(
        "continuum", f"A continuum of equilibria, sampled at {spans}, is not followed as a branch.{hint}", nearest
    )


def shortfalls(network: Network, points: list[Special], subject: str) -> list[Note]:
    """Whatever was left unresolved among a network's curves."""
    shown = network.solver.shown
    advice = {
        FAILED: "stalled: the model may be singular, discontinuous or undefined there",
        BUDGET: "used up its steps",
    }
    notes = [
        Note("stalled" if end == FAILED else "budget", f"{subject} {advice[end]}.", shown(curve.u[-side]))
        for curve in network.curves
        for side, end in enumerate(curve.ends)
        if end in advice
    ]
    dead = np.array(network.dead_seeds).reshape(-1, network.solver.problem.size)
    known = np.array([point.u for point in points]).reshape(-1, dead.shape[1])
    dead = dead[~network.covers(dead) & ~(network.solver.distance(dead[:, None], known[None]) < 1e-3).any(axis=1)]
    if len(dead):
        notes.append(
            Note(
                "stalled",
                f"{subject} could not be followed from {len(dead)} solution(s), such as this.",
                shown(dead[0]),
            )
        )
    notes += [
        Note("collision", f"{subject} ran onto another; two may lie too close to separate.", shown(u))
        for u in network.collisions
    ]
    notes += [
        Note("unclassified", "Stability changes at a point that could not be classified.", shown(p.u))
        for p in points
        if p.kind == "unclassified"
    ]
    if network.exhausted:
        notes.append(
            Note("budget", "Tracing stopped at its limit on curves, rows or branch points. Narrow the domain.")
        )
    return notes
