"""Expand `x[1..n]` lines and `%[1..n]` blocks into plain statements."""

import functools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from bifurc.model.text import limits
from bifurc.model.text.functions import Number, evaluate
from bifurc.model.text.grammar import Node, expression
from bifurc.model.text.lines import Line

_RANGE = re.compile(r"\[ *(-?[0-9]{1,12}) *\.\.\.? *(-?[0-9]{1,12}) *\]")
_FIXED_INDEX = re.compile(r"(?<=\w)(?<!\bint)\[ *0*([0-9]{1,12}) *\]", re.IGNORECASE)  # k[1] is the name k1
_INDEX = re.compile(r"\[([^\[\]]*)\]")


def expanded(lines: Iterable[Line]) -> Iterator[Line]:
    """Lazy, so that nothing after `done` is read."""
    characters = 0
    for count, line in enumerate(_expand(iter(lines)), 1):
        characters += len(line.text)
        if count > limits.STATEMENTS or characters > limits.CHARACTERS:
            raise line.error(
                f"The model passes the limit of {limits.STATEMENTS:,} statements or {limits.CHARACTERS:,} characters."
            )
        yield line


def _expand(lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        span = _RANGE.search(line.text)
        if span is None:
            if line.text != "%":
                yield line._replace(text=_FIXED_INDEX.sub(r"\1", line.text))
            continue
        first, last = int(span[1]), int(span[2])
        if not 0 <= last - first < limits.STATEMENTS:
            raise line.error(f"An array runs upwards, with a limit of {limits.STATEMENTS:,} entries.", span.start())
        body = (
            _block(line, lines)
            if line.text.startswith("%")
            else [line._replace(text=line.text.replace(span[0], "[j]"))]
        )
        templates = [_template(member) for member in body]
        for j in range(first, last + 1) if body else ():
            for member, parts in zip(body, templates):
                text = "".join(part if isinstance(part, str) else _index(member, *part, j) for part in parts)
                yield member._replace(text=text)


def _block(opening: Line, lines: Iterator[Line]) -> list[Line]:
    body: list[Line] = []
    for line in lines:
        if line.text == "%":
            return body
        body.append(line)
    raise opening.error("This array block is never closed. End it with a line that holds only %.")


def _template(line: Line) -> list[str | tuple[Node, bool]]:
    """Text and index expressions in turn, each index with whether it is part of a name."""
    parts: list[str | tuple[Node, bool]] = []
    done = 0
    for found in _INDEX.finditer(line.text):
        in_name = bool(re.match(r"\w", line.text[found.start() - 1 : found.start()]))
        parts += [line.text[done : found.start()], (expression(line, *found.span(1)), in_name)]
        done = found.end()
    return [*parts, line.text[done:]]


def _index(line: Line, node: Node, in_name: bool, j: int) -> str:
    value = float(evaluate(node, functools.partial(_counter, line, j)))
    if not value.is_integer():
        raise line.error(f"An array index must be a whole number, not {value:g}.")
    if value < 0 and in_name:
        raise line.error(f"The array index {value:g} is negative. Start the array higher.")
    return f"({value:.0f})" if value < 0 else str(int(value))


def _counter(line: Line, j: int, node: Node, arguments: list[Number]) -> Number:
    if arguments or node.value.lower() != "j":
        raise line.error(f"An array index may use only j and numbers, not {node.value!r}.")
    return np.float64(j)
