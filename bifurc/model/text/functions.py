"""The operators and built-in functions of the text syntax, and the evaluation of a parsed expression."""

import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from bifurc.model.delays import delay
from bifurc.model.text.grammar import Node

Number = Any  # a NumPy or Python float while the text is read, and a traced array while its equations run


def _flag(test: Callable[..., Number]) -> Callable[..., Number]:
    return lambda *values: test(*values) * 1.0


def _power(base: Number, exponent: Number) -> Number:
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64:
        return base ** int(exponent)
    return base**exponent


def _remainder(value: Number, modulus: Number) -> Number:
    rest = jnp.fmod(value, modulus)
    return jnp.where(rest < 0, rest + modulus, rest)


OPERATORS: dict[str, Callable[..., Number]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    "<": _flag(operator.lt),
    "<=": _flag(operator.le),
    ">": _flag(operator.gt),
    ">=": _flag(operator.ge),
    "==": _flag(operator.eq),
    "!=": _flag(operator.ne),
    "&": _flag(lambda a, b: (a != 0) & (b != 0)),
    "|": _flag(lambda a, b: (a != 0) | (b != 0)),
}
_SAME_IN_JAX = (
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log10 log2 log1p sqrt abs sign "
    "floor ceil"
)
_UNARY: dict[str, Callable[..., Number]] = {name: getattr(jnp, name) for name in _SAME_IN_JAX.split()} | {
    "ln": jnp.log,
    "flr": jnp.floor,
    "heav": _flag(lambda x: x >= 0),
    "not": _flag(lambda x: x == 0),
    "erf": lax.erf,
    "erfc": lax.erfc,
    "lgamma": lax.lgamma,
}
_BINARY: dict[str, Callable[..., Number]] = {
    "atan2": jnp.arctan2,
    "delay": delay,
    "max": jnp.maximum,
    "min": jnp.minimum,
    "mod": _remainder,
    "pow": _power,
}
FUNCTIONS = {name: (1, f) for name, f in _UNARY.items()} | {name: (2, f) for name, f in _BINARY.items()}


def evaluate(node: Node, leaf: Callable[[Node, list[Number]], Number]) -> Number:
    """`leaf` gives the value of a name or a call, from the node and its evaluated arguments."""
    if node.kind == "number":
        return np.float64(node.value)
    values = []
    for child in node.children:
        values.append(evaluate(child, leaf))
    if node.kind == "negate":
        return -values[0]
    if node.kind == "choice":
        return jnp.where(values[0] != 0, values[1], values[2])
    if node.kind != "chain":
        return leaf(node, values)
    result = values[0]
    with np.errstate(all="ignore"):
        for symbol, value in zip(node.value, values[1:]):
            result = OPERATORS[symbol](result, value)
    return result
