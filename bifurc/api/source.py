"""`to_python`: the code that makes a model again."""

import inspect
import keyword
import math
import sys
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bifurc.api import recipe, request
from bifurc.model.model import Model
from bifurc.model.reader import as_written

_LOST = "cannot be written out"


class Origin(NamedTuple):
    """A model with the same equations, and the code that gives it."""

    model: Model
    lines: list[str]
    imports: tuple[str, ...] = ()


def to_python(model: Model) -> str:
    """Code that makes this model again, with its numbers, in the variable `model`.

    A text model is written out and a catalogue model named. A Python function is taken from the file or the notebook
    in which it has a name. Whatever cannot be made again is marked by a comment that says so.

    Args:
        model: A flow or a map.

    Returns:
        The code, with its imports.

    Example:
        >>> print(bf.to_python(bf.models.budworm.with_params(k=20)))
        import bifurc as bf
        <BLANKLINE>
        model = bf.models.budworm
        model = model.with_params(k=20.0)
    """
    request.smooth_model(model, "to_python")
    origins = list(_origins(model))
    if not origins:
        unnamed = Origin(model, [f"model = ...  # Put your model here: a function with no name {_LOST}."])
        changes = [_call("with_params", {name: value for name, value in model.params.items() if value is not None})]
        return _joined(unnamed, changes)
    origin = min(origins, key=lambda origin: len(_losses(model, origin.model)))
    return _joined(origin, [*_changes(model, origin.model), *_losses(model, origin.model)])


def _joined(origin: Origin, changes: list[str]) -> str:
    imports = [*origin.imports, ""] if origin.imports else []
    return "\n".join([*imports, "import bifurc as bf", "", *origin.lines, *filter(None, changes)])


def _origins(model: Model) -> Iterator[Origin]:
    """The plainest first."""
    equations = model._equations.unfrozen
    if equations.text is not None:
        written = as_written(model)
        undeclared = [name for name, value in written.params.items() if value is None]
        declare = f", declare={undeclared!r}" if undeclared else ""
        yield Origin(written, [f"model = bf.parse({_quoted(equations.text)}{declare})"])
    for name in sorted(recipe.catalogue_names(equations), key=lambda name: name != model.name):
        yield Origin(recipe.catalogue()[name], [f"model = bf.models.{name}"])
    for variables in _namespaces(model):
        for name, value in list(variables.items()):
            is_alike = isinstance(value, Model) and value._equations in (equations, model._equations)
            if is_alike and name.isidentifier() and not name.startswith("_"):
                yield _from_variable(variables, name)


def _namespaces(model: Model) -> Iterator[Mapping[str, Any]]:
    """In which a user may have named it: where its function was defined, and the program that is running."""
    function = inspect.getclosurevars(model._equations.unfrozen.function).nonlocals.get("function")
    if inspect.isfunction(function):
        yield function.__globals__
    for name in ("__model_file__", "__main__"):  # the first is where the command keeps the file that it ran
        if name in sys.modules:
            yield vars(sys.modules[name])


def _from_variable(variables: Mapping[str, Any], name: str) -> Origin:
    model, file = variables[name], variables.get("__file__")
    if variables.get("__package__") and variables["__name__"] != "__main__":
        return Origin(model, [f"from {variables['__name__']} import {name} as model"])
    if not file:
        return Origin(model, [f"model = {name}  # Run this in the notebook that defines it."])
    path = Path(file).resolve()
    lines = [f"sys.path.insert(0, {str(path.parent)!r})", f"model = runpy.run_path({str(path)!r})[{name!r}]"]
    return Origin(model, lines, ("import runpy", "import sys"))


def _changes(model: Model, origin: Model) -> list[str]:
    moving = [name for name in model._equations.frozen if name in origin.states]
    lines = [f"model = model.freeze({', '.join(map(repr, moving))})"] if moving else []
    origin = origin.freeze(*moving) if moving else origin
    lines += [
        _call("with_params", _differing(model.params, origin.params)),
        _call("with_domain", _differing(model.domain, origin.domain)),
        _call("with_init", _differing(model.init, origin.init)),
        _call("with_labels", {name: own for name, own in model.labels.items() if own != origin.labels.get(name)}),
    ]
    if origin.has_noise and not model.has_noise:
        lines.append("model = model.without_noise()")
    lines.append(
        _call("with_noise", {own.state: own.text for own in model._noise if own.text and own not in origin._noise})
    )
    if model._period and model._period.text and model._period is not origin._period:
        lines.append(f"model = model.with_period({model._period.text!r})")
    if model._time not in (None, origin._time):
        lines.append(f"model = model.freeze_time({model._time!r})")
    if model.name != origin.name:
        lines.append(f"model = model.with_name({model.name!r})")
    return lines


def _losses(model: Model, origin: Model) -> list[str]:
    lines = []
    if outputs := [name for name in model.outputs if name not in origin.outputs]:
        lines.append(f"# Add the outputs {outputs!r} with model.with_outputs: their functions {_LOST}.")
    if model._period and not model._period.text and origin._period is None:
        lines.append(f"# Add the period with model.with_period: its function {_LOST}.")
    if states := [own.state for own in model._noise if own.state and not own.text and own not in origin._noise]:
        lines.append(f"# Add the noise of {states!r} with model.with_noise: its functions {_LOST}.")
    if model._time is None and origin._time is not None:
        lines.append(f"# This model has its time frozen. The one whose time runs has no name, and {_LOST}.")
    return lines


def _differing(values: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in values.items()
        if value is not None and not np.array_equal(value, others.get(name, math.nan))
    }


def _call(method: str, values: Mapping[str, Any]) -> str:
    """Empty if there is nothing to pass."""
    if not values:
        return ""
    literals = {name: value if isinstance(value, str) else _literal(value) for name, value in values.items()}
    if all(map(_can_be_a_keyword, literals)):
        return f"model = model.{method}({', '.join(f'{name}={value!r}' for name, value in literals.items())})"
    return f"model = model.{method}(**{literals!r})"


def _can_be_a_keyword(name: str) -> bool:
    """Python would respell a name that is not in its normal form, such as one with the micro sign."""
    return name.isidentifier() and not keyword.iskeyword(name) and unicodedata.is_normalized("NFKC", name)


def _literal(value: Any) -> Any:
    if isinstance(value, tuple):  # a domain, or a long name with its unit
        return tuple(end if isinstance(end, str) or math.isfinite(end) else None for end in value)
    array = np.asarray(value)
    return float(array.flat[0]) if np.ptp(array) == 0 else array.tolist()


def _quoted(text: str) -> str:
    """On several lines, if it needs no escapes."""
    is_plain = text.replace("\n", "").isprintable() and '"' not in text and "\\" not in text
    return f'"""\\\n{text}"""' if is_plain and "\n" in text else repr(text)
