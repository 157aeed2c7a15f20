"""A figure's file records the models and the numbers behind it, as JSON in its metadata."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifurc._version import __version__

_FIELDS = {"png": "Description", "svg": "Description", "svgz": "Description", "pdf": "Subject"}


class _Saver:
    """Stands in for one figure's `savefig`, which is the only place where Matplotlib takes metadata."""

    def __init__(self, figure: Figure) -> None:
        self.figure, self.sources = figure, list[tuple[Axes, dict[str, Any]]]()

    def __call__(self, fname: Any, **options: Any) -> None:
        suffix = Path(fname).suffix[1:] if isinstance(fname, str | os.PathLike) else ""
        if field := _FIELDS.get((options.get("format") or suffix or rcParams["savefig.format"]).lower()):
            panels = self.figure.axes
            plots = [{"panel": panels.index(ax), **source} for ax, source in self.sources if ax in panels]
            options["metadata"] = {field: json.dumps({"bifurc": __version__, "plots": plots})} | (
                options.get("metadata") or {}
            )
        type(self.figure).savefig(self.figure, fname, **options)


def record(ax: Axes, table: xr.Dataset) -> None:
    figure = ax.figure.figure
    saver = vars(figure).setdefault("savefig", _Saver(figure))
    source = {key: json.loads(table.attrs[key]) for key in ("params", "window", "over", "domain") if key in table.attrs}
    if (
        isinstance(saver, _Saver)
        and (entry := (ax, {"model": table.attrs.get("model"), **source})) not in saver.sources
    ):
        saver.sources.append(entry)
