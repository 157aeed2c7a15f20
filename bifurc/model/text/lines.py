"""From a text to logical lines: typographic characters, comments and continuations."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from bifurc.model.text import limits

# Each replacement is one character for one, so that columns stay true.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\t\f\v\xa0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u3000\ufeff\x1a", " ")
    | dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-")
    | dict.fromkeys("\u2032\u2019\u2018\u02b9\u00b4", "'")
    | dict.fromkeys("\u00b7\u22c5\u00d7\u2217\u2219\u2022", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u201c\u201d", '"')
)
_LONG_WORD = re.compile(rf"(?<![\w.])[\w.]{{{limits.WORD + 1}}}")
_OPTIONAL = re.compile(r" *(i\w* |@|\w+\(0\))", re.IGNORECASE)  # statements without which XPPAUT would still run
_SWALLOWED = "XPPAUT skips this line, since the comment before it holds a backslash. Remove that."


class Line(NamedTuple):
    text: str
    number: int
    column: int = 1
    joints: tuple[int, ...] = ()  # where in `text` each continuation line starts
    doubt: str = ""  # a sentence, if XPPAUT reads the line otherwise

    def error(self, message: str, offset: int = 0) -> ValueError:
        passed = [joint for joint in self.joints if joint <= offset]
        column = offset - passed[-1] + 1 if passed else self.column + offset
        excerpt = self.text[max(0, offset - 40) : offset + 40].strip()
        return ValueError(f"line {self.number + len(passed)}, column {column}: {message} Near: {excerpt!r}")


def logical_lines(text: str) -> Iterator[Line]:
    """The statements of a text, without comments. A semicolon also ends one."""
    if len(text) > limits.CHARACTERS:
        raise ValueError(f"The model's text is longer than the limit of {limits.CHARACTERS:,} characters.")
    pieces: list[str] = []
    physical = re.split(
        r"\r\r\n|\r\n|[\r\n\x85\u2028\u2029]", unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)
    )
    comment = ""
    for number, raw in enumerate([*physical, ""], 1):
        code = _without_comment(Line(raw, number))
        if word := _LONG_WORD.search(code):
            raise Line(raw, number).error(f"A name or number has over {limits.WORD} characters.", word.start())
        is_swallowed = "\\" in comment and _OPTIONAL.match(code)
        comment = raw[len(code) :]
        pieces.append(code.removesuffix("\\"))
        if not code.endswith("\\"):
            for line in _split(pieces, number - len(pieces) + 1):
                yield line._replace(doubt=_SWALLOWED) if is_swallowed else line
            pieces = []


def _without_comment(line: Line) -> str:
    start = line.text.lstrip()
    if re.match(r"#include +\S+ *$", start):
        raise line.error("#include is not supported, since a model may not open another file. Paste its lines in.")
    if start.startswith('"') or (start.startswith("%") and not re.match(r"%\s*(\[\s*-?\d+\s*\.\.|$)", start)):
        return ""
    return line.text.partition("#")[0].rstrip()


def _split(pieces: list[str], number: int) -> Iterator[Line]:
    joints, length = [], 0
    for piece in pieces[:-1]:
        length += len(piece)
        joints.append(length)
    text = "".join(pieces)
    for found in re.finditer(r"[^; ](?:[^;{]|\{[^{}]*\}?)*", text):
        passed = sum(joint <= found.start() for joint in joints) if len(joints) < 1000 else 0
        later = tuple(joint - found.start() for joint in joints[passed : passed + 1000])
        column = found.start() - (joints[passed - 1] if passed else 0) + 1
        yield Line(found[0].rstrip(), number + passed, column, later)
