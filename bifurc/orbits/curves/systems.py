"""The defining systems of curves of cycles.

With its weakest direction set aside, the Jacobian of the collocation equations is regular. So all changes that solve
their linearisation are spanned by three: that direction ξ, and the responses to both parameters. What is left of the
equations is one number φ. Each kind of curve adds its condition on these three amounts, which leaves a small system.

| Kind | Condition |
|---|---|
| `cycle_fold`, `period_doubling` | The linearised flow has a solution that comes back multiplied by 1, or by -1 |
| `neimark_sacker` | The same for e^(iθ), with the angle θ as one more unknown |
| `cycle_branch_point` | φ has no slope across the curve, as in Moore's system. A symmetry or a face keeps φ at zero |
| `homoclinic` | The cycle is so long that ξ only changes its period. It is not moved that way |
| `domain_edge` | A state's extreme lies on an edge of the domain |

In a canard, a whole family of cycles lies at one place, to within the error of the mesh. A fold is then *flat*: its
condition no longer tells ξ, and the place does not depend on it. So there too the cycle is not moved along ξ.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from bifurc.numerics.banded import Weakest
from bifurc.numerics.polynomials import DEGREE, basis
from bifurc.numerics.tolerances import LOCATED, NEARBY, SAME_POINT, TINY
from bifurc.orbits.curves.paces import paces, passages
from bifurc.orbits.curves.sites import ANGLE, PLACE, WIDEST_SCALE, Sheet, Site, as_vector
from bifurc.orbits.forms import Crossing
from bifurc.orbits.variations import Variations

FOLD, DOUBLING, TORUS, BRANCH_POINT = "cycle_fold", "period_doubling", "neimark_sacker", "cycle_branch_point"
HOMOCLINIC, EDGE = "homoclinic", "domain_edge"
ANY_CYCLE = ""  # no condition: the nearest cycle

# In the unit square, for a step of one local scale along the family: how much a flat fold bends, and may slope.
FLAT, LEVEL = SAME_POINT, 2 * LOCATED
SINGULAR = 10 * LOCATED  # a singular value, below which a saddle's passage takes its time from the mesh's error
_FINE_BASIS = basis(np.linspace(0, 1, 129))  # on which an extreme is found to a millionth of the orbit's extent


class Evidence(NamedTuple):
    """What one linearisation shows."""

    weakest: Weakest
    critical: Weakest | None  # for a doubling or a torus
    push: np.ndarray  # the slopes of φ by the parameters' shares of the window
    drift: float  # of the place, in shares of the window, if ξ changes the period by a factor e
    imperfection: float  # by which the equations that were left out are missed, in local scales
    # For a fold.
    clearance: float = 1.0  # the distance in ξ to where the push vanishes, as it does at a branch point
    bend: float = np.inf
    slope: float = 0.0
    is_held: bool = False  # whether it was solved as a flat one

    @property
    def is_sound(self) -> bool:
        """Whether the equations that were left out hold as well."""
        return self.imperfection < NEARBY and not (self.is_held and self.slope > 5 * LEVEL)

    @property
    def is_stale(self) -> bool:
        """Whether a fold has become flat, or has ceased to be, or its cycle has drifted from the flat part."""
        if not self.is_held:
            return self.bend < FLAT
        return self.slope > LEVEL or self.bend > 3 * FLAT


def twist_of(kind: str, angle: float) -> complex:
    """The critical multiplier."""
    if kind == TORUS:
        return complex(np.exp(1j * angle))
    return -1.0 if kind == DOUBLING else 1.0


class Reduced:
    """The small system at one site: `rows @ amounts + misses = 0`, for a step `correction + amounts @ axes`."""

    def __init__(
        self, sheet: Sheet, kind: str, site: Site, weights: np.ndarray, near: Evidence | None, is_a_step: bool
    ) -> None:
        """A step solves a fold as the point `near` did. A first point is held as soon as it proves flat."""
        self.sheet, self.site, self.weights = sheet, site, weights
        self.around = around = sheet.variations(site)
        assert around.by_held is not None
        weak, forcings = self._weak(kind, near), (around.by_held, around.by_parameter, around.residual)
        responses = [around.response_without(weak, *pair) for pair in zip(forcings, np.eye(3, 2))]
        self.weakest = weak[0]
        self.changes = [around.change_along(self.weakest), *responses]  # the three axes, and then the correction
        *axes, self.correction = (as_vector(change, around.n) for change in self.changes)
        self.axes = np.array(axes)
        self._shares = np.diagonal(self.axes[1:3, PLACE]) / (sheet.high - sheet.low)  # of the window, in each amount
        self._length = float(np.linalg.norm(self.axes[0] * weights))  # of ξ

        # Of several gaps, the parameters can close one combination. The others must close by themselves.
        gaps = np.array([[around.gain(one, forcing).real for forcing in forcings] for one in weak])
        blend = np.linalg.svd(gaps[:, :2])[0][:, 0] if len(weak) > 1 else np.ones(1)
        self.phi = np.append(blend[0] * self.weakest.miss.real, blend @ gaps)  # its three slopes, and then its value
        push, left_open = self.phi[1:3] / self._shares, np.linalg.norm(gaps[:, 2] - blend * self.phi[3])
        self._strength = float(np.linalg.norm(push) + TINY)
        stretch = np.diff(site.orbit.mesh) @ site.parts(self.axes[0])[1]
        drift = abs(self.weakest.miss) / self._strength / (abs(stretch) + TINY)
        self.evidence = Evidence(self.weakest, None, push, drift, float(np.sqrt(left_open / self._strength)))
        self.equations = self._equations(kind, near, is_a_step)  # rows of the slopes by the amounts, and the miss

    def _weak(self, kind: str, near: Evidence | None) -> list[Weakest]:
        """A loop may have such a direction for each of its saddles."""
        ring, saddles = self.around.ring(1.0), len(passages(paces(self.site.orbit))) if kind == HOMOCLINIC else 1
        if saddles == 1:
            return [ring.weakest(near.weakest if near else None)]
        first, *others = ring.weakest_few(saddles)
        return [first, *(one for one in others if abs(one.miss) < SINGULAR)]

    def _slopes(self, weakest: Weakest, change: np.ndarray) -> np.ndarray:
        """Of the second derivative along a change: its gain with each axis, and with the correction."""
        curvature = self.around.curvature(change)
        return np.array([self.around.gain(weakest, curvature(other)) for other in self.changes])

    def _equations(self, kind: str, near: Evidence | None, is_a_step: bool) -> np.ndarray:
        if kind == ANY_CYCLE:
            return self.phi[None]
        if kind == BRANCH_POINT:
            return self._saddle()
        if kind == FOLD:
            return np.array([self.phi, self._fold(bool(near and near.is_held), is_a_step)])
        if kind == HOMOCLINIC:
            return np.array([self.phi, self._held()])
        if kind == EDGE:
            return np.array([self.phi, self._gap_to_the_edge()])
        return self._crossing(kind, near)

    def _slope_of_phi(self, axis: int) -> np.ndarray:
        return np.asarray(self._slopes(self.weakest, self.changes[axis]).real + np.eye(4)[-1] * self.phi[axis])

    def _held(self) -> np.ndarray:
        """No step along ξ."""
        return np.asarray(np.vstack([self.axes, self.correction]) @ (self.axes[0] * self.weights**2))

    def _fold(self, was_held: bool, is_a_step: bool) -> np.ndarray:
        row, size = self._slope_of_phi(0), self._strength * self._length
        by_place, along_the_curve = row[1:3] / self._shares, self.evidence.push[::-1] * [1, -1] / self._strength
        noise = size * self.sheet.shrinkage(self.site.orbit) ** 2  # the mesh's error is less on a small orbit
        bend = float(np.hypot(row[0] / self._length, by_place @ along_the_curve * WIDEST_SCALE) / noise)
        slope = float(abs(row[3]) / noise)
        is_held = was_held or (not is_a_step and bend < FLAT and slope < LEVEL / 4)
        clearance = size / (size + float(np.linalg.norm(by_place)))
        self.evidence = self.evidence._replace(clearance=clearance, bend=bend, slope=slope, is_held=is_held)
        return self._held() if is_held else row

    def _saddle(self) -> np.ndarray:
        rows = np.array([self._slope_of_phi(axis) for axis in range(3)])
        lengths = np.linalg.norm(self.axes * self.weights, axis=1)
        curvature = np.linalg.norm(rows[:, :3] / np.outer(lengths, lengths)) + TINY
        self.evidence = self.evidence._replace(imperfection=float(np.sqrt(2 * abs(self.phi[3]) / curvature)))
        return rows

    def _crossing(self, kind: str, near: Evidence | None) -> np.ndarray:
        twist = twist_of(kind, self.site.angle)
        critical = self.around.ring(twist).weakest(near.critical if near else None)
        self.evidence = self.evidence._replace(critical=critical)
        row = self._slopes(critical, self.around.change_along(critical)) + np.eye(4)[-1] * critical.miss
        if kind == DOUBLING:
            return np.array([self.phi, row.real])
        # The twist stands only in the equations of the last interval.
        by_angle = -1j * twist * critical.adjoint[-1] @ critical.solution[0]
        self.axes = np.vstack([self.axes, np.eye(1, len(self.weights), len(self.weights) + ANGLE)])
        row = np.insert(row, 3, by_angle)
        return np.array([np.insert(self.phi, 3, 0.0), row.real, row.imag])

    def _gap_to_the_edge(self) -> np.ndarray:
        """Of the free state that comes nearest to an edge which it can cross."""
        orbit, free, box = self.site.orbit, self.sheet.dynamics.free, self.sheet.system.setting.box
        edges, invariant = np.array([box.low[free], box.high[free]]), self.sheet.system.invariant
        gaps = np.where(invariant & (edges == 0), np.inf, np.abs(self.sheet.gaps(self.site)[:, free]))
        is_upper, state = np.unravel_index(np.argmin(gaps), gaps.shape)
        values = orbit.pieces()[:, :, state] @ _FINE_BASIS.T
        interval, share = np.unravel_index(np.argmax(values if is_upper else -values), values.shape)
        columns = state + self.around.n * np.arange(DEGREE + 1)
        row = np.array([change[interval, columns] @ _FINE_BASIS[share] for change in self.changes])
        edge = edges[is_upper, state]
        return row + np.eye(4)[-1] * (values[interval, share] - (np.log(edge) if orbit.logs[state] else edge))

    def step(self, kind: str, border: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step across the border, or with none the shortest; and the tangent."""
        # In orthonormal amounts, least squares gives the shortest step.
        frame, triangle = np.linalg.qr((self.axes * self.weights).T)
        axes, to_amounts = frame.T / self.weights, np.linalg.inv(triangle)
        rows, misses = self.equations[:, :-1] @ to_amounts, self.equations[:, -1]
        if kind == BRANCH_POINT:  # the Hessian's null vector is the tangent, so only two of its rows count
            rows, misses = to_amounts.T @ rows, to_amounts.T @ misses
            others = np.linalg.svd(rows if border is None else (axes @ border)[None])[2]
            across = others[:2] if border is None else others[1:]
            rows, misses = across @ rows, across @ misses
        sizes = np.linalg.norm(rows, axis=1) + TINY
        rows, misses = rows / sizes[:, None], misses / sizes
        tangent = np.linalg.svd(rows)[2][-1] @ axes
        if border is not None:
            size = np.linalg.norm(axes @ border)
            rows, misses = np.vstack([rows, axes @ border / size]), np.append(misses, border @ self.correction / size)
            tangent *= -1 if tangent @ border < 0 else 1
        inside = frame.T @ (self.correction * self.weights)
        amounts = np.linalg.lstsq(rows, rows @ inside - misses)[0] - inside
        return self.correction + amounts @ axes, tangent


def cubic_of(sheet: Sheet, kind: str, site: Site) -> float:
    """The cubic coefficient at a doubling or a torus, which is negative where that is supercritical."""
    follower = sheet.follower(site.first)
    cubic = np.nan
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        around = Variations(follower, site.orbit, sheet.unit(site.orbit))
        crossing = Crossing(around, next(around.modes(twist_of(kind, site.angle))))
        cubic = crossing.doubling()[0] if kind == DOUBLING else crossing.torus()
    return cubic
