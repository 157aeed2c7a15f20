import pickle
import types

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.cli.main import main
from tests.common import BUDWORM, budworm, budworm_folds, gause, lake_hopf_loads

LAKE = """f = P^8/(2.4^8 + P^8); par L=0.3, r=0.019, b=0.001; init P=1, M=100
    P' = L - 0.85*P + r*M*f; M' = 0.7*P - b*M - r*M*f; aux recycled = r*M*f"""


def lake():
    return bf.parse(LAKE).with_domain(P=(0, 20), M=(0, 3000))


def samples(count=30):
    draws = np.random.default_rng(0).lognormal(0, 0.1, (count, 2)) * [0.019, 0.001]
    return pd.DataFrame(draws, columns=["r", "b"])


def test_the_lake_flips_at_its_hopf_points_and_not_at_its_folds():
    found = bf.thresholds(lake(), {"L": (0.05, 2)}, samples())
    loads = np.array([lake_hopf_loads(*row) for row in samples().values])
    assert_allclose(found["L"], loads, atol=1e-8)
    assert_allclose(found["width"], loads[:, 0] - loads[:, 1], atol=1e-8)
    assert (found["kind"] == "hopf").all() and (found["criticality"] == "subcritical").all()
    assert_allclose(found["recycled"], 0.85 * found["P"] - found["L"], atol=1e-8)

    fit, step = bf.threshold_sensitivity(found), 1e-3
    elasticities = np.diff(np.log([lake_hopf_loads(0.019 * (1 + own), 0.001) for own in (0, step)]), axis=0)[0] / step
    assert_allclose(fit["elasticity"].sel(by="r"), elasticities, rtol=0.15)
    assert (fit["explained"] > 0.95).all()


@pytest.mark.parametrize(
    ("text", "window", "kinds", "values"),
    [
        ("x' = x*(p - x)", (-1, 1), ["", ""], [np.nan] * 2),
        ("x' = x*(p - x^2)", (-1, 1), ["", ""], [np.nan] * 2),
        ("x' = x*(p + x - x^2)", (-1, 1), ["transcritical", "fold"], [0, -0.25]),
        ("x' = x*(p + x^2 - x^4)", (-1, 1), ["pitchfork", "fold"], [0, -0.25]),
        ("x' = x*(1 - x) - p", (0.01, 1), ["fold", "escapes"], [0.25, np.nan]),
        ("x' = 1 - p - abs(x - 0.2)", (0, 2), ["nonsmooth", "escapes"], [1, np.nan]),
        ("x' = p - x - 0.9*abs(x - 1)", (0, 2), ["", ""], [np.nan] * 2),
        ("x' = p - x + heav(x - 1)", (-1, 2), ["nonsmooth"] * 2, [1, 0]),
        ("x' = p - x - max(x - 1, 0)", (0, 2), ["", ""], [np.nan] * 2),
    ],
)
def test_an_exchange_of_stability_is_no_loss_but_a_jump_is(text, window, kinds, values):
    found = bf.thresholds(bf.parse(f"{text}; par p=0; init x=0.3"), {"p": window})
    assert found["kind"].values.tolist() == kinds
    assert_allclose(found["p"], values, atol=1e-5)


@pytest.mark.slow
def test_thresholds_past_an_invasion_of_a_map_and_at_an_edge():
    found = bf.thresholds(gause().with_init(x=1, y=1), {"K": (0.5, 6)}, {"d": [0.5, 0.4]})
    assert_allclose(found["K"].sel(direction="rising"), [3, 1.4 / 0.6])
    assert found["kind"].values.tolist() == [["hopf", "oscillates"]] * 2
    logistic = bf.parse("x(t+1) = r*x*(1 - x); par r=1; init x=0.3").with_domain(x=(0, 1))
    with pytest.warns(bf.BifurcWarning, match="does not settle"):
        flip = bf.thresholds(logistic, {"r": (0.5, 4)}).sel(direction="rising")
    assert (flip["kind"], flip["criticality"]) == ("period_doubling", "supercritical") and abs(flip["r"] - 3) < 1e-8
    edge = bf.thresholds(bf.parse("x' = p - x; par p=0; init x=0").with_domain(x=(0, 1)), {"p": (0.5, 2)})
    assert edge["kind"].values.tolist() == ["domain_edge", "escapes"] and abs(edge["p"][0] - 1) < 1e-8


def test_a_threshold_needs_initial_values():
    with pytest.raises(ValueError, match="initial value for x"):
        bf.thresholds(budworm(), {"r": (0.1, 1)})


