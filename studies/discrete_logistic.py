"""The discrete logistic map: its attractors with the continued branches over them, and a cobweb.

After V. Křivan, Když se matematika potká s biologií: matematická ekologie, Pokroky matematiky, fyziky a
astronomie 62 (2017) 185-201.
"""

from typing import Any

import bifurc as bf
from bifurc import models
from studies.page import panels


def draw() -> Any:
    model = models.discrete_logistic
    figure = panels(1, 1, 11.5, 6.0)[0]
    figure.clear()
    axes = figure.subplot_mosaic("aac;bbd", height_ratios=(2.2, 1))
    orbits = bf.orbit_diagram(model, {"r": (1.8, 3)})
    bf.plot.orbit_diagram(orbits, ax=axes["a"]).set_ylim(-0.05, 1.5)
    bf.diagram(model, {"r": (1.8, 2.566)}).plot(ax=axes["a"]).get_legend().set_loc((0.02, 0.08))
    bf.plot.orbit_diagram(orbits, "lyapunov", axes["b"]).set_ylim(-1.5, 0.8)
    model = model.with_params(r=2.5)
    run = bf.simulate(model, 40, {"x": 0.1})
    bf.plot.cobweb(bf.phase_portrait(model), run, axes["c"]).set_title("r = 2.5: period four")
    bf.plot.time_series(run, ax=axes["d"])
    return figure
