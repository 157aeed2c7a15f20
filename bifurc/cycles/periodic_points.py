"""Periodic orbits of a map, followed as fixed points of its iterates."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from bifurc.problems.equilibrium import CROSSING, GROWTH
from bifurc.steady.branches import Branches, steps
from bifurc.steady.points import CROSSINGS, Special, classify
from bifurc.steady.points import stable as stable_rows
from bifurc.tracing import interruption
from bifurc.tracing.curve import CLOSED, DOMAIN, MET, Curve, Note
from bifurc.tracing.network import Network, beside
from bifurc.tracing.notes import shortfalls
from bifurc.tracing.solver import Solver
from bifurc.tracing.system import System

LONGEST = 32  # period that is followed
MOST_FAMILIES = 120


def iterates(solver: Solver, u: np.ndarray, count: int) -> np.ndarray:
    """Each row and its next images, `count` in all: shape (rows, count, unknowns)."""
    once, images = solver.changed(period=np.asarray(1)), [u]
    for _ in range(count - 1):
        images.append(images[-1] + np.pad(once.evaluate(images[-1]).residual, ((0, 0), (0, 1))))
    return np.stack(images, axis=1)


@dataclass
class MapBranch:
    period: int
    curve: Curve


class PeriodicOrbits:
    def __init__(self, system: System, branches: Branches) -> None:
        self.system, self.steady, self.solver = system, branches, branches.solver
        self.branches: list[MapBranch] = []
        self.points: list[Special] = []
        self.notes: list[Note] = []
        self._pending: list[tuple[int, Special]] = []
        self._doubled: list[np.ndarray] = []  # the fixed points' doublings that have had their turn
        self._guesses: list[tuple[int, np.ndarray]] = []

    def follow_doublings(self) -> None:
        """Those of the fixed points, and all orbits that branch off in turn."""
        for point in self.steady.points:
            if point.kind == "period_doubling" and not any((point.u == u).all() for u in self._doubled):
                self._doubled.append(point.u)
                self._pending.append((1, point))
        # Half of the room is kept for the attractors that runs find.
        self._explore(MOST_FAMILIES // 2)

    def adopt(self, period: int, u: np.ndarray) -> bool:
        """Follow an orbit that a run has reached. False if it is not in the diagram afterwards."""
        if len(self.branches) < MOST_FAMILIES:
            self._from_guess(period, u)
            self._explore(MOST_FAMILIES // 2)
        return not self._is_new(self._network(period), period, u)

    def finish(self) -> None:
        self._explore(MOST_FAMILIES)
        if self._pending or self._guesses:
            self.notes.append(Note("budget", "The search for periodic orbits used up its budget. Narrow the window."))

    def _explore(self, most: int) -> None:
        while (self._pending or self._guesses) and len(self.branches) < most and not interruption.requested():
            if self._pending:
                self._switch(*self._pending.pop(0))
            else:
                self._from_guess(*self._guesses.pop())

    def _network(self, period: int) -> Network:
        network = Network(
            self.solver.changed(period=np.asarray(period)), steps(self.solver.n)._replace(budget=np.asarray(4000))
        )
        network.curves = [branch.curve for branch in self.branches if branch.period == period]
        return network

    def least_period(self, u: np.ndarray, longest: int, tolerance: float) -> np.ndarray:
        """For each row; zero if it does not come back."""
        with np.errstate(all="ignore"):
            back = self.solver.distance(u[:, None], iterates(self.solver, u, longest + 1)[:, 1:]) < tolerance
        periods: np.ndarray = np.where(back.any(axis=1), np.argmax(back, axis=1) + 1, 0)
        return periods

    def _from_guess(self, period: int, guess: np.ndarray) -> None:
        network = self._network(period)
        found = network.solver.search(guess[None])
        u = found.u[0]
        if found.converged[0] and self._is_new(network, period, u):
            tangent = network.solver.null_direction(u, found.jacobian[0])
            forward = self._trace(network, period, u, tangent)
            backward = forward[:1] if forward.ends[1] == CLOSED else self._trace(network, period, u, -tangent)
            self._keep(network, period, backward.reversed()[:-1] + forward)

    def _is_new(self, network: Network, period: int, u: np.ndarray) -> bool:
        genuine = self.least_period(u[None], period, 1e-7)[0] == period
        return bool(genuine and not network.covers(iterates(self.solver, u[None], period)[0]).any())

    def _switch(self, period: int, point: Special) -> None:
        doubling = point.kind == "period_doubling"
        period *= 1 + doubling
        if period > LONGEST:
            message = f"The cascade goes on: orbits of period over {LONGEST} are not followed."
            self.notes.append(Note("depth", message, self.solver.shown(point.u)))
            return
        network, weights = self._network(period), self.solver.weights(point.u)
        vector = np.append(np.ones(self.solver.n) if point.vector is None else point.vector, 0.0) * weights
        # Near enough that the normal form holds, however tight the orbit's loops are.
        radius = min(1e-3, np.linalg.norm(vector) * np.sqrt(1e-3 / (abs(point.columns.get("cubic", 0.0)) + 1e-30)))
        seeds = network.around(point.u, np.array([vector, -vector]), (radius,))
        for u in seeds.u:
            if self._is_new(network, period, u):
                curve = self._trace(network, period, u, u - point.u)
                if len(curve):
                    curve = curve[:1] + curve
                    curve.u[0], curve.signs[0, GROWTH], curve.crossed[0], curve.ends = (
                        point.u,
                        0.0,
                        False,
                        (MET, curve.ends[1]),
                    )
                self._keep(network, period, curve)
                network = self._network(period)
        low, high = self.solver.bounds()
        if not len(seeds.u) and (np.minimum(point.u - low, high - point.u) * weights > 1e-3).all():
            self.notes.append(
                Note("stalled", "The periodic orbit born here could not be started.", self.solver.shown(point.u))
            )

    def _trace(self, network: Network, period: int, u: np.ndarray, tangent: np.ndarray) -> Curve:
        """One way, until the orbit merges with a shorter one, leaves the domain or comes round to itself."""
        curve = network.solver.trace(u, tangent, network.steps, 1e-5)
        if len(curve) < 2:
            return curve
        orbits, box, stops = (
            iterates(self.solver, curve.u, period),
            self.solver.setting.box,
            [(len(curve), curve.ends[1])],
        )
        shown, slack = self.solver.shown(orbits), 1e-9 * (box.high - box.low)
        stops += [
            (row, DOMAIN)
            for row in np.flatnonzero(((shown < box.low - slack) | (shown > box.high + slack)).any(axis=(1, 2)))[:1]
        ]
        crossings = np.flatnonzero(curve.crossed[:, CROSSING])
        shorter = self.least_period(curve.u[crossings], period, 1e-6)
        stops += [(row + 1, MET) for row in crossings[(shorter > 0) & (shorter < period)][:1]]
        mates = orbits[0, 1:]
        mate, piece, _, _ = beside(mates, self.solver.weights(mates), curve.u)
        stops += [(k + 1, CLOSED) for m, k in zip(mate, piece) if network.covers(mates[[m]], [curve[k : k + 2]])[0]]
        length, end = min(stops)
        curve = dataclasses.replace(curve[:length], ends=("", end))
        if end == MET:
            curve.crossed[-1], curve.signs[-1, GROWTH] = False, 0.0
            nudge = 1e-3 * (curve.u[-1] - curve.u[0]) * np.eye(len(u))[-1]
            self._guesses += [(period // 2, curve.u[-1] + nudge)] * (period % 2 == 0 and period > 2)
        elif end == CLOSED and length < len(orbits):
            curve = curve + curve[-1:]
            curve.u[-1], curve.crossed[-1] = mates[np.argmin(self.solver.distance(curve.u[-1], mates))], False
        return curve

    def _keep(self, network: Network, period: int, curve: Curve) -> None:
        if len(curve) < 2:
            return
        network.curves = [curve]
        points = classify(network.solver, [curve])
        self.branches.append(MapBranch(period, curve))
        stable = curve.u[stable_rows(curve)]
        for note in shortfalls(network, points, f"The orbit of period {period}"):
            # Trouble on an unstable stretch hides no attractor from the runs.
            if note.where is not None:
                place = self.solver.problem.of_unknowns(note.where, 0.0, np)
                note = note._replace(quiet=not (self.solver.distance(place, stable) < 1e-3).any())
            self.notes.append(note)
        for point in points:
            orbit = iterates(self.solver, point.u[None], period)[0]
            if not any(
                p.columns["period"] == period and self.solver.distance(p.u, orbit).min() < 1e-5 for p in self.points
            ):
                point.kind = (
                    "cycle_branch_point" if point.kind in CROSSINGS else point.kind.replace("fold", "cycle_fold")
                )
                point.columns["period"] = period
                self.points.append(point)
                self._pending += [(period, point)] * (point.kind in ("period_doubling", "cycle_branch_point"))
