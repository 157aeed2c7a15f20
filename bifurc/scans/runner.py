"""Hand out chunks to threads, devices or a Dask cluster, and gather them."""

import dataclasses
import itertools
import json
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import numpy as np

from bifurc._messages import warn
from bifurc.api import request
from bifurc.api.result import schema_of
from bifurc.numerics.newton import Start
from bifurc.results.schema import Schema
from bifurc.runtime.kernels import cores
from bifurc.scans import job as jobs
from bifurc.scans import resuming
from bifurc.scans.grid import Members
from bifurc.scans.identity import identity
from bifurc.scans.job import Chunk, Job
from bifurc.scans.members import Outcome
from bifurc.scans.store import Layouts, Store
from bifurc.tracing import progress
from bifurc.tracing.system import System

_MEANINGS = {
    Outcome.STALLED: "a branch stalled; look at such a member with diagram",
    Outcome.TOO_MANY_EVENTS: "more events than there is room for; raise max_events",
    Outcome.NO_START: "no equilibrium near `start`; change it or leave it out",
    Outcome.BUDGET: "the budget of steps or starts was used up; narrow the window or domain",
    Outcome.UNDEFINED: "a parameter or the model is not finite",
    Outcome.CONTINUUM: "a continuum of equilibria",
}


@dataclasses.dataclass(frozen=True)
class Run:
    """Where the work is done."""

    device: Any
    client: Any
    store: Any
    chunk_size: int | None

    def __post_init__(self) -> None:
        if self.client is None:
            jobs.devices(self.device)
        elif not hasattr(self.client, "nthreads") or not isinstance(self.device, str | None):
            raise TypeError('`client` is a dask.distributed.Client, and with it `device` is a name such as "cpu".')
        if self.chunk_size is not None:
            request.whole_number(self.chunk_size, "chunk_size")

    def chunks(
        self, system: System, members: Members, task: str, starts: Start, max_events: int, layouts: Layouts
    ) -> Iterator[tuple[slice, Chunk]]:
        """Every chunk once, in any order."""
        names = [system.resolve(name) for name in members.columns]
        if len({*names, *system.windows}) < len(names) + len(system.windows):
            raise ValueError("A parameter appears twice among the varied one and those in `over`. Name each once.")
        field, on_cpu = (
            system.field,
            (self.device or "cpu").startswith("cpu") if self.client else jobs.devices(self.device)[0].platform == "cpu",
        )
        size = self.chunk_size or jobs.default_chunk(field.size, on_cpu)
        job = Job(
            task,
            field.equations,
            field.dependent,
            field.buffers,
            system.setting,
            starts,
            tuple(map(system.index, names)),
            max_events,
            size,
        )
        store = None
        if self.store is not None:
            header = {"identity": identity(system, job, members.ranges()) + members.digest()}
            store = Store(self.store, header | resuming.provenance(job), members.count, size, layouts)
            job = dataclasses.replace(job, chunk=store.chunk)
        work = self._on_cluster if self.client else self._on_threads

        def part(number: int) -> slice:
            return slice(number * job.chunk, min((number + 1) * job.chunk, members.count))

        def compute(chosen: np.ndarray) -> Chunk:
            return dict(work(job, iter([0]), lambda _: members.rows(chosen)))[0]

        def rows(number: int) -> np.ndarray:
            return members.rows(np.arange(part(number).start, part(number).stop))

        with progress.showing("census" if task == "census" else "scan", members.count):
            if store and not resuming.is_trusted(store, job, members.count, compute):
                store = None
            missing = []
            for number in range(-(-members.count // job.chunk)):
                chunk = store.read(number) if store else None
                if chunk is None:
                    missing.append(number)
                else:
                    progress.report(done=len(chunk["status"]))
                    yield part(number), chunk
            for number, chunk in work(job, iter(missing), rows):
                if store:
                    store.write(number, chunk)
                progress.report(done=len(chunk["status"]))
                yield part(number), chunk

    def _on_threads(
        self, job: Job, numbers: Iterator[int], rows: Callable[[int], np.ndarray]
    ) -> Iterator[tuple[int, Chunk]]:
        devices = jobs.devices(self.device)
        threads = max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
        pool = ThreadPoolExecutor(threads)
        try:
            yield from _as_finished(
                lambda k: pool.submit(job, rows(k), devices[k % len(devices)]), numbers, 2 * threads
            )
        finally:
            pool.shutdown(cancel_futures=True)

    def _on_cluster(
        self, job: Job, numbers: Iterator[int], rows: Callable[[int], np.ndarray]
    ) -> Iterator[tuple[int, Chunk]]:
        """Dask itself runs a chunk again if its worker dies."""
        import cloudpickle

        packed, name = cloudpickle.dumps(job), uuid.uuid4().hex

        def submit(number: int) -> Any:
            return self.client.submit(
                jobs.on_worker, packed, rows(number), self.device, key=f"bifurc-{name}-{number}", retries=2
            )

        yield from _as_finished(submit, numbers, 3 * max(2, sum(self.client.nthreads().values())))


def _as_finished(submit: Callable[[int], Any], numbers: Iterator[int], ahead: int) -> Iterator[tuple[int, Chunk]]:
    """Only `ahead` chunks are in flight, which bounds the memory."""
    finished: SimpleQueue[int] = SimpleQueue()
    running: dict[int, Any] = {}
    while True:
        for number in itertools.islice(numbers, ahead - len(running)):
            running[number] = submit(number)
            running[number].add_done_callback(lambda _, number=number: finished.put(number))
        if not running:
            return
        number = finished.get()
        yield number, running.pop(number).result()


def result_schema(system: System, members: Members) -> Schema:
    names = schema_of(system)
    names.reserve([*members.columns, *members.sizes])
    fixed = {name: value for name, value in json.loads(names.attrs["params"]).items() if name not in members.columns}
    names.attrs |= {"over": json.dumps(list(members.columns)), "params": json.dumps(fixed)}
    return names


def status_variable(members: Members, status: np.ndarray) -> tuple[Any, ...]:
    """Also gives the one summary warning."""
    counts = np.bincount(status, minlength=len(Outcome))
    if counts[Outcome.OK] < len(status):
        reasons = "; ".join(
            f"{counts[code]} with status {int(code)} ({meaning})" for code, meaning in _MEANINGS.items() if counts[code]
        )
        warn(f"{len(status) - counts[Outcome.OK]} of {len(status)} members are incomplete: {reasons}.")
    flags = {
        "flag_values": np.arange(len(Outcome), dtype=np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in Outcome),
    }
    return tuple(members.sizes), status.reshape(members.shape), flags
