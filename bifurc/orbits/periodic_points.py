"""Periodic orbits of a map, followed as fixed points of its iterates."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bifurc._rows import stable_stretches
from bifurc.continuation.curve import BUDGET, CLOSED, DOMAIN, MET, Curve, Note, SpecialPoint, places_of
from bifurc.numerics import angles
from bifurc.numerics.tolerances import CLEAR, HUGE, LOCATED, NEARBY, NEGLIGIBLE, NOISE_FLOOR, SAME_EVENT
from bifurc.runtime import budget, supervision
from bifurc.steady_states.branches import Branches, steps
from bifurc.steady_states.events import is_stable
from bifurc.steady_states.network import Network, beside
from bifurc.steady_states.notes import shortfalls
from bifurc.steady_states.points import classify, describe_folds
from bifurc.steady_states.problems.equilibrium import CROSSING, GROWTH
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System

LONGEST = 32  # period that is followed
MOST_FAMILIES = 120
MOST_STEPS = 4000  # of one walk
WILD, LEAP = 100, 0.2  # a multiplier, and in local scales five of the longest steps
ON_THE_CIRCLE = 0.1  # the error of a multiplier at an event of a long orbit
UNSTABLE_REACH = 20  # times the width of a periodic window: how far its orbits are kept once they are unstable


def iterates(solver: Solver, u: np.ndarray, count: int) -> np.ndarray:
    """Each row and its next images, `count` in all: shape (rows, count, unknowns)."""
    once, images = solver.changed(period=np.asarray(1)), [u]
    for _ in range(count - 1):
        images.append(images[-1].copy())
        images[-1][:, : solver.n] += once.evaluate(images[-1]).residual[:, : solver.n]
        images[-1] = solver.wrapped(images[-1])
    return np.stack(images, axis=1)


@dataclass
class MapBranch:
    period: int
    curve: Curve


class PeriodicOrbits:
    def __init__(self, system: System, branches: Branches, longest: int = LONGEST) -> None:
        """Orbits that branch off others are followed up to the period `longest`."""
        self.system, self.steady, self.longest = system, branches, longest
        self.solver = branches.solver.round_the_angles()
        self.branches: list[MapBranch] = []
        self.points: list[SpecialPoint] = []
        self.notes: list[Note] = []
        self._pending: list[tuple[int, SpecialPoint]] = []
        self._doubled: list[np.ndarray] = []  # the fixed points' doublings that have had their turn
        self._guesses: list[tuple[int, np.ndarray]] = []
        self.amid_chaos = False  # whether the families that are found from now on are those of periodic windows

    def follow_doublings(self) -> None:
        """Those of the fixed points, and all orbits that branch off in turn."""
        for point in self.steady.points:
            if point.kind == "period_doubling" and not any((point.u == u).all() for u in self._doubled):
                self._doubled.append(point.u)
                self._pending.append((1, point))
        # Half of the room is kept for the attractors that runs find.
        self._explore(budget.raised(MOST_FAMILIES) // 2)

    def adopt(self, period: int, u: np.ndarray) -> bool:
        """Follow an orbit that a run has reached. False if it is not in the diagram afterwards."""
        if len(self.branches) < budget.raised(MOST_FAMILIES):
            self._from_guess(period, u)
            self._explore(budget.raised(MOST_FAMILIES) // 2)
        return not self._is_new(self._network(period), period, u)

    def finish(self) -> None:
        self._explore(budget.raised(MOST_FAMILIES))
        if self._pending or self._guesses:
            self.notes.append(Note("budget", f"The search for periodic orbits used up its budget. {budget.MORE}"))

    def _explore(self, most: int) -> None:
        while (self._pending or self._guesses) and len(self.branches) < most and not supervision.stopped():
            if self._pending:
                self._switch(*self._pending.pop(0))
            else:
                self._from_guess(*self._guesses.pop())

    def _network(self, period: int) -> Network:
        pace = steps(self.solver.n)._replace(budget=np.asarray(MOST_STEPS))
        network = Network(self.solver.changed(period=np.asarray(period)), pace)
        network.curves = [branch.curve for branch in self.branches if branch.period == period]
        return network

    def least_period(self, u: np.ndarray, longest: int, tolerance: float) -> np.ndarray:
        """For each row; zero if it does not come back."""
        with np.errstate(all="ignore"):
            back = self.solver.distance(u[:, None], iterates(self.solver, u, longest + 1)[:, 1:]) < tolerance
        return np.where(back.any(axis=1), np.argmax(back, axis=1) + 1, 0)

    def _from_guess(self, period: int, guess: np.ndarray) -> None:
        network = self._network(period)
        found = network.solver.search(self._loneliest(guess, period)[None])
        u = found.u[0]
        if found.converged[0] and self._is_new(network, period, u):
            tangent = network.solver.null_direction(u, found.jacobian[0])
            forward = self._trace(network, period, u, tangent)
            backward = forward[:1] if forward.ends[1] == CLOSED else self._trace(network, period, u, -tangent)
            self._keep(network, period, backward.reversed()[:-1] + forward)

    def _loneliest(self, u: np.ndarray, period: int) -> np.ndarray:
        """The orbit's point that is furthest from the others. From a crowded one, a step can slip onto its parent."""
        orbit = iterates(self.solver, u[None], period)[0]
        gaps = self.solver.distance(orbit[:, None], orbit[None]) + np.diag(np.full(period, np.inf))
        return np.asarray(orbit[np.argmax(np.nan_to_num(gaps).min(axis=1))])

    def _is_new(self, network: Network, period: int, u: np.ndarray) -> bool:
        genuine = self.least_period(u[None], period, NOISE_FLOOR)[0] == period
        rows = np.vstack([u, *(curve.u for curve in network.curves)])
        orbit = angles.copies(iterates(self.solver, u[None], period)[0], rows, self.solver.turns)
        return bool(genuine and not network.covers(orbit).any())

    def _switch(self, period: int, point: SpecialPoint) -> None:
        """Onto the orbits that branch off at a point of an orbit with this period."""
        if point.kind == "period_doubling":
            period *= 2
        if period > self.longest:
            message = f"The cascade goes on: orbits of period over {self.longest} are not followed."
            self.notes.append(Note("depth", message, self.solver.position(point.u)))
            return
        network, weights = self._network(period), self.solver.weights(point.u)
        vector = np.append(np.ones(self.solver.n) if point.vector is None else point.vector, 0.0) * weights
        # Near enough that the normal form holds, however tight the orbit's loops are.
        cubic = abs(point.columns.get("cubic", 0.0)) + 1 / HUGE
        radius = min(CLEAR, np.linalg.norm(vector) * np.sqrt(CLEAR / cubic))
        seeds = network.around(point.u, np.array([vector, -vector]), (radius,))
        for u in seeds.u:
            if self._is_new(network, period, u):
                self._keep(network, period, _joined_to(point.u, self._trace(network, period, u, u - point.u)))
                network = self._network(period)
        low, high = self.solver.bounds()
        is_clear_of_the_edges = (np.minimum(point.u - low, high - point.u) * weights > CLEAR).all()
        if not len(seeds.u) and is_clear_of_the_edges:
            message = "The periodic orbit born here could not be started."
            self.notes.append(Note("stalled", message, self.solver.position(point.u)))

    def _trace(self, network: Network, period: int, u: np.ndarray, tangent: np.ndarray) -> Curve:
        """One way, until the orbit merges with a shorter one, leaves the domain or comes round to itself."""
        curve = network.solver.trace(u, tangent, network.steps, SAME_EVENT)
        if len(curve) < 2:
            return curve
        orbits = iterates(self.solver, curve.u, period)
        length, end = min(self._stops(network, curve, orbits))
        curve = dataclasses.replace(curve[:length], ends=("", end))
        if end == MET:
            curve.crossed[-1], curve.signs[-1, GROWTH] = False, 0.0
            if period % 2 == 0 and period > 2:  # the orbit from which it doubled may be new
                beyond = CLEAR * (curve.u[-1] - curve.u[0]) * np.eye(len(u))[-1]
                self._guesses.append((period // 2, curve.u[-1] + beyond))
        elif end == CLOSED and length < len(orbits):
            curve, others = curve + curve[-1:], orbits[0, 1:]
            nearest = others[[np.argmin(self.solver.distance(curve.u[-1], others))]]
            curve.u[-1], curve.crossed[-1] = angles.copies(nearest, curve.u[-1:], self.solver.turns)[0], False
        elif end == CLOSED:  # its last step has passed the first row
            curve = dataclasses.replace(curve[:-1] + curve[:1], ends=curve.ends)
        return curve

    def _stops(self, network: Network, curve: Curve, orbits: np.ndarray) -> Iterator[tuple[int, str]]:
        """Each length at which the curve must be cut, with the reason. `orbits` holds the iterates of its rows."""
        yield len(curve), curve.ends[1]
        box, period = self.solver.setting.box, orbits.shape[1]
        positions, slack = self.solver.position(orbits), NEGLIGIBLE * (box.high - box.low)
        for row in np.flatnonzero(((positions < box.low - slack) | (positions > box.high + slack)).any(axis=(1, 2))):
            yield int(row), DOMAIN
        crossings = np.flatnonzero(curve.crossed[:, CROSSING])
        shorter = self.least_period(curve.u[crossings], period, LOCATED)
        for row in crossings[(shorter > 0) & (shorter < period)]:
            yield row + 1, MET
        for row in self._slips(curve, orbits)[:1]:
            yield int(row), ""
        others = angles.copies(orbits[0, 1:], curve.u, self.solver.turns)  # the first orbit's other points
        chords = np.diff(curve.u, axis=0)
        for other, row in zip(*beside(others, self.solver.weights(others), curve.u[:-1], chords)[:2]):
            if network.covers(others[[other]], [curve[row : row + 2]])[0]:
                yield row + 1, CLOSED

    def _slips(self, curve: Curve, orbits: np.ndarray) -> np.ndarray:
        """The rows that lie on another orbit than the one before.

        Orbits with a multiplier μ lie about 1/μ apart, so a step can land on a neighbour. Another of its points then
        leaps, or a test changes sign with no multiplier near the unit circle.
        """
        sizes = np.abs(curve.eigenvalues)
        is_wild = sizes.max(axis=1) > WILD
        leaps = self.solver.distance(orbits[:-1], orbits[1:]).max(axis=1) > LEAP
        is_false = self.solver.event_rows(curve) & (np.abs(sizes - 1).min(axis=1) > ON_THE_CIRCLE)
        return np.flatnonzero(np.append(False, leaps & (is_wild[1:] | is_wild[:-1])) | is_false)

    def _keep(self, network: Network, period: int, curve: Curve) -> None:
        if len(curve) < 2:
            return
        kept = self._near_its_window(curve) if self.amid_chaos else slice(0, len(curve))
        ends = (curve.ends[0] if kept.start == 0 else "", curve.ends[1] if kept.stop == len(curve) else "")
        curve = dataclasses.replace(curve[kept], ends=ends)
        network.curves = [curve]
        points = classify(network.solver, [curve])
        describe_folds(network.solver, points)
        self.branches.append(MapBranch(period, curve))
        stable = curve.u[is_stable(curve)]
        for note in shortfalls(network, points, f"The orbit of period {period}"):
            # Trouble on an unstable stretch hides no attractor from the runs.
            if note.where is not None:
                note = note._replace(quiet=not self.solver.is_near(self.solver.unknowns(note.where), stable, CLEAR))
            self.notes.append(note)
        curve.ends = (ends[0] or BUDGET, ends[1] or BUDGET)
        for point in points:
            self._record(period, point)

    def _near_its_window(self, curve: Curve) -> slice:
        """The rows to keep. Chaos has countless unstable orbits, and a narrow window's say no more than others."""
        values, windows = curve.u[:, -1], stable_stretches(is_stable(curve)) or [slice(0, 1)]

        def far_from(window: slice) -> np.ndarray:
            reach = max(UNSTABLE_REACH * np.ptp(values[window]), NEARBY * self.solver.window_width)
            return np.flatnonzero((values < values[window].min() - reach) | (values > values[window].max() + reach))

        before, after = far_from(windows[0]), far_from(windows[-1])
        first = before[before < windows[0].start].max(initial=0)
        return slice(first, after[after >= windows[-1].stop].min(initial=len(curve) - 1) + 1)

    def _record(self, period: int, point: SpecialPoint) -> None:
        """Unless another point of its orbit stands for it already."""
        known = places_of([other for other in self.points if other.columns["period"] == period], self.solver.n + 1)
        if self.solver.is_near(known, iterates(self.solver, point.u[None], period)[0], SAME_EVENT).any():
            return
        if point.kind in CROSSINGS:
            point.kind = "cycle_branch_point"
        elif point.kind == "fold":
            point.kind = "cycle_fold"
        point.columns["period"] = period
        self.points.append(point)
        if point.kind in ("period_doubling", "cycle_branch_point"):
            self._pending.append((period, point))


def _joined_to(junction: np.ndarray, curve: Curve) -> Curve:
    """With a first row at the point from which it was started."""
    if len(curve):
        curve = curve[:1] + curve
        curve.u[0], curve.signs[0, GROWTH], curve.crossed[0] = junction, 0.0, False
        curve.ends = (MET, curve.ends[1])
    return curve
