"""Noise, in Ito's sense. The equations themselves hold none of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.model.equations import ArrayFormulas, Equations, Formulas, Function, Values
from bifurc.model.layout import Layout

WIENER = "wiener increments"  # among the states of a source's formulas


class Source(NamedTuple):
    """Some independent Wiener processes, or for a map standard normal numbers."""

    kicks: Formulas  # from the states and their increments to what each state gains by them
    state: str = ""  # to which `with_noise` gave it; empty for a text's own
    text: str = ""  # of its strength, unless that is a function

    @property
    def size(self) -> int:
        return self.kicks.states.shapes[WIENER][0]

    def moved(self, adapted: Callable[[Formulas], Function], states: Layout, params: Layout) -> "Source":
        """For equations with other arguments. A state that is no longer one has no noise."""
        every_state = adapted(self.kicks)

        def kicks(x: Values, params: Values, time: Array) -> Values:
            return {name: kick for name, kick in every_state(x, params, time).items() if name in states.names}

        return self._replace(kicks=_formulas(kicks, states, params, self.size))


def _formulas(kicks: Function, states: Layout, params: Layout, count: int) -> Formulas:
    return ArrayFormulas(kicks, Layout(states.shapes | {WIENER: (count,)}), params)


def of_state(equations: Equations, state: str, strength: Callable[[Values, Array], Any], text: str) -> Source:
    """Each entry of an array state has its own process."""
    shape = equations.states.shapes[state]

    def kicks(x: Values, params: Values, time: Array) -> Values:
        own = strength(x | params, time)
        if jnp.shape(own) not in ((), shape):
            raise ValueError(f"The noise of {state!r} must be one number or have its shape, not {jnp.shape(own)}.")
        return {state: own * x[WIENER].reshape(shape)}

    source = Source(_formulas(kicks, equations.states, equations.params, int(np.prod(shape))), state, text)
    source.kicks.traced  # noqa: B018  Any mistake in it shows now.
    return source


def of_terms(equations: Equations, names: Sequence[str]) -> Source:
    """From a text's equations, whose function takes these names among the parameters and otherwise as zero."""

    def kicks(x: Values, params: Values, time: Array) -> Values:
        states = {name: x[name] for name in equations.states.names}

        def rates(increments: Array) -> Values:
            return equations._checked(equations.function(states, params | dict(zip(names, increments)), time))

        if not equations.discrete:
            return jax.jvp(rates, (jnp.zeros(len(names)),), (x[WIENER],))[1]
        return jax.tree.map(jnp.subtract, rates(x[WIENER]), rates(jnp.zeros(len(names))))

    return Source(_formulas(kicks, equations.states, equations.params, len(names)))


def is_linear(equations: Equations, names: Sequence[str]) -> bool:
    """Whether such a text's rates are so in its noise, at some general states and parameters."""
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for _ in range(4):
            x, params = (
                {name: np.float64(rng.random()) for name in own.names} for own in (equations.states, equations.params)
            )
            noise, time = rng.normal(size=len(names)), cast(Array, rng.random())
            less, none, more = (
                np.array(jax.tree.leaves(equations.function(x, params | dict(zip(names, size * noise)), time)))
                for size in (-1, 0, 2)
            )
            if (np.abs(2 * less + more - 3 * none) > 1e-9 * (np.abs(less) + np.abs(more) + np.abs(none))).any():
                return False
    return True


def scaled(source: Source, factor: float) -> Source:
    def kicks(x: Values, params: Values, time: Array) -> object:
        return source.kicks.function(x | {WIENER: factor * x[WIENER]}, params, time)

    return Source(ArrayFormulas(kicks, source.kicks.states, source.kicks.params))


def combined(equations: Equations, sources: Sequence[Source]) -> Source:
    """One that stands for all, and gives a kick for every state."""

    def kicks(x: Values, params: Values, time: Array) -> Values:
        ends = np.cumsum([source.size for source in sources])
        parts = [
            source.kicks.function(x | {WIENER: x[WIENER][end - source.size : end]}, params, time)
            for source, end in zip(sources, ends)
        ]
        return {
            name: sum((part[name] for part in parts if name in part), jnp.zeros(shape))
            for name, shape in equations.states.shapes.items()
        }

    count, key = sum(source.size for source in sources), tuple(source.kicks.fingerprint for source in sources)
    return equations.once((combined, key), lambda: Source(_formulas(kicks, equations.states, equations.params, count)))
