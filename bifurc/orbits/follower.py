"""The host's handle on the collocation problem."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import BUDGET, DOMAIN, FAILED, HOMOCLINIC, REASONS, WINDOW, Curve
from bifurc.continuation.tracer import Tracer, control
from bifurc.continuation.walk import Control, Status, Walk
from bifurc.numerics.polynomials import DEGREE
from bifurc.numerics.tolerances import LOCATED, NEARBY, NEGLIGIBLE, SAME_POINT
from bifurc.orbits import crossings
from bifurc.orbits.collocation import cycle_tests
from bifurc.orbits.collocation.cycle import Cycle
from bifurc.orbits.collocation.cycle_unknowns import Correction, CycleSetting, frame_of, parameter_scale
from bifurc.orbits.collocation.floquet import Fineness
from bifurc.orbits.collocation.kinks import UNPINNED
from bifurc.orbits.distance import distance
from bifurc.orbits.orbit import Orbit, Row
from bifurc.runtime import progress
from bifurc.runtime.budget import Ledger
from bifurc.steady_states.solver import Solver
from bifurc.systems import work
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.setting import Setting

CAPACITIES = (256, 2048)  # intervals; the larger is compiled only if an orbit needs it
ROWS = dict(zip(CAPACITIES, (16, 6)))  # in one batch, after which the host decides whether to go on
ACCURACY = LOCATED  # of an orbit, relative to its extent
# At that accuracy, halves of such pieces give a fast multiplier's logarithm to 1e-5 of itself.
FINENESS = Fineness(stiffness=4.0, pieces=200)
CORRECTED = NEGLIGIBLE  # Newton's last correction: far below the error of the mesh
STEPS = control(longest=0.12, turn=0.25, tolerance=CORRECTED, budget=1500)
CRAWL, MOST_CRAWLING = SAME_POINT, 4  # a walk whose steps stay so short for so many batches of rows will get nowhere
MOST_REFITS = 3  # of one orbit's mesh to its kinks; each solves it anew, which moves them far less
MOST_REMESHINGS = 3  # of an orbit that a run has found
MOSTLY = 0.9  # of a tangent's length
SHRANK, REACHED_FACE = "shrank to an equilibrium", "reached a face"
_ENDS = {cycle_tests.SHRUNK: SHRANK, cycle_tests.VANISHED: REACHED_FACE, cycle_tests.OUTSIDE: DOMAIN}  # by their tests


class WalkOptions(NamedTuple):
    """How a walk begins."""

    least: float = 0.0  # the amplitude at which the family has returned to an equilibrium
    correction: Correction = Correction.SLIDING
    stride: float = NEARBY  # of the first step, in local scales
    brief: float = crossings.BRIEF  # an excursion past a kink that gets no mesh points
    pinned: tuple[int, ...] = ()  # each mesh point's switch
    may_grow: bool = True  # onto the larger capacity


USUAL = WalkOptions()


class Adapted(NamedTuple):
    orbit: Orbit  # on the new mesh
    row: Row | None  # on the old one


class Follower:
    """Walks along families and corrects single orbits, and counts the work that this takes.

    A `unit` is each state's scale while the orbit is small; see `unit_of`.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        setting: Setting,
        invariant: np.ndarray,
        accuracy: float = ACCURACY,
        ledger: Ledger | None = None,
    ) -> None:
        self.dynamics, self.setting, self.accuracy = dynamics.moving, setting, accuracy
        self.invariant = np.pad(invariant, (0, self.dynamics.size - len(invariant)))  # a phase is no population
        # The error of a piece goes with the eighth power of its stiffness.
        sharper = ACCURACY / accuracy
        self._fineness = Fineness(
            np.asarray(FINENESS.stiffness / sharper ** (1 / 8)), np.asarray(FINENESS.pieces * sharper)
        )
        self.ledger = ledger or Ledger()
        self.limit = np.inf  # of the work, at which the present walk ends

    @property
    def pins_kinks(self) -> bool:
        """Whether a mesh point stays on each. A delay passes kinks on without end, so there the mesh only closes in."""
        return bool(len(self.dynamics.switches)) and not self.dynamics.looks_back

    def _data(self, orbit: Orbit, unit: np.ndarray, capacity: int, options: WalkOptions = USUAL) -> CycleSetting:
        count = np.asarray(len(orbit.mesh) - 1)
        pinned = np.full(capacity if self.pins_kinks else 0, UNPINNED)
        pinned[: len(options.pinned)] = options.pinned
        return CycleSetting(
            self.setting,
            orbit.logs,
            orbit.lap,
            unit,
            least=np.asarray(float(options.least)),
            accuracy=np.asarray(self.accuracy),
            frame=frame_of(orbit.unknowns(capacity), count, orbit.logs, unit, self.setting, np),
            lingering=np.asarray(0),
            correction=np.asarray(int(options.correction)),
            fineness=self._fineness,
            pinned=pinned,
        )

    @staticmethod
    def _capacity(orbit: Orbit) -> int:
        return CAPACITIES[0] if len(orbit.mesh) <= CAPACITIES[0] else CAPACITIES[1]

    def weights(self, orbit: Orbit, unit: np.ndarray) -> np.ndarray:
        return self._data(orbit, unit, len(orbit.mesh) - 1).frame.weights

    def scales(self, orbit: Orbit, unit: np.ndarray) -> tuple[np.ndarray, float]:
        """The local scales of the coordinates and of the parameter."""
        return orbit.scales(unit), float(parameter_scale(orbit.parameter, self.setting, np))

    def _begin(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, capacity: int, options: WalkOptions = USUAL
    ) -> tuple[Tracer, Walk]:
        dynamics = self.dynamics
        tracer = dynamics.once(
            (Cycle, capacity), lambda: Tracer(dynamics, Cycle(dynamics.stand_in, capacity), ROWS[capacity])
        )
        data, tangent = self._data(orbit, unit, capacity, options), direction.direction(capacity)
        tangent = tangent / np.linalg.norm(tangent * data.frame.weights)
        return tracer, tracer.begin(orbit.unknowns(capacity), tangent, data, options.stride)

    def prepare(self) -> None:
        """Start compiling in the background."""
        n = self.dynamics.size
        orbit = Orbit(np.linspace(0, 1, 2), np.zeros((DEGREE + 1, n)), 0.0, self.setting.box.low[-1], np.zeros(n, bool))
        tracer, walk = self._begin(orbit, parameter_direction(orbit), np.ones(n), CAPACITIES[0])
        tracer.kernel.prepare(walk, STEPS, walk.here)

    def stretches(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, options: WalkOptions = USUAL, steps: Control = STEPS
    ) -> Iterator[tuple[list[Row], str]]:
        """Rows as they come; the last batch with the reason for the end.

        The first is `orbit`, corrected across `direction`.
        """
        if self.pins_kinks:
            return self._among_kinks(orbit, direction, unit, options, steps)
        return self._batches(orbit, direction, unit, options, steps)

    def _batches(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, options: WalkOptions, steps: Control
    ) -> Iterator[tuple[list[Row], str]]:
        capacity, skip = self._capacity(orbit), 0
        if len(orbit.mesh) > capacity + 1:
            yield [], BUDGET
            return
        while True:
            tracer, walk = self._begin(orbit, direction, unit, capacity, options)
            counted = crawling = 0
            for curve, counts, state in tracer.stretches(walk, steps, self._affordable_steps):
                # A first point, which starts far off, takes the iterations of several steps.
                calls = int(state.calls) - counted if counted else int(state.calls) + 2
                counted = int(state.calls)
                self.ledger.spent += calls * work.cycle_step(self.dynamics, int(state.data.frame.intervals))
                rows = [self._row(curve, k, counts[k], orbit.logs) for k in range(len(curve))]
                status = Status(int(state.status))
                rows, skip = rows[skip:], 0  # on a larger mesh, the first row repeats the last
                progress.report(f"cycles, period {np.exp(state.here.u[-2]):.4g} at {state.here.u[-1]:.6g}")
                crawling = crawling + 1 if state.stride < CRAWL else 0
                if crawling == MOST_CRAWLING and status == Status.RUNNING:
                    yield rows, FAILED
                    return
                grow = status == Status.MESH_FULL and capacity < CAPACITIES[-1] and options.may_grow
                yield rows, "" if grow or status == Status.RUNNING else self._reason(status, rows, state)
            if not grow:
                return
            orbit, direction = Orbit.of(state.here.u, state.here.tangent, int(state.data.frame.intervals), orbit.logs)
            capacity, skip, options = CAPACITIES[-1], 1, options._replace(pinned=tuple(state.data.pinned))

    def _among_kinks(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, options: WalkOptions, steps: Control
    ) -> Iterator[tuple[list[Row], str]]:
        """The walk begins anew at each orbit that crosses other kinks than those to which its mesh is pinned."""
        latest, refits = None, 0  # the last row that was given out, and the new beginnings since
        while True:
            times, pinned = crossings.fitted(orbit, self.crossings(orbit, unit, options.brief))
            orbit, direction = crossings.resampled(orbit, times), crossings.resampled(direction, times)
            options, at_the_start = options._replace(pinned=tuple(pinned)), True
            for rows, end in self._batches(orbit, direction, unit, options, steps):
                trusted = 0 if refits < MOST_REFITS else 1  # rows that are taken as they are, so that the walk moves on
                stale = (k for k in range(trusted, len(rows)) if self._needs_other_pins(rows[k], options, unit))
                good = rows[: next(stale, len(rows))]
                if good and latest and at_the_start:
                    good[0].mark_crossings_since(latest)
                if good:
                    latest, refits, at_the_start = good[-1], 0, False
                if len(good) < len(rows):
                    break
                yield rows, end
            else:
                return
            if good:
                yield good, ""
            orbit, refits = rows[len(good)].orbit, refits + 1
            if latest is None:
                direction = crossings.resampled(direction, orbit.mesh)
            else:
                direction = rows[len(good)].tangent.across(orbit, orbit.scales(unit))

    def crossings(self, orbit: Orbit, unit: np.ndarray, brief: float = crossings.BRIEF) -> crossings.Crossings:
        params, switches = self.params(orbit), self.dynamics.switches
        if switches.seasonal.all():
            return crossings.of_seasons(self.dynamics, orbit, params)
        found = crossings.separate(
            crossings.find(self.dynamics, orbit, params, orbit.scales(unit)), orbit, switches.jumps, brief
        )
        if switches.seasonal.any():
            return crossings.with_seasons(found, crossings.of_seasons(self.dynamics, orbit, params))
        return found

    def _needs_other_pins(self, row: Row, options: WalkOptions, unit: np.ndarray) -> bool:
        if row.crossed.any():  # an event is solved afterwards, on a mesh of its own
            return False
        found = self.crossings(row.orbit, unit, options.brief)
        return len(found.times) != np.sum(np.array(options.pinned) != UNPINNED) or not found.on_mesh.all()

    def _affordable_steps(self, walk: Walk) -> float:
        return (self.limit - self.ledger.spent) / work.cycle_step(self.dynamics, int(walk.data.frame.intervals))

    def _row(self, curve: Curve, k: int, count: int, logs: np.ndarray) -> Row:
        orbit, tangent = Orbit.of(curve.u[k], curve.tangent[k], count, logs)
        sizes, angles, errors = curve.record[k].reshape(3, -1)
        stable, turn = curve.signs[k, cycle_tests.MULTIPLIERS] < 0, curve.signs[k, cycle_tests.TURN]
        return Row(orbit, tangent, sizes, angles, errors, stable, curve.crossed[k], turn)

    def _reason(self, status: Status, rows: list[Row], walk: Walk) -> str:
        if status == Status.STALLED and _only_the_period_grows(walk):
            return HOMOCLINIC  # so near a loop through several saddles, the corrector is lost in rounding
        if status != Status.EDGE:
            return REASONS.get(status, FAILED)
        gaps = walk.here.tests[cycle_tests.WINDOW_ENDS]
        reason = self._edge_met(rows[-1], is_upper=not gaps[0] <= gaps[1]) if rows else ""
        if reason in _ENDS.values():
            return reason
        return WINDOW if gaps.min() < SAME_POINT * gaps.sum() else FAILED

    def _edge_met(self, row: Row, is_upper: bool) -> str:
        """The end that this row has reached, if any. At one of the window, the row is put exactly on it."""
        for test, reason in _ENDS.items():
            if row.crossed[test]:
                return reason
        if not row.crossed[cycle_tests.WINDOW_ENDS].any():
            return ""
        edge = self.setting.box.high[-1] if is_upper else self.setting.box.low[-1]
        row.orbit = dataclasses.replace(row.orbit, parameter=float(edge))
        return WINDOW

    def correct(self, orbit: Orbit, direction: Orbit, unit: np.ndarray, tolerance: float = CORRECTED) -> Row | None:
        """The cycle in the plane across `direction`. The mesh may slide only if that plane is one of the parameter."""
        correction = Correction.FIXED_MESH if direction.nodes.any() else Correction.SLIDING
        return self.first_row(orbit, direction, unit, WalkOptions(correction=correction), tolerance)

    def measured(self, orbit: Orbit, unit: np.ndarray) -> Row | None:
        """The row of an orbit that is solved already, as at a branch point, where it could not be corrected."""
        options = WalkOptions(correction=Correction.NONE, brief=crossings.COINCIDENT)
        row = self.first_row(orbit, parameter_direction(orbit), unit, options, np.inf)
        # It was counted as three steps, and cost half of one.
        self.ledger.spent -= 2.5 * work.cycle_step(self.dynamics, len(orbit.mesh))
        return row

    def first_row(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, options: WalkOptions, tolerance: float
    ) -> Row | None:
        rows = next(self.stretches(orbit, direction, unit, options, _one_point(tolerance)))[0]
        return rows[0] if rows else None

    def refined(self, row: Row, unit: np.ndarray) -> Row:
        """The same cycle on a mesh that is adapted to it. That of a run may be far from good enough."""
        for _ in range(MOST_REMESHINGS):
            adapted = self.adapted(row.orbit, unit, Correction.SLIDING)
            if adapted is None:
                break
            better = self.correct(adapted.orbit, parameter_direction(adapted.orbit), unit)
            if better is None:
                break
            row, before = better, row
            if _change(before, row, unit) < 10 * self.accuracy:
                break
        return row

    def adapted(self, orbit: Orbit, unit: np.ndarray, correction: Correction) -> Adapted | None:
        """The orbit, interpolated onto a mesh that suits it. None if that is too large."""
        options = WalkOptions(correction=correction)
        if self.pins_kinks:
            times, pinned = crossings.fitted(orbit, self.crossings(orbit, unit))
            orbit, options = crossings.resampled(orbit, times), options._replace(pinned=tuple(pinned))
        if len(orbit.mesh) > CAPACITIES[-1] + 1:
            return None
        tracer, walk = self._begin(orbit, parameter_direction(orbit), unit, self._capacity(orbit), options)
        curve, counts, state = next(tracer.stretches(walk, _one_point(CORRECTED)))
        self.ledger.spent += work.cycle_step(self.dynamics, len(orbit.mesh))
        moved = Orbit.of(state.here.u, state.here.tangent, int(state.data.frame.intervals), orbit.logs)[0]
        return Adapted(moved, self._row(curve, 0, counts[0], orbit.logs) if len(curve) else None)

    def params(self, orbit: Orbit) -> np.ndarray:
        return self.setting.params_at(np.array([orbit.parameter]), np)


