"""Newton's method for a problem that solves its own linear systems, dense or sparse, on the host."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

Evidence = TypeVar("Evidence")  # what a linear solve leaves for its caller, such as a tangent


class Correction(NamedTuple, Generic[Evidence]):
    change: np.ndarray
    size: float  # in local scales
    evidence: Evidence
    is_enough: bool = False  # whether the problem, by a test of its own, asks for no more


class Rule(NamedTuple):
    tolerance: float  # of the last correction
    most: int  # iterations
    longest: float = np.inf  # correction. A longer one is cut down to this
    allowed: Callable[[int, float], float] = lambda count, last: np.inf  # the size of one, by the size of the last


class Solution(NamedTuple, Generic[Evidence]):
    u: np.ndarray
    evidence: Evidence  # from before the last correction
    iterations: int


def solve(
    correct: Callable[[np.ndarray, float], Correction[Evidence]], guess: np.ndarray, rule: Rule
) -> Solution[Evidence] | None:
    """`correct` takes a point and the size of the last correction. None if that is singular, or the rule is broken."""
    u, last = guess, np.inf
    for count in range(1, rule.most + 1):
        try:
            with np.errstate(all="ignore"):
                change, size, evidence, is_enough = correct(u, last)
        except np.linalg.LinAlgError:
            return None
        has_converged = size < rule.tolerance or is_enough
        if not (has_converged or size < rule.allowed(count, last)):
            return None
        u, last = u + change / max(1.0, size / rule.longest), size
        if has_converged:
            return Solution(u, evidence, count)
    return None
