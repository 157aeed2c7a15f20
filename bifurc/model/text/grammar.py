"""The grammar of expressions."""

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from bifurc.model.text import limits
from bifurc.model.text.lines import Line

_RAISED = "\u2070\u00b9\u00b2\u00b3\u2074-\u2079"
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*(?:\.[^\W{_RAISED}]+)*"
_GRAMMAR = rf"""
?start: either
?either: both (OR both)* -> chain
?both: comparison (AND comparison)* -> chain
?comparison: sum (COMPARE sum)? -> chain
?sum: term ((PLUS | MINUS) term)* -> chain
?term: signed (TIMES signed)* -> chain
?signed: power | (PLUS | MINUS) signed -> sign
?power: atom | atom POWER exponent -> chain | atom RAISED -> raised
?exponent: atom | (PLUS | MINUS) exponent -> sign
?atom: NUMBER -> number
     | NAME -> name
     | NAME "(" either ("," either)* ")" -> call
     | IF either ")" _THEN either ")" _ELSE either ")" -> choice
     | "(" either ")" -> group
IF.2: /if *\(/i
_THEN.2: /then *\(/i
_ELSE.2: /else *\(/i
OR: /\|\|?/
AND: /&&?/
COMPARE: /<=|>=|==|!=|<|>|≤|≥|≠/
PLUS: "+"
MINUS: "-"
POWER.2: "^" | "**"
TIMES: "*" | "/"
RAISED: /\u207b?[{_RAISED}]+/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /{NAME}/
%ignore " "
"""
_SPELLINGS = {"**": "^", "||": "|", "&&": "&", "≤": "<=", "≥": ">=", "≠": "!="}


class Node(NamedTuple):
    """`kind` is number, name, call, negate, choice or chain. A chain's value is its operators, from the left."""

    kind: str
    value: Any
    children: tuple["Node", ...] = ()
    offset: int = 0
    bracketed: bool = False


def canonical(name: str) -> str:
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def nodes(root: Node) -> Iterator[tuple[Node, int]]:
    """Every node with its depth, without recursion."""
    pending = [(root, 1)]
    while pending:
        node, depth = pending.pop()
        yield node, depth
        pending.extend((child, depth + 1) for child in reversed(node.children))


class _Builder:
    """Lark calls the method that a rule names, with its parts: tokens, and the nodes that are built already."""

    def chain(self, parts: list[Any]) -> Node:
        operators = tuple(_SPELLINGS.get(operator, str(operator)) for operator in parts[1::2])
        return Node("chain", operators, tuple(parts[::2]), parts[1].start_pos) if operators else parts[0]

    def group(self, parts: list[Any]) -> Node:
        return parts[0]._replace(bracketed=True)

    def sign(self, parts: list[Any]) -> Node:
        return Node("negate", None, (parts[1],)) if parts[0] == "-" else parts[1]

    def raised(self, parts: list[Any]) -> Node:
        exponent = float(unicodedata.normalize("NFKC", parts[1]).replace("\u2212", "-"))
        return Node("chain", ("^",), (parts[0], Node("number", exponent)))

    def number(self, parts: list[Any]) -> Node:
        return Node("number", float(parts[0]), (), parts[0].start_pos)

    def name(self, parts: list[Any]) -> Node:
        return Node("name", canonical(str(parts[0])), (), parts[0].start_pos)

    def call(self, parts: list[Any]) -> Node:
        return Node("call", canonical(str(parts[0])), tuple(parts[1:]), parts[0].start_pos)

    def choice(self, parts: list[Any]) -> Node:
        return Node("choice", None, tuple(parts[1:]))


@functools.cache
def _parser() -> Any:
    import lark

    return lark.Lark(_GRAMMAR, parser="lalr", transformer=_Builder())


def expression(line: Line, start: int, end: int | None = None) -> Node:
    """Parse part of a line. Offsets in the result count from `start`."""
    import lark

    text = line.text[start:end]
    too_deep = f"The expression is nested deeper than the limit of {limits.NESTING}."
    if max(itertools.accumulate((c == "(") - (c == ")") for c in text), default=0) > limits.NESTING:
        raise line.error(too_deep, start)
    try:
        root: Node = _parser().parse(text)
    except lark.UnexpectedInput as fault:
        ended = isinstance(fault, lark.UnexpectedToken) and fault.token.type == "$END"
        offset = len(text) if ended else fault.pos_in_stream or 0
        raise line.error(f"Syntax error: {_diagnosis(text, offset)}", start + offset) from None
    for node, depth in nodes(root):
        if depth > limits.NESTING:
            raise line.error(too_deep, start)
        if node.kind == "number" and not math.isfinite(node.value):
            raise line.error("This number is too large for double precision.", start + node.offset)
    return root


def _diagnosis(text: str, offset: int) -> str:
    before, rest = text[:offset].rstrip(), text[offset:]
    if not rest:
        unclosed = text.count("(") > text.count(")")
        return "a parenthesis is never closed." if unclosed else "the expression ends too early."
    if rest[0] == "," and before[-1:].isdigit() and rest[1:2].isdigit():
        return "this looks like a decimal comma. Write a decimal point, as in 0.5."
    if rest[0] == "\ufffd":
        return "the file's encoding is unknown here. Save it as UTF-8."
    if re.match(rf"\^|\*\*|[{_RAISED}]", rest) and re.search(rf"[\w.){_RAISED}]$", before):
        return "a^b^c is ambiguous. Write (a^b)^c or a^(b^c)."
    if re.match(r"[\w(.]", rest) and re.search(r"[\w.)]$", before):
        return "an operator is missing. Multiplication needs a *, as in 2*x."
    if rest[0] == ")" and before.count("(") <= before.count(")"):
        return "this parenthesis closes nothing."
    return f"{rest[0]!r} cannot stand here."
