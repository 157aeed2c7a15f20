import csv
import os

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import bifurc as bf
from bifurc import models
from tests.common import DATA, budworm, budworm_folds, gause, located


@pytest.mark.parametrize("model", [gause(), models.gause])
def test_a_diagram_comes_back_whole_with_its_model(model, tmp_path):
    diagram = bf.diagram(model.with_params(d=0.45), {"K": (0.5, 4)})
    diagram.save(tmp_path / "d.nc")
    loaded = bf.load(tmp_path / "d.nc")
    for name, table in diagram.tables.items():
        xr.testing.assert_identical(table, loaded.tables[name])
    xr.testing.assert_identical(loaded.cycles_at(3.5), diagram.cycles_at(3.5))
    assert str(loaded) == str(diagram) and loaded.at(2.0).sizes["point"] == 3


def test_a_python_model_is_asked_for(tmp_path):
    model = bf.ode(x=(-2, 2))(lambda x, *, b=1.0: b - x**2)
    bf.diagram(model, {"b": (-1, 1)}).save(tmp_path / "d.nc")
    loaded = bf.load(tmp_path / "d.nc")
    assert loaded.plot().lines
    with pytest.raises(ValueError, match="model=your_model"):
        loaded.at(0.25)
    assert sorted(bf.load(tmp_path / "d.nc", model=model).at(0.25)["x"].values) == pytest.approx([-0.5, 0.5])


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    diagram, path = bf.diagram(budworm(), {"r": (0.1, 1)}), tmp_path / "d.nc"
    diagram.save(path)
    before = path.read_bytes()

    def fail(tree, scratch, **_):
        scratch.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        diagram.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_bad_files(tmp_path):
    whole = (DATA / "formats" / "diagram-1.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "new.nc").write_bytes(whole)
    with h5netcdf.File(tmp_path / "new.nc", "a") as file:
        file.attrs["format_version"] = 99
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "classic.nc", engine="scipy")
    foreign = "not saved by bifurc"
    for name, message in (("cut", "truncated"), ("new", "Upgrade"), ("foreign", foreign), ("classic", foreign)):
        with pytest.raises(ValueError, match=message):
            bf.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("version", range(1, 13))
def test_every_format_opens(version):
    diagram, atlas, table = (
        bf.load(DATA / "formats" / f"{name}-{version}.nc") for name in ("diagram", "atlas", "dataset")
    )
    assert diagram.points["reachable"].all() and "warning" in atlas.notes and "hopf" in str(diagram) and diagram.plot()
    assert located(diagram, "hopf", "K") == pytest.approx([3]) and diagram.cycles_at(4.0)[
        "period"
    ].item() == pytest.approx(18.43629396)
    assert diagram.points["observable"].all() and diagram.points["invader"].values.tolist() == ["y", ""]
    assert diagram.irregular.attrs["searched"] == (version > 4) and not diagram.irregular.sizes["interval"]
    assert atlas.region_at(r=0.6, k=6)["label"] == ("low x or high x" if version > 4 else "2 stable") and atlas.plot()
    assert atlas.orbits is None and np.sort(atlas.at(k=6)["r"]) == pytest.approx(budworm_folds(6))
    assert np.isnan(diagram.points["error"]).all() == (version < 9) and "low_error" in diagram.irregular
    assert diagram.proved == ("proved" in str(diagram)) == (version > 9)
    assert np.isnan(diagram.cycles["multiplier_errors"]).all() == (version < 3)
    assert located(atlas, "cusp", "k") == pytest.approx([27**0.5]) and atlas.region_at(r=0.6, k=6)["stable"] == 2
    np.testing.assert_allclose(table["r"].sel(kind="fold", k=10), budworm_folds(10))


@pytest.mark.slow
def test_a_forced_diagram_of_format_6_opens():
    diagram = bf.load(DATA / "formats" / "forced-6.nc")
    assert located(diagram, "cycle_branch_point", "closed") == pytest.approx([2 / 3]) and diagram.plot()
    assert diagram.at(0.5)["eigenvalues"].item() == pytest.approx(1 - 3 * 0.5)
    assert diagram.cycles_at(0.9)["multipliers"].item() == pytest.approx(np.exp(3 * 0.1 - 1))


