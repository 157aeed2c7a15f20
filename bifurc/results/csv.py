"""Tables as DataFrames, and as CSV for spreadsheets."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bifurc import _paths
from bifurc._columns import free_name
from bifurc._paths import PathLike
from bifurc._writing import replacing
from bifurc.results import labels, schema

if TYPE_CHECKING:
    import pandas as pd
_FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these, even after blanks


def to_csv(table: xr.Dataset, path: PathLike) -> None:
    """Write a table as CSV, for a spreadsheet.

    Its rows and columns are those of `to_frame`.

    Args:
        table: A Dataset from bifurc, such as a diagram's `points`.
        path: The file to write. A failed write leaves an old file whole.

    Returns:
        Nothing.

    Example:
        >>> bf.to_csv(bf.equilibria(bf.models.budworm), "equilibria.csv")
    """
    if not isinstance(table, xr.Dataset):
        raise TypeError(f"to_csv takes one table and then a path, not {type(table).__name__}.{_hint(table)}")
    _paths.check_format(path, "CSV")
    frame = to_frame(table)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_inert)
    frame.columns = [_inert(name) for name in frame.columns]
    with replacing(path) as stream:
        frame.to_csv(stream, index=False, encoding="utf-8")


def _hint(result: object) -> str:
    if hasattr(result, "tables"):
        return f" Pass one of its tables, as in bf.to_csv(result.points, path): {', '.join(result.tables)}."
    if hasattr(result, "tipping"):
        return " Pass result.intervals or result.tipping."
    return " Pass one of its values." if isinstance(result, dict) else ""


def _inert(cell: object) -> object:
    """A leading apostrophe makes a spreadsheet take a cell as text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_SIGNS) else cell


def to_frame(table: xr.Dataset) -> "pd.DataFrame":
    """A table as a tidy DataFrame, whose first columns are its dimensions.

    Eigenvalues and array states are spread over columns; orbits and outlines are left out. A scan has a row for each
    point, and one with no kind for each member that failed and has none.

    Args:
        table: A Dataset from bifurc.

    Returns:
        The DataFrame.

    Example:
        >>> scan = bf.scan(bf.models.budworm, {"r": (0.1, 1)}, over={"k": [4.0, 10.0]})
        >>> bf.to_frame(scan)[["k", "kind"]].values.tolist()
        [[10.0, 'fold'], [10.0, 'fold']]
    """
    if not isinstance(table, xr.Dataset):
        raise TypeError(f"to_frame takes one table, not {type(table).__name__}.{_hint(table)}")
    if "is_one_row" in table.attrs:  # with paths and the like beside it
        entries = {schema.label(table, f"{name}_index") for name in schema.names(table, "states")}
        row = free_name("row", table.variables, table.dims)
        return _frame(table.drop_dims(set(table.dims) - entries).expand_dims(row)).drop(columns=row)
    table, parameters = labels.unstacked(table)[0], schema.names(table, "parameters")
    kind, event, found, status = schema.labels(table, "kind", "event", "found", "status")
    if not ("over" in table.attrs and {kind, event} <= set(table.dims) and {*parameters, status} <= set(table)):
        return _frame(_without_long_rows(table))
    is_point = table[parameters[0]].notnull()
    is_listed = is_point.copy()
    is_listed[{kind: 0, event: 0}] |= (table[status] != 0) & ~is_point.any([kind, event])
    row = free_name("row", table.variables, table.dims)
    places = {dim: xr.Variable(row, own) for dim, own in zip(is_point.dims, np.nonzero(is_listed.values))}
    numbered = table.assign_coords({dim: table[dim] for dim in places}).drop_vars(found, errors="ignore")
    frame = _frame(numbered.isel(places)).drop(columns=row)
    frame[kind] = frame[kind].where(is_point.isel(places).values, "")
    first = [name for name in (*places, *schema.names(table, "over")) if name in frame]
    return frame[list(dict.fromkeys([*first, *frame]))]


def _frame(table: xr.Dataset) -> "pd.DataFrame":
    array_states = (f"{name}_index" for name in schema.names(table, "states"))
    wide = [schema.label(table, dim) for dim in ("eigenvalue", "multiplier", "exponent", *array_states)]
    rows = [dim for dim in table.dims if dim not in wide]
    flat: dict[Hashable, xr.Variable] = {}
    for name, variable in table.data_vars.items():
        spread = [dim for dim in variable.dims if dim not in rows]
        for index in np.ndindex(*(table.sizes[dim] for dim in spread)):
            part, heading = variable.variable[dict(zip(spread, index))], "_".join(map(str, (name, *index)))
            parts = {"_real": part.real, "_imag": part.imag} if part.dtype.kind == "c" else {"": part}
            for suffix, values in parts.items():
                is_own = heading + suffix == name
                flat[name if is_own else free_name(heading + suffix, flat, table.variables)] = values
    coords = {name: values for name, values in table.coords.items() if set(values.dims) <= set(rows)}
    return xr.Dataset(flat, coords).to_dataframe(rows).reset_index()


def _without_long_rows(table: xr.Dataset) -> xr.Dataset:
    """Without the switches and jumps of a run, and the orbits or outlines that each row holds."""
    second_dims = {dim for variable in table.values() for dim in variable.dims[1:2]}
    within_rows = {schema.label(table, "sample"), schema.label(table, "vertex")} & second_dims
    return table.drop_dims([*within_rows, *schema.labels(table, "switch", "jump")], errors="ignore")
