"""Trajectories as a table."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.api.tables.header import remarks_on
from bifurc.integrate.accurate.integrator import HOPELESS, Ending, Flow
from bifurc.integrate.accurate.runs import Run
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.model.lagged import Lagged
from bifurc.model.model import Model
from bifurc.model.sampling import evaluate
from bifurc.model.switching import SwitchingModel
from bifurc.results.schema import Schema, Variables, strings
from bifurc.systems.kinds import dynamics_of

MODES = np.array(["below", "above", "sliding", ""])  # by the integrator's numbers; -1 is none
_CAUSES = {
    Ending.BLEW_UP: "the solution blew up",
    Ending.FAILED: "no step, however short, was accurate: the rates are infinite or undefined there",
    Ending.TOO_SLOW: f"the rest would have taken over {HOPELESS:.0e} steps. Unless the rates have a pole there, "
    "shorten the run or raise its tolerance",
    Ending.PILED_UP: "its jumps piled up: they came ever sooner, as if there were infinitely many in a finite time",
    Ending.CHATTERS: "it switched to and fro without end. To slide along a jump of the rates, use bf.switching",
}


class Route(NamedTuple):
    """Of the parameter in a sweep."""

    parameter: str
    value_at: Callable[[np.ndarray], np.ndarray]  # times


class Varied(NamedTuple):
    """The parameters that are not the same throughout."""

    by_run: dict[str, np.ndarray]
    vectors: np.ndarray  # of all parameters: one row, or one for each run
    by_time: dict[str, Callable[..., Any]]


def run_table(
    model: Model | SwitchingModel,
    times: np.ndarray,
    found: list[Run],
    many: bool,
    ramp: Route | None = None,
    log: StepLog | None = None,
    varied: Varied | None = None,
) -> xr.Dataset:
    """A single run is cut where it stops, and has a row at each switch; several are padded with NaN."""
    smooth = model if isinstance(model, Model) else None
    names = Schema(
        Flow(model).pieces[0].states,
        [ramp.parameter] if ramp else [*varied.by_run, *varied.by_time] if varied else [],
        smooth.outputs if smooth else (),
        dynamics=dynamics_of(Flow(model).pieces[0]).name,
        model=model.name,
        params=json.dumps(
            {name: own for name, own in model.params.items() if not (varied and name in varied.by_run)},
            default=np.ndarray.tolist,
        ),
        **(remarks_on(smooth) if smooth else {}),
    )
    times, states = (times, _padded(found, len(times))) if many else _with_events(found[0], times, log or StepLog())
    each, along = names.dims("run"), names.dims("run", "time")
    variables = names.split(states, along) | names.split(np.array([run.end_state for run in found]), each, "_end")
    end_times = np.array([run.end_time for run in found], float)
    variables |= names.columns("run", end_time=end_times, status=strings(run.ending.value for run in found))
    if smooth is None:
        variables |= _modes(names, times, found)
    else:
        variables |= {
            name: (along, values) for name, values in _outputs(smooth, times, states, found, ramp, varied).items()
        }
    if smooth and smooth.has_jumps:
        most = max(len(run.jumps) for run in found)
        when = [[jump.time for jump in run.jumps] + [np.nan] * (most - len(run.jumps)) for run in found]
        variables |= names.columns("run", jump_time=("jump", np.reshape(when, (len(found), most))))
    if ramp:
        variables[ramp.parameter] = (along[1:], ramp.value_at(times))
    for name, values in varied.by_run.items() if varied else ():
        variables[name] = ((*each, *names.dims(f"{name}_index"))[: values.ndim], values)
    for name, path in varied.by_time.items() if varied else ():
        values = np.asarray(jax.vmap(lambda time, path=path: 1.0 * path(time))(times))
        variables[name] = ((along[1], *names.dims(f"{name}_index"))[: values.ndim], values)
    _warn_of_failures(found)
    table = names.table(variables, coords={along[1]: times})
    return table if many else table.isel({each[0]: 0})


def _padded(found: list[Run], samples: int) -> np.ndarray:
    states = np.full((len(found), samples, len(found[0].end_state)), np.nan)
    for padded, run in zip(states, found):
        padded[: len(run.states)] = run.states
    return states


def _with_events(run: Run, times: np.ndarray, log: StepLog) -> tuple[np.ndarray, np.ndarray]:
    """The times that were reached, with those of the events, the end and the steps; and the states, as one run's.

    The state before a jump stands one rounding earlier, so that no time comes twice.
    """
    parts: list[tuple[Any, np.ndarray]] = [  # of those at one time, the first is kept
        *((jump.time, jump.after) for jump in run.jumps),
        (times[: len(run.states)], run.states),
        *((np.nextafter(jump.time, -np.inf), jump.before) for jump in run.jumps if jump.time > times[0]),
        *((switch.time, switch.state) for switch in run.switches),
        (run.end_time, run.end_state),
        *zip(log.times, log.states),
    ]
    all_times, states = np.hstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])
    times, first = np.unique(all_times, return_index=True)
    return times, states[first][None]


def _outputs(
    model: Model, times: np.ndarray, states: np.ndarray, found: list[Run], ramp: Route | None, varied: Varied | None
) -> dict[str, np.ndarray]:
    if not model._outputs:
        return {}
    params = np.empty((len(states), len(times), model._equations.params.size + 1))
    params[:] = varied.vectors[:, None] if varied else model._vector()
    if model._time is None:
        params[..., -1] += times
    if ramp:
        params[..., model._equations.params.slices[ramp.parameter]] = ramp.value_at(times)[:, None]
    values = evaluate(model._outputs, states.reshape(-1, states.shape[-1]), params.reshape(-1, params.shape[-1]))
    for run, own, x, rows in zip(found, values.reshape(len(states), len(times), -1), states, params):
        if run.past and model._outputs.delays:
            own[:] = Lagged.of(model._outputs).along(run.past.states_at, times, x, rows, model._time is None)
            own[times > run.end_time] = np.nan
    return {name: column.reshape(len(states), -1) for name, column in zip(model.outputs, values.T)}


def _modes(names: Schema, times: np.ndarray, found: list[Run]) -> Variables:
    most = max(len(run.switches) for run in found)
    when, entered = np.full((len(found), most), np.nan), np.full((len(found), most), -1)
    current = np.empty((len(found), len(times)), int)
    for k, run in enumerate(found):
        when[k, : len(run.switches)] = [switch.time for switch in run.switches]
        entered[k, : len(run.switches)] = [switch.mode for switch in run.switches]
        latest = np.searchsorted(when[k], times, "right") - 1
        current[k] = np.where(times <= run.end_time, np.append(entered[k], -1)[latest], -1)
    return names.columns(
        "run",
        mode=("time", MODES[current]),
        switch_time=("switch", when[:, 1:]),
        switch_mode=("switch", MODES[entered[:, 1:]]),
    )


def _warn_of_failures(found: list[Run]) -> None:
    if failed := [run for run in found if run.ending in _CAUSES]:
        warn(
            f"{len(failed)} of {len(found)} run(s) stopped early. At t = {failed[0].end_time:.9g} "
            f"{_CAUSES[failed[0].ending]}. The trajectory so far is kept."
        )
