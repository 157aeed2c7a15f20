"""Machine code for this processor, by llvmlite."""

import ctypes
import functools
import threading
import uuid
from typing import Any, NamedTuple

import numpy as np

from bifurc.runtime.native.routine import Routine

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_llvm_in_use = threading.Lock()


class ObjectCode(NamedTuple):
    """All that is kept of a routine. The sizes count doubles."""

    image: bytes
    result_size: int
    scratch_size: int


@functools.cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _processor() -> Any:
    llvm = _llvm()
    name, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_default_triple().create_target_machine(name, features, opt=1, jit=True)


@functools.cache
def _linker() -> Any:
    return _llvm().create_lljit_compiler(_processor())


class Loaded:
    """A function from one vector of doubles to another. It releases Python's lock, so threads can run it at once."""

    def __init__(self, code: ObjectCode) -> None:
        self.code = code
        with _llvm_in_use:
            builder = _llvm().JITLibraryBuilder().add_object_img(code.image).add_current_process()
            self._library = builder.export_symbol("kernel").link(_linker(), uuid.uuid4().hex)
        self._function = _SIGNATURE(self._library["kernel"])

    def __call__(self, arguments: np.ndarray) -> np.ndarray:
        results, scratch = np.empty(self.code.result_size), np.empty(self.code.scratch_size)
        self._function(arguments.ctypes.data, results.ctypes.data, scratch.ctypes.data)
        return results


def build(routine: Routine, result_size: int) -> Loaded:
    """A routine has simplified itself, so no optimiser runs before LLVM chooses the instructions."""
    text = routine.text()
    with _llvm_in_use:
        llvm = _llvm()
        module = llvm.parse_assembly(text, llvm.create_context())
        module.verify()
        image = _processor().emit_object(module)
    return Loaded(ObjectCode(image, result_size, routine.scratch_size))
