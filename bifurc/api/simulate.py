"""`simulate`: trajectories from one initial state or many."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bifurc._messages import listing, resolve, warn
from bifurc.api import request
from bifurc.dynamics import runs
from bifurc.dynamics.integrator import Ending, Flow
from bifurc.dynamics.runs import Run
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.model.model import Model, interval, numbers
from bifurc.model.switching import SwitchingModel
from bifurc.results.schema import Schema, strings
from bifurc.runtime.kernels import evaluate

MODES = np.array(["below", "above", "sliding", ""])
MOST_SAMPLES = 20_000_000


def simulate(
    model: Any, time: Any, init: Mapping[str, Any] | None = None, *, samples: int = 1001, tolerance: float = 1e-10
) -> xr.Dataset:
    """Integrate a flow or a switching model, or iterate a map.

    `time` is a duration, a pair (first, last) or an array of times. An array in `init` gives one run for each entry.
    """
    request.any_model(model)
    is_map = isinstance(model, Model) and model.discrete
    times = sample_times(time, samples, is_map)
    if not 1e-14 <= numbers(tolerance, (), "tolerance") <= 1e-2:
        raise ValueError(f"The tolerance must lie between 1e-14 and 1e-2, not {tolerance:g}.")
    starts, many = initial_states(model, init)
    if is_map:
        found = [runs.iterate(model, x, int(times[0]), len(times) - 1) for x in starts]
    else:
        found = [
            runs.integrate(Flow(model), x, times, runs.plan(model, x, (times[0], times[-1]), tolerance)) for x in starts
        ]
    return table(model, times, found, many)


def sample_times(time: Any, samples: int, is_map: bool) -> np.ndarray:
    given = np.atleast_1d(numbers(time, None, "time"))
    if given.ndim > 1 or not len(given) or (len(given) > 2 and (is_map or (np.diff(given) <= 0).any())):
        raise ValueError("Give the time as a duration, as (first, last) or, for a flow, as a rising array.")
    first, last = interval((given[0] if len(given) > 1 else 0, given[-1]), "time span")
    if is_map and not (first.is_integer() and last.is_integer()):
        raise ValueError(f"A map takes a whole number of steps, not {time!r}.")
    if not 2 <= (last - first + 1 if is_map else request.whole_number(samples, "samples")) <= MOST_SAMPLES:
        raise ValueError(f"A run holds from 2 to {MOST_SAMPLES:,} samples. Ask for fewer, in several runs.")
    return np.arange(first, last + 1) if is_map else given if len(given) > 2 else np.linspace(first, last, samples)


def initial_states(model: Model | SwitchingModel, init: Mapping[str, Any] | None) -> tuple[np.ndarray, bool]:
    """Rows of states, and whether several were asked for. In a text model a state with no value starts at zero."""
    equations = Flow(model).pieces[0]
    if init is not None and not isinstance(init, Mapping):
        raise TypeError(f"Give the initial state as a mapping, such as {{{model.states[0]!r}: 1.0}}, not as {init!r}.")
    given = model.init | {resolve(name, model.states, "state"): value for name, value in (init or {}).items()}
    if (missing := [name for name in model.states if name not in given]) and not (
        equations.text and (model.init or not init)
    ):
        raise ValueError(
            f"There is no initial value for {listing(missing)}. Give one, as in init={{{missing[0]!r}: 1.0}}."
        )
    values = {
        name: np.asarray(numbers(given.get(name, 0.0), None, f"initial value of {name!r}")) for name in model.states
    }
    shapes = equations.states.shapes
    counts = {len(value) for name, value in values.items() if value.ndim > len(shapes[name])}
    if len(counts) > 1 or 0 in counts:
        raise ValueError(
            f"The initial values give different numbers of runs, or none: {sorted(counts)}. Make the arrays "
            "equally long."
        )
    count = max(counts, default=1)
    columns = [
        numbers(value, (count, *shapes[name]), f"initial value of {name!r}").reshape(count, -1)
        for name, value in values.items()
    ]
    starts = np.hstack(columns)
    if isinstance(model, Model) and equations.shares:
        least = equations.rest(starts, model._vector()).min()
        if least < -SHARE_ROUNDING:
            raise ValueError(
                f"The initial shares ({listing(equations.shares)}) add up to {1 - least:g}. Make that at most one."
            )
    return starts, bool(counts)


def table(
    model: Model | SwitchingModel, times: np.ndarray, found: list[Run], many: bool, ramp: tuple[str, Any] | None = None
) -> xr.Dataset:
    """A single run is cut where it stops; several are padded with NaN. `ramp` is a parameter and its value by time."""
    layout, smooth = Flow(model).pieces[0].states, model if isinstance(model, Model) else None
    described = {"model": model.name, "params": json.dumps(model.params, default=np.ndarray.tolist)}
    names = Schema(
        layout,
        ramp[:1] if ramp else (),
        smooth.outputs if smooth else (),
        dynamics="map" if smooth and smooth.discrete else "flow",
        **described,
    )
    states = np.full((len(found), len(times), layout.size), np.nan)
    for padded, run in zip(states, found):
        padded[: len(run.states)] = run.states
    if not many:
        run = found[0]
        marked = [(time, state) for time, state, _ in run.switches] + [(run.end_time, run.end_state)]
        times, first = np.unique(np.append(times[: len(run.states)], [time for time, _ in marked]), return_index=True)
        states = np.vstack([run.states, *(state for _, state in marked)])[first][None]
    each, along = names.dims("run"), names.dims("run", "time")
    variables = names.split(states, along) | names.split(np.array([run.end_state for run in found]), each, "_end")
    variables |= names.columns(
        "run",
        end_time=np.array([run.end_time for run in found], float),
        status=strings(run.ending.value for run in found),
    )
    if smooth is None:
        variables |= _modes(names, times, found)
    elif smooth._outputs:
        params = np.tile(smooth._vector(), (len(times), 1))
        params[:, -1] += times * (smooth._time is None)
        if ramp:
            params[:, smooth._equations.params.slices[ramp[0]]] = ramp[1](times)[:, None]
        values = evaluate(smooth._outputs, states.reshape(-1, layout.size), np.tile(params, (len(found), 1)))
        variables |= {name: (along, column.reshape(len(found), -1)) for name, column in zip(names.outputs, values.T)}
    if ramp:
        variables[ramp[0]] = (along[1:], ramp[1](times))
    if failed := [run for run in found if run.ending in (Ending.BLEW_UP, Ending.FAILED)]:
        cause = (
            "the solution blew up"
            if failed[0].ending == Ending.BLEW_UP
            else "the solver failed; the model may be undefined or discontinuous there"
        )
        warn(
            f"{len(failed)} of {len(found)} run(s) stopped early. At t = {failed[0].end_time:.9g} {cause}. "
            "The trajectory so far is kept."
        )
    result = names.table(variables, coords={along[1]: times})
    return result if many else result.isel({each[0]: 0})


def _modes(names: Schema, times: np.ndarray, found: list[Run]) -> dict[str, Any]:
    most = max(len(run.switches) for run in found)
    when, entered = np.full((len(found), most), np.nan), np.full((len(found), most), -1)
    for k, run in enumerate(found):
        when[k, : len(run.switches)], entered[k, : len(run.switches)] = (
            [s[0] for s in run.switches],
            [s[2] for s in run.switches],
        )
    current = [
        np.where(times <= run.end_time, np.append(modes, -1)[np.searchsorted(at, times, "right") - 1], -1)
        for run, at, modes in zip(found, when, entered)
    ]
    return names.columns(
        "run",
        mode=("time", MODES[np.array(current)]),
        switch_time=("switch", when[:, 1:]),
        switch_mode=("switch", MODES[entered[:, 1:]]),
    )
