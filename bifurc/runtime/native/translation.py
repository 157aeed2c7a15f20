"""From a jaxpr to a routine: calls are written out, and loops and branches become the processor's own."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from bifurc.runtime import jaxprs
from bifurc.runtime.native import accepted, arithmetic, memory
from bifurc.runtime.native.array_rules import FEWEST_IN_A_VECTOR, RULES, elementwise, vector_parts
from bifurc.runtime.native.memory import MOST_UNSTORED, Stored, Value, loaded, scalars
from bifurc.runtime.native.routine import REAL, WHOLE, Routine, Scalar, Unsupported, constant, kind_of

# A loop of known length is written out if it carries no more numbers than this in all its passes. Its counter is then
# a constant, and what depends on that alone costs nothing.
MOST_UNROLLED = 250

_MAY_OVERFLOW = "add add_any sub mul neg abs square integer_pow reduce_sum reduce_prod cumsum scatter-add".split()
Step = Callable[[list[Value]], list[Value]]


def translate(traced: core.ClosedJaxpr) -> Routine:
    """The arguments lie end to end in one vector of doubles, and the results in another."""
    code, jaxpr = Routine(), traced.jaxpr
    try:
        results = _run(code, traced, list(_end_to_end("arguments", jaxpr.invars)))
        for target, result in zip(_end_to_end("results", jaxpr.outvars), results):
            memory.overwrite(code, target, result)
    except Unsupported:
        raise
    except Exception as error:  # a valid function that no rule foresaw, which XLA can still compile
        raise Unsupported(f"its translation fails with {error!r}") from error
    return code


def can_translate(traced: core.ClosedJaxpr) -> bool:
    try:
        translate(traced)
    except Unsupported:
        return False
    return True


def _end_to_end(base: str, atoms: Sequence[jaxprs.Atom]) -> list[Stored]:
    arrays, start = [], 0
    for array in map(jaxprs.type_of, atoms):
        arrays.append(memory.placed(base, start, array.shape, accepted.kind(array.dtype)))
        start += array.size
    return arrays


def _constant(value: object, atom: jaxprs.Atom) -> np.ndarray:
    dtype = jaxprs.type_of(atom).dtype
    accepted.kind(dtype)
    array = np.asarray(value, dtype)
    return scalars([constant(entry) for entry in array.ravel().tolist()], array.shape)


def _single(code: Routine, value: Value) -> Scalar:
    return loaded(code, value).item()


def _run(code: Routine, traced: core.ClosedJaxpr, arguments: Sequence[Value]) -> list[Value]:
    jaxpr = traced.jaxpr
    values: dict[core.Var, Value] = dict(zip(jaxpr.constvars, map(_constant, traced.consts, jaxpr.constvars)))
    values.update(zip(jaxpr.invars, arguments))

    def read(atom: jaxprs.Atom) -> Value:
        return _constant(atom.val, atom) if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        outputs = _apply(code, equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, outputs if isinstance(outputs, list) else [outputs]))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(code: Routine, equation: core.JaxprEqn, inputs: list[Value]) -> Value | list:
    """Operations that leave a large array where it is."""
    name, params = equation.primitive.name, equation.params
    accepted.check(equation)
    if name in accepted.CALLS:
        return _run(code, jaxprs.closed(params[accepted.CALLS[name]]), inputs)
    if name in _CONTROL:
        return _CONTROL[name](code, inputs, **params)
    if name in accepted.COPIES:
        return inputs
    if name in ("squeeze", "reshape"):
        array, shape = inputs[0], jaxprs.type_of(equation.outvars[0]).shape
        return dataclasses.replace(array, shape=shape) if isinstance(array, Stored) else array.reshape(shape)
    if name == "dynamic_slice":
        return memory.read_block(code, inputs[0], [_single(code, k) for k in inputs[1:]], params["slice_sizes"])
    if name == "dynamic_update_slice":
        return memory.write_block(code, inputs[0], loaded(code, inputs[1]), [_single(code, k) for k in inputs[2:]])
    if name == "slice" and isinstance(inputs[0], Stored) and params["strides"] is None:
        return memory.read_block(code, inputs[0], params["start_indices"], jaxprs.type_of(equation.outvars[0]).shape)
    wanted = jaxprs.type_of(equation.outvars[0]).dtype
    if name == "convert_element_type":
        return _converted(code, inputs[0], jaxprs.type_of(equation.invars[0]).dtype, wanted)
    result = _on_scalars(code, equation, [loaded(code, value) for value in inputs])
    return elementwise(code, arithmetic.wrapped, result) if wanted == np.int32 and name in _MAY_OVERFLOW else result


def _converted(code: Routine, value: Value, given: np.dtype, wanted: np.dtype) -> Value:
    if given == wanted or (given, wanted) == (np.int32, np.int64):
        return value
    array, kind = loaded(code, value), accepted.kind(wanted)
    array = elementwise(code, functools.partial(arithmetic.converted, kind=kind), array)
    if wanted != np.int32 or given == np.bool_:
        return array
    if accepted.kind(given) == REAL:  # it stops at the ends of the range
        return elementwise(code, lambda code, a: arithmetic.clamp(code, -(2**31), a, 2**31 - 1), array)
    return elementwise(code, arithmetic.wrapped, array)


def _on_scalars(code: Routine, equation: core.JaxprEqn, arrays: list[np.ndarray]) -> Any:
    """An array, or a list of them."""
    name, params = equation.primitive.name, equation.params
    if name == "integer_pow":
        return elementwise(code, functools.partial(arithmetic.whole_power, exponent=params["y"]), *arrays)
    if name in RULES:
        return RULES[name](code, *arrays, **params)
    return elementwise(code, arithmetic.OPERATIONS[name], *arrays, wide=name not in arithmetic.NEVER_WIDE)


def _loop(code: Routine, first: list[Value], goes_on: Step, advance: Step) -> list[Value]:
    """Small arrays are carried in registers, and large ones in memory, where the body may update them."""
    first = [value if value.size > MOST_UNSTORED else loaded(code, value) for value in first]
    stored = {k: memory.carried(code, value) for k, value in enumerate(first) if value.size > MOST_UNSTORED}
    entering = {k: _registers(code, value) for k, value in enumerate(first) if k not in stored}
    before, head, body, after = code.block, code.new_block(), code.new_block(), code.new_block()
    code.jump(head)
    code.enter(head)
    merged = {k: [code.merge([(register, before)]) for register in registers] for k, registers in entering.items()}
    carry = [stored.get(k) or _array_of(code, merged[k], value.shape) for k, value in enumerate(first)]
    with code.nested():
        code.branch(_single(code, goes_on(carry)[0]), body, after)
        code.enter(body)
        for array in stored.values():
            array.buffer.depth = code.depth
        following = advance(carry)
        # All is read before anything is overwritten.
        for k, registers in merged.items():
            for register, value in zip(registers, _registers(code, following[k])):
                code.add_arrival(register, value)
        memory.hand_on(code, list(stored.values()), [following[k] for k in stored])
        code.jump(head)
    code.enter(after)
    for k, array in stored.items():
        array.buffer.depth, carry[k] = code.depth, array.renewed()
    return carry


def _is_a_vector(kind: str, part: slice) -> bool:
    return kind != WHOLE and part.stop - part.start >= FEWEST_IN_A_VECTOR


def _registers(code: Routine, value: Value) -> list[Scalar]:
    """An array as it passes from one block to another: in vectors, as far as it fills them."""
    entries = list(loaded(code, value).flat)
    registers: list[Scalar] = []
    for part in vector_parts(value.shape):
        registers += [code.packed(entries[part])] if _is_a_vector(kind_of(entries[0]), part) else entries[part]
    return registers


def _array_of(code: Routine, registers: Sequence[Scalar], shape: tuple[int, ...]) -> np.ndarray:
    entries, remaining = [], iter(registers)
    for part in vector_parts(shape):
        count = part.stop - part.start
        if _is_a_vector(kind_of(registers[0]), part):
            entries += code.unpacked(next(remaining), count)
        else:
            entries += itertools.islice(remaining, count)
    return scalars(entries, shape)


def _while(
    code: Routine,
    inputs: list[Value],
    *,
    cond_jaxpr: core.ClosedJaxpr,
    body_jaxpr: core.ClosedJaxpr,
    cond_nconsts: int,
    body_nconsts: int,
) -> list[Value]:
    for_the_test, for_the_body = inputs[:cond_nconsts], inputs[cond_nconsts : cond_nconsts + body_nconsts]
    return _loop(
        code,
        inputs[cond_nconsts + body_nconsts :],
        lambda carry: _run(code, cond_jaxpr, for_the_test + carry),
        lambda carry: _run(code, body_jaxpr, for_the_body + carry),
    )


def _counted(
    code: Routine, inputs: list[Value], *, jaxpr: core.ClosedJaxpr, length: int, **options: object
) -> list[Value]:
    """A `scan` with nothing to scan over, as `fori_loop` makes."""
    first_carried = len(inputs) - len(jaxpr.jaxpr.outvars)
    shared, carry = inputs[:first_carried], inputs[first_carried:]
    if length * max(1, sum(value.size for value in carry)) <= MOST_UNROLLED:
        for _ in range(length):
            carry = _run(code, jaxpr, shared + carry)
        return carry

    def goes_on(carry: list[Value]) -> list[Value]:
        return [scalars([arithmetic.compare(code, _single(code, carry[0]), length, "lt")], ())]

    def advance(carry: list[Value]) -> list[Value]:
        count = arithmetic.add(code, _single(code, carry[0]), 1)
        return [scalars([count], ()), *_run(code, jaxpr, shared + carry[1:])]

    return _loop(code, [scalars([0], ()), *carry], goes_on, advance)[1:]


def _conditional(
    code: Routine, inputs: list[Value], *, branches: Sequence[core.ClosedJaxpr], **_: object
) -> list[Value]:
    index, after = _single(code, inputs[0]), code.new_block()
    if isinstance(index, int):
        return _run(code, branches[index], inputs[1:])
    blocks, results, ends = [code.new_block() for _ in branches], [], []
    cases = " ".join(f"i64 {number}, label %{block}" for number, block in enumerate(blocks[1:], 1))
    code.append(None, f"switch i64 {{}}, label %{blocks[0]} [{cases}]", index)
    for block, branch in zip(blocks, branches):
        code.enter(block)
        with code.nested():
            values = _run(code, branch, inputs[1:])
            results.append([_registers(code, value) for value in values])
        ends.append(code.block)
        code.jump(after)
    code.enter(after)
    merged = [[code.merge(list(zip(each, ends))) for each in zip(*arrays)] for arrays in zip(*results)]
    return [_array_of(code, registers, value.shape) for registers, value in zip(merged, values)]


_CONTROL: dict[str, Callable[..., list[Value]]] = {"while": _while, "scan": _counted, "cond": _conditional}
