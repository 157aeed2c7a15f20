"""The programs for a GPU, run on the CPU or only lowered; and how work is fitted to a device."""

import pickle
import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.analyses.scan import worker
from bifurc.analyses.scan.accelerator import Portions
from bifurc.analyses.scan.devices import MOST_ON_AN_ACCELERATOR
from bifurc.analyses.scan.job import Job
from bifurc.analyses.scan.runner import Runner
from bifurc.cli.main import main
from tests.common import budworm, budworm_folds, gause


@pytest.fixture
def jobs(monkeypatch):
    """Those that are run."""
    seen, run = [], Job.__call__
    monkeypatch.setattr(Job, "__call__", lambda job, *given: seen.append(job) or run(job, *given))
    return seen


def ring(n):
    chain = "".join(f"x{k + 1}' = x{k} - x{k + 1}\n" for k in range(n - 1))
    model = bf.parse(f"x0' = a/(1 + (x{n - 1}/K)^10) - x0\n{chain}par a=1, K=1")
    return model.with_domain(**dict.fromkeys(model.states, (0, 10)))


def ring_hopf(n, K):
    """The loop's gain there is sec(π/n)^n."""
    power = 1 / (10 * np.cos(np.pi / n) ** n - 1)
    return K * power**0.1 * (1 + power)


@pytest.mark.slow
def test_sixteen_states_need_no_library_on_either_device(jobs):
    scan = bf.scan(ring(16), {"a": (0.1, 1.4)}, {"K": [0.9, 1.0]}, thorough=False)
    assert_allclose(scan["a"].sel(kind="hopf")[:, 0], ring_hopf(16, scan["K"]), rtol=1e-9)
    census = bf.census(ring(16), {"a": [0.8, 1.0]})
    assert census["stable"].values.tolist() == [1, 0]
    for job in jobs:
        on_a_cpu = job.in_turn(jax.devices()[0]).prepare(*job.arguments(job.params(np.ones((1, 1))), job.chunk))
        assert on_a_cpu.is_native and not on_a_cpu.code().loaded.code.needs.links
        program = jax.jit(job.in_step(jax.devices()[0]).source.function)
        text = jax.export.export(program, platforms=["cuda"])(*job.arguments(job.params(np.ones((1, 1))), 64))
        assert "stablehlo.while" in text.mlir_module() and "custom_call" not in text.mlir_module()


@pytest.mark.slow
def test_the_program_for_a_gpu_finds_the_same_points(jobs):
    sizes = np.linspace(0.5, 1.5, 5)
    bf.scan(ring(5), {"a": (0.1, 10)}, {"K": sizes}, chunk_size=4)
    u, _, stored, outcome = jobs[0].portions(jax.devices()[0])(jobs[0].arguments, jobs[0].params(sizes[:, None]))
    assert (stored[:5] == 1).all() and not outcome.any()
    assert_allclose(u[:5, 0, -1], ring_hopf(5, sizes), rtol=1e-9)


class Greedy:
    """A kernel that owns up to 1,000 bytes for each member, and runs out above a width."""

    def __init__(self, widest, error=jax.errors.JaxRuntimeError):
        self.widest, self.error = widest, error

    def memory(self, params):
        return 1000 * len(params)

    def __call__(self, params):
        if len(params) > self.widest:
            raise self.error("RESOURCE_EXHAUSTED: Out of memory")
        return [2 * params]


def padded(params, width):
    return (np.resize(params, width),)


@pytest.mark.parametrize(("widest", "width"), [(1024, 256), (100, 64)])
@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_the_width_fits_the_memory_and_is_halved_when_that_runs_out(widest, width, error):
    portions, params = Portions(Greedy(widest, error), most=1024, memory=1e6), np.arange(1000.0)
    assert (portions(padded, params)[0][:1000] == 2 * params).all() and portions.width == width


def test_a_device_with_no_room_says_so():
    with pytest.raises(MemoryError, match="even one member"):
        Portions(Greedy(0), most=8, memory=1e6)(padded, np.arange(3.0))


def test_a_worker_shares_a_chunk_among_its_gpus(jobs, monkeypatch):
    ks = np.array([4.0, 4.5, 5.0, 10.0, 20.0])
    bf.scan(budworm(), {"r": (0.1, 1)}, {"k": ks}, chunk_size=6)
    gpus, used, run = [types.SimpleNamespace(platform="gpu", id=k) for k in range(2)], [], Job.__call__

    def on_the_cpu(job, values, device):
        used.append((device.id, len(values)))
        return run(job, values, jax.devices()[0])

    monkeypatch.setattr(worker, "devices", lambda _: gpus)
    monkeypatch.setattr(Job, "__call__", on_the_cpu)
    chunk = worker.compute(pickle.dumps(jobs[0]), ks[:, None], None)
    assert sorted(used) == [(0, 3), (1, 2)] and chunk["found"][:, 0].tolist() == [0, 0, 0, 2, 2]
    assert_allclose(chunk["events"][4, 0, :, -1], budworm_folds(20))

    class Cluster:
        """Whose workers have those two."""

        nthreads = None

        def run(self, function, *arguments):
            return {"worker": function(*arguments)}

    monkeypatch.setattr(Runner, "chunks", lambda runner, system, members, job: jobs.append(job) or ())
    bf.census(gause(), {"K": [2.0]}, client=Cluster())
    assert jobs[-1].chunk == 2 * MOST_ON_AN_ACCELERATOR


@pytest.mark.slow
def test_the_command_that_checks_a_device(capsys, monkeypatch):
    assert main(["check-device", "--device", "cpu:0", "--members", "400"]) == 0
    assert capsys.readouterr().out.count("agrees") == 4
    census = bf.census

    def faulty(*given, device):
        table = census(*given, device=device)
        return table.assign(stable=table["stable"] + (device != "cpu"))

    monkeypatch.setattr(bf, "census", faulty)
    assert main(["check-device", "--device", "cpu:0", "--members", "400"]) == 1
    assert "differ from the CPU's for: census" in capsys.readouterr().err
    assert main(["check-device", "--device", "tpu"]) == 1
