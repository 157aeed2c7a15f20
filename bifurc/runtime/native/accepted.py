"""The operations that are compiled, each with its types and its parameters. Anything else is left to XLA.

An entry belongs here only once the random programs of the tests hold it.
"""

import functools
from typing import NamedTuple

import numpy as np
from jax.extend import core

from bifurc.runtime import jaxprs
from bifurc.runtime.native.elementary import IN_THE_C_LIBRARY
from bifurc.runtime.native.routine import REAL, TRUTH, WHOLE, Unsupported
from bifurc.runtime.subroutine import CALL

_WHOLE_PROGRAMS = (
    *jaxprs.CALLS,
    CALL.name,
    *"custom_jvp_call cond while scan gauss_jordan lapack_solve lapack_eigenvalues".split(),
)
COPIES = ("copy", "stop_gradient", "optimization_barrier")

_KINDS = {"float64": REAL, "int64": WHOLE, "int32": WHOLE, "bool": TRUTH}
_REALS, _NUMBERS, _BITS, _ANY = (REAL,), (REAL, WHOLE), (WHOLE, TRUTH), (REAL, WHOLE, TRUTH)
# Hints on placement and speed, which cannot change a result in double precision on a CPU.
_HINTS = frozenset("sharding out_sharding weak_type precision indices_are_sorted unique_indices".split())


class Form(NamedTuple):
    kinds: tuple[str, ...]  # of the first operand
    parameters: str = ""  # that the rule takes account of. Any other must be unset


def _each(names: str, kinds: tuple[str, ...], parameters: str = "") -> dict[str, Form]:
    return dict.fromkeys(names.split(), Form(kinds, parameters))


OPERATIONS = {
    **_each(" ".join(IN_THE_C_LIBRARY), _REALS),
    **_each("sqrt rsqrt logistic floor ceil is_finite", _REALS),
    **_each("add add_any sub mul div rem neg abs sign square clamp", _NUMBERS),
    **_each("and or not xor", _BITS),
    **_each("eq ne lt le gt ge max min", _ANY),
    **_each(" ".join([*COPIES, "dynamic_update_slice"]), _ANY),
    **_each("reduce_sum reduce_prod", _NUMBERS, "axes"),
    **_each("reduce_max reduce_min", _ANY, "axes"),
    **_each("reduce_and reduce_or", _BITS, "axes"),
    **_each("argmax argmin", _ANY, "axes index_dtype"),
    **_each("squeeze rev", _ANY, "dimensions"),
    **_each("stack unstack", _ANY, "axis"),
    "round": Form(_REALS, "rounding_method"),
    "select_n": Form(_BITS),
    "integer_pow": Form(_NUMBERS, "y"),
    "convert_element_type": Form(_ANY, "new_dtype"),
    "cumsum": Form(_NUMBERS, "axis reverse"),
    "dot_general": Form(_REALS, "dimension_numbers preferred_element_type"),
    "broadcast_in_dim": Form(_ANY, "shape broadcast_dimensions"),
    "reshape": Form(_ANY, "new_sizes"),
    "transpose": Form(_ANY, "permutation"),
    "concatenate": Form(_ANY, "dimension"),
    "split": Form(_ANY, "sizes axis"),
    "tile": Form(_ANY, "reps"),
    "pad": Form(_ANY, "padding_config"),
    "slice": Form(_ANY, "start_indices limit_indices strides"),
    "dynamic_slice": Form(_ANY, "slice_sizes"),
    "gather": Form(_ANY, "dimension_numbers slice_sizes mode fill_value"),
    "scatter": Form(_ANY, "dimension_numbers mode"),
    "scatter-add": Form(_NUMBERS, "dimension_numbers mode update_jaxpr update_consts"),
    "iota": Form(_ANY, "dtype shape dimension"),
    "name": Form(_ANY, "name"),
    "platform_index": Form(_ANY, "platforms"),
}


@functools.cache
def kind(dtype: np.dtype) -> str:
    if dtype.name not in _KINDS:
        raise Unsupported(f"it computes in {dtype}")
    return _KINDS[dtype.name]


def check(equation: core.JaxprEqn, kinds: list[str]) -> None:
    """Raise `Unsupported` unless the equation is known to be compiled rightly, for operands of these kinds."""
    name = equation.primitive.name
    if name in _WHOLE_PROGRAMS:
        return _check_control(equation)
    if name not in OPERATIONS:
        raise Unsupported(f"it uses {name}")
    form = OPERATIONS[name]
    for parameter, value in equation.params.items():
        is_unset = value is None or (isinstance(value, tuple) and not value)
        if not (is_unset or parameter in _HINTS or parameter in form.parameters.split()):
            raise Unsupported(f"it uses {name} with {parameter}")
    if any(own not in form.kinds for own in kinds[: None if name == "dot_general" else 1]):
        raise Unsupported(f"it uses {name} on {jaxprs.type_of(equation.invars[0]).dtype}")


def _check_control(equation: core.JaxprEqn) -> None:
    name, params = equation.primitive.name, equation.params
    if name == "while" and params["cond_jaxpr"].out_avals[0].shape:
        raise Unsupported("its loop has a test for each entry of a batch")
