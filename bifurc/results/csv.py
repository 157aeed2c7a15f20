"""Tables as CSV, for spreadsheets."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from bifurc import _suffixes
from bifurc._messages import warn
from bifurc.results import schema
from bifurc.results.writing import PathLike, replacing

_FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these, even after blanks


def to_csv(table: xr.Dataset, path: PathLike) -> None:
    """Write a table as CSV. Eigenvalues and array states are spread over columns; orbits and outlines are left out."""
    if not isinstance(table, xr.Dataset):
        raise TypeError(f"to_csv takes one table and then a path, not {type(table).__name__}.{_hint(table)}")
    frame = _frame(table)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_inert)
    frame.columns = [_inert(name) for name in frame.columns]
    with replacing(path) as scratch:
        frame.to_csv(scratch, index=False, encoding="utf-8")
    if fault := _suffixes.mismatch(path, "CSV"):
        warn(fault)


def _hint(result: Any) -> str:
    if hasattr(result, "tables"):
        return f" Pass one of its tables, as in bf.to_csv(result.points, path): {', '.join(result.tables)}."
    if hasattr(result, "tipping"):
        return " Pass result.intervals or result.tipping."
    return " Pass one of its values." if isinstance(result, dict) else ""


def _inert(cell: Any) -> Any:
    """A leading apostrophe makes a spreadsheet take a cell as text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_SIGNS) else cell


def _frame(table: xr.Dataset) -> Any:
    """A pandas DataFrame, whose first columns are the table's dimensions."""
    sampled = [schema.label(table, dim) for dim in ("sample", "vertex", "switch")]
    table = table.drop_dims(
        [dim for dim in sampled if any(v.dims[1:2] == (dim,) or dim == sampled[2] for v in table.values())],
        errors="ignore",
    )
    wide = [
        schema.label(table, dim)
        for dim in ("eigenvalue", "multiplier", *(f"{name}_index" for name in schema.names(table, "states")))
    ]
    rows = [dim for dim in table.dims if dim not in wide]
    flat: dict[Hashable, Any] = {}
    for name, variable in table.data_vars.items():
        spread = [dim for dim in variable.dims if dim not in rows]
        for index in np.ndindex(*(table.sizes[dim] for dim in spread)):
            part, heading = variable.variable[dict(zip(spread, index))], "_".join(map(str, (name, *index)))
            parts = {"_real": part.real, "_imag": part.imag} if part.dtype.kind == "c" else {"": part}
            for suffix, values in parts.items():
                column = heading + suffix
                # A heading made here, such as u_0, gives way to a name of the user's.
                while column != name and (column in flat or column in table.variables):
                    column += "_"
                flat[column] = values
    coords = {name: values for name, values in table.coords.items() if set(values.dims) <= set(rows)}
    return xr.Dataset(flat, coords).to_dataframe(rows).reset_index()
