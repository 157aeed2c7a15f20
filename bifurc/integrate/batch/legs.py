"""A leg of many runs, and what is measured on the way. A leg is `BLOCKS` blocks of equally many steps.

A forced run goes on past that number until a period ends, so that all its samples are at phase zero. Any other run
with jumps goes on until it is clear of them, so that its returns to a sample can be seen.
The runs lie along the last axis of every array in the kernel.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.batch import steps
from bifurc.integrate.batch.steps import Frames, Runs, Step, largest, total
from bifurc.integrate.logarithms import from_logs
from bifurc.integrate.stepper import Method, Stepped
from bifurc.numerics import angles, staged
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.linalg import eliminate
from bifurc.numerics.tolerances import CLEAR, SAME_POINT, TINY

BLOCKS = 16  # enough for a trend and its scatter
# In units: a run that comes back so near has closed. It allows for the error of interpolating inside a step.
CLOSES = {Method.ITERATION: SAME_POINT, Method.EXPLICIT: CLEAR, Method.IMPLICIT: 3 * CLEAR}


class Gauge(NamedTuple, Generic[ArrayT]):
    """How all runs are measured."""

    steps: ArrayT  # in a block
    most_steps: ArrayT  # after which a forced run's block ends in the middle of a period
    rare: ArrayT  # for each state, the logarithm below which a population counts as absent
    oblique: ArrayT  # the weights of a sum of all states, whose extremes tell mirror images apart


class Block(NamedTuple, Generic[ArrayT]):
    steps: ArrayT
    time: ArrayT
    growth: ArrayT  # of each tangent, as a logarithm
    low: ArrayT  # of each coordinate, of each dependent state, and then of the oblique sum
    high: ArrayT
    integral: ArrayT  # of each state over the time
    peak: ArrayT  # each coordinate's last local maximum, or NaN


class Sample(NamedTuple, Generic[ArrayT]):
    """At the end of a block."""

    z: ArrayT
    stiffness: ArrayT  # the step times the fastest decay of any one state
    divergence: ArrayT  # the rate at which volumes grow
    pace: ArrayT  # the size of the Jacobian, against which that is rounding


class Returns(NamedTuple, Generic[ArrayT]):
    """To the state at which the leg began."""

    closings: ArrayT  # how many
    first: ArrayT  # the time of the first
    last: ArrayT
    longest: ArrayT  # wait for one


class Leg(NamedTuple, Generic[ArrayT]):
    runs: Runs  # at its end
    blocks: Block  # each with an axis of blocks in front
    samples: Sample
    returns: Returns


class _Progress(NamedTuple):
    runs: Runs
    block: Block
    returns: Returns
    clock: Array
    top: Array  # each coordinate's greatest value in the last step


def _between(before: Array, step: Step, share: Array) -> Array:
    """Cubic Hermite interpolation."""
    bow = (1 - share) * step.bows[0] - share * step.bows[1]
    return before + share * (step.arrival - before + (1 - share) * bow)


def _range_in(before: Array, step: Step) -> tuple[Array, Array]:
    """The least and the greatest value of each coordinate during the step."""
    after = step.arrival
    first, last = (after - before + bow for bow in step.bows)
    turn = _between(before, step, jnp.where(first * last < 0, first / (first - last), 0.0))
    return jnp.minimum(turn, jnp.minimum(before, after)), jnp.maximum(turn, jnp.maximum(before, after))


def _returned(dynamics: Stepped, method: Method, start: Runs, weights: Array, now: _Progress, step: Step) -> Returns:
    """With this step counted if it passes the start again, in the same direction or at the same phase."""
    before, share, turns = now.runs.z, jnp.ones_like(step.time), dynamics.turns[:, None]
    passes, there = step.time > 0, step.runs.z
    if dynamics.has_phase:
        passes &= (step.runs.phase == 0) & (start.phase == 0)
    elif method != Method.ITERATION:
        normal, home = start.heading * weights**2, start.z + turns * angles.whole_turns(before - start.z, turns, jnp)
        behind, ahead = (total((z - home) * normal) for z in (before, step.arrival))
        passes &= (behind < 0) & (ahead >= 0)
        rise = jnp.where(passes, ahead - behind, 1.0)
        share = jnp.where(passes, -behind / rise, 0.0)
        for _ in range(2):  # from the chord onto the curve
            share = jnp.clip(share - total((_between(before, step, share[None]) - home) * normal) / rise, 0, 1)
        there = _between(before, step, share[None])
    miss = largest(jnp.abs(angles.shortest(there - start.z, turns, jnp)) * weights)
    closes, time, old = passes & (miss < CLOSES[method]), now.clock + share * step.time, now.returns
    first = jnp.where(closes & (old.closings == 0), time, old.first)
    last = jnp.where(closes, time, old.last)
    return Returns(old.closings + closes, first, last, jnp.maximum(old.longest, last - old.last))


def _sample(dynamics: Stepped, method: Method, runs: Runs, frames: Frames) -> Sample:
    def one(z: Array, phase: Array, params: Array, logs: Array, absent: Array, unit: Array) -> tuple[Array, ...]:
        if dynamics.has_phase:
            jacobian = dynamics.motion(params, jnp.append(logs, False)).linearised(jnp.append(z, phase))[1][:-1, :-1]
        else:
            jacobian = dynamics.motion(params, logs).linearised(z)[1]
        if method == Method.ITERATION:
            return jnp.zeros(()), jnp.log(jnp.abs(eliminate(jacobian, len(z), len(z))[1]) + TINY), jnp.ones(())
        diagonal = jnp.sum(jacobian * np.eye(len(z)), axis=1)
        size = jnp.max(jnp.abs(jacobian) * unit[None] / unit[:, None])
        return jnp.max(-diagonal), jnp.sum(jnp.where(absent, 0.0, diagonal)), size

    decay, *volumes = jax.vmap(one, -1)(runs.z, runs.phase, frames.params, frames.logs, frames.absent, frames.unit)
    return Sample(runs.z, runs.dt * decay, *volumes)


def leg(dynamics: Stepped, method: Method, start: Runs, frames: Frames, gauge: Gauge) -> Leg:
    weights = jnp.where(frames.logs & (start.z < gauge.rare[:, None]), 0.0, 1 / frames.unit)
    zero, is_uneven = jnp.zeros_like(start.dt), dynamics.has_phase or dynamics.level_count

    def extended(values: Array, states: Array) -> Array:
        every = jax.vmap(dynamics.expand, -1, -1)(states, frames.params)
        dependent = [every[k][None] for k in dynamics.dependent]
        return jnp.concatenate([values, *dependent, total(gauge.oblique[:, None] * states)[None]])

    def is_done(now: _Progress) -> Array:
        """For each run whose blocks are not all equally long, whether it has ended this one."""
        is_lost, approach = steps.is_lost(now.runs, frames), now.runs.approach
        is_at_a_sample = approach.is_clear > 0 if approach and not dynamics.has_phase else now.runs.phase == 0
        may_end = (now.block.steps >= gauge.steps) & (is_lost | (is_at_a_sample & (now.block.time > 0)))
        return may_end | (now.block.steps >= gauge.most_steps)

    def advance(now: _Progress) -> _Progress:
        waits = is_done(now) if is_uneven else False
        step, block = steps.step(dynamics, method, now.runs, frames, waits), now.block
        low, high = _range_in(now.runs.z, step)
        if dynamics.turns.any():  # one that passes its cut has been at both ends of the turn
            turns = dynamics.turns[:, None]
            wraps = (turns > 0) & ((low < frames.cut) | (high > frames.cut + turns))
            low, high = jnp.where(wraps, frames.cut, low), jnp.where(wraps, frames.cut + turns, high)
        states, moved = from_logs(step.arrival, frames.logs), step.time[None] > 0
        has_peaked = (now.runs.heading > 0) & (step.runs.heading <= 0)
        # Simpson's rule. A map has nothing between its steps.
        middle, before = (from_logs(z, frames.logs) for z in (_between(now.runs.z, step, zero[None] + 0.5), now.runs.z))
        mean = states if method == Method.ITERATION else (before + 4 * middle + states) / 6
        block = Block(
            steps=block.steps + jnp.where(waits, 0.0, 1.0),
            time=block.time + step.time,
            growth=block.growth + step.growth,
            low=jnp.minimum(block.low, extended(low, states)),
            high=jnp.maximum(block.high, extended(high, states)),
            integral=block.integral + step.time[None] * mean,
            peak=jnp.where(has_peaked, jnp.maximum(now.top, high), block.peak),
        )
        returns = _returned(dynamics, method, start, weights, now, step)
        return _Progress(step.runs, block, returns, now.clock + step.time, jnp.where(moved, high, now.top))

    def empty_block() -> Block:
        far = jnp.full((dynamics.full_size + 1, len(zero)), jnp.inf)
        return Block(zero, zero, jnp.zeros_like(start.tangents[:, 0]), far, -far, 0 * weights, jnp.nan * weights)

    def next_block(now: _Progress, _: None) -> tuple[_Progress, tuple[Block, Sample]]:
        now = now._replace(block=empty_block())
        if is_uneven:
            now = staged.while_loop(lambda now: ~jnp.all(is_done(now)), advance, now)
        else:
            now = staged.fori_loop(0, gauge.steps, lambda _, now: advance(now), now)
        return now, (now.block, _sample(dynamics, method, now.runs, frames))

    first = _Progress(start, empty_block(), Returns(zero, zero, zero, zero), zero, start.z)
    last, (blocks, samples) = staged.scan(next_block, first, length=BLOCKS)
    return Leg(last.runs, blocks, samples, last.returns)
