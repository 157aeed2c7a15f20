"""`orbit_diagram`: the attractors that one start reaches, against a parameter."""

from collections.abc import Callable

import jax
import numpy as np
import xarray as xr

from bifurc._memory import check_room
from bifurc._messages import warn, whole_number
from bifurc._rows import lengthened, take
from bifurc.analyses.preparation import prepare
from bifurc.api import request
from bifurc.api.request import StateValues, Vary
from bifurc.api.running import delivered, running
from bifurc.api.tables.header import remarks_on
from bifurc.integrate.accurate import runs
from bifurc.integrate.accurate.iteration import last_iterates
from bifurc.integrate.stepper import Method
from bifurc.limit_sets.batch.batch import Where, bytes_in_a_leg
from bifurc.limit_sets.batch.choice import batch_for
from bifurc.limit_sets.batch.maxima import Maxima, last_maxima, once_a_period
from bifurc.model.model import Interval, Model
from bifurc.numerics import angles
from bifurc.results.schema import Schema
from bifurc.runtime import progress, supervision
from bifurc.systems import forcing
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.space import Space

PORTION_ON_A_CPU, PORTION_ELSEWHERE = 256, 16_384  # values of the parameter, after which a stop is heeded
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
        model: A flow or a map.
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
    dynamics = dynamics_of(model._equations, period=forcing.period_of(model))
    is_exact = Method.ITERATION in dynamics.methods
    ((given, window),) = request.windows(model, vary, 1, "orbit_diagram").items()
    name, equations = model._parameter(given), model._equations
    if whole_number(keep, "keep") > whole_number(steps, "steps"):
        raise ValueError(f"keep ({keep}) cannot exceed steps ({steps}).")
    low, high = runs.bounds(model)
    inside = equations.states.split(low + DEFAULT_START * (high - low)) if np.isfinite(high - low).all() else {}
    x = request.full_state(model, inside | model.init | model._state_values(init or {}), "init")
    each = 32 * keep * len(x) + (0 if is_exact else bytes_in_a_leg(len(x)))
    check_room(whole_number(values, "values") * each, f"{values:,} orbits", "Lower `values` or `keep`.")
    if not is_exact:
        request.affordable_runs(dynamics, values, "Lower `values` or `steps`.", steps)
    grid = np.linspace(*window, values)
    params = np.tile(model._vector((name,)), (values, 1))
    params[:, equations.params.slices[name]] = grid[:, None]

    with running("orbit diagram") as analysis:
        ends = _ends_of_iterates if is_exact else _ends_of_runs
        orbit, exponent, escaped, _ = _in_portions(ends(model, {name: window}, x, steps, keep), params)
    grid, orbit = grid[: len(orbit)], angles.wrapped(orbit, dynamics.turns, np.where(dynamics.turns > 0, low, 0.0))
    if escaped.any() and not analysis.is_partial:
        warn(
            f"The orbit escapes to infinity at {escaped.sum()} of {values} values, first at {name} = "
            f"{grid[escaped][0]:.6g}. Those are NaN."
        )
    names = Schema(equations.states, [name], model=model.name, dynamics=dynamics.name, **remarks_on(model))
    table = names.table(
        names.split(np.where(escaped[:, None, None], np.nan, orbit), (name, names.name("iterate"))),
        {names.name("lyapunov"): ((name,), np.where(escaped, np.nan, exponent))},
        {names.name("escaped"): ((name,), escaped)},
        coords={name: grid},
        **({"once_a_period": 1} if dynamics.has_phase else {}),
    )
    return delivered(analysis, table)


Ends = Callable[[np.ndarray], Maxima]  # from rows of parameters


def _in_portions(ends: Ends, params: np.ndarray) -> Maxima:
    """After a stop, those of the first rows. The portions are equally long, so that they share their compiled code."""
    most = PORTION_ON_A_CPU if jax.local_devices()[0].platform == "cpu" else PORTION_ELSEWHERE
    portions, parts = np.array_split(params, -(-len(params) // most)), list[Maxima]()
    for rows in portions:
        parts.append(take(ends(lengthened(rows, len(portions[0]))), slice(len(rows))))
        progress.count(sum(len(part.lost) for part in parts), len(params))
        if supervision.stopped():
            break
    kept = max(part.peaks.shape[1] for part in parts)
    return Maxima._make(map(np.concatenate, zip(*(part.widened(kept) for part in parts))))


def _ends_of_iterates(model: Model, window: dict[str, Interval], x: np.ndarray, steps: int, keep: int) -> Ends:
    def ends(params: np.ndarray) -> Maxima:
        orbit, exponent = last_iterates(model._equations, x, params, steps, keep)
        lost = ~(np.abs(orbit) < runs.LARGEST).all(axis=(1, 2))
        return Maxima(orbit, exponent, lost, np.zeros((len(params), len(x)), bool))

    return ends


def _ends_of_runs(model: Model, window: dict[str, Interval], x: np.ndarray, steps: int, keep: int) -> Ends:
    system = prepare(model.with_init(**model._equations.states.split(x)), window, reduced=False)
    for doubt in forcing.doubts(system):
        warn(doubt)
    space, where = Space.of(system), Where(jax.local_devices()[0])
    sample = once_a_period if system.dynamics.has_phase else last_maxima
    return lambda params: sample(
        batch_for(system.dynamics)(system.dynamics, space, params, np.tile(x, (len(params), 1)), where), steps, keep
    )
