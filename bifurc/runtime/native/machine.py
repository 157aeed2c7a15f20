"""Machine code for this processor, by llvmlite.

LLVM makes plain code in a third of the time that it takes for good code, which runs about a third faster and gives the
same bits. So a routine may start plain, and is compiled again in the background once its running has cost as much.
"""

import ctypes
import functools
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bifurc.runtime.native.routine import ARGUMENTS, REAL, RESULTS, Routine

SECONDS_FOR_A_LINE = 70e-6  # of LLVM's language, to good code
LONGEST_GOOD = 40_000  # lines. Beyond that, the time to good code grows faster than their number
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * 3, ctypes.c_void_p)
_START: Callable[[Any], ctypes.c_double] = ctypes.c_double.from_buffer  # of an array that is not empty
_llvm_in_use = threading.Lock()


class Needs(NamedTuple):
    """What a routine's caller must provide."""

    scratch_size: int = 0  # in doubles
    links: tuple[Hashable, ...] = ()  # what it calls

    @staticmethod
    def of(routine: Routine) -> "Needs":
        return Needs(routine.scratch_size, tuple(routine.links))


class ObjectCode(NamedTuple):
    """All that is kept of a routine."""

    image: bytes
    result_size: int
    needs: Needs
    source: bytes = b""  # compressed, if the image is plain and may be improved
    patience: float = np.inf  # seconds of running that repay this

    def improved(self) -> "ObjectCode":
        return ObjectCode(assembled(zlib.decompress(self.source).decode()), self.result_size, self.needs)


@functools.cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _new_processor(level: int) -> Any:
    llvm = _llvm()
    name, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_default_triple().create_target_machine(name, features, opt=level, jit=True)


_processor = functools.cache(_new_processor)


@functools.cache
def _linker() -> Any:
    return _llvm().create_lljit_compiler(_new_processor(1))


class Loaded:
    """Object code in memory, where it stays for as long as this object lives.

    `on_hot` is called once, when the code has run for as long as its `patience`.
    """

    def __init__(self, code: ObjectCode, on_hot: Callable[["Loaded"], object] = id) -> None:
        self._libraries: list[Any] = []  # a thread may still be running the earlier one
        self._on_hot = on_hot
        self.replace(code)

    def replace(self, code: ObjectCode) -> None:
        with _llvm_in_use:
            builder = _llvm().JITLibraryBuilder().add_object_img(code.image).add_current_process()
            self._libraries.append(builder.export_symbol("kernel").link(_linker(), uuid.uuid4().hex))
        self.address: int = self._libraries[-1]["kernel"]
        self.code, self._patience, self._function = code, code.patience, _SIGNATURE(self.address)

    def run(self, arguments: np.ndarray, links: ctypes.Array) -> np.ndarray:
        results, scratch = np.empty(self.code.result_size + 1), np.empty(self.code.needs.scratch_size + 1)
        start = time.perf_counter()
        self._function(_START(arguments), _START(results), _START(scratch), links)
        self._patience -= time.perf_counter() - start
        if self._patience < 0:
            self._patience = np.inf
            self._on_hot(self)
        return results[:-1]


class Linked:
    """A function from one vector of doubles to another. It releases Python's lock, so threads can run it at once.

    `callees` has a routine or an address for each link of the code.
    """

    def __init__(self, loaded: Loaded, callees: Sequence["Linked | int"] = ()) -> None:
        self.loaded, self._callees = loaded, callees
        addresses = [callee if isinstance(callee, int) else callee.loaded.address for callee in callees]
        self._links = (ctypes.c_void_p * len(addresses))(*addresses)

    def __call__(self, arguments: np.ndarray) -> np.ndarray:
        return self.loaded.run(arguments, self._links)


def assembled(text: str, is_plain: bool = False) -> bytes:
    """A routine has simplified itself, so no optimiser runs before LLVM chooses the instructions."""
    with _llvm_in_use:
        llvm = _llvm()
        module = llvm.parse_assembly(text, llvm.create_context())
        module.verify()
        return bytes(_processor(0 if is_plain else 1).emit_object(module))


def build(routine: Routine, result_size: int, plain_at_first: bool = False) -> ObjectCode:
    text = routine.text()
    lines = text.count("\n")
    code = ObjectCode(assembled(text, plain_at_first or lines > LONGEST_GOOD), result_size, Needs.of(routine))
    if plain_at_first and lines <= LONGEST_GOOD:
        return code._replace(source=zlib.compress(text.encode(), 1), patience=lines * SECONDS_FOR_A_LINE)
    return code


@functools.cache
def works() -> bool:
    """Whether LLVM can link on this platform, to the C library too."""
    routine = Routine(most_unrolled=1)
    routine.store(routine.call("exp", routine.load(REAL, ARGUMENTS, None)), RESULTS)
    try:
        Loaded(build(routine, 1, plain_at_first=True))
    except RuntimeError:
        return False
    return True
