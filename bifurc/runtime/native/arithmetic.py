"""JAX's elementwise operations on single numbers, with constants folded.

Each gives what IEEE 754 gives, down to NaN and the sign of zero. Only `STRUCTURAL_ZERO` is folded further, so that
forward differentiation along unit vectors costs just the entries of a Jacobian that can differ from zero.
"""

import functools
import math
import operator
from collections.abc import Callable

from bifurc.runtime.native.routine import (
    NEGATIVE_ZERO,
    REAL,
    STRUCTURAL_ZERO,
    TRUTH,
    WHOLE,
    Instruction,
    Routine,
    Scalar,
    Unsupported,
    constant,
    kind_of,
)

Operation = Callable[..., Scalar]  # of the routine and its operands

_IN_LLVM = ("sqrt", "floor", "ceil")
# For each comparison: what folds it, and LLVM's names for it on reals and on whole numbers.
_COMPARISONS = {
    "eq": (operator.eq, "oeq", "eq"),
    "ne": (operator.ne, "une", "ne"),
    "lt": (operator.lt, "olt", "slt"),
    "le": (operator.le, "ole", "sle"),
    "gt": (operator.gt, "ogt", "sgt"),
    "ge": (operator.ge, "oge", "sge"),
}


def _binary(code: Routine, on_reals: str, on_whole_numbers: str, a: Scalar, b: Scalar) -> Scalar:
    kind = kind_of(a)
    return code.value(kind, f"{on_reals if kind == REAL else on_whole_numbers} {kind} {{}}, {{}}", a, b)


def _adds_nothing(a: Scalar) -> bool:
    """Python's 0.0 does not qualify: it turns -0.0 into itself."""
    return a is STRUCTURAL_ZERO or a is NEGATIVE_ZERO or (isinstance(a, int) and a == 0)


def _is_structural_and_zero(a: Scalar, b: Scalar) -> bool:
    return (a is STRUCTURAL_ZERO and b == 0) or (b is STRUCTURAL_ZERO and a == 0)


