"""Hawk and dove, alone and with the bourgeois.

After R. Mařík, Dynamické modely v biologii, lecture notes, 2006.
"""

from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from studies.page import panels

CORNERS = {"hawk": (0.0, 0.0), "dove": (1.0, 0.0), "bourgeois": (0.5, 0.75**0.5)}


def on_simplex(table: Any) -> np.ndarray:
    return np.stack([table[name].values for name in CORNERS], axis=-1) @ np.array(list(CORNERS.values()))


def draw() -> Any:
    figure, axes = panels(1, 3, 4.0, 3.6)
    bf.diagram(models.hawk_dove).plot(ax=axes[0]).set(title="Hawk and dove, V = 1", ylabel="share of hawks")
    hawk, dove = np.array([(h, (1 - b) - h) for b in (0.03, 0.3, 0.7) for h in np.linspace(0.02, 0.98 - b, 4)]).T
    for ax, C in zip(axes[1:], (0.5, 2.0)):
        model = models.hawk_dove_bourgeois.with_params(C=C)
        for path in on_simplex(bf.simulate(model, 400, {"hawk": hawk, "dove": dove}, samples=2000)):
            ax.plot(*path.T, color="#0072B2", lw=0.8)
            k = np.argmax(np.linalg.norm(path - path[0], axis=1) > 0.07)
            ax.annotate("", path[k + 1], path[k], arrowprops={"arrowstyle": "-|>", "color": "#0072B2", "lw": 0.5})
        rest = bf.equilibria(model)
        ax.scatter(
            *on_simplex(rest).T,
            c=np.where(rest["stable"], "black", "white"),
            edgecolors="black",
            zorder=4,
            clip_on=False,
        )
        ax.fill(*np.array(list(CORNERS.values())).T, fill=False, lw=0.8)
        for name, (x, y) in CORNERS.items():
            ax.text(x, y + (0.04 if y else -0.07), name, ha="center")
        ax.set(title=f"With the bourgeois, C = {C:g} (filled: stable)", aspect="equal", ylim=(-0.1, 0.98))
        ax.axis("off")
    return figure
