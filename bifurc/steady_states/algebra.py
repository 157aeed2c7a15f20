"""The choice between dense and sparse algebra. A small model does not wait for SciPy's sparse modules."""

from collections.abc import Mapping

import numpy as np

from bifurc.model.model import Interval, Model
from bifurc.steady_states import branches, search
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.starts import Guess
from bifurc.systems.system import System
from bifurc.systems.trajectory import MOST_INTEGRATED


def sparse_system(model: Model, windows: Mapping[str, Interval]) -> System | None:
    """None for a model that is small, or that needs dense algebra."""
    if model._equations.states.size <= MOST_INTEGRATED:
        return None
    from bifurc.steady_states.sparse.preparation import prepare

    return prepare(model, windows)


def branches_of(system: System, guess: Guess | None = None, thorough: bool = True) -> Branches:
    """All of them, or with a `guess` the one through it. `branches.all_branches` explains `thorough`."""
    if system.is_sparse:
        from bifurc.steady_states.sparse.branches import found_in

        return found_in(system, guess)
    return branches.all_branches(system, thorough) if guess is None else branches.one_branch(system, guess)


def solver_for(system: System, states: np.ndarray) -> Solver:
    """With its scales taken from these rows of equilibria."""
    if system.is_sparse:
        from bifurc.steady_states.sparse.solver import SparseSolver
        from bifurc.steady_states.sparse.system import LargeSystem

        return SparseSolver(LargeSystem(system, system.init).fitted_to(states))
    box = search.fitted_box(system.setting.box, states)
    return Solver(Equilibrium(system.dynamics), system.setting._replace(box=box))
