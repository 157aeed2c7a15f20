"""Compile each kernel once per model and shape: in the background if asked early, from disk if it is there."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from bifurc.analysis import disk_cache
from bifurc.numerics import fusion
from bifurc.numerics.newton import over_rows

# The older emitters compile twice as fast, and library fusions cannot sit inside a fused loop.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": "", "xla_llvm_disable_expensive_passes": True}
_tracing = threading.RLock()
_workers: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Kernel:
    """`owner` has a `fingerprint` of its formulas and a dict, `derived`, in which the compiled code lives.

    `effort` is the compiler's optimisation level: 0 halves the wait, for code that does little arithmetic.
    """

    def __init__(self, owner: Any, name: str, function: Callable[..., Any], effort: int = 1, device: Any = None, whole: bool = True, keep: bool = True) -> None:
        self.owner, self.name, self.function, self.effort = owner, name, function, effort
        self.whole = whole  # fuse all of it, and not only the parts that ask
        self.keep = keep  # on disk; code that calls back into Python cannot be kept
        # Single runs are short sequential loops, which belong on the CPU whatever else is there.
        self.device = device or jax.devices("cpu")[0]

    def prepare(self, *arguments: Any) -> "Future[Any]":
        """Start compiling for arguments like these, and return at once."""
        leaves = jax.tree.leaves(arguments)
        key = (self.name, self.device.platform, self.device.id, *map(np.shape, leaves))
        with _tracing:
            if key not in self.owner.derived:
                self.owner.derived[key] = self._start(key, arguments)
        future: Future[Any] = self.owner.derived[key]
        return future

    def __call__(self, *arguments: Any) -> Any:
        return jax.tree.map(np.asarray, self.prepare(*arguments).result()(*arguments))

    def _start(self, key: Any, arguments: Any) -> "Future[Any]":
        if not jax.config.values["jax_enable_x64"]:
            raise ValueError('bifurc needs double precision. Restore it with jax.config.update("jax_enable_x64", True).')
        on_cpu = self.device.platform == "cpu"
        path = disk_cache.entry(f"{self.owner.fingerprint} {key}") if on_cpu and self.keep else None
        if path and (stored := disk_cache.load(path, self.device)):
            ready: Future[Any] = Future()
            ready.set_result(stored)
            return ready
        lowered = self._lower(arguments, on_cpu)

        def compile_() -> Any:
            try:
                kernel = lowered.compile(_CPU_OPTIONS | {"xla_backend_optimization_level": self.effort} if on_cpu else None)
            except jax.errors.JaxRuntimeError:  # this XLA lacks an option or cannot fuse the loop
                kernel = self._lower(arguments, False).compile()
            if path:
                disk_cache.store(path, kernel)
            return kernel

        return _workers.setdefault(os.getpid(), ThreadPoolExecutor(cores())).submit(compile_)

    def _lower(self, arguments: Any, fuse: bool) -> Any:
        place = jax.sharding.SingleDeviceSharding(self.device)
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(np.shape(a), np.asarray(a).dtype, sharding=place), arguments)
        token = fusion.ENABLED.set(fuse)
        try:
            return jax.jit(fusion.fused(self.function) if self.whole else lambda *given: self.function(*given)).lower(*shapes)
        finally:
            fusion.ENABLED.reset(token)


class RowKernel(Kernel):
    """A kernel of (rows, count, *shared) that takes any number of rows, `capacity` at a time."""

    def __init__(self, owner: Any, name: str, function: Callable[..., Any], capacity: int, effort: int = 1) -> None:
        def batch(rows: Any, count: Any, *shared: Any) -> Any:
            return over_rows(lambda row: function(row, *shared), rows, count)

        super().__init__(owner, name, batch, effort)
        self.capacity = capacity

    def _batch(self, rows: Any, first: int) -> tuple[Any, np.ndarray]:
        def padded(values: np.ndarray) -> np.ndarray:
            block, part = np.zeros((self.capacity, *values.shape[1:]), values.dtype), values[first : first + self.capacity]
            block[: len(part)] = part
            return block

        return jax.tree.map(padded, rows), np.asarray(min(self.capacity, len(jax.tree.leaves(rows)[0]) - first))

    def prepare_rows(self, rows: Any, *shared: Any) -> None:
        self.prepare(*self._batch(rows, 0), *shared)

    def map(self, rows: Any, *shared: Any) -> Any:
        total = len(jax.tree.leaves(rows)[0])
        parts = [self(*self._batch(rows, first), *shared) for first in range(0, max(total, 1), self.capacity)]
        return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:total], *parts)
