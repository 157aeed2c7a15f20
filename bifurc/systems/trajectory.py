"""One rough run of a flow, advanced on demand, and the iterates of a map."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate import recurrence, rough, stops
from bifurc.integrate.accurate.iteration import iterates
from bifurc.integrate.fate import Fate
from bifurc.integrate.logarithms import from_logs, to_logs
from bifurc.integrate.rough import Carried, Limits, Trail
from bifurc.numerics import angles
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.tolerances import HUGE, TINY
from bifurc.runtime.kernels import Kernel, RowKernel
from bifurc.systems.dynamics import Dynamics, OrbitProblem
from bifurc.systems.pasts import Pasts

MOST_INTEGRATED = 40  # of a model that is integrated or whose cycles are followed: the algebra is dense
ROUGH = 1e-4  # a tolerance that is enough to see where a run goes
FINE = ROUGH / 100  # and to start Newton's method on a long loop
EXTINCT = 1e-30  # of its scale: a falling population below this is gone
IMAGES = 256  # of a map's state that one call returns
PILOT_STEPS = 1500  # in which a run makes a dozen loops, or several spikes
PILOT_RUNS_AT_ONCE = 64
MOST_PILOTED = 16  # states, beyond which so many implicit runs would take seconds


def images(dynamics: Dynamics, x: np.ndarray, params: np.ndarray, skipped: int) -> np.ndarray:
    """The `IMAGES` states of a map that follow the first `skipped` steps from `x`."""
    stand_in = dynamics.stand_in

    def run(x: Array, params: Array, skipped: Array) -> Array:
        return iterates(
            lambda _, state: angles.shortest(stand_in.rhs(state, params), stand_in.turns, jnp), x, IMAGES, skipped
        )

    kernel = dynamics.once(images, lambda: Kernel(dynamics, run))
    return kernel(x, params, np.asarray(skipped))


def _kernel(dynamics: Dynamics) -> Kernel:
    moving = dynamics.moving.stand_in

    def run(motion: Carried, limits: Limits, params: Array, logs: Array, sense: Array) -> Trail:
        return rough.integrate(moving.motion(params, logs).scaled(sense), motion, limits)

    return dynamics.once(_kernel, lambda: Kernel(dynamics, run))


def _limits(logs: np.ndarray, state_scale: np.ndarray, reach: np.ndarray, tolerance: float, steps: int) -> Limits:
    """For one run, or for rows of them."""
    return Limits(
        np.where(logs, 1.0, state_scale),
        np.where(logs, -np.inf, -reach),
        np.where(logs, np.log(reach), reach),
        np.where(logs, np.log(EXTINCT * state_scale), -np.inf),
        np.full(logs.shape[:-1], tolerance),
        np.full(logs.shape[:-1], steps),
    )


class PilotRuns(NamedTuple):
    """Where each of many short runs was seen to go, in free states."""

    fate: np.ndarray
    state: np.ndarray
    log_period: np.ndarray  # of the last lap
    extremes: np.ndarray  # (2, states) on it
    oblique: np.ndarray  # (2, 1): the extremes of a sum of all coordinates, in which mirror images differ


def _pilot_kernel(dynamics: Dynamics, any_logs: bool) -> RowKernel:
    stand_in = dynamics.stand_in

    def one(row: tuple[Array, ...]) -> tuple[Array, ...]:
        z, params, logs, oblique, *limits = row
        logs = logs & any_logs  # a constant spares a model without populations all its exponentials
        fate, state, lap, _ = recurrence.pilot_run(stand_in.motion(params, logs), z, Limits(*limits), oblique)
        return fate, state, *lap

    return dynamics.once((_pilot_kernel, any_logs), lambda: RowKernel(dynamics, one, PILOT_RUNS_AT_ONCE))


def has_pilot_runs(dynamics: Dynamics) -> bool:
    """They look for loops of any period, and are quick only as native code."""
    return dynamics.is_native and dynamics.size <= MOST_PILOTED and dynamics.orbit_problem == OrbitProblem.FREE_PERIOD


def prepare_pilots(dynamics: Dynamics, params: np.ndarray, invariant: np.ndarray) -> None:
    """Start compiling in the background."""
    if has_pilot_runs(dynamics):
        x = np.ones(dynamics.size)
        rows = tuple(part[None] for part in (x, params, x > 0, x, *_limits(x > 0, x, x, ROUGH, 1)[:-1]))
        _pilot_kernel(dynamics, bool(invariant.any())).prepare_rows(rows)


def pilot_runs(
    dynamics: Dynamics,
    params: np.ndarray,
    x: np.ndarray,
    invariant: np.ndarray,
    scale: np.ndarray,
    width: np.ndarray,
    reach: np.ndarray,
) -> PilotRuns:
    """A run from each row of `x`, with its own `params` and `scale`. The host sees none of their steps."""
    logs = invariant & (x > 0)
    oblique = generic_vector(dynamics.size) / np.where(logs, 1.0, width)
    rows = (to_logs(x, logs), params, logs, oblique, *_limits(logs, scale, reach, ROUGH, PILOT_STEPS)[:-1])
    fate, z, period, least, most = _pilot_kernel(dynamics, bool(invariant.any())).map(rows)
    ends = np.stack([least, most], axis=1)
    extremes = from_logs(ends[..., :-1], logs[:, None], np)
    return PilotRuns(fate, from_logs(z, logs, np), np.log(period + TINY), extremes, ends[..., -1:])


class Trajectory:
    """The states that `logs` marks are held as logarithms. The steps since the last restart are remembered.

    A forced run begins, and begins again, at phase zero.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        params: np.ndarray,
        x: np.ndarray,
        invariant: np.ndarray,
        scale: np.ndarray,
        reach: np.ndarray,
        pasts: Pasts | None = None,
    ) -> None:
        """A run escapes where a state's magnitude passes `reach`. If it needs a history, it looks among the `pasts`."""
        self.dynamics, self.params, self.invariant = dynamics, params, invariant
        self.state_scale, self._reach, self._pasts = scale, reach, pasts or Pasts()
        self.tolerance, self.steps = ROUGH, 0
        self.sense = 1.0  # or -1, to run time backwards
        self._stops = dynamics.stops(params[None])[0] if dynamics.has_phase else None
        self.restart(x)

    def restart(self, x: np.ndarray) -> None:
        self.logs = self.invariant & (x > 0)
        self.scale = np.where(self.logs, 1.0, self.state_scale)
        self.jump(to_logs(x, self.logs))

    def jump(self, z: np.ndarray) -> None:
        """Go on from these coordinates, and forget the steps so far."""
        first = np.append(z, 0.0) if self.dynamics.has_phase else z
        self.fate, self._motion = Fate.UNRESOLVED, Carried(first, np.zeros(()), first, first)
        self.times, self.coordinates, self.rates = np.zeros(1), z[None], np.zeros((1, len(z)))

    @property
    def states(self) -> np.ndarray:
        return from_logs(self.coordinates, self.logs, np)

    @property
    def state(self) -> np.ndarray:
        return from_logs(self.coordinates[-1], self.logs, np)

    @property
    def in_state_space(self) -> "Trajectory":
        """With coordinates enough to tell its places apart. The first are its own."""
        return self

    @property
    def still_grows(self) -> bool:
        """Whether a large state grew by half in the last three quarters of the time.

        A state that grows without bound comes to look at rest, once its rate is lost in the rounding of its terms.
        """
        earlier = np.abs(self.states[np.searchsorted(self.times, self.times[-1] / 4, "right") - 1])
        return bool((np.abs(self.state) > 1.5 * earlier + self.state_scale).any())

    @property
    def period_ends(self) -> np.ndarray:
        """The steps of a forced run that begin at phase zero."""
        phases = self.times / self.dynamics.beat(self.params[None])
        return np.flatnonzero(np.abs(phases - np.round(phases)) < stops.MARGIN / 2)

    def _arguments(self, steps: int) -> tuple[object, ...]:
        logs, scale, reach = self.logs, self.state_scale, self._reach
        if self.dynamics.has_phase:
            logs, scale, reach = np.append(logs, False), np.append(scale, 1.0), np.append(reach, HUGE)
        limits = _limits(logs, scale, reach, self.tolerance, steps)._replace(stops=self._stops)
        return self._motion, limits, self.params, logs, np.asarray(self.sense)

    def prepare(self) -> None:
        """Start compiling in the background."""
        _kernel(self.dynamics).prepare(*self._arguments(1))

    def advance(self, steps: int) -> Fate:
        n, goal = self.dynamics.size, self.steps + steps
        times, rows = [self.times], [np.hstack([self.coordinates, self.rates])]
        while self.fate == Fate.UNRESOLVED and self.steps < goal:
            trail = _kernel(self.dynamics)(*self._arguments(goal - self.steps + 1))
            new = trail.rows[: trail.length]
            coordinates, rates = np.hsplit(new[:, 1:], 2)
            # The first new row repeats the last old one.
            times[-1:] = [times[-1][:-1], times[-1][-1] + new[:, 0]]
            rows[-1:] = [rows[-1][:-1], np.hstack([coordinates[:, :n], rates[:, :n]])]
            recent = coordinates[len(new) // 4 :]
            self._motion = trail.motion._replace(least=recent.min(axis=0), most=recent.max(axis=0))
            self.fate, self.steps = Fate(int(trail.fate)), self.steps + len(new) - 1
        self.times, (self.coordinates, self.rates) = np.concatenate(times), np.hsplit(np.vstack(rows), 2)
        return self.fate
