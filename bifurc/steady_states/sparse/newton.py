"""Newton's method with sparse factors: across a curve, and from a rough guess at one value of the parameter.

A *pin* is a row that holds a neutral direction still: a conserved sum, or the position of a pattern that can slide. Its
unknown is a force along that row, which is zero at a true equilibrium.
"""

from typing import NamedTuple

import numpy as np

from bifurc.numerics import host_newton
from bifurc.numerics.host_newton import Correction, Rule
from bifurc.numerics.sparse.matrix import Factors, Matrix, Singular
from bifurc.numerics.sparse.spectrum import left_null_vectors
from bifurc.numerics.tolerances import NOISE_FLOOR, ROUNDING, SAME_POINT, SOLVED
from bifurc.steady_states.sparse.system import LargeSystem

# The error after a step is about its square.
ACROSS_A_CURVE = Rule(NOISE_FLOOR, most=10, allowed=lambda count, last: 1.0 if count < 3 else last)
MOST_SLIDES = 2  # directions in which a pattern can move, as on a torus
MOST_DAMPED, LEAST_DAMPING = 40, 1e-3  # iterations from a rough guess, and the share of a step at which it is given up


class Solved(NamedTuple):
    u: np.ndarray
    tangent: np.ndarray  # on the side of the normal, and of any length
    iterations: int
    is_forced: bool  # whether the pins hold it where it would not rest


def pinned(matrix: Matrix, pins: np.ndarray, shift: complex = 0.0) -> Factors:
    return matrix.factor(shift, pins.conj(), np.pad(pins, ((0, 0), (0, len(pins)))))


def correct(system: LargeSystem, guess: np.ndarray, normal: np.ndarray, pins: np.ndarray) -> Solved | None:
    """The equilibrium in the plane through the guess. None if the iteration does not contract."""
    n = system.n
    rows = np.zeros((1 + len(pins), n + 1 + len(pins)))
    rows[0, : n + 1], rows[1:, :n] = normal, pins
    right = np.zeros((rows.shape[1], 2))
    right[n, 1] = 1.0

    def correction(u: np.ndarray, last: float) -> Correction[tuple[np.ndarray, np.ndarray, float]]:
        rates, slope = system.residual(u)
        right[:n, 0], matrix = -rates, system.jacobian(u)
        step, tangent = matrix.factor(0.0, np.vstack([slope, pins]), rows).solve(right).T
        size, force = system.size(step[: n + 1], u), step[n + 1 :] @ pins
        # On a fine grid the steps stop shrinking early, at rounding.
        is_noise = last / 4 < size < SAME_POINT and _is_rounding(system, matrix, u, rates + force)
        return Correction(step[: n + 1], size, (tangent[: n + 1], force, matrix.norm), is_noise)

    found = host_newton.solve(correction, guess, ACROSS_A_CURVE)
    if found is None:
        return None
    u, (tangent, force, norm), iterations = found
    return Solved(u, tangent, iterations, bool(np.abs(force).max() > SOLVED * norm * system.scales(u)[:-1].max()))


def _is_rounding(system: LargeSystem, matrix: Matrix, u: np.ndarray, rates: np.ndarray) -> bool:
    return bool((np.abs(rates) <= ROUNDING / 50 * matrix.row_sizes[: system.n] * system.scales(u)[:-1]).all())


def settle(system: LargeSystem, guess: np.ndarray) -> np.ndarray | None:
    """An equilibrium at the guess's parameter value and totals. Steps are damped until the next would be shorter."""
    u, rates, damping, padding = guess, system.residual(guess)[0], 1.0, np.zeros(len(system.laws))

    def newton_step(factors: Factors, values: np.ndarray) -> np.ndarray:
        return np.append(factors.solve(np.append(-values, padding))[: system.n], 0.0)

    for _ in range(MOST_DAMPED):
        try:
            matrix = system.jacobian(u)
            if not rates.any():
                return u
            factors = pinned(matrix, system.laws)
        except Singular:
            return None
        step = newton_step(factors, rates)
        size = system.size(step, u)
        if size < NOISE_FLOOR:
            return u + step
        if _is_rounding(system, matrix, u, rates):  # along a neutral direction the step is noise over noise
            return u
        damping = min(1.0, 4 * damping)
        while True:
            trial = u + damping * step
            rates = system.residual(trial)[0]
            if system.size(newton_step(factors, rates), u) < (1 - damping / 4) * size:
                break
            if damping == 1 and _is_rounding(system, matrix, trial, rates):
                break
            damping /= 3
            if damping < LEAST_DAMPING:
                return None
        u = trial
    return None


def sliding(system: LargeSystem, guess: np.ndarray, normal: np.ndarray) -> Solved | None:
    """As `correct`, from a close guess at a pattern that can slide, along which Newton's steps would run away."""
    for slides in range(1, MOST_SLIDES + 1):
        try:
            pins = left_null_vectors(system.jacobian(guess), len(system.laws) + slides)
        except Singular:
            return None
        solved = correct(system, guess, normal, pins)
        if solved and not solved.is_forced:
            return solved
    return None
