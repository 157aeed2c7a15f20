"""Atlases with cycles: the reference planes, and others against closed forms and direct integration."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bifurc as bf
from bifurc.cli.main import main
from tests.api.test_reference_cases import cases_in, check_points
from tests.common import GAUSE, gause, kinds

pytestmark = pytest.mark.slow
PLANES = {case["name"]: case for case in cases_in("cycle_planes.toml")}
# The curves of cycles that each plane has, and its number of regions.
EXPECTED = {
    "bautin-plane": (["cycle_fold"], 3),
    "bogdanov-takens-plane": (["homoclinic"], 4),
    "allee-heteroclinic": (["homoclinic"], 5),
    "bazykin-cycles": (["homoclinic"], 6),
    "two-predators": (["cycle_branch_point"], 3),
    "food-chain-doubling": (["cycle_fold"] * 3 + ["period_doubling"] * 2, 7),
    "lorenz-84-torus": (["neimark_sacker"], 5),
}


def model_of(name):
    return bf.parse(PLANES[name]["model"]).with_domain(**PLANES[name]["domain"])


def of_kind(table, kind):
    return table.isel(point=table["kind"].values == kind)


def cycle_curves(atlas):
    return [rows for _, rows in atlas.curves.groupby("curve") if rows["on_cycle"][0]]


def counts(atlas, **place):
    region = atlas.region_at(**place)
    return int(region["stable"]), int(region["stable_cycles"])


def check_the_ends(atlas):
    """Each lies exactly on an edge of the window or on a special point."""
    names, (low, high) = list(atlas.window), np.array(list(atlas.window.values())).T
    points = np.column_stack([atlas.points[name] for name in names])
    for rows in cycle_curves(atlas):
        for end in np.column_stack([rows[name][[0, -1]] for name in names]):
            assert ((end == low) | (end == high)).any() or (points == end).all(axis=1).any()


@pytest.mark.parametrize("name", PLANES)
def test_reference_plane(name):
    case = PLANES[name]
    atlas = bf.atlas(model_of(name), case["vary"], cycles=True)
    check_points(case, atlas)
    check_the_ends(atlas)
    found = sorted(rows["kind"].values[0] for rows in cycle_curves(atlas))
    assert (found, atlas.regions.sizes["region"]) == EXPECTED[name] and not atlas.notes.sizes["note"]
    for *place, stable, cycles in case["regimes"]:
        assert counts(atlas, **dict(zip(case["vary"], place))) == (stable, cycles)
    (first, _), (second, (low, high)) = case["vary"].items()
    for want in case["on_curves"]:
        rows = of_kind(atlas.at(**{first: want[first]}), want["kind"])
        assert np.abs(rows[second] - want[second]).min() < 1e-6 * (high - low), want


@pytest.fixture(scope="module")
def bautin():
    return bf.atlas(model_of("bautin-plane"), PLANES["bautin-plane"]["vary"], cycles=True)


def test_a_fold_of_cycles_has_its_orbits_and_its_period(bautin):
    folds = of_kind(bautin.curves, "cycle_fold")
    assert_allclose(4 * folds["b1"] + folds["b2"] ** 2, 0, atol=1e-7)
    assert_allclose(folds["period"], 2 * np.pi, rtol=1e-6)
    b2 = bautin.curves["b2"].values[bautin.orbits["row"]]
    assert_allclose(bautin.orbits["x"] ** 2 + bautin.orbits["y"] ** 2, b2 / 2, atol=1e-5)
    assert sorted(bautin.regions["label"].values) == ["cycle", "none", "none or cycle"]
    # The wedge lies under the parabola b1 = -b2²/4, up to b2 = 1.3.
    assert bautin.region_at(b1=-0.01, b2=1)["area"] == pytest.approx(1.3**3 / 12, rel=1e-5)
    for b2 in (1e-3, 0.02):  # on the last piece, and just before it
        assert of_kind(bautin.at(b2=b2), "cycle_fold")["b1"].item() == pytest.approx(-(b2**2) / 4, abs=3e-7)


def test_a_saved_atlas_solves_and_draws_as_a_new_one(bautin, tmp_path):
    bautin.save(tmp_path / "a.nc")
    loaded = bf.load(tmp_path / "a.nc", model=model_of("bautin-plane"))
    assert list(loaded.tables) == list(bautin.tables)
    for name, table in bautin.tables.items():
        xr.testing.assert_equal(loaded.tables[name], table)
    assert of_kind(loaded.at(b1=-0.16), "cycle_fold")["b2"].item() == pytest.approx(0.8, abs=1e-8)
    assert "fold of cycles" in loaded.plot().get_legend_handles_labels()[1]
    # These equations have the same equilibria and frequencies, but other cycles.
    other = PLANES["bautin-plane"]["model"].replace("- (x^2 + y^2)^2", "- 2*(x^2 + y^2)^2")
    with pytest.raises(ValueError, match="its cycle at"):
        bf.load(tmp_path / "a.nc", model=bf.parse(other))


def test_without_cycles_the_atlas_says_how_to_ask():
    atlas = bf.atlas(model_of("bautin-plane"), PLANES["bautin-plane"]["vary"])
    assert "cycles=True" in str(atlas) and atlas.regions.sizes["region"] == 2 and not atlas.notes.sizes["note"]
    assert "stable_cycles" not in atlas.regions and "period" not in atlas.curves and atlas.orbits is None
    assert set(atlas.tables) == {"curves", "points", "regions", "notes"}


def test_a_symmetric_loop_through_two_saddles():
    """By Melnikov's method the loop tends to b = -a/5. At a = -1 it is checked by shooting."""
    model = bf.parse("x' = y\ny' = a*x + b*y + x^3 - x^2*y\npar a=0, b=0").with_domain(x=(-2, 2), y=(-2, 2))
    atlas = bf.atlas(model, {"a": (-1.1, 0.5), "b": (-0.3, 0.5)}, cycles=True)
    check_the_ends(atlas)

    def miss(b):
        """On x = 0, between the orbit that leaves one saddle and that which enters the other."""

        def height(x, sense):
            rate = (b - 1 + sense * np.sqrt((b - 1) ** 2 + 8)) / 2
            slope = lambda x, y: (x**3 - x) / y + b - x**2  # noqa: E731
            return solve_ivp(slope, (x + sense * 1e-6, 0), [abs(rate) * 1e-6], rtol=1e-11, atol=1e-14).y[0, -1]

        return height(-1, 1) - height(1, -1)

    assert of_kind(atlas.at(a=-1), "homoclinic")["b"].item() == pytest.approx(brentq(miss, 0.1, 0.3), abs=1e-6)
    assert of_kind(atlas.at(a=-0.02), "homoclinic")["b"].item() == pytest.approx(0.004, rel=1e-3)
    assert [counts(atlas, a=-1, b=b) for b in (-0.1, 0.1, 0.3)] == [(1, 0), (0, 1), (0, 0)]