def test_a_posterior_and_a_frame_set_only_their_parameters():
    ks, model = np.array([[8.0, 10], [12, 9]]), budworm().with_init(x=1)
    posterior = xr.Dataset({"k": (("chain", "draw"), ks), "noise": (("chain", "draw", "site"), np.ones((2, 2, 3)))})
    for over in (types.SimpleNamespace(posterior=posterior), xr.DataTree.from_dict({"posterior": posterior})):
        found = bf.thresholds(model, {"r": (0.1, 1)}, over)
        assert_allclose(found["r"].sel(chain=1, draw=0), budworm_folds(12)[::-1])
    frame = pd.DataFrame({"k": [10, None], "site": ["a", "b"], "lp__": [1, 2]}, pd.Index([5, 3], name="plot"))
    with pytest.warns(bf.BifurcWarning, match="status 5"):
        found = bf.thresholds(model, {"r": (0.1, 1)}, frame)
    assert_allclose(found["r"].sel(plot=5), budworm_folds(10)[::-1])
    assert found["site"].values.tolist() == ["a", "b"]
    with pytest.warns(bf.BifurcWarning, match="'kk' among the samples.*'k'"):
        bf.census(model, pd.DataFrame({"r": [0.5], "kk": [3]}))
    with pytest.raises(ValueError, match="None of a is a parameter"):
        bf.census(model, pd.DataFrame({"a": [0.5]}))


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("site,k\n007,9.5\nb,1e1\n", "utf-8"),
        ("sep=;\r\nsite;k;\r\n007;9,5;\r\nb;10;\r\n;;\r\n", "utf-8-sig"),
        ("site\tk\r\n007\t9,5\r\nb\t10\r\n", "utf-16"),
        ('# a sampler\n"site", "k"\n# adapted\n"007", 9.5 \n\n"b", 10', "utf-8"),
        ("My samples\n\nsite,k\n007,9.5\nb,10\n", "utf-8"),
        ("site,k\r007,9.5\rb,10\r", "cp1252"),
    ],
)
def test_samples_read_alike_however_they_were_saved(content, encoding, tmp_path):
    (tmp_path / "s.csv").write_bytes(content.encode(encoding))
    assert bf.read_samples(tmp_path / "s.csv").to_dict("list") == {"site": ["007", "b"], "k": [9.5, 10]}


@pytest.mark.parametrize("content", ['k,site\n"1,000",a\n', "k\n9,5\n1.5\n", "k\n9\nten\n"])
def test_a_doubtful_number_is_refused(content, tmp_path):
    (tmp_path / "s.csv").write_text(content)
    with pytest.raises(TypeError, match="must hold real numbers"):
        bf.census(budworm(), bf.read_samples(tmp_path / "s.csv"))


def test_a_row_of_totals_is_no_sample(tmp_path):
    (tmp_path / "s.csv").write_text("site,k\na,9\nb,10\nTotal,19\n")
    with pytest.raises(ValueError, match="'Total', seems to be no sample"):
        bf.read_samples(tmp_path / "s.csv")


def test_the_command_goes_from_samples_to_a_table_and_a_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.csv").write_text("k\n8,5\n10\n12\n")
    line = ["thresholds", BUDWORM, "--init", "x=1", "--vary", "r=0.1:1", "--samples", "k.csv"]
    assert main([*line, "-o", "t.png", "--csv", "t.csv", "--save", "t.nc"]) == 0
    assert f"{budworm_folds(10)[1]:.6g}" in capsys.readouterr().out
    assert_allclose(pd.read_csv("t.csv")["r"], np.ravel([budworm_folds(k)[::-1] for k in (8.5, 10, 12)]))
    assert (bf.load("t.nc")["kind"] == "fold").all()
    assert main([*line, "--csv", "k.csv"]) == 1


def test_a_scan_says_which_points_are_observable(tmp_path):
    scan = bf.scan(lake(), {"L": (0.05, 2)}, samples())
    bf.save(scan, tmp_path / "s.nc")
    for table in (scan, bf.load(tmp_path / "s.nc"), pickle.loads(pickle.dumps(scan))):
        points = bf.to_frame(table)
        assert len(points) == 4 * 30 and (points["observable"] == (points["kind"] == "hopf")).all()
        assert set(points["criticality"][points["observable"]]) == {"subcritical"}
        assert_allclose(points["recycled"], 0.85 * points["P"] - points["L"], atol=1e-8)


def test_a_scan_names_invaders_and_keeps_a_row_for_a_member_that_failed():
    with pytest.warns(bf.BifurcWarning):
        points = bf.to_frame(bf.scan(gause(), {"K": (0.5, 6)}, {"d": [0.5, np.nan, 2]}))
    assert points[["kind", "invader", "criticality", "status"]].values.tolist() == [
        ["transcritical", "y", "", 0],
        ["hopf", "", "supercritical", 0],
        ["", "", "", 5],
    ]
