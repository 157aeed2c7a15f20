"""Go through a model's formulas one number at a time, with objects that stand for the numbers."""

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from bifurc.runtime import jaxprs
from bifurc.runtime.native import array_rules
from bifurc.runtime.native.routine import Routine, Unsupported

MOST_ENTRIES = 5000  # of an array that is looked into

_MOVES = "broadcast_in_dim slice pad reshape squeeze concatenate stack split unstack tile transpose rev iota".split()
_INDICES = {"gather": slice(1, 2), "scatter": slice(1, 2), "dynamic_slice": slice(1, None)}  # among their operands


class Entrywise(ABC):
    """An entry is a plain number, or one of the subclass's objects."""

    @abstractmethod
    def on_numbers(self, equation: core.JaxprEqn) -> Callable[..., Any] | None:
        """The rule for an operation that takes one entry from each operand."""

    @abstractmethod
    def total(self, terms: Sequence[Any]) -> Any: ...

    @abstractmethod
    def product(self, a: Any, b: Any) -> Any: ...

    @abstractmethod
    def index(self, entry: Any) -> int | None:
        """None unless it is constant."""

    @abstractmethod
    def without_a_rule(self, equation: core.JaxprEqn, inputs: list[Any]) -> list[np.ndarray]: ...

    def run(self, traced: core.ClosedJaxpr, arguments: Sequence[Any]) -> list[np.ndarray]:
        return jaxprs.run(traced, arguments, dict.fromkeys(jaxprs.operations(traced.jaxpr), self._apply))

    def _apply(self, equation: core.JaxprEqn, inputs: list[Any]) -> list[np.ndarray]:
        rule, atoms = self._on_arrays(equation), (*equation.invars, *equation.outvars)
        if rule and all(0 < jaxprs.type_of(atom).size <= MOST_ENTRIES for atom in atoms):
            with contextlib.suppress(Unsupported):
                outputs = rule(*(np.asarray(value).astype(object, copy=False) for value in inputs))
                return outputs if isinstance(outputs, list) else [outputs]
        return self.without_a_rule(equation, inputs)

    def _on_arrays(self, equation: core.JaxprEqn) -> Callable[..., Any] | None:
        name, params = equation.primitive.name, equation.params
        if rule := self.on_numbers(equation):
            return lambda *arrays: np.asarray(np.frompyfunc(rule, len(arrays), 1)(*arrays), object)
        if name == "custom_jvp_call":
            return lambda *arrays: self.run(params["call_jaxpr"], arrays)
        if name == "reduce_sum":
            return functools.partial(self._summed, axes=params["axes"])
        if name == "dot_general" and not params["dimension_numbers"][1][0]:
            return functools.partial(self._contracted, axes=params["dimension_numbers"][0])
        return functools.partial(self._moved, name, params) if name in _MOVES or name in _INDICES else None

    def _summed(self, array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        return array_rules.along(array, axes, self.total)

    def _contracted(self, left: np.ndarray, right: np.ndarray, axes: Sequence[Sequence[int]]) -> np.ndarray:
        count = len(axes[0])
        left, right = (np.moveaxis(own, along, range(-count, 0)) for own, along in zip((left, right), axes))
        left = np.expand_dims(left, list(range(left.ndim - count, left.ndim + right.ndim - 2 * count)))
        terms = np.frompyfunc(self.product, 2, 1)(left, right)
        return self._summed(terms, range(terms.ndim - count, terms.ndim))

    def _moved(self, name: str, params: dict[str, Any], *arrays: np.ndarray) -> np.ndarray | list[np.ndarray]:
        operands = list(arrays)
        for place in range(len(arrays))[_INDICES.get(name, slice(0))]:
            indices = list(map(self.index, arrays[place].flat))
            if None in indices:
                raise Unsupported("an index is not constant")
            operands[place] = np.array(indices, object).reshape(arrays[place].shape)
        return array_rules.RULES[name](Routine(0), *operands, **params)
