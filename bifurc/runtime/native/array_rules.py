"""JAX's operations that rearrange or reduce small arrays, written out on NumPy arrays of scalars.

Each rule takes the routine, the operands, and the primitive's own parameters by name.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from jax import lax

from bifurc.numerics.arrays import STRUCTURAL
from bifurc.runtime.native import arithmetic, loops
from bifurc.runtime.native.arithmetic import Operation
from bifurc.runtime.native.memory import MOST_UNSTORED, entries_of, scalars
from bifurc.runtime.native.routine import (
    LANES,
    REAL,
    STRUCTURAL_ZERO,
    Instruction,
    Routine,
    Scalar,
    Unsupported,
    kind_of,
)
from bifurc.runtime.native.vectors import elementwise

Axes = Sequence[int]
Entry = TypeVar("Entry")


def _kept(array: np.ndarray, axes: Axes) -> tuple[list[int], tuple[int, ...]]:
    """The axes that a reduction along these leaves, and their lengths."""
    if not array.size:
        raise Unsupported("it reduces an empty array")
    kept = [axis for axis in range(array.ndim) if axis not in axes]
    return kept, tuple(array.shape[axis] for axis in kept)


def along(array: np.ndarray, axes: Axes, reduce: Callable[[list[Scalar]], Scalar]) -> np.ndarray:
    kept, shape = _kept(array, axes)
    rows = array.transpose(*kept, *axes).reshape(math.prod(shape), -1)
    return scalars([reduce(row) for row in rows.tolist()], shape)


def _reduce(name: str, code: Routine, array: np.ndarray, *, axes: Axes, **_: object) -> np.ndarray:
    """By halves, which the processor works on side by side."""
    kept, shape = _kept(array, axes)
    operation = arithmetic.OPERATIONS[name]
    if array.ndim - 1 in kept:
        rows = list(array.transpose(*axes, *kept).reshape(-1, *shape))
        return _in_pairs(functools.partial(elementwise, code, operation), rows)

    def total(entries: list[Scalar]) -> Scalar:
        whole = len(entries) // LANES * LANES
        if whole > LANES:
            vectors = list(scalars(entries[:whole], (-1, LANES)))
            entries = [*_in_pairs(functools.partial(elementwise, code, operation), vectors), *entries[whole:]]
        return _in_pairs(functools.partial(operation, code), entries)

    return along(array, axes, total)


def _from_zero(code: Routine, total: Scalar) -> Scalar:
    return total if total is STRUCTURAL_ZERO else arithmetic.add(code, total, 0.0)


def _sum(code: Routine, array: np.ndarray, *, axes: Axes, **_: object) -> np.ndarray:
    """JAX adds several terms to 0.0, so their sum is never -0.0."""
    totals = _reduce("add", code, array, axes=axes)
    if totals.size == array.size or kind_of(array.flat[0]) != REAL:
        return totals
    return elementwise(code, _from_zero, totals)


def _in_pairs(combine: Callable[[Entry, Entry], Entry], entries: list[Entry]) -> Entry:
    if len(entries) == 1:
        return entries[0]
    half = len(entries) // 2
    return combine(_in_pairs(combine, entries[:half]), _in_pairs(combine, entries[half:]))


def _place_of_extreme(test: str, code: Routine, array: np.ndarray, *, axes: Axes, **_: object) -> np.ndarray:
    """The first NaN, or else the first of equal ones."""

    def place(entries: list[Scalar]) -> Scalar:
        best: Scalar = entries[0]
        index: Scalar = 0
        for k, entry in enumerate(entries[1:], 1):
            stays = arithmetic.either(code, arithmetic.compare(code, best, entry, test), arithmetic.is_nan(code, best))
            best, index = arithmetic.choose(code, stays, best, entry), arithmetic.choose(code, stays, index, k)
        return index

    return along(array, axes, place)


def _product(code: Routine, left: np.ndarray, right: np.ndarray, *, dimension_numbers: Any, **_: object) -> np.ndarray:
    """Both are arranged as (batch, own axes, contracted)."""
    arranged, own_shapes = [], []
    for array, contracted, batch in zip((left, right), *dimension_numbers):
        own = [axis for axis in range(array.ndim) if axis not in (*contracted, *batch)]
        shapes = [[array.shape[axis] for axis in axes] for axes in (batch, own, contracted)]
        arranged.append(array.transpose(*batch, *own, *contracted).reshape([math.prod(shape) for shape in shapes]))
        own_shapes += shapes[1]
    terms = elementwise(code, arithmetic.multiply, arranged[0][:, :, None], arranged[1][:, None])
    return _sum(code, terms, axes=[3]).reshape(shapes[0] + own_shapes)


def _broadcast(_: Routine, array: np.ndarray, *, shape: Axes, broadcast_dimensions: Axes, **__: object) -> np.ndarray:
    lengths = dict(zip(broadcast_dimensions, array.shape))
    return np.broadcast_to(array.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


def _named(_: Routine, array: np.ndarray, *, name: str) -> np.ndarray:
    if name != STRUCTURAL:
        return array
    return scalars([STRUCTURAL_ZERO if entry == 0 else entry for entry in array.flat], array.shape)


def _iota(_: Routine, *, dtype: np.dtype, shape: Axes, dimension: int, **__: object) -> np.ndarray:
    return np.indices(shape)[dimension].astype(dtype).astype(object)


def _own_platform(_: Routine, *, platforms: Sequence[Sequence[str] | None]) -> np.ndarray:
    """The number of the CPU's branch, or else that of the default."""
    return scalars([next(k for k, names in enumerate(platforms) if names is None or "cpu" in names)], ())


