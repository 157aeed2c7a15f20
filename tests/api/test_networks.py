"""What real reaction networks bring: rates far apart, products that pile up, continua and singular faces."""

import json

import numpy as np
import pytest

import bifurc as bf
from tests.common import kinds, located

PILING_UP = "x' = a + x - x^3; waste' = {}; par a=0; init x=1, waste=0; aux twice = 2*x; aux cost = 3*waste"


def warned(diagram):
    return diagram.notes["reason"].values[diagram.notes["warning"].values].tolist()


def test_laws_are_exact_across_twenty_orders_of_magnitude():
    model = bf.parse("""
        fast = 1e11*a*b - 1e9*c; slow = 1e-9*c - 1e-10*d^2
        a' = -fast; b' = -fast; c' = fast - slow; d' = 2*slow; init a=1, b=2, c=0, d=0""")
    assert sorted(map(str, bf.conservation_laws(model).values())) == [
        "{'a': 1.0, 'c': 1.0, 'd': 0.5}",
        "{'b': 1.0, 'c': 1.0, 'd': 0.5}",
    ]


@pytest.mark.parametrize(
    ("rate", "fate"), [("1 + x^2", "keep changing."), ("a + x - x^3 + 0.1*(a + x - x^3)^2", "continuum")]
)
def test_a_state_that_feeds_nothing_back_is_set_aside(rate, fate, tmp_path):
    diagram = bf.diagram(bf.parse(PILING_UP.format(rate)).with_domain(x=(-3, 3)), {"a": (-1, 1)})
    np.testing.assert_allclose(located(diagram, "fold", "a"), np.array([-2, 2]) / np.sqrt(27))
    assert "set aside: waste" in str(diagram) and fate in str(diagram) and not warned(diagram)
    diagram.save(tmp_path / "d.nc")
    rows = bf.load(tmp_path / "d.nc").at(0)
    assert sorted(rows["twice"].values.round(9)) == [-2, 0, 2] and "cost" not in rows


def test_a_start_may_name_a_state_that_is_set_aside():
    diagram = bf.diagram(bf.parse(PILING_UP.format("x^2")), {"a": (-1, 1)}, start={"x": -1.3, "waste": 0})
    assert kinds(diagram) == ["fold", "fold"]


@pytest.mark.slow
def test_a_cascade_that_runs_out_gets_one_warning_of_a_continuum():
    model = bf.parse("""
        made = k*pro + pro*active; lost = active^2; cut = active*probe
        pro' = -made; active' = made - lost; spent' = lost; probe' = -cut; signal' = cut
        par k=0.1; init pro=1, active=0, spent=0, probe=5, signal=0""")
    with pytest.warns(bf.BifurcWarning, match="depends on the start"):
        diagram = bf.diagram(model.with_domain(**dict.fromkeys(model.states, (0, None))), {"k": (0.05, 1)})
    assert warned(diagram) == ["continuum"] and "a continuum of equilibria, 0 bifurcations" in str(diagram)


@pytest.mark.parametrize(("window", "attracts"), [((0.2, 0.8), False), ((1.5, 3), True)])
def test_an_equilibrium_with_no_derivative_warns_only_if_runs_may_end_there(window, attracts):
    """Rare tumour cells x grow at the rate 1 - kill, since the ratio saturates."""
    model = bf.parse("x' = x*(1 - x) - kill*x*(y/x)/(1 + y/x); y' = 1 - y; par kill=1; init x=0.5, y=1")
    with bf.Job():
        diagram = bf.diagram(model.with_domain(x=(0, 5), y=(0, 5)), {"kill": window}, prove=False)
    assert ("Runs may end there" in str(diagram)) == bool(warned(diagram)) == attracts


def test_attractors_lists_apart_what_the_initial_values_cannot_reach():
    table = bf.attractors(bf.parse("x' = -(x + 2)*(x + 1)*(x - 3); init x=1"), starts=50)
    assert table["x_mean"].values == pytest.approx([3])
    assert json.loads(table.attrs["unreachable"]) == [{"x": pytest.approx(-2)}]


def test_a_total_of_amounts_bounds_a_proof():
    model = bf.parse("v = a*b^2 - k*b; a' = -v; b' = v; par k=1; init a=1, b=1").with_domain(a=(0, None), b=(0, None))
    diagram = bf.diagram(model, {"k": (0.5, 2)})
    assert diagram.proved and located(diagram, "fold", "k") == pytest.approx([1])
    assert not bf.diagram(model, {"total": (1, 3)}).proved


@pytest.mark.slow
def test_a_small_isola_is_found_among_twenty_states():
    chain = "; ".join(f"x{k}' = x{k - 1}/(1 + x{k - 1}) - x{k}" for k in range(2, 21))
    model = bf.parse(f"x1' = (0.5 - x1)*((x1 - 3)^2 + (p - 0.37)^2 - 0.003^2)/(1 + x1^2); {chain}; par p=0")
    diagram = bf.diagram(model.with_domain(**dict.fromkeys(model.states, (0, 6))), {"p": (0, 1)}, cycles=False)
    np.testing.assert_allclose(located(diagram, "fold", "p"), [0.367, 0.373])
    assert not warned(diagram)


def test_a_saddle_right_beside_a_steep_face_is_no_copy_of_it():
    """With Watt's response, the predator rests where 0.7 x y^0.2 = ln 2, and x is then nearly 8."""
    model = bf.parse("v = y*(1 - exp(-0.7*x*y^0.2)); x' = x*(1 - x/8) - v; y' = v - y/2; init x=2, y=1")
    found = np.sort(bf.equilibria(model)["y"].values)  # and none where the exponential overflows
    assert len(found) == 4 and found[2] == pytest.approx((np.log(2) / 5.6) ** 5, rel=1e-3)
