"""Curves in two parameters on which an equilibrium, or a periodic point of a map, meets one more condition."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.continuation.walk import EVENT_STEP, SINGULAR_EVENT_STEP, Status
from bifurc.numerics import least_factor
from bifurc.numerics.arrays import no_drift
from bifurc.numerics.least_factor import LeastFactor
from bifurc.numerics.linalg import SMALL, Algebra, characteristic, determinant, norm, sort_descending
from bifurc.numerics.tolerances import HUGE, NOISE_FLOOR, ROUNDING
from bifurc.steady_states.problems.dense import DenseProblem
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.setting import Setting

OWN, OTHERS = 1, 2  # positions among the tests: the curve's own, then the growth rates of the other eigenvalues
MOST_STATES = 16  # for which a condition is a determinant. The Hopf condition is one of size n (n - 1) / 2


def usual_size(eigenvalues: np.ndarray) -> np.ndarray:
    """Along the last axis. The fastest modes of a large model say nothing of those that matter."""
    return np.sort(np.abs(eigenvalues), axis=-1)[..., :MOST_STATES].max(axis=-1)


class PlaneCurve(DenseProblem):
    """F(x, p) = 0 with one more equation. A subclass gives `condition`, and may give `own_test` and `is_critical`."""

    axes = 2
    critical = 1  # how many eigenvalues stay on the imaginary axis
    own_is_terminal = False

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        """The scalar that vanishes on the curve. `matrix` is the model's Jacobian by the states."""
        raise NotImplementedError

    def least_factor(self, matrix: Array) -> LeastFactor | None:
        """What stands for a condition that is a determinant, in a model of many states."""
        return None

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        """Changes sign at the curve's own special points. `critical` is the product of the critical eigenvalues."""
        return jnp.ones(())

    def is_critical(self, real: Array, imaginary: Array) -> Array:
        """Flags the eigenvalues that the condition holds on the imaginary axis."""
        return jnp.arange(len(real)) == jnp.argmin(jnp.hypot(real, imaginary))

    def residual(self, u: Array, data: Setting) -> Array:
        params = data.params_at(u[-2:])

        def rates_at(x: Array) -> Array:
            return self.dynamics.residual(x, params, data.period)

        x = u[: self.n]
        rates, slopes = self.dynamics.linearised_residual(x, params, no_drift(params), data.period)
        matrix = slopes[:, :-1]
        if self.n > MOST_STATES:
            weights = jax.lax.stop_gradient(self.weights(u, data)[: self.n])
            factor = self.least_factor(jax.lax.stop_gradient(matrix) * weights[:, None] / weights)
            if factor is not None:
                products = jax.vmap(lambda row: jax.jvp(rates_at, (x,), (row / weights,))[1] * weights)(factor.right)
                return jnp.append(rates, factor.with_slopes(products))
        return jnp.append(rates, self.condition(u, matrix, data))

    def own_rules(self) -> list[tuple[float, bool]]:
        others = [(SINGULAR_EVENT_STEP, False) for _ in range(self.dynamics.modes - self.critical)]
        return [(EVENT_STEP, self.own_is_terminal), *others]

    def own_tests(
        self, u: Array, tangent: Array, spectrum: tuple[Array, Array], data: Setting
    ) -> tuple[Array, Array, Array]:
        real, imaginary = spectrum
        critical, largest = self.is_critical(real, imaginary), jnp.max(jnp.hypot(real, imaginary))
        # The real part of the product of up to two.
        product = jnp.prod(jnp.where(critical, real, 1.0))
        if self.critical == 2:
            product -= jnp.prod(jnp.where(critical, imaginary, 1.0))
        own = self.own_test(u, tangent, product, data)
        order = jnp.where(critical, -jnp.inf, self.dynamics.growth(real, imaginary)[0])
        _, real, imaginary = sort_descending(order, real, imaginary)
        rates, rounding = (
            part[: self.dynamics.modes - self.critical] for part in self.dynamics.growth(real, imaginary)
        )
        noise = jnp.abs(rates) <= rounding + ROUNDING * largest
        return jnp.append(own, rates), jnp.append(False, noise), jnp.concatenate([real, imaginary])

    def _heading(self, tangent: Array, data: Setting) -> Array:
        return tangent[-2:] / (data.box.high - data.box.low)[-2:]

    def refresh(self, u: Array, tangent: Array, data: Setting, due: Array) -> tuple[Array, Array, Setting, Status]:
        """The heading follows the curve's line in the plane, and does not flip where the curve doubles back."""
        if not self.keeps_heading:
            return u, tangent, data, Status.RUNNING
        motion = self._heading(tangent, data)
        heading = motion / norm(motion) * jnp.where(jnp.sum(motion * data.heading) < 0, -1.0, 1.0)
        heading = jnp.where(norm(motion) > NOISE_FLOOR, heading, data.heading)
        return u, tangent, data._replace(heading=heading), Status.RUNNING


