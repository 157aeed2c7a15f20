"""`load`."""

import dataclasses
import json
from collections.abc import Callable
from typing import Any

from bifurc.api import model_check, recipe, request
from bifurc.api.atlas import Atlas
from bifurc.api.diagram import Diagram
from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.results import files

_CLASSES: dict[str, Callable[..., Diagram | Atlas]] = {"Diagram": Diagram, "Atlas": Atlas}


def load(path: files.PathLike, model: Model | SwitchingModel | None = None) -> Any:
    """Read what `save` wrote, in this or any earlier release.

    Args:
        path: The netCDF file.
        model: The model that made it. A result from a Python function needs this for anything beyond tables and
            plots. It is checked against the saved equilibria and cycles, and refused if it does not have them.

    Returns:
        The Diagram, Atlas or Dataset that was saved.

    Example:
        >>> bf.diagram(bf.models.budworm, {"r": (0.1, 1)}).save("budworm.nc")
        >>> bf.load("budworm.nc").window
        {'r': (0.1, 1.0)}
    """
    header, tables = files.read(path)
    try:
        if header["result"] == "Dataset":
            return tables["table"]
        saved = json.loads(header["model"])
        if header["format_version"] <= 7:
            saved = recipe.upgraded_from_7(saved)
        if header["format_version"] <= 11:
            saved = recipe.upgraded_from_11(saved)
        result = _CLASSES[header["result"]](**tables, model=None, _recipe=json.dumps(saved))
        rebuilt = recipe.rebuilt(saved, model)
    except (KeyError, TypeError, json.JSONDecodeError):
        raise ValueError(f"{str(path)!r} is damaged: part of the result is missing. Save it again.") from None
    if model is not None and rebuilt is not None:
        model_check.check(request.flow_of(rebuilt), tables, str(path))
    return dataclasses.replace(result, model=rebuilt)
