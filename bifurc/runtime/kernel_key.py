"""The name under which a kernel's code is kept, in memory and on disk.

Nobody chooses it. It is read from the function itself: its place in the source, and every value that it closes over,
to any depth. So whatever a kernel is made to depend on later is part of its key too.
"""

import enum
import functools
import types
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from bifurc.numerics.arrays import Returned

_PLAIN = (type(None), bool, int, str, bytes, enum.Enum, np.dtype)


class Owner:
    """An object that keeps what is made from it, such as compiled code, for as long as it lives."""

    def __init__(self) -> None:
        self.derived: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], Returned]) -> Returned:
        """What is kept under this key, which is made on the first call."""
        if key not in self.derived:
            self.derived.setdefault(key, make())
        return self.derived[key]

    def remembered(self, group: Hashable, key: Hashable, make: Callable[[], Returned], most: int) -> Returned:
        """As `once`, for keys without end: a group that has grown beyond `most` is forgotten."""
        kept: dict[Hashable, Returned] = self.once(group, dict)
        if (found := kept.get(key)) is None:
            if len(kept) > most:
                kept.clear()
            found = kept[key] = make()
        return found


class Fingerprinted(Owner):
    """An owner that holds a user's function, which a key cannot look into. Its fingerprint stands for it."""

    @functools.cached_property
    def fingerprint(self) -> str:
        raise NotImplementedError


class Exchangeable(Owner):
    """An owner whose code a kernel is linked to after it has been compiled. Only its outline is part of the key."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self.role = role  # by which a kernel tells it from the others that it calls

    @functools.cached_property
    def outline(self) -> Hashable:
        raise NotImplementedError


def ingredients(value: object, owners: list[Owner]) -> Hashable:
    """Nested tuples of plain values, and of code and `Fingerprinted` objects, which stand for themselves.

    Those objects, and the `Exchangeable` ones, are added to the list.
    """
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, Fingerprinted | Exchangeable):
        owners.append(value)
        return value.outline if isinstance(value, Exchangeable) else value
    if isinstance(value, tuple | list):
        return (type(value).__name__, *(ingredients(item, owners) for item in value))
    if isinstance(value, dict):
        return ("dict", ingredients(list(value.items()), owners))
    if isinstance(value, float | slice):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, types.MethodType):
        return ingredients((value.__func__, value.__self__), owners)
    if isinstance(value, functools.partial):
        return ingredients((value.func, value.args, value.keywords), owners)
    if isinstance(value, types.FunctionType) and _is_ours(value.__globals__["__name__"]):
        held = [cell.cell_contents for cell in value.__closure__ or ()], value.__defaults__, value.__kwdefaults__
        return value.__module__, value.__code__, ingredients(held, owners)
    if isinstance(value, type) and _is_ours(value.__module__):  # as a method that calls `super` holds
        return value.__module__, value.__qualname__
    if _is_ours(type(value).__module__):
        return type(value).__module__, type(value).__qualname__, ingredients(own_attributes(value), owners)
    raise TypeError(f"A kernel cannot close over a {type(value).__name__}. Pass it as an argument.")


def _is_ours(module: str) -> bool:
    """The package's own source is part of the key on disk, so a place in it tells what the code does."""
    return module.startswith("bifurc.")


def own_attributes(instance: object) -> dict[str, object]:
    """All but those that are computed from the others."""
    return {
        name: value
        for name, value in vars(instance).items()
        if name != "derived" and not isinstance(getattr(type(instance), name, None), functools.cached_property)
    }


def spelled_out(key: Hashable) -> str:
    """A key as text that means the same in another process."""
    if isinstance(key, Fingerprinted):
        return key.fingerprint
    if isinstance(key, types.CodeType):
        return f"{key.co_qualname} {list(key.co_positions())}"
    if isinstance(key, tuple):
        return f"({' '.join(map(spelled_out, key))})"
    return repr(key)
