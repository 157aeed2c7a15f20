"""A thread that works on the latest request, and drops those that are out of date."""

import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from typing import Generic, NamedTuple, TypeVar

import bifurc as bf

Value = TypeVar("Value")
GRACE = 0.15  # seconds for which outdated work may go on. Cancelled at once, none would end while a slider moves.


class Answer(NamedTuple, Generic[Value]):
    key: Hashable  # of the request
    value: Value | None
    error: str = ""  # if there is no value
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0  # that it took
    ended: float = 0.0  # by the monotonic clock


class _Request(Generic[Value]):
    def __init__(self, key: Hashable, work: Callable[[], Value]) -> None:
        self.key, self.work, self.job, self.asked = key, work, bf.Job(), time.monotonic()
        self.started = self.asked


def described(error: Exception) -> str:
    """A message of bifurc's own stands alone, and any other gets its type."""
    return str(error) if isinstance(error, ValueError | TypeError) else f"{type(error).__name__}: {error}"


class Worker(Generic[Value]):
    """`answer` is that of the last request that ended. `on_answer` is called from the worker's thread."""

    def __init__(self, on_answer: Callable[[], object], grace: float = 0.0) -> None:
        self.answer: Answer[Value] | None = None
        self._on_answer, self._grace = on_answer, grace
        self._wanted: _Request[Value] | None = None
        self._running: _Request[Value] | None = None
        self._thread: threading.Thread | None = None  # while there is work
        self._lock = threading.Lock()

    def ask(self, key: Hashable, work: Callable[[], Value]) -> None:
        """Nothing happens if this key is answered, or asked for already."""
        with self._lock:
            if self._wanted and self._wanted.key == key:
                return
            if self.answer and self.answer.key == key:
                self._withdraw(0.0)
                return
            self._withdraw(self._grace)
            self._wanted = _Request(key, work)
            if self._thread is None:
                self._thread = threading.Thread(target=self._serve, name="bifurc explore", daemon=True)
                self._thread.start()

    def drop(self) -> None:
        with self._lock:
            self._withdraw(0.0)

    def drop_unless(self, key: Hashable) -> None:
        with self._lock:
            if self._wanted and self._wanted.key != key:
                self._withdraw(0.0)

    def answer_to(self, key: Hashable) -> Answer[Value] | None:
        answer = self.answer
        return answer if answer and answer.key == key else None

    @property
    def progress(self) -> str:
        wanted = self._wanted
        return wanted.job.progress if wanted else ""

    @property
    def waited(self) -> float:
        """Seconds since the request that is still open."""
        wanted = self._wanted
        return time.monotonic() - wanted.asked if wanted else 0.0

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

    def join(self, timeout: float) -> None:
        if thread := self._thread:
            thread.join(timeout)

    def _withdraw(self, grace: float) -> None:
        wanted, running, self._wanted = self._wanted, self._running, None
        if running is None or (running is not wanted and grace):  # the latter has had its notice
            return
        left = running.started + grace - time.monotonic()
        if left > 0:
            threading.Timer(left, running.job.cancel, kwargs={"at_once": True}).start()
        else:
            running.job.cancel(at_once=True)

    def _serve(self) -> None:
        while True:
            with self._lock:
                request = self._running = self._wanted
                if request is None:
                    self._thread = None
                    return
                request.started = time.monotonic()
            answer = self._answered(request)
            with self._lock:
                self._running = None
                if self._wanted is request:
                    self._wanted = None
                if answer is None or request.job.cancelled:
                    continue
                self.answer = answer
            self._on_answer()

    def _answered(self, request: _Request[Value]) -> Answer[Value] | None:
        value, error = None, ""
        try:
            with request.job:
                value = request.work()
        except CancelledError:
            return None
        except Exception as failure:  # whatever it is, the page must say so and go on
            error = described(failure)
        warnings = tuple(dict.fromkeys(request.job.warnings))
        now = time.monotonic()
        return Answer(request.key, value, error, warnings, now - request.started, now)
