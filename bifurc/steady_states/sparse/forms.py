"""Critical eigenvectors and normal forms at a bifurcation of a large model, from one bordered factorisation."""

import numpy as np

from bifurc.continuation.curve import Details
from bifurc.numerics.arrays import Scalar
from bifurc.numerics.tolerances import LOCATED
from bifurc.steady_states.problems import event_kinds, normal_forms
from bifurc.steady_states.problems.normal_forms import RealForm
from bifurc.steady_states.sparse import newton
from bifurc.steady_states.sparse.system import LargeSystem

MOST_MODES = 4  # that cross together, and whose reduced equation is still solved


def degenerate_hopf(eigenvalue: complex) -> Details:
    frequency = eigenvalue.imag
    return Details(frequency=frequency, period=2 * np.pi / frequency, lyapunov=np.nan, criticality="degenerate")


class Critical:
    """The modes of one eigenvalue: rows `right` and `left`, whose products are the identity.

    Bordered by rough eigenvectors, the singular matrix is regular, and a solve with it gives the exact ones.
    """

    def __init__(
        self, system: LargeSystem, u: np.ndarray, eigenvalue: complex, guesses: np.ndarray, pins: np.ndarray
    ) -> None:
        self.system, self.u, self.eigenvalue, self.pins = system, u, eigenvalue, pins
        self.matrix, count, n = system.jacobian(u), len(guesses), system.n
        if eigenvalue == 0:
            guesses = np.linalg.svd(np.vstack([guesses.real, guesses.imag]).astype(float), full_matrices=False)[2]
        borders = np.vstack([guesses[:count].conj(), pins])
        self._factors = newton.pinned(self.matrix, borders, eigenvalue or 0.0)
        picks = np.eye(n + len(borders), count, -n)
        right, left = (self._factors.solve(picks, transposed)[:n].T for transposed in (False, True))
        # As in a small model: unit length in the model's own units, and the largest entry positive.
        in_model = right * system.units[:-1]
        largest = in_model[np.arange(count), np.argmax(np.abs(in_model).round(9), axis=1)]
        self.right = right * (np.abs(largest) / largest / np.linalg.norm(in_model, axis=1))[:, None]
        self.left = np.linalg.solve(left @ self.right.T, left)

    def response(self, forcing: np.ndarray) -> np.ndarray:
        """Rows h with J h = -forcing, apart from the critical modes."""
        forcing = forcing - forcing @ self.left.T @ self.right
        padded = np.pad(-forcing, ((0, 0), (0, len(self.right) + len(self.pins))))
        solved = self._factors.solve(padded.T).T[:, : self.system.n]
        return solved - solved @ self.left.T @ self.right

    def expand(self, curves: np.ndarray, drift: Scalar) -> np.ndarray:
        """A `normal_forms.Expansion` in which every point is this one."""
        drifts, flat = np.broadcast_to(drift, curves.shape[:2]).ravel(), curves.reshape(-1, *curves.shape[2:])
        return np.reshape([self.system.taylor(self.u, *pair) for pair in zip(flat, drifts)], curves.shape)

    def real_form(self) -> RealForm:
        """At a simple zero eigenvalue."""
        slope = self.system.residual(self.u)[1]
        form = normal_forms.real_form(self.expand, self.response, self.right, self.left, slope[None])
        return RealForm._make(part[0] for part in form)

    def hopf_details(self) -> Details:
        details = degenerate_hopf(self.eigenvalue)
        if len(self.right) > 1:
            return details
        terms = self.left[0] * self.resonant(self.right)[0]
        cubic = float(terms.sum().real)
        criticality = event_kinds.criticality(cubic, LOCATED * np.abs(terms).sum())
        return details | Details(lyapunov=cubic / self.eigenvalue.imag, criticality=criticality)

    def resonant(self, vectors: np.ndarray) -> np.ndarray:
        return normal_forms.resonant_terms(self.expand, self._resolvent, self.eigenvalue, vectors)

    def _resolvent(self, shift: complex, rows: np.ndarray) -> np.ndarray:
        pins = self.pins if shift == 0 else self.pins[:0]
        padded = np.pad(-rows, ((0, 0), (0, len(pins))))
        return newton.pinned(self.matrix, pins, shift).solve(padded.T).T[:, : self.system.n]
