"""The stretches of fold curves on which the saddle-node lies on a loop, and the points at which they end.

One orbit leaves a saddle-node along its centre direction. If it comes back along that direction from the other side,
the fold is a *snic*, and a cycle appears where the equilibria vanish. At a *saddle-node loop* it comes back across it.
"""

from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import MET, Curve, SpecialPoint
from bifurc.integrate.fate import Fate
from bifurc.numerics.tolerances import CLEAR, NEARBY, NEGLIGIBLE, NOISE_FLOOR, SAME_POINT
from bifurc.runtime import progress
from bifurc.steady_states.curves import points as naming
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import ROUGH, Trajectory

# In local scales.
DEPARTURE = 3 * CLEAR  # at which a run starts
HOME = 3 * NEARBY  # a run has left, or is back, if it is further or nearer than this
ON_THE_CENTRE = 3 * SAME_POINT  # from that direction: the place along it is then off by about the square of this
SPACING = 0.05  # of the runs along a curve

EXACT = NOISE_FLOOR / 3  # the tolerance of the runs that place an end
FIRST_STEPS, MOST_STEPS = 250, 2000  # of a rough run
BISECTIONS = 17  # of a spacing, which leave less than the error of the runs


class Boundary(NamedTuple):
    """Between a snic and a plain fold."""

    row: int  # after which it lies
    u: np.ndarray
    is_loop: bool  # otherwise the orbit is caught by another saddle


class Snics:
    """Those of one fold curve."""

    def __init__(self, system: System, solver: Solver, curve: Curve) -> None:
        self.system, self.solver, self.curve = system, solver, curve
        self._arcs = solver.arc_lengths(curve.u)
        progress.report("loops through folds")
        # At a special point the centre direction is not defined, so the runs keep between the rows.
        count = int(self._arcs[-1] / SPACING) + 4
        places = np.clip(np.linspace(0, 1, count), 0.1 / count, 1 - 0.1 / count) * self._arcs[-1]
        is_snic = np.array([self._arrival(u, ROUGH) < 0 for u in self._points(places)])
        # A rough run may end on the wrong side, right beside a boundary.
        for k in {k + side for k in np.flatnonzero(np.diff(is_snic)).tolist() for side in (0, 1)}:
            is_snic[k] = self._arrival(self._points(places[[k]])[0], EXACT) < 0
        self.begins_as_one = bool(is_snic[0])
        pairs = [(k, k + 1) if is_snic[k] else (k + 1, k) for k in np.flatnonzero(np.diff(is_snic))]
        self.boundaries = [self._boundary(places[inside], places[outside]) for inside, outside in pairs]

    def _row_before(self, places: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self._arcs, places, "right") - 1, 0, len(self._arcs) - 2)

    def _points(self, places: np.ndarray) -> np.ndarray:
        """At these lengths of arc."""
        rows, u = self._row_before(places), self.curve.u
        shares = (places - self._arcs[rows]) / np.maximum(np.diff(self._arcs)[rows], NEGLIGIBLE)
        return self.solver.between(u[rows], u[rows + 1], shares).u

    def _boundary(self, inside: float, outside: float) -> Boundary:
        beyond = np.inf
        for _ in range(BISECTIONS):
            middle = np.array([(inside + outside) / 2])
            u = self._points(middle)[0]
            arrival = self._arrival(u, EXACT)
            if arrival < 0:
                inside = middle[0]
            else:
                outside, beyond = middle[0], arrival
        return Boundary(int(self._row_before(middle)[0]), u, is_loop=bool(beyond < DEPARTURE))

    def _arrival(self, u: np.ndarray, tolerance: float) -> float:
        """Where along the centre direction the orbit comes back: negative on the side that leads in.

        Infinite if it does not. Time runs in the sense in which all other directions contract, if there is one.
        """
        system, solver, x = self.system, self.solver, u[: self.solver.n]
        present, scale = ~(system.invariant & (x == 0)), 1 / solver.weights(u)[: solver.n]
        matrix = naming.jacobians(solver, u[None])[0, :, : solver.n]
        values = np.linalg.eigvals(matrix[np.ix_(present, present)])
        signs = np.sign(values.real[np.argsort(np.abs(values))[1:]])
        if not len(signs) or abs(signs.sum()) < len(signs):
            return np.inf
        v, w = (part[0].real for part in normal_forms.eigenvectors(matrix[None], np.zeros(1)))
        sense, quadratic = -signs[0], naming.real_forms(solver, u[None]).quadratic[0]
        outwards = np.sign(sense * quadratic) / np.linalg.norm(v / scale)
        if not (np.isfinite(outwards) and outwards):
            return np.inf
        v, w = v * outwards * present, w / outwards

        run = Trajectory(
            system.dynamics, solver.params(u), x + DEPARTURE * v, system.invariant, scale, escape_bound(system)
        )
        run.sense, run.tolerance = sense, tolerance
        finer = (ROUGH / tolerance) ** (1 / 3)  # the method is of the third order
        while run.fate == Fate.UNRESOLVED and run.steps < finer * MOST_STEPS:
            run.advance(int(max(finer * FIRST_STEPS, run.steps)))
            offsets = run.states - x
            along = offsets @ w
            across = np.linalg.norm((offsets - along[:, None] * v) / scale, axis=1)
            is_home = np.linalg.norm(offsets / scale, axis=1) < HOME
            is_back = is_home & (across < ON_THE_CENTRE) & np.maximum.accumulate(~is_home)
            if is_back.any():
                return float(along[np.argmax(is_back)])
        return np.inf

    def points(self) -> list[SpecialPoint]:
        return [SpecialPoint("saddle_node_loop" if one.is_loop else "", one.u) for one in self.boundaries]

    def pieces(self) -> list[tuple[str, Curve]]:
        """The curve, cut at each boundary, with the kind of each piece."""
        curve, cuts = self.curve, [0]
        for boundary in self.boundaries:
            curve = curve.with_row(boundary.row + len(cuts) - 1, boundary.u)
            cuts.append(boundary.row + len(cuts))
        cuts.append(len(curve) - 1)
        pieces = []
        for k, (first, last) in enumerate(zip(cuts, cuts[1:])):
            piece = curve[first : last + 1]
            piece.ends = (MET if k else curve.ends[0], MET if last < cuts[-1] else curve.ends[1])
            pieces.append(("snic" if self.begins_as_one == (k % 2 == 0) else "fold", piece))
        return pieces
