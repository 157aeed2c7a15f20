"""A model as a `System`, before anything is computed from its equations."""

import re
from collections.abc import Mapping

import numpy as np

from bifurc._messages import match
from bifurc.model.lagged import Lagged
from bifurc.model.magnitudes import magnitudes
from bifurc.model.model import Interval, Model
from bifurc.systems import box as boxes
from bifurc.systems import forcing
from bifurc.systems.box import Region
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.setting import IDLE, Setting
from bifurc.systems.system import System
from bifurc.systems.trajectory import MOST_INTEGRATED

SAMPLES = 64  # of the parameters, at which the delays are checked


def unreduced(
    model: Model, windows: Mapping[str, Interval], others: Mapping[str, Interval] | None = None
) -> tuple[System, dict[str, Interval]]:
    """With all its states; and those of the ranges that belong to the model's own parameters.

    `others` are the ranges of further parameters that change, as in a scan.
    """
    equations, ranges = model._equations, {**windows, **(others or {})}
    known = {found: ends for name, ends in ranges.items() if (found := match(str(name), model.params))}
    for name in ranges:
        if not re.search(r"total|[+-]", str(name)):
            model._parameter(name)  # a misspelt name comes first, and before anything is compiled
    if equations.delays:
        Lagged.of(equations).check(_over_the_ranges(model, known), equations.params.labels())
    init = equations.states.join({name: model.init.get(name) for name in model.states})
    n, seen, given = len(init), Region(np.nan_to_num(init), np.nan_to_num(init)), boxes.given_domain(model)
    varied = [name for name in known if name in (match(str(own), model.params) for own in windows)]
    state_units, units = _units(model, known, varied, np.where(np.isfinite(given.size), given.size, seen.size))
    box, core = boxes.box_around(seen, given, state_units)
    setting = Setting(
        params=model._vector(tuple(known)),
        axes=np.array([IDLE]),
        box=box,
        typical=np.ones(n),
        period=np.array(1),
        heading=np.zeros(2),
        edge=np.zeros(2),
    )
    dynamics = dynamics_of(equations, period=forcing.period_of(model))
    system = System(model, dynamics, setting, {}, units, {}, init, np.zeros(n, bool), seen, core, np.empty((0, n)))
    return system.varying({}), known


def _over_the_ranges(model: Model, ranges: Mapping[str, Interval]) -> np.ndarray:
    """Rows of parameters at corners of the ranges, and inside them."""
    params, rng = np.tile(model._vector(tuple(ranges)), (2 * SAMPLES, 1)), np.random.default_rng(0)
    for name, ends in ranges.items():
        params[:, model._equations.params.slices[name]] = np.append(
            rng.choice(ends, SAMPLES), rng.uniform(*ends, SAMPLES)
        )[:, None]
    return params


def _units(
    model: Model, ranges: Mapping[str, Interval], varied: list[str], sizes: np.ndarray
) -> tuple[np.ndarray, dict[str, float]]:
    """Of the states, which have these `sizes` if the formulas do not say, and of the varied parameters."""
    equations = model._equations
    if len(sizes) > MOST_INTEGRATED or any(equations.params.shapes[name] for name in varied):
        return np.ones(len(sizes)), {}
    params = model._vector(tuple(ranges))
    for name, (low, high) in ranges.items():
        params[equations.params.slices[name]] = np.sqrt(low * high) if low * high > 0 else (high - low) / 2
    places = [equations.params.slices[name].start for name in varied]
    found = magnitudes(equations, params, places, np.append(sizes, [np.abs(ranges[name]).max() for name in varied]))
    return found[: len(sizes)], dict(zip(varied, found[len(sizes) :].tolist()))
