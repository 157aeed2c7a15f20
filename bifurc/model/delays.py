"""`delay`, and how traced formulas that hold it are read.

It is one JAX primitive, so it passes through whatever wraps a model's function. Any expression may be delayed: it is
then worked out from the states and the time of that earlier moment.
"""

import collections
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.extend import core
from jax.interpreters import batching
from numpy.typing import ArrayLike

from bifurc.runtime import jaxprs

Moment = tuple[int, ...]  # the numbers of the lags that add up to it, in order. Only nested delays give several
PRESENT: Moment = ()
MOST_MOMENTS = 32
_ONE_NUMBER = "A delay must be one number. For several, call delay once for each."

DELAY = core.Primitive("delay")
DELAY.def_impl(lambda value, lag: value)
DELAY.def_abstract_eval(lambda value, lag: value)
_IGNORED: dict[str, jaxprs.Rule] = {DELAY.name: lambda _, inputs: inputs[:1]}


def _batched(values: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int | None]:
    if axes[1] is not None:
        raise ValueError(_ONE_NUMBER)
    return DELAY.bind(*values), axes[0]


batching.primitive_batchers[DELAY] = _batched


def delay(value: ArrayLike, lag: ArrayLike) -> Array:
    """What a value was some time ago, inside the function of a flow or of an output.

    Args:
        value: A state, or any expression.
        lag: How long ago: a number that is not negative, or an expression of parameters.

    Returns:
        The earlier value.

    Example:
        >>> @bf.ode(x=(0, 12))
        ... def hutchinson(x, *, r=1.0, tau=1.0):
        ...     return r * x * (1 - bf.delay(x, tau))
        >>> hutchinson.has_delays
        True
    """
    if jnp.ndim(lag):  # type: ignore[arg-type]
        raise ValueError(_ONE_NUMBER)
    return DELAY.bind(jnp.asarray(value, float), jnp.asarray(lag, float))


def are_in(traced: core.ClosedJaxpr) -> bool:
    return DELAY.name in jaxprs.operations(traced.jaxpr)


