"""The budworm's refuge loses its resilience before the outbreak: a smaller basin, and a slower return.

After D. Ludwig, D. D. Jones and C. S. Holling, Journal of Animal Ecology 47 (1978) 315-332.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, (fates, share, distance, recovery) = panels(2, 2, 5.0, 3.4)
    diagram = bf.diagram(models.budworm.with_domain(x=(0, 10)), {"r": (0.3, 0.65)})
    basins = diagram.basins(100, starts=400)
    bf.plot.basins(basins, "x", fates).set_title("Where each start ends, k = 10")
    bf.plot.basins(basins, "share", share).set_title("The refuge's basin shrinks")
    bf.plot.basins(basins, "distance", distance).set_title("A smaller push is enough")
    bf.plot.basins(basins, "recovery_rate", recovery).set_title("The return slows down")
    for ax in (fates, share, distance, recovery):
        ax.axvline(diagram.points["r"].values[-1], color="#222222", lw=0.7, ls=":")
    return figure
