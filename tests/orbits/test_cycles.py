import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.orbits import follower
from tests.common import DATA, gause, kinds, located


@pytest.mark.slow
def test_multipliers_over_sixty_decades_and_an_invasion_of_a_cycle():
    """The cycle has radius sqrt(p) and period 2π. A population z invades it at p = 1, and w decays fast."""
    text = "x' = x*(p - x^2 - y^2) - y\ny' = y*(p - x^2 - y^2) + x\nz' = z*(x^2 + y^2 - 1 - z)\nw' = x - 22*w\npar p=0"
    diagram = bf.diagram(bf.parse(text).with_domain(x=(-2, 2), y=(-2, 2), z=(0, 2), w=(-1, 1)), {"p": (-0.5, 2)})
    assert kinds(diagram) == ["hopf", "cycle_branch_point"]
    assert_allclose(diagram.points["p"], [0, 1], atol=1e-7)
    rows = diagram.cycles_at(1.5).sortby("z_max")
    assert_allclose(rows["z_min"], [0, 0.5], atol=1e-7)
    assert rows["stable"].values.tolist() == [False, True]
    assert_allclose(
        np.log(np.abs(rows["multipliers"])) / (2 * np.pi), [[0, 0.5, -3, -22], [0, -0.5, -3, -22]], atol=1e-4
    )


@pytest.mark.slow
def test_an_isola_of_cycles_is_found_and_closed():
    rate = "(0.04 - (x^2 + y^2 - 1)^2 - p^2)"
    diagram = bf.diagram(
        bf.parse(f"x' = x*{rate} - y\ny' = y*{rate} + x\npar p=0").with_domain(x=(-2, 2), y=(-2, 2)), {"p": (-0.5, 0.5)}
    )
    assert_allclose(located(diagram, "cycle_fold", "p"), [-0.2, 0.2], atol=1e-7)
    assert_allclose(np.sort(diagram.cycles_at(0.0)["x_max"]), np.sqrt([0.8, 1.2]), rtol=1e-6)
    assert diagram.cycles["end"][-1] == "closed"


def test_an_isola_that_is_entered_at_its_widest_cycle_is_listed_once():
    """There a step changes the parameter and hardly the orbit. The squared radii are 2 ± √(0.04 - p²/w²)."""
    text = "m = (x^2 + y^2 - 2)^2 + (p/w)^2\ng = (0.04 - m)/(1 + m)\nx' = g*x - y\ny' = g*y + x\npar p=0, w=1"
    model = bf.parse(text + "\ninit x=1.5, y=0").with_domain(x=(-2, 2), y=(-2, 2))
    for w in (0.5, 0.9, 1.4):
        diagram = bf.diagram(model.with_params(w=w), {"p": (-0.5, 0.5)})
        rows = diagram.cycles_at(0.12 * w).sortby("x_max")
        assert rows["stable"].values.tolist() == [False, True]
        assert_allclose(rows["x_max"] ** 2, [1.84, 2.16], rtol=1e-6)
        assert diagram.cycles["end"][-1] == "closed"


def test_a_family_that_runs_out_of_steps_warns_and_keeps_the_rest(monkeypatch):
    short = follower.STEPS._replace(budget=np.asarray(6))
    monkeypatch.setattr(follower.Follower.stretches, "__defaults__", (follower.USUAL, short))
    with pytest.warns(bf.BifurcWarning, match="used up its steps"):
        diagram = bf.diagram(gause(), {"K": (2, 6)}, start={"x": 1, "y": 1})
    assert kinds(diagram) == ["hopf"] and "used up its budget" in diagram.cycles["end"].values
    # The runs of a whole diagram take the family up again where it was cut.
    assert bf.diagram(gause(), {"K": (0.5, 6)}).cycles_at(5.5)["stable"].any()


def test_cycles_can_be_skipped():
    diagram = bf.diagram(gause(), {"K": (0.5, 6)}, cycles=False)
    assert diagram.cycles.sizes["point"] == 0
    with pytest.raises(ValueError, match="cycles=False"):
        diagram.cycles_at(4)


@pytest.mark.slow
def test_hodgkin_huxley():
    model = bf.read_model(DATA / "hodgkin_huxley.ode")
    assert model.rhs({"v": 10, "m": 0, "h": 0, "n": 0})["n"] == pytest.approx(0.1)
    assert model.rhs({"v": 25, "m": 0, "h": 0, "n": 0})["m"] == pytest.approx(1.0)
    diagram = bf.diagram(model)
    assert_allclose(located(diagram, "hopf", "iapp"), [9.775, 154.52], atol=3e-3)
    assert located(diagram, "cycle_fold", "iapp")[0] == pytest.approx(6.26, abs=5e-3)
    assert "unclassified" not in diagram.points["kind"].values
