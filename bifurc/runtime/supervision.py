"""What surrounds every analysis: its effort, its display of progress, and the user's wish to stop it.

Ctrl-C and `Job.cancel` only ask for a stop. Each search looks at `stopped` between its steps, so what it has found so
far can still be reported.
"""

import contextlib
import contextvars
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from types import FrameType
from typing import Any

from bifurc import _jobs
from bifurc._messages import Cancelled, Interrupted
from bifurc.runtime import progress


class Analysis:
    """One public call. Those that it makes in turn share its stop, and leave the report of that to it."""

    def __init__(self) -> None:
        self.has_had_ctrl_c = False
        self.is_partial = False  # once it has ended

    def raise_if_partial(self, result: object) -> None:
        if self.is_partial:
            raise Interrupted(result) if self.has_had_ctrl_c else Cancelled(result)


_outermost: contextvars.ContextVar[Analysis | None] = contextvars.ContextVar("analysis", default=None)


def stopped() -> bool:
    """Whether the present analysis has been asked to stop."""
    analysis = _outermost.get()
    return analysis is not None and (analysis.has_had_ctrl_c or any(job.cancelled for job in _jobs.entered()))


def check_not_cancelled() -> None:
    """Raise where a job is cancelled, unless an analysis is under way whose partial result is wanted."""
    for job in _jobs.entered():
        if job.cancelled and (job._at_once or _outermost.get() is None):
            raise CancelledError("The job was cancelled.")


@contextlib.contextmanager
def supervised(title: str) -> Iterator[Analysis]:
    check_not_cancelled()
    analysis = Analysis()
    if _outermost.get() is not None:
        yield analysis
        return
    token = _outermost.set(analysis)
    try:
        with _deferring_ctrl_c(analysis), progress.showing(title):
            yield analysis
        analysis.is_partial = stopped()
    finally:
        _outermost.reset(token)


@contextlib.contextmanager
def whole(title: str) -> Iterator[None]:
    """For a part of the work of which a fraction is of no use. A stop there gives no result."""
    with supervised(title) as analysis:
        yield
    if analysis.is_partial:
        raise KeyboardInterrupt if analysis.has_had_ctrl_c else CancelledError("The job was cancelled.")


@contextlib.contextmanager
def _deferring_ctrl_c(analysis: Analysis) -> Iterator[None]:
    """A second Ctrl-C raises as usual. A handler of the user's own is left in place."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def on_signal(number: int, frame: FrameType | None) -> None:
        if analysis.has_had_ctrl_c:
            raise KeyboardInterrupt
        analysis.has_had_ctrl_c = True

    signal.signal(signal.SIGINT, on_signal)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class Threads(ThreadPoolExecutor):
    """Their work keeps the effort of the search that hands it out, and hears of a stop as that does."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        return super().submit(contextvars.copy_context().run, function, *arguments, **options)
