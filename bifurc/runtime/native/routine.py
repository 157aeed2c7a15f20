"""One routine in LLVM's intermediate language, built an instruction at a time."""

import collections
import contextlib
import functools
import math
import re
import struct
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, cast

REAL, WHOLE, TRUTH = "double", "i64", "i1"
# The most entries of an operation that is written out. Loops compile sooner, but lose the zeros of a Jacobian.
COMPACT, UNROLLED = 40, 8192
MOST_ON_THE_STACK = 8192  # doubles of scratch memory
LONGEST_BLOCK = 2000  # instructions with no branch between
LANES = 4  # in a vector, which LLVM splits on a processor that has narrower ones
_INSERT = "insertelement <4 x KIND> {}, KIND {}, i64 {}"
_FIRST_INSERT = "insertelement <4 x KIND> poison, KIND {}, i64 0"
_SPREAD = "shufflevector <4 x KIND> {}, <4 x KIND> poison, <4 x i32> zeroinitializer"
_EXTRACTS = {kind: f"extractelement <4 x {kind}> {{}}, i64 {{}}" for kind in (REAL, WHOLE, TRUTH)}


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


def _given(kind: str, name: str, wide: bool = False) -> Instruction:
    """An operand that nothing computes."""
    operand = Instruction(kind, "", (), wide)
    operand.name = name
    return operand


ARGUMENTS, RESULTS, SCRATCH = (_given("ptr", name) for name in ("%arguments", "%results", "%scratch"))
LANE_NUMBERS = _given(WHOLE, "<i64 0, i64 1, i64 2, i64 3>", wide=True)

# Two zeros that are not Python's 0.0, so that no comparison or table mistakes them for it.
NEGATIVE_ZERO = _given(REAL, "0x8000000000000000")
# From `numerics.arrays.structural`. It cancels whatever it multiplies, even infinity.
STRUCTURAL_ZERO = _given(REAL, "0x0000000000000000")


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


def _is_constant(value: Scalar) -> bool:
    return not isinstance(value, Instruction) or value is STRUCTURAL_ZERO or value is NEGATIVE_ZERO


def is_wide(value: Scalar) -> bool:
    return isinstance(value, Instruction) and value.wide


def source_of(entries: Sequence[Scalar]) -> Instruction | None:
    """The vector of which these are the first lanes, if there is one."""
    first = entries[0]
    if not (isinstance(first, Instruction) and first.text in _EXTRACTS.values()):
        return None
    vector = first.operands[0]
    for lane, entry in enumerate(entries):
        if not (isinstance(entry, Instruction) and entry.text is first.text and entry.operands == (vector, lane)):
            return None
    return cast(Instruction, vector)


@functools.cache
def _widened(text: str) -> str:
    return re.sub(r"(?<!\.)\b(double|i64|i1)\b", r"<4 x \1>", re.sub(r"\.([fi]64)", r".v4\1", text))


@functools.cache
def _call_of(function: str, kind: str, count: int) -> tuple[str, str]:
    """The declaration, and the instruction."""
    types, operands = ", ".join([REAL] * count), ", ".join(["double {}"] * count)
    return f"declare {kind} @{function}({types}) nounwind readnone", f"call {kind} @{function}({operands})"


