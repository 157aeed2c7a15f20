"""Full disks, damaged bytes, files in use, and the names that people give."""

import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import bifurc as bf
from bifurc.cli.main import main
from tests.common import BUDWORM, DATA, budworm, python

TABLE = xr.Dataset({"a": ("row", np.pi * np.arange(50)), "b": ("row", ["text"] * 50)}, attrs={"note": "of mine"})
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX limits, links or pipes")


@posix
@pytest.mark.slow
def test_a_full_disk_is_an_error_and_loses_nothing(tmp_path):
    (tmp_path / "t.nc").write_text("old")
    program = f"""import resource, numpy, xarray, bifurc as bf
bf.save
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, -1))
try:
    bf.save(xarray.Dataset({{"a": ("row", numpy.arange(1e5))}}), {str(tmp_path / "t.nc")!r})
except OSError as error:
    print(error)"""
    assert "make room" in python(program, PYTHONDONTWRITEBYTECODE="1")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_no_damaged_byte_loads_as_true(tmp_path):
    bf.save(TABLE, path := tmp_path / "t.nc")
    whole = path.read_bytes()
    numbers, texts = whole.index(TABLE["a"].values.tobytes()) + 100, whole.index(b"of mine")
    for place in (numbers, texts, *range(48, len(whole) - 48, 97)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            bf.load(path)


def test_a_file_that_another_program_has_edited_keeps_the_checksums_of_its_numbers(tmp_path):
    bf.save(TABLE, path := tmp_path / "t.nc")
    with h5py.File(path, "a") as file:
        file["a"][0] = 7.0
    assert bf.load(path)["a"][0] == 7
    path.write_bytes(path.read_bytes().replace(np.float64(np.pi).tobytes(), np.float64(3).tobytes()))
    with pytest.raises(ValueError, match="damaged"):
        bf.load(path)


def test_a_file_that_another_program_holds_opens(tmp_path):
    bf.save(TABLE, path := tmp_path / "t.nc")
    hold = f"import h5py; file = h5py.File({str(path)!r}, 'r+'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            xr.testing.assert_identical(bf.load(path), TABLE)
        finally:
            holder.communicate(b"\n")


def test_dates_in_a_file_of_format_7_open_as_dates():
    days = bf.load(DATA / "formats" / "dated-7.nc")["day"].values
    assert (days == np.array(["2020-01-01", "2020-02-01"], "datetime64[D]")).all()


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    yield tmp_path / "home"
    assert not os.listdir(tmp_path / "work")


def scan_into(store):
    return bf.scan(budworm(), {"r": (0.1, 1)}, {"k": [9.0]}, store=store)


def test_a_tilde_is_the_home_folder(home):
    (home / "m.ode").write_text(BUDWORM)
    bf.save(scan_into("~/scan.zarr"), "~/s.nc")
    bf.to_csv(bf.load("~/s.nc"), "~/s.csv")
    assert bf.read_model("~/m.ode").states == ("x",)
    assert main(["simulate", "~/m.ode", "--time=1", "--save=~/r.nc", "--csv=~/r.csv", "-o~/r.png"]) == 0
    assert set(os.listdir(home)) == {"m.ode", "scan.zarr", "s.nc", "s.csv", "r.nc", "r.csv", "r.png"}


@pytest.mark.parametrize("use", [scan_into, bf.load, bf.read_model, lambda path: bf.save(TABLE, path)])
def test_a_url_is_refused(use, home):
    with pytest.raises(ValueError, match="is a URL"):
        use("s3://bucket/result")


@posix
@pytest.mark.parametrize("exists", [True, False])
def test_a_store_follows_a_link(exists, home):
    if exists:
        (home / "far").mkdir()
    (home / "link").symlink_to(home / "far")
    scan_into(home / "link")
    assert (home / "link").is_symlink() and (home / "far" / "zarr.json").exists()


@posix
def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        bf.to_csv(TABLE, pipe)
        assert reader.read().startswith(b"row,a,b") and pipe.is_fifo()
