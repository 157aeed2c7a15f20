"""A tree of arrays as one vector of doubles: passing each array alone costs more than a short loop does."""

import math
from types import EllipsisType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef


class _Part(NamedTuple):
    place: slice
    shape: tuple[int, ...]
    dtype: np.dtype | None  # if it is not a double


class Packing(NamedTuple):
    tree: PyTreeDef
    parts: list[_Part]

    @staticmethod
    def of(value: object) -> "Packing":
        leaves, tree = jax.tree.flatten(value)
        parts, start = [], 0
        for leaf in leaves:
            stop = start + math.prod(np.shape(leaf))
            dtype = np.dtype(jnp.result_type(leaf))
            parts.append(_Part(slice(start, stop), np.shape(leaf), None if dtype.kind == "f" else dtype))
            start = stop
        return Packing(tree, parts)

    @property
    def size(self) -> int:
        return self.parts[-1].place.stop

    def shapes(self) -> Any:
        """The tree, to trace a function with."""
        return self.tree.unflatten([jax.ShapeDtypeStruct(part.shape, np.dtype(part.dtype)) for part in self.parts])

    def unpack(self, vector: np.ndarray | Array, rows: slice | EllipsisType = ...) -> Any:
        """With only these `rows` of each array."""
        leaves = []
        for place, shape, dtype in self.parts:
            leaf = vector[place] if len(shape) == 1 else vector[place].reshape(shape)
            leaf = leaf if rows is ... else leaf[rows]
            leaves.append(leaf if dtype is None else leaf.astype(dtype))
        return self.tree.unflatten(leaves)
