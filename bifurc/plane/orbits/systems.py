"""The defining systems of curves of cycles, and Newton's method on them.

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
"""

from typing import NamedTuple

import numpy as np

from bifurc.cycles.forms import Crossing
from bifurc.cycles.variations import Variations
from bifurc.numerics.banded import Weakest
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, SAME_POINT, TINY
from bifurc.plane.orbits.sites import ANGLE, PLACE, Sheet, Site, as_vector
from bifurc.problems.mesh import DEGREE, basis

FOLD, DOUBLING, TORUS, BRANCH_POINT = "cycle_fold", "period_doubling", "neimark_sacker", "cycle_branch_point"
HOMOCLINIC, EDGE = "homoclinic", "domain_edge"
ANY_CYCLE = ""  # no condition: the nearest cycle

CORRECTED = 3 * LOCATED  # Newton's last correction. The error that it leaves is about its square
MOST_ITERATIONS, MOST_FIRST_ITERATIONS = 7, 14  # for a step, which is cheaper to shorten, and for a first point
LONGEST_CORRECTION = 0.5  # in local scales, and in the logarithm of an interval's duration: a longer one is cut down
_FINE_BASIS = basis(np.linspace(0, 1, 129))  # on which an extreme is found to a millionth of the orbit's extent


class Evidence(NamedTuple):
    """What one linearisation shows."""

    weakest: Weakest
    critical: Weakest | None  # for a doubling or a torus
    push: np.ndarray  # the slopes of φ by the parameters' shares of the window
    clearance: float  # for a fold: the distance in ξ to where the push vanishes, as it does at a branch point
    drift: float  # of the place, in shares of the window, if ξ changes the period by a factor e
    imperfection: float  # for a branch point: how far apart its two families pass
    neighbour: np.ndarray  # the direction of ξ


class Corrected(NamedTuple):
    site: Site
    tangent: np.ndarray  # of unit length
    evidence: Evidence
    iterations: int


def twist_of(kind: str, site: Site) -> complex:
    """The critical multiplier."""
    if kind == TORUS:
        return complex(np.exp(1j * site.angle))
    return -1.0 if kind == DOUBLING else 1.0


class _Reduced:
    """The small system at one site: `rows @ amounts + misses = 0`, for a step `correction + amounts @ axes`."""

    def __init__(self, sheet: Sheet, kind: str, site: Site, weights: np.ndarray, near: Evidence | None) -> None:
        self.sheet, self.site, self.weights = sheet, site, weights
        self.around = around = sheet.variations(site)
        self.weakest, along = around.weakest(1.0, near.weakest if near else None)
        assert around.by_held is not None
        forcings = (around.by_held, around.by_parameter, around.residual)
        responses = [around.response_without(self.weakest, *pair) for pair in zip(forcings, np.eye(3, 2))]
        self.changes = [along, *responses]  # the three axes, and then the correction
        *axes, self.correction = (as_vector(change, around.n) for change in self.changes)
        self.axes = np.array(axes)
        gains = [around.gain(self.weakest, forcing).real for forcing in forcings]
        self.phi = np.array([self.weakest.miss.real, *gains])  # its three slopes, and then its value
        self.critical: Weakest | None = None
        self.equations = self._equations(kind, near)  # a row for each: the slopes by the amounts, and the miss

    def _slopes(self, weakest: Weakest, change: np.ndarray) -> np.ndarray:
        """Of the second derivative along a change: its gain with each axis, and with the correction."""
        curvature = self.around.curvature(change)
        return np.array([self.around.gain(weakest, curvature(other)) for other in self.changes])

    def _equations(self, kind: str, near: Evidence | None) -> np.ndarray:
        if kind == ANY_CYCLE:
            return self.phi[None]
        if kind == BRANCH_POINT:
            return np.array([self._slope_of_phi(axis) for axis in range(3)])
        if kind == FOLD:
            return np.array([self.phi, self._slope_of_phi(0)])
        if kind == HOMOCLINIC:
            return np.array([self.phi, np.vstack([self.axes, self.correction]) @ (self.axes[0] * self.weights**2)])
        if kind == EDGE:
            return np.array([self.phi, self._gap_to_the_edge()])
        return self._crossing(kind, near)

    def _slope_of_phi(self, axis: int) -> np.ndarray:
        return np.asarray(self._slopes(self.weakest, self.changes[axis]).real + np.eye(4)[-1] * self.phi[axis])

    def _crossing(self, kind: str, near: Evidence | None) -> np.ndarray:
        twist = twist_of(kind, self.site)
        self.critical, change = self.around.weakest(twist, near.critical if near else None)
        row = self._slopes(self.critical, change) + np.eye(4)[-1] * self.critical.miss
        if kind == DOUBLING:
            return np.array([self.phi, row.real])
        # The twist stands only in the equations of the last interval.
        by_angle = -1j * twist * self.critical.adjoint[-1] @ self.critical.solution[0]
        self.axes = np.vstack([self.axes, np.eye(1, len(self.weights), len(self.weights) + ANGLE)])
        row = np.insert(row, 3, by_angle)
        return np.array([np.insert(self.phi, 3, 0.0), row.real, row.imag])

    def _gap_to_the_edge(self) -> np.ndarray:
        """Of the free state that comes nearest to an edge which it can cross."""
        orbit, free, box = self.site.orbit, self.sheet.field.free, self.sheet.system.setting.box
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

    def evidence(self, kind: str) -> Evidence:
        shares = np.diagonal(self.axes[1:3, PLACE]) / (self.sheet.high - self.sheet.low)
        push, length = self.phi[1:3] / shares, np.linalg.norm(self.axes[0] * self.weights)
        strength, clearance, imperfection = np.linalg.norm(push) + TINY, 1.0, 0.0
        if kind == FOLD:
            clearance = strength / (strength + np.linalg.norm(self.equations[1, 1:3] / shares) / length)
        elif kind == BRANCH_POINT:
            lengths = np.linalg.norm(self.axes * self.weights, axis=1)
            hessian = self.equations[:, :3] / np.outer(lengths, lengths)
            imperfection = np.sqrt(2 * abs(self.phi[-1]) / (np.linalg.norm(hessian) + TINY))
        stretch = np.diff(self.site.orbit.mesh) @ self.site.parts(self.axes[0])[1]
        drift = abs(self.phi[0]) / strength / (abs(stretch) + TINY)
        return Evidence(self.weakest, self.critical, push, clearance, drift, imperfection, self.axes[0] / length)


