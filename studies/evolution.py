"""Evolution of efficiency in a chemostat, without and with a trade-off.

After V. Křivan, Když se matematika potká s biologií: matematická ekologie, Pokroky matematiky, fyziky a
astronomie 62 (2017) 185-201.
"""

from typing import Any

import numpy as np

from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, axes = panels(2, 3, 3.9, 3.0)
    for (efficiency, resource, population), trade_off in zip(axes.reshape(2, 3), (False, True)):
        run = models.evolution.evolve(seed=0, trade_off=trade_off)
        when, species = np.nonzero(run["P"].values >= 1)
        efficiency.plot(run["time"][when], run["e"][species], ".", ms=1, color="#56B4E9", rasterized=True)
        efficiency.plot(run["time"], run["mean_e"], color="#0072B2", label="mean of the living")
        efficiency.set(
            ylabel="efficiency e", title="With the trade-off b = e² + c" if trade_off else "Without a trade-off"
        )
        resource.plot(run["time"], run["S"], color="#009E73")
        population.plot(run["time"], run["P"].sum("species"), color="#D55E00")
        resource.set_ylabel("resource S")
        population.set_ylabel("total population")
        if trade_off:
            efficiency.axhline(
                float(models.evolution.stable_efficiency()["e"]), color="black", ls=":", label="evolutionarily stable"
            )
        efficiency.legend(frameon=False, loc="lower right")
    for ax in axes:
        ax.set(xlabel="time", yscale="log")
        ax.spines[["top", "right"]].set_visible(False)
    return figure
