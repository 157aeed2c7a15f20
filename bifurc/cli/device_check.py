"""`bifurc check-device`: the batched analyses on a device, beside the same on the CPU."""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

import bifurc as bf

SAME_POINT = 1e-6  # in the units of these models, whose windows and states are of the order of one to ten
SAME_SHARE = 0.01  # of the starts: one on the border of a basin may go either way with rounding


class Trial(NamedTuple):
    run: Callable[[int, str], xr.Dataset]  # for so many members, on this device
    share: float  # of the members that it takes, since some cost more
    tolerance: float
    compared: tuple[str, ...]


def _budworm(count: int, device: str) -> xr.Dataset:
    return bf.scan(bf.models.budworm, {"r": (0.1, 1)}, {"k": np.linspace(6, 30, count)}, device=device, thorough=False)


@functools.cache
def _ring_model() -> bf.Model:
    """Negative feedback through eight states, with one Hopf point."""
    chain = "".join(f"x{k + 1}' = x{k} - x{k + 1}\n" for k in range(7))
    model = bf.parse(f"x0' = a/(1 + (x7/K)^4) - x0\n{chain}par a=1, K=1")
    return model.with_domain(**dict.fromkeys(model.states, (0, 10)))


def _ring(count: int, device: str) -> xr.Dataset:
    over, start = {"K": np.linspace(0.5, 1.5, count)}, dict.fromkeys(_ring_model().states, 0.1)
    return bf.scan(_ring_model(), {"a": (0.1, 10)}, over, start=start, device=device, thorough=False)


def _census(count: int, device: str) -> xr.Dataset:
    return bf.census(bf.models.gause, {"K": np.linspace(0.53, 5.9, count)}, device=device)


@functools.cache
def _rivals() -> bf.Model:
    return bf.parse("x' = x*(1 - x - 1.5*y)\ny' = y*(1 - y - 2*x)").with_domain(x=(0, 1), y=(0, 1))


def _attractors(count: int, device: str) -> xr.Dataset:
    return bf.attractors(_rivals(), starts=count, device=device)


TRIALS = {
    "scan, 1 state": Trial(_budworm, 1, SAME_POINT, ("status", "found", "r", "x")),
    "branch, 8 states": Trial(_ring, 1, SAME_POINT, ("status", "found", "a", "x0")),
    "census, 2 states": Trial(_census, 1, SAME_POINT, ("status", "equilibria", "stable", "leading_eigenvalue")),
    "attractors, 2 states": Trial(_attractors, 1 / 8, SAME_SHARE, ("share", "x_mean", "y_mean")),
}


def _timed(trial: Trial, count: int, device: str) -> tuple[xr.Dataset, float]:
    """The second run, which compiles nothing."""
    trial.run(count, device)
    start = time.perf_counter()
    return trial.run(count, device), time.perf_counter() - start


def _agree(trial: Trial, one: xr.Dataset, other: xr.Dataset) -> bool:
    return one.sizes == other.sizes and all(
        np.allclose(one[name], other[name], rtol=0, atol=trial.tolerance, equal_nan=True) for name in trial.compared
    )


def check(device: str, members: int) -> None:
    """Prints a line for each trial, and raises if any result differs."""
    if members < 1:
        raise ValueError(f"--members must be at least 1, not {members}.")
    differing = []
    for name, trial in TRIALS.items():
        count = max(1, round(trial.share * members))
        (found, seconds), (expected, on_the_cpu) = _timed(trial, count, device), _timed(trial, count, "cpu")
        if not _agree(trial, found, expected):
            differing.append(name)
        verdict = "DIFFERS" if name in differing else "agrees"
        times = f"cpu {on_the_cpu:.3g} s, {device} {seconds:.3g} s: speed-up {on_the_cpu / seconds:.2f}"
        print(f"{name:22}{count:>8}  {verdict:9}{times}", flush=True)
    if differing:
        raise ValueError(
            f"The results on {device} differ from the CPU's for: {'; '.join(differing)}. Use --device cpu."
        )
