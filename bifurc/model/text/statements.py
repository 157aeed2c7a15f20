"""Sort a text's statements into equations, definitions, values and options."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from bifurc._messages import loose, match
from bifurc.model.text import xppaut
from bifurc.model.text.functions import FUNCTIONS, Number, evaluate
from bifurc.model.text.grammar import NAME, Node, canonical, expression, nodes
from bifurc.model.text.lines import Line

_FLOW = re.compile(rf"(?:({NAME}) *'|[dD]({NAME}) */ *[dD][tT]) *=")
_MAP = re.compile(rf"({NAME}) *\( *[tT] *\+ *1 *\) *=")
_INITIAL = re.compile(rf"({NAME}) *\( *0 *\) *=")
_DERIVED_INITIAL = re.compile(rf"! *{_INITIAL.pattern}")
_FUNCTION = re.compile(rf"({NAME}) *\( *({NAME}(?: *, *{NAME})*) *\) *=")
_INTERMEDIATE = re.compile(rf"(?:! *)?({NAME}) *=")
_KEYWORD = re.compile(r"([A-Za-z]+)(?: +(?![ =('/])|$| *(?=\([^=]*$))")
_ITEM = re.compile(rf"({NAME})(?: *\( *0 *\))?(?: *= *([^ ,=]*))?(?![^ ,])")
_JUMP = re.compile(r"(! *)?[A-Za-z]+ +([+-]?[01]) +(?:\{([^{}]*)\}|([^{}]+?)) *\{([^{}]*)\}$")
_ASSIGNMENT = re.compile(rf" *({NAME}) *=")
_DELAY = re.compile(r"(?<![\w.])delay *\(", re.IGNORECASE)
_INTEGRAL = re.compile(r"(?<!\w)int *[{\[]", re.IGNORECASE)
_REFUSED = {
    "table": "A table",
    "markov": "A markov process",
    "volterra": "An integral equation",
    "special": "A special (network) function",
    "solve": "An algebraic equation (solv)",
    "export": "Calling a compiled library (export)",
    "options": "Reading options from another file",
}
REFUSED_CALLS = {
    "del_shft": "A shifted delay (del_shft)",
    "ran": "Noise (ran)",
    "normal": "Noise (normal)",
    "poisson": "Noise (poisson)",
    "shift": "The shift function",
    "besselj": "A Bessel function",
    "bessely": "A Bessel function",
    "besseli": "A Bessel function",
}
_IGNORED = ("bdry", "bndry", "boundary", "only")
# XPPAUT goes by a keyword's first letters; the order settles short forms.
_KEYWORDS = ("parameters", "initial", "numbers", "auxiliary", "done", "set", "global", "wiener", *_IGNORED, *_REFUSED)
Declared = TypeVar("Declared")


class Unsupported(ValueError):
    """The text needs a feature that no rewording gives."""


class Formula(NamedTuple):
    line: Line
    start: int  # of the expression in the line
    root: Node
    arguments: tuple[str, ...] = ()

    def error(self, message: str, node: Node) -> ValueError:
        return self.line.error(message, self.start + node.offset)


class Item(NamedTuple):
    """One `name=value` of a declaration."""

    line: Line
    name: str
    text: str  # of the value; empty if there is none
    formula: Formula | None


class Jump(NamedTuple):
    """A `global` line."""

    sign: int  # of the condition's slope, or zero for either
    condition: Formula
    assignments: list[tuple[str, Formula]]
    holds_at_start: bool  # whether it is written with `!`, and so also happens if a run starts past its condition


@dataclass
class Statements:
    equations: dict[str, Formula] = field(default_factory=dict)
    intermediates: dict[str, Formula] = field(default_factory=dict)
    functions: dict[str, Formula] = field(default_factory=dict)
    outputs: dict[str, Formula] = field(default_factory=dict)
    starts: dict[str, Formula] = field(default_factory=dict)  # initial values that follow the parameters
    jumps: list[Jump] = field(default_factory=list)
    jumping: set[str] = field(default_factory=set)  # parameters that a jump sets, and which have thus become states
    wieners: list[str] = field(default_factory=list)  # among the constants too, as zero
    params: dict[str, float] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    init: list[tuple[Line, str, float]] = field(default_factory=list)
    derived: set[str] = field(default_factory=set)  # the intermediates that are written with `!`
    options: dict[str, str] = field(default_factory=dict)
    option_lines: list[Line] = field(default_factory=list)
    sets: dict[str, dict[str, str]] = field(default_factory=dict)
    forms: dict[str, Line] = field(default_factory=dict)  # the first "flow" and the first "map" equation
    doubts: list[str] = field(default_factory=list)  # where the text may not mean what its author thinks
    _numbers: dict[str, dict[str, float]] = field(default_factory=dict)  # parameters and constants, by loose name

    def number(self, name: str) -> float | None:
        """The value of the parameter or constant that a name stands for, as `match` would find it."""
        alike = self._numbers.get(loose(name), {})
        return alike.get(match(name, alike) or "")

    def declare_number(self, table: dict[str, float], item: Item, value: float) -> None:
        self.declare(table, item.line, item.name, value)
        self._numbers.setdefault(loose(item.name), {})[item.name] = value

    def declare(self, table: dict[str, Declared], line: Line, name: str, value: Declared) -> None:
        name = canonical(name)
        shared = (self.equations, self.intermediates, self.params, self.constants)
        if any(name in other for other in (shared if any(table is other for other in shared) else [table])):
            raise line.error(f"{name!r} is defined twice. Remove or rename one of the two.")
        table[name] = value


def read(lines: Iterable[Line]) -> Statements:
    found = Statements()
    values: list[tuple[str, Item]] = []  # with their keywords; they may use names from later lines
    has_delays = False
    for line, word, start in _until_done(lines):
        has_delays |= bool(_DELAY.search(line.text))
        if unknown := re.search("[\ufffd\0]", line.text):
            raise line.error("The file's encoding is unknown here. Save it as UTF-8.", unknown.start())
        if line.doubt:
            found.doubts.append(f"line {line.number}: {line.doubt}")
        if line.text.startswith("@"):
            found.option_lines.append(line)
            found.options |= {name.lower(): value for name, value in _settings(line.text)}
        elif word in ("parameters", "numbers", "initial"):
            values += [(word, item) for item in _items(line, start)]
        elif word == "global" or re.match(r"! *global +[+-]?\d", line.text, re.IGNORECASE):
            found.jumps.append(_jump(found, line))
        elif word:
            _declaration(found, line, word, start)
        elif head := _INITIAL.match(line.text):
            text = line.text[head.end() :].replace(" ", "")
            values.append(("initial value", Item(line, canonical(head[1]), text, _formula(found, line, head.end()))))
        else:
            _definition(found, line)
    for word, item in values:
        if not word.startswith("initial"):
            _parameter(found, found.params if word == "parameters" else found.constants, item)
    for word, item in values:
        if has_delays and word == "initial value" and item.formula and _uses_the_time(item.formula, found):
            found.starts[item.name] = item.formula  # which is the history too
        elif word.startswith("initial"):
            found.init.append((item.line, item.name, (_initial if word == "initial" else _value)(found, item)))
    _bind_assignments(found)
    return found


def unsupported(lines: Iterable[Line]) -> Unsupported | None:
    """The refusal of the first such feature, found without parsing anything."""
    statements = list(_until_done(lines))
    defined = {head[1].lower() for line, _, _ in statements if (head := _FUNCTION.match(line.text))}
    for line, word, _ in statements:
        if word in _REFUSED:
            return refusal(line, _REFUSED[word])
        for call in re.finditer(rf"(?<![\w.])({NAME}) *\(", "" if word in _IGNORED else line.text):
            if call[1].lower() in REFUSED_CALLS.keys() - defined:
                return refusal(line, REFUSED_CALLS[call[1].lower()], call.start())
    return None


def _until_done(lines: Iterable[Line]) -> Iterator[tuple[Line, str, int]]:
    """Each line with its keyword in full, or "", and where the rest begins."""
    for line in lines:
        keyword = _KEYWORD.match(line.text)
        if keyword is None:
            yield line, "", 0
            continue
        if line.text.lower() in ("d", "do", "don") or keyword[1].lower() == "done":
            return
        word = next((known for known in _KEYWORDS if known.startswith(keyword[1].lower()[:3])), "")
        if line.text.startswith("(", keyword.end()) and word not in _IGNORED:
            word = ""
        yield line, "" if word == "done" else word, keyword.end()


def _settings(text: str) -> list[tuple[str, str]]:
    return re.findall(r"(?<!\w)(\w+) *= *([^ ,{}]+)", text)


def refusal(line: Line, feature: str, offset: int = 0) -> Unsupported:
    message = f"{feature} is not supported: bifurc reads ordinary differential equations and maps."
    message += " Write noise with a line such as `wiener w`." * feature.startswith("Noise")
    return Unsupported(*line.error(message, offset).args)


def _formula(
    found: Statements, line: Line, start: int, arguments: tuple[str, ...] = (), end: int | None = None
) -> Formula:
    if integral := _INTEGRAL.search(line.text):
        raise refusal(line, "An integral equation", integral.start())
    if series := re.search(r"\) *of *\(", line.text, re.IGNORECASE):
        raise line.error("sum(...)of(...) is not supported. Write the terms out.", series.start())
    root = expression(line, start, end)
    if difference := xppaut.other_grouping(root):
        found.doubts.append(f"line {line.number}: {difference} Add parentheses to say which is meant.")
    return Formula(line, start, root, arguments)


def _declaration(found: Statements, line: Line, word: str, start: int) -> None:
    if word in _REFUSED:
        raise refusal(line, _REFUSED[word])
    if word == "auxiliary":
        head = re.compile(r"([^\W\d][\w.]*) *=").match(line.text, start)
        if head is None:
            raise line.error("Syntax error: write an output as `aux name = expression`.", start)
        formula, earlier = _formula(found, line, head.end()), found.outputs.get(canonical(head[1]))
        if earlier is None or _spelling(earlier) != _spelling(formula):
            found.declare(found.outputs, line, head[1], formula)
    elif word == "wiener":
        for item in _items(line, start):
            found.declare(found.constants, line, item.name, 0.0)
            found.wieners.append(canonical(item.name))
    elif word == "set":
        name, _, body = line.text[start:].partition("{")
        found.sets[name.strip()] = dict(_settings(body))


def _jump(found: Statements, line: Line) -> Jump:
    parts = _JUMP.match(line.text)
    if parts is None:
        raise line.error("Syntax error: write a jump as `global 1 v - 1 {v=0; u=u + 1}`, with the sign 1, -1 or 0.")
    start, end = parts.span(3 if parts[3] is not None else 4)
    jump = Jump(int(parts[2]), _formula(found, line, start, end=end), [], bool(parts[1]))
    for item in re.compile(r"[^; ][^;]*").finditer(line.text, *parts.span(5)):
        head = _ASSIGNMENT.match(line.text, item.start())
        if head is None:
            raise line.error("Syntax error: expected name=expression, with semicolons between them.", item.start())
        if head[1].lower() == "arret":
            raise refusal(line, "Stopping a run (arret)", item.start())
        if head[1].lower() not in ("out_put", "no_interp"):  # which only steer XPPAUT's integrator
            jump.assignments.append((canonical(head[1]), _formula(found, line, head.end(), end=item.end())))
    if not jump.sign and _spelling(jump.condition).strip("{").partition("}")[0].partition("{")[0] != "t":
        found.doubts.append(
            f"line {line.number}: with the sign 0 this jump happens at every crossing, but in XPPAUT only if a step "
            "ends exactly on it. Write a line for each of the signs 1 and -1."
        )
    return jump


def _bind_assignments(found: Statements) -> None:
    """Give each its state's own spelling. A parameter that jumps becomes a state with no rate."""
    for jump in found.jumps:
        for k, (name, formula) in enumerate(jump.assignments):
            own = match(name, [*found.equations, *found.params])
            if own is None:
                raise formula.line.error(f"A jump can set a state or a parameter, and {name!r} is neither.")
            if own in found.params:
                found.equations[own] = Formula(formula.line, 0, Node("number", 0.0))
                found.init.append((formula.line, own, found.params.pop(own)))
                found.jumping.add(own)
            jump.assignments[k] = own, formula


