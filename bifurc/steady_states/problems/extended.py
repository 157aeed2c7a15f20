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

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics import staged
from bifurc.numerics.tolerances import NEGLIGIBLE, NOISE_FLOOR, ROUNDING, SOLVED
from bifurc.steady_states.problems import normal_forms
from bifurc.systems.dynamics import Dynamics

SIMPLE_CROSSINGS = ("transcritical", "pitchfork")
OSCILLATIONS = ("hopf", "neimark_sacker")
KINDS = ("fold", "hopf", "period_doubling", "neimark_sacker", *SIMPLE_CROSSINGS)

SUBSTEPS = 16  # on the way from the known parameters to the wanted ones
MOST_ITERATIONS = 20  # of Newton's method in each
ACCEPTED = NOISE_FLOOR / 10  # a last correction that is larger has not converged
SINGULAR = ROUNDING / 100  # of the largest singular value


class Extended:
    def __init__(
        self,
        dynamics: Dynamics,
        kind: str,
        axis: int,
        u: np.ndarray,
        scale: np.ndarray,
        jacobian: np.ndarray,
        frequency: float,
    ) -> None:
        """At the point `u` of this kind, with its local scales. `axis` is the varied parameter's index."""
        self.dynamics, self.kind, self.axis, self.scale, self.n = dynamics, kind, axis, scale, dynamics.size
        scaled = jacobian * scale / scale[:-1, None]
        self.rate = 1.0  # the unit of the residual; at a crossing the whole Jacobian may vanish
        if not dynamics.fixed_step and kind not in SIMPLE_CROSSINGS:
            self.rate = float(np.abs(scaled).max()) or 1.0

        critical = {
            dynamics.oscillation: dynamics.neutral(frequency, np),
            "period_doubling": normal_forms.FLIP_SHIFT,
        }.get(kind, 0.0)
        (right,), (left,) = normal_forms.eigenvectors(scaled[None, :, :-1], np.array([critical]))
        if kind in SIMPLE_CROSSINGS:
            self.vector = (left / np.linalg.norm(left)).real
            further = [self.vector, [0.0]]
        elif kind in OSCILLATIONS:
            self.vector, further = right, [right.real, right.imag, [frequency / self.rate]]
        else:
            self.vector, further = right, [right.real]
        self.solution = np.concatenate([u / scale, *further])

    def residual(self, y: Array, params: Array) -> Array:
        n = self.n

        def rates(u: Array) -> Array:
            varied = jnp.where(np.arange(len(params)) == self.axis, u[n] * self.scale[n], params)
            return self.dynamics.residual(u[:n] * self.scale[:n], varied) / self.scale[:n] / self.rate

        value, matrix, v = rates(y[: n + 1]), jax.jacfwd(rates)(y[: n + 1]), y[n + 1 : 2 * n + 1]
        if self.kind in SIMPLE_CROSSINGS:
            return jnp.concatenate([value + y[-1] * v, v @ matrix, jnp.stack([v @ self.vector - 1])])
        if self.kind in OSCILLATIONS:
            z = v + 1j * y[2 * n + 1 : -1]
            eigenvalue = self.dynamics.neutral(y[-1])
            gap = jnp.append(matrix[:, :n] @ z - eigenvalue * z, z @ self.vector.conj() - 1)
            return jnp.concatenate([value, gap.real, gap.imag])
        shift = 0.0 if self.kind == "fold" else normal_forms.FLIP_SHIFT
        return jnp.concatenate([value, matrix[:, :n] @ v - shift * v, jnp.stack([v @ self.vector.real - 1])])

    def slopes(self, params: np.ndarray) -> np.ndarray:
        """Of the state and the parameter by each entry of `params`; NaN where that entry breaks a crossing."""
        by_unknowns, by_params = map(np.asarray, jax.jit(jax.jacfwd(self.residual, (0, 1)))(self.solution, params))
        slopes = -np.linalg.lstsq(np.nan_to_num(by_unknowns), np.nan_to_num(by_params), rcond=SINGULAR)[0]
        undefined = ~np.isfinite(by_params).all(axis=0)
        if self.kind in SIMPLE_CROSSINGS:
            undefined |= np.abs(slopes[-1]) > NOISE_FLOOR * np.abs(by_params).max(axis=0)
        return np.where(undefined, np.nan, slopes[: self.n + 1] * self.scale[:, None])

    def follow(self, known: np.ndarray, params: Array) -> Array:
        """The state and the parameter at `params`; NaN if the point is lost on the way there from `known`."""

        def substep(k: Array, y: Array) -> Array:
            on_the_way = known + (k + 1) / SUBSTEPS * (lax.stop_gradient(params) - known)
            return _newton(lambda y: self.residual(y, on_the_way), y)

        y = lax.custom_root(
            lambda y: self.residual(y, params),
            jnp.asarray(self.solution),
            solve=lambda _, guess: staged.fori_loop(0, SUBSTEPS, substep, guess),
            tangent_solve=lambda linear, right: jnp.linalg.solve(jax.jacfwd(linear)(right), right),
        )
        return jnp.where(self._is_lost(y), jnp.nan, 1.0) * y[: self.n + 1] * self.scale

    def _is_lost(self, y: Array) -> Array | bool:
        if self.kind in SIMPLE_CROSSINGS:
            return jnp.abs(y[-1]) > NEGLIGIBLE  # the branches no longer cross
        if self.kind in OSCILLATIONS:
            return y[-1] <= 0  # the frequency has vanished
        return False


def _newton(function: Callable[[Array], Array], y: Array) -> Array:
    """NaN if it does not converge."""

    def iterate(carry: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        y, _, count = carry
        change = jnp.linalg.solve(jax.jacfwd(function)(y), -function(y))
        return y + change, jnp.max(jnp.abs(change) / (1 + jnp.abs(y))), count + 1

    def unfinished(carry: tuple[Array, Array, int]) -> Array:
        _, size, count = carry
        return (size > SOLVED) & (count < MOST_ITERATIONS)

    y, size, _ = staged.while_loop(unfinished, iterate, (y, jnp.ones(()), 0))
    return jnp.where(size < ACCEPTED, y, jnp.nan)
