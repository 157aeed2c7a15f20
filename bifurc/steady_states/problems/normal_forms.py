"""Normal-form coefficients, from Taylor coefficients of the field along polynomial curves.

Conventions are those of Kuznetsov, Elements of Applied Bifurcation Theory: the critical eigenvector has unit
length and its adjoint has inner product one with it. The Taylor coefficients come from automatic differentiation
in `taylor`; the linear algebra on them runs on the host, over a leading axis of points.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jax import Array

from bifurc.numerics.arrays import ArrayT, generic_vector
from bifurc.numerics.linalg import fastest_first, reordered
from bifurc.numerics.series import taylor_series
from bifurc.numerics.tolerances import HUGE, ROUNDING
from bifurc.systems.dynamics import Dynamics, Expansion, Linearised

MOST_FOR_EIG = 40  # states, beyond which inverse iteration finds one eigenvector sooner than LAPACK finds all
FLIP_SHIFT = -2.0  # the eigenvalue of f(x) - x where the multiplier is -1


def taylor(dynamics: Dynamics, x: Array, params: Array, curve: Array, drift: Array, period: Array) -> Array:
    """The `taylor_series` of the residual."""
    return taylor_series(lambda x, params: dynamics.residual(x, params, period), x, params, curve, drift)


def _eigenvector(matrices: np.ndarray, near: np.ndarray) -> np.ndarray:
    n = matrices.shape[-1]
    if n <= MOST_FOR_EIG:
        order = fastest_first(matrices)
        values, vectors = np.linalg.eig(reordered(matrices, order))
        nearest = vectors[np.arange(len(near)), :, np.argmin(np.abs(values - near[:, None]), axis=1)]
        return np.take_along_axis(nearest, np.argsort(order), axis=1)
    shift = near + ROUNDING * np.abs(matrices).max(axis=(1, 2))
    vectors = np.tile(generic_vector(n), (len(near), 1))
    for _ in range(2):
        vectors = _solve(matrices - shift[:, None, None] * np.eye(n), vectors)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def eigenvectors(matrices: np.ndarray, near: np.ndarray, own: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Right and left eigenvectors v and w of the eigenvalue nearest `near`, with |v[:own]| = 1 and sum(w * v) = 1."""
    right, left = _eigenvector(matrices, near), _eigenvector(matrices.swapaxes(1, 2), near)
    if own and own < matrices.shape[-1]:
        right = right / np.linalg.norm(right[:, :own], axis=1, keepdims=True)
    largest = right[np.arange(len(near)), np.argmax(np.abs(right[:, :own]), axis=1)]
    right = right * (np.abs(largest) / largest)[:, None]
    overlap = np.sum(left * right, axis=1, keepdims=True)
    return right, left / np.where(np.abs(overlap) < 1 / HUGE, 1 / HUGE, overlap)


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(np.nan_to_num(matrices)) @ right[..., None])[..., 0]


