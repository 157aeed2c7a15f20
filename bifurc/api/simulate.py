"""`simulate`: trajectories from one initial state or many."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bifurc._memory import check_room
from bifurc._messages import listing, resolve, whole_number
from bifurc.analyses.simulation import simulator
from bifurc.api import request
from bifurc.api.request import StateValues
from bifurc.api.running import delivered, running
from bifurc.api.tables.runs import run_table
from bifurc.integrate.accurate.integrator import Flow
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.model.model import Model, interval, numbers
from bifurc.model.switching import SwitchingModel
from bifurc.systems.kinds import dynamics_of

FINEST, ROUGHEST = 1e-14, 1e-2  # tolerances; the first is near rounding
MOST_SAMPLES = 20_000_000


def simulate(
    model: Model | SwitchingModel,
    time: ArrayLike,
    init: StateValues | None = None,
    *,
    samples: int = 1001,
    steps: bool = False,
    tolerance: float = 1e-10,
) -> xr.Dataset:
    """Integrate a flow or a switching model, or iterate a map. A stiff flow gets an implicit method by itself.

    For a large flow that method uses the Jacobian's sparsity.

    Args:
        model: Any model; its equations may contain `t`.
        time: A pair (first, last), for a flow an array of times, or a duration from zero or a text's `@ t0`.
        init: Initial values by state, beside the model's own. An array gives one run for each entry.
        samples: How many times to return, evenly spaced. A map returns every step.
        steps: Whether to add the time of each of the solver's steps. Do so to draw a long run: even samples miss
            spikes, and cut across cycles. It serves one run at a time.
        tolerance: The integrator's relative error in one step.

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
    times = sample_times(piece, time, samples, piece._start_time)
    if not FINEST <= numbers(tolerance, (), "tolerance") <= ROUGHEST:
        raise ValueError(f"The tolerance must lie between 1e-14 and 1e-2, not {tolerance:g}.")
    starts, many = initial_states(model, init)
    if steps and many:
        raise ValueError("Each run takes steps of its own. With steps=True, give one initial state at a time.")
    # The runs, their table, and the outputs' arguments.
    copies = 3 * starts.shape[1] + (2 * len(piece._vector()) if piece._outputs else 0)
    check_room(8 * copies * len(starts) * len(times), f"{len(starts) * len(times):,} samples", "Lower `samples`.")

    with running("simulate") as analysis:
        log = StepLog() if steps else None
        found = list(map(simulator(model, starts, times, tolerance, log=log), starts))
        table = run_table(model, times, found, many, log=log)
    return delivered(analysis, table)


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
