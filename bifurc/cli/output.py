"""The files that a command writes, and text on a terminal that lacks some letters."""

import argparse
import codecs
import io
import os
import re
import sys
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

import bifurc as bf
from bifurc import _suffixes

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
    "notes": ("note", "reason"),
}


def spell_out_missing_letters() -> None:
    """Where the output's encoding has no β, as cp1252 has not, print "beta" instead of failing."""
    codecs.register_error("bifurc.spell", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bifurc.spell")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if greek is None:
        return letter.encode("ascii", "backslashreplace").decode(), error.start + 1
    name = greek[2].lower().replace("lamda", "lambda")
    return name if greek[1] == "SMALL" else name.capitalize(), error.start + 1


def check_targets(args: argparse.Namespace) -> None:
    """Before the work, so that a slip in a file name loses nothing."""
    figure = getattr(args, "output", None)
    targets = [Path(name) for name in (figure, args.save, args.csv) if name]
    for path in targets:
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"Cannot write {str(path)!r}: give a file name in a folder that exists.")
    if args.csv:
        targets += [_beside(Path(args.csv), name) for name in _SIDE_TABLES]
    places = [os.path.realpath(name) for name in (*targets, args.model.replace("\0", "")[:1000])]
    if len(set(places)) < len(places):
        raise ValueError("The model and each output need a file of their own. Choose different names.")
    if figure and Path(figure).suffix.lower() not in _suffixes.of("a figure"):
        raise ValueError(f"Cannot draw {figure!r}: end the name with .png, .pdf or .svg.")
    for name, written in ((args.save, "netCDF"), (args.csv, "CSV")):
        if name and (fault := _suffixes.mismatch(name, written)):
            raise ValueError(fault)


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
