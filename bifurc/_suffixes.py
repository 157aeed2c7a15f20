"""Catch a file name that promises another format than the one written. An unknown suffix promises nothing."""

import os
from pathlib import Path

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
    "netCDF": "End the name with .nc; for a table use --csv or bf.to_csv.",
}


def of(kind: str) -> list[str]:
    return _SUFFIXES[kind].split()


def mismatch(path: str | os.PathLike[str], written: str) -> str:
    """What is wrong with this name for a file in the format "CSV" or "netCDF". Empty if nothing is."""
    suffix = Path(path).suffix.lower()
    if not any(suffix in of(kind) for kind in _SUFFIXES if kind != written):
        return ""
    return f"The name {str(path)!r} ends with {suffix}, but the format is {written}. {_REMEDIES[written]}"
