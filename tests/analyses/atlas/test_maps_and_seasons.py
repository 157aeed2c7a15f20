"""Atlases of maps and of forced models, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import mathieu_a, mathieu_b

import bifurc as bf
from bifurc import models
from tests.analyses.atlas.test_cycle_planes import counts, cycle_curves, of_kind
from tests.common import kinds, located

pytestmark = pytest.mark.slow


def test_the_delayed_logistic_map_with_immigration():
    """The multipliers have the product r x, which is one where r (1 + e) = 2."""
    model = bf.parse("x(t+1) = r*x*(1 - y) + e\ny(t+1) = x\npar r=2, e=0").with_domain(x=(0, 1.2), y=(0, 1.2))
    window = {"r": (1.5, 2.2), "e": (0.001, 0.05)}
    atlas = bf.atlas(model, window)
    assert set(atlas.curves["kind"].values) == {"neimark_sacker"} and "cycles=True" in str(atlas)
    assert_allclose(atlas.curves["r"] * (1 + atlas.curves["e"]), 2, atol=1e-9)
    assert atlas.at(e=0.02)["r"].item() == pytest.approx(2 / 1.02, abs=1e-10)
    regions = bf.atlas(model, window, cycles=True).regions
    assert sorted(zip(regions["stable"].values, regions["irregular"].values)) == [(0, "torus"), (1, "")]


def test_the_henon_map():
    model = bf.parse("x(t+1) = 1 - a*x^2 + y\ny(t+1) = b*x\npar a=1, b=0.3").with_domain(x=(-20, 20), y=(-8, 8))
    atlas = bf.atlas(model, {"a": (0.2, 1.4), "b": (0.1, 0.35)}, cycles=True)
    doublings = of_kind(atlas.at(b=0.3), "period_doubling").sortby("a")
    assert doublings["period"].values.tolist() == [1, 2, 4]
    assert_allclose(doublings["a"][:2], [3 * 0.7**2 / 4, (5 - 6 * 0.3 + 5 * 0.3**2) / 4], atol=1e-9)
    second = atlas.curves.isel(point=atlas.curves["period"].values == 2)
    assert_allclose(4 * second["a"], 5 - 6 * second["b"] + 5 * second["b"] ** 2, atol=1e-9)
    labels = [atlas.region_at(a=a, b=0.3)["label"].item() for a in (0.3, 0.6, 1.0)]
    assert labels == ["x + y", "period 2", "period 4"] and atlas.region_at(a=1.3, b=0.3)["irregular"] == "chaos"


def test_a_fold_of_a_doubled_orbit_ends_on_the_doubling():
    """x → -x (1 + p + q x² + x⁴) has its orbits of period two where p + q x² + x⁴ = 0."""
    model = bf.parse("x(t+1) = -x*(1 + p + q*x^2 + x^4)\npar p=0, q=0").with_domain(x=(-0.9, 0.9))
    atlas = bf.atlas(model, {"p": (-0.06, 0.1), "q": (-0.5, 0.3)}, cycles=True)
    (fold,) = cycle_curves(atlas)
    assert_allclose(4 * fold["p"], fold["q"] ** 2, atol=1e-8)
    assert sorted(fold["q"].values[[0, -1]]) == pytest.approx([-0.5, 0], abs=1e-6) and not kinds(atlas)
    assert [counts(atlas, p=p, q=-0.4) for p in (-0.02, 0.02, 0.06)] == [(1, 0), (0, 1), (0, 0)]


def test_regions_that_no_slice_crosses_get_their_counts_from_neighbours(monkeypatch):
    model = bf.parse("x(t+1) = a + b*x - x^3\npar a=0, b=1").with_domain(x=(-2.5, 2.5))
    window = {"a": (-0.8, 0.8), "b": (0, 2.28)}
    thorough = bf.atlas(model, window, cycles=True).regions
    monkeypatch.setattr("bifurc.analyses.atlas.search.MOST_SLICES", 0)
    brief = bf.atlas(model, window, cycles=True)
    assert "from their neighbours" in " ".join(brief.notes["message"].values)
    for k in np.flatnonzero(thorough["irregular"].values == ""):
        region = thorough.isel(region=k)
        assert brief.region_at(a=float(region["a"]), b=float(region["b"]))["stable_cycles"] == region["stable_cycles"]


def test_a_closed_season_is_lost_on_a_hyperbola():
    atlas = bf.atlas(models.closed_season, {"closed": (0.1, 0.9), "E": (0.5, 4)})
    assert set(atlas.curves["kind"].values) == {"cycle_branch_point"}
    assert_allclose(atlas.curves["E"] * (1 - atlas.curves["closed"]), 1, atol=1e-7)
    assert [counts(atlas, closed=closed, E=2) for closed in (0.45, 0.55)] == [(1, 0), (0, 1)]
    assert atlas.at(E=2)["closed"].item() == pytest.approx(0.5, abs=1e-8)
    with pytest.raises(ValueError, match="no surface"):
        atlas.plot_surface()


def test_the_tongues_of_mathieus_equation():
    """With damping c, the growth of x e^(ct) must make up for it. With none, the edges are Mathieu's own values."""
    model = bf.parse("x' = y\ny' = -2*c*y - (a - 2*q*cos(2*t))*x\npar a=1, q=0.5, c=0").with_domain(
        x=(-3, 3), y=(-4, 4)
    )
    window = {"a": (0.2, 5), "q": (0.1, 1.5)}
    rows = bf.atlas(model, window).at(q=0.6).sortby("a")
    assert rows["kind"].values.tolist() == ["period_doubling"] * 2 + ["cycle_branch_point"] * 2
    assert_allclose(rows["a"], [edge(order, 0.6) for order in (1, 2) for edge in (mathieu_b, mathieu_a)], atol=1e-7)

    damped = bf.atlas(model.with_params(c=0.05), window)
    assert damped.regions.sizes["region"] == 3 and [counts(damped, a=a, q=0.6)[0] for a in (1, 3)] == [0, 1]
    rows = damped.at(q=1.3)
    assert rows.sizes["point"] == 3 and not len(located(damped, "cycle_cusp", "a"))
    for a, kind in zip(rows["a"].values, rows["kind"].values):

        def rates(t, u, a=a):
            return [*u[2:], *(-0.1 * u[2:] - (a - 2.6 * np.cos(2 * t)) * u[:2])]

        monodromy = solve_ivp(rates, (0, np.pi), np.eye(2).ravel(), rtol=1e-11, atol=1e-12).y[:, -1].reshape(2, 2)
        multiplier = -1 if kind == "period_doubling" else 1
        assert np.linalg.det(monodromy - multiplier * np.eye(2)) == pytest.approx(0, abs=1e-7)


