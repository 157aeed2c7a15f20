"""The waves that are born where symmetry makes several pairs of eigenvalues cross together.

On the critical eigenspace the normal form is z' = λ z + C(z, z, z̄). A family of cycles leaves along each z for which
C(z, z, z̄) is a multiple of z. Those include the rotating and the standing waves of the equivariant Hopf theorem
(Golubitsky and Stewart, 1985), and are found without knowing the symmetry.
"""

import itertools
from collections.abc import Callable

import numpy as np

from bifurc.continuation.curve import SpecialPoint
from bifurc.numerics.linalg import host_eigenvalues
from bifurc.numerics.tolerances import NOISE_FLOOR
from bifurc.steady_states.points import SAME_FREQUENCY
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.solver import Solver

MOST_PAIRS = 4  # beyond which the waves are too many to follow
MOST_MIRRORS = 1000  # pairs of states that are tried: all of a small model's, and on a grid those with the first cells
STARTS, ITERATIONS = 150, 40  # of Newton's method, for each pair; the waves' basins are wide
EXACT = NOISE_FLOOR  # of the cubic's size: the error of eigenvectors at a located point

Resonant = Callable[[np.ndarray], np.ndarray]  # `normal_forms.resonant_terms`, for rows of eigenvectors


def shapes(solver: Solver, point: SpecialPoint) -> tuple[list[np.ndarray], bool]:
    """An eigenvector for each wave that is born at a Hopf point, and whether these are all."""
    assert point.vector is not None
    if point.multiplicity == 1:
        return [point.vector], True
    linearised, value = solver.linearised(point.u[None]), 1j * point.columns["frequency"]
    (matrix,), ((scaled,), scale) = linearised.matrices, linearised.scaled(1 / solver.weights(point.u))
    pairs = int(np.sum(np.abs(host_eigenvalues(matrix) - value) < SAME_FREQUENCY * abs(value)))
    left, sizes, right = np.linalg.svd(scaled - value * np.eye(len(scale)))
    if not 1 < pairs <= MOST_PAIRS or sizes[-pairs] > SAME_FREQUENCY * sizes[0]:  # too many, or too few eigenvectors
        return [point.vector], False
    vectors, adjoints = right[-pairs:].conj() * scale, left[:, -pairs:].T.conj() / scale

    def resonant(rows: np.ndarray) -> np.ndarray:
        expand = solver.linearised(np.tile(point.u, (len(rows), 1))).expand
        return normal_forms.resonant_terms(expand, normal_forms.resolvent_of(matrix), value, rows)

    found = combinations(resonant, vectors, np.linalg.solve(adjoints @ vectors.T, adjoints))
    return ([wave[: solver.n] for wave in found[0]], found[1]) if found else ([point.vector], False)


def combinations(resonant: Resonant, vectors: np.ndarray, adjoints: np.ndarray) -> tuple[list[np.ndarray], bool] | None:
    """Of the critical eigenvectors, as `shapes` gives them. None if there are no cubic terms to choose among them."""
    pairs, cubic = len(vectors), _cubic(resonant, vectors, adjoints)
    if not np.abs(cubic).max() > 0:
        return None
    cubic /= np.abs(cubic).max()

    found = _solved(cubic, _random(STARTS * pairs, pairs))
    isolated = np.linalg.svd(_linearised(cubic, found)[1], compute_uv=False)[:, -1] > np.sqrt(EXACT)
    if isolated.all():
        return list(_distinct(found) @ vectors), len(found) > 0
    # In a ring of five or more, the cubic terms leave a circle of standing waves. Those that persist have a mirror.
    mirrored = _with_a_mirror(vectors)
    mirrored = mirrored[np.abs(_linearised(cubic, mirrored)[0]).max(axis=1, initial=0) < np.sqrt(EXACT)]
    return list(_distinct(np.vstack([found[isolated], mirrored])) @ vectors), len(mirrored) > 0


def _random(count: int, pairs: int) -> np.ndarray:
    z = np.random.default_rng(0).normal(size=(count, pairs, 2)) @ [1, 1j]
    return z / np.linalg.norm(z, axis=1, keepdims=True)


def _cubic(resonant: Resonant, vectors: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
    """C[a, i, j, k], symmetric in i and j, fitted to the resonant terms along random eigenvectors."""
    pairs = len(vectors)
    z = _random(2 * pairs**3, pairs)
    monomials = np.einsum("si,sj,sk->sijk", z, z, z.conj()).reshape(len(z), -1)
    return np.linalg.lstsq(monomials, resonant(z @ vectors) @ adjoints.T, rcond=EXACT)[0].T.reshape((pairs,) * 4)


def _linearised(cubic: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real equations C(z, z, z̄) = κ z at unit vectors z, and their Jacobian by changes across z and by κ."""
    value = np.einsum("aijk,si,sj,sk->sa", cubic, z, z, z.conj())
    factor = np.sum(z.conj() * value, axis=1)[:, None]
    pairs = len(cubic)
    # Rows: the equations, and that the change is normal to z. Columns: the change, and that of κ.
    direct, conjugate = np.zeros((2, len(z), pairs + 1, pairs + 1), complex)
    direct[:, :-1, :-1] = 2 * np.einsum("aijk,sj,sk->sai", cubic, z, z.conj()) - factor[:, :, None] * np.eye(pairs)
    direct[:, :-1, -1], direct[:, -1, :-1] = -z, z.conj()
    conjugate[:, :-1, :-1] = np.einsum("aijk,si,sj->sak", cubic, z, z)
    total, difference = direct + conjugate, direct - conjugate
    residual = np.pad(value - factor * z, ((0, 0), (0, 1)))
    jacobian = np.block([[total.real, -difference.imag], [total.imag, difference.real]])
    return np.hstack([residual.real, residual.imag]), jacobian


def _solved(cubic: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The starts that converge. The pseudo-inverse lets them reach a circle of solutions too."""
    pairs = len(cubic)
    for _ in range(ITERATIONS):
        residual, jacobian = _linearised(cubic, z)
        step = (np.linalg.pinv(jacobian, EXACT) @ residual[:, :, None])[:, :, 0]
        z = z - step[:, :pairs] - 1j * step[:, pairs + 1 : -1]
        z /= np.linalg.norm(z, axis=1, keepdims=True)
    return z[np.abs(_linearised(cubic, z)[0]).max(axis=1) < EXACT]


def _with_a_mirror(vectors: np.ndarray) -> np.ndarray:
    """For two pairs: the combinations in which two states move alike or oppositely."""
    if len(vectors) != 2:
        return np.zeros((0, len(vectors)), complex)
    twos = itertools.islice(itertools.combinations(vectors.T, 2), MOST_MIRRORS)
    rows = np.array([one + sign * other for one, other in twos for sign in (1, -1)])
    lengths = np.linalg.norm(rows, axis=1)
    usable = lengths > EXACT * lengths.max()
    return rows[usable, ::-1] * [1, -1] / lengths[usable, None]  # each is the null vector of its row


def _distinct(z: np.ndarray) -> np.ndarray:
    """One of each set of unit vectors that differ only in phase."""
    alike = np.abs(z @ z.conj().T) > 1 - np.sqrt(EXACT)
    return z[~np.tril(alike, -1).any(axis=1)]
