"""The host's handle on the collocation problem."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.cycles import crossings
from bifurc.cycles.orbit import Branch, Orbit, Row, node_times
from bifurc.numerics.continuation import Control, Status, Walk
from bifurc.problems import cycle
from bifurc.problems.cycle import Correction, Cycle, Family
from bifurc.problems.dense import Setting
from bifurc.problems.field import Field
from bifurc.problems.floquet import Fineness
from bifurc.problems.kinks import UNPINNED
from bifurc.tracing import progress, work
from bifurc.tracing.curve import BUDGET, CLOSED, DOMAIN, FAILED, HOMOCLINIC, REASONS, WINDOW, Curve, Tracer, control
from bifurc.tracing.solver import Solver

CAPACITIES = (256, 2048)  # intervals; the larger is compiled only if an orbit needs it
ROWS = dict(zip(CAPACITIES, (16, 6)))  # in one lot, after which the host decides whether to go on
ACCURACY = 1e-6
# At that accuracy, halves of such pieces give a fast multiplier's logarithm to 1e-5 of itself.
FINENESS = Fineness(stiffness=4.0, pieces=200)
STEPS = control(0.12, 0.25, 1e-9, 1500)
CRAWL, MOST_CRAWLING = 1e-4, 4  # a walk whose steps stay so short for so many lots of rows will get nowhere
MOST_REFITS = 3  # of one orbit's mesh to its kinks; each solves it anew, which moves them far less
SHRANK, VANISHED = "shrank to an equilibrium", "reached a face"


class Setout(NamedTuple):
    """How a walk begins."""

    least: float = 0.0  # the amplitude at which the family has returned to an equilibrium
    correction: Correction = Correction.SLIDING
    stride: float = 0.01  # of the first step, in local scales
    brief: float = crossings.BRIEF  # an excursion past a kink that gets no mesh points
    pinned: tuple[int, ...] = ()  # each mesh point's switch


USUAL = Setout()


class Follower:
    def __init__(self, field: Field, setting: Setting, invariant: np.ndarray, accuracy: float = ACCURACY) -> None:
        self.field, self.setting, self.invariant, self.accuracy = field, setting, invariant, accuracy
        # The error of a piece goes with the eighth power of its stiffness.
        sharper = ACCURACY / accuracy
        self._fineness = Fineness(
            np.asarray(FINENESS.stiffness / sharper ** (1 / 8)), np.asarray(FINENESS.pieces * sharper)
        )
        self.work = 0.0  # done so far
        self.limit = np.inf  # of the work, at which the present walk ends

    def _data(self, orbit: Orbit, unit: np.ndarray, capacity: int, setout: Setout = USUAL) -> Family:
        count = np.asarray(len(orbit.mesh) - 1)
        pinned = np.full(capacity if len(self.field.switches) else 0, UNPINNED)
        pinned[: len(setout.pinned)] = setout.pinned
        return Family(
            self.setting,
            orbit.logs,
            unit,
            least=np.asarray(float(setout.least)),
            accuracy=np.asarray(self.accuracy),
            frame=cycle.frame(orbit.unknowns(capacity), count, orbit.logs, unit, self.setting, np),
            calm=np.asarray(0),
            correction=np.asarray(int(setout.correction)),
            fineness=self._fineness,
            pinned=pinned,
        )

    @staticmethod
    def _capacity(orbit: Orbit) -> int:
        return CAPACITIES[len(orbit.mesh) > CAPACITIES[0]]

    def weights(self, orbit: Orbit, unit: np.ndarray) -> np.ndarray:
        weights: np.ndarray = self._data(orbit, unit, len(orbit.mesh) - 1).frame.weights
        return weights

    def scales(self, orbit: Orbit, unit: np.ndarray) -> tuple[np.ndarray, float]:
        """The local scales of the coordinates and of the parameter."""
        states = cycle.state_scales(orbit.nodes.min(axis=0), orbit.nodes.max(axis=0), orbit.logs, unit, np)
        return states, float(cycle.parameter_scale(orbit.parameter, self.setting, np))

    def _begin(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, capacity: int, setout: Setout = USUAL
    ) -> tuple[Tracer, Walk]:
        tracer, data = (
            Tracer(Cycle(self.field, capacity), ROWS[capacity], whole=False),
            self._data(orbit, unit, capacity, setout),
        )
        tangent = direction.direction(capacity)
        return tracer, tracer.begin(
            orbit.unknowns(capacity), tangent / np.linalg.norm(tangent * data.frame.weights), data, setout.stride
        )

    def prepare(self) -> None:
        """Start compiling in the background."""
        mesh, n = np.array([0.0, 1.0]), self.field.size
        orbit = Orbit(mesh, np.ones((len(node_times(mesh)), n)), 0.0, 0.0, np.zeros(n, bool))
        tracer, walk = self._begin(orbit, orbit, np.ones(n), CAPACITIES[0])
        tracer.kernel.prepare(walk, STEPS, walk.here)

    def stretches(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, setout: Setout = USUAL, steps: Control = STEPS
    ) -> Iterator[tuple[list[Row], str]]:
        """Rows as they come; the last lot with the reason for the end.

        The first is `orbit`, corrected across `direction`.
        """
        lots = self._among_kinks if len(self.field.switches) else self._lots
        return lots(orbit, direction, unit, setout, steps)

    def _lots(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, setout: Setout, steps: Control
    ) -> Iterator[tuple[list[Row], str]]:
        capacity, skip = self._capacity(orbit), 0
        if len(orbit.mesh) > capacity + 1:
            yield [], BUDGET
            return
        while True:
            tracer, walk = self._begin(orbit, direction, unit, capacity, setout)
            counted = crawling = 0
            for curve, counts, state in tracer.stretches(walk, steps, self._affordable_steps):
                # A first point, which starts far off, takes the iterations of several steps.
                calls, counted = int(state.calls) - counted + 2 * (counted == 0), int(state.calls)
                self.work += calls * work.cycle_step(self.field, int(state.data.frame.count))
                rows = [self._row(curve, k, counts[k], orbit.logs) for k in range(len(curve))]
                status, rows, skip = Status(int(state.status)), rows[skip:], 0
                progress.report(f"cycles, period {np.exp(state.here.u[-2]):.4g} at {state.here.u[-1]:.6g}")
                crawling = crawling + 1 if state.stride < CRAWL else 0
                if crawling == MOST_CRAWLING and status == Status.RUNNING:
                    yield rows, FAILED
                    return
                grow = status == Status.MESH_FULL and capacity < CAPACITIES[-1]
                yield rows, "" if grow or status == Status.RUNNING else self._reason(status, rows, state)
            if not grow:
                return
            orbit, direction = Orbit.of(state.here.u, state.here.tangent, int(state.data.frame.count), orbit.logs)
            capacity, skip, setout = CAPACITIES[-1], 1, setout._replace(pinned=tuple(state.data.pinned))

    def _among_kinks(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, setout: Setout, steps: Control
    ) -> Iterator[tuple[list[Row], str]]:
        """The walk begins anew at each orbit that crosses other kinks than those to which its mesh is pinned."""
        latest, refits = None, 0  # the last row that was given out, and the new beginnings since
        while True:
            times, pinned = crossings.fitted(orbit, self.crossings(orbit, unit, setout.brief))
            orbit, direction = crossings.resampled(orbit, times), crossings.resampled(direction, times)
            setout, at_the_start = setout._replace(pinned=tuple(pinned)), True
            for rows, end in self._lots(orbit, direction, unit, setout, steps):
                stale = (
                    k
                    for k, row in enumerate(rows)
                    if (k or refits < MOST_REFITS) and self._needs_other_pins(row, setout, unit)
                )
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
                direction = rows[len(good)].tangent.across(orbit, self.scales(orbit, unit)[0])

    def crossings(self, orbit: Orbit, unit: np.ndarray, brief: float = crossings.BRIEF) -> crossings.Crossings:
        found = crossings.find(self.field, orbit, self.params(orbit), self.scales(orbit, unit)[0])
        return crossings.separate(found, orbit, self.field.switches.jumps, brief)

    def _needs_other_pins(self, row: Row, setout: Setout, unit: np.ndarray) -> bool:
        if row.crossed.any():  # an event is solved afterwards, on a mesh of its own
            return False
        found = self.crossings(row.orbit, unit, setout.brief)
        return len(found.times) != np.sum(np.array(setout.pinned) != UNPINNED) or not found.on_mesh.all()

    def _affordable_steps(self, walk: Walk) -> float:
        return (self.limit - self.work) / work.cycle_step(self.field, int(walk.data.frame.count))

    def _row(self, curve: Curve, k: int, count: int, logs: np.ndarray) -> Row:
        orbit, tangent = Orbit.of(curve.u[k], curve.tangent[k], count, logs)
        sizes, angles, errors = curve.record[k].reshape(3, -1)
        signs = curve.signs[k]
        return Row(
            orbit, tangent, sizes, angles, errors, signs[cycle.MULTIPLIERS] < 0, curve.crossed[k], signs[cycle.TURN]
        )

    def _reason(self, status: Status, rows: list[Row], walk: Walk) -> str:
        if status == Status.STALLED and _only_the_period_grows(walk):
            return HOMOCLINIC  # so near a loop through several saddles, the corrector is lost in rounding
        if status != Status.EDGE:
            return REASONS.get(status, FAILED)
        crossed, gaps = rows[-1].crossed if rows else np.zeros(cycle.ENDS, bool), walk.here.tests[cycle.WINDOW]
        for test, reason in ((cycle.SHRUNK, SHRANK), (cycle.VANISHED, VANISHED), (cycle.OUTSIDE, DOMAIN)):
            if crossed[test]:
                return reason
        if crossed[cycle.WINDOW].any():
            edge = (self.setting.box.low, self.setting.box.high)[int(np.argmin(gaps))][-1]
            rows[-1].orbit = dataclasses.replace(rows[-1].orbit, parameter=float(edge))
        return WINDOW if gaps.min() < 1e-4 * gaps.sum() else FAILED

    def correct(self, orbit: Orbit, direction: Orbit, unit: np.ndarray, tolerance: float = 1e-9) -> Row | None:
        """The cycle in the plane across `direction`. The mesh may slide only if that plane is one of the parameter."""
        correction = Correction.FIXED_MESH if direction.nodes.any() else Correction.SLIDING
        return self._first_row(orbit, direction, unit, Setout(correction=correction), tolerance)

    def measured(self, orbit: Orbit, unit: np.ndarray) -> Row | None:
        """The row of an orbit that is solved already, as at a branch point, where it could not be corrected."""
        row = self._first_row(
            orbit,
            parameter_direction(orbit),
            unit,
            Setout(correction=Correction.NONE, brief=crossings.COINCIDENT),
            np.inf,
        )
        self.work -= 2.5 * work.cycle_step(self.field, len(orbit.mesh))  # counted as three steps, and half of one
        return row

    def _first_row(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, setout: Setout, tolerance: float
    ) -> Row | None:
        rows = next(self.stretches(orbit, direction, unit, setout, control(1, 1, tolerance, 1)))[0]
        return rows[0] if rows else None

    def refined(self, row: Row, unit: np.ndarray) -> Row:
        """The same cycle on a mesh that is adapted to it. That of a run may be far from good enough."""
        for _ in range(3):
            orbit, setout = row.orbit, USUAL
            if len(self.field.switches):
                times, pinned = crossings.fitted(orbit, self.crossings(orbit, unit))
                orbit, setout = crossings.resampled(orbit, times), Setout(pinned=tuple(pinned))
            if len(orbit.mesh) > CAPACITIES[-1] + 1:
                break
            tracer, walk = self._begin(orbit, parameter_direction(orbit), unit, self._capacity(orbit), setout)
            state = next(tracer.stretches(walk, control(1, 1, 1e-9, 1)))[2]
            self.work += work.cycle_step(self.field, len(orbit.mesh))
            adapted = Orbit.of(state.here.u, state.here.tangent, int(state.data.frame.count), orbit.logs)[0]
            better = self.correct(adapted, parameter_direction(adapted), unit)
            if better is None:
                break
            row = better
            if abs(better.orbit.log_period - orbit.log_period) < 10 * self.accuracy:
                break
        return row

    def at(self, branch: Branch, value: float, periods: tuple[float, float] = (0.0, np.inf)) -> list[Row | None]:
        """The family's cycles at exactly this parameter value; None for one that could not be solved."""
        rows = branch.rows[: -1 if branch.ends[1] == CLOSED else None]
        found: list[Row | None] = [
            row for row in rows if row.orbit.parameter == value and np.ptp(row.orbit.nodes, axis=0).any()
        ]
        for pair in zip(branch.rows, branch.rows[1:]):
            near = (
                max(row.orbit.period for row in pair) > periods[0]
                and min(row.orbit.period for row in pair) < periods[1]
            )
            if near and (pair[0].orbit.parameter - value) * (pair[1].orbit.parameter - value) < 0:
                found.append(self.between(pair, value, branch.unit))
        return found

    def between(self, pair: tuple[Row, Row], value: float, unit: np.ndarray) -> Row | None:
        """The cycle at a parameter value that lies between those of two neighbouring rows."""
        first, second = sorted(pair, key=lambda row: (row.special, abs(row.orbit.parameter - value)))
        return self._walk_to(value, first.orbit, second.orbit, unit)

    def _walk_to(self, value: float, first: Orbit, second: Orbit, unit: np.ndarray) -> Row | None:
        """Continue from one row towards the next, in a window that ends at the value."""
        box, rising = self.setting.box, value > first.parameter
        low, high = box.low.copy(), box.high.copy()
        width = high[-1] - low[-1]
        low[-1], high[-1] = (value - width, value) if rising else (value, value + width)
        narrowed = Follower(
            self.field, self.setting._replace(box=box._replace(low=low, high=high)), self.invariant, self.accuracy
        )
        second = dataclasses.replace(second, nodes=second.states, logs=np.zeros_like(first.logs)).in_logs(first.logs)
        same_coordinates = (second.logs == first.logs).all() and abs(second.log_period - first.log_period) < 1
        direction = (
            second.on(first.mesh).plus(first, -1)
            if same_coordinates
            else parameter_direction(first, 1 if rising else -1)
        )
        # Where spikes have moved, the chord no longer says which way is forward, but the parameter does.
        start = self.correct(first, direction, unit)
        if start is not None and start.turn != 0 and not start.crossed.any():
            direction = start.tangent.scaled(1 if (start.turn > 0) == rising else -1)
        *_, (rows, end) = narrowed.stretches(first, direction, unit, steps=STEPS._replace(budget=np.asarray(120)))
        self.work += narrowed.work
        if end != WINDOW or not rows:
            return None
        if len(self.field.switches):  # a walk passes over brief excursions, but an answer should not
            orbit, setout = rows[-1].orbit, Setout(correction=Correction.FIXED_MESH, brief=crossings.COINCIDENT)
            return self._first_row(orbit, parameter_direction(orbit), unit, setout, 1e-9) or rows[-1]
        return rows[-1]

    def params(self, orbit: Orbit) -> np.ndarray:
        params: np.ndarray = self.setting.params_at(np.array([orbit.parameter]), np)
        return params


def _only_the_period_grows(walk: Walk) -> bool:
    """In a canard the parameter stands still too, but there the orbit's shape changes more than its period."""
    share = walk.here.tangent[-2] * walk.data.frame.weights[-2]
    return bool(walk.here.signs[cycle.TURN] == 0 and share > 0.9)


def unit_of(solver: Solver, states: np.ndarray, parameter: float) -> np.ndarray:
    """The local scale of each state, shrunk to the size of an orbit through these states."""
    scale = 1 / solver.weights(np.append(states.mean(axis=0), parameter))[:-1]
    unit: np.ndarray = scale * np.clip(2 * np.max(np.ptp(states, axis=0) / scale), 1e-6, 1)
    return unit


def parameter_direction(orbit: Orbit, sense: float = 1.0) -> Orbit:
    return Orbit(orbit.mesh, 0 * orbit.nodes, 0.0, sense, orbit.logs)
