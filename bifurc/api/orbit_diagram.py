"""`orbit_diagram`: the attractors that one start reaches, against a parameter."""

import jax
import numpy as np
import xarray as xr

from bifurc._memory import check_room
from bifurc._messages import warn, whole_number
from bifurc.api import request
from bifurc.api.request import StateValues, Vary
from bifurc.dynamics import runs
from bifurc.dynamics.iteration import last_iterates
from bifurc.ensembles.batch import Batch, Where, bytes_in_a_leg
from bifurc.ensembles.maxima import Maxima, last_maxima, once_a_period
from bifurc.ensembles.space import Space
from bifurc.model.model import Interval, Model
from bifurc.results.schema import Schema
from bifurc.tracing import forcing, progress
from bifurc.tracing.forcing import is_forced
from bifurc.tracing.preparation import prepare

DEFAULT_START = 0.31  # of the way across the domain: not round, so that it is no unstable fixed point


def orbit_diagram(
    model: Model,
    vary: Vary = None,
    init: StateValues | None = None,
    *,
    values: int = 2000,
    steps: int = 10_000,
    keep: int = 500,
) -> xr.Dataset:
    """Where a run ends up, for many values of a parameter: a map's iterates, or the local maxima of a flow's states.

    A forced flow is seen once a period, at t = 0. It makes all its `steps` first, and then `keep` more periods.

    Args:
        model: A flow of up to 40 states, or a map.
        vary: The parameter and its window, as for `diagram`.
        init: The start; by default the model's initial values, or else a state inside the domain.
        values: How many values of the parameter to take.
        steps: The iterations at each, or for a flow the integrator's steps, of which one turn takes about fifty.
        keep: How many of the last iterates to return, or at most how many maxima.

    Returns:
        The states along the parameter and `iterate`; the largest `lyapunov` exponent, as the mean over the second
        half of the steps; and whether the orbit `escaped` to infinity. Each state of a flow has its own maxima from
        that half, with NaN in front where they are fewer than another's; at rest it has its one value.

    Example:
        >>> logistic = bf.parse("x(t+1) = r*x*(1 - x); par r=3; init x=0.3")
        >>> table = bf.orbit_diagram(logistic, {"r": (2.5, 3.9)}, values=2)
        >>> (table["lyapunov"] > 0).values.tolist()
        [False, True]
    """
    model = request.recurring_model(model, "orbit_diagram")
    if not model.discrete:
        request.few_enough_states(model, "orbit_diagram")
    ((given, window),) = request.windows(model, vary, 1, "orbit_diagram").items()
    name, equations = model._parameter(given), model._equations
    if whole_number(keep, "keep") > whole_number(steps, "steps"):
        raise ValueError(f"keep ({keep}) cannot exceed steps ({steps}).")
    low, high = runs.bounds(model)
    inside = equations.states.split(low + DEFAULT_START * (high - low)) if np.isfinite(high - low).all() else {}
    x = request.full_state(model, inside | model.init | model._state_values(init or {}), "init")
    each = 32 * keep * len(x) + (0 if model.discrete else bytes_in_a_leg(len(x)))
    check_room(whole_number(values, "values") * each, f"{values:,} orbits", "Lower `values` or `keep`.")
    grid = np.linspace(*window, values)
    params = np.tile(model._vector((name,)), (values, 1))
    params[:, equations.params.slices[name]] = grid[:, None]

    if model.discrete:
        orbit, exponent = last_iterates(equations, x, params, steps, keep)
        escaped = ~(np.abs(orbit) < runs.LARGEST).all(axis=(1, 2))
    else:
        orbit, exponent, escaped = _maxima(model, {name: window}, x, params, steps, keep)
    if escaped.any():
        warn(
            f"The orbit escapes to infinity at {escaped.sum()} of {values} values, first at {name} = "
            f"{grid[escaped][0]:.6g}. Those are NaN."
        )
    names = Schema(equations.states, [name], model=model.name, dynamics="map" if model.discrete else "flow")
    return names.table(
        names.split(np.where(escaped[:, None, None], np.nan, orbit), (name, names.name("iterate"))),
        {names.name("lyapunov"): ((name,), np.where(escaped, np.nan, exponent))},
        {names.name("escaped"): ((name,), escaped)},
        coords={name: grid},
        **({"once_a_period": 1} if is_forced(model) else {}),
    )


def _maxima(
    model: Model, window: dict[str, Interval], x: np.ndarray, params: np.ndarray, steps: int, keep: int
) -> Maxima:
    with progress.showing("orbit diagram"):
        system = prepare(model.with_init(**model._equations.states.split(x)), window, reduced=False)
        for doubt in forcing.doubts(system):
            warn(doubt)
        batch = Batch(
            system.field, Space.of(system), params, np.tile(x, (len(params), 1)), Where(jax.local_devices()[0])
        )
        return (once_a_period if system.field.forced else last_maxima)(batch, steps, keep)
