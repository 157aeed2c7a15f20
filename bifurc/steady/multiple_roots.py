"""What can be said of a branch that has a zero eigenvalue all along, where the usual tests are only rounding."""

import numpy as np

from bifurc.model.equations import SHARE_ROUNDING
from bifurc.problems import normal_forms
from bifurc.problems.normal_forms import SAME_POINT
from bifurc.tracing.curve import Curve, Note
from bifurc.tracing.solver import Solver

BERTH = 100 * SAME_POINT  # from the branch's ends, which may be bifurcations with more zero eigenvalues


def multiple_root_note(solver: Solver, curve: Curve, row: int) -> Note:
    """A warning, unless it is shown that the branch hides no attractor and no bifurcation."""
    where = solver.shown(curve.u[row])
    if _repels_unchanged(solver, curve):
        return Note(
            "degenerate", "A whole branch is a double root, with a zero eigenvalue. It is unstable.", where, True
        )
    message = "A whole branch is a multiple root, with a zero eigenvalue. Bifurcations on it are not sought."
    return Note("degenerate", message, where)


def _repels_unchanged(solver: Solver, curve: Curve) -> bool:
    """Whether ξ' = a ξ² drives states off the branch into the domain, with a and each other eigenvalue of one sign."""
    is_inner = (solver.distance(curve.u[0], curve.u) > BERTH) & (solver.distance(curve.u[-1], curve.u) > BERTH)
    u = curve.u[is_inner]
    jacobians = solver.evaluate(u).jacobian
    if len(u) < 2 or solver.field.discrete or not np.isfinite(jacobians).all():
        return False
    values = np.linalg.eigvals(jacobians[:, :, :-1])
    others = np.take_along_axis(values, np.argsort(np.abs(values)), axis=1)[:, 1:]
    if np.ptp(np.sum(others.real > 0, axis=1)) > 0:
        return False
    with np.errstate(all="ignore"):
        form = normal_forms.zero_eigenvalue(solver.expansion(u), jacobians[:, :, :-1], jacobians[:, :, -1])
        weights = solver.weights(u)[:, :-1]
        length = 1 / np.linalg.norm(form.vector * weights, axis=1)  # of ξ, that makes one local scale
        is_double = np.abs(form.quadratic) > SAME_POINT * length * np.abs(form.cubic)
        away = form.vector * (length * np.sign(form.quadratic))[:, None]
    keeps_its_side = np.sum((away * weights)[1:] * (away * weights)[:-1], axis=1) > 0
    beside = u + SAME_POINT * np.pad(away, ((0, 0), (0, 1)))
    box, shown = solver.setting.box, solver.shown(beside)
    slack = SAME_POINT**2 * box.scale(shown)  # for a direction that runs along a face
    is_inside = ((shown >= box.low - slack) & (shown <= box.high + slack)).all()
    return bool(
        is_double.all() and keeps_its_side.all() and is_inside and (solver.rest(beside) > -SHARE_ROUNDING).all()
    )
