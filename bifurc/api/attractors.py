"""`attractors` and `basin_map`: where the system ends up, at the model's own parameters."""

import json

import jax
import numpy as np
import xarray as xr

from bifurc._memory import check_room
from bifurc._messages import listing, resolve, warn, whole_number
from bifurc.analyses.preparation import prepare
from bifurc.analyses.scan.devices import devices
from bifurc.api import request
from bifurc.api.request import StateValues
from bifurc.api.running import delivered, running
from bifurc.api.tables.attractors import attractor_table, sampled_schema
from bifurc.limit_sets import small_basins
from bifurc.limit_sets.batch.batch import Where
from bifurc.limit_sets.inventory import take_stock
from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.results import schema
from bifurc.runtime import supervision
from bifurc.systems import forcing
from bifurc.systems.space import Space, is_possible, possible_starts
from bifurc.systems.system import System

IMPOSSIBLE = -1  # in a map of basins, for a start that the conserved totals or the shares rule out


def attractors(
    model: Model | SwitchingModel,
    *,
    starts: int = 1000,
    seed: int = 0,
    device: str | jax.Device | None = None,
    freeze_time: float | None = None,
    effort: float = 1.0,
) -> xr.Dataset:
    """Every attractor that many starts in the domain reach, with the share of the domain that it drains.

    Args:
        model: A flow or a map.
        starts: How many, spread evenly over the domain. An open side is put as far out as runs suggest.
        seed: Of the random starts.
        device: A name such as "cpu" or "gpu", or a JAX device. By default JAX's first.
        freeze_time: For equations that contain `t`, the time at which to hold them.
        effort: Multiplies the steps that the runs may take.

    Returns:
        A row for each attractor, the largest basin first: its `kind`, `share` and `share_error`, its largest
        `lyapunov` exponent and all `exponents`, its `period`, and `x_min`, `x_max` and `x_mean` for each state.
        The starts that run away share a row of the kind `escape`. Those that settle on nothing share one of the
        kind `unresolved`, and give a `BifurcWarning`. A share of zero marks a basin too small for any of these
        starts, which was found in another way. The attribute `unreachable` lists, as JSON, the stable equilibria
        whose negative states the initial values cannot reach. With a domain that holds them, they get rows.

    Example:
        >>> allee = bf.parse("x' = x*(x - 0.3)*(1 - x)").with_domain(x=(0, 1.5))
        >>> table = bf.attractors(allee)
        >>> table["x_mean"].values.round(6).tolist(), table["share"].values.round(2).tolist()
        ([1.0, 0.0], [0.8, 0.2])
    """
    count, where = whole_number(starts, "starts"), Where(devices(device)[0])
    with running("attractors", effort) as analysis:
        system = _prepared(model, "attractors", freeze_time)
        _check_room(count, system, "starts")
        equilibria, unreachable = small_basins.stable_equilibria(system)
        system = small_basins.widened(system, equilibria)
        space = Space.of(system)
        states = possible_starts(system.dynamics, space, system.setting.params, count, np.random.default_rng(seed))
        table = _table(system, space, states, where, small_basins.further_starts(system, space, equilibria))[0]
    labels = system.dynamics.equations.states.labels()
    table.attrs["unreachable"] = json.dumps([dict(zip(labels, row)) for row in unreachable.tolist()])
    return delivered(analysis, table)


