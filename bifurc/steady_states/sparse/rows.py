"""Equilibria with their stability, and the cubic arcs between them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from bifurc.numerics.sparse.matrix import Singular
from bifurc.numerics.sparse.spectrum import Spectrum, left_null_vectors
from bifurc.numerics.tolerances import LOCATED
from bifurc.steady_states.sparse import newton
from bifurc.steady_states.sparse.newton import Solved
from bifurc.steady_states.sparse.system import LargeSystem

ALONG_THE_BRANCH = 0.7  # the cosine at which a neutral mode is the branch's own direction, as at a fold, and no slide


@dataclass(eq=False)
class Row:
    u: np.ndarray
    tangent: np.ndarray  # of any length
    spectrum: Spectrum
    pins: np.ndarray  # the conservation laws and the directions in which it slides
    is_singular: bool = False  # whether an eigenvalue is zero for another reason, so that stability is open
    is_a_point: bool = False
    generation: int = 0  # how many times the step around it has been divided

    @property
    def stable(self) -> bool:
        spectrum = self.spectrum
        decays = np.sum(spectrum.values.real >= -spectrum.noise) == len(spectrum.neutral)
        return bool(spectrum.complete and decays and not self.is_singular)


def examined(system: LargeSystem, u: np.ndarray, tangent: np.ndarray, pins: np.ndarray | None = None) -> Row | None:
    """None where the Jacobian is not finite. `pins` are those of a row beside it."""
    try:
        spectrum = system.spectrum(u)
        if pins is not None:
            _keep_slides(spectrum, len(pins) - len(system.laws))
        neutral = spectrum.vectors[spectrum.neutral]
        if not len(neutral):
            return Row(u, tangent, spectrum, system.laws)
        weights = system.weights(u, tangent)
        modes, direction = np.linalg.qr((neutral * weights[:-1]).T)[0], tangent * weights
        if np.linalg.norm(direction[:-1] @ modes) > ALONG_THE_BRANCH * np.linalg.norm(direction):
            return Row(u, tangent, spectrum, system.laws, is_singular=True)
        return Row(u, tangent, spectrum, left_null_vectors(system.jacobian(u), len(system.laws) + len(neutral)))
    except Singular:
        return None


def _keep_slides(spectrum: Spectrum, count: int) -> None:
    """A zero eigenvalue loses digits when another comes near. One that was zero a row ago still counts as zero."""
    sizes = np.abs(spectrum.values[: len(spectrum.vectors)])
    nearest = np.argsort(sizes)[:count]
    spectrum.values[nearest[sizes[nearest] < LOCATED * sizes.max()]] = 0


def solved_beside(system: LargeSystem, guess: np.ndarray, normal: np.ndarray, pins: np.ndarray) -> Solved | None:
    """With the pins of a nearby row if they need no force, and else with the conservation laws alone."""
    if len(pins) > len(system.laws):
        solved = newton.correct(system, guess, normal, pins)
        if solved and not solved.is_forced:
            return solved
    solved = newton.correct(system, guess, normal, system.laws)
    return None if solved is None or solved.is_forced else solved


def first_row(system: LargeSystem, u: np.ndarray, normal: np.ndarray, tangent: np.ndarray) -> Row | None:
    """At an equilibrium whose pins are not known yet, and whose tangent is known only roughly."""
    row = examined(system, u, tangent)
    solved = row and solved_beside(system, u, normal, row.pins)
    if row is None or solved is None:
        return None
    row.u, row.tangent = solved.u, solved.tangent
    return row


class OnCurve(Protocol):
    @property
    def u(self) -> np.ndarray: ...
    @property
    def tangent(self) -> np.ndarray: ...


class Arc:
    """The cubic from one point of a branch to the next. A *share* runs from 0 to 1 along it."""

    def __init__(self, system: LargeSystem, first: OnCurve, last: OnCurve) -> None:
        self.system, self.first, chord = system, first.u, last.u - first.u
        self.weights = system.weights(first.u, chord)
        self.length = float(np.linalg.norm(chord * self.weights))
        self.normal = chord * self.weights**2 / self.length**2  # its product with a change is that change's share
        ahead, behind = (self._matched(one.tangent, chord) for one in (first, last))
        self._terms = np.array([first.u, ahead, 3 * chord - 2 * ahead - behind, ahead + behind - 2 * chord])

    def _matched(self, tangent: np.ndarray, chord: np.ndarray) -> np.ndarray:
        """The tangent that advances one share. At a corner the chord stands in."""
        advance = tangent @ self.normal
        is_smooth = abs(advance) * self.length > np.linalg.norm(tangent * self.weights) / 2
        return tangent / advance if is_smooth else chord

    def at(self, share: float) -> np.ndarray:
        return share ** np.arange(4) @ self._terms

    def slope(self, share: float) -> np.ndarray:
        return np.array([0, 1, 2 * share, 3 * share**2]) @ self._terms

    def share_of(self, u: np.ndarray) -> float:
        return float((u - self.first) @ self.normal)

    def gap_to(self, u: np.ndarray) -> float:
        """In local scales."""
        return self.system.size(u - self.at(np.clip(self.share_of(u), 0, 1)), u)

    def share_where(self, index: int, value: float) -> float:
        """At which one unknown has a value that lies between its ends'."""
        cubic = np.polynomial.Polynomial(self._terms[:, index]) - value
        if cubic(0) * cubic(1) >= 0:
            return float(abs(cubic(1)) < abs(cubic(0)))
        return float(brentq(cubic, 0, 1))

    def solved(self, share: float, pins: np.ndarray) -> Solved | None:
        """None also where Newton's method leaves for another branch."""
        guess = self.at(share)
        solved = solved_beside(self.system, guess, self.normal, pins)
        return solved if solved and self.system.size(solved.u - guess, guess) < self.length / 2 else None
