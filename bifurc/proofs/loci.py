"""Split the set on which some expressions vanish into loci, on each of which one factor of each vanishes.

Where two branches cross, the equations are singular and no interval test can decide. On each locus they are regular.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from bifurc.proofs.calculus import over_a_face
from bifurc.proofs.expressions import (
    UNDEFINED,
    ZERO,
    Expression,
    Powers,
    constant,
    factors_of,
    product,
    substituted,
    variable,
)

Faces = Sequence[Sequence[float]]  # for each state, the values at which a formula is likely to vanish


def with_faces_shown(expression: Expression, faces: Faces) -> Expression:
    """The same function, with a factor x - c wherever it vanishes throughout x = c."""
    for factor, exponent in factors_of(expression).items():
        rest, gaps = factor, list[Expression]()
        for state in sorted(factor.variables & set(range(len(faces))) if exponent > 0 else ()):
            for value in map(constant, faces[state]):
                if not _solution(rest, len(faces)) and substituted(rest, {state: value}) is ZERO:
                    rest, gaps = over_a_face(rest, state, value), [*gaps, variable(state) - value]
        if gaps and exponent.denominator == 1:
            expression = product([(expression, 1), (factor, -exponent), *((own, exponent) for own in (rest, *gaps))])
    return expression


def _solution(equation: Expression, states: int) -> tuple[int, Expression] | None:
    """A state that is in just one term, alone, and its value."""
    is_sum = equation.operation == "sum"
    terms = dict(zip(equation.operands, equation.numbers[1:])) if is_sum else {equation: 1}
    for state in range(states):
        if [term for term in terms if state in term.variables] == [variable(state)]:
            return state, variable(state) - equation * (1 / Fraction(terms[variable(state)]))
    return None


def beside(chosen: Expression, factors: Powers) -> tuple[Expression, ...]:
    """The other factors, each once."""
    return tuple(base if exponent > 0 else base**-1 for base, exponent in factors.items() if base is not chosen)


class Locus(NamedTuple):
    faces: Faces
    solved: Mapping[int, Expression] = {}  # states, by the other variables
    equations: tuple[Expression, ...] = ()  # in those
    others: tuple[Expression, ...] = ()  # the factors that were passed over
    is_simple: bool = True  # whether each chosen factor has the exponent one

    def on_it(self, expression: Expression) -> Expression:
        return substituted(expression, self.solved)

    def where_zero(self, expression: Expression) -> Iterator["Locus"]:
        factors = factors_of(with_faces_shown(self.on_it(expression), self.faces))
        for factor, exponent in factors.items():
            if exponent > 0:
                others = self.others + beside(factor, factors)
                yield from self._replace(others=others, is_simple=self.is_simple and exponent == 1)._with(factor)

    def _with(self, equation: Expression) -> list["Locus"]:
        """A state is eliminated where it can be. That may show further factors of the earlier equations."""
        if solution := _solution(equation, len(self.faces)):
            value = dict([solution])
            if UNDEFINED not in (substituted(own, value) for own in (*self.equations, *self.solved.values())):
                solved = {state: substituted(own, value) for state, own in self.solved.items()} | value
                loci = [self._replace(solved=solved, equations=())]
                for earlier in self.equations:
                    loci = [inner for locus in loci for inner in locus.where_zero(earlier)]
                return loci
        return [self._replace(equations=(*self.equations, equation))]

    @property
    def free(self) -> list[int]:
        """The states that are not eliminated."""
        return [state for state in range(len(self.faces)) if state not in self.solved]
