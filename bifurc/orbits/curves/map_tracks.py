"""Curves of a map's periodic orbits. They are those of the fixed points of its iterates, cut where they must be."""

import dataclasses

import numpy as np

from bifurc.continuation.curve import CLOSED, DOMAIN, MET, Curve
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE, SAME_POINT
from bifurc.orbits.curves.tracks import ON_A_TRACK, Mark, Track, both_ways
from bifurc.orbits.periodic_points import iterates
from bifurc.steady_states.curves import outline
from bifurc.steady_states.curves import points as naming
from bifurc.steady_states.curves.plane import Plane
from bifurc.steady_states.curves.seeds import CROSSED_BRANCHES, FOLDS, THROUGH, CurveKind, Seed
from bifurc.steady_states.problems.curves import OTHERS, OWN, FoldCurve
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System

_NAMES = {FOLDS: "cycle_fold", CROSSED_BRANCHES: "cycle_branch_point"}
MERGED = 3 * SAME_POINT  # in local scales: the points of an orbit at a singular point, which is only interpolated


def of_period(system: System, period: int) -> Plane:
    return Plane(dataclasses.replace(system, setting=system.setting._replace(period=np.asarray(period))))


def repeats_sooner(plane: Plane, u: np.ndarray) -> bool:
    orbit = iterates(plane.solver, u[None], int(plane.setting.period))[0]
    return bool(plane.solver.distance(u, orbit[1:]).min() < MERGED)


def track_through(plane: Plane, kind: str, u: np.ndarray, held: int) -> Track | None:
    """From a bifurcation on a slice: the free states at one point of its orbit, and both parameters."""
    plane.add(THROUGH[kind], [Seed(THROUGH[kind], u, held)])
    if not plane.curves():
        return None
    curve_kind, solver, curve = plane.curves()[0]
    if curve.ends[0] == CLOSED:
        return dataclasses.replace(_Walk(curve_kind, solver, curve).track(), ends=(CLOSED, CLOSED))
    seed = int(np.argmin(plane.solver.distance(u, solver.without_auxiliary(curve.u))))
    forward = _Walk(curve_kind, solver, curve[seed:]).track()
    if forward.ends[1] == CLOSED:
        return dataclasses.replace(forward, ends=(CLOSED, CLOSED))
    return both_ways(forward.kind, _Walk(curve_kind, solver, curve[: seed + 1].reversed()).track(), forward)


class _Walk:
    """The rows from a seed in one direction."""

    def __init__(self, kind: CurveKind, solver: Solver, curve: Curve) -> None:
        self.kind, self.solver, self.curve, self.period = kind, solver, curve, int(solver.setting.period)
        self.low, self.high = (ends[-2:] for ends in solver.bounds())
        self.shares = (curve.u[:, -2:] - self.low) / (self.high - self.low)
        self._plain = Solver(FoldCurve(solver.dynamics), solver.setting)  # for points without auxiliary unknowns
        self.orbits = iterates(self._plain, solver.without_auxiliary(curve.u), self.period)

    def track(self) -> Track:
        curve, solver = self.curve, self.solver
        length, end = min(
            [(len(curve), curve.ends[1]), *self._merging(), *self._leaving(), *self._closing()],
            key=lambda stop: stop[0],
        )
        chords, weights = np.diff(curve.u, axis=0), solver.weights(curve.u[:-1])
        first, last = (
            outline.departures(chords, ends, weights, self.high - self.low)
            for ends in (curve.tangent[:-1], curve.tangent[1:])
        )
        instability = np.sum(curve.signs[:, OTHERS : solver.problem.gaps.start] > 0, axis=1)
        marks = [
            Mark(position, share, self.period, instability=int(count))
            for position, share, count in zip(solver.position(curve.u[: max(length, 1)]), self.shares, instability)
        ]
        for k, (before, mark) in enumerate(zip(marks, marks[1:])):
            before.leaving, mark.arriving = first[k], last[k]
            mark.is_cusp = self.kind == FOLDS and bool(curve.crossed[k + 1, OWN]) and k + 2 < len(marks)
        if end == CLOSED:
            marks[-1] = dataclasses.replace(
                marks[-1], position=np.append(marks[-1].position[:-2], marks[0].position[-2:]), share=marks[0].share
            )
        return Track(_NAMES.get(self.kind, self.kind.name), marks, ("", end))

    def _merging(self) -> list[tuple[int, str]]:
        """Where it meets a shorter orbit or its own mirror image. Past that it would only retrace itself."""
        events = np.flatnonzero(self.solver.event_rows(self.curve))
        apart = self._plain.distance(self.orbits[events, :1], self.orbits[events, 1:]).min(axis=1, initial=np.inf)
        merges = apart < MERGED
        if self.kind == FOLDS:
            turns = self.curve.crossed[events, OWN]
            merges[turns] |= np.array(
                [naming.branches_cross(self.solver, u) for u in self.curve.u[events[turns]]], bool
            )
        return [(int(row) + 1, MET) for row in events[merges & (events > 0)]]

    def _leaving(self) -> list[tuple[int, str]]:
        """Where another point of the orbit leaves the domain."""
        box = self.solver.setting.box
        inside = box.holds(self._plain.position(self.orbits), NEGLIGIBLE * (box.high - box.low)).all(axis=1)
        return [(int(row), DOMAIN) for row in np.flatnonzero(~inside)]

    def _closing(self) -> list[tuple[int, str]]:
        """Where it comes round to another point of its first orbit."""
        has_left = np.maximum.accumulate(np.linalg.norm(self.shares - self.shares[0], axis=1) > 10 * ON_A_TRACK)
        u, stops = self.orbits[:, 0], []
        for other in self.orbits[0, 1:] if len(u) > 1 else ():
            weights = self._plain.weights(other)
            distance, row, _ = outline.nearest(u * weights, other * weights)
            heading = self.shares[min(int(row) + 1, len(u) - 1)] - self.shares[int(row)]
            if distance < CLEAR and has_left[int(row)] and heading @ (self.shares[1] - self.shares[0]) > 0:
                stops.append((int(row) + 2, CLOSED))
        return stops
