"""Turn the events on branches of equilibria into named points, each with its normal form."""

import numpy as np

from bifurc.continuation.curve import Curve, Details, SpecialPoint, places_of
from bifurc.numerics.linalg import nearest_eigenvalue
from bifurc.numerics.tolerances import (
    LOCATED,
    NEARBY,
    NEGLIGIBLE,
    NOISE_FLOOR,
    ROUNDING,
    SAME_EVENT,
    SAME_POINT,
    TINY,
    TOUCHING,
)
from bifurc.steady_states.events import Event, events_on, mark_critical, real_forms
from bifurc.steady_states.overtaking import unmix
from bifurc.steady_states.problems import event_kinds as kinds
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.problems.equilibrium import TURN
from bifurc.steady_states.solver import Solver
from bifurc.systems.dynamics import Linearised

SAME_FREQUENCY = SAME_EVENT  # relative: eigenvalues at a located point that agree so well are one, repeated
ERRORS = {"nonsmooth": SAME_EVENT, "branch_point": SAME_EVENT, "unclassified": SAME_POINT}  # in local scales
CANCELLED = 10 * NEGLIGIBLE  # of its terms: a cubic coefficient that is smaller has no sign


def classify(solver: Solver, curves: list[Curve]) -> list[SpecialPoint]:
    """One point for each bifurcation. The rows of a point that several branches share are made equal.

    No search needs the normal form of a fold, so that is left to `describe_folds`.
    """
    for curve in curves:
        unmix(solver, curve)
    events = events_on(solver, curves)
    steep = [event for event in events if event.is_on_a_steep_edge()]
    events = [event for event in events if event not in steep]
    kinks = {event for event in events if event.is_kink()}
    smooth = [event for event in events if event not in kinks]
    points = [SpecialPoint("unclassified", event.u.copy()) for event in steep]
    absorbed: set[Event] = set()
    places = np.array([event.u for event in smooth])
    for event in smooth:
        if event not in absorbed and kinds.is_crossing(event.stationary_kind):
            near = solver.distance(event.u, places) < SAME_POINT
            cluster = [other for other, close in zip(smooth, near) if close and other not in absorbed]
            absorbed.update(cluster)
            points.append(_branch_point(solver, cluster))

    for event in events:
        if event not in kinks:
            points += _oscillations(solver, event)
            if event not in absorbed and event.stationary_kind != kinds.NONE:
                points.append(_fold(event))
        elif event.crossed[TURN] or any(map(len, event.critical)):
            points.append(SpecialPoint("nonsmooth", event.u.copy()))
    return _once_each(solver, points)


def _once_each(solver: Solver, points: list[SpecialPoint]) -> list[SpecialPoint]:
    u, names = places_of(points, solver.n + 1), np.array([point.kind for point in points])
    frequency = np.array([point.columns.get("frequency", 0.0) for point in points])

    def repeats(k: int) -> bool:
        alike = (names[:k] == names[k]) & (np.abs(frequency[:k] - frequency[k]) <= SAME_FREQUENCY * frequency[k])
        reach = SAME_EVENT if names[k] in ("nonsmooth", "unclassified") else NOISE_FLOOR
        return bool(alike.any() and solver.is_near(u[k], u[:k][alike], reach))

    return [point for k, point in enumerate(points) if not repeats(k)]


def _fold(event: Event) -> SpecialPoint:
    if not event.is_singular:
        return SpecialPoint("unclassified", event.u.copy())
    mark_critical(event.curve, event.row)
    return SpecialPoint("fold", event.u.copy())


def describe_folds(solver: Solver, points: list[SpecialPoint]) -> None:
    """Give each fold among these its quadratic coefficient."""
    folds = [point for point in points if point.kind == "fold" and "quadratic" not in point.columns]
    for point, form in zip(folds, real_forms(solver, places_of(folds, solver.n + 1))):
        if form is not None:
            point.columns["quadratic"] = float(form.quadratic)


def _branch_point(solver: Solver, cluster: list[Event]) -> SpecialPoint:
    """The one point for the events that several branches have at their crossing."""
    sound = [event for event in cluster if not event.may_turn_a_corner()] or cluster
    # An eigenvalue that crosses cleanly places the point best; a branch that turns there places it worst.
    best = min(sound, key=lambda e: (e.crossed[TURN], not e.zeros, e.is_touch, -np.sum(e.u == 0)))
    form = real_forms(solver, best.u[None])[0] if best.is_singular else None
    u = _where_all_cross(solver, best) if best.zeros > 1 and not best.crossed[TURN] else best.u.copy()
    for event in cluster:
        event.curve.u[event.row] = u
        mark_critical(event.curve, event.row)

    multiplicity = max(event.zeros for event in cluster)
    if form is None or multiplicity > 1 or any(event.is_touch for event in sound):
        return SpecialPoint("branch_point", u, multiplicity=max(2, multiplicity))
    kind = kinds.STATIONARY[int(kinds.crossing_kind(form.in_local_scales(solver.weights(u))))]
    columns = Details(quadratic=float(form.quadratic), cubic=float(form.cubic))
    if kind == "pitchfork":
        columns["criticality"] = kinds.criticality(float(form.cubic), 0.0)
    return SpecialPoint(kind, u, columns, form.vector, np.append(form.companion, 1.0))


