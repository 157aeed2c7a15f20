"""Curves in two parameters on which an equilibrium meets one more condition."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics.continuation import HOP, SINGULAR_HOP, Status
from bifurc.numerics.linalg import SMALL, characteristic, determinant, eigenvalues, norm, sort_descending
from bifurc.problems.dense import DenseProblem, Setting, value_and_jacobian

OWN, OTHERS = 1, 2  # positions among the tests: the curve's own, then the real parts of the other eigenvalues
MOST_STATES = 16  # the Hopf condition is a determinant of size n (n - 1) / 2


class PlaneCurve(DenseProblem):
    axes = 2
    critical = 1  # how many eigenvalues stay on the imaginary axis
    own_is_terminal = False

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        raise NotImplementedError

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        return jnp.ones(())

    def is_critical(self, values: Array) -> Array:
        return jnp.arange(self.n) == jnp.argmin(jnp.abs(values))

    def residual(self, u: Array, data: Setting) -> Array:
        params = data.params_at(u[-2:])
        rates, matrix = value_and_jacobian(lambda x: self.field.residual(x, params, data.period), u[: self.n])
        return jnp.append(rates, self.condition(u, matrix, data))

    def own_hops(self) -> tuple[list[float], list[bool]]:
        others = self.n - self.critical
        return [HOP] + [SINGULAR_HOP] * others, [self.own_is_terminal] + [False] * others

    def own_tests(self, u: Array, tangent: Array, jacobian: Array, data: Setting) -> tuple[Array, Array, Array]:
        real, imaginary = eigenvalues(jacobian[: self.n, : self.n])
        values = real + 1j * imaginary
        critical = self.is_critical(values)
        own = self.own_test(u, tangent, jnp.prod(jnp.where(critical, values, 1.0)).real, data)
        _, real, imaginary = sort_descending(jnp.where(critical, -jnp.inf, real), real, imaginary)
        others = slice(self.n - self.critical)
        noise = jnp.abs(real[others]) <= 1e-10 * jnp.abs(imaginary[others]) + 1e-13 * jnp.max(jnp.abs(values))
        return jnp.append(own, real[others]), jnp.append(False, noise), jnp.concatenate([real, imaginary])

    def _heading(self, tangent: Array, data: Setting) -> Array:
        return tangent[-2:] / (data.box.high - data.box.low)[-2:]

    def refresh(self, u: Array, tangent: Array, data: Setting, due: Array) -> tuple[Array, Array, Setting, Any]:
        """`aim` follows the curve's line in the plane, and does not flip where the curve doubles back."""
        if not self.keeps_heading:
            return u, tangent, data, Status.RUNNING
        heading = self._heading(tangent, data)
        aim = heading / norm(heading) * jnp.where(jnp.sum(heading * data.aim) < 0, -1.0, 1.0)
        return u, tangent, data._replace(aim=jnp.where(norm(heading) > 1e-7, aim, data.aim)), Status.RUNNING


def _in_own_units(matrix: Array) -> Array:
    """Rates near one, which keeps a large determinant in range."""
    return (
        matrix
        if len(matrix) <= SMALL
        else matrix / jax.lax.stop_gradient(jnp.mean(jnp.abs(jnp.diagonal(matrix))) + 1e-100)
    )


class FoldCurve(PlaneCurve):
    """det J = 0. At a cusp the curve doubles back in the plane."""

    keeps_heading = True

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        return determinant(_in_own_units(matrix))

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        return jnp.sum(self._heading(tangent, data) * data.aim)


class HopfCurve(PlaneCurve):
    """Two eigenvalues sum to zero. Their product is the frequency squared, and the curve ends where it vanishes."""

    critical, own_is_terminal = 2, True

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        if self.n > SMALL:
            return determinant(_bialternate(_in_own_units(matrix)))
        c: list[Any] = [*characteristic(matrix), 0.0]  # the Hurwitz determinant of order n - 1
        return (
            c[0]
            if self.n == 2
            else c[0] * c[1] - c[2]
            if self.n == 3
            else (c[0] * c[1] - c[2]) * c[2] - c[0] ** 2 * c[3]
        )

    def is_critical(self, values: Array) -> Array:
        sums = jnp.where(np.tri(self.n, dtype=bool), jnp.inf, jnp.abs(values[:, None] + values[None, :]))
        first, second = jnp.divmod(jnp.argmin(sums), self.n)
        return (jnp.arange(self.n) == first) | (jnp.arange(self.n) == second)

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        return critical


def _bialternate(matrix: Array) -> Array:
    """The action of the matrix on wedge products, whose eigenvalues are the sums of pairs of its own."""
    pairs = np.array(list(itertools.combinations(range(len(matrix)), 2)))
    (p, q), (r, s) = pairs.T[:, :, None], pairs.T[:, None, :]
    return matrix[p, r] * (q == s) + matrix[q, s] * (p == r) - matrix[p, s] * (q == r) - matrix[q, r] * (p == s)


class EdgeCurve(PlaneCurve):
    """An equilibrium lies on the domain's edge. `aim` holds the state's index and the edge's value."""

    critical = 0
    FULL = -1  # in place of an index: the edge at which shares add up to one

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        shown = self.shown(u, data)
        gap = jnp.sum(jnp.where(np.arange(len(shown)) == data.aim[0], shown, 0.0)) - data.aim[1]
        return jnp.where(data.aim[0] == self.FULL, self.rest(u, data), gap) if self.field.equations.shares else gap

    def is_critical(self, values: Array) -> Array:
        return jnp.zeros(self.n, bool)


class CrossingCurve(PlaneCurve):
    """Transcritical and pitchfork points, by Moore's system: F + μψ = 0, ψ·F_x = 0, ψ·F_p = 0, |ψ| = 1.

    F_p is taken across the curve. The unknowns ψ and μ are in units of the typical rates; μ stays at zero for as
    long as an invariant face or a symmetry keeps the branches crossing.
    """

    keeps_heading = True

    def __init__(self, field: Any, portable: bool = False) -> None:
        self.auxiliary = field.size + 1
        super().__init__(field, portable)

    def residual(self, u: Array, data: Setting) -> Array:
        n = self.n
        left, unfolding = u[n : 2 * n], u[2 * n]
        across = jnp.stack([-data.aim[1], data.aim[0]]) * (data.box.high - data.box.low)[-2:]

        def rates(v: Array) -> Array:
            return self.field.residual(v[:n], data.params_at(u[-2:] + v[n] * across), data.period)

        value, matrix = value_and_jacobian(rates, jnp.append(u[:n], 0.0))
        null = jnp.sum((left / data.typical)[:, None] * matrix, axis=0)
        return jnp.concatenate([value + unfolding * left * data.typical, null, jnp.sum(left**2)[None] - 1])
