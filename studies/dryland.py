"""Patches of vegetation survive on less rain than an even cover can, and a population needs a least patch.

After C. A. Klausmeier, Science 284 (1999) 1826-1828, and J. G. Skellam, Biometrika 38 (1951) 196-218.
"""

from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, (means, shapes, drought, patch) = panels(2, 2, 5.4, 3.7)
    dryland, length = models.klausmeier, models.klausmeier.params["L"]
    diagram = bf.diagram(dryland, {"rain": (0.3, 1.6)})
    diagram.plot("plants", means).set_title("Patterns outlive uniform vegetation")

    rows = diagram.branches
    is_a_slope = rows["plants"].values.argmax(axis=1) == 0  # of two mirror images, the one that peaks on the left
    is_a_slope &= rows["plants"].values.argmin(axis=1) == rows.sizes["plants_index"] - 1
    bf.plot.profiles(rows.isel(point=is_a_slope & rows["stable"].values), "plants", shapes, length=length)
    shapes.set_title("The last stable pattern")

    cells = (np.arange(rows.sizes["plants_index"]) + 0.5) / rows.sizes["plants_index"]
    even_cover = {"plants": 2 + 0.01 * np.cos(np.pi * cells), "water": 0.2}
    run = bf.simulate(dryland.with_params(rain=0.92), 300, even_cover)
    after = bf.simulate(dryland.with_params(rain=0.7), 300, {name: run[f"{name}_end"].values for name in even_cover})
    flat = bf.simulate(dryland.with_params(rain=0.7), 300, {"plants": 2.0, "water": 0.2})
    drought.plot(after["time"], after["plants"].mean("plants_index"), label="from a patch")
    drought.plot(flat["time"], flat["plants"].mean("plants_index"), label="from an even cover")
    drought.set(xlim=(0, 60), xlabel="time", ylabel="mean plants", title="A drought, rain = 0.7")
    drought.spines[["top", "right"]].set_visible(False)
    drought.legend(frameon=False)

    bf.diagram(models.critical_patch).plot("max(u)", patch).set_title("The critical patch: L = π")
    return figure
