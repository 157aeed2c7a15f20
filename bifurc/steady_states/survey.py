"""One attempt at all branches, at one fineness of step: trace from seeds, and switch at every junction."""

import itertools

import numpy as np

from bifurc._rows import join, take
from bifurc.continuation.curve import Note, SpecialPoint, places_of
from bifurc.continuation.walk import Control
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import CLEAR, NEARBY, SAME_EVENT, SAME_POINT, TOUCHING
from bifurc.runtime import budget
from bifurc.steady_states import rank
from bifurc.steady_states.degenerate import DegenerateZones
from bifurc.steady_states.events import mark_critical, mark_touches
from bifurc.steady_states.invasion import is_invaded
from bifurc.steady_states.multiple_roots import silence_if_multiple
from bifurc.steady_states.network import FIRST_STRIDE, Network
from bifurc.steady_states.notes import continuum_note, on_undefined, shortfalls
from bifurc.steady_states.points import classify
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.solver import Solver

MOST_JUNCTIONS = 1500
MOST_DEAD_SEEDS = 20  # at which the model has no derivative; more would only use up the network's budget
# Of the spheres around a junction on which other branches are sought. Those of a multiple point part more slowly.
RADII, MULTIPLE_RADII = (NEARBY, CLEAR), (20 * NEARBY, 5 * NEARBY, NEARBY, CLEAR)
ANGLES = 12  # in the kernel of a simple branch point
DIRECTIONS = 24  # for each dimension of a larger one
CORNER_ROWS = 3  # on either side of a corner, which are too near it to judge by


