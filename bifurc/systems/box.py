"""The box that is searched. Where the user left a side open, it comes from what the flow does."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bifurc.integrate.fate import Fate
from bifurc.model.model import Interval, Model
from bifurc.numerics.tolerances import CLEAR, NEARBY
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.runs import run_of
from bifurc.systems.setting import Box
from bifurc.systems.trajectory import images

MARGIN = 1e3  # an open side lies this many times as far out as the state was seen to go, or as its unit if larger
NOTHING = 1e-30  # a state that stays below this, and below so many of its units, has no size of its own
ESCAPED = 1e40  # units: a run that gets so far grows without end
DYING_OUT = 30  # the factor by which a state shrinks in the last quarter of a run
FAR_FROM_INIT = 5  # the factor by which a unit differs from an initial value, beyond which runs start at both
BEFORE_THE_TURN = 0.618 * CLEAR  # of it, by which an angle's box is moved, so that no round value lies on both ends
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
    before = {name: BEFORE_THE_TURN * turn for name, turn in model.angles.items()}
    return region_of(
        model,
        {name: (low - before.get(name, 0), high - before.get(name, 0)) for name, (low, high) in model.domain.items()},
    )


def region_of(model: Model, ranges: Mapping[str, Interval]) -> Region:
    """From a range for each of the model's states by name."""
    layout = model._equations.states
    return Region(*(layout.join({name: ends[side] for name, ends in ranges.items()}) for side in (0, 1)))


def box_around(seen: Region, given: Region, unit: np.ndarray) -> tuple[Box, Region]:
    """The box for states that were `seen` in this region, and its core, in which most starts are drawn.

    A small value says little of how far a state can go, so sizes below its `unit` are moved up to `MARGIN` times.
    """
    finite_side = np.where(np.isfinite(given.low), given.low, np.where(np.isfinite(given.high), given.high, 0.0))
    has_a_size = seen.size > NOTHING * np.minimum(unit, 1.0)
    size = np.where(has_a_size, np.maximum(seen.size, np.minimum(unit, MARGIN * seen.size)), unit)
    size = np.maximum(size, np.abs(finite_side))
    reach = MARGIN * np.maximum(size, unit)
    low = np.where(np.isfinite(given.low), given.low, -reach)
    high = np.where(np.isfinite(given.high), given.high, reach)
    closed = np.isfinite(given.high - given.low)
    width = np.where(closed, high - low, 2 * size)
    margin = np.where(has_a_size, np.maximum(seen.high - seen.low, seen.size) / 2, size)
    positive = (seen.low >= 0) & has_a_size
    core = Region(
        np.where(closed, low, np.clip(np.where(positive, 0.0, seen.low - margin), low, high - size)),
        np.where(closed, high, np.clip(seen.high + margin, low + size, high)),
    )
    return Box(low, high, NEARBY * width, low, high - low, width, unit), core


def scout(
    dynamics: Dynamics,
    parameter_sets: np.ndarray,
    init: np.ndarray,
    invariant: np.ndarray,
    given: Region,
    unit: np.ndarray,
) -> Iterator[np.ndarray]:
    """The states that each of some short runs visits. Runs that grow without end are left out.

    At each set of parameters one run starts at `init`, and one away from it, which finds the size of a state that the
    first leaves at zero. A third starts near the states' units, if those are far from `init`. The starts of these two
    are arbitrary, so their transients do not count.
    """
    rng, free = np.random.default_rng(0), dynamics.free
    init, unit = init[free], unit[free]
    known = np.abs(init) > NOTHING * np.minimum(unit, 1.0)
    # Until more is known, a state with no initial value is resolved as finely as the smallest that has one.
    scale = np.where(known, np.abs(init), unit * np.abs(init / unit)[known].min(initial=1.0))
    is_far = (np.abs(np.log(np.abs(init / unit)[known])) > np.log(FAR_FROM_INIT)).any()
    for params in parameter_sets:
        near_init, near_unit = np.array([init, np.copysign(unit, init)]) * 2 ** rng.uniform(-1, 1, (2, len(free)))
        for start in (init, np.where(known, near_init, near_unit), near_unit)[: 2 + is_far]:
            x = start if start is init else np.clip(start, given.low[free], given.high[free])
            states = _visited(dynamics, params, x, invariant, np.maximum(scale, np.abs(x)), unit)
            if states is not None:
                yield dynamics.expand_rows(states if start is init else _without_transient(states), params)


def _without_transient(states: np.ndarray) -> np.ndarray:
    """The later half. A state that is still dying out there has no size of its own."""
    later = states[len(states) // 2 :]
    before, after = (np.abs(part).max(axis=0, initial=0) for part in np.array_split(later, 2))
    return np.where(after < before / DYING_OUT, 0.0, later) if len(later) > 1 else later


def _visited(
    dynamics: Dynamics, params: np.ndarray, x: np.ndarray, invariant: np.ndarray, scale: np.ndarray, unit: np.ndarray
) -> np.ndarray | None:
    if dynamics.fixed_step:
        states, stopped = np.vstack([x, images(dynamics, x, params, 0)]), False
    else:
        run = run_of(dynamics, params, x, invariant, scale, ESCAPED * unit)
        fate = run.advance(SCOUT_STEPS)
        if fate in (Fate.ESCAPE, Fate.UNDEFINED):
            return None
        states, stopped = run.states, fate == Fate.EQUILIBRIUM and not run.still_grows
    sizes = np.abs(states)
    if not (sizes < ESCAPED * unit).all():
        return None
    earlier = np.maximum(sizes[: len(sizes) // 2 + 1].max(axis=0), unit)
    still_growing = not stopped and (sizes[-1] > 10 * earlier).any()
    return None if still_growing else states


ASYMPTOTE = CLEAR  # of the window: a branch that moves less while a state grows by a factor e is running to infinity