def _change(before: Row, after: Row, unit: np.ndarray) -> float:
    """By a new mesh. A forced orbit's period is given, and a constant one shows its mesh only in its multipliers."""
    if not after.orbit.multiple:
        return abs(after.orbit.log_period - before.orbit.log_period)
    if after.orbit.is_constant(unit):
        return float(np.max(np.abs(after.sizes - before.sizes) / (1 + np.abs(after.sizes))))
    return distance(after.orbit, before.orbit, unit)


def _one_point(tolerance: float) -> Control:
    return control(longest=1, turn=1, tolerance=tolerance, budget=1)


def _only_the_period_grows(walk: Walk) -> bool:
    """In a canard the parameter stands still too, but there the orbit's shape changes more than its period."""
    share = walk.here.tangent[-2] * walk.data.frame.weights[-2]
    return bool(walk.here.signs[cycle_tests.TURN] == 0 and share > MOSTLY)


def unit_of(solver: Solver, states: np.ndarray, parameter: float) -> np.ndarray:
    """The local scale of each state, shrunk to the size of an orbit through these states."""
    scale = 1 / solver.weights(np.append(states.mean(axis=0), parameter))[:-1]
    if solver.dynamics.has_phase:  # such an orbit is not born small, and has the phase as one more coordinate
        return np.append(scale, 1.0)
    return scale * np.clip(2 * np.max(np.ptp(states, axis=0) / scale), LOCATED, 1)


def parameter_direction(orbit: Orbit, sense: float = 1.0) -> Orbit:
    return Orbit(orbit.mesh, 0 * orbit.nodes, 0.0, sense, orbit.logs)
