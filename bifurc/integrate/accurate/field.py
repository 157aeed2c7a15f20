"""A model's field as an accurate run sees it, with a switching model's three modes."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.logarithms import from_logs
from bifurc.model.decisions import Decisions
from bifurc.model.equations import Formulas
from bifurc.model.switching import ABOVE, BELOW, SLIDING
from bifurc.numerics.arrays import ArrayT, value_and_jacobian
from bifurc.numerics.tolerances import TINY

LOG_UNIT = 1e3  # makes the absolute tolerance of a logarithm the relative one of its state


class Plan(NamedTuple, Generic[ArrayT]):
    """All that is traced. The solver's variable is the state, or its logarithm, over `unit`."""

    params: tuple[ArrayT, ...]  # a vector for each smooth piece, then one for a switching function
    drift: ArrayT  # of the parameters with time
    clock: ArrayT  # zero if time is frozen
    sense: ArrayT  # -1 runs the flow backwards
    logs: ArrayT
    unit: ArrayT
    floor: ArrayT  # above zero, a population is held up at this level
    extinct_at: ArrayT  # for a falling population; -inf for a state that is no population
    reach: ArrayT  # the magnitude at which a run has blown up
    mode: ArrayT
    margin: ArrayT  # keeps the switching surface from firing at the very start
    tolerance: ArrayT
    longest: ArrayT  # step
    first_step: ArrayT  # at most
    levels: ArrayT  # of the jumps, when they were last seen. One that was below zero can happen
    lead: ArrayT  # of their time, a few roundings, so that a sample at the time of a jump is always the one after it

    def motions(self) -> list[ArrayT]:
        return motions_of(self.params, self.drift, self.clock)

    def params_at(self, time: Array) -> list[Array]:
        return [params + time * motion for params, motion in zip(self.params, self.motions())]

    def state(self, y: ArrayT, xp: ModuleType = jnp) -> ArrayT:
        x = from_logs(y * self.unit, self.logs, xp)
        return xp.where(xp.isfinite(self.extinct_at), xp.maximum(x, 0.0), x)


class Inspection(NamedTuple, Generic[ArrayT]):
    rate: ArrayT
    level: ArrayT  # of the switching function
    slopes: ArrayT  # how fast the pieces below and above change it
    stop_tests: ArrayT
    jacobian: ArrayT


def time_direction(params: np.ndarray | Array) -> np.ndarray:
    """The unit vector of the time, which is the last entry of a vector of parameters."""
    return (np.arange(len(params)) == len(params) - 1).astype(float)


def motions_of(params: Sequence[Any], drift: Any, clock: Any) -> list[Any]:
    """The rates at which the vectors of parameters and time change, for the parts of a `Plan` with these names."""
    ticking = [clock * time_direction(vector) for vector in params]
    return [ticking[0] + drift, *ticking[1:]]


class Field(NamedTuple):
    pieces: Sequence[Callable[[Array, Array], Array]]  # one, or those below and above the switch
    switch: Formulas | None
    deciders: Sequence[Decisions]  # of the pieces; none unless the rates may jump with the states
    jump_levels: Callable[[Array, Array], Array] | None

    def levels(self, time: Array, y: Array, plan: Plan) -> Array:
        if self.jump_levels is None:
            return plan.levels
        return self.jump_levels(plan.state(y), plan.params_at(time + plan.lead)[0])

    def decisions(self, time: Array, y: Array, plan: Plan) -> Array:
        x, params = plan.state(y), plan.params_at(time)
        return jnp.concatenate([own.in_the_states(x, p) for own, p in zip(self.deciders, params)])

    def rates(self, time: Array, x: Array, plan: Plan) -> tuple[Array, Array, Array]:
        """The rate, the switching function, and how fast each piece changes that function."""
        params = plan.params_at(time)
        fields = [piece(x, p) for piece, p in zip(self.pieces, params)]
        if self.switch is None:
            return plan.sense * fields[0], -jnp.ones(()), jnp.ones(2)
        ticking = plan.clock * time_direction(params[2])
        (level, below), (_, above) = (jax.jvp(self.switch, (x, params[2]), (field, ticking)) for field in fields)
        share = jnp.where(plan.mode == SLIDING, below / (below - above), plan.mode)  # Filippov's convex combination
        sliding = fields[0] + share * (fields[1] - fields[0])
        rate = jnp.where(plan.mode == BELOW, fields[0], jnp.where(plan.mode == ABOVE, fields[1], sliding))
        return rate, level[0], jnp.concatenate([below, above])

    def velocity(self, time: Array, y: Array, plan: Plan) -> Array:
        """Of the solver's variable. A decline fades as a population nears its floor."""
        x = plan.state(y)
        rate = self.rates(time, x, plan)[0]
        fading = 1 - plan.floor / jnp.maximum(x, plan.floor / 2 + TINY)
        rate *= jnp.where((rate < 0) & (plan.floor > 0), fading, 1.0)
        return rate / jnp.where(plan.logs, x, 1.0) / plan.unit

    def stop_tests(self, time: Array, y: Array, plan: Plan) -> Array:
        """Positive while all is well: one for each of `STOPS`."""
        x = plan.state(y)
        not_below = jnp.where(y * plan.unit < plan.extinct_at, jnp.maximum(plan.extinct_at, 0.0), x)
        is_falling = (self.rates(time, not_below, plan)[0] < 0) & jnp.isfinite(plan.extinct_at)
        alive = jnp.min(jnp.where(is_falling, y - plan.extinct_at / plan.unit, 1.0))
        _, level, (below, above) = self.rates(time, x, plan)
        on_its_side = jnp.where(plan.mode == BELOW, -level, level)
        in_its_mode = jnp.where(plan.mode == SLIDING, jnp.minimum(below, -above), on_its_side)
        return jnp.stack([alive, jnp.min(1 - jnp.abs(x) / plan.reach), in_its_mode + plan.margin])

    def inspect(self, time: Array, y: Array, plan: Plan) -> Inspection:
        jacobian = value_and_jacobian(lambda y: self.velocity(time, y, plan), y)[1]
        return Inspection(*self.rates(time, plan.state(y), plan), self.stop_tests(time, y, plan), jacobian)
