"""The elementary functions. The C library takes no vectors, so the commonest are written out for those."""

import functools
import math
from collections.abc import Sequence

from bifurc.runtime.native import arithmetic
from bifurc.runtime.native.arithmetic import Operation, add, choose, compare, multiply, subtract
from bifurc.runtime.native.routine import LANES, REAL, WHOLE, Routine, Scalar, is_wide

IN_THE_C_LIBRARY = """acos acosh asin asinh atan atan2 atanh cbrt cos cosh erf erfc exp exp2 expm1 log log1p pow
    sin sinh tan tanh""".split()
COST_OF_A_CALL = 20  # in additions
COSTS = dict.fromkeys(IN_THE_C_LIBRARY, COST_OF_A_CALL) | dict.fromkeys("div sqrt rem exp logistic sin cos".split(), 4)
# Sums, of which all terms but the last have few enough bits for exact products (Cody and Waite, 1980).
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487111665e-21, 8.4784276603689e-32)
_LARGEST_ANGLE = 1e6  # up to which those products are exact
_ROUNDER = 1.5 * 2**52  # adding this leaves a number's nearest whole one in the low bits


def _fused(code: Routine, x: Scalar, y: Scalar, z: Scalar) -> Scalar:
    return code.call("llvm.fmuladd.f64", x, y, z)


def _nearest(code: Routine, x: Scalar, factor: float) -> Scalar:
    return subtract(code, _fused(code, x, factor, _ROUNDER), _ROUNDER)


def _low_bits(code: Routine, whole: Scalar) -> Scalar:
    return code.value(WHOLE, "bitcast double {} to i64", add(code, whole, _ROUNDER))


def _reduced(code: Routine, a: Scalar, unit: Sequence[float]) -> tuple[Scalar, Scalar]:
    """The nearest number of units, and what is left."""
    count = _nearest(code, a, 1 / sum(unit))
    return count, functools.reduce(lambda rest, part: _fused(code, count, -part, rest), unit, a)


def _polynomial(code: Routine, x: Scalar, terms: Sequence[Scalar]) -> Scalar:
    """With an even number of terms, in pairs, so that fewer operations wait for each other."""
    pairs = [_fused(code, odd, x, even) for even, odd in zip(terms[::2], terms[1::2])]
    return functools.reduce(lambda total, pair: _fused(code, total, multiply(code, x, x), pair), pairs[::-1])


def _exponential(code: Routine, a: Scalar) -> Scalar:
    """e^a is 2^k e^r with |r| < ln(2)/2, and e^r is its Taylor series."""
    if not is_wide(a):
        return code.call("exp", a)

    def power_of_two(k: Scalar) -> Scalar:
        bits = code.value(WHOLE, "shl i64 {}, {}", _low_bits(code, add(code, k, 1023.0)), 52)
        return code.value(REAL, "bitcast i64 {} to double", bits)

    a = choose(code, compare(code, a, -750.0, "lt"), -750.0, choose(code, compare(code, a, 750.0, "gt"), 750.0, a))
    k, r = _reduced(code, a, _LN2)
    tail = _polynomial(code, r, [1 / math.factorial(order) for order in range(2, 14)])
    series = add(code, _fused(code, tail, multiply(code, r, r), r), 1.0)
    half = _nearest(code, k, 0.5)  # in two factors, so that the result overflows and underflows by itself
    return multiply(code, multiply(code, series, power_of_two(half)), power_of_two(subtract(code, k, half)))


def _by_quadrant(code: Routine, a: Scalar, lead: float) -> Scalar:
    """The sine of an angle and so many right angles, from the Taylor series about the nearest right angle."""
    k, r = _reduced(code, a, _HALF_PI)
    square, quadrant = multiply(code, r, r), _low_bits(code, add(code, k, lead))
    tails = ([(-1) ** j / math.factorial(2 * j + odd) for j in range(1, 9)] for odd in (0, 1))
    cosine, ratio = (_fused(code, _polynomial(code, square, tail), square, 1.0) for tail in tails)
    is_odd, is_negative = (compare(code, code.value(WHOLE, "and i64 {}, {}", quadrant, bit), 0, "ne") for bit in (1, 2))
    value = choose(code, is_odd, cosine, multiply(code, r, ratio))
    return choose(code, is_negative, arithmetic.negate(code, value), value)


def _wave(code: Routine, a: Scalar, name: str) -> Scalar:
    """A sine or a cosine. If any lane holds a huge angle, the C library takes them all."""
    if not is_wide(a):
        return code.call(name, a)
    is_huge = compare(code, code.call("llvm.fabs.f64", a), _LARGEST_ANGLE, "gt")
    any_is_huge = functools.reduce(functools.partial(arithmetic.either, code), code.unpacked(is_huge, LANES))
    usual, before = _by_quadrant(code, a, float(name == "cos")), code.block
    slowly, after = code.new_block(), code.new_block()
    code.branch(any_is_huge, slowly, after)
    code.enter(slowly)
    with code.nested():
        each = code.packed([code.call(name, angle) for angle in code.unpacked(a, LANES)])
        code.jump(after)
    code.enter(after)
    return code.merge([(usual, before), (each, slowly)])


def _logistic(code: Routine, a: Scalar) -> Scalar:
    return arithmetic.divide(code, 1.0, add(code, 1.0, _exponential(code, arithmetic.negate(code, a))))


OPERATIONS: dict[str, Operation] = {
    **{name: arithmetic.called(name) for name in IN_THE_C_LIBRARY},
    **{name: functools.partial(_wave, name=name) for name in ("sin", "cos")},
    "exp": _exponential,
    "logistic": _logistic,
}
