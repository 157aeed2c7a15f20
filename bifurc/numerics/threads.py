"""BLAS gets one thread while an analysis runs.

Its matrices are small, so more threads only wait for each other: the cycles of ten states then take twice as long, and
a sparse search on a busy machine fifteen times.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_analyses = 0  # that are running
_limits: dict[bool, Any] = {}  # by whether SciPy's own copy of BLAS was loaded then


@functools.cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _limit() -> None:
    if _analyses and (with_scipy := "scipy.linalg" in sys.modules) not in _limits:
        _limits[with_scipy] = _controller(with_scipy).limit(limits=1)


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """The setting belongs to the process, so it is restored when the last analysis ends."""
    global _analyses
    with _lock:
        _analyses += 1
        _limit()
    try:
        yield
    finally:
        with _lock:
            _analyses -= 1
            while _limits and not _analyses:
                _limits.popitem()[1].restore_original_limits()


def scipy_linalg() -> ModuleType:
    """It is slow to import, and a small model does without it."""
    import scipy.linalg

    with _lock:
        _limit()
    return scipy.linalg


@contextlib.contextmanager
def quiet_and_serial() -> Iterator[None]:
    """For a sparse search, where overflow in a trial step is no news."""
    scipy_linalg()
    with np.errstate(all="ignore"), serial():
        yield
