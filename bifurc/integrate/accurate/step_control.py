"""The steps of an accurate run: by the usual estimate of their error, and never across a switch."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bifurc.integrate.stepper import next_step
from bifurc.numerics.arrays import at
from bifurc.numerics.tolerances import NEARBY, SAME_POINT, TINY

SHORTEST_STEP = 4e-16  # of the time: two units in its last place
BESIDE_A_STOP = 8  # shortest steps, by which rounding may move a jump in time
AT_A_SWITCH = 100  # tolerances: a step that moves the state no further may cross a switch of the states


class Span(NamedTuple):
    """The next step to try, and what is remembered for the ones after it."""

    start: Array
    end: Array
    wanted: Array  # the length that the error allows
    stop: Array  # the index of the next
    resumed: Array  # the time after the last
    switch: Array  # a time by which a decision of the states has changed; infinite if none is known
    crossings: Array  # of such changes so far


class StepControl(NamedTuple):
    order: int
    relative: Array  # tolerance
    absolute: Array
    longest: Array  # step
    stops: Array  # those of a `Timetable`, which end with infinity
    last: Array  # time

    def first(self, time: Array, y: Array, rate: Array, most: Array) -> Span:
        """A step that moves the state by a small share of its size."""
        pace = jnp.max(jnp.abs(rate) / (jnp.abs(y) + self.absolute / self.relative))
        wanted = jnp.maximum(jnp.fmin(NEARBY / pace, jnp.minimum(self.longest, most)), _shortest(time))
        end, zero = jnp.minimum(time + wanted, jnp.minimum(self.stops[0, 0], self.last)), jnp.zeros((), int)
        return Span(time, end, wanted, zero, time, jnp.asarray(jnp.inf), zero)

    def judge(self, span: Span, y0: Array, y1: Array, error: Array, changes: Array | None) -> tuple[Array, Array, Span]:
        """Whether the step is kept, whether no shorter one could be tried, and the next.

        `changes` says whether a decision of the states differs between its ends, if the rates may jump at one.
        """
        allowed = self.absolute + self.relative * jnp.fmax(jnp.abs(y0), jnp.abs(y1))
        ratio = jnp.sqrt(jnp.mean((error / allowed) ** 2))
        ratio = jnp.where(jnp.isfinite(ratio + jnp.sum(y1)), ratio, jnp.inf)
        moved, step, shortest = jnp.max(jnp.abs(y1 - y0) / allowed), span.end - span.start, _shortest(span.start)
        is_shortest = step < 2 * shortest
        ends, resumes = at(self.stops, span.stop)
        # No finer step can cross a jump of the rates. One that moves the state far is at a pole instead.
        is_at_a_stop = jnp.minimum(ends - span.start, span.start - span.resumed) < BESIDE_A_STOP * shortest
        may_jump = is_at_a_stop | (changes is not None)
        is_accurate = (ratio < 1) | (is_shortest & may_jump & (moved * self.relative < SAME_POINT))

        kept, switch, crossings = is_accurate, span.switch, span.crossings
        if changes is not None:  # close in on a change by halves, since a second may hide behind it
            is_fine = is_shortest | (moved < AT_A_SWITCH)
            overshoots = changes & ~is_fine
            kept &= ~overshoots
            crossings += kept & changes
            switch = jnp.where(is_accurate & overshoots, span.end, jnp.where(is_fine, jnp.inf, switch))

        asked = jnp.where(step < span.wanted - shortest, span.wanted, step)  # rounding does not cut a step short
        wanted = jnp.clip(next_step(self.order, asked, step, ratio), shortest, jnp.maximum(self.longest, shortest))

        arrives = kept & (span.end >= ends)
        start, stop = jnp.where(arrives, resumes, jnp.where(kept, span.end, span.start)), span.stop + arrives
        length = jnp.maximum(jnp.minimum(wanted, (switch - start) / 2), shortest)
        end = jnp.minimum(start + length, jnp.minimum(at(self.stops, stop)[0], self.last))
        resumed = jnp.where(arrives, resumes, span.resumed)
        return kept, is_shortest & ~kept, Span(start, end, wanted, stop, resumed, switch, crossings)


def _shortest(time: Array) -> Array:
    return SHORTEST_STEP * jnp.abs(time) + TINY
