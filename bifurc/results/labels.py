"""What netCDF has no type for, as plain arrays and back: dates, categories, intervals and stacked dimensions.

A JSON attribute holds what is needed to restore each. Dates are written by the CF conventions, so other programs read
them too.
"""

import datetime
import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bifurc._messages import warn

_RECORD = "original_types"
_INSTRUCTIONS = "_FillValue missing_value scale_factor add_offset calendar coordinates dtype".split()  # to a CF reader
Form = dict[str, Any]  # how to restore one array; empty if it needs nothing


def unstacked(table: xr.Dataset) -> tuple[xr.Dataset, dict[str, list[Hashable]]]:
    """With the levels of each stacked dimension as plain coordinates; and their names, by dimension."""
    indexes = {str(dim): table.indexes.get(dim) for dim in table.dims}
    levels = {dim: list(index.names) for dim, index in indexes.items() if isinstance(index, pd.MultiIndex)}
    return table.reset_index(list(levels)), levels


def encoded(table: xr.Dataset) -> xr.Dataset:
    table, stacked = unstacked(table.drop_encoding())
    forms, variables, attributes = {}, {}, {}
    for name, variable in table.variables.items():
        values, form = _plain(variable.data, str(name))
        own, awkward = _split_attributes(variable.attrs)
        if form:
            forms[name] = form
        if awkward:
            attributes[name] = awkward
        if form or awkward:
            variables[name] = xr.Variable(variable.dims, values, own)
    table = table.assign(variables)
    table.attrs, awkward = _split_attributes(table.attrs)
    # CF lists the coordinates in one text, with spaces between them.
    spaced = [name for name in table.coords if name not in table.dims and " " in str(name)]
    record = {"stacked": stacked, "forms": forms, "attributes": attributes, "global": awkward, "coordinates": spaced}
    if _RECORD in table.attrs:
        record["global"] = awkward | {_RECORD: table.attrs[_RECORD]}
    if any(record.values()):
        table = table.reset_coords(spaced).assign_attrs({_RECORD: json.dumps(record, default=_as_json)})
    return table


def _as_json(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _split_attributes(attrs: Mapping[Any, Any]) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Those that netCDF holds as they are, and the others. The latter include any that would change the values read."""

    def is_plain(name: object, value: object) -> bool:
        is_a_row = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iuf"
        is_one = isinstance(value, str | int | float | np.integer | np.floating) and not isinstance(value, bool)
        return (is_a_row or is_one) and name not in _INSTRUCTIONS

    plain = {name: value for name, value in attrs.items() if is_plain(name, value)}
    return plain, {name: value for name, value in attrs.items() if name not in plain}


def _plain(values: Any, name: str) -> tuple[np.ndarray, Form]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories, form = _plain(dtype.categories.array, name)
        is_time = categories.dtype.kind in "Mm"
        listed = (categories.view(np.int64) if is_time else categories).tolist()
        table = {"values": listed, "dtype": categories.dtype.str, "form": form}
        return np.asarray(pd.Categorical(pd.array(values)).codes), {"categories": table, "ordered": dtype.ordered}
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = pd.DatetimeIndex(pd.array(values)).tz_convert(None).to_numpy()
        return instants, {"time": instants.dtype.name, "zone": str(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return np.asarray(pd.PeriodIndex(pd.array(values)).astype(str), str), {"pandas": str(dtype)}
    if isinstance(dtype, pd.IntervalDtype):
        ends = pd.IntervalIndex(pd.array(values))
        texts = [json.dumps(pair, default=str) for pair in zip(ends.left.tolist(), ends.right.tolist())]
        return np.array(texts, str), {"interval": str(dtype.subtype), "closed": dtype.closed}
    array = np.asarray(values)
    if array.dtype.kind in "Mm":
        return array, {"time": array.dtype.name}
    if array.dtype.kind == "O" and array.ndim > 1:  # a scan's words, of which netCDF would store each one apart
        is_text = pd.api.types.infer_dtype(array.ravel(), skipna=False) == "string"
        codes, words = pd.factorize(array.ravel() if is_text else array.ravel()[:0])
        if 0 < len(words) <= np.iinfo(np.int8).max:
            return codes.astype(np.int8).reshape(array.shape), {"words": words.tolist()}
    if array.dtype.kind != "O" or all(isinstance(entry, str) for entry in array.flat):
        return array, {}
    if all(type(entry) is datetime.date for entry in array.flat):
        return array.astype("datetime64[s]"), {"time": "datetime64[s]", "dates": True}
    if all(type(entry).__module__.startswith("cftime") for entry in array.flat):
        return array, {"time": "cftime"}
    return np.array([_entry(entry, name) for entry in array.flat], str).reshape(array.shape), {"json": True}


def _entry(entry: object, name: str) -> str:
    try:
        return json.dumps(None if entry is pd.NA else entry.item() if isinstance(entry, np.generic) else entry)
    except TypeError:
        warn(f"{name!r} holds objects of the type {type(entry).__name__}, which are saved as their text.")
        return json.dumps(str(entry))


def decoded(table: xr.Dataset) -> xr.Dataset:
    if _RECORD not in table.attrs:
        return table
    record = json.loads(table.attrs.pop(_RECORD))
    table = table.assign({name: _restored(table.variables[name], form) for name, form in record["forms"].items()})
    table = table.set_coords(record["coordinates"]).assign_attrs(record["global"])
    for name, attrs in record["attributes"].items():
        table.variables[name].attrs |= attrs
    return table.set_index(record["stacked"])


def _restored(variable: xr.Variable, form: Form) -> xr.Variable:
    if "time" in form:
        variable = as_times(variable, use_cftime=form["time"] == "cftime")
    return xr.Variable(variable.dims, _typed(variable.values, form), variable.attrs)


def as_times(variable: xr.Variable, use_cftime: bool = False) -> xr.Variable:
    """By its CF attributes."""
    coder = xr.coders.CFDatetimeCoder(use_cftime=use_cftime or None, time_unit="s")
    table = xr.decode_cf(xr.Dataset({"times": variable.to_base_variable()}), decode_times=coder, decode_timedelta=True)
    return table.variables["times"].load()


def _typed(array: np.ndarray, form: Form) -> Any:
    if "categories" in form:
        table = form["categories"]
        categories = _typed(np.array(table["values"], table["dtype"]), table["form"])
        return pd.Categorical.from_codes(array, categories, form["ordered"])
    if "words" in form:
        return np.array(form["words"], object)[array]
    if "interval" in form:
        ends = zip(*map(json.loads, array))
        return pd.arrays.IntervalArray.from_arrays(*(pd.Index(end, form["interval"]) for end in ends), form["closed"])
    if "pandas" in form:
        return pd.array(array, form["pandas"])
    if "json" in form:
        entries = (tuple(entry) if isinstance(entry, list) else entry for entry in map(json.loads, array.flat))
        return np.fromiter(entries, object).reshape(array.shape)
    if "dates" in form:
        return array.astype("datetime64[D]").astype(object)
    if form.get("time", "cftime") != "cftime":
        array = array.astype(form["time"])
    return pd.DatetimeIndex(array).tz_localize("UTC").tz_convert(form["zone"]) if "zone" in form else array