def test_a_fold_is_followed_into_a_canard():
    model = bf.parse("v' = v - v^3/3 - w + I\nw' = eps*(v + 0.7 - 0.8*w)\npar I=0, eps=0.08")
    atlas = bf.atlas(model.with_domain(v=(-3, 3), w=(-3, 4)), {"I": (0.2, 0.8), "eps": (0.02, 1)}, cycles=True)
    check_the_ends(atlas)
    assert kinds(atlas) == ["generalized_hopf"] and atlas.regions.sizes["region"] == 3

    def spikes(current):
        rates = lambda t, u: [u[0] - u[0] ** 3 / 3 - u[1] + current, 0.03 * (u[0] + 0.7 - 0.8 * u[1])]  # noqa: E731
        run = solve_ivp(rates, (0, 1000), [2.0, 0.0], "LSODA", rtol=1e-9, atol=1e-11)
        return run.y[0, run.t > 500].max() > 1

    fold = of_kind(atlas.at(eps=0.03), "cycle_fold")["I"].item()
    assert spikes(fold + 2e-6) and not spikes(fold - 2e-6)


def test_a_saddle_node_on_a_circle():
    """On the unit circle the angle obeys θ' = w - k cos θ, which folds at w = k."""
    text = "x' = x*(1 - x^2 - y^2) - y*(w - k*x)\ny' = y*(1 - x^2 - y^2) + x*(w - k*x)\npar w=1, k=1"
    atlas = bf.atlas(bf.parse(text).with_domain(x=(-2, 2), y=(-2, 2)), {"w": (0.4, 2), "k": (0.5, 1.5)}, cycles=True)
    assert set(atlas.curves["kind"].values) == {"snic"} and not kinds(atlas)
    assert_allclose(atlas.curves["w"], atlas.curves["k"], atol=1e-9)
    assert [counts(atlas, w=w, k=1) for w in (0.99, 1.01)] == [(1, 0), (0, 1)]


