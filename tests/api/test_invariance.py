"""The answer belongs to the model: other units, windows, domains and initial values do not change it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from benchmarks import restatements
from tests.common import budworm_folds, located

BUDWORM = "x' = r*x*(1 - x/(10*s)) - s*x^2/(s^2 + x^2); par r=0.5, s=1"


def scanned(model, vary, kind, **over):
    (name,) = vary
    values = bf.scan(model, vary, over=over)[name].sel(kind=kind).values.ravel()
    return values[np.isfinite(values)]


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e7])
def test_the_budworm_has_four_equilibria_in_any_unit(unit):
    model = bf.parse(BUDWORM).with_params(s=unit)
    for r in np.linspace(0.39, 0.55, 12):
        roots = np.sort(np.append(np.roots([-r / 10, r, -r / 10 - 1, r]).real, 0))
        assert_allclose(bf.equilibria(model.with_params(r=r))["x"] / unit, roots, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3])
def test_both_attractors_are_found_with_no_domain(unit):
    found = bf.attractors(bf.parse(BUDWORM).with_params(s=unit), starts=100)
    assert_allclose(np.sort(found["x_max"][found["kind"] == "equilibrium"]) / unit, 4 + np.array([-1, 1]) * 11**0.5)


def test_a_basin_that_no_even_start_hits_gets_a_share_of_zero():
    found = bf.attractors(bf.parse(BUDWORM).with_domain(x=(0, 1e6)), starts=100)
    assert_allclose([found["x_max"], found["share"]], [4 + np.array([1, -1]) * 11**0.5, [1, 0]])


def test_equilibria_marks_what_the_initial_values_cannot_reach():
    found = bf.equilibria(bf.parse("x' = 1 - x^2; init x=0.5"))
    assert_allclose(found["x"], [-1, 1])
    assert found["reachable"].values.tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "init"), [(1e-3, {}), (10, {}), (1e3, {}), (1, {"x": 0.1, "y": 0.1})])
def test_an_isolated_cycle_is_found_in_any_unit(unit, init):
    """It folds where a = 1/R + R - R²/20 is least."""
    model = bf.parse("R = (x^2 + y^2)/s^2; g = -1 + a*R - R^2 + 0.05*R^3; x' = g*x - y; y' = g*y + x; par a=3, s=1")
    R = np.sort(np.roots([-0.1, 1, 0, -1]))[1]
    diagram = bf.diagram(model.with_params(s=unit).with_init(**init), {"a": (1, 4)})
    assert_allclose(diagram.points["a"], [1 / R + R - R**2 / 20], atol=diagram.points["error"].item())


@pytest.mark.slow
@pytest.mark.parametrize("top", [10, 1000])
def test_a_scan_does_not_step_over_the_folds_of_a_steep_lake(top):
    model = bf.parse("x' = a - 0.92*x + r*x^18/(x^18 + 1.235^18); par a=0.1, r=0.64").with_domain(x=(0, 10 * top))
    r, x = np.linspace(0.4, 0.9, 200), np.linspace(0.5, 2, 30_001)
    load = 0.92 * x - r[:, None] * x**18 / (x**18 + 1.235**18)
    exact = np.column_stack([load[:, x > 1.235].min(axis=1), load[:, x < 1.235].max(axis=1)])
    assert_allclose(scanned(model, {"a": (0, top)}, "fold", r=r), exact.ravel(), atol=1e-6)


@pytest.mark.slow
def test_a_scan_finds_a_small_isola():
    model = bf.parse("x' = (0.01^2 - (x - 1.2)^2 - (p - c)^2)*(0.1 - x); par p=0, c=0").with_domain(x=(-2, 2))
    c = np.linspace(-0.8, 0.8, 9)
    assert_allclose(scanned(model, {"p": (-1, 1)}, "fold", c=c), (c[:, None] + [-0.01, 0.01]).ravel(), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("window", [(0, 300), (-500, 500)])
def test_a_pair_of_hopf_points_in_a_wide_window(window):
    model = bf.parse("g = 1/(1 + (p - 5)^2) - 0.5 - c*(x^2 + y^2); x' = g*x - y; y' = g*y + x; par p=0, c=1")
    model = model.with_domain(x=(-2, 2), y=(-2, 2))
    assert_allclose(scanned(model, {"p": window}, "hopf", c=[1.0]), [4, 6], atol=1e-7)
    assert_allclose(bf.diagram(model, {"p": window}).points["p"], [4, 6], atol=1e-7)


def test_a_circle_in_a_wide_window_crosses_nothing():
    model = bf.parse("x' = (1 - (x - 3)^2 - (p - 5)^2)*(x + 1)*x/(1 + x^4); par p=0").with_domain(x=(0, 10))
    assert_allclose(bf.diagram(model, {"p": (0, 1e5)}).points["p"], [4, 6], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1e-5, 1e-7, 1e-9, 1e-10])
def test_a_fold_in_a_narrow_window(width):
    fold, model = budworm_folds(10)[0], bf.parse(BUDWORM).with_domain(x=(0, 30))
    window = {"r": (fold - 0.4 * width, fold + 0.6 * width)}
    assert bf.diagram(model, window).points["kind"].values.tolist() == ["fold"]
    assert_allclose(scanned(model, window, "fold", s=[1.0]), [fold], rtol=0, atol=width / 100)


@pytest.mark.slow
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
def test_a_hopf_point_with_rates_across_eighteen_orders_of_magnitude(order):
    """The fast z follows y, which leaves the Brusselator with its Hopf point at b = 2."""
    rates = ["x' = e*(1 - (b + 1)*x + x^2*z)", "y' = e*(b*x - x^2*y)", "z' = (y - z + 0.3*(x - 1)^2)/e"]
    model = bf.parse("; ".join([*(rates[k] for k in order), "par b=1, e=1e-9"])).with_domain(
        x=(0, 5), y=(0, 5), z=(0, 5)
    )
    points = bf.diagram(model, {"b": (1, 3)}, cycles=False).points
    assert abs(points["b"].item() - 2) <= points["error"].item() < 1e-9
    assert_allclose(points["frequency"], 1e-9)
    assert_allclose(scanned(model, {"b": (1, 3)}, "hopf", e=[1e-9]), [2])


def test_a_point_is_printed_to_the_digits_that_it_has():
    diagram = bf.diagram(bf.parse("x' = p - 1/3 - abs(x); par p=0").with_domain(x=(-2, 2)), {"p": (-1, 1)})
    assert abs(located(diagram, "nonsmooth", "p")[0] - 1 / 3) < diagram.points["error"].item() < 1e-4
    assert "0.3333" in str(diagram) and "0.3333333" not in str(diagram)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 9, 17, 58, 64, 166, 480, 10722, 10747])
def test_a_restated_question_gets_the_same_answer(seed):
    assert not any(differences for differences, _ in restatements.faults(seed).values())


@pytest.mark.slow
def test_a_fast_pair_that_overtakes_slow_eigenvalues_keeps_its_frequency():
    model = bf.parse("""g = 1e4*(p - 0.3) - x^2 - y^2; x' = g*x - 900*y; y' = g*y + 900*x
    a' = -1e-4*(a - x); b' = -2e-4*(b - a); par p=0""").with_domain(**dict.fromkeys("xyab", (-1, 1)))
    points = bf.diagram(model, {"p": (0, 1)}, cycles=False).points
    assert_allclose([points["p"], points["frequency"]], [[0.3], [900]], rtol=1e-10)


@pytest.mark.slow
def test_an_equilibrium_on_a_slice_betrays_a_pair_of_hopf_points_that_nothing_foretells():
    """The bump is flat on both sides, and a third of a scan's step wide."""
    model = bf.parse("g = 2*exp(-((p - c)/0.05)^8) - 1 - x^2 - y^2; x' = g*x - y; y' = g*y + x; par p=0, c=0")
    model, c = model.with_domain(x=(-2, 2), y=(-2, 2)), np.linspace(1.1, 1.9, 20)
    exact = c[:, None] + np.array([-0.05, 0.05]) * np.log(2) ** (1 / 8)
    assert_allclose(scanned(model, {"p": (1, 2)}, "hopf", c=c), exact.ravel(), atol=1e-8)


def test_both_wells_of_a_symmetric_model_attract_whatever_the_initial_value():
    table = bf.attractors(bf.parse("x' = x - x^3; init x=0.5"), starts=50)
    assert np.sort(table["x_mean"]) == pytest.approx([-1, 1])
    behind_a_pole = bf.attractors(bf.parse("x' = 1.5 - x/(1 + x) - x; init x=0.5"), starts=50)
    assert behind_a_pole["x_mean"].values == pytest.approx([1])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10376, 11075])
def test_a_huge_factor_beside_a_face_makes_no_root(seed):
    """Ivlev's model with no domain: far to the left, exp(-x) drowns the prey's growth unless y is exactly zero."""
    assert restatements.faults(seed, ("census",)) == {"census": ([], False)}


@pytest.mark.slow
def test_a_branch_that_runs_to_infinity_leaves_a_fold_its_name():
    assert restatements.faults(31586, ("diagram",)) == {"diagram": ([], False)}
