"""Defining systems and normal forms of the bifurcations of cycles.

With the intervals as maps between sections, a cycle is a fixed point, and the formulas are those for maps in
Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4. The amplitude ξ of the critical mode changes in one
period by a share λ + rate δp + cubic |ξ|², beside its twist.
"""

from typing import NamedTuple

import numpy as np

from bifurc.numerics.tolerances import SAME_POINT
from bifurc.orbits.orbit import Orbit
from bifurc.orbits.variations import STRETCH, Mode, Variations, moved

# The first step onto a new family ends at the first of these limits.
FIRST_GROWTH = 0.1  # the logarithm of the critical multiplier: well off the circle, and far from the next doubling
FIRST_LENGTH = 0.02  # in local scales
FIRST_BEND = 0.25  # of the second-order term against the first
FIRST_STRETCH = 0.25  # of any one interval


class Arm(NamedTuple):
    """A family that leaves an orbit, to second order in the distance s."""

    orbit: Orbit
    first: np.ndarray
    second: np.ndarray
    step: float  # the s of its first cycle

    def at(self, s: float) -> Orbit:
        return moved(self.orbit, s * self.first + s**2 * self.second)

    def idle(self, unit: np.ndarray) -> np.ndarray:
        """Which states are zero on the orbit, and along the arm too but for the error of its direction."""
        rise = np.abs(self.first[:, : len(unit)]).max(axis=0)
        return ~self.orbit.nodes.any(axis=0) & (rise < SAME_POINT * unit)

    def reversed(self) -> "Arm":
        return self._replace(first=-self.first)


def _arm(around: Variations, first: np.ndarray, second: np.ndarray, growth: tuple[float, float] = (0.0, 0.0)) -> Arm:
    """`first` has unit length. Along the arm, the critical multiplier's logarithm is growth · (s, s²)."""
    per_step = (
        1 / FIRST_LENGTH,
        abs(growth[0]) / FIRST_GROWTH,
        np.sqrt(abs(growth[1]) / FIRST_GROWTH),
        around.length(second) / FIRST_BEND,
        np.abs(first[:, STRETCH]).max() / FIRST_STRETCH,
        np.sqrt(np.abs(second[:, STRETCH]).max() / FIRST_STRETCH),
    )
    return Arm(around.orbit, first, second, float(1 / max(per_step)))


class Crossing:
    """A multiplier that crosses the unit circle away from one: a doubling or a torus."""

    def __init__(self, around: Variations, mode: Mode) -> None:
        self.around, self.mode = around, mode
        self.slope = around.response(around.by_parameter, parameter=1.0)  # of the family
        self.rate = self._growth_along(self.slope)

    def _growth_along(self, change: np.ndarray) -> float:
        return self.around.gain(self.mode, self.around.derivative(self.mode.change, change)).real

    def newton_step(self) -> np.ndarray:
        """Of the collocation equations together with |multiplier| = 1."""
        correction = self.around.response(self.around.residual)
        return correction - self.slope * (self.mode.growth.real + self._growth_along(correction)) / self.rate

    def family(self) -> Arm:
        """The cycles on which the crossing lies."""
        length = self.around.length(self.slope)
        return _arm(self.around, self.slope / length, 0 * self.slope, (self.rate / length, 0.0))

    def doubling(self) -> tuple[float, Arm]:
        """The cubic coefficient, and the doubled family: ξ² = -rate δp / cubic, with a multiplier 1 + 4 cubic ξ²."""
        around, v = self.around, self.mode.change
        square = around.response(around.derivative(v, v) / 2)
        cubic = around.gain(self.mode, around.derivative(v, square) + around.derivative(v, v, v) / 6).real
        once = _arm(around, v, square - cubic / self.rate * self.slope, (0.0, 4 * cubic))
        return cubic, Arm(around.orbit.doubled(), np.vstack([v, -v]), np.vstack([once.second] * 2), once.step)

    def torus(self) -> float:
        """The real part of the cubic coefficient."""
        around, v = self.around, self.mode.change
        square = around.response(around.derivative(v, v) / 2, self.mode.twist**2)
        mean = around.response(around.derivative(v, v.conj()).real)
        resonant = around.derivative(v, mean) + around.derivative(v.conj(), square)
        return around.gain(self.mode, resonant + around.derivative(v, v, v.conj()) / 2).real


class Reduced:
    """Beside a multiplier of one, the cycles are the zeros of one function φ of ξ and the parameter.

    This is the reduction of Lyapunov and Schmidt, to second order. The slope of φ in ξ is λ. Its slope in the
    parameter is the part of the equations' own slope that lies outside the range of their Jacobian. Where that is
    not zero, the family folds. A branch point is a saddle of φ at which φ is zero.
    """

    def __init__(self, around: Variations, mode: Mode) -> None:
        self.around, self.mode = around, mode
        self.axes = np.array([mode.change, around.response(around.by_parameter, parameter=1.0, without=mode)])
        self.correction = around.response(around.residual, without=mode)
        self.value = around.gain(mode, around.residual).real
        self.gradient = np.array([mode.growth.real, around.gain(mode, around.by_parameter).real])
        self.gradient += [self._curvature(axis, self.correction) for axis in self.axes]
        v, slope = self.axes
        mixed = self._curvature(v, slope)
        self.hessian = np.array([[self._curvature(v, v), mixed], [mixed, self._curvature(slope, slope)]])

    def _curvature(self, one: np.ndarray, other: np.ndarray) -> float:
        return self.around.gain(self.mode, self.around.derivative(one, other)).real

    def _along(self, amounts: np.ndarray) -> np.ndarray:
        return np.tensordot(amounts, self.axes, 1)

    def step_to_fold(self) -> np.ndarray:
        """Newton's, for φ = 0 and λ = 0."""
        matrix, misses = np.array([self.gradient, self.hessian[0]]), np.array([self.value, self.gradient[0]])
        return self.correction - self._along(np.linalg.solve(matrix, misses))

    def step_to_saddle(self) -> np.ndarray:
        """Newton's, for both slopes of φ. This is Moore's system (1980), which is regular at a branch point."""
        return self.correction - self._along(np.linalg.solve(self.hessian, self.gradient))

    def imperfection(self) -> float:
        """The least distance by which the two families miss the saddle, in local scales."""
        at_saddle = self.value - self.gradient @ np.linalg.solve(self.hessian, self.gradient) / 2
        lengths = np.array([self.around.length(axis) for axis in self.axes])
        return float(np.sqrt(2 * abs(at_saddle) / np.linalg.norm(self.hessian / np.outer(lengths, lengths), 2)))

    def families(self) -> list[Arm]:
        """The two that cross at a branch point, each in one sense. None if φ has an extremum there."""
        curvatures, axes = np.linalg.eigh(self.hessian)
        if not curvatures[0] < 0 < curvatures[1]:
            return []
        headings = [axes @ (np.sqrt(np.abs(curvatures[::-1])) * [1, sense]) for sense in (1, -1)]
        one, other = (heading / self.around.length(self._along(heading)) for heading in headings)
        return [self._family(one, other), self._family(other, one)]

    def _family(self, heading: np.ndarray, other: np.ndarray) -> Arm:
        """It bends towards the other family by as much as cancels the cubic term of φ."""
        around, first = self.around, self._along(heading)
        square = around.response(around.derivative(first, first) / 2, without=self.mode)
        cubic = around.gain(self.mode, around.derivative(first, square) + around.derivative(first, first, first) / 6)
        second = square - cubic.real / (heading @ self.hessian @ other) * self._along(other)
        return _arm(around, first, second, (self.hessian[0] @ heading, 2 * cubic.real))
