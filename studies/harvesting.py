"""Harvesting Daphnia by quota and by effort, and three kinds of yield curve.

After K. Halouzková, Smithův model strategie sklizně, bachelor thesis, Olomouc, 2013.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import one_legend, panels

YIELDS = {
    "Smith's growth": models.daphnia_effort,
    "Logistic growth": models.logistic_effort,
    "Depensation": models.depensatory_effort,
    "Critical depensation": models.allee_effort,
}


def draw() -> Any:
    figure, axes = panels(2, 3)
    bf.diagram(models.daphnia_quota).plot(ax=axes[0], legend=False).set_title("Daphnia under a quota H")
    bf.diagram(models.daphnia_effort).plot(ax=axes[1], legend=False).set_title("Daphnia under an effort E")
    for ax, (title, model) in zip(axes[2:], YIELDS.items()):
        ax.margins(y=0.15)
        bf.diagram(model).plot("loss", ax, legend=False).set(title=f"Yield: {title}", ylabel="yield")
    one_legend(figure)
    return figure
