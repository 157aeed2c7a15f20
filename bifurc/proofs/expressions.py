"""Formulas with exact rational numbers, in a form that shows their factors.

Equal formulas are one object. A sum gives up whatever factors its terms share, which also tightens its enclosure.
Simplifying keeps the value wherever there was one, but may give one where there was none, as for x/x.
SymPy could do this, but takes longer to import than a proof takes to run.
"""

import weakref
import zlib
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

Rational = int | Fraction
Powers = dict["Expression", Rational]  # from each base to its exponent

DEEPEST = 150  # operations inside each other
MOST_BITS = 20_000  # of a numerator or a denominator
MOST_SCALED_BITS = 300  # of a factor that is taken out of a power, which must stay far from overflow
POSITIVE = ("exp", "cosh", "logistic")
_ROOTS = {"log": 1, "acosh": 1} | dict.fromkeys("expm1 log1p sin asin atan sinh tanh asinh atanh cbrt erf".split(), 0)
_AT_ZERO: dict[str, Rational] = {"exp": 1, "cos": 1, "cosh": 1, "logistic": Fraction(1, 2)}


class NoEnclosure(Exception):
    """The formulas hold something that cannot be bounded. The message names it."""


class Expression:
    """`operation` is the name of an elementary function, or of one of the functions below that make a node."""

    def __init__(self, operation: str, operands: tuple["Expression", ...], numbers: tuple[Rational, ...]) -> None:
        self.operation, self.operands, self.numbers = operation, operands, numbers
        own = frozenset(map(int, numbers)) if operation == "variable" else frozenset[int]()
        self.variables: frozenset[int] = own.union(*(operand.variables for operand in operands))
        self.depth: int = 1 + max((operand.depth for operand in operands), default=0)
        # Terms are sorted by this, so that their order does not depend on what the process did before.
        self.rank: int = hash((zlib.crc32(operation.encode()), *(operand.rank for operand in operands), *numbers))
        self.slopes: dict[int, Expression] = {}
        if self.depth > DEEPEST or any(max(map(int.bit_length, own.as_integer_ratio())) > MOST_BITS for own in numbers):
            raise NoEnclosure("formulas so long")

    def __add__(self, other: "Expression | Rational") -> "Expression":
        return weighted_sum([(1, self), (1, lifted(other))])

    def __sub__(self, other: "Expression | Rational") -> "Expression":
        return weighted_sum([(1, self), (-1, lifted(other))])

    def __rsub__(self, other: Rational) -> "Expression":
        return constant(other) - self

    def __neg__(self) -> "Expression":
        return weighted_sum([(-1, self)])

    def __mul__(self, other: "Expression | Rational") -> "Expression":
        return product([(self, 1), (lifted(other), 1)])

    def __truediv__(self, other: "Expression | Rational") -> "Expression":
        return product([(self, 1), (lifted(other), -1)])

    def __pow__(self, exponent: Rational) -> "Expression":
        return product([(self, exponent)])

    __radd__, __rmul__ = __add__, __mul__

    @property
    def value(self) -> Rational | None:
        """Of a rational constant."""
        return self.numbers[0] if self.operation == "constant" else None


_known: weakref.WeakValueDictionary[tuple[object, ...], Expression] = weakref.WeakValueDictionary()


def _node(operation: str, operands: Iterable[Expression] = (), numbers: Iterable[Rational] = ()) -> Expression:
    key = (operation, tuple(operands), tuple(numbers))
    return _known.get(key) or _known.setdefault(key, Expression(*key))


def constant(value: Rational | float) -> Expression:
    try:
        exact = Fraction(value)
    except (OverflowError, ValueError):
        raise NoEnclosure(f"the number {value}") from None
    return _node("constant", numbers=[exact.numerator if exact.denominator == 1 else exact])


def lifted(value: Expression | Rational | float) -> Expression:
    return value if isinstance(value, Expression) else constant(value)


def variable(index: int) -> Expression:
    """A coordinate of a box. One with a negative index runs from 0 to 1, inside a `mean`."""
    return _node("variable", numbers=[index])


