"""Steps that close in on a jump and pass it, inside a kernel. All is for one run, in the coordinates of `logarithms`.

A step in which a level reaches zero is taken again, shorter, until it is so short that the motion in it is a line. The
state is then moved back along that line to the zero, reset, and moved on again. For a nearby run, whose zero lies a
little to one side, this is the discontinuity mapping, whose slope is the saltation matrix.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.logarithms import FLOOR, LEAST_POSITIVE, from_logs
from bifurc.integrate.piling import Waits
from bifurc.integrate.stepper import Stepped
from bifurc.numerics import staged
from bifurc.numerics.arrays import GOLDEN, ArrayT, generic_vector, select
from bifurc.numerics.tolerances import HUGE, TINY

INSIDE = 1 - GOLDEN  # the share of a step at which the levels are looked at too. No whole number of waves fits it
BENT = 0.1  # of its size: a level that strays so far from its chord could reach zero and come back unseen
SHORT_OF_IT, LEAST_SHARE = 0.98, 0.05  # of the secant's step, and of the step that was refused
FIRST_STEP = 0.1  # after a jump, as a share of the wait for it. A level that is left at zero must be seen to fall
LONGEST_TURN = 1 / 8  # of an angle in one step


class Approach(NamedTuple, Generic[ArrayT]):
    """What a run remembers of its jumps."""

    mode: ArrayT  # of a switching model
    aim: ArrayT  # the longest next step
    bracket: ArrayT  # the time by which a level will have reached zero; `HUGE` if none is known
    is_clear: ArrayT  # one if the last step was an ordinary one, and otherwise zero
    waits: Waits

    @staticmethod
    def begun(mode: np.ndarray, levels: int) -> "Approach":
        far = np.full(np.shape(mode), HUGE)
        return Approach(np.array(mode, float), far, far.copy(), 0 * far, Waits.none(*np.shape(mode), levels))


def may_hide_a_jump(before: Array, inside: Array, after: Array) -> Array:
    straying = jnp.abs(inside - before - INSIDE * (after - before))
    return jnp.any(straying > BENT * (jnp.abs(before) + jnp.abs(inside) + jnp.abs(after)))


def levels_at(dynamics: Stepped, z: Array, params: Array, logs: Array) -> Array:
    return dynamics.levels(from_logs(z, logs), params)


def judged(
    approach: Approach, levels: tuple[Array, Array, Array], dt: Array, short: Array, is_accurate: Array
) -> tuple[Array, Array, Approach]:
    """Whether a step is kept, and which jumps it reaches. `levels` are those at its start, inside it and at its end."""
    before, _, after = levels
    crossed = (before < 0) & (after >= 0)
    crosses = jnp.any(crossed)
    retreats = is_accurate & (crosses | may_hide_a_jump(*levels)) & (dt > short)
    kept = is_accurate & ~retreats
    share = jnp.where(crosses, jnp.min(jnp.where(crossed, before / (before - after), 1.0)), INSIDE)
    retreated = approach._replace(
        aim=jnp.maximum(dt * jnp.maximum(SHORT_OF_IT * share, LEAST_SHARE), short / 2),
        bracket=jnp.where(crosses, dt, approach.bracket),
    )
    waits, left = approach.waits.after(dt, crossed, jnp), approach.bracket - dt
    left = jnp.where(crosses | (left < short / 100), HUGE, left)
    aim = jnp.minimum(left, jnp.maximum(FIRST_STEP * jnp.min(jnp.where(crossed, waits.last, HUGE)), short / 2))
    moved = Approach(approach.mode, aim, left, 1.0 * (~crosses & (left > HUGE / 2)), waits)
    return kept, crossed & kept, select(kept, moved, select(retreats, retreated, approach))


def time_since(fired: Array, levels: Array, slopes: Array) -> Array:
    """Since the first of these jumps was due."""
    return jnp.max(jnp.where(fired, levels / (slopes + TINY), -HUGE))


def passed(
    dynamics: Stepped, z: Array, params: Array, logs: Array, fired: Array, delay: Array
) -> tuple[Array, Array, Array]:
    """The coordinates and the mode after these jumps and those that they set off, and a mark of which they were.

    `delay` is the time since they were due. `params` hold the mode before them.
    """

    def rates(z: Array, mode: Array) -> Array:
        return dynamics.motion(dynamics.in_mode(params, mode), logs).at(z)

    def reset(_: Array, carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        x, mode, due, done = carry
        new = dynamics.reset(x, 1.0 * due, params)
        is_set_off = (dynamics.levels(x, params) < 0) & (dynamics.levels(new[:-1], params) >= 0)
        return new[:-1], jnp.where(jnp.any(due), new[-1], mode), is_set_off & ~(done | due), done | due

    before = dynamics.mode_in(params)
    x = from_logs(z - delay * rates(z, before), logs)
    x, mode, _, done = staged.fori_loop(0, len(fired), reset, (x, before, fired, fired & False))
    z = jnp.where(logs, jnp.maximum(jnp.log(jnp.maximum(x, LEAST_POSITIVE)), FLOOR), x)
    mark = jnp.sum(jnp.where(done, 2 + generic_vector(len(fired) + 1)[1:], 0.0)) + np.pi * mode
    return z + delay * rates(z, mode), mode, mark


def longest_step(turns: np.ndarray, chord: Array, dt: Array) -> Array:
    """That keeps each angle's move small, which even a steady rotation must. The states lie along the first axis."""
    shares = [jnp.abs(chord[k]) / turns[k] for k in np.flatnonzero(turns)]
    return LONGEST_TURN * dt / (sum(shares[1:], shares[0]) + 1 / HUGE) if shares else jnp.full_like(dt, HUGE)
