"""What either compiler starts from: a function, the key under which its code is kept, and its trace."""

import contextlib
import functools
import gc
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.extend import core

from bifurc.numerics.arrays import Returned
from bifurc.runtime import disk_cache, kernel_key, mistakes, process
from bifurc.runtime.kernel_key import Fingerprinted, Owner
from bifurc.runtime.packing import Packing
from bifurc.runtime.subroutine import Subroutine

_one_trace_at_a_time = threading.RLock()
_workers: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_the_background(work: Callable[[], Returned]) -> Callable[[], Returned]:
    """Start it. The result waits for it."""
    return _workers.setdefault(os.getpid(), ThreadPoolExecutor(cores())).submit(work).result


@contextlib.contextmanager
def tracing() -> Iterator[None]:
    """By one thread at a time. Python's search for garbage would add a fifth to the time, and find little."""
    process.note_threads()
    with _one_trace_at_a_time:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    try:
        yield
    except TypeError as error:  # a missing derivative shows only now
        raise mistakes.explained(error) or error from None


class Source:
    """`unrolled` native code is longer and quicker, and exploits the zeros of a Jacobian.

    `inline` code has its subroutines written out.
    """

    def __init__(self, function: Callable[..., Any], unrolled: bool = False, inline: bool = False) -> None:
        self.function, self.unrolled, self.inline = function, unrolled, inline
        owners: list[Owner] = []
        self.key = kernel_key.ingredients((function, unrolled, inline), owners)
        self.subroutines = {found.role: found for found in owners if isinstance(found, Subroutine)}
        self.serves_any_model = not (inline or any(isinstance(found, Fingerprinted) for found in owners))

    @functools.cached_property
    def own_key(self) -> Hashable:
        """With the formulas of the subroutines."""
        return self.key, kernel_key.ingredients([called.function for called in self.subroutines.values()], [])


class Traced(NamedTuple):
    jaxpr: core.ClosedJaxpr
    results: Packing


class Instance:
    """A source with the shapes of its arguments. It is traced only if no code is found."""

    def __init__(self, source: Source, arguments: Packing) -> None:
        self.source, self.arguments = source, arguments
        self.form = (arguments.tree, *((part.shape, part.dtype) for part in arguments.parts))

    @functools.cached_property
    def traced(self) -> Traced:
        with explaining():
            jaxpr, shapes = jax.make_jaxpr(self.source.function, return_shape=True)(*self.arguments.shapes())
        return Traced(jaxpr, Packing.of(shapes))

    def on_disk(self, *key: Hashable) -> Path | None:
        return disk_cache.entry(kernel_key.spelled_out((*key, self.form)))


class Compiling:
    """The code for one instance. Calling `code` waits for it."""

    def __init__(self, code: Callable[[], Any], results: Packing, is_native: bool) -> None:
        self.code, self.results, self.is_native = functools.cache(code), results, is_native
