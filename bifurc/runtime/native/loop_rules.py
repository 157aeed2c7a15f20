"""JAX's operations on large arrays. The length of their code does not depend on the size.

Each rule takes the routine, the list of operands, the first result's shape, and the primitive's parameters by name.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from bifurc.runtime.native import accepted, arithmetic, array_rules, elementary, loops, memory
from bifurc.runtime.native.arithmetic import Operation
from bifurc.runtime.native.array_rules import Axes, clamped
from bifurc.runtime.native.loops import in_memory, lazy, loaded
from bifurc.runtime.native.memory import Lazy, Shape, Term, Value, View, shape_of, strides_of
from bifurc.runtime.native.routine import REAL, TRUTH, WHOLE, Routine, Scalar, Unsupported

LONGEST_TERM = 60  # in additions. A longer one is stored, so that it needs few registers and little recursion


def _viewed(code: Routine, value: Value, shape: Axes, change: Callable[[View], View]) -> Lazy:
    array = lazy(code, value)
    return Lazy(shape, array.kind, memory.with_views(array.expression, change))


def _spread(code: Routine, value: Value, shape: Shape, axes: Axes) -> Lazy:
    if math.prod(shape) > math.prod(shape_of(value)):
        loops.settle(code, value)
    return _viewed(code, value, shape, lambda view: view.spread(shape, axes))


def mapped(
    code: Routine, operation: Operation, inputs: Sequence[Value], shape: Shape, kind: str, cost: int = 1
) -> Lazy:
    """An elementwise operation. One that costs as much as a call of the C library takes no vectors."""
    operands = tuple(_spread(code, value, shape, range(len(shape_of(value)))).expression for value in inputs)
    terms = [operand for operand in operands if isinstance(operand, Term)]
    if not any(isinstance(operand, View | Term) for operand in operands):
        return Lazy(shape, kind, operation(code, *operands))
    may_be_wide = cost < elementary.COST_OF_A_CALL and all(term.may_be_wide for term in terms)
    result = Lazy(shape, kind, Term(operation, operands, may_be_wide, cost + sum(term.cost for term in terms)))
    loops.settle(code, result, LONGEST_TERM)
    return result


def _reshape(code: Routine, inputs: list[Value], shape: Shape, **_: object) -> Lazy:
    array = lazy(code, inputs[0])
    old, new = ([axis for axis, length in enumerate(own) if length > 1] for own in (array.shape, shape))
    if [array.shape[axis] for axis in old] == [shape[axis] for axis in new]:
        return _viewed(code, array, shape, lambda view: view.transposed(old).spread(shape, new))
    if not all(view.is_dense for view in memory.views_in(array.expression)):
        array = Lazy.of(loops.copied(code, array))
    return _viewed(code, array, shape, lambda view: view.laid_out(shape, strides_of(shape)))


def _slice(code: Routine, inputs: list[Value], shape: Shape, *, start_indices: Axes, **options: Any) -> Lazy:
    steps = options.get("strides") or [1] * len(shape)

    def part(view: View) -> View:
        strides = [stride * step for stride, step in zip(view.strides, steps)]
        return view.block(code, start_indices, shape).laid_out(shape, strides)

    return _viewed(code, inputs[0], shape, part)


def _backwards(view: View, axes: Axes) -> View:
    strides = [-stride if axis in axes else stride for axis, stride in enumerate(view.strides)]
    return view.laid_out(view.shape, strides, sum((view.shape[axis] - 1) * view.strides[axis] for axis in axes))


def _reverse(code: Routine, inputs: list[Value], shape: Shape, *, dimensions: Axes) -> Lazy:
    return _viewed(code, inputs[0], shape, lambda view: _backwards(view, dimensions))


def _split(code: Routine, inputs: list[Value], shape: Shape, *, sizes: Axes, axis: int) -> list[Value]:
    array, parts = lazy(code, inputs[0]), list[Value]()
    for first, size in zip(itertools.accumulate(sizes, initial=0), sizes):
        starts, own = (
            [int(first) * (k == axis) for k in range(len(shape))],
            (*shape[:axis], int(size), *shape[axis + 1 :]),
        )
        parts.append(_slice(code, [array], own, start_indices=starts))
    return parts


def _unstack(code: Routine, inputs: list[Value], shape: Shape, *, axis: int) -> list[Value]:
    whole = shape_of(inputs[0])
    return [_reshape(code, [part], shape) for part in _split(code, inputs, whole, sizes=[1] * whole[axis], axis=axis)]


def _kind(code: Routine, values: Sequence[Value]) -> str:
    return loops.kind_in(code, next(value for value in values if math.prod(shape_of(value))))


def _concatenate(code: Routine, inputs: list[Value], shape: Shape, *, dimension: int) -> Lazy:
    result, starts = memory.reserved(code, shape, _kind(code, inputs)), [0] * len(shape)
    for value in inputs:
        loops.overwrite(code, result.block(code, starts, shape_of(value)), value)
        starts[dimension] += shape_of(value)[dimension]
    return Lazy.of(result)


def _stack(code: Routine, inputs: list[Value], shape: Shape, *, axis: int) -> Lazy:
    result = memory.reserved(code, shape, _kind(code, inputs))
    first = result.transposed([k for k in range(len(shape)) if k != axis])
    for k, value in enumerate(inputs):
        loops.overwrite(code, first.laid_out(first.shape, first.strides, k * result.strides[axis]), value)
    return Lazy.of(result)


def _pad(code: Routine, inputs: list[Value], shape: Shape, *, padding_config: Sequence[Axes]) -> Lazy:
    lows, highs, between = zip(*padding_config)
    if min(*lows, *highs) < 0:
        raise Unsupported("it pads by a negative amount")
    result = loops.copied(code, _spread(code, inputs[1], shape, ()))
    strides = [stride * (gap + 1) for stride, gap in zip(result.strides, between)]
    loops.overwrite(code, result.block(code, lows, shape).laid_out(shape_of(inputs[0]), strides), inputs[0])
    return Lazy.of(result)


def _tile(code: Routine, inputs: list[Value], shape: Shape, *, reps: Axes) -> Lazy:
    in_pairs = tuple(length for pair in zip(reps, shape_of(inputs[0])) for length in pair)
    return _reshape(code, [_spread(code, inputs[0], in_pairs, range(1, len(in_pairs), 2))], shape)


def _counter(code: Routine, shape: Shape, axis: int, kind: str = WHOLE) -> Lazy:
    numbers = np.arange(shape[axis], dtype=float if kind == REAL else int)
    return Lazy.of(memory.table(code, numbers, kind).spread(shape, [axis]))


def _iota(code: Routine, _: list[Value], shape: Shape, *, dtype: np.dtype, dimension: int, **__: object) -> Lazy:
    return _counter(code, shape, dimension, accepted.kind(dtype))


def _starts(code: Routine, indices: Sequence[Value], shape: Axes, sizes: Axes) -> list[Scalar]:
    return clamped(code, [loaded(code, index).item() for index in indices], shape, sizes)


def _read_block(code: Routine, inputs: list[Value], shape: Shape, **_: object) -> Lazy:
    starts = _starts(code, inputs[1:], shape_of(inputs[0]), shape)
    return _viewed(code, inputs[0], shape, lambda view: view.block(code, starts, shape))


def write_block(code: Routine, inputs: list[Value]) -> Value:
    """For `dynamic_update_slice`, at any size. A small array that goes into memory stays there for the next update."""
    shape, sizes = shape_of(inputs[0]), shape_of(inputs[1])
    starts = _starts(code, inputs[2:], shape, sizes)
    is_small = isinstance(inputs[0], np.ndarray) and not array_rules.goes_by_memory(inputs[0], starts)
    if is_small or math.prod(shape) <= memory.MOST_UNSTORED:
        return array_rules.write_block(code, loaded(code, inputs[0]), loaded(code, inputs[1]), starts)
    target = loops.claimed(code, inputs, 0)
    loops.overwrite(code, target.block(code, starts, sizes), inputs[1])
    return Lazy.of(target)


_NEUTRAL: dict[str, dict[str, Scalar]] = {
    "add": {REAL: 0.0, WHOLE: 0},
    "mul": {REAL: 1.0, WHOLE: 1},
    "max": {REAL: -math.inf, WHOLE: -(2**63), TRUTH: False},
    "min": {REAL: math.inf, WHOLE: 2**63 - 1, TRUTH: True},
    "and": {WHOLE: -1, TRUTH: True},
    "or": {WHOLE: 0, TRUTH: False},
}


def _reduce(name: str, code: Routine, inputs: list[Value], shape: Shape, *, axes: Axes, **_: object) -> Lazy:
    array = lazy(code, inputs[0])
    if array.size == math.prod(shape):
        return _reshape(code, [array], shape)
    return loops.reduced(code, array, sorted(axes), arithmetic.OPERATIONS[name], _NEUTRAL[name][array.kind])


def _place_of_extreme(name: str, code: Routine, inputs: list[Value], shape: Shape, *, axes: Axes, **_: object) -> Lazy:
    """The first NaN, or else the first of equal ones."""

    def place(code: Routine, entry: Scalar, best: Scalar, index: Scalar) -> Scalar:
        is_best = arithmetic.either(code, arithmetic.compare(code, entry, best, "eq"), arithmetic.is_nan(code, entry))
        return arithmetic.choose(code, is_best, index, array.shape[axes[0]])

    array = Lazy.of(in_memory(code, inputs[0]))
    kept = [axis for axis in range(len(array.shape)) if axis not in axes]
    best = _spread(code, _reduce(name, code, [array], shape, axes=axes), array.shape, kept)
    places = mapped(code, place, [array, best, _counter(code, array.shape, axes[0])], array.shape, WHOLE)
    return _reduce("min", code, [places], shape, axes=axes)


def _running_sum(code: Routine, inputs: list[Value], shape: Shape, *, axis: int, reverse: bool) -> Lazy:
    terms, sums = in_memory(code, inputs[0]), memory.reserved(code, shape, _kind(code, inputs))
    views = [_backwards(view, [axis] * reverse) for view in (terms, sums)]

    def add(offsets: Sequence[Scalar], _: Scalar, total: Scalar) -> list[Scalar]:
        total = arithmetic.add(code, total, memory.read(code, views[0], offsets[0]))
        memory.write(code, views[1], offsets[1], 0, total)
        return [total]

    def one_row(offsets: Sequence[Scalar], _: Scalar) -> None:
        loops.sweep(code, loops.axes_of(views, shape, [axis]), offsets, False, add, _NEUTRAL["add"][sums.kind])

    rows = loops.axes_of(views, shape, [k for k in range(len(shape)) if k != axis])
    loops.sweep(code, rows, [view.offset for view in views], False, one_row)
    return Lazy.of(sums)


def _product(code: Routine, inputs: list[Value], shape: Shape, *, dimension_numbers: Any, **_: object) -> Lazy:
    """The terms have the axes of the result, and then those that are contracted."""
    whole = (*shape, *(shape_of(inputs[0])[axis] for axis in dimension_numbers[0][0]))
    summed, factors = range(len(shape), len(whole)), []
    own_axes = itertools.count(len(dimension_numbers[1][0]))
    for value, contracted, batch in zip(inputs, *dimension_numbers):
        places = dict(zip(contracted, summed)) | dict(zip(batch, itertools.count()))
        axes = [places[axis] if axis in places else next(own_axes) for axis in range(len(shape_of(value)))]
        factors.append(_spread(code, value, whole, axes))
    return _reduce("add", code, [mapped(code, arithmetic.multiply, factors, whole, REAL)], shape, axes=summed)


def _surely_fit(code: Routine, indices: Value, last: Axes) -> bool:
    """Whether all are constants from zero to the last that their column may hold."""
    entries = loaded(code, indices)
    return all(isinstance(entry, int) for entry in entries.flat) and bool(((entries >= 0) & (entries <= last)).all())


def _for_each_block(
    code: Routine,
    array: View,
    indices: Value,
    blocks: View,
    layout: tuple[Axes, Axes, Axes, dict[int, int]],
    clamps: bool,
    move: Callable[[View, View], None],
) -> None:
    """Show `move` the block of the array that each row of `indices` names, beside its counterpart among `blocks`.

    `layout` gives the axes of `blocks` that lie within a block; the axes of the array that a block lacks; those that
    the indices name; and for each batched axis of the array, that of the indices.
    """
    window, dropped, named, batched = layout
    spanned = [axis for axis in range(len(array.shape)) if axis not in (*dropped, *batched)]
    lengths = dict(zip(spanned, blocks.transposed(window).shape))
    sizes, table = [lengths.get(axis, 1) for axis in range(len(array.shape))], in_memory(code, indices)
    if not (clamps or _surely_fit(code, indices, [array.shape[axis] - sizes[axis] for axis in named])):
        raise Unsupported("an index may be out of range, and is not to be clamped")
    rows, by_row = table.shape[:-1], [axis for axis in range(len(blocks.shape)) if axis not in window]
    paired = array.transposed(list(batched)).spread(rows, list(batched.values()))
    views = [table, blocks.transposed(by_row), paired]

    def one(offsets: Sequence[Scalar], _: Scalar) -> None:
        given = {axis: memory.read(code, table, offsets[0], k * table.strides[-1]) for k, axis in enumerate(named)}
        starts = clamped(code, [given.get(axis, 0) for axis in range(len(sizes))], array.shape, sizes)
        part = array.at_offset(offsets[2]).block(code, starts, sizes).transposed(spanned)
        move(part, blocks.at_offset(offsets[1]).transposed(window))

    loops.sweep(code, loops.axes_of(views, rows, range(len(rows))), [view.offset for view in views], False, one)


def _gather(code: Routine, inputs: list[Value], shape: Shape, *, dimension_numbers: Any, **options: Any) -> Lazy:
    dims, array = dimension_numbers, in_memory(code, inputs[0])
    batched = dict(zip(dims.operand_batching_dims, dims.start_indices_batching_dims))
    layout = (dims.offset_dims, dims.collapsed_slice_dims, dims.start_index_map, batched)
    clamps = options["mode"] in (lax.GatherScatterMode.CLIP, lax.GatherScatterMode.PROMISE_IN_BOUNDS)
    result = memory.reserved(code, shape, array.kind)
    _for_each_block(code, array, inputs[1], result, layout, clamps, lambda a, b: loops.overwrite(code, b, Lazy.of(a)))
    return Lazy.of(result)


def _scatter(
    adds: bool, code: Routine, inputs: list[Value], _: Shape, *, dimension_numbers: Any, **options: Any
) -> Lazy:
    def move(part: View, update: View) -> None:
        new = Lazy.of(update)
        if adds:
            array.buffer.version = object()  # an earlier row may have changed it
            new = mapped(code, arithmetic.add, [Lazy.of(part), new], part.shape, part.kind)
            loops.settle(code, new)
        loops.overwrite(code, part, new)

    dims, array = dimension_numbers, loops.claimed(code, inputs, 0)
    batched = dict(zip(dims.operand_batching_dims, dims.scatter_indices_batching_dims))
    layout = (dims.update_window_dims, dims.inserted_window_dims, dims.scatter_dims_to_operand_dims, batched)
    clamps = options["mode"] == lax.GatherScatterMode.CLIP
    _for_each_block(code, array, inputs[1], in_memory(code, inputs[2]), layout, clamps, move)
    return Lazy.of(array)


Rule = Callable[..., Value | list[Value]]
# These move nothing, so they also serve for a small array that lies in memory.
VIEWS: dict[str, Rule] = {
    "reshape": _reshape,
    "squeeze": _reshape,
    "slice": _slice,
    "dynamic_slice": _read_block,
    "split": _split,
    "unstack": _unstack,
    "rev": _reverse,
    "transpose": lambda code, inputs, shape, permutation: _viewed(
        code, inputs[0], shape, lambda view: view.transposed(permutation)
    ),
}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
RULES: dict[str, Rule] = {
    **VIEWS,
    **{f"reduce_{name}": functools.partial(_reduce, operation) for name, operation in _REDUCTIONS.items()},
    "argmax": functools.partial(_place_of_extreme, "max"),
    "argmin": functools.partial(_place_of_extreme, "min"),
    "cumsum": _running_sum,
    "dot_general": _product,
    "broadcast_in_dim": lambda code, inputs, shape, broadcast_dimensions, **_: _spread(
        code, inputs[0], shape, broadcast_dimensions
    ),
    "name": lambda _, inputs, shape, name: inputs[0],
    "iota": _iota,
    "concatenate": _concatenate,
    "stack": _stack,
    "pad": _pad,
    "tile": _tile,
    "gather": _gather,
    "scatter": functools.partial(_scatter, False),
    "scatter-add": functools.partial(_scatter, True),
}
