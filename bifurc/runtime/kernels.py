"""Compile each kernel once: in the background if asked early, from disk if it is there.

On a CPU a kernel becomes a routine of `runtime.native`. One that sees its model only as a `Subroutine` is compiled once
for all models of that outline. XLA takes over on other devices, and wherever `native` lacks an operation.
"""

import contextlib
import functools
import gc
import operator
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from types import EllipsisType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.extend import core
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef, tree_flatten

from bifurc.numerics.arrays import Returned, over_rows
from bifurc.runtime import compiler, disk_cache, jaxprs, kernel_key, mistakes, process, residence, supervision
from bifurc.runtime.kernel_key import Fingerprinted, Owner
from bifurc.runtime.native import algebra, bridge, machine, translation
from bifurc.runtime.native.routine import COMPACT, UNROLLED, Unsupported
from bifurc.runtime.packing import Packing
from bifurc.runtime.subroutine import Link, Subroutine, derivative

_FORM = operator.attrgetter("shape", "dtype.num")
_one_trace_at_a_time = threading.RLock()
_workers: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork
_for_any_model: dict[Hashable, "_Routine"] = {}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """By one thread at a time. Python's search for garbage would add a fifth to the time, and find little."""
    with _one_trace_at_a_time:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()


def _in_the_background(work: Callable[[], Returned]) -> Callable[[], Returned]:
    future: Future[Returned] = _workers.setdefault(os.getpid(), ThreadPoolExecutor(cores())).submit(work)
    return future.result


def _loaded(path: Path | None, code: machine.ObjectCode, results: Packing) -> machine.Loaded:
    def improve(loaded: machine.Loaded) -> None:
        loaded.replace(code.improved())
        disk_cache.store(path, loaded.code, results)

    return machine.Loaded(code, lambda loaded: _in_the_background(lambda: improve(loaded)))


class _Routine:
    """Native code that is not yet linked."""

    def __init__(self, loaded: Callable[[], machine.Loaded], needs: machine.Needs, results: Packing) -> None:
        self.loaded, self.needs, self.results = loaded, needs, results


class Compiling:
    """A kernel's code for one form of arguments. Calling `code` waits for it."""

    def __init__(self, code: Callable[[], Compiled | machine.Linked], results: Packing, is_native: bool) -> None:
        self.code, self.results, self.is_native = functools.cache(code), results, is_native


class _Traced(NamedTuple):
    jaxpr: core.ClosedJaxpr
    results: Packing


