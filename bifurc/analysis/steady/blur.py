"""Around a very degenerate point, branches are too close for double precision to separate.

A trace wanders there and meets events that are only rounding. Such a stretch is cut out, and what is left of the
branch is joined to the point.
"""

import numpy as np

from bifurc.analysis.curve import CLOSED, FAILED, MET, Curve
from bifurc.analysis.steady.network import Network
from bifurc.problems.equilibrium import CROSSING, GROWTH
from bifurc.problems.normal_forms import SAME_POINT

WIDEST = 0.15  # zone, in local scales
BLURRED = 1e-5  # of the branch-point test's size nearby


class Blur:
    def __init__(self, network: Network) -> None:
        self.network, self.solver = network, network.solver
        self.zones: list[tuple[np.ndarray, float]] = []

    def hides(self, u: np.ndarray, margin: float = 1.0) -> np.ndarray:
        inside = np.zeros(len(u), bool)
        for centre, radius in self.zones:
            inside |= self.solver.distance(centre, u) < margin * radius
        return inside

    def _events(self, curve: Curve) -> np.ndarray:
        """Rows with an event or a stall."""
        marked = np.asarray(curve.crossed[:, : GROWTH + self.solver.n].any(axis=1))
        marked[[0, -1]] |= [end == FAILED for end in curve.ends]
        return marked

    def clean(self) -> None:
        network = self.network
        self._find_zones()
        for centre, radius in self.zones:
            kept: list[Curve] = []
            for curve in network.curves:
                parts = self._outside(curve, centre, radius)
                kept += [p for p in parts if p is curve or not (kept and network.covers(p.u[[len(p) // 2]], kept)[0])]
            network.curves = kept
        if self.zones:
            network.collisions = [u for u in network.collisions if not self.hides(u[None])[0]]
            network.dead_seeds = [u for u in network.dead_seeds if not self.hides(u[None])[0]]

    def _find_zones(self) -> None:
        """Each is centred on the crossing whose own branch passes most cleanly."""
        curves, distance = self.network.curves, self.solver.distance
        crossings = [
            (c.u[row], c)
            for c in curves
            for row in np.flatnonzero(
                c.crossed[:, CROSSING] | (c.crossed[:, GROWTH : GROWTH + self.solver.n].sum(axis=1) > 1)
            )
        ]
        if not crossings:
            return
        u, sizes = np.vstack([c.u for c in curves]), np.abs(np.concatenate([c.tests[:, CROSSING] for c in curves]))
        troubled = np.vstack([u[np.concatenate([self._events(c) for c in curves])], *self.network.collisions])
        for centre, _ in sorted(
            crossings, key=lambda pair: np.sum(distance(pair[0], pair[1].u[self._events(pair[1])]) < WIDEST)
        ):
            apart = distance(centre, troubled)
            apart = apart[(apart > SAME_POINT) & (apart < WIDEST)]
            if not len(apart) or self.hides(centre[None])[0]:
                continue
            away = distance(centre, u)
            blurred = np.sort(away[(away < WIDEST) & (sizes < BLURRED * sizes[away < 3 * WIDEST].max())])
            # A second, ordinary crossing nearby is blurred only at its own place, with clear rows in between.
            shells = np.floor(np.log(blurred[blurred > SAME_POINT] / SAME_POINT))
            if (
                len(np.unique(shells)) > 1
                and blurred[-1] > 5 * SAME_POINT
                and apart.min() < 2 * blurred[-1]
                and len(apart) + len(self.network.collisions) > 2
            ):
                self.zones.append((centre.copy(), min(WIDEST, 2 * float(apart[apart < 2 * blurred[-1]].max()) + 2e-3)))

    def _outside(self, curve: Curve, centre: np.ndarray, radius: float) -> list[Curve]:
        away = self.solver.distance(centre, curve.u)
        inside, stopped = away < radius, np.zeros(len(curve), bool)
        stopped[[0, -1]] = [end == MET for end in curve.ends]
        if not (inside & (self._events(curve) | stopped) & (away > SAME_POINT)).any():
            curve.signs[inside & self._events(curve), CROSSING] = np.nan
            return [] if inside.all() else [curve]
        cuts, parts = np.flatnonzero(np.diff(np.concatenate([[True], inside, [True]]))), []
        for first, stop in cuts.reshape(-1, 2):
            part = curve[np.arange(max(0, first - 1), min(len(curve), stop + 1))]
            ends = [MET if end == CLOSED else end for end in curve.ends]
            for side, touches in enumerate((first > 0, stop < len(curve))):
                if touches:
                    part.u[-side], part.crossed[-side], ends[side] = (
                        centre,
                        np.arange(part.crossed.shape[1]) == CROSSING,
                        MET,
                    )
                    part.signs[-side, [CROSSING, GROWTH]] = np.nan, 0.0
            part.ends = (ends[0], ends[1])
            parts.append(part)
        return parts