def _spelling(formula: Formula) -> str:
    return formula.line.text[formula.start :].replace(" ", "").lower()


def _definition(found: Statements, line: Line) -> None:
    if head := _FLOW.match(line.text) or _MAP.match(line.text):
        found.forms.setdefault("flow" if head.re is _FLOW else "map", line)
        found.declare(found.equations, line, head[head.lastindex or 1], _formula(found, line, head.end()))
    elif head := _FUNCTION.match(line.text):
        arguments = tuple(canonical(name.strip()) for name in head[2].split(","))
        if len(set(arguments)) < len(arguments):
            raise line.error("Two arguments of this function have one name.")
        found.declare(found.functions, line, head[1], _formula(found, line, head.end(), arguments))
    elif head := _DERIVED_INITIAL.match(line.text):
        found.declare(found.starts, line, head[1], _formula(found, line, head.end()))
    elif head := _INTERMEDIATE.match(line.text):
        found.declare(found.intermediates, line, head[1], _formula(found, line, head.end()))
        if line.text.startswith("!"):
            found.derived.add(canonical(head[1]))
    elif re.match(r"0 *=", line.text):
        raise refusal(line, "An algebraic equation")
    elif re.match(rf"{NAME} *(''|\u2033|\")", line.text):
        raise line.error("Write a second derivative as two equations: x' = v and v' = ...")
    else:
        raise line.error("Syntax error: expected an equation such as x' = r*x, a definition, or par, init or aux.")


