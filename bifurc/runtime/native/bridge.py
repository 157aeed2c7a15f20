"""Let XLA call a routine, through its foreign function interface.

XLA spends milliseconds on compiling each scalar operation, and more as their number grows. So a kernel that only XLA
can compile calls long formulas in this way.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.runtime.native import machine
from bifurc.runtime.subroutine import Link

# The structures are those of xla/ffi/api/c_api.h, version 0.3, as far as they are read. XLA first calls a handler with
# an extension, to ask for that version. The one argument holds the routine's address, and then its own arguments.
_HANDLER = """
%List = type {i64, ptr, i64, ptr, ptr}
%CallFrame = type {i64, ptr, ptr, ptr, i32, %List, %List}
%Buffer = type {i64, ptr, i32, ptr}
%Extension = type {i64, i32, ptr, ptr}
%Version = type {i64, ptr, i32, i32}
%Metadata = type {i64, %Version, i32}

define private ptr @first_buffer(ptr %list) {
  %field = getelementptr %List, ptr %list, i32 0, i32 4
  %buffers = load ptr, ptr %field
  %first = load ptr, ptr %buffers
  %place = getelementptr %Buffer, ptr %first, i32 0, i32 3
  %data = load ptr, ptr %place
  ret ptr %data
}

define ptr @kernel(ptr %frame) {
  %field = getelementptr %CallFrame, ptr %frame, i32 0, i32 1
  %extension = load ptr, ptr %field
  %is_a_call = icmp eq ptr %extension, null
  br i1 %is_a_call, label %call, label %describe
describe:
  %place = getelementptr %Extension, ptr %extension, i32 0, i32 3
  %metadata = load ptr, ptr %place
  %version = getelementptr %Metadata, ptr %metadata, i32 0, i32 1
  store %Version {i64 24, ptr null, i32 0, i32 3}, ptr %version
  %traits = getelementptr %Metadata, ptr %metadata, i32 0, i32 2
  store i32 0, ptr %traits
  ret ptr null
call:
  %inputs = getelementptr %CallFrame, ptr %frame, i32 0, i32 5
  %outputs = getelementptr %CallFrame, ptr %frame, i32 0, i32 6
  %given = call ptr @first_buffer(ptr %inputs)
  %results = call ptr @first_buffer(ptr %outputs)
  %number = load double, ptr %given
  %address = fptoui double %number to i64
  %routine = inttoptr i64 %address to ptr
  %arguments = getelementptr double, ptr %given, i64 1
  call void %routine(ptr %arguments, ptr %results, ptr null, ptr null)
  ret ptr null
}
"""
_TARGET = "bifurc_routine"


@functools.cache
def _handler() -> machine.Loaded:
    handler = machine.Loaded(machine.ObjectCode(machine.assembled(_HANDLER), 0, machine.Needs()))
    jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(handler.address), platform="cpu")
    return handler


def caller(routine: machine.Linked, link: Link) -> Callable[..., list[Array]]:
    """The compiled kernel holds the routine's address, so it must not outlive the routine or be kept on disk."""
    _handler()
    sizes = [math.prod(shape) for shape in link.results]
    call = jax.ffi.ffi_call(_TARGET, jax.ShapeDtypeStruct((sum(sizes),), float), vmap_method="sequential")

    def results(*arguments: Array) -> list[Array]:
        vector = call(jnp.concatenate([np.array([routine.loaded.address], float), *arguments]))
        return [part.reshape(shape) for part, shape in zip(jnp.split(vector, np.cumsum(sizes)[:-1]), link.results)]

    return results