def at_rest(traced: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """The formulas where the past is as the present."""
    return jaxprs.pruned(jaxprs.retraced(traced, _IGNORED), [True] * len(traced.out_avals))


class Delays:
    """Of formulas of the states, the parameters and the time: the `moments` that they look back to."""

    def __init__(self, traced: core.ClosedJaxpr) -> None:
        self._traced = jaxprs.retraced(traced, {})
        jaxpr = self._traced.jaxpr
        self._x, _, self._time = jaxpr.invars
        self._moves = jaxprs.reached_from(jaxpr, [self._x, self._time])
        self._lags: list[jaxprs.Atom] = []
        self._numbers = self._numbered_lags()
        self._needs = self._needed_moments()
        self.moments = sorted((self._needs[self._x] | self._needs[self._time]) - {PRESENT})
        if len(self.moments) > MOST_MOMENTS:
            raise ValueError(f"A model may have up to {MOST_MOMENTS} different delays. Give some of them one value.")

    def _numbered_lags(self) -> dict[core.Var, int]:
        """By each delay's result. Lags that are written alike get one number."""
        jaxpr, numbers = self._traced.jaxpr, {}
        of_states = jaxprs.reached_from(jaxpr, [self._x])
        forms, same, known = dict[Hashable, int](), dict[core.Var, Hashable](), dict[Hashable, int]()

        def form(atom: jaxprs.Atom) -> Hashable:
            return repr(atom.val) if isinstance(atom, core.Literal) else same.get(atom, atom)

        for equation in jaxpr.eqns:
            if any(DELAY.name in jaxprs.operations(inner) for inner in core.jaxprs_in_params(equation.params)):
                raise ValueError("A delay cannot stand inside a JAX loop or branch. Take it before, and pass it in.")
            if equation.primitive is DELAY:
                lag = equation.invars[1]
                if self._moves(lag):
                    cause = "the state" if of_states(lag) else "the time"
                    raise ValueError(f"A delay that depends on {cause} is not supported. Use only parameters in it.")
                numbers[equation.outvars[0]] = number = known.setdefault(form(lag), len(known))
                self._lags += [lag] * (number == len(self._lags))
            elif not self._moves(equation.outvars[0]):
                key = equation.primitive, str(equation.params), *map(form, equation.invars)
                same |= {own: (forms.setdefault(key, len(forms)), k) for k, own in enumerate(equation.outvars)}
        return numbers

    def _earlier(self, equation: core.JaxprEqn, moment: Moment) -> Moment:
        """At which its inputs are taken."""
        if equation.primitive is not DELAY:
            return moment
        return tuple(sorted((*moment, self._numbers[equation.outvars[0]])))

    def _moments_of(self, equation: core.JaxprEqn, needs: dict[core.Var, set[Moment]]) -> list[Moment]:
        if not self._moves(equation.outvars[0]):
            return [PRESENT]
        return sorted(set().union(*(needs[own] for own in equation.outvars)))

    def _needed_moments(self) -> dict[core.Var, set[Moment]]:
        """At which each value that moves is wanted."""
        needs: dict[Any, set[Moment]] = collections.defaultdict(set)
        for result in filter(self._moves, self._traced.jaxpr.outvars):
            needs[result].add(PRESENT)
        for equation in reversed(self._traced.jaxpr.eqns):
            moments = [self._earlier(equation, moment) for moment in self._moments_of(equation, needs)]
            for given in filter(self._moves, equation.invars):
                needs[given].update(moments)
        return needs

    def remembered(self) -> list[int]:
        """The entries of the vector of states whose past may count."""
        entries, every = set[int](), range(jaxprs.type_of(self._x).size)
        for equation in self._traced.jaxpr.eqns:
            moments = {self._earlier(equation, moment) for moment in self._moments_of(equation, self._needs)}
            if any(given is self._x for given in equation.invars) and moments - {PRESENT}:
                own, is_a_part = equation.params, equation.primitive.name == "slice"
                entries.update(every[own["start_indices"][0] : own["limit_indices"][0]] if is_a_part else every)
        return sorted(entries)

    def run(self, states: Callable[[int], Array], params: Array, time: Callable[[int], Array]) -> list[Array]:
        """The results. The two functions take the number of a moment, which is zero for the present."""
        jaxpr = self._traced.jaxpr
        values: dict[tuple[Any, Moment], Any] = {(jaxpr.invars[1], PRESENT): params}
        values |= {(own, PRESENT): value for own, value in zip(jaxpr.constvars, self._traced.consts)}
        for k, moment in enumerate([PRESENT, *self.moments]):
            values[self._x, moment], values[self._time, moment] = states(k), time(k)

        def read(atom: jaxprs.Atom, moment: Moment) -> Any:
            return atom.val if isinstance(atom, core.Literal) else values[atom, moment * self._moves(atom)]

        for equation in jaxpr.eqns:
            for moment in self._moments_of(equation, self._needs):
                inputs = [read(atom, self._earlier(equation, moment)) for atom in equation.invars]
                outputs = inputs[:1] if equation.primitive is DELAY else jaxprs.apply(equation, inputs)
                values |= {(own, moment): value for own, value in zip(equation.outvars, outputs)}
        return [read(atom, PRESENT) for atom in jaxpr.outvars]

    def lags(self, params: Array) -> list[Array]:
        """How long ago each of the moments is; and then each lag as it was written, which must not be negative."""
        only_lags = core.ClosedJaxpr(self._traced.jaxpr.replace(outvars=self._lags), self._traced.consts)
        arguments = jnp.zeros(jaxprs.type_of(self._x).shape), params, jnp.zeros(())
        lags = jaxprs.run(jaxprs.pruned(only_lags, [True] * len(self._lags)), arguments, _IGNORED)
        return [jnp.asarray(own, float) for own in (*(sum(lags[k] for k in moment) for moment in self.moments), *lags)]