ZERO, ONE, UNDEFINED = constant(0), constant(1), _node("undefined")


def _in_order(weights: Powers) -> Powers:
    return dict(sorted((item for item in weights.items() if item[1]), key=lambda item: item[0].rank))


def powers_in(term: Expression) -> Powers:
    return dict(zip(term.operands, term.numbers)) if term.operation == "product" else {term: 1}


def _shared(terms: Iterable[Expression]) -> Powers:
    first, *others = map(powers_in, terms)
    for own in others:
        first = {
            base: (min if power > 0 else max)(power, own[base])
            for base, power in first.items()
            if power * own.get(base, 0) > 0
        }
    return first


def weighted_sum(terms: Iterable[tuple[Rational, Expression]]) -> Expression:
    """The numbers of a sum's node are its constant term and then the weights."""
    weights: Powers = {}
    for factor, term in terms:
        if term.operation in ("sum", "constant"):
            for weight, inner in zip(term.numbers, (ONE, *term.operands)):
                weights[inner] = weights.get(inner, 0) + factor * weight
        else:
            weights[term] = weights.get(term, 0) + factor
    if UNDEFINED in weights:
        return UNDEFINED
    offset, weights = weights.pop(ONE, 0), _in_order(weights)
    if not weights:
        return constant(offset)
    if not offset and list(weights.values()) == [1]:
        return next(iter(weights))
    if not offset and len(weights) > 1 and (shared := _shared(weights)):
        rests = ({base: power - shared.get(base, 0) for base, power in powers_in(term).items()} for term in weights)
        rest = weighted_sum((weight, product(own.items())) for weight, own in zip(weights.values(), rests))
        return product([(rest, 1), *shared.items()])
    return _node("sum", weights, [offset, *weights.values()])


def scale_and_shape(expression: Expression) -> tuple[Rational, Expression]:
    """Their product is the expression, and the shape is the same for all its multiples."""
    if expression.value is not None:
        return expression.value, ONE
    if expression.operation != "sum" or (scale := expression.numbers[1]) == 1:
        return 1, expression
    return scale, weighted_sum([(1 / Fraction(scale), expression)])


def _is_a_sigmoid(shape: Expression) -> bool:
    return shape.operation == "sum" and [own.operation for own in shape.operands] == ["exp"] and shape.numbers[0] > 0


def product(factors: Iterable[tuple[Expression, Rational]]) -> Expression:
    """The numbers of a product's node are its exponents."""
    coefficient: Rational = 1
    exponents: Powers = {}
    for base, exponent in factors:
        if base is UNDEFINED or (base is ZERO and exponent < 0):
            return UNDEFINED
        if not exponent or base is ONE:
            continue
        (scale, shape), is_whole, size = scale_and_shape(base), exponent.denominator == 1, max(exponent, -exponent)
        bits = abs(scale.numerator.bit_length() - scale.denominator.bit_length()) + (scale not in (1, -1))
        if base is ZERO:
            coefficient, powers = 0, {}
        elif is_whole and (size == 1 or bits * size < MOST_SCALED_BITS):
            if exponent < 0 and _is_a_sigmoid(shape):  # 1/(c + e^a), whose slope would overflow
                scale, rate = scale * shape.numbers[0], shape.operands[0].operands[0]
                shape = function("logistic", function("log", constant(shape.numbers[0])) - rate) ** -1
            coefficient *= scale if exponent == 1 else Fraction(scale) ** int(exponent)
            powers = {} if shape is ONE else powers_in(shape)
        elif not is_whole and scale > 0 and scale != 1 and shape.operation == "variable" and size < 4:
            powers = {constant(scale): 1, shape: 1}
        else:
            powers = {base: 1}
        for inner, power in powers.items():
            exponents[inner] = exponents.get(inner, 0) + power * exponent
    exponents = _in_order(exponents)
    if not exponents or not coefficient:
        return constant(coefficient)
    whole = (
        next(iter(exponents)) if list(exponents.values()) == [1] else _node("product", exponents, exponents.values())
    )
    return whole if coefficient == 1 else weighted_sum([(coefficient, whole)])


