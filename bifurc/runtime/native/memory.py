"""Arrays in a routine. A small one is a NumPy array of scalars, and a large one lies in memory.

JAX's arrays never change, but an array in memory is updated in place, which makes its earlier `Stored` out of date.
A function that reads such a one again is refused, so the update is never seen.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from bifurc.runtime.native import arithmetic
from bifurc.runtime.native.routine import REAL, WHOLE, Instruction, Routine, Scalar, Unsupported, kind_of

MOST_UNSTORED = 24  # entries. Writing one at a traced index costs a choice for each, and a processor has few registers
MOST_COPIED = 1024  # entries that are copied for each loop that carries them. A larger table is taken over in place
READ_ONLY = -1  # in place of a depth


@dataclasses.dataclass
class Buffer:
    """Eight bytes for each entry. The arguments and the results are all doubles, whatever they stand for."""

    base: str  # one of the routine's arguments
    depth: int  # of the code that may update it; deeper code may run many times, or not at all
    version: object = dataclasses.field(default_factory=object)


@dataclasses.dataclass(frozen=True)
class Stored:
    buffer: Buffer
    version: object
    start: int
    shape: tuple[int, ...]
    kind: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def held_as(self) -> str:
        """A double would round a large whole number, so the scratch memory holds its own bits."""
        return WHOLE if self.kind == WHOLE and self.buffer.base == "scratch" else REAL

    def renewed(self) -> "Stored":
        """The same place with new contents."""
        self.buffer.version = object()
        return dataclasses.replace(self, version=self.buffer.version)

    def check(self) -> None:
        if self.version is not self.buffer.version:
            raise Unsupported("it reads a large array both before and after an update")


Value = np.ndarray | Stored


def scalars(entries: Sequence[Scalar], shape: tuple[int, ...]) -> np.ndarray:
    array = np.empty(len(entries), object)
    array[:] = entries
    return array.reshape(shape)


def placed(base: str, start: int, shape: tuple[int, ...], kind: str, depth: int = READ_ONLY) -> Stored:
    buffer = Buffer(base, depth)
    return Stored(buffer, buffer.version, start, shape, kind)


def _address(code: Routine, array: Stored, offset: Scalar, place: int) -> Instruction:
    """Of the entry at a traced `offset` and a further constant `place`."""
    step = "getelementptr inbounds double, ptr {}, i64 {{}}"
    moved = code.value("ptr", step.format(f"%{array.buffer.base}"), offset)
    return code.value("ptr", step.format("{}"), moved, array.start + place)


def _places(shape: tuple[int, ...], sizes: Sequence[int]) -> list[int]:
    """Of a block's entries, counted from its first."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return [sum(steps) for steps in itertools.product(*(range(0, s * n, s or 1) for s, n in zip(strides, sizes)))]


def _load(code: Routine, array: Stored, offset: Scalar, sizes: Sequence[int]) -> np.ndarray:
    array.check()
    text = f"load {array.held_as}, ptr {{}}"
    loads = [
        code.value(array.held_as, text, _address(code, array, offset, place), version=array.version)
        for place in _places(array.shape, sizes)
    ]
    return scalars([arithmetic.converted(code, load, array.kind) for load in loads], tuple(sizes))


def _store(code: Routine, array: Stored, offset: Scalar, block: np.ndarray) -> None:
    for place, entry in zip(_places(array.shape, block.shape), block.flat):
        value = arithmetic.converted(code, entry, array.held_as)
        code.append(None, f"store {array.held_as} {{}}, ptr {{}}", value, _address(code, array, offset, place))


def loaded(code: Routine, value: Value) -> np.ndarray:
    return _load(code, value, 0, value.shape) if isinstance(value, Stored) else value


def overwrite(code: Routine, target: Stored, value: Value) -> Stored:
    first, length = _address(code, target, 0, 0), 8 * target.size
    if isinstance(value, Stored):
        value.check()
        if value.held_as != target.held_as:
            _convert(code, target, value)
        elif (value.buffer.base, value.start) != (target.buffer.base, target.start):
            text = "call void @llvm.memmove.p0.p0.i64(ptr {}, ptr {}, i64 {}, i1 false)"
            code.append(None, text, first, _address(code, value, 0, 0), length)
    elif value.size > MOST_UNSTORED and not any(value.strides) and value.flat[0] == 0:
        code.append(None, "call void @llvm.memset.p0.i64(ptr {}, i8 0, i64 {}, i1 false)", first, length)
    else:
        _store(code, target, 0, value)
    return target.renewed()


