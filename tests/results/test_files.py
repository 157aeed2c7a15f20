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
        scratch.write_bytes(b"half")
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
    for name, message in (("cut", "truncated"), ("new", "Upgrade"), ("foreign", "not saved by bifurc")):
        with pytest.raises(ValueError, match=message):
            bf.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_opens(version):
    diagram, atlas, table = (
        bf.load(DATA / "formats" / f"{name}-{version}.nc") for name in ("diagram", "atlas", "dataset")
    )
    assert diagram.points["reachable"].all() and "warning" in atlas.notes and "hopf" in str(diagram) and diagram.plot()
    assert located(diagram, "hopf", "K") == pytest.approx([3]) and diagram.cycles_at(4.0)[
        "period"
    ].item() == pytest.approx(18.43629396)
    assert np.isnan(diagram.cycles["multiplier_errors"]).all() == (version < 3)
    assert located(atlas, "cusp", "k") == pytest.approx([27**0.5]) and atlas.region_at(r=0.6, k=6)["stable"] == 2
    np.testing.assert_allclose(table["r"].sel(kind="fold", k=10), budworm_folds(10))
