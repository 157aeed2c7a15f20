"""`load`, and how a saved result carries its model: as text or a catalogue name, never as code."""

import dataclasses
import importlib
import json
from typing import Any

import numpy as np

from bifurc.api import model_check
from bifurc.model.equations import Equations
from bifurc.model.model import Model
from bifurc.results import files

_CATALOGUE = "bifurc.models"


def _catalogue_names(equations: Equations) -> list[str]:
    """Of the models with these equations, which may be a copy that was pickled."""
    if not equations.module.startswith(f"{_CATALOGUE}."):
        return []
    catalogue = importlib.import_module(_CATALOGUE).catalogue
    listed = {name: entry._equations for name, entry in catalogue.items() if isinstance(entry, Model)}
    if same := [name for name, own in listed.items() if own is equations]:
        return same
    alike = {name: own for name, own in listed.items() if own.params.shapes == equations.params.shapes}
    return [name for name, own in alike.items() if own.fingerprint == equations.fingerprint]


def recipe(model: Model | None) -> str:
    if model is None:
        return "{}"
    equations = model._equations
    names = _catalogue_names(equations.unfrozen)
    source = {"catalogue": model.name if model.name in names else names[0]} if names else {}
    numbers = {"params": model.params, "domain": model.domain, "init": model.init, "time": model._time}
    frozen = {"frozen": equations.frozen} if equations.frozen else {}
    return json.dumps(
        {"name": model.name, **({"text": equations.text} if equations.text else source), **frozen, **numbers},
        default=np.ndarray.tolist,
    )


def _rebuilt(saved: dict[str, Any], given: Model | None) -> Model | None:
    frozen = saved.get("frozen", [])
    if given is not None:
        states = [name for name in given.states if name not in frozen] if isinstance(given, Model) else None
        if states is None or (saved and states != list(saved["domain"])):
            raise ValueError(f"This result needs a model with the states {', '.join(saved.get('domain', ()))}.")
        if missing := [name for name in saved.get("params", ()) if name not in (*given.params, *given.states)]:
            raise ValueError(f"This result needs a model with the parameter {missing[0]!r}. Pass the one that made it.")
        model = given
    elif "text" in saved:
        from bifurc.model.text.reader import read_text

        model = read_text(saved["text"], tuple(saved["params"]))[0]
    elif "catalogue" in saved and saved["catalogue"] in importlib.import_module(_CATALOGUE).catalogue:
        model = importlib.import_module(_CATALOGUE).catalogue[saved["catalogue"]]
    else:
        return None
    if not saved:
        return model
    if moving := [name for name in frozen if name in model.states]:
        model = model.freeze(*moving)
    model = model.with_params(**{name: value for name, value in saved["params"].items() if value is not None})
    return dataclasses.replace(
        model.with_domain(**saved["domain"]).with_init(**saved["init"]), name=saved["name"], _time=saved["time"]
    )


def load(path: files.PathLike, model: Model | None = None) -> Any:
    """What `save` wrote. A result from a Python function needs `model` for anything beyond tables and plots.

    That model is checked against the saved equilibria and cycles, and refused if it does not have them.
    """
    from bifurc.api.atlas import Atlas
    from bifurc.api.diagram import Diagram

    header, tables = files.read(path)
    try:
        if header["result"] == "Dataset":
            return tables["table"]
        holder: Any = {"Diagram": Diagram, "Atlas": Atlas}[header["result"]]
        result = holder(**tables, model=None, _recipe=header["model"])
        saved = json.loads(header["model"])
        rebuilt = _rebuilt(saved, model)
    except (KeyError, TypeError, json.JSONDecodeError):
        raise ValueError(f"{str(path)!r} is damaged: part of the result is missing. Save it again.") from None
    if model is not None and rebuilt is not None:
        model_check.check(rebuilt, tables, str(path))
    return dataclasses.replace(result, model=rebuilt)