def basin_map(
    model: Model | SwitchingModel,
    x: str | None = None,
    y: str | None = None,
    *,
    through: StateValues | None = None,
    resolution: int = 120,
    device: str | jax.Device | None = None,
    freeze_time: float | None = None,
    effort: float = 1.0,
) -> xr.Dataset:
    """Which attractor is reached from each point of a grid over one or two states.

    Args:
        model: A flow or a map.
        x: The state along the grid's first axis, such as "v" or "u[3]"; the first by default.
        y: That along its second axis; the next one by default.
        through: The values of the other states on this slice; by default the model's initial values.
        resolution: The grid's points along each axis.
        device: As for `attractors`.
        freeze_time: For equations that contain `t`, the time at which to hold them.
        effort: Multiplies the steps that the runs may take.

    Returns:
        The table of `attractors`, whose shares are now of the slice, and `basin`: for each point the row
        that it reaches, or -1 where conserved totals or shares rule it out.

    Example:
        >>> allee = bf.parse("x' = x*(x - 0.3)*(1 - x)").with_domain(x=(0, 1.5))
        >>> bf.basin_map(allee, resolution=5)["basin"].values.tolist()
        [1, 0, 0, 0, 0]
    """
    count, where = whole_number(resolution, "resolution"), Where(devices(device)[0])
    with running("basins", effort) as analysis:
        system = _prepared(model, "basin_map", freeze_time)
        space = Space.of(system)
        labels = [system.dynamics.equations.states.labels()[k] for k in system.dynamics.free]
        axes = _axes(labels, x, y)
        _check_room(count ** len(axes), system, "resolution")
        # The middles of cells, since a population that starts on the domain's edge never leaves it.
        coords = [space.low[k] + (np.arange(count) + 0.5) / count * (space.high - space.low)[k] for k in axes]
        states = np.tile(_slice_through(system, labels, axes, through), (count ** len(axes), 1))
        states[:, axes] = np.stack(np.meshgrid(*coords, indexing="ij"), axis=-1).reshape(len(states), -1)
        possible, basin = (
            is_possible(system.dynamics, space, states, system.setting.params),
            np.full(len(states), IMPOSSIBLE),
        )
        table, basin[possible] = _table(system, space, states[possible], where, states[:0])
    dims = [schema.label(table, f"{labels[k]}_start") for k in axes]
    table[schema.label(table, "basin")] = (dims, basin.reshape([count] * len(axes)))
    table = table.assign_coords(dict(zip(dims, coords))).assign_attrs(plane=json.dumps([labels[k] for k in axes]))
    return delivered(analysis, table)


def _prepared(model: Model | SwitchingModel, analysis: str, freeze_time: float | None) -> System:
    system = prepare(request.recurring_model(model, analysis, freeze_time), {})
    for doubt in forcing.doubts(system):
        warn(doubt)
    return system


def _check_room(starts: int, system: System, option: str) -> None:
    """The runs are made in portions, so what grows is a few copies of the starts."""
    check_room(starts * 8 * 6 * (system.dynamics.full_size + 1), f"{starts:,} starts", f"Lower `{option}`.")
    request.affordable_runs(system.dynamics, starts, f"Lower `{option}`, or raise `effort`.")


def _table(
    system: System, space: Space, starts: np.ndarray, where: Where, further: np.ndarray
) -> tuple[xr.Dataset, np.ndarray]:
    """Also the row that each start reaches. The `further` ones count towards no share."""
    if not len(starts):
        raise ValueError("Conserved totals or shares rule out every start. Narrow the domain to what they allow.")
    inventory = take_stock(system, space, np.vstack([starts, further]), where, len(further))
    table = attractor_table(sampled_schema(system, space), system, inventory)
    if schema.column(table, "kind")[-1] == "unresolved" and not supervision.stopped():
        warn(
            f"{np.bincount(inventory.labels)[-1]} of {len(starts)} runs settle on no attractor. "
            "They may be in a long transient, on orbits that neither attract nor repel, or where the model is "
            "undefined. Raise `effort`, or simulate to see."
        )
    return table, inventory.labels


def _axes(labels: list[str], x: str | None, y: str | None) -> list[int]:
    """Among the free states, which have these labels."""
    named = [None if name is None else labels.index(resolve(name, labels, "free state")) for name in (x, y)]
    if named[0] is not None and named[0] == named[1]:
        raise ValueError(f"x and y are both {x!r}. Name two different states.")
    others = (k for k in range(len(labels)) if k not in named)
    axes = [next(others, None) if k is None else k for k in named]
    return [k for k in axes if k is not None]


def _slice_through(system: System, labels: list[str], axes: list[int], through: StateValues | None) -> np.ndarray:
    model = system.model
    values = model.init | model._state_values(through or {})
    state = system.dynamics.equations.states.join({name: values.get(name) for name in model.states})[
        system.dynamics.free
    ]
    if missing := [label for k, label in enumerate(labels) if k not in axes and np.isnan(state[k])]:
        name = missing[0].partition("[")[0]
        raise ValueError(f"The slice needs {listing(missing)}, as in through={{{name!r}: 1.0}} or --init {name}=1.")
    return state
