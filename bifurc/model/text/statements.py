"""Sort a text's statements into equations, definitions, values and options."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bifurc._messages import loose, warn
from bifurc.model.text.functions import FUNCTIONS, evaluate
from bifurc.model.text.grammar import NAME, Node, canonical, expression
from bifurc.model.text.lines import Line

_FLOW = re.compile(rf"(?:({NAME}) *'|[dD]({NAME}) */ *[dD][tT]) *=")
_MAP = re.compile(rf"({NAME}) *\( *[tT] *\+ *1 *\) *=")
_INITIAL = re.compile(rf"({NAME}) *\( *0 *\) *=")
_FUNCTION = re.compile(rf"({NAME}) *\( *({NAME}(?: *, *{NAME})*) *\) *=")
_INTERMEDIATE = re.compile(rf"(?:! *)?({NAME}) *=")
_KEYWORD = re.compile(r"([A-Za-z]+)(?: +(?![ =('/])|$)")
_ITEM = re.compile(rf"({NAME})(?: *\( *0 *\))?(?: *= *([^ ,=]*))?(?![^ ,])")
_INTEGRAL = re.compile(r"(?<!\w)int *[{\[]", re.IGNORECASE)
_REFUSED = {
    "wiener": "Noise (wiener)",
    "global": "A global event",
    "table": "A table",
    "markov": "A markov process",
    "volterra": "An integral equation",
    "special": "A special (network) function",
    "solve": "An algebraic equation (solv)",
    "export": "Calling a compiled library (export)",
    "options": "Reading options from another file",
}
# XPPAUT goes by a keyword's first letters; the order settles short forms.
_KEYWORDS = ("parameters", "initial", "numbers", "auxiliary", "done", "set", "bdry", "boundary", "only", *_REFUSED)


class Formula(NamedTuple):
    line: Line
    start: int  # of the expression in the line
    root: Node
    arguments: tuple[str, ...] = ()

    def error(self, message: str, node: Node) -> ValueError:
        return self.line.error(message, self.start + node.offset)


@dataclass
class Statements:
    equations: dict[str, Formula] = field(default_factory=dict)
    intermediates: dict[str, Formula] = field(default_factory=dict)
    functions: dict[str, Formula] = field(default_factory=dict)
    outputs: dict[str, Formula] = field(default_factory=dict)
    params: dict[str, float] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    init: list[tuple[Line, str, Formula | float]] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    sets: dict[str, dict[str, str]] = field(default_factory=dict)
    forms: dict[str, Line] = field(default_factory=dict)  # the first "flow" and the first "map" equation

    def declare(self, table: dict[str, Any], line: Line, name: str, value: Any) -> None:
        name = canonical(name)
        shared = (self.equations, self.intermediates, self.params, self.constants)
        if any(name in other for other in (shared if any(table is other for other in shared) else [table])):
            raise line.error(f"{name!r} is defined twice. Remove or rename one of the two.")
        table[name] = value


def read(lines: Iterable[Line]) -> Statements:
    found = Statements()
    for line in lines:
        keyword = _KEYWORD.match(line.text)
        word = keyword and next((k for k in _KEYWORDS if k.startswith(keyword[1].lower()[:3])), None)
        if word == "done" and (line.text.lower() in ("d", "do", "don") or keyword[1].lower() == "done"):  # type: ignore[index]
            break
        if "\ufffd" in line.text:
            raise line.error("The file's encoding is unknown here. Save it as UTF-8.", line.text.index("\ufffd"))
        if line.text.startswith("@"):
            found.options |= {name.lower(): value for name, value in _settings(line.text)}
        elif keyword and word and word != "done":
            _declaration(found, line, word, keyword.end())
        else:
            _definition(found, line)
    return found


def _settings(text: str) -> list[tuple[str, str]]:
    return re.findall(r"(?<!\w)(\w+) *= *([^ ,{}]+)", text)


def _refuse(line: Line, feature: str, offset: int = 0) -> ValueError:
    return line.error(
        f"{feature} is not supported: bifurc reads deterministic differential equations and maps.", offset
    )


def _formula(line: Line, start: int, arguments: tuple[str, ...] = ()) -> Formula:
    if integral := _INTEGRAL.search(line.text):
        raise _refuse(line, "An integral equation", integral.start())
    if series := re.search(r"\) *of *\(", line.text, re.IGNORECASE):
        raise line.error("sum(...)of(...) is not supported. Write the terms out.", series.start())
    return Formula(line, start, expression(line, start), arguments)


def _declaration(found: Statements, line: Line, word: str, start: int) -> None:
    if word in _REFUSED:
        raise _refuse(line, _REFUSED[word])
    if word == "initial":
        found.init += [(line, name, value or 0.0) for name, value in _items(line, start)]
    elif word in ("parameters", "numbers"):
        for name, value in _items(line, start):
            if value is None:
                warn(f"line {line.number}: the parameter {name!r} has no value, so it is 0, as in XPPAUT.")
            found.declare(found.params if word == "parameters" else found.constants, line, name, value or 0.0)
    elif word == "auxiliary":
        head = re.compile(r"([^\W\d][\w.]*) *=").match(line.text, start)
        if head is None:
            raise line.error("Syntax error: write an output as `aux name = expression`.", start)
        found.declare(found.outputs, line, head[1], _formula(line, head.end()))
    elif word == "set":
        name, _, body = line.text[start:].partition("{")
        found.sets[name.strip()] = dict(_settings(body))


def _definition(found: Statements, line: Line) -> None:
    if head := _FLOW.match(line.text) or _MAP.match(line.text):
        found.forms.setdefault("flow" if head.re is _FLOW else "map", line)
        found.declare(found.equations, line, head[head.lastindex or 1], _formula(line, head.end()))
    elif head := _INITIAL.match(line.text):
        found.init.append((line, canonical(head[1]), _formula(line, head.end())))
    elif head := _FUNCTION.match(line.text):
        arguments = tuple(canonical(name.strip()) for name in head[2].split(","))
        if len(set(arguments)) < len(arguments):
            raise line.error("Two arguments of this function have one name.")
        found.declare(found.functions, line, head[1], _formula(line, head.end(), arguments))
    elif head := _INTERMEDIATE.match(line.text):
        found.declare(found.intermediates, line, head[1], _formula(line, head.end()))
    elif re.match(r"0 *=", line.text):
        raise _refuse(line, "An algebraic equation")
    elif re.match(rf"{NAME} *(''|\u2033|\")", line.text):
        raise line.error("Write a second derivative as two equations: x' = v and v' = ...")
    else:
        raise line.error("Syntax error: expected an equation such as x' = r*x, a definition, or par, init or aux.")


def _items(line: Line, start: int) -> Iterator[tuple[str, float | None]]:
    """The `name=value` items of a declaration."""
    gap = re.compile(r"[ ,]*")
    while (start := gap.match(line.text, start).end()) < len(line.text):  # type: ignore[union-attr]
        item = _ITEM.match(line.text, start)
        if item is None:
            if re.match(r"\d,\d", line.text[start - 2 : start + 1]):
                raise line.error("This looks like a decimal comma. Write a decimal point, as in 0.5.", start - 1)
            raise line.error("Syntax error: expected name=number, with commas or spaces between items.", start)
        if item[2] == "":
            raise line.error(f"{item[1]!r} has no value. Write a number after the =.", item.end())
        value = constant(Formula(line, item.start(2), expression(line, *item.span(2))), {}) if item[2] else None
        yield canonical(item[1]), value
        start = item.end()


def constant(formula: Formula, known: dict[str, float]) -> float:
    """The value of an expression of numbers and the names in `known`."""

    def leaf(node: Node, arguments: list[Any]) -> Any:
        if not arguments and (node.value in known or loose(node.value) == "pi"):
            return np.float64(known.get(node.value, math.pi))
        count, function = FUNCTIONS.get(node.value.lower(), (-1, abs))
        if count != len(arguments):
            raise formula.error(
                f"A number is needed here, not {node.value!r}. Define a derived value as `!a = 2*b`.", node
            )
        return np.float64(function(*arguments))

    value = float(evaluate(formula.root, leaf))
    if not math.isfinite(value):
        raise formula.line.error("This value is not a finite number.", formula.start)
    return value
