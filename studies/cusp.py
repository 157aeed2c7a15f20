"""The cusp of logistic growth with saturating predation: the plane, the surface and slices through it.

After T. Lesniak, Predace v populačních modelech matematické biologie, bachelor thesis, Plzeň, 2020.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import in_3d, panels

WINDOW = {"beta": (0.02, 2), "gamma": (0.02, 2)}
REGIONS = {(2, 1): "persistence", (3, 2): "bistability", (1, 1): "extinction"}


def draw() -> Any:
    model = models.logistic_saturating
    figure = panels(1, 1, 13.5, 9.5)[0]
    figure.clear()
    top, middle, bottom = figure.subfigures(3, 1, height_ratios=(2, 1, 1))
    plane, surface, other = top.subplots(1, 3)
    atlas = bf.atlas(model, WINDOW)
    atlas.plot(plane, labels=REGIONS).set_title("Logistic growth, saturating predation")
    atlas.plot_surface(ax=in_3d(surface)).set_title("Its equilibria")
    bf.atlas(models.exponential_saturating, WINDOW).plot_surface(ax=in_3d(other)).set_title("With exponential growth")
    for ax, beta in zip(middle.subplots(1, 5), (0.15, 0.25, 0.5, 1.0, 1.4)):
        bf.diagram(model.with_params(beta=beta), {"gamma": (0.001, 2)}).plot(ax=ax, legend=False, log=False).set_title(
            f"β = {beta:g}"
        )
    for ax, gamma in zip(bottom.subplots(1, 3), (0.3, 1.0, 1.5)):
        bf.diagram(model.with_params(gamma=gamma), {"beta": (0.02, 2)}).plot(ax=ax).set_title(f"γ = {gamma:g}")
    return figure
