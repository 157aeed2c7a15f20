"""Tell when jumps pile up in finite time, as the bounces of a ball do. Past that time a run means nothing."""

from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np

from bifurc.numerics.arrays import ArrayT

SHRUNK = 1e-5  # of the first of some ever shorter waits. Much further on, rounding would let the ball through the floor
STILL_SHRINKING = 0.999  # of the wait before, which tells them from waits that only settle to a quick rhythm
FEWEST = 3  # such waits


class Waits(NamedTuple, Generic[ArrayT]):
    """Between the jumps of each level."""

    since: ArrayT  # its last jump
    last: ArrayT
    first: ArrayT  # of those that have been shrinking
    shrinking: ArrayT  # how many have

    @staticmethod
    def none(*shape: int) -> "Waits":
        return Waits(*(np.zeros(shape) for _ in Waits._fields))

    def after(self, time: ArrayT, fired: ArrayT, xp: ModuleType) -> "Waits":
        wait = self.since + time
        shrinks = wait < STILL_SHRINKING * self.last
        new = Waits(0 * wait, wait, xp.where(shrinks, self.first, wait), xp.where(shrinks, self.shrinking + 1, 0.0))
        return Waits(*(xp.where(fired, *pair) for pair in zip(new, (wait, *self[1:]))))

    @property
    def pile_up(self) -> ArrayT:
        return (self.shrinking >= FEWEST) & (self.last < SHRUNK * self.first)  # type: ignore[return-value]
