"""Runs that keep the solver's own steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.integrate.accurate import step_log

CIRCLE = bf.parse("x' = -y; y' = x; init x=1")


def test_the_steps_of_a_long_run_lie_on_the_solution_and_resolve_it():
    run, plain = bf.simulate(CIRCLE, 1000, samples=3, steps=True), bf.simulate(CIRCLE, 1000, samples=3)
    assert_allclose(run["x"], np.cos(run["time"]), atol=1e-7)
    assert np.diff(run["time"]).min() > 0 and np.diff(run["time"]).max() < 0.2
    assert_allclose(run["x"].sel(time=plain["time"]), plain["x"], atol=1e-12)


def test_no_step_lies_past_an_extinction():
    run = bf.simulate(bf.parse("x' = -1 - x; init x=1").with_domain(x=(0, 2)), 5, samples=2, steps=True)
    assert run["time"][-1] == pytest.approx(np.log(2)) and run.sizes["time"] > 5
    assert_allclose(run["x"], 2 * np.exp(-run["time"]) - 1, atol=1e-9)


def test_a_large_model_has_steps_too():
    @bf.ode(u=bf.State(0, 2, size=600, init=1.0))
    def decay(u):
        return -u

    run = bf.simulate(decay, 2, samples=2, steps=True)
    assert run.sizes["time"] > 10
    assert_allclose(run["u"][:, 0], np.exp(-run["time"]), rtol=1e-8)


def test_too_many_steps_or_runs_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="one initial state at a time"):
        bf.simulate(CIRCLE, 1, {"x": [1, 2]}, steps=True)
    monkeypatch.setattr(step_log, "MOST_KEPT", 1000)
    with pytest.raises(ValueError, match="Shorten the run"):
        bf.simulate(CIRCLE, 1000, steps=True)
