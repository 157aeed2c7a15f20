"""`sweep`: a parameter ramped slowly up and back."""

import dataclasses

import numpy as np
import xarray as xr
from jax import Device

from bifurc._memory import check_room
from bifurc._messages import whole_number
from bifurc.analyses.simulation import simulator
from bifurc.api import request
from bifurc.api.equilibria import equilibrium_table
from bifurc.api.request import StateValues, Vary
from bifurc.api.running import delivered, running
from bifurc.api.simulate import sample_times, tolerance_for, with_noise
from bifurc.api.tables.runs import Route, run_table
from bifurc.integrate.accurate.integrator import Ending
from bifurc.integrate.accurate.runs import Ramp, Run, bounds
from bifurc.integrate.history import History
from bifurc.model.model import Model, numbers
from bifurc.numerics.tolerances import NEGLIGIBLE
from bifurc.results import schema
from bifurc.runtime import supervision
from bifurc.systems.kinds import dynamics_of

RELAXATIONS = 3000  # in each leg, by default
INFINITE_RATE = 1e20  # that of an infinite slope, which says nothing of the time scale


def sweep(
    model: Model,
    vary: Vary = None,
    init: StateValues | None = None,
    *,
    duration: float | None = None,
    floor: float = 1e-6,
    samples: int = 2001,
    runs: int | None = None,
    seed: int = 0,
    device: str | Device | None = None,
) -> xr.Dataset:
    """Ramp a parameter slowly across its window and back, to see the jumps of a hysteresis loop happen.

    Args:
        model: A flow or a map.
        vary: The parameter and its window, as for `diagram`.
        init: The start; by default the most stable equilibrium, or else the model's initial values.
        duration: Of each leg; by default 3000 times as long as the start takes to relax.
        floor: A state whose domain starts at zero is held above this share of its width, so that it can recover.
        samples: How many times to return in each leg.
        runs: For a model with noise, how many sweeps to make.
        seed: Of the noise.
        device: As for `simulate`.

    Returns:
        The table of `simulate`, with the parameter and the `leg`, which is "up" or "down".

    Example:
        >>> run = bf.sweep(bf.models.budworm, {"r": (0.1, 1)})
        >>> run["leg"].values[[0, -1]].tolist()
        ['up', 'down']
    """
    model = request.smooth_model(model, "sweep")
    ((given, (low, high)),) = request.windows(model, vary, 1, "sweep").items()
    name = model._parameter(given)
    if not 0 <= numbers(floor, (), "floor") < 1:
        raise ValueError(f"The floor is a share of the domain's width, from 0 to below 1, not {floor:g}.")
    model, count = model.with_params(**{name: low}), whole_number(1 if runs is None else runs, "runs")
    tolerance = tolerance_for(model, None, runs)
    is_all_given = init is not None and duration is not None
    x, rate = (request.full_state(model, init or {}, "init"), 1.0) if is_all_given else _start(model, init)
    span = float(numbers(np.ceil(RELAXATIONS / rate) if duration is None else duration, (), "duration"))
    times, held = sample_times(model, span, samples), _floors(model, x, floor)
    drift = np.zeros(len(model._vector()))
    drift[model._equations.params.slices[name].start] = (high - low) / span

    def leg(
        first_value: float, first_time: float, x: np.ndarray, drift: np.ndarray, past: History | None = None
    ) -> Run:
        """Its own times start at zero."""
        here, x = model.with_params(**{name: first_value}), np.maximum(x, held)
        return simulator(here, x[None], times, NEGLIGIBLE, Ramp(first_time, drift, held), past_of=lambda _: past)(x)

    start, turn = model._start_time, model._start_time + span
    ramp = Route(name, lambda t: high - np.abs(t - turn) / span * (high - low))
    both_legs, attrs = start + np.append(times, span + times[1:]), dict[str, float]()
    check_room(24 * count * len(x) * len(both_legs), f"{count:,} sweeps", "Lower `runs` or `samples`.")
    with running("sweep") as analysis:
        if model.has_noise:
            starts, vector = np.tile(np.maximum(x, held), (count, 1)), model._vector()[None]
            route = {"route": lambda t: np.outer(span - np.abs(t - turn), drift), "floor": held}
            found, attrs = with_noise(model, starts, vector, both_legs, tolerance, seed, device, **route)
        else:
            run = leg(low, start, x, drift)
            if run.ending == Ending.FINISHED:
                back = leg(high, turn, run.end_state, -drift, run.past and run.past.ending_at(0.0))
                states, jumps = np.vstack([run.states, back.states[1:]]), run.jumps + _later(back, span).jumps
                run = dataclasses.replace(_later(back, span), states=states, jumps=jumps)
            found = [_later(run, start)]
        table = run_table(model, both_legs, found, many=runs is not None, ramp=ramp).assign_attrs(attrs)
    time = schema.label(table, "time")
    table[schema.label(table, "leg")] = time, np.where(table[time].values <= turn, "up", "down")
    return delivered(analysis, table)


def _later(run: Run, delay: float) -> Run:
    jumps = [jump._replace(time=jump.time + delay) for jump in run.jumps]
    past = run.past and run.past.ending_at(run.past.times[-1] + delay)
    return dataclasses.replace(run, end_time=run.end_time + delay, jumps=jumps, past=past)


def _floors(model: Model, x: np.ndarray, share: float) -> np.ndarray:
    """For each state; -inf for one that is not held. With no top to the domain, the start gives the size."""
    bottom, top = bounds(model)
    size = np.where(np.isfinite(top), top, np.where(x == 0, 1.0, np.abs(x)))
    return np.where((bottom == 0) & (share > 0), share * size, -np.inf)


def _start(model: Model, init: StateValues | None) -> tuple[np.ndarray, float]:
    """The first state, and the rate at which the system relaxes there; one if that is unknown."""
    still = model.freeze_time(model._time or 0.0)
    with supervision.whole("sweep"):
        found = equilibrium_table(still)
    stable = schema.column(found, "stable")
    leading = schema.column(found, "eigenvalues")[stable, 0]
    rates = np.full(len(leading), 1 / step) if (step := dynamics_of(model._equations).fixed_step) else -leading.real
    is_finite = rates < INFINITE_RATE
    rate = float(rates[is_finite].max()) if is_finite.any() else 1.0
    if init is not None:
        return request.full_state(model, init or {}, "init"), rate
    if len(rates):
        return schema.states_of(found)[stable][np.argmax(np.where(is_finite, rates, 0))], rate
    return request.full_state(model, {}, "With no stable equilibrium to start from, init"), rate
