"""The names of users' files: where each leads, and which format it promises. An unknown suffix promises nothing."""

import os
import re
from pathlib import Path

PathLike = str | os.PathLike[str]

_SUFFIXES = {
    "CSV": ".csv .txt",
    "netCDF": ".nc .nc4 .cdf .netcdf .h5 .hdf5",
    "a spreadsheet": ".xlsx .xls .xlsm .ods .tsv",
    "a figure": ".png .pdf .svg .jpg .jpeg .eps .webp .tif .tiff",
    "other data": ".json .parquet .feather .npy .npz .mat .rds .zarr",
    "a model": ".ode .py",
}
_REMEDIES = {
    "CSV": "End the name with .csv, which a spreadsheet opens; for netCDF use --save or bf.save.",
    "netCDF": "End the name with .nc; for CSV use --csv, or bf.to_csv on a table.",
}


def local(path: PathLike) -> Path:
    """With `~` as the home folder."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]", name := os.fspath(path)):
        raise ValueError(
            f"{name!r} is a URL, and bifurc uses only this machine's files. Give a path, and copy the file."
        )
    return Path(name).expanduser()


def suffixes(kind: str) -> list[str]:
    return _SUFFIXES[kind].split()


def check_format(path: PathLike, written: str) -> None:
    """Refuse a name that promises another format than "CSV" or "netCDF"."""
    suffix = Path(path).suffix.lower()
    if any(suffix in suffixes(kind) for kind in _SUFFIXES if kind != written):
        raise ValueError(
            f"The name {str(path)!r} ends with {suffix}, but the format is {written}. {_REMEDIES[written]}"
        )
