"""One rough run of a model with delays, advanced on demand."""

import copy
from functools import cached_property

import numpy as np

from bifurc.integrate.delayed.run import Run, Runner, plain_terms
from bifurc.integrate.delayed.steps import Terms
from bifurc.integrate.fate import Fate
from bifurc.integrate.history import History
from bifurc.integrate.logarithms import from_logs
from bifurc.integrate.rough import LARGE_MOTION, SMALL_MOTION
from bifurc.numerics.polynomials import DEGREE
from bifurc.numerics.tolerances import SOLVED
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.trajectory import EXTINCT, Trajectory

TANGENTS = 2  # as a batch has, so that both share one kernel
EMBEDDING = np.array([0.0, 0.38, 1.0])  # shares of the longest delay, at which the states tell a run's places apart
FINER = 10  # times than the tolerance, since each node of a step counts as one of a `Trajectory`
RESTING_STEPS = 8  # over which a run must be still, and over the longest delay too


def runner_of(dynamics: Dynamics) -> Runner:
    return Runner(dynamics, dynamics.stand_in.field)


def rough_terms(
    params: np.ndarray, logs: np.ndarray, absent: np.ndarray, unit: np.ndarray, reach: np.ndarray, tolerance: float
) -> Terms:
    """A run escapes where a state's magnitude passes `reach`."""
    return plain_terms(params, logs, unit, tolerance)._replace(
        relative=SMALL_MOTION * ~logs,
        absent=absent,
        low=np.where(logs, -np.inf, -reach),
        high=np.where(logs, np.log(reach), reach),
    )


def embedded(past: History, times: np.ndarray, span: float, shares: np.ndarray = EMBEDDING) -> np.ndarray:
    """A row for each time: the coordinates then, and at these shares of the longest delay before."""
    return past.at(times[:, None] - span * shares).reshape(len(times), -1)


class DelayedTrajectory(Trajectory):
    @cached_property
    def _span(self) -> float:
        return self.dynamics.longest_delay(self.params)

    def restart(self, x: np.ndarray) -> None:
        self.logs, self._absent = self.invariant & (x > 0), self.invariant & (x == 0)
        self.scale = self._unit = np.where(self.logs, 1.0, self.state_scale)
        past = self._pasts.recalled(x, self.logs, self._absent) or History.constant(x, self.logs)
        self._run = Run.after(past).with_tangents(TANGENTS, self.scale * ~self._absent, self._span)
        self.jump(self._run.z[0])

    def jump(self, z: np.ndarray) -> None:
        """The whole history moves with the present."""
        self._run = self._run.moved(z - self._run.z[0])
        self.fate, self.times = Fate.UNRESOLVED, np.zeros(1)
        self._keep(embedded(self._run.past, np.array([self._run.time]), self._span))

    def _keep(self, rows: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(np.gradient(rows, self.times, axis=0)) if len(rows) > 1 else 0 * rows
        self._rows, self._slopes = rows, slopes
        self.coordinates, self.rates = rows[:, : self.dynamics.size], slopes[:, : self.dynamics.size]

    @property
    def in_state_space(self) -> Trajectory:
        view = copy.copy(self)
        view.coordinates, view.rates = self._rows, self._slopes
        view.logs, view.scale, view.state_scale = (
            np.tile(own, len(EMBEDDING)) for own in (self.logs, self.scale, self.state_scale)
        )
        return view

    def _terms(self) -> Terms:
        return rough_terms(self.params, self.logs, self._absent, self._unit, self._reach, self.tolerance / FINER)

    def prepare(self) -> None:
        runner_of(self.dynamics).prepare(self._run, self._terms())

    def advance(self, steps: int) -> Fate:
        if self.fate != Fate.UNRESOLVED:
            return self.fate
        stretch = runner_of(self.dynamics).advance_by(self._run, self._terms(), -(-steps // DEGREE), self._span)
        self._run, self.fate = stretch.run, stretch.run.fate
        if len(stretch.growth):
            times, z = stretch.new.rows()
            self.times, self.steps = np.append(self.times, self.times[-1] + times), self.steps + len(times)
            self._keep(np.vstack([self._rows, embedded(stretch.whole, times, self._span)]))
            extent = np.ptp(np.maximum(z[len(z) // 4 :], self._extinct), axis=0)
            self._unit = np.minimum(extent + SMALL_MOTION * self.scale, self.scale + LARGE_MOTION * extent)
            if self.fate == Fate.UNRESOLVED and self._rests(stretch.whole):
                self.fate = Fate.EQUILIBRIUM
            self._pasts.remember(from_logs(self.coordinates[-1:], self.logs, np), self._run.past)
        return self.fate

    @property
    def _extinct(self) -> np.ndarray:
        return np.where(self.logs, np.log(EXTINCT * self.state_scale), -np.inf)

    def _rests(self, past: History) -> bool:
        z = past.nodes[min(past.first_needed(self._span), max(0, len(past.nodes) - RESTING_STEPS)) :]
        is_gone = (z.max(axis=(0, 1)) < self._extinct) & (z[-1, -1] <= z[-1, 0])
        is_still = np.ptp(z, axis=(0, 1)) <= SOLVED * (np.abs(z[-1, -1]) + SMALL_MOTION * self.scale)
        return bool((is_gone | is_still).all())