def factors_of(expression: Expression) -> Powers:
    """All that can vanish. Those with a negative exponent are its poles."""
    if expression is ZERO:
        return {ZERO: 1}
    shape = scale_and_shape(expression)[1]
    if shape.operation != "product":
        return {} if shape is ONE or shape.operation in POSITIVE else {shape: 1}
    found: Powers = {}
    for base, exponent in powers_in(shape).items():
        for inner, power in factors_of(base).items():
            found[inner] = found.get(inner, 0) + power * exponent
    return found


def function(name: str, argument: Expression) -> Expression:
    if argument is UNDEFINED:
        return UNDEFINED
    if argument is ZERO and name in _AT_ZERO:
        return constant(_AT_ZERO[name])
    return ZERO if argument.value == _ROOTS.get(name, ()) else _node(name, [argument])


def power(base: Expression, exponent: Expression) -> Expression:
    if exponent.value is not None:
        return base**exponent.value
    if not base.variables and (base.value or 0) > 0:
        return function("exp", exponent * function("log", base))
    return UNDEFINED if UNDEFINED in (base, exponent) else _node("power", [base, exponent])


def choice(switch: Expression, above: Expression, below: Expression) -> Expression:
    """By the sign of the switch. Where that is zero, it may be either."""
    if switch.value or above is below:
        return above if (switch.value or 0) > 0 else below
    return _node("choice", [switch, above, below])


def mean(body: Expression, dummy: int, order: Rational = 0) -> Expression:
    """Over the variable s of this negative index, from 0 to 1, with a weight in proportion to s^order."""
    scale, shape = scale_and_shape(body)
    powers = powers_in(shape)
    extra = max(0, powers.get(variable(dummy), 0))
    rest = product([*powers.items(), (variable(dummy), -extra)])
    inner = _node("mean", [rest], [dummy, order + extra]) if dummy in rest.variables else rest
    return inner * (scale * Fraction(order + 1) / (order + extra + 1))


def quotient(direct: Expression, limit: Expression, path: Expression, divisor: Expression) -> Expression:
    """One function in two forms: `direct` is 0/0 where the divisor vanishes, and `limit` holds if `path` is smooth."""
    if divisor is ZERO:
        return limit
    return (
        direct
        if factors_of(divisor).keys().isdisjoint(_poles(direct))
        else _node("quotient", [direct, limit, path, divisor])
    )


def _poles(expression: Expression) -> list[Expression]:
    products = (node for node in nodes_of([expression]) if node.operation == "product")
    return [base for node in products for base, exponent in powers_in(node).items() if exponent < 0]


def continuity(expressions: Iterable[Expression]) -> Expression:
    """One where all of these are continuous, and zero elsewhere."""
    return _node("continuity", expressions)


def nodes_of(expressions: Sequence[Expression]) -> list[Expression]:
    """Each once, after its operands."""
    found: dict[Expression, None] = {}

    def visit(node: Expression) -> None:
        if node not in found:
            for operand in node.operands:
                visit(operand)
            found[node] = None

    for expression in expressions:
        visit(expression)
    return list(found)


def substituted(expression: Expression, values: Mapping[int, Expression]) -> Expression:
    """With expressions in place of some variables."""
    done: dict[Expression, Expression] = {}
    for node in nodes_of([expression]):
        if node.variables.isdisjoint(values):
            done[node] = node
        elif node.operation == "variable":
            done[node] = values[int(node.numbers[0])]
        else:
            done[node] = _rebuilt(node, [done[operand] for operand in node.operands])
    return done[expression]


def _rebuilt(node: Expression, operands: list[Expression]) -> Expression:
    match node.operation:
        case "sum":
            return weighted_sum(zip(node.numbers, [ONE, *operands]))
        case "product":
            return product(zip(operands, node.numbers))
        case "power":
            return power(*operands)
        case "choice":
            return choice(*operands)
        case "mean":
            return mean(operands[0], int(node.numbers[0]), node.numbers[1])
        case "quotient":
            return quotient(*operands)
        case "continuity":
            return continuity(operands)
    return function(node.operation, operands[0])
