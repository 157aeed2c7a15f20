"""A store gives back only whole results of the same model."""

import json
import shutil
import subprocess
import sys
import time

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.analyses.scan.job import Job
from bifurc.analyses.scan.store import Store
from tests.analyses.scan.test_scans import SETUP, START, WINDOW
from tests.common import DATA, budworm, budworm_folds, environment

OVER = {"k": np.linspace(8, 30, 10)}


def function(extra=None):
    """The budworm in Python, with extra predation at the values of k that `extra` picks."""

    def rate(x, *, r=0.5, k=10.0):
        eaten = x**2 / (1 + x**2)
        return r * x * (1 - x / k) - (eaten if extra is None else eaten * jnp.where(extra(k), 1.2, 1.0))

    return rate


SHARED = bf.ode(x=(0, 30))(function())  # so that it is compiled once


def scan(store, model=None):
    return bf.scan(model or budworm(), WINDOW, over=OVER, start=START, store=store, chunk_size=4)


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def copied(name, tmp_path):
    return shutil.copytree(DATA / "formats" / name, tmp_path / name)


@pytest.fixture
def written(monkeypatch):
    """The numbers of the chunks that are written."""
    numbers, write = [], Store.write
    monkeypatch.setattr(Store, "write", lambda store, k, *given: numbers.append(k) or write(store, k, *given))
    return numbers


@pytest.mark.slow
def test_a_killed_scan_resumes_and_another_is_refused(tmp_path, monkeypatch):
    store, over = tmp_path / "scan.zarr", {"k": np.linspace(6, 30, 20_000)}
    slowed = (
        "import time; from bifurc.analyses.scan.store import Store; w = Store.write; Store.write = lambda *a: "
        "(w(*a), time.sleep(1))"
    )
    code = (
        f"{SETUP}; {slowed}; bf.scan(m, {WINDOW}, over={{'k': np.linspace(6, 30, 20000)}}, start={START}, "
        f"store={str(store)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", code], env=environment()) as process:
        while process.poll() is None and len(list(store.glob("done/c/[0-9]"))) < 2:
            time.sleep(0.05)
        process.kill()
    written, write = [], Store.write
    monkeypatch.setattr(Store, "write", lambda *given: written.append(1) or write(*given))
    resumed = bf.scan(budworm(), WINDOW, over=over, start=START, store=store)
    assert 0 < len(written) <= 18
    xr.testing.assert_identical(resumed, bf.scan(budworm(), WINDOW, over=over, start=START))
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    with pytest.raises(ValueError, match="another model"):
        bf.scan(budworm(), WINDOW, over={"k": over["k"] + 1}, start=START, store=store)
    assert before == {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def test_a_store_of_format_1_is_still_read(tmp_path, monkeypatch):
    shutil.copytree(DATA / "formats" / "scan-1.zarr", tmp_path / "scan.zarr")
    monkeypatch.setattr(Job, "__call__", None)
    scan = bf.scan(budworm(), WINDOW, over={"k": [8.0, 10.0]}, start=START, store=tmp_path / "scan.zarr")
    assert_allclose(scan["r"].sel(kind="fold")[1], budworm_folds(10), atol=1e-9)


def test_a_store_of_format_1_with_no_domain_and_a_conserved_total_is_still_read(tmp_path, monkeypatch):
    shutil.copytree(DATA / "formats" / "scan-1-open.zarr", tmp_path / "scan.zarr")
    monkeypatch.setattr(Job, "__call__", None)
    model = bf.parse("a' = b - k*a\nb' = 3*(k*a - b)\nq' = a - c - q^2\npar k=1, c=1\ninit a=1, b=3, q=1e-5")
    scan = bf.scan(model, {"c": (0, 3)}, over={"k": [1.0, 3.0]}, store=tmp_path / "scan.zarr")
    assert_allclose(scan["c"].sel(kind="fold")[:, 0], [1.5, 1], atol=1e-7)


@pytest.mark.slow
def test_an_edit_far_from_the_defaults_is_refused(tmp_path, written):
    store, ode = tmp_path / "s.zarr", bf.ode(x=(0, 30))
    first = scan(store, ode(function()))
    before = contents(store)
    with pytest.raises(ValueError, match="has been edited"):
        scan(store, ode(function(lambda k: k > 29)))
    xr.testing.assert_identical(scan(store, ode(function())), first)
    assert contents(store) == before and len(written) == 3


def test_a_flows_store_is_refused_for_a_map(tmp_path):
    def logistic(x, *, r=2.0):
        return r * x * (1 - x)

    bf.census(bf.ode(x=(0, 1))(logistic), {"r": [0.5, 2.0]}, store=tmp_path / "s.zarr")
    with pytest.raises(ValueError, match="which is a flow"):
        bf.census(bf.discrete(x=(0, 1))(logistic), {"r": [0.5, 2.0]}, store=tmp_path / "s.zarr")


@pytest.mark.parametrize("name", ["scan-1-function.zarr", "scan-2-function.zarr"])
@pytest.mark.slow
def test_a_functions_store_from_another_installation_is_checked(name, tmp_path, written):
    store, ode = copied(name, tmp_path), bf.ode(x=(0, 30))
    exact = np.array([budworm_folds(k) for k in OVER["k"]])
    (store / "done" / "c" / "1").unlink()
    assert_allclose(scan(store, ode(function()))["r"].sel(kind="fold"), exact, atol=1e-9)
    before = contents(store)
    with pytest.warns(bf.BifurcWarning, match="other results"):
        edited = scan(store, ode(function(lambda k: k > 29)))
    assert_allclose(edited["r"].sel(kind="fold")[-2:], exact[-2:] * [[1], [1.2]], atol=1e-9)
    assert written == [1] and contents(store) == before


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "garbage": lambda path: path.write_bytes(b"no chunk at all"),
}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_computed_again(version, damage, tmp_path, written):
    store, model = copied(f"scan-{version}-function.zarr", tmp_path), SHARED
    whole = scan(store, model)
    for file in ("events/c/2/0/0/0", "found/c/0/0", "status/c/1", "done/c/2"):
        DAMAGE[damage](store / file)
        xr.testing.assert_allclose(scan(store, model), whole)
    assert written == [2, 0, 1, 2]
    DAMAGE[damage](store / "found" / "zarr.json")
    xr.testing.assert_allclose(scan(store, model), whole)
    written.clear()
    xr.testing.assert_allclose(scan(store, model), whole)
    assert not written


@pytest.mark.slow
def test_a_chunk_in_the_wrong_place_is_computed_again(tmp_path, written):
    whole = scan(store := tmp_path / "s.zarr")
    shutil.copy(store / "events/c/0/0/0/0", store / "events/c/1/0/0/0")
    xr.testing.assert_identical(scan(store), whole)
    assert written[3:] == [1]


@pytest.mark.parametrize(("change", "message"), [({"format_version": 99}, "newer"), ({"chunk": None}, "damaged")])
def test_a_bad_header_is_named(change, message, tmp_path):
    header = copied("scan-2-function.zarr", tmp_path) / "zarr.json"
    group = json.loads(header.read_bytes())
    header.write_text(json.dumps(group | {"attributes": group["attributes"] | change}), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        scan(header.parent, SHARED)
