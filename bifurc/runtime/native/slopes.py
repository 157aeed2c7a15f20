"""Forward derivatives of a traced function, taken while it is translated.

JAX gives the rule for each kind of equation, once. Applying the rules here takes a tenth of the time of `jax.jvp` on
the whole, and a direction costs nothing in the parts of the function that it does not reach.
"""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from bifurc.runtime import jaxprs
from bifurc.runtime.native.memory import Lazy, scalars
from bifurc.runtime.native.program import Apply, Step, outputs_of, program_of
from bifurc.runtime.native.routine import REAL, STRUCTURAL_ZERO, Routine

MOST_RULES = 2048  # that are remembered
_LINEAR = frozenset("slice squeeze reshape broadcast_in_dim transpose rev split unstack neg reduce_sum".split())


class Dual(NamedTuple):
    """Its parts may be duals of a lower order, which gives higher derivatives."""

    order: int
    value: Any
    slopes: dict[int, Any]  # by direction, where they are not zero


class _Rule(NamedTuple):
    """From an equation's inputs and the slopes of those that move, to its outputs and the slopes of the real ones."""

    traced: core.ClosedJaxpr
    fixed: list[Step]  # that are the same for every direction
    linear: list[Step]
    slopes: dict[int, int]  # the slot for each output that has one


class _Kind:
    """An equation, which equals every other that does the same."""

    def __init__(self, equation: core.JaxprEqn) -> None:
        self.equation = equation
        self._key: Hashable = (equation.primitive, *equation.params.items(), *(atom.aval for atom in equation.invars))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Kind) and self._key == other._key


@functools.lru_cache(MOST_RULES)
def _rule(kind: _Kind, moving: tuple[int, ...]) -> _Rule:
    equation = kind.equation
    real = [k for k, atom in enumerate(equation.outvars) if jaxprs.type_of(atom).dtype == float]

    def differentiated(inputs: list[Any], slopes: list[Any]) -> list[Any]:
        def outputs(*moved: Any) -> list[Any]:
            given = dict(enumerate(inputs)) | dict(zip(moving, moved))
            return jaxprs.apply(equation, list(given.values()))

        values, changes = jax.jvp(outputs, [inputs[k] for k in moving], slopes)
        return [*values, *(changes[k] for k in real)]

    types = [jaxprs.type_of(atom) for atom in equation.invars]
    traced = jax.make_jaxpr(differentiated)(types, [types[k] for k in moving])
    program, fixed, linear = program_of(traced), [], []
    reached = set(program.arguments[len(types) :])
    for step in program.steps:
        if reached.isdisjoint(step.inputs):
            fixed.append(step)
        else:
            linear.append(step)
            reached.update(step.outputs)
    slopes = zip(real, program.results[len(equation.outvars) :])
    return _Rule(traced, fixed, linear, {k: slot for k, slot in slopes if slot in reached})


def zeros(code: Routine, shape: tuple[int, ...]) -> Any:
    if np.prod(shape) > code.most_unrolled:
        return Lazy(shape, REAL, STRUCTURAL_ZERO)
    return np.broadcast_to(scalars([STRUCTURAL_ZERO], ()), shape) if shape else STRUCTURAL_ZERO


def _is_zero(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return all(map(_is_zero, value.flat))
    return value is STRUCTURAL_ZERO or (isinstance(value, float) and value == 0)


def dual(order: int, value: Any, slopes: dict[int, Any]) -> Any:
    slopes = {direction: slope for direction, slope in slopes.items() if not _is_zero(slope)}
    return Dual(order, value, slopes) if slopes else value


def parts(order: int, value: Any) -> tuple[Any, dict[int, Any]]:
    return (value.value, value.slopes) if isinstance(value, Dual) and value.order == order else (value, {})


def on_duals(code: Routine, order: int, lower: Apply) -> Apply:
    """Apply steps to duals of this order, by a function that applies them to the parts."""

    def through(steps: list[Step], slots: list[Any]) -> None:
        for step in steps:
            outputs = outputs_of(code, step, [slots[slot] for slot in step.inputs], lower)
            for slot, value in zip(step.outputs, outputs):
                slots[slot] = value

    def apply(step: Step, inputs: list[Any]) -> list[Any]:
        split = [parts(order, value) for value in inputs]
        values, moving = [value for value, _ in split], tuple(k for k, (_, slopes) in enumerate(split) if slopes)
        if not moving or all(result.dtype != float for result in step.results):
            return lower(step, values)
        if step.name in _LINEAR:
            changes = {direction: lower(step, [slope]) for direction, slope in split[0][1].items()}
            return [
                dual(order, value, {d: own[k] for d, own in changes.items()})
                for k, value in enumerate(lower(step, values))
            ]

        rule = _rule(_Kind(step.equation), moving)
        program, found = program_of(rule.traced), [dict[int, Any]() for _ in step.results]
        slots = program.filled(code, rule.traced, values)
        through(rule.fixed, slots)
        for direction in sorted({direction for k in moving for direction in split[k][1]}):
            for k, slot in zip(moving, program.arguments[len(values) :]):
                slope = split[k][1].get(direction)
                slots[slot] = zeros(code, jaxprs.type_of(step.equation.invars[k]).shape) if slope is None else slope
            through(rule.linear, slots)
            for k, slot in rule.slopes.items():
                found[k][direction] = slots[slot]
        return [dual(order, slots[slot], slopes) for slot, slopes in zip(program.results, found)]

    return apply
