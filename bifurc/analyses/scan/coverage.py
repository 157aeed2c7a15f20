"""Which of a member's roots its curves pass, and whether the two tell the same story."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.analyses.scan.members import Roots
from bifurc.continuation import recorders
from bifurc.continuation.walk import Step
from bifurc.numerics.arrays import at, first_index, over_rows
from bifurc.numerics.linalg import Algebra
from bifurc.numerics.tolerances import NOISE_FLOOR, SAME_POINT
from bifurc.steady_states.problems.equilibrium import Equilibrium, growth_tests
from bifurc.systems.setting import Setting

# A seed that a curve seems to miss only has that curve traced twice. A root that checks would cause a false alarm,
# so it is allowed the error that the cubic has over a step as long as the curve's own features.
CUBIC_ERROR_IF_CHECKING = 0.3


class Coverage(NamedTuple):
    passed: Array  # for each root
    unstable: Array  # and how many of its eigenvalues are surely so, and how many may be
    on_slices: Array  # how often a curve has crossed each
    value: Array  # of the parameter, where the present walk has got to

    @staticmethod
    def none(problem: Equilibrium, roots: Roots, setting: Setting) -> "Coverage":
        def unstable(u: Array) -> Array:
            real, imaginary = problem.fresh_spectrum(u, setting)
            rates = problem.dynamics.growth(real, imaginary)[0]
            margin = SAME_POINT * jnp.abs(imaginary) + NOISE_FLOOR * jnp.max(jnp.abs(real) + jnp.abs(imaginary))
            return jnp.stack([jnp.sum(rates > margin), jnp.sum(~(rates < -margin))])

        counts = over_rows(unstable, roots.u, jnp.minimum(roots.length, len(roots.u)))
        return Coverage(jnp.zeros(len(roots.u), bool), counts, jnp.zeros_like(roots.on_slices), jnp.zeros(()))

    def after(self, step: Step, roots: Roots, slices: Array | np.ndarray, problem: Equilibrium) -> "Coverage":
        """A step that lacks a root's count of unstable eigenvalues has skipped events, and does not pass it."""
        signs = jnp.stack([point.signs[growth_tests(problem.dynamics)] for point in (step.origin, step.row)])
        fewest, most = jnp.min(jnp.sum(signs > 0, axis=1)), jnp.max(jnp.sum(signs >= 0, axis=1))

        def is_passed(row: tuple[Array, Array, Array, Array]) -> Array:
            u, only_checks, unstable, was_passed = row
            error = jnp.where(only_checks, CUBIC_ERROR_IF_CHECKING, recorders.CUBIC_ERROR)
            agrees = (unstable[0] <= most) & (unstable[1] >= fewest)
            return was_passed | (recorders.passes(step, u, error, SAME_POINT) & agrees)

        rows = (roots.u, roots.only_checks, self.unstable, self.passed)
        passed = (
            over_rows(is_passed, rows, roots.length) if problem.algebra is Algebra.SCALAR else jax.vmap(is_passed)(rows)
        )
        value = jnp.where(step.accepted, step.row.u[-1], self.value)
        return Coverage(passed, self.unstable, self.on_slices + ((self.value > slices) != (value > slices)), value)

    def next_seed(self, roots: Roots, start: Array) -> Array:
        """The first root from here on that no curve has passed; `roots.checks_from` if there is none."""
        return first_index(lambda index: ~at(self.passed, index), start, roots.checks_from)

    def accounts_for(self, roots: Roots) -> Array:
        """Whether the roots on the fresh slices lie on curves too, and no slice has more roots than curves."""
        astray = first_index(lambda index: ~at(self.passed, index), roots.checks_from, roots.length)
        had_room = roots.length < len(roots.u)
        return had_room & (astray == roots.length) & jnp.all(roots.on_slices <= self.on_slices)