class Survey:
    def __init__(self, solver: Solver, pace: Control) -> None:
        self.solver, self.network = solver, Network(solver, pace)
        self.points: list[SpecialPoint] = []
        self._zones = DegenerateZones(self.network)
        self._continuum = np.empty((0, solver.n + 1))  # seeds that lie on one
        self._continuum_repels = True  # at all of those
        self._invaded: list[np.ndarray] = []  # seeds at which the model has no derivative, and from which runs leave
        self._visited = np.empty((0, solver.n + 1))  # junctions
        self._multiple_roots: list[Note] = []
        self._corners: list[np.ndarray] = []
        self.proved_crossings: list[SpecialPoint] = []  # at which no test along a branch changes sign

    def follow(self, seeds: Root, stride: float = FIRST_STRIDE) -> bool:
        """Trace from the seeds, and from every branch point and stall that this reveals. True if anything was new."""
        if not self._add(seeds, stride):
            return False
        while True:
            self.name_points()
            junctions = self._new_junctions()
            self.network.exhausted |= len(self._visited) > budget.raised(MOST_JUNCTIONS)
            if not junctions or self.network.exhausted:
                return True
            if not self._add(join(*map(self._seeds_around, junctions)), FIRST_STRIDE):
                return True

    def _add(self, seeds: Root, stride: float) -> int:
        """Returns the number of new curves."""
        network = self.network
        seeds = take(seeds, ~network.covers(seeds.u) & ~self._zones.contain(seeds.u))
        if not len(seeds.u):
            return 0
        seeds = self._off_false_faces(self.solver.evaluate(seeds.u))
        defined = np.isfinite(seeds.jacobian).all(axis=(1, 2)) & np.isfinite(seeds.residual).all(axis=1)
        dead = seeds.u[~defined]
        repels = is_invaded(self.solver, dead)
        self._invaded += list(dead[repels][:1])
        network.dead_seeds += list(dead[~repels][: max(0, MOST_DEAD_SEEDS - len(network.dead_seeds))])
        seeds = take(seeds, defined)
        on_continuum = rank.on_continuum(self.solver, seeds, whole_kernel=True)
        self._continuum = np.vstack([self._continuum, seeds.u[on_continuum]])
        for u in np.split(seeds.u[on_continuum], [1]):  # mostly the first decides, and roots can be costly
            if len(u) and self._continuum_repels:
                self._continuum_repels = bool((self.solver.stability(u).signs[:, 0] > 0).all())

        network.stride = stride
        added = network.add(take(seeds, ~on_continuum))
        for curve in network.curves[len(network.curves) - added :]:
            if note := silence_if_multiple(self.solver, curve):
                self._multiple_roots.append(note)
        return added

    def _off_false_faces(self, seeds: Root) -> Root:
        """Newton's method may leave a very rare species at zero, with a rate that is not. Another go places it."""
        solver, rates = self.solver, np.nan_to_num(seeds.residual)
        rows = np.flatnonzero(((seeds.u[:, :-1] == 0) & (rates != 0)).any(axis=1))
        if not len(rows):
            return seeds
        again, u = solver.search(seeds.u[rows]), seeds.u.copy()
        is_same = again.converged & (np.abs(again.u - u[rows]) < TOUCHING * solver.widths()).all(axis=1)
        u[rows[is_same]] = again.u[is_same]
        return solver.evaluate(u[~self.network.covers(u)])

    def name_points(self) -> None:
        network = self.network
        network.curves = [mark_touches(self.solver, curve) for curve in network.curves]
        self._zones.cut_out()
        self._corners += network.join_corners()
        self.points = classify(self.solver, network.curves) + self._corner_points() + self.proved_crossings

    def _new_junctions(self) -> list[SpecialPoint]:
        """The points from which another branch may leave, and which have not had their turn."""
        stalls = [SpecialPoint("nonsmooth", curve.u[-side]) for curve, side in self.network.stalls()]
        junctions = []
        for point in self.points + stalls:
            if point.kind in (*CROSSINGS, "nonsmooth") and not self.solver.is_near(point.u, self._visited, SAME_EVENT):
                self._visited = np.vstack([self._visited, point.u])
                junctions.append(point)
        return junctions

    def _seeds_around(self, point: SpecialPoint) -> Root:
        return self.network.around(
            point.u, self._directions(point), MULTIPLE_RADII if point.multiplicity > 1 else RADII
        )

    def _directions(self, point: SpecialPoint) -> np.ndarray:
        """Directions that span what can leave the point, in local scales."""
        weights = self.solver.weights(point.u)
        if point.vector is not None and point.companion is not None:
            kernel = np.array([np.append(point.vector, 0.0), point.companion]) * weights
            angles = 2 * np.pi * np.arange(ANGLES) / ANGLES
            return np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.qr(kernel.T)[0].T
        basis = np.eye(len(weights))
        along_the_parameter = [basis[-1], -basis[-1]]
        if point.kind != "nonsmooth":
            scaled = self.solver.evaluate(point.u[None]).jacobian[0] * weights[:-1, None] / weights
            basis = np.linalg.svd(np.nan_to_num(scaled))[2][-(point.multiplicity + 1) :]
        mixtures = np.random.default_rng(0).normal(size=(DIRECTIONS * len(basis), len(basis)))
        return np.vstack([mixtures @ basis, *along_the_parameter])

    def _corner_points(self) -> list[SpecialPoint]:
        """The corners at which a branch turns back or changes its count of unstable eigenvalues."""
        points = []
        for u, curve in itertools.product(self._corners, self.network.curves):
            for row in np.flatnonzero((curve.u[:-1] == u).all(axis=1))[:1].tolist():
                rows = np.arange(row - CORNER_ROWS, row + CORNER_ROWS + 1).clip(0, len(curve) - 1)
                sides = curve[rows[[0, -1]]]
                unstable = np.sum(sides.signs[:, self.solver.growth_tests] > 0, axis=1)
                turns_back = sides.tangent[0, -1] * sides.tangent[1, -1] < 0
                if unstable[0] != unstable[1] or turns_back:
                    mark_critical(curve, row)
                    curve.crossed[rows] = False
                    points.append(SpecialPoint("nonsmooth", u))
        return points

    def missed(self, folds: np.ndarray) -> np.ndarray:
        """Which of these folds, found some other way, the survey does not account for."""
        known = np.vstack([places_of(self.points, self.solver.n + 1), self._continuum])
        return ~self.solver.is_near(folds, known, 2 * SAME_POINT) & ~self._zones.contain(folds)

    def has_only_momentary_continua(self) -> bool:
        """Whether each continuum exists only at the parameter value of a known crossing."""
        values = np.array([point.u[-1] for point in self.points if point.kind in CROSSINGS])
        gaps = np.abs(self._continuum[:, -1:] - values).min(axis=1, initial=np.inf)
        return bool((gaps < SAME_POINT * self.solver.window_width).all())

    def notes(self) -> list[Note]:
        notes = shortfalls(self.network, self.points, "A branch") + self._multiple_roots
        notes += [on_undefined(self.solver.position(u), repels=True) for u in self._invaded[:1]]
        # A seed right at a branch point is singular too, and may slide along a vertical branch that is traced.
        at_a_point = self.solver.is_near(self._continuum, places_of(self.points, self.solver.n + 1), CLEAR / 2)
        if (~at_a_point & ~self._zones.contain(self._continuum, margin=3)).any():
            note = continuum_note(self.solver, self.solver.position(self._continuum))
            notes.append(note._replace(quiet=self._continuum_repels))
        return notes
