"""Counts for the regions that no slice crosses, from those of their neighbours.

All along one stretch of a curve the number of stable cycles changes by the same amount. That amount is read off
wherever the regions on both sides have been counted.
"""

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from bifurc.analyses.atlas.census import THINNEST, Cell, StableCycle
from bifurc.orbits.curves.tracks import Track
from bifurc.steady_states.curves import outline


class Border(NamedTuple):
    left: Cell
    right: Cell
    stretch: tuple[int, int]  # the curve's number, and its form there


def _borders(cells: Sequence[Cell], lines: Sequence[np.ndarray], tracks: Sequence[Track]) -> Iterator[Border]:
    """One for each piece of a curve between two others."""
    outlines = [*lines, *(track.outline for track in tracks)]
    strings, shapes = (
        shapely.STRtree(list(map(shapely.LineString, outlines))),
        shapely.STRtree([c.shape for c in cells]),
    )
    for piece in shapely.get_parts(shapely.union_all(strings.geometries)):
        number = int(strings.nearest(middle := piece.interpolate(0.5, normalized=True)))
        rows = outlines[number]
        _, row, point = outline.nearest(rows, shapely.get_coordinates(middle)[0])
        first = min(int(row), len(rows) - 2)
        heading = rows[first + 1] - rows[first]
        if not heading.any():
            continue
        aside = THINNEST / 2 * np.array([-heading[1], heading[0]]) / np.linalg.norm(heading)
        left, right = (shapes.query(shapely.Point(point + sense * aside), "within") for sense in (1, -1))
        if len(left) and len(right):
            form = tracks[number - len(lines)].mark_near(point).form if number >= len(lines) else 0
            yield Border(cells[left[0]], cells[right[0]], (number, form))


def infer(cells: Sequence[Cell], lines: Sequence[np.ndarray], tracks: Sequence[Track]) -> None:
    """Give each cell that no slice crosses its `inferred` tally, if its borders tell."""
    known = {cell: cell.usual() for cell in cells if cell.is_crossed}
    if len(known) == len(cells):
        return
    borders, seen = list(_borders(cells, lines, tracks)), collections.defaultdict(list)
    for left, right, stretch in borders:
        if left in known and right in known and not (left.disputes() or right.disputes()):
            seen[stretch].append(len(known[left].cycles) - len(known[right].cycles))
    gains = {stretch: changes[0] for stretch, changes in seen.items() if len(set(changes)) == 1}

    steps = [(right, left, gains[key]) for left, right, key in borders if key in gains]
    steps += [(goal, origin, -gain) for origin, goal, gain in steps]
    while step := next((step for step in steps if step[0] in known and step[1] not in known), None):
        origin, goal, gain = step
        tally = known[origin]
        # Only their number is known, and not which cycle is gained, lost or doubled.
        any_cycle = StableCycle(np.ones(goal.sheet.dynamics.full_size))
        known[goal] = goal.inferred = tally._replace(cycles=[any_cycle] * (len(tally.cycles) + gain))
