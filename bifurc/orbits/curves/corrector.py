"""Newton's method on the defining system of a curve of cycles."""

from typing import NamedTuple

import numpy as np

from bifurc.numerics import host_newton
from bifurc.numerics.host_newton import Correction, Rule
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, SAME_EVENT, SAME_POINT
from bifurc.orbits.curves.sites import Sheet, Site
from bifurc.orbits.curves.systems import Evidence, Reduced

CORRECTED = 3 * LOCATED  # Newton's last correction. The error that it leaves is about its square
TANGENT_ERROR = CLEAR / 3  # which moves an outline between two rows by a few millionths
A_STEP = Rule(NEGLIGIBLE, most=7, allowed=lambda count, last: max(last, CLEAR))  # which is cheaper to shorten
A_FIRST_POINT = Rule(NEGLIGIBLE, most=14)
LONGEST_CORRECTION = 0.5  # in local scales, and in the logarithm of an interval's duration: a longer one is cut down


class Corrected(NamedTuple):
    site: Site
    tangent: np.ndarray  # of unit length
    evidence: Evidence
    iterations: int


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
    is_a_step = near is not None
    earlier = across if is_a_step else None  # tangent

    def correction(vector: np.ndarray, last: float) -> Correction[tuple[np.ndarray, Evidence]]:
        nonlocal near, earlier
        site = guess.with_vector(vector)
        reduced = Reduced(sheet, kind, site, weights, near, is_a_step)
        (step, tangent), near = reduced.step(kind, border), reduced.evidence
        _keep_absent(site, step, tangent)
        size, turn, earlier = float(np.linalg.norm(step * weights)), _turn(tangent, earlier, weights), tangent
        longest = max(size, np.abs(site.parts(step)[1]).max())
        step = step / max(1.0, longest / LONGEST_CORRECTION)
        return Correction(step, size, (tangent, near), _has_converged(size, last, turn))

    found = host_newton.solve(correction, guess.vector(), A_STEP if is_a_step else A_FIRST_POINT)
    if found is None or not found.evidence[1].is_sound:
        return None
    return Corrected(guess.with_vector(found.u), *found.evidence, found.iterations)


def _turn(tangent: np.ndarray, earlier: np.ndarray | None, weights: np.ndarray) -> float:
    if earlier is None:
        return 1.0
    return min(float(np.linalg.norm((tangent - sense * earlier) * weights)) for sense in (1, -1))


def _has_converged(size: float, last: float, turn: float) -> bool:
    """From the last two corrections, and the turn of the tangent between them.

    The tangent comes from before the last correction. Where the system is ill-conditioned, even a tiny one turns it.
    """
    ratio = size / last if np.isfinite(last) else 1.0
    if ratio > 1 / 2 and last < SAME_EVENT and size <= max(last, CLEAR):  # the mesh lets them shrink no further
        return True
    is_solved = size < CORRECTED or (size < SAME_POINT and size * ratio < CORRECTED / 100)
    return is_solved and turn * ratio < TANGENT_ERROR


def _keep_absent(site: Site, *directions: np.ndarray) -> None:
    """A population that is absent stays so, whatever the rounding."""
    absent = ~site.orbit.nodes.any(axis=0)
    for direction in directions:
        site.parts(direction)[0][:, absent] = 0.0
