"""Curves of Hopf points of a model with delays, on its true characteristic equation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics.arrays import generic_vector, no_drift
from bifurc.numerics.linalg import solve
from bifurc.numerics.tolerances import HUGE, LOCATED, NEARBY, NOISE_FLOOR
from bifurc.steady_states.problems.curves import HopfCurve
from bifurc.systems.setting import Box, Setting


class DelayedHopfCurve(HopfCurve):
    """iω is a root. The auxiliary unknown is ω over the usual rate, and the curve ends where it vanishes.

    The characteristic matrix there is P + iωQ. Bordered, it gives a number a + iωb that vanishes with its determinant.
    The equations are a = 0 and b = 0, which stay regular at a Bogdanov-Takens point.
    """

    auxiliary = 1
    auxiliary_box = Box(-1 / NOISE_FLOOR, 1 / NOISE_FLOOR, NEARBY, 0.0, 1 / NOISE_FLOOR, 1.0, 1.0)

    def residual(self, u: Array, data: Setting) -> Array:
        n, params, field = self.n, data.params_at(u[-2:]), self.dynamics.field
        rate, lags = self.usual_rate(data), field.lags(params)
        rates, slopes, _ = field.linearised(jnp.tile(u[:n], (len(lags), 1)), params, no_drift(params))
        weights = jax.lax.stop_gradient(self.weights(u, data)[:n])
        slopes, angles = slopes * weights[:, None, None] / weights[None, None], u[n] * rate * lags
        is_small = jnp.abs(angles) < LOCATED
        sinc = jnp.where(is_small, 1 - angles**2 / 6, jnp.sin(angles) / jnp.where(is_small, 1.0, angles))
        p = -jnp.sum(slopes * jnp.cos(angles)[None, :, None], axis=1) / rate
        q = jnp.pad(jnp.sum(slopes * (lags * sinc)[None, :, None], axis=1) + np.eye(n), ((0, 1), (0, 1)))

        borders = np.zeros((n + 1, n + 1))
        borders[:n, n], borders[n, :n] = np.split(generic_vector(2 * n + 1)[1:], 2)
        p = jnp.pad(p, ((0, 1), (0, 1))) + borders
        matrix = jnp.vstack([jnp.hstack([p, -(u[n] ** 2) * q]), jnp.hstack([q, p])])
        solution = solve(matrix, jnp.eye(2 * n + 2)[:, n, None])[0][:, 0]
        return jnp.concatenate([rates, solution[n, None], solution[-1:]])

    def own_test(self, u: Array, tangent: Array, critical: Array, data: Setting) -> Array:
        return u[self.n]

    def completed(self, u: np.ndarray, data: Setting) -> np.ndarray:
        """With the frequency of the root that is nearest to the axis."""
        x, params, frequencies = u[:, : self.n], data.params_at(u[:, -2:], np), np.full(len(u), NEARBY)
        if (known := self.dynamics.resolves(x, params)).any():
            roots = self.dynamics.eigenvalues(x[known], params[known], np.empty(0))
            nearest = np.argmin(np.where(roots.imag > 0, np.abs(roots.real), HUGE), axis=1)
            found = roots[np.arange(len(roots)), nearest].imag / self.usual_rate(data, np)
            frequencies[known] = np.where(found > 0, found, NEARBY)
        return np.insert(u, self.n, frequencies, axis=1)
