"""The members of a scan: a grid, or a table of samples."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr


class Members:
    """Rows are made a chunk at a time, so a grid is never held whole."""

    def __init__(self, over: Any) -> None:
        if isinstance(over, xr.Dataset):
            samples = xr.broadcast(*over.data_vars.values())
            self.columns = {str(s.name): _numbers(s.name, s.values).ravel() for s in samples}
            self.sizes = {str(dim): size for dim, size in samples[0].sizes.items()} if samples else {}
            self.labels: dict[Any, Any] = {dim: over[dim].variable for dim in self.sizes if dim in over.coords}
            self.is_grid = False
        elif isinstance(over, Mapping):
            self.columns = {name: _numbers(name, values) for name, values in over.items()}
            for name in (name for name, values in self.columns.items() if values.ndim != 1):
                raise ValueError(
                    f"over[{name!r}] must be a 1-D array. Fix one value with model.with_params; give samples "
                    "as an xarray.Dataset."
                )
            self.sizes, self.labels, self.is_grid = (
                {name: len(values) for name, values in self.columns.items()},
                {},
                True,
            )
        else:
            raise TypeError(
                f'`over` is a mapping such as {{"k": np.linspace(6, 30, 100)}} or an xarray.Dataset, '
                f"not {type(over).__name__}."
            )
        self.shape = tuple(self.sizes.values())
        self.count = math.prod(self.shape)
        if not self.columns or not self.count:
            raise ValueError("`over` is empty. Give at least one parameter with at least one value.")

    def ranges(self) -> dict[str, tuple[float, float]]:
        finite = {name: values[np.isfinite(values)] for name, values in self.columns.items()}
        if empty := [name for name, values in finite.items() if not len(values)]:
            raise ValueError(f"over[{empty[0]!r}] has no finite value.")
        return {name: (values.min(), values.max()) for name, values in finite.items()}

    def rows(self, index: np.ndarray) -> np.ndarray:
        """The parameters of the members with these numbers."""
        places = np.unravel_index(index, self.shape) if self.is_grid else [index] * len(self.columns)
        return np.column_stack([values[place] for values, place in zip(self.columns.values(), places)])

    def coords(self) -> dict[Any, Any]:
        if self.is_grid:
            return dict(self.columns)
        return self.labels | {
            name: (tuple(self.sizes), values.reshape(self.shape)) for name, values in self.columns.items()
        }

    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.is_grid, self.sizes, list(self.columns))).encode())
        for values in self.columns.values():
            digest.update(values.tobytes())
        return digest.hexdigest()


def _numbers(name: Any, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise TypeError(f"over[{name!r}] must hold numbers.") from None
