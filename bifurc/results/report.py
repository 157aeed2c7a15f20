"""Results as a short text, or as HTML in a notebook."""

import html
import json
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bifurc._messages import listing
from bifurc.results import schema

MOST_STATES, MOST_ROWS = 6, 60
FEWEST_DIGITS, MOST_DIGITS = 2, 9
MOST_ENTRIES = 12  # of an array state, which get fewer digits
MOST_PATCHES = 40  # an array with more entries is a field, of which only the range is printed
MOST_WARNINGS, MOST_NOTES, MOST_PLACES = 12, 4, 4
_DETAIL = re.compile(r"(period|doubling|from) \d[\d.e+-]*")  # in which notes with one cause may differ
PRINTED_AS_ZERO = 1e-13  # of a range: the rounding of a solved position


class Report(NamedTuple):
    lines: list[str]
    tables: list[list[list[str]]]  # each with its heading as the first row
    warnings: list[str]
    notes: Sequence[str] = ()  # the quiet ones

    def text(self) -> str:
        remarks = [*(f"warning: {line}" for line in self.warnings), *(f"note: {line}" for line in self.notes)]
        blocks = ["\n".join(self.lines), *map(_aligned, self.tables), "\n".join(remarks)]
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
        notes = (f"<p>Note: {html.escape(line)}</p>" for line in self.notes)
        heading = "<br>".join(map(html.escape, self.lines))
        return f"<div><p>{heading}</p>{''.join([*tables, *warnings, *notes])}</div>"


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, cells)) for cells in zip(*rows)]
    return "\n".join("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)


def rows(table: xr.Dataset, headings: Sequence[str]) -> list[list[str]]:
    """The named variables as text, without those that are empty throughout."""
    columns = [column for name in headings if name in table for column in _columns(table, name)]
    kept = [list(row) for row in zip(*(cells for cells in columns if any(cells[1:])))]
    left_out = len(kept) - 1 - MOST_ROWS
    if left_out > 0:
        kept[-left_out:] = [[f"and {left_out} more", *("" for _ in kept[0][1:])]]
    return kept


def _columns(table: xr.Dataset, name: str) -> list[list[str]]:
    """One for a plain variable, and one for each entry of an array state. Each begins with its heading."""
    values = table[name].values
    if values.ndim == 1:
        return [[name, *_cells(table, name, values, _digits(table))]]
    if values.shape[1] > MOST_PATCHES:
        ends = np.array([_cells(table, name, end(values, axis=1), digits=5) for end in (np.min, np.max)]).T
        return [[name, *(" to ".join(dict.fromkeys(pair)) for pair in ends)]]
    shown = [[f"{name}[{k}]", *_cells(table, name, entry, digits=6)] for k, entry in enumerate(values.T[:MOST_ENTRIES])]
    if values.shape[1] > MOST_ENTRIES:
        rest = values[:, MOST_ENTRIES:]
        shown.append([f"{name}[{MOST_ENTRIES}:]", *(f"{row.min():.3g} to {row.max():.3g}" for row in rest)])
    return shown


def _digits(table: xr.Dataset) -> np.ndarray | int:
    """For each row: as many as its parameter has."""
    if (error := schema.label(table, "error")) not in table:
        return MOST_DIGITS
    (parameter,) = schema.names(table, "parameters")
    low, high = json.loads(table.attrs["window"])[parameter]
    return known_digits(np.maximum(np.abs(table[parameter].values), (high - low) / 10), table[error].values)


def known_digits(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Significant ones, of which the last may be off by a few. All, where the error is not known."""
    with np.errstate(all="ignore"):
        digits = np.floor(np.log10(np.abs(values))) - np.floor(np.log10(2 * errors)) + 1
    return np.clip(np.nan_to_num(digits, nan=MOST_DIGITS), FEWEST_DIGITS, MOST_DIGITS).astype(int)


def _cells(table: xr.Dataset, name: str, values: np.ndarray, digits: np.ndarray | int) -> list[str]:
    if values.dtype.kind == "b":
        return ["yes" if value else "no" for value in values]
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    # A position far below the accuracy of its window or domain is rounding, and prints as zero.
    known = json.loads(table.attrs.get("domain", "{}")) | json.loads(table.attrs.get("window", "{}"))
    low, high = known.get(name, (0, 0))
    # An open side lies far beyond the states, so their own size bounds what counts as rounding.
    size = np.abs(np.nan_to_num(values)).max(initial=0)
    values = np.where(np.abs(values) < PRINTED_AS_ZERO * min(high - low, max(1.0, 1000 * size)), 0.0, values)
    each = np.broadcast_to(digits, values.shape)
    return ["" if np.isnan(value) else f"{value + 0.0:.{own}g}" for value, own in zip(values, each)]


def point_rows(points: xr.Dataset, details: Sequence[str]) -> list[list[str]]:
    positions = [*schema.names(points, "parameters"), *schema.names(points, "states")[:MOST_STATES]]
    return rows(points, [schema.label(points, "kind"), *positions, *(schema.label(points, name) for name in details)])


def note_lines(notes: xr.Dataset, warning: bool = True) -> list[str]:
    """The warnings, or the quiet notes, of which fewer are printed. Those with one cause share a line."""
    parameters, messages = schema.names(notes, "parameters"), schema.column(notes, "message")
    alike: dict[str, list[int]] = {}
    for k in np.flatnonzero(schema.column(notes, "warning") == warning).tolist():
        alike.setdefault(_DETAIL.sub("", messages[k]), []).append(k)

    def place(k: int, names: list[str]) -> str:
        values = {name: notes[name].values[k] for name in names if notes[name].ndim == 1}
        return ", ".join(f"{name} = {value:.6g}" for name, value in values.items() if np.isfinite(value))

    lines, most = [], MOST_WARNINGS if warning else MOST_NOTES
    for first, *others in alike.values():
        where = place(first, [*parameters, *schema.names(notes, "states")[:3]])
        if further := [own for own in dict.fromkeys(place(k, parameters) for k in others) if own not in where]:
            where += f"; likewise at {listing(further, MOST_PLACES)}"
        lines.append(f"{messages[first]} ({where})" if where else str(messages[first]))
    if len(lines) > most + 1:
        return [*lines[:most], f"{len(lines) - most} more; see the table `notes`."]
    return lines


def ranges(table: xr.Dataset, attribute: str) -> str:
    listed = [f"{name} in [{low:g}, {high:g}]" for name, (low, high) in json.loads(table.attrs[attribute]).items()]
    return listing(listed, MOST_STATES)


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"
