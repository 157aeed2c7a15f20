"""Codimension-two points on curves in the plane."""

import numpy as np

from bifurc.numerics.newton import Root
from bifurc.problems import normal_forms
from bifurc.problems.curves import OTHERS, OWN
from bifurc.problems.equilibrium import CROSSING
from bifurc.steady.points import Special, eigenvalues
from bifurc.tracing.curve import DOMAIN, Curve
from bifurc.tracing.solver import Solver


def position(solver: Solver, u: np.ndarray) -> np.ndarray:
    """Without the auxiliary unknowns."""
    return np.concatenate([u[..., : solver.n], u[..., -2:]], axis=-1)


def _matrices(solver: Solver, u: np.ndarray) -> np.ndarray:
    """The model's own Jacobian by the states and both parameters."""
    matrices: np.ndarray = np.nan_to_num(position(solver, solver.evaluate(u).jacobian[:, : solver.n]))
    return matrices


def _frequency(matrices: np.ndarray) -> np.ndarray:
    """Of the pair nearest the imaginary axis; zero if there is none."""
    values = np.linalg.eigvals(matrices) + 0j
    nearest = np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf), axis=1)
    frequency: np.ndarray = np.abs(values[np.arange(len(values)), nearest].imag)
    return frequency


def hopf_forms(solver: Solver, u: np.ndarray, order: int = 3) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies; Lyapunov coefficients, one column each; and a test with the first one's zeros but not its poles."""
    matrices = _matrices(solver, u)[:, :, : solver.n]
    frequency = _frequency(matrices)
    with np.errstate(all="ignore"):
        form = normal_forms.complex_pair(solver.expansion(u), matrices, 1j * (frequency + 1e-300), False, order)
        test = (
            np.where(np.abs(form.c[0].real) > 1e-11 * form.size, form.c[0].real, 0.0) * np.linalg.slogdet(matrices)[0]
        )
        return frequency, np.column_stack([c.real / frequency for c in form.c]), np.nan_to_num(test)


def real_forms(solver: Solver, u: np.ndarray) -> normal_forms.RealForm:
    matrices = _matrices(solver, u)
    with np.errstate(all="ignore"):
        return normal_forms.zero_eigenvalue(solver.expansion(u), matrices[:, :, : solver.n], matrices[:, :, -1])


def unfolding(solver: Solver, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At points with a zero eigenvalue: the left null vector in units of the typical rates, and how strongly
    the parameters push along it, relative to a point nearby. Where they do not, branches cross."""
    weights = position(solver, solver.weights(u))[:, None]
    nearby = u + 1e-2 * np.where(u < np.mean(solver.bounds(), axis=0), 1, -1) / solver.weights(u)
    here, there = (_matrices(solver, v) / weights for v in (u, nearby))
    sizes = np.maximum(np.abs(here), np.abs(there)).max(axis=2, initial=1e-300)
    left = np.linalg.svd(here[:, :, : solver.n] / sizes[:, :, None])[0][:, :, -1] / sizes
    push = np.linalg.norm(np.einsum("pi,pij->pj", left, here[:, :, -2:]), axis=1)
    left = left * solver.setting.typical
    return left / np.linalg.norm(left, axis=1, keepdims=True), push


def on_curve(kind: str, solver: Solver, curve: Curve) -> list[Special]:
    """The points at a curve's events. An unnamed one has the kind "", and only marks where other curves may start."""
    points, others = [], slice(OTHERS, OTHERS + solver.n - (2 if kind == "hopf" else 1))
    for side in (side for side in (0, 1) if kind == "fold" and curve.ends[side] == DOMAIN):
        curve.crossed[-side, CROSSING] |= (
            unfolding(solver, curve.u[[-side]])[1][0] < 1e-3
        )  # it ends on a curve of crossings
    for row in (
        np.flatnonzero(curve.crossed[:, : solver.problem.gaps.start].any(axis=1)) if kind != "domain_edge" else ()
    ):
        u, crossed = curve.u[[row]], curve.crossed[row]
        values = eigenvalues(curve[[row]])[0]
        crossing = values[: others.stop - OTHERS][crossed[others]]
        size = np.abs(eigenvalues(curve[max(0, row - 8) : row + 9])).max()
        oscillating = np.abs(crossing.imag) > 1e-5 * size
        name, columns = "", {}
        if oscillating.any():
            name, columns = "double_hopf" if kind == "hopf" else "zero_hopf", {"frequency": np.abs(crossing.imag).max()}
        elif kind == "hopf" and len(crossing) and not crossed[OWN]:
            name, columns = "zero_hopf", {"frequency": np.abs(values[-1].imag)}
        elif len(crossing) or (kind == "hopf" and crossed[OWN]):
            name, columns = _double_zero(solver, u)
        elif kind == "fold" and (crossed[OWN] or (crossed[CROSSING] and unfolding(solver, u)[1][0] < 1e-3)):
            name, columns = "cusp", {"cubic": real_forms(solver, u).cubic[0]}
        points.append(Special(name, position(solver, u[0]), columns))
    return points


def _double_zero(solver: Solver, u: np.ndarray) -> tuple[str, dict[str, float]]:
    """Bogdanov-Takens if the two zero eigenvalues share one eigenvector."""
    matrix, weights = _matrices(solver, u)[0], position(solver, solver.weights(u[0]))
    nearby = _matrices(solver, u + 1e-2 * np.where(u < np.mean(solver.bounds(), axis=0), 1, -1) / solver.weights(u))[0]
    sizes = np.maximum(np.abs(matrix / weights), np.abs(nearby / weights)).max(axis=1, keepdims=True) + 1e-300
    if np.linalg.svd((matrix / weights / sizes)[:, : solver.n], compute_uv=False)[-2] < 1e-5:
        return "", {}
    return "bogdanov_takens", dict(zip("ab", normal_forms.double_zero(solver.expansion(u), matrix[:, : solver.n])))


def generalized_hopfs(solver: Solver, curve: Curve) -> tuple[Curve, list[Special]]:
    """The zeros of the first Lyapunov coefficient, and the curve with a row at each."""
    frequency, _, test = hopf_forms(solver, curve.u)
    usable = np.flatnonzero(
        (test != 0) & (frequency > 1e-4 * frequency.max()) & ~curve.crossed[:, : solver.problem.gaps.start].any(axis=1)
    )
    rows = usable[:-1][(test[usable[:-1]] * test[usable[1:]] < 0) & (np.diff(usable) == 1)]
    if not len(rows):
        return curve, []

    def coefficient(root: Root) -> np.ndarray:
        return hopf_forms(solver, root.u)[2]

    found = solver.locate(curve.u[rows], curve.u[rows + 1], coefficient)
    zero = found.converged & (
        np.abs(coefficient(found)) < 1e-3 * np.maximum(np.abs(test[rows]), np.abs(test[rows + 1]))
    )
    rows, u = rows[zero], found.u[zero]
    frequency, coefficients, _ = hopf_forms(solver, u, order=5)
    for row, place in zip(rows[::-1], u[::-1]):
        curve = curve.with_row(row, place)
    details = [
        {"frequency": w, "lyapunov": first, "second_lyapunov": second}
        for w, (first, second) in zip(frequency, coefficients)
    ]
    return curve, [Special("generalized_hopf", place, columns) for place, columns in zip(u, details)]
