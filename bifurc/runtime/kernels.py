"""Compile each kernel once per model and shape: in the background if asked early, from disk if it is there."""

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from bifurc.numerics.arrays import over_rows
from bifurc.runtime import compiler, disk_cache, kernel_key, mistakes, process, residence, supervision
from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.native import machine, translation
from bifurc.runtime.native.routine import Unsupported
from bifurc.runtime.packing import Packing

_one_trace_at_a_time = threading.RLock()
_workers: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


Compiling = Future[tuple[Compiled | machine.Loaded, Packing]]  # the code, and how its results are packed


class Kernel:
    """A compiled function, known by its own `kernel_key`. Its code lives in the dict `owner.derived`.

    `effort` is the compiler's optimisation level: 0 halves the wait, for code that does little arithmetic.
    Code that calls back into Python must not `keep` on disk.
    Code that is `long_running` repays the compiling of a longer model, so it turns to a tape later.
    `scalar` asks for the package's own compiler on a CPU (`native`); XLA takes over where that cannot serve.
    """

    def __init__(
        self,
        owner: Owner,
        function: Callable[..., Any],
        *,
        effort: int = 1,
        device: Device | None = None,
        keep: bool = True,
        long_running: bool = False,
        scalar: bool = False,
    ) -> None:
        self.owner, self.function, self.scalar = owner, function, scalar
        self.effort, self.device, self.keep = effort, device, keep
        self.most_written_out = compiler.MOST_WRITTEN_OUT.get() * (compiler.LONG_RUN if long_running else 1)

    @cached_property
    def _code(self) -> dict[Hashable, Compiling]:
        """By the form of the arguments."""
        return self.owner.once(self._key, dict)

    @cached_property
    def _key(self) -> Hashable:
        settings = (self.effort, str(self.device), self.most_written_out, self.scalar)
        return kernel_key.ingredients((self.function, settings))

    @property
    def is_started(self) -> bool:
        """Whether it has been compiled, or is being so, for any arguments."""
        return bool(self._code)

    def prepare(self, *arguments: object) -> Compiling:
        """Start compiling for arguments like these, and return at once."""
        return self._for(arguments, *jax.tree.flatten(arguments))

    def _for(self, arguments: tuple[object, ...], leaves: list[Any], tree: PyTreeDef) -> Compiling:
        process.check_not_forked()
        form = (tree, *[(leaf.shape, leaf.dtype.kind) for leaf in map(np.asarray, leaves)])
        if (compiling := self._code.get(form)) is None:
            with _one_trace_at_a_time:
                if (compiling := self._code.get(form)) is None:
                    residence.admit(self._code, form, compiling := self._start(form, Packing.of(arguments)))
        residence.touch(compiling)
        return compiling

    def __call__(self, *arguments: object) -> Any:
        supervision.check_not_cancelled()  # every search comes by here at each of its steps
        leaves, tree = jax.tree.flatten(arguments)
        compiled, results = self._for(arguments, leaves, tree).result()
        vector = compiled(np.concatenate(leaves, axis=None, dtype=float))
        return results.unpack(vector if isinstance(compiled, machine.Loaded) else np.array(vector))

    def memory(self, *arguments: object) -> int:
        """The bytes that one call needs on its device, by XLA's account."""
        compiled = self.prepare(*arguments).result()[0]
        usage = compiled.memory_analysis() if isinstance(compiled, Compiled) else None
        return usage.temp_size_in_bytes + usage.argument_size_in_bytes + usage.output_size_in_bytes if usage else 0

    def _start(self, form: Hashable, arguments: Packing) -> Compiling:
        if not jax.config.values["jax_enable_x64"]:
            raise ValueError(
                'bifurc needs double precision. Restore it with jax.config.update("jax_enable_x64", True).'
            )
        device = self.device
        if device is None:
            # Single runs are short sequential loops, which belong on the CPU whatever else is there.
            process.check_usable()
            device = jax.local_devices(backend="cpu")[0]
        tuned, path = compiler.is_tuned(device), None
        if device.platform == "cpu" and self.keep:
            path = disk_cache.entry(kernel_key.spelled_out((self._key, form, tuned)))
        if path and (stored := disk_cache.load(path, device)):
            ready: Compiling = Future()
            ready.set_result(stored)
            return ready
        by_llvm = self._by_llvm(arguments) if self.scalar and device.platform == "cpu" else None
        build = by_llvm or self._by_xla(arguments, device, tuned)

        def finish() -> tuple[Compiled | machine.Loaded, Packing]:
            try:
                compiled, results = build()
            except RuntimeError:  # LLVM cannot link on this platform, or XLA does not know an option
                compiled, results = self._by_xla(arguments, device, tuned=False)()
            if path:
                disk_cache.store(path, compiled, results)
            return compiled, results

        return _workers.setdefault(os.getpid(), ThreadPoolExecutor(cores())).submit(finish)

    def _by_llvm(self, arguments: Packing) -> Callable[[], tuple[machine.Loaded, Packing]] | None:
        """Trace now, and give the slow rest of the work. None if the function is not fit for scalar code."""
        with self._tracing():
            traced, shapes = jax.make_jaxpr(self.function, return_shape=True)(*arguments.shapes())
        try:
            routine, results = translation.translate(traced), Packing.of(shapes)
        except Unsupported:
            return None
        return lambda: (machine.build(routine, results.size), results)

    def _by_xla(self, arguments: Packing, device: Device, tuned: bool) -> Callable[[], tuple[Compiled, Packing]]:
        lowered, results = self.lower(arguments, device)
        options = compiler.options(self.effort) if tuned else None
        return lambda: (lowered.compile(options), results)  # type: ignore[arg-type]

    def lower(self, arguments: Packing, device: Device) -> tuple[Lowered, Packing]:
        """For XLA to compile, and how the results are packed."""
        results = []

        def packed(vector: Array) -> Array:
            value = self.function(*arguments.unpack(vector))
            results.append(Packing.of(value))
            return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(value)])

        vector = jax.ShapeDtypeStruct((arguments.size,), float, sharding=jax.sharding.SingleDeviceSharding(device))
        with self._tracing():
            return jax.jit(packed).lower(vector), results[0]

    @contextlib.contextmanager
    def _tracing(self) -> Iterator[None]:
        token = compiler.MOST_WRITTEN_OUT.set(self.most_written_out)
        try:
            yield
        except TypeError as error:  # a missing derivative shows only now
            raise mistakes.explained(error) or error from None
        finally:
            compiler.MOST_WRITTEN_OUT.reset(token)


