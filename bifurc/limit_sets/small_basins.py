"""Starts that reach the attractors which even starts in a wide region are likely to miss."""

import numpy as np

from bifurc.numerics.tolerances import LOCATED
from bifurc.steady_states import admissible
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.slices import find_all
from bifurc.steady_states.solver import Solver
from bifurc.systems.box import given_domain
from bifurc.systems.reach import Reach
from bifurc.systems.space import Space, is_possible
from bifurc.systems.system import System
from bifurc.systems.trajectory import MOST_INTEGRATED

FARTHEST = 30  # times the size of the core of an open box, up to which equilibria widen it
AT_THE_UNITS = 24  # starts, with each state within a decade of its unit


def stable_equilibria(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Rows of all states, by Newton's method: those that the initial values may reach, and the others."""
    if not system.dynamics.has_equilibria or system.dynamics.size > MOST_INTEGRATED:
        return (none := np.empty((0, system.dynamics.full_size))), none
    states = np.vstack(list(map(_stable_in_one_mode, admissible.in_each_mode(system))))
    # A negative state counts if its mirror image does, for then it is no amount.
    sizes, is_reached = np.abs(states), Reach(system).holds(states)
    is_mirrored = np.isclose(sizes[:, None], sizes[None, is_reached], rtol=LOCATED, atol=0).all(axis=2).any(axis=1)
    return states[is_mirrored], states[~is_mirrored]


def _stable_in_one_mode(system: System) -> np.ndarray:
    solver = Solver(Equilibrium(system.dynamics), system.setting)
    u = find_all(system, solver, 0.0, quiet_rounds=1).isolated.u
    return solver.position(u[solver.stability(u).stable & (admissible.margins(system, solver, u) > 0)])[:, :-1]


def widened(system: System, equilibria: np.ndarray) -> System:
    """So that starts are drawn around these too. A remote one would draw them away from all else."""
    is_near = (np.abs(equilibria) <= FARTHEST * system.core.size).all(axis=1)
    return system.around(system.seen.including(equilibria[is_near]))


def further_starts(system: System, space: Space, equilibria: np.ndarray) -> np.ndarray:
    """Rows of free states: the initial values, some of the size that the model suggests, and these equilibria."""
    rng, free, (low, high) = np.random.default_rng(0), system.dynamics.free, given_domain(system.model)
    unit = system.setting.box.unit[free]
    sizes = unit * 10 ** rng.uniform(-1, 1, (AT_THE_UNITS, 1)) * rng.uniform(1 / 2, 1, (AT_THE_UNITS, len(free)))
    near_units = np.where((space.high > 0) & (rng.random(sizes.shape) < 1 / 2) | (space.low >= 0), sizes, -sizes)
    # A population that starts at zero stays there, whether or not that is stable.
    initial = np.where(space.invariant & (system.init[free] == 0), np.nan, system.init[free])
    starts = np.vstack([initial, near_units, equilibria[:, free]])
    starts = starts[((starts >= low[free]) & (starts <= high[free])).all(axis=1)]
    return starts[is_possible(system.dynamics, space, starts, system.setting.params)]
