"""A bifurcation of cycles."""

from dataclasses import dataclass, field

import numpy as np

from bifurc.numerics.tolerances import LOCATED
from bifurc.orbits.collocation.cycle_tests import WIDEST_EVENT_STEP
from bifurc.orbits.distance import same
from bifurc.orbits.forms import Arm
from bifurc.orbits.orbit import Row

STANDSTILL = LOCATED  # of the window in one step: a thousand such steps make a pixel


@dataclass
class CyclePoint:
    kind: str
    row: Row
    unit: np.ndarray
    error: float = WIDEST_EVENT_STEP  # the error of its orbit, in local scales
    parameter_error: float | None = None  # if it is known better than that
    criticality: str = ""
    arms: list[Arm] = field(default_factory=list)  # the other families that leave it
    own_family: Arm | None = None  # on which it lies
    multiplicity: int = 1
    # Its unstable multipliers, beside the critical ones. Infinite where the stable side is only a canard's sliver.
    instability: float = np.inf
    depth: int = 0  # doublings from its family's origin
    passed: bool = True  # by a walk along its own family, and not only reached from another
    switched: bool = False

    @property
    def attracting(self) -> bool:
        """Whether the cycles on one side are stable."""
        return self.instability == 0

    @property
    def is_solved(self) -> bool:
        return self.parameter_error is not None

    def is_also(self, other: "CyclePoint", width: float) -> bool:
        """Whether the two are one point, found twice. `width` is the window's."""
        one, another, error = self.row.orbit, other.row.orbit, self.error + other.error
        if self.kind != other.kind or abs(one.parameter - another.parameter) > error * width:
            return False
        return same(one, another, self.unit, error)
