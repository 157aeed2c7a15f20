"""The box that is searched. Where the user left a side open, it comes from what the flow does."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bifurc.integrate.fate import Fate
from bifurc.model.model import Interval, Model
from bifurc.numerics.tolerances import CLEAR, NEARBY
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.setting import Box
from bifurc.systems.trajectory import Trajectory, images

MARGIN = 1e3  # an open side lies this many times as far out as the state was seen to go, or as one if that is larger
NOTHING = 1e-30  # a state that stays below this has no size of its own
ESCAPED = 1e40  # a run that gets so far grows without end
SCOUT_STEPS = 600  # a few spikes of a neuron, or the whole way to rest


class Region(NamedTuple):
    """A least and a greatest value for every state."""

    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> np.ndarray:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    def including(self, states: np.ndarray) -> "Region":
        rows = np.vstack([self.low, self.high, states])
        return Region(rows.min(axis=0), rows.max(axis=0))


def given_domain(model: Model) -> Region:
    """Infinite on an open side."""
    return region_of(model, model.domain)


def region_of(model: Model, ranges: Mapping[str, Interval]) -> Region:
    """From a range for each of the model's states by name."""
    layout = model._equations.states
    return Region(*(layout.join({name: ends[side] for name, ends in ranges.items()}) for side in (0, 1)))


def usual_size(seen: Region) -> np.ndarray:
    """A small value says little of how far a state can go, so sizes below one are moved up to `MARGIN` times."""
    return np.where(seen.size > NOTHING, np.maximum(seen.size, np.minimum(1.0, MARGIN * seen.size)), 1.0)


def box_around(seen: Region, given: Region) -> tuple[Box, Region]:
    """The box for states that were `seen` in this region, and its core, in which most starts are drawn."""
    finite_side = np.where(np.isfinite(given.low), given.low, np.where(np.isfinite(given.high), given.high, 0.0))
    size = np.maximum(usual_size(seen), np.abs(finite_side))
    reach = MARGIN * np.maximum(size, 1.0)
    low = np.where(np.isfinite(given.low), given.low, -reach)
    high = np.where(np.isfinite(given.high), given.high, reach)
    closed = np.isfinite(given.high - given.low)
    width = np.where(closed, high - low, 2 * size)
    margin = np.where(seen.size > NOTHING, np.maximum(seen.high - seen.low, seen.size) / 2, size)
    positive = (seen.low >= 0) & (seen.size > NOTHING)
    core = Region(
        np.where(closed, low, np.clip(np.where(positive, 0.0, seen.low - margin), low, high - size)),
        np.where(closed, high, np.clip(seen.high + margin, low + size, high)),
    )
    return Box(low, high, NEARBY * width, low, high - low, width), core


def scout(
    dynamics: Dynamics, parameter_sets: np.ndarray, init: np.ndarray, invariant: np.ndarray, given: Region
) -> Iterator[np.ndarray]:
    """The states that each of some short runs visits. Runs that grow without end are left out.

    At each set of parameters one run starts at `init`, and one away from it. The second finds the size of a state that
    the first leaves at zero. Only its later half counts, since its start is arbitrary.
    """
    rng, free = np.random.default_rng(0), dynamics.free
    known = np.abs(init[free]) > NOTHING
    # Until more is known, a state with no initial value is resolved as finely as the smallest that has one.
    scale = np.where(known, np.abs(init[free]), np.abs(init[free][known]).min(initial=1.0))
    for params in parameter_sets:
        away = np.where(known, init[free] * 2 ** rng.uniform(-1, 1, len(free)), rng.uniform(1 / 10, 1, len(free)))
        away = np.clip(away, given.low[free], given.high[free])
        for start in (init[free], away):
            states = _visited(dynamics, params, start, invariant, np.maximum(scale, np.abs(start)))
            if states is not None:
                yield dynamics.expand_rows(states[len(states) // 2 :] if start is away else states, params)


def _visited(
    dynamics: Dynamics, params: np.ndarray, start: np.ndarray, invariant: np.ndarray, scale: np.ndarray
) -> np.ndarray | None:
    if dynamics.fixed_step:
        states, stopped = np.vstack([start, images(dynamics, start, params, 0)]), False
    else:
        run = Trajectory(dynamics, params, start, invariant, scale, np.full(len(start), ESCAPED))
        fate = run.advance(SCOUT_STEPS)
        if fate in (Fate.ESCAPE, Fate.UNDEFINED):
            return None
        states, stopped = run.states, fate == Fate.EQUILIBRIUM and not run.still_grows
    sizes = np.abs(states)
    if not (sizes < ESCAPED).all():
        return None
    earlier = np.maximum(sizes[: len(sizes) // 2 + 1].max(axis=0), 1.0)
    still_growing = not stopped and (sizes[-1] > 10 * earlier).any()
    return None if still_growing else states


ASYMPTOTE = CLEAR  # of the window: a branch that moves less while a state grows by a factor e is running to infinity