def _slice(_: Routine, array: np.ndarray, *, start_indices: Axes, limit_indices: Axes, strides: Axes) -> np.ndarray:
    ranges = tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))
    return array[ranges] if ranges else array


def _pad(_: Routine, array: np.ndarray, filler: np.ndarray, *, padding_config: Sequence[Axes]) -> np.ndarray:
    if any(low < 0 or high < 0 for low, high, _ in padding_config):
        raise Unsupported("it pads by a negative amount")
    shape, places = [], []
    for length, (low, high, between) in zip(array.shape, padding_config):
        spread = length + max(0, length - 1) * between
        shape.append(low + spread + high)
        places.append(slice(low, low + spread, between + 1))
    padded = np.full(shape, filler[()], object)
    padded[tuple(places)] = array
    return padded


def clamped(code: Routine, starts: Sequence[Scalar], shape: Axes, sizes: Axes) -> list[Scalar]:
    """As in JAX, a block is moved until it fits. So no index leads outside an array."""
    return [
        arithmetic.clamp(code, 0, start, whole - part) if part < whole else 0
        for start, whole, part in zip(starts, shape, sizes)
    ]


def goes_by_memory(array: np.ndarray, starts: Sequence[Scalar]) -> bool:
    return array.size > MOST_UNSTORED and any(isinstance(start, Instruction) for start in starts)


def read_block(code: Routine, array: np.ndarray, starts: Sequence[Scalar], sizes: Axes) -> np.ndarray:
    starts = clamped(code, starts, array.shape, sizes)
    if goes_by_memory(array, starts):
        return entries_of(code, loops.in_memory(code, array).block(code, starts, sizes))
    for axis, (start, size) in enumerate(zip(starts, sizes)):
        firsts = range(array.shape[axis] - size + 1) if isinstance(start, Instruction) else [int(start)]
        blocks = [array.take(range(first, first + size), axis) for first in firsts]
        array = scalars(
            [arithmetic.select(code, start, *entries) for entries in zip(*(block.flat for block in blocks))],
            blocks[0].shape,
        )
    return array


def write_block(code: Routine, array: np.ndarray, block: np.ndarray, starts: Sequence[Scalar]) -> np.ndarray:
    starts = clamped(code, starts, array.shape, block.shape)
    if goes_by_memory(array, starts):
        copy = loops.copied(code, array)
        loops.overwrite(code, copy.block(code, starts, block.shape), block)
        return entries_of(code, copy)
    choices = [
        range(whole - part + 1) if isinstance(start, Instruction) else [int(start)]
        for start, whole, part in zip(starts, array.shape, block.shape)
    ]
    array = array.copy()
    for firsts in itertools.product(*choices):
        is_there: Scalar = True
        for start, first in zip(starts, firsts):
            is_there = arithmetic.both(code, is_there, arithmetic.compare(code, start, first, "eq"))
        place: Any = (..., *(slice(first, first + size) for first, size in zip(firsts, block.shape)))
        pairs = zip(block.flat, array[place].flat)
        array[place] = scalars([arithmetic.choose(code, is_there, new, old) for new, old in pairs], block.shape)
    return array