def _where_all_cross(solver: Solver, event: Event) -> np.ndarray:
    """The place at which several real eigenvalues vanish together.

    They swap their order there, so each test has a kink and the loop places the event only roughly.
    Their sum is smooth.
    """
    tangent = event.curve.tangent[event.row]
    # Far enough to either side that the crossing branches do not draw Newton's method away.
    offset = 3 * SAME_POINT * tangent / np.linalg.norm(tangent * solver.weights(event.u))
    sides = solver.between(np.tile(event.u - offset, (2, 1)), np.tile(event.u + offset, (2, 1)), np.array([0.0, 1.0]))
    if not sides.converged.all() or not np.isfinite(sides.jacobian).all():
        return event.u.copy()
    values = solver.eigenvalues(sides.u, sides.jacobian)
    smallest = np.take_along_axis(values, np.argsort(np.abs(values)), axis=1)[:, : event.zeros]
    before, after = smallest.sum(axis=1).real
    if not before * after < 0:
        return event.u.copy()
    return sides.u[0] + (sides.u[1] - sides.u[0]) * before / (before - after)


def _oscillations(solver: Solver, event: Event) -> list[SpecialPoint]:
    """Hopf points, or a map's period doublings and Neimark-Sacker points."""
    _, flips, pairs = event.critical
    if not len(pairs) and not len(flips):
        return []
    u = event.u.copy()
    linearised = solver.linearised(u[None])
    expand, matrix, *_ = linearised
    if not np.isfinite(matrix).all():
        return [SpecialPoint("unclassified", u)]

    points = []
    if len(flips):
        flip = normal_forms.flip(expand, matrix)
        cubic = float(flip.cubic[0])
        criticality = kinds.criticality(-cubic, 0.0) if len(flips) == 1 else "degenerate"
        points.append(SpecialPoint("period_doubling", u, Details(cubic=cubic, criticality=criticality), flip.vector[0]))

    one_of_each = (pairs.real + 1j * np.abs(pairs.imag))[np.argsort(np.abs(pairs.imag))][::2]
    for value in one_of_each:
        error = _error_of_a_pair(event, linearised, value)
        if np.isnan(error):
            points.append(SpecialPoint("unclassified", u))
            continue
        with np.errstate(all="ignore"):
            form = normal_forms.complex_pair(expand, matrix, np.array([value]), solver.dynamics)
        point = {"hopf": _hopf, "neimark_sacker": _neimark_sacker}[solver.dynamics.oscillation](u, value, form)
        point.columns["error"] = error
        if np.sum(np.abs(one_of_each - value) < SAME_FREQUENCY * abs(value)) > 1:
            point.multiplicity = 2
            point.columns |= Details(lyapunov=np.nan, criticality="degenerate")
        points.append(point)
    return points


def _error_of_a_pair(event: Event, linearised: Linearised, value: complex) -> float:
    """In the parameter, from the eigenvalue by a second method. NaN if it shows that only rounding has crossed."""
    solver, around = event.solver, event.curve[max(0, event.row - 1) : event.row + 2]
    dynamics, ((matrix,), _) = solver.dynamics, linearised.scaled(1 / solver.weights(event.u))
    again = np.array(nearest_eigenvalue(matrix, value - dynamics.shift))
    miss = abs(dynamics.growth(again.real, again.imag, np)[0]) + ROUNDING * abs(value)
    rise = np.ptp(around.tests[:, solver.growth_tests][:, event.crossed[solver.growth_tests]])
    return float(miss * np.ptp(around.u[:, -1]) / (rise + TINY)) if miss < rise + NEARBY * abs(value) else np.nan


def least_error(solver: Solver, kind: str, u: np.ndarray) -> float:
    """Of the parameter at a point of this kind, from the way in which it is located."""
    return float(ERRORS.get(kind, TOUCHING) / solver.weights(u)[-1])


def _hopf(u: np.ndarray, eigenvalue: complex, form: normal_forms.HopfForm) -> SpecialPoint:
    cubic, frequency = form.c[0][0].real, eigenvalue.imag
    columns = Details(frequency=frequency, period=2 * np.pi / frequency, lyapunov=cubic / frequency)
    columns["criticality"] = kinds.criticality(cubic, CANCELLED * form.size[0])
    return SpecialPoint("hopf", u, columns, form.vector[0])


def _neimark_sacker(u: np.ndarray, multiplier: complex, form: normal_forms.HopfForm) -> SpecialPoint:
    cubic = (form.c[0][0] / multiplier).real
    columns = Details(frequency=float(np.angle(multiplier)), lyapunov=cubic, criticality="degenerate")
    if not kinds.is_resonant(multiplier, LOCATED):
        columns["criticality"] = kinds.criticality(cubic, CANCELLED * form.size[0])
    return SpecialPoint("neimark_sacker", u, columns, form.vector[0])
