"""Runs with jumps, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models

BALL = "y' = v\nv' = -1\nglobal -1 y {v=-0.5*v}\ninit y=0.5, v=0"


def test_a_threshold_is_located_and_both_sides_are_kept():
    neuron = bf.parse("v' = 2 - v").with_jump({"v": 0}, when=lambda v: v - 1)
    run = bf.simulate(neuron, 3, {"v": 0})
    assert_allclose(run["jump_time"], np.log(2) * np.arange(1, 5), rtol=1e-8)
    assert [run["v"].min(), run["v"].max()] == pytest.approx([0, 1], abs=1e-8)


def test_assignments_in_a_text_see_the_earlier_ones():
    run = bf.simulate(bf.parse("x' = 0; y' = 0\nglobal 1 t - 1 {x=y; y=x + 10}\ninit x=1, y=2"), 2)
    assert [run["x_end"], run["y_end"]] == [2, 12]


def test_a_stiff_model_gets_every_pulse():
    model = bf.parse("x' = -x; y' = 1e7*(x - y)").with_jump({"x": lambda x: x + 1}, every=0.5, at=0.25)
    run = bf.simulate(model, 5, {"x": 0, "y": 0})
    assert run["y_end"] == pytest.approx(np.exp(np.arange(0.25, 5, 0.5) - 5).sum(), rel=1e-6)


def test_bounces_that_pile_up_end_the_run():
    """The ball lands at t = 1, and each flight is half as long as the last."""
    with pytest.warns(bf.BifurcWarning, match="pile"):
        run = bf.simulate(bf.parse(BALL), 10)
    assert run["status"] == "piled up" and run["end_time"] == pytest.approx(3, abs=1e-4)
    assert_allclose(run["jump_time"][:4], [1, 2, 2.5, 2.75], rtol=1e-8)


@pytest.mark.slow
def test_they_are_no_attractor():
    with pytest.warns(bf.BifurcWarning, match="settle on no attractor"):
        found = bf.attractors(bf.parse(BALL).with_domain(y=(0, 1), v=(-1, 1)), starts=16)
    assert found["kind"].values.tolist() == ["unresolved"]


@pytest.mark.slow
def test_a_sweep_follows_the_pulsed_stock():
    run = bf.sweep(models.pulsed_harvest, {"h": (0.1, 0.4)})
    after = run.sel(time=run["jump_time"].values[20:])
    assert_allclose(after["x"], ((1 - after["h"]) * np.e - 1) / (np.e - 1), atol=1e-3)


def test_jumps_are_drawn_dotted_across_a_gap():
    solid, dotted = sorted(
        bf.plot.time_series(bf.simulate(models.pulsed_harvest, 2.5)).lines, key=lambda line: line.get_linestyle()
    )
    assert dotted.get_linestyle() == ":" and np.isnan(solid.get_ydata()).sum() == 2
    before, after, _ = dotted.get_ydata().reshape(-1, 3).T
    assert_allclose(after, 0.7 * before)


def test_what_a_kind_lacks_is_refused_by_name():
    neuron, window = bf.parse("v' = I - v\nglobal 1 v - 1 {v=0}\npar I=2, a=1"), {"I": (0, 2), "a": (0, 1)}
    with pytest.raises(ValueError, match="atlas does not take a model with jumps at thresholds"):
        bf.atlas(neuron, window)
    with pytest.raises(ValueError, match="atlas does not take a model with angles"):
        bf.atlas(bf.parse("x' = I - a*sin(x)\npar I=1, a=1\n@ fold=x"), window)
    with pytest.raises(ValueError, match="depends on the time t.*freeze_time"):
        bf.scan(models.pulsed_harvest, {"h": (0, 1)}, {"r": [1.0]})
    with pytest.raises(ValueError, match="not the same after a whole turn of x"):
        bf.diagram(bf.parse("x' = I - x\npar I=1\n@ fold=x"), {"I": (0, 1)})
    with pytest.raises(ValueError, match="switching model takes no `start`"):
        bf.diagram(models.refuge, start={"R": 3, "C": 1})
    with pytest.raises(ValueError, match=r"Rc, r, m, lam, e, h\.$"):
        bf.diagram(models.refuge, {"zzz": (0, 1)})


def test_with_time_frozen_no_pulse_comes():
    assert_allclose(bf.equilibria(models.pulsed_harvest, freeze_time=0)["x"], [0, 1])


def test_a_run_with_jumps_has_a_row_for_each_time():
    run = bf.simulate(models.pulsed_harvest, 2.5, samples=6)
    assert bf.to_frame(run)["time"].tolist() == run["time"].values.tolist()