def correct(
    sheet: Sheet,
    kind: str,
    guess: Site,
    across: np.ndarray | None = None,
    near: Evidence | None = None,
    weights: np.ndarray | None = None,
) -> Corrected | None:
    """The point of a curve in the plane `across` a direction, or else the nearest. None if Newton's method fails.

    With the evidence of a point that is `near`, on the same mesh, this is a step, and each correction must shrink.
    """
    weights = sheet.weights(guess) if weights is None else weights
    border = None if across is None else across * weights**2
    site, last, is_a_step = guess, np.inf, near is not None
    for iteration in range(1, 1 + (MOST_ITERATIONS if is_a_step else MOST_FIRST_ITERATIONS)):
        try:
            with np.errstate(all="ignore"):
                reduced = _Reduced(sheet, kind, site, weights, near)
                (step, tangent), near = reduced.step(kind, border), reduced.evidence(kind)
        except np.linalg.LinAlgError:
            return None
        _keep_absent(site, step, tangent)
        size = float(np.linalg.norm(step * weights))
        longest = max(size, np.abs(site.parts(step)[1]).max())
        if not np.isfinite(longest) or (is_a_step and size > max(last, CLEAR)):
            return None
        site = site.with_vector(site.vector() + step / max(1.0, longest / LONGEST_CORRECTION))
        if _has_converged(size, last):
            return Corrected(site, tangent, near, iteration) if near.imperfection < NEARBY else None
        last = size
    return None


def _has_converged(size: float, last: float) -> bool:
    """Also if the next correction would be far below the tolerance, or if the mesh lets them shrink no further."""
    next_is_negligible = size < SAME_POINT and np.isfinite(last) and size**2 < CORRECTED / 100 * last
    return size < CORRECTED or next_is_negligible or last / 2 < size < last < SAME_POINT


def _keep_absent(site: Site, *directions: np.ndarray) -> None:
    """A population that is absent stays so, whatever the rounding."""
    absent = ~site.orbit.nodes.any(axis=0)
    for direction in directions:
        site.parts(direction)[0][:, absent] = 0.0


def cubic_of(sheet: Sheet, kind: str, site: Site) -> float:
    """The cubic coefficient at a doubling or a torus, which is negative where that is supercritical."""
    follower = sheet.follower(site.first)
    with np.errstate(all="ignore"):
        around = Variations(follower, site.orbit, sheet.unit(site.orbit))
        crossing = Crossing(around, next(around.modes(twist_of(kind, site))))
        cubic = crossing.doubling()[0] if kind == DOUBLING else crossing.torus()
    sheet.work += follower.work
    return cubic
