"""Around a very degenerate point, branches are too close for double precision to separate.

A trace wanders there and meets events that are only rounding. Such a stretch is cut out, and what is left of the
branch is joined to the point.
"""

import numpy as np

from bifurc.problems.equilibrium import CROSSING, GROWTH
from bifurc.problems.normal_forms import SAME_POINT
from bifurc.tracing import search
from bifurc.tracing.curve import CLOSED, FAILED, MET, Curve
from bifurc.tracing.network import Network

WIDEST = 0.15  # zone, in local scales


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

    def _rounding(self, crossings: np.ndarray) -> np.ndarray:
        """Events beside a crossing where the branch is still singular a little way off, as it is at no true event."""
        distance, places, probes = self.solver.distance, [], []
        for curve in self.network.curves:
            for row in np.flatnonzero(self._events(curve)):
                apart = distance(curve.u[row], crossings)
                if ((apart > SAME_POINT) & (apart < WIDEST)).any():
                    away = distance(curve.u[row], curve.u)
                    places.append(curve.u[row])
                    probes.append(curve.u[np.argmin(np.where(away > 1e-3, away, np.inf))])
        doubtful = np.array(places)[search.singular(self.solver, np.array(probes))] if places else crossings[:0]
        return np.vstack([doubtful, *self.network.collisions])

    def _find_zones(self) -> None:
        """Each is centred on the crossing whose own branch passes most cleanly."""
        distance, growth = self.solver.distance, slice(GROWTH, GROWTH + self.solver.n)
        crossings = [
            (curve.u[row], curve.u[self._events(curve)])
            for curve in self.network.curves
            for row in np.flatnonzero(curve.crossed[:, CROSSING] | (curve.crossed[:, growth].sum(axis=1) > 1))
        ]
        rounding = self._rounding(np.array([u for u, _ in crossings])) if crossings else np.empty(0)
        for centre, _ in sorted(crossings, key=lambda pair: np.sum(distance(*pair) < WIDEST)) if len(rounding) else ():
            apart = distance(centre, rounding)
            apart = apart[(apart > SAME_POINT) & (apart < WIDEST)]
            if len(apart) > 1 and not self.hides(centre[None], margin=2)[0]:
                self.zones.append((centre.copy(), min(WIDEST, 2 * float(apart.max()) + 2e-3)))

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
