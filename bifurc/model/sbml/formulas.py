"""MathML, as libSBML parses it, in the text syntax."""

import itertools
import math
from collections.abc import Callable
from typing import Any, Protocol

import libsbml

from bifurc.model.text import limits

AVOGADRO = 6.02214179e23  # as SBML fixes it
NOT_A_NUMBER, INFINITY = "(0/0)", "(1/0)"

_CHAINS = {"plus": (" + ", "0"), "times": ("*", "1"), "and": (" & ", "1"), "or": (" | ", "0")}
_RELATIONS = {"eq": "==", "neq": "!=", "gt": ">", "lt": "<", "geq": ">=", "leq": "<="}
_TEMPLATES = {
    **{name: f"{name}({{}})" for name in "abs exp ln floor not sin cos tan sinh cosh tanh".split()},
    **{f"arc{name}": f"a{name}({{}})" for name in "sin cos tan sinh cosh tanh".split()},
    **{
        key: template
        for name, plain in {
            "sec": "cos",
            "csc": "sin",
            "cot": "tan",
            "sech": "cosh",
            "csch": "sinh",
            "coth": "tanh",
        }.items()
        for key, template in ((name, f"(1/{plain}({{}}))"), (f"arc{name}", f"a{plain}(1/{{}})"))
    },
    "ceiling": "ceil({})",
    "factorial": "floor(exp(lgamma({} + 1)) + 0.5)",
    "divide": "({}/{})",
    "power": "({}^{})",
    "log": "(ln({1})/ln({0}))",
    "implies": "(({} == 0) | {})",
    "quotient": "(sign({0}/{1})*floor(abs({0}/{1})))",
    "rem": "(sign({0})*mod(abs({0}), abs({1})))",
}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1,
    libsbml.AST_CONSTANT_FALSE: 0,
    libsbml.AST_NAME_AVOGADRO: AVOGADRO,
}


class Scope(Protocol):
    """How the names in one formula are written."""

    def value(self, name: str) -> str: ...
    def rate(self, name: str) -> str: ...
    def time(self) -> str: ...
    def delayed(self, value: str, lag: str) -> str: ...
    def function(self, name: str) -> str: ...


def number(value: float) -> str:
    if not math.isfinite(value):
        return NOT_A_NUMBER if math.isnan(value) else INFINITY if value > 0 else f"(-{INFINITY})"
    digits = repr(float(value)).removesuffix(".0")
    return f"({digits})" if digits.startswith("-") else digits


def bare(text: str) -> str:
    """Without the parentheses around the whole."""
    depths = itertools.accumulate((letter == "(") - (letter == ")") for letter in text[:-1])
    return text[1:-1] if text.startswith("(") and all(depths) else text


def written(node: Any, scope: Scope) -> str:
    """Whole in itself, so that it can stand as any operand."""
    kind = node.getType()
    if kind in _CONSTANTS:
        return number(_CONSTANTS[kind])
    if node.isNumber():
        is_scientific = kind == libsbml.AST_REAL_E  # whose value libSBML rounds twice
        return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}") if is_scientific else node.getValue())
    if kind == libsbml.AST_NAME_TIME:
        return scope.time()
    if kind == libsbml.AST_NAME:
        return scope.value(node.getName())
    if kind == libsbml.AST_FUNCTION_RATE_OF:
        return scope.rate(node.getChild(0).getName())
    operands = [written(child, scope) for child in _operands(node)]
    if sum(map(len, operands)) > limits.CHARACTERS:
        raise ValueError(f"A formula is longer than the limit of {limits.CHARACTERS:,} characters.")
    if kind == libsbml.AST_FUNCTION:
        return f"{scope.function(node.getName())}({', '.join(map(bare, operands)) or '0'})"
    if kind == libsbml.AST_FUNCTION_DELAY and len(operands) == 2:
        return scope.delayed(*operands)
    name = node.getOperatorName() if node.isOperator() else node.getName()
    try:
        return _rule(name)(*operands)
    except (TypeError, IndexError):
        raise ValueError(f"The MathML function {name!r} cannot take {len(operands)} argument(s).") from None


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left."""
    kind, later = node.getType(), list[Any]()
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        if kind not in (libsbml.AST_PLUS, libsbml.AST_TIMES) or not children or children[0].getType() != kind:
            return children + later[::-1]
        node = children[0]
        later += children[:0:-1]


def _chain(joint: str, empty: str, *operands: str) -> str:
    return f"({joint.join(operands)})" if len(operands) > 1 else operands[0] if operands else empty


def _piecewise(*operands: str) -> str:
    text = operands[-1] if len(operands) % 2 else NOT_A_NUMBER
    for value, condition in reversed(list(zip(operands[::2], operands[1::2]))):
        text = f"(if({bare(condition)})then({bare(value)})else({bare(text)}))"
    return text


def _root(degree: str, radicand: str) -> str:
    return f"sqrt({bare(radicand)})" if degree == "2" else f"({radicand}^(1/{degree}))"


def _extreme(name: str, first: str, *others: str) -> str:
    return f"{name}({first}, {_extreme(name, *others)})" if others else first


def _rule(name: str) -> Callable[..., str]:
    if name in _CHAINS:
        return lambda *operands: _chain(*_CHAINS[name], *operands)
    if name in _RELATIONS:
        pair = f"({{}} {_RELATIONS[name]} {{}})".format
        return lambda *operands: _chain(" & ", "1", *itertools.starmap(pair, itertools.pairwise(operands)))
    if name in ("min", "max"):
        return lambda *operands: _extreme(name, *operands)
    others: dict[str, Callable[..., str]] = {
        "minus": lambda *operands: ("(-{})", "({} - {})")[len(operands) - 1].format(*operands),
        "xor": lambda *operands: f"mod({_chain(' + ', '0', *(f'({own} != 0)' for own in operands))}, 2)",
        "piecewise": _piecewise,
        "root": _root,
    }
    if name not in others and name not in _TEMPLATES:
        raise ValueError(f"The MathML function {name!r} is not supported.")
    return others.get(name) or _TEMPLATES[name].format
