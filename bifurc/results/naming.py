"""A table as netCDF can hold it, and back: with no complex numbers, and only with names that it accepts."""

import json
import re
from collections.abc import Collection, Iterable

import numpy as np
import xarray as xr

from bifurc._columns import free_name

PARTS = "complex_part"  # a last dimension of this name holds the real and the imaginary part
_ORIGINALS = "original_names"  # an attribute: as JSON, the user's name for each one that was changed
_ACCEPTED = re.compile(r"\w([^/\x00-\x1f\x7f]*[^/\x00-\x20\x7f])?")  # netCDF's rule for a name


def _substitutes(names: Iterable[object], reserved: Collection[str]) -> dict[str, str]:
    """A free, accepted name for each name that is reserved or not accepted."""
    taken = {name: None for name in names if isinstance(name, str)}
    substitutes = {}
    for name in list(taken):
        if name in reserved or not _ACCEPTED.fullmatch(name):
            substitute = free_name(re.sub(r"\W", "_", name) or "_", taken, reserved)
            substitutes[name], taken[substitute] = substitute, None
    return substitutes


def encoded(table: xr.Dataset, reserved_attributes: Collection[str]) -> xr.Dataset:
    names = _substitutes([*table.variables, *table.dims], [PARTS])
    attributes = _substitutes(table.attrs, [_ORIGINALS, *reserved_attributes])
    table = table.rename(names)
    table.attrs = {attributes.get(name, name): value for name, value in table.attrs.items()}
    if names or attributes:
        table.attrs[_ORIGINALS] = json.dumps({"variables": _inverse(names), "attributes": _inverse(attributes)})
    split = {
        name: ((*v.dims, PARTS), np.stack([v.values.real, v.values.imag], axis=-1), v.attrs)
        for name, v in table.data_vars.items()
        if v.dtype.kind == "c"
    }
    return table.assign(split)


def _inverse(mapping: dict[str, str]) -> dict[str, str]:
    return {value: key for key, value in mapping.items()}


def decoded(table: xr.Dataset) -> xr.Dataset:
    changed = {}
    for name, v in table.variables.items():
        if PARTS in v.dims:
            changed[name] = (v.dims[:-1], np.ascontiguousarray(v.values).view(complex)[..., 0], v.attrs)
        elif v.dtype.kind in "OT":
            changed[name] = (v.dims, np.asarray(v.values, object).astype(str), v.attrs)
    table = table.assign(changed).drop_encoding()
    if _ORIGINALS in table.attrs:
        originals = json.loads(table.attrs.pop(_ORIGINALS))
        table = table.rename(originals["variables"])
        table.attrs = {originals["attributes"].get(name, name): value for name, value in table.attrs.items()}
    return table
