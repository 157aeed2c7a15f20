"""From a model's traced formulas to expressions."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from bifurc.model.entrywise import Entrywise
from bifurc.proofs.calculus import HALF, QUARTER_TURN
from bifurc.proofs.expressions import ONE, ZERO, Expression, NoEnclosure, choice, function, lifted, power, weighted_sum
from bifurc.proofs.intervals import ELEMENTARY
from bifurc.runtime import jaxprs

MOST_OPERATIONS = 5000
Rule = Callable[..., Expression]


def _in_each_case(selector: Expression, outcome: Callable[[int], Expression]) -> Expression:
    """A truth value or an index is a whole number, or a choice among such."""
    if selector.operation == "choice":
        switch, *cases = selector.operands
        return choice(switch, *(_in_each_case(case, outcome) for case in cases))
    if selector.value is None:
        raise NoEnclosure("an index that is computed")
    return outcome(int(selector.value))


def _greater(a: Expression, b: Expression) -> Expression:
    if a.operation == "choice" and b.value is not None:  # so that a flag that is zero is not taken for a switch
        return choice(a.operands[0], *(_greater(case, b) for case in a.operands[1:]))
    if b.operation == "choice" and a.value is not None:
        return choice(b.operands[0], *(_greater(a, case) for case in b.operands[1:]))
    return ZERO if a is b else choice(a - b, ONE, ZERO)


def _not(flag: Expression) -> Expression:
    return _in_each_case(flag, lambda value: ZERO if value else ONE)


def _either(one: Expression, other: Expression) -> Expression:
    return _in_each_case(one, lambda value: ONE if value else other)


def _differs(a: Expression, b: Expression) -> Expression:
    return _either(_greater(a, b), _greater(b, a))


def _larger(a: Expression, b: Expression) -> Expression:
    return choice(a - b, a, b)


def _smaller(a: Expression, b: Expression) -> Expression:
    return choice(a - b, b, a)


_ON_FLAGS: dict[str, Rule] = {
    "gt": _greater,
    "lt": lambda a, b: _greater(b, a),
    "ge": lambda a, b: _not(_greater(b, a)),
    "le": lambda a, b: _not(_greater(a, b)),
    "ne": _differs,
    "eq": lambda a, b: _not(_differs(a, b)),
    "not": _not,
    "or": _either,
    "and": lambda a, b: _in_each_case(a, lambda value: b if value else ZERO),
}
_ON_ANY: dict[str, Rule] = {
    **dict.fromkeys(("copy", "copy_p", "stop_gradient"), lambda a: a),
    "select_n": lambda which, *cases: _in_each_case(which, cases.__getitem__),
    "max": _larger,
    "min": _smaller,
    "clamp": lambda low, value, high: _smaller(_larger(value, low), high),
}
_ON_INTEGERS: dict[str, Rule] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "abs": lambda a: _larger(a, -a),
    "sign": lambda a: _greater(a, ZERO) - _greater(ZERO, a),
    "square": lambda a: a**2,
}
_ON_REALS: dict[str, Rule] = {
    **{name: functools.partial(function, name) for name in ELEMENTARY},
    "div": operator.truediv,
    "pow": power,
    "sqrt": lambda a: a**HALF,
    "rsqrt": lambda a: a**-HALF,
    "exp2": lambda a: power(lifted(2), a),
    "tan": lambda a: function("sin", a) / function("cos", a),
    "acos": lambda a: QUARTER_TURN - function("asin", a),
    "erfc": lambda a: 1 - function("erf", a),
}
_RULES = {"b": _ON_ANY | _ON_FLAGS, "i": _ON_ANY | _ON_INTEGERS, "f": _ON_ANY | _ON_INTEGERS | _ON_REALS}


class _Reader(Entrywise):
    def __init__(self) -> None:
        self._operations = 0

    def on_numbers(self, equation: core.JaxprEqn) -> Callable[..., Expression] | None:
        if not equation.invars or not equation.outvars:
            return None
        name, kind = equation.primitive.name, jaxprs.type_of(equation.outvars[0]).dtype.kind
        rule = _RULES.get(kind, {}).get(name)
        if name == "integer_pow":
            rule = functools.partial(lambda exponent, base: base**exponent, equation.params["y"])
        if name == "convert_element_type":
            rule = self._conversion(jaxprs.type_of(equation.invars[0]).dtype, equation.params["new_dtype"])
        return rule and functools.partial(self._counted, rule)

    @staticmethod
    def _conversion(old: np.dtype, new: np.dtype) -> Rule | None:
        """None for one that rounds."""
        if new.kind == "b":
            return lambda a: _differs(a, ZERO)
        return _ON_ANY["copy"] if new == np.float64 or (new.kind == "i" and old.kind in "bi") else None

    def _counted(self, rule: Rule, *entries: Any) -> Expression:
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            raise NoEnclosure("formulas so long")
        return rule(*map(lifted, entries))

    def total(self, terms: Sequence[Any]) -> Expression:
        return weighted_sum((1, lifted(term)) for term in terms)

    def product(self, a: Any, b: Any) -> Expression:
        return self._counted(operator.mul, a, b)

    def index(self, entry: Any) -> int | None:
        value = lifted(entry).value
        return None if value is None else int(value)

    def without_a_rule(self, equation: core.JaxprEqn, inputs: list[Any]) -> list[np.ndarray]:
        raise NoEnclosure(f"the operation {equation.primitive.name!r}")


def results_of(traced: core.ClosedJaxpr, arguments: Sequence[Any]) -> list[Expression]:
    """End to end. The arguments are arrays of numbers and expressions."""
    return [lifted(entry) for result in _Reader().run(traced, arguments) for entry in np.ravel(result).tolist()]
