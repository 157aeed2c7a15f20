"""The one conversion from arrays to Datasets, and the way back to a column by its usual name."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bifurc.model.layout import Layout

NUMBERS = ("frequency", "period", "quadratic", "cubic", "lyapunov")
PLANE_NUMBERS = ("frequency", "cubic", "a", "b", "lyapunov", "second_lyapunov")
ON_CYCLES = ("cycle_fold", "cycle_branch_point", "period_doubling", "neimark_sacker", "homoclinic")


def _free(name: str, taken: Iterable[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _variable(dims: tuple[str, ...], values: np.ndarray, attrs: Any = None) -> xr.Variable:
    """The fast path also spares xarray's import of Dask, which would double the start-up."""
    return xr.Variable(dims, values, attrs, fastpath=True)


class Schema:
    """The user's names win: a column or dimension that would clash with one gains an underscore."""

    def __init__(
        self, states: Layout, parameters: Iterable[str] = (), outputs: Iterable[str] = (), **attrs: Any
    ) -> None:
        self.states, self.parameters, self.outputs = states, tuple(parameters), tuple(outputs)
        self.taken = {*states.names, *self.parameters, *self.outputs}
        lists = {"states": states.names, "parameters": self.parameters, "outputs": self.outputs}
        self.attrs = {key: json.dumps(list(names)) for key, names in lists.items()} | attrs

    def reserve(self, more: Iterable[str]) -> None:
        """Further names of the user's."""
        self.taken.update(more)
        self.attrs["reserved"] = json.dumps(sorted(self.taken))

    def name(self, column: str) -> str:
        return _free(column, self.taken)

    def dims(self, *dims: str) -> tuple[str, ...]:
        return tuple(map(self.name, dims))

    def split(self, values: np.ndarray, dims: Sequence[str], suffix: str = "") -> dict[str, Any]:
        """A variable for each state, from the last axis of `values`. `dims` are final names."""
        return {
            self.name(name + suffix) if suffix else name: ((*dims, *self.dims(f"{name}_index"))[: part.ndim], part)
            for name, part in self.states.split(values).items()
        }

    def positions(self, shown: np.ndarray, dimension: str = "point") -> dict[str, Any]:
        """Variables for the parameters and states, from rows of all states and then the parameters."""
        dims = self.dims(dimension)
        varied = {name: (dims, shown[:, self.states.size + k]) for k, name in enumerate(self.parameters)}
        return varied | self.split(shown[:, : self.states.size], dims)

    def columns(self, dimension: str = "point", /, **values: Any) -> dict[str, Any]:
        """One-dimensional columns; a pair (second dimension, array) makes a two-dimensional one."""
        return {
            self.name(name): (self.dims(dimension, value[0]), value[1])
            if isinstance(value, tuple)
            else (self.dims(dimension), value)
            for name, value in values.items()
        }

    def table(self, *parts: Mapping[str, Any], coords: Mapping[str, Any] | None = None, **attrs: Any) -> xr.Dataset:
        variables = {name: _variable(*value) for part in parts for name, value in part.items()}
        return xr.Dataset(variables, coords, self.attrs | attrs)

    def points(
        self,
        kinds: Sequence[str],
        shown: np.ndarray,
        details: Sequence[Mapping[str, Any]],
        numbers: Sequence[str],
        **more: Any,
    ) -> xr.Dataset:
        """Special points, sorted by the first parameter."""
        shown = shown.reshape(len(kinds), self.states.size + len(self.parameters))
        columns = {name: np.array([row.get(name, np.nan) for row in details], float) for name in numbers}
        columns = {"criticality": strings(row.get("criticality", "") for row in details), **columns, **more}
        order = np.lexsort(
            (
                shown[:, 0],
                np.round(shown[:, self.states.size] / (np.abs(shown[:, self.states.size]).max(initial=0) or 1), 11),
            )
        )
        ordered = {name: values[order] for name, values in columns.items()}
        return self.table(
            self.columns(kind=strings(kinds)[order]), self.positions(shown[order]), self.columns(**ordered)
        )

    def notes(self, notes: Sequence[Any]) -> xr.Dataset:
        size = self.states.size + len(self.parameters)
        where = np.array(
            [np.full(size, np.nan) if note.where is None else note.where[:size] for note in notes]
        ).reshape(-1, size)
        texts = self.columns("note", reason=strings(n.reason for n in notes), message=strings(n.message for n in notes))
        warning = self.columns("note", warning=np.array([not note.quiet for note in notes], bool))
        return self.table(texts, warning, self.positions(where, "note"))


def strings(values: Iterable[str]) -> np.ndarray:
    return np.array(list(values), str)


def names(table: xr.Dataset, group: str) -> list[str]:
    """The user's names in a table: its "states", "parameters" or "outputs"."""
    listed: list[str] = json.loads(table.attrs.get(group, "[]"))
    return listed


def label(table: xr.Dataset, name: str) -> str:
    """What a column or dimension is called in this table."""
    return _free(
        name, [own for group in ("states", "parameters", "outputs", "reserved") for own in names(table, group)]
    )


def column(table: xr.Dataset, name: str) -> np.ndarray:
    values: np.ndarray = table.variables[label(table, name)].values
    return values


def add_column(table: xr.Dataset, name: str, values: np.ndarray, dimension: str = "point") -> None:
    table[label(table, name)] = _variable((label(table, dimension),), values)


def rows_where(table: xr.Dataset, wanted: np.ndarray, dimension: str = "point") -> xr.Dataset:
    return table if wanted.all() else table.isel({label(table, dimension): wanted})


def states_of(table: xr.Dataset, leading: int = 1, suffix: str = "") -> np.ndarray:
    """All states along one last axis."""
    parts = [table.variables[label(table, name + suffix) if suffix else name].values for name in names(table, "states")]
    return np.concatenate([part if part.ndim > leading else part[..., None] for part in parts], axis=-1)


def positions_of(table: xr.Dataset) -> np.ndarray:
    """Rows of all states and then the parameters."""
    return np.column_stack([states_of(table), *(table.variables[name].values for name in names(table, "parameters"))])


def groups(numbers: np.ndarray) -> list[slice]:
    """The runs of equal values, such as the rows of each branch."""
    cuts = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1), len(numbers)]
    return [slice(first, last) for first, last in zip(cuts, cuts[1:]) if last > first]
