"""Checks on what a user asks for."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from bifurc._messages import listing
from bifurc.model.model import Interval, Model, interval
from bifurc.model.switching import SwitchingModel
from bifurc.runtime import process


def any_model(model: Any) -> None:
    if not isinstance(model, Model | SwitchingModel):
        hint = "Read it with bf.parse(text)." if isinstance(model, str) else "Make one with @bf.ode or bf.parse."
        raise TypeError(f"Expected a bifurc model, not {type(model).__name__}. {hint}")
    process.check_usable()


def smooth_model(model: Any, analysis: str) -> Model:
    any_model(model)
    if isinstance(model, SwitchingModel):
        raise TypeError(
            f"{analysis} needs a smooth model, and continuation does not apply to a switching one. Use bf.simulate, "
            "or analyse each piece alone: model.below and model.above."
        )
    checked: Model = model
    return checked


def steady_model(model: Any, analysis: str, freeze_time: float | None = None) -> Model:
    """A smooth model that does not depend on time."""
    checked = smooth_model(model, analysis)
    checked = checked if freeze_time is None else checked.freeze_time(freeze_time)
    equations = checked._equations
    if equations.timed and checked._time is None:
        where = f" ({equations.time_terms})" if equations.time_terms else ""
        raise ValueError(
            f"The equation for {listing(equations.timed)} depends on the time t{where}, so it has no equilibria. "
            "Hold time still with freeze_time=0 (or model.freeze_time(0), or --freeze-time 0), or use simulate."
        )
    return checked


def windows(model: Model, vary: Any, count: int, analysis: str) -> dict[str, Interval]:
    """The windows of exactly `count` parameters. Names without windows, or nothing at all, take the model's own."""
    example = '{"r": (0, 1)}' if count == 1 else '{"r": (0, 1), "k": (1, 10)}'
    if vary is None:
        if len(model.window) < count:
            raise ValueError(
                f"Say what to vary, as in {example} or --vary r=0:1. The parameters are: {listing(model.params)}."
            )
        vary = dict(list(model.window.items())[:count])
    vary = {vary: None} if isinstance(vary, str) else vary
    if not isinstance(vary, Mapping):
        raise TypeError(f"Give the parameters to vary as a mapping, such as {example}, not as {vary!r}.")
    if len(vary) != count:
        other = "For two, use atlas; for more, scan." if count == 1 else "For one, use diagram."
        raise ValueError(
            f"{analysis} varies exactly {('one parameter', 'two parameters')[count - 1]}, as in {example}, "
            f"not {len(vary)}. {other}"
        )
    return {
        name: interval(_default_window(model, name) if ends is None else ends, f"window of {name!r}")
        for name, ends in vary.items()
    }


def whole_number(value: Any, what: str) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise ValueError(f"{what} must be a positive whole number, not {value!r}.")
    return int(value)


def rising(vary: Any) -> tuple[Any, bool]:
    """With a start, a window may be given from its top. Returns it from the bottom, and whether it was."""
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        ((name, (first, last)),) = vary.items()
        if first > last:
            return {name: (last, first)}, True
    return vary, False


def full_state(model: Model, given: Mapping[str, Any], what: str) -> np.ndarray:
    """The given values, and the model's initial ones for the rest."""
    values = model.init | model._state_values(given)
    if missing := [name for name in model.states if name not in values]:
        raise ValueError(f"{what} needs a value for {listing(missing)}, as in {{{missing[0]!r}: 1.0}}.")
    return model._equations.states.join(values)


def _default_window(model: Model, name: str) -> Interval:
    own = model.window
    if model._equations.text is not None and own:  # parmin and parmax serve whichever parameter is varied
        return own.get(model._parameter(name), next(iter(own.values())))
    if model._parameter(name) not in own:
        raise ValueError(f"{name!r} has no default window. Give one, as in {{{name!r}: (0, 1)}} or --vary {name}=0:1.")
    return own[model._parameter(name)]
