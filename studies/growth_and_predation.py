"""Three growth laws against five predation terms, and what weak and strong predation leave.

After T. Lesniak, Predace v populačních modelech matematické biologie, bachelor thesis, Plzeň, 2020.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import one_legend, panels

GROWTH = {"exponential": (0.05, 1.5), "logistic": (0.02, 1.3), "allee": (0.005, 0.3)}  # weak and strong predation
PREDATION = {
    "β": ("constant", {}),
    "β √x": ("power", {"m": 0.5}),
    "β x": ("power", {"m": 1}),
    "β x²": ("power", {"m": 2}),
    "β x/(γ + x)": ("saturating", {}),
}


def outcome(equilibria: Any) -> str:
    """Read from the equilibria: a stable positive one, and an unstable positive one below which the population dies."""
    positive = equilibria["x"] > 0
    persists, threshold = (bool((positive & (equilibria["stable"] == flag)).any()) for flag in (True, False))
    if threshold:
        return "threshold" if persists else "escape or die"
    if persists:
        return "persists"
    return "grows" if equilibria.sizes["point"] and not equilibria["stable"].any() else "dies"


def draw() -> Any:
    figure, axes = panels(4, 5, 2.7, 2.3)
    cells = []
    for row, (growth, window) in enumerate(GROWTH.items()):
        cells.append([])
        for column, (formula, (term, params)) in enumerate(PREDATION.items()):
            model = models.catalogue[f"{growth}_{term}"].with_params(**params).with_domain(x=(0, 25))
            diagram = bf.diagram(model, {"beta": window})
            ax = diagram.plot(ax=axes[5 * row + column], legend=False)
            top = 2.5 if growth == "exponential" else 1.1
            ax.set(title=f"{growth.capitalize()} - {formula}", ylim=(-0.05 * top, top))
            cells[-1].append(" / ".join(outcome(diagram.at(value)) for value in window))
    one_legend(figure)
    place = axes[15].get_gridspec()[3, :]
    for ax in axes[15:]:
        ax.remove()
    ax = figure.add_subplot(place, title="Outcome under weak / strong predation, at the two ends of each diagram")
    ax.axis("off")
    ax.table(
        [[growth.capitalize(), *row] for growth, row in zip(GROWTH, cells)],
        colLabels=["", *PREDATION],
        cellLoc="center",
        bbox=(0, 0.1, 1, 0.85),
    )
    return figure
