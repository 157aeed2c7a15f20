"""The picture of the README's example."""

from typing import Any

import bifurc as bf
from bifurc import models


def draw() -> Any:
    return bf.diagram(models.gause, {"K": (0.5, 6)}).plot().figure
