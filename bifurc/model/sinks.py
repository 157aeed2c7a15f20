"""States that feed nothing back, such as a count of cases or a product that piles up. They never come to rest."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jax import Array

from bifurc.model.equations import Formulas, Values
from bifurc.model.model import Model
from bifurc.model.stoichiometry import stoichiometry

MOST_STATES = 500


def sinks_of(model: Model) -> list[str]:
    """Those with an initial value and no upper bound, unless a conserved total ties them to the other states."""
    equations, states = model._equations, model.states
    candidates = [k for k, name in enumerate(states) if name in model._init and np.isinf(model._domain[name][1])]
    remembered = equations.delays.remembered() if equations.delays else []  # whose effect may cancel only at rest
    candidates = [k for k in candidates if k not in remembered]
    if (
        model.discrete
        or model.has_jumps
        or not candidates
        or not 1 < equations.states.size == len(states) <= MOST_STATES
    ):
        return []
    every = range(equations.params.size)
    sinks = stoichiometry(equations, np.zeros(len(every)), every).sinks(candidates)
    if not 0 < len(sinks) < len(states):
        return []
    unknown = tuple(name for name, value in model.params.items() if value is None)
    places = [equations.params.slices[name].start for name in unknown]
    others = sorted(set(range(len(states))) - sinks)
    laws = stoichiometry(equations, model._vector(unknown), places).laws([*others, *sorted(sinks)])
    return [states[k] for k in sorted(sinks) if k not in laws or laws[k][sorted(sinks - {k})].any()]


def set_aside(model: Model, names: Sequence[str]) -> Model:
    """Without these states, and without the outputs that depend on them."""
    if not names:
        return model
    every = model._outputs
    outputs = every and every.once(("without", *names), lambda: _independent(every, names))
    rest = dataclasses.replace(model, _outputs=outputs).freeze(*names)
    return dataclasses.replace(rest, _set_aside=(*model._set_aside, *names))


def rates_set_aside(model: Model) -> Formulas:
    """From the states that are left. Each of those set aside is at some general value, since its own is not known."""
    equations, names = model._equations, model._set_aside

    def function(x: Values, params: Values, time: Array) -> Values:
        held = {name: params[name] + (name in names) for name in equations.frozen}
        rates = equations.unfrozen.function(x | held, params, time)
        return {name: rates[name] for name in names}

    return equations.once((rates_set_aside, names), lambda: Formulas(function, equations.states, equations.params))


def _independent(outputs: Formulas, names: Sequence[str]) -> Formulas | None:
    every, places = range(outputs.params.size), {outputs.states.names.index(name) for name in names}
    uses = stoichiometry(outputs, np.zeros(len(every)), every).rates
    kept = [name for name, own in zip(outputs.names, uses) if not any(term.states & places for term in own)]

    def function(x: Values, params: Values, time: Array) -> Values:
        values = outputs.function(x, params, time)
        return {name: values[name] for name in kept}

    text = outputs.text and f"{outputs.text}\n# without {names}"
    return Formulas(function, outputs.states, outputs.params, text) if kept else None
