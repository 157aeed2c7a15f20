"""The files that a command writes, and text on a terminal that lacks some letters."""

import argparse
import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import bifurc as bf
from bifurc import _paths
from bifurc._writing import check_target

if TYPE_CHECKING:
    import xarray as xr
# Each table that `--csv` may write beside the main one, with its first column and another that it always has.
_SIDE_TABLES = {
    "branches": ("point", "branch"),
    "cycles": ("point", "period"),
    "extrema": ("point", "output"),
    "irregular": ("interval", "kind"),
    "curves": ("point", "curve"),
    "regions": ("region", "equilibria"),
    "orbits": ("sample", "row"),
    "undecided": ("box", "box"),
    "notes": ("note", "reason"),
}
_WRITTEN_BY = {"diagram": "branches cycles extrema irregular undecided notes", "atlas": "curves regions orbits notes"}


def spell_out_missing_letters() -> None:
    """Where the output's encoding has no β, as cp1252 has not, print the letter's name instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="namereplace")


def check_targets(args: argparse.Namespace) -> None:
    """Before the work, so that a slip in a file name loses nothing."""
    figure = getattr(args, "output", None)
    targets = [check_target(name) for name in (figure, args.save, args.csv) if name]
    for name in _SIDE_TABLES if args.csv else ():
        targets.append(side := _beside(_paths.local(args.csv), name))
        if name in _WRITTEN_BY.get(args.command, "").split() and side.exists() and not _holds_table(side, name):
            raise ValueError(
                f"--csv would overwrite {str(side)!r}, which is no table of bifurc's. Choose another name."
            )
    places = [os.path.realpath(name) for name in (*targets, os.path.expanduser(args.model.replace("\0", "")[:1000]))]
    places += [os.path.realpath(_paths.local(args.samples))] if getattr(args, "samples", None) else []
    if len(set(places)) < len(places):
        raise ValueError("The model, the samples and each output need a file of their own. Choose different names.")
    if figure and Path(figure).suffix.lower() not in _paths.suffixes("a figure"):
        raise ValueError(f"Cannot draw {figure!r}: end the name with .png, .pdf or .svg.")
    for name, written in ((args.save, "netCDF"), (args.csv, "CSV")):
        if name:
            _paths.check_format(name, written)


def _beside(main: Path, table: str) -> Path:
    return main.with_stem(f"{main.stem}-{table}")


def write_csv(result: "bf.Diagram | bf.Atlas | xr.Dataset", path: Path) -> None:
    """The main table, and each other one that has rows. What an earlier run left under those names is removed."""
    tables = result.tables if isinstance(result, bf.Diagram | bf.Atlas) else {"points": result}
    bf.to_csv(tables["points"], path)
    for name in _SIDE_TABLES:
        if name in tables and all(tables[name].sizes.values()):
            bf.to_csv(tables[name], _beside(path, name))
        elif _holds_table(_beside(path, name), name):
            _beside(path, name).unlink()


def _holds_table(path: Path, name: str) -> bool:
    """Judged by its headings, so that a file of the user's own is spared."""
    import pandas

    try:
        headings = [heading.rstrip("_") for heading in pandas.read_csv(path, nrows=0).columns]
    except (OSError, ValueError):
        return False
    first, other = _SIDE_TABLES[name]
    return headings[0] == first and other in headings
