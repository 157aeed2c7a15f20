"""A block of noisy steps, inside a kernel, in the coordinates of `logarithms`.

The step is Milstein and Talay's, with differences in place of derivatives. With additive noise it is Heun's.
"""

import enum
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import threefry_2x32
from scipy.special import ndtri

from bifurc.integrate.logarithms import from_logs
from bifurc.model.equations import Formulas
from bifurc.model.noise import Source
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.tolerances import HUGE

UNSEEN = 0.5826  # of a step's noise: so far beyond its ends a path goes, on average (Siegmund's correction)


class Status(enum.IntEnum):
    RUNNING = 0
    EXTINCT = 1
    BLEW_UP = 2
    UNDEFINED = 3
    UNSTABLE = 4  # it was lost in a step against its own rates, which is the fault of the step


class Form(NamedTuple):
    """What the compiled code depends on."""

    equations: Formulas
    noise: Source
    is_a_map: bool
    is_additive: bool  # in the coordinates
    any_logs: bool

    @property
    def numbers(self) -> int:
        """The random ones in a step: one for each process, and one more for its sign where that is needed."""
        return self.noise.size * (1 if self.is_additive or self.is_a_map or self.noise.size == 1 else 2)


class Edges(NamedTuple, Generic[ArrayT]):
    """For each state."""

    low: ArrayT  # at which it is held
    high: ArrayT
    is_fatal: ArrayT  # whether reaching zero ends the run


class Lanes(NamedTuple, Generic[ArrayT]):
    """Runs, along the last axis."""

    z: ArrayT
    status: ArrayT
    end_time: ArrayT
    is_reversed: ArrayT  # whether the last step went against the rates
    moves: ArrayT  # the sum of their squares
    errors: ArrayT  # likewise, by which they differ from Euler's

    @staticmethod
    def at(z: np.ndarray) -> "Lanes":
        zero = np.zeros(z.shape[1])
        return Lanes(z, zero, zero, zero > 0, np.zeros(z.shape), np.zeros(z.shape))


class Draw(NamedTuple, Generic[ArrayT]):
    """Which random numbers a block takes."""

    seed: ArrayT
    stream: ArrayT
    runs: ArrayT
    block: ArrayT
    is_coarse: ArrayT  # whether each step takes the noise of two, from this block's two halves of a finer grid


