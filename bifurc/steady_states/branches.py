"""Find every branch of equilibria in a window: search, trace, switch, and check the result."""

from dataclasses import dataclass, field

import numpy as np

from bifurc._messages import listing
from bifurc._rows import join, take, with_parameter
from bifurc.continuation.curve import WINDOW, Curve, Note, SpecialPoint
from bifurc.continuation.tracer import control
from bifurc.continuation.walk import Control
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE, SAME_EVENT, SAME_POINT, TOLERANCE
from bifurc.runtime import budget, supervision
from bifurc.steady_states import audit, search
from bifurc.steady_states.events import is_stable, mark_touches
from bifurc.steady_states.network import FIRST_STRIDE, Network
from bifurc.steady_states.notes import shortfalls
from bifurc.steady_states.points import classify
from bifurc.steady_states.problems.curves import FoldCurve
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver, unit_rows
from bifurc.steady_states.starts import (
    MANY_STATES,
    Guess,
    fresh_slices,
    parameter_values,
    slice_starts,
    starts_per_slice,
    tilted_normals,
)
from bifurc.steady_states.survey import Survey
from bifurc.systems.system import System

SLICES, FEW_SLICES = 8, 3  # in one round of the search
MOST_ROUNDS = 8  # of fresh slices, for as long as each finds a new branch
MOST_REFINEMENTS = 2  # of the steps, for as long as an event is missed or two branches collide
MOST_MISSED = 5  # folds that get a note each

# A branch's steps. Eigenvalues dominate the cost of a large system, so it takes longer and fewer ones.
LARGE_SYSTEM = 100  # states
LONGEST_STEP, LONGEST_STEP_IF_LARGE = 0.04, 0.2
LARGEST_TURN = 0.12  # in radians
MOST_STEPS, MOST_STEPS_IF_MANY_STATES = 20_000, 2_000


class NoEquilibrium(ValueError):
    """There is none where a branch is to start."""


