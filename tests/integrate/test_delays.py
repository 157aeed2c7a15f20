"""Runs with delays, against closed forms and the method of steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models
from tests.delays import by_steps

FEEDBACK = "x' = -delay(x, 1); init x=1"


def test_the_kinks_of_a_constant_history():
    run = bf.simulate(bf.parse(FEEDBACK), 5, samples=6)
    assert_allclose(run["x"], [1, 0, -1 / 2, -1 / 6, 5 / 24, 19 / 120], atol=1e-11)


def test_a_start_that_differs_from_the_history():
    run = bf.simulate(bf.parse(FEEDBACK), 3, {"x": 1}, history=0, samples=4)
    assert_allclose(run["x"], [1, 1, 0, -1 / 2], atol=1e-11)


def test_a_history_that_jumps():
    run = bf.simulate(bf.parse(FEEDBACK), 2, history=lambda t: float(-0.5 < t < -0.4), samples=3)
    assert_allclose(run["x"], [0, -0.1, -0.1 + 0.045], atol=1e-9)


@pytest.mark.parametrize(("text", "history"), [("", lambda t: np.cos(np.pi * t / 2)), ("x(0) = cos(pi*t/2)", None)])
def test_a_history_that_solves_the_equation(text, history):
    run = bf.simulate(bf.parse(f"x' = -pi/2*delay(x, 1)\naux before=delay(x, 1)\n{text}"), 50, history=history)
    assert_allclose(run["x"], np.cos(np.pi * run["time"] / 2), atol=1e-9)
    assert_allclose(run["before"], np.sin(np.pi * run["time"] / 2), atol=1e-9)


def test_a_delay_of_zero_or_next_to_it():
    run = bf.simulate(models.hutchinson, 3, params={"tau": [0, 1e-12]})
    assert_allclose(run["x"], [1 / (1 + np.exp(-1.8 * run["time"].values))] * 2, rtol=1e-8)


@pytest.mark.slow
def test_two_delays_and_a_delayed_expression():
    model = bf.parse("x' = x*(1 - x/3) - delay(y, 0.7)*x; y' = 2*delay(x*y/(1 + x), 1.9) - y")
    history = {"x": lambda t: 1 + np.sin(3 * t) / 2, "y": 0.4}
    run = bf.simulate(model, 20, history=history, samples=21)

    def rates(now, near, far):
        return now[0] * (1 - now[0] / 3 - near[1]), 2 * far[0] * far[1] / (1 + far[0]) - now[1]

    exact = by_steps(rates, (0.7, 1.9), lambda t: (history["x"](t), 0.4), 20, 1e-13)
    assert_allclose(np.transpose([run["x"], run["y"]]), [exact(t) for t in range(21)], rtol=1e-7)


@pytest.mark.slow
def test_a_deep_trough_keeps_its_digits():
    run = bf.simulate(models.hutchinson, 30, params={"r": 4}, samples=61)
    exact = by_steps(lambda _, before: 4 * (1 - np.exp(before)), [1], lambda t: np.log(0.5), 30, 1e-13)
    assert run["x"].min() < 1e-15
    assert_allclose(np.log(run["x"]), [exact(t)[0] for t in run["time"].values], atol=1e-5)


@pytest.mark.slow
def test_a_jump_on_a_delayed_condition():
    run = bf.simulate(bf.parse("x' = 1; global 1 delay(x, 0.5) - 1 {x=0}; init x=0"), 5)
    assert_allclose(run["jump_time"], [1.5, 3, 4.5], atol=1e-8)


@pytest.mark.slow
def test_a_brief_pulse_is_passed_on():
    run = bf.simulate(bf.parse("x' = 1000*heav(t - 2)*heav(2.001 - t) - delay(x, 1)"), 4, samples=5)
    assert_allclose(run["x"], [0, 0, 0, 1, 0.0005], atol=1e-8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x' = -x", {"history": 1}, "Only a model with delays"),
        (FEEDBACK, {"history": lambda t: np.nan}, "history of 'x' at t = .* finite"),
        (FEEDBACK, {"init": {"x": np.sin}}, "use `history`"),
        ("x' = delay(y, 1); y' = x", {"history": 1}, "by state"),
        ("x' = delay(x, lag); par lag=1", {"params": {"lag": -1}}, "negative: -1 at lag = -1"),
    ],
)
def test_what_is_refused(text, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bf.simulate(bf.parse(text), 1, **options)
