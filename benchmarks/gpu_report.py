"""Compile the batched kernels for an NVIDIA H100 with none present, and report their size: make gpu-report

Nothing is run, so this says nothing of speed. It fails if a kernel calls a library or needs more than `MEMORY`.
"""

import argparse
import dataclasses
import importlib.util
import os
import re
import sys
import time

# Both are read when JAX starts.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = (
    f"--xla_gpu_cuda_data_dir={importlib.util.find_spec('nvidia.cuda_nvcc').submodule_search_locations[0]}"
)

import jax
import numpy as np
from jax.experimental import topologies

from benchmarks.agreement import WINDOW, competitors, random_model
from bifurc.analyses.preparation import prepare
from bifurc.analyses.scan import seeds
from bifurc.analyses.scan.accelerator import Portions
from bifurc.analyses.scan.devices import MOST_ON_AN_ACCELERATOR
from bifurc.analyses.scan.grid import Members
from bifurc.analyses.scan.runner import Runner
from bifurc.limit_sets.batch.batch import Batch, Where
from bifurc.steady_states.starts import Guess
from bifurc.systems.space import Space

MEMORY = 4e9  # bytes, of the card for which the width is chosen
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 3350 * 10**9,
}


def absent_gpu():
    jax.devices()  # which loads the CUDA plug-in
    card = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = (
        f"gpu_device_info {{cuda_compute_capability {{major: 9}} {card}}} platform_name: 'CUDA' "
        "device_description_str: 'H100' runtime_version {major: 12 minor: 8} dnn_version_info {major: 9}"
    )
    return topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]


def scan(model, task, gpu):
    """The kernel and its arguments, at the width that a card of `MEMORY` gets."""
    members = Members({"a": np.ones(1)}, {"a": 1}, is_grid=True)
    system = prepare(model, {} if task == "census" else WINDOW, members.ranges())
    if task == "branch":
        starts = seeds.from_guess(system, Guess(np.ones(system.dynamics.size), from_top=False))
    else:
        starts = seeds.for_a_census(system) if task == "census" else seeds.over_the_window(system)
    job = Runner("cpu", None, None, MOST_ON_AN_ACCELERATOR).job(system, members, task, starts)
    job = dataclasses.replace(job, max_events=6 if system.dynamics.size <= 2 else 16)
    portions, params = Portions(job.in_step(gpu), job.chunk, MEMORY), job.params(np.ones((1, 1)))
    portions.fit(job.arguments, params)
    return portions.width, portions.kernel, job.arguments(params, portions.width)


def runs(model, task, gpu):
    system = prepare(model, {})
    batch = Batch(
        system.dynamics, Space.of(system), system.setting.params, np.ones((1, system.dynamics.size)), Where(gpu)
    )
    batch.implicit[:] = task == "attractors, stiff"
    kernel, arguments = batch.call(np.zeros(1, int), 256)
    return arguments[0][0].dt.size, kernel, arguments


TASKS = {"branch": scan, "complete": scan, "census": scan, "attractors": runs, "attractors, stiff": runs}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("states", nargs="*", type=int, default=[1, 4, 8, 16])
    sizes, gpu, fits = parser.parse_args().states, absent_gpu(), True
    print("| States | Task | At once | Kernels | Loops | Library calls | MB | Compiled in, s |\n" + "|---" * 8 + "|")
    for n in sizes:
        model = random_model(competitors, n, np.random.default_rng(0))
        for task, build in TASKS.items():
            start = time.perf_counter()
            width, kernel, arguments = build(model, task, gpu)
            text, memory = kernel.prepare(*arguments).code().as_text(), kernel.memory(*arguments)
            kernels, loops, calls = (
                len(re.findall(rf" {name}\(", text)) for name in ("fusion", "while", "custom-call")
            )
            cells = (
                n,
                task,
                f"{width:,}",
                kernels,
                loops,
                calls,
                f"{memory / 1e6:,.0f}",
                round(time.perf_counter() - start),
            )
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
            fits &= memory < MEMORY and not calls
    sys.exit(not fits)


if __name__ == "__main__":
    main()