def _items(line: Line, start: int) -> Iterator[Item]:
    gap = re.compile(r"[ ,]*")
    while (start := gap.match(line.text, start).end()) < len(line.text):  # type: ignore[union-attr]
        item = _ITEM.match(line.text, start)
        if item is None:
            if re.match(r"\d,\d", line.text[start - 2 : start + 1]):
                raise line.error("This looks like a decimal comma. Write a decimal point, as in 0.5.", start - 1)
            raise line.error("Syntax error: expected name=number, with commas or spaces between items.", start)
        if item[2] == "":
            raise line.error(f"{item[1]!r} has no value. Write a number after the =.", item.end())
        formula = Formula(line, item.start(2), expression(line, *item.span(2))) if item[2] else None
        yield Item(line, canonical(item[1]), item[2] or "", formula)
        start = item.end()


def _parameter(found: Statements, table: dict[str, float], item: Item) -> None:
    if item.formula is None:
        found.doubts.append(
            f"line {item.line.number}: the parameter {item.name!r} has no value, so it is 0, as in XPPAUT."
        )
    found.declare_number(table, item, _value(found, item))


def _uses_the_time(formula: Formula, found: Statements) -> bool:
    names = [node.value for node, _ in nodes(formula.root) if node.kind == "name"]
    return any(loose(name) == "t" and found.number(name) is None for name in names)


