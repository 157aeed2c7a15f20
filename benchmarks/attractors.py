"""Time `attractors` beside a plain loop over SciPy's `solve_ivp`, and the food chain's diagram beside an import.

    python -m benchmarks.attractors

The loop uses the same Runge-Kutta pair at the same tolerance. It gets the shortest duration, among powers of two, after
which nine in ten of its runs show which attractor they are on. It is timed on a sample of starts and scaled up, and it
computes no exponents.
"""

import os
import subprocess
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

import bifurc as bf

STARTS, SAMPLE, TOLERANCE = 1000, 30, 1e-6
SHOWN = 0.03  # of the domain: the extremes of a run's second half are so near those of its attractor


def competitors(_, u):
    x, y = u
    return x * (1 - x - 1.5 * y), y * (1 - y - 2 * x)


def rest_or_cycle(_, u):
    x, y = u
    growth = -(x * x + y * y - 1) * (x * x + y * y - 4) / 4
    return x * growth - y, y * growth + x


def lorenz(_, u):
    x, y, z = u
    return 10 * (y - x), x * (24.4 - z) - y, x * y - 8 / 3 * z


def food_chain(_, u):
    x, y, z = u
    grazed, hunted = 5 * x * y / (1 + 3 * x), 0.1 * y * z / (1 + 2 * y)
    return x * (1 - x) - grazed, grazed - hunted - 0.4 * y, hunted - 0.01 * z


MODELS = [
    (competitors, bf.ode(x=(0, 1), y=(0, 1))(lambda x, y: competitors(0, (x, y)))),
    (rest_or_cycle, bf.ode(x=(-2.5, 2.5), y=(-2.5, 2.5))(lambda x, y: rest_or_cycle(0, (x, y)))),
    (lorenz, bf.ode(x=(-40, 40), y=(-50, 50), z=(-1, 80))(lambda x, y, z: lorenz(0, (x, y, z)))),
    (food_chain, bf.models.food_chain),
]


def timed(call):
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def loop(rates, starts, duration):
    runs = [solve_ivp(rates, (0, duration), start, rtol=TOLERANCE, atol=TOLERANCE / 1000) for start in starts]
    halves = [run.y[:, run.t > duration / 2] for run in runs]
    return np.array([[half.min(axis=1), half.max(axis=1)] for half in halves])


def beside_scipy(rates, model):
    first = timed(lambda: bf.attractors(model, starts=STARTS))[1]
    table, warm = min((timed(lambda: bf.attractors(model, starts=STARTS)) for _ in range(3)), key=lambda pair: pair[1])
    low, high = np.array(list(model.domain.values())).T
    outlines = np.array([[table[f"{name}_{end}"] for name in model.states] for end in ("min", "max")]).transpose(
        2, 0, 1
    )
    starts = np.random.default_rng(0).uniform(low, high, (SAMPLE, len(low)))
    for duration in 2 ** np.arange(3, 16):
        extremes, seconds = timed(lambda duration=duration: loop(rates, starts, duration))
        gaps = (np.abs(extremes[:, None] - outlines) / (high - low)).max(axis=(2, 3))
        if np.mean(np.nanmin(gaps, axis=1) < SHOWN) >= 0.9:
            break
    theirs = seconds * STARTS / SAMPLE
    print(f"{rates.__name__:<14}{first:>8.2f}{warm:>8.2f}{duration:>10}{theirs:>9.1f}{theirs / warm:>8.0f}", flush=True)


def process(code):
    environment = os.environ | {"BIFURC_CACHE_DIR": ""}
    return timed(lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True))[1]


def food_chain_diagram():
    """In new processes with nothing cached, and in turn, since the machine's speed drifts."""
    for _ in range(3):
        importing = np.median([process("import jax, xarray") for _ in range(3)])
        drawing = process("import bifurc as bf; bf.diagram(bf.models.food_chain)")
        print(
            f"food chain's diagram {drawing:.1f} s, import {importing:.2f} s, ratio {drawing / importing:.1f}",
            flush=True,
        )


if __name__ == "__main__":
    print(f"{'':<14}{'first':>8}{'warm':>8}{'duration':>10}{'SciPy':>9}{'ratio':>8}")
    for pair in MODELS:
        beside_scipy(*pair)
    food_chain_diagram()
