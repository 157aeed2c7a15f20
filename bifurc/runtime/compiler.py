"""What XLA is given: its options, and a function for each call of a subroutine."""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterator, Mapping

import jax
import jax.numpy as jnp
import jaxlib
from jax import Array, Device
from jax.interpreters import mlir

from bifurc.runtime.subroutine import CALL, Link

# These only shorten the compiling. XLA describes each under `XLA_FLAGS=--help`.
_QUICKER: dict[str, str | bool] = {"xla_llvm_disable_expensive_passes": True}
if jaxlib.__version__.startswith("0.10."):  # the last to have the older emitters, which compile twice as fast
    _QUICKER["xla_cpu_use_fusion_emitters"] = False


# Equations. XLA takes about 40 ms for each over a diagram's kernels, so longer formulas are not given to it.
LONG = 500


def is_plain() -> bool:
    """Whether the user has asked for XLA alone, with its default options."""
    return os.environ.get("BIFURC_PLAIN_COMPILE", "") not in ("", "0")


def is_tuned(device: Device) -> bool:
    return not is_plain() and device.platform == "cpu"


def options(effort: int) -> Mapping[str, str | bool | int]:
    return {**_QUICKER, "xla_backend_optimization_level": effort}


Resolver = Callable[[Link], Callable[..., list[Array]]]
_resolver: contextvars.ContextVar[Resolver] = contextvars.ContextVar("resolver")


@contextlib.contextmanager
def resolving(resolver: Resolver) -> Iterator[None]:
    """While a kernel is lowered."""
    token = _resolver.set(resolver)
    try:
        yield
    finally:
        _resolver.reset(token)


def _resolved(*arguments: Array, link: Link) -> list[Array]:
    rows = jnp.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
    function = _resolver.get()(link)
    for _ in rows:
        function = jax.vmap(function)
    return function(*(jnp.broadcast_to(argument, (*rows, argument.shape[-1])) for argument in arguments))


mlir.register_lowering(CALL, mlir.lower_fun(_resolved))
