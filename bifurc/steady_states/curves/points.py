"""Codimension-two points on curves in the plane."""

from typing import NamedTuple

import numpy as np

from bifurc._rows import join
from bifurc.continuation.curve import DOMAIN, Curve, Details, SpecialPoint
from bifurc.numerics.linalg import host_eigenvalues
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import CLEAR, SAME_EVENT, SAME_POINT, SOLVED, TINY
from bifurc.steady_states import rank
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.problems.curves import MOST_STATES, OTHERS, OWN, usual_size
from bifurc.steady_states.problems.equilibrium import CROSSING
from bifurc.steady_states.solver import Solver

MOST_ENTRIES = 500_000  # of the Jacobians that are held at once, each with several copies
ROWS_AROUND = 8  # an event, over which the eigenvalues have their usual size


def jacobians(solver: Solver, u: np.ndarray) -> np.ndarray:
    """The model's own Jacobian by the states and both parameters: shape (points, n, n + 2)."""
    return np.nan_to_num(solver.without_auxiliary(solver.evaluate(u).jacobian[:, : solver.n]))


def _frequency(matrices: np.ndarray) -> np.ndarray:
    """Of the pair nearest the imaginary axis. At a Bogdanov-Takens point that may be real, and so has none."""
    values = host_eigenvalues(matrices)
    nearest = values[np.arange(len(values)), np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf), axis=1)]
    return np.where(np.sort(np.abs(values))[:, 1] < np.abs(nearest.real), 0.0, np.abs(nearest.imag))


class HopfForms(NamedTuple):
    frequency: np.ndarray
    lyapunov: np.ndarray  # a column for each coefficient
    test: np.ndarray  # has the first coefficient's zeros, but does not change sign at its poles


def hopf_forms(solver: Solver, u: np.ndarray, order: int = 3) -> HopfForms:
    if len(u) > 1 and len(u) * solver.modes**2 > MOST_ENTRIES:
        return join(*(hopf_forms(solver, half, order) for half in np.array_split(u, 2)))
    expand, matrices, *_ = solver.linearised(u, jacobians(solver, u))
    frequency = _frequency(matrices)
    with np.errstate(all="ignore"):
        form = normal_forms.complex_pair(expand, matrices, 1j * (frequency + TINY), solver.dynamics, order)
        first = np.where(np.abs(form.c[0].real) > SOLVED * form.size, form.c[0].real, 0.0)
        test = first * np.linalg.slogdet(matrices)[0]  # at a pole an eigenvalue is zero, so the determinant flips too
        return HopfForms(frequency, np.column_stack([c.real / frequency for c in form.c]), np.nan_to_num(test))


def real_forms(solver: Solver, u: np.ndarray) -> normal_forms.RealForm:
    return normal_forms.zero_eigenvalue(solver.linearised(u, jacobians(solver, u)))


class Unfolding(NamedTuple):
    """At points with a zero eigenvalue."""

    left: np.ndarray  # the left null vector, of unit length in units of the typical rates
    push: np.ndarray  # of the parameters along it, relative to a point nearby. Where there is none, branches cross


def unfolding(solver: Solver, u: np.ndarray) -> Unfolding:
    matrices, sizes = (part[:, : solver.n] for part in rank.equilibrated(solver, solver.evaluate(u)))
    columns, singular_values, _ = np.linalg.svd(matrices[:, :, : solver.n])
    left = columns[:, :, -1]
    push = np.linalg.norm(np.einsum("pi,pij->pj", left, matrices[:, :, -2:]), axis=1)
    if solver.n > MOST_STATES:  # on a fine grid, diffusion dwarfs all else in each row
        push /= np.clip(singular_values[:, -2], SAME_EVENT, 1)
    left = left / sizes * solver.setting.typical
    return Unfolding(left / np.linalg.norm(left, axis=1, keepdims=True), push)


def branches_cross(solver: Solver, u: np.ndarray) -> bool:
    return bool(unfolding(solver, u[None]).push[0] < CLEAR)


