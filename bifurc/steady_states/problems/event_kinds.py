"""The rules that name an event on a branch of equilibria.

They take NumPy or `jax.numpy` as `xp`, so a diagram on the host and a scan inside its kernel apply the same code.
"""

from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np
from jax import Array

from bifurc.numerics.arrays import ArrayT, Scalar
from bifurc.numerics.tolerances import NEGLIGIBLE, NOISE_FLOOR, SAME_POINT
from bifurc.steady_states.problems.dense import DenseProblem
from bifurc.steady_states.problems.equilibrium import CROSSING, TURN, growth_tests
from bifurc.steady_states.problems.normal_forms import RealForm
from bifurc.systems.dynamics import Dynamics

# A kind's code is its place in `kinds_of`.
STATIONARY = ("fold", "transcritical", "pitchfork", "branch_point")
NONE, FOLD, TRANSCRITICAL, PITCHFORK, BRANCH_POINT, OSCILLATION, NONSMOOTH, FLIP = range(-1, 7)
CROSSINGS = STATIONARY[TRANSCRITICAL : BRANCH_POINT + 1]  # the kinds at which branches cross

KINK_PROBES = SAME_POINT * np.array([-2.0, -1.0, 1.0, 2.0])  # along the branch, at which the Jacobian is compared
KINK_EXCESS = 20  # a smooth Jacobian changes as much between the inner probes as between the others, not so many times
STRONG_RESONANCES = (1, 2, 3, 4)  # roots of unity at which other terms of a torus's form are as large as the cubic one
DIP = 0.9  # a point whose test is below this share of a neighbour's, and above neither's, may hide a zero


def kinds_of(dynamics: Dynamics) -> tuple[str, ...]:
    return (*STATIONARY, dynamics.oscillation, "nonsmooth", *dynamics.other_bifurcations)


class Critical(NamedTuple, Generic[ArrayT]):
    """Flags for the eigenvalues that crossed, by where they did."""

    zero: ArrayT  # or a multiplier of one
    flip: ArrayT  # a multiplier of minus one
    pair: ArrayT  # both members of each complex pair


def sort_critical(problem: DenseProblem, crossed: ArrayT, real: ArrayT, imaginary: ArrayT, size: Scalar) -> Critical:
    """From all the tests that `crossed`, and the eigenvalues. `size` is the spectrum's.

    Rounding splits a double zero into a tiny complex pair, which is no oscillation. Nor is a lone eigenvalue that
    crosses where the branch is singular: it only seems complex, having been one of a pair earlier in the step.
    """
    noise, moved = NOISE_FLOOR * size, crossed[growth_tests(problem.dynamics)]
    is_the_zero = (crossed[CROSSING] | crossed[TURN]) & (moved.sum() == 1)
    is_real = ((imaginary >= -noise) & (imaginary <= noise)) | is_the_zero
    flip = moved & is_real & (real < 0) & ("period_doubling" in problem.dynamics.other_bifurcations)
    return Critical(zero=moved & is_real & ~flip, flip=flip, pair=moved & ~is_real)


def stationary_kind(problem: DenseProblem, crossed: ArrayT, zeros: Scalar, xp: ModuleType = np) -> ArrayT:
    """The kind by the tests that `crossed`, and by the number of eigenvalues that passed zero.

    Every simple crossing counts as transcritical until `crossing_kind` has seen its normal form. An eigenvalue that
    passes zero with neither a turn nor a crossing fits no smooth bifurcation.
    """
    ends_vertically = xp.any(crossed[problem.gaps]) & (zeros == 0)  # on an edge, which is no fold
    kind = xp.where(zeros > 0, NONSMOOTH, NONE)
    kind = xp.where(crossed[TURN] & ~ends_vertically, FOLD, kind)
    kind = xp.where(crossed[CROSSING], TRANSCRITICAL, kind)
    return xp.where((zeros > 1) & ~crossed[TURN], BRANCH_POINT, kind)


def is_crossing(kind: Array | np.ndarray) -> Array | np.ndarray:
    return (kind >= TRANSCRITICAL) & (kind <= BRANCH_POINT)


def crossing_kind(form: RealForm, xp: ModuleType = np) -> Array | np.ndarray:
    """Transcritical, pitchfork or a branch point that is neither, from a normal form in local scales.

    A side branch that folds within `SAME_POINT` of the crossing cannot be told from a pitchfork's.
    """
    quadratic, cubic, mixed = abs(form.quadratic), abs(form.cubic), abs(form.mixed)
    noise = NEGLIGIBLE * mixed
    kind = xp.where((cubic > noise) & (mixed > 0), PITCHFORK, BRANCH_POINT)
    kind = xp.where(quadratic > 2 * SAME_POINT * cubic + noise, TRANSCRITICAL, kind)
    # The two branches' slopes are the roots of the form's quadratic part.
    discriminant = mixed**2 - 4 * form.quadratic * form.drift
    are_tangent = abs(discriminant) < (SAME_POINT * (quadratic + abs(form.drift))) ** 2
    return xp.where(are_tangent, BRANCH_POINT, kind)


def is_kink(slopes: ArrayT, xp: ModuleType = np) -> ArrayT:
    """Whether the Jacobian jumps at an event, judged against how it changes on either side.

    `slopes` holds it at the `KINK_PROBES`, with its columns in local scales: shape (4, n, n + 1).
    """
    before, across, after = xp.abs(xp.diff(slopes, axis=0))
    row_sizes = xp.max(xp.abs(slopes), axis=(0, 2))[:, None]
    return xp.any(across > KINK_EXCESS * (before + after) + NOISE_FLOOR * row_sizes)


def may_touch_zero(sizes: ArrayT, arcs: ArrayT, xp: ModuleType = np) -> ArrayT:
    """Whether a test dips so steeply that it would reach zero within `SAME_POINT`.

    Along the first axis are its sizes at three points in a row, and the two distances between these.
    """
    before, middle, after = sizes
    is_dip = (middle <= xp.minimum(before, after)) & (middle < DIP * xp.maximum(before, after))
    from_before = middle * arcs[0] < SAME_POINT * (before - middle)
    from_after = middle * arcs[1] < SAME_POINT * (after - middle)
    return is_dip & (from_before | from_after) & (arcs[0] > 0) & (arcs[1] > 0)


def is_resonant(multiplier: complex, error: float) -> bool:
    return bool(min(abs(multiplier**k - 1) for k in STRONG_RESONANCES) < error)


def criticality(cubic: float, error: float) -> str:
    """From the cubic coefficient of a normal form."""
    if not abs(cubic) > error:
        return "degenerate"
    return "supercritical" if cubic < 0 else "subcritical"
