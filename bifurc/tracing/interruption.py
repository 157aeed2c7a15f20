"""Ctrl-C asks a search to stop at its next step, so that what it has found can still be reported."""

import contextlib
import contextvars
import signal
import threading
from collections.abc import Iterator
from types import FrameType

_request: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("interruption", default=None)


def requested() -> bool:
    request = _request.get()
    return request is not None and request.is_set()


@contextlib.contextmanager
def deferred() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, and a second raises as usual. A handler of the user's own is left in place."""
    request = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield request
        return

    def on_signal(number: int, frame: FrameType | None) -> None:
        if request.is_set():
            raise KeyboardInterrupt
        request.set()

    token = _request.set(request)
    signal.signal(signal.SIGINT, on_signal)
    try:
        yield request
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _request.reset(token)
