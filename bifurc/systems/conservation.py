"""Linear conservation laws, from samples of a model's rates and Jacobians.

A law is a vector c with c·s = 0 for every sample s. That is judged against Σ|c_i s_i|, the terms that must cancel,
and never against the largest rate, so a slow member of a total counts as much as a fast one.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bifurc.numerics.tolerances import HUGE, LOCATED, NOISE_FLOOR, ROUNDING, SAME_POINT, SOLVED, TOLERANCE

LEFT_OVER = 4e-15  # of the terms: what a true law leaves of a sample at most points
WORST_EXCESS = 1e5  # over that, at any one point
UNTIDY_ERROR = SOLVED  # the relative error allowed in a coefficient that is no short decimal
MOST_CHOICES = 300  # of the dependent states that are compared
MOST_TERMS = 40  # of a sum that is printed in full


class Samples(NamedTuple):
    """Shapes are (points, n + 1, n): at each point the Jacobian's columns, and then the rates."""

    values: np.ndarray
    sizes: np.ndarray  # of the numbers that each value was computed from

    @staticmethod
    def of(states: np.ndarray, rates: np.ndarray, jacobians: np.ndarray) -> "Samples":
        """Without the points at which the model is undefined."""
        values = np.concatenate([jacobians.swapaxes(1, 2), rates[:, None]], axis=1)
        usable = (np.abs(values) < HUGE).all(axis=(1, 2))
        values, sizes = values[usable], np.abs(values[usable])
        sizes[:, -1] += np.einsum("pj,pji->pi", np.abs(states[usable]), sizes[:, :-1])
        return Samples(values, sizes)

    def errors(self, laws: np.ndarray, uncertainty: np.ndarray | float = 0.0) -> np.ndarray:
        """How much of each sample a true law may leave, if its coefficients are so uncertain: (points, n + 1, laws)."""
        return self.sizes @ (LEFT_OVER * np.abs(laws) + uncertainty).T + np.finfo(float).tiny

    def refutations(self, laws: np.ndarray, uncertainty: np.ndarray | float = 0.0) -> np.ndarray:
        """For each law and sample, what the law leaves of it, or zero where that may be rounding.

        A sample can itself be a difference of large numbers, so a small excess counts only if most points show it.
        """
        left = np.abs(self.values @ laws.T)
        excess = left / self.errors(laws, uncertainty)
        clear = (excess > WORST_EXCESS) | ((excess > 1) & (np.median(excess, axis=0) > 1))
        return np.where(clear, left, 0.0).reshape(-1, len(laws)).T


def find_laws(
    samples: Samples, preference: np.ndarray, exact: Callable[[], np.ndarray] | None = None
) -> tuple[tuple[int, ...], np.ndarray]:
    """The states that laws determine, and the laws: one row each, with a one at its own state and zero at the others.

    States of high `preference` are tried first. `exact` gives those that the formulas show. Any further law that is
    returned holds on all samples.
    """
    if _clearly_independent(samples.values.reshape(-1, len(preference))):
        return (), np.empty((0, len(preference)))
    sampled, known = _sampled_laws(samples, preference), exact() if exact else samples.values[0, :0]
    is_enough = max(1, len(sampled[0])) <= len(known) < len(preference)
    if not is_enough or (solved := solved_for_states(known, preference)) is None:
        return sampled
    tidy = np.round(solved[1], 6)
    return solved[0], np.where(np.abs(solved[1] - tidy) < ROUNDING * np.abs(tidy), tidy, solved[1])


