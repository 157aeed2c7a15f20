"""Shift-and-invert Arnoldi runs that gather an invariant subspace, and say how far around a shift nothing else lies.

ARPACK answers only once a fixed number of eigenvalues has converged, which in the crowded spectrum of a grid may take
very long. Here a run has a fixed length, and what has not converged still bounds the disc that is known.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from bifurc.numerics.sparse.matrix import Factors, Matrix, Singular
from bifurc.numerics.tolerances import NEGLIGIBLE, SAME_POINT

STEPS = 32  # of a run: enough to part a handful of eigenvalues, and few enough that solving is most of the work
CONVERGED = NEGLIGIBLE  # a Ritz pair's residual, relative to its value
INDEPENDENT = 10 * SAME_POINT  # a direction with less of a converged vector in it would magnify that residual too much
TRUSTED = 0.9  # of the distance to a Ritz value that has not converged. It may be the mean of a cluster


class Run(NamedTuple):
    added: np.ndarray  # eigenvalues
    radius: float  # around the shift, in which no other one lies
    nearest: complex  # roughly, of the others


class Subspace:
    """A real orthonormal `basis`, in rows, of the eigenvectors found so far. Later runs leave it out.

    It begins with the conservation `laws`, across which no motion leads, so that their zeros are no eigenvalues.
    """

    def __init__(self, matrix: Matrix, laws: np.ndarray) -> None:
        self.matrix, self.basis, self._first, self._rng = matrix, laws, len(laws), np.random.default_rng(0)

    def run(self, factors: Factors, shift: complex) -> Run:
        """At the shift of these factors.

        A run sees each eigenvalue once, so one that was added may still have a twin.
        """
        krylov, hessenberg = self._krylov(factors)
        if not len(krylov):
            return Run(np.zeros(0), np.inf, shift)
        if not np.isfinite(hessenberg).all():
            raise Singular
        values, vectors = np.linalg.eig(hessenberg[:-1])
        residuals = np.abs(hessenberg[-1, -1] * vectors[-1])
        converged = residuals < CONVERGED * np.abs(values)
        # Beside a shift that is almost an eigenvalue, the others drown in its rounding.
        converged &= np.abs(values) > SAME_POINT * np.abs(values).max()
        self._add(vectors[:, converged].T @ krylov)
        bounds = np.abs(values) + residuals
        nearest = np.argmin(bounds) if converged.all() else np.argmax(np.where(converged, 0, bounds))
        return Run(shift + 1 / values[converged], TRUSTED / bounds[nearest], shift + 1 / values[nearest])

    def _krylov(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        known, n = len(self.basis), self.matrix.n
        steps = min(STEPS, n - known - 1)
        rows = np.empty((known + steps + 1, n), factors.dtype)
        hessenberg = np.zeros((steps + 1, steps), factors.dtype)
        rows[:known] = self.basis
        rows[known] = self._fresh(rows[:known])
        for step in range(steps):
            filled = known + step + 1
            image = factors.solve(rows[filled - 1])
            shares, rest, length = _orthogonalised(image, rows[:filled])
            hessenberg[: step + 1, step] = shares[known:]
            if length > CONVERGED / 100 * np.abs(shares[known:]).max():
                hessenberg[step + 1, step], rows[filled] = length, rest / length
            else:  # all distinct eigenvalues are found, as among identical patches
                rows[filled] = self._fresh(rows[:filled])
        self.matrix.ledger.spent += 500 + steps * (20 + 1e-4 * rows.nbytes)
        return rows[known:-1], hessenberg

    def _fresh(self, rows: np.ndarray) -> np.ndarray:
        _, rest, length = _orthogonalised(self._rng.standard_normal(self.matrix.n).astype(rows.dtype), rows)
        return rest / length

    def _add(self, vectors: np.ndarray) -> None:
        if len(vectors):
            parts = np.vstack([vectors.real, vectors.imag]) if np.iscomplexobj(vectors) else vectors
            parts -= parts @ self.basis.T @ self.basis
            self.basis = np.vstack([self.basis, orthonormal(parts)])

    @property
    def found(self) -> np.ndarray:
        return self.basis[self._first :]


def eigenpairs(matrix: Matrix, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In an invariant subspace: the values by falling real part, and rows of their unit vectors' coordinates."""
    values, vectors = np.linalg.eig(basis @ (matrix @ basis.T))
    order = np.lexsort((-values.imag, -values.real))
    return values[order].astype(complex), vectors.T[order]


def _orthogonalised(vector: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Its share along each row, the rest, and that rest's length. Gram-Schmidt, twice."""
    if not len(rows):
        return np.zeros(0), vector, float(np.linalg.norm(vector))
    product, columns = blas.zgemv if rows.dtype.kind == "c" else blas.dgemv, rows.T  # which conjugates without a copy
    shares = product(1.0, columns, vector, trans=2)
    vector = product(-1.0, columns, shares, 1.0, vector)
    more = product(1.0, columns, vector, trans=2)
    vector = product(-1.0, columns, more, 1.0, vector, overwrite_y=True)
    return shares + more, vector, math.sqrt(np.vdot(vector, vector).real)


def orthonormal(rows: np.ndarray) -> np.ndarray:
    """A basis for the span of real rows of about unit length, without the directions that they barely hold."""
    for _ in range(2):  # the Gram matrix is far cheaper than an SVD, and the second pass restores its lost digits
        squares, mixes = np.linalg.eigh(rows @ rows.T)
        kept = squares > INDEPENDENT**2
        rows = (mixes[:, kept] / np.sqrt(squares[kept])).T @ rows
    return rows
