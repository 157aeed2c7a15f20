"""A habitat that declines slowly keeps its population. The same decline, made quickly, ends it.

Plants with an Allee effect feed a herd that responds slowly. If it lags, it grazes them below their threshold.
"""

from typing import Any

import jax.numpy as jnp

import bifurc as bf
from studies.page import panels

GRAZING = """
plants' = r*plants*(plants/0.2 - 1)*(1 - plants) - plants*herd
herd' = 0.05*herd*(plants - 0.7)
par r=1
init plants=0.7, herd=0.75
"""


def draw() -> Any:
    model = bf.parse(GRAZING).with_domain(plants=(0, 1.2), herd=(0, 1))
    figure, axes = panels(1, 3, 4.2, 3.4)
    bf.diagram(model, {"r": (0.4, 1)}).plot("plants", axes[0]).set_title("No bifurcation as growth slows")
    found = bf.critical_rate(model, {"r": (1, 0.4)})
    rate = found["rate"].item()
    bf.plot.ramps(found, "plants", axes[1]).set(title=f"Collapse if r falls faster than {rate:.3g}", xlim=(1.02, 0.38))
    for share in (0.8, 1.25):
        run = bf.simulate(model, 1.5 / rate, params={"r": lambda t, own=share * rate: jnp.maximum(1 - own * t, 0.4)})
        axes[2].plot(run["time"], run["plants"], label=f"{share:g} times that rate")
    axes[2].set(xlabel="time", ylabel="plants", title="The same change at two speeds")
    axes[2].legend(frameon=False)
    return figure
