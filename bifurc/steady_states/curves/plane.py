"""Find and trace the bifurcation curves in a plane of two parameters."""

import itertools

import numpy as np

from bifurc._rows import take
from bifurc.continuation.curve import DOMAIN, MET, Curve, Note, SpecialPoint, places_of
from bifurc.continuation.tracer import control
from bifurc.numerics.arrays import GOLDEN, generic_vector
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import (
    CLEAR,
    LOCATED,
    NEARBY,
    NEGLIGIBLE,
    NOISE_FLOOR,
    SAME_EVENT,
    SAME_POINT,
    TOLERANCE,
)
from bifurc.runtime import budget, supervision
from bifurc.steady_states import rank, search
from bifurc.steady_states.algebra import branches_of, sparse_system
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.curves import points as naming
from bifurc.steady_states.curves import seeds as seeding
from bifurc.steady_states.curves.seeds import (
    CROSSED_BRANCHES,
    FOLDS,
    HOPFS,
    THROUGH,
    TORI,
    CurveKind,
    Seed,
)
from bifurc.steady_states.network import Network
from bifurc.steady_states.notes import UNRESOLVED_ROOTS, shortfalls
from bifurc.steady_states.problems.curves import MOST_STATES, OWN, usual_size
from bifurc.steady_states.problems.equilibrium import CROSSING
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.starts import starts_per_slice
from bifurc.systems.system import System
from bifurc.systems.trajectory import MOST_INTEGRATED

STEPS = control(longest=0.03, turn=0.08, tolerance=TOLERANCE, budget=6000)
MOST_JUNCTIONS = 200  # special points around which other curves are sought
STARTS_AROUND = 16  # each of them


