"""Results on disk: netCDF-4 with no pickles. A lone table is the file's root; several get a group each."""

import datetime
import hashlib
import io
from collections.abc import Collection, Mapping
from importlib import metadata
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from bifurc import _paths
from bifurc._paths import PathLike
from bifurc._version import __version__
from bifurc._writing import replacing
from bifurc.results import irregular, labels, means, naming, proofs, roles, schema

FORMAT_VERSION = 12
_HEADER = ("format", "format_version", "result", "created", "bifurc_version", "jax_version")  # attributes of the root
_LARGE = 4e6  # bytes
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")  # of netCDF-3, which bifurc has never written
# HDF5 has no checksums for text, and damage there can crash it. So the file ends with this mark and the SHA-256 of what
# comes before. Other programs pass over both, and drop them when they change the file.
_SEAL, _DIGEST_SIZE = b"\nbifurc sha256\n", 32
_UNSEALED = 48  # first bytes, in which HDF5 notes that a program has the file open


@runtime_checkable
class Saveable(Protocol):
    def save(self, path: PathLike) -> None: ...


def _header(kind: str) -> dict[str, object]:
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    return dict(zip(_HEADER, ("bifurc", FORMAT_VERSION, kind, now, __version__, metadata.version("jax"))))


def _encoded(table: xr.Dataset, reserved_attributes: Collection[str] = ()) -> xr.Dataset:
    return naming.encoded(labels.encoded(table), reserved_attributes)


def _storage(variable: xr.Variable, is_padded: bool) -> dict[str, object]:
    """Orbits are padded to the longest one, which the quickest compression all but removes."""
    if variable.dtype.kind not in "biufMm" or not variable.ndim or not variable.size:
        return {}
    compressed = {"zlib": True, "complevel": 1} if is_padded and variable.nbytes > _LARGE else {}
    return {"fletcher32": True, **compressed}


def _write_tree(path: PathLike, nodes: Mapping[str, xr.Dataset]) -> None:
    """The file is made in memory, since HDF5 does not survive a write that fails."""
    _paths.check_format(path, "netCDF")
    encoding = {
        group: {name: _storage(variable, group == "/cycles") for name, variable in table.variables.items()}
        for group, table in nodes.items()
    }
    with replacing(path) as stream:
        image = io.BytesIO()
        xr.DataTree.from_dict(nodes).to_netcdf(image, engine="h5netcdf", encoding=encoding)
        stream.writelines([image.getbuffer(), _SEAL, hashlib.sha256(image.getbuffer()[_UNSEALED:]).digest()])


def write(path: PathLike, kind: str, tables: Mapping[str, xr.Dataset], model: str) -> None:
    root = xr.Dataset(attrs=_header(kind) | {"tables": " ".join(tables), "model": model})
    _write_tree(path, {"/": root} | {f"/{name}": _encoded(table) for name, table in tables.items()})


