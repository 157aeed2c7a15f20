"""The schema that all tables of one system share."""

import json

import numpy as np

from bifurc.model.layout import Layout
from bifurc.model.model import Model
from bifurc.results.schema import Schema
from bifurc.systems.system import System


def schema_of(system: System, outputs: tuple[str, ...] = (), states: Layout | None = None) -> Schema:
    """The names in a system's tables, and the provenance that each carries. `states` renames the model's own."""
    model = system.model
    fixed = {
        name: value
        for name, value in (model.params | system.totals).items()
        if name not in (*system.windows, *model._set_aside)
    }
    described: dict[str, object] = {
        "window": system.windows,
        "domain": system.domain,
        "params": fixed,
        "conservation_laws": system.laws,
    }
    attrs = {name: json.dumps(value, default=np.ndarray.tolist) for name, value in described.items()} | remarks_on(
        model
    )
    if model.has_noise:
        attrs["noise"] = "left out"
    if system.dynamics.looks_back:
        attrs["delays"] = "constant"
    if system.is_sparse:
        attrs["algebra"] = "sparse"
    if system.dynamics.has_phase:
        attrs["forcing_period"] = _period(system)
    return Schema(
        states or model._equations.states,
        system.windows,
        outputs,
        model=model.name,
        dynamics=system.dynamics.name,
        **attrs,
    )


def remarks_on(model: Model) -> dict[str, str]:
    """The attributes that only some models have."""
    return {
        key: json.dumps(own)
        for key, own in (("labels", model.labels), ("set_aside", model._set_aside), ("angles", model.angles))
        if own
    }


def _period(system: System) -> str:
    """A number, or the two at the window's ends or corners if it changes along the window."""
    box, n = system.setting.box, system.dynamics.full_size
    params = system.setting.params_at(np.array([box.low[n:], box.high[n:]]), np)
    return " to ".join(dict.fromkeys(f"{period:.9g}" for period in system.dynamics.beat(params)))
