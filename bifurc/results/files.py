"""Results on disk: netCDF-4, one group for each table, and no pickles."""

import contextlib
import datetime
import os
import uuid
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import bifurc
from bifurc.results import schema

FORMAT_VERSION = 3
_PARTS = "complex_part"  # netCDF has no complex type, so a last dimension of this name holds the two parts
_LARGE = 4e6  # bytes
PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(Path(path).parent)!r} does not exist. Create it, or save elsewhere.")
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def write(path: PathLike, kind: str, tables: Mapping[str, xr.Dataset], model: str = "{}") -> None:
    header = {
        "format": "bifurc",
        "format_version": FORMAT_VERSION,
        "result": kind,
        "tables": " ".join(tables),
        "model": model,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "bifurc_version": bifurc.__version__,
        "jax_version": metadata.version("jax"),
    }
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=header), **{name: _encoded(table) for name, table in tables.items()}}
    )
    # Orbits are padded to the longest one, which the quickest compression all but removes.
    encoding = {
        f"/{name}": {key: {"zlib": True, "complevel": 1} for key, v in table.data_vars.items() if v.nbytes > _LARGE}
        for name, table in tables.items()
        if name == "cycles"
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def save(result: Any, path: PathLike) -> None:
    """Save a Dataset from bifurc, or a Diagram or Atlas, for `load`. A failed save leaves the old file whole."""
    if isinstance(result, xr.Dataset):
        write(path, "Dataset", {"table": result})
    elif hasattr(result, "save"):
        result.save(path)
    else:
        raise TypeError(f"save takes a result and then a path, not {type(result).__name__}.")


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The header and the tables."""
    name = repr(str(path))
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {name}.")
    try:
        with xr.open_datatree(
            Path(path), engine="h5netcdf", decode_times=False, decode_timedelta=False, phony_dims="sort"
        ) as tree:
            header = {str(key): value for key, value in tree.attrs.items()}
            ours, version = header.get("format") == "bifurc", int(header.get("format_version", 0))
            wanted = header["tables"].split() if ours and version <= FORMAT_VERSION else []
            tables = {table: _decoded(tree[table].to_dataset().load()) for table in wanted}
            if ours and version == 1:
                _upgrade_from_1(header["result"], tables)
            if ours and version <= 2 and header["result"] == "Diagram":
                _upgrade_from_2(tables["cycles"])
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError):
        raise ValueError(
            f"{name} is truncated, damaged or not a netCDF file saved by bifurc. Copy or save it again."
        ) from None
    if not ours:
        raise ValueError(f"{name} was not saved by bifurc. Open it with xarray.open_dataset.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has the newer format version {version}; this bifurc reads up to {FORMAT_VERSION}. Upgrade bifurc."
        )
    return header, tables


def _upgrade_from_1(kind: str, tables: Mapping[str, xr.Dataset]) -> None:
    """In version 1 every note is a warning, and no row of a diagram is out of reach."""
    for name, table in tables.items():
        if name == "notes":
            schema.add_column(table, "warning", np.ones(table.sizes[schema.label(table, "note")], bool), "note")
        elif kind == "Diagram":
            schema.add_column(table, "reachable", np.ones(table.sizes[schema.label(table, "point")], bool))


def _upgrade_from_2(cycles: xr.Dataset) -> None:
    """Up to version 2 the errors of the multipliers are not known."""
    multipliers = cycles[schema.label(cycles, "multipliers")]
    cycles[schema.label(cycles, "multiplier_errors")] = (multipliers.dims, np.full(multipliers.shape, np.nan))


def _encoded(table: xr.Dataset) -> xr.Dataset:
    split = {
        name: ((*v.dims, _PARTS), np.stack([v.values.real, v.values.imag], axis=-1), v.attrs)
        for name, v in table.data_vars.items()
        if v.dtype.kind == "c"
    }
    return table.assign(split)


def _decoded(table: xr.Dataset) -> xr.Dataset:
    changed: dict[Any, Any] = {}
    for name, v in table.variables.items():
        if _PARTS in v.dims:
            changed[name] = (v.dims[:-1], np.ascontiguousarray(v.values).view(complex)[..., 0], v.attrs)
        elif v.dtype.kind in "OT":
            changed[name] = (v.dims, np.asarray(v.values, object).astype(str), v.attrs)
    return table.assign(changed).drop_encoding()


def to_csv(table: xr.Dataset, path: PathLike) -> None:
    """Write a table as CSV. Eigenvalues and array states are spread over columns; orbits and outlines are left out."""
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
    flat: dict[str, Any] = {}
    for name, variable in table.data_vars.items():
        spread = [dim for dim in variable.dims if dim not in rows]
        for index in np.ndindex(*(table.sizes[dim] for dim in spread)):
            part, heading = variable.variable[dict(zip(spread, index))], "_".join(map(str, (name, *index)))
            flat |= (
                {f"{heading}_real": part.real, f"{heading}_imag": part.imag}
                if part.dtype.kind == "c"
                else {heading: part}
            )
    frame = xr.Dataset(flat, {name: c for name, c in table.coords.items() if set(c.dims) <= set(rows)}).to_dataframe(
        rows
    )
    with replacing(path) as scratch:
        frame.to_csv(scratch)
