"""JAX's elementwise operations on single numbers, with constants folded.

A constant zero is *structural*: it cancels whatever it multiplies, even infinity. Forward differentiation along unit
vectors thus costs only the entries of a Jacobian that can differ from zero.
"""

import functools
import math
import operator
from collections.abc import Callable

from bifurc.runtime.native.routine import REAL, TRUTH, WHOLE, Instruction, Routine, Scalar, Unsupported, kind_of

Operation = Callable[..., Scalar]  # of the routine and its operands

IN_THE_C_LIBRARY = """acos acosh asin asinh atan atan2 atanh cbrt cos cosh erf erfc exp exp2 expm1 log log1p pow
    sin sinh tan tanh""".split()
NEVER_WIDE = frozenset([*IN_THE_C_LIBRARY, "logistic"])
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


def add(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(a, Instruction) and not isinstance(b, Instruction):
        return a + b
    if a == 0 or b == 0:
        return b if a == 0 else a
    return _binary(code, "fadd", "add", a, b)


def subtract(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(b, Instruction):
        return add(code, a, -b)
    return negate(code, b) if a == 0 else _binary(code, "fsub", "sub", a, b)


def negate(code: Routine, a: Scalar) -> Scalar:
    if not isinstance(a, Instruction):
        return -a
    return code.value(kind_of(a), "fneg double {}" if a.kind == REAL else "sub i64 0, {}", a)


def multiply(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if not isinstance(a, Instruction) and not isinstance(b, Instruction):
        return a * b
    if a == 0 or b == 1:
        return a
    if b == 0 or a == 1:
        return b
    return _binary(code, "fmul", "mul", a, b)


def divide(code: Routine, a: Scalar, b: Scalar) -> Scalar:
    if b == 1 or (a == 0 and b != 0):
        return a
    if isinstance(b, float) and abs(math.frexp(b)[0]) == 0.5:  # a power of two has an exact reciprocal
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
    kind = kind_of(yes)
    return code.value(kind, f"select i1 {{}}, {kind} {{}}, {kind} {{}}", condition, yes, no)


def select(code: Routine, which: Scalar, *cases: Scalar) -> Scalar:
    """The case with this number. False counts as 0 and true as 1."""
    if kind_of(which) == TRUTH:
        return choose(code, which, cases[1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = choose(code, compare(code, which, number, "eq"), case, chosen)
    return chosen


def extreme(code: Routine, a: Scalar, b: Scalar, test: str) -> Scalar:
    """The larger for "gt" and the smaller for "lt". As in JAX, it is NaN if either is."""
    if not isinstance(b, Instruction):
        a, b = b, a
    unless_a_is_nan = choose(code, compare(code, a, b, test), a, b)
    return choose(code, is_nan(code, a), a, unless_a_is_nan)


def is_nan(code: Routine, a: Scalar) -> Scalar:
    return kind_of(a) == REAL and compare(code, a, a, "ne")


def clamp(code: Routine, low: Scalar, value: Scalar, high: Scalar) -> Scalar:
    return extreme(code, extreme(code, value, low, "gt"), high, "lt")


def _magnitude(code: Routine, a: Scalar) -> Scalar:
    if not isinstance(a, Instruction):
        return abs(a)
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
    if not isinstance(a, Instruction) and math.isfinite(a):
        return float(a) if kind == REAL else int(a)
    if kind == REAL:
        return code.value(REAL, "uitofp i1 {} to double" if kind_of(a) == TRUTH else "sitofp i64 {} to double", a)
    if kind_of(a) == TRUTH:
        return code.value(WHOLE, "zext i1 {} to i64", a)
    # Out of range, LLVM's result is undefined. Frozen, it is some number, which an index is then clamped from.
    return code.value(WHOLE, "freeze i64 {}", code.value(WHOLE, "fptosi double {} to i64", a))


def _called(function: str) -> Operation:
    return lambda code, *operands: code.call(function, *(converted(code, value, REAL) for value in operands))


OPERATIONS: dict[str, Operation] = {
    **{name: _called(name) for name in IN_THE_C_LIBRARY},
    **{name: _called(f"llvm.{name}.f64") for name in _IN_LLVM},
    **{name: functools.partial(compare, test=name) for name in _COMPARISONS},
    "add": add,
    "add_any": add,
    "sub": subtract,
    "neg": negate,
    "mul": multiply,
    "div": divide,
    "rem": _remainder,
    "square": lambda code, a: multiply(code, a, a),
    "rsqrt": lambda code, a: divide(code, 1.0, code.call("llvm.sqrt.f64", a)),
    "logistic": lambda code, a: divide(code, 1.0, add(code, 1.0, code.call("exp", negate(code, a)))),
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
