"""Warnings, the line of a user's mistake, and the name that a user meant."""

import difflib
import numbers
import sys
import sysconfig
import traceback
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import CancelledError
from pathlib import Path
from types import FrameType
from typing import Any

from bifurc import _jobs

ALIKE, AS_GOOD = 0.5, 0.05  # difflib's ratio for a name that is suggested, and how far it may lie below the best
MOST_SUGGESTED = 4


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


def suggestion(name: str, known: Iterable[str], long_names: Mapping[str, str] | None = None) -> str:
    """The names that are spelt most nearly so, or else hold it. A name's long one counts too."""
    wanted, scores = loose(name), {}
    for other in known:
        spellings = loose(other), loose((long_names or {}).get(other) or other)
        likeness = max(difflib.SequenceMatcher(None, own, wanted).ratio() for own in spellings)
        holds_it = len(wanted) > 1 and any(wanted in own for own in spellings)
        scores[other] = max(likeness, ALIKE * holds_it)
    least = max(ALIKE, max(scores.values(), default=0) - AS_GOOD)
    nearest = [repr(other) for other in sorted(scores, key=lambda other: -scores[other]) if scores[other] >= least]
    return f" Did you mean {' or '.join(nearest[:MOST_SUGGESTED])}?" if nearest else ""


def listing(names: Iterable[str], most: int = 20) -> str:
    every = list(names)
    if len(every) > most:
        every[most:] = ["..."]
    return ", ".join(every) or "none"


def resolve(name: str, known: Iterable[str], what: str, long_names: Mapping[str, str] | None = None) -> str:
    """The known name that `name` stands for, or an error that suggests one."""
    if not isinstance(name, str):
        raise TypeError(f"A {what} is named by a string, not by {name!r}.")
    names = list(known)
    found = match(name, names)
    if found is None:
        nearest = suggestion(name, names, long_names)
        raise ValueError(f"Unknown {what} {name!r}.{nearest} The choices are: {listing(names)}.")
    return found


def whole_number(value: object, what: str) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{what} must be a positive whole number, not {value!r}.")
    return int(value)
