"""`Job`: analyses that run in a thread, watched and cancelled from another. Nothing here imports JAX."""

import contextvars
from concurrent.futures import CancelledError
from typing import Self


class Job:
    """Analyses inside `with job:` report to it and not to the console, and another thread can cancel them.

    A cancelled analysis raises `concurrent.futures.CancelledError` at its next step, and gives no result.

    Attributes:
        progress: What the present analysis is doing, in a few words.
        warnings: The message of each `BifurcWarning`, which is then not issued.

    Example:
        >>> with bf.Job() as job:
        ...     run = bf.simulate(bf.parse("x' = x^2; init x=1"), 2)
        >>> "blew up" in job.warnings[0]
        True
    """

    def __init__(self) -> None:
        self.progress = ""
        self.warnings: list[str] = []
        self.cancelled = False

    def cancel(self) -> None:
        """Stop the present analysis and any later one. Code that is being compiled is finished first."""
        self.cancelled = True

    def __enter__(self) -> Self:
        _entered.set((*_entered.get(), self))
        return self

    def __exit__(self, *exception: object) -> None:
        _entered.set(_entered.get()[:-1])


_entered: contextvars.ContextVar[tuple[Job, ...]] = contextvars.ContextVar("jobs", default=())


def current() -> Job | None:
    jobs = _entered.get()
    return jobs[-1] if jobs else None


def stop_if_cancelled() -> None:
    for job in _entered.get():
        if job.cancelled:
            raise CancelledError("The job was cancelled.")
