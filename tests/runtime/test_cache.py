import sys
import weakref

import jax
import numpy as np
import pytest

import bifurc as bf
from bifurc.model.sampling import evaluate
from bifurc.numerics.linalg import norm
from bifurc.runtime import disk_cache, progress, residence
from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.kernels import Kernel
from tests.common import located, python


def level(constant):
    table = np.array([constant, 0.0])
    return float(bf.equilibria(bf.ode(x=(0, 9))(lambda x: (table * x)[0] / x - x))["x"][0])


def test_an_edited_model_never_gets_stale_code_and_damage_is_harmless(tmp_path, monkeypatch):
    monkeypatch.setenv("BIFURC_CACHE_DIR", str(tmp_path))
    assert [level(2.0), level(3.0)] == pytest.approx([2, 3])
    entries = list((tmp_path / "kernels").iterdir())
    assert len(entries) >= 4 and not (tmp_path / "kernels").stat().st_mode & 0o077
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-40] + bytes(40))
    most = max(entry.stat().st_size for entry in entries)
    monkeypatch.setattr(disk_cache, "MOST_BYTES", most)
    assert level(2.0) == pytest.approx(2)
    assert 0 < sum(entry.stat().st_size for entry in (tmp_path / "kernels").iterdir()) <= most


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    code = """import jax, bifurc as bf
seen = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *a, **k: seen.append(event))
model = bf.parse("x' = p - x^2\\ny' = x - y\\nz' = y - 2*z\\npar p=1")
diagram = bf.diagram(model, {"p": (1, 2)}, start={"x": 1, "y": 1, "z": 1}, cycles=False)
print(diagram.at(2.0)["x"].item(), any("backend_compile" in e for e in seen))"""
    python(code)
    value, compiled = python(code).split()
    assert float(value) == pytest.approx(2**0.5) and compiled == "False"


def test_when_the_cache_is_off(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "open" / "kernels").mkdir(parents=True)
    (tmp_path / "open" / "kernels").chmod(0o777)
    for place in ("", tmp_path / "file", tmp_path / "open"):
        monkeypatch.setenv("BIFURC_CACHE_DIR", str(place))
        assert disk_cache.folder() is None
    monkeypatch.setenv("BIFURC_CACHE_DIR", str(tmp_path))
    assert disk_cache.folder()
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert disk_cache.folder() is None
    finally:
        jax.config.update("jax_enable_compilation_cache", True)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr(progress._Display, "run", lambda display: print(display.title))
    with progress.showing("diagram"):
        progress.report("cycles")
    assert ("diagram" in capsys.readouterr().out) == terminal


def test_one_function_as_a_flow_and_as_a_map():
    def logistic(x, *, r=2.0):
        return r * x * (1 - x)

    flow, mapping = (bf.diagram(make(x=(0, 1))(logistic), {"r": (0.5, 3.2)}) for make in (bf.ode, bf.discrete))
    assert not flow.points.sizes["point"] and sorted(flow.at(2.0)["x"].values) == pytest.approx([0, 1])
    assert located(mapping, "period_doubling", "r") == pytest.approx([3])


def test_a_rule_for_a_second_derivative_is_part_of_the_key():
    def curvature(claimed):
        slope = jax.custom_jvp(lambda x: 2 * x)
        slope.defjvp(lambda primals, tangents: (slope(*primals), claimed * tangents[0]))
        square = jax.custom_jvp(lambda x: x * x)
        square.defjvp(lambda primals, tangents: (square(*primals), slope(*primals) * tangents[0]))
        model = bf.ode(x=(-2, 2))(lambda x, *, b=1.0: square(x) - b)
        return model._equations.fingerprint

    assert curvature(2.0) == curvature(2.0) != curvature(3.0)


def test_a_kernel_is_known_by_all_that_it_closes_over():
    equations = bf.parse("x' = -x")._equations
    assert evaluate(equations, np.ones((1, 1)), np.zeros(1)).item() == -1
    namespace = {"__name__": "bifurc.example"}
    exec("def scaled(factor): return lambda x: factor * x", namespace)
    results = [Kernel(equations, namespace["scaled"](factor))(np.ones(1)).item() for factor in (2, 3, 2)]
    assert results == [2, 3, 2]
    with pytest.raises(TypeError, match="cannot close over"):
        Kernel(equations, namespace["scaled"](object()))(np.ones(1))


@pytest.mark.parametrize("limit", ["MOST_KERNELS", "MOST_MAPPINGS"])
def test_old_kernels_are_unloaded_and_come_back(monkeypatch, limit):
    if limit == "MOST_MAPPINGS" and sys.platform != "linux":
        pytest.skip("Only Linux has that limit")
    for name in ("_homes", "_last_used"):
        monkeypatch.setattr(residence, name, {})
    monkeypatch.setattr(residence, limit, 4)
    monkeypatch.setenv("BIFURC_PLAIN_COMPILE", "1")
    kernel = Kernel(Owner(), norm)
    first = weakref.ref(kernel.prepare(np.ones(1)).code())
    assert [kernel(np.ones(size**2)) for size in range(2, 8)] == [2, 3, 4, 5, 6, 7]
    assert first() is None and kernel(np.ones(1)) == 1