def test_a_forced_fold_ends_on_the_doubling():
    """The cubic term bends the subharmonic resonance to one side. Its fold leaves the tongue's edge near the tip."""
    model = bf.parse("x' = y\ny' = -0.1*y - (a - 2*q*cos(2*t))*x - x^3\npar a=1, q=0.5")
    atlas = bf.atlas(model.with_domain(x=(-3, 3), y=(-4, 4)), {"a": (0.6, 1.4), "q": (0.05, 0.25)})
    assert not kinds(atlas) and not atlas.notes.sizes["note"]
    assert sorted(atlas.regions["label"].values) == ["none", "none or period 2T", "period 2T"]
    # By averaging, both need the forcing to make up for the damping: q = 0.1 at a = 1.
    fold = of_kind(atlas.curves, "cycle_fold")
    end = fold.isel(point=int(np.argmax(fold["a"].values)))
    assert [end["a"], end["q"]] == pytest.approx([1, 0.1], abs=2e-3)
    doubling = of_kind(atlas.at(a=float(end["a"])), "period_doubling")
    assert doubling["q"].item() == pytest.approx(float(end["q"]), abs=2e-6)


def test_a_parasitoid_that_dies_out_leaves_one_stable_host():
    """1 - exp(-aP) loses its digits beside P = 0, which must not pass for a second equilibrium."""
    model = bf.parse("H(t+1) = H*exp(r*(1 - H) - a*P)\nP(t+1) = H*(1 - exp(-a*P))\npar r=0.58, a=0.9017")
    model = model.with_domain(H=(0, 4), P=(0, 3))
    assert bf.equilibria(model)["H"].values.tolist() == pytest.approx([0, 1])
    atlas = bf.atlas(model, {"r": (0.5, 3), "a": (0.8, 4)})
    assert atlas.region_at(r=1, a=0.9)["label"] == "H"
    assert_allclose(of_kind(atlas.curves, "transcritical")["a"], 1, atol=1e-9)


