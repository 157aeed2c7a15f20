"""The states in which a batch starts, and the scales by which its runs are measured."""

from typing import NamedTuple

import numpy as np

from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics.arrays import latin_hypercube
from bifurc.numerics.tolerances import NEGLIGIBLE
from bifurc.systems.box import Region
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.pasts import Pasts
from bifurc.systems.reach import Reach
from bifurc.systems.system import System, escape_bound

MOST_DRAWS = 200  # of as many states as are wanted, of which totals or shares may rule out most


class Space(NamedTuple):
    """Each of the first five has an entry for each free state."""

    invariant: np.ndarray  # whether a positive value is held as its logarithm
    width: np.ndarray  # of the domain, or its usual range where a side is open
    reach: np.ndarray  # the magnitude at which a run has escaped
    low: np.ndarray  # of the region in which runs start
    high: np.ndarray
    allowed: Region  # for the states that conserved totals determine
    pasts: Pasts

    @staticmethod
    def of(system: System) -> "Space":
        """On an open side, runs start as far out as those from the initial values suggest."""
        dynamics, box, nonnegative = system.dynamics, system.setting.box, Reach(system).nonnegative
        low, high = system.core
        least, dependent = np.where(nonnegative, 0.0, box.low[:-1]), list(dynamics.dependent)
        return Space(
            invariant=system.invariant & dynamics.keeps_signs,
            width=box.width[dynamics.free],
            reach=escape_bound(system),
            low=np.maximum(low, least)[dynamics.free],
            high=high[dynamics.free],
            allowed=Region(least[dependent], box.high[dependent]),
            pasts=system.pasts,
        )

    @property
    def rare(self) -> np.ndarray:
        """The logarithm below which a population counts as absent."""
        return np.log(NEGLIGIBLE * self.width)


def is_possible(dynamics: Dynamics, space: Space, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """For rows of free states: whether the conserved totals and the shares allow them."""
    every = dynamics.expand_rows(states, params)
    dependent = every[:, list(dynamics.dependent)]
    possible = ((dependent >= space.allowed.low) & (dependent <= space.allowed.high)).all(axis=1)
    if dynamics.shares:
        possible &= dynamics.shares.rest(every, params) >= -SHARE_ROUNDING
    return np.asarray(possible)


def possible_starts(
    dynamics: Dynamics, space: Space, params: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Rows of free states, spread evenly over all that are possible. There are fewer if hardly any are."""
    found = np.empty((0, dynamics.size))
    for _ in range(MOST_DRAWS):
        draws = space.low + latin_hypercube(count, dynamics.size, rng) * (space.high - space.low)
        found = np.vstack([found, draws[is_possible(dynamics, space, draws, params)]])
        if len(found) >= count:
            break
    return found[:count]
