"""The one conversion from arrays to Datasets, and the way back to a column by its usual name."""

import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import xarray as xr

from bifurc._columns import column_label, free_name
from bifurc._rows import SAME_VALUE_DIGITS
from bifurc.model.layout import Layout

NUMBERS = ("error", "frequency", "period", "quadratic", "cubic", "lyapunov")
PLANE_NUMBERS = ("frequency", "cubic", "a", "b", "lyapunov", "second_lyapunov")
ON_CYCLES = ("cycle_fold", "cycle_branch_point", "period_doubling", "neimark_sacker", "homoclinic", "grazing")
Variable = tuple[Sequence[str], np.ndarray] | tuple[Sequence[str], np.ndarray, Mapping[str, object]]  # with attributes
Variables = dict[str, Variable]


class Remark(Protocol):
    """A search's note on what it left unresolved."""

    @property
    def reason(self) -> str: ...
    @property
    def message(self) -> str: ...
    @property
    def where(self) -> np.ndarray | None: ...
    @property
    def quiet(self) -> bool: ...


def variable(dims: Sequence[Hashable], values: Any, attrs: Mapping[str, object] | None = None) -> xr.Variable:
    """The fast path also spares xarray's import of Dask, which would double the start-up."""
    return xr.Variable(dims, values, attrs, fastpath=True)


class Schema:
    """The names in one result's tables, and the attributes that each of them carries."""

    def __init__(
        self, states: Layout, parameters: Iterable[str] = (), outputs: Iterable[str] = (), **attrs: object
    ) -> None:
        self.states, self.parameters, self.outputs = states, tuple(parameters), tuple(outputs)
        self.taken = {*states.names, *self.parameters, *self.outputs}
        lists = {"states": states.names, "parameters": self.parameters, "outputs": self.outputs}
        self.attrs = {key: json.dumps(list(names)) for key, names in lists.items()} | attrs

    @staticmethod
    def of(points: xr.Dataset) -> "Schema":
        """That of a table of points."""
        layout = Layout({name: points[name].shape[1:] for name in names(points, "states")})
        own = Schema(layout, names(points, "parameters"), names(points, "outputs"))
        own.attrs |= points.attrs
        return own

    def reserve(self, more: Iterable[str]) -> None:
        """Further names of the user's."""
        self.taken.update(more)
        self.attrs["reserved"] = json.dumps(sorted(self.taken))

    def name(self, column: str) -> str:
        return free_name(column, self.taken)

    def dims(self, *dims: str) -> tuple[str, ...]:
        return tuple(map(self.name, dims))

    def split(self, values: np.ndarray, dims: Sequence[str], suffix: str = "") -> Variables:
        """A variable for each state, from the last axis of `values`. `dims` are final names."""
        return {
            self.name(name + suffix) if suffix else name: ((*dims, *self.dims(f"{name}_index"))[: part.ndim], part)
            for name, part in self.states.split(values).items()
        }

    def positions(self, position: np.ndarray, dimension: str = "point") -> Variables:
        """Variables for the parameters and states, from rows of all states and then the parameters."""
        dims = self.dims(dimension)
        varied: Variables = {name: (dims, position[:, self.states.size + k]) for k, name in enumerate(self.parameters)}
        return varied | self.split(position[:, : self.states.size], dims)

    def columns(self, dimension: str = "point", /, **values: np.ndarray | tuple[str, np.ndarray]) -> Variables:
        """One-dimensional columns; a pair (second dimension, array) makes a two-dimensional one."""
        variables: Variables = {}
        for name, value in values.items():
            if isinstance(value, tuple):
                variables[self.name(name)] = (self.dims(dimension, value[0]), value[1])
            else:
                variables[self.name(name)] = (self.dims(dimension), value)
        return variables

    def table(
        self, *parts: Mapping[str, Variable], coords: Mapping[str, object] | None = None, **attrs: object
    ) -> xr.Dataset:
        variables = {name: variable(*value) for part in parts for name, value in part.items()}
        table = xr.Dataset(variables, coords, self.attrs | attrs)
        return described(table)

    def points(
        self,
        kinds: Sequence[str],
        position: np.ndarray,
        details: Sequence[Mapping[str, object]],
        numbers: Sequence[str],
        **more: np.ndarray,
    ) -> xr.Dataset:
        """Special points, sorted by the first parameter."""
        position = position.reshape(len(kinds), self.states.size + len(self.parameters))
        columns = {name: np.array([row.get(name, np.nan) for row in details], float) for name in numbers}
        columns = {"criticality": strings(str(row.get("criticality", "")) for row in details), **columns, **more}
        first = position[:, self.states.size]
        order = np.lexsort((position[:, 0], np.round(first / (np.abs(first).max(initial=0) or 1), SAME_VALUE_DIGITS)))
        ordered = {name: values[order] for name, values in columns.items()}
        return self.table(
            self.columns(kind=strings(kinds)[order]), self.positions(position[order]), self.columns(**ordered)
        )

    def notes(self, notes: Sequence[Remark]) -> xr.Dataset:
        size = self.states.size + len(self.parameters)
        where = np.full((len(notes), size), np.nan)
        for row, note in zip(where, notes):
            if note.where is not None:
                row[:] = note.where[:size]
        texts = self.columns("note", reason=strings(n.reason for n in notes), message=strings(n.message for n in notes))
        warning = self.columns("note", warning=np.array([not note.quiet for note in notes], bool))
        return self.table(texts, warning, self.positions(where, "note"))


