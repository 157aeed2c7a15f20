"""What can be said of a branch that has a zero eigenvalue all along, where the usual tests are only rounding."""

import numpy as np

from bifurc._rows import with_parameter
from bifurc.continuation.curve import Curve, Note
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics.arrays import GOLDEN
from bifurc.numerics.tolerances import NEARBY, SAME_POINT, TINY
from bifurc.steady_states import rank
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.problems.equilibrium import CROSSING, GROWTH
from bifurc.steady_states.solver import Solver

WILD_RANGE = 12  # of the logarithm of the branch-point test: a regular branch spans less
SHORTEST = 5 * NEARBY  # a shorter branch may be singular throughout only because it is all beside one point
SAMPLES = 7  # along the branch, all but one of which must be singular


def silence_if_multiple(solver: Solver, curve: Curve) -> Note | None:
    """Drop the events of a branch of multiple roots, whose changes of sign mean nothing. The note says so."""
    log_sizes = np.log(np.abs(curve.tests[:, CROSSING]) + TINY)
    if not (curve.crossed[:, CROSSING].sum() > 1 or np.ptp(log_sizes) > WILD_RANGE):
        return None
    arc = solver.arc_lengths(curve.u)
    rows = np.searchsorted(arc, arc[-1] * (np.arange(1, SAMPLES + 1) * GOLDEN % 1))
    if not (arc[-1] > SHORTEST and rank.singular(solver, curve.u[rows]).sum() >= SAMPLES - 1):
        return None
    note = _note(solver, curve, rows[0]) if solver.event_rows(curve).any() else None
    curve.crossed[:, : solver.growth_tests.stop] = False
    curve.tests[:, CROSSING], curve.signs[:, CROSSING] = 1.0, 0.0
    curve.signs[:, GROWTH] = np.maximum(0, curve.signs[:, GROWTH])
    return note


def _note(solver: Solver, curve: Curve, row: int) -> Note:
    """A warning, unless it is shown that the branch hides no attractor and no bifurcation."""
    where = solver.position(curve.u[row])
    if _repels_unchanged(solver, curve):
        message = "A whole branch is a double root, with a zero eigenvalue. It is unstable."
        return Note("degenerate", message, where, quiet=True)
    message = "A whole branch is a multiple root, with a zero eigenvalue. Bifurcations on it are not sought."
    return Note("degenerate", message, where)


def _repels_unchanged(solver: Solver, curve: Curve) -> bool:
    """Whether ξ' = a ξ² drives states off the branch into the domain, with a and each other eigenvalue of one sign."""
    # The branch's ends may be bifurcations with more zero eigenvalues.
    is_inner = (solver.distance(curve.u[0], curve.u) > NEARBY) & (solver.distance(curve.u[-1], curve.u) > NEARBY)
    u = curve.u[is_inner]
    jacobians = solver.evaluate(u).jacobian
    if len(u) < 2 or not solver.dynamics.keeps_signs or not np.isfinite(jacobians).all():
        return False
    values = solver.eigenvalues(u, jacobians)
    others = np.take_along_axis(values, np.argsort(np.abs(values)), axis=1)[:, 1:]
    if np.ptp(np.sum(others.real > 0, axis=1)) > 0:
        return False
    with np.errstate(all="ignore"):
        form = normal_forms.zero_eigenvalue(solver.linearised(u, jacobians))
        form, weights = form.in_local_scales(solver.weights(u)), solver.weights(u)[:, :-1]
        is_double = np.abs(form.quadratic) > SAME_POINT * np.abs(form.cubic)
        away = form.vector * np.sign(form.quadratic)[:, None]
    keeps_its_side = np.sum((away * weights)[1:] * (away * weights)[:-1], axis=1) > 0
    beside = u + SAME_POINT * with_parameter(away, 0.0)
    box, position = solver.setting.box, solver.position(beside)
    slack = SAME_POINT**2 * box.scale(position)  # for a direction that runs along a face
    is_inside = box.holds(position, slack) & (solver.rest(beside) > -SHARE_ROUNDING)
    return bool(is_double.all() and keeps_its_side.all() and is_inside.all())
