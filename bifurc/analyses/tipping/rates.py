"""Ramps of a parameter, and the least speed at which a state is left behind by its equilibrium."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.analyses.preparation import prepare
from bifurc.analyses.simulation import simulator
from bifurc.integrate.accurate.integrator import Ending
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.fate import Fate
from bifurc.model.equations import Values
from bifurc.model.model import Model
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, SOLVED
from bifurc.runtime import progress, supervision
from bifurc.systems.passages import HybridRun
from bifurc.systems.runs import run_of
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import Trajectory

FIRST, LAST, PACE = "ramp's first value", "ramp's last value", "ramp's pace"  # parameters
SETTLING, MORE_STEPS = 30, 20_000  # times of recovery after a ramp, and then rough steps if it has not arrived
SLOWEST, FASTEST = 300, 1e-5  # durations of a ramp: in the longest time of recovery, and in the shortest time of any
LONGEST_OVERSHOOT = 1e4  # in the first time of recovery
IN_A_DECADE = 8  # trials


class Shape(NamedTuple):
    share: Callable[[Array], Array]  # of the way. Its greatest slope is one
    span: tuple[float, float]  # outside which it is level, to rounding


SHAPES = {"linear": Shape(lambda s: s, (0.0, 1.0)), "tanh": Shape(lambda s: (1 + jnp.tanh(2 * s)) / 2, (-7.0, 7.0))}


class Rest(NamedTuple):
    """A stable equilibrium, with the system at its value of the parameter."""

    system: System
    value: float
    states: np.ndarray
    recovery_rate: float


class Trial(NamedTuple):
    tips: bool
    values: np.ndarray  # of the parameter, at each of the solver's steps
    states: np.ndarray


def settled(model: Model) -> Values:
    """The equilibrium to which the initial values lead, roughly."""
    if missing := [name for name in model.states if name not in model.init]:
        raise ValueError(f"A ramp needs a start. Give an initial value, as in model.with_init({missing[0]}=1).")
    system = prepare(model, {})
    free = system.dynamics.free
    run = _rough_run(system, system.init[free], system.setting.box.floor[free])
    if run.fate != Fate.EQUILIBRIUM:
        raise ValueError("At the ramp's first value the start leads to no equilibrium. Start beside a stable one.")
    return model._equations.states.split(system.dynamics.expand_rows(run.state, system.setting.params))


def _rough_run(system: System, x: np.ndarray, scale: np.ndarray) -> Trajectory | HybridRun:
    run = run_of(system.dynamics, system.setting.params, x, system.invariant, scale, escape_bound(system))
    run.advance(MORE_STEPS)
    return run


class Ramps:
    def __init__(
        self,
        model: Model,
        name: str,
        ends: tuple[float, float],
        states: np.ndarray,
        eigenvalues: np.ndarray,
        shape: Shape,
        tipped: Callable[[Values], Any] | None,
    ) -> None:
        """The rows are those of the equilibrium, as far as it lasts. A run has `tipped` wherever that is true."""
        if model._time is not None:
            raise ValueError("A ramp needs the time to run. Write the equations without t.")
        self.shape, self.tipped, self.recovery = shape, tipped, -eigenvalues[:, 0].real
        self.shortest = FASTEST / np.abs(eigenvalues).max()
        self.first, self.last = (
            Rest(prepare(model.with_params(**{name: value}), {}), value, states[row], self.recovery[row])
            for value, row in zip(ends, (0, -1))
        )
        self.scale = np.abs(states).max(axis=0) + CLEAR * self.first.system.setting.box.width[:-1]

        def ramped(params: Values, time: Array) -> Values:
            return {name: params[FIRST] + (params[LAST] - params[FIRST]) * shape.share(params[PACE] * time)}

        values = {own: value for own, value in model.params.items() if own != name}
        self._model = model._with_parameters(values | dict.fromkeys((FIRST, LAST, PACE), 0.0), ramped)

    def _run(self, x: np.ndarray, first: float, last: float, pace: float, span: tuple[float, float]) -> Trial:
        """It `tips` if the run does not last."""
        model, log = self._model.with_params(**{FIRST: first, LAST: last, PACE: pace}), StepLog()
        run = simulator(model, x[None], np.array(span), SOLVED, log=log)(x)
        times, states = np.hstack([span[0], *log.times, run.end_time]), np.vstack([x, *log.states, run.end_state])
        values = (
            first + (last - first) * np.asarray(self.shape.share(pace * times)) if pace else np.full(len(times), first)
        )
        return Trial(
            run.ending != Ending.FINISHED
            or bool(self.tipped and np.any(self.tipped(model._equations.states.split(states)))),
            values,
            states,
        )

    def _settled(self, so_far: Trial, rest: Rest) -> Trial:
        """It `tips` unless it ends at this rest."""
        if so_far.tips:
            return so_far
        after = self._run(so_far.states[-1], rest.value, rest.value, 0.0, (0.0, SETTLING / rest.recovery_rate))
        system, free, x = rest.system, rest.system.dynamics.free, after.states[-1]
        gap = np.abs((x - rest.states) / self.scale).max()
        if not after.tips and gap > CLEAR:
            run = _rough_run(system, x[free], self.scale[free])
            gap = np.abs((run.state - rest.states[free]) / self.scale[free]).max()
        return Trial(
            after.tips or not gap < 10 * CLEAR,
            np.append(so_far.values, after.values),
            np.vstack([so_far.states, after.states]),
        )

    def at_rate(self, rate: float) -> Trial:
        first, last = self.first, self.last
        progress.report(f"a ramp at {rate:.6g}")
        if np.isinf(rate):
            return self._settled(Trial(False, np.array([first.value]), first.states[None]), last)
        pace = rate / abs(last.value - first.value)
        span = self.shape.span[0] / pace, self.shape.span[1] / pace
        return self._settled(self._run(first.states, first.value, last.value, pace, span), last)

    def critical_rate(self) -> float:
        size = abs(self.last.value - self.first.value)
        guesses = size * self.recovery.min() / SLOWEST, size / self.shortest
        return _least_that_tips(lambda rate: self.at_rate(rate).tips, *guesses)[1]

    def longest_overshoot(self) -> float:
        """The parameter jumps to its last value, and after so long jumps back."""

        def tips(duration: float) -> bool:
            progress.report(f"an overshoot of {duration:.6g}")
            held = self._run(self.first.states, self.last.value, self.last.value, 0.0, (0.0, duration))
            return self._settled(held, self.first).tips

        return _least_that_tips(tips, self.shortest / CLEAR, LONGEST_OVERSHOOT / self.first.recovery_rate)[0]


def _least_that_tips(tips: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Numbers just below and above it, from trials between two guesses and somewhat beyond the first.

    Both are zero if all tip, and infinite if none does.
    """
    for _ in range(4):
        if not tips(low):
            break
        low /= 10
    else:
        return 0.0, 0.0
    for trial in np.geomspace(low, high, int(IN_A_DECADE * np.log10(high / low)) + 2)[1:]:
        if supervision.stopped() or tips(trial):
            high = trial
            break
        low = trial
    else:
        return np.inf, np.inf
    while high > (1 + NOISE_FLOOR) * low and not supervision.stopped():
        middle = np.sqrt(low * high)
        low, high = (low, middle) if tips(middle) else (middle, high)
    return low, high