class Kernel:
    """A compiled function, known by its own `kernel_key`. Its code lives in the dict `owner.derived`.

    `unrolled` native code is longer and quicker, and exploits the zeros of a Jacobian. `inline` code has its
    subroutines written out.
    `effort` is XLA's optimisation level: 0 halves the wait, for code that does little arithmetic.
    """

    def __init__(
        self,
        owner: Owner,
        function: Callable[..., Any],
        *,
        unrolled: bool = False,
        inline: bool = False,
        effort: int = 1,
        device: Device | None = None,
    ) -> None:
        self.owner, self.function, self.unrolled, self.inline = owner, function, unrolled, inline
        self.effort, self.device = effort, device
        owners: list[Owner] = []
        self._key = kernel_key.ingredients((function, self.unrolled, inline, effort, str(device)), owners)
        self._subroutines = {found.role: found for found in owners if isinstance(found, Subroutine)}
        self._serves_any_model = not (inline or any(isinstance(found, Fingerprinted) for found in owners))

    @cached_property
    def _own_key(self) -> Hashable:
        """With the formulas of the subroutines."""
        return self._key, kernel_key.ingredients([called.function for called in self._subroutines.values()], [])

    @property
    def _most_unrolled(self) -> int:
        """A subroutine's zeros lie in arrays no larger than its Jacobian."""
        jacobians = [min(2 * called.size**2, UNROLLED) for called in self._subroutines.values() if self.inline]
        return max([UNROLLED if self.unrolled else COMPACT, *jacobians])

    @cached_property
    def _code(self) -> dict[Hashable, Compiling]:
        """By the form of the arguments."""
        return self.owner.once((self._key, *self._subroutines.values()), dict)

    @property
    def is_started(self) -> bool:
        """Whether it has been compiled, or is being so, for any arguments."""
        return bool(self._code)

    def prepare(self, *arguments: object) -> Compiling:
        """Start compiling for arguments like these, and return at once."""
        return self._for(arguments, *jax.tree.flatten(arguments))

    def _for(self, arguments: tuple[object, ...], leaves: list[Any], tree: PyTreeDef) -> Compiling:
        process.check_not_forked()
        form = (tree, *map(_FORM, map(np.asarray, leaves)))
        if (compiling := self._code.get(form)) is None:
            with _tracing():
                if (compiling := self._code.get(form)) is None:
                    compiling = self._start(form, Packing.of(arguments))
                    residence.admit(self._code, form, compiling, by_xla=not compiling.is_native)
        residence.touch(compiling)
        return compiling

    def __call__(self, *arguments: object) -> Any:
        return self._call(arguments, ...)

    def _call(self, arguments: tuple[object, ...], rows: slice | EllipsisType) -> Any:
        supervision.check_not_cancelled()  # every search comes by here at each of its steps
        leaves, tree = tree_flatten(arguments)
        compiling = self._for(arguments, leaves, tree)
        vector = compiling.code()(np.concatenate(leaves, axis=None, dtype=float))
        return compiling.results.unpack(vector if compiling.is_native else np.array(vector), rows)

    def memory(self, *arguments: object) -> int:
        """The bytes that one call needs on its device, by XLA's account."""
        compiled = self.prepare(*arguments).code()
        usage = compiled.memory_analysis() if isinstance(compiled, Compiled) else None
        return usage.temp_size_in_bytes + usage.argument_size_in_bytes + usage.output_size_in_bytes if usage else 0

    def _start(self, form: Hashable, arguments: Packing) -> Compiling:
        if not jax.config.values["jax_enable_x64"]:
            raise ValueError(
                'bifurc needs double precision. Restore it with jax.config.update("jax_enable_x64", True).'
            )
        if self.device is None:
            process.check_usable()
        process.note_threads()
        traced = functools.cache(lambda: self._traced(arguments))
        if (self.device is None or self.device.platform == "cpu") and not compiler.is_plain() and machine.works():
            with contextlib.suppress(Unsupported):
                return self._linked(self._routine(form, traced))
        return self._by_xla(form, arguments, traced)

    def _traced(self, arguments: Packing) -> _Traced:
        with _explaining():
            jaxpr, shapes = jax.make_jaxpr(self.function, return_shape=True)(*arguments.shapes())
        return _Traced(jaxpr, Packing.of(shapes))

    def _entry(self, *key: Hashable) -> Path | None:
        return disk_cache.entry(kernel_key.spelled_out(key))

    def _routine(self, form: Hashable, traced: Callable[[], _Traced]) -> _Routine:
        if not self._serves_any_model:
            return self._new_routine(self._entry(self._own_key, form), traced)
        if (routine := _for_any_model.get((self._key, form))) is None:
            routine = self._new_routine(self._entry(self._key, form), traced)
            residence.admit(_for_any_model, (self._key, form), routine, by_xla=False)
        residence.touch(routine)
        return routine

    def _new_routine(self, path: Path | None, traced: Callable[[], _Traced], is_called: bool = False) -> _Routine:
        """One that `is_called` by others is never timed, so it cannot start plain. Nor need a scan."""
        if path and (stored := disk_cache.load(path)):
            if stored[0] is None:
                raise Unsupported("it was refused before")
            return _Routine(functools.cache(lambda: _loaded(path, *stored)), stored[0].needs, stored[1])
        jaxpr, results = traced()
        try:
            routine = translation.translate(jaxpr, self._most_unrolled, self._subroutines if self.inline else None)
        except Unsupported:
            disk_cache.store(path, None, None)
            raise
        plain_at_first = not (is_called or self.unrolled)

        def finish() -> machine.Loaded:
            code = machine.build(routine, results.size, plain_at_first)
            disk_cache.store(path, code, results)
            return _loaded(path, code, results)

        return _Routine(_in_the_background(finish), machine.Needs.of(routine), results)

    def _linked(self, routine: _Routine) -> Compiling:
        def callee(link: Hashable) -> Callable[[], Any]:
            if isinstance(link, Link):
                return routine_of(self._subroutines[link.role], link)
            return functools.partial(algebra.address_of, link)

        callees = list(map(callee, routine.needs.links))

        def link() -> machine.Linked:
            found = [callee() for callee in callees]
            return machine.Linked(routine.loaded(), found)

        return Compiling(link, routine.results, is_native=True)

    def _by_xla(self, form: Hashable, arguments: Packing, traced: Callable[[], _Traced]) -> Compiling:
        # Single runs are short sequential loops, which belong on the CPU whatever else is there.
        device = self.device or jax.local_devices(backend="cpu")[0]
        tuned = compiler.is_tuned(device)
        path = self._entry(self._own_key, form, "XLA", tuned) if device.platform == "cpu" else None
        if path and (stored := disk_cache.load_executable(path, device)):
            return Compiling(lambda: stored[0], stored[1], is_native=False)
        called: list[machine.Linked] = []
        lowered = self._lowered(traced().jaxpr, arguments, device, called if tuned else None)
        results = traced().results

        def finish() -> Compiled:
            try:
                compiled = lowered.compile(compiler.options(self.effort) if tuned else None)  # type: ignore[arg-type]
            except RuntimeError:  # XLA does not know an option
                compiled = lowered.compile()
            disk_cache.store_executable(None if called else path, compiled, results)
            return compiled

        compiled = _in_the_background(finish)
        return Compiling(lambda: (compiled(), called)[0], results, is_native=False)  # what it calls must live as long

    def lower(self, arguments: Packing, device: Device) -> Lowered:
        """For XLA to compile."""
        return self._lowered(self._traced(arguments).jaxpr, arguments, device, None)

    def _lowered(
        self, jaxpr: core.ClosedJaxpr, arguments: Packing, device: Device, called: list[machine.Linked] | None
    ) -> Lowered:
        """With a list for them, long subroutines are `called` as native routines. All others are written out."""

        def resolve(link: Link) -> Callable[..., list[Array]]:
            subroutine = self._subroutines[link.role]
            if called is not None and jaxprs.length(subroutine.traced(link).jaxpr) > compiler.LONG and machine.works():
                with contextlib.suppress(Unsupported):
                    called.append(routine_of(subroutine, link)())
                    return bridge.caller(called[-1], link)
            return derivative(subroutine.function, link.chain)

        def packed(vector: Array) -> Array:
            values = core.jaxpr_as_fun(jaxpr)(*jax.tree.leaves(arguments.unpack(vector)))
            return jnp.concatenate([jnp.ravel(value).astype(float) for value in values])

        vector = jax.ShapeDtypeStruct((arguments.size,), float, sharding=jax.sharding.SingleDeviceSharding(device))
        with compiler.resolving(resolve), _explaining():
            return jax.jit(packed).lower(vector)


