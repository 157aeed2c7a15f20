import numpy as np
import pytest

from bifurc.steady_states import rank
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from tests.steady_states.problems.common import posed


@pytest.mark.parametrize("rate", [1e-12, 1.0, 1e12])
def test_a_crossing_is_singular_and_a_fold_is_not_in_any_unit_of_time(rate):
    """The branches x = 0 and r = (x - 1)² cross at r = 1, and the second folds at x = 1."""
    problem, setting = posed(Equilibrium, "x' = k*x*(r - (x - 1)^2); par r=0, k=1", params=np.array([0, rate, 0.0]))
    assert rank.singular(Solver(problem, setting), np.array([[0.0, 1.0], [1.0, 0.0]])).tolist() == [True, False]


def test_a_line_of_equilibria_is_told_from_a_double_root():
    solver = Solver(*posed(Equilibrium, "x' = (x - y)*(r + x^2); y' = (x - y)*y + r*y^2; par r=0"))
    roots = solver.evaluate(np.array([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]))
    assert rank.on_continuum(solver, roots, whole_kernel=False).tolist() == [True, False]
