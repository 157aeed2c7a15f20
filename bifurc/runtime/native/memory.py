"""Arrays in a routine. A small one is a NumPy array of scalars, or a bare scalar. A large one is `Lazy`.

A lazy array is an expression in views of memory. It costs nothing until it is stored or reduced, so a chain of
elementwise operations and rearrangements becomes one loop.

JAX's arrays never change, but memory is updated in place. So each buffer knows the lazy arrays that read it, and those
that are still alive get a copy before it changes (`loops.release`).
"""

import dataclasses
import functools
import itertools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bifurc.runtime.native import arithmetic
from bifurc.runtime.native.arithmetic import Operation
from bifurc.runtime.native.routine import (
    ARGUMENTS,
    LANES,
    REAL,
    RESULTS,
    SCRATCH,
    WHOLE,
    Instruction,
    Routine,
    Scalar,
    constant,
    is_wide,
    source_of,
)

MOST_UNSTORED = 24  # entries. Writing one at a traced index costs a choice for each, and a processor has few registers
READ_ONLY = -1  # in place of a depth
Shape = tuple[int, ...]
_births = itertools.count()


class Buffer:
    """Eight bytes for each entry."""

    def __init__(self, base: Instruction, size: int = 0, depth: int = READ_ONLY) -> None:
        self.base, self.size = base, size
        self.depth = depth  # of the code that may update it; deeper code may run many times, or not at all
        self.version = object()
        self.readers: weakref.WeakValueDictionary[int, Lazy] = weakref.WeakValueDictionary()
        self.contents: np.ndarray | None = None  # if they are constant


class _Reserved(Buffer):
    """In the scratch memory, where its place is used again once nothing refers to it."""

    def __init__(self, code: Routine, size: int) -> None:
        super().__init__(SCRATCH, size, code.depth)
        self.start, self._vacant = code.reserve(size), code.vacant[size]

    def __del__(self) -> None:
        self._vacant.append(self.start)


@dataclasses.dataclass(frozen=True, eq=False, slots=True)
class View:
    buffer: Buffer
    kind: str
    shape: Shape
    strides: Shape
    start: int
    offset: Scalar = 0  # the part of the start that is traced

    @property
    def held_as(self) -> str:
        """Arguments and results are all doubles. Elsewhere a whole number keeps all its bits."""
        return WHOLE if self.kind == WHOLE and self.buffer.base not in (ARGUMENTS, RESULTS) else REAL

    @property
    def is_dense(self) -> bool:
        pairs = zip(self.strides, strides_of(self.shape))
        return all(own == usual or length == 1 for (own, usual), length in zip(pairs, self.shape))

    def laid_out(self, shape: Sequence[int], strides: Sequence[int], shift: int = 0) -> "View":
        return View(self.buffer, self.kind, tuple(shape), tuple(strides), self.start + shift, self.offset)

    def block(self, code: Routine, starts: Sequence[Scalar], sizes: Sequence[int]) -> "View":
        start, offset = self.start, self.offset
        for first, stride in zip(starts, self.strides):
            if not isinstance(first, Instruction):
                start += int(first) * stride
            elif stride:
                offset = arithmetic.add(code, offset, arithmetic.multiply(code, first, stride))
        return View(self.buffer, self.kind, tuple(sizes), self.strides, start, offset)

    def at_offset(self, offset: Scalar) -> "View":
        return View(self.buffer, self.kind, self.shape, self.strides, self.start, offset)

    def transposed(self, order: Sequence[int]) -> "View":
        return self.laid_out([self.shape[axis] for axis in order], [self.strides[axis] for axis in order])

    def spread(self, shape: Sequence[int], axes: Sequence[int]) -> "View":
        """Broadcast to a shape, in which its own axes become these."""
        strides = {axis: stride for axis, stride, length in zip(axes, self.strides, self.shape) if length > 1}
        return self.laid_out(shape, [strides.get(axis, 0) for axis in range(len(shape))])


@dataclasses.dataclass(frozen=True, eq=False, slots=True)
class Term:
    operation: Operation
    operands: tuple["Expression", ...]
    may_be_wide: bool  # with all its operands
    cost: int  # for one entry, in additions


Expression = Scalar | View | Term


class Lazy:
    __slots__ = ("__weakref__", "expression", "kind", "shape")

    def __init__(self, shape: Sequence[int], kind: str, expression: Expression) -> None:
        self.shape, self.kind = tuple(shape), kind
        self.become(expression)

    def become(self, expression: Expression) -> None:
        self.expression = expression
        for view in views_in(expression):
            if view.buffer.depth != READ_ONLY:
                view.buffer.readers[next(_births)] = self

    @staticmethod
    def of(view: View) -> "Lazy":
        return Lazy(view.shape, view.kind, view)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Value = Scalar | np.ndarray | Lazy


