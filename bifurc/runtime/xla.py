"""Kernels as XLA's executables: on an accelerator, and wherever `runtime.native` lacks an operation."""

import contextlib
import contextvars
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax import Array, Device
from jax.extend import core
from jax.interpreters import mlir
from jax.stages import Compiled, Lowered

from bifurc.runtime import disk_cache, jaxprs, routines
from bifurc.runtime.native import bridge, machine
from bifurc.runtime.native.routine import Unsupported
from bifurc.runtime.source import Compiling, Instance, explaining, in_the_background
from bifurc.runtime.subroutine import CALL, Link, derivative

LONG = 500  # equations. XLA takes milliseconds for each in every copy, so longer formulas are not given to it

# These only shorten the compiling on a CPU. XLA describes each under `XLA_FLAGS=--help`.
_QUICKER: dict[str, str | bool | int] = {"xla_llvm_disable_expensive_passes": True}
if jaxlib.__version__.startswith("0.10."):  # the last to have the older emitters, which compile twice as fast
    _QUICKER["xla_cpu_use_fusion_emitters"] = False

# While a kernel is lowered: the function for each link.
_resolver: contextvars.ContextVar[Callable[[Link], Callable[..., list[Array]]]] = contextvars.ContextVar("resolver")


def _resolved(*arguments: Array, link: Link) -> list[Array]:
    rows = jnp.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
    function = _resolver.get()(link)
    for _ in rows:
        function = jax.vmap(function)
    return function(*(jnp.broadcast_to(argument, (*rows, argument.shape[-1])) for argument in arguments))


mlir.register_lowering(CALL, mlir.lower_fun(_resolved))


def _lowered(instance: Instance, device: Device, called: list[machine.Linked]) -> Lowered:
    """On a CPU, long subroutines are native routines, which are added to `called`. All others are written out."""

    def resolve(link: Link) -> Callable[..., list[Array]]:
        subroutine = instance.source.subroutines[link.role]
        if (
            device.platform == "cpu"
            and routines.are_available()
            and jaxprs.length(subroutine.traced(link).jaxpr) > LONG
        ):
            with contextlib.suppress(Unsupported):
                called.append(routines.routine_of(subroutine, link)())
                return bridge.caller(called[-1], link)
        return derivative(subroutine.function, link.chain)

    def packed(vector: Array) -> Array:
        function: Any = core.jaxpr_as_fun(instance.traced.jaxpr)
        values = function(*jax.tree.leaves(instance.arguments.unpack(vector)))
        return jnp.concatenate([jnp.ravel(value).astype(float) for value in values])

    place = jax.sharding.SingleDeviceSharding(device)
    token = _resolver.set(resolve)
    try:
        with explaining():
            return jax.jit(packed).lower(jax.ShapeDtypeStruct((instance.arguments.size,), float, sharding=place))
    finally:
        _resolver.reset(token)


def start(instance: Instance, device: Device, effort: int) -> Compiling:
    """`effort` is the optimisation level on a CPU: 0 halves the wait, for code that does little arithmetic."""
    is_tuned = device.platform == "cpu" and not routines.is_plain()
    path = (
        instance.on_disk(instance.source.own_key, str(device), effort, is_tuned) if device.platform == "cpu" else None
    )
    if path and (stored := disk_cache.load_executable(path, device)):
        return Compiling(lambda: stored[0], stored[1], is_native=False)
    called: list[machine.Linked] = []
    lowered, results = _lowered(instance, device, called), instance.traced.results

    def finish() -> Compiled:
        try:
            compiled = lowered.compile(_QUICKER | {"xla_backend_optimization_level": effort} if is_tuned else None)  # type: ignore[arg-type]
        except RuntimeError:  # XLA does not know an option
            compiled = lowered.compile()
        disk_cache.store_executable(None if called else path, compiled, results)
        return compiled

    compiled = in_the_background(finish)
    return Compiling(lambda: (compiled(), called)[0], results, is_native=False)  # what it calls must live as long
