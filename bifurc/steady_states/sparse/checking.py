"""Whether stored rows belong to a large model."""

import numpy as np

from bifurc.model.model import Model
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.sparse.matrix import Singular
from bifurc.numerics.sparse.spectrum import noise_of
from bifurc.numerics.threads import quiet_and_serial
from bifurc.numerics.tolerances import CLEAR, ROUNDING
from bifurc.runtime.budget import Ledger
from bifurc.steady_states.sparse.sparse_field import SparseField
from bifurc.systems.kinds import dynamics_of


def faults(
    model: Model, states: np.ndarray, params: np.ndarray, leading: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, whether it is no equilibrium, and whether its `leading` eigenvalue is none.

    On a fine grid a wrong term is lost beside the diffusion, so the rates are judged by what inverse iteration makes of
    them, and not by their size.
    """
    field, n = SparseField.of(dynamics_of(model._equations)), states.shape[1]
    is_off, has_others = np.ones(len(states), bool), np.zeros(len(states), bool)
    usual, rate = np.abs(states).max(initial=ROUNDING), np.abs(np.nan_to_num(leading)).max(initial=0)
    with quiet_and_serial():
        for row, (x, own, value) in enumerate(zip(states, params, np.nan_to_num(leading))):
            try:
                matrix = field.jacobian(x, own, np.ones(n), Ledger())
                allowed = tolerance * rate + noise_of(matrix, leading[:0])
                step = matrix.factor(1j * (allowed + CLEAR * rate)).solve(field.rates(x, own))
                is_off[row] = not np.abs(step).max() <= tolerance * usual
                factors = matrix.factor(value + allowed)
            except Singular:
                continue
            vector = generic_vector(n)
            for _ in range(3):
                vector = factors.solve(vector / np.linalg.norm(vector))
            has_others[row] = np.isfinite(leading[row]) and 1 / np.linalg.norm(vector) > 10 * allowed
    return is_off, has_others
