"""Samples as people hold them: indexed, masked, on maps, and labelled in every way."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bifurc as bf
from tests.common import BUDWORM, budworm, budworm_folds

WINDOW = {"r": (0.1, 1)}


def folds(scan):
    return scan["r"].sel(kind="fold")


@pytest.mark.parametrize(
    "samples",
    [
        pd.DataFrame({"k": [8.0, 20], "u": [1.0, 1]}).set_index("k").to_xarray(),
        xr.Dataset(coords={"k": [8, 20]}),
        xr.Dataset({"u": ("site", [1.0, 1])}, {"K": ("site", [8.0, 20]), "r": ("site", [0.3, 0.4])}),
        xr.Dataset({"u": (("k", "draw"), [[1.0], [1]])}, {"k": [8.0, 20]}).stack(sample=("k", "draw")),
    ],
    ids=["index", "alone", "beside", "stacked"],
)
def test_a_coordinate_that_names_a_parameter_sets_it(samples):
    model = bf.parse(BUDWORM.replace("- x^2", "- u*x^2") + "par u=1").with_domain(x=(0, 30))
    assert_allclose(folds(bf.scan(model, WINDOW, samples)), [budworm_folds(8), budworm_folds(20)])


def test_masked_members_are_not_scanned():
    filled = xr.DataArray(
        np.array([100, -999, 80], "int16"), dims="k_", attrs={"_FillValue": -999, "scale_factor": 0.1}
    )
    masked = np.ma.masked_equal([10.0, -999, 8], -999)
    for over in ({"k": masked}, {"k": pd.array([10, None, 8], "Int64")}, {"k": filled}, xr.Dataset({"k": filled})):
        with pytest.warns(bf.BifurcWarning, match="1 with status 5"):
            scan = bf.scan(budworm(), WINDOW, over)
        assert scan["status"].values.tolist() == [0, 5, 0]
        assert_allclose(folds(scan)[2], budworm_folds(8), rtol=1e-6)
    with pytest.raises(ValueError, match="must be finite"):
        bf.simulate(budworm(), 1, {"x": masked})


def test_a_map_keeps_its_axes_beside_a_state_of_the_same_name():
    raster = xr.Dataset(
        {"k": (("y", "x"), [[9.0, 10], [11, 12]], {"units": "ha"})}, {"x": [1, 2], "y": [3, 4], "crs": 0}
    )
    scan = bf.scan(budworm(), WINDOW, raster)
    assert_allclose(folds(scan).sel(x=2, y=3), budworm_folds(10))
    x = scan["x_"].sel(kind="fold", x=2, y=3)
    assert_allclose(2 * x**3 / (x**2 - 1), 10)
    assert scan["k"].attrs == {"units": "ha"} and "crs" in scan.coords and bf.plot.scan(scan)


@pytest.mark.parametrize(
    ("over", "message"),
    [
        (xr.Dataset({"k": ("r", [9.0, 10])}), "varied parameter"),
        (xr.Dataset({"k": ("draw", [9.0]), "sigma": ("draw", [1.0])}), "Unknown parameter 'sigma'"),
        (xr.Dataset({"k": ("draw", [9.0]), "site": ("draw", ["a"])}), "make it a coordinate"),
        (xr.Dataset({"k": 9.0}), "no dimension"),
        ({"k": np.array(["2020-01-01"], "datetime64[D]")}, "real numbers"),
        ({"k": [1j]}, "real numbers"),
        ({"k": range(10**15)}, "GB.*coarser grid"),
    ],
)
def test_a_request_is_checked_before_the_work(over, message, monkeypatch):
    monkeypatch.setattr("bifurc.analyses.scan.runner.Runner.chunks", None)
    with pytest.raises((TypeError, ValueError), match=message):
        bf.scan(budworm(), WINDOW, over)


@pytest.mark.slow
def test_a_member_keeps_all_its_points_however_many():
    model = bf.parse("x' = r - sin(w*x)\npar r=0, w=1").with_domain(x=(0, 10))
    scan = bf.scan(model, {"r": (-2, 2)}, {"w": [1.0, 5.0, 0.5, 6.0]})
    assert scan["found"].sel(kind="fold").values.tolist() == [3, 16, 2, 19]
    assert_allclose(np.sort(scan["x"].sel(kind="fold", w=6)), (np.arange(19) + 0.5) * np.pi / 6)


DAYS = pd.date_range("2020-01-01 00:00:00.000000001", periods=3, freq="40D")
LABELS = {
    "dates": DAYS,
    "days": np.array(["1500-01-01", "2020-01-01", "NaT"], "datetime64[s]"),
    "zoned": DAYS.tz_localize("Europe/Prague"),
    "calendar": np.array([datetime.date(2020, 1, day) for day in (1, 2, 3)]),
    "durations": pd.to_timedelta([1, 2.5, 3], "D"),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "categories": pd.Categorical(["low", None, "high"], ["low", "middle", "high"], ordered=True),
    "numbered": pd.Categorical([3, 1, 3]),
    "bins": pd.cut([1, 5, 9], [0, 4, 10]),
    "texts": np.array(["a", None, "ř"], object),
    "flags": np.array([True, False, True]),
}


@pytest.mark.parametrize("name", LABELS)
@pytest.mark.parametrize("coordinate", ["site", "site name"])
def test_labels_survive_a_save(name, coordinate, tmp_path):
    samples = xr.Dataset({"k": ("site", [8.0, 9, 10])}, {coordinate: ("site", LABELS[name], {"note": None})})
    scan = bf.scan(budworm(), WINDOW, samples)
    bf.save(scan, tmp_path / "s.nc")
    bf.to_csv(scan, tmp_path / "s.csv")
    loaded = bf.load(tmp_path / "s.nc")
    xr.testing.assert_identical(loaded, scan)
    assert str(loaded[coordinate].dtype) == str(samples[coordinate].dtype) or name == "texts"


def test_stacked_chains_and_draws_survive_a_save(tmp_path):
    draws = xr.Dataset({"k": (("chain", "day"), [[9.0, 10, 8], [11, 12, 8]])}, {"chain": [0, 1], "day": DAYS})
    scan = bf.scan(budworm(), WINDOW, draws.stack(sample=("chain", "day")))
    bf.save(scan, tmp_path / "s.nc")
    xr.testing.assert_identical(loaded := bf.load(tmp_path / "s.nc"), scan)
    assert_allclose(folds(loaded).sel(chain=1, day=DAYS[1]), budworm_folds(12))
    bf.to_csv(scan, tmp_path / "s.csv")
    assert {"chain", "day", "k"} < set(pd.read_csv(tmp_path / "s.csv").columns)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "value"),
    [
        (lambda a: jnp.array([True, True]) @ (jnp.stack([a, a]) > 0.5), 1),
        (lambda a: a * jnp.ones(2).at[0].apply(jnp.exp)[0], np.e),
        (
            lambda a: jax.vmap(lambda y: jax.lax.while_loop(lambda z: z > 1, lambda z: z / 2, y))(3 * a[None]).sum(),
            0.75,
        ),
    ],
    ids=["product of truths", "indexed function", "batched loop"],
)
def test_a_scan_of_what_only_xla_compiles(term, value):
    model = bf.ode(x=(-3, 3))(lambda x, *, r=0.0, a=1.0: r + term(a) - x**2)
    assert_allclose(folds(bf.scan(model, {"r": (-4, 2)}, {"a": [1.0]}))[0, 0], -value)
