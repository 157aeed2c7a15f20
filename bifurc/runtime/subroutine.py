"""A model's function as a solver sees it: one JAX primitive, with no formulas. So one solver serves many models.

Differentiating such a call gives another, of the next derivative. Mapping it gives one with more leading axes.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.interpreters import ad, batching

from bifurc.numerics.arrays import linearised
from bifurc.runtime.kernel_key import Exchangeable

JACOBIAN = ()  # by the states and along one drift of the parameters. It can only be the first of a chain
# Any other member of a chain is a `jax.jvp`, and flags the arguments that move.
Chain = tuple[tuple[bool, ...], ...]
Shapes = tuple[tuple[int, ...], ...]


class Link(NamedTuple):
    """All that a solver knows of what it calls. The arguments are vectors."""

    role: str
    chain: Chain
    arguments: Shapes
    results: Shapes
    lanes: int = 1  # rows that are computed at once, along a last axis of each argument and result


class Subroutine(Exchangeable):
    """A function of a vector of states and one of parameters, to a vector of this `size`. Only kernels can call it."""

    def __init__(self, role: str, function: Callable[[Array, Array], Array], size: int) -> None:
        super().__init__(role)
        self.function, self.size = function, size

    @cached_property
    def outline(self) -> tuple[str, int]:
        return self.role, self.size

    def traced(self, link: Link) -> core.ClosedJaxpr:
        vectors = [jax.ShapeDtypeStruct(shape, float) for shape in link.arguments[:2]]
        return self.once(link.arguments[:2], lambda: jax.make_jaxpr(self.function)(*vectors))

    def call(self, link: Link, *arguments: Array) -> list[Array]:
        return CALL.bind(*arguments, link=link)

    def __call__(self, x: Array, params: Array) -> Array:
        return self.call(Link(self.role, (), (x.shape, params.shape), ((self.size,),)), x, params)[0]

    def linearised(self, x: Array, params: Array, drift: Array) -> tuple[Array, Array]:
        """As `numerics.arrays.linearised`."""
        shapes = (x.shape, params.shape, drift.shape), ((self.size,), (len(x) + 1, self.size))
        value, columns = self.call(Link(self.role, (JACOBIAN,), *shapes), x, params, drift)
        return value, columns.T


def derivative(function: Callable[[Array, Array], Array], chain: Chain) -> Callable[..., list[Array]]:
    """What a link stands for, by JAX's own differentiation."""

    def results(*arguments: Array) -> list[Array]:
        if not chain:
            return [function(*arguments)]
        if chain[-1] == JACOBIAN:
            value, jacobian = linearised(function, *arguments)
            return [value, jacobian.T]
        moving = [k for k, moves in enumerate(chain[-1]) if moves]
        given, changes = dict(enumerate(arguments[: -len(moving)])), arguments[-len(moving) :]

        def lower(*moved: Array) -> list[Array]:
            return derivative(function, chain[:-1])(*(given | dict(zip(moving, moved))).values())

        values, slopes = jax.jvp(lower, tuple(given[k] for k in moving), changes)
        return values + slopes

    return results


CALL = core.Primitive("call_model")
CALL.multiple_results = True


@CALL.def_abstract_eval
def _types(*arguments: Any, link: Link) -> list[jax.core.ShapedArray]:
    rows = np.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
    return [jax.core.ShapedArray((*rows, *shape), np.dtype(float)) for shape in link.results]


def _differentiated(values: Sequence[Array], changes: Sequence[Any], *, link: Link) -> tuple[list[Array], list[Array]]:
    moving = tuple(not isinstance(change, ad.Zero) for change in changes)
    shapes = tuple(shape for shape, moves in zip(link.arguments, moving) if moves)
    deeper = Link(link.role, (*link.chain, moving), link.arguments + shapes, 2 * link.results)
    results = CALL.bind(*values, *(change for change, moves in zip(changes, moving) if moves), link=deeper)
    return results[: len(link.results)], results[len(link.results) :]


def _reached(chain: Chain, flags: Sequence[bool]) -> list[bool]:
    """For each result, whether it depends on any of the arguments that are flagged."""
    if not chain:
        return [any(flags)]
    lower = _reached(chain[:-1], flags[: len(chain[-1]) or 2])
    return lower + [any(flags)] * len(lower)


def _batched(values: Sequence[Array], axes: Sequence[int | None], *, link: Link) -> tuple[list, list]:
    """The leading axes of the arguments broadcast."""
    arguments = [value[None] if axis is None else jnp.moveaxis(value, axis, 0) for value, axis in zip(values, axes)]
    results, varying = CALL.bind(*arguments, link=link), _reached(link.chain, [axis is not None for axis in axes])
    return [rows if varies else rows[0] for rows, varies in zip(results, varying)], [
        0 if varies else None for varies in varying
    ]


ad.primitive_jvps[CALL] = _differentiated
batching.primitive_batchers[CALL] = _batched
