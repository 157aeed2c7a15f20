"""Corrects the orbits of a model with delays, and walks along their families."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import BUDGET, FAILED, REASONS, WINDOW
from bifurc.continuation.hosted import HostStep, HostWalk, Trial
from bifurc.continuation.walk import Control, Status
from bifurc.numerics import host_newton, threads
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE, SOLVED, TINY
from bifurc.orbits.collocation import cycle_tests
from bifurc.orbits.collocation.cycle_tests import MULTIPLIERS, TURN
from bifurc.orbits.collocation.cycle_unknowns import Correction, CycleSetting
from bifurc.orbits.collocation.remeshing import remesh
from bifurc.orbits.delayed import multipliers
from bifurc.orbits.delayed.equations import Equations, least_intervals, solver_of
from bifurc.orbits.follower import (
    CAPACITIES,
    CORRECTED,
    CRAWL,
    MOST_REMESHINGS,
    USUAL,
    Adapted,
    Follower,
    WalkOptions,
    parameter_direction,
)
from bifurc.orbits.orbit import Orbit, Row, node_times
from bifurc.runtime import progress
from bifurc.runtime.kernels import Kernel
from bifurc.systems import work

A_STEP = host_newton.Rule(CORRECTED, 8, allowed=lambda count, last: min(1.0, 2 * last))
A_GUESS = host_newton.Rule(CORRECTED, 12, longest=0.5, allowed=lambda count, last: 10.0)
QUADRATIC = 1e-6  # a correction that is so small, and so much smaller than the last, leaves only its square
DRIFT = 1e-4  # of the parameter's scale. The mesh stretches with the period, and its error with it
ROWS = 8  # after which the caller decides whether to go on
MOST_CRAWLING = 48  # steps in a row that are shorter than `CRAWL`
TOO_COARSE = 1.2  # times as many intervals as a mesh has, from which a walk's first orbit is solved again


def _vector(orbit: Orbit) -> np.ndarray:
    return np.append(orbit.nodes[:-1], [orbit.log_period, orbit.parameter])


def _on_mesh_of(orbit: Orbit, u: np.ndarray) -> Orbit:
    nodes = u[:-2].reshape(-1, len(orbit.logs))
    return Orbit(orbit.mesh, np.vstack([nodes, nodes[:1]]), float(u[-2]), float(u[-1]), orbit.logs)


class _Frame(NamedTuple):
    """An orbit, with the measures in which others on its mesh are judged."""

    orbit: Orbit
    data: CycleSetting
    capacity: int

    @property
    def weights(self) -> np.ndarray:
        every = self.data.frame.weights
        return np.append(every[: self.orbit.nodes[:-1].size], every[-2:])


class DelayedFollower(Follower):
    def prepare(self) -> None:
        """Its kernels are small."""

    def _frame(self, orbit: Orbit, unit: np.ndarray, options: WalkOptions = USUAL) -> _Frame:
        capacity = max(self._capacity(orbit), len(orbit.mesh) - 1)
        return _Frame(orbit, self._data(orbit, unit, capacity, options), capacity)

    def equations(self, orbit: Orbit, unit: np.ndarray) -> Equations:
        threads.scipy_linalg()
        self.ledger.spent += work.delayed_cycle_solve(self.dynamics, len(orbit.mesh))
        return Equations(self, orbit, *self.scales(orbit, unit))

    def _solves(
        self, orbit: Orbit, border: np.ndarray, unit: np.ndarray, right: np.ndarray | None = None
    ) -> tuple[Equations, np.ndarray]:
        """Rows for Newton's change and the tangent, both across the flow; and the solution for `right`, if given."""
        equations = self.equations(orbit, unit)
        scale, parameter_scale = equations.scale, equations.parameter_scale
        units, times = np.append(np.tile(scale, equations.count), [1.0, parameter_scale]), node_times(orbit.mesh)
        phase = np.append(orbit.motion_at(times[:-1])[1] / scale * np.diff(times)[:, None], [0.0, 0.0])
        borders = np.array([phase, border * units])
        sizes = np.abs(borders).sum(axis=1, keepdims=True) + TINY
        sides = np.zeros((len(units), 3))
        sides[:-2, 0], sides[-1, 1], sides[:-2, 2] = -equations.residual, 1.0, 0.0 if right is None else right
        solutions = solver_of(equations.bordered(borders / sizes))(sides).T
        # A population that is absent stays so, whatever the rounding.
        is_absent = np.append(np.tile(~orbit.nodes.any(axis=0), equations.count), [False, False])
        is_rounding = np.abs(solutions) < NEGLIGIBLE * np.maximum(1.0, np.abs(solutions).max(axis=1, keepdims=True))
        return equations, np.where(is_absent & is_rounding, 0.0, solutions) * units

    def kernel_across(self, orbit: Orbit, tangent: Orbit, unit: np.ndarray) -> Orbit:
        """At a branch point, the unit direction in which the equations are solved too."""
        weights, right = self._frame(orbit, unit).weights, np.random.default_rng(0).normal(size=orbit.nodes[:-1].size)
        vector = self._solves(orbit, _vector(tangent) * weights**2, unit, right)[1][2]
        return _on_mesh_of(orbit, vector / np.linalg.norm(vector * weights))

    def _trial(
        self, frame: _Frame, guess: np.ndarray, direction: np.ndarray, rule: host_newton.Rule
    ) -> Trial[Row] | None:
        """The cycle in the plane across the direction. With an infinite tolerance, the guess as it is."""
        weights, unit = frame.weights, frame.data.unit

        def correct(u: np.ndarray, last: float) -> host_newton.Correction[tuple[Equations, np.ndarray]]:
            equations, (change, tangent, _) = self._solves(_on_mesh_of(frame.orbit, u), direction * weights**2, unit)
            change = change if np.isfinite(rule.tolerance) else 0 * u
            size = float(np.linalg.norm(change * weights))
            return host_newton.Correction(change, size, (equations, tangent), size < QUADRATIC * min(1.0, 1e3 * last))

        if (solved := host_newton.solve(correct, guess, rule)) is None:
            return None
        equations, tangent = solved.evidence
        tangent = tangent / np.linalg.norm(tangent * weights)
        try:
            with np.errstate(all="ignore"):
                spectrum = multipliers.spectrum(equations, self.dynamics.exponent_count - 1, self.accuracy / 10)
        except np.linalg.LinAlgError:
            return None
        self.ledger.spent += 2 * work.delayed_cycle_solve(self.dynamics, len(frame.orbit.mesh))
        orbit, heading = _on_mesh_of(frame.orbit, solved.u), _on_mesh_of(frame.orbit, tangent)
        tests, noise, record = self._kernels[0](
            orbit.unknowns(frame.capacity), heading.direction(frame.capacity), np.ones(()), spectrum, frame.data
        )
        tests = np.where(noise, 0.0, tests)
        sizes, angles, errors = record.reshape(3, -1)
        row = Row(
            orbit,
            heading,
            sizes,
            angles,
            errors,
            tests[MULTIPLIERS] < 0,
            np.zeros(len(tests), bool),
            np.sign(tests[TURN]),
        )
        return Trial(solved.u, tangent, tests, solved.iterations, row)

    @functools.cached_property
    def _kernels(self) -> list[Kernel]:
        """The tests and the new mesh are those of any flow."""
        dynamics, functions = self.dynamics, (cycle_tests.evaluated, functools.partial(remesh, drift=DRIFT))
        return dynamics.once(
            DelayedFollower,
            lambda: [Kernel(dynamics, functools.partial(own, dynamics.stand_in), effort=0) for own in functions],
        )

    def _remeshed(self, frame: _Frame, row: Row) -> tuple[_Frame, Orbit, Status]:
        """With the tangent on the new mesh."""
        orbit, capacity, data = row.orbit, frame.capacity, frame.data
        least = np.pad(least_intervals(self, orbit), (0, capacity + 1 - len(orbit.mesh)))
        u, tangent, data, status = self._kernels[1](
            orbit.unknowns(capacity), row.tangent.direction(capacity), data, least
        )
        moved, heading = Orbit.of(u, tangent, int(data.frame.intervals), orbit.logs)
        return _Frame(moved, data, capacity), heading, Status(int(status))

    def first_row(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, options: WalkOptions, tolerance: float
    ) -> Row | None:
        trial = self._trial(
            self._frame(orbit, unit), _vector(orbit), _vector(direction), A_GUESS._replace(tolerance=tolerance)
        )
        return trial and trial.found

    def measured(self, orbit: Orbit, unit: np.ndarray) -> Row | None:
        return self.first_row(orbit, parameter_direction(orbit), unit, USUAL, np.inf)

    def adapted(self, orbit: Orbit, unit: np.ndarray, correction: Correction) -> Adapted | None:
        row = self.correct(orbit, parameter_direction(orbit), unit) if len(orbit.mesh) <= CAPACITIES[-1] + 1 else None
        return Adapted(self._remeshed(self._frame(row.orbit, unit), row)[0].orbit, row) if row else None

    def _batches(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, options: WalkOptions, steps: Control
    ) -> Iterator[tuple[list[Row], str]]:
        if len(orbit.mesh) > CAPACITIES[-1] + 1:
            yield [], BUDGET
            return
        family = _Family(self, options)
        if not family.begin(orbit, direction, unit):
            yield [], FAILED
            return
        rows, crawling, (low, high) = [family.here.found], 0, (ends[-1] for ends in self.setting.box[:2])
        if (low - family.here.u[-1], family.here.u[-1] - high)[int(family.here.tangent[-1] > 0)] > -SOLVED * (
            high - low
        ):
            yield rows, WINDOW
            return
        walk, end = HostWalk(family, steps, options.stride), ""
        for step in walk:
            if end := family.end or (BUDGET if self.ledger.spent > self.limit else ""):
                break
            rows.append(row := family.row_of(step))
            progress.report(f"cycles, period {row.orbit.period:.4g} at {row.orbit.parameter:.6g}")
            crawling = crawling + 1 if np.linalg.norm((step.trial.u - family.here.u) * family.weights) < CRAWL else 0
            if end := self._end_at(row, crawling):
                break
            if len(rows) == ROWS:
                yield rows, ""
                rows = []
        yield rows, end or REASONS.get(walk.status, FAILED)

    def _end_at(self, row: Row, crawling: int) -> str:
        if reason := self._edge_met(row, is_upper=row.crossed[-1]):
            return reason
        # Where even the least of the multipliers is unstable, the tests say nothing more.
        return FAILED if row.sizes[-1] > 0 or crawling == MOST_CRAWLING else ""


