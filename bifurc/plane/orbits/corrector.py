"""Newton's method on the defining system of a curve of cycles."""

from typing import NamedTuple

import numpy as np

from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, SAME_EVENT, SAME_POINT
from bifurc.plane.orbits.sites import Sheet, Site
from bifurc.plane.orbits.systems import Evidence, Reduced

CORRECTED = 3 * LOCATED  # Newton's last correction. The error that it leaves is about its square
TANGENT_ERROR = CLEAR / 3  # which moves an outline between two rows by a few millionths
MOST_ITERATIONS, MOST_FIRST_ITERATIONS = 7, 14  # for a step, which is cheaper to shorten, and for a first point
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
    site, last, is_a_step = guess, np.inf, near is not None
    earlier = across if is_a_step else None  # tangent
    for iteration in range(1, 1 + (MOST_ITERATIONS if is_a_step else MOST_FIRST_ITERATIONS)):
        try:
            with np.errstate(all="ignore"):
                reduced = Reduced(sheet, kind, site, weights, near, is_a_step)
                (step, tangent), near = reduced.step(kind, border), reduced.evidence
        except np.linalg.LinAlgError:
            return None
        _keep_absent(site, step, tangent)
        size = float(np.linalg.norm(step * weights))
        longest = max(size, np.abs(site.parts(step)[1]).max())
        if not np.isfinite(longest) or (is_a_step and size > max(last, CLEAR)):
            return None
        site = site.with_vector(site.vector() + step / max(1.0, longest / LONGEST_CORRECTION))
        if _has_converged(size, last, _turn(tangent, earlier, weights)):
            return Corrected(site, tangent, near, iteration) if near.is_sound else None
        last, earlier = size, tangent
    return None


def _turn(tangent: np.ndarray, earlier: np.ndarray | None, weights: np.ndarray) -> float:
    if earlier is None:
        return 1.0
    return min(float(np.linalg.norm((tangent - sense * earlier) * weights)) for sense in (1, -1))


def _has_converged(size: float, last: float, turn: float) -> bool:
    """From the last two corrections, and the turn of the tangent between them.

    The tangent comes from before the last correction. Where the system is ill-conditioned, even a tiny one turns it.
    """
    ratio = size / last if np.isfinite(last) else 1.0
    if size < NEGLIGIBLE or (ratio > 1 / 2 and last < SAME_EVENT):  # the mesh lets them shrink no further
        return True
    is_solved = size < CORRECTED or (size < SAME_POINT and size * ratio < CORRECTED / 100)
    return is_solved and turn * ratio < TANGENT_ERROR


def _keep_absent(site: Site, *directions: np.ndarray) -> None:
    """A population that is absent stays so, whatever the rounding."""
    absent = ~site.orbit.nodes.any(axis=0)
    for direction in directions:
        site.parts(direction)[0][:, absent] = 0.0
