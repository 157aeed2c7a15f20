"""The compiled steps of an accurate run, from one time to the next at which the host has something to decide.

A sample, or the zero of a stop test, is reached by a shorter step of the same method from the start of the step that
holds it. So it is as accurate as the steps are, and asking for more samples does not change the run.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import dormand_prince, events, rosenbrock
from bifurc.integrate.accurate.field import LOG_UNIT, Field, Plan
from bifurc.integrate.accurate.step_control import AT_A_SWITCH, Span, StepControl
from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT, at, put, select, value_and_jacobian
from bifurc.numerics.tolerances import TINY

ROUND = 3000  # steps that are tried in one call, after which the host judges the stiffness
SHARE = 1 / 3  # of the tolerance that one step may use, since the errors of many add up
HALVINGS = 60  # of the step in which a test reaches zero, which leave nothing of it


class Stretch(NamedTuple, Generic[ArrayT]):
    samples: ArrayT  # a row for each time that was asked for, as far as they were reached
    time: ArrayT  # at its end
    y: ArrayT
    stopped: ArrayT  # whether by a test
    steps: ArrayT  # that were kept
    crossings: ArrayT  # of the states' decisions
    ends: ArrayT  # if asked for, the time and the value after each whole step
    levels: ArrayT  # of the jumps, after the last of those


class _Run(NamedTuple):
    span: Span
    y: Array
    margin: Array  # the least of the stop tests
    samples: Array
    sampled: Array
    steps: Array
    tries: Array
    is_stuck: Array
    stopped: Array  # and then the span is the step in which the test reaches zero
    ends: Array
    levels: Array


def advance(
    field: Field,
    implicit: bool,
    logged: bool,
    first: Array,
    last: Array,
    y: Array,
    times: Array,
    stops: Array,
    plan: Plan,
) -> Stretch:
    order = rosenbrock.ACCURATE_ORDER if implicit else dormand_prince.ORDER
    tolerance = SHARE * plan.tolerance
    control = StepControl(order, tolerance, tolerance / LOG_UNIT, plan.longest, stops, last)

    @staged.traced_once
    def step(start: Array, end: Array, y: Array) -> tuple[Array, Array]:
        """The time since the start is one more coordinate. No rounding takes it past the end, where a rate may jump."""

        def rates(z: Array) -> Array:
            return jnp.concatenate(
                [field.velocity(select(start + z[-1] < end, start + z[-1], end), z[:-1], plan), np.ones(1)]
            )

        z, dt = jnp.concatenate([y, np.zeros(1)]), end - start
        if implicit:
            jacobian = rosenbrock.finite(*value_and_jacobian(rates, z))[1]
            scale = jnp.concatenate([jnp.abs(y) + 1 / LOG_UNIT, dt[None] + TINY])
            new, error = rosenbrock.accurate_step(rates, z, jacobian, dt, scale)
        else:
            new, error = dormand_prince.step(rates, z, dt)[:2]
        return new[:-1], error[:-1]

    @staged.traced_once
    def margin(time: Array, y: Array) -> Array:
        return jnp.min(field.stop_tests(time, y, plan))

    def reaches_a_jump(before: Array, after: Array) -> Array:
        return jnp.any((before < 0) & (after >= 0)) if field.jump_levels else jnp.array(False)

    def with_samples(run: _Run, until: Array) -> _Run:
        def is_due(carry: tuple[Array, Array]) -> Array:
            return (carry[1] < len(times)) & (at(times, carry[1]) <= until)

        def take(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            samples, count = carry
            time = jnp.clip(at(times, count), run.span.start, run.span.end)
            return put(samples, count, step(run.span.start, time, run.y)[0][None]), count + 1

        samples, sampled = staged.while_loop(is_due, take, (run.samples, run.sampled))
        return run._replace(samples=samples, sampled=sampled)

    def attempt(run: _Run) -> _Run:
        span, changes = run.span, None
        new, error = step(span.start, span.end, run.y)
        if field.deciders:
            before, after = (field.decisions(*end, plan) for end in ((span.start, run.y), (span.end, new)))
            changes = jnp.any(jnp.nan_to_num(before) != jnp.nan_to_num(after))
        levels = field.levels(span.end, new, plan)
        if field.jump_levels:
            time = span.start + events.INSIDE * (span.end - span.start)
            inside = field.levels(time, step(span.start, time, run.y)[0], plan)
            has_moved = jnp.any(jnp.abs(new - run.y) > AT_A_SWITCH * tolerance * (jnp.abs(new) + 1 / LOG_UNIT))
            bends = events.may_hide_a_jump(field.levels(span.start, run.y, plan), inside, levels)
            error = jnp.where(bends & has_moved, jnp.inf, error)
        kept, is_stuck, following = control.judge(span, run.y, new, error, changes)
        run, there = with_samples(run, jnp.where(kept, following.start, -np.inf)), margin(span.end, new)
        stopped = kept & (((run.margin > 0) & (there <= 0)) | reaches_a_jump(run.levels, levels))
        y, least, levels = select(kept & ~stopped, (new, there, levels), (run.y, run.margin, run.levels))
        span = select(stopped, span, following)
        ends = put(run.ends, run.steps, jnp.concatenate([run.span.end[None], new])[None]) if logged else run.ends
        return _Run(
            span, y, least, run.samples, run.sampled, run.steps + kept, run.tries + 1, is_stuck, stopped, ends, levels
        )

    def goes_on(run: _Run) -> Array:
        return (run.span.start < last) & (run.tries < ROUND) & ~run.is_stuck & ~run.stopped

    def halve(count: Array, ends: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The last time before the zero, and the first past it with its value. The first pass tries the step's end."""
        time = jnp.where(count == 0, ends[1], (ends[0] + ends[1]) / 2)
        there = step(run.span.start, time, run.y)[0]
        is_past = ((run.margin > 0) & ~(margin(time, there) > 0)) | reaches_a_jump(
            run.levels, field.levels(time, there, plan)
        )
        return select(~is_past, (time, *ends[1:]), (ends[0], time, there))

    zero, no = jnp.zeros((), int), jnp.array(False)
    span, blank = (
        control.first(first, y, field.velocity(first, y, plan), plan.first_step),
        jnp.full((len(times), len(y)), np.nan),
    )
    ends = jnp.zeros((ROUND if logged else 1, 1 + len(y)))
    run = staged.while_loop(
        goes_on, attempt, _Run(span, y, margin(first, y), blank, zero, zero, zero, no, no, ends, plan.levels)
    )
    bracket = (run.span.start, jnp.where(run.stopped, run.span.end, jnp.minimum(run.span.start, last)), run.y)
    _, time, y = staged.fori_loop(0, HALVINGS * run.stopped, halve, bracket)
    return Stretch(run.samples, time, y, run.stopped, run.steps, run.span.crossings, run.ends, run.levels)
