"""JAX's loops and branches, with bodies that are traced in two thirds of the time.

Each function of `jax.numpy` is jitted, so its first call for each shape starts a trace of its own, which costs several
times as much as the operation. Inside these bodies that is turned off. JAX's own loops would then run in Python, so a
body may only use the ones here.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax import lax

Function = TypeVar("Function", bound=Callable[..., Any])


def _with_jit(is_on: bool, function: Function) -> Function:
    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with jax.disable_jit(not is_on):
            return function(*arguments, **options)

    return cast(Function, call)


def as_usual(function: Function) -> Function:
    """For code that is not the package's own, or that must keep its `jax.jit`."""
    return _with_jit(True, function)


def _staging(construct: Function) -> Function:
    def call(*arguments: Any, **options: Any) -> Any:
        return construct(*(_with_jit(False, given) if callable(given) else given for given in arguments), **options)

    return cast(Function, as_usual(call))


while_loop, fori_loop, cond = _staging(lax.while_loop), _staging(lax.fori_loop), _staging(lax.cond)
scan, map_rows = _staging(lax.scan), _staging(lax.map)


def traced_once(function: Function, inline: bool = False) -> Function:
    """However often it is called with the same shapes."""
    return cast(Function, as_usual(jax.jit(_with_jit(False, function), inline=inline)))
