"""Progress on a terminal or in a notebook, once a run has taken a second. Silent anywhere else."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterator

from bifurc import _jobs

PATIENCE, REFRESH = 1.0, 0.2  # seconds


class _Display:
    def __init__(self, title: str, total: int | None) -> None:
        self.title, self.total, self.done, self.text = title, total, 0, "compiling"
        self.finished = threading.Event()

    def run(self) -> None:
        if self.finished.wait(PATIENCE):
            return
        from tqdm import tqdm

        layout = None if self.total else "{desc} [{elapsed}]"
        with tqdm(desc=self.title, total=self.total, leave=False, bar_format=layout, unit=" members") as bar:
            while True:
                bar.n = self.done
                bar.set_description_str(self.title if self.total else f"{self.title}: {self.text}")
                if self.finished.wait(REFRESH):
                    return


_current: contextvars.ContextVar[_Display | None] = contextvars.ContextVar("progress", default=None)


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def showing(title: str, total: int | None = None) -> Iterator[None]:
    """The outermost run owns the display. One inside a `Job` has none."""
    if _current.get() is not None or _jobs.current() or not _watched():
        yield
        return
    display = _Display(title, total)
    thread, token = threading.Thread(target=display.run, daemon=True), _current.set(display)
    thread.start()
    try:
        yield
    finally:
        _current.reset(token)
        display.finished.set()
        thread.join()


def report(text: str = "", done: int = 0) -> None:
    _jobs.stop_if_cancelled()
    if job := _jobs.current():
        job.progress = text
    if display := _current.get():
        display.text, display.done = text, display.done + done