class RowKernel(Kernel):
    """A function of one row and shared arguments, for any number of rows, `capacity` at a time."""

    def __init__(
        self, owner: Owner, function: Callable[..., Any], capacity: int, effort: int = 1, scalar: bool = False
    ) -> None:
        def batch(rows: tuple[Array, ...], count: Array, *shared: object) -> object:
            return over_rows(lambda row: function(row, *shared), rows, count)

        super().__init__(owner, batch, effort=effort, scalar=scalar)
        self.capacity = capacity

    def _batch(self, rows: tuple[np.ndarray, ...], first: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        leaves, blocks = list(rows), []
        count = min(self.capacity, len(leaves[0]) - first)
        for values in leaves:
            blocks.append(np.zeros((self.capacity, *values.shape[1:]), values.dtype))
            blocks[-1][:count] = values[first : first + count]
        return (type(rows)(*blocks) if hasattr(rows, "_fields") else tuple(blocks)), np.asarray(count)

    def prepare_rows(self, rows: tuple[np.ndarray, ...], *shared: object) -> None:
        self.prepare(*self._batch(rows, 0), *shared)

    def map(self, rows: tuple[np.ndarray, ...], *shared: object) -> Any:
        total = len(rows[0])
        parts: list[Any] = [
            jax.tree.flatten(self(*self._batch(rows, k), *shared)) for k in range(0, total or 1, self.capacity)
        ]
        joined = parts[0][0] if len(parts) == 1 else map(np.concatenate, zip(*(leaves for leaves, _ in parts)))
        return parts[0][1].unflatten([values[:total] for values in joined])
