"""A digest of all that a traced function computes: its operations, constants and derivative rules."""

import hashlib
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend import core

from bifurc.runtime import jaxprs

HIGHEST_DERIVATIVE = 5  # that any analysis takes: the second Lyapunov coefficient's
_LABELS = frozenset(["name", "policy"])  # parameters that change no value
_RULE = "jvp_jaxpr_fun"  # a Python function, which is described by what it computes


def of(traced: core.ClosedJaxpr) -> str:
    texts, pending = ["\0".join(_words(traced))], [traced]
    for _ in range(HIGHEST_DERIVATIVE):
        # A rule may call further functions with rules of their own, which decide the next derivative.
        rules = [rule for each in pending for rule in _derivative_rules(each)]
        pending = []
        for rule in rules:
            text = "\0".join(_words(rule))
            if text not in texts:
                pending.append(rule)
            texts.append(text)
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def is_repeatable(traced: core.ClosedJaxpr) -> bool:
    """Whether tracing the same function again gives the same fingerprint."""
    return of(traced) == of(traced)


def _derivative_rules(traced: core.ClosedJaxpr) -> Iterator[core.ClosedJaxpr]:
    """The traced derivative of each call to a `custom_jvp` function."""
    for equation in jaxprs.equations(traced.jaxpr):
        if _RULE in equation.params:
            yield _derivative(equation)


def _derivative(equation: core.JaxprEqn) -> core.ClosedJaxpr:
    first = equation.params["num_consts"]  # the values that the function closes over have no derivative
    moving = [k for k, atom in enumerate(equation.invars) if k >= first and jaxprs.type_of(atom).dtype == float]

    def derivative(*inputs: Array) -> object:
        def call(*values: Array) -> list[Array]:
            replaced = dict(zip(moving, values))
            return jaxprs.apply(equation, [replaced.get(k, given) for k, given in enumerate(inputs)])

        values = [inputs[k] for k in moving]
        return jax.jvp(call, values, values)

    return jax.make_jaxpr(derivative)(*(atom.aval for atom in equation.invars))


def _unknown() -> str:
    """For a Python object, which could do anything: it is never taken for one that was seen before."""
    return uuid.uuid4().hex


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        yield from _program(jaxprs.closed(value))
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items"
        for item in value:
            yield from _words(item)
    elif not isinstance(value, type) and hasattr(value, "dtype") and hasattr(value, "__array__"):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        yield f"{value.dtype} {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"
    elif " at 0x" in repr(value):
        yield _unknown()
    else:
        yield repr(value)


def _program(traced: core.ClosedJaxpr) -> Iterator[str]:
    numbers: dict[core.Var, int] = {}

    def atoms(group: Sequence[jaxprs.Atom]) -> Iterator[str]:
        yield f"{len(group)} atoms"
        for atom in group:
            yield str(atom.aval)
            if isinstance(atom, core.Literal):
                yield from _words(atom.val)
            else:
                yield str(numbers.setdefault(atom, len(numbers)))

    yield from _words(list(traced.consts))
    yield from atoms([*traced.jaxpr.constvars, *traced.jaxpr.invars])
    for equation in traced.jaxpr.eqns:
        yield equation.primitive.name
        if "callback" in equation.primitive.name:
            yield _unknown()
        yield from atoms([*equation.invars, *equation.outvars])
        for name, value in sorted(equation.params.items()):
            if name not in _LABELS and name != _RULE:
                yield name
                yield from _words(value)
    yield from atoms(traced.jaxpr.outvars)
