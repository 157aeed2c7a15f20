"""A food chain's road to chaos: its diagram, the peaks of the predator, the teacup, and a map of regimes.

After A. Hastings and T. Powell, Chaos in a three-species food chain, Ecology 72 (1991) 896-903.
"""

import warnings
from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    model, window = models.food_chain, {"b": (2, 3.2)}
    figure = panels(1, 1, 12.5, 8.4)[0]
    figure.clear()
    axes = figure.subplot_mosaic("aac;bbd;eed", height_ratios=(2.4, 1.7, 0.7))
    bf.diagram(model, window).plot("z", axes["a"]).set(title="Equilibria, cycles and chaos", ylim=(6.5, 14.5))
    orbits = bf.orbit_diagram(model, window, values=700, steps=24_000)
    bf.plot.orbit_diagram(orbits, "z", axes["b"]).set_title("The predator's peaks, from one start")
    bf.plot.orbit_diagram(orbits, "lyapunov", axes["e"]).set(ylabel="exponent", ylim=(-0.004, 0.01))
    run = bf.simulate(model, np.linspace(0, 6000, 40_000)).isel(time=slice(5000, None))
    bf.plot.trajectory(run, "x", "z", axes["c"]).set_title("The teacup, b = 3")
    axes["c"].lines[0].set_linewidth(0.35)
    with warnings.catch_warnings():  # the map shows which members stay unresolved
        warnings.simplefilter("ignore", bf.BifurcWarning)
        over = {"b": np.linspace(2, 3.2, 24), "m": np.linspace(0.006, 0.0108, 12)}
        regimes = bf.census(model, over, attractors=True)
    bf.plot.census(regimes, axes["d"]).set(title="Regimes", ylabel="the predator's death rate m")
    return figure
