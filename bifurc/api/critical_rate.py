"""`critical_rate`: how fast a parameter may change before the state is left behind."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bifurc._messages import listing, warn
from bifurc.analyses.tipping import rates
from bifurc.analyses.tipping.rates import SHAPES, Ramps
from bifurc.api import request
from bifurc.api.diagram import Diagram, diagram
from bifurc.api.running import delivered, running
from bifurc.api.tables.header import remarks_on
from bifurc.continuation.curve import WINDOW
from bifurc.model.model import Model, by_name, numbers
from bifurc.numerics.tolerances import NEARBY
from bifurc.results import schema
from bifurc.results.schema import Schema, Variables
from bifurc.runtime import supervision
from bifurc.systems.kinds import dynamics_of


def critical_rate(
    model: Model,
    ramp: Mapping[str, Sequence[float]],
    *,
    shape: str = "linear",
    tipped: Callable[..., ArrayLike] | None = None,
) -> xr.Dataset:
    """The least speed of a change at which the state fails to follow its equilibrium, and ends somewhere else.

    Args:
        model: A flow, whose initial values lead to a stable equilibrium at the ramp's first value. Noise is left out.
        ramp: The parameter with its first and its last value, as in `{"p": (0, 3)}`. It may fall.
        shape: "linear", or "tanh" for one that begins and ends gently.
        tipped: A function of states that is true where a run counts as tipped even if it comes back, as from an
            outbreak.

    Returns:
        A table with `rate`, the ramp's greatest slope, and the `outcome` in words. The rate is infinite if even a
        jump is followed. It is zero if the equilibrium is lost on the way, at `lost_at` and as `lost_kind`. Then
        `overshoot` is the longest that the parameter may stay at its last value, if it jumps there and back. The states
        are those of the equilibrium along `point`, and `x_slower` and `x_faster` those of two runs beside that rate.

    Example:
        >>> model = bf.parse("x' = (x + p)^2 - 1; par p=0; init x=-1")
        >>> round(float(bf.critical_rate(model, {"p": (0, 3)}, shape="tanh")["rate"]), 4)
        3.0
    """
    request.steady_model(model, "critical_rate")
    request.few_enough_states(model, "critical_rate")
    if dynamics_of(model._equations).fixed_step:
        raise ValueError("critical_rate takes a flow. For a map, simulate with a parameter that is a function of time.")
    if shape not in SHAPES:
        raise ValueError(f"The shape of a ramp is one of {listing(SHAPES)}, not {shape!r}.")
    if not isinstance(ramp, Mapping) or len(ramp) != 1:
        raise ValueError('Give the ramp as one parameter with its first and last value, such as {"p": (0, 3)}.')
    ((given, ends),) = ramp.items()
    name, (first, last) = model._parameter(given), np.asarray(numbers(ends, (2,), f"ramp of {given!r}")).tolist()
    model = request.steady_model(model.without_noise().with_params(**{name: first}), "critical_rate")
    has_tipped = None if tipped is None else by_name(tipped, model.states)

    with running("critical rate") as analysis:
        with supervision.whole("critical rate"):
            branch = diagram(model, {name: (first, last)}, start=rates.settled(model), cycles=False)
        rows, kind = _tracked(branch)
        states, eigenvalues = schema.states_of(rows), schema.column(rows, "eigenvalues")
        ramps = Ramps(model, name, (first, last), states, eigenvalues, SHAPES[shape], has_tipped)
        rate, overshoot = (0.0, ramps.longest_overshoot()) if kind else (ramps.critical_rate(), np.nan)
        beside = {"slower": rate * (1 - NEARBY), "faster": rate * (1 + NEARBY)} if rate else {}
        trials = {key: ramps.at_rate(own) for key, own in beside.items() if key == "slower" or np.isfinite(own)}
    if analysis.is_partial:
        rate = overshoot = np.nan
    elif not kind and not rate:
        warn("No bifurcation is crossed, yet even the slowest ramp that was tried tips. Check `tipped`, and simulate.")

    names = Schema(model._equations.states, [name], model=model.name, dynamics="flow", shape=shape, **remarks_on(model))
    outcome = {np.inf: "tips at no rate", 0.0: "tips at every rate"}.get(rate, "tips if faster" if rate > 0 else "")
    place = rows[name].values[-1] if kind else np.nan
    values = {"rate": rate, "outcome": outcome, "lost_at": place, "lost_kind": kind, "overshoot": overshoot}
    variables: Variables = {names.name(key): ((), np.array(value)) for key, value in values.items()}
    variables |= names.positions(schema.positions_of(rows))
    for key, trial in trials.items():
        dims = names.dims(f"{key}_step")
        variables[names.name(f"{name}_{key}")] = dims, trial.values
        variables |= names.split(trial.states, dims, f"_{key}")
    return delivered(analysis, names.table(variables, is_one_row=1))


def _tracked(branch: Diagram) -> tuple[xr.Dataset, str]:
    """The rows up to where the equilibrium is lost, and how that happens; empty if it is not."""
    rows, points, name = branch.branches, branch.points, branch.parameter
    stable = schema.column(rows, "stable")
    if not stable[:1].any():
        raise ValueError("At the ramp's first value the start is an unstable equilibrium. Start beside a stable one.")
    if stable.all():
        end = str(schema.column(rows, "end")[-1])
        return rows, "" if end == WINDOW else end
    rows = schema.rows_where(rows, np.arange(len(stable)) <= np.argmin(stable))
    gaps = np.abs(points[name].values - rows[name].values[-1])
    return rows, str(schema.column(points, "kind")[np.argmin(gaps)]) if len(gaps) else "unclassified"
