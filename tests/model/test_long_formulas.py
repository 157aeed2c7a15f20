"""Formulas that are too long to compile as part of a solver."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bifurc as bf

GAINS = np.round(np.random.default_rng(0).uniform(0.5, 2, 1000), 6)


def rate(x, r, w=2.0):
    return r - x + w * np.mean(np.tanh(GAINS * x))


@pytest.fixture(scope="module")
def model():
    total = " + ".join(f"tanh({gain}*x)" for gain in GAINS)
    return bf.parse(f"x' = r - x + w*({total})/1000\npar r=0, w=2").with_domain(x=(-5, 5))


@pytest.mark.slow
def test_a_thousand_terms_give_the_folds_and_their_gradient(model):
    x = brentq(lambda x: 2 * np.mean(GAINS / np.cosh(GAINS * x) ** 2) - 1, 0, 3, xtol=1e-14)
    diagram = bf.diagram(model, {"r": (-2, 2)})
    assert model._equations.is_long
    assert_allclose(diagram.points["r"], [-rate(x, 0), rate(x, 0)], rtol=1e-9)
    slope = jax.grad(lambda w: diagram.point_function(0)(w=w)["r"])(2.0)
    assert slope == pytest.approx(-np.mean(np.tanh(GAINS * x)), rel=1e-7)


@pytest.mark.slow
def test_a_thousand_terms_are_simulated(model):
    exact = solve_ivp(lambda _, x: [rate(x[0], 0)], (0, 2), [0.1], rtol=1e-11, atol=1e-13).y[0, -1]
    assert bf.simulate(model, 2, {"x": 0.1})["x"][-1] == pytest.approx(exact, rel=1e-7)
