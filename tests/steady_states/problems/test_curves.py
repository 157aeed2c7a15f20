"""The defining systems of curves in the plane, against algebra."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.steady_states.problems.curves import CrossingCurve, EdgeCurve, FlipCurve, FoldCurve, HopfCurve, TorusCurve
from tests.steady_states.problems.common import posed


def test_the_fold_system_vanishes_on_the_cusp_curve_only():
    problem, setting = posed(FoldCurve, "x' = a + b*x - x^3; par a=0, b=0", axes=2)
    for x in (-1.0, 0.3):
        np.testing.assert_allclose(problem.residual(jnp.array([x, -2 * x**3, 3 * x**2]), setting), 0, atol=1e-15)
    np.testing.assert_allclose(problem.residual(jnp.array([1.0, 0.0, 1.0]), setting), [0, -2])


@pytest.mark.parametrize("n", [2, 3, 4, 5])
def test_the_hopf_condition_is_the_product_of_the_sums_of_two_eigenvalues(n):
    problem, setting = posed(HopfCurve, "\n".join([*(f"x{k}' = a + b" for k in range(n)), "par a=0, b=0"]), axes=2)
    matrix = np.random.default_rng(n).normal(size=(n, n))
    matrix /= np.abs(np.diag(matrix)).mean()  # the unit in which a large determinant is taken
    expected = np.prod([a + b for a, b in itertools.combinations(np.linalg.eigvals(matrix), 2)])
    assert abs(problem.condition(None, jnp.asarray(matrix), setting)) == pytest.approx(abs(expected), rel=1e-10)


def test_the_edge_system_holds_a_state_at_its_value():
    problem, setting = posed(EdgeCurve, "x' = a - x; y' = a*b - y; par a=0, b=0", axes=2, edge=np.array([1.0, 6.0]))
    np.testing.assert_allclose(problem.residual(jnp.array([2.0, 6.0, 2.0, 3.0]), setting), 0)
    np.testing.assert_allclose(problem.residual(jnp.array([2.0, 4.0, 2.0, 2.0]), setting), [0, 0, -2])


def test_moores_system_is_regular_where_two_branches_cross():
    problem, setting = posed(CrossingCurve, "x' = x*(b - a^2 - x); par a=0, b=0", axes=2)
    residual, jacobian = problem.jacobian(jnp.array([0.0, 1.0, 0.0, 0.5, 0.25]), setting)
    np.testing.assert_allclose(residual, 0, atol=1e-15)
    tangent = np.linalg.svd(jacobian)[2][-1]
    assert np.linalg.matrix_rank(jacobian) == 4
    assert tangent[-1] / tangent[-2] == pytest.approx(1)  # the slope of b = a² there


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_conditions_of_a_map_are_products_over_its_multipliers(n):
    text = "\n".join([*(f"x{k}(t+1) = a + b" for k in range(n)), "par a=0, b=0"])
    step = np.random.default_rng(n).normal(size=(n, n))
    multipliers, matrix = np.linalg.eigvals(step), jnp.asarray(step - np.eye(n))
    flip, setting = posed(FlipCurve, text, axes=2)
    assert flip.condition(None, matrix, setting) == pytest.approx(np.prod(multipliers + 1).real)
    pairs = np.prod([a * b - 1 for a, b in itertools.combinations(multipliers, 2)])
    assert posed(TorusCurve, text, axes=2)[0].condition(None, matrix, setting) == pytest.approx(pairs.real)
