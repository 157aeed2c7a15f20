"""The setting in which sparse searches run."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np
import scipy.linalg  # noqa: F401  (its own copy of BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def quiet_and_serial() -> Iterator[None]:
    """Overflow in a trial step is no news. BLAS gets one thread: on a busy machine, more are 15 times slower."""
    with np.errstate(all="ignore"), _controller().limit(limits=1, user_api="blas"):
        yield
