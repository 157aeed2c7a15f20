"""Bazykin's predator and prey: crowding among the predators gives two levels, a cycle, and both ways to lose it."""

from typing import Any

from jax import Array

import bifurc as bf
from studies.page import panels


@bf.ode(x=(0, 110), y=(0, 30))
def bazykin(x: Array, y: Array, *, alpha: float = 0.4, delta: float = 0.15) -> tuple[Array, Array]:
    """The predator saturates by alpha, and competes with its own kind by delta."""
    eaten = x * y / (1 + alpha * x)
    return x - eaten - 0.01 * x**2, eaten - y - delta * y**2


def draw() -> Any:
    figure = panels(1, 1, 13.5, 8.6)[0]
    figure.clear()
    axes = figure.subplot_mosaic("aaa1;aaa2;3456")
    atlas = bf.atlas(bazykin, {"alpha": (0.25, 0.55), "delta": (0.09, 0.28)}, cycles=True)
    atlas.plot(axes["a"]).set_title("Bazykin's plane")
    for number in range(atlas.regions.sizes["region"]):
        region, name = atlas.regions.isel(region=number), str(number + 1)
        alpha, delta = float(region["alpha"]), float(region["delta"])
        axes["a"].annotate(name, (alpha, delta), (0, 9), textcoords="offset points", ha="center", weight="bold")
        portrait = bf.phase_portrait(bazykin.with_params(alpha=alpha, delta=delta))
        bf.plot.phase_plane(portrait, ax=axes[name], legend=False).set_title(f"{name}: {region['label'].item()}")
    return figure
