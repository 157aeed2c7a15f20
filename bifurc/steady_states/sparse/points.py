"""Name the events on a large model's branches."""

from dataclasses import dataclass, field

import numpy as np

from bifurc.continuation.curve import Details
from bifurc.numerics.tolerances import SAME_POINT
from bifurc.steady_states.problems import event_kinds
from bifurc.steady_states.sparse.events import Event
from bifurc.steady_states.sparse.forms import MOST_MODES, Critical, degenerate_hopf
from bifurc.steady_states.sparse.rows import Arc
from bifurc.steady_states.sparse.system import LargeSystem


@dataclass(eq=False)
class Point:
    kind: str
    u: np.ndarray
    tangent: np.ndarray  # of the branch on which it was found
    unstable: int  # modes, beside the critical ones
    pins: np.ndarray
    is_exact: bool  # and not placed by where a branch turns alone
    details: Details = field(default_factory=Details)
    modes: np.ndarray | None = None  # rows of the critical eigenvectors, where it has a normal form


def named(system: LargeSystem, event: Event, arc: Arc) -> Point:
    point = Point(
        "unclassified", event.u, arc.slope(event.share), event.unstable, event.after.pins, len(event.vectors) > 0
    )
    if not event.is_smooth:
        if system.system.dynamics.equations.has_kinks:
            point.kind = "nonsmooth"
        return point
    is_fold = event.turns and len(event.vectors) == 1
    if is_fold or event.eigenvalue != 0:  # regular points of their branch, so they can be put exactly on it
        solved = arc.solved(event.share, point.pins)
        if solved is not None and system.size(solved.u - event.u, event.u) < SAME_POINT:
            point.u = solved.u
    if len(event.vectors) > MOST_MODES:
        point.kind, point.details = (
            ("hopf", degenerate_hopf(event.eigenvalue)) if event.eigenvalue else ("branch_point", Details())
        )
        return point
    guesses = event.vectors if len(event.vectors) else point.tangent[None, :-1]
    try:
        critical = Critical(system, point.u, event.eigenvalue, guesses, point.pins)
        if event.eigenvalue != 0:
            point.kind, point.details = "hopf", critical.hopf_details()
        elif is_fold:
            point.kind, point.details = "fold", Details(quadratic=float(critical.real_form().quadratic))
        else:
            point.kind, point.details = _crossing(critical)
    except np.linalg.LinAlgError:
        return point
    point.modes = critical.right
    return point


def _crossing(critical: Critical) -> tuple[str, Details]:
    if len(critical.right) > 1:
        return "branch_point", Details()
    form = critical.real_form()
    weights = critical.system.weights(critical.u, np.append(form.vector, 0.0))
    kind = event_kinds.STATIONARY[int(event_kinds.crossing_kind(form.in_local_scales(weights)))]
    details = Details(quadratic=float(form.quadratic), cubic=float(form.cubic))
    if kind == "pitchfork":
        details["criticality"] = event_kinds.criticality(float(form.cubic), 0.0)
    return kind, details
