"""Equations with one more jump, from Python functions."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from bifurc.model.equations import FIRED, AtStart, Equations, Jumps, Values

Named = Callable[[Values], Any]  # of the states, the parameters and `t`, by name


def timed_level(every: Named | None, at: Named) -> Named:
    """It rises through zero at that time, and then after each such interval."""
    if every is None:
        return lambda values: values["t"] - at(values)
    return lambda values: jnp.sin(2 * jnp.pi * (values["t"] - at(values)) / every(values))


def with_jump(old: Equations, level: Named, signs: tuple[int, ...], changes: Mapping[str, Named]) -> Equations:
    """It has a level for each of the signs. At one time, jumps that were added earlier come first."""
    earlier = old.jumps
    count = len(earlier.at_start) if earlier else 0

    def levels(x: Values, params: Values, time: Array) -> Values:
        own = level({"t": time} | x | params)
        if jnp.ndim(own):
            raise ValueError("A jump's `when` must give one number. For an array of states, add a jump for each entry.")
        found = earlier.levels.function(x, params, time) if earlier else {}
        return found | {str(count + k): sign * own for k, sign in enumerate(signs)}

    def reset(x: Values, params: Values, time: Array) -> Values:
        states = {name: x[name] for name in old.states.names}
        if earlier:
            states = earlier.reset.function(x | {FIRED: x[FIRED][:count]}, params, time)
        happens, values = jnp.sum(x[FIRED][count:]) > 0, {"t": time} | states | params
        new = {name: jnp.broadcast_to(change(values), old.states.shapes[name]) for name, change in changes.items()}
        return states | {name: jnp.where(happens, value, states[name]) for name, value in new.items()}

    at_start = (earlier.at_start if earlier else ()) + (AtStart.NEVER,) * len(signs)
    jumps = Jumps.of(levels, reset, old.states, old.params, at_start, None)
    return Equations(
        old.function, old.states, old.params, False, None, old.time_terms, old.module, old.shares, jumps, old.turns
    )