def test_two_torus_curves_leave_a_double_hopf_point():
    """Each oscillation can invade the other's cycle where its growth rate there is positive."""
    one, other = "(p - x^2 - y^2 - 0.5*(u^2 + v^2))", "(q - 0.4*(x^2 + y^2) - u^2 - v^2)"
    text = f"x' = {one}*x - y\ny' = {one}*y + x\nu' = {other}*u - 2.3*v\nv' = {other}*v + 2.3*u\npar p=0, q=0"
    model = bf.parse(text).with_domain(**dict.fromkeys("xyuv", (-2, 2)))
    atlas = bf.atlas(model, {"p": (-0.3, 1), "q": (-0.4, 0.9)}, cycles=True)
    check_the_ends(atlas)
    assert_allclose(np.sort(of_kind(atlas.at(p=0.3), "neimark_sacker")["q"]), [0.12, 0.6], atol=1e-7)
    assert atlas.region_at(p=0.5, q=0.5)["irregular"] == "torus" and counts(atlas, p=0.5, q=0.5) == (0, 0)


def test_a_cycle_that_leaves_the_domain_bounds_a_region():
    atlas = bf.atlas(gause().with_domain(y=(0, 4)), {"K": (0.5, 7), "d": (0.3, 0.7)}, cycles=True)
    capacity = of_kind(atlas.at(d=0.5), "domain_edge")["K"].item()
    rates = lambda t, u: [u[0] * (1 - u[0] / capacity - u[1] / (1 + u[0])), u[1] * (u[0] / (1 + u[0]) - 0.5)]  # noqa: E731
    run = solve_ivp(rates, (0, 400), [1, 1], rtol=1e-10, atol=1e-12, t_eval=np.linspace(300, 400, 20_000))
    assert run.y[1].max() == pytest.approx(4, abs=1e-4)
    assert [counts(atlas, K=K, d=0.5)[1] for K in (2.9, 3.1, capacity + 0.01)] == [0, 1, 0]


def test_a_curve_that_cannot_be_traced_is_reported(monkeypatch):
    monkeypatch.setattr("bifurc.orbits.curves.corrector.correct", lambda *_: None)
    with pytest.warns(bf.BifurcWarning, match="No cycle_fold curve could be started.*A curve is missing"):
        bf.atlas(model_of("bautin-plane"), PLANES["bautin-plane"]["vary"], cycles=True)


def test_the_command_takes_cycles(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = "--vary K=0.5:7 --vary d=0.3:0.7 --domain x=0:8 --domain y=0:4 --cycles --csv a.csv -o a.png"
    assert main(["atlas", GAUSE, *arguments.split()]) == 0
    assert "stable_cycles" in capsys.readouterr().out and (tmp_path / "a-orbits.csv").exists()


def test_a_closed_curve_is_traced_once():
    """Two cycles with the squared radii 1 ± √(0.25 - p² - q²) exist on a disc, and touch no Hopf point."""
    rate = "(0.25 - p^2 - q^2 - (x^2 + y^2 - 1)^2)"
    model = bf.parse(f"x' = x*{rate} - y\ny' = y*{rate} + x\npar p=0, q=0").with_domain(x=(-2, 2), y=(-2, 2))
    atlas = bf.atlas(model, {"p": (-1, 0.9), "q": (-0.8, 1)}, cycles=True)
    (fold,) = cycle_curves(atlas)
    assert fold["end"].values[[0, -1]].tolist() == ["closed"] * 2
    assert_allclose(np.hypot(fold["p"], fold["q"]), 0.5, atol=1e-7)
    assert atlas.regions["stable_cycles"].values.tolist() == [0, 1]
    assert atlas.regions["area"][1] == pytest.approx(np.pi / 4, rel=2e-5)
    assert_allclose(np.sort(atlas.at(p=0.4999)["q"]), np.array([-1, 1]) * np.sqrt(0.25 - 0.4999**2), atol=1e-6)


def test_a_narrow_band_of_cycles_that_touches_no_other_curve():
    """Two cycles with the squared radii 2 ± 10 √(0.02² - d²) exist where |d| < 0.02. The outer one is stable."""
    text = "d = p + 0.3*q - 0.67\nm = (x^2 + y^2 - 2)^2 + 100*d^2\ng = (0.04 - m)/(1 + m)\nx' = g*x - y\ny' = g*y + x"
    model = bf.parse(text + "\npar p=0, q=0").with_domain(x=(-2, 2), y=(-2, 2))
    atlas = bf.atlas(model, {"p": (0, 1), "q": (0, 0.1)}, cycles=True)
    assert_allclose(np.sort(of_kind(atlas.at(q=0.05), "cycle_fold")["p"]), [0.635, 0.675], atol=1e-7)
    assert [counts(atlas, p=p, q=0.05) for p in (0.6, 0.65, 0.7)] == [(1, 0), (1, 1), (1, 0)]
