"""`thresholds`: the tipping point of every sample, and what it is sensitive to."""

import numpy as np
import xarray as xr

from bifurc._messages import listing
from bifurc.analyses.preparation import prepare
from bifurc.analyses.scan.grid import Members
from bifurc.analyses.scan.members import Outcome
from bifurc.analyses.scan.thresholds import Losses, Tracker
from bifurc.api import request
from bifurc.api.request import Vary
from bifurc.api.running import delivered, running
from bifurc.api.tables.members import MEANINGS, Over, check_room_for, member_schema, members_of, status_variable
from bifurc.api.tables.roles import Points
from bifurc.model.model import Model
from bifurc.model.sampling import evaluate
from bifurc.results import schema
from bifurc.runtime import progress, supervision
from bifurc.steady_states import outputs
from bifurc.steady_states.problems.event_kinds import kinds_of
from bifurc.systems.system import System

DIRECTIONS = {"rising": 1, "falling": -1}
AT_ONCE = 4096  # members
_MEANINGS = MEANINGS | {
    Outcome.NO_START: "a run from the initial values does not settle; simulate at the window's ends, or raise `effort`",
    Outcome.BUDGET: "stability is exchanged too many times; look at such a member with diagram",
}


def thresholds(
    model: Model, vary: Vary = None, over: Over | None = None, *, freeze_time: float | None = None, effort: float = 1.0
) -> xr.Dataset:
    """Where the state that the initial values lead to is lost, as a parameter slowly rises or falls.

    At one end of the window, a run from the initial values finds a stable equilibrium. That is followed towards the
    other end. Where it only passes its stability on to a branch that it crosses, that one is followed further.

    Args:
        model: A flow or a map, with initial values.
        vary: The parameter and its window, as for `diagram`.
        over: The members, as for `scan`. By default, just the model itself.
        freeze_time: For equations that contain `t`, the time at which to hold them.
        effort: Multiplies the length of the runs.

    Returns:
        Along the members' dimensions and `direction`: the parameter, states and outputs at the loss, its `kind`,
        `criticality` and `invader`. For each member, the `width` of the hysteresis, which is the rising threshold less
        the falling one, and a `status`. If nothing is lost, the numbers are NaN and the kind is empty; and likewise if
        the first run `oscillates` or `escapes` from the domain, which the kind then says.

    Example:
        >>> table = bf.thresholds(bf.models.budworm.with_init(x=1), {"r": (0.1, 1)}, over={"k": [10.0]})
        >>> table["r"].values.round(4).tolist(), table["kind"].values.tolist()
        ([[0.5595, 0.384]], [['fold', 'fold']])
    """
    model = request.steady_model(model, "thresholds", freeze_time)
    request.few_enough_states(model, "thresholds")
    windows = request.windows(model, vary, 1, "thresholds")
    if missing := [name for name in model.states if name not in model.init]:
        raise ValueError(
            f"A threshold belongs to the state that you start from. Give an initial value for {listing(missing)}, as "
            f"in model.with_init({missing[0]}=1) or --init {missing[0]}=1."
        )
    alone = Members({}, {}, is_grid=False), xr.Coordinates()
    members, labels = alone if over is None else members_of(over, model, windows)
    check_room_for(members.count, 8 * len(DIRECTIONS) * (model._equations.states.size + 2))
    with running("thresholds", effort) as analysis:
        system = prepare(model, windows, members.ranges())
        table = _table(system, members, labels, _losses(system, members))
    return delivered(analysis, table)


def _initial_states(system: System, params: np.ndarray, sense: int) -> np.ndarray:
    """The free ones. Some may follow the parameters."""
    model, states = system.model, np.tile(system.init, (len(params), 1))
    if model._starts and model._following:
        value = np.array([next(iter(system.windows.values()))[sense < 0]])
        own = system.setting._replace(params=params).params_at(value, np)[:, : system.dynamics.first_total]
        starts = model._equations.with_start(model._starts, model._following).start
        assert starts is not None
        states = np.where(np.isin(model.states, model._following), evaluate(starts, states, own), states)
    return states[:, system.dynamics.free]


