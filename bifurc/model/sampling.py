"""A model's formulas at many states, outside any solver."""

import numpy as np

from bifurc.model.equations import Formulas, Jumps
from bifurc.numerics.linalg import LARGE
from bifurc.runtime.kernels import RowKernel


def evaluate(formulas: Formulas, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Equations or outputs at rows of states, with one vector of parameters and time, or a row for each."""
    function = formulas.subroutine or formulas
    kernel = RowKernel(formulas, lambda row: function(*row), 1024 if states.shape[1] < LARGE else 64, effort=0)
    return kernel.map((states, np.broadcast_to(params, (len(states), params.shape[-1]))))


def after_jumps(jumps: Jumps, fired: np.ndarray, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """These rows after the jumps that have a one in `fired`. A switching model's end with its new mode."""
    return evaluate(jumps.reset, np.hstack([states, np.tile(fired, (len(states), 1))]), params)


def evaluate_all_pairs(formulas: Formulas, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """In the shape (rows of parameters, rows of states, values)."""
    values = evaluate(formulas, np.tile(states, (len(params), 1)), np.repeat(params, len(states), axis=0))
    return values.reshape(len(params), len(states), -1)
