"""Where XPPAUT reads a text otherwise than its author can have meant. Each rule was compared with `xppaut -silent`."""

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
    "not": "not(...) is read as a function, as in a*(not(b)). XPPAUT reads an operator, and loses what is beside it.",
}
_COMPARISON_EXAMPLE = (
    "a comparison is read after the arithmetic, sign or power beside it, as in (-a) > (b + c). "
    "XPPAUT reads -(a > b) + c."
)
_FLOW_METHODS = "emragvbqsc582y"  # the first letters of its integrators. With any other it iterates a map


def value_of(text: str) -> float:
    """What XPPAUT takes from a value in `par` or `init`: the number that it begins with, or else zero."""
    number = _LEADING_NUMBER.match(text)
    return float(number[0]) if number else 0.0


def other_grouping(root: Node) -> str | None:
    """A sentence on the first logical operator whose operands XPPAUT groups otherwise, if there is one."""
    for node, _ in nodes(root):
        if node.kind == "negate" and _is_a_bare_not(node.children[0]):
            return _EXAMPLES["not"]
        if node.kind != "chain":
            continue
        operator, (first, *later) = node.value[0], node.children
        if operator in ("&", "|", *_COMPARISONS):
            loses_left = _priority(first) < _PRIORITY[operator]
            # XPPAUT refuses a sign after an operator, so it has no second reading of `x > -1`.
            loses_right = any(_priority(side) <= _PRIORITY[operator] for side in later if side.kind != "negate")
            if loses_left or loses_right:
                return _EXAMPLES.get(operator, _COMPARISON_EXAMPLE)
        elif operator in "*/^" and any(map(_is_a_bare_not, node.children if operator == "^" else later)):
            return _EXAMPLES["not"]
    return None


def _is_a_bare_not(node: Node) -> bool:
    return node.kind == "call" and node.value.lower() == "not" and not node.bracketed


def _priority(node: Node) -> int:
    if node.bracketed:
        return _ATOM
    if node.kind == "chain":
        return _PRIORITY[node.value[0]]
    return _PRODUCT if node.kind == "negate" or _is_a_bare_not(node) else _ATOM


def other_index(index: str, value: float, following: str) -> str:
    """A sentence on an array's index that XPPAUT reads otherwise, from its text and what follows it. Else empty."""
    if not re.fullmatch(r"(j( *[-+*] *[0-9]+(\.0*)?)?| *-?[0-9]+) *", index):
        return f"[{index[:40]}] is worked out in full. XPPAUT knows only [j], [j+2], [j-2] and [j*2], and misreads it."
    if value < 0 and re.match(r" *(\^|\*\*|[<>=]=?)", following):
        return f"[{index}] counts as one number, as in ({value:g})^2. XPPAUT reads {value:g}^2. Add parentheses."
    return ""


def settings(line: str) -> dict[str, str]:
    """Those that XPPAUT takes from a line of options. It passes over any with a space beside the `=`."""
    words = [word.partition("=") for word in re.split("[ ,]+", line)[1:]]
    return {name.lower(): value for name, _, value in words if name and value}


def iterates(method: str) -> bool:
    """Whether XPPAUT takes the equations for a map, with this value of `meth`."""
    return method[0].lower() not in _FLOW_METHODS
