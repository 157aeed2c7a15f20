"""One routine in LLVM's intermediate language, built an instruction at a time."""

import contextlib
import functools
import math
import re
import struct
from collections.abc import Iterator, Sequence
from typing import cast

REAL, WHOLE, TRUTH = "double", "i64", "i1"
MOST_INSTRUCTIONS = 400_000  # that are built. LLVM's time grows faster than their number
LANES = 4  # in a vector, which LLVM splits on a processor that has narrower ones
_INSERT = "insertelement <4 x KIND> {}, KIND {}, i64 {}"
_FIRST_INSERT = "insertelement <4 x KIND> poison, KIND {}, i64 0"
_SPREAD = "shufflevector <4 x KIND> {}, <4 x KIND> poison, <4 x i32> zeroinitializer"
_EXTRACT = "extractelement <4 x KIND> {}, i64 {}"


class Unsupported(Exception):
    """The function is left to XLA."""


class Instruction:
    """`text` has a field `{}` for each operand. One with a `kind` has a result, and is dropped if nothing uses that.

    A `wide` one works on `LANES` numbers at once. Its text names the types of single numbers all the same.
    """

    __slots__ = ("kind", "name", "operands", "text", "wide")

    def __init__(self, kind: str | None, text: str, operands: tuple["Scalar", ...], wide: bool = False) -> None:
        self.kind, self.text, self.operands, self.wide, self.name = kind, text, operands, wide, ""


Scalar = Instruction | float | int | bool


def _zero(bits: str) -> Instruction:
    zero = Instruction(REAL, "", ())
    zero.name = bits
    return zero


# Two zeros that are not Python's 0.0, so that no comparison or table mistakes them for it.
NEGATIVE_ZERO = _zero("0x8000000000000000")
# From `numerics.arrays.structural`. It cancels whatever it multiplies, even infinity.
STRUCTURAL_ZERO = _zero("0x0000000000000000")


def constant(value: float | int | bool) -> Scalar:
    """A number as an operand. A whole one wraps round at 64 bits."""
    if isinstance(value, float):
        return NEGATIVE_ZERO if value == 0 and math.copysign(1, value) < 0 else value
    return value if isinstance(value, bool) else (value + 2**63) % 2**64 - 2**63


def kind_of(value: Scalar) -> str:
    if isinstance(value, Instruction):
        return value.kind or ""
    if isinstance(value, bool):
        return TRUTH
    return REAL if isinstance(value, float) else WHOLE


def is_wide(value: Scalar) -> bool:
    return isinstance(value, Instruction) and value.wide


def source_of(entries: Sequence[Scalar]) -> Instruction | None:
    """The vector of which these are the first lanes, if there is one."""
    first = entries[0]
    if not (isinstance(first, Instruction) and first.text.startswith("extractelement")):
        return None
    vector = cast(Instruction, first.operands[0])
    for lane, entry in enumerate(entries):
        if not (isinstance(entry, Instruction) and entry.text == first.text and entry.operands == (vector, lane)):
            return None
    return vector


@functools.cache
def _widened(text: str) -> str:
    return re.sub(r"(?<!\.)\b(double|i64|i1)\b", r"<4 x \1>", re.sub(r"\.([fi]64)", r".v4\1", text))


