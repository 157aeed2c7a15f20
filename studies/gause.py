"""Gause's predator and prey: enrichment, the phase plane, two parameters, and the functional responses.

After R. Mařík, Dynamické modely v biologii, lecture notes, 2006.
"""

from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from bifurc.models import pieces
from studies.page import panels

RESPONSES = {
    "linear": pieces.linear,
    "Holling I": pieces.holling_1,
    "Holling II": pieces.holling_2,
    "Holling III": pieces.holling_3,
    "Ivlev": pieces.ivlev,
    "sigmoid Ivlev": pieces.sigmoid_ivlev,
    "ramp": pieces.ramp,
}
COLOURS = ("#8a8a8a", "#E69F00", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9")


def draw() -> Any:
    figure, axes = panels(2, 3, 5.0, 3.7)
    bf.diagram(models.gause).plot(ax=axes[0]).set_title("Enrichment")
    for ax, K in zip(axes[1:3], (2.2, 4.0)):
        model = models.gause.with_params(K=K).with_domain(x=(0, 4.5), y=(0, 3))
        bf.plot.phase_plane(bf.phase_portrait(model), ax, run=bf.simulate(model, 60, {"x": 3.8, "y": 0.6})).set_title(
            f"K = {K:g}"
        )
    names = {(2, 1): "no predator", (3, 1): "steady coexistence", (3, 0): "cycles"}
    bf.atlas(models.gause, {"K": (0.2, 8), "d": (0.1, 0.9)}).plot(axes[3], labels=names).set_title(
        "Holling II in two parameters"
    )
    prey, capacity = np.linspace(0, 4, 200), np.linspace(2.01, 8, 200)
    for (name, response), colour in zip(RESPONSES.items(), COLOURS):
        axes[4].plot(prey, response(prey), color=colour, label=name, ls="--" if name == "Holling III" else "-")
        census = bf.census(models.predator_prey(response, x=(0.01, 12), y=(0.01, 12)), {"K": capacity})
        axes[5].plot(
            capacity, census["leading_eigenvalue"].real, color=colour, ls="--" if name == "Holling III" else "-"
        )
    axes[4].set(xlabel="prey", ylabel="prey eaten per predator", ylim=(0, 1.3), title="Functional responses")
    axes[4].legend(frameon=False, fontsize="small", loc="lower right")
    axes[5].axhline(0, color="black", lw=0.6)
    axes[5].set(xlabel="K", ylabel="leading eigenvalue, real part", title="Coexistence is unstable above zero")
    for ax in axes[4:]:
        ax.spines[["top", "right"]].set_visible(False)
    return figure
