"""`simulate`: trajectories from one initial state or many."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from jax import Array, Device
from numpy.typing import ArrayLike

from bifurc._memory import check_room
from bifurc._messages import listing, resolve, whole_number
from bifurc.analyses.simulation import simulator
from bifurc.api import histories, request
from bifurc.api.histories import Past
from bifurc.api.request import StateValues
from bifurc.api.running import delivered, running
from bifurc.api.tables.runs import Varied, run_table
from bifurc.integrate.accurate.integrator import Flow
from bifurc.integrate.accurate.runs import Run
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.model.model import Model, interval, numbers
from bifurc.model.switching import SwitchingModel
from bifurc.systems.kinds import dynamics_of

Given = Model | SwitchingModel
# The usual, the finest and the roughest.
TOLERANCES, NOISY_TOLERANCES = (1e-10, 1e-14, 1e-2), (1e-2, 1e-6, 0.2)
MOST_SAMPLES = 20_000_000


def simulate(
    model: Model | SwitchingModel,
    time: ArrayLike,
    init: StateValues | None = None,
    *,
    params: Mapping[str, ArrayLike | Callable[[Array], ArrayLike]] | None = None,
    history: Past | None = None,
    samples: int = 1001,
    steps: bool = False,
    tolerance: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    device: str | Device | None = None,
) -> xr.Dataset:
    """Integrate a flow or a switching model, or iterate a map. A stiff flow gets an implicit method by itself.

    For a large flow that method uses the Jacobian's sparsity. A model with noise gets noisy runs, all in one batch.

    Args:
        model: Any model; its equations may contain `t`.
        time: A pair (first, last), for a flow an array of times, or a duration from zero or a text's `@ t0`.
        init: Initial values by state, beside the model's own. An array gives one run for each entry.
        params: Values by parameter, beside the model's own. An array gives one run for each entry, and a function
            of the time, written with `jax.numpy`, a parameter that changes.
        history: For a model with delays, the states before the first time: by state, a number or a function of one
            time. A model of one state takes that alone. It is the start too, unless `init` gives another. By
            default each state has always had its initial value, or follows a text's `x(0) = ...` in `t`.
        samples: How many times to return, evenly spaced. A map returns every step.
        steps: Whether to add the time of each of the solver's steps. Do so to draw a long run: even samples miss
            spikes, and cut across cycles. It serves one run at a time.
        tolerance: The integrator's relative error in one step, by default 1e-10. With noise, the error of the runs'
            means and standard deviations, as a share of the latter; by default 0.01.
        runs: How many noisy runs to make from one start.
        seed: Of the noise. Asking for more runs from one start leaves the first ones as they are.
        device: For noisy runs, a name such as "cpu" or "gpu", or a JAX device. By default JAX's first.

    Returns:
        The states and outputs along `time`, and along `run` if there are several; with each run's `end_time`,
        last states and `status`.

    Example:
        >>> run = bf.simulate(bf.parse("x' = -x"), 1, {"x": 1.0})
        >>> round(float(run["x_end"]), 6)
        0.367879
    """
    request.any_model(model)
    piece = model if isinstance(model, Model) else model.above
    times, tolerance = sample_times(piece, time, samples, piece._start_time), tolerance_for(piece, tolerance, runs)
    model, each, paths = _with_params(model, params or {}, times[0])
    given = histories.checked(model, history)
    starts, many = _starts(model, each, histories.with_starts(model, given, init, times[0]), runs)
    if paths and isinstance(model, Model):
        model = model._driven(paths)
    piece = model if isinstance(model, Model) else model.above
    if steps and (many or piece.has_noise):
        raise ValueError("With steps=True, give one initial state at a time, and no noise. Or else raise `samples`.")
    # The runs, their table, and the outputs' arguments.
    copies = 3 * starts.shape[1] + (2 * len(piece._vector(tuple(each))) if piece._outputs else 0)
    check_room(8 * copies * len(starts) * len(times), f"{len(starts) * len(times):,} samples", "Lower `samples`.")

    with running("simulate") as analysis:
        log, attrs = StepLog() if steps else None, dict[str, float]()
        varied = Varied(each, _vectors(request.flow_of(model), each), paths)
        if piece.has_noise:
            found, attrs = with_noise(piece, starts, varied.vectors, times, tolerance, seed, device)
        else:
            found = []
            for own, rows in zip(_members(model, each), starts[:, None]) if each else [(model, starts)]:
                past_of = functools.partial(histories.past_of, own, given, init, times[0], tolerance)
                found += map(simulator(own, rows, times, tolerance, log=log, past_of=past_of), rows)
        table = run_table(model, times, found, many, log=log, varied=varied)
    return delivered(analysis, table.assign_attrs(attrs))


def tolerance_for(model: Model, given: float | None, runs: int | None) -> float:
    if runs is not None and not model.has_noise:
        raise ValueError("Without noise all runs would be alike. Leave out `runs`, or use model.with_noise.")
    tolerance, finest, roughest = NOISY_TOLERANCES if model.has_noise else TOLERANCES
    if given is not None and not finest <= (tolerance := numbers(given, (), "tolerance")) <= roughest:
        raise ValueError(f"The tolerance must lie between {finest:g} and {roughest:g}, not {given:g}.")
    return tolerance


def with_noise(
    model: Model,
    starts: np.ndarray,
    vectors: np.ndarray,
    times: np.ndarray,
    tolerance: float,
    seed: int,
    device: str | Device | None,
    **ramp: Any,
) -> tuple[list[Run], dict[str, float]]:
    """The runs, and the attributes that say how they were made."""
    from bifurc.analyses.noisy_runs import noisy_runs
    from bifurc.analyses.scan.devices import devices
    from bifurc.integrate.noisy.ensemble import Ensemble

    request.noisy_model(model, "A noisy run")
    vectors = np.broadcast_to(vectors, (len(starts), vectors.shape[1]))
    is_a_map, span = bool(dynamics_of(model._equations).fixed_step), (times[0], times[-1])
    ensemble = Ensemble(model, is_a_map, starts, vectors, span, request.seed_of(seed), devices(device)[0], **ramp)
    found, step = noisy_runs(ensemble, times, tolerance)
    return found, {"seed": seed, "step": step}


def _with_params(
    model: Given, params: Mapping[str, Any], first: float
) -> tuple[Given, dict[str, np.ndarray], dict[str, Callable[..., Any]]]:
    """The model with those that all runs share, the arrays with a value for each run, and the functions of time."""
    if not isinstance(params, Mapping):
        raise TypeError(f"Give `params` as a mapping from names to numbers, arrays or functions, not as {params!r}.")
    flow = request.flow_of(model)
    named = {flow._parameter(name): value for name, value in params.items()}
    paths = {name: value for name, value in named.items() if callable(value)}
    arrays = {name: np.asarray(numbers(named[name], None, f"value of {name!r}")) for name in named if name not in paths}
    each = {name: own for name, own in arrays.items() if own.ndim > len(flow._equations.params.shapes[name])}
    if len(counts := set(map(len, each.values()))) > 1 or 0 in counts:
        raise ValueError(
            f"The parameters give different numbers of runs, or none: {sorted(counts)}. Make the arrays equally long."
        )
    if paths and (not isinstance(model, Model) or model._time is not None):
        raise ValueError("A parameter cannot be a function of time in a switching model, or with the time frozen.")
    shared = {name: own for name, own in arrays.items() if name not in each}
    return model.with_params(**shared, **{name: np.asarray(path(first)) for name, path in paths.items()}), each, paths


def _members(model: Given, each: Mapping[str, np.ndarray]) -> list[Given]:
    return [model.with_params(**dict(zip(each, values))) for values in zip(*each.values())]


def _vectors(model: Model, each: Mapping[str, np.ndarray]) -> np.ndarray:
    vectors = np.tile(model._vector(tuple(each)), (max(map(len, each.values()), default=1), 1))
    for name, values in each.items():
        shape = (len(values), *model._equations.params.shapes[name])
        vectors[:, model._equations.params.slices[name]] = np.reshape(
            numbers(values, shape, f"value of {name!r}"), (len(values), -1)
        )
    return vectors


def _starts(
    model: Given, each: Mapping[str, np.ndarray], init: StateValues | None, runs: int | None
) -> tuple[np.ndarray, bool]:
    """A row for each run, and whether several were asked for. Initial values may follow the parameters."""
    followers = _members(model, each) if request.flow_of(model)._following else []
    starts, many = initial_states(followers[0] if followers else model, init)
    counts = {len(starts) * many, *map(len, each.values()), 0 if runs is None else whole_number(runs, "runs")} - {0}
    if len(counts) > 1:
        raise ValueError(
            f"`init`, `params` and `runs` give different numbers of runs: {sorted(counts)}. Make them agree."
        )
    check_room(400 * max(counts, default=1), f"{max(counts, default=1):,} runs", "Ask for fewer.")
    if followers:
        return np.array([initial_states(own, init)[0][k * many] for k, own in enumerate(followers)]), True
    return np.broadcast_to(starts, (max(counts, default=1), starts.shape[1])).copy(), bool(counts)


def sample_times(model: Model, time: ArrayLike, samples: int, start: float = 0.0) -> np.ndarray:
    given, step = np.atleast_1d(numbers(time, None, "time")), dynamics_of(model._equations).fixed_step
    if given.ndim > 1 or not len(given) or (len(given) > 2 and (step or (np.diff(given) <= 0).any())):
        raise ValueError("Give the time as a duration, as (first, last) or, for a flow, as a rising array.")
    first, last = interval(given[[0, -1]] if len(given) > 1 else (start, start + given[0]), "time span")
    if step and (first % step or last % step):
        raise ValueError(f"A map takes a whole number of steps, not {time!r}.")
    if not 2 <= ((last - first) / step + 1 if step else whole_number(samples, "samples")) <= MOST_SAMPLES:
        raise ValueError(f"A run holds from 2 to {MOST_SAMPLES:,} samples. Ask for fewer, in several runs.")
    if step:
        return np.arange(first, last + 1, step)
    return given if len(given) > 2 else np.linspace(first, last, samples)


def initial_states(model: Model | SwitchingModel, init: StateValues | None) -> tuple[np.ndarray, bool]:
    """Rows of states, and whether several were asked for. In a text model a state with no value starts at zero."""
    equations = Flow(model).pieces[0]
    if init is not None and not isinstance(init, Mapping):
        raise TypeError(f"Give the initial state as a mapping, such as {{{model.states[0]!r}: 1.0}}, not as {init!r}.")
    given = model.init | {resolve(name, model.states, "state"): value for name, value in (init or {}).items()}
    missing = [name for name in model.states if name not in given]
    zeros_are_meant = equations.text and (model.init or not init)
    if missing and not zeros_are_meant:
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
        least = equations.placed_shares.rest(starts, model._vector()).min()
        if least < -SHARE_ROUNDING:
            raise ValueError(
                f"The initial shares ({listing(equations.shares)}) add up to {1 - least:g}. Make that at most one."
            )
    return starts, bool(counts)