def _initial(found: Statements, item: Item) -> float:
    names = [node.value for node, _ in nodes(item.formula.root) if node.kind == "name"] if item.formula else []
    unknown = [name for name in names if found.number(name) is None and loose(name) != "pi"]
    if not unknown:
        return _value(found, item)
    value = xppaut.value_of(item.text)
    found.doubts.append(
        f"line {item.line.number}: {unknown[0]!r} is no parameter, so {item.name} starts at {value:g}, as in XPPAUT. "
        "Write a number."
    )
    return value


def _value(found: Statements, item: Item) -> float:
    if item.formula is None:
        return 0.0
    value, theirs = _constant(item.formula, found), xppaut.value_of(item.text)
    if value != theirs:
        found.doubts.append(
            f"line {item.line.number}: {item.name}={item.text[:40]} is worked out once, as {value:.9g}. "
            f"XPPAUT reads only a leading number, and takes {theirs:g}. Write the number that is meant."
        )
    return value


def _constant(formula: Formula, found: Statements) -> float:
    """The value of an expression of numbers, and of the parameters and constants so far."""

    def leaf(node: Node, arguments: list[Number]) -> Number:
        if not arguments and (known := found.number(node.value)) is not None:
            return np.float64(known)
        if not arguments and loose(node.value) == "pi":
            return np.float64(math.pi)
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
