"""What each bifurcation means for the system: whether it changes an attractor, and who invades there.

Both are read from the tables alone, so a diagram that was saved without them gets the same.
"""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bifurc.results import schema

ON_THE_ROW = 1e-9  # of a column's size: a point is a copy of its rows, but for rounding
ON_THE_CONSTANT = 1e-7  # of a range, in a forced model, where two families may each have solved for the point
SAME_PERIOD = 1e-3  # relative
BESIDE = 3  # rows on either side of a point, in which a state that leaves zero has plainly done so
NOISE = 1e-13  # of a column's size
HAS_LEFT = 100  # times its size at the point, which on a cycle is small and not zero
MOST_NAMED = 4  # invaders; a field on a grid has hundreds
_INVASIONS = ("transcritical", "pitchfork", "branch_point", "cycle_branch_point")


def add_roles(tables: Mapping[str, xr.Dataset]) -> None:
    """Give the table of points its columns `observable` and `invader`."""
    points, branches, cycles = (tables[name] for name in ("points", "branches", "cycles"))
    positions, kinds, labels = schema.positions_of(points), schema.column(points, "kind"), schema.state_labels(points)
    observable, invaders = np.zeros(len(kinds), bool), [""] * len(kinds)
    steady_positions = schema.positions_of(branches)
    for k, on_cycle in enumerate(schema.column(points, "on_cycle")):
        table = cycles if on_cycle else branches
        if on_cycle:
            rows = _cycle_rows(cycles, positions[k, -1], schema.column(points, "period")[k])
        else:
            rows = steady_rows(steady_positions, positions[k])
        observable[k] = schema.column(table, "stable")[_around(table, rows, 1)].any()
        sizes = _sizes(table, on_cycle)
        at_the_point, beside = sizes[rows], sizes[_around(table, rows, BESIDE)]
        if "forcing_period" in points.attrs:  # the point may lie on a constant solution too
            constant = _constant_rows(branches, positions[k])
            observable[k] |= schema.column(branches, "stable")[_around(branches, constant, 1)].any()
            at_the_point = np.vstack([at_the_point, _sizes(branches, False)[constant]])
            beside = np.vstack([beside, _sizes(branches, False)[_around(branches, constant, BESIDE)]])
        if kinds[k] in _INVASIONS and len(at_the_point):
            leaves = beside.max(axis=0) > HAS_LEFT * at_the_point.min(axis=0) + NOISE * sizes.max(axis=0, initial=0)
            if "forcing_period" in points.attrs:
                leaves &= ~_takes_either_sign(cycles, _around(cycles, rows, BESIDE), positions[k, -1])
            # A state that can take either sign breaks a symmetry at a pitchfork, and invades nothing.
            invaders[k] = named(labels, leaves & (_is_bounded_at_zero(points) | (kinds[k] != "pitchfork")))
    schema.add_column(points, "observable", observable)
    schema.add_column(points, "invader", schema.strings(invaders))


def named(labels: list[str], chosen: np.ndarray) -> str:
    names = [label for label, is_chosen in zip(labels, chosen) if is_chosen]
    return " + ".join(names if len(names) <= MOST_NAMED else [names[0], "...", names[-1]])


def steady_rows(positions: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Those that are the point, or else the nearest."""
    gaps = np.max(np.abs(positions - point) / (np.abs(positions).max(axis=0) + np.finfo(float).tiny), axis=1)
    return np.flatnonzero(gaps <= gaps.min() + ON_THE_ROW)


def _constant_rows(branches: xr.Dataset, point: np.ndarray) -> np.ndarray:
    """Those of a forced model's constant solutions that are the point. There may be none."""
    ranges = json.loads(branches.attrs["domain"]) | json.loads(branches.attrs["window"])
    names = [label.partition("[")[0] for label in schema.state_labels(branches)] + schema.names(branches, "parameters")
    widths = np.array([np.ptp(ranges[name]) for name in names])
    return np.flatnonzero((np.abs(schema.positions_of(branches) - point) <= ON_THE_CONSTANT * widths).all(axis=1))


def _cycle_rows(cycles: xr.Dataset, value: float, period: float) -> np.ndarray:
    """The point's own, and the first of a family that is born there with twice the period."""
    values = cycles[schema.names(cycles, "parameters")[0]].values
    turns = schema.column(cycles, "period") / period
    fits = np.minimum(np.abs(turns - 1), np.abs(turns / 2 - 1)) < SAME_PERIOD
    gaps = np.where(fits, np.abs(values - value), np.inf)
    if "forcing_period" in cycles.attrs:  # the point may lie on no family but a constant one
        return np.flatnonzero(gaps <= ON_THE_CONSTANT * np.ptp(np.append(values, value)))
    return np.flatnonzero(fits & (gaps <= gaps.min(initial=np.inf) + ON_THE_ROW * np.ptp(np.append(values, value))))


def _around(table: xr.Dataset, rows: np.ndarray, reach: int) -> np.ndarray:
    """These rows and their neighbours on the same branches."""
    branch = schema.column(table, "branch")
    near = np.clip(rows[:, None] + np.arange(-reach, reach + 1), 0, len(branch) - 1)
    return near[branch[near] == branch[rows, None]]


def _sizes(table: xr.Dataset, on_cycle: bool) -> np.ndarray:
    suffixes = ("_min", "_max") if on_cycle else ("",)
    return np.max([np.abs(schema.states_of(table, suffix=suffix)) for suffix in suffixes], axis=0)


def _takes_either_sign(cycles: xr.Dataset, near: np.ndarray, value: float) -> np.ndarray:
    """For each state, whether it does so among those of these rows that lie on one side of the value."""
    offsets = cycles[schema.names(cycles, "parameters")[0]].values[near] - value
    low, high = (schema.states_of(cycles, suffix=suffix)[near] for suffix in ("_min", "_max"))
    found = np.zeros(low.shape[1], bool)
    for side in (offsets < 0, offsets > 0):
        below, above = -low[side].min(axis=0, initial=0), high[side].max(axis=0, initial=0)
        found |= HAS_LEFT * np.minimum(below, above) > np.maximum(below, above)
    return found


def _is_bounded_at_zero(points: xr.Dataset) -> np.ndarray:
    domain = json.loads(points.attrs["domain"])
    return np.array([domain[label.partition("[")[0]][0] == 0 for label in schema.state_labels(points)])