def _convert(code: Routine, target: Stored, value: Stored) -> None:
    """Copy between the two forms of whole numbers, in a loop."""
    before, head, body, after = code.block, code.new_block(), code.new_block(), code.new_block()
    code.jump(head)
    code.enter(head)
    offset = code.merge([(0, before)])
    with code.nested():
        code.branch(arithmetic.compare(code, offset, target.size, "lt"), body, after)
        code.enter(body)
        _store(code, target, offset, _load(code, value, offset, [1] * len(value.shape)))
        code.add_arrival(offset, arithmetic.add(code, offset, 1))
        code.jump(head)
    code.enter(after)


def writable(code: Routine, value: Value) -> Stored:
    """The array itself if it may be updated here, and otherwise a copy."""
    if isinstance(value, Stored) and value.buffer.depth == code.depth:
        value.check()
        return value
    return copied(code, value)


def copied(code: Routine, value: Value) -> Stored:
    kind = value.kind if isinstance(value, Stored) else kind_of(value.flat[0])
    copy = placed("scratch", code.scratch_size, value.shape, kind, code.depth)
    code.scratch_size += value.size
    return overwrite(code, copy, value)


def carried(code: Routine, value: Value) -> Stored:
    """For a loop to update."""
    return writable(code, value).renewed() if value.size > MOST_COPIED else copied(code, value)


def hand_on(code: Routine, targets: Sequence[Stored], values: Sequence[Value]) -> None:
    """Overwrite a loop's arrays. One may get what another held, so such values are put aside first."""
    buffers = [id(target.buffer) for target in targets]
    values = [
        copied(code, value) if isinstance(value, Stored) and id(value.buffer) in buffers[:k] else value
        for k, value in enumerate(values)
    ]
    for target, value in zip(targets, values):
        overwrite(code, target, value)


def _clamped(code: Routine, starts: Sequence[Scalar], shape: tuple[int, ...], sizes: Sequence[int]) -> list[Scalar]:
    """As in JAX, a block is moved until it fits. So no index leads outside an array."""
    return [
        arithmetic.clamp(code, 0, start, whole - part) if part < whole else 0
        for start, whole, part in zip(starts, shape, sizes)
    ]


def _offset(code: Routine, starts: Sequence[Scalar], shape: tuple[int, ...]) -> Scalar:
    offset: Scalar = 0
    for start, length in zip(starts, shape):
        offset = arithmetic.add(code, arithmetic.multiply(code, offset, length), start)
    return offset


def read_block(code: Routine, value: Value, starts: Sequence[Scalar], sizes: Sequence[int]) -> np.ndarray:
    starts = _clamped(code, starts, value.shape, sizes)
    is_traced = any(isinstance(start, Instruction) for start in starts)
    if not isinstance(value, Stored) and is_traced and value.size > MOST_UNSTORED:
        value = writable(code, value)
    if isinstance(value, Stored):
        return _load(code, value, _offset(code, starts, value.shape), sizes)
    for axis, (start, size) in enumerate(zip(starts, sizes)):
        firsts = range(value.shape[axis] - size + 1) if isinstance(start, Instruction) else [int(start)]
        blocks = [value.take(range(first, first + size), axis) for first in firsts]
        value = scalars(
            [arithmetic.select(code, start, *entries) for entries in zip(*(block.flat for block in blocks))],
            blocks[0].shape,
        )
    return value


def write_block(code: Routine, value: Value, block: np.ndarray, starts: Sequence[Scalar]) -> Value:
    offset = _offset(code, _clamped(code, starts, value.shape, block.shape), value.shape)
    if isinstance(value, Stored) or (isinstance(offset, Instruction) and value.size > MOST_UNSTORED):
        target = writable(code, value)
        _store(code, target, offset, block)
        return target.renewed()
    entries, places = list(value.flat), _places(value.shape, block.shape)
    for first in _places(value.shape, [whole - part + 1 for whole, part in zip(value.shape, block.shape)]):
        is_there = arithmetic.compare(code, offset, first, "eq")
        for place, entry in zip(places, block.flat):
            entries[first + place] = arithmetic.choose(code, is_there, entry, entries[first + place])
    return scalars(entries, value.shape)