def _in_own_units(matrix: Array) -> Array:
    """Rates near one, which keeps a large determinant in range."""
    if len(matrix) <= SMALL:
        return matrix
    return matrix / jax.lax.stop_gradient(jnp.mean(jnp.abs(jnp.diagonal(matrix))) + 1 / HUGE)


class FoldCurve(PlaneCurve):
    """det J = 0. At a cusp the curve doubles back in the plane."""

    keeps_heading = True

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        return determinant(_in_own_units(matrix))

    def least_factor(self, matrix: Array) -> LeastFactor:
        return least_factor.of_determinant(matrix)

    def spectrum(self, u: Array, matrix: Array, data: Setting, last: Array) -> tuple[Array, Array]:
        """Beside a double zero, a large stiff matrix gives only the sum of the two accurately. One is zero here."""
        real, imaginary = super().spectrum(u, matrix, data, last)
        if self.n <= MOST_STATES:
            return real, imaginary
        values = real + 1j * imaginary
        zero, nearest = jnp.argsort(jnp.abs(values))[:2]
        values = values.at[nearest].add(values[zero]).at[zero].set(0)
        return values.real, values.imag

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        return jnp.sum(self._heading(tangent, data) * data.heading)


class HopfCurve(PlaneCurve):
    """Two eigenvalues sum to zero. Their product is the frequency squared, and the curve ends where it vanishes."""

    critical, own_is_terminal = 2, True

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        """The product of all sums of two eigenvalues: by Orlando's formula, Hurwitz's determinant of order n - 1."""
        if self.n > SMALL:
            return determinant(_bialternate(_in_own_units(matrix)))
        c = characteristic(matrix)
        if self.n == 2:
            return c[0]
        if self.n == 3:
            return c[0] * c[1] - c[2]
        return (c[0] * c[1] - c[2]) * c[2] - c[0] ** 2 * c[3]

    def least_factor(self, matrix: Array) -> LeastFactor:
        return least_factor.of_pairs(matrix, lambda a, b: a + b)

    def is_critical(self, real: Array, imaginary: Array) -> Array:
        sizes = jnp.hypot(real[:, None] + real[None], imaginary[:, None] + imaginary[None])
        return _least_pair(sizes)

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        return critical


def _least_pair(sizes: Array) -> Array:
    """Flags the two indices of a symmetric matrix's least entry off the diagonal."""
    above = jnp.where(np.tri(len(sizes), dtype=bool), jnp.inf, sizes)
    is_the_pair = np.arange(sizes.size).reshape(sizes.shape) == jnp.argmin(above)
    return jnp.any(is_the_pair | is_the_pair.T, axis=0)


def _wedge_indices(n: int) -> tuple[np.ndarray, ...]:
    """p and q along the rows, and r and s along the columns, of a matrix that acts on wedge products."""
    pairs = np.array(list(itertools.combinations(range(n), 2)))
    return *pairs.T[:, :, None], *pairs.T[:, None, :]


def _bialternate(matrix: Array) -> Array:
    """The action of the matrix on wedge products, whose eigenvalues are the sums of pairs of its own.

    This is the bialternate product 2A ⊙ I (as in Kuznetsov), of size n (n - 1) / 2.
    """
    p, q, r, s = _wedge_indices(len(matrix))
    return matrix[p, r] * (q == s) + matrix[q, s] * (p == r) - matrix[p, s] * (q == r) - matrix[q, r] * (p == s)


