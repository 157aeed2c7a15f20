"""Checks on what a user asks for."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bifurc._messages import listing
from bifurc.model.model import Interval, Model, interval
from bifurc.model.sinks import set_aside, sinks_of
from bifurc.model.switching import SwitchingModel
from bifurc.runtime import budget, process
from bifurc.steady_states.starts import Guess
from bifurc.systems import forcing, work
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.trajectory import MOST_INTEGRATED

MOST_NOISY = 250_000  # entries of the noise's matrix, which is dense
STEPS_TO_SETTLE = 1000  # of a typical run

Vary = Mapping[str, Sequence[float] | None] | str | None  # windows by parameter; a name alone takes the model's own
StateValues = Mapping[str, ArrayLike]  # by state
Given = TypeVar("Given")
SWITCHING = ("equilibria", "diagram", "attractors", "basin_map")
WITH_JUMPS = (*SWITCHING, "orbit_diagram", "conservation_laws")
WITH_DELAYS = (*WITH_JUMPS, "atlas", "scan", "thresholds")
WITHOUT_ANGLES = ("atlas", "thresholds", "phase_portrait", "escape_time", "critical_rate")
_HOLD_STILL = (
    "You can hold time still with freeze_time=0 (or model.freeze_time(0), or --freeze-time 0), or use simulate."
)


def any_model(model: object) -> None:
    if not isinstance(model, Model | SwitchingModel):
        hint = "Read it with bf.parse(text)." if isinstance(model, str) else "Make one with @bf.ode or bf.parse."
        raise TypeError(f"Expected a bifurc model, not {type(model).__name__}. {hint}")
    process.check_usable()
    if isinstance(model, SwitchingModel) and any(
        own.delays for own in (model._switch, model.below._equations, model.above._equations)
    ):
        raise ValueError("A switching model cannot have a delay. Write the switch into the rates, with jnp.where.")
    if isinstance(model, Model):
        model._refuse_delays_in_a_map()


def smooth_model(model: object, analysis: str) -> Model:
    any_model(model)
    if not isinstance(model, Model):
        raise TypeError(
            f"{analysis} does not take a switching model. Use simulate, {listing(SWITCHING)}, "
            "or analyse each piece alone: model.below and model.above."
        )
    return model


def flow_of(model: Given | SwitchingModel) -> Given | Model:
    """A switching model as the one flow that the searches take."""
    return model._joined if isinstance(model, SwitchingModel) else model


def steady_model(model: object, analysis: str, freeze_time: float | None = None) -> Model:
    """A model that does not depend on time."""
    checked = _frozen_at(model, analysis, freeze_time)
    if forcing.depends_on_time(checked):
        raise ValueError(
            f"{_time_terms(checked)}, so it has no equilibria. {_HOLD_STILL} If it repeats in time, diagram, "
            "atlas and attractors give its periodic orbits; see with_period or --period."
        )
    return _of_a_kind_for(checked, analysis)


def recurring_model(model: object, analysis: str, freeze_time: float | None = None) -> Model:
    """A model that does not depend on time, or a flow that repeats in it."""
    checked = _of_a_kind_for(_frozen_at(model, analysis, freeze_time), analysis)
    if not forcing.depends_on_time(checked):
        return checked
    if not checked._equations.can_repeat:
        raise ValueError(
            f"{_time_terms(checked)}. If it repeats, write one whole period as a single step. {_HOLD_STILL}"
        )
    few_enough_states(checked, f"With t in the equations, {analysis}")
    if forcing.period_of(checked) is None:
        raise ValueError(
            f"{_time_terms(checked)}, and no period is plain. If it repeats in time, give the period, as in "
            f'model.with_period("2*pi/omega") or --period 1. {_HOLD_STILL}'
        )
    return checked


def _frozen_at(model: object, analysis: str, time: float | None) -> Model:
    checked = smooth_model(flow_of(model) if analysis in SWITCHING and time is None else model, analysis)
    checked = set_aside(checked, sinks_of(checked))
    checked = checked if time is None else checked.freeze_time(time)
    if checked._time is not None and checked._equations.is_only_pulsed:  # and no pulse will come
        return dataclasses.replace(checked, _equations=checked._equations.without_jumps)
    return checked


def _check_delays(model: Model, analysis: str) -> None:
    equations = model._equations
    if not any(own.delays for own in (equations, *(equations.jumps or ())[:2])):
        return
    if analysis not in WITH_DELAYS:
        raise ValueError(
            f"{analysis} does not take a model with delays. These do: {listing(WITH_DELAYS)}, simulate and sweep."
        )
    for feature, has in (("jumps", model.has_jumps), ("angles", model.angles), ("t", forcing.depends_on_time(model))):
        if has:
            remedy = _HOLD_STILL if feature == "t" else "Use simulate or sweep."
            raise ValueError(f"{analysis} does not take a model with both delays and {feature}. {remedy}")
    few_enough_states(model, f"With delays, {analysis}")


def _of_a_kind_for(model: Model, analysis: str) -> Model:
    _check_delays(model, analysis)
    if model.has_jumps and analysis not in WITH_JUMPS + ("atlas",) * forcing.depends_on_time(model):
        raise ValueError(
            f"{analysis} does not take a model with jumps at thresholds. These do: {listing(WITH_JUMPS)}, simulate "
            "and sweep."
        )
    if model.angles and analysis in WITHOUT_ANGLES:
        raise ValueError(f"{analysis} does not take a model with angles. Use diagram or attractors.")
    if model.has_jumps or model.angles:
        few_enough_states(model, f"With jumps or angles, {analysis}")
    return model


def noisy_model(model: Model, subject: str) -> Model:
    if not model.has_noise:
        example = f'{model.states[0]}="0.02*{model.states[0]}"'
        raise ValueError(f"{subject} needs a model with noise. Give it some, as in model.with_noise({example}).")
    if model.has_jumps:
        raise ValueError(f"{subject} takes no model with jumps. Leave those out, or use model.without_noise().")
    if model._with_delays or any(source.kicks.delays for source in model._noise):
        raise ValueError(f"{subject} takes no model with delays. Leave those out, or use model.without_noise().")
    if model._equations.states.size * model._all_noise.size > MOST_NOISY:
        raise ValueError(f"{subject} takes models whose states times their noises are at most {MOST_NOISY:,}.")
    return model


def seed_of(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise ValueError(f"The seed must be a whole number from 0 to 2**32 - 1, not {seed!r}.")
    return int(seed)


def _time_terms(model: Model) -> str:
    equations = model._equations
    where = f" ({equations.time_terms})" if equations.time_terms else ""
    return f"The equation for {listing(equations.timed)} depends on the time t{where}"


def affordable_runs(dynamics: Dynamics, runs: int, remedy: str, steps: int = STEPS_TO_SETTLE) -> None:
    """An implicit step costs the cube of the states, so in a large model a batch can take days."""
    each = steps * work.batch_step(dynamics)
    if dynamics.size > MOST_INTEGRATED and runs * each > budget.LARGE_BATCH.work:
        raise ValueError(
            f"If it is stiff, {runs:,} runs of a model of {dynamics.size:,} states take some {runs * each / 6e7:,.0f} "
            f"minutes. There is room for {int(budget.LARGE_BATCH.work / each):,}. {remedy}"
        )


def few_enough_states(model: Model, analysis: str) -> None:
    """For one that needs collocation with dense algebra."""
    if model._equations.states.size > MOST_INTEGRATED:
        raise ValueError(f"{analysis} takes models of up to {MOST_INTEGRATED} states. Use simulate for a larger one.")


def windows(model: Model, vary: Vary, count: int, analysis: str) -> dict[str, Interval]:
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


class OneParameter(NamedTuple):
    model: Model  # in which a start stands in for any initial values that are missing
    windows: dict[str, Interval]
    guess: Guess | None


def one_parameter(model: Model, vary: Vary, start: StateValues | None, analysis: str) -> OneParameter:
    """The window and the start of a diagram or a scan. With a start, the window may be given from its top."""
    if start is None:
        return OneParameter(model, windows(model, vary, 1, analysis), None)
    if model._switches:
        raise ValueError("A switching model takes no `start`. Leave it out to search the whole window.")
    if isinstance(start, Mapping):
        start = {name: value for name, value in start.items() if name not in model._set_aside}
    upwards = _reversed_if_falling(vary)
    window = windows(model, upwards or vary, 1, analysis)
    guess = Guess(full_state(model, start, "start"), from_top=upwards is not None)
    return OneParameter(model.with_init(**{**start, **model.init}), window, guess)


def _reversed_if_falling(vary: Vary) -> Vary:
    """None for anything else, which `windows` then judges."""
    if isinstance(vary, Mapping) and len(vary) == 1:
        ((name, ends),) = vary.items()
        with contextlib.suppress(TypeError, ValueError):
            first, last = [] if ends is None else ends
            if first > last:
                return {name: (last, first)}
    return None


def full_state(model: Model, given: StateValues, what: str) -> np.ndarray:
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
