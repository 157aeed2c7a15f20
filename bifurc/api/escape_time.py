"""`escape_time`: how long noise takes to carry a system out of a basin."""

import numpy as np
import xarray as xr
from jax import Device

from bifurc._messages import warn
from bifurc.analyses.preparation import prepare
from bifurc.analyses.scan.devices import devices
from bifurc.analyses.tipping.escapes import Escape, escape_from
from bifurc.analyses.tipping.landscape import Landscape
from bifurc.api import request
from bifurc.api.request import StateValues
from bifurc.api.running import delivered, running
from bifurc.api.tables.header import schema_of
from bifurc.model.model import Model
from bifurc.results.schema import Variables
from bifurc.runtime import supervision

MOST_ROWS = 400  # of a path


def escape_time(
    model: Model,
    start: StateValues | None = None,
    *,
    seed: int = 0,
    device: str | Device | None = None,
    freeze_time: float | None = None,
    effort: float = 1.0,
) -> xr.Dataset:
    """The mean time in which noise carries a system from one attractor to another, to extinction or without bound.

    Args:
        model: A flow or a map, with noise.
        start: A state in the basin, beside the model's initial values. The time counts from its attractor.
        seed: Of the noise.
        device: For the runs, a name such as "cpu" or "gpu", or a JAX device.
        freeze_time: For equations that contain `t`, the time at which to hold them.
        effort: Multiplies the runs, and their steps.

    Returns:
        A table with the `mean`, its 95% interval from `low` to `high`, and the `method`. The `barrier` is the exponent
        in Arrhenius's law: the mean grows about as its exponential. It is NaN where the way out passes no saddle. The
        states along `step` are the likeliest path, with the `action` so far, and `x_mean` is the attractor's.
        With one or two states, `potential` is there if one exists. If escapes are too rare to count, the mean is NaN.

    Example:
        >>> well = bf.parse("x' = x - x^3").with_noise(x=0.5)
        >>> round(float(bf.escape_time(well, {"x": -1})["barrier"]), 4)
        2.0
    """
    request.noisy_model(request.smooth_model(model, "escape_time"), "escape_time")
    model = request.steady_model(model.with_init(**model._state_values(start or {})), "escape_time", freeze_time)
    request.few_enough_states(model, "escape_time")
    x, seed, where = request.full_state(model, {}, "start"), request.seed_of(seed), devices(device)[0]
    with running("escape time", effort) as analysis, np.errstate(all="ignore"):
        system = prepare(model, {})
        with supervision.whole("escape time"):
            landscape = Landscape(system, x[system.dynamics.free])
        found = escape_from(landscape, seed, where)
    if analysis.is_partial:  # runs that were stopped say nothing of the mean
        found = found._replace(estimate=found.estimate._replace(mean=np.nan, low=np.nan, high=np.nan))
    elif found.doubt:
        warn(found.doubt)
    return delivered(analysis, _table(landscape, found))


def _table(landscape: Landscape, found: Escape) -> xr.Dataset:
    names, dynamics = schema_of(landscape.system), landscape.dynamics
    del names.attrs["noise"]
    values = {key: getattr(found.estimate, key) for key in ("mean", "low", "high", "method")} | {
        "barrier": found.barrier
    }
    variables: Variables = {names.name(key): ((), np.array(value)) for key, value in values.items()}
    states, action = found.path[:2] if found.path else (np.empty((0, dynamics.size)), np.empty(0))
    rows = np.unique(np.linspace(0, len(action) - 1, min(len(action), MOST_ROWS)).astype(int))
    variables |= names.split(dynamics.expand_rows(states[rows], landscape.params), names.dims("step"))
    variables |= names.columns("step", action=action[rows]) | names.split(landscape.home.mean, (), "_mean")
    labels = dynamics.equations.states.labels()
    dims = names.dims(*(f"{labels[k]}_grid" for k in dynamics.free[: len(found.axes)]))
    if found.potential is not None:
        variables[names.name("potential")] = dims, found.potential
    return names.table(variables, coords=dict(zip(dims, found.axes)), is_one_row=1)
