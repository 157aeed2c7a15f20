"""Around a very degenerate point, branches are too close for double precision to separate.

A trace wanders there and meets events that are only rounding. Such a *zone* is cut out, and what is left of each
branch is joined to the point.
"""

import numpy as np

from bifurc._rows import groups
from bifurc.continuation.curve import CLOSED, FAILED, MET, Curve
from bifurc.numerics.tolerances import CLEAR, SAME_POINT
from bifurc.steady_states import rank
from bifurc.steady_states.network import Network
from bifurc.steady_states.problems.equilibrium import CROSSING, GROWTH

WIDEST = 0.15  # zone, in local scales: a few steps, so that a zone cannot swallow a branch


class DegenerateZones:
    def __init__(self, network: Network) -> None:
        self.network, self.solver = network, network.solver
        self.zones: list[tuple[np.ndarray, float]] = []  # each a centre and a radius

    def contain(self, u: np.ndarray, margin: float = 1.0) -> np.ndarray:
        """For a point or for rows, whether it is within `margin` times the radius of a zone."""
        inside = np.zeros(u.shape[:-1], bool)
        for centre, radius in self.zones:
            inside |= self.solver.distance(centre, u) < margin * radius
        return inside

    def cut_out(self) -> None:
        """Find the zones among the network's curves, and take them out of it."""
        network = self.network
        self._find_zones()
        for centre, radius in self.zones:
            kept: list[Curve] = []
            for curve in network.curves:
                parts = self._outside(curve, centre, radius)
                kept += [part for part in parts if part is curve or not self._repeats(part, kept)]
            network.curves = kept
        network.collisions = [u for u in network.collisions if not self.contain(u)]
        network.dead_seeds = [u for u in network.dead_seeds if not self.contain(u)]

    def _repeats(self, part: Curve, kept: list[Curve]) -> bool:
        return bool(kept and self.network.covers(part.u[[len(part) // 2]], kept)[0])

    def _events(self, curve: Curve) -> np.ndarray:
        """Rows with an event or a stall."""
        marked = self.solver.event_rows(curve)
        marked[[0, -1]] |= [end == FAILED for end in curve.ends]
        return marked

    def _false_events(self, crossings: np.ndarray) -> np.ndarray:
        """Events beside a crossing where the branch is still singular a little way off, as it is at no true event."""
        distance, places, probes = self.solver.distance, [], []
        for curve in self.network.curves:
            for u in curve.u[self._events(curve)]:
                if _is_beside(distance(u, crossings)).any():
                    away = distance(u, curve.u)
                    places.append(u)
                    probes.append(curve.u[np.argmin(np.where(away > CLEAR, away, np.inf))])
        doubtful = np.array(places)[rank.singular(self.solver, np.array(probes))] if places else crossings[:0]
        return np.vstack([doubtful, *self.network.collisions])

    def _find_zones(self) -> None:
        """Each is centred on the crossing whose own branch passes most cleanly."""
        distance, growth = self.solver.distance, self.solver.growth_tests
        crossings = []  # each with the number of events around it on its own branch
        for curve in self.network.curves:
            for u in curve.u[curve.crossed[:, CROSSING] | (curve.crossed[:, growth].sum(axis=1) > 1)]:
                crossings.append((u, np.sum(distance(u, curve.u[self._events(curve)]) < WIDEST)))
        if not crossings:
            return
        false_events = self._false_events(np.array([u for u, _ in crossings]))
        for centre, _ in sorted(crossings, key=lambda crossing: crossing[1]):
            apart = distance(centre, false_events)
            apart = apart[_is_beside(apart)]
            if len(apart) > 1 and not self.contain(centre, margin=2):
                self.zones.append((centre.copy(), min(WIDEST, 2 * (float(apart.max()) + CLEAR))))

    def _outside(self, curve: Curve, centre: np.ndarray, radius: float) -> list[Curve]:
        """The parts of the curve that are left, each joined to the centre. A curve that passes cleanly stays whole."""
        away = self.solver.distance(centre, curve.u)
        inside, stopped = away < radius, np.zeros(len(curve), bool)
        stopped[[0, -1]] = [end == MET for end in curve.ends]
        if not (inside & (self._events(curve) | stopped) & (away > SAME_POINT)).any():
            curve.signs[inside & self._events(curve), CROSSING] = np.nan  # see `Event.is_touch`
            return [] if inside.all() else [curve]

        parts = []
        for rows in (run for run in groups(inside) if not inside[run.start]):
            part = curve[np.arange(max(0, rows.start - 1), min(len(curve), rows.stop + 1))]
            ends = [MET if end == CLOSED else end for end in curve.ends]
            for side, touches in enumerate((rows.start > 0, rows.stop < len(curve))):
                if touches:
                    ends[side] = MET
                    part.u[-side] = centre
                    part.crossed[-side] = np.arange(part.crossed.shape[1]) == CROSSING
                    part.signs[-side, [CROSSING, GROWTH]] = np.nan, 0.0
            part.ends = (ends[0], ends[1])
            parts.append(part)
        return parts


def _is_beside(distances: np.ndarray) -> np.ndarray:
    return (distances > SAME_POINT) & (distances < WIDEST)