def _solve_singular(matrices: np.ndarray, right: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The solution with no part along the null vector v."""
    zero = np.zeros((len(v), 1))
    last_row = np.hstack([w, zero])[:, None]
    bordered = np.concatenate([np.concatenate([matrices, v[:, :, None]], axis=2), last_row], axis=1)
    return _solve(bordered, np.hstack([right, zero]))[:, :-1]


def _curves(*coefficients: ArrayT, xp: ModuleType = np) -> ArrayT:
    """One curve for each point, padded with zeros to the third order."""
    padding = [0 * coefficients[0] for _ in range(3 - len(coefficients))]
    return xp.stack([*coefficients, *padding], axis=1)[:, None]


class RealForm(NamedTuple):
    """ξ' = quadratic ξ² + cubic ξ³ + mixed ξ p + drift p² + ... on the centre manifold."""

    quadratic: np.ndarray
    cubic: np.ndarray
    mixed: np.ndarray
    drift: np.ndarray
    vector: np.ndarray
    companion: np.ndarray  # the state's slope along the kernel's other direction, at a branch point

    def in_local_scales(self, weights: np.ndarray) -> "RealForm":
        """With ξ and p in units of one local scale. `weights` are those of the states and then of p."""
        length = 1 / np.linalg.norm(self.vector * weights[..., :-1], axis=-1)
        return self._replace(
            quadratic=self.quadratic * length,
            cubic=self.cubic * length**2,
            mixed=self.mixed / weights[..., -1],
            drift=self.drift / weights[..., -1] ** 2 / length,
            vector=self.vector * length[..., None],
        )


def real_form(
    expand: Callable[..., ArrayT],
    response: Callable[..., ArrayT],
    v: ArrayT,
    w: ArrayT,
    by_parameter: ArrayT,
    xp: ModuleType = np,
) -> RealForm:
    """The reduction of Lyapunov and Schmidt at a simple zero eigenvalue, with right and left null vectors v and w.

    `response` solves J h = -forcing, with the null direction left out. All vectors have the shape (points, n).
    The mixed second derivatives come by polarisation, from those along companion ± v.
    """
    companion = response(by_parameter)
    lines = xp.concatenate([_curves(line, xp=xp) for line in (v, companion + v, companion - v)], axis=1)
    second = expand(lines, np.array([0.0, 1.0, 1.0]))[:, :, 1]
    square, plus, minus = second[:, 0], second[:, 1], second[:, 2]
    third = expand(_curves(v, response(square), xp=xp), 0.0)[:, 0, 2]
    terms = (square, third, (plus - minus) / 2, (plus + minus) / 2 - square)
    return RealForm._make([*(xp.sum(w * term, axis=1) for term in terms), v, companion])


def zero_eigenvalue(linearised: Linearised) -> RealForm:
    """`real_form` on the host."""
    (expand, matrices, by_parameter, _), own = linearised, linearised.own
    with np.errstate(all="ignore"):
        v, w = (part.real for part in eigenvectors(matrices, np.zeros(len(matrices)), own))
        form = real_form(expand, lambda forcing: _solve_singular(matrices, -forcing, v, w), v, w, by_parameter)
    return form._replace(vector=form.vector[:, :own], companion=form.companion[:, :own])


def flip(expand: Expansion, matrices: np.ndarray) -> RealForm:
    """ξ -> -ξ + cubic ξ³, from the Jacobian of f(x) - x."""
    v, w = (part.real for part in eigenvectors(matrices, np.full(len(matrices), FLIP_SHIFT)))
    second = expand(_curves(v), 0.0)[:, 0, 1]
    cubic = np.sum(w * expand(_curves(v, _solve(matrices, -second)), 0.0)[:, 0, 2], axis=1)
    return RealForm(0 * cubic, cubic, 0 * cubic, 0 * cubic, v, 0 * v)


class HopfForm(NamedTuple):
    """z' = λ z + c[0] z|z|² + c[1] z|z|⁴ on x = 2 Re(z v) + ..."""

    c: list[np.ndarray]
    size: np.ndarray  # of the terms that add up to c[0], against which it is judged to vanish
    vector: np.ndarray


def complex_pair(
    expand: Expansion, matrices: np.ndarray, eigenvalue: np.ndarray, dynamics: Dynamics, order: int = 3
) -> HopfForm:
    """The normal form at a Hopf or Neimark-Sacker point, by the homological equation (as in Kuznetsov).

    The centre manifold is x = Σ h[j, k] z^j z̄^k. At each degree the field is expanded along the terms known so far, at
    several phases of z, and a Fourier sum over the phases picks out the forcing of each z^j z̄^k. Where j - k = 1 the
    forcing is resonant, and its part along v is the next coefficient. Each h has the shape (points, n).
    For a map, `eigenvalue` is the multiplier and the order is 3.
    """
    v, w = eigenvectors(matrices, eigenvalue - dynamics.shift, dynamics.size)
    h = {(1, 0): v, (0, 1): v.conj()}
    c: list[np.ndarray] = []
    size = np.zeros(len(v))
    for degree in range(2, order + 1):
        angles = np.pi * np.arange(degree + 1) / (degree + 1)
        curves = np.zeros((len(v), degree + 1, order, v.shape[1]))
        for (j, k), term in h.items():
            curves[:, :, j + k - 1] += (np.exp(1j * (j - k) * angles)[:, None] * term[:, None]).real
        samples = expand(curves, 0.0)[:, :, degree - 1]
        if degree <= 3:
            strength = np.sum(np.abs(w) * np.abs(samples).max(axis=1), axis=1)
            size += strength if degree == 3 else strength**2 / np.abs(eigenvalue)
        for k in range(degree // 2 + 1):
            j = degree - k
            forcing = np.mean(samples * np.exp(-1j * (j - k) * angles)[:, None], axis=1)
            for m, earlier in enumerate(c, 1):
                if k >= m and degree - 2 * m > 1:
                    forcing -= h[j - m, k - m] * ((j - m) * earlier + (k - m) * earlier.conj())[:, None]
            if j - k == 1:
                c.append(np.sum(w * forcing, axis=1))
            if degree < order:
                shift = dynamics.harmonic(eigenvalue, j, k)
                shifted = shift[:, None, None] * np.eye(v.shape[1]) - matrices
                h[j, k] = _solve_singular(shifted, forcing, v, w) if j - k == 1 else _solve(shifted, forcing)
                h[k, j] = h[j, k].conj()
    return HopfForm(c, size, v[:, : dynamics.size])


Resolvent = Callable[[complex, np.ndarray], np.ndarray]  # from a shift s and rows f, to the rows h with (s - J) h = f


def resolvent_of(matrix: np.ndarray) -> Resolvent:
    return lambda shift, rows: _solve((shift * np.eye(len(matrix)) - matrix)[None], rows)


def resonant_terms(expand: Expansion, resolvent: Resolvent, eigenvalue: complex, vectors: np.ndarray) -> np.ndarray:
    """The forcing of z|z|² at a Hopf point of a flow, on x = 2 Re(z v), for each of several eigenvectors v."""
    turns = np.exp(1j * np.pi * np.arange(4) / 4)[:, None]  # enough phases to part the harmonics of one degree
    curves = np.zeros((len(vectors), len(turns), 3, vectors.shape[1]))
    curves[:, :, 0] = 2 * (turns * vectors[:, None]).real
    second = expand(curves, 0.0)[:, :, 1]
    square = resolvent(2 * eigenvalue, np.mean(second / turns**2, axis=1))
    mean = resolvent(0.0, np.mean(second, axis=1))
    curves[:, :, 1] = 2 * (turns**2 * square[:, None]).real + mean[:, None]
    return np.mean(expand(curves, 0.0)[:, :, 2] / turns, axis=1)


def zero_and_pair(expand: Expansion, matrix: np.ndarray, frequency: float) -> tuple[float, float]:
    """c and the real part of d in ξ' = c|z|² + ..., z' = (iω + d ξ) z + ..., at one zero-Hopf point.

    The states are x = ξ u + 2 Re(z v), with the unit eigenvectors that `eigenvectors` gives.
    """
    u, left = (part[0].real for part in eigenvectors(matrix[None], np.zeros(1)))
    v, w = (part[0] for part in eigenvectors(matrix[None], np.array([1j * frequency])))
    lines = (v.real, v.imag, u + v.real, u - v.real, u + v.imag, u - v.imag)
    halves = expand(np.concatenate([_curves(line[None]) for line in lines], axis=1), 0.0)[0, :, 1]
    mixed = (halves[2] - halves[3] + 1j * (halves[4] - halves[5])) / 2
    return float(2 * left @ (halves[0] + halves[1])), float((w @ mixed).real)


def jordan_chains(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """At a double zero eigenvalue: the chain q0, q1 of the matrix, and the chain p1, p0 of its transpose."""
    left, _, right = np.linalg.svd(matrix)
    q0, p1 = right[-1] * np.sign(right[-1][np.argmax(np.abs(right[-1]))]), left[:, -1]
    q1 = _solve_singular(matrix[None], q0[None], p1[None], q0[None])[0]
    p1 = p1 / (p1 @ q1)
    p0 = _solve_singular(matrix.T[None], p1[None], q0[None], p1[None])[0]
    return q0, q1, p1, p0 - (p0 @ q1) * p1


def double_zero(expand: Expansion, matrix: np.ndarray, own: int | None = None) -> tuple[float, float]:
    """a and b in ξ'' = a ξ² + b ξ ξ', at one Bogdanov-Takens point (as in Kuznetsov)."""
    q0, q1, p1, p0 = jordan_chains(matrix)
    lines = np.concatenate([_curves(q[None]) for q in (q0, q0 + q1, q0 - q1)], axis=1)
    square, plus, minus = expand(lines, 0.0)[0, :, 1]
    length = np.linalg.norm(q0[:own])
    return float(p1 @ square / length), float((2 * p0 @ square + p1 @ (plus - minus) / 2) / length)
