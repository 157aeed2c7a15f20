"""The orbits of a map: one in full, or the ends of many with their Lyapunov exponents."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.accurate.field import time_direction
from bifurc.integrate.accurate.integrator import Ending
from bifurc.integrate.accurate.runs import LARGEST, Ramp, Run
from bifurc.model.equations import Equations
from bifurc.model.model import Model
from bifurc.numerics import staged
from bifurc.numerics.arrays import generic_vector, put
from bifurc.numerics.linalg import norm
from bifurc.numerics.tolerances import TINY
from bifurc.runtime import progress, supervision
from bifurc.runtime.kernels import Kernel

BLOCK = 1024  # steps in one call of the kernel


def iterates(image: Callable[[Array, Array], Array], x: Array, kept: int, skipped: Array | int = 0) -> Array:
    """The rows that follow the first `skipped`. `image` takes the count of steps so far, and the state."""

    def step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        state = image(k, carry[0])
        return state, put(carry[1], jnp.maximum(k - skipped, 0), state[None])

    return staged.fori_loop(0, skipped + kept, step, (x, np.zeros((kept, len(x)))))[1]


def iterate(model: Model, x: np.ndarray, times: np.ndarray, ramp: Ramp | None) -> Run:
    """One step from each of the times to the next."""
    equations, params, count = model._equations, model._vector(), len(times) - 1
    image = equations.subroutine or equations
    delay, drift, floors = ramp or Ramp(0.0, np.zeros(len(params)), np.full(len(x), -np.inf))

    def steps(x: Array, params: Array, drift: Array, floor: Array) -> Array:
        return iterates(lambda k, x: jnp.maximum(image(x, params + k * drift), floor), x, BLOCK)

    ticking = time_direction(params) if model._time is None else np.zeros(len(params))
    params, drift = params + (delay + times[0]) * ticking, ticking + drift
    kernel, parts = Kernel(equations, steps), [x[None]]
    for done in range(0, count, BLOCK):
        if supervision.stopped():
            break
        progress.report(f"step {done:,}")
        parts.append(kernel(parts[-1][-1], params + done * drift, drift, floors))

    states = np.vstack(parts)[: count + 1]
    ending = Ending.FINISHED if len(states) > count else Ending.INTERRUPTED
    lost = np.flatnonzero(~(np.abs(states) < LARGEST).all(axis=1))
    if len(lost):
        ending = Ending.FAILED if np.isnan(states[lost[0]]).any() else Ending.BLEW_UP
        states = states[: max(1, lost[0])]
    return Run(states, times[len(states) - 1], states[-1], ending)


def last_iterates(
    equations: Equations, x: np.ndarray, params: np.ndarray, steps: int, keep: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `params`: the last `keep` iterates, and the largest Lyapunov exponent.

    That is the mean growth of a tangent vector over the second half of the steps (Benettin and others, 1980).
    """

    def one(x: Array, params: Array, steps: Array) -> tuple[Array, Array]:
        def step(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, direction, growth = carry
            x, image = jax.jvp(lambda x: equations(x, params), (x,), (direction,))
            stretch = norm(image)
            growth += jnp.where(k >= steps // 2, jnp.log(stretch + TINY), 0.0)
            return x, jnp.where(stretch > 0, image / stretch, direction), growth

        def kept_step(carry: tuple[Array, Array, Array], k: Array) -> tuple[tuple[Array, Array, Array], Array]:
            carry = step(k, carry)
            return carry, carry[0]

        direction = generic_vector(len(x))
        settled = staged.fori_loop(0, steps - keep, step, (x, direction / np.linalg.norm(direction), jnp.zeros(())))
        (_, _, growth), orbit = staged.scan(kept_step, settled, steps - keep + jnp.arange(keep))
        return orbit, growth / (steps - steps // 2)

    def every(x: Array, params: Array, steps: Array) -> tuple[Array, Array]:
        return jax.vmap(one, (None, 0, None))(x, params, steps)

    return Kernel(equations, every, device=jax.local_devices()[0])(x, params, np.asarray(steps))