class Routine:
    """`kernel(arguments, results, scratch, links)`: three arrays of doubles, and the addresses of what it calls.

    An operation on up to `most_unrolled` entries is written out, and a larger one becomes a loop.
    """

    def __init__(self, most_unrolled: int) -> None:
        self.most_unrolled = most_unrolled
        self.block = "entry"
        self.depth = 0  # of the loops and branches around the next instruction
        self.links: dict[Hashable, int] = {}  # the place of each among the addresses
        self.vacant: dict[int, list[int]] = collections.defaultdict(list)  # places in the scratch memory, by size
        self._scratch_size = 0
        self._literals: dict[Hashable, Instruction] = {}
        self._tables: dict[bytes, Instruction] = {}
        self._instructions: list[Instruction] = []
        self._known: dict[Hashable, Any] = {}  # results that have been computed on every path to here
        self._declarations: dict[str, None] = {}
        self._blocks = 0

    @property
    def is_unrolled(self) -> bool:
        """Whether its speed matters more than its length."""
        return self.most_unrolled >= UNROLLED

    @property
    def scratch_size(self) -> int:
        """What the caller must provide, in doubles."""
        return self._scratch_size if self._scratch_size > MOST_ON_THE_STACK else 0

    def reserve(self, size: int) -> int:
        """A place in the scratch memory."""
        if self.vacant[size]:
            return self.vacant[size].pop()
        start = self._scratch_size
        self._scratch_size += size + -size % LANES
        return start

    def table(self, contents: bytes) -> Instruction:
        """The address of constant memory."""
        return self._tables.setdefault(contents, _given("ptr", f"@table{len(self._tables)}"))

    def value(self, kind: str, text: str, *operands: Scalar) -> Instruction:
        """An instruction with no side effect. It is wide if an operand is."""
        for operand in operands:
            if isinstance(operand, Instruction) and operand.wide:
                return self._once(kind, _widened(text), tuple(map(self.spread, operands)), wide=True)
        return self._once(kind, text, operands)

    def load(self, kind: str, address: Instruction, version: object, wide: bool = False) -> Instruction:
        """`version` stands for the memory's present contents."""
        text = f"load <4 x {kind}>, ptr {{}}, align 8" if wide else f"load {kind}, ptr {{}}"
        return self._once(kind, text, (address,), wide, version)

    def store(self, value: Scalar, address: Instruction) -> None:
        kind = f"<4 x {kind_of(value)}>" if is_wide(value) else kind_of(value)
        self.append(None, f"store {kind} {{}}, ptr {{}}, align 8", value, address)

    def call_link(self, link: Hashable, *addresses: Instruction | None) -> None:
        """Of a function that is found when the routine is run. All its arguments are addresses."""
        place = self.links.setdefault(link, len(self.links))
        function = self.load("ptr", self.value("ptr", "getelementptr ptr, ptr %links, i64 {}", place), None)
        operands = (address or _given("ptr", "null") for address in addresses)
        self.append(None, f"call void {{}}({', '.join(['ptr {}'] * len(addresses))})", function, *operands)

    def _once(
        self, kind: str, text: str, operands: tuple[Scalar, ...], wide: bool = False, version: object = None
    ) -> Instruction:
        key = (text, operands, version)
        if (known := self._known.get(key)) is None:
            known = self._known[key] = Instruction(kind, text, operands, wide)
            self._instructions.append(known)
        return known

    def append(self, kind: str | None, text: str, *operands: Scalar) -> Instruction:
        self._instructions.append(Instruction(kind, text, operands))
        return self._instructions[-1]

    def spread(self, value: Scalar) -> Instruction:
        """In every lane."""
        if isinstance(value, Instruction) and value.wide:
            return value
        if _is_constant(value):
            return self._literal((value,) * LANES)
        kind = kind_of(value)
        first = self._once(kind, _FIRST_INSERT.replace("KIND", kind), (value,), wide=True)
        return self._once(kind, _SPREAD.replace("KIND", kind), (first,), wide=True)

    def packed(self, entries: Sequence[Scalar]) -> Instruction:
        """In the first lanes, with the first entry in any others. Entries that came from one vector give it back."""
        kind = kind_of(entries[0])
        if vector := source_of(entries):
            return vector
        lanes = [*entries, *[entries[0]] * (LANES - len(entries))]
        constants = [entry for entry in lanes if _is_constant(entry)]
        if constants:
            present = [entry if _is_constant(entry) else constants[0] for entry in lanes]
            vector = self._literal(tuple(present))
        else:
            present, vector = [entries[0]] * LANES, self.spread(entries[0])
        for lane, entry in enumerate(entries):
            if entry is not present[lane]:
                vector = self._once(kind, _INSERT.replace("KIND", kind), (vector, entry, lane), wide=True)
        return vector

    def _literal(self, lanes: tuple[Scalar, ...]) -> Instruction:
        kind = kind_of(lanes[0])
        if (kind, lanes) not in self._literals:
            name = f"<{', '.join(f'{kind} {_spelled(lane)}' for lane in lanes)}>"
            self._literals[kind, lanes] = _given(kind, name, wide=True)
        return self._literals[kind, lanes]

    def unpacked(self, value: Scalar, count: int) -> list[Scalar]:
        """The first lanes."""
        if not (isinstance(value, Instruction) and value.wide):
            return [value] * count
        if (lanes := self._known.get(value)) is None:
            text = _EXTRACTS[kind_of(value)]
            lanes = self._known[value] = [Instruction(value.kind, text, (value, lane)) for lane in range(LANES)]
            self._instructions += lanes
        return lanes[:count]

    def call(self, function: str, *operands: Scalar, kind: str = REAL) -> Instruction:
        """Of a mathematical function of doubles. Only those of LLVM, not the C library's, take wide operands."""
        declaration, text = _call_of(function, kind, len(operands))
        self._declarations[_widened(declaration) if any(map(is_wide, operands)) else declaration] = None
        return self.value(kind, text, *operands)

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

    def repeat(
        self, stop: int, body: Callable[..., Sequence[Scalar] | None], *carry: Scalar, stride: int = 1
    ) -> Sequence[Scalar]:
        """`body` takes a counter, which runs from zero to below a positive `stop`, and the carry. It gives the next."""
        if stop <= stride:
            return body(0, *carry) or ()
        before, head, after = self.block, self.new_block(), self.new_block()
        self.jump(head)
        self.enter(head)
        merged = [self.merge([(value, before)]) for value in (0, *carry)]
        with self.nested():
            following = [self.spread(new) if old.wide else new for old, new in zip(merged[1:], body(*merged) or ())]
            counter = self.value(WHOLE, "add nuw nsw i64 {}, {}", merged[0], stride)
            for register, value in zip(merged, (counter, *following)):
                self.add_arrival(register, value)
            self.branch(self.value(TRUTH, "icmp ult i64 {}, {}", counter, stop), head, after)
        self.enter(after)
        return following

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
            *(_constant_memory(table.name, contents) for contents, table in self._tables.items()),
            "define void @kernel(ptr noalias %arguments, ptr noalias %results, ptr noalias %given, ptr %links)",
            "nounwind {",
            "entry:",
            "%scratch = getelementptr double, ptr %given, i64 0"
            if self.scratch_size
            else f"%scratch = alloca [{self._scratch_size} x double], align 32",
        ]
        body = []
        for instruction in self._instructions:
            if instruction.kind is None or instruction.name:
                line = instruction.text.format(*map(_spelled, instruction.operands))
                body.append(f"{instruction.name} = {line}" if instruction.kind else line)
        return "\n".join([*lines, *_in_short_blocks(body), "ret void", "}"])

    def _name_what_is_used(self) -> None:
        pending, count = [instruction for instruction in self._instructions if instruction.kind is None], 0
        while pending:
            for operand in pending.pop().operands:
                if isinstance(operand, Instruction) and not operand.name:
                    count += 1
                    operand.name = f"%v{count}"
                    pending.append(operand)


def _in_short_blocks(lines: list[str]) -> list[str]:
    """LLVM's time grows faster than the length of a block. Control now leaves each from the last of its parts."""
    cut, last_part, block, length = list[str](), dict[str, str](), "entry", 0
    for line in lines:
        if line.endswith(":"):
            block, length = line[:-1], 0
        elif " = phi " not in line and (length := length + 1) % LONGEST_BLOCK == 0:
            last_part[block] = f"{block}.{length}"
            cut += [f"br label %{last_part[block]}", f"{last_part[block]}:"]
        cut.append(line)
    if not last_part:
        return lines
    return [
        re.sub(r"(?<=%)\w+(?=])", lambda name: last_part.get(name[0], name[0]), line) if " = phi " in line else line
        for line in cut
    ]


def _constant_memory(name: str, contents: bytes) -> str:
    escaped = contents.hex(" ").replace(" ", "\\")
    return f'{name} = private constant [{len(contents)} x i8] c"\\{escaped}", align 32'


def _spelled(value: Scalar) -> str:
    if isinstance(value, Instruction):
        return value.name
    if isinstance(value, float):
        return "0x" + struct.pack(">d", value).hex()  # exact, also for infinity and NaN
    return str(value).lower()
