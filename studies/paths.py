"""Three paths through the plane of the cusp, each beside its diagram.

After T. Lesniak, Predace v populačních modelech matematické biologie, bachelor thesis, Plzeň, 2020.
"""

from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from studies.page import one_legend, panels

PATHS = [  # β(s), γ(s) and the window of s
    (lambda s: (s + 1) / 2, lambda s: 4 * s / (1 + 2 * s), (0.02, 3)),
    (lambda s: 3 * s / (1 + s), lambda s: s + 1 / 8, (0.01, 3)),
    (lambda s: s**2 / 8 + 3 * s / 4 + 1 / 8, lambda s: s, (0.1, 2)),
]


def draw() -> Any:
    model = models.logistic_saturating
    atlas = bf.atlas(model, {"beta": (0.02, 2.4), "gamma": (0.02, 2.4)})
    names = {(2, 1): "persistence", (3, 2): "bistability", (1, 1): "extinction"}
    figure = panels(1, 1, 11.5, 9.5)[0]
    figure.clear()
    axes = figure.subplot_mosaic("abz;cdd;eff")
    for (beta, gamma, window), plane, side in zip(PATHS, "ace", "bdf"):
        s = np.linspace(*window, 200)
        atlas.plot(axes[plane], path={"beta": beta(s), "gamma": gamma(s)}, labels=names, legend=False)
        curve = model.along("s", beta=beta, gamma=gamma)
        bf.diagram(curve, {"s": window}).plot(ax=axes[side], legend=False)
        if plane == "a":
            loop = {"s": (0.16, 0.25)}
            bf.plot.sweep(bf.sweep(curve, loop, duration=200_000, floor=1e-4), ax=axes["z"]).get_legend().remove()
            bf.diagram(curve, loop).plot(ax=axes["z"], hysteresis=True, legend=False)
            axes["z"].set_title("The hysteresis loop, with a slow sweep")
    for side, title in zip("bdf", ("Appearance and loss", "Collapse and recovery", "Three branches through one point")):
        axes[side].set_title(title)
    one_legend(figure, 7)
    return figure