def shape_of(value: Value) -> Shape:
    return value.shape if isinstance(value, np.ndarray | Lazy) else ()


def strides_of(shape: Sequence[int]) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@functools.lru_cache(4096)
def layout(shape: Shape, strides: Shape) -> list[int] | None:
    """The axes, with that last along which entries are neighbours. None if it is last already, or is short.

    Work follows this order, so that vectors stay whole through the transposes of `jax.vmap`.
    """
    axes = [axis for axis, length in enumerate(shape) if length > 1 and strides[axis]]
    nearest = min(axes, key=lambda axis: abs(strides[axis]), default=None)
    if nearest is None or nearest == len(shape) - 1 or shape[nearest] % LANES:
        return None
    return [*(axis for axis in range(len(shape)) if axis != nearest), nearest]


def scalars(entries: Sequence[Scalar], shape: Sequence[int]) -> np.ndarray:
    array = np.empty(len(entries), object)
    array[:] = entries
    return array.reshape(shape)


def views_in(expression: Expression) -> Iterator[View]:
    if isinstance(expression, View):
        yield expression
    elif isinstance(expression, Term):
        for operand in expression.operands:
            yield from views_in(operand)


def with_views(expression: Expression, change: Callable[[View], View]) -> Expression:
    if isinstance(expression, Term):
        return dataclasses.replace(expression, operands=tuple(with_views(each, change) for each in expression.operands))
    return change(expression) if isinstance(expression, View) else expression


def reserved(code: Routine, shape: Sequence[int], kind: str) -> View:
    buffer = _Reserved(code, math.prod(shape))
    return View(buffer, kind, tuple(shape), strides_of(shape), buffer.start)


def table(code: Routine, values: np.ndarray, kind: str) -> View:
    """Of constants."""
    buffer = Buffer(code.table(values.astype(np.int64 if kind == WHOLE else float).tobytes()))
    buffer.contents = values.ravel()
    return View(buffer, kind, values.shape, strides_of(values.shape), 0)


def address(code: Routine, view: View, offset: Scalar | None = None, place: int = 0) -> Instruction:
    """Of the entry at a constant `place` from the view's start. `offset` stands in for the view's own."""
    pointer = view.buffer.base
    for step in (view.offset if offset is None else offset, view.start + place):
        if step != 0:
            pointer = code.value("ptr", "getelementptr double, ptr {}, i64 {}", pointer, step)
    return pointer


def read(code: Routine, view: View, offset: Scalar, place: int = 0, wide: bool = False) -> Scalar:
    """One entry, or if `wide` its neighbours too."""
    if view.buffer.contents is not None and isinstance(offset, int) and not wide:
        return constant(view.buffer.contents[view.start + offset + place].item())
    held = code.load(view.held_as, address(code, view, offset, place), view.buffer.version, wide)
    return arithmetic.converted(code, held, view.kind)


def write(code: Routine, view: View, offset: Scalar, place: int, value: Scalar) -> None:
    code.store(arithmetic.converted(code, value, view.held_as), address(code, view, offset, place))


def _runs(view: View) -> Iterator[tuple[int, int]]:
    """The place and the length of each vector, or single entry, that the view holds."""
    steps = [[k * stride for k in range(length)] for length, stride in zip(view.shape, view.strides)]
    whole = view.shape[-1] // LANES * LANES if view.kind == REAL and view.strides[-1:] == (1,) else 0
    for row in map(sum, itertools.product(*steps[:-1])):
        yield from ((row + k, LANES) for k in range(0, whole, LANES))
        yield from ((row + k, 1) for k in (steps[-1][whole:] if steps else [0]))


def entries_of(code: Routine, view: View) -> np.ndarray:
    if (order := layout(view.shape, view.strides)) is not None:
        return entries_of(code, view.transposed(order)).transpose(np.argsort(order))
    entries: list[Scalar] = []
    for place, length in _runs(view):
        if length == 1 or view.buffer.contents is not None:
            entries += [read(code, view, view.offset, place + k) for k in range(length)]
        else:
            entries += code.unpacked(read(code, view, view.offset, place, wide=True), length)
    return scalars(entries, view.shape)


def store_entries(code: Routine, view: View, entries: Sequence[Scalar], but: Sequence[Scalar] = ()) -> None:
    """Those among `but` are there already."""
    first = 0
    for place, length in _runs(view):
        run, first = entries[first : first + length], first + length
        if length > 1 and (vector := source_of(run)) and is_wide(vector):
            run = [vector]
        for k, entry in enumerate(run):
            if entry not in but:
                write(code, view, view.offset, place + k, entry)