@dataclass
class Branches:
    solver: Solver
    curves: list[Curve]
    points: list[SpecialPoint]
    notes: list[Note]
    directed: bool = False  # whether the rows must keep their order
    survey: Survey | None = None  # that can take more seeds
    search_notes: tuple[Note, ...] = ()  # those of the notes that no further seed changes
    modes: list[int] = field(default_factory=list)  # of a switching model's curves
    _slices: dict[float, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # what `_slice` has given

    def at(self, value: float, stable: bool) -> np.ndarray:
        """The stable or the unstable equilibria at this parameter value, interpolated between rows."""
        if value not in self._slices:
            self._slices[value] = self._slice(value)
        u, is_stable_there = self._slices[value]
        return u[is_stable_there == stable]

    def _slice(self, value: float) -> tuple[np.ndarray, np.ndarray]:
        found, stable = [np.empty((0, self.solver.n + 1))], [np.empty(0, bool)]
        for curve in self.curves:
            is_above, is_stable_row = curve.u[:, -1] > value, is_stable(curve)
            is_above |= curve.u[:, -1] == self.solver.window[1]
            for row in np.flatnonzero(is_above[1:] != is_above[:-1]).tolist():
                first, chord = curve.u[row], curve.u[row + 1] - curve.u[row]
                found.append((first + chord * ((value - first[-1]) / chord[-1]))[None])
                stable.append(is_stable_row[[row]] | is_stable_row[row + 1])
        return np.concatenate(found), np.concatenate(stable)

    def covers(self, u: np.ndarray) -> np.ndarray:
        assert self.survey is not None
        return self.survey.network.covers(u)

    def extend(self, seeds: Root, stride: float = FIRST_STRIDE) -> bool:
        """Trace from equilibria that were found some other way. True if that adds a branch."""
        assert self.survey is not None
        seeds = take(seeds, seeds.converged & ~self.covers(seeds.u))
        if not len(seeds.u):
            return False
        added = self.survey.follow(seeds, stride)
        self.take_stock(self.search_notes)
        return added

    def retrace(self, seeds: Root) -> None:
        """Go over the steps beside these equilibria again, since they have skipped something."""
        assert self.survey is not None
        for u, jacobian in zip(seeds.u, seeds.jacobian):
            self.survey.network.retrace(u, jacobian)
        if len(seeds.u):
            self.rename()

    def rename(self) -> None:
        assert self.survey is not None
        self.survey.name_points()
        self.take_stock(self.search_notes)

    def take_stock(self, search_notes: tuple[Note, ...]) -> None:
        assert self.survey is not None
        self.curves, self.points, self.search_notes = self.survey.network.curves, self.survey.points, search_notes
        self.notes = [*self.survey.notes(), *search_notes]
        self._slices.clear()


def steps(n: int, refinement: int = 0) -> Control:
    longest = LONGEST_STEP if n <= LARGE_SYSTEM else LONGEST_STEP_IF_LARGE
    most = MOST_STEPS if n <= MANY_STATES else MOST_STEPS_IF_MANY_STATES
    return control(longest / 3**refinement, LARGEST_TURN / 2**refinement, TOLERANCE, most)


def one_branch(system: System, guess: Guess) -> Branches:
    """The branch through the equilibrium nearest to a guess at one end of the window."""
    solver = Solver(Equilibrium(system.dynamics), system.setting)
    solver.prepare()
    value = solver.window[guess.from_top]
    u = np.append(guess.states[system.dynamics.free], value)
    found = solver.search(u[None])
    if not found.converged[0]:
        found = search.on_slices(
            system, solver, np.array([value]), 4 * starts_per_slice(solver.n), np.random.default_rng(0)
        )
        if not len(found.u):
            raise NoEquilibrium(
                f"No equilibrium was found in the domain at {listing(system.windows)} = {value:g}, where "
                "`start` applies. Move the window's first end, or leave `start` out to search the whole window."
            )
        found = take(found, [int(np.argmin(solver.distance(u, found.u)))])
    solver = search.fitted_to(solver, found.u, broad=True)
    pace, inward = steps(solver.n), np.eye(len(u))[-1] * (-1 if guess.from_top else 1)
    curve = solver.trace(
        found.u[0], inward, pace, FIRST_STRIDE if solver.n <= LARGE_SYSTEM else LONGEST_STEP_IF_LARGE / 4
    )
    curve.ends = (WINDOW, curve.ends[1])
    network = Network(solver, pace)
    if len(curve):
        network.curves.append(mark_touches(solver, curve))
    else:
        network.dead_seeds.append(found.u[0])
    points = classify(solver, network.curves)
    return Branches(solver, network.curves, points, shortfalls(network, points, "A branch"), directed=True)


def all_branches(system: System, thorough: bool = True) -> Branches:
    """Trace from equilibria on slices, until fresh slices and a direct search for folds reveal nothing new.

    Not `thorough` is one round with longer steps and no search for folds, for a caller with checks of its own.
    """
    solver, rng = Solver(Equilibrium(system.dynamics), system.setting), np.random.default_rng(0)
    solver.prepare()
    fold_solver = Solver(FoldCurve(system.dynamics), system.varying(system.windows, axes=2).setting)
    seek_folds = thorough and solver.n <= MANY_STATES
    if seek_folds:
        fold_solver.prepare(trace=False)

    seeds = _sample(system, solver, 0, rng, thorough)
    solver = search.fitted_to(solver, seeds.u)
    folds, beside_folds = np.empty((0, solver.n + 1)), take(seeds, slice(0))
    if seek_folds:
        folds, beside_folds = _direct_folds(system, solver, fold_solver, rng)
        if not len(seeds.u):
            solver = search.fitted_to(solver, folds)

    missed, most, astray = np.zeros(len(folds), bool), budget.raised(MOST_ROUNDS), take(seeds, slice(0))
    for refinement in range(MOST_REFINEMENTS + 1):
        survey = Survey(solver, steps(solver.n, refinement if thorough else refinement - 1))
        survey.follow(take(beside_folds, np.repeat(missed, 2)), stride=LOCATED)
        survey.follow(astray)
        survey.follow(seeds)
        survey.follow(beside_folds, stride=LOCATED)
        samples, dried_up = [seeds], not thorough
        while not dried_up and len(samples) < most:
            samples.append(_sample(system, solver, len(samples), rng, thorough))
            dried_up = not survey.follow(samples[-1])
        if supervision.stopped():
            return Branches(solver, survey.network.curves, survey.points, [], survey=survey)
        missed, audited = survey.missed(folds), join(*samples) if solver.n <= MANY_STATES else astray
        astray = take(audited, audit.contradicted(survey.network, audited))
        if not (missed.any() or len(astray.u) or survey.network.collisions) or survey.network.exhausted:
            break

    notes = _search_notes(survey, folds[missed], dried_up)
    message = "An equilibrium is not as stable as its branch says, so a pair of bifurcations is missing beside it."
    notes += [Note("missed pair", f"{message} Narrow the window.", solver.position(u)) for u in astray.u[:1]]
    curves, all_notes = survey.network.curves, survey.notes() + notes
    return Branches(solver, curves, survey.points, all_notes, survey=survey, search_notes=tuple(notes))


def _search_notes(survey: Survey, missed_folds: np.ndarray, dried_up: bool) -> list[Note]:
    solver, message = survey.solver, "A fold found by direct search lies on no traced branch."
    notes = [Note("missed fold", message, solver.position(u)) for u in missed_folds[:MOST_MISSED]]
    if not dried_up:
        # The note is put where the last branch is least negative, which decides whether it matters.
        rows = solver.position(survey.network.curves[-1].u)
        message = f"The last search still found new branches, so more may exist. {budget.MORE}"
        notes.append(Note("budget", message, rows[np.argmax(rows[:, :-1].min(axis=1))]))
    elif solver.n > MANY_STATES:
        message = f"With over {MANY_STATES} states the search may miss branches. Check with `start`."
        notes.append(Note("thin search", message))
    return notes


def _sample(system: System, solver: Solver, round_: int, rng: np.random.Generator, thorough: bool) -> Root:
    """Equilibria on fresh slices, the first time also just inside the window's ends, and some in between."""
    slices = SLICES if thorough and solver.n <= MANY_STATES else FEW_SLICES
    low, high = solver.window
    values = fresh_slices(solver.setting.box, slices, round_)
    count = starts_per_slice(solver.n) * (1 + round_ // 2)
    u, deflate = slice_starts(system, values, count, rng)

    # Some of the starts run a second time, from anywhere in the window to the nearest branch.
    again, on_slices = rng.integers(len(u), size=count), len(u)
    u, deflate = np.vstack([u, u[again]]), np.vstack([deflate, deflate[again]])
    u[on_slices:, -1] = parameter_values(solver.setting.box, rng.random(count))
    nearest = np.arange(len(u)) >= on_slices
    found = solver.search(u, tilted_normals(nearest, u.shape[1], rng) * solver.weights(u), nearest, deflate)
    clear_of_the_ends = np.abs(found.u[:, -1] - (low + high) / 2) < (0.5 - SAME_POINT) * (high - low)
    seeds = search.distinct(solver, take(found, found.converged & (clear_of_the_ends | ~nearest)))

    # What lies where the flow goes is traced first, in case the budget runs out.
    states = solver.position(seeds.u)[:, :-1]
    outside = ((states < system.core.low) | (states > system.core.high)).any(axis=1)
    return take(seeds, np.argsort(outside, kind="stable"))


def _direct_folds(
    system: System, solver: Solver, fold_solver: Solver, rng: np.random.Generator
) -> tuple[np.ndarray, Root]:
    """Folds found in state and parameter together, and a seed on either side of each, in pairs of rows.

    This finds an isola that lies wholly between two slices. The fold problem's second parameter is idle.
    """
    found = search.anywhere(system, fold_solver, 2 * starts_per_slice(solver.n), rng, nearest=False)
    found.u[:, -1] = 0.0
    found = search.distinct(fold_solver, found)
    u, weights = found.u[:, :-1], solver.weights(found.u[:, :-1])
    by_states = np.nan_to_num(found.jacobian[:, :-1, :-2] / weights[:, None, :-1])
    matrices = unit_rows(by_states, NEGLIGIBLE * solver.setting.typical[:, None])
    null = with_parameter(np.linalg.svd(matrices)[2][:, -1], 0.0)
    offsets = SAME_EVENT * np.stack([null, -null], axis=1) / weights[:, None]
    sides = solver.search((u[:, None] + offsets).reshape(-1, u.shape[1]), np.repeat(null * weights, 2, axis=0))

    # The condition holds where branches cross too, but there the branch does not turn.
    turn = sides.tangent[:, -1].reshape(-1, 2) * weights[:, -1:]
    is_near = solver.distance(u[:, None], sides.u.reshape(offsets.shape)) < SAME_POINT
    is_clear = sides.converged.reshape(-1, 2) & is_near & (np.abs(turn) > 10 * NEGLIGIBLE)
    is_fold = is_clear.all(axis=1) & (turn[:, 0] * turn[:, 1] < 0)
    return u[is_fold], take(sides, np.repeat(is_fold, 2))
