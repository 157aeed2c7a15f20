"""Patches, islands, lakes and an epidemic.

After R. Mařík, Dynamické modely v biologii, lecture notes, 2006.
"""

from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, axes = panels(2, 3, 4.0, 3.2)
    bf.diagram(models.metapopulation).plot(ax=axes[0]).set_title("A metapopulation collapses")
    island = models.island.with_domain(N=(2, 60)).with_outputs(
        arrival=lambda N, b, d, beta: b / (d * (N + beta)), loss=lambda N, a, S: a * N / S
    )
    bf.plot.growth_and_loss(bf.phase_portrait(island), axes[1], growth="arrival").set(
        title="Bird species on Krakatoa", ylim=(0, 3)
    )
    lakes = bf.simulate(models.great_lakes.with_params(load=0), 400)
    for k, (name, colour) in enumerate(
        zip(models.compartments.LAKES, ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"))
    ):
        axes[2].plot(lakes["time"], lakes["x"][:, k] / lakes["x"][0, k], color=colour, label=name)
    axes[2].set(xlabel="years", ylabel="share of pollution left", title="The Great Lakes with clean inflow")
    axes[2].legend(frameon=False)
    bf.plot.time_series(bf.simulate(models.sir, 80), ax=axes[3]).set_title("An epidemic")
    alphas = np.linspace(0.02, 0.8, 60)
    runs = [
        bf.simulate(models.sir.with_params(alpha=alpha), 3000, {"S": 0.999, "I": 0.001}, samples=6000)
        for alpha in alphas
    ]
    ratio = alphas * 0.999 / models.sir.params["beta"]
    axes[4].plot(ratio, [run["I"].max() for run in runs], color="#D55E00")
    axes[4].set(xlabel="α S₀/β", ylabel="peak share infected", title="The threshold")
    axes[5].plot(ratio, [run["R_end"] for run in runs], color="#009E73")
    axes[5].set(xlabel="α S₀/β", ylabel="share ever infected", title="The final size")
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure
