"""A lag makes one population cycle: Hutchinson's logistic equation, and Nicholson's blowflies.

After Hutchinson (1948), and Gurney, Blythe and Nisbet (1980), with numbers near those of their fit.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, axes = panels(2, 3, 4.1, 3.2)
    growth = bf.diagram(models.hutchinson, {"r": (0.5, 3)})
    growth.plot(ax=axes[0]).set(title="Hutchinson: cycles begin at r τ = π/2")
    for rate, colour in zip((1.7, 2.2, 3.0), ("C0", "C1", "C2")):
        growth.plot_cycles_at(rate, ax=axes[1]).lines[-1].set(color=colour, label=f"r = {rate}")
    axes[1].set(title="Higher peaks, and far deeper troughs", yscale="log")
    axes[1].legend(frameon=False)
    plane = bf.atlas(models.hutchinson)
    plane.plot(ax=axes[2], legend=False).set(title="Only the product r τ counts")

    flies = bf.diagram(models.nicholson)
    flies.plot(ax=axes[3], legend=False).set(title="Blowflies cycle if they lay enough", xlabel="eggs a day, P")
    run = bf.simulate(models.nicholson, 300)
    bf.plot.time_series(run, ax=axes[4]).set(title="A burst every 40 days, at P = 8", xlabel="days")
    lags = bf.diagram(models.nicholson, {"tau": (0, 15)})
    lags.plot(ax=axes[5], legend=False).set(title="Or if they mature slowly", xlabel="days from egg to adult, τ")
    return figure
