"""Name the events on branches of equilibria, and give each its normal form."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bifurc.problems import normal_forms
from bifurc.problems.equilibrium import CROSSING, GROWTH, TURN
from bifurc.problems.normal_forms import SAME_POINT
from bifurc.tracing.curve import Curve
from bifurc.tracing.solver import Solver, take

CROSSINGS = ("transcritical", "pitchfork", "branch_point")
SAME_FREQUENCY = 1e-5  # relative: eigenvalues at a located point that agree so well are one, repeated


@dataclass
class Special:
    kind: str
    u: np.ndarray
    columns: dict[str, Any] = field(default_factory=dict)
    vector: Any = None  # the critical eigenvector
    companion: Any = None  # at a simple branch point, the kernel's other direction
    multiplicity: int = 1


@dataclass
class _Event:
    curve: Curve
    row: int
    critical: np.ndarray  # the eigenvalues that crossed
    touch: bool = False
    form: normal_forms.RealForm | None = None

    @property
    def u(self) -> np.ndarray:
        u: np.ndarray = self.curve.u[self.row]
        return u

    def flagged(self, test: int) -> bool:
        return bool(self.curve.crossed[self.row, test])


def eigenvalues(curve: Curve) -> np.ndarray:
    real, imaginary = np.split(curve.record, 2, axis=1)
    return real + 1j * imaginary


def stable(curve: Curve) -> np.ndarray:
    flags: np.ndarray = curve.signs[:, GROWTH] < 0
    return flags


def criticality(cubic: float, size: float) -> str:
    return "degenerate" if not abs(cubic) > 1e-8 * size else "supercritical" if cubic < 0 else "subcritical"


def mark_touches(solver: Solver, curve: Curve) -> Curve:
    """Add a row wherever the branch-point test reaches zero without changing sign."""
    size = np.abs(curve.tests[:, CROSSING])
    dips = 1 + np.flatnonzero(
        (size[1:-1] < 0.9 * size[:-2]) & (size[1:-1] <= size[2:])
        | (size[1:-1] <= size[:-2]) & (size[1:-1] < 0.9 * size[2:])
    )
    for row in dips[::-1]:
        arc = solver.distance(curve.u[row], curve.u[row - 1 : row + 2]) * [-1, 0, 1]
        drop = size[[row - 1, row + 1]] - size[row]
        if not (size[row] * np.abs(arc[::2]) < SAME_POINT * drop).any() or not arc[0] < 0 < arc[2]:
            continue
        clear = np.flatnonzero(solver.distance(curve.u[row], curve.u) > 10 * SAME_POINT)
        beside = [*clear[clear < row][-1:], *clear[clear > row][:1]]  # rows of the curve as it has grown
        if (np.abs(curve.tests[beside, CROSSING]) < 4 * size[row]).any():
            continue
        events = curve.u[curve.crossed[:, CROSSING : GROWTH + solver.n].any(axis=1)]
        known = np.flatnonzero(solver.distance(curve.u[row], events) < 3 * SAME_POINT)
        if len(known):
            continue
        slopes = drop / arc[::2]
        vertex = (arc[0] * slopes[1] - arc[2] * slopes[0]) / (2 * (slopes[1] - slopes[0]))
        other = row + 1 if vertex > 0 else row - 1
        u = curve.u[row] + (curve.u[other] - curve.u[row]) * vertex / arc[other - row + 1]
        curve = curve.with_row(min(row, other), u)
        curve.crossed[min(row, other) + 1, CROSSING] = True
        curve.signs[min(row, other) + 1, [CROSSING, GROWTH]] = np.nan, max(0, curve.signs[row, GROWTH])
    return curve


def _events(solver: Solver, curves: list[Curve]) -> list[_Event]:
    growth = slice(GROWTH, GROWTH + solver.n)
    return [
        _Event(
            curve, row, eigenvalues(curve[[row]])[0, curve.crossed[row, growth]], np.isnan(curve.signs[row, CROSSING])
        )
        for curve in curves
        for row in np.flatnonzero(curve.crossed[:, : growth.stop].any(axis=1)).tolist()
    ]


def _kinked(solver: Solver, events: list[_Event]) -> np.ndarray:
    """Whether the Jacobian jumps at each event, judged against how it changes on either side."""
    if not (solver.field.equations.has_kinks and events):
        return np.zeros(len(events), bool)
    u = np.array([event.u for event in events])
    sides = []
    for event in events:
        far = solver.distance(event.u, event.curve.u) > 2e-4
        before, after = np.flatnonzero(far[: event.row]), event.row + np.flatnonzero(far[event.row :])
        rows = [before[-1] if len(before) else None, after[0] if len(after) else None]
        rows = [rows[1 - k] if row is None else row for k, row in enumerate(rows)]
        sides.append([event.curve.u[event.row - 1 if row is None else row] - event.u for row in rows])
    away = np.array(sides) / solver.distance(u[:, None], u[:, None] + np.array(sides))[..., None]
    probes = u[:, None, None] + np.array([1e-4, 2e-4])[:, None, None] * away[:, None]
    slopes = solver.evaluate(probes.reshape(-1, u.shape[1])).jacobian.reshape(len(u), 2, 2, solver.n, -1)
    slopes = np.nan_to_num(slopes / solver.weights(u)[:, None, None, None])
    jump, drift = np.abs(slopes[:, 0, 0] - slopes[:, 0, 1]), np.abs(slopes[:, 1] - slopes[:, 0]).sum(axis=1)
    size = np.abs(slopes).max(axis=(1, 2, 4))[..., None]
    flags: np.ndarray = (jump > 20 * drift + 1e-7 * size).any(axis=(1, 2))
    return flags


def _on_a_steep_edge(solver: Solver, events: list[_Event]) -> np.ndarray:
    """Whether each event is at a zero state where the Jacobian has no limit that a normal form could use."""
    u = np.array([event.u for event in events])
    scale = 1 / solver.weights(u)
    at_zero = (np.abs(u) < 1e-9 * scale) & (solver.bounds()[0] == 0) & (np.arange(u.shape[1]) < solver.n)
    if not (solver.field.equations.has_kinks and at_zero.any()):
        return np.zeros(len(events), bool)
    edge, near, far = (
        solver.evaluate(np.where(at_zero, offset * scale, u)).jacobian * scale[:, None]
        for offset in (1e-40, 1e-6, 2e-6)
    )
    diagonal = [np.einsum("pii->pi", np.nan_to_num(j[:, :, :-1])) for j in (edge, near, far)]
    jump, drift = np.abs(diagonal[0] - diagonal[1]), np.abs(diagonal[2] - diagonal[1])
    critical = np.abs(diagonal[0]) < 1e3 * np.abs(
        diagonal[1]
    )  # a slope that is simply infinite takes no part in the event
    flags: np.ndarray = (
        at_zero[:, :-1] & critical & (jump > 10 * drift + 1e-9 * np.abs(np.nan_to_num(near)).max(axis=2))
    ).any(axis=1)
    return flags


def classify(solver: Solver, curves: list[Curve]) -> list[Special]:
    """One point for each bifurcation. The rows of a point that several branches share are made equal."""
    events = _events(solver, curves)
    if not events:
        return []
    steep = _on_a_steep_edge(solver, events)
    points = [Special("unclassified", event.u.copy()) for event, flag in zip(events, steep) if flag]
    events = [event for event, flag in zip(events, steep) if not flag]
    kinked = _kinked(solver, events)
    smooth = [event for event, kink in zip(events, kinked) if not kink]
    _add_real_forms(solver, smooth)
    absorbed, places = set(), np.array([event.u for event in smooth])
    for event in smooth:
        is_crossing = event.flagged(CROSSING) or (len(_zero(solver, event)) > 1 and not event.flagged(TURN))
        if id(event) not in absorbed and is_crossing:
            near = solver.distance(event.u, places) < SAME_POINT
            cluster = [other for other, close in zip(smooth, near) if close and id(other) not in absorbed]
            absorbed |= set(map(id, cluster))
            points.append(_branch_point(solver, cluster))
    for event, kink in zip(events, kinked):
        if kink:
            points += [Special("nonsmooth", event.u.copy())] * bool(len(event.critical) or event.flagged(TURN))
        else:
            points += _oscillations(solver, event) + ([] if id(event) in absorbed else _fold(solver, event))
    return _once_each(solver, points)


def _once_each(solver: Solver, points: list[Special]) -> list[Special]:
    u, kinds = np.array([p.u for p in points]), np.array([p.kind for p in points])
    frequency = np.array([p.columns.get("frequency", 0.0) for p in points])

    def repeats(k: int) -> bool:
        alike = (kinds[:k] == kinds[k]) & (np.abs(frequency[:k] - frequency[k]) <= SAME_FREQUENCY * frequency[k])
        reach = 1e-5 if kinds[k] in ("nonsmooth", "unclassified") else 1e-7
        return bool(k and (solver.distance(u[k], u[:k][alike]) < reach).any())

    return [point for k, point in enumerate(points) if not repeats(k)]


def _is_real(solver: Solver, event: _Event) -> np.ndarray:
    """Rounding splits a double zero into a tiny complex pair, which is no oscillation."""
    values, discrete = eigenvalues(event.curve[max(0, event.row - 1) : event.row + 2]), solver.field.discrete
    noise = (
        1e-7
        if discrete
        else 1e-7 * min(np.abs(values).max(), 1e3 * np.abs(values - event.critical[:1]).min(axis=1).max())
    )
    return np.abs(event.critical.imag) <= noise


def _zero(solver: Solver, event: _Event) -> np.ndarray:
    """The eigenvalues that crossed at zero, or the multipliers that crossed at one."""
    if not len(event.critical):
        return event.critical
    zero: np.ndarray = event.critical[_is_real(solver, event) & (not solver.field.discrete or event.critical.real > 0)]
    return zero


def _add_real_forms(solver: Solver, events: list[_Event]) -> None:
    """For all events with a zero eigenvalue at once."""
    singular = [e for e in events if e.flagged(CROSSING) or e.flagged(TURN) or e.curve.signs[e.row, TURN] == 0]
    if singular:
        u = np.array([event.u for event in singular])
        jacobian = solver.evaluate(u).jacobian
        finite = np.isfinite(jacobian).all(axis=(1, 2))
        jacobian[~finite] = 0.0
        with np.errstate(all="ignore"):
            forms = normal_forms.zero_eigenvalue(solver.expansion(u), jacobian[:, :, :-1], jacobian[:, :, -1])
        for k in np.flatnonzero(finite):
            singular[k].form = take(forms, k)


def _where_all_cross(solver: Solver, event: _Event) -> np.ndarray:
    """The place at which several real eigenvalues vanish together.

    They swap their order there, so each test has a kink and the loop places the event only roughly.
    Their sum is smooth.
    """
    count, tangent = len(_zero(solver, event)), event.curve.tangent[event.row]
    # Far enough to either side that the crossing branches do not draw Newton's method away.
    offset = 3 * SAME_POINT * tangent / np.linalg.norm(tangent * solver.weights(event.u))
    sides = solver.between(np.tile(event.u - offset, (2, 1)), np.tile(event.u + offset, (2, 1)), np.array([0.0, 1.0]))
    if not sides.converged.all() or not np.isfinite(sides.jacobian).all():
        return event.u.copy()
    values = np.linalg.eigvals(sides.jacobian[:, :, :-1])
    before, after = np.take_along_axis(values, np.argsort(np.abs(values)), axis=1)[:, :count].sum(axis=1).real
    if not before * after < 0:
        return event.u.copy()
    place: np.ndarray = sides.u[0] + (sides.u[1] - sides.u[0]) * before / (before - after)
    return place


def _branch_point(solver: Solver, cluster: list[_Event]) -> Special:
    # An eigenvalue that crosses cleanly places the point best; a branch that turns there places it worst.
    best = min(cluster, key=lambda e: (e.flagged(TURN), not len(_zero(solver, e)), e.touch, -np.sum(e.u == 0)))
    u = best.u.copy()
    multiplicity = max(1, *(len(_zero(solver, event)) for event in cluster))
    if len(_zero(solver, best)) > 1 and not best.flagged(TURN):
        u = _where_all_cross(solver, best)
    for event in cluster:
        event.curve.u[event.row] = u
        event.curve.signs[event.row, GROWTH] = max(0, event.curve.signs[event.row, GROWTH])
    form = best.form if multiplicity == 1 else None
    if form is None or any(event.touch for event in cluster):
        return Special("branch_point", u, multiplicity=max(2, multiplicity))
    weights = solver.weights(u)
    length = 1 / np.linalg.norm(form.vector * weights[:-1])
    quadratic, cubic, mixed = abs(form.quadratic) * length, abs(form.cubic) * length**2, abs(form.mixed) / weights[-1]
    columns: dict[str, Any] = {"quadratic": form.quadratic, "cubic": form.cubic}
    kind = CROSSINGS[normal_forms.crossing_kind(quadratic, cubic, mixed)]
    drift = form.drift / weights[-1] ** 2 / length
    if abs(mixed**2 - 4 * form.quadratic * length * drift) < (SAME_POINT * (quadratic + abs(drift))) ** 2:
        kind = "branch_point"  # the two branches are tangent
    if kind == "pitchfork":
        columns["criticality"] = criticality(float(form.cubic), 0.0)
    return Special(kind, u, columns, form.vector, np.append(form.companion, 1.0))


def _fold(solver: Solver, event: _Event) -> list[Special]:
    crossed, u = len(_zero(solver, event)), event.u.copy()
    if not event.flagged(TURN) and not crossed:
        return []
    if event.curve.crossed[event.row, solver.problem.gaps].any() and not crossed:
        return []  # a branch that ends vertically on an edge
    if (form := event.form) is None:
        return [Special("unclassified", u)]
    event.curve.signs[event.row, GROWTH] = max(0, event.curve.signs[event.row, GROWTH])
    return [Special("fold", u, {"quadratic": form.quadratic}, form.vector)]


def _oscillations(solver: Solver, event: _Event) -> list[Special]:
    """Hopf points, or a map's period doublings and Neimark-Sacker points."""
    if not len(event.critical):
        return []
    discrete, real, u = solver.field.discrete, _is_real(solver, event), event.u.copy()
    pairs = event.critical[~real]
    pairs = (pairs.real + 1j * np.abs(pairs.imag))[np.argsort(np.abs(pairs.imag))][::2]
    flips = int(np.sum(real & (event.critical.real < 0))) * discrete
    if not len(pairs) and not flips:
        return []
    matrix, expand = solver.evaluate(u[None]).jacobian[:, :, :-1], solver.expansion(u[None])
    if not np.isfinite(matrix).all():
        return [Special("unclassified", u)]
    points = []
    if flips:
        flip = normal_forms.flip(expand, matrix)
        cubic = float(flip.cubic[0])
        columns = {"cubic": cubic, "criticality": criticality(-cubic, 0.0) if flips == 1 else "degenerate"}
        points.append(Special("period_doubling", u, columns, flip.vector[0]))
    for value in pairs:
        with np.errstate(all="ignore"):
            form = normal_forms.complex_pair(expand, matrix, np.array([value]), discrete)
        cubic, frequency = (
            ((form.c[0][0] / value).real, np.angle(value)) if discrete else (form.c[0][0].real, value.imag)
        )
        repeated = np.sum(np.abs(pairs - value) < SAME_FREQUENCY * abs(value)) > 1
        resonant = discrete and min(abs(value**k - 1) for k in (1, 2, 3, 4)) < 1e-6
        columns = {
            "frequency": frequency,
            "lyapunov": np.nan if repeated else cubic if discrete else cubic / frequency,
            "criticality": "degenerate" if repeated or resonant else criticality(cubic, form.size[0]),
        }
        columns |= {} if discrete else {"period": 2 * np.pi / frequency}
        points.append(
            Special("neimark_sacker" if discrete else "hopf", u, columns, form.vector[0], multiplicity=1 + repeated)
        )
    return points
