"""The choice of steps for diffrax: by the usual estimate of their error, and never across a switch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import optimistix
from jax import Array

from bifurc.integrate.stepper import next_step
from bifurc.numerics.arrays import at
from bifurc.numerics.tolerances import ROUNDING, SAME_POINT, TINY

SHORTEST_STEP = 4e-16  # of the time: two units in its last place
BESIDE_A_STOP = 8  # shortest steps, by which the solver's own rounding may move a jump in time
LAST_CORRECTION = 0.1  # of an implicit stage, in tolerances
AT_A_SWITCH = 100  # tolerances: a step that moves the state no further may cross a switch of the states


class StageSolver(optimistix.Newton):
    """For an implicit stage, whose unknown is a rate. It is solved when the state that it leads to stops changing.

    The rate itself is no measure: it has the unit of time in it, and the stiffer the model, the more of it is rounding.
    """

    def terminate(self, fn: Any, rate: Any, stage: Any, options: Any, state: Any, tags: Any) -> tuple[Array, Any]:
        *_, y, _, step = stage  # as diffrax hands them to its root finder
        allowed = self.atol + self.rtol * jnp.abs(y)
        is_solved = jnp.all(jnp.abs(step * state.diff) < LAST_CORRECTION * allowed + ROUNDING * jnp.abs(y))
        return is_solved | (state.result != optimistix.RESULTS.successful), state.result


class _Memory(NamedTuple):
    wanted: Array  # the length that the error allows
    stop: Array  # the index of the next
    resumed: Array  # the time after the last
    switch: Array  # a time by which a decision of the states has changed; infinite if none is known
    crossings: Array  # of such changes so far


class StepControl(diffrax.AbstractAdaptiveStepSizeController):
    """`stops` are those of a `Timetable`, and end with infinity. `decisions` gives those that the states make."""

    rtol: Any
    atol: Any
    norm: Callable[[Array], Any]
    longest: Array
    stops: Array
    decisions: Callable[[Array, Array, Any], Array] | None

    def __init__(self, tolerances: tuple[Array, Array], longest: Array, stops: Array, decisions: Any) -> None:
        (self.rtol, self.atol), self.norm = tolerances, optimistix.rms_norm
        self.longest, self.stops, self.decisions = longest, stops, decisions

    def wrap(self, direction: object) -> "StepControl":
        return self

    def init(self, terms: Any, t0: Any, *more: Any) -> tuple[Array, _Memory]:
        first = diffrax.PIDController(self.rtol, self.atol, dtmax=self.longest).init(terms, t0, *more)[0]
        wanted = jnp.maximum(first - t0, SHORTEST_STEP * jnp.abs(t0) + TINY)
        zero = jnp.zeros((), int)
        return jnp.minimum(t0 + wanted, self.stops[0, 0]), _Memory(wanted, zero, t0, jnp.asarray(jnp.inf), zero)

    def adapt_step_size(  # type: ignore[override]
        self, t0: Array, t1: Array, y0: Array, y1: Array, plan: Any, error: Array, order: float, memory: _Memory
    ) -> tuple[Array, Array, Array, Array, _Memory, Any]:
        allowed = self.atol + self.rtol * jnp.fmax(jnp.abs(y0), jnp.abs(y1))
        ratio = jnp.nan_to_num(self.norm(error / allowed), nan=jnp.inf)
        moved, step = jnp.max(jnp.abs(y1 - y0) / allowed), t1 - t0
        shortest = SHORTEST_STEP * jnp.abs(t0) + TINY
        is_shortest = step < 2 * shortest
        ends, resumes = at(self.stops, memory.stop)
        # No finer step can cross a jump of the rates. One that moves the state far is at a pole instead.
        is_at_a_stop = jnp.minimum(ends - t0, t0 - memory.resumed) < BESIDE_A_STOP * shortest
        may_jump = is_at_a_stop | (self.decisions is not None)
        is_accurate = (ratio < 1) | (is_shortest & may_jump & (moved * self.rtol < SAME_POINT))

        kept, switch, crossings = is_accurate, memory.switch, memory.crossings
        if self.decisions is not None:  # close in on a change by halves, since a second may hide behind it
            before, after = (jnp.nan_to_num(self.decisions(*end, plan)) for end in ((t0, y0), (t1, y1)))
            is_fine = is_shortest | (moved < AT_A_SWITCH)
            changes = jnp.any(before != after)
            overshoots = changes & ~is_fine
            kept &= ~overshoots
            crossings += kept & changes
            switch = jnp.where(is_accurate & overshoots, t1, jnp.where(is_fine, jnp.inf, switch))

        asked = jnp.where(step < memory.wanted - shortest, memory.wanted, step)  # rounding does not cut a step short
        wanted = next_step(order, asked, step, ratio)
        wanted = jnp.clip(wanted, shortest, jnp.maximum(self.longest, shortest))

        arrives = kept & (t1 >= ends)
        start, stop = jnp.where(arrives, resumes, jnp.where(kept, t1, t0)), memory.stop + arrives
        length = jnp.maximum(jnp.minimum(wanted, (switch - start) / 2), shortest)
        end = jnp.minimum(start + length, at(self.stops, stop)[0])
        result = diffrax.RESULTS.where(is_shortest & ~kept, diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful)
        memory = _Memory(wanted, stop, jnp.where(arrives, resumes, memory.resumed), switch, crossings)
        return kept, start, end, arrives & (resumes > ends), memory, result
