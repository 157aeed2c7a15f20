"""Progress on a terminal or in a notebook, once a run has taken a second. Silent anywhere else."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterator

from bifurc import _jobs

PATIENCE, REFRESH = 1.0, 0.2  # seconds


class _Display:
    def __init__(self, title: str) -> None:
        self.title, self.text = title, "compiling"
        self.done, self.total = 0, 0  # in an analysis of many members
        self.finished = threading.Event()

    def run(self) -> None:
        if self.finished.wait(PATIENCE):
            return
        from tqdm import tqdm

        with tqdm(desc=self.title, leave=False, bar_format="{desc} [{elapsed}]", unit=" members") as bar:
            while True:
                if self.total:
                    bar.n, bar.total, bar.bar_format = self.done, self.total, None
                bar.set_description_str(self.title if self.total else f"{self.title}: {self.text}")
                if self.finished.wait(REFRESH):
                    return


_current: contextvars.ContextVar[_Display | None] = contextvars.ContextVar("progress", default=None)


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def showing(title: str) -> Iterator[None]:
    """The outermost run owns the display. One inside a `Job` has none."""
    if _current.get() is not None or _jobs.current() or not _watched():
        yield
        return
    display = _Display(title)
    thread, token = threading.Thread(target=display.run, daemon=True), _current.set(display)
    thread.start()
    try:
        yield
    finally:
        _current.reset(token)
        display.finished.set()
        thread.join()


def report(text: str) -> None:
    if job := _jobs.current():
        job.progress = text
    if display := _current.get():
        display.text = text


def count(done: int, total: int) -> None:
    """Of the members of a scan, or the like."""
    report(f"{done:,} of {total:,} members")
    if display := _current.get():
        display.done, display.total = done, total
