import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models
from tests.api.test_reference_cases import CASES
from tests.common import budworm, budworm_folds, kinds, located


@pytest.mark.slow
def test_regions_agree_with_equilibria_at_random_points():
    window = {"r": (0.05, 0.8), "k": (1, 30)}
    model = budworm().with_domain(x=(0, 20))
    atlas, rng = bf.atlas(model, window), np.random.default_rng(0)
    assert "domain_edge" in atlas.curves["kind"].values
    assert float(atlas.regions["area"].sum()) == pytest.approx(0.75 * 29)
    tip = [(np.mean(budworm_folds(k)), k) for k in (5.21, 5.25)]
    for r, k in [*tip, *rng.uniform([0.05, 1], [0.8, 30], (60, 2))]:
        region, rows = atlas.region_at(r=r, k=k), bf.equilibria(model.with_params(r=r, k=k))
        assert (region["equilibria"], region["stable"]) == (rows.sizes["point"], rows["stable"].sum())


def test_bogdanov_takens_coefficients():
    model = bf.parse("x' = y\ny' = p + q*x + 2*x^2 - 3*x*y\npar p=0, q=0").with_domain(x=(-2, 2), y=(-2, 2))
    atlas = bf.atlas(model, {"p": (-1, 0.9), "q": (-1.1, 1)})
    assert kinds(atlas) == ["bogdanov_takens"] and set(atlas.curves["kind"].values) == {"fold", "hopf"}
    assert_allclose([atlas.points[name][0] for name in "pqab"], [0, 0, 2, -3], atol=1e-8)


@pytest.mark.slow
def test_second_lyapunov_coefficient():
    """With a unit eigenvector |z|² = r²/2, so the term -r⁴ gives -4."""
    rate = "(p + q*(x^2 + y^2) - (x^2 + y^2)^2)"
    model = bf.parse(f"x' = x*{rate} - y\ny' = y*{rate} + x\npar p=0, q=0").with_domain(x=(-1, 1), y=(-1, 1))
    atlas = bf.atlas(model, {"p": (-1, 0.9), "q": (-1.1, 1)})
    assert_allclose(
        [located(atlas, "generalized_hopf", name) for name in ("q", "second_lyapunov")], [[0], [-4]], atol=1e-8
    )


def test_a_singular_step_leaves_no_false_equilibrium():
    """Where the rate is flat, a search must not slide off its slice of the plane."""
    model = bf.parse("x' = p*exp(-lag)*x*exp(-x) - x; par lag=1, p=1").with_domain(x=(0, 40))
    regions = bf.atlas(model, {"lag": (0, 5), "p": (1, 120)}).regions
    assert_allclose(regions["equilibria"], 1 + (np.log(regions["p"]) > regions["lag"]))


def test_a_pitchfork_curve():
    atlas = bf.atlas(
        bf.parse("x' = (p - q^2)*x - x^3\npar p=0, q=0").with_domain(x=(-2, 2)), {"p": (-0.5, 1), "q": (-1.2, 1.1)}
    )
    assert set(atlas.curves["kind"].values) == {"pitchfork"} and sorted(atlas.regions["equilibria"].values) == [1, 3]
    assert_allclose(atlas.curves["p"], atlas.curves["q"] ** 2, atol=1e-9)


@pytest.mark.parametrize(
    ("vary", "message"), [({"r": (0, 1)}, "two parameters"), ({"r": (0, 1), "R": (0, 2)}, "same parameter")]
)
def test_bad_planes(vary, message):
    with pytest.raises(ValueError, match=message):
        bf.atlas(budworm(), vary)


def test_hysteresis_of_two_folds():
    found = bf.diagram(budworm(), {"r": (0.1, 1)}).hysteresis()
    assert_allclose([found.intervals["low"][0], found.intervals["high"][0]], budworm_folds(10))
    assert found.tipping["direction"].values.tolist() == ["falling", "rising"]
    assert_allclose(found.tipping["x_to"], 10 - 2 * found.tipping["x"])  # the cubic's roots add up to k
    assert "2 tipping points" in str(found)


def test_hysteresis_on_a_path():
    path = models.logistic_saturating.along("s", beta=lambda s: (s + 1) / 2, gamma=lambda s: 4 * s / (1 + 2 * s))
    tipping = bf.diagram(path, {"s": (0.02, 3)}).hysteresis().tipping
    assert tipping["kind"].values.tolist() == ["fold", "transcritical"] and tipping["x_to"][0] == 0
    assert_allclose(tipping["s"], [0.1845511930924277, (5 - 17**0.5) / 4])


@pytest.mark.slow
def test_hysteresis_with_cycles():
    case = next(case for case in CASES if case["name"] == "bautin")
    found = bf.diagram(bf.parse(case["model"]).with_domain(**case["domain"]), case["vary"]).hysteresis()
    assert found.tipping["kind"].values.tolist() == ["cycle_fold", "hopf"]
    assert found.tipping["lands_on"].values.tolist() == ["equilibrium", "cycle"]
    assert_allclose([found.tipping["mu"], found.tipping["x_to"]], [[-0.25, 0], [0, 1]], atol=1e-6)


def test_curves_are_solved_at_one_value():
    atlas = bf.atlas(budworm().with_domain(x=(0, 20)), {"r": (0.05, 0.8), "k": (1, 30)})
    assert_allclose(np.sort(atlas.at(k=10)["r"]), budworm_folds(10), atol=1e-11)
    assert atlas.at(k=3).sizes["point"] == 0 and atlas.at(k=30).sizes["point"] > 0
    rows = atlas.at(k=25)
    (edge,) = rows["r"].values[rows["kind"].values == "domain_edge"]
    assert edge * (1 - 20 / 25) == pytest.approx(20 / 401, abs=1e-11)
    for values, message in (({}, "one of r"), ({"r": 1, "k": 2}, "region_at"), ({"k": 31}, "outside"), ({"x": 1}, "x")):
        with pytest.raises(ValueError, match=message):
            atlas.at(**values)


@pytest.mark.slow
def test_a_value_that_a_curve_passes_twice_between_two_rows():
    model = bf.parse("x' = x*(q - (p - 0.123)^2 - x)\npar p=0, q=0").with_domain(x=(-3, 3))
    rows = bf.atlas(model, {"p": (-1, 1), "q": (-0.5, 1)}).at(q=1e-6)
    assert_allclose(np.sort(rows["p"]), [0.122, 0.124], atol=1e-8)
