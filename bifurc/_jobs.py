"""`Job`: analyses that run in a thread, watched and cancelled from another. Nothing here imports JAX."""

import contextvars
from typing import Self


class Job:
    """Analyses inside `with job:` report to it and not to the console, and another thread can cancel them.

    A cancelled analysis stops at its next step and raises `Cancelled`, whose `partial` is the result so far.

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
        self.cancelled = self._at_once = False

    def cancel(self, *, at_once: bool = False) -> None:
        """Stop the present analysis and any later one. Code that is being compiled is finished first.

        Args:
            at_once: Whether to do without the partial result, which takes a moment to put together.
        """
        self._at_once |= at_once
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


def entered() -> tuple[Job, ...]:
    """The innermost last."""
    return _entered.get()