def normals(steps: int, count: int, draw: Draw) -> Array:
    """In the shape (steps, count, runs). Each is one of 65,536 quantiles, which reach 4.3 deviations.

    That takes half the time of exact normal numbers, and a run adds up many of them before it gets anywhere.
    """
    quantiles = ndtri((np.arange(2**16) + 1 / 2) / 2**16)
    quantiles /= quantiles.std()
    key = jax.random.fold_in(jax.random.key(draw.seed, impl="threefry2x32"), draw.stream)

    def of_block(block: Array) -> Array:
        """One hash of a run's number and a place in the block gives four numbers."""
        counters = jnp.stack(jnp.broadcast_arrays(draw.runs, np.arange(-(-steps * count // 4))[:, None]))
        bits = threefry_2x32(jax.random.key_data(jax.random.fold_in(key, block)), counters.astype("uint32"))
        places = jnp.concatenate([bits >> 16, bits & 0xFFFF]).reshape(-1, len(draw.runs))[: steps * count]
        return jnp.asarray(quantiles).at[places].get(mode="promise_in_bounds").reshape(steps, count, -1)

    def paired() -> Array:
        halves = jax.lax.map(of_block, 2 * draw.block + np.arange(2))
        return halves.reshape(steps, 2, count, -1).sum(axis=1) / np.sqrt(2)

    return jax.lax.cond(draw.is_coarse, paired, lambda: of_block(draw.block))


class _Run:
    """The coefficients of one."""

    def __init__(self, form: Form, edges: Edges, logs: Array, params: Array, z: Array, first: Array) -> None:
        self.form, self.edges, self.params, self.logs = form, edges, params, logs
        self._constant = self._matrix(z, first) if form.is_additive else None

    def _states(self, z: Array) -> tuple[Array, Array | float]:
        """And what their rates are divided by."""
        x = from_logs(z, self.logs) if self.form.any_logs else z
        return jnp.clip(x, self.edges.low, self.edges.high), jnp.where(self.logs, x, 1.0) if self.form.any_logs else 1.0

    def kick(self, z: Array, shift: Array, noise: Array | np.ndarray) -> Array:
        x, unit = self._states(z)
        return self.form.noise.kicks(jnp.concatenate([x, noise]), self.params + shift) / unit

    def _matrix(self, z: Array, shift: Array) -> Array:
        return jax.vmap(self.kick, (None, None, 0))(z, shift, np.eye(self.form.noise.size))

    def coefficients(self, z: Array, shift: Array) -> tuple[Array, Array]:
        """The drift, with Ito's term where the coordinate is a logarithm; and a row of kicks for each process."""
        (x, unit), matrix = self._states(z), self._matrix(z, shift) if self._constant is None else self._constant
        drift = self.form.equations(x, self.params + shift) / unit
        return drift - jnp.where(self.logs, (matrix**2).sum(axis=0) / 2, 0.0) if self.form.any_logs else drift, matrix

    def step(self, z: Array, shifts: tuple[Array, Array], dt: Array, normals: Array) -> tuple[Array, ...]:
        """The move, Euler's move, the first drift, and the variance of the noise in it."""
        count = self.form.noise.size
        noise, signs = normals[:count], jnp.sign(normals[count:]) if len(normals) > count else jnp.ones(count)
        if self.form.is_a_map:
            move = self.form.equations(z, self.params + shifts[0]) + self.kick(z, shifts[0], noise) - z
            return move, move, move, 0 * z
        drift, matrix = self.coefficients(z, shifts[0])
        kick = (noise[:, None] * matrix).sum(axis=0)
        euler, variance = dt * drift + jnp.sqrt(dt) * kick, dt * (matrix**2).sum(axis=0)
        move = dt * (drift + self.coefficients(z + euler, shifts[1])[0]) / 2
        if self.form.is_additive:
            return move + jnp.sqrt(dt) * kick, euler, drift, variance
        # The double integrals of the noise. Products of random signs stand for their antisymmetric part.
        signed = signs[:, None] * matrix
        areas = signs[:, None] * (2 * jnp.cumsum(signed, axis=0) - signed - signed.sum(axis=0)) if count > 1 else 0.0
        nested, beside = dt / 2 * (noise[:, None] * kick - matrix + areas), jnp.sqrt(dt / 2) * signed.sum(axis=0)
        for side in (1, -1):
            move += (
                side / 2 * jax.vmap(self.kick, (0, None, 0))(z + side * nested, shifts[0], np.eye(count)).sum(axis=0)
            )
            move += jnp.sqrt(dt) / 2 * self.kick(z + dt / 2 * drift + side * beside, (shifts[0] + shifts[1]) / 2, noise)
        return move, euler, drift, variance


def block(
    form: Form, lanes: Lanes, logs: Array, params: Array, edges: Edges, times: Array, shifts: Array, draw: Draw | Array
) -> tuple[Lanes, Array]:
    """Steps between these times, at which the parameters are shifted so; and the coordinates after each.

    The random numbers are drawn here, or given.
    """
    numbers = normals(len(times) - 1, form.numbers, draw) if isinstance(draw, Draw) else draw

    def one(lane: Lanes, logs: Array, params: Array, normals: Array) -> tuple[Lanes, Array]:
        run = _Run(form, edges, logs, params, lane.z, shifts[0])
        low, high = (jnp.where(logs, jnp.log(jnp.maximum(own, 0.0)), own) for own in (edges.low, edges.high))

        def advance(lane: Lanes, given: tuple[Array, ...]) -> tuple[Lanes, Array]:
            end, dt, first, last, normals = given
            move, euler, drift, variance = run.step(lane.z, (first, last), dt, normals)
            new, size = lane.z + move, jnp.max(jnp.abs(jnp.where(logs, HUGE * (lane.z > np.log(HUGE)) * 2, lane.z)))
            is_lost, goes_on = ~jnp.isfinite(jnp.sum(move)) | (size > HUGE), (lane.status == Status.RUNNING) & (dt > 0)
            cause = jnp.where(
                lane.is_reversed,
                Status.UNSTABLE,
                jnp.where(jnp.isnan(jnp.sum(move)) & (size < np.sqrt(HUGE)), Status.UNDEFINED, Status.BLEW_UP),
            )
            dies = jnp.any(edges.is_fatal & (new < UNSEEN * jnp.sqrt(variance)) & (move < 0))
            status, kept = jnp.where(is_lost, cause, dies * Status.EXTINCT), goes_on & ~is_lost
            lane = Lanes(
                jnp.where(kept, jnp.clip(new, low, high), lane.z),
                jnp.where(goes_on, status, lane.status),
                jnp.where(goes_on, end, lane.end_time),
                jnp.where(
                    kept, jnp.sum(move * drift) < -jnp.sum(jnp.sqrt(25 * variance) * jnp.abs(drift)), lane.is_reversed
                ),
                lane.moves + jnp.where(kept, move**2, 0.0),
                lane.errors + jnp.where(kept, (move - euler) ** 2, 0.0),
            )
            return lane, lane.z

        return jax.lax.scan(advance, lane, (times[1:], jnp.diff(times), shifts[:-1], shifts[1:], normals))

    return jax.vmap(one, -1, -1)(lanes, logs, params, numbers)
