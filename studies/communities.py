"""Lotka-Volterra communities: fishing, competition, three competitors and mutualism.

After R. Mařík, Dynamické modely v biologii, lecture notes, 2006.
"""

from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from studies.page import one_legend, panels

OUTCOMES = {"coexistence": (0.5, 0.6), "x wins": (0.5, 1.5), "y wins": (1.5, 0.6), "bistable": (1.5, 1.6)}  # at (c, γ)


def draw() -> Any:
    figure, axes = panels(3, 3, 4.2, 3.4)
    for kappa, colour in ((0.0, "#0072B2"), (0.4, "#D55E00")):
        fished = models.lotka_volterra.with_params(kappa=kappa)
        centre = bf.equilibria(fished).isel(point=-1)
        runs = bf.simulate(fished, 9, {"R": float(centre["R"]), "C": float(centre["C"]) + np.array([0.2, 0.4])})
        axes[0].plot(runs["R"].T, runs["C"].T, color=colour, lw=1.2)
        axes[0].plot(centre["R"], centre["C"], "s", color=colour)
        axes[0].annotate(
            f"κ = {kappa:g}",
            (centre["R"], centre["C"]),
            (-4, 6) if kappa == 0 else (0, -12),
            textcoords="offset points",
            ha="center",
            size=8,
        )
    axes[0].set(xlabel="prey", ylabel="predators", title="Fishing favours the prey")
    axes[0].spines[["top", "right"]].set_visible(False)
    bf.diagram(models.mutualism, cycles=False).plot(ax=axes[1], legend=False).set_title(
        "Mutualism: no bound beyond cγ = bβ"
    )
    bf.plot.time_series(bf.simulate(models.three_competitors, 200), ax=axes[2]).set_title(
        "Three coexist where no pair can"
    )
    bf.diagram(models.three_competitors, {"b": (1.05, 1.9)}, cycles=False).plot(ax=axes[3], legend=False).set_title(
        "... while a + b < 2"
    )
    bf.atlas(models.competition).plot(
        axes[4], labels={(4, 1): "coexistence", (4, 2): "bistable", (3, 1): "one wins"}, legend=False
    ).set_title("Two competitors")
    for ax, (outcome, (c, gamma)) in zip(axes[5:], OUTCOMES.items()):
        model = models.competition.with_params(c=c, gamma=gamma).with_domain(x=(0, 1.4), y=(0, 1.4))
        bf.plot.phase_plane(bf.phase_portrait(model, cycles=False), ax, legend=False).set_title(
            f"c = {c}, γ = {gamma}: {outcome}"
        )
    axes[2].legend(ncols=3, frameon=False, loc="upper right")
    for line in axes[2].lines:
        line.set_label("")
    one_legend(figure, 7)
    return figure
