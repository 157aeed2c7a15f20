"""The curves of one problem, each traced once."""

import numpy as np

from bifurc._rows import take
from bifurc.continuation.curve import CLOSED, FAILED, MET, Curve
from bifurc.continuation.walk import Control
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import CLEAR, LOCATED, SAME_EVENT, SAME_POINT, TINY
from bifurc.runtime import budget, progress, supervision
from bifurc.steady_states.solver import Solver
from bifurc.systems import work

MOST_CURVES = 400
MOST_FAILURES = 60  # of the ends of curves
FIRST_STRIDE = SAME_POINT  # short, since a seed may lie right beside an event
# Shares of a chord's length.
BULGE = 0.12  # by which the curve may stray from it: as much as the tangent turns in a step
FIRST_CUT = 0.3  # a generous form of that
OVERHANG = 0.1  # by which a point may lie beyond its ends
MOST_CHORDS = 1024  # that are compared with the points at once, which bounds the memory
FEWEST_ROWS = 5_000  # that are allowed, however costly each one is


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def beside(points: np.ndarray, weights: np.ndarray, first: np.ndarray, chord: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each pair of a point and a chord that the curve could pass it on: their indices, the share and the distance."""
    slack, middle = FIRST_CUT * _lengths(chord * weights.max(axis=0)) + SAME_EVENT, first + chord / 2
    # Two cheap cuts: all pairs by the last coordinate, and what is left by the first.
    reach = np.abs(chord[:, -1]) + slack / weights[:, -1:]
    point, piece = np.nonzero(np.abs(points[:, -1:] - middle[:, -1]) <= reach)
    near = np.abs(points[point, 0] - middle[piece, 0]) <= np.abs(chord[piece, 0]) + slack[piece] / weights[point, 0]
    point, piece = point[near], piece[near]

    own = weights[point]
    along, offset = chord[piece] * own, (points[point] - first[piece]) * own
    length = _lengths(along)
    share = np.einsum("ij,ij->i", offset, along) / np.maximum(length**2, TINY)
    distance = _lengths(offset - share.clip(0, 1)[:, None] * along)
    close = distance <= BULGE * length + LOCATED
    return point[close], piece[close], share[close], distance[close]


class Network:
    def __init__(self, solver: Solver, steps: Control, stride: float = FIRST_STRIDE) -> None:
        self.solver, self.steps, self.stride = solver, steps, stride
        self.curves: list[Curve] = []
        self.dead_seeds: list[np.ndarray] = []  # solutions from which no step could be taken
        self.collisions: list[np.ndarray] = []  # where a curve ran onto another at a regular point
        self.exhausted = False
        self._most_rows = max(FEWEST_ROWS, budget.BRANCHES.work / work.branch_step(solver.dynamics))

    def covers(self, u: np.ndarray, curves: list[Curve] | None = None) -> np.ndarray:
        """Whether each solution lies on one of the curves. Newton's method from the chord settles any doubt."""
        solver, covered, curves = self.solver, np.zeros(len(u), bool), curves or self.curves
        if not len(u) or not curves:
            return covered
        first = np.concatenate([curve.u[:-1] for curve in curves])
        chords, weights = np.concatenate([curve.u[1:] for curve in curves]) - first, solver.weights(u)
        # Auxiliary unknowns have no unique value.
        points, own, *pieces = map(solver.without_auxiliary, (u, weights, first, chords))
        found = []
        for k in range(0, max(1, len(first)), MOST_CHORDS):
            point, piece, share, distance = beside(points, own, *(part[k : k + MOST_CHORDS] for part in pieces))
            found.append((point, k + piece, share, distance))
        point, piece, share, distance = map(np.concatenate, zip(*found))
        covered[point[distance < LOCATED]] = True
        in_doubt = ~covered[point] & (np.abs(share - 0.5) < 0.5 + OVERHANG)
        point, piece, share, distance = (part[in_doubt] for part in (point, piece, share, distance))
        if len(point) and not solver.problem.auxiliary:
            arc = solver.search(first[piece] + share[:, None] * chords[piece], chords[piece] * weights[point] ** 2)
            point = point[np.where(arc.converged, solver.distance(u[point], arc.u) < LOCATED, distance < SAME_POINT)]
        covered[point] = True
        return covered

    def add(self, seeds: Root) -> int:
        """Trace from seeds that no earlier curve passes, each new curve once. Returns the number of new curves."""
        before = len(self.curves)
        while len(seeds.u):
            self.exhausted |= self._is_over_budget()
            if self.exhausted or supervision.stopped():
                break
            curve = self._trace(seeds.u[0], seeds.jacobian[0])
            seeds = take(seeds, slice(1, None))
            if curve is not None:
                seeds = take(seeds, ~self.covers(seeds.u, [curve]))
        return len(self.curves) - before

    def retrace(self, u: np.ndarray, jacobian: np.ndarray) -> None:
        """Replace the step nearest to a solution by short ones through it, if its branch passes that step's ends."""
        solver, chords = self.solver, [(k, row) for k, curve in enumerate(self.curves) for row in range(len(curve) - 1)]
        if not chords:
            return
        k, row = chords[np.argmin(np.concatenate([self._to_chords(u, curve) for curve in self.curves]))]
        old, ends = self.curves[k], self.curves[k].u[row : row + 2]
        new = solver.trace_whole(u, solver.null_direction(u, jacobian), self.steps, LOCATED)[0]
        if len(new) > 1 and self.covers(ends, [new]).all():
            first, last = (int(np.argmin(self._to_chords(end, new))) for end in ends)
            if first > last:  # it is traced anew, since the signs of its tests depend on its direction
                new = solver.trace_whole(u, -solver.null_direction(u, jacobian), self.steps, LOCATED)[0]
                first, last = (int(np.argmin(self._to_chords(end, new))) for end in ends)
            self.curves[k] = old[: row + 1] + new[first + 1 : last + 1] + old[row + 1 :]

    def _to_chords(self, u: np.ndarray, curve: Curve) -> np.ndarray:
        """The distance from a point to each."""
        places = (curve.u - u) * self.solver.weights(u)
        chords = np.diff(places, axis=0)
        shares = -np.einsum("ij,ij->i", places[:-1], chords) / np.maximum(_lengths(chords) ** 2, TINY)
        return _lengths(places[:-1] + shares.clip(0, 1)[:, None] * chords)

    def _is_over_budget(self) -> bool:
        return (
            len(self.curves) + len(self.dead_seeds) >= budget.raised(MOST_CURVES)
            or sum(map(len, self.curves)) > self._most_rows
            or sum(curve.failures for curve in self.curves) > MOST_FAILURES
        )

    def _trace(self, u: np.ndarray, jacobian: np.ndarray) -> Curve | None:
        progress.report(f"curve {len(self.curves) + 1}")
        tangent = self.solver.null_direction(u, jacobian)
        curve, seed_row = self.solver.headed(tangent).trace_whole(u, tangent, self.steps, self.stride)
        if len(curve) < 2 or self.solver.distance(u, curve.u).max() < SAME_EVENT:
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
        # Curves touch at their events and ends, so only rows that are clear of those can tell.
        arc = self.solver.arc_lengths(curve.u)
        special = np.flatnonzero(curve.crossed.any(axis=1))
        is_clear = np.abs(arc[:, None] - arc[np.r_[0, special, -1]]).min(axis=1) > 2 * CLEAR
        rows = np.flatnonzero(is_clear & (np.gradient(arc) > CLEAR))
        is_old = self.covers(curve.u[rows])
        retraced = rows[1:-1][is_old[:-2] & is_old[1:-1] & is_old[2:]]
        if not len(retraced):
            return curve

        limits, ends = [0, len(curve) - 1], [MET if end == CLOSED else end for end in curve.ends]
        for side, sense in enumerate((-1, 1)):
            ahead = retraced[(retraced - seed_row) * sense > 0]
            if len(ahead):
                first_old = ahead[np.argmin(np.abs(ahead - seed_row))]
                limits[side], ends[side] = self._junction(curve, seed_row, first_old, rows[~is_old]), MET
        part = curve[limits[0] : limits[1] + 1]
        part.ends = (ends[0], ends[1])
        return part

    def _junction(self, curve: Curve, seed_row: int, old_row: int, new_rows: np.ndarray) -> int:
        """The row at which the curve joins an earlier one, on the way from its seed to a row that lies on that one."""
        sense = 1 if old_row > seed_row else -1
        on_the_way = [row for row in new_rows if 0 <= (row - seed_row) * sense < abs(old_row - seed_row)]
        last_new = max([seed_row, *on_the_way], key=lambda row: row * sense)
        events = [row for row in range(last_new, old_row, sense) if curve.crossed[row].any()]
        if events:
            return events[-1]
        if self.solver.dynamics.equations.has_kinks:  # on one at zero a branch can end, and be a corner of the other
            for row in range(last_new, old_row, sense):
                here, ahead = curve.u[[row, row + sense]]
                if ((ahead == 0) & (here != 0))[:-1].any() and self.solver.distance(here, ahead) < CLEAR:
                    return row + sense
        self.collisions.append(curve.u[last_new])
        return last_new + sense

    def around(self, u: np.ndarray, directions: np.ndarray, radii: tuple[float, ...]) -> Root:
        """Solutions on small spheres around a point, sought along each direction, which is in local scales."""
        weights = self.solver.weights(u)
        unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        radius = np.repeat(radii, len(unit))
        unit = np.tile(unit, (len(radii), 1))
        found = self.solver.search(u + radius[:, None] * unit / weights, unit * weights)
        return take(found, found.converged & (self.solver.distance(u, found.u) > radius / 2))

    def stalls(self) -> list[tuple[Curve, int]]:
        """Each curve and side that ended in failure."""
        return [(curve, side) for curve in self.curves for side in (0, 1) if curve.ends[side] == FAILED]

    def join_corners(self) -> list[np.ndarray]:
        """Join curves that stalled at one point, which is then a corner. Returns those points."""
        corners: list[np.ndarray] = []
        while True:
            stalls = self.stalls()
            tips = np.array([curve.u[-side] for curve, side in stalls]).reshape(-1, self.solver.problem.size)
            pairs = np.argwhere(np.triu(self.solver.distance(tips[:, None], tips[None]) < SAME_EVENT, 1))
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
