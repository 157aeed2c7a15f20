"""The rows of a branch at which a test vanishes, and the evidence that each holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bifurc._rows import take
from bifurc.continuation.curve import Curve
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, SAME_POINT
from bifurc.steady_states.problems import event_kinds as kinds
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.problems.equilibrium import CROSSING, GROWTH, TURN
from bifurc.steady_states.solver import Solver

DEPTH = 4  # times its least size, which a test must regain clear of a true zero
ON_THE_EDGE = 1e-40  # in local scales: as near to zero as a slope can be taken without meeting 0/0
STEEP_EXCESS = kinds.KINK_EXCESS / 2  # an edge has only one side to compare with


def is_stable(curve: Curve) -> np.ndarray:
    """For each row."""
    return curve.signs[:, GROWTH] < 0


def mark_critical(curve: Curve, row: int) -> None:
    """An eigenvalue is zero at this row, so it is not stable, whatever rounding made of it."""
    curve.signs[row, GROWTH] = max(0, curve.signs[row, GROWTH])


@dataclass(eq=False)
class Event:
    solver: Solver
    curve: Curve
    row: int

    @property
    def u(self) -> np.ndarray:
        return self.curve.u[self.row]

    @property
    def crossed(self) -> np.ndarray:
        return self.curve.crossed[self.row]

    @property
    def is_touch(self) -> bool:
        """Whether the branch-point test reaches zero without changing sign, which its sign of NaN records."""
        return bool(np.isnan(self.curve.signs[self.row, CROSSING]))

    @property
    def is_singular(self) -> bool:
        """Whether the branch turns, crosses another or is vertical here."""
        return bool(self.crossed[CROSSING] or self.crossed[TURN] or self.curve.signs[self.row, TURN] == 0)

    @cached_property
    def critical(self) -> kinds.Critical:
        """The eigenvalues that crossed, by where they did."""
        first = max(0, self.row - 1)
        around = self.curve[first : self.row + 2].eigenvalues
        values = around[self.row - first]
        crossed, size = self.crossed[self.solver.growth_tests], 1.0
        if crossed.any() and not self.solver.dynamics.fixed_step:  # which is the unit of a rate
            # In a stiff model the largest eigenvalue says little of the error of a small one. Its own motion does.
            motion = np.abs(around - values[crossed][0]).min(axis=1).max()
            size = min(np.abs(around).max(), motion / CLEAR)
        flags = kinds.sort_critical(self.solver.problem, self.crossed, values.real, values.imag, size)
        return kinds.Critical._make(values[flag] for flag in flags)

    @property
    def zeros(self) -> int:
        return len(self.critical.zero)

    @cached_property
    def stationary_kind(self) -> np.ndarray:
        return kinds.stationary_kind(self.solver.problem, self.crossed, self.zeros)

    def is_kink(self) -> bool:
        if not self.solver.dynamics.equations.has_kinks:
            return False
        before, after = self._directions()
        directions = np.where(kinds.KINK_PROBES[:, None] < 0, before, after)
        jacobians = self.solver.evaluate(self.u + np.abs(kinds.KINK_PROBES)[:, None] * directions).jacobian
        return bool(kinds.is_kink(np.nan_to_num(jacobians / self.solver.weights(self.u))))

    def _directions(self) -> np.ndarray:
        """To the nearest row beyond the probes on either side, since the curve may have a corner here."""
        is_far = self.solver.distance(self.u, self.curve.u) > kinds.KINK_PROBES[-1]
        far = np.flatnonzero(is_far)
        rows = [*far[far < self.row][-1:], *far[far > self.row][:1]] or [self.row - 1]
        ends = self.curve.u[[rows[0], rows[-1]]]
        return (ends - self.u) / self.solver.distance(self.u, ends)[:, None]

    def may_turn_a_corner(self) -> bool:
        """Whether a state becomes zero here. Past a kink there the branch may not go on, so it follows the other."""
        is_zero = self.curve.u[self.solver.distance(self.u, self.curve.u) < SAME_POINT, :-1] == 0
        return self.solver.dynamics.equations.has_kinks and bool((is_zero != is_zero[0]).any())

    def is_on_a_steep_edge(self) -> bool:
        """Whether it is at a zero state where the Jacobian has no limit that a normal form could use."""
        solver = self.solver
        if not solver.dynamics.equations.has_kinks:
            return False
        scale = 1 / solver.weights(self.u)
        at_zero = (np.abs(self.u) < NEGLIGIBLE * scale) & (solver.bounds()[0] == 0) & (np.arange(len(scale)) < solver.n)
        if not at_zero.any():
            return False
        probes = np.where(at_zero, np.array([[ON_THE_EDGE], [LOCATED], [2 * LOCATED]]) * scale, self.u)
        slopes = np.nan_to_num(solver.evaluate(probes).jacobian * scale)
        edge, near, far = np.einsum("pii->pi", slopes[:, :, :-1])
        takes_part = np.abs(edge) < np.abs(near) / CLEAR  # a slope that is simply infinite does not
        jumps = np.abs(edge - near) > STEEP_EXCESS * np.abs(far - near) + NEGLIGIBLE * np.abs(slopes[1]).max(axis=1)
        return bool((at_zero[:-1] & takes_part & jumps).any())


def events_on(solver: Solver, curves: list[Curve]) -> list[Event]:
    return [Event(solver, curve, row) for curve in curves for row in np.flatnonzero(solver.event_rows(curve)).tolist()]


def real_forms(solver: Solver, u: np.ndarray) -> list[normal_forms.RealForm | None]:
    """At points with a zero eigenvalue, all at once. None where the model has no derivative."""
    if not len(u):
        return []
    jacobian = solver.evaluate(u).jacobian
    finite = np.isfinite(jacobian).all(axis=(1, 2))
    jacobian[~finite] = 0.0
    forms = normal_forms.zero_eigenvalue(solver.linearised(u, jacobian))
    return [take(forms, k) if finite[k] else None for k in range(len(u))]


def mark_touches(solver: Solver, curve: Curve) -> Curve:
    """Add a row wherever the branch-point test reaches zero without changing sign."""
    size, u = np.abs(curve.tests[:, CROSSING]), curve.u
    sizes = np.array([size[:-2], size[1:-1], size[2:]])
    arcs = solver.distance(u[1:-1], np.array([u[:-2], u[2:]]))
    for row in (1 + np.flatnonzero(kinds.may_touch_zero(sizes, arcs)))[::-1].tolist():
        if _is_a_new_zero(solver, curve, row):
            signed, drops = arcs[:, row - 1] * [-1, 1], size[[row - 1, row + 1]] - size[row]
            curve = _with_touch(curve, row, signed, drops / signed)
    return curve


def _is_a_new_zero(solver: Solver, curve: Curve, row: int) -> bool:
    """Whether the test recovers on both sides of this row, and no event is known there."""
    u, size = curve.u[row], np.abs(curve.tests[:, CROSSING])
    clear = np.flatnonzero(solver.distance(u, curve.u) > CLEAR)
    beside = [*clear[clear < row][-1:], *clear[clear > row][:1]]
    if (size[beside] < DEPTH * size[row]).any():
        return False
    return not solver.is_near(u, curve.u[solver.event_rows(curve)], 3 * SAME_POINT)


def _with_touch(curve: Curve, row: int, arcs: np.ndarray, slopes: np.ndarray) -> Curve:
    """With an event at the vertex of the parabola that has these slopes from the row to its neighbours."""
    vertex = (arcs[0] * slopes[1] - arcs[1] * slopes[0]) / (2 * (slopes[1] - slopes[0]))
    other, arc = (row + 1, arcs[1]) if vertex > 0 else (row - 1, arcs[0])
    new = min(row, other) + 1
    curve = curve.with_row(new - 1, curve.u[row] + (curve.u[other] - curve.u[row]) * vertex / arc)
    curve.crossed[new, CROSSING] = True
    curve.signs[new, [CROSSING, GROWTH]] = np.nan, max(0, curve.signs[row, GROWTH])
    return curve
