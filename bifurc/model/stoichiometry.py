"""What a flow's formulas show exactly: each rate is a sum of terms, such as reactions, with constant coefficients.

A combination of rates in which every term cancels is a conservation law, however far apart the terms' sizes are.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from jax.extend import core

from bifurc.model.entrywise import Entrywise
from bifurc.model.equations import Formulas
from bifurc.runtime import jaxprs

MOST_REMEMBERED = 32


class _Term:
    """Anything that is not linear."""

    def __init__(self, states: Iterable[int] = ()) -> None:
        self.states = frozenset(states)  # on which it depends


_ONE = _Term()
Sum = dict[Any, Fraction]  # a coefficient for each term


def _combined(*parts: tuple[Fraction | int, Sum]) -> Sum:
    total: Sum = {}
    for factor, part in parts:
        for term, coefficient in part.items():
            total[term] = total.get(term, 0) + factor * coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def _states_in(sums: Iterable[Sum]) -> frozenset[int]:
    return frozenset().union(*(term.states for own in sums for term in own))


class _Reader(Entrywise):
    def __init__(self) -> None:
        self._terms: dict[Hashable, _Term] = {}

    def lifted(self, entry: Any) -> Sum:
        if isinstance(entry, dict):
            return entry
        return (
            _combined((Fraction(float(entry)), {_ONE: Fraction(1)})) if np.isfinite(entry) else self._opaque(str(entry))
        )

    def _opaque(self, name: Hashable, *operands: Any) -> Sum:
        """The same operation on the same operands is one term."""
        sums = list(map(self.lifted, operands))
        key = (name, *(frozenset(own.items()) for own in sums))
        return {self._terms.setdefault(key, _Term(_states_in(sums))): Fraction(1)}

    def _times(self, a: _Term, b: _Term) -> _Term:
        if _ONE in (a, b):
            return b if a is _ONE else a
        return self._terms.setdefault(frozenset((a, b)), _Term(a.states | b.states))

    def product(self, a: Any, b: Any) -> Sum:
        """A factor that holds no state is multiplied out."""
        factors = [self.lifted(a), self.lifted(b)]
        if all(_states_in([own]) or len(own) > 1 for own in factors):
            factors = [own if len(own) == 1 else self._opaque("sum", own) for own in factors]
        first, second = (own.items() for own in factors)
        return _combined(*((c, {self._times(one, other): d}) for one, c in first for other, d in second))

    def _over(self, a: Any, b: Any) -> Sum:
        divisor = self.lifted(b)
        return self.product(a, {_ONE: 1 / divisor[_ONE]} if list(divisor) == [_ONE] else self._opaque("1/", divisor))

    def total(self, terms: Sequence[Any]) -> Sum:
        return _combined(*((1, self.lifted(term)) for term in terms))

    def on_numbers(self, equation: core.JaxprEqn) -> Callable[..., Sum] | None:
        name, atoms = equation.primitive.name, (*equation.invars, *equation.outvars)
        linear: dict[str, Callable[..., Sum]] = {
            "add": lambda a, b: self.total([a, b]),
            "sub": lambda a, b: self.total([a, self.product(-1, b)]),
            "neg": lambda a: self.product(-1, a),
            "mul": self.product,
            "div": self._over,
            "convert_element_type": self.lifted,
        }
        if name in linear and all(jaxprs.type_of(atom).dtype == float for atom in atoms):
            return linear[name]
        has_no_body = not any(True for _ in core.jaxprs_in_params(equation.params))
        if (
            has_no_body
            and equation.invars
            and len(equation.outvars) == 1
            and not any(jaxprs.type_of(own).shape for own in atoms)
        ):
            return lambda *operands: self._opaque((name, str(equation.params)), *operands)
        return None

    def index(self, entry: Any) -> int | None:
        return None if isinstance(entry, dict) else int(entry)

    def without_a_rule(self, equation: core.JaxprEqn, inputs: list[Any]) -> list[np.ndarray]:
        states = _states_in(entry for value in inputs for entry in np.ravel(value).tolist() if isinstance(entry, dict))
        fresh = np.frompyfunc(lambda _: {_Term(states): Fraction(1)}, 1, 1)
        return [np.asarray(fresh(np.empty(jaxprs.type_of(own).shape)), object) for own in equation.outvars]


class Stoichiometry(NamedTuple):
    rates: list[Sum]

    def laws(self, order: Sequence[int]) -> dict[int, np.ndarray]:
        """For each of these states whose rate is a combination of those before it: a law, with a one at that state."""
        pivots: list[tuple[_Term, Sum]] = []
        laws = {}
        for state in order:
            row = self.rates[state] | {state: Fraction(1)}  # numbers stand for the rates that have been mixed in
            for term, pivot in pivots:
                if term in row:
                    row = _combined((1, row), (-row[term] / pivot[term], pivot))
            if terms := [term for term in row if isinstance(term, _Term)]:
                pivots.append((terms[0], row))
            else:
                laws[state] = np.array([float(row.get(k, 0)) for k in range(len(self.rates))])
        return laws

    def sinks(self, candidates: Iterable[int]) -> set[int]:
        """Those of these states on which no rate depends, unless it is that of another of them."""
        found, candidates = set[int](), set(candidates)
        while more := candidates - found - _states_in(own for k, own in enumerate(self.rates) if k not in found):
            found |= more
        return found


def stoichiometry(equations: Formulas, params: np.ndarray, varied: Sequence[int]) -> Stoichiometry:
    """What holds for all values of the parameters at the `varied` places, and at all times."""

    def read() -> Stoichiometry:
        reader, given = _Reader(), params[: equations.params.size].astype(object)
        for place in varied:
            given[place] = {_Term(): Fraction(1)}
        states = np.array([{_Term([k]): Fraction(1)} for k in range(equations.states.size)])
        results = reader.run(equations.traced, [states, given, np.array({_Term(): Fraction(1)})])
        return Stoichiometry([reader.lifted(entry) for result in results for entry in np.ravel(result).tolist()])

    key = (np.delete(params[: equations.params.size], list(varied)).tobytes(), tuple(varied))
    return equations.remembered(stoichiometry, key, read, MOST_REMEMBERED)
