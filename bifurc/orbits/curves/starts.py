"""The first points of the curves of cycles that leave a special point of equilibria, from its normal form.

The forms are those of Kuznetsov, Elements of Applied Bifurcation Theory, chapter 8. Each gives the orbit to leading
order. The parameters are left at the point itself: they enter linearly, so Newton's method finds them.
"""

from collections.abc import Iterator

import numpy as np

from bifurc.continuation.curve import SpecialPoint
from bifurc.orbits import seeds
from bifurc.orbits.curves import corrector
from bifurc.orbits.curves.corrector import Corrected
from bifurc.orbits.curves.sites import Sheet, Site
from bifurc.orbits.curves.systems import ANY_CYCLE, FOLD, HOMOCLINIC, TORUS
from bifurc.orbits.orbit import Orbit, node_times
from bifurc.steady_states.curves import points as naming
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.solver import Solver

AMPLITUDES = (
    0.1,
    0.03,
    0.006,
    0.001,
)  # in local scales, tried in turn: a slow state shrinks the range of a normal form
LOOP_INTERVALS, LOOP_TIME = 40, 7.0  # the latter is ε t at the ends, where sech² has fallen to three millionths
# The curves that may leave each kind of point.
BORN_AT = {"generalized_hopf": FOLD, "bogdanov_takens": HOMOCLINIC, "zero_hopf": TORUS, "double_hopf": TORUS}


class Junction:
    """A special point, with the guesses for each curve that leaves it."""

    def __init__(self, sheet: Sheet, solver: Solver, point: SpecialPoint) -> None:
        self.sheet, self.solver, self.point, self.kind = sheet, solver, point, BORN_AT[point.kind]
        self._x, self._scale = point.u[: solver.n], 1 / solver.weights(point.u)[: solver.n]
        self._matrix = naming.jacobians(solver, point.u[None])[0, :, : solver.n]

    def starts(self) -> Iterator[Corrected | None]:
        """One for each curve that the normal form has; None if it could not be solved."""
        for guesses in self._guesses():
            yield next(filter(None, map(self._solved, guesses)), None)

    def _guesses(self) -> list[list[Site]]:
        kind, frequency = self.point.kind, self.point.columns.get("frequency", np.nan)
        if kind == "bogdanov_takens":
            return [[self._loop(amplitude) for amplitude in AMPLITUDES]]
        if kind == "generalized_hopf":
            return [[self._circle(frequency, amplitude)[0] for amplitude in AMPLITUDES]]
        if kind == "zero_hopf":
            return self._beside_a_zero_hopf(frequency)
        # Each of two oscillations meets the other as a pair of multipliers.
        values = np.linalg.eigvals(self._matrix)
        values = values[values.imag > 0]
        pair = values.imag[np.argsort(np.abs(values.real))[:2]]
        return [
            [
                self._circle(own, amplitude)[0]._replace(angle=_folded(2 * np.pi * other / own))
                for amplitude in AMPLITUDES
            ]
            for own, other in zip(pair, pair[::-1])
        ]

    def _beside_a_zero_hopf(self, frequency: float) -> list[list[Site]]:
        """Across the cycle, ξ and |z| turn about each other. Their squared frequency is -2 c d |z|²."""
        c, d = normal_forms.zero_and_pair(self.solver.expansion(self.point.u[None]), self._matrix, frequency)
        if not c * d < 0:
            return []
        circles = [self._circle(frequency, amplitude) for amplitude in AMPLITUDES]
        angles = [site.orbit.period * radius * np.sqrt(-2 * c * d) for site, radius in circles]
        return [[site._replace(angle=float(angle)) for (site, _), angle in zip(circles, angles) if angle < np.pi / 2]]

    def _site(self, mesh: np.ndarray, offsets: np.ndarray, period: float) -> Site:
        invariant, (first, second) = self.sheet.system.invariant, self.point.u[-2:]
        nodes = self._x + np.where(invariant & (self._x == 0), 0.0, offsets)
        orbit = Orbit(mesh, nodes, float(np.log(period)), float(second), np.zeros_like(invariant))
        return Site(orbit.in_logs(invariant), float(first))

    def _circle(self, frequency: float, amplitude: float) -> tuple[Site, float]:
        """x + 2 Re(z v), and |z|."""
        v = normal_forms.eigenvectors(self._matrix[None], np.array([1j * frequency]))[0][0]
        radius, mesh = amplitude / np.linalg.norm(v / self._scale) / 2, seeds.EVEN_MESH
        offsets = 2 * radius * (np.exp(2j * np.pi * node_times(mesh))[:, None] * v).real
        return self._site(mesh, offsets, 2 * np.pi / frequency), float(radius)

    def _loop(self, amplitude: float) -> Site:
        """ξ'' = a ξ² - 4 ε⁴/a has the loop ξ = ε² (2 - 6 sech² εt)/a, on x + ξ q0 + ξ' q1."""
        q0, q1, *_ = normal_forms.jordan_chains(self._matrix)
        a = self.point.columns["a"]
        with np.errstate(all="ignore"):  # with a symmetry, a is zero and there is no such loop
            size = np.sign(a) * amplitude / np.linalg.norm(q0 / self._scale) / 3  # ε²/a
            rate = np.sqrt(a * size)  # ε
            mesh = (1 + np.sinh(np.linspace(-2, 2, LOOP_INTERVALS + 1)) / np.sinh(2)) / 2  # finer in the pulse
            phases = LOOP_TIME * (2 * node_times(mesh) - 1)
            pulse = 6 / np.cosh(phases) ** 2
            offsets = size * (np.outer(2 - pulse, q0) + np.outer(2 * rate * pulse * np.tanh(phases), q1))
            offsets[-1] = offsets[0]
            return self._site(mesh, offsets, 2 * LOOP_TIME / rate)

    def _solved(self, guess: Site) -> Corrected | None:
        """With the guess's amplitude. A circle is first made a true cycle, whose harmonics decide its multipliers."""
        if not np.isfinite(guess.vector()).all():
            return None
        swing = np.zeros(len(guess.vector()))
        nodes = guess.orbit.nodes[:-1]
        guess.parts(swing)[0][:] = nodes - nodes.mean(axis=0)
        if self.kind != HOMOCLINIC:
            cycle = corrector.correct(self.sheet, ANY_CYCLE, guess, swing)
            if cycle is None:
                return None
            guess = cycle.site
        found = corrector.correct(self.sheet, self.kind, guess, swing)
        if found is None or (self.kind == TORUS and not np.sin(found.site.angle) > np.sin(guess.angle) / 3):
            return None
        return found


def _folded(angle: float) -> float:
    """That of the pair's member in the upper half plane."""
    return float(abs(np.angle(np.exp(1j * angle))))
