"""Which compiled kernels stay loaded. One that is dropped comes back from the disk, or is compiled again.

XLA maps hundreds of pieces of memory for each. Linux allows a process 65,530, and beyond that XLA aborts it.
"""

import gc
import itertools
from collections.abc import Hashable
from pathlib import Path
from typing import Any

MOST_KERNELS = 400  # a model's diagram has about ten
MOST_MAPPINGS = 25_000  # which leaves room for the kernels that are being compiled
_MAPPINGS = Path("/proc/self/maps")
_clock = itertools.count()
_homes: dict[Hashable, tuple[dict[Hashable, Any], Hashable]] = {}  # for each kernel, its table and its key there
_last_used: dict[Hashable, int] = {}


def touch(kernel: Hashable) -> None:
    if kernel in _homes:
        _last_used[kernel] = next(_clock)


def _is_short_of_mappings() -> bool:
    return _MAPPINGS.exists() and _MAPPINGS.read_bytes().count(b"\n") > MOST_MAPPINGS


def admit(table: dict[Hashable, Any], key: Hashable, kernel: Hashable, by_xla: bool) -> None:
    """Enter a kernel in a table. Where there is little room, the half that was used longest ago leaves first."""
    if len(_homes) >= MOST_KERNELS or (by_xla and _is_short_of_mappings()):
        for old in sorted(_homes, key=_last_used.__getitem__)[: len(_homes) // 2]:
            its_table, its_key = _homes.pop(old)
            del its_table[its_key], _last_used[old]
        gc.collect()
    table[key], _last_used[kernel], _homes[kernel] = kernel, next(_clock), (table, key)
