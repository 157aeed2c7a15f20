"""Integrate a flow only until it comes to rest or comes round, and keep nothing but the outline of its last lap.

A *lap* begins at an anchor, which is moved to the present state after ever more steps (Brent's search for a cycle). The
run has come round when it crosses the plane through the anchor, in the same direction and at the same place.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from bifurc.integrate import rough
from bifurc.integrate.fate import Fate
from bifurc.integrate.rough import SMALL_MOTION, Carried, Limits
from bifurc.integrate.stepper import Motion
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, select
from bifurc.numerics.tolerances import LOCATED

CLOSES = 30  # times the run's tolerance: the error of some tens of steps
STILL = LOCATED  # of a state's scale: motion below this is the integrator's noise
FIRST_LAP = 24  # steps, which the first ones of a run need to reach their full length
LAP_GROWTH = 1.5  # of the count of steps from one anchor to the next


class Lap(NamedTuple, Generic[ArrayT]):
    time: ArrayT
    least: ArrayT  # of each state, and then of their oblique sum
    most: ArrayT


class PilotRun(NamedTuple, Generic[ArrayT]):
    fate: ArrayT  # unresolved also where the run has escaped
    state: ArrayT
    lap: Lap[ArrayT]
    steps: ArrayT


class _Run(NamedTuple):
    seen: PilotRun
    motion: Carried
    anchor: Array
    normal: Array
    next_anchor: Array  # the count of steps at which it is moved
    rejections: Array
    goes_on: Array


def pilot_run(field: Motion, x: Array, limits: Limits, oblique: Array) -> PilotRun:
    """Of a run of at most `limits.steps` steps. `oblique` weighs a sum, whose extremes tell mirror images apart."""

    def advance(run: _Run) -> _Run:
        tried = rough.attempt(field, run.motion, limits, run.rejections)
        moved = _moved(run, tried, limits, oblique)
        refused = run._replace(motion=run.motion._replace(step=tried.next_dt), rejections=run.rejections + 1)
        run = select(tried.accepted & (tried.fate == Fate.UNRESOLVED), moved, refused)
        fate = jnp.where(tried.fate == Fate.EQUILIBRIUM, Fate.EQUILIBRIUM, run.seen.fate)
        goes_on = (fate == Fate.UNRESOLVED) & (tried.fate == Fate.UNRESOLVED) & (run.seen.steps < limits.steps)
        return run._replace(seen=run.seen._replace(fate=fate), goes_on=goes_on)

    zero, count = jnp.zeros(()), jnp.zeros((), int)
    blank = PilotRun(count + Fate.UNRESOLVED, x, _new_lap(x, oblique), count)
    first = _Run(blank, Carried(x, zero, x, x), x, jnp.zeros_like(x), zero + FIRST_LAP, count, jnp.array(True))
    return staged.while_loop(lambda run: run.goes_on, advance, first).seen


def _new_lap(x: Array, oblique: Array) -> Lap:
    with_the_sum = jnp.append(x, jnp.sum(oblique * x))
    return Lap(jnp.zeros(()), with_the_sum, with_the_sum)


def _moved(run: _Run, tried: rough.Attempt, limits: Limits, oblique: Array) -> _Run:
    old, new, lap, steps = run.motion.state, tried.new, run.seen.lap, run.seen.steps + 1
    fresh = _new_lap(new, oblique)
    lap = lap._replace(least=jnp.minimum(lap.least, fresh.least), most=jnp.maximum(lap.most, fresh.most))
    least, most = lap.least[:-1], lap.most[:-1]
    before, after = jnp.sum((old - run.anchor) * run.normal), jnp.sum((new - run.anchor) * run.normal)
    share = before / (before - after)
    misses = jnp.abs(old + share * (new - old) - run.anchor)
    closes = jnp.all(misses <= CLOSES * limits.tolerance * (most - least) + STILL * limits.scale)
    comes_round = (before < 0) & (after >= 0) & closes

    is_over = comes_round | (steps >= run.next_anchor)
    is_calm = jnp.all(most - least < SMALL_MOTION * limits.scale) & (steps > FIRST_LAP)
    fate = jnp.where(is_over & is_calm, Fate.EQUILIBRIUM, jnp.where(comes_round, Fate.CYCLE, Fate.UNRESOLVED))
    lap = lap._replace(time=lap.time + jnp.where(comes_round, share, 1.0) * tried.dt)
    motion = Carried(new, tried.next_dt, jnp.minimum(run.motion.least, new), jnp.maximum(run.motion.most, new))
    going = run._replace(seen=PilotRun(fate, new, lap, steps), motion=motion, rejections=jnp.zeros((), int))

    anchored = going._replace(
        seen=going.seen._replace(lap=fresh),
        motion=motion._replace(least=least, most=most),  # errors are measured by the recent motion
        anchor=new,
        normal=(new - old) / (most - least + SMALL_MOTION * limits.scale) ** 2,
        next_anchor=FIRST_LAP + LAP_GROWTH * steps,
    )
    return select(is_over & (fate == Fate.UNRESOLVED), anchored, going)
