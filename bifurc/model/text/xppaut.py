"""Where XPPAUT reads a text otherwise than mathematics does."""

import re

from bifurc.model.text.grammar import Node, nodes

# How tightly XPPAUT binds each operator. Equals are applied from the left.
_SUM, _PRODUCT, _POWER = 4, 6, 7
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_PRIORITY = dict.fromkeys("+-|", _SUM) | dict.fromkeys("*/&", _PRODUCT) | dict.fromkeys(("^", *_COMPARISONS), _POWER)
_ATOM = 9
_LEADING_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_EXAMPLES = {
    "&": "`&` is read after the arithmetic beside it, as in a & (b + c). XPPAUT reads (a & b) + c, binding it as `*`.",
    "|": "`|` is read after the arithmetic beside it, as in a | (b + c). XPPAUT reads (a | b) + c, binding it as `+`.",
}
_COMPARISON_EXAMPLE = (
    "a comparison is read after the arithmetic, sign or power beside it, as in (-a) > (b + c). "
    "XPPAUT reads -(a > b) + c."
)


def value_of(text: str) -> float:
    """What XPPAUT takes from a value in `par` or `init`: the number that it begins with, or else zero."""
    number = _LEADING_NUMBER.match(text)
    return float(number[0]) if number else 0.0


def other_grouping(root: Node) -> str | None:
    """A sentence on the first logical operator whose operands XPPAUT groups otherwise, if there is one."""
    for node, _ in nodes(root):
        if node.kind != "chain" or node.value[0] not in ("&", "|", *_COMPARISONS):
            continue
        operator, (first, *later) = node.value[0], node.children
        loses_left = _priority(first) < _PRIORITY[operator]
        # XPPAUT refuses a sign after an operator, so it has no second reading of `x > -1`.
        loses_right = any(_priority(side) <= _PRIORITY[operator] for side in later if side.kind != "negate")
        if loses_left or loses_right:
            return _EXAMPLES.get(operator, _COMPARISON_EXAMPLE)
    return None


def _priority(node: Node) -> int:
    if node.bracketed:
        return _ATOM
    if node.kind == "chain":
        return _PRIORITY[node.value[0]]
    is_not = node.kind == "call" and node.value.lower() == "not"
    return _PRODUCT if node.kind == "negate" or is_not else _ATOM