class Routine:
    """`kernel(arguments, results, scratch)`, of three arrays of doubles."""

    def __init__(self) -> None:
        self.block = "entry"
        self.depth = 0  # of the loops and branches around the next instruction
        self.scratch_size = 0
        self._instructions: list[Instruction] = []
        self._known: dict[tuple, Instruction] = {}  # results that have been computed on every path to here
        self._declarations: dict[str, None] = {}
        self._blocks = 0

    def value(self, kind: str, text: str, *operands: Scalar, version: object = None) -> Instruction:
        """An instruction with no side effect. It is wide if an operand is. A load names the `version` of its memory."""
        for operand in operands:
            if is_wide(operand):
                return self._once(kind, _widened(text), tuple(map(self.spread, operands)), wide=True)
        return self._once(kind, text, operands, version=version)

    def _once(
        self, kind: str, text: str, operands: tuple[Scalar, ...], wide: bool = False, version: object = None
    ) -> Instruction:
        key = (text, operands, version)
        if key not in self._known:
            self._known[key] = self.append(kind, text, *operands)
            self._known[key].wide = wide
        return self._known[key]

    def append(self, kind: str | None, text: str, *operands: Scalar) -> Instruction:
        if len(self._instructions) > MOST_INSTRUCTIONS:
            raise Unsupported("it is too long")
        self._instructions.append(Instruction(kind, text, operands))
        return self._instructions[-1]

    def spread(self, value: Scalar) -> Instruction:
        """In every lane."""
        if isinstance(value, Instruction) and value.wide:
            return value
        kind = kind_of(value)
        first = self._once(kind, _FIRST_INSERT.replace("KIND", kind), (value,), wide=True)
        return self._once(kind, _SPREAD.replace("KIND", kind), (first,), wide=True)

    def packed(self, entries: Sequence[Scalar]) -> Instruction:
        """In the first lanes, with the first entry in any others. Entries that came from one vector give it back."""
        kind = kind_of(entries[0])
        if vector := source_of(entries):
            return vector
        vector = self.spread(entries[0])
        for lane, entry in enumerate(entries[1:], 1):
            vector = self._once(kind, _INSERT.replace("KIND", kind), (vector, entry, lane), wide=True)
        return vector

    def unpacked(self, value: Scalar, count: int) -> list[Scalar]:
        """The first lanes."""
        if not is_wide(value):
            return [value] * count
        kind = kind_of(value)
        return [self._once(kind, _EXTRACT.replace("KIND", kind), (value, lane)) for lane in range(count)]

    def call(self, function: str, *operands: Scalar, kind: str = REAL) -> Instruction:
        """Of a mathematical function of doubles. Only those of LLVM, not the C library's, take wide operands."""
        declaration = f"declare {kind} @{function}({', '.join([REAL] * len(operands))}) nounwind readnone"
        self._declarations[_widened(declaration) if any(map(is_wide, operands)) else declaration] = None
        return self.value(kind, f"call {kind} @{function}({', '.join(['double {}'] * len(operands))})", *operands)

    def new_block(self) -> str:
        self._blocks += 1
        return f"block{self._blocks}"

    def enter(self, block: str) -> None:
        self.block = block
        self.append(None, f"{block}:")

    def jump(self, block: str) -> None:
        self.append(None, f"br label %{block}")

    def branch(self, condition: Scalar, yes: str, no: str) -> None:
        self.append(None, f"br i1 {{}}, label %{yes}, label %{no}", condition)

    def merge(self, arrivals: list[tuple[Scalar, str]]) -> Instruction:
        """The value that belongs to the block from which control came."""
        kind, wide = kind_of(arrivals[0][0]), is_wide(arrivals[0][0])
        text = f"phi {kind} " + ", ".join(f"[{{}}, %{block}]" for _, block in arrivals)
        merged = self.append(kind, _widened(text) if wide else text, *(value for value, _ in arrivals))
        merged.wide = wide
        return merged

    def add_arrival(self, merged: Instruction, value: Scalar) -> None:
        """From the present block, which ends a loop's body."""
        merged.text += f", [{{}}, %{self.block}]"
        merged.operands += (value,)

    @contextlib.contextmanager
    def nested(self) -> Iterator[None]:
        """Code that may be skipped, so that nothing after it can use its results."""
        known = len(self._known)
        self.depth += 1
        yield
        self.depth -= 1
        while len(self._known) > known:
            self._known.popitem()

    def text(self) -> str:
        self._name_what_is_used()
        lines = [
            *self._declarations,
            "declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)",
            "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)",
            "define void @kernel(ptr noalias %arguments, ptr noalias %results, ptr noalias %scratch) nounwind {",
            "entry:",
        ]
        for instruction in self._instructions:
            if instruction.kind is None or instruction.name:
                line = instruction.text.format(*map(_spelled, instruction.operands))
                lines.append(f"{instruction.name} = {line}" if instruction.kind else line)
        return "\n".join([*lines, "ret void", "}"])

    def _name_what_is_used(self) -> None:
        pending, count = [instruction for instruction in self._instructions if instruction.kind is None], 0
        while pending:
            for operand in pending.pop().operands:
                if isinstance(operand, Instruction) and not operand.name:
                    count += 1
                    operand.name = f"%v{count}"
                    pending.append(operand)


def _spelled(value: Scalar) -> str:
    if isinstance(value, Instruction):
        return value.name
    if isinstance(value, float):
        return "0x" + struct.pack(">d", value).hex()  # exact, also for infinity and NaN
    return str(value).lower()
