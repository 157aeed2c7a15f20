"""The period of a model's forcing, as a formula of its parameters: one that is given, or those that its waves have."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from bifurc.model import expressions
from bifurc.model.equations import Equations, Formulas, Values
from bifurc.runtime import jaxprs

_TURNS = {"sin": 2 * np.pi, "cos": 2 * np.pi, "tan": np.pi, "floor": 1.0, "ceil": 1.0}  # of each one's argument
_SOME_TIME = 0.3183  # at which the waves' speeds are read; not round, so that it is on no jump


def of_function(equations: Equations, function: Callable[[Values], object], text: str | None = None) -> Formulas:
    """From a function of the parameters by name."""
    return Formulas(lambda x, params, time: {"period": function(params)}, equations.states, equations.params, text)


def of_text(equations: Equations, text: str) -> Formulas:
    """From an expression in the syntax of model files. The same text gives the same object, and so the same code."""
    return equations.once(("period", text), lambda: _read(equations, text))


def _read(equations: Equations, text: str) -> Formulas:
    function = expressions.function_of(equations, text, "period", "2*pi/omega")
    period = Formulas(
        lambda x, params, time: {"period": function(x | params, time)}, equations.states, equations.params, text
    )
    if period.timed or any(jaxprs.depends_on(period.traced, 0)):
        raise ValueError(f"The period {text!r} depends on a state or on t. It may use only parameters and numbers.")
    return period


class Waves:
    """The periodic operations that the time reaches, such as `sin` and `mod`."""

    def __init__(self, equations: Equations) -> None:
        self.equations, is_sine = equations, []

        def turns(*arguments: Array) -> list[Array]:
            found = []

            def watch(equation: core.JaxprEqn, inputs: list[Array]) -> None:
                name = equation.primitive.name
                if (name in _TURNS or name == "rem") and jaxprs.type_of(equation.invars[0]).dtype == float:
                    found.append(jnp.ravel(inputs[0] / (inputs[1] if name == "rem" else _TURNS[name])))
                    is_sine.append(np.full(len(found[-1]), name in ("sin", "cos")))

            jaxprs.run(equations.with_its_jumps.traced, arguments, {}, watch)
            return found

        every = jax.make_jaxpr(turns)(*equations.traced.in_avals)
        timed = jaxprs.depends_on(every, 2)
        self._turns = jaxprs.pruned(every, timed)
        self.is_sine = np.concatenate([np.zeros(0, bool), *(flags for flags, kept in zip(is_sine, timed) if kept)])

    def _periods(self, params: Values) -> Array:
        """Infinite for a wave that stands still."""
        vector = jnp.concatenate([np.zeros(0), *(jnp.ravel(params[name]) for name in self.equations.params.names)])

        def turns(time: Array) -> Array:
            return jnp.concatenate(jaxprs.run(self._turns, (jnp.ones(self.equations.states.size), vector, time), {}))

        return 1 / jnp.abs(jax.jvp(turns, (jnp.asarray(_SOME_TIME),), (jnp.ones(()),))[1])

    def periods(self) -> Formulas:
        """A result for each wave."""

        def function(x: Values, params: Values, time: Array) -> Values:
            return {str(k): period for k, period in enumerate(self._periods(params))}

        equations = self.equations
        name = f"the periods in {equations.fingerprint}"
        return equations.once(name, lambda: Formulas(function, equations.states, equations.params, name))

    def multiple(self, wave: int, factor: float) -> Formulas:
        """So many times the period of one wave."""
        name = f"{factor} periods of wave {wave} in {self.equations.fingerprint}"
        return self.equations.once(
            name, lambda: of_function(self.equations, lambda params: factor * self._periods(params)[wave], name)
        )