def test_a_state_that_format_11_did_not_fold_stays_so():
    diagram = bf.load(DATA / "formats" / "unfolded-11.nc")
    assert not diagram.model.angles
    np.testing.assert_allclose(np.sort(diagram.at(0.5)["theta"]), np.pi / 6 * np.array([1, 5, 13, 17]))


@pytest.mark.slow
def test_an_atlas_with_cycles_of_format_7_opens():
    atlas = bf.load(DATA / "formats" / "cycles-7.nc")
    assert atlas.region_at(b1=-0.01, b2=0.4)["stable_cycles"] == 1 and atlas.plot()
    assert atlas.at(b1=-0.04)["b2"].item() == pytest.approx(0.4, abs=1e-8)


@pytest.mark.slow
def test_xarray_opens_a_lone_table(tmp_path):
    scan = bf.scan(budworm(), {"r": (0.1, 1)}, over={"k": [8.0, 10.0]}, start={"x": 0.1})
    scan.attrs |= {"created": "by me", "original_names": "none"}
    bf.save(scan, tmp_path / "s.nc")
    with xr.open_dataset(tmp_path / "s.nc") as opened:
        np.testing.assert_allclose(opened["r"].sel(kind="fold", k=10), budworm_folds(10))
        assert opened.attrs["model"] == "model"
    xr.testing.assert_identical(bf.load(tmp_path / "s.nc"), scan)


AWKWARD = ["catch/effort", "catch_effort", "complex_part", "=1+1", "+a", "-a", "@a", " =a", "$\\oops$", ".", "β "]


@pytest.fixture(scope="module")
def awkward():
    model = budworm().with_outputs(**dict.fromkeys([*AWKWARD, "eigenvalues_0_real"], lambda x, r: x * (1 - r)))
    return model, bf.diagram(model, {"r": (0.1, 1)})


def test_any_name_is_saved(awkward, tmp_path):
    model, diagram = awkward
    diagram.save(tmp_path / "d.nc")
    for name, table in bf.load(tmp_path / "d.nc").tables.items():
        xr.testing.assert_identical(table, diagram.tables[name])
    bf.save(table := bf.equilibria(model), tmp_path / "t.nc")
    xr.testing.assert_identical(bf.load(tmp_path / "t.nc"), table)


def test_no_cell_of_a_csv_is_a_formula(awkward, tmp_path):
    def written(table):
        bf.to_csv(table, tmp_path / "t.csv")
        return list(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))

    row = written(awkward[1].branches)[0]
    assert {"'=1+1", "'+a", "'-a", "'@a", "' =a", "catch/effort", "β "} < set(row)
    assert float(row["eigenvalues_0_real"]) == float(row["'-a"]) > 0 > float(row["eigenvalues_0_real_"])
    assert "'=1+1" in [row["output"] for row in written(awkward[1].extrema)]
    assert written(xr.Dataset({"v": ("@d", [-1.0])}, {"@d": ["=x"]})) == [{"'@d": "'=x", "v": "-1.0"}]


def test_a_dollar_sign_is_drawn_as_it_is(awkward):
    model, diagram = awkward
    name = "$\\oops$"
    run = bf.simulate(model, 1, {"x": 1})
    for axes in (diagram.plot(name), bf.plot.time_series(run, ["x", name])):
        axes.figure.canvas.draw()
    assert diagram.plot(name).get_ylabel() == "\\$\\oops\\$"


@pytest.mark.skipif(os.name != "posix", reason="modes are a POSIX matter")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode(mode, tmp_path):
    for write, path in ((bf.save, tmp_path / "t.nc"), (bf.to_csv, tmp_path / "t.csv")):
        path.touch()
        path.chmod(mode)
        write(xr.Dataset({"a": ("row", [1.0])}), path)
        assert path.stat().st_size and path.stat().st_mode & 0o777 == mode


def test_mistakes_in_writing(awkward, tmp_path):
    with pytest.raises(TypeError, match=r"result\.points"):
        bf.to_csv(awkward[1], tmp_path / "t.csv")
    with pytest.raises(ValueError, match="format is netCDF.*to_csv"):
        awkward[1].save(tmp_path / "t.csv")
    with pytest.raises(ValueError, match="format is CSV"):
        bf.to_csv(awkward[1].points, tmp_path / "t.nc")
    assert not list(tmp_path.iterdir())