def test_a_closed_curve_of_a_map_is_traced_once():
    """Orbits of period two with x² = 0.3 ± √(0.04 - p² - q²) exist on a disc."""
    model = bf.parse("x(t+1) = -x*(1.04 - p^2 - q^2 - (x^2 - 0.3)^2)\npar p=0, q=0").with_domain(x=(-0.9, 0.9))
    atlas = bf.atlas(model, {"p": (-0.3, 0.25), "q": (-0.27, 0.3)}, cycles=True)
    (fold,) = cycle_curves(atlas)
    assert_allclose(np.hypot(fold["p"], fold["q"]), 0.2, atol=1e-9)
    assert atlas.regions["label"].values.tolist() == ["none", "none or period 2"]
    assert atlas.regions["area"][1] == pytest.approx(np.pi * 0.04, rel=2e-5) and atlas.plot_surface(slices=3)
    assert_allclose(np.sort(atlas.at(p=0.12)["q"]), [-0.16, 0.16], atol=1e-9)


def test_a_cascade_inside_a_periodic_window():
    """The orbit of period three doubles at the root of 64c³ - 128c² + 72c - 81. Its offspring have crowded points."""
    model = bf.parse("x(t+1) = 1 - (a + b)*x^2\npar a=1.76, b=0").with_domain(x=(-1, 1.05))
    atlas = bf.atlas(model, {"a": (1.755, 1.7765), "b": (0, 0.002)}, cycles=True)
    first = atlas.curves.isel(point=atlas.curves["period"].values == 3)
    assert first.sizes["point"]
    assert_allclose(np.polyval([64, -128, 72, -81], first["a"] + first["b"]), 0, atol=1e-6)
    assert atlas.regions["label"].values.tolist() == ["period 3", "period 6", "period 12"]
    assert atlas.notes["reason"].values.tolist() == ["depth"]


def test_a_narrow_band_of_periodic_orbits():
    """Orbits of period two with x² = 0.5 ± 5 √(0.02² - d²) exist where |d| < 0.02."""
    text = "d = p + 0.3*q - 0.67\nm = (x^2 - 0.5)^2 + 25*d^2\nx(t+1) = -x*(1 + 0.5*(0.01 - m)/(1 + m))\npar p=0, q=0"
    atlas = bf.atlas(bf.parse(text).with_domain(x=(-1, 1)), {"p": (0, 1), "q": (0, 0.1)}, cycles=True)
    assert_allclose(np.sort(of_kind(atlas.at(q=0.05), "cycle_fold")["p"]), [0.635, 0.675], atol=1e-9)
    assert [counts(atlas, p=p, q=0.05) for p in (0.6, 0.65, 0.7)] == [(1, 0), (1, 1), (1, 0)]


def test_a_plane_that_is_too_costly_for_many_runs_says_so(monkeypatch):
    monkeypatch.setattr("bifurc.limit_sets.maps.MapFinder.periodic_ends", lambda *_: None)
    model = bf.parse("x(t+1) = a + b*x\npar a=0, b=0").with_domain(x=(-3, 3))
    atlas = bf.atlas(model, {"a": (0, 1), "b": (0, 0.5)}, cycles=True)
    assert atlas.notes["reason"].values.tolist() == ["thin search"]
