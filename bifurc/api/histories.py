"""The history that a user gives a run with delays."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bifurc._messages import listing
from bifurc.api.request import StateValues
from bifurc.integrate.history import History
from bifurc.model.model import Model, numbers
from bifurc.model.sampling import evaluate
from bifurc.model.switching import SwitchingModel

OfOneState = ArrayLike | Callable[[float], ArrayLike]
Past = Mapping[str, OfOneState] | OfOneState
Checked = dict[str, Callable[[float], np.ndarray]]  # by state


def checked(model: Model | SwitchingModel, history: Past | None) -> Checked:
    if history is None:
        return {}
    if not isinstance(model, Model) or not model._with_delays:
        raise ValueError("Only a model with delays has a history. Give this one its start with `init`.")
    if not isinstance(history, Mapping):
        if len(model.states) > 1:
            raise TypeError(
                f"Give the history by state, as in {{{model.states[0]!r}: 1.0}}. There are: {listing(model.states)}."
            )
        history = {model.states[0]: history}

    def value(name: str, given: OfOneState, time: float) -> np.ndarray:
        what = f"history of {name!r}" + f" at t = {time:g}" * callable(given)
        return np.asarray(numbers(given(time) if callable(given) else given, model.shapes[name], what, typed=False))

    return {name: functools.partial(value, name, own) for name, own in model._by_state(history).items()}  # type: ignore[arg-type]


def with_starts(
    model: Model | SwitchingModel, given: Checked, init: StateValues | None, time: float
) -> StateValues | None:
    """The initial values, which are the end of the history where nothing else is given."""
    if isinstance(init, Mapping) and any(map(callable, init.values())):
        raise TypeError("An initial value is a number. For a function of the time before the start, use `history`.")
    if not given or not isinstance(model, Model):
        return init
    return {name: own(float(time)) for name, own in given.items()} | model._by_state(init or {})


def past_of(
    model: Model | SwitchingModel,
    given: Checked,
    init: StateValues | None,
    time: float,
    tolerance: float,
    x: np.ndarray,
) -> History | None:
    """Of the run that starts from `x` at this time. None if it is constant."""
    assert isinstance(model, Model)
    slices, starts, params = model._equations.states.slices, model._starts, model._vector()
    overridden = {*given, *model._by_state(init or {})}
    written = [name for name in (starts.timed if starts else ()) if name in model._following and name not in overridden]
    span = model._longest_delay(params)
    if not (given or written) or time - span == time:
        return None

    def states(times: np.ndarray) -> np.ndarray:
        rows = np.tile(x, (len(times), 1))
        for name, own in given.items():
            rows[:, slices[name]] = [np.ravel(own(moment)) for moment in times.tolist()]
        if starts and written:  # whose time is zero at the start
            values = evaluate(starts, rows, np.column_stack([np.tile(params[:-1], (len(times), 1)), times - time]))
            for name in written:
                rows[:, slices[name]] = numbers(
                    values[:, [starts.names.index(name)]], None, f"history of {name!r}", typed=False
                )
        return rows

    return History.of(states, time - span, time, tolerance)
