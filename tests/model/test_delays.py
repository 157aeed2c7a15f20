"""How delays are written, and which are refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models
from tests.model.sbml import document, saved

STEPS = [1, 0, -1 / 2, -1 / 6]  # of x' = -x(t - 1) from a constant history


@pytest.mark.parametrize(
    "rate",
    [
        lambda x: -bf.delay(x, 1),
        lambda x: bf.delay(-bf.delay(x, 0.25), 0.75),
        lambda x: -jax.jit(lambda own: bf.delay(own, 1))(x),
        lambda x: -jax.vmap(lambda own: bf.delay(own, 1))(jnp.array([x, x])).mean(),
    ],
)
def test_in_python(rate):
    run = bf.simulate(bf.ode(x=(-2, 2))(rate), 3, {"x": 1}, samples=4)
    assert_allclose(run["x"], STEPS, atol=1e-10)


def test_in_a_function_of_a_text():
    model = bf.parse("late(u) = delay(u, half + half); x' = -late(x); par half=0.5; init x=1")
    assert_allclose(bf.simulate(model, 3, samples=4)["x"], STEPS, atol=1e-10)


def test_in_sbml(tmp_path):
    made = document({"A": 1}, {"lag": 1}, {"r": ("A -> ", "cell*delay(A, lag)")})
    model = bf.read_model(saved(made, tmp_path / "m.xml"))
    assert model.has_delays
    assert_allclose(bf.simulate(model, 0.9, samples=4)["A"], [1, 0.7, 0.4, 0.1], atol=1e-10)


def test_a_parameter_may_be_called_delay():
    model = bf.parse("x' = -x/delay; par delay=2")
    assert not model.has_delays and model.rhs({"x": 1}) == {"x": -0.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x' = 1\ny' = delay(y, 1 + x^2)", "line 2.*depends on the state"),
        ("x' = delay(x, t/2)", "depends on the time"),
        ("x' = delay(x, -1)", "negative"),
        ("x(t+1) = delay(x, 1)", "Only a flow"),
        ("x' = -x; x(0) = delay(t, 1)", "initial value cannot hold a delay"),
    ],
)
def test_texts_that_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        bf.parse(text)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: bf.diagram(model, {"tau": (-1, 2)}), "negative: -1 at tau = -1"),
        (lambda model: bf.census(model, {"r": [1]}), "census does not take a model with delays"),
        (lambda model: bf.atlas(model, cycles=True), "only the curves of equilibria"),
        (lambda model: bf.simulate(model.with_noise(x=0.1), 1), "no model with delays"),
        (lambda model: bf.diagram(model.with_jump({"x": lambda x: x / 2}, every=1)), "both delays and jumps"),
        (lambda model: model.eigen({"x": 1}), "Jacobian does not decide"),
        (lambda _: bf.equilibria(bf.discrete(x=(0, 1))(lambda x: bf.delay(x, 1))), "Only a flow"),
        (lambda _: bf.equilibria(bf.ode(x=(0, 1))(lambda x: bf.delay(x, np.ones(2)))), "one number"),
    ],
)
def test_calls_that_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(models.hutchinson)
