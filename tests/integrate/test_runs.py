import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models
from bifurc.integrate import rosenbrock
from tests.common import budworm_folds, gause


@pytest.mark.slow
def test_many_runs_with_explicit_time():
    model = bf.parse("x' = -x + sin(t)\naux drive = sin(t)")
    run = bf.simulate(model, 10, {"x": [0.0, 2.0]})
    t = run["time"].values
    assert_allclose(run["x"], np.array([[0.5], [2.5]]) * np.exp(-t) + (np.sin(t) - np.cos(t)) / 2, atol=1e-7)
    assert_allclose(run["drive"][0], np.sin(t), atol=1e-12)
    with pytest.raises(ValueError, match=r"line 1: x' = -x \+ sin\(t\).*freeze_time"):
        bf.equilibria(model)
    assert_allclose(bf.equilibria(model, freeze_time=1.0)["x"], [np.sin(1)])


@pytest.mark.slow
def test_a_stiff_model_needs_no_choice():
    """Robertson's reaction, with its published values at t = 40."""
    model = bf.parse("a' = -0.04*a + 1e4*b*c\nb' = 0.04*a - 1e4*b*c - 3e7*b^2\nc' = 3e7*b^2\ninit a=1")
    run = bf.simulate(model, 40)
    assert_allclose([run[f"{name}_end"] for name in "abc"], [0.7158271, 9.185535e-6, 0.2841637], rtol=1e-6)


@pytest.mark.slow
def test_a_fast_state_that_tracks_a_slow_one_in_any_unit_of_time():
    model = bf.parse("x' = w*y\ny' = -w*x\nz' = 1e9*w*(x - z)\npar w=1\ninit x=1")
    for w in (1e-6, 1.0, 1e6):
        run = bf.simulate(model.with_params(w=w), 20 / w)
        assert float(run["z_end"]) == pytest.approx(np.cos(20), abs=1e-7)


def test_extinction_in_finite_time():
    model = bf.parse("x' = -b*x^m\npar b=1, m=0.5").with_domain(x=(0, 2))
    run = bf.simulate(model, 10, {"x": 1})
    assert run["status"] == "extinct" and run["x"][-1] == 0 and float(run["end_time"]) == pytest.approx(2, abs=1e-5)
    decay = bf.simulate(model.with_params(m=1), 100, {"x": 1})
    assert decay["status"] == "finished" and float(decay["x_end"]) == pytest.approx(np.exp(-100), rel=1e-6, abs=0)
    with pytest.warns(bf.BifurcWarning, match="blew up"):
        run = bf.simulate(model.with_params(b=-1, m=2), 10, {"x": 1})
    assert float(run["end_time"]) == pytest.approx(1, abs=1e-6) and float(run["x"].sel(time=0.5)) == pytest.approx(2)


def test_a_sweep_jumps_nearer_the_folds_as_it_slows():
    lags = []
    for duration in (2e3, 2e4):
        run = bf.sweep(models.budworm, duration=duration)
        down, up = (
            run["r"][(run["leg"] == leg) & ((run["x"] > 2.5) == (leg == "up"))].values[0] for leg in ("down", "up")
        )
        lags.append(([down, up] - budworm_folds(10)) * [-1, 1])
    assert (np.array(lags[1]) > 0).all() and (lags[1] < lags[0] / 2).all() and lags[1].max() < 0.01


def test_orbit_diagram_and_lyapunov_exponent():
    orbits = bf.orbit_diagram(models.discrete_logistic, {"r": (1.5, 3)}, {"x": 0.1}, values=16)
    assert_allclose(orbits["lyapunov"][[0, -1]], [np.log(0.5), np.log(2)], atol=2e-3)
    assert len(np.unique(orbits["x"].sel(r=2.5, method="nearest").round(8))) == 4


def test_analyses_say_what_they_do_not_apply_to():
    with pytest.raises(TypeError, match="model.below and model.above"):
        bf.atlas(models.refuge, {"m": (0.5, 2), "r": (1, 2)})
    assert_allclose(bf.equilibria(models.refuge.above)["R"], [0, 2.5])


def test_a_portrait_has_cycles_and_separatrices():
    portrait = bf.phase_portrait(models.gause.with_params(K=4))
    assert_allclose(portrait["cycles"]["period"], [18.43629396], rtol=1e-7)
    assert np.nanmax(np.abs(portrait["separatrices"]["x"][portrait["separatrices"]["incoming"]][0])) == 0
    assert {"saddle", "unstable focus", "stable cycle", "dx/dt = 0"} <= set(
        bf.plot.phase_plane(portrait).get_legend_handles_labels()[1]
    )


def test_the_accurate_implicit_method_has_order_five():
    def error(steps):
        def rates(z):
            return jnp.array([-z[0] * z[1] + jnp.cos(z[1]) + jnp.sin(z[1]) * z[1], 1.0])  # x = sin t

        def one(_, z):
            return rosenbrock.accurate_step(rates, z, jax.jacfwd(rates)(z), jnp.asarray(2 / steps), jnp.ones(2))[0]

        return abs(jax.lax.fori_loop(0, steps, one, jnp.zeros(2))[0] - np.sin(2))

    assert np.log2(error(20) / error(40)) == pytest.approx(5, abs=0.3)


def test_more_samples_do_not_change_a_run():
    few, many = (bf.simulate(gause().with_params(K=4), 50, {"x": 1, "y": 1}, samples=count) for count in (11, 1001))
    assert few["x"].values == pytest.approx(many["x"].values[::100], rel=1e-13)
