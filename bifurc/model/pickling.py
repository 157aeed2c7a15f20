"""Let `pickle` carry a model's functions to another process. Saved files never use this.

Plain pickle finds a function by its name. That fails for a lambda or a closure, and for a decorated function too,
whose name now belongs to the model. cloudpickle sends such a function's code instead.
"""

import contextvars
import functools
import pickle
from collections.abc import Callable

_PACKING = contextvars.ContextVar("packing formulas", default=False)


def by_value(formulas: object) -> tuple[Callable[[bytes], object], tuple[bytes]] | None:
    """A value for `__reduce_ex__`, or None when cloudpickle is at work already and wants the plain one."""
    import cloudpickle

    if _PACKING.get():
        return None
    token = _PACKING.set(True)
    try:
        return _unpacked, (cloudpickle.dumps(formulas),)
    finally:
        _PACKING.reset(token)


@functools.lru_cache(maxsize=16)
def _unpacked(packed: bytes) -> object:
    """A worker that is sent one model many times keeps it, and so its compiled code."""
    return pickle.loads(packed)