def _gather(
    code: Routine, array: np.ndarray, indices: np.ndarray, *, dimension_numbers: Any, slice_sizes: Axes, **options: Any
) -> np.ndarray:
    """A block for each row of `indices`."""
    dims = dimension_numbers
    batched = dict(zip(dims.operand_batching_dims, dims.start_indices_batching_dims))
    clamps = options["mode"] in (lax.GatherScatterMode.CLIP, lax.GatherScatterMode.PROMISE_IN_BOUNDS)
    blocks: list[Scalar] = []
    for starts in _starts(indices, dims.start_index_map, batched, np.subtract(array.shape, slice_sizes), clamps):
        blocks += read_block(code, array, starts, slice_sizes).flat
    own = [size for axis, size in enumerate(slice_sizes) if axis not in (*dims.collapsed_slice_dims, *batched)]
    result = scalars(blocks, (*indices.shape[:-1], *own))
    return np.moveaxis(result, range(indices.ndim - 1, result.ndim), dims.offset_dims)


def _scatter(
    combine: Operation, code: Routine, array: np.ndarray, indices: np.ndarray, updates: np.ndarray, **options: Any
) -> np.ndarray:
    """The reverse of `_gather`, as in `x.at[...].add(...)`."""
    dims = options["dimension_numbers"]
    batched = dict(zip(dims.operand_batching_dims, dims.scatter_indices_batching_dims))
    own = (updates.shape[axis] for axis in dims.update_window_dims)
    sizes = [1 if axis in (*dims.inserted_window_dims, *batched) else next(own) for axis in range(array.ndim)]
    blocks = np.moveaxis(updates, dims.update_window_dims, range(indices.ndim - 1, updates.ndim)).reshape(-1, *sizes)
    clamps = options["mode"] == lax.GatherScatterMode.CLIP  # in any other mode, a write out of range is dropped
    places = _starts(indices, dims.scatter_dims_to_operand_dims, batched, np.subtract(array.shape, sizes), clamps)
    for starts, block in zip(places, blocks):
        combined = elementwise(code, combine, read_block(code, array, starts, sizes), block)
        array = write_block(code, array, combined, starts)
    return array


def _starts(
    indices: np.ndarray, axes: Axes, batched: dict[int, int], last: np.ndarray, clamps: bool
) -> Iterator[list[Scalar]]:
    """For each row of `indices`, where its block begins on each axis. `last` is the furthest that fits."""
    for row in np.ndindex(indices.shape[:-1]):
        given = dict(zip(axes, indices[row])) | {axis: row[own] for axis, own in batched.items()}
        starts = [given.get(axis, 0) for axis in range(len(last))]
        surely_fits = all(isinstance(start, int) and 0 <= start <= most for start, most in zip(starts, last))
        if not (clamps or surely_fits):
            raise Unsupported("an index may be out of range, and is not to be clamped")
        yield starts


def _running_sum(code: Routine, array: np.ndarray, *, axis: int, reverse: bool) -> np.ndarray:
    order = -1 if reverse else 1
    rows = np.split(array, array.shape[axis], axis)[::order]
    if len(rows) > 1 and kind_of(array.flat[0]) == REAL:  # as in `_sum`
        rows[0] = elementwise(code, _from_zero, rows[0])
    sums = itertools.accumulate(rows, functools.partial(elementwise, code, arithmetic.add))
    return np.concatenate(list(sums)[::order], axis)


_REDUCTIONS = {"prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
RULES: dict[str, Callable[..., np.ndarray | list[np.ndarray]]] = {
    **{f"reduce_{name}": functools.partial(_reduce, operation) for name, operation in _REDUCTIONS.items()},
    "reduce_sum": _sum,
    "argmax": functools.partial(_place_of_extreme, "ge"),
    "argmin": functools.partial(_place_of_extreme, "le"),
    "dot_general": _product,
    "broadcast_in_dim": _broadcast,
    "name": _named,
    "iota": _iota,
    "platform_index": _own_platform,
    "slice": _slice,
    "pad": _pad,
    "gather": _gather,
    "scatter": functools.partial(_scatter, lambda _, old, new: new),
    "scatter-add": functools.partial(_scatter, arithmetic.add),
    "cumsum": _running_sum,
    "dynamic_slice": lambda code, array, *starts, slice_sizes: read_block(
        code, array, [start.item() for start in starts], slice_sizes
    ),
    "reshape": lambda _, array, new_sizes, **__: array.reshape(new_sizes),
    "squeeze": lambda _, array, dimensions: array.squeeze(dimensions),
    "concatenate": lambda _, *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda _, *arrays, axis: np.stack(arrays, axis),
    "split": lambda _, array, sizes, axis: np.split(array, np.cumsum(sizes)[:-1], axis),
    "unstack": lambda _, array, axis: [part.squeeze(axis) for part in np.split(array, array.shape[axis], axis)],
    "tile": lambda _, array, reps: np.tile(array, reps),
    "transpose": lambda _, array, permutation: array.transpose(permutation),
    "rev": lambda _, array, dimensions: np.flip(array, dimensions) if dimensions else array,
}
