"""The host's handle on the collocation problem."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.analysis import progress, work
from bifurc.analysis.curve import BUDGET, CLOSED, DOMAIN, FAILED, REASONS, WINDOW, Curve, Tracer, control
from bifurc.analysis.cycles.orbit import Branch, Orbit, Row, node_times
from bifurc.analysis.kernels import Kernel
from bifurc.numerics.continuation import Control, Status, Walk
from bifurc.problems import cycle
from bifurc.problems.cycle import Cycle, Family
from bifurc.problems.dense import Setting
from bifurc.problems.field import Field
from bifurc.problems.floquet import graded_multipliers
from bifurc.problems.mesh import basis

CAPACITIES = (256, 2048)  # intervals; the larger is compiled only if an orbit needs it
ROWS = dict(zip(CAPACITIES, (16, 6)))  # in one lot, after which the host decides whether to go on
ACCURACY = 1e-6
STEPS = control(0.12, 0.25, 1e-9, 1500)
CRAWL, MOST_CRAWLING = 1e-4, 4  # a walk whose steps stay so short for so many lots of rows will get nowhere
SHRANK, VANISHED = "shrank to an equilibrium", "reached a face"


class Setout(NamedTuple):
    """How a walk begins."""

    least: float = 0.0  # the amplitude at which the family has returned to an equilibrium
    slides: bool = True  # see `cycle.Family`
    kept_meshes: int = 0  # steps before the mesh is first adapted


USUAL = Setout()


class Follower:
    def __init__(self, field: Field, setting: Setting, invariant: np.ndarray, accuracy: float = ACCURACY) -> None:
        self.field, self.setting, self.invariant, self.accuracy = field, setting, invariant, accuracy
        self.work = 0.0  # done so far
        self.limit = np.inf  # of the work, at which the present walk ends

    def _data(self, orbit: Orbit, unit: np.ndarray, capacity: int, setout: Setout = USUAL) -> Family:
        count = np.asarray(len(orbit.mesh) - 1)
        return Family(
            self.setting,
            orbit.logs,
            unit,
            least=np.asarray(float(setout.least)),
            accuracy=np.asarray(self.accuracy),
            frame=cycle.frame(orbit.unknowns(capacity), count, orbit.logs, unit, self.setting, np),
            calm=np.asarray(0),
            slides=np.asarray(setout.slides),
            kept_meshes=np.asarray(setout.kept_meshes),
        )

    @staticmethod
    def _capacity(orbit: Orbit) -> int:
        return CAPACITIES[len(orbit.mesh) > CAPACITIES[0]]

    def weights(self, orbit: Orbit, unit: np.ndarray) -> np.ndarray:
        weights: np.ndarray = self._data(orbit, unit, len(orbit.mesh) - 1).frame.weights
        return weights

    def length(self, direction: Orbit, at: Orbit, unit: np.ndarray) -> float:
        return float(np.linalg.norm(direction.direction(len(at.mesh) - 1) * self.weights(at, unit)))

    def _begin(
        self, orbit: Orbit, direction: Orbit, unit: np.ndarray, capacity: int, setout: Setout = USUAL
    ) -> tuple[Tracer, Walk]:
        tracer, data = (
            Tracer(Cycle(self.field, capacity), f"cycles {capacity}", ROWS[capacity], whole=False),
            self._data(orbit, unit, capacity, setout),
        )
        tangent = direction.direction(capacity)
        return tracer, tracer.begin(
            orbit.unknowns(capacity), tangent / np.linalg.norm(tangent * data.frame.weights), data, 0.01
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
            capacity, skip, setout = CAPACITIES[-1], 1, setout._replace(kept_meshes=0)

    def _affordable_steps(self, walk: Walk) -> float:
        return (self.limit - self.work) / work.cycle_step(self.field, int(walk.data.frame.count))

    def _row(self, curve: Curve, k: int, count: int, logs: np.ndarray) -> Row:
        orbit, tangent = Orbit.of(curve.u[k], curve.tangent[k], count, logs)
        sizes, angles = curve.record[k].reshape(2, -1)
        return Row(
            orbit,
            tangent,
            sizes,
            angles,
            curve.signs[k, cycle.MULTIPLIERS] < 0,
            curve.crossed[k],
            curve.tests[k, cycle.TURN],
            stretches=cycle.parts(curve.tangent[k], len(logs))[1][:count].copy(),
        )

    def _reason(self, status: Status, rows: list[Row], walk: Walk) -> str:
        if status != Status.EDGE:
            return REASONS.get(status, FAILED)
        crossed, gaps = rows[-1].crossed if rows else np.zeros(5, bool), walk.here.tests[cycle.WINDOW]
        for test, reason in ((cycle.SHRUNK, SHRANK), (cycle.VANISHED, VANISHED), (cycle.OUTSIDE, DOMAIN)):
            if crossed[test]:
                return reason
        if crossed[cycle.WINDOW].any():
            edge = (self.setting.box.low, self.setting.box.high)[int(np.argmin(gaps))][-1]
            rows[-1].orbit = dataclasses.replace(rows[-1].orbit, parameter=float(edge))
        return WINDOW if gaps.min() < 1e-4 * gaps.sum() else FAILED

    def correct(self, orbit: Orbit, direction: Orbit, unit: np.ndarray, tolerance: float = 1e-9) -> Row | None:
        """The cycle in the plane across `direction`. The mesh may slide only if that plane is one of the parameter."""
        steps, slides = control(1, 1, tolerance, 1), not direction.nodes.any()
        rows = next(self.stretches(orbit, direction, unit, Setout(slides=slides), steps))[0]
        return rows[0] if rows else None

    def refined(self, row: Row, unit: np.ndarray) -> Row:
        """The same cycle on a mesh that is adapted to it. That of a run may be far from good enough."""
        for _ in range(3):
            orbit, capacity = row.orbit, self._capacity(row.orbit)
            tracer, walk = self._begin(orbit, parameter_direction(orbit), unit, capacity)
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

    def crossing_direction(self, orbit: Orbit, tangent: Orbit, unit: np.ndarray) -> Orbit | None:
        """At a branch point, the way onto the other family, of unit length.

        Just off the point, the Jacobian's kernel is a mixture of both families' tangents.
        """
        rng, times, size = np.random.default_rng(0), node_times(orbit.mesh), len(orbit.mesh) - 1
        waves = np.exp(2j * np.pi * times[:, None] * np.arange(4))
        scale, weights = self._data(orbit, unit, size).frame.scale, self.weights(orbit, unit)
        noise, border = (
            Orbit(
                orbit.mesh,
                (waves @ (rng.normal(size=(4, len(unit), 2)) @ [1, 1j])).real * scale,
                1.0,
                1 / weights[-1],
                orbit.logs,
            )
            for _ in range(2)
        )
        found = self.correct(orbit.plus(noise, 1e-6), border, unit, np.inf)
        if found is None:
            return None
        found = found.on_a_fixed_mesh()
        mixed, own = found.tangent.direction(size) * weights, tangent.direction(size) * weights
        other = found.tangent.plus(tangent, -(mixed @ own) / (own @ own))
        return other.scaled(1 / self.length(other, orbit, unit))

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
                first, second = sorted(pair, key=lambda row: (row.special, abs(row.orbit.parameter - value)))
                found.append(self._walk_to(value, first.orbit, second.orbit, branch.unit))
        return found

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
        if start is not None and abs(start.turn) > 1e-6 and not start.crossed.any():
            direction = start.tangent.scaled(1 if (start.turn > 0) == rising else -1)
        *_, (rows, end) = narrowed.stretches(first, direction, unit, steps=STEPS._replace(budget=np.asarray(120)))
        self.work += narrowed.work
        return rows[-1] if end == WINDOW and rows else None

    def extremes(self, orbit: Orbit) -> np.ndarray:
        """The least and greatest value of every state, on the polynomials between the nodes."""
        free = basis(np.linspace(0, 1, 13)) @ orbit.pieces()
        values, logs = free, orbit.logs
        if self.field.dependent:
            values = self.field.expand_rows(cycle.from_logs(free, logs, np), self.params(orbit))
            values[..., self.field.free], logs = free, np.isin(np.arange(self.field.full_size), self.field.free[logs])
        signed = np.stack([-values, values])
        peak = np.clip(np.argmax(signed, axis=2, keepdims=True), 1, 11)
        left, middle, right = (np.take_along_axis(signed, peak + k, axis=2) for k in (-1, 0, 1))
        slope, bend = (right - left) / 2, left + right - 2 * middle
        shift = np.clip(slope / np.where(bend < 0, -bend, np.inf), -1, 1)
        best = np.maximum(signed, middle + slope * shift + bend * shift**2 / 2).max(axis=(1, 2))
        found: np.ndarray = cycle.from_logs(best * [[-1], [1]], logs, np)
        return found + 0.0

    def params(self, orbit: Orbit) -> np.ndarray:
        params: np.ndarray = self.setting.params_at(np.array([orbit.parameter]), np)
        return params

    def _unresolved(self, rows: list[Row]) -> list[Row]:
        n = self.field.size
        return [
            row for row in rows if np.ptp(row.orbit.nodes, axis=0).any() and (n > 3 or (n == 3 and row.sizes[0] < -10))
        ]

    def _transitions(self, orbit: Orbit, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        capacity = self._capacity(orbit)
        kernel = Kernel(self.field, f"transitions {capacity}", Cycle(self.field, capacity).transitions)
        matrices, velocities, steps = kernel(orbit.unknowns(capacity), self._data(orbit, unit, capacity))
        return matrices, velocities, float(steps)

    def sharpening_cost(self, rows: list[Row], unit: np.ndarray, most: float) -> float:
        """The stiffness of the middle row stands for all. It is not measured if the cost passes `most` anyway."""
        rows = self._unresolved(rows)
        intervals = len(rows) * max((len(row.orbit.mesh) for row in rows), default=0)
        cost = work.multipliers(self.field, intervals, steps=intervals)
        if 0 < cost <= most:
            steps = self._transitions(rows[len(rows) // 2].orbit, unit)[2]
            cost = work.multipliers(self.field, intervals, steps * len(rows))
        return cost

    def sharpen_multipliers(self, rows: list[Row], unit: np.ndarray) -> None:
        """Recompute the multipliers that the loop's single product cannot resolve."""
        n, rows = self.field.size, self._unresolved(rows)
        if not rows:
            return
        longest = max(len(row.orbit.mesh) for row in rows) - 1
        matrices, velocities = np.tile(np.eye(n), (len(rows), longest, 1, 1)), np.zeros((len(rows), longest, n))
        for k, row in enumerate(rows):
            count, (steps, ends, _) = len(row.orbit.mesh) - 1, self._transitions(row.orbit, unit)
            matrices[k, :count], velocities[k] = steps[:count], ends[np.minimum(np.arange(longest), count - 1)]
        with np.errstate(all="ignore"):
            sizes, angles = graded_multipliers(np.nan_to_num(matrices), np.nan_to_num(velocities))
        for row, size, angle in zip(rows, sizes, angles):
            if n == 3 and abs(np.sin(angle[0])) < 1e-9:
                size[1] = row.sizes.sum() - size[0]
            row.sizes, row.angles = size, angle


def parameter_direction(orbit: Orbit, sense: float = 1.0) -> Orbit:
    return Orbit(orbit.mesh, 0 * orbit.nodes, 0.0, sense, orbit.logs)
