"""What runs on a Dask worker."""

import dataclasses
import functools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bifurc.analyses.scan import chunks
from bifurc.analyses.scan.chunks import Chunk
from bifurc.analyses.scan.devices import devices
from bifurc.analyses.scan.grid import chunk_count
from bifurc.analyses.scan.job import Job


def accelerators(platform: str | None) -> int:
    """How many this worker would use."""
    return sum(device.platform != "cpu" for device in devices(platform))


@functools.lru_cache(maxsize=4)
def _unpacked(job: bytes) -> Job:
    """It is kept, and with it the compiled code, for the next chunk."""
    return pickle.loads(job)


def compute(packed: bytes, values: np.ndarray, platform: str | None) -> Chunk:
    """One chunk, in equal parts on all of the worker's accelerators, or else in this thread."""
    job, used = _unpacked(packed), devices(platform)[: max(1, accelerators(platform))]
    part = dataclasses.replace(job, chunk=chunk_count(job.chunk, len(used)))
    with ThreadPoolExecutor(len(used)) as pool:
        results = list(pool.map(part, np.split(values, range(part.chunk, len(values), part.chunk)), used))
    return job.settle(values, chunks.joined(results))
