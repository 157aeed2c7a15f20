"""Read and write one entry of the last axis, at an index that a whole batch shares.

`vmap` turns JAX's own indexed update into a scatter, which costs a hundred times as much inside a loop. These two
primitives stay a plain slice and a plain update under any nesting of `vmap`, `jvp` and `grad`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

_read, _write = core.Primitive("read_slot"), core.Primitive("write_slot")


def read(slots: Array, index: Array) -> Array:
    return _read.bind(slots, index)


def write(slots: Array, value: Array, index: Array) -> Array:
    return _write.bind(slots, value, index)


def _slice(slots: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(slots, index, slots.ndim - 1, keepdims=False, allow_negative_indices=False)


def _update(slots: Array, value: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(slots, value, index, slots.ndim - 1, allow_negative_indices=False)


def _read_transposed(cotangent: Array, slots: Any, index: Array) -> list[Array | None]:
    return [write(jnp.zeros(slots.aval.shape), ad.instantiate_zeros(cotangent), index), None]


def _write_transposed(cotangent: Array, slots: Any, value: Array, index: Array) -> list[Array | None]:
    whole = ad.instantiate_zeros(cotangent)
    return [
        write(whole, jnp.zeros(whole.shape[:-1]), index) if ad.is_undefined_primal(slots) else None,
        read(whole, index) if ad.is_undefined_primal(value) else None,
        None,
    ]


def _register(
    primitive: core.Primitive, implementation: Callable[..., Array], transposed: Callable[..., list[Array | None]]
) -> None:
    """Both primitives are linear in their arrays, and take the index last."""

    def differentiated(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
        return primitive.bind(*primals), primitive.bind(*map(ad.instantiate_zeros, tangents[:-1]), primals[-1])

    def batched(arguments: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
        pairs = list(zip(arguments[:-1], axes[:-1]))
        size = next(array.shape[axis] for array, axis in pairs if axis is not None)
        return primitive.bind(*(batching.bdim_at_front(array, axis, size) for array, axis in pairs), arguments[-1]), 0

    primitive.def_impl(implementation)
    mlir.register_lowering(primitive, mlir.lower_fun(implementation, multiple_results=False))
    ad.primitive_jvps[primitive] = differentiated
    ad.primitive_transposes[primitive] = transposed
    batching.primitive_batchers[primitive] = batched


_read.def_abstract_eval(lambda slots, index: slots.update(shape=slots.shape[:-1]))
_write.def_abstract_eval(lambda slots, value, index: slots)
_register(_read, _slice, _read_transposed)
_register(_write, _update, _write_transposed)
