"""Hand out chunks to threads, devices or a Dask cluster, and gather them."""

import contextlib
import dataclasses
import itertools
import os
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Protocol

import numpy as np

from bifurc import _paths
from bifurc._messages import whole_number
from bifurc.analyses.scan import resuming, worker
from bifurc.analyses.scan.accelerator import CALLS_AT_ONCE
from bifurc.analyses.scan.chunks import Chunk
from bifurc.analyses.scan.devices import Devices, default_chunk, devices
from bifurc.analyses.scan.grid import Members, chunk_count, chunk_part
from bifurc.analyses.scan.identity import identity
from bifurc.analyses.scan.job import Job, Task
from bifurc.analyses.scan.seeds import Seeds
from bifurc.analyses.scan.store import Store
from bifurc.runtime import progress, supervision
from bifurc.runtime.source import cores
from bifurc.systems.space import Space
from bifurc.systems.system import System

if TYPE_CHECKING:
    from dask.distributed import Client

Rows = Callable[[int], np.ndarray]  # from a chunk's number to its members' parameters


POLL = 0.2  # seconds between looks for a stop


class _Stopped(Exception):
    pass


class _Pending(Protocol):
    """A future of the standard library's or of Dask's."""

    def add_done_callback(self, callback: Callable[[object], None], /) -> None: ...
    def result(self) -> Chunk: ...


@dataclasses.dataclass(frozen=True)
class Runner:
    """Where the work is done."""

    device: Devices
    client: "Client | None"
    store: str | os.PathLike[str] | None
    chunk_size: int | None

    def __post_init__(self) -> None:
        if self.client is None:
            devices(self.device)
        elif not hasattr(self.client, "nthreads") or not isinstance(self.device, str | None):
            raise TypeError('`client` is a dask.distributed.Client, and with it `device` is a name such as "cpu".')
        if self.store is not None:
            _paths.local(self.store)
        if self.chunk_size is not None:
            whole_number(self.chunk_size, "chunk_size")

    def job(self, system: System, members: Members, task: Task, seeds: Seeds, space: Space | None = None) -> Job:
        """With a `space`, a census counts attractors too."""
        names = members.names(system)
        dynamics = system.dynamics
        return Job(
            task=task,
            equations=dynamics.equations,
            dependent=dynamics.dependent,
            buffers=dynamics.buffers,
            setting=system.setting,
            seeds=seeds,
            columns=tuple(map(system.index, names)),
            chunk=self.chunk_size or default_chunk(dynamics.size, task == "branch", bool(space), self._accelerators()),
            space=space,
        )

    def _accelerators(self) -> int:
        """That share one chunk. The workers of a cluster are asked, unless it has none yet."""
        if self.client is None:
            return int(devices(self.device)[0].platform != "cpu")
        on_workers = self.client.run(worker.accelerators, self.device)
        return max(on_workers.values(), default=int(not str(self.device or "cpu").startswith("cpu")))

    def chunks(self, system: System, members: Members, job: Job) -> Iterator[tuple[slice, Chunk]]:
        """Every chunk once, in any order, until the user asks for a stop."""
        store = None
        if self.store is not None:
            header = {"identity": identity(system, job, members.ranges()) + members.digest()}
            store = Store(self.store, header | resuming.provenance(job), members.count, job.chunk, job.layouts)
            job = dataclasses.replace(job, chunk=store.chunk)
        done = 0
        with contextlib.suppress(_Stopped):
            for number, chunk in self._stored_or_computed(job, members, store):
                progress.count(done := done + len(chunk["status"]), members.count)
                yield chunk_part(number, members.count, job.chunk), chunk

    def _stored_or_computed(self, job: Job, members: Members, store: Store | None) -> Iterator[tuple[int, Chunk]]:
        work = self._on_cluster if self.client else self._on_threads

        def compute(chosen: np.ndarray) -> Chunk:
            return dict(work(job, iter([0]), lambda _: members.rows(chosen)))[0]

        def rows(number: int) -> np.ndarray:
            part = chunk_part(number, members.count, job.chunk)
            return members.rows(np.arange(part.start, part.stop))

        if store and not resuming.is_trusted(store, job, members.count, compute):
            store = None
        missing = []
        for number in range(chunk_count(members.count, job.chunk)):
            chunk = store.read(number) if store else None
            if chunk is None:
                missing.append(number)
            else:
                yield number, chunk
        for number, chunk in work(job, iter(missing), rows):
            if store:
                store.write(number, chunk)
            yield number, chunk

    def _on_threads(self, job: Job, numbers: Iterator[int], rows: Rows) -> Iterator[tuple[int, Chunk]]:
        used = devices(self.device)
        threads = max(cores(), len(used)) if used[0].platform == "cpu" else CALLS_AT_ONCE * len(used)
        pool = supervision.Threads(threads)

        def submit(number: int) -> _Pending:
            return pool.submit(job, rows(number), used[number % len(used)])

        try:
            for number, chunk in _as_finished(submit, numbers, 2 * threads):
                # The thorough search is mostly Python, so threads would not speed it up, and here Ctrl-C can stop it.
                settled = job.settle(rows(number), chunk) if chunk["status"].any() else chunk
                _check_not_stopped()
                yield number, settled
        finally:
            pool.shutdown(cancel_futures=True)

    def _on_cluster(self, job: Job, numbers: Iterator[int], rows: Rows) -> Iterator[tuple[int, Chunk]]:
        """Dask itself runs a chunk again if its worker dies."""
        import cloudpickle

        client, packed, name = self.client, cloudpickle.dumps(job), uuid.uuid4().hex
        assert client is not None

        def submit(number: int) -> _Pending:
            return client.submit(
                worker.compute, packed, rows(number), self.device, key=f"bifurc-{name}-{number}", retries=2
            )

        yield from _as_finished(submit, numbers, 3 * max(2, sum(client.nthreads().values())))


def _as_finished(submit: Callable[[int], _Pending], numbers: Iterator[int], ahead: int) -> Iterator[tuple[int, Chunk]]:
    """Only `ahead` chunks are in flight, which bounds the memory."""
    finished: SimpleQueue[int] = SimpleQueue()
    running: dict[int, _Pending] = {}

    def report(number: int, _: object) -> None:
        finished.put(number)

    while True:
        for number in itertools.islice(numbers, ahead - len(running)):
            running[number] = submit(number)
            running[number].add_done_callback(partial(report, number))
        if not running:
            return
        try:
            number = finished.get(timeout=POLL)
        except Empty:
            continue
        finally:
            _check_not_stopped()
        yield number, running.pop(number).result()


def _check_not_stopped() -> None:
    """A chunk that ends after a stop may have been cut short, so it is neither stored nor shown."""
    if supervision.stopped():
        raise _Stopped
