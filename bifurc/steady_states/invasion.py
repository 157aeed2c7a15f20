"""Where a model has no derivative at zero, as with a ratio of states, growth rates stand in for eigenvalues."""

import numpy as np

from bifurc.steady_states.solver import Solver

MIXTURES = 32
RAREST, COMMONEST = -20, -6  # powers of ten, in local scales


def is_invaded(solver: Solver, u: np.ndarray) -> np.ndarray:
    """For each equilibrium, whether some absent species grows in every sampled mixture of rare ones."""
    if not len(u):
        return np.zeros(0, bool)
    is_absent = (u == 0) & (np.arange(u.shape[1]) < solver.n)
    amounts = 10 ** np.random.default_rng(0).uniform(RAREST, COMMONEST, (MIXTURES, 1, u.shape[1]))
    beside = u + is_absent * amounts / solver.weights(u)
    rates = solver.evaluate(beside.reshape(-1, u.shape[1])).residual.reshape(MIXTURES, len(u), -1)
    return np.asarray(((rates > 0).all(axis=0) & is_absent[:, :-1]).any(axis=1))