def _losses(system: System, members: Members) -> Losses:
    """With the axes member and direction in front."""
    shape = (members.count, len(DIRECTIONS))
    every = Losses(
        np.full((*shape, system.dynamics.full_size + 1), np.nan),
        np.full(shape, -1),
        np.full(shape, Outcome.INTERRUPTED),
    )
    for first in range(0, members.count, AT_ONCE):
        rows = np.arange(first, min(first + AT_ONCE, members.count))
        params = members.params(system, rows)
        is_defined = np.isfinite(params).all(axis=1)
        every.status[rows[~is_defined]], rows, params = Outcome.UNDEFINED, rows[is_defined], params[is_defined]
        for k, sense in enumerate(DIRECTIONS.values() if len(rows) else ()):
            for whole, part in zip(
                every, Tracker(system).losses(params, _initial_states(system, params, sense), sense)
            ):
                whole[rows, k] = part
        progress.count(min(first + AT_ONCE, members.count), members.count)
        if supervision.stopped():
            break
    return every


def _table(system: System, members: Members, labels: xr.Coordinates, found: Losses) -> xr.Dataset:
    names = member_schema(system, members, labels, outputs.names(system.model))
    dims, shape = (*members.sizes, names.name("direction")), (*members.shape, len(DIRECTIONS))
    # The kinds that are no points count from the end.
    kinds = (*kinds_of(system.dynamics), "escapes", "oscillates", "domain_edge", "")
    positions, numbers = found.positions.reshape(*shape, -1), found.kinds.reshape(shape) % len(kinds)
    roles = Points(system, members, kinds, numbers, positions).columns(names, dims)
    del roles[names.name("observable")]
    table = names.table(
        {names.parameters[0]: (dims, positions[..., -1]), names.name("kind"): (dims, schema.strings(kinds)[numbers])},
        names.split(positions[..., :-1], dims),
        roles,
        {names.name("width"): (dims[:-1], np.asarray(positions[..., 0, -1] - positions[..., 1, -1]))},
        {names.name("status"): status_variable(members, found.status.max(axis=1).astype(np.int8), _MEANINGS)},
        coords={dims[-1]: schema.strings(DIRECTIONS)},
    )
    return schema.described(table.assign_coords(labels))


def threshold_sensitivity(table: xr.Dataset) -> xr.Dataset:
    """How the thresholds depend on each sampled parameter, by a linear fit over the members that have one.

    Args:
        table: The result of `thresholds`, with more members than sampled parameters.

    Returns:
        Along `direction` and `by`: the `slope` with the other parameters held fixed; the `elasticity`, which is that
        in relative terms at the means; and the `effect`, in standard deviations of the threshold for one of the
        parameter. `explained` is the share of the variance that the fit accounts for. Trust it where that is near one.

    Example:
        >>> model = bf.parse("x' = r - a + x - x^3; par r=0, a=0; init x=0.1")
        >>> table = bf.thresholds(model, {"r": (0, 4)}, over={"a": [1.0, 2.0, 3.0]})
        >>> bf.threshold_sensitivity(table)["slope"].sel(direction="falling").values.round(6).tolist()
        [1.0]
    """
    if not isinstance(table, xr.Dataset) or (direction := schema.label(table, "direction")) not in table.dims:
        raise TypeError("threshold_sensitivity takes the result of thresholds, with both of its directions.")
    (parameter,), over = schema.names(table, "parameters"), schema.names(table, "over")
    values = table[parameter].transpose(direction, ...)
    if not (over := [name for name in over if table[name].ndim and table[name].std() > 0]):
        raise ValueError("No parameter differs between the members. Give thresholds some samples as `over`.")
    samples = np.column_stack(
        [table[name].broadcast_like(values[0]).transpose(*values.dims[1:]).values.ravel() for name in over]
    )
    fits = [_fit(samples, own) for own in values.values.reshape(len(values), -1)]
    slope, elasticity, effect, explained = map(np.array, zip(*fits))
    by_both = {"slope": slope, "elasticity": elasticity, "effect": effect}
    return xr.Dataset(
        {name: (("direction", "by"), own) for name, own in by_both.items()} | {"explained": ("direction", explained)},
        {"direction": table[direction].values, "by": over},
        {"model": table.attrs["model"], "threshold": parameter},
    )


def _fit(samples: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """NaN where the members cannot tell the parameters apart."""
    x, y, unknown = samples[np.isfinite(values)], values[np.isfinite(values)], np.full(samples.shape[1], np.nan)
    if len(y) <= x.shape[1] + 1 or not x.std(axis=0).all():
        return unknown, unknown, unknown, np.nan
    scaled = (x - x.mean(axis=0)) / x.std(axis=0)
    steps, _, rank, _ = np.linalg.lstsq(scaled, y - y.mean(), rcond=1e-9)
    steps = steps if rank == x.shape[1] else unknown
    slope = steps / x.std(axis=0)
    with np.errstate(all="ignore"):
        return slope, slope * x.mean(axis=0) / y.mean(), steps / y.std(), (scaled @ steps).var() / y.var()
