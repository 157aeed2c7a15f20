"""A larger refuge damps the cycle of predator and prey, until both rest on its edge."""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, axes = panels(1, 3, 4.2, 3.4)
    diagram = bf.diagram(models.refuge)
    diagram.plot("R", axes[0]).set(title="Prey", xlabel="size of the refuge Rc")
    diagram.plot("C", axes[1], legend=False).set(title="Predators", xlabel="size of the refuge Rc")
    diagram.plot_orbits(ax=axes[2]).set_title("Each cycle slides along the refuge")
    return figure
