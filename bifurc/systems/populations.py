"""States that die out only together, as the exposed and the infectious do, and so can be held as logarithms.

No one of them stays at zero alone, since the others feed it. Together they form a *siphon*: a set of
states whose rates all vanish where all of them do.
"""

import numpy as np

from bifurc.model.sampling import evaluate_all_pairs
from bifurc.numerics.tolerances import CLEAR
from bifurc.systems.box import given_domain
from bifurc.systems.system import System

STATES = 6  # at which the rates are sampled
STEADY = CLEAR  # the least inflow over the greatest. One that stops and starts gives the logarithm a spike


def linked(system: System, params: np.ndarray) -> np.ndarray:
    """A flag for each free state. `params` has a row for each time and value that is to be tried."""
    n, least, seen = system.dynamics.full_size, given_domain(system.model).low, system.seen
    is_an_amount = (least == 0) | (np.isinf(least) & (seen.low >= -CLEAR * seen.size))
    drawn = np.random.default_rng(0).uniform(*system.core, (STATES, n))
    drawn, members = np.where(is_an_amount, np.abs(drawn), drawn), is_an_amount

    def rates_without(absent: np.ndarray) -> np.ndarray:
        """In the shape (rows of parameters, samples, states)."""
        return evaluate_all_pairs(system.dynamics.equations, np.where(absent, 0.0, drawn), params)

    # 0/0, as where nobody is left, says nothing.
    while (leaves := members & (np.abs(rates_without(members)) > 0).any(axis=(0, 1))).any():
        members = members & ~leaves
    inflows = {k: rates_without(np.arange(n) == k)[:, :, k] for k in np.flatnonzero(members).tolist()}
    # One that can turn negative, as in an oscillator, may drag any of the others with it.
    if any((inflow < 0).any() for inflow in inflows.values()):
        return np.zeros(system.dynamics.size, bool)
    is_fed = {k: (inflow > STEADY * inflow.max(axis=0)).all() for k, inflow in inflows.items()}
    return np.array([is_fed.get(k, False) for k in system.dynamics.free])
