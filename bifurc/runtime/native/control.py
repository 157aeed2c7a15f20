"""JAX's loops and branches as the processor's own.

Small arrays pass from block to block in registers. Large ones lie in memory, where a loop's body may update them.
"""

import itertools
import math
from collections.abc import Callable, Sequence

from jax.extend import core

from bifurc.runtime import jaxprs
from bifurc.runtime.native import accepted, arithmetic, loops, memory
from bifurc.runtime.native.loops import loaded
from bifurc.runtime.native.memory import MOST_UNSTORED, Lazy, Value, View, scalars, shape_of
from bifurc.runtime.native.program import Apply, Step, run
from bifurc.runtime.native.routine import WHOLE, Routine, Scalar, kind_of
from bifurc.runtime.native.vectors import FEWEST_IN_A_VECTOR, vector_parts

# A loop of known length is written out if it carries no more numbers than this in all its passes. Its counter is then
# a constant, and what depends on that alone costs nothing.
MOST_UNROLLED = 250

Pass = Callable[[list[Value]], list[Value]]  # it empties the list that it is given


def _size(value: Value) -> int:
    return math.prod(shape_of(value))


def _is_a_vector(kind: str, part: slice) -> bool:
    return kind != WHOLE and part.stop - part.start >= FEWEST_IN_A_VECTOR


def _registers(code: Routine, value: Value) -> list[Scalar]:
    """In vectors, as far as the array fills them."""
    entries = list(loaded(code, value).flat)
    registers: list[Scalar] = []
    for part in vector_parts(shape_of(value)):
        registers += [code.packed(entries[part])] if _is_a_vector(kind_of(entries[0]), part) else entries[part]
    return registers


def _array_of(code: Routine, registers: Sequence[Scalar], shape: tuple[int, ...]) -> Value:
    entries, remaining = [], iter(registers)
    for part in vector_parts(shape):
        count = part.stop - part.start
        if _is_a_vector(kind_of(registers[0]), part):
            entries += code.unpacked(next(remaining), count)
        else:
            entries += itertools.islice(remaining, count)
    return scalars(entries, shape) if shape else entries[0]


def _settle(code: Routine, values: Sequence[Value]) -> None:
    """What nested code reads is computed before it, and once."""
    for value in values:
        loops.settle(code, value)


def _hand_on(code: Routine, targets: dict[int, View], following: list) -> None:
    """Overwrite a loop's arrays. One may get what another held, which is then put aside first."""
    for k, target in targets.items():
        view = following[k].expression if isinstance(following[k], Lazy) else None
        is_whole = isinstance(view, View) and view.is_dense and view.buffer.size == math.prod(view.shape)
        if not (is_whole and isinstance(view, View) and view.buffer is target.buffer):
            loops.release(code, target.buffer)
            loops.overwrite(code, target, following[k])
        following[k] = None


def _loop(code: Routine, first: list[Value], goes_on: Pass, advance: Pass) -> list[Value]:
    shapes = list(map(shape_of, first))
    entering = {k: _registers(code, first[k]) for k, shape in enumerate(shapes) if math.prod(shape) <= MOST_UNSTORED}
    stored = {k: loops.claimed(code, first, k) for k in range(len(shapes)) if k not in entering}

    def carry() -> list[Value]:
        for view in stored.values():
            view.buffer.depth, view.buffer.version = code.depth, object()
        return [Lazy.of(stored[k]) if k in stored else small[k] for k in range(len(shapes))]

    before, head, body, after = code.block, code.new_block(), code.new_block(), code.new_block()
    code.jump(head)
    code.enter(head)
    merged = {k: [code.merge([(register, before)]) for register in registers] for k, registers in entering.items()}
    small = {k: _array_of(code, registers, shapes[k]) for k, registers in merged.items()}
    tested = carry()
    with code.nested():
        code.branch(loaded(code, goes_on(tested)[0]).item(), body, after)
        tested.clear()
        code.enter(body)
        following = advance(carry())
        arriving = {k: _registers(code, following[k]) for k in merged}  # all is read before anything is overwritten
        following = [None if k in merged else value for k, value in enumerate(following)]  # type: ignore[misc]
        _hand_on(code, stored, following)
        for k, registers in merged.items():
            for register, value in zip(registers, arriving[k]):
                code.add_arrival(register, value)
        code.jump(head)
    code.enter(after)
    return carry()


