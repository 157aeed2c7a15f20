"""A protein with two phosphorylation sites is a switch, if there is enough of it.

After N. I. Markevich, J. B. Hoek and B. N. Kholodenko, Journal of Cell Biology 164, 2004.
"""

from pathlib import Path
from typing import Any

import numpy as np

import bifurc as bf
from studies.page import panels


def draw() -> Any:
    model = bf.read_model(Path(__file__).parents[1] / "docs" / "mapk.xml")
    figure, (switch, folds) = panels(1, 2, 4.6, 3.6)
    bf.diagram(model, {"MAPKK": (1, 1000)}).plot("Mpp", switch).set_title("The switch, with a total of 500 nmol/L")
    scan = bf.scan(model, {"MAPKK": (1, 1000)}, over={"total": np.linspace(50, 1000, 96)})
    bf.plot.scan(scan, folds).set(title="Its folds", xlabel="Total MAPK [nmol/L]")
    return figure
