"""A kernel as a function that a user's own JAX code can call. XLA never sees its formulas, however long they are."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.kernels import RowKernel

ROWS_AT_ONCE = 64


def differentiable(owner: Owner, function: Callable[..., Array], size: int, *fixed: object) -> Callable[[Array], Array]:
    """`function(vector, *fixed)`, to jit, map and differentiate in either mode.

    It must be within reach of `runtime.native`: one of XLA's executables that is called from another may never return.
    """

    def of_a_row(row: tuple[Array], *fixed: object) -> Array:
        return function(*row, *fixed)

    def jacobian(vector: Array, *fixed: object) -> Array:
        return jax.jacfwd(function)(vector, *fixed)

    kernel = RowKernel(owner, of_a_row, ROWS_AT_ONCE)
    shape = jax.eval_shape(function, np.zeros(size), *fixed)
    slopes = functools.cache(lambda: differentiable(owner, jacobian, size, *fixed))

    def on_the_host(vectors: Array) -> np.ndarray:
        rows = np.reshape(np.asarray(vectors), (int(np.prod(vectors.shape[:-1])), size))
        return np.reshape(kernel.map((rows,), *fixed), vectors.shape[:-1] + shape.shape)

    kernel.prepare_rows((np.zeros((1, size)),), *fixed).code()  # so that the callback has nothing to trace

    @jax.custom_jvp
    def called(vector: Array) -> Array:
        return jax.pure_callback(on_the_host, shape, vector, vmap_method="expand_dims")

    called.defjvp(lambda vectors, changes: (called(*vectors), slopes()(*vectors) @ changes[0]))
    return called
