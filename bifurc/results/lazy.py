"""Columns that are computed when they are first read, as xarray reads those of a file."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing


class _Column(BackendArray):
    def __init__(self, compute: Callable[[], np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._compute, self.shape, self.dtype = compute, shape, dtype

    @cached_property
    def _values(self) -> np.ndarray:
        return self._compute().reshape(self.shape)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda own: np.asarray(self._values[own], self.dtype)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy holds the numbers, and no model."""
        return _Column, (self._values.copy, self.shape, self.dtype)


def column(compute: Callable[[], np.ndarray], shape: tuple[int, ...], kind: type) -> Any:
    lazily: Any = indexing.LazilyIndexedArray(_Column(compute, shape, np.dtype(kind)))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazily))