@contextlib.contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except TypeError as error:  # a missing derivative shows only now
        raise mistakes.explained(error) or error from None


def routine_of(subroutine: Subroutine, link: Link) -> Callable[[], machine.Linked]:
    """Start compiling what a link stands for. The result waits for it."""

    def in_vectors(x: Array, params: Array) -> Array:
        return jax.vmap(subroutine.function, -1, -1)(x, params)

    def in_turn(x: Array, params: Array) -> Array:
        return jax.lax.map(lambda row: subroutine(*row), (x.T, params.T)).T

    def start(kernel: Kernel) -> Callable[[], machine.Linked]:
        arguments = Packing.of(
            tuple(np.zeros((*shape, link.lanes) if link.lanes > 1 else shape) for shape in link.arguments)
        )
        routine = kernel._new_routine(
            kernel._entry(kernel._own_key, link), lambda: kernel._traced(arguments), is_called=True
        )
        if any(routine.needs):
            raise Unsupported("it cannot be called without help")
        return functools.cache(lambda: machine.Linked(routine.loaded()))

    def first_that_serves() -> Callable[[], machine.Linked]:
        if link.lanes == 1:
            return start(Kernel(subroutine, functools.partial(subroutine.call, link), inline=True))
        with contextlib.suppress(Unsupported):  # as where each row has a loop of its own length
            return start(Kernel(subroutine, in_vectors, inline=True))
        return start(Kernel(subroutine, in_turn, inline=True))

    with _tracing():
        return subroutine.once(link, first_that_serves)


def has_a_routine(subroutine: Subroutine, states: int, params: int) -> bool:
    """Whether its values can be computed natively, for vectors of these lengths. If so, that is being compiled."""
    if compiler.is_plain() or not machine.works():
        return False
    try:
        routine_of(subroutine, Link(subroutine.role, (), ((states,), (params,)), ((subroutine.size,),)))
    except Unsupported:
        return False
    return True


class RowKernel(Kernel):
    """A function of one row and shared arguments, for any number of rows, `capacity` at a time."""

    def __init__(self, owner: Owner, function: Callable[..., Any], capacity: int, **options: Any) -> None:
        def batch(rows: tuple[Array, ...], count: Array, *shared: object) -> object:
            return over_rows(lambda row: function(row, *shared), rows, count)

        super().__init__(owner, batch, **options)
        self.capacity = capacity

    def _batch(self, rows: tuple[np.ndarray, ...], first: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        count, blocks = min(self.capacity, len(rows[0]) - first), []
        for values in rows:
            blocks.append(block := np.zeros((self.capacity, *values.shape[1:]), values.dtype))
            block[:count] = values[first : first + count]
        return (type(rows)(*blocks) if hasattr(rows, "_fields") else tuple(blocks)), np.asarray(count)

    def prepare_rows(self, rows: tuple[np.ndarray, ...], *shared: object) -> None:
        self.prepare(*self._batch(rows, 0), *shared)

    def map(self, rows: tuple[np.ndarray, ...], *shared: object) -> Any:
        total = len(rows[0])
        if total <= self.capacity:
            return self._call((*self._batch(rows, 0), *shared), slice(total))
        parts = [self(*self._batch(rows, first), *shared) for first in range(0, total, self.capacity)]
        return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:total], *parts)
