"""Square real systems whose solution is a bifurcation point, differentiable by the implicit function theorem.

They are the fully extended systems of Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria (2000).
The unknowns y are the states and the parameter, each over its scale, followed by:

| Kind | Further unknowns |
|---|---|
| fold, period doubling | the right eigenvector |
| Hopf, Neimark-Sacker | its real and imaginary parts, and the frequency |
| transcritical, pitchfork | the left null vector, and the imperfection of Moore's system, which is zero |
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.linalg import solve
from bifurc.numerics.tolerances import NEGLIGIBLE, NOISE_FLOOR, ROUNDING, SOLVED
from bifurc.runtime.kernels import Kernel
from bifurc.steady_states.problems import normal_forms
from bifurc.systems.dynamics import Dynamics, Linearised
from bifurc.systems.setting import Setting

SIMPLE_CROSSINGS = ("transcritical", "pitchfork")
OSCILLATIONS = ("hopf", "neimark_sacker")
KINDS = ("fold", "hopf", "period_doubling", "neimark_sacker", *SIMPLE_CROSSINGS)

SUBSTEPS = 16  # on the way from the known parameters to the wanted ones
MOST_ITERATIONS = 20  # of Newton's method in each
ACCEPTED = NOISE_FLOOR / 10  # a last correction that is larger has not converged
SINGULAR = ROUNDING / 100  # of the largest singular value


class KnownPoint(NamedTuple, Generic[ArrayT]):
    """A bifurcation point that has been located, with the numbers that its system is written in."""

    solution: ArrayT
    params: ArrayT
    is_varied: ArrayT  # for each of those
    scale: ArrayT  # of the states and the varied parameter
    rate: ArrayT  # the unit of the residual
    vector: ArrayT  # rows for the real and the imaginary part of the one that normalises the eigenvector


class Extended(NamedTuple):
    dynamics: Dynamics
    kind: str

    def known_point(
        self,
        u: np.ndarray,
        setting: Setting,
        scale: np.ndarray,
        jacobian: np.ndarray,
        frequency: float,
        linearised: Linearised,
    ) -> KnownPoint:
        """At `u`, with its local scales."""
        dynamics, kind, scaled = self.dynamics, self.kind, jacobian * scale / scale[:-1, None]
        rate = 1.0  # at a crossing the whole Jacobian may vanish
        if not dynamics.fixed_step and kind not in SIMPLE_CROSSINGS:
            rate = float(np.abs(scaled).max()) or 1.0
        critical = complex(*dynamics.neutral(frequency, np)) if kind in OSCILLATIONS else self._shift
        matrices = linearised.scaled(scale)[0] if kind in OSCILLATIONS else scaled[None, :, :-1]
        vectors, (left,) = normal_forms.eigenvectors(matrices, np.array([critical]), dynamics.size)
        vector = vectors[0, : dynamics.size]
        further = [vector.real, vector.imag, [frequency / rate]] if kind in OSCILLATIONS else [vector.real]
        if kind in SIMPLE_CROSSINGS:
            vector = (left / np.linalg.norm(left)).real
            further = [vector, [0.0]]
        solution, is_varied = np.concatenate([u / scale, *further]), np.arange(len(setting.params)) == setting.axes[0]
        parts = np.array([vector.real, vector.imag])
        return KnownPoint(solution, setting.params, is_varied, scale, np.asarray(rate), parts)

    @property
    def _shift(self) -> float:
        return normal_forms.FLIP_SHIFT if self.kind == "period_doubling" else 0.0

    def residual(self, y: Array, params: Array, known: KnownPoint) -> Array:
        n, (along, across) = self.dynamics.size, known.vector
        u, v, scale = y[: n + 1], y[n + 1 : 2 * n + 1], known.scale[:n]

        def at(u: Array) -> tuple[Array, Array]:
            return u[:n] * scale, jnp.where(known.is_varied, u[n] * known.scale[n], params)

        def rates(u: Array) -> Array:
            return self.dynamics.residual(*at(u)) / scale / known.rate

        if self.kind in SIMPLE_CROSSINGS:
            return jnp.hstack([rates(u) + y[-1] * v, v @ jax.jacfwd(rates)(u), v @ along - 1])
        if self.kind in OSCILLATIONS:
            w, (real, imaginary) = y[2 * n + 1 : -1], self.dynamics.neutral(y[-1])
            mode = jnp.stack([v, w]) * scale
            by_v, by_w = self.dynamics.along_a_mode(*at(u), y[-1] * known.rate, mode) / scale / known.rate
            gaps = [by_v - real * v + imaginary * w, by_w - real * w - imaginary * v]
            return jnp.hstack([rates(u), *gaps, v @ along + w @ across - 1, w @ along - v @ across])
        slope = jax.jvp(rates, (u,), (jnp.append(v, 0.0),))[1]
        return jnp.hstack([rates(u), slope - self._shift * v, v @ along - 1])

    def jacobians(self, known: KnownPoint) -> tuple[Array, Array]:
        """By the unknowns and by the parameters."""
        return jax.jacfwd(self.residual, (0, 1))(known.solution, known.params, known)

    def slopes(self, known: KnownPoint) -> np.ndarray:
        """Of the state and the varied parameter by each parameter; NaN where that one breaks a crossing."""
        by_unknowns, by_params = Kernel(self.dynamics, self._replace(dynamics=self.dynamics.stand_in).jacobians)(known)
        slopes = -np.linalg.lstsq(np.nan_to_num(by_unknowns), np.nan_to_num(by_params), rcond=SINGULAR)[0]
        undefined = ~np.isfinite(by_params).all(axis=0)
        if self.kind in SIMPLE_CROSSINGS:
            undefined |= np.abs(slopes[-1]) > NOISE_FLOOR * np.abs(by_params).max(axis=0)
        return np.where(undefined, np.nan, slopes[: len(known.scale)] * known.scale[:, None])

    def position(self, values: Array, indices: Array, known: KnownPoint) -> Array:
        """All states and the varied parameter, with new values for some others. NaN if the point is lost on the way."""
        picks = indices[:, None] == np.arange(len(known.params))
        params = jnp.where(picks.any(axis=0), values @ picks.astype(float), known.params)

        y = self._root(params, known)
        u = jnp.where(self._is_lost(y), jnp.nan, 1.0) * y[: len(known.scale)] * known.scale
        return jnp.append(self.dynamics.expand(u[:-1], jnp.where(known.is_varied, u[-1], params)), u[-1])

    def _root(self, params: Array, known: KnownPoint) -> Array:
        @jax.custom_jvp
        def root(params: Array, known: KnownPoint) -> Array:
            def substep(k: Array, y: Array) -> Array:
                on_the_way = known.params + (k + 1) / SUBSTEPS * (params - known.params)
                return _newton(lambda y: self.residual(y, on_the_way, known), y)

            return staged.fori_loop(0, SUBSTEPS, substep, known.solution)

        @root.defjvp
        def moved(given: tuple[Array, KnownPoint], changes: tuple[Array, KnownPoint]) -> tuple[Array, Array]:
            y, (params, known) = root(*given), given
            misfit = jax.jvp(lambda params: self.residual(y, params, known), (params,), (changes[0],))[1]
            return y, -_solved(jax.jacfwd(self.residual)(y, params, known), misfit)

        return root(params, known)

    def _is_lost(self, y: Array) -> Array | bool:
        if self.kind in SIMPLE_CROSSINGS:
            return jnp.abs(y[-1]) > NEGLIGIBLE  # the branches no longer cross
        if self.kind in OSCILLATIONS:
            return y[-1] <= 0  # the frequency has vanished
        return False


def _solved(matrix: Array, right: Array) -> Array:
    """NaN if the matrix is singular. Many right sides share one inverse."""
    inverse, determinant = solve(matrix, jnp.eye(len(matrix)))
    return jnp.where(determinant == 0, jnp.nan, inverse) @ right


def _newton(function: Callable[[Array], Array], y: Array) -> Array:
    """NaN if it does not converge."""

    def iterate(carry: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        y, _, count = carry
        change = _solved(jax.jacfwd(function)(y), -function(y))
        return y + change, jnp.max(jnp.abs(change) / (1 + jnp.abs(y))), count + 1

    def unfinished(carry: tuple[Array, Array, int]) -> Array:
        _, size, count = carry
        return (size > SOLVED) & (count < MOST_ITERATIONS)

    y, size, _ = staged.while_loop(unfinished, iterate, (y, jnp.ones(()), 0))
    return jnp.where(size < ACCEPTED, y, jnp.nan)
