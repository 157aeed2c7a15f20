"""A jaxpr as a list of steps on numbered slots, which is checked once and then quick to go through."""

import collections
import functools
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from bifurc.runtime import jaxprs
from bifurc.runtime.native import accepted, arithmetic, elementary, loops, memory
from bifurc.runtime.native.memory import Lazy, Value, scalars
from bifurc.runtime.native.routine import REAL, Routine, Scalar, constant

MOST_REPEATED = 2  # additions. An array that costs more is stored if several steps read it
_MAY_OVERFLOW = "add add_any sub mul neg abs square integer_pow reduce_sum reduce_prod cumsum scatter-add".split()


class Step:
    """One equation. If it is elementwise, `operation` does it on single numbers."""

    def __init__(self, equation: core.JaxprEqn, inputs: list[int], outputs: list[int]) -> None:
        self.equation, self.inputs, self.outputs = equation, inputs, outputs
        self.name, self.params = equation.primitive.name, equation.params
        types: list[Any] = [atom.aval for atom in (*equation.invars, *equation.outvars)]
        self.results, self.size = types[len(inputs) :], max([math.prod(array.shape) for array in types])
        accepted.check(equation, [accepted.kind(array.dtype) for array in types])
        self.overflows = self.name in _MAY_OVERFLOW and self.results[0].dtype == np.int32
        self.operation = _operation(self)
        self.last_reads: list[int] = []  # the slots that no later step needs


Apply = Callable[[Step, list[Any]], list[Any]]  # to the outputs. It may empty the list of inputs


class Program:
    """Equations whose results nothing uses are left out."""

    def __init__(self, jaxpr: core.Jaxpr) -> None:
        self.slots: list[Any] = []  # with the scalar literals in place
        self.arrays: dict[int, np.ndarray] = {}  # the other literals
        self._places: dict[core.Var, int] = {}
        self.constants, self.arguments = (list(map(self._slot, own)) for own in (jaxpr.constvars, jaxpr.invars))
        self.results = list(map(self._slot, jaxpr.outvars))
        needed, self.steps = set(self.results), list[Step]()
        self.shared = {slot for slot, count in collections.Counter(self.results).items() if count > 1}  # by readers
        for equation in reversed(jaxpr.eqns):
            if equation.effects or any(self._places.get(variable) in needed for variable in equation.outvars):
                step = Step(equation, list(map(self._slot, equation.invars)), list(map(self._slot, equation.outvars)))
                for slot in step.inputs:
                    self.shared.add(slot) if slot in needed else step.last_reads.append(slot)
                    needed.add(slot)
                self.steps.append(step)
        self.steps.reverse()
        self.unread = set(range(len(self.slots))) - needed

    def _slot(self, atom: jaxprs.Atom) -> int:
        if isinstance(atom, core.Literal):
            value = np.asarray(atom.val, jaxprs.type_of(atom).dtype)
            if value.ndim:
                self.arrays[len(self.slots)] = value
            self.slots.append(None if value.ndim else _number(value))
        elif atom in self._places:
            return self._places[atom]
        else:
            self._places[atom] = len(self.slots)
            self.slots.append(None)
        return len(self.slots) - 1

    def filled(self, code: Routine, traced: core.ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
        """The slots before the first step."""
        slots = self.slots.copy()
        for slot, variable, value in zip(self.constants, traced.jaxpr.constvars, traced.consts):
            accepted.kind(jaxprs.type_of(variable).dtype)
            slots[slot] = _constant(code, np.asarray(value, jaxprs.type_of(variable).dtype))
        for slot, value in self.arrays.items():
            slots[slot] = _constant(code, value)
        for slot, value in zip(self.arguments, arguments):
            slots[slot] = value
        return slots


_programs: weakref.WeakKeyDictionary[core.Jaxpr, Program] = weakref.WeakKeyDictionary()


def program_of(traced: core.ClosedJaxpr) -> Program:
    if (program := _programs.get(traced.jaxpr)) is None:
        program = _programs[traced.jaxpr] = Program(traced.jaxpr)
    return program


def run(code: Routine, traced: core.ClosedJaxpr, arguments: list[Any], apply: Apply) -> list[Any]:
    """It empties the list of arguments, and drops each value after its last use, which frees its memory for updates."""
    program = program_of(traced)
    slots = program.filled(code, traced, arguments)
    arguments.clear()
    _tidy(code, program, slots, program.arguments)
    for step in program.steps:
        inputs = [slots[slot] for slot in step.inputs]
        for slot in step.last_reads:
            slots[slot] = None
        _place(slots, step.outputs, outputs_of(code, step, inputs, apply))
        inputs.clear()
        if step.size > 1:
            _tidy(code, program, slots, step.outputs)
    return [slots[slot] for slot in program.results]


def outputs_of(code: Routine, step: Step, inputs: list[Any], apply: Apply) -> list[Any]:
    """A plain call is written out."""
    if step.name in jaxprs.CALLS:
        return run(code, jaxprs.closed(step.params[jaxprs.CALLS[step.name]]), inputs, apply)
    return apply(step, inputs)


def _place(slots: list[Any], places: Sequence[int], values: Sequence[Any]) -> None:
    for place, value in zip(places, values):
        slots[place] = value


def _tidy(code: Routine, program: Program, slots: list[Any], new: Sequence[int]) -> None:
    for slot in new:
        if slot in program.unread:
            slots[slot] = None
        elif slot in program.shared:
            loops.settle(code, slots[slot], MOST_REPEATED)


def _number(value: np.ndarray) -> Scalar:
    accepted.kind(value.dtype)
    return constant(value.item())


def _constant(code: Routine, array: np.ndarray) -> Value:
    if not array.ndim:
        return _number(array)
    if array.size > code.most_unrolled:
        return Lazy.of(memory.table(code, array, accepted.kind(array.dtype)))
    return scalars([constant(entry) for entry in array.ravel().tolist()], array.shape)


def _operation(step: Step) -> arithmetic.Operation | None:
    if step.name == "convert_element_type":
        return functools.partial(_converted, jaxprs.type_of(step.equation.invars[0]).dtype, step.results[0].dtype)
    operation = arithmetic.OPERATIONS.get(step.name) or elementary.OPERATIONS.get(step.name)
    if step.name == "integer_pow":
        operation = functools.partial(arithmetic.whole_power, exponent=step.params["y"])
    if operation and step.name == "round":
        operation = functools.partial(operation, **step.params)
    if operation is None or not step.overflows:
        return operation
    return lambda code, *operands: arithmetic.wrapped(code, operation(code, *operands))


def _converted(given: np.dtype, wanted: np.dtype, code: Routine, a: Scalar) -> Scalar:
    result = arithmetic.converted(code, a, accepted.kind(wanted))
    if wanted != np.int32 or given in (np.bool_, np.int32):
        return result
    if accepted.kind(given) == REAL:  # it stops at the ends of the range
        return arithmetic.clamp(code, -(2**31), result, 2**31 - 1)
    return arithmetic.wrapped(code, result)
