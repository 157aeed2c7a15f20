"""Results as a short text, or as HTML in a notebook."""

import html
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bifurc.results import schema

MOST_STATES, MOST_ROWS = 6, 60


class Report(NamedTuple):
    lines: list[str]
    tables: list[list[list[str]]]  # each with its heading as the first row
    warnings: list[str]

    def text(self) -> str:
        blocks = ["\n".join(self.lines), *map(_aligned, self.tables), "\n".join(f"warning: {w}" for w in self.warnings)]
        return "\n\n".join(block for block in blocks if block)

    def html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        tables = (
            "<table>" + row(t[0], "th") + "".join(row(cells, "td") for cells in t[1:]) + "</table>"
            for t in self.tables
            if t
        )
        warnings = (f'<p style="color:#b3400a">Warning: {html.escape(w)}</p>' for w in self.warnings)
        return (
            "<div><p>" + "<br>".join(map(html.escape, self.lines)) + "</p>" + "".join([*tables, *warnings]) + "</div>"
        )


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, cells)) for cells in zip(*rows)]
    return "\n".join("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)


def rows(table: xr.Dataset, headings: Sequence[str]) -> list[list[str]]:
    """The named variables as text, without those that are empty throughout."""
    columns = [[name, *_cells(table, name)] for name in headings if name in table and table[name].ndim == 1]
    kept = [list(row) for row in zip(*(cells for cells in columns if any(cells[1:])))]
    more = [f"and {len(kept) - 1 - MOST_ROWS} more"] + [""] * (len(kept[0]) - 1) if len(kept) > MOST_ROWS + 1 else []
    return kept[: MOST_ROWS + 1] + [more] * bool(more)


def _cells(table: xr.Dataset, name: str) -> list[str]:
    values = table[name].values
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    # A position far below the accuracy of its window or domain is rounding, and prints as zero.
    ends = json.loads(table.attrs.get("window", "{}")).get(name) or json.loads(table.attrs.get("domain", "{}")).get(
        name, (0, 0)
    )
    values = np.where(np.abs(values) < 1e-13 * (ends[1] - ends[0]), 0.0, values)
    return ["" if np.isnan(value) else f"{value + 0.0:.9g}" for value in values]


def point_rows(points: xr.Dataset, details: Sequence[str]) -> list[list[str]]:
    positions = [*schema.names(points, "parameters"), *schema.names(points, "states")[:MOST_STATES]]
    return rows(points, [schema.label(points, "kind"), *positions, *(schema.label(points, name) for name in details)])


def note_lines(notes: xr.Dataset) -> list[str]:
    places = [
        name
        for name in (*schema.names(notes, "parameters"), *schema.names(notes, "states")[:3])
        if notes[name].ndim == 1
    ]
    lines = []
    for k, message in enumerate(schema.column(notes, "message")):
        where = ", ".join(f"{name} = {float(notes[name][k]):.6g}" for name in places if np.isfinite(notes[name][k]))
        lines.append(f"{message} ({where})" if where else str(message))
    return lines[:12] + [f"{len(lines) - 12} more; see the table `notes`."] * (len(lines) > 12)


def ranges(table: xr.Dataset, attribute: str) -> str:
    listed = [f"{name} in [{low:g}, {high:g}]" for name, (low, high) in json.loads(table.attrs[attribute]).items()]
    return ", ".join(listed[:MOST_STATES]) + ", ..." * (len(listed) > MOST_STATES)


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"
