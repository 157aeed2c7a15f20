"""`sweep`: a parameter ramped slowly up and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bifurc.api import request, simulate
from bifurc.api.equilibria import equilibria
from bifurc.dynamics import runs
from bifurc.dynamics.integrator import Ending, Flow
from bifurc.dynamics.runs import Run
from bifurc.model.model import Model, numbers
from bifurc.results import schema

RELAXATIONS = 3000  # in each leg, by default


def sweep(
    model: Any,
    vary: Mapping[str, Any] | str | None = None,
    init: Mapping[str, Any] | None = None,
    *,
    duration: float | None = None,
    floor: float = 1e-6,
    samples: int = 2001,
) -> xr.Dataset:
    """Ramp a parameter across its window and back, each way in `duration`.

    A state whose domain starts at zero is held above `floor` times the domain's width, so that it can recover.
    Without `init`, the sweep starts at the most stable equilibrium, or else at the model's initial values.
    """
    checked = request.smooth_model(model, "sweep")
    ((given, (low, high)),) = request.windows(checked, vary, 1, "sweep").items()
    name = checked._parameter(given)
    if not 0 <= numbers(floor, (), "floor") < 1:
        raise ValueError(f"The floor is a share of the domain's width, from 0 to below 1, not {floor:g}.")
    checked = checked.with_params(**{name: low})
    x, rate = _start(checked, init)
    span = float(numbers(np.ceil(RELAXATIONS / rate) if duration is None else duration, (), "duration"))
    times = simulate.sample_times(span, samples, checked.discrete)
    drift = (np.arange(len(checked._vector())) == checked._equations.params.slices[name].start) * (high - low) / span
    bottom, top = runs.bounds(checked)
    held = np.where((bottom == 0) & (floor > 0), floor * np.where(np.isfinite(top), top, np.abs(x) + (x == 0)), -np.inf)

    def leg(value: float, x: np.ndarray, drift: np.ndarray) -> Run:
        here, x = checked.with_params(**{name: value}), np.maximum(x, held)
        if checked.discrete:
            return runs.iterate(here, x, 0, len(times) - 1, drift, held)
        course = runs.plan(here, x, (0.0, span), 1e-9, drift, np.maximum(held, 0))
        offset = span * (value == high) * course.clock * (np.arange(len(drift)) == len(drift) - 1)
        return runs.integrate(Flow(here), x, times, course._replace(params=(course.params[0] + offset,)))

    run = leg(low, x, drift)
    if run.ending == Ending.FINISHED:
        back = leg(high, run.end_state, -drift)
        run = Run(np.vstack([run.states, back.states[1:]]), span + back.end_time, back.end_state, back.ending)
    result = simulate.table(
        checked,
        np.append(times, span + times[1:]),
        [run],
        False,
        (name, lambda t: high - np.abs(t / span - 1) * (high - low)),
    )
    time = schema.label(result, "time")
    return result.assign({schema.label(result, "leg"): (time, np.where(result[time].values <= span, "up", "down"))})


def _start(model: Model, init: Mapping[str, Any] | None) -> tuple[np.ndarray, float]:
    """The first state, and the rate at which the system relaxes there; one if that is unknown."""
    found = equilibria(model, freeze_time=model._time or 0.0)
    leading = schema.column(found, "eigenvalues")[:, 0][schema.column(found, "stable")]
    rates = np.ones(len(leading)) if model.discrete else -leading.real
    rate = float(rates[rates < 1e20].max()) if (rates < 1e20).any() else 1.0
    if init is None and len(rates):
        return schema.states_of(found)[schema.column(found, "stable")][
            np.argmax(np.where(rates < 1e20, rates, 0))
        ], rate
    return request.full_state(
        model, init or {}, "With no stable equilibrium to start from, init" if init is None else "init"
    ), rate
