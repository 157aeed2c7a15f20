"""Which states of a network stay at or above zero."""

import numpy as np

from bifurc.model.lagged import with_any_past
from bifurc.model.model import Model
from bifurc.model.sampling import after_jumps

SAMPLES = 24  # on each face
DECADES = 3  # on either side of the initial values
MOST_SAMPLED = 300  # states. In a larger network all that start so are taken to stay so


def never_negative(model: Model) -> list[str]:
    """Those that start so, and whose rate at zero is not negative while all such states are not."""
    init = np.array([model.init.get(name, 0.0) for name in model.states])
    is_kept, n, rng = init >= 0, len(init), np.random.default_rng(0)
    sizes = np.abs(np.where(init != 0, init, np.median(np.abs(init[init != 0])) if init.any() else 1.0))
    samples = sizes * 10 ** rng.uniform(-DECADES, DECADES, (SAMPLES, n))
    signs = rng.choice([-1.0, 1.0], samples.shape)
    if (jumps := model._equations.jumps) and None not in model.params.values():
        for fired in np.eye(len(jumps.at_start)):
            after = after_jumps(jumps, fired, samples, model._vector())
            is_kept &= ~(after < 0).any(axis=0)
    while n <= MOST_SAMPLED and None not in model.params.values():
        pasts = np.where(is_kept, samples, samples * signs)
        states = pasts * (1 - np.eye(n))[:, None]
        rates = with_any_past(model._equations, states.reshape(-1, n), pasts, model._vector()).reshape(states.shape)
        leaves = is_kept & (np.einsum("isi->is", rates) < 0).any(axis=1)
        if not leaves.any():
            break
        is_kept &= ~leaves
    return [name for name, kept in zip(model.states, is_kept) if kept]
