"""Sections through the surface of equilibria, for drawing it."""

from collections.abc import Iterator

import numpy as np

from bifurc.numerics.tolerances import CLEAR
from bifurc.steady_states.branches import Branches, all_branches
from bifurc.systems.system import System

FIRST, LAST = 1.3 * CLEAR, 1 - CLEAR  # shares of the window; uneven, so that no section falls on a round value


def sections(system: System, count: int) -> Iterator[tuple[float, System, Branches]]:
    """Values of the second parameter, each with the system there and its branches in the first."""
    low, high = list(system.windows.values())[1]
    for value in low + np.linspace(FIRST, LAST, max(2, count)) * (high - low):
        sliced = system.sliced(0, value)
        yield float(value), sliced, all_branches(sliced, thorough=False)