def strings(values: Iterable[str]) -> np.ndarray:
    return np.array(list(values), str)


def names(table: xr.Dataset, group: str) -> list[str]:
    """The user's names in a table: its "states", "parameters" or "outputs"."""
    return json.loads(table.attrs.get(group, "[]"))


def described(table: xr.Dataset) -> xr.Dataset:
    """The same table, whose variables now have their long names and units."""
    for name, (long_name, unit) in long_names(table).items():
        for suffix, word in {"": "", "_mean": ", mean", "_min": ", least", "_max": ", greatest"}.items():
            if (own := label(table, name + suffix) if suffix else name) in table.variables:
                attrs = {"long_name": long_name and long_name + word, "units": unit}
                table.variables[own].attrs |= {key: text for key, text in attrs.items() if text}
    return table


def long_names(table: xr.Dataset) -> dict[str, list[str]]:
    """With the unit, for each of the user's names that has either."""
    return json.loads(table.attrs.get("labels", "{}"))


def label(table: xr.Dataset, name: str) -> str:
    """What a column or dimension is called in this table."""
    return column_label(table.attrs, name)


def labels(table: xr.Dataset, *usual_names: str) -> list[str]:
    return [label(table, name) for name in usual_names]


def column(table: xr.Dataset, name: str) -> np.ndarray:
    return table.variables[label(table, name)].values


def add_column(table: xr.Dataset, name: str, values: np.ndarray, dimension: str = "point") -> None:
    table[label(table, name)] = variable((label(table, dimension),), values)


def rows_where(table: xr.Dataset, wanted: np.ndarray, dimension: str = "point") -> xr.Dataset:
    return table if wanted.all() else table.isel({label(table, dimension): wanted})


def states_of(table: xr.Dataset, leading: int = 1, suffix: str = "") -> np.ndarray:
    """All states along one last axis."""
    parts = [table.variables[label(table, name + suffix) if suffix else name].values for name in names(table, "states")]
    return np.concatenate([part if part.ndim > leading else part[..., None] for part in parts], axis=-1)


def state_labels(table: xr.Dataset) -> list[str]:
    """A name for each entry of `states_of`, such as "x" or "u[3]"."""
    sizes = {name: table.sizes.get(label(table, f"{name}_index")) for name in names(table, "states")}
    return Layout({name: () if size is None else (size,) for name, size in sizes.items()}).labels()


def positions_of(table: xr.Dataset) -> np.ndarray:
    """Rows of all states and then the parameters."""
    return np.column_stack([states_of(table), *(table.variables[name].values for name in names(table, "parameters"))])
