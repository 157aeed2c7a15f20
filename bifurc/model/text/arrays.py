"""Expand `x[1..n]` lines and `%[1..n]` blocks into plain statements."""

import functools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bifurc.model.text import limits, xppaut
from bifurc.model.text.functions import Number, evaluate
from bifurc.model.text.grammar import Node, expression
from bifurc.model.text.lines import Line

_RANGE = re.compile(r"\[ *(-?[0-9]{1,12}) *\.\.\.? *(-?[0-9]{1,12}) *\]")
_FIXED_INDEX = re.compile(r"(?<=\w)(?<!\bint)\[ *0*([0-9]{1,12}) *\]", re.IGNORECASE)  # k[1] is the name k1
_INDEX = re.compile(r"\[([^\[\]]*)\]")
_SECOND_RANGE = "each range runs with the first. XPPAUT misreads a second one on a line: write [j] for it."


class _Index(NamedTuple):
    text: str
    root: Node
    in_name: bool
    following: str  # the start of what comes after it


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
        has_more = _RANGE.search(line.text, span.end()) is not None
        body = (
            _block(line, lines)
            if line.text.startswith("%")
            else [line._replace(text=line.text.replace(span[0], "[j]"), doubt=_SECOND_RANGE * has_more or line.doubt)]
        )
        templates = [_template(member) for member in body]
        for j in range(first, last + 1) if body else ():
            for member, parts in zip(body, templates):
                yield _instance(member, parts, j)


def _block(opening: Line, lines: Iterator[Line]) -> list[Line]:
    body: list[Line] = []
    for line in lines:
        if line.text == "%":
            return body
        body.append(line)
    raise opening.error("This array block is never closed. End it with a line that holds only %.")


def _template(line: Line) -> list[str | _Index]:
    """Text and indices in turn."""
    parts: list[str | _Index] = []
    done = 0
    for found in _INDEX.finditer(line.text):
        before, after = line.text[found.start() - 1 : found.start()], line.text[found.end() : found.end() + 8]
        index = _Index(found[1], expression(line, *found.span(1)), bool(re.match(r"\w", before)), after)
        parts += [line.text[done : found.start()], index]
        done = found.end()
    return [*parts, line.text[done:]]


def _instance(line: Line, parts: list[str | _Index], j: int) -> Line:
    texts, doubt = [], line.doubt
    for part in parts:
        if isinstance(part, _Index):
            value = float(evaluate(part.root, functools.partial(_counter, line, j)))
            doubt = doubt or xppaut.other_index(part.text, value, part.following)
            part = _written(line, value, part.in_name)
        texts.append(part)
    return line._replace(text="".join(texts), doubt=doubt)


def _written(line: Line, value: float, in_name: bool) -> str:
    if not value.is_integer():
        raise line.error(f"An array index must be a whole number, not {value:g}.")
    if value < 0 and in_name:
        raise line.error(f"The array index {value:g} is negative. Start the array higher.")
    return f"({value:.0f})" if value < 0 else str(int(value))


def _counter(line: Line, j: int, node: Node, arguments: list[Number]) -> Number:
    if arguments or node.value.lower() != "j":
        raise line.error(f"An array index may use only j and numbers, not {node.value!r}.")
    return np.float64(j)