def on_curve(kind: str, solver: Solver, curve: Curve) -> list[SpecialPoint]:
    """The points at a curve's events. An unnamed one has the kind "", and only marks where other curves may start."""
    if kind == "domain_edge":
        return []
    for side in (0, 1):
        if kind == "fold" and curve.ends[side] == DOMAIN and branches_cross(solver, curve.u[-side]):
            curve.crossed[-side, CROSSING] = True  # it ends on a curve of crossings
    points = []
    for row in np.flatnonzero(solver.event_rows(curve)).tolist():
        name, columns = _named(kind, solver, curve, row)
        points.append(SpecialPoint(name, solver.without_auxiliary(curve.u[row]).copy(), columns))
    return points


def _named(kind: str, solver: Solver, curve: Curve, row: int) -> tuple[str, Details]:
    u, crossed, values = curve.u[row], curve.crossed[row], curve[[row]].eigenvalues[0]
    others = crossed[OTHERS : solver.problem.gaps.start]
    crossing = values[: len(others)][others]  # the eigenvalues that are not critical come first
    size = usual_size(curve[max(0, row - ROWS_AROUND) : row + ROWS_AROUND + 1].eigenvalues).max()
    if solver.dynamics.oscillation != "hopf" and (len(crossing) or kind != "fold"):
        return "", Details()  # a resonance, or two bifurcations at once
    if (np.abs(crossing.imag) > SAME_EVENT * size).any():
        return "double_hopf" if kind == "hopf" else "zero_hopf", Details(frequency=np.abs(crossing.imag).max())
    if kind == "hopf" and len(crossing) and not crossed[OWN]:
        return "zero_hopf", Details(frequency=np.abs(values[-1].imag))
    if len(crossing) or (kind == "hopf" and crossed[OWN]):
        return _double_zero(solver, u[None])
    if kind == "fold" and (crossed[OWN] or (crossed[CROSSING] and branches_cross(solver, u))):
        return "cusp", Details(cubic=real_forms(solver, u[None]).cubic[0])
    return "", Details()


def _double_zero(solver: Solver, u: np.ndarray) -> tuple[str, Details]:
    """Bogdanov-Takens if the two zero eigenvalues share one eigenvector."""
    n = solver.n
    scaled = rank.equilibrated(solver, solver.evaluate(u)).matrices[0, :n, :n]
    if n > 1 and np.linalg.svd(scaled, compute_uv=False)[-2] < rank.RANK_LOST:
        return "", Details()
    expand, (matrix,), *_ = solver.linearised(u, jacobians(solver, u))
    a, b = normal_forms.double_zero(expand, matrix, n)
    return "bogdanov_takens", Details(a=a, b=b)


def generalized_hopfs(solver: Solver, curve: Curve) -> tuple[Curve, list[SpecialPoint]]:
    """The zeros of the first Lyapunov coefficient, and the curve with a row at each."""
    frequency, _, test = hopf_forms(solver, curve.u)
    usable = (test != 0) & (frequency > SAME_POINT * frequency.max()) & ~solver.event_rows(curve)
    rows = np.flatnonzero(usable[:-1] & usable[1:])
    rows = rows[test[rows] * test[rows + 1] < 0]
    if not len(rows):
        return curve, []

    def coefficient(root: Root) -> np.ndarray:
        return hopf_forms(solver, root.u).test

    found = solver.locate(curve.u[rows], curve.u[rows + 1], coefficient)
    around = np.maximum(np.abs(test[rows]), np.abs(test[rows + 1]))
    is_zero = found.converged & (np.abs(coefficient(found)) < CLEAR * around)  # and not a jump
    rows, u = rows[is_zero], found.u[is_zero]
    for row, place in zip(rows[::-1], u[::-1]):
        curve = curve.with_row(row, place)
    forms = hopf_forms(solver, u, order=5)
    return curve, [
        SpecialPoint("generalized_hopf", place, Details(frequency=w, lyapunov=first, second_lyapunov=second))
        for place, w, (first, second) in zip(solver.without_auxiliary(u), forms.frequency, forms.lyapunov)
    ]