def add(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(a, Instruction) and not isinstance(b, Instruction):
        return constant(a + b)
    if _is_structural_and_zero(a, b):
        return STRUCTURAL_ZERO
    if _adds_nothing(a) or _adds_nothing(b):
        return b if _adds_nothing(a) else a
    return _binary(code, "fadd", "add", a, b)


def subtract(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(b, Instruction) or _adds_nothing(a) or b is STRUCTURAL_ZERO:
        return add(code, a, negate(code, b))
    return _binary(code, "fsub", "sub", a, b)


def negate(code: Routine, a: Scalar) -> Scalar:
    if not isinstance(a, Instruction):
        return constant(-a)
    if a is STRUCTURAL_ZERO:
        return a
    return code.value(REAL, "fneg double {}", a) if a.kind == REAL else _binary(code, "", "sub", 0, a)


def multiply(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(a, Instruction) and not isinstance(b, Instruction):
        return constant(a * b)
    if a is STRUCTURAL_ZERO or b == 1:
        return a
    if b is STRUCTURAL_ZERO or a == 1:
        return b
    return _binary(code, "fmul", "mul", a, b)


def divide(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if b == 1 or (a is STRUCTURAL_ZERO and b is not STRUCTURAL_ZERO):
        return a
    if isinstance(b, float) and abs(math.frexp(b)[0]) == 0.5 and math.isfinite(1 / b):  # a power of two
        return multiply(code, a, 1 / b)
    _check_divisor(b)
    return _binary(code, "fdiv", "sdiv", a, b)


def _remainder(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    _check_divisor(b)
    return _binary(code, "frem", "srem", a, b)


def _check_divisor(divisor: Scalar) -> None:
    """The processor stops the program at a whole division by zero."""
    if kind_of(divisor) != REAL and (isinstance(divisor, Instruction) or divisor <= 0):
        raise Unsupported("it divides whole numbers")


def whole_power(code: Routine, base: Scalar, exponent: int) -> Scalar:
    if exponent < 0:
        return divide(code, 1.0, whole_power(code, base, -exponent))
    if exponent == 0:
        return converted(code, 1, kind_of(base))
    half = whole_power(code, base, exponent // 2)
    square = multiply(code, half, half)
    return multiply(code, square, base) if exponent % 2 else square


def compare(code: Routine, a: Scalar, b: Scalar, test: str) -> Scalar:
    fold, on_reals, on_whole_numbers = _COMPARISONS[test]
    a, b = (0.0 if side is STRUCTURAL_ZERO else side for side in (a, b))
    if not isinstance(a, Instruction) and not isinstance(b, Instruction):
        return bool(fold(a, b))
    if kind_of(a) == REAL:
        return code.value(TRUTH, f"fcmp {on_reals} double {{}}, {{}}", a, b)
    a, b = converted(code, a, WHOLE), converted(code, b, WHOLE)
    return code.value(TRUTH, f"icmp {on_whole_numbers} i64 {{}}, {{}}", a, b)


def both(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if a is False or b is True:
        return a
    return b if b is False or a is True else _binary(code, "", "and", a, b)


def either(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if a is True or b is False:
        return a
    return b if b is True or a is False else _binary(code, "", "or", a, b)


def _opposite(code: Routine, a: Scalar) -> Scalar:
    if isinstance(a, bool):
        return not a
    return _binary(code, "", "xor", a, True if kind_of(a) == TRUTH else -1)


def choose(code: Routine, condition: Scalar, yes: Scalar, no: Scalar) -> Scalar:
    if not isinstance(condition, Instruction):
        return yes if condition else no
    if yes == no:
        return yes
    if _is_structural_and_zero(yes, no):
        return STRUCTURAL_ZERO
    kind = kind_of(yes)
    return code.value(kind, f"select i1 {{}}, {kind} {{}}, {kind} {{}}", condition, yes, no)


def select(code: Routine, which: Scalar, *cases: Scalar) -> Scalar:
    """The case with this number. False counts as 0 and true as 1, and a number out of range as the nearest."""
    if kind_of(which) == TRUTH:
        return choose(code, which, cases[1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = choose(code, compare(code, which, number, "ge"), case, chosen)
    return chosen


def extreme(code: Routine, a: Scalar, b: Scalar, test: str) -> Scalar:
    """The larger for "gt" and the smaller for "lt". As in JAX, it is NaN if either is, and 0.0 exceeds -0.0."""
    if not isinstance(a, Instruction) and not isinstance(b, Instruction):
        return b if b != b or compare(code, b, a, test) else a
    if a is b:
        return a
    if isinstance(b, float):
        a, b = b, a
    if kind_of(a) != REAL or (isinstance(a, float) and a == a and a != 0):
        return choose(code, compare(code, a, b, test), a, b)
    if not code.is_unrolled:
        return code.call("llvm.maximum.f64" if test == "gt" else "llvm.minimum.f64", a, b)
    # LLVM's own takes three times as long. The two orders of a comparison differ only for zeros and NaN.
    orders = (choose(code, compare(code, x, y, test), x, y) for x, y in ((a, b), (b, a)))
    bits = [code.value(WHOLE, "bitcast double {} to i64", value) for value in orders]
    result = code.value(REAL, "bitcast i64 {} to double", _binary(code, "", "and" if test == "gt" else "or", *bits))
    return result if test == "lt" else choose(code, code.value(TRUTH, "fcmp uno double {}, {}", a, b), math.nan, result)


def is_nan(code: Routine, a: Scalar) -> Scalar:
    return kind_of(a) == REAL and compare(code, a, a, "ne")


def clamp(code: Routine, low: Scalar, value: Scalar, high: Scalar) -> Scalar:
    return extreme(code, extreme(code, value, low, "gt"), high, "lt")


def _magnitude(code: Routine, a: Scalar) -> Scalar:
    if not isinstance(a, Instruction):
        return constant(abs(a))
    if a is STRUCTURAL_ZERO:
        return a
    return code.call("llvm.fabs.f64", a) if a.kind == REAL else extreme(code, a, negate(code, a), "gt")


def _sign(code: Routine, a: Scalar) -> Scalar:
    if kind_of(a) != REAL:
        return clamp(code, -1, a, 1)
    is_signed = code.value(TRUTH, "fcmp one double {}, {}", a, 0.0)  # neither zero nor NaN
    return choose(code, is_signed, code.call("llvm.copysign.f64", 1.0, a), a)


def converted(code: Routine, a: Scalar, kind: str) -> Scalar:
    if kind_of(a) == kind:
        return a
    if kind == TRUTH:
        return compare(code, a, converted(code, 0, kind_of(a)), "ne")
    if not isinstance(a, Instruction) and (kind == REAL or abs(a) < 2**63):
        return float(a) if kind == REAL else int(a)
    if kind == REAL:
        return code.value(REAL, "uitofp i1 {} to double" if kind_of(a) == TRUTH else "sitofp i64 {} to double", a)
    if kind_of(a) == TRUTH:
        return code.value(WHOLE, "zext i1 {} to i64", a)
    return code.call("llvm.fptosi.sat.i64.f64", a, kind=WHOLE)  # as in XLA, NaN gives zero


def wrapped(code: Routine, a: Scalar) -> Scalar:
    """A whole number as 32 bits hold it."""
    if not isinstance(a, Instruction):
        return (int(a) + 2**31) % 2**32 - 2**31
    return code.value(WHOLE, "ashr i64 {}, {}", code.value(WHOLE, "shl i64 {}, {}", a, 32), 32)


def _rounded(code: Routine, a: Scalar, rounding_method: int) -> Scalar:
    """Halves go away from zero, or by JAX's second method to the even neighbour."""
    return code.call("llvm.roundeven.f64" if rounding_method else "llvm.round.f64", a)


def called(function: str) -> Operation:
    return lambda code, *operands: code.call(function, *(converted(code, value, REAL) for value in operands))


OPERATIONS: dict[str, Operation] = {
    **{name: called(f"llvm.{name}.f64") for name in _IN_LLVM},
    **{name: functools.partial(compare, test=name) for name in _COMPARISONS},
    "add": add,
    "add_any": add,
    "sub": subtract,
    "neg": negate,
    "mul": multiply,
    "div": divide,
    "rem": _remainder,
    "round": _rounded,
    "square": lambda code, a: multiply(code, a, a),
    "rsqrt": lambda code, a: divide(code, 1.0, code.call("llvm.sqrt.f64", a)),
    "abs": _magnitude,
    "sign": _sign,
    "max": functools.partial(extreme, test="gt"),
    "min": functools.partial(extreme, test="lt"),
    "clamp": clamp,
    "is_finite": lambda code, a: compare(code, _magnitude(code, a), math.inf, "lt"),
    "and": both,
    "or": either,
    "not": _opposite,
    "xor": lambda code, a, b: _binary(code, "", "xor", a, b),
    "select_n": select,
}
