"""Measles over the strength of the seasons and the contact rate: where epidemics come every year, or every few."""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, (ax,) = panels(1, 1, 10.5, 5.6)
    atlas = bf.atlas(models.measles, {"eps": (0.02, 0.12), "beta": (1400, 1900)})
    names = {"period 1T": "annual", "period 2T": "biennial"}
    names |= {"period 1T or 3T": "annual or triennial", "period 2T or 3T": "biennial or triennial"}
    atlas.plot(ax, labels=names).set(
        title="Measles: the years from one epidemic to the next",
        xlabel="strength of the seasons",
        ylabel="contact rate, for each year",
    )
    return figure
