"""The mean catch from a food chain that cycles. Its equilibrium promises twice as much, at an effort that ends it.

Each of the two consumers has Holling's second response, as in the chain of M. L. Rosenzweig and R. H. MacArthur.
"""

from typing import Any

import bifurc as bf
from studies.page import panels

CHAIN = """grazed = 5*x*y/(1 + 2*x); hunted = 2*y*z/(1 + 2*y); par E=0; init x=0.5, y=0.2, z=0.5
x' = x*(1 - x) - grazed
y' = grazed - hunted - 0.4*y
z' = hunted - 0.05*z - E*z          # label E: Effort on the top predator
aux catch = E*z                     # label catch: Catch in a unit of time"""


def draw() -> Any:
    chain = bf.parse(CHAIN).with_domain(x=(0, 1.2), y=(0, 2), z=(0, 10))
    figure, (ax,) = panels(1, 1, 7.2, 4.0)
    bf.diagram(chain, {"E": (0, 0.3)}).plot("catch", ax)
    return figure
