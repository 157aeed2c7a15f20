"""From a jaxpr to a routine: each step goes to the rule for its operation and its size."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from bifurc.runtime import jaxprs
from bifurc.runtime.native import (
    accepted,
    algebra,
    arithmetic,
    array_rules,
    calls,
    control,
    elementary,
    loop_rules,
    loops,
    memory,
)
from bifurc.runtime.native.memory import MOST_UNSTORED, READ_ONLY, Buffer, Lazy, Value, View
from bifurc.runtime.native.program import Step, run
from bifurc.runtime.native.routine import ARGUMENTS, COMPACT, RESULTS, Instruction, Routine, Unsupported
from bifurc.runtime.native.vectors import elementwise
from bifurc.runtime.subroutine import CALL, Subroutine


def translate(
    traced: core.ClosedJaxpr, most_unrolled: int = COMPACT, written_out: Mapping[str, Subroutine] | None = None
) -> Routine:
    """The arguments lie end to end in one vector of doubles, and the results in another.

    `written_out` holds the subroutines that are not called through a link, by their roles.
    """
    code, jaxpr = Routine(most_unrolled), traced.jaxpr
    try:
        arguments = [_tidied(code, Lazy.of(view)) for view in _end_to_end(ARGUMENTS, jaxpr.invars)]
        results = run(code, traced, arguments, functools.partial(_apply, code, written_out or {}))
        for target, result in zip(_end_to_end(RESULTS, jaxpr.outvars), results):
            loops.overwrite(code, target, result)
    except Unsupported:
        raise
    except Exception as error:  # a valid function that no rule foresaw, which XLA can still compile
        raise Unsupported(f"its translation fails with {error!r}") from error
    return code


def _end_to_end(base: Instruction, atoms: Sequence[jaxprs.Atom]) -> list[View]:
    buffer, views, start = Buffer(base), [], 0
    for array in map(jaxprs.type_of, atoms):
        views.append(View(buffer, accepted.kind(array.dtype), array.shape, memory.strides_of(array.shape), start))
        start += array.size
    return views


def _tidied(code: Routine, value: Value) -> Value:
    """A small array goes into registers, unless its memory never changes. A single number is a bare scalar."""
    if isinstance(value, Lazy) and value.size <= MOST_UNSTORED:
        is_lasting = isinstance(value.expression, View) and value.expression.buffer.depth == READ_ONLY
        if value.size <= 1 or not is_lasting:
            value = loops.loaded(code, value)
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def _apply(code: Routine, written_out: Mapping[str, Subroutine], step: Step, inputs: list[Value]) -> list[Value]:
    if step.operation and not step.results[0].shape:
        return [step.operation(code, *inputs)]
    outputs = _outputs(code, written_out, step, inputs)
    return [_tidied(code, value) for value in (outputs if isinstance(outputs, list) else [outputs])]


def _outputs(code: Routine, written_out: Mapping[str, Subroutine], step: Step, inputs: list[Value]) -> Any:
    name, apply = step.name, functools.partial(_apply, code, written_out)
    if name in control.RULES:
        return control.RULES[name](code, step, inputs, apply)
    if name == "custom_jvp_call":
        return run(code, step.params["call_jaxpr"], inputs, apply)
    if name in algebra.RULES:
        return algebra.apply(code, step, inputs)
    if name == CALL.name:
        link, is_batched = step.params["link"], step.results[0].ndim > 1
        if is_batched or link.role not in written_out:
            return calls.linked(code, step, inputs)
        return calls.written_out(code, step, inputs, written_out[link.role].traced(link), apply)
    if name in accepted.COPIES:
        return inputs.copy()
    if not any(result.size for result in step.results):
        return [np.empty(result.shape, object) for result in step.results]
    if name == "dynamic_update_slice":
        return loop_rules.write_block(code, inputs)
    if step.operation:
        return _elementwise(code, step, step.operation, inputs)
    result = _rearranged(code, step, inputs)
    return _elementwise(code, step, arithmetic.wrapped, [result]) if step.overflows else result


def _elementwise(code: Routine, step: Step, operation: arithmetic.Operation, inputs: list[Value]) -> Value:
    result, cost = step.results[0], elementary.COSTS.get(step.name, 1)
    if step.name == "convert_element_type" and jaxprs.type_of(step.equation.invars[0]).dtype == result.dtype:
        return inputs[0]
    if result.size > code.most_unrolled:
        return loop_rules.mapped(code, operation, inputs, result.shape, accepted.kind(result.dtype), cost)
    arrays = (loops.loaded(code, value) for value in inputs)
    return elementwise(code, operation, *arrays, wide=cost < elementary.COST_OF_A_CALL)


def _rearranged(code: Routine, step: Step, inputs: list[Value]) -> Any:
    is_a_view = step.name in loop_rules.VIEWS and isinstance(inputs[0], Lazy)
    if step.name in loop_rules.RULES and (is_a_view or step.size > code.most_unrolled):
        params = {name: value for name, value in step.params.items() if name != "shape"}
        return loop_rules.RULES[step.name](code, inputs, step.results[0].shape, **params)
    return array_rules.RULES[step.name](code, *(loops.loaded(code, value) for value in inputs), **step.params)
