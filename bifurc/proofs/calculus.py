"""Exact derivatives and determinants, and division by a factor that a formula has but does not show."""

import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction

from bifurc.proofs.expressions import (
    ONE,
    UNDEFINED,
    ZERO,
    Expression,
    choice,
    function,
    mean,
    power,
    powers_in,
    product,
    quotient,
    substituted,
    variable,
    weighted_sum,
)

Matrix = Sequence[Sequence[Expression]]
HALF = Fraction(1, 2)
QUARTER_TURN = 2 * function("atan", ONE)

_DERIVATIVES: dict[str, Callable[[Expression], Expression]] = {
    "exp": lambda a: function("exp", a),
    "expm1": lambda a: function("exp", a),
    "log": lambda a: a**-1,
    "log1p": lambda a: (1 + a) ** -1,
    "logistic": lambda a: function("logistic", a) * function("logistic", -a),
    "sin": lambda a: function("cos", a),
    "cos": lambda a: -function("sin", a),
    "asin": lambda a: (1 - a**2) ** -HALF,
    "atan": lambda a: (1 + a**2) ** -1,
    "sinh": lambda a: function("cosh", a),
    "cosh": lambda a: function("sinh", a),
    "tanh": lambda a: function("cosh", a) ** -2,
    "asinh": lambda a: (a**2 + 1) ** -HALF,
    "acosh": lambda a: (a**2 - 1) ** -HALF,
    "atanh": lambda a: (1 - a**2) ** -1,
    "cbrt": lambda a: function("cbrt", a) ** -2 / 3,
    "erf": lambda a: function("exp", -(a**2)) * (QUARTER_TURN / 2) ** -HALF,
}


def slope(expression: Expression, by: int) -> Expression:
    """The derivative, wherever the expression and this are both continuous."""
    if by not in expression.variables:
        return ZERO
    if by not in expression.slopes:
        expression.slopes[by] = _slope(expression, by)
    return expression.slopes[by]


def _slope(node: Expression, by: int) -> Expression:
    operands = node.operands
    match node.operation:
        case "variable":
            return ONE
        case "sum":
            return weighted_sum((weight, slope(term, by)) for weight, term in zip(node.numbers[1:], operands))
        case "product":
            powers = powers_in(node)
            return weighted_sum(
                (exponent, product([*(powers | {base: exponent - 1}).items(), (slope(base, by), 1)]))
                for base, exponent in powers.items()
                if by in base.variables
            )
        case "power":
            base, exponent = operands
            by_base = exponent * power(base, exponent - 1) * slope(base, by)
            return by_base + (ZERO if base is ZERO else node * function("log", base) * slope(exponent, by))
        case "choice":
            return choice(operands[0], slope(operands[1], by), slope(operands[2], by))
        case "mean":
            return mean(slope(operands[0], by), int(node.numbers[0]), node.numbers[1])
        case "quotient":
            return quotient(slope(operands[0], by), slope(operands[1], by), *operands[2:])
        case "continuity":
            return UNDEFINED
    return _DERIVATIVES[node.operation](operands[0]) * slope(operands[0], by)


def determinant(matrix: Matrix) -> Expression:
    """Of a small one. An entry that is multiplied by zero may be undefined."""
    terms = []
    for columns in itertools.permutations(range(len(matrix))):
        entries = [row[column] for row, column in zip(matrix, columns)]
        if ZERO not in entries:
            swaps = sum(first > second for first, second in itertools.combinations(columns, 2))
            terms.append(((-1) ** swaps, product((entry, 1) for entry in entries)))
    return weighted_sum(terms)


def invariants(matrix: Matrix) -> list[Expression]:
    """The sums of the eigenvalues' products by ones, by twos and so on: from the trace to the determinant."""
    n = len(matrix)
    return [
        weighted_sum(
            (1, determinant([[matrix[row][column] for column in kept] for row in kept]))
            for kept in itertools.combinations(range(n), size)
        )
        for size in range(1, n + 1)
    ]


def over_a_face(expression: Expression, state: int, value: Expression) -> Expression:
    """f/(x - value), for an f that is zero where x has this value. It is the mean slope of f on the way from there."""
    dummy, gap = min(0, *expression.variables) - 1, variable(state) - value
    on_the_way = {state: value + variable(dummy) * gap}
    limit = mean(substituted(slope(expression, state), on_the_way), dummy)
    return quotient(expression / gap, limit, substituted(expression, on_the_way), gap)
