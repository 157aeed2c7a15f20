"""A refuge makes a sliding cycle, and adaptive foraging lets both prey persist.

After V. Křivan, Když se matematika potká s biologií: matematická ekologie, Pokroky matematiky, fyziky a
astronomie 62 (2017) 185-201.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    figure, axes = panels(2, 2, 5.0, 3.3)
    bf.plot.trajectory(bf.simulate(models.refuge.above, 32, {"R": 3, "C": 1.2}, samples=3000), ax=axes[0]).set_title(
        "No refuge: orbits spiral outwards"
    )
    bf.plot.trajectory(bf.simulate(models.refuge, 60, {"R": 3, "C": 1.2}, samples=4000), ax=axes[1]).set_title(
        "A refuge at R = 1: a sliding cycle"
    )
    axes[1].legend(frameon=False)
    bf.plot.time_series(bf.simulate(models.fixed_foraging, 40), ax=axes[2]).set_title(
        "Fixed foraging: one prey dies out"
    )
    bf.plot.time_series(bf.simulate(models.adaptive_foraging, 40), ax=axes[3]).set_title(
        "Adaptive foraging: all persist"
    )
    for ax in axes[2:]:
        ax.legend(ncols=3, frameon=False, loc="upper right")
        ax.margins(y=0.2)
        ax.set_ylim(bottom=0)
    return figure
