"""The normal forms of the fold, the transcritical point and the pitchfork.

After T. Lesniak, Predace v populačních modelech matematické biologie, bachelor thesis, Plzeň, 2020.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, axes = panels(1, 3)
    for ax, model in zip(axes, (models.fold, models.transcritical, models.pitchfork)):
        bf.diagram(model).plot(ax=ax)
        ax.set_title(model.description.replace(" normal form", ""))
    return figure