def _joined(shared: list[Value], carry: list[Value]) -> list[Value]:
    """With the carry moved out of its own list."""
    arguments = shared + carry
    carry.clear()
    return arguments


def _while(code: Routine, step: Step, inputs: list[Value], apply: Apply) -> list[Value]:
    test, body, for_the_test = step.params["cond_jaxpr"], step.params["body_jaxpr"], step.params["cond_nconsts"]
    shared = inputs[: for_the_test + step.params["body_nconsts"]]
    del inputs[: len(shared)]
    _settle(code, shared)
    return _loop(
        code,
        inputs,
        lambda carry: run(code, test, _joined(shared[:for_the_test], carry), apply),
        lambda carry: run(code, body, _joined(shared[for_the_test:], carry), apply),
    )


def _row(code: Routine, table: View, index: Scalar) -> View:
    return table.block(code, [index], table.shape).transposed(range(1, len(table.shape)))


def _scan(code: Routine, step: Step, inputs: list[Value], apply: Apply) -> list[Value]:
    body, length = step.params["jaxpr"], step.params["length"]
    whole, carried = jaxprs.parts_of_a_scan(step.equation)
    shared, tables = inputs[: whole - carried], [loops.lazy(code, table) for table in inputs[whole:]]
    inputs[:] = inputs[whole - carried : whole]
    _settle(code, [*shared, *tables])
    filled = [memory.reserved(code, table.shape, accepted.kind(table.dtype)) for table in step.results[carried:]]

    def one_pass(count: Scalar, carry: list[Value]) -> list[Value]:
        index = arithmetic.subtract(code, length - 1, count) if step.params["reverse"] else count
        arguments = _joined(shared, carry)
        for given in tables:
            row = Lazy(
                given.shape[1:], given.kind, memory.with_views(given.expression, lambda view: _row(code, view, index))
            )
            arguments.append(row if row.shape else loaded(code, row).item())
        results = run(code, body, arguments, apply)
        for table in reversed(filled):
            loops.overwrite(code, _row(code, table, index), results.pop())
        return results

    def advance(carry: list[Value]) -> list[Value]:
        count = loaded(code, carry.pop()).item()
        return [*one_pass(count, carry), arithmetic.add(code, count, 1)]

    def goes_on(carry: list[Value]) -> list[Value]:
        return [arithmetic.compare(code, loaded(code, carry[-1]).item(), length, "lt")]

    is_short = length * max(1, sum(map(_size, inputs))) <= min(MOST_UNROLLED, code.most_unrolled)
    if is_short and not (tables or filled):
        for count in range(length):
            inputs = one_pass(count, inputs)
        return inputs
    inputs.append(0)
    return [*_loop(code, inputs, goes_on, advance)[:-1], *map(Lazy.of, filled)]


def _conditional(code: Routine, step: Step, inputs: list[Value], apply: Apply) -> list[Value]:
    branches: Sequence[core.ClosedJaxpr] = step.params["branches"]
    index = loaded(code, inputs.pop(0)).item()
    if isinstance(index, int):
        return run(code, branches[index], inputs, apply)
    _settle(code, inputs)
    stored = {
        k: memory.reserved(code, result.shape, accepted.kind(result.dtype))
        for k, result in enumerate(step.results)
        if result.size > code.most_unrolled
    }
    blocks, after, arrivals = [code.new_block() for _ in branches], code.new_block(), []
    cases = " ".join(f"i64 {number}, label %{block}" for number, block in enumerate(blocks[1:], 1))
    code.append(None, f"switch i64 {{}}, label %{blocks[0]} [{cases}]", index)
    for block, branch in zip(blocks, branches):
        code.enter(block)
        with code.nested():
            values = run(code, branch, inputs.copy(), apply)
            for k, target in stored.items():
                loops.overwrite(code, target, values[k])
            registers = [[] if k in stored else _registers(code, value) for k, value in enumerate(values)]
            values.clear()
        arrivals.append([[(register, code.block) for register in array] for array in registers])
        code.jump(after)
    code.enter(after)
    merged = [[code.merge(list(each)) for each in zip(*arrays)] for arrays in zip(*arrivals)]
    return [
        Lazy.of(stored[k]) if k in stored else _array_of(code, merged[k], result.shape)
        for k, result in enumerate(step.results)
    ]


RULES = {"while": _while, "scan": _scan, "cond": _conditional}