class _Family:
    """A `HostProblem`."""

    here: Trial[Row]

    def __init__(self, follower: DelayedFollower, options: WalkOptions) -> None:
        self.follower, self.options, self.end = follower, options, ""
        rules = cycle_tests.rules(follower.dynamics.exponent_count)
        # An event is solved afterwards, so its step may be wide enough to pass a branch point.
        self.rules = rules._replace(widths=np.where(rules.terminal, rules.widths, 2 * CLEAR))

    def begin(self, orbit: Orbit, direction: Orbit, unit: np.ndarray) -> bool:
        """At the cycle across this direction, on a mesh that suits it."""
        follower, trial = self.follower, None
        for _ in range(MOST_REMESHINGS):
            frame = follower._frame(orbit, unit, self.options)
            if (better := follower._trial(frame, _vector(orbit), _vector(direction), A_GUESS)) is None:
                break
            trial = better
            self._stand_at(trial, trial.found.orbit, trial.found.tangent, unit)
            moved, direction, _ = follower._remeshed(self.frame, trial.found)
            if len(moved.orbit.mesh) < TOO_COARSE * len(orbit.mesh):
                break
            orbit = moved.orbit
        return trial is not None

    def _stand_at(self, trial: Trial[Row], orbit: Orbit, tangent: Orbit, unit: np.ndarray, lingering: int = 0) -> None:
        frame = self.follower._frame(orbit, unit, self.options)
        self.frame = frame._replace(data=frame.data._replace(lingering=np.asarray(lingering)))
        self.weights, heading = self.frame.weights, _vector(tangent)
        self.here = trial._replace(u=_vector(orbit), tangent=heading / np.linalg.norm(heading * self.weights))

    def trial(self, step: float) -> Trial[Row] | None:
        return self.follower._trial(self.frame, self.here.u + step * self.here.tangent, self.here.tangent, A_STEP)

    def move_to(self, trial: Trial[Row], may_adapt: bool) -> None:
        row, data = trial.found, self.frame.data
        orbit, tangent = row.orbit, row.tangent
        if may_adapt:
            (orbit, data, capacity), tangent, status = self.follower._remeshed(self.frame, row)
            may_grow = capacity < CAPACITIES[-1] and self.options.may_grow
            self.end = "" if status == Status.MESH_FULL and may_grow else REASONS.get(status, "")
        self._stand_at(trial, orbit, tangent, data.unit, int(data.lingering))

    def row_of(self, step: HostStep[Row]) -> Row:
        """The event's, if the step has one."""
        if step.event is None:
            return step.trial.found
        there = self.follower._trial(self.frame, step.event, self.here.tangent, A_STEP._replace(tolerance=np.inf))
        row = (
            there.found
            if there
            else dataclasses.replace(step.trial.found, orbit=_on_mesh_of(self.frame.orbit, step.event))
        )
        is_critical = step.crossed[MULTIPLIERS] or step.crossed[TURN]
        return dataclasses.replace(row, crossed=step.crossed, stable=row.stable and not is_critical)