def save(result: xr.Dataset | Saveable, path: PathLike) -> None:
    """Save a result as netCDF, for `load`.

    Args:
        result: A Diagram, an Atlas or a Dataset from bifurc.
        path: The file to write. A failed save leaves an old file whole.

    Returns:
        Nothing.

    Example:
        >>> bf.save(bf.equilibria(bf.models.budworm), "equilibria.nc")
    """
    if isinstance(result, xr.Dataset):
        _write_tree(path, {"/": _encoded(result, _HEADER).assign_attrs(_header("Dataset"))})
    elif isinstance(result, Saveable):
        result.save(path)
    else:
        raise TypeError(f"save takes a result and then a path, not {type(result).__name__}.")


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The header and the tables."""
    name, file = repr(str(path)), _paths.local(path)
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {name}.")
    foreign = ValueError(f"{name} was not saved by bifurc. Open it with xarray.open_dataset.")
    data = file.read_bytes()  # HDF5 would refuse a file that another program holds
    if data.startswith(_CLASSIC_SIGNATURES):
        raise foreign
    try:
        _check_seal(data)
        with xr.open_datatree(
            io.BytesIO(data), engine="h5netcdf", decode_times=False, decode_timedelta=False, phony_dims="sort"
        ) as tree:
            header = {str(key): value for key, value in tree.attrs.items()}
            ours, version = header.get("format") == "bifurc", int(header.get("format_version", 0))
            tables = _tables(tree, version) if ours and version <= FORMAT_VERSION else {}
            if ours and version == 1:
                _upgrade_from_1(header["result"], tables)
            if ours and version <= 2 and header["result"] == "Diagram":
                _upgrade_from_2(tables["cycles"])
            if ours and version <= 4:
                _upgrade_from_4(header["result"], tables)
            if ours and version <= 8 and header["result"] == "Diagram":
                _upgrade_from_8(tables)
            if ours and version <= 9 and header["result"] == "Diagram":
                tables["undecided"] = proofs.not_tried(schema.Schema.of(tables["points"]))
            if ours and version <= 10 and header["result"] == "Diagram":
                _upgrade_from_10(tables)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError):
        raise ValueError(
            f"{name} is truncated, damaged or not a netCDF file saved by bifurc. Copy or save it again."
        ) from None
    if not ours:
        raise foreign
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has the newer format version {version}; this bifurc reads up to {FORMAT_VERSION}. Upgrade bifurc."
        )
    return header, tables


def _check_seal(data: bytes) -> None:
    body, seal = memoryview(data)[_UNSEALED : -len(_SEAL) - _DIGEST_SIZE], data[-len(_SEAL) - _DIGEST_SIZE :]
    if seal.startswith(_SEAL) and seal != _SEAL + hashlib.sha256(body).digest():
        raise ValueError("The checksum differs.")


def _decoded(table: xr.Dataset, version: int) -> xr.Dataset:
    table = naming.decoded(table)
    if version > 7:
        return labels.decoded(table)
    # Up to version 7 only their CF attributes tell which variables are times.
    times = [
        name for name, v in table.variables.items() if "calendar" in v.attrs or "timedelta" in v.attrs.get("dtype", "")
    ]
    return table.assign({name: labels.as_times(table.variables[name]) for name in times})


def _tables(tree: xr.DataTree, version: int) -> dict[str, xr.Dataset]:
    """Up to version 3 a lone table had a group too."""
    if tree.attrs["result"] == "Dataset" and version > 3:
        root = tree.to_dataset().load()
        root.attrs = {name: value for name, value in root.attrs.items() if name not in _HEADER}
        return {"table": _decoded(root, version)}
    return {name: _decoded(tree[name].to_dataset().load(), version) for name in tree.attrs["tables"].split()}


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


def _upgrade_from_4(kind: str, tables: dict[str, xr.Dataset]) -> None:
    """Up to version 4 no irregular motion was sought, and of a region's stable equilibria only the number is known."""
    if kind == "Diagram":
        roles.add_roles(tables)
        tables["irregular"] = irregular.not_searched(schema.Schema.of(tables["points"]))
    elif kind == "Atlas":
        labels = schema.strings(f"{count} stable" for count in schema.column(tables["regions"], "stable"))
        schema.add_column(tables["regions"], "label", labels, "region")


def _upgrade_from_8(tables: Mapping[str, xr.Dataset]) -> None:
    """Up to version 8 the errors of a diagram's points, and of the ends of its irregular motion, are not known."""
    points, intervals = (np.full(len(schema.column(tables[name], "kind")), np.nan) for name in ("points", "irregular"))
    schema.add_column(tables["points"], "error", points)
    for name in ("low_error", "high_error"):
        schema.add_column(tables["irregular"], name, intervals.copy(), "interval")


def _upgrade_from_10(tables: Mapping[str, xr.Dataset]) -> None:
    """Up to version 10 there are no time means, and extrema do not say whether they are stable."""
    branches, cycles, extrema, chaos = (tables[name] for name in ("branches", "cycles", "extrema", "irregular"))
    means.add_state_means(cycles)
    for name in schema.names(chaos, "states"):
        chaos[schema.label(chaos, f"{name}_mean")] = np.nan * chaos[name]
    outputs = tuple(schema.names(branches, "outputs"))
    for table in (cycles, chaos):
        rows = table.variables[schema.names(table, "parameters")[0]]
        means.add_outputs(table, outputs, rows.dims, np.full((*rows.shape, 3, len(outputs)), np.nan))
    nearest = [roles.steady_rows(schema.positions_of(branches), own)[0] for own in schema.positions_of(extrema)]
    schema.add_column(extrema, "stable", schema.column(branches, "stable")[nearest])
    schema.add_column(extrema, "on_cycle", np.zeros(len(nearest), bool))
    schema.add_column(extrema, "error", np.full(len(nearest), np.nan))
