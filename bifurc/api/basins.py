"""The table of `Diagram.basins`."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bifurc._memory import check_room
from bifurc._messages import listing, warn, whole_number
from bifurc.analyses.diagram.tipping import Attractor
from bifurc.api import request
from bifurc.api.live import LiveDiagram
from bifurc.api.stretches import attractors_of
from bifurc.api.tables.attractors import sampled_schema, share_error
from bifurc.limit_sets.basins import Basins, BasinSearch, Known
from bifurc.limit_sets.batch.batch import bytes_in_a_leg
from bifurc.limit_sets.batch.settling import ESCAPED, UNRESOLVED
from bifurc.numerics.tolerances import TINY
from bifurc.results import schema
from bifurc.runtime import budget, supervision

DOUBTFUL = 0.02  # of the starts: more that stay unresolved get a warning
NO_START = -1  # in `reached`


def basins_of(diagram: LiveDiagram, values: int | ArrayLike, starts: int, seed: int) -> xr.Dataset:
    runs = whole_number(starts, "starts") * (np.size(values) if np.ndim(values) else whole_number(values, "values"))
    check_room(runs * bytes_in_a_leg(diagram.system.dynamics.size), f"{runs:,} runs", "Lower `values` or `starts`.")
    request.affordable_runs(diagram.system.dynamics, runs, "Lower `values` or `starts`, or raise `effort`.")
    grid, attractors = _grid(diagram, values), attractors_of(diagram)
    solved = [diagram.at(value) for value in grid]
    known = [_known_at(attractors, value, rows) for value, rows in zip(grid, solved)]
    search = BasinSearch(diagram.system, grid, known)
    found = search.run(starts, np.random.default_rng(seed))

    # Each attractor that exists at one of the values gets a column, and so do escapes and unresolved runs.
    numbers = sorted({one.number for present in known for one in present})
    extra = {ESCAPED: "escape", UNRESOLVED: "unresolved"}
    extra = {label: kind for label, kind in extra.items() if any((one.reached == label).any() for one in found)}
    labels, names = [*numbers, *extra], sampled_schema(diagram.system, search.space)
    counts = np.array([[np.sum(one.reached == label) for label in labels] for one in found]).reshape(len(grid), -1)
    totals = np.array([[len(one.reached)] for one in found])
    distance, recovery = np.full((2, *counts.shape), np.nan)
    extremes = np.full((*counts.shape, 2, names.states.size), np.nan)
    for k, present in enumerate(known):
        for one in present:
            place = k, labels.index(one.number)
            distance[place], extremes[place] = found[k].distances.get(one.number, np.nan), one.extremes
            recovery[place] = _recovery_rate(diagram, attractors[one.number], grid[k], one, solved[k])
    shares = counts / np.maximum(totals, 1)
    if UNRESOLVED in extra and not supervision.stopped() and (doubtful := grid[shares[:, -1] > DOUBTFUL]).size:
        places = listing((f"{value:.6g}" for value in doubtful), most=8)
        where = f"At {diagram.parameter} = {places}"
        warn(f"{where} some runs reach no attractor of the diagram; see `unresolved`. {budget.MORE}")

    dims = (diagram.parameter, names.name("attractor"))
    columns = {
        "share": shares,
        "share_error": share_error(counts, totals),
        "distance": distance,
        "recovery_rate": recovery,
    }
    return names.table(
        names.columns(
            "attractor",
            kind=schema.strings([*(attractors[number].kind for number in numbers), *extra.values()]),
            branch=np.array([*(attractors[number].branch for number in numbers), *[-1] * len(extra)], int),
        ),
        {names.name(name): (dims, column) for name, column in columns.items()},
        names.split(extremes[:, :, 0], dims, "_min"),
        names.split(extremes[:, :, 1], dims, "_max"),
        _start_columns(names, search, found, labels),
        coords={diagram.parameter: grid},
    )


def _grid(diagram: LiveDiagram, values: int | ArrayLike) -> np.ndarray:
    """A count gives the middles of equal parts, since a window's ends are often degenerate."""
    low, high = diagram.solver.window
    if np.ndim(values) == 0:
        count = whole_number(values, "values")
        return low + (np.arange(count) + 0.5) / count * (high - low)
    grid = np.asarray(values, float)
    if grid.ndim != 1 or not grid.size or not ((grid >= low) & (grid <= high)).all():
        raise ValueError(f"`values` is a count, or a list of values of {diagram.parameter} in [{low:g}, {high:g}].")
    return grid


def _known_at(attractors: list[Attractor], value: float, equilibria: xr.Dataset) -> list[Known]:
    found, stable = [], schema.states_of(equilibria)[schema.column(equilibria, "stable")]
    for number, one in enumerate(attractors):
        if not one.values[0] <= value <= one.values[-1]:
            continue
        extremes, state = one.at(value), one.states[np.argmin(np.abs(one.values - value))]
        if one.kind == "equilibrium" and len(stable):
            state = stable[np.argmin(np.abs(stable - extremes[0]).max(axis=1))]
            extremes = np.array([state, state])
        found.append(Known(number, one.kind, extremes, state))
    return found


def _recovery_rate(
    diagram: LiveDiagram, attractor: Attractor, value: float, known: Known, equilibria: xr.Dataset
) -> float:
    """The rate at which the slowest small push dies away. A cycle's is interpolated between its rows."""
    dynamics = diagram.system.dynamics
    if attractor.is_irregular:
        return np.nan
    if attractor.kind == "equilibrium":
        row = np.argmin(np.abs(schema.states_of(equilibria) - known.state).max(axis=1))
        leading = schema.column(equilibria, "eigenvalues")[row, 0]
        return float(-dynamics.exponents(leading + 1j * TINY))
    multipliers = schema.column(diagram.cycles, "multipliers")[attractor.rows, dynamics.trivial_multipliers]
    rates = -np.log(np.abs(multipliers) + TINY) / schema.column(diagram.cycles, "period")[attractor.rows]
    return float(np.interp(value, attractor.values, rates))


def _start_columns(
    names: schema.Schema, search: BasinSearch, found: list[Basins], labels: list[int]
) -> schema.Variables:
    """Every start, and the column of the attractor that it reached."""
    most = max(len(one.starts) for one in found)
    starts, reached = np.full((len(found), most, names.states.size), np.nan), np.full((len(found), most), NO_START)
    for k, one in enumerate(found):
        starts[k, : len(one.starts)] = search.dynamics.expand_rows(one.starts, search.params[k])
        reached[k, : len(one.starts)] = [labels.index(label) for label in one.reached]
    dims = (names.parameters[0], names.name("sample"))
    return names.split(starts, dims, "_start") | {names.name("reached"): (dims, reached)}
