"""The methods that move a state in time, and the one rule that chooses the length of their steps."""

import enum
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import dormand_prince, rosenbrock
from bifurc.numerics.tolerances import HUGE, NEGLIGIBLE

SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.85, 0.2, 4.0  # the usual controller (Hairer, Nørsett and Wanner, II.4)


class Motion(NamedTuple):
    """What moves a state: its rates, or for a map its image."""

    at: Callable[[Array], Array]
    linearised: Callable[[Array], tuple[Array, Array]]  # the same, with the Jacobian

    def scaled(self, factor: Array) -> "Motion":
        """In another unit of time."""

        def linearised(x: Array) -> tuple[Array, Array]:
            rates, jacobian = self.linearised(x)
            return factor * rates, factor * jacobian

        return Motion(lambda x: factor * self.at(x), linearised)


class Method(enum.Enum):
    ITERATION = enum.auto()  # of a map, which is exact
    EXPLICIT = enum.auto()
    IMPLICIT = enum.auto()

    @property
    def order(self) -> int:
        """Of the error's estimate, in the length of the step."""
        return dormand_prince.ORDER if self == Method.EXPLICIT else rosenbrock.ORDER

    def step(self, motion: Motion, x: Array, dt: Array, scale: Array) -> tuple[Array, Array]:
        """The new state and the estimate of its error."""
        if self == Method.ITERATION:
            return motion.at(x), 0 * x
        if self == Method.EXPLICIT:
            return dormand_prince.step(motion.at, x, dt)[:2]
        return rosenbrock.step(motion.at, x, *rosenbrock.finite(*motion.linearised(x)), dt, scale)


def next_step(order: float, wanted: Array, taken: Array, ratio: Array) -> Array:
    """From a step's error over what is allowed. A step that a stop cut short says nothing against the one `wanted`."""
    ratio = jnp.where(ratio < HUGE, ratio, HUGE)
    factor = jnp.clip(SAFETY * jnp.exp(-jnp.log(ratio + NEGLIGIBLE) / order), LEAST_GROWTH, MOST_GROWTH)
    return jnp.where((ratio < 1) & (taken < wanted), jnp.maximum(wanted, taken * factor), taken * factor)


class Stepped(Protocol):
    """What a batch of runs needs of a model. `systems.dynamics` explains each."""

    full_size: int
    dependent: tuple[int, ...]
    turns: np.ndarray
    level_count: int

    @property
    def has_phase(self) -> bool: ...

    @property
    def is_stand_in(self) -> bool: ...

    def motion(self, params: Array, logs: Array) -> Motion: ...

    def expand(self, x: Array, params: Array) -> Array: ...

    def levels(self, x: Array, params: Array) -> Array: ...

    def reset(self, x: Array, fired: Array, params: Array) -> Array: ...

    def mode_in(self, params: Array) -> Array: ...

    def in_mode(self, params: Array, mode: Array) -> Array: ...
