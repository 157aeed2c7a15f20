"""A model as a `System`, before anything is computed from its equations."""

import re
from collections.abc import Mapping

import numpy as np

from bifurc._messages import match
from bifurc.model.model import Interval, Model
from bifurc.systems import box as boxes
from bifurc.systems import forcing
from bifurc.systems.box import Region
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.setting import IDLE, Setting
from bifurc.systems.system import System


def unreduced(model: Model, ranges: Mapping[str, Interval]) -> tuple[System, dict[str, Interval]]:
    """With all its states; and those of the ranges that belong to the model's own parameters."""
    equations = model._equations
    known = {found: ends for name, ends in ranges.items() if (found := match(str(name), model.params))}
    for name in ranges:
        if not re.search(r"total|[+-]", str(name)):
            model._parameter(name)  # a misspelt name comes first, and before anything is compiled
    init = equations.states.join({name: model.init.get(name) for name in model.states})
    n, seen = len(init), Region(np.nan_to_num(init), np.nan_to_num(init))
    box, core = boxes.box_around(seen, boxes.given_domain(model))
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
    system = System(model, dynamics, setting, {}, {}, init, np.zeros(n, bool), seen, core, np.empty((0, n)))
    return system.varying({}), known
