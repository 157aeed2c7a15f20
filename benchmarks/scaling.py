"""How time and memory grow: python -m benchmarks.scaling {members,unknowns,terms} [--device gpu]

Each size runs in a process of its own, so that the peak memory is its own.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import jax.numpy as jnp
import numpy as np

import bifurc as bf


def brusselator(nodes):
    @bf.ode(u=bf.State(0, 10, size=nodes), v=bf.State(0, 10, size=nodes))
    def reactor(u, v, *, length=0.3):
        def diffusion(profile, boundary):
            padded = jnp.concatenate([jnp.array([boundary]), profile, jnp.array([boundary])])
            return (padded[:-2] - 2 * profile + padded[2:]) * ((nodes + 1) / length) ** 2

        return 0.008 * diffusion(u, 2.0) + 2 - 6.45 * u + u**2 * v, 0.004 * diffusion(v, 2.725) + 5.45 * u - u**2 * v

    return reactor


def follow(model):
    return bf.diagram(model, {"length": (0.3, 1.8)}, start={"u": 2.0, "v": 2.725}, cycles=False)


def brusselator_hopfs(nodes):
    """The lengths in the window at which the trace of a sine mode vanishes."""
    lengths = 2 * (nodes + 1) * np.sin(np.arange(1, nodes + 1) * np.pi / (2 * nodes + 2)) * np.sqrt(0.012 / 0.45)
    return lengths[lengths < 1.8]


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def unknowns(count, device):
    model = brusselator(count // 2)
    follow(model)
    start = time.perf_counter()
    diagram = follow(model)
    seconds = time.perf_counter() - start
    np.testing.assert_allclose(diagram.points["length"], brusselator_hopfs(count // 2), atol=1e-7)
    return f"{count:>9} unknowns {seconds:10.3f} s {peak_megabytes():8.0f} MB"


def members(count, device):
    model = bf.parse("x' = r*x*(1 - x/k) - x^2/(1 + x^2)\npar r=0.5, k=10").with_domain(x=(0, 30))
    ks, times = np.linspace(6, 30, count), []
    for start in ({"x": 0.1}, None):
        repeats = []
        for over in [ks[:2]] + [ks] * (5 if count < 50_000 else 1):
            began = time.perf_counter()
            scan = bf.scan(model, {"r": (0.1, 1)}, over={"k": over}, start=start, device=device)
            repeats.append(time.perf_counter() - began)
        x, r = (scan[name].sel(kind="fold").values for name in "xr")
        np.testing.assert_allclose(r, 2 * x**3 / (1 + x**2) ** 2, atol=1e-9, equal_nan=False)
        np.testing.assert_allclose(2 * x**3 / (x**2 - 1) / ks[:, None], 1, atol=1e-7, equal_nan=False)
        times.append(min(repeats[1:]) / count * 1e6)
        del scan
    return f"{count:>9} members {times[0]:7.1f} µs a branch {times[1]:7.1f} µs a diagram {peak_megabytes():8.0f} MB"


def terms(count, device):
    """From the text of one equation to its diagram, with nothing cached."""
    os.environ["BIFURC_CACHE_DIR"] = ""
    gains, shifts = np.random.default_rng(0).uniform([[0.5], [-1]], [[2], [1]], (2, count))
    total = " + ".join(f"tanh({gain:.6f}*(x + {shift + 1:.6f} - 1))" for gain, shift in zip(gains, shifts))
    start = time.perf_counter()
    diagram = bf.diagram(bf.parse(f"x' = r - x + 2*({total})/{count}\npar r=0").with_domain(x=(-5, 5)), {"r": (-2, 2)})
    seconds = time.perf_counter() - start
    slopes = 2 * np.mean(gains / np.cosh(gains * (diagram.points["x"].values[:, None] + shifts)) ** 2, axis=1)
    np.testing.assert_allclose(slopes, [1, 1], atol=1e-4)
    return f"{count:>9} terms {seconds:10.1f} s {peak_megabytes():8.0f} MB"


SIZES = {
    members: (10**4, 10**5, 10**6),
    unknowns: (10, 100, 400, 2000, 20_000, 100_000),
    terms: (10, 100, 1000, 10_000, 24_000),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=[task.__name__ for task in SIZES])
    parser.add_argument("--device", help="for scans: cpu or gpu")
    args = parser.parse_args()
    task = next(task for task in SIZES if task.__name__ == args.what)
    for size in SIZES[task]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(task, size, args.device).result(), flush=True)


if __name__ == "__main__":
    main()
