"""Kernels as routines of `runtime.native`, linked to the model's own.

One that sees its model only as a `Subroutine` is compiled once for all models of that outline.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Hashable
from pathlib import Path

import jax
import numpy as np
from jax import Array

from bifurc.runtime import disk_cache, residence
from bifurc.runtime.native import algebra, machine, translation
from bifurc.runtime.native.routine import COMPACT, UNROLLED, Unsupported
from bifurc.runtime.packing import Packing
from bifurc.runtime.source import Compiling, Instance, Source, in_the_background, tracing
from bifurc.runtime.subroutine import Link, Subroutine

_for_any_model: dict[Hashable, "_Unlinked"] = {}


def is_plain() -> bool:
    """Whether the user has asked for XLA alone, with its default options."""
    return os.environ.get("BIFURC_PLAIN_COMPILE", "") not in ("", "0")


def are_available() -> bool:
    return not is_plain() and machine.works()


class _Unlinked:
    def __init__(self, loaded: Callable[[], machine.Loaded], needs: machine.Needs, results: Packing) -> None:
        self.loaded, self.needs, self.results = loaded, needs, results


def _loaded(path: Path | None, code: machine.ObjectCode, results: Packing) -> machine.Loaded:
    def improve(loaded: machine.Loaded) -> None:
        loaded.replace(code.improved())
        disk_cache.store(path, loaded.code, results)

    return machine.Loaded(code, lambda loaded: in_the_background(lambda: improve(loaded)))


def _most_unrolled(source: Source) -> int:
    """A subroutine's zeros lie in arrays no larger than its Jacobian."""
    jacobians = [min(2 * called.size**2, UNROLLED) for called in source.subroutines.values() if source.inline]
    return max([UNROLLED if source.unrolled else COMPACT, *jacobians])


def _unlinked(instance: Instance, plain_at_first: bool) -> _Unlinked:
    source = instance.source
    path = instance.on_disk(source.key if source.serves_any_model else source.own_key)
    if path and (stored := disk_cache.load(path)):
        if stored[0] is None:
            raise Unsupported("it was refused before")
        return _Unlinked(functools.cache(lambda: _loaded(path, *stored)), stored[0].needs, stored[1])
    jaxpr, results = instance.traced
    try:
        routine = translation.translate(jaxpr, _most_unrolled(source), source.subroutines if source.inline else None)
    except Unsupported:
        disk_cache.store(path, None, None)
        raise

    def finish() -> machine.Loaded:
        code = machine.build(routine, results.size, plain_at_first)
        disk_cache.store(path, code, results)
        return _loaded(path, code, results)

    return _Unlinked(in_the_background(finish), machine.Needs.of(routine), results)


def start(instance: Instance) -> Compiling:
    """Raises `Unsupported` if it, or anything that it calls, is beyond `native`."""
    source, key = instance.source, (instance.source.key, instance.form)
    if (routine := _for_any_model.get(key) if source.serves_any_model else None) is None:
        routine = _unlinked(instance, plain_at_first=not source.unrolled)
        if source.serves_any_model:
            residence.admit(_for_any_model, key, routine, by_xla=False)
    residence.touch(routine)
    callees: list[Callable[[], machine.Linked | int]] = [
        routine_of(source.subroutines[link.role], link)
        if isinstance(link, Link)
        else functools.partial(algebra.address_of, link)
        for link in routine.needs.links
    ]

    def link() -> machine.Linked:
        found = [callee() for callee in callees]
        return machine.Linked(routine.loaded(), found)

    return Compiling(link, routine.results, is_native=True)


def routine_of(subroutine: Subroutine, link: Link) -> Callable[[], machine.Linked]:
    """Start compiling what a link stands for. The result waits for it."""

    def in_vectors(x: Array, params: Array) -> Array:
        return jax.vmap(subroutine.function, -1, -1)(x, params)

    def in_turn(x: Array, params: Array) -> Array:
        return jax.lax.map(lambda row: subroutine(*row), (x.T, params.T)).T

    def compiled(function: Callable[..., object]) -> Callable[[], machine.Linked]:
        arguments = tuple(np.zeros((*shape, link.lanes) if link.lanes > 1 else shape) for shape in link.arguments)
        # Its callers hold its address, so it cannot be replaced by better code.
        routine = _unlinked(Instance(Source(function, inline=True), Packing.of(arguments)), plain_at_first=False)
        if any(routine.needs):
            raise Unsupported("it cannot be called without help")
        return functools.cache(lambda: machine.Linked(routine.loaded()))

    def first_that_serves() -> Callable[[], machine.Linked]:
        if link.lanes == 1:
            return compiled(functools.partial(subroutine.call, link))
        with contextlib.suppress(Unsupported):  # as where each row has a loop of its own length
            return compiled(in_vectors)
        return compiled(in_turn)

    with tracing():
        return subroutine.once(link, first_that_serves)


def has_a_routine(subroutine: Subroutine, states: int, params: int) -> bool:
    """Whether its values can be computed natively, for vectors of these lengths. If so, that is being compiled."""
    if are_available():
        with contextlib.suppress(Unsupported):
            routine_of(subroutine, Link(subroutine.role, (), ((states,), (params,)), ((subroutine.size,),)))
            return True
    return False
