"""Other backends, consoles, checkouts and processes."""

import ast
import copy
import multiprocessing
import os
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest
import xarray as xr

import bifurc as bf
from bifurc import models
from bifurc.runtime import routines, xla
from tests.common import ROOT, budworm, budworm_folds, environment, located, python


@bf.ode(x=(-2, 2))
def bend(x, *, b=0.0, c=0.25):
    return b - c - x**2


def command(*arguments, folder, **variables):
    line = [sys.executable, "-X", "warn_default_encoding", "-m", "bifurc", *arguments]
    return subprocess.run(line, cwd=folder, env=environment(**variables), capture_output=True, timeout=300)


@pytest.mark.slow
def test_cached_kernels_bind_lapack_when_a_gpu_is_the_default():
    code = """import jax, bifurc as bf
from jax._src import stages
lower = stages.Traced.lower
def for_cuda(self, *, lowering_platforms=None, **options):
    return lower(self, lowering_platforms=lowering_platforms or ("cuda",), **options)
if {forced}:
    stages.Traced.lower = for_cuda
model = bf.parse("x' = p - x^2\\ny' = x - 3*y\\nz' = y - 2*z\\npar p=1")
print(bf.diagram(model, {{"p": (1, 4)}}, start={{"x": 1, "y": 1, "z": 1}}, cycles=False).branches["x"].max().item())"""
    assert [float(python(code.format(forced=forced))) for forced in (False, True)] == pytest.approx([2, 2])


def test_a_missing_cpu_backend_is_explained(tmp_path):
    done = command("diagram", "budworm", folder=tmp_path, JAX_PLATFORMS="cuda")
    assert done.returncode == 1 and b"JAX_PLATFORMS=cuda,cpu" in done.stderr and done.stderr.count(b"\n") == 1


@pytest.mark.slow
def test_an_option_that_xla_does_not_know_is_dropped(monkeypatch):
    monkeypatch.setattr(xla, "_QUICKER", {"xla_option_of_another_release": True})
    monkeypatch.setattr(routines, "are_available", lambda: False)
    model = bf.ode(x=(0, 8), y=(0, 8))(lambda x, y, *, K=2.0: (x * (1 - x / K - y / (1 + x)), y * (x / (1 + x) - 0.5)))
    diagram = bf.diagram(model, {"K": (0.5, 4.5)})
    assert located(diagram, "hopf", "K") == pytest.approx([3])
    assert diagram.cycles_at(4.0)["period"].item() == pytest.approx(18.43629396)


def test_tuning_can_be_switched_off(monkeypatch):
    monkeypatch.setenv("BIFURC_PLAIN_COMPILE", "1")
    assert routines.is_plain() and not routines.are_available()


@pytest.mark.slow
def test_a_console_without_greek(tmp_path):
    listed = command("models", folder=tmp_path, PYTHONIOENCODING="cp1252")
    assert (
        listed.returncode == 0 and "SIGMA" in listed.stdout.decode("cp1252") and "x²" in listed.stdout.decode("cp1252")
    )
    line = ["diagram", "x' = β - x^2", "--vary", "β=-1:1", "--save", "d.nc", "--csv", "d.csv"]
    done = command(*line, folder=tmp_path, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0 and b"BETA} in [-1, 1]" in done.stdout
    assert bf.load(tmp_path / "d.nc").parameter == "β" and "β" in (tmp_path / "d.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_clone_without_links(tmp_path):
    shutil.copytree(ROOT / "bifurc", tmp_path / "bifurc", ignore=shutil.ignore_patterns("models", "__pycache__"))
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (tmp_path / "bifurc" / "models").write_bytes(b"../models")
    code = "import sys; sys.meta_path[:] = sys.meta_path[:0] + [f for f in sys.meta_path if 'editable' not in repr(f)]"
    where = python(f"{code}; sys.path[0] = {str(tmp_path)!r}; import bifurc.models; print(bifurc.models.__file__)")
    assert where == str(tmp_path / "models" / "__init__.py")
    assert b"Spruce budworm" in command("models", folder=tmp_path, PYTHONPATH="").stdout


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_pool_gets_an_error_and_does_not_hang():
    code = """import multiprocessing, bifurc as bf
from bifurc.models import budworm
from bifurc.models import fold
def in_pool(model):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(bf.diagram, [model]).get(120).points.sizes["point"]
        except RuntimeError as error:
            return error
print(in_pool(fold))
bf.diagram(budworm)
print(in_pool(budworm))"""
    before, after = python(code).splitlines()
    assert before == "1" and 'get_context("spawn")' in after


@pytest.mark.slow
def test_a_spawned_pool_takes_models_and_returns_results(tmp_path):
    tasks = [(models.budworm.with_params(k=12), None), (bend, {"b": (-1, 1)})]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        worm, bent = pool.starmap(bf.diagram, tasks)
    assert located(worm, "fold", "r") == pytest.approx(budworm_folds(12))
    assert sorted(bent.at(0.5)["x"].values) == pytest.approx([-0.5, 0.5])
    worm.save(tmp_path / "w.nc")
    assert bf.load(tmp_path / "w.nc").at(0.5).sizes["point"] == 4


def test_models_of_every_make_pickle():
    circular = bend.with_outputs(twice=lambda x: 2 * x * len(circular.states))
    derived = [circular, bend.along("s", b=lambda s: 2 * s).with_params(s=1), models.gause.freeze(y=1.0), budworm()]
    for model in [*models.catalogue.values(), *derived]:
        again = pickle.loads(pickle.dumps(model))
        assert repr(again) == repr(model) == repr(copy.deepcopy(model))
    for model in derived:
        again = pickle.loads(pickle.dumps(model))
        assert again.rhs({"x": 0.7}) == model.rhs({"x": 0.7}) and again.outputs == model.outputs


def test_results_pickle_after_use():
    diagram = bf.diagram(budworm(), {"r": (0.1, 1)})
    rows, loop = diagram.at(0.5), diagram.hysteresis()
    again, same_loop, stopped = pickle.loads(pickle.dumps((diagram, loop, bf.Interrupted(diagram))))
    xr.testing.assert_identical(again.at(0.5), rows)
    assert str(same_loop) == str(loop) and str(stopped.partial) == str(diagram)


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + extras["cluster"] + extras["explore"] + extras["sbml"]
    declared = {re.match(r"[\w-]+", line)[0] for line in wanted} | {"jaxlib"}  # whose version JAX fixes
    imported = set()
    for source in [*(ROOT / "bifurc").rglob("*.py"), *(ROOT / "models").glob("*.py")]:
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    providers = metadata.packages_distributions()
    foreign = imported - set(sys.stdlib_module_names) - {"bifurc"}
    assert {name for name in foreign if declared.isdisjoint(providers[name])} == set()


@pytest.mark.slow
def test_tables_that_were_never_read_survive_a_pickle_and_a_fork():
    code = """import multiprocessing, pickle, bifurc as bf
one, other = (bf.diagram(bf.models.budworm, {"r": (0.1, 1)}) for _ in range(2))
def folds(_): return other.points["quadratic"].notnull().sum().item()
copied = pickle.loads(pickle.dumps(one)).points.sizes["point"]
with multiprocessing.get_context("fork").Pool(1) as pool: print(copied, *pool.map(folds, [0]))"""
    assert python(code) == "2 2"


def test_no_module_hides_a_public_name():
    assert {module.name for module in pkgutil.iter_modules(bf.__path__)}.isdisjoint(bf.__all__)
