"""Loops over large arrays, which store or reduce an expression, a vector at a time where they can."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bifurc.runtime.native import arithmetic, memory
from bifurc.runtime.native.arithmetic import Operation
from bifurc.runtime.native.memory import Buffer, Expression, Lazy, Term, Value, View, scalars, views_in
from bifurc.runtime.native.routine import (
    LANE_NUMBERS,
    LANES,
    STRUCTURAL_ZERO,
    Instruction,
    Routine,
    Scalar,
    kind_of,
)
from bifurc.runtime.native.vectors import elementwise

SHORTEST_LOOP = 17  # entries. Fewer are stored one by one
_ZEROS = (STRUCTURAL_ZERO, 0)


class Axis(NamedTuple):
    length: int
    steps: tuple[int, ...]  # of each view


def axes_of(views: Sequence[View], shape: Sequence[int], order: Sequence[int]) -> list[Axis]:
    """Neighbours that every view crosses as one are merged."""
    axes: list[Axis] = []
    for axis in (Axis(shape[k], tuple(view.strides[k] for view in views)) for k in order if shape[k] > 1):
        if axes and axes[-1].steps == tuple(axis.length * step for step in axis.steps):
            axis = axis._replace(length=axes.pop().length * axis.length)
        axes.append(axis)
    return axes


def sweep(
    code: Routine, axes: Sequence[Axis], offsets: Sequence[Scalar], wide: bool, body: Callable, *carry: Scalar
) -> Sequence[Scalar]:
    """`body` takes each view's offset, a count of lanes, and the carry. If `wide`, the last axis goes in vectors.

    The last vector ends with its axis, so it repeats that many lanes of the one before.
    """
    if not axes:
        return body(offsets, 0, *carry) or ()
    (length, steps), inner = axes[0], axes[1:]
    stride = LANES if wide and not inner else 1

    def one(counter: Scalar, *carry: Scalar) -> Sequence[Scalar] | None:
        first = arithmetic.extreme(code, counter, length - stride, "lt") if length % stride else counter
        shifts = (arithmetic.multiply(code, first, step) if step else 0 for step in steps)
        moved = [arithmetic.add(code, offset, shift) for offset, shift in zip(offsets, shifts)]
        if inner:
            return sweep(code, inner, moved, wide, body, *carry)
        return body(moved, 0 if first is counter else arithmetic.subtract(code, counter, first), *carry)

    return code.repeat(length, one, *carry, stride=stride)


def _evaluated(
    code: Routine, expression: Expression, views: Sequence[View], offsets: Sequence[Scalar], along: Axis | None
) -> Scalar:
    """One entry, or a vector of those `along` an axis."""
    if isinstance(expression, Term):
        return expression.operation(
            code, *(_evaluated(code, each, views, offsets, along) for each in expression.operands)
        )
    if not isinstance(expression, View):
        return expression
    k = views.index(expression)
    step = along.steps[k] if along else 0
    if step in (0, 1):
        return memory.read(code, expression, offsets[k], wide=bool(step))
    return code.packed([memory.read(code, expression, offsets[k], lane * step) for lane in range(LANES)])


def _may_go_wide(expression: Expression, axes: Sequence[Axis]) -> bool:
    return bool(axes) and axes[-1].length >= LANES and (not isinstance(expression, Term) or expression.may_be_wide)


def _fill(code: Routine, target: View, expression: Expression) -> None:
    views = [target, *dict.fromkeys(views_in(expression))]
    order = sorted(range(len(target.shape)), key=lambda axis: -abs(target.strides[axis]))
    axes = axes_of(views, target.shape, order)
    if len(axes) == 1 and set(axes[0].steps) == {1}:
        first, length = memory.address(code, target), 8 * axes[0].length
        if isinstance(expression, View) and expression.held_as == target.held_as:
            text = "call void @llvm.memmove.p0.p0.i64(ptr {}, ptr {}, i64 {}, i1 false)"
            code.append(None, text, first, memory.address(code, expression), length)
            return
        if expression in _ZEROS:
            code.append(None, "call void @llvm.memset.p0.i64(ptr {}, i8 0, i64 {}, i1 false)", first, length)
            return
    wide = _may_go_wide(expression, axes) and axes[-1].steps[0] == 1

    def body(offsets: Sequence[Scalar], _: Scalar) -> None:
        value = _evaluated(code, expression, views, offsets, axes[-1] if wide else None)
        memory.write(code, target, offsets[0], 0, code.spread(value) if wide else value)

    sweep(code, axes, [view.offset for view in views], wide, body)


def overwrite(code: Routine, target: View, value: Value) -> None:
    """Nothing that is alive may read the target."""
    size = math.prod(target.shape)
    if isinstance(value, Lazy) and size >= SHORTEST_LOOP:
        _fill(code, target, value.expression)
    elif size:
        array = loaded(code, value)
        if (order := memory.layout(target.shape, target.strides)) is not None:
            target, array = target.transposed(order), array.transpose(order)
        entries = array.ravel().tolist()
        is_sparse = size >= SHORTEST_LOOP and 2 * sum(entry in _ZEROS for entry in entries) > size
        if is_sparse:
            _fill(code, target, 0)
        memory.store_entries(code, target, entries, but=_ZEROS if is_sparse else ())
    target.buffer.version = object()


def reduced(code: Routine, value: Lazy, over: Sequence[int], operation: Operation, neutral: Scalar) -> Lazy:
    """The vectors run across the results, or along the entries of one result if that gathers fewer from afar."""
    kept, expression = [axis for axis in range(len(value.shape)) if axis not in over], value.expression
    result = memory.reserved(code, [value.shape[axis] for axis in kept], value.kind)
    views = [result.spread(value.shape, kept), *dict.fromkeys(views_in(expression))]
    outer, inner = axes_of(views, value.shape, kept), axes_of(views, value.shape, over)
    choices = [axes[-1] for axes in (outer, inner) if _may_go_wide(expression, axes)]
    along = min(choices, key=lambda axis: sum(step not in (0, 1) for step in axis.steps), default=None)
    across = bool(outer) and along is outer[-1]

    def add(offsets: Sequence[Scalar], repeated: Scalar, total: Scalar) -> list[Scalar]:
        entry = _evaluated(code, expression, views, offsets, along)
        if isinstance(repeated, Instruction):
            entry = arithmetic.choose(code, arithmetic.compare(code, LANE_NUMBERS, repeated, "ge"), entry, neutral)
        return [operation(code, total, entry)]

    def one(offsets: Sequence[Scalar], _: Scalar) -> None:
        first = code.spread(neutral) if along else neutral
        (total,) = sweep(code, inner, offsets, bool(along) and not across, add, first)
        if along and not across:
            a, b, c, d = code.unpacked(total, LANES)
            total = operation(code, operation(code, a, b), operation(code, c, d))
        memory.write(code, result, offsets[0], 0, code.spread(total) if across else total)

    sweep(code, outer, [view.offset for view in views], across, one)
    return Lazy.of(result)


def loaded(code: Routine, value: Value) -> np.ndarray:
    """As a NumPy array of scalars."""
    if not isinstance(value, Lazy):
        return value if isinstance(value, np.ndarray) else scalars([value], ())

    def entries(expression: Expression) -> np.ndarray:
        if isinstance(expression, Term):
            operands = map(entries, expression.operands)
            return elementwise(code, expression.operation, *operands, wide=expression.may_be_wide)
        return memory.entries_of(code, expression) if isinstance(expression, View) else scalars([expression], ())

    array = entries(value.expression)
    return array if array.shape == value.shape else np.broadcast_to(array, value.shape)


def lazy(code: Routine, value: Value) -> Lazy:
    """A small array that is not uniform is put into memory."""
    if isinstance(value, Lazy):
        return value
    array = loaded(code, value)
    core = array[tuple(slice(None if stride else 1) for stride in array.strides)] if array.ndim else array
    entries = core.ravel().tolist()
    kind = kind_of(entries[0])
    if all(entry == entries[0] for entry in entries):
        return Lazy(array.shape, kind, entries[0])
    numbers = [0.0 if entry is STRUCTURAL_ZERO else entry for entry in entries]
    if any(isinstance(entry, Instruction) for entry in numbers):
        view = _stored(code, core)
    else:
        view = memory.table(code, np.reshape(numbers, core.shape), kind)
    return Lazy.of(view.spread(array.shape, range(array.ndim)))


def kind_in(code: Routine, value: Value) -> str:
    return value.kind if isinstance(value, Lazy) else kind_of(loaded(code, value).flat[0])


def copied(code: Routine, value: Value) -> View:
    copy = memory.reserved(code, memory.shape_of(value), kind_in(code, value))
    overwrite(code, copy, value)
    return copy


def _stored(code: Routine, value: np.ndarray | Lazy) -> View:
    """A copy, in the layout that the value has now."""
    sources = views_in(value.expression) if isinstance(value, Lazy) else [value]
    whole = next((source for source in sources if all(source.strides)), None)
    if whole is None or (order := memory.layout(value.shape, whole.strides)) is None:
        return copied(code, value)
    copy = memory.reserved(code, [value.shape[axis] for axis in order], kind_in(code, value))
    overwrite(code, copy := copy.transposed(np.argsort(order).tolist()), value)
    return copy


def settle(code: Routine, value: Value, most_cost: int = -1) -> None:
    """Compute an array that costs more than this, so that it can be read many times."""
    if isinstance(value, Lazy) and isinstance(value.expression, Term) and value.expression.cost > most_cost:
        value.become(_stored(code, value))


def in_memory(code: Routine, value: Value) -> View:
    array = lazy(code, value)
    settle(code, array)
    if isinstance(array.expression, View):
        return array.expression
    return copied(code, Lazy((), array.kind, array.expression)).spread(array.shape, ())


def release(code: Routine, buffer: Buffer) -> None:
    """Before it is changed, each array that still reads it gets a copy."""
    for reader in list(buffer.readers.values()):
        if any(view.buffer is buffer for view in views_in(reader.expression)):
            reader.become(copied(code, reader))
    buffer.readers.clear()


def claimed(code: Routine, values: list, index: int) -> View:
    """Memory that holds this one of the values, and may be changed. The value is taken out of the list.

    If nothing else refers to it, it is then dead, and needs no copy.
    """
    value, values[index] = values[index], None
    view = value.expression if isinstance(value, Lazy) else None
    if not (
        isinstance(view, View) and view.is_dense and (view.buffer.size, view.buffer.depth) == (value.size, code.depth)
    ):
        return copied(code, value)
    del value
    release(code, view.buffer)
    return view
