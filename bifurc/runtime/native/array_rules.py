"""JAX's operations that rearrange or reduce arrays, on NumPy arrays of scalars.

Each rule takes the routine, the operands, and the primitive's own parameters by name.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from jax import lax

from bifurc.runtime.native import arithmetic, memory
from bifurc.runtime.native.arithmetic import Operation
from bifurc.runtime.native.memory import scalars
from bifurc.runtime.native.routine import LANES, WHOLE, Routine, Scalar, Unsupported, kind_of

Axes = Sequence[int]
Entry = TypeVar("Entry")
FEWEST_IN_A_VECTOR = 3  # that repay the packing


def elementwise(code: Routine, operation: Operation, *arrays: np.ndarray, wide: bool = True) -> np.ndarray:
    """Neighbours along the last axis go as one vector if the operation may be `wide`."""
    if all(array.ndim == 0 for array in arrays):
        return scalars([operation(code, *(array[()] for array in arrays))], ())
    together = np.broadcast(*arrays)
    operands, results = list(together if len(arrays) > 1 else zip(arrays[0].flat)), []
    for part in vector_parts(together.shape):
        columns = list(zip(*operands[part]))
        if wide and len(columns[0]) >= FEWEST_IN_A_VECTOR and all(map(_fills_a_vector, columns)):
            vectors = [column[0] if len(set(column)) == 1 else code.packed(column) for column in columns]
            results += code.unpacked(operation(code, *vectors), len(columns[0]))
        else:
            results += [operation(code, *entries) for entries in operands[part]]
    return scalars(results, together.shape)


def vector_parts(shape: tuple[int, ...]) -> list[slice]:
    """Of a flat array: runs of up to `LANES` entries within one row."""
    size, row = math.prod(shape), shape[-1] if shape else 1
    return [
        slice(k, min(k + LANES, begin + row))
        for begin in range(0, size, row or 1)
        for k in range(begin, begin + row, LANES)
    ]


def _fills_a_vector(column: tuple[Scalar, ...]) -> bool:
    """A zero among other entries is better folded away, and whole numbers are mostly indices."""
    if len(set(column)) == 1:
        return True
    return kind_of(column[0]) != WHOLE and 0 not in column


def _along(array: np.ndarray, axes: Axes, reduce: Callable[[list[Scalar]], Scalar]) -> np.ndarray:
    kept = [axis for axis in range(array.ndim) if axis not in axes]
    shape = tuple(array.shape[axis] for axis in kept)
    if not array.size:
        raise Unsupported("it reduces an empty array")
    rows = array.transpose(*kept, *axes).reshape(math.prod(shape), -1)
    return scalars([reduce(row) for row in rows.tolist()], shape)


def _reduce(name: str, code: Routine, array: np.ndarray, *, axes: Axes, **_: object) -> np.ndarray:
    """By halves, which the processor works on side by side."""
    if not array.size:
        raise Unsupported("it reduces an empty array")
    kept = [axis for axis in range(array.ndim) if axis not in axes]
    shape, operation = tuple(array.shape[axis] for axis in kept), arithmetic.OPERATIONS[name]
    if array.ndim - 1 in kept:
        rows = list(array.transpose(*axes, *kept).reshape(-1, *shape))
        return _in_pairs(functools.partial(elementwise, code, operation), rows)

    def total(entries: list[Scalar]) -> Scalar:
        whole = len(entries) // LANES * LANES
        if whole > LANES:
            vectors = list(scalars(entries[:whole], (-1, LANES)))
            entries = [*_in_pairs(functools.partial(elementwise, code, operation), vectors), *entries[whole:]]
        return _in_pairs(functools.partial(operation, code), entries)

    return _along(array, axes, total)


def _in_pairs(combine: Callable[[Entry, Entry], Entry], entries: list[Entry]) -> Entry:
    if len(entries) == 1:
        return entries[0]
    half = len(entries) // 2
    return combine(_in_pairs(combine, entries[:half]), _in_pairs(combine, entries[half:]))


def _place_of_extreme(test: str, code: Routine, array: np.ndarray, *, axes: Axes, **_: object) -> np.ndarray:
    """The first of equal ones, but any NaN before a number."""

    def place(entries: list[Scalar]) -> Scalar:
        best: Scalar = entries[0]
        index: Scalar = 0
        for k, entry in enumerate(entries[1:], 1):
            wins = arithmetic.either(code, arithmetic.compare(code, entry, best, test), arithmetic.is_nan(code, entry))
            best, index = arithmetic.choose(code, wins, entry, best), arithmetic.choose(code, wins, k, index)
        return index

    return _along(array, axes, place)


def _product(code: Routine, left: np.ndarray, right: np.ndarray, *, dimension_numbers: Any, **_: object) -> np.ndarray:
    """Both are arranged as (batch, own axes, contracted)."""
    arranged, own_shapes = [], []
    for array, contracted, batch in zip((left, right), *dimension_numbers):
        own = [axis for axis in range(array.ndim) if axis not in (*contracted, *batch)]
        shapes = [[array.shape[axis] for axis in axes] for axes in (batch, own, contracted)]
        arranged.append(array.transpose(*batch, *own, *contracted).reshape([math.prod(shape) for shape in shapes]))
        own_shapes += shapes[1]
    terms = elementwise(code, arithmetic.multiply, arranged[0][:, :, None], arranged[1][:, None])
    return _reduce("add", code, terms, axes=[3]).reshape(shapes[0] + own_shapes)


def _broadcast(_: Routine, array: np.ndarray, *, shape: Axes, broadcast_dimensions: Axes, **__: object) -> np.ndarray:
    lengths = dict(zip(broadcast_dimensions, array.shape))
    return np.broadcast_to(array.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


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


def _gather(
    code: Routine, array: np.ndarray, indices: np.ndarray, *, dimension_numbers: Any, slice_sizes: Axes, **options: Any
) -> np.ndarray:
    """A block for each row of `indices`."""
    dims = dimension_numbers
    blocks: list[Scalar] = []
    for row in np.ndindex(indices.shape[:-1]):
        starts = dict(zip(dims.start_index_map, indices[row]))
        starts |= {axis: row[own] for axis, own in zip(dims.operand_batching_dims, dims.start_indices_batching_dims)}
        if options["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
            for axis, start in starts.items():
                if not (isinstance(start, int) and 0 <= start <= array.shape[axis] - slice_sizes[axis]):
                    raise Unsupported("it fills in for indices that are out of range")
        blocks += memory.read_block(code, array, [starts.get(k, 0) for k in range(array.ndim)], slice_sizes).flat
    dropped = (*dims.collapsed_slice_dims, *dims.operand_batching_dims)
    own = [size for axis, size in enumerate(slice_sizes) if axis not in dropped]
    result = scalars(blocks, (*indices.shape[:-1], *own))
    return np.moveaxis(result, range(indices.ndim - 1, result.ndim), dims.offset_dims)


_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
RULES: dict[str, Callable[..., np.ndarray | list[np.ndarray]]] = {
    **{f"reduce_{name}": functools.partial(_reduce, operation) for name, operation in _REDUCTIONS.items()},
    "argmax": functools.partial(_place_of_extreme, "gt"),
    "argmin": functools.partial(_place_of_extreme, "lt"),
    "dot_general": _product,
    "broadcast_in_dim": _broadcast,
    "iota": _iota,
    "platform_index": _own_platform,
    "slice": _slice,
    "pad": _pad,
    "gather": _gather,
    "concatenate": lambda _, *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda _, *arrays, axis: np.stack(arrays, axis),
    "split": lambda _, array, sizes, axis: np.split(array, np.cumsum(sizes)[:-1], axis),
    "unstack": lambda _, array, axis: [part.squeeze(axis) for part in np.split(array, array.shape[axis], axis)],
    "tile": lambda _, array, reps: np.tile(array, reps),
    "transpose": lambda _, array, permutation: array.transpose(permutation),
    "rev": lambda _, array, dimensions: np.flip(array, dimensions) if dimensions else array,
}
