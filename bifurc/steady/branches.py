"""Find every branch of equilibria in a window: search, trace, switch, and check the result."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bifurc._messages import listing
from bifurc.numerics.continuation import Control
from bifurc.numerics.newton import Root
from bifurc.problems.curves import MOST_STATES, FoldCurve
from bifurc.problems.equilibrium import CROSSING, GROWTH, Equilibrium
from bifurc.steady.degenerate import Blur
from bifurc.steady.multiple_roots import multiple_root_note
from bifurc.steady.points import CROSSINGS, Special, classify, mark_touches
from bifurc.steady.points import stable as stable_rows
from bifurc.tracing import interruption, search
from bifurc.tracing.curve import WINDOW, Curve, Note, control
from bifurc.tracing.network import Network
from bifurc.tracing.notes import continuum_note, shortfalls
from bifurc.tracing.solver import Solver, join, take
from bifurc.tracing.system import System

GOLDEN = (5**0.5 - 1) / 2  # its multiples avoid the round values at which models tend to be degenerate
SLICES, MOST_ROUNDS, MOST_REFINEMENTS, MOST_JUNCTIONS = 8, 8, 2, 1500


@dataclass
class Branches:
    solver: Solver
    curves: list[Curve]
    points: list[Special]
    notes: list[Note]
    directed: bool = False  # whether the rows must keep their order
    survey: "Survey | None" = None  # that can take more seeds
    search_notes: tuple[Note, ...] = ()  # those of the notes that no further seed changes
    _slices: dict[tuple[float, bool], np.ndarray] = field(default_factory=dict)  # what `at` has given

    def at(self, value: float, stable: bool) -> np.ndarray:
        """The stable or the unstable equilibria at this parameter value, interpolated between rows."""
        if (value, stable) not in self._slices:
            self._slices[value, stable] = self._slice(value, stable)
        return self._slices[value, stable]

    def _slice(self, value: float, stable: bool) -> np.ndarray:
        found = [np.empty((0, self.solver.n + 1))]
        for curve in self.curves:
            is_stable = stable_rows(curve)
            rows = np.flatnonzero(np.diff(curve.u[:, -1] > value) & ((is_stable[1:] | is_stable[:-1]) == stable))
            first, chord = curve.u[rows], curve.u[rows + 1] - curve.u[rows]
            found.append(first + chord * (value - first[:, -1:]) / chord[:, -1:])
        return np.vstack(found)

    def covers(self, u: np.ndarray) -> np.ndarray:
        assert self.survey is not None
        return self.survey.network.covers(u)

    def extend(self, seeds: Root) -> bool:
        """Trace from equilibria that were found some other way. True if that adds a branch."""
        assert self.survey is not None
        seeds = take(seeds, seeds.converged & ~self.covers(seeds.u))
        if not len(seeds.u):
            return False
        added = self.survey.follow(seeds)
        self.curves, self.points = self.survey.network.curves, self.survey.points
        self._slices.clear()
        self.notes = [*self.survey.notes(), *self.search_notes]
        return added


def steps(n: int, refinement: int = 0) -> Control:
    """Eigenvalues dominate the cost of a large system, so it takes longer steps."""
    longest = 0.04 if n <= 100 else 0.2
    return control(longest / 3**refinement, 0.12 / 2**refinement, 1e-12, 20_000 if n <= 20 else 2_000)


def one_branch(system: System, guess: np.ndarray, from_top: bool) -> Branches:
    """The branch through the equilibrium nearest to a guess at one end of the window."""
    solver = Solver(Equilibrium(system.field), system.setting)
    solver.prepare()
    value = solver.bounds()[from_top][-1]
    u = np.append(guess[system.field.free], value)
    found = solver.search(u[None])
    if not found.converged[0]:
        found = search.on_slices(
            system, solver, np.array([value]), 4 * search.starts_per_slice(solver.n), np.random.default_rng(0)
        )
        if not len(found.u):
            raise ValueError(
                f"No equilibrium was found in the domain at {listing(system.windows)} = {value:g}, where "
                "`start` applies. "
                "Move the window's first end, or leave `start` out to search the whole window."
            )
        found = take(found, [np.argmin(solver.distance(u, found.u))])
    solver = solver.changed(box=search.fitted_box(solver.setting.box, solver.shown(found.u)[:, :-1], broad=True))
    pace, inward = steps(solver.n), np.eye(len(u))[-1] * (-1 if from_top else 1)
    curve = solver.trace(found.u[0], inward, pace, 1e-4 if solver.n <= 100 else 0.05)
    curve.ends = (WINDOW, curve.ends[1])
    network = Network(solver, pace)
    if len(curve):
        network.curves.append(mark_touches(solver, curve))
    else:
        network.dead_seeds.append(found.u[0])
    points = classify(solver, network.curves)
    return Branches(solver, network.curves, points, shortfalls(network, points, "A branch"), directed=True)


def all_branches(system: System, thorough: bool = True, meanwhile: Callable[[Solver], None] | None = None) -> Branches:
    """Not `thorough` is one round of search and no direct search for folds, for a caller with checks of its own.

    `meanwhile` runs while the kernels compile.
    """
    solver, rng = Solver(Equilibrium(system.field), system.setting), np.random.default_rng(0)
    solver.prepare()
    fold_solver = Solver(FoldCurve(system.field), system.varying(system.windows, axes=2).setting)
    seek_folds = thorough and solver.n <= MOST_STATES
    if seek_folds:
        fold_solver.prepare(trace=False)
    if meanwhile:
        meanwhile(solver)
    seeds = _sample(system, solver, 0, rng, thorough)
    solver = solver.changed(box=search.fitted_box(solver.setting.box, solver.shown(seeds.u)[:, :-1]))
    folds, flanks = np.empty((0, solver.n + 1)), take(seeds, slice(0))
    if seek_folds:
        folds, flanks = _direct_folds(system, solver, fold_solver, rng)
        if not len(seeds.u):
            solver = solver.changed(box=search.fitted_box(solver.setting.box, solver.shown(folds)[:, :-1]))
    first = take(seeds, slice(0))
    for refinement in range(MOST_REFINEMENTS + 1):
        survey = Survey(solver, steps(solver.n, refinement - (not thorough)))
        survey.follow(first, stride=1e-6)
        survey.follow(seeds)
        survey.follow(flanks, stride=1e-6)
        rounds = 1
        while thorough and rounds < MOST_ROUNDS and survey.follow(_sample(system, solver, rounds, rng, True)):
            rounds += 1
        if interruption.requested():
            return Branches(solver, survey.network.curves, survey.points, [], survey=survey)
        missed = survey.missed(folds)
        if not (missed.any() or survey.network.collisions) or survey.network.exhausted:
            break
        first = take(flanks, np.repeat(missed, 2))
    notes = [
        Note("missed fold", "A fold found by direct search lies on no traced branch.", solver.shown(u))
        for u in folds[missed][:5]
    ]
    if rounds == MOST_ROUNDS:
        # The note is put where the last branch is least negative, which decides whether it matters.
        rows = solver.shown(survey.network.curves[-1].u)
        message = "The last search still found new branches, so more may exist. Narrow the domain."
        notes.append(Note("budget", message, rows[np.argmax(rows[:, :-1].min(axis=1))]))
    elif solver.n > MOST_STATES:
        notes.append(
            Note("thin search", f"With over {MOST_STATES} states the search may miss branches. Check with `start`.")
        )
    return Branches(solver, survey.network.curves, survey.points, survey.notes() + notes, False, survey, tuple(notes))


def _sample(system: System, solver: Solver, round_: int, rng: np.random.Generator, thorough: bool) -> Root:
    """Equilibria on fresh slices, the first time also just inside the window's ends, and wherever starts roam to."""
    slices = SLICES if thorough and solver.n <= 20 else 3
    low, high = (ends[-1] for ends in solver.bounds())
    shares = (np.arange(slices) + (round_ + 1) * GOLDEN % 1) / slices
    values = search.parameter_values(low, high, shares[np.argsort(np.abs(shares - 0.5))])
    if round_ == 0:
        values = np.append(values, low + np.array([1e-5, 1 - 1e-5]) * (high - low))
    count = search.starts_per_slice(solver.n) * (1 + round_ // 2)
    u, deflate = search.slice_starts(system, values, count, rng)
    # Some of the starts run a second time, from anywhere in the window and free to roam.
    again, fixed = rng.integers(len(u), size=count), len(u)
    u, deflate = np.vstack([u, u[again]]), np.vstack([deflate, deflate[again]])
    u[fixed:, -1] = search.parameter_values(low, high, rng.random(count))
    roam = np.arange(len(u)) >= fixed
    found = solver.search(u, search.borders(solver, u, roam, rng), roam, deflate)
    inside = np.abs(found.u[:, -1] - (low + high) / 2) < (0.5 - 1e-4) * (high - low)
    seeds = search.distinct(solver, take(found, found.converged & (inside | ~roam)))
    # What lies where the flow goes is traced first, in case the budget runs out.
    states = solver.shown(seeds.u)[:, :-1]
    outside = ((states < system.core.low) | (states > system.core.high)).any(axis=1)
    ordered: Root = take(seeds, np.argsort(outside, kind="stable"))
    return ordered


def _direct_folds(
    system: System, solver: Solver, fold_solver: Solver, rng: np.random.Generator
) -> tuple[np.ndarray, Root]:
    """Folds found in state and parameter together, and a seed on either side of each."""
    found = search.anywhere(system, fold_solver, 2 * search.starts_per_slice(solver.n), rng, roam=False)
    found.u[:, -1] = 0.0
    found = search.distinct(fold_solver, found)
    u, weights = found.u[:, :-1], solver.weights(found.u[:, :-1])
    matrices = np.nan_to_num(found.jacobian[:, :-1, :-2] / weights[:, None, :-1])
    matrices /= np.abs(matrices).max(axis=2, keepdims=True, initial=0) + 1e-9 * solver.setting.typical[:, None]
    null = np.pad(np.linalg.svd(matrices)[2][:, -1], ((0, 0), (0, 1)))
    offsets = 1e-5 * np.stack([null, -null], axis=1) / weights[:, None]
    flanks = solver.search((u[:, None] + offsets).reshape(-1, u.shape[1]), np.repeat(null * weights, 2, axis=0))
    turn = (flanks.tangent[:, -1] * np.repeat(weights[:, -1], 2)).reshape(-1, 2)
    near = solver.distance(u[:, None], flanks.u.reshape(offsets.shape)) < 1e-4
    real = (flanks.converged.reshape(-1, 2) & near & (np.abs(turn) > 1e-8)).all(axis=1) & (turn[:, 0] * turn[:, 1] < 0)
    return u[real], take(flanks, np.repeat(real, 2))


class Survey:
    """One attempt at the whole diagram, at one fineness of step."""

    def __init__(self, solver: Solver, pace: Control) -> None:
        self.solver, self.network = solver, Network(solver, pace)
        self.points: list[Special] = []
        self._blur = Blur(self.network)
        self._continuum = np.empty((0, solver.n + 1))
        self._visited = np.empty((0, solver.n + 1))
        self._multiple: list[Note] = []
        self._corners: list[np.ndarray] = []

    def follow(self, seeds: Root, stride: float = 1e-4) -> bool:
        """Trace from the seeds, and from every branch point and stall that this reveals. True if anything was new."""
        network = self.network
        if not self._add(seeds, stride):
            return False
        while True:
            network.curves = [mark_touches(self.solver, curve) for curve in network.curves]
            self._blur.clean()
            self._corners += network.join_corners()
            self.points = classify(self.solver, network.curves) + self._corner_points()
            stalls = [Special("nonsmooth", curve.u[-side]) for curve, side in network.stalls()]
            junctions = [
                p for p in self.points + stalls if p.kind in (*CROSSINGS, "nonsmooth") and self._first_visit(p.u)
            ]
            self.network.exhausted |= len(self._visited) > MOST_JUNCTIONS
            if (
                not junctions
                or network.exhausted
                or not self._add(
                    join(
                        *(
                            network.around(p.u, self._directions(p), (0.2, 0.05) * (p.multiplicity > 1) + (1e-2, 1e-3))
                            for p in junctions
                        )
                    ),
                    1e-4,
                )
            ):
                return True

    def _add(self, seeds: Root, stride: float) -> int:
        seeds = take(seeds, ~self.network.covers(seeds.u) & ~self._blur.hides(seeds.u))
        if not len(seeds.u):
            return 0
        seeds = self.solver.evaluate(seeds.u)
        defined = np.isfinite(seeds.jacobian).all(axis=(1, 2)) & np.isfinite(seeds.residual).all(axis=1)
        self.network.dead_seeds += list(seeds.u[~defined][: max(0, 20 - len(self.network.dead_seeds))])
        seeds = take(seeds, defined)
        spread = search.on_continuum(self.solver, seeds, whole_kernel=True)
        self._continuum = np.vstack([self._continuum, seeds.u[spread]])
        self.network.stride = stride
        added = self.network.add(take(seeds, ~spread))
        for curve in self.network.curves[len(self.network.curves) - added :]:
            self._quieten(curve)
        return added

    def _quieten(self, curve: Curve) -> None:
        """On a branch of multiple roots the tests are rounding, and their changes of sign mean nothing."""
        tests = slice(GROWTH + self.solver.n)
        if curve.crossed[:, CROSSING].sum() > 1 or np.ptp(np.log(np.abs(curve.tests[:, CROSSING]) + 1e-300)) > 12:
            arc = np.append(0, np.cumsum(self.solver.distance(curve.u[:-1], curve.u[1:])))
            rows = np.searchsorted(arc, arc[-1] * (np.arange(1, 8) * GOLDEN % 1))
            if arc[-1] > 0.05 and search.singular(self.solver, curve.u[rows]).sum() > 5:
                if curve.crossed[:, tests].any():
                    self._multiple.append(multiple_root_note(self.solver, curve, rows[0]))
                curve.crossed[:, tests], curve.tests[:, CROSSING], curve.signs[:, CROSSING] = False, 1.0, 0.0
                curve.signs[:, GROWTH] = np.maximum(0, curve.signs[:, GROWTH])

    def _first_visit(self, u: np.ndarray) -> bool:
        new = not (self.solver.distance(u, self._visited) < 1e-5).any()
        self._visited = np.vstack([self._visited, u]) if new else self._visited
        return new

    def _directions(self, point: Special) -> np.ndarray:
        """Directions that span what can leave the point, in local scales."""
        weights, rng = self.solver.weights(point.u), np.random.default_rng(0)
        if point.companion is not None:
            basis = np.linalg.qr((np.array([np.append(point.vector, 0.0), point.companion]) * weights).T)[0].T
            angles = 2 * np.pi * np.arange(12) / 12
            return np.column_stack([np.cos(angles), np.sin(angles)]) @ basis
        basis = np.eye(len(weights))
        if point.kind != "nonsmooth":
            scaled = self.solver.evaluate(point.u[None]).jacobian[0] * weights[:-1, None] / weights
            basis = np.linalg.svd(np.nan_to_num(scaled))[2][-(point.multiplicity + 1) :]
        return np.vstack(
            [rng.normal(size=(24 * len(basis), len(basis))) @ basis, np.eye(len(weights))[-1:] * [[1], [-1]]]
        )

    def _corner_points(self) -> list[Special]:
        """The corners at which a branch turns back or changes its count of unstable eigenvalues."""
        points = []
        for u in self._corners:
            for curve in self.network.curves:
                for row in np.flatnonzero((curve.u[:-1] == u).all(axis=1))[:1]:
                    rows = np.arange(row - 3, row + 4).clip(0, len(curve) - 1)
                    unstable = np.sum(curve.signs[rows[[0, -1]], GROWTH : GROWTH + self.solver.n] > 0, axis=1)
                    if unstable[0] != unstable[1] or curve.tangent[rows[0], -1] * curve.tangent[rows[-1], -1] < 0:
                        curve.signs[row, GROWTH] = max(0, curve.signs[row, GROWTH])
                        curve.crossed[rows] = False
                        points.append(Special("nonsmooth", u))
        return points

    def missed(self, folds: np.ndarray) -> np.ndarray:
        known = np.array([p.u for p in self.points] + list(self._continuum)).reshape(-1, folds.shape[1])
        return ~(self.solver.distance(folds[:, None], known[None]) < 2e-4).any(axis=1) & ~self._blur.hides(folds)

    def notes(self) -> list[Note]:
        notes = shortfalls(self.network, self.points, "A branch") + self._multiple
        # A seed right at a branch point is singular too, and may slide along a vertical branch that is traced.
        known = np.array([point.u for point in self.points]).reshape(-1, self.solver.n + 1)
        apart = ~(self.solver.distance(self._continuum[:, None], known[None]) < 5e-4).any(axis=1)
        if (apart & ~self._blur.hides(self._continuum, margin=3)).any():
            shown = self.solver.shown(self._continuum)
            notes.append(continuum_note(self.solver, shown))
        return notes
