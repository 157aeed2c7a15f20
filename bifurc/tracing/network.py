"""The curves of one problem, each traced once."""

import numpy as np

from bifurc.numerics.continuation import Control
from bifurc.numerics.newton import Root
from bifurc.tracing import interruption, progress, work
from bifurc.tracing.curve import BUDGET, CLOSED, FAILED, MET, Curve
from bifurc.tracing.solver import Solver, take

MOST_CURVES = 400
MOST_FAILURES = 60
FEWEST_ROWS = 5_000  # that are allowed, however dear each one is


def beside(points: np.ndarray, weights: np.ndarray, curve: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each pair of a point and a chord that the curve could pass it on: their indices, the share and the distance."""
    first, chord = curve[:-1], np.diff(curve, axis=0)
    near = np.ones((len(points), len(chord)), bool)
    slack = 0.3 * np.linalg.norm(chord * weights.max(axis=0), axis=1) + 1e-5
    for k in {0, curve.shape[1] - 1}:  # a cheap first cut, on two coordinates
        near &= (
            np.abs(points[:, k, None] - first[:, k] - chord[:, k] / 2)
            <= np.abs(chord[:, k]) + slack / weights[:, k, None]
        )
    point, piece = np.nonzero(near)
    along, offset = chord[piece] * weights[point], (points[point] - first[piece]) * weights[point]
    length = np.linalg.norm(along, axis=1)
    share = np.sum(offset * along, axis=1) / np.maximum(length**2, 1e-300)
    distance = np.linalg.norm(offset - np.clip(share, 0, 1)[:, None] * along, axis=1)
    close = distance <= 0.12 * length + 1e-6
    return point[close], piece[close], share[close], distance[close]


class Network:
    def __init__(self, solver: Solver, steps: Control, stride: float = 1e-4) -> None:
        self.solver, self.steps, self.stride = solver, steps, stride
        self.curves: list[Curve] = []
        self.dead_seeds: list[np.ndarray] = []  # solutions from which no step could be taken
        self.collisions: list[np.ndarray] = []  # where a curve ran onto another at a regular point
        self.exhausted = False
        self._most_rows = max(FEWEST_ROWS, work.BRANCHES / work.branch_step(solver.field))

    def covers(self, u: np.ndarray, curves: list[Curve] | None = None) -> np.ndarray:
        """Whether each solution lies on one of the curves. Newton's method from the chord settles any doubt."""
        solver, covered = self.solver, np.zeros(len(u), bool)
        if not len(u) or not (curves or self.curves):
            return covered
        named = np.r_[0 : solver.n, -solver.problem.axes : 0]  # auxiliary unknowns have no unique value
        weights = solver.weights(u)[:, named]
        doubts = []
        for curve in curves or self.curves:
            point, piece, share, distance = beside(u[:, named], weights, curve.u[:, named])
            covered[point[distance < 1e-6]] = True
            doubts.append((point, curve.u[piece], curve.u[piece + 1], share, distance))
        point, first, second, share, distance = map(np.concatenate, zip(*doubts))
        open_ = ~covered[point] & (np.abs(share - 0.5) < 0.6)
        if open_.any() and solver.problem.auxiliary:
            covered[point[open_]] = True
        elif open_.any():
            point, distance = point[open_], distance[open_]
            chord = second[open_] - first[open_]
            arc = solver.search(first[open_] + share[open_, None] * chord, chord * solver.weights(u[point]) ** 2)
            covered[point[np.where(arc.converged, solver.distance(u[point], arc.u) < 1e-6, distance < 1e-4)]] = True
        return covered

    def add(self, seeds: Root) -> int:
        """Trace from seeds that no earlier curve passes, each new curve once. Returns the number of new curves."""
        before = len(self.curves)
        while len(seeds.u):
            self.exhausted |= (
                len(self.curves) + len(self.dead_seeds) >= MOST_CURVES or sum(map(len, self.curves)) > self._most_rows
            )
            self.exhausted |= (
                sum(end in (FAILED, BUDGET) for curve in self.curves for end in curve.ends) > MOST_FAILURES
            )
            if self.exhausted or interruption.requested():
                break
            curve = self._trace(seeds.u[0], seeds.jacobian[0])
            seeds = take(seeds, slice(1, None))
            if curve is not None:
                seeds = take(seeds, ~self.covers(seeds.u, [curve]))
        return len(self.curves) - before

    def _trace(self, u: np.ndarray, jacobian: np.ndarray) -> Curve | None:
        progress.report(f"curve {len(self.curves) + 1}")
        tangent = self.solver.null_direction(u, jacobian)
        curve, seed_row = self.solver.aimed(tangent).trace_whole(u, tangent, self.steps, self.stride)
        if len(curve) < 2 or self.solver.distance(u, curve.u).max() < 1e-5:
            if not len(curve) or FAILED in curve.ends:
                self.dead_seeds.append(u)
            return None
        curve = self._new_part(curve, seed_row)
        self.curves.append(curve)
        return curve

    def _new_part(self, curve: Curve, seed_row: int) -> Curve:
        """Cut the curve where it runs on along an earlier one."""
        if not self.curves:
            return curve
        arc = np.append(0.0, np.cumsum(self.solver.distance(curve.u[:-1], curve.u[1:])))
        special = np.flatnonzero(curve.crossed.any(axis=1))
        apart = np.abs(arc[:, None] - arc[np.r_[0, special, -1]]).min(axis=1) > 2e-3
        rows = np.flatnonzero(apart & (np.gradient(arc) > 1e-3))
        old = np.zeros(len(curve), bool)
        old[rows] = self.covers(curve.u[rows])
        shared = rows[1:-1][old[rows[:-2]] & old[rows[1:-1]] & old[rows[2:]]]
        if not len(shared):
            return curve
        limits, ends = [0, len(curve) - 1], [MET if end == CLOSED else end for end in curve.ends]
        for side, sense in enumerate((-1, 1)):
            ahead = shared[(shared - seed_row) * sense > 0]
            if len(ahead):
                reached = ahead[np.argmin(np.abs(ahead - seed_row))]
                earlier = [
                    row
                    for row in [seed_row, *rows[~old[rows]]]
                    if 0 <= (row - seed_row) * sense < abs(reached - seed_row)
                ]
                last_new = max(earlier, key=lambda row: row * sense)
                junctions = [row for row in range(last_new, reached, sense) if curve.crossed[row].any()]
                limits[side], ends[side] = junctions[-1] if junctions else last_new + sense, MET
                if not junctions:
                    self.collisions.append(curve.u[last_new])
        part = curve[limits[0] : limits[1] + 1]
        part.ends = (ends[0], ends[1])
        return part

    def around(self, u: np.ndarray, directions: np.ndarray, radii: tuple[float, ...]) -> Root:
        """Solutions on small spheres around a point, sought along each direction, which is in local scales."""
        weights = self.solver.weights(u)
        unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        radius = np.repeat(radii, len(unit))
        unit = np.tile(unit, (len(radii), 1))
        found = self.solver.search(u + radius[:, None] * unit / weights, unit * weights)
        root: Root = take(found, found.converged & (self.solver.distance(u, found.u) > radius / 2))
        return root

    def stalls(self) -> list[tuple[Curve, int]]:
        """Each curve and side that ended in failure."""
        return [(curve, side) for curve in self.curves for side in (0, 1) if curve.ends[side] == FAILED]

    def join_corners(self) -> list[np.ndarray]:
        """Join curves that stalled at one point, which is then a corner. Returns those points."""
        corners: list[np.ndarray] = []
        while True:
            stalls = self.stalls()
            tips = np.array([curve.u[-side] for curve, side in stalls]).reshape(-1, self.solver.problem.size)
            pairs = np.argwhere(np.triu(self.solver.distance(tips[:, None], tips[None]) < 1e-5, 1))
            if not len(pairs):
                return corners
            (one, its_side), (other, other_side) = (stalls[k] for k in pairs[0])
            joined = one if its_side else one.reversed()
            corners.append(joined.u[-1])
            if one is other:
                joined = joined + joined[:1]
                joined.ends = (CLOSED, CLOSED)
            else:
                joined = joined + (other.reversed() if other_side else other)[1:]
            self.curves = [curve for curve in self.curves if curve is not one and curve is not other] + [joined]
