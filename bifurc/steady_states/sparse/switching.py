"""The first rows of the other branches through a branch point.

At a multiple one, as on a square or a ring, their directions are the roots of the equation reduced to the kernel. Roots
that are images of each other under a symmetry give the same curve in any mean or peak, and only one of them is taken.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from bifurc.numerics.tolerances import CLEAR, LOCATED, SAME_EVENT, SAME_POINT
from bifurc.steady_states.sparse import newton, rows
from bifurc.steady_states.sparse.forms import Critical
from bifurc.steady_states.sparse.points import Point
from bifurc.steady_states.sparse.rows import Row
from bifurc.steady_states.sparse.system import LargeSystem

AMPLITUDES = (4 * CLEAR, 16 * CLEAR, CLEAR, 64 * CLEAR)  # of a first row, in local scales, in the order of trial
STARTS_PER_MODE = 12


class Way(NamedTuple):
    """A branch leaves along u + a `first` + a² `second`."""

    first: np.ndarray
    second: np.ndarray
    held: np.ndarray  # rows for the kernel's other directions, in which the equations are nearly flat


def ways(system: LargeSystem, point: Point) -> list[Way]:
    """Empty if they cannot be found."""
    if point.modes is None:
        return []
    critical = Critical(system, point.u, 0j, point.modes, point.pins)
    if len(point.modes) == 1:
        return [_other_root(critical, point.tangent)]
    return list(_Reduced(critical, point.tangent).ways())


def _other_root(critical: Critical, tangent: np.ndarray) -> Way:
    """The quadratic form on the kernel has the known branch as one root."""
    form, system = critical.real_form(), critical.system
    kernel = np.array([np.append(form.vector, 0.0), np.append(form.companion, 1.0)])
    weights = system.weights(critical.u, kernel[0])
    along, across = np.linalg.lstsq((kernel * weights).T, tangent * weights)[0]
    # quadratic a² + mixed a b + drift b² = (across a - along b)(c a + d b)
    factors = np.array([[across, 0], [-along, across], [0, -along]])
    local = np.linalg.norm(kernel * weights, axis=1)
    rescaling = 1 / np.array([local[0] ** 2, local[0] * local[1], local[1] ** 2])
    terms = np.array([form.quadratic, form.mixed, form.drift])
    c, d = np.linalg.lstsq(factors * rescaling[:, None], terms * rescaling)[0]
    direction = np.array([d, -c]) @ kernel
    if not np.linalg.norm(_across(direction, tangent, weights) * weights) > CLEAR * np.linalg.norm(direction * weights):
        direction = max((_across(one, tangent, weights) for one in kernel / local[:, None]), key=np.linalg.norm)
    return Way(direction, 0 * direction, critical.left[:0])


def _across(direction: np.ndarray, tangent: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return direction - tangent * (direction @ (tangent * weights**2)) / (tangent @ (tangent * weights**2))


class _Reduced:
    """μ linear(ξ) + quadratic(ξ) + cubic(ξ) = 0, at u + μ tangent + ξ modes. The forms are fitted to samples."""

    def __init__(self, critical: Critical, tangent: np.ndarray) -> None:
        self.critical, system, count = critical, critical.system, len(critical.right)
        self.scales = system.scales(critical.u)[:-1]
        self.tangent = tangent / system.size(tangent, critical.u)
        shapes = np.linalg.qr((critical.right / self.scales).T)[0].T
        self.shapes = shapes / np.abs(shapes).max()  # orthogonal and equally long, so that a symmetry is a rotation
        self.modes = self.shapes * self.scales
        self.left = np.linalg.solve(critical.left @ self.modes.T, critical.left)
        samples = _on_the_sphere(np.random.default_rng(0).normal(size=(2 * len(_powers(count, 3)), count)))
        values = np.array([self._terms(sample) for sample in samples])
        self.forms = [np.linalg.lstsq(_monomials(samples, k + 1), values[:, k])[0] for k in range(3)]

    def _series(self, first: np.ndarray, second: np.ndarray, drift: float) -> np.ndarray:
        return self.critical.expand(np.array([[[first, second, 0 * first]]]), drift)[0, 0]

    def _bend(self, mode: np.ndarray) -> np.ndarray:
        return self.critical.response(self._series(mode, 0 * mode, 0.0)[1:2])[0]

    def _terms(self, xi: np.ndarray) -> np.ndarray:
        mode, along = xi @ self.modes, self.tangent
        plus, minus = (self._series(along[:-1] + sign * mode, 0 * mode, along[-1])[1] for sign in (1, -1))
        square = self._series(mode, 0 * mode, 0.0)[1]
        return np.array([(plus - minus) / 2, square, self._series(mode, self._bend(mode), 0.0)[2]]) @ self.left.T

    def _form(self, degree: int, xi: np.ndarray) -> np.ndarray:
        return _monomials(xi[None], degree)[0] @ self.forms[degree - 1]

    def _offset(self, degree: int, xi: np.ndarray) -> float:
        """The μ that fits best."""
        linear = self._form(1, xi)
        return float(-(linear @ self._form(degree, xi)) / (linear @ linear))

    def _root(self, degree: int, start: np.ndarray) -> np.ndarray | None:
        size = np.abs(self.forms[degree - 1]).max()

        def misfit(free: np.ndarray) -> np.ndarray:
            xi = _on_the_sphere(free)
            return np.append(
                (self._form(degree, xi) + self._offset(degree, xi) * self._form(1, xi)) / size, free @ free - 1
            )

        if np.abs(misfit(start)).max() < LOCATED:  # on a ring every direction is one, and this one suits the grid
            return start
        fit = least_squares(misfit, start, method="lm")
        return _on_the_sphere(fit.x) if np.abs(fit.fun).max() < LOCATED else None

    def _starts(self) -> np.ndarray:
        """First the mode that peaks highest: it is symmetric about that cell."""
        peaked = self.shapes[:, np.argmax(np.linalg.norm(self.shapes, axis=0).round(6))]
        count = len(self.shapes)
        return _on_the_sphere(
            np.vstack([peaked, np.random.default_rng(1).normal(size=(STARTS_PER_MODE * count, count))])
        )

    def ways(self) -> Iterator[Way]:
        quadratic, cubic = (np.abs(form).max() for form in self.forms[1:])
        negligible = SAME_POINT * (cubic + quadratic)
        seen: list[np.ndarray] = []  # of each way, numbers that a symmetry keeps
        for degree, start in itertools.product((2, 3) if quadratic > negligible else (3,), self._starts()):
            xi = self._root(degree, start) if cubic + quadratic > 0 else None
            if xi is None or (np.abs(self._form(2, xi)).max() > negligible) != (degree == 2):
                continue
            offset, shape = self._offset(degree, xi), xi @ self.shapes
            marks = np.array([abs(offset) / (1 + abs(offset)), np.mean(shape**4), abs(np.mean(shape**3))])
            if any(np.abs(marks - other).max() < SAME_EVENT for other in seen):
                continue
            seen.append(marks)
            mode = np.append(xi @ self.modes, 0.0)
            first = mode + (offset * self.tangent if degree == 2 else 0)
            second = np.append(self._bend(mode[:-1]), 0.0) + (offset * self.tangent if degree == 3 else 0)
            yield Way(first, second, np.linalg.svd(xi[None])[2][1:] @ self.left)


def _on_the_sphere(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def _powers(count: int, degree: int) -> list[tuple[int, ...]]:
    return list(itertools.combinations_with_replacement(range(count), degree))


def _monomials(rows: np.ndarray, degree: int) -> np.ndarray:
    return rows[:, _powers(rows.shape[1], degree)].prod(axis=-1)


class Departure(NamedTuple):
    row: Row
    distance: float  # from the point


def departures(system: LargeSystem, point: Point, way: Way) -> Iterator[Departure | None]:
    """On either side of the point; None where there is no solution to be found."""
    weights, length = system.weights(point.u, way.first), system.size(way.first, point.u)
    normal = _across(way.first, point.tangent, weights) * weights**2  # the known branch does not meet these planes
    pins = np.linalg.qr(np.vstack([point.pins, way.held]).T)[0].T
    for sense in (1, -1):
        found = None
        for amplitude in AMPLITUDES:
            a = sense * amplitude / length
            guess = point.u + a * way.first + a**2 * way.second
            solved = newton.correct(system, guess, sense * normal, pins)
            if solved is None or system.size(solved.u - guess, guess) > amplitude:
                continue
            row = rows.first_row(system, solved.u, sense * normal, solved.tangent)
            if row is not None and system.size(row.u - guess, guess) < amplitude:
                found = Departure(row, amplitude)
                if not row.is_singular:
                    break
        yield found
