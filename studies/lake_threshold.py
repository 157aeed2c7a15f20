"""The load at which Carpenter's (2005) lake flips, for each of 1,000 made-up samples of its mud's two rates."""

from pathlib import Path
from typing import Any

import bifurc as bf
from studies.page import panels

LAKE = """f = P^8/(2.4^8 + P^8); par L=0.3, r=0.019, b=0.001; init P=1, M=100
P' = L - 0.85*P + r*M*f             # label P: Phosphorus in the water [g/m²]
M' = 0.7*P - b*M - r*M*f            # label L: Phosphorus load [g/m² a year]"""


def draw() -> Any:
    lake, window = bf.parse(LAKE).with_domain(P=(0, 20), M=(0, 3000)), {"L": (0.05, 1.2)}
    found = bf.thresholds(lake, window, over=bf.read_samples(Path(__file__).with_name("lake_samples.csv")))
    figure, (curve, spread) = panels(1, 2, 4.6, 3.6)
    bf.diagram(lake, window, cycles=False).plot("P", curve).set_title("a  The lake at the median rates", loc="left")
    bf.plot.thresholds(found, spread).set_title("b  Where each sample flips", loc="left")
    return figure
