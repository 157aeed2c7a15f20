"""Diagrams of switching models, against algebra and against a steep smooth switch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models
from tests.common import kinds, located

pytestmark = pytest.mark.slow


def switched(text, switch, domain, **params):
    """The text has {} for a factor that is zero below the surface and one above."""
    return bf.switching(*(bf.parse(text.format(share)).with_domain(**domain) for share in (0, 1)), switch, **params)


def test_a_quota_that_stops_below_a_threshold():
    text, window = "x' = x*(1 - x) - H*{}; par H=0.1", {"H": (0.05, 0.4)}
    diagram = bf.diagram(switched(text, lambda x, level: x - level, {"x": (0, 1.5)}, level=0.3), window)
    assert kinds(diagram) == ["boundary_equilibrium", "fold"]
    assert_allclose(diagram.points["H"], [0.3 * 0.7, 1 / 4], atol=1e-9)
    rows = diagram.at(0.24).sortby("x")
    assert_allclose(rows["x"], [0, 0.3, 0.4, 0.6], atol=1e-9)
    assert rows["mode"].values.tolist() == ["below", "sliding", "above", "above"]
    assert rows["stable"].values.tolist() == [False, True, False, True]
    assert_allclose(diagram.hysteresis().tipping["x_to"], [0.7, 0.3], atol=1e-6)

    misses = []
    for steepness in (1e2, 1e3, 1e4):
        smooth = bf.parse(text.format(f"(1 + tanh({steepness}*(x - 0.3)))/2")).with_domain(x=(0, 1.5))
        misses.append(np.abs(located(bf.diagram(smooth, window), "fold", "H") - diagram.points["H"].values).max())
    assert misses[0] > 5 * misses[1] > 25 * misses[2] and misses[2] < 3e-4


def test_the_refuge_and_its_file(tmp_path):
    bf.diagram(models.refuge).save(tmp_path / "refuge.nc")
    diagram = bf.load(tmp_path / "refuge.nc")
    assert isinstance(diagram.model, bf.SwitchingModel)
    assert diagram.at(3)["eigenvalues"].values[-1].tolist() == [pytest.approx(-1), -np.inf]
    cycle = diagram.cycles_at(1).isel(point=0)
    found = bf.attractors(models.refuge, starts=32)
    assert found["period"].item() == pytest.approx(cycle["period"].item()) and cycle["R_min"] == pytest.approx(1)

    eaten = "(1 + tanh(1e5*(R - 1)))/2*R*C/(1 + 0.1*R)"
    smooth = bf.simulate(bf.parse(f"R' = R - {eaten}; C' = {eaten}/2 - C"), 60, {"R": 3, "C": 1.5}, steps=True)
    late = smooth.sel(time=slice(40, None))
    assert_allclose([late["R"].max(), late["C"].min()], [cycle["R_max"], cycle["C_min"]], rtol=1e-3)


def test_a_cycle_grazes_a_curved_surface_and_then_slides():
    text = "x' = mu*x - y - x*(x^2 + y^2) - 3*{}; y' = x + mu*y - y*(x^2 + y^2); par mu=0"
    model = switched(text, lambda x, y: x + 0.3 * y**2 - 0.5, {"x": (-2, 2), "y": (-2, 2)})
    diagram = bf.diagram(model, {"mu": (-0.3, 1)})
    assert kinds(diagram) == ["hopf", "grazing"]
    assert_allclose(diagram.points["mu"], [0, 1 / 4], atol=1e-5)
    run = bf.simulate(model.with_params(mu=0.8), 60, {"x": 0, "y": 0.5})
    cycle = diagram.cycles_at(0.8).isel(point=0)
    assert cycle["period"] == pytest.approx((run["switch_time"][-1] - run["switch_time"][-3]).item(), rel=1e-6)
    assert abs(cycle["multipliers"][1]) < 1e-4  # sliding forgets where it began


def test_welanders_ocean_has_a_cycle_that_crosses():
    """Below, T = S = 1, and above T = 1/2 and S = 1/3. Both flows touch the surface at T = 3/4."""
    text = "T' = 1 - T - {0}*T; S' = (1 - S)/2 - {0}*S"
    model = switched(text, lambda T, S, eps: S - 0.8 * T - eps, {"T": (0, 1), "S": (0, 1)}, eps=0.0)
    diagram = bf.diagram(model, {"eps": (-0.1, 0.25)})
    assert kinds(diagram) == ["boundary_equilibrium", "homoclinic", "two_fold", "boundary_equilibrium"]
    assert_allclose(diagram.points["eps"], [1 / 3 - 0.4, 1 / 3 - 0.4, 0, 0.2], atol=1e-6)
    assert [diagram.at(eps)["stable"].item() for eps in (-0.03, 0.03)] == [False, True]
    times = bf.simulate(model.with_params(eps=-0.03), 200, {"T": 0.5, "S": 0.5})["switch_time"]
    assert diagram.cycles_at(-0.03)["period"].item() == pytest.approx((times[-1] - times[-3]).item(), rel=1e-6)
