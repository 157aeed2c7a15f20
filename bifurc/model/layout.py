"""Named scalars and arrays, packed into one vector."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from jax import Array
ArrayT = TypeVar("ArrayT", np.ndarray, "Array")


class Layout:
    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.names = tuple(shapes)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def split(self, vector: ArrayT) -> dict[str, ArrayT]:
        """The named parts of the last axis."""
        return {
            name: vector[..., part].reshape(vector.shape[:-1] + self.shapes[name]) for name, part in self.slices.items()
        }

    def join(self, values: Mapping[str, object]) -> np.ndarray:
        """One vector of numbers; None becomes NaN."""
        vector = np.empty(self.size)
        for name, part in self.slices.items():
            vector[part] = np.ravel(np.asarray(values[name], float))
        return vector

    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return [f"{name}{list(index) or ''}" for name, shape in self.shapes.items() for index in np.ndindex(*shape)]

    def __repr__(self) -> str:
        return f"Layout({self.shapes})"
