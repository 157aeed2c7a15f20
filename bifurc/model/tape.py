"""Long scalar formulas as data for one short loop, so that compiling them takes the same time at any length.

XLA spends milliseconds on each scalar operation, more as their number grows, and every kernel holds the model
several times over. A tape lists the operations in an array instead. The loop that plays it is ordinary JAX, so it is
differentiated and batched like the formulas themselves. `runtime.compiler.MOST_WRITTEN_OUT` decides when it is used.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, dtypes, lax
from jax.extend import core

from bifurc.model.safe_derivatives import REPLACEMENTS
from bifurc.runtime import jaxprs
from bifurc.runtime.slots import read, write

Operation = tuple[str, int]  # a primitive's name, and its exponent if it is a whole power

_SMOOTH = """add sub mul div neg exp exp2 expm1 log1p logistic sin cos tan asin acos atan atan2 sinh cosh tanh asinh
    acosh atanh erf erfc lgamma square rsqrt abs sign floor ceil max min rem""".split()
_COMPARISONS = "lt le gt ge eq ne".split()


def _as_number(test: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
    return jnp.where(test(a, b), 1.0, 0.0)


# Truth values are held as 0 and 1.
_FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{name: getattr(lax, name) for name in _SMOOTH},
    **{name: functools.partial(_as_number, getattr(lax, name)) for name in _COMPARISONS},
    **REPLACEMENTS,
    "and": lax.mul,
    "or": lax.max,
    "not": lambda truth: 1 - truth,
    "select_n": lambda truth, no, yes: jnp.where(truth != 0, yes, no),
}


class _Unsupported(Exception):
    """The formulas use arrays or an operation that a tape lacks."""


class Tape:
    """Slots hold the arguments, then the constants, then one result for each instruction."""

    def __init__(self, traced: core.ClosedJaxpr) -> None:
        self._constants: dict[str, int] = {}  # by their exact text, which tells 0.0 from -0.0
        self._results: dict[tuple[Operation, tuple[int, ...]], int] = {}
        arguments, self._argument_count = [], 0
        for variable in traced.jaxpr.invars:
            arguments.append(self._argument_count + np.arange(variable.aval.size).reshape(variable.aval.shape))
            self._argument_count += variable.aval.size
        outputs = self._record(traced, arguments)
        self._outputs = self._placed(np.concatenate([np.ravel(slots) for slots in outputs]))

        self._operations = list(dict.fromkeys((operation, len(inputs)) for operation, inputs in self._results))
        self._codes = np.array([self._operations.index((op, len(inputs))) for op, inputs in self._results], np.int32)
        operands = [inputs + inputs[:1] * (3 - len(inputs)) for _, inputs in self._results]
        self._operands = self._placed(np.array(operands, np.int32).reshape(-1, 3))

    @staticmethod
    def of(traced: core.ClosedJaxpr) -> "Tape | None":
        """None if the formulas are not all scalar arithmetic."""
        try:
            return Tape(traced)
        except _Unsupported:
            return None

    def __len__(self) -> int:
        return len(self._results)

    def _placed(self, slots: np.ndarray) -> np.ndarray:
        """While recording, constants count down from -1, since their number is not yet known."""
        moved = np.where(slots < self._argument_count, slots, slots + len(self._constants))
        return np.where(slots < 0, self._argument_count - 1 - slots, moved).astype(np.int32)

    def _constant(self, value: Any) -> np.ndarray:
        if np.size(value) != 1 or dtypes.issubdtype(getattr(value, "dtype", float), dtypes.prng_key):
            raise _Unsupported
        text = float(np.ravel(value)[0]).hex()
        return np.full(np.shape(value), self._constants.setdefault(text, -1 - len(self._constants)))

    def _record(self, traced: core.ClosedJaxpr, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The slots of a closed jaxpr's outputs, from those of its arguments."""
        jaxpr = traced.jaxpr
        slots = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(self._constant, traced.consts), *arguments]))

        def place(atom: jaxprs.Atom) -> np.ndarray:
            return self._constant(atom.val) if isinstance(atom, core.Literal) else slots[atom]

        for equation in jaxpr.eqns:
            inputs = [place(atom) for atom in equation.invars]
            if equation.primitive.name == "jit":
                slots.update(zip(equation.outvars, self._record(equation.params["jaxpr"], inputs)))
            else:
                slots[equation.outvars[0]] = self._instruction(equation, inputs)
        return [place(atom) for atom in jaxpr.outvars]

    def _instruction(self, equation: core.JaxprEqn, inputs: list[np.ndarray]) -> np.ndarray:
        """The slots of one equation's result. An operation that was recorded before is not repeated."""
        name, options = equation.primitive.name, equation.params
        if len(equation.outvars) != 1 or jaxprs.type_of(equation.outvars[0]).dtype not in (float, bool):
            raise _Unsupported
        result = jaxprs.type_of(equation.outvars[0])
        if name == "slice" and options["strides"] is None:
            return inputs[0][tuple(map(slice, options["start_indices"], options["limit_indices"]))]
        if result.size != 1:
            raise _Unsupported
        to_a_number = name == "convert_element_type" and result.dtype == float
        if to_a_number or name in ("reshape", "squeeze", "broadcast_in_dim"):
            return inputs[0].reshape(result.shape)
        if (name not in _FUNCTIONS and name != "integer_pow") or len(inputs) > 3:
            raise _Unsupported
        key = ((name, options.get("y", 0)), tuple(slot.item() for slot in inputs))
        return np.full(result.shape, self._results.setdefault(key, self._argument_count + len(self._results)))

    def __call__(self, arguments: Array) -> Array:
        """All results from all arguments, each as one vector."""
        constants = np.array([float.fromhex(text) for text in self._constants])
        first = self._argument_count + len(constants)
        branches = [functools.partial(_apply, *operation) for operation in self._operations]

        def play(slots: Array, instruction: tuple[Array, Array, Array]) -> tuple[Array, None]:
            target, code, operands = instruction
            result = lax.switch(code, branches, *(read(slots, operands[k]) for k in range(3)))
            return write(slots, result, target), None

        slots = jnp.concatenate([arguments, constants, np.zeros(len(self))])
        targets = np.arange(first, first + len(self), dtype=np.int32)
        instructions = (jnp.asarray(targets), jnp.asarray(self._codes), jnp.asarray(self._operands))
        played: Array = lax.scan(play, slots, instructions)[0]
        return played[self._outputs]


def _apply(operation: Operation, count: int, *values: Array) -> Array:
    name, exponent = operation
    if name == "integer_pow":
        return lax.integer_pow(values[0], exponent)
    return _FUNCTIONS[name](*values[:count])
