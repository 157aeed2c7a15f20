"""Elementwise operations on a small array, written out with neighbours in one vector."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from bifurc.runtime.native.arithmetic import Operation
from bifurc.runtime.native.memory import layout, scalars
from bifurc.runtime.native.routine import LANES, STRUCTURAL_ZERO, WHOLE, Routine, Scalar, kind_of

FEWEST_IN_A_VECTOR = 3  # that repay the packing


def elementwise(code: Routine, operation: Operation, *arrays: np.ndarray, wide: bool = True) -> np.ndarray:
    """Neighbours along the last axis go as one vector if the operation may be `wide`."""
    shape = arrays[0].shape if len(arrays) == 1 else np.broadcast(*arrays).shape
    whole = next((array for array in arrays if array.shape == shape and all(array.strides)), None)
    if whole is not None and (order := layout(shape, whole.strides)) is not None:
        turned = (np.broadcast_to(array, shape).transpose(order) for array in arrays)
        return _in_rows(code, operation, list(turned), wide).transpose(np.argsort(order))
    return _in_rows(code, operation, arrays, wide)


def _in_rows(code: Routine, operation: Operation, arrays: Sequence[np.ndarray], wide: bool) -> np.ndarray:
    shape = arrays[0].shape if len(arrays) == 1 else np.broadcast(*arrays).shape
    flat, results = [_entries(array, shape) for array in arrays], list[Scalar]()
    for part in vector_parts(shape):
        columns, count = [entries[part] for entries in flat], part.stop - part.start
        if wide and count >= FEWEST_IN_A_VECTOR and all(map(_fills_a_vector, columns)):
            vectors = [column[0] if column.count(column[0]) == count else code.packed(column) for column in columns]
            results += code.unpacked(operation(code, *vectors), count)
        else:
            results += [operation(code, *entries) for entries in zip(*columns)]
    return scalars(results, shape)


def _entries(array: np.ndarray, shape: tuple[int, ...]) -> list[Scalar]:
    if array.size == 1:
        return [array.item()] * math.prod(shape)
    return (array if array.shape == shape else np.broadcast_to(array, shape)).ravel().tolist()


@functools.lru_cache(1024)
def vector_parts(shape: tuple[int, ...]) -> list[slice]:
    """Of a flat array: runs of up to `LANES` entries within one row."""
    size, row = math.prod(shape), shape[-1] if shape else 1
    return [
        slice(k, min(k + LANES, begin + row))
        for begin in range(0, size, row or 1)
        for k in range(begin, begin + row, LANES)
    ]


def _fills_a_vector(column: list[Scalar]) -> bool:
    """`STRUCTURAL_ZERO` among other entries is better folded away, and whole numbers are mostly indices."""
    if column.count(column[0]) == len(column):
        return True
    return kind_of(column[0]) != WHOLE and STRUCTURAL_ZERO not in column
