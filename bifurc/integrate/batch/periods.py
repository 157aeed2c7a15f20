"""Forced runs through whole periods, with the slope of the map that this defines.

They are rough and quick, and only find guesses for collocation. The runs lie along the last axis of every array.
"""

from typing import Any, Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import stops
from bifurc.integrate.batch import steps
from bifurc.integrate.batch.steps import Frames, Runs, largest
from bifurc.integrate.stepper import MOST_GROWTH, Method, Stepped
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, put


class Passage(NamedTuple, Generic[ArrayT]):
    images: ArrayT  # the coordinates after each period; NaN once a run is lost
    monodromy: ArrayT  # the slope of the last by the start, in units
    steps: ArrayT


class _Period(NamedTuple):
    runs: Runs
    growth: Array  # of each tangent since the start, as a logarithm
    steps: Array  # in this period
    is_over: Array


def through_periods(
    dynamics: Stepped,
    method: Method,
    z: Array,
    frames: Frames,
    periods: Array,
    most_steps: Array,
    capacity: int,
    with_slopes: bool,
) -> Passage:
    """Each run makes its own number of `periods`, up to `capacity`. It is lost where one takes over `most_steps`."""
    (n, lanes), zero = z.shape, jnp.zeros(z.shape[1])

    def waits(now: _Period) -> Array:
        return now.is_over | steps.is_lost(now.runs, frames) | (now.steps >= most_steps)

    def advance(now: _Period) -> _Period:
        step = steps.step(dynamics, method, now.runs, frames, waits(now), shooting=True)
        is_over = now.is_over | ((step.time > 0) & (step.runs.phase == 0))
        return _Period(step.runs, now.growth + step.growth, now.steps + jnp.where(waits(now), 0.0, 1.0), is_over)

    def once(k: Array, carry: tuple[_Period, Array, Array]) -> tuple[_Period, Array, Array]:
        now, images, total = carry
        now = now._replace(steps=jnp.where(now.is_over, 0.0, now.steps), is_over=k >= periods)
        before = now.steps
        now = staged.while_loop(lambda now: largest(~waits(now)), advance, now)
        image = jnp.where(now.is_over[None], now.runs.z, jnp.nan)
        return now, put(images, k, image[None]), total + now.steps - before

    tangents: Any = np.repeat(np.eye(n)[:, :, None], lanes, axis=2) if with_slopes else ()
    runs = Runs(z, tangents, frames.period * stops.LONGEST_STEP / MOST_GROWTH, 0 * z, zero)
    first = _Period(runs, jnp.zeros((len(tangents) or 1, lanes)), zero, zero == 0)
    last, images, total = staged.fori_loop(0, largest(periods), once, (first, jnp.zeros((capacity, n, lanes)), zero))
    columns = last.runs.tangents * jnp.exp(last.growth)[:, None] if with_slopes else zero[None, None]
    return Passage(images, columns.swapaxes(0, 1), total)