def _sampled_laws(samples: Samples, preference: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    n = len(preference)
    none = (), np.empty((0, n))
    found = _kernel(samples)
    solved = solved_for_states(found, preference) if 0 < len(found) < n else None
    if solved is None:
        return none
    dependent, laws = solved
    # Most coefficients are short decimals, which the elimination has only come near.
    tidy = np.round(laws, 6)
    for closeness in (UNTIDY_ERROR, SAME_POINT):
        candidate = np.where(np.abs(laws - tidy) < closeness * np.abs(tidy), tidy, laws)
        if not samples.refutations(candidate).any():
            return dependent, candidate
    return none if samples.refutations(laws, UNTIDY_ERROR * np.abs(laws)).any() else (dependent, laws)


def _clearly_independent(vectors: np.ndarray) -> bool:
    """A quick answer for most models."""
    scaled = vectors / np.abs(vectors).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    singular = np.linalg.svd(scaled, compute_uv=False)
    return bool(singular[-1] > NOISE_FLOOR * singular[0])


def _kernel(samples: Samples) -> np.ndarray:
    """A basis of the laws, by Gaussian elimination on candidates that begin as the single states.

    Each step takes the clearest refutation, drops that candidate, and mixes it into the others so that they hold on
    that sample. The uncertainty of every coefficient is carried along.
    """
    n = samples.values.shape[-1]
    laws, uncertainty = np.eye(n), np.zeros((n, n))
    values, sizes = samples.values.reshape(-1, n), samples.sizes.reshape(-1, n)
    evidence = samples.refutations(laws)
    largest = sizes.max(axis=1, initial=np.finfo(float).tiny)
    while evidence.any():
        clarity = evidence / largest / np.abs(laws).max(axis=1, keepdims=True)
        pivot, sample = np.unravel_index(np.argmax(clarity), clarity.shape)
        left, error = laws @ values[sample], (LEFT_OVER * np.abs(laws) + uncertainty) @ sizes[sample]
        changed = np.flatnonzero((left != 0) & (np.arange(len(laws)) != pivot))
        if len(changed):
            factor = left[changed] / left[pivot]
            factor_error = (error[changed] + np.abs(factor) * error[pivot]) / abs(left[pivot])
            laws[changed] -= np.outer(factor, laws[pivot])
            uncertainty[changed] += np.outer(np.abs(factor), uncertainty[pivot])
            uncertainty[changed] += np.outer(factor_error, np.abs(laws[pivot]))
            evidence[changed] = samples.refutations(laws[changed], uncertainty[changed])
        laws, uncertainty, evidence = (np.delete(array, pivot, axis=0) for array in (laws, uncertainty, evidence))
    return np.where(np.abs(laws) <= uncertainty, 0.0, laws)


def solved_for_states(kernel: np.ndarray, preference: np.ndarray) -> tuple[tuple[int, ...], np.ndarray] | None:
    """The basis with the fewest negative coefficients: a sum of amounts is the law that a user has in mind."""
    units = np.abs(kernel).max(axis=0)
    scaled = kernel / np.where(units > 0, units, 1.0)
    involved = [int(i) for i in np.argsort(-preference, kind="stable") if units[i] > 0]
    if np.linalg.matrix_rank(scaled) < len(kernel):
        return None
    choices = itertools.islice(itertools.combinations(involved, len(kernel)), MOST_CHOICES)
    bases = []
    for chosen in (*choices, _pivots(scaled)):
        dependent = sorted(chosen)
        if np.linalg.svd(scaled[:, dependent], compute_uv=False)[-1] > LOCATED:
            laws = np.linalg.solve(scaled[:, dependent], scaled)
            laws = np.where(np.abs(laws) < TOLERANCE, 0.0, laws) * units / units[dependent, None]
            bases.append((tuple(dependent), laws))
    return min(bases, key=lambda basis: np.sum(basis[1] < 0), default=None)


def _pivots(kernel: np.ndarray) -> tuple[int, ...]:
    rest, chosen = kernel.copy(), []
    for _ in kernel:
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=0))))
        direction = rest[:, chosen[-1]] / np.linalg.norm(rest[:, chosen[-1]])
        rest -= np.outer(direction, direction @ rest)
    return tuple(chosen)


def describe(law: dict[str, float], brief: bool = False) -> str:
    """As a sum, such as "S + 2*I". If `brief`, one over a whole grid is given by its ends."""
    terms = []
    for name, coefficient in law.items():
        factor = "" if abs(coefficient) == 1 else f"{abs(coefficient):g}*"
        terms.append(f"{'-' if coefficient < 0 else '+'} {factor}{name}")
    if brief and len(terms) > MOST_TERMS:
        terms[2:-1] = ["+ ..."]
    return " ".join(terms).removeprefix("+ ")
