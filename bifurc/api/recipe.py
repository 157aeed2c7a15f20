"""How a saved result carries its model: as text or a catalogue name, never as code."""

import dataclasses
import importlib
import json
import re
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from bifurc.model.equations import Equations
from bifurc.model.model import Interval, Model
from bifurc.model.reader import holds_initial_values, read_text
from bifurc.model.sinks import set_aside
from bifurc.model.switching import SwitchingModel

# The catalogue is a client of the library, like a user's own models, so it is looked up by name and never imported.
_CATALOGUE = "bifurc.models"


class Recipe(TypedDict, total=False):
    """As JSON. It is empty for a result with no model."""

    name: str
    text: str
    catalogue: str
    frozen: list[str]
    params: dict[str, ArrayLike | None]
    domain: dict[str, Interval]
    init: dict[str, ArrayLike]
    time: float | None
    period: str
    labels: dict[str, tuple[str, str]]
    set_aside: list[str]
    noise: dict[str, str]  # by state, with an empty name for a text's own. A function's is left out


def catalogue() -> dict[str, Model]:
    entries = importlib.import_module(_CATALOGUE).catalogue
    return {name: entry for name, entry in entries.items() if isinstance(entry, Model)}


def catalogue_names(equations: Equations) -> list[str]:
    """Of the models with these equations, which may be a copy that was pickled."""
    if not equations.module.startswith(f"{_CATALOGUE}."):
        return []
    listed = {name: model._equations for name, model in catalogue().items()}
    if same := [name for name, own in listed.items() if own is equations]:
        return same
    alike = {name: own for name, own in listed.items() if own.params.shapes == equations.params.shapes}
    return [name for name, own in alike.items() if own.fingerprint == equations.fingerprint]


def _switching_models() -> dict[str, SwitchingModel]:
    entries = importlib.import_module(_CATALOGUE).catalogue
    return {name: entry for name, entry in entries.items() if isinstance(entry, SwitchingModel)}


def _of_switching(model: SwitchingModel) -> str:
    saved = {"name": model.name, "params": model.params, "domain": model.domain, "init": model.init, "time": None}
    listed = [name for name, own in _switching_models().items() if own._switch is model._switch]
    return json.dumps(saved | ({"catalogue": listed[0]} if listed else {}), default=np.ndarray.tolist)


def of_model(model: Model | SwitchingModel | None) -> str:
    if not isinstance(model, Model):
        return "{}" if model is None else _of_switching(model)
    equations = model._equations
    saved: dict[str, object] = {"name": model.name}
    if model._period and model._period.text:
        saved["period"] = model._period.text
    can_be_rebuilt = model._period is None or "period" in saved  # which it cannot if its period is a Python function
    if can_be_rebuilt and equations.text:
        saved["text"] = equations.text
    elif can_be_rebuilt and (names := catalogue_names(equations.unfrozen)):
        saved["catalogue"] = model.name if model.name in names else names[0]
    if equations.frozen:
        saved["frozen"] = equations.frozen
    saved |= {key: own for key, own in (("labels", model.labels), ("set_aside", model._set_aside)) if own}
    if noise := {source.state: source.text for source in model._noise if source.text or not source.state}:
        saved["noise"] = noise
    saved |= {"params": model.params, "domain": model.domain, "init": model.init, "time": model._time}
    return json.dumps(saved, default=np.ndarray.tolist)


def upgraded_from_7(saved: Recipe) -> Recipe:
    """Up to format 7, a derived parameter `!a = ...` follows the states, as `a = ...` does."""
    if "text" not in saved or not holds_initial_values(saved["text"], saved["params"]):
        return saved
    return saved | {"text": re.sub(r"(?<![^\r\n;])(\s*)!", r"\1", saved["text"])}


def upgraded_from_11(saved: Recipe) -> Recipe:
    """Up to format 11, the option `fold` makes no state an angle."""
    if "text" not in saved:
        return saved
    return saved | {"text": re.sub(r"@.*", lambda line: re.sub(r"(?i)\bfold *= *\w+ *,?", "", line[0]), saved["text"])}


def rebuilt(saved: Recipe, given: Model | SwitchingModel | None) -> Model | SwitchingModel | None:
    """The model with the numbers that it was saved with. None if it was a Python function and is not `given`."""
    if given is None and "catalogue" in saved:
        given = _switching_models().get(saved["catalogue"])
    if isinstance(given, SwitchingModel):
        _check_names(saved, given._joined)
        values = {name: value for name, value in saved["params"].items() if value is not None}
        return (
            given.with_params(**values)
            .with_domain(**saved["domain"])
            .with_init(**saved["init"])
            .with_name(saved["name"])
        )
    if given is not None:
        _check_names(saved, given)
        model = given
    elif "text" in saved:
        model = read_text(saved["text"], tuple(saved["params"]))[0]
    elif "catalogue" in saved and saved["catalogue"] in catalogue():
        model = catalogue()[saved["catalogue"]]
    else:
        return None
    if not saved:
        return model
    aside = saved.get("set_aside", [])
    if moving := [name for name in saved.get("frozen", []) if name in model.states and name not in aside]:
        model = model.freeze(*moving)
    model = set_aside(model, [name for name in aside if name in model.states])
    if labels := saved.get("labels"):
        model = model.with_labels(**{name: own for name, own in labels.items() if name in model._names})
    model = model.with_params(**{name: value for name, value in saved["params"].items() if value is not None})
    model = model.with_domain(**saved["domain"]).with_init(**saved["init"])
    if given is None:
        noise = saved.get("noise", {})
        model = (model if "" in noise else model.without_noise()).with_noise(
            **{name: own for name, own in noise.items() if name}
        )
    if "period" in saved and model._equations.can_repeat:
        model = model.with_period(saved["period"])
    return dataclasses.replace(model, name=saved["name"], _time=saved["time"])


def _check_names(saved: Recipe, given: object) -> None:
    states, frozen = list(saved.get("domain", ())), saved.get("frozen", [])
    if not isinstance(given, Model) or (saved and [name for name in given.states if name not in frozen] != states):
        raise ValueError(f"This result needs a model with the states {', '.join(states)}.")
    for name, value in saved.get("init", {}).items():
        if np.ndim(value) and np.shape(value) != given._equations.states.shapes.get(name, np.shape(value)):
            raise ValueError(
                f"This result needs a model whose {name!r} has size {np.size(value)}. Pass the one that made it."
            )
    if missing := [name for name in saved.get("params", ()) if name not in (*given.params, *given.states)]:
        raise ValueError(f"This result needs a model with the parameter {missing[0]!r}. Pass the one that made it.")
