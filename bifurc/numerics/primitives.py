"""The steps of dense algebra for which `runtime.native` has code of its own. Each is one JAX primitive.

The functions here define them: XLA compiles these, and JAX differentiates them.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from bifurc.numerics import staged
from bifurc.numerics.arrays import at

Function = Callable[..., tuple[Array, Array]]


def _primitive(shapes: Callable[..., tuple[tuple[int, ...], ...]]) -> Callable[[Function], Function]:
    """`shapes` gives those of the results from those of the arguments. The first is a matrix, or a batch of them."""

    def define(function: Function) -> Function:
        primitive = core.Primitive(function.__name__)
        primitive.multiple_results = True

        def on_rows(*arguments: Array, **options: int) -> tuple[Array, Array]:
            mapped: Function = functools.partial(function, **options)
            for _ in arguments[0].shape[2:]:
                mapped = jax.vmap(mapped)
            return mapped(*arguments)

        def types(*arguments: Any, **_: int) -> list[Any]:
            return [arguments[0].update(shape=shape) for shape in shapes(*(argument.shape for argument in arguments))]

        def batched(values: Sequence[Array], axes: Sequence[Any], **options: int) -> tuple[list[Array], list[int]]:
            size = next(value.shape[axis] for value, axis in zip(values, axes) if axis is not None)
            rows = (batching.bdim_at_front(value, axis, size) for value, axis in zip(values, axes))
            return primitive.bind(*rows, **options), [0, 0]

        def differentiated(values: Sequence[Array], changes: Sequence[Any], **options: int) -> Any:
            return jax.jvp(
                functools.partial(on_rows, **options), tuple(values), tuple(map(ad.instantiate_zeros, changes))
            )

        primitive.def_impl(on_rows)
        primitive.def_abstract_eval(types)
        batching.primitive_batchers[primitive], ad.primitive_jvps[primitive] = batched, differentiated
        mlir.register_lowering(primitive, mlir.lower_fun(on_rows))
        return functools.wraps(function)(lambda *arguments, **options: tuple(primitive.bind(*arguments, **options)))

    return define


@_primitive(lambda matrix: (matrix, matrix[:-2]))
def gauss_jordan(matrix: Array, *, columns: int, pivot_rows: int) -> tuple[Array, Array]:
    """On the first `columns`, pivoting among the first `pivot_rows`; also the pivots' product. A zero counts as 1."""
    rows = jnp.arange(len(matrix))

    def clear(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        block, determinant = carry
        column = at(block, k, axis=1)
        best = jnp.argmax(jnp.where((rows >= k) & (rows < pivot_rows), jnp.abs(column), -1.0))
        pivot, displaced = at(column, best), at(block, k)
        lead = at(block, best) / jnp.where(pivot == 0, 1.0, pivot)
        factors = jnp.where(rows == best, at(column, k), column)
        block = jnp.where((rows == best)[:, None], displaced, block) - factors[:, None] * lead
        return jnp.where((rows == k)[:, None], lead, block), determinant * jnp.where(best == k, pivot, -pivot)

    return staged.fori_loop(0, columns, clear, (matrix, jnp.ones(())))


@_primitive(lambda matrix, right, least: (right, matrix[:-1]))
def lapack_solve(matrix: Array, right: Array, least: Array) -> tuple[Array, Array]:
    """The solution, in which `least` stands for a zero pivot; and the pivots, whose product is the determinant."""
    factors, swaps, order = lax.linalg.lu(matrix)
    pivots = jnp.diagonal(factors)
    factors += jnp.diag(jnp.where(pivots == 0, least, 0.0))
    half = lax.linalg.triangular_solve(factors, right[order], left_side=True, lower=True, unit_diagonal=True)
    solution = lax.linalg.triangular_solve(factors, half, left_side=True)
    return solution, jnp.where(swaps == jnp.arange(len(matrix)), pivots, -pivots)


@_primitive(lambda matrix: (matrix[:-1], matrix[:-1]))
def lapack_eigenvalues(matrix: Array) -> tuple[Array, Array]:
    """The real and the imaginary parts. The matrix must be finite."""
    values = jnp.linalg.eigvals(matrix)
    return values.real, values.imag
