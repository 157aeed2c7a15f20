"""A tree of arrays as one vector of doubles: passing each array alone costs more than a short loop does."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef


class _Part(NamedTuple):
    place: slice
    shape: tuple[int, ...]
    dtype: np.dtype


class Packing(NamedTuple):
    tree: PyTreeDef
    parts: list[_Part]

    @staticmethod
    def of(value: object) -> "Packing":
        leaves, tree = jax.tree.flatten(value)
        parts, start = [], 0
        for leaf in leaves:
            stop = start + math.prod(np.shape(leaf))
            parts.append(_Part(slice(start, stop), np.shape(leaf), np.dtype(jnp.result_type(leaf))))
            start = stop
        return Packing(tree, parts)

    @property
    def size(self) -> int:
        return self.parts[-1].place.stop

    def shapes(self) -> Any:
        """The tree, to trace a function with."""
        return self.tree.unflatten([jax.ShapeDtypeStruct(part.shape, part.dtype) for part in self.parts])

    def unpack(self, vector: np.ndarray | Array) -> Any:
        leaves = []
        for place, shape, dtype in self.parts:
            leaf = vector[place].reshape(shape)
            leaves.append(leaf if dtype.kind == "f" else leaf.astype(dtype))
        return self.tree.unflatten(leaves)
