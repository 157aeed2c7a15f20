import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.numerics import newton
from bifurc.steady_states.problems.equilibrium import CROSSING, GROWTH, TURN, Equilibrium
from tests.steady_states.problems.common import posed


def evaluated(text, u, direction):
    problem, setting = posed(Equilibrium, text)
    u, tangent, evidence = problem.linearise(jnp.array(u), jnp.array(direction), setting)
    return np.array(problem.tests(u, tangent, evidence, setting, None)[0])


def test_a_fold_turns_the_branch_and_is_no_crossing():
    before, after = (evaluated("x' = r - x^2; par r=0", [x, x**2], [1.0, 0.0]) for x in (-0.1, 0.1))
    assert np.sign(before * after)[[CROSSING, TURN, GROWTH]].tolist() == [1, -1, -1]
    assert after[GROWTH] == pytest.approx(-0.2)


def test_a_transcritical_point_is_a_crossing_with_no_turn():
    before, after = (evaluated("x' = r*x - x^2; par r=0", [0.0, r], [0.0, 1.0]) for r in (-0.1, 0.1))
    assert np.sign(before * after)[[CROSSING, TURN, GROWTH]].tolist() == [-1, 1, -1]


def test_a_neutral_saddle_changes_no_sign():
    before, after = (evaluated("x' = (1 + r)*x; y' = -y; par r=0", [0.0, 0.0, r], [0.0, 0.0, 1.0]) for r in (-0.1, 0.1))
    assert (before * after > 0).all()


def test_a_map_grows_by_the_modulus_of_its_multiplier():
    assert evaluated("x(t+1) = r*x; par r=0", [0.0, -1.5], [0.0, 1.0])[GROWTH] == pytest.approx(0.5)


def searched(text, x, deflate=False, **changes):
    problem, setting = posed(Equilibrium, text)
    setting = setting._replace(box=setting.box._replace(**changes))
    start = newton.Start(jnp.array([x, 1.0]), jnp.array([0.0, 1.0]), jnp.array(False), jnp.array([deflate]))
    return jax.jit(lambda: newton.search(problem, start, setting))()


def test_the_search_reaches_a_root_from_where_plain_newton_diverges():
    root = searched("x' = atan(x - r); par r=0", 9.0)
    assert root.converged and root.u[0] == pytest.approx(1, abs=1e-12)


def test_the_search_takes_no_pole_for_a_root():
    assert not searched("x' = 1/(x - r); par r=0", 1 + 1e-13).converged


@pytest.mark.parametrize(("deflate", "expected"), [(False, 0), (True, 1)])
def test_deflation_hides_the_root_on_a_face(deflate, expected):
    root = searched("x' = x*(r - x); par r=0", 0.01, deflate, low=np.array([0.0, -10.0]))
    assert root.converged and root.u[0] == pytest.approx(expected, abs=1e-11)
