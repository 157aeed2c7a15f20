"""The spruce budworm: hysteresis, the cusp, and how wide the bistable interval is.

After R. Mařík, Dynamické modely v biologii, lecture notes, 2006.
"""

from typing import Any

import numpy as np

import bifurc as bf
from bifurc import models
from studies.page import in_3d, panels


def draw() -> Any:
    figure, (curve, plane, surface, width) = panels(2, 2, 5.4, 4.0)
    bf.diagram(models.budworm).plot(ax=curve, hysteresis=True).set_title("Refuge and outbreak, k = 10")
    atlas = bf.atlas(models.budworm, {"r": (0.1, 0.8), "k": (1, 16)})
    atlas.plot(plane, labels={(2, 1): "one attractor", (4, 2): "bistable"}).set_title("The cusp")
    bf.atlas(models.budworm.with_domain(x=(0.01, 30)), {"r": (0.3, 0.8), "k": (3, 10)}).plot_surface(
        ax=in_3d(surface)
    ).set_title("The folded surface, without x = 0")
    figure.axes[-1].view_init(12, -112)
    scan = bf.scan(models.budworm.with_domain(x=(0, 100)), {"r": (0.02, 1)}, over={"k": np.linspace(5.2, 60, 50_000)})
    folds = scan["r"].sel(kind="fold")
    width.plot(scan["k"], folds.max("event") - folds.min("event"), color="#0072B2")
    width.set(xlabel="k", ylabel="width of the bistable interval in r", title="A scan of 50,000 diagrams")
    width.spines[["top", "right"]].set_visible(False)
    return figure
