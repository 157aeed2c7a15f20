"""The members of a scan: a grid, or a table of samples."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from bifurc.systems.system import System


@dataclass(frozen=True)
class Members:
    """Rows are made a chunk at a time, so a grid is never held whole."""

    columns: dict[str, np.ndarray]  # for each parameter, its axis of a grid or else its value in every member
    sizes: dict[str, int]  # of the dimensions
    is_grid: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def ranges(self) -> dict[str, tuple[float, float]]:
        finite = {name: values[np.isfinite(values)] for name, values in self.columns.items()}
        if empty := [name for name, values in finite.items() if not len(values)]:
            raise ValueError(f"over[{empty[0]!r}] has no finite value.")
        return {name: (values.min(), values.max()) for name, values in finite.items()}

    def rows(self, index: np.ndarray) -> np.ndarray:
        """The parameters of the members with these numbers."""
        places = np.unravel_index(index, self.shape) if self.is_grid else [index] * len(self.columns)
        return np.column_stack([values[place] for values, place in zip(self.columns.values(), places)])

    def names(self, system: System) -> list[str]:
        """Of the parameters that they set, as the system spells them."""
        names = [system.resolve(name) for name in self.columns]
        if len({*names, *system.windows}) < len(names) + len(system.windows):
            raise ValueError("A parameter appears twice among the varied one and those in `over`. Name each once.")
        return names

    def params(self, system: System, index: np.ndarray) -> np.ndarray:
        """Their whole vectors of parameters."""
        params = np.tile(system.setting.params, (len(index), 1))
        if self.columns:
            params[:, [system.index(name) for name in self.names(system)]] = self.rows(index)
        return params

    def only(self, index: np.ndarray) -> "Members":
        """Those with these numbers."""
        return Members(dict(zip(self.columns, self.rows(index).T)), {"member": len(index)}, is_grid=False)

    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.is_grid, self.sizes, list(self.columns))).encode())
        for values in self.columns.values():
            digest.update(values.tobytes())
        return digest.hexdigest()


def chunk_count(members: int, chunk: int) -> int:
    return math.ceil(members / chunk)


def chunk_part(number: int, members: int, chunk: int) -> slice:
    """The members of one chunk."""
    return slice(number * chunk, min((number + 1) * chunk, members))
