"""The attractors of each member of a census, by integration."""

import jax
import numpy as np

from bifurc.integrate.fate import Fate
from bifurc.limit_sets.batch.batch import Where
from bifurc.limit_sets.batch.settling import ESCAPED, UNRESOLVED, Patience, settle
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.space import Space, possible_starts

STARTS = 32  # for each member. They miss a basin of a tenth of the domain once in thirty times
PATIENCE = Patience(long_runs=4, exposure=64e3, budget=400e3)
KINDS = (Fate.EQUILIBRIUM, Fate.CYCLE, Fate.TORUS, Fate.CHAOS)
MEMBERS_IN_A_CHUNK = 64  # on a CPU


def count_attractors(dynamics: Dynamics, space: Space, params: np.ndarray, device: jax.Device) -> dict[str, np.ndarray]:
    """For each row of `params`: the `attractors` of each kind, and the shares of the starts that are `lost`.

    Those are the share that escapes and the share that stays unresolved.
    """
    counts, lost = np.zeros((len(params), len(KINDS)), np.int32), np.tile([0.0, 1.0], (len(params), 1))
    # Every member has the same starts, so that its result does not depend on its chunk.
    starts = [possible_starts(dynamics, space, row, STARTS, np.random.default_rng(0)) for row in params]
    for member, settled in enumerate(
        settle(dynamics, space, params, starts, PATIENCE, Where(device, threads=1)).members
    ):
        counts[member] = [sum(group.kind == kind for group in settled.groups) for kind in KINDS]
        if len(settled.labels):
            lost[member] = np.array([settled.count(ESCAPED), settled.count(UNRESOLVED)]) / len(settled.labels)
    return {"attractors": counts, "lost": lost}