class Plane:
    def __init__(self, system: System) -> None:
        self.system, self.setting, self.n = system, system.setting, system.dynamics.size
        self.networks: dict[CurveKind, Network] = {}
        self.points: list[SpecialPoint] = []
        self.notes: list[Note] = []
        kinds = [
            "fold",
            *system.dynamics.other_bifurcations,
            *[system.dynamics.oscillation] * (system.dynamics.modes > 1),
        ]
        self._sought = [THROUGH[kind] for kind in kinds]  # also directly, and not only on slices
        self._rng = np.random.default_rng(0)
        self._named: list[Curve] = []
        self._sparse_slices: dict[tuple[int, float], Branches] = {}  # by axis and value
        self._visited = np.empty((0, self.n + 2))

    def network(self, kind: CurveKind) -> Network:
        if kind not in self.networks:
            setting = self.setting._replace(edge=np.array(kind.edge, float))
            self.networks[kind] = Network(Solver(seeding.problem_for(kind, self.system.dynamics), setting), STEPS)
        return self.networks[kind]

    @property
    def solver(self) -> Solver:
        """For measuring and showing points without auxiliary unknowns."""
        return self.network(FOLDS).solver

    def curves(self) -> list[tuple[CurveKind, Solver, Curve]]:
        return [(kind, network.solver, curve) for kind, network in self.networks.items() for curve in network.curves]

    def explore(self) -> None:
        """From slices just inside the window's edges and across it, then from a direct search."""
        shares = [SAME_POINT, 1 - SAME_POINT, GOLDEN]
        if self.system.dynamics.modes > 1:
            shares.append(GOLDEN / 2)
        low, high = self.setting.box.low[-2:], self.setting.box.high[-2:]
        states, seeds = [np.empty((0, self.system.dynamics.full_size))], list[Seed]()
        for axis, share in itertools.product((0, 1), shares):
            if supervision.stopped():
                break
            value = low[1 - axis] + share * (high - low)[1 - axis]
            new_seeds, new_states = self._on_slice(axis, value, thorough=False)
            seeds, states = seeds + new_seeds, states + new_states
        self.setting = self.setting._replace(box=search.fitted_box(self.setting.box, np.vstack(states)))
        self._follow(seeds)

        for kind in () if self._sparse_slices else self._sought:  # random starts are of no use among so many states
            if supervision.stopped():
                break
            solver = self.network(kind).solver
            roots = search.anywhere(self.system, solver, 8 * starts_per_slice(self.n), self._rng)
            self._follow([Seed(kind, u) for u in solver.without_auxiliary(roots.u)])

    def sparse_slice(self, axis: int, value: float) -> Branches | None:
        """Along one axis, with the other parameter at this value. None for a model that takes dense algebra."""
        system, (name, other) = self.system, list(self.system.windows)[:: 1 - 2 * axis]
        is_new = (axis, value) not in self._sparse_slices and self.n > MOST_INTEGRATED and other not in system.laws
        if is_new and (
            sliced := sparse_system(system.model.with_params(**{other: value}), {name: system.windows[name]})
        ):
            self._sparse_slices[axis, value] = branches_of(sliced)
        return self._sparse_slices.get((axis, value))

    def _on_slice(self, axis: int, value: float, thorough: bool) -> tuple[list[Seed], list[np.ndarray]]:
        """The seeds that it reveals, and some rows of all states from its branches."""
        found = self.sparse_slice(axis, value) or branches_of(self.system.sliced(axis, value), thorough=thorough)
        states = [found.solver.position(curve.u[:: len(curve) // 4 + 1])[:, :-1] for curve in found.curves]
        return seeding.on_slice(found, 1 - axis, value, self.system.dynamics.free), states

    def look_along(self, axis: int, value: float) -> bool:
        """Search one more slice, thoroughly. True if it reveals a curve."""
        before = len(self.curves())
        self._follow(self._on_slice(axis, value, thorough=True)[0])
        return len(self.curves()) > before

    def _follow(self, seeds: list[Seed]) -> None:
        """Trace from the seeds, then from around every special point that is new."""
        while seeds:
            for kind in dict.fromkeys(seed.kind for seed in seeds):
                self.add(kind, [seed for seed in seeds if seed.kind == kind])
            seeds = [seed for point in self._name_new_curves() for seed in self._around(point)]

    def add(self, kind: CurveKind, seeds: list[Seed]) -> None:
        """Trace the curves through these seeds, all of one kind."""
        network, u = self.network(kind), np.array([seed.u for seed in seeds])
        solver = network.solver
        if kind == CROSSED_BRANCHES:
            self._add_crossings(u)
            return
        nearest = np.array([seed.held is None for seed in seeds])
        u = solver.problem.completed(u, solver.setting)
        border = np.eye(u.shape[1])[[(seed.held or 0) - 2 for seed in seeds]]
        border[nearest] = self._rng.normal(size=border[nearest].shape) * solver.weights(u[nearest])
        fresh = ~network.covers(u)
        if not fresh.any():
            return
        found = solver.search(u[fresh], border[fresh], nearest[fresh])
        found = take(found, found.converged)
        if kind == FOLDS and len(found.u):
            found = self._true_folds(found)
        elif kind in (HOPFS, TORI) and len(found.u):
            found = _true_oscillations(solver, found)
        network.add(take(found, ~network.covers(found.u)))

    def _true_folds(self, found: Root) -> Root:
        """The fold condition holds where branches cross too. Such points seed curves of crossings instead."""
        push = naming.unfolding(self.solver, found.u).push
        crossing = push < NEARBY
        crossing[crossing] = self._add_crossings(found.u[crossing]) | (push[crossing] < NEGLIGIBLE)
        return take(found, ~crossing)

    def _add_crossings(self, u: np.ndarray) -> np.ndarray:
        """Trace the curves of crossings through these points, and say which points lie on one."""
        on_crossing = np.zeros(len(u), bool)
        if not len(u):
            return on_crossing
        network, n = self.network(CROSSED_BRANCHES), self.n
        imperfection = 2 * n  # the place of μ among the unknowns of `CrossingCurve`
        seeds = np.column_stack([u[:, :n], naming.unfolding(self.solver, u).left, np.zeros(len(u)), u[:, n:]])
        for axis in (1, 0):  # hold one parameter and take the derivative by the other
            solver, remaining = network.solver.changed(heading=np.eye(2)[axis]), np.flatnonzero(~on_crossing)
            found = solver.search(seeds[remaining], np.eye(2 * n + 3)[axis - 2])
            places = solver.without_auxiliary(found.u)
            is_near = self.solver.distance(u[remaining], places) < 2 * CLEAR
            solved = found.converged & is_near & (np.abs(found.u[:, imperfection]) < TOLERANCE)
            solved[solved] = naming.unfolding(self.solver, places[solved]).push < NOISE_FLOOR
            on_crossing[remaining[solved]] = True
            found = take(found, solved)
            network.add(take(found, ~network.covers(found.u)))
        # Branches that cross at one point only, by accident, leave μ = 0 at once.
        network.curves = [curve for curve in network.curves if np.abs(curve.u[:, imperfection]).max() < NEGLIGIBLE]
        return on_crossing

    def _name_new_curves(self) -> list[SpecialPoint]:
        """Record their special points, and return those from which other curves may leave."""
        new = []
        for kind, network in self.networks.items():
            network.join_corners()
            network.curves = list(filter(self._moves_in_the_plane, network.curves))
            for k, curve in enumerate(network.curves):
                if any(curve is named for named in self._named):
                    continue
                if kind == HOPFS:
                    curve, found = naming.generalized_hopfs(network.solver, curve)
                    network.curves[k] = curve
                    new += found
                self._named.append(curve)
                new += naming.on_curve(kind.name, network.solver, curve)
        for point in new:
            alike = places_of([other for other in self.points if other.kind == point.kind], self.n + 2)
            # Where curves touch, they stall at states that differ far more than their parameters do.
            is_here = (np.abs(alike - point.u) * self.solver.weights(point.u))[:, -2:].max(axis=1) < SAME_EVENT
            if point.kind and not self.solver.is_near(point.u, alike[is_here], CLEAR):
                self.points.append(point)
        return [point for point in new if point.kind != "generalized_hopf"]

    def _moves_in_the_plane(self, curve: Curve) -> bool:
        """A line of equilibria at one point of the plane solves the fold condition, but is no curve there."""
        width = (self.setting.box.high - self.setting.box.low)[-2:]
        return bool(np.max(np.ptp(curve.u[:, -2:], axis=0) / width) > NOISE_FLOOR)

    def _around(self, point: SpecialPoint) -> list[Seed]:
        """Starts for the other curves through a point. Every other one stays on the point's faces."""
        if self.solver.is_near(point.u, self._visited, SAME_EVENT) or len(self._visited) > budget.raised(
            MOST_JUNCTIONS
        ):
            return []
        self._visited = np.vstack([self._visited, point.u])
        offsets = NEARBY * self._rng.normal(size=(STARTS_AROUND, self.n + 2)) / self.solver.weights(point.u)
        starts = point.u + offsets / np.sqrt(self.n + 2)
        starts[::2] = np.where(point.u == 0, 0.0, starts[::2])
        return [Seed(kind, u) for kind in self._sought for u in starts]

    def name_of(self, kind: CurveKind, solver: Solver, curve: Curve) -> str:
        """A curve of crossings is a pitchfork if the quadratic coefficient vanishes along most of it."""
        if kind != CROSSED_BRANCHES:
            return kind.name
        u = curve.u[np.linspace(0, len(curve) - 1, 9).astype(int)[1:-1]]
        form = naming.real_forms(solver, u).in_local_scales(np.delete(solver.weights(u), np.s_[self.n : -1], axis=1))
        # The points are solved and not interpolated, so the test is sharper than `event_kinds.crossing_kind`.
        has_quadratic = np.abs(form.quadratic) > NOISE_FLOOR * np.abs(form.cubic) + TOLERANCE * np.abs(form.mixed)
        if np.mean(has_quadratic) > 1 / 2:
            return "transcritical"
        return "pitchfork" if form.cubic.any() else "branch_point"

    def finish(self) -> None:
        """Put each special point's rows exactly on it, and note what is unresolved."""
        for _, solver, curve in self.curves():
            special = np.flatnonzero(solver.event_rows(curve))
            for point in self.points:
                near = special[self.solver.distance(point.u, solver.without_auxiliary(curve.u[special])) < SAME_EVENT]
                curve.u[near, : self.n], curve.u[near, -2:] = point.u[: self.n], point.u[-2:]
            curve.ends = (_end(curve, 0), _end(curve, 1))
        for kind, network in self.networks.items():
            solver, named = network.solver, [] if kind == CROSSED_BRANCHES else self.points
            places = solver.problem.completed(places_of(named, self.n + 2), solver.setting)
            points = [SpecialPoint(point.kind, u) for point, u in zip(named, places)]
            self.notes += shortfalls(network, points, f"A {kind.name.replace('_', ' ')} curve")
        for _, solver, curve in self.curves():
            if not (resolved := solver.resolves(curve.u)).all():
                self.notes.append(Note("roots", UNRESOLVED_ROOTS, solver.position(curve.u[np.argmin(resolved)])))
                break
        # Part of the plane may have no equilibrium. Only if all of it has none is that worth a word.
        slices = {place: found for place, found in self._sparse_slices.items() if found.curves} or self._sparse_slices
        on_slices = [note for place, found in slices.items() for note in _warnings_on(found, *place)]
        self.notes += {note.reason: note for note in on_slices}.values()
        if self.n > MOST_STATES and not self._sparse_slices:
            self.notes.append(Note("thin search", f"With over {MOST_STATES} states the search may miss branches."))


def _warnings_on(found: Branches, axis: int, value: float) -> list[Note]:
    """Those of a slice, and one for bifurcations through which no curve can be traced."""
    message = "No curve is traced where several modes turn unstable together."
    notes = [note for note in found.notes if not note.quiet]
    notes += [Note("symmetry", message, one.u) for one in found.points if one.kind in THROUGH and one.multiplicity > 1]
    return [
        note if note.where is None else note._replace(where=np.insert(note.where, len(note.where) - axis, value))
        for note in notes
    ]


def _end(curve: Curve, side: int) -> str:
    """A curve that leaves the domain at a special point has met another."""
    if curve.ends[side] == DOMAIN and curve.crossed[-side, [CROSSING, OWN]].any():
        return MET
    return curve.ends[side]


def _true_oscillations(solver: Solver, found: Root) -> Root:
    """The condition on a pair holds at a neutral saddle too, and for a centre it holds all over the plane."""
    values = np.nan_to_num(solver.eigenvalues(found.u, found.jacobian))
    frequencies = np.abs(values.imag)
    oscillates = frequencies > LOCATED * usual_size(values)[:, None]
    rates = solver.dynamics.growth(values.real, values.imag, np)[0]
    found = take(found, (oscillates & (np.abs(rates) < NOISE_FLOOR * frequencies)).any(axis=1))
    if solver.problem.auxiliary:  # the frequency, whose sign is free
        return take(found, found.u[:, solver.n] > LOCATED)
    matrices = rank.equilibrated(solver, solver.evaluate(found.u), generic_vector(solver.n + 2)).matrices
    return take(found, rank.least_singular_value(matrices) > NEGLIGIBLE)
