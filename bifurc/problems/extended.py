"""Square real systems whose solution is a bifurcation point, differentiable by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.problems import normal_forms
from bifurc.problems.field import Field

SUBSTEPS = 16  # on the way from the known parameters to the wanted ones
CROSSINGS = ("transcritical", "pitchfork")
KINDS = ("fold", "hopf", "period_doubling", "neimark_sacker", *CROSSINGS)


class Extended:
    """Unknowns: the state and the parameter, each over its scale; then the kind's eigenvector and scalar.

    A crossing uses Moore's system, whose scalar is the imperfection: zero for as long as the branches cross.
    """

    def __init__(
        self,
        field: Field,
        kind: str,
        axis: int,
        u: np.ndarray,
        scale: np.ndarray,
        jacobian: np.ndarray,
        frequency: float,
    ) -> None:
        self.field, self.kind, self.axis, self.scale, self.n = field, kind, axis, scale, field.size
        matrix = (jacobian * scale / scale[:-1, None])[:, :-1]
        self.rate = (
            1.0
            if field.discrete
            else float(np.abs(jacobian * scale / scale[:-1, None]).max()) * (kind not in CROSSINGS) or 1.0
        )
        near = {"hopf": 1j * frequency, "period_doubling": -2.0, "neimark_sacker": np.exp(1j * frequency) - 1}.get(
            kind, 0.0
        )
        right, left = (vector[0] for vector in normal_forms.eigenvectors(matrix[None], np.array([near])))
        self.vector = (left / np.linalg.norm(left)).real if kind in CROSSINGS else right
        extra = (
            [self.vector.real, [0.0]]
            if kind in CROSSINGS
            else [right.real, right.imag, [frequency / self.rate]]
            if np.iscomplex(near)
            else [right.real]
        )
        self.solution = np.concatenate([u / scale, *extra])

    def residual(self, y: Array, params: Array) -> Array:
        n = self.n

        def rates(u: Array) -> Array:
            at = jnp.where(np.arange(len(params)) == self.axis, u[n] * self.scale[n], params)
            return self.field.residual(u[:n] * self.scale[:n], at) / self.scale[:n] / self.rate

        value, matrix, v = rates(y[: n + 1]), jax.jacfwd(rates)(y[: n + 1]), y[n + 1 : 2 * n + 1]
        if self.kind in CROSSINGS:
            return jnp.concatenate([value + y[-1] * v, v @ matrix, jnp.stack([v @ self.vector - 1])])
        if self.kind in ("fold", "period_doubling"):
            return jnp.concatenate(
                [value, matrix[:, :n] @ v + 2 * (self.kind != "fold") * v, jnp.stack([v @ self.vector.real - 1])]
            )
        z = v + 1j * y[2 * n + 1 : -1]
        gap = jnp.append(
            matrix[:, :n] @ z - (jnp.exp(1j * y[-1]) - 1 if self.field.discrete else 1j * y[-1]) * z,
            z @ self.vector.conj() - 1,
        )
        return jnp.concatenate([value, gap.real, gap.imag])

    def slopes(self, params: np.ndarray) -> np.ndarray:
        """Of the state and the parameter by each entry of `params`; NaN where that entry breaks a crossing."""
        by_unknowns, by_params = (
            np.asarray(part) for part in jax.jit(jax.jacfwd(self.residual, (0, 1)))(self.solution, params)
        )
        slopes = -np.linalg.lstsq(np.nan_to_num(by_unknowns), np.nan_to_num(by_params), rcond=1e-15)[0]
        broken = (np.abs(slopes[-1]) > 1e-7 * np.abs(by_params).max(axis=0)) & (self.kind in CROSSINGS)
        result: np.ndarray = np.where(
            broken | ~np.isfinite(by_params).all(axis=0), np.nan, slopes[: self.n + 1] * self.scale[:, None]
        )
        return result

    def follow(self, known: np.ndarray, params: Array) -> Array:
        """The state and the parameter at `params`; NaN if the point is lost on the way there."""

        def find(_: Callable[[Array], Array], guess: Array) -> Array:
            def substep(k: Any, y: Array) -> Array:
                return _newton(
                    lambda y: self.residual(y, known + (k + 1) / SUBSTEPS * (lax.stop_gradient(params) - known)), y
                )

            solved: Array = lax.fori_loop(0, SUBSTEPS, substep, guess)
            return solved

        y = lax.custom_root(
            lambda y: self.residual(y, params),
            jnp.asarray(self.solution),
            find,
            lambda g, b: jnp.linalg.solve(jax.jacfwd(g)(b), b),
        )
        lost = (
            (jnp.abs(y[-1]) > 1e-9 if self.kind in CROSSINGS else y[-1] <= 0)
            if self.kind not in ("fold", "period_doubling")
            else False
        )
        return jnp.where(lost, jnp.nan, 1.0) * y[: self.n + 1] * self.scale


def _newton(function: Callable[[Array], Array], y: Array) -> Array:
    def iterate(carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        change = jnp.linalg.solve(jax.jacfwd(function)(carry[0]), -function(carry[0]))
        return carry[0] + change, jnp.max(jnp.abs(change) / (1 + jnp.abs(carry[0]))), carry[2] + 1

    y, size, _ = lax.while_loop(lambda carry: (carry[1] > 1e-11) & (carry[2] < 20), iterate, (y, jnp.ones(()), 0))
    return jnp.where(size < 1e-8, y, jnp.nan)
