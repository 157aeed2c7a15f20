"""Which systems a proof is tried on, and what it hands on."""

from typing import NamedTuple

import numpy as np

from bifurc.runtime import budget
from bifurc.systems.system import System

MOST_STATES, MOST_WITH_EFFORT = 2, 3


class Proof(NamedTuple):
    obstacle: str  # to a whole proof, if there is one
    undecided: np.ndarray  # boxes over the position, of shape (2, boxes, coordinates)
    has_no_cycles: bool = False


def is_provable(system: System) -> bool:
    most = MOST_WITH_EFFORT if budget.effort() > 1 else MOST_STATES
    if system.dynamics.level_count or system.dynamics.looks_back or system.dynamics.turns.any():
        return False
    return system.dynamics.has_equilibria and not system.is_sparse and 0 < system.dynamics.size <= most
