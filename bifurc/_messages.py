"""Warnings, the line of a user's mistake, and the name that a user meant."""

import difflib
import numbers
import sys
import sysconfig
import traceback
import unicodedata
import warnings
from collections.abc import Iterable
from concurrent.futures import CancelledError
from pathlib import Path
from types import FrameType
from typing import Any

from bifurc import _jobs


class BifurcWarning(UserWarning):
    """Part of a result is missing or uncertain. The rest is kept."""


class _Stop(BaseException):
    def __init__(self, partial: Any) -> None:
        super().__init__()
        self.partial = partial

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.partial,)


class Interrupted(_Stop, KeyboardInterrupt):
    """Ctrl-C stopped an analysis. Its attribute `partial` is the result so far."""


class Cancelled(_Stop, CancelledError):
    """`Job.cancel` stopped an analysis. Its attribute `partial` is the result so far."""


def warn(message: str) -> None:
    """Warn at the user's own line, or tell the job that is watching."""
    if job := _jobs.current():
        job.warnings.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "bifurc":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BifurcWarning, stacklevel=level)


def place_of(error: BaseException) -> str:
    """The last line of the user's own code on the way to an error, as "model.py, line 5". Empty if there is none."""
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file, package = frame.f_code.co_filename, frame.f_globals.get("__name__", "").split(".")[0]
        is_library = package == "bifurc" or file.startswith((*libraries, "<frozen")) or "site-packages" in file
        if not is_library:
            place = f"{Path(file).name}, line {line}"
    return place


def loose(name: str) -> str:
    """The name without letter case, and with Greek letters spelled out."""
    if name.isascii():
        return name.lower()
    letters = unicodedata.normalize("NFKC", name).lower()
    spelled = (unicodedata.name(c, "").removeprefix("GREEK SMALL LETTER ") for c in letters)
    return "".join(s.lower().replace("lamda", "lambda") if s.isalpha() else c for c, s in zip(letters, spelled))


def match(name: str, known: Iterable[str]) -> str | None:
    """An exact spelling wins; otherwise a unique match in any case."""
    names = list(known)
    if name in names:
        return name
    alike = [other for other in names if loose(other) == loose(name)]
    return alike[0] if len(alike) == 1 else None


def suggestion(name: str, known: Iterable[str]) -> str:
    names = {loose(other): other for other in known}
    nearest = difflib.get_close_matches(loose(name), names, n=1, cutoff=0.5)
    return f" Did you mean {names[nearest[0]]!r}?" if nearest else ""


def listing(names: Iterable[str], most: int = 20) -> str:
    every = list(names)
    if len(every) > most:
        every[most:] = ["..."]
    return ", ".join(every) or "none"


def resolve(name: str, known: Iterable[str], what: str) -> str:
    """The known name that `name` stands for, or an error that suggests one."""
    if not isinstance(name, str):
        raise TypeError(f"A {what} is named by a string, not by {name!r}.")
    names = list(known)
    found = match(name, names)
    if found is None:
        raise ValueError(f"Unknown {what} {name!r}.{suggestion(name, names)} The choices are: {listing(names)}.")
    return found


def whole_number(value: object, what: str) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{what} must be a positive whole number, not {value!r}.")
    return int(value)