class FlipCurve(PlaneCurve):
    """A map has the multiplier -1. The residual's eigenvalues are the multipliers less one."""

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        return determinant(matrix + 2 * np.eye(self.n))

    def least_factor(self, matrix: Array) -> LeastFactor:
        return least_factor.of_determinant(matrix + 2 * np.eye(self.n))

    def is_critical(self, real: Array, imaginary: Array) -> Array:
        return super().is_critical(real + 2, imaginary)


class TorusCurve(PlaneCurve):
    """Two multipliers of a map have the product one. The curve ends where they meet at 1 or at -1, and turn real."""

    critical, own_is_terminal = 2, True

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        """The second compound matrix has the products of pairs as its eigenvalues."""
        step, (p, q, r, s) = matrix + np.eye(self.n), _wedge_indices(self.n)
        return determinant(step[p, r] * step[q, s] - step[p, s] * step[q, r] - np.eye(len(p)))

    def least_factor(self, matrix: Array) -> LeastFactor:
        return least_factor.of_pairs(matrix, lambda a, b: (a + 1) * (b + 1) - 1)

    def is_critical(self, real: Array, imaginary: Array) -> Array:
        a, b = real + 1, imaginary
        return _least_pair(jnp.hypot(jnp.outer(a, a) - jnp.outer(b, b) - 1, jnp.outer(a, b) + jnp.outer(b, a)))

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        """`critical` is 2 - 2 cos θ, so this is 4 sin² θ."""
        return critical * (4 - critical)


class EdgeCurve(PlaneCurve):
    """An equilibrium lies on the edge of the domain that `Setting.edge` names."""

    critical = 0
    FULL = -1  # in place of an index: the edge at which shares add up to one

    def condition(self, u: Array, matrix: Array, data: Setting) -> Array:
        position, state, value = self.position(u, data), data.edge[0], data.edge[1]
        gap = jnp.sum(jnp.where(np.arange(len(position)) == state, position, 0.0)) - value
        if self.dynamics.shares:
            return jnp.where(state == self.FULL, self.rest(u, data), gap)
        return gap

    def is_critical(self, real: Array, imaginary: Array) -> Array:
        return jnp.zeros(len(real), bool)


class CrossingCurve(PlaneCurve):
    """Transcritical and pitchfork points, by Moore's system: F + μψ = 0, ψ·F_x = 0, ψ·F_p = 0, |ψ| = 1.

    F_p is taken across the curve. The unknowns ψ and μ are in units of the typical rates; μ stays at zero for as
    long as an invariant face or a symmetry keeps the branches crossing.
    """

    keeps_heading = True

    def __init__(self, dynamics: Dynamics, algebra: Algebra = Algebra.LIBRARY) -> None:
        self.auxiliary = dynamics.size + 1
        super().__init__(dynamics, algebra)

    def residual(self, u: Array, data: Setting) -> Array:
        n = self.n
        left, unfolding = u[n : 2 * n], u[2 * n]
        across = jnp.stack([-data.heading[1], data.heading[0]]) * (data.box.high - data.box.low)[-2:]

        def rates(v: Array) -> Array:
            return self.dynamics.residual(v[:n], data.params_at(u[-2:] + v[n] * across), data.period)

        here = jnp.append(u[:n], 0.0)
        if n > MOST_STATES and self.dynamics.is_reversible:  # which spares the slopes of a whole Jacobian
            value, pull_back = jax.vjp(rates, here)
            (null,) = pull_back(left / data.typical)
        else:
            value, matrix = self.dynamics.linearised_residual(
                u[:n], data.params_at(u[-2:]), data.drift(across), data.period
            )
            null = jnp.sum((left / data.typical)[:, None] * matrix, axis=0)
        return jnp.concatenate([value + unfolding * left * data.typical, null, jnp.sum(left**2)[None] - 1])
