"""From the MODEL argument to a model."""

import argparse
import contextlib
import os
import re
import runpy
import sys
import types
from collections.abc import Iterator
from pathlib import Path

import bifurc as bf
from bifurc import _paths
from bifurc._messages import match, place_of, suggestion
from bifurc.cli.arguments import assignments

_PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w+))?")


def load(args: argparse.Namespace) -> "bf.Model | bf.SwitchingModel":
    values = assignments(args.set, "--set", 1)
    varied = [
        item.partition("=")[0].strip() for option in ("vary", "over") for item in getattr(args, option, None) or ()
    ]
    varied += [args.ramp.partition("=")[0].strip()] if hasattr(args, "ramp") else []
    model = _find(args.model, [*varied, *values])
    model = model.with_domain(**assignments(args.domain, "--domain", 2))
    model = model.with_init(**assignments(args.init, "--init", 1))
    if frozen := assignments(args.freeze, "--freeze", 1, optional=True):
        if not isinstance(model, bf.Model):
            raise TypeError("--freeze needs a smooth model. Freeze each piece of a switching one in Python.")
        model = model.freeze(*frozen, **{name: value for name, value in frozen.items() if value is not None})
    model = model.with_params(**values)
    if noise := [item.partition("=") for item in getattr(args, "noise", None) or ()]:
        if not isinstance(model, bf.Model) or not all(strength for _, _, strength in noise):
            raise ValueError("--noise takes STATE=STRENGTH, such as x=0.02*x, for a model that does not switch.")
        model = model.with_noise(**{name.strip(): strength for name, _, strength in noise})
    if args.period is not None:
        if not isinstance(model, bf.Model):
            raise TypeError("--period needs a smooth model. A switching one can be simulated without it.")
        model = model.with_period(args.period)
    return model if args.freeze_time is None or not isinstance(model, bf.Model) else model.freeze_time(args.freeze_time)


def _find(source: str, named: list[str]) -> "bf.Model | bf.SwitchingModel":
    """Parameters that are named on the command line need no `par` line."""
    python = _PYTHON_FILE.fullmatch(source)
    if python:
        return _from_python(_paths.local(python[1]), python[2])
    if os.path.isfile(os.path.expanduser(source)):
        return bf.read_model(source, declare=named)
    if "=" in source:
        return bf.parse(source.replace("\\n", "\n"), declare=named)
    if re.search(r"[./\\]", source):
        raise FileNotFoundError(f"There is no file {str(_paths.local(source))!r}.")
    return from_catalogue(source)


def from_catalogue(name: str) -> "bf.Model | bf.SwitchingModel":
    from bifurc.models import catalogue

    found = match(name.replace("-", "_"), catalogue)
    if found is None:
        raise ValueError(f"Unknown model {name!r}.{suggestion(name, catalogue)} `bifurc models` lists the catalogue.")
    return catalogue[found]


def _described(error: BaseException, place: str) -> str:
    if isinstance(error, SyntaxError) and error.filename:
        return f"{Path(error.filename).name}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    first_line = str(error).strip().partition("\n")[0]
    return f"{place}: {type(error).__name__}: {first_line}"


@contextlib.contextmanager
def blaming_python_file(source: str) -> Iterator[None]:
    """A model's function runs only when it is analysed. An error in it becomes one message with its line."""
    try:
        yield
    except Exception as error:
        if _PYTHON_FILE.fullmatch(source) and (place := place_of(error)):
            raise ValueError(_described(error, place)) from None
        raise


def _from_python(path: Path, name: str | None) -> "bf.Model | bf.SwitchingModel":
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    sys.path.insert(0, str(path.resolve().parent))
    try:
        defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        raise ValueError(_described(error, place_of(error) or f"{path.name} could not be run")) from None
    sys.modules["__model_file__"] = kept = types.ModuleType("__model_file__")  # for `to_python` to find a model's name
    vars(kept).update(defined, __file__=str(path.resolve()))
    models = {key: value for key, value in defined.items() if isinstance(value, bf.Model | bf.SwitchingModel)}
    if name in models or (name is None and len(models) == 1):
        return models[name] if name else next(iter(models.values()))
    choices = f"It defines: {', '.join(models)}." if models else "Decorate a function with @bf.ode."
    raise ValueError(f"Name a model in the file, as {path.name}:NAME.{suggestion(name or '', models)} {choices}")
