"""Small noise around a stable equilibrium: its covariance, its memory, and how far it is from being small."""

from functools import cached_property

import numpy as np
from scipy import linalg

from bifurc.integrate.noisy import faces
from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import LOCATED, ROUNDING, SAME_POINT, TINY
from bifurc.systems.system import System

REACH = 2.0  # standard deviations, at which the equations are compared with their linear form
TRUSTED = 0.3  # of the `nonlinearity`. Beside a fold, the variance is then right to about a tenth


class Coefficients:
    """Of a noisy model, at rows of free states."""

    def __init__(self, system: System, params: np.ndarray) -> None:
        self.system, self.dynamics, self.params = system, system.dynamics, params

    def rates(self, x: np.ndarray) -> np.ndarray:
        """For a map, its change in one step."""
        dynamics = self.dynamics
        values = evaluate(dynamics.equations, dynamics.expand_rows(x, self.params), self.params[: dynamics.first_total])
        return values[:, dynamics.free] - dynamics.shift * x

    def all_kicks(self, x: np.ndarray) -> np.ndarray:
        states, is_a_map = self.dynamics.expand_rows(x, self.params), bool(self.dynamics.fixed_step)
        return faces.kicks(self.system.model, is_a_map, states, self.params[: self.dynamics.first_total])

    def kicks(self, x: np.ndarray) -> np.ndarray:
        """In the shape (rows, processes, free states)."""
        return self.all_kicks(x)[..., self.dynamics.free]


class LinearNoise:
    def __init__(self, coefficients: Coefficients, x: np.ndarray, jacobian: np.ndarray) -> None:
        """The Jacobian is that of the `rates`."""
        self.coefficients, self.dynamics, self.x, self.jacobian = coefficients, coefficients.dynamics, x, jacobian
        kicks = coefficients.all_kicks(x[None])[0]
        self.kicks = kicks[:, self.dynamics.free]
        if (np.abs(self.kicks @ self.expansion - kicks) > SAME_POINT * np.abs(kicks).max()).any():
            raise ValueError(
                "The noise changes a total that the equations conserve, which would wander without bound. Write it "
                "as a flow between states, with a `wiener` line, or leave out a state."
            )

    @cached_property
    def expansion(self) -> np.ndarray:
        """How each free state moves all states."""
        moves, dynamics = (
            LOCATED * (np.abs(self.x) + self.coefficients.system.setting.box.floor[self.dynamics.free]),
            self.dynamics,
        )
        above, below = (
            dynamics.expand_rows(self.x + sign * np.diag(moves), self.coefficients.params) for sign in (1, -1)
        )
        slopes = (above - below) / (2 * moves[:, None])
        slopes[:, dynamics.free] = np.eye(len(moves))
        return slopes

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the free states, by Lyapunov's equation."""
        balanced, (units, _) = linalg.matrix_balance(self.jacobian, permute=False, separate=True)
        noise = (self.kicks / units).T @ (self.kicks / units)
        if self.dynamics.fixed_step:
            solved = linalg.solve_discrete_lyapunov(balanced + np.eye(len(units)), noise)
        else:
            solved = linalg.solve_continuous_lyapunov(balanced, -noise)
        is_reached = np.diag(solved) > ROUNDING**2 * np.diag(solved).max()
        return np.asarray(solved * np.outer(units * is_reached, units * is_reached))

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return np.linalg.eigvals(self.jacobian)

    @property
    def recovery_rate(self) -> float:
        return float(-self.dynamics.exponents(self.eigenvalues + self.dynamics.shift).max())

    def propagator(self, time: float) -> np.ndarray:
        if self.dynamics.fixed_step:
            return np.linalg.matrix_power(self.jacobian + np.eye(len(self.x)), round(time))
        return np.asarray(linalg.expm(time * self.jacobian))

    def autocovariance(self, lag: float) -> np.ndarray:
        """Of each of all states."""
        return np.einsum("fs,fg,gs->s", self.expansion, self.propagator(lag) @ self.covariance, self.expansion)

    @property
    def nonlinearity(self) -> float:
        """What the linear form leaves out at the edge of the cloud, as a share of what it has. Infinite if undefined.

        A weakly damped oscillation feels it once in each turn, and so counts it more.
        """
        sizes = np.sqrt(np.diag(self.covariance))
        if not sizes.any():
            return 0.0
        sizes = np.where(sizes > 0, sizes, np.inf)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(sizes, sizes))
        axes = REACH * (vectors * np.sqrt(np.abs(values))).T * np.nan_to_num(sizes, posinf=0)
        axes = np.vstack([axes, (axes[-1] + axes[:-1]) / np.sqrt(2), (axes[-1] - axes[:-1]) / np.sqrt(2)])
        ahead, behind = (self.coefficients.rates(self.x + own) - own @ self.jacobian.T for own in (axes, -axes))
        even, odd = (
            np.abs(np.linalg.solve(self.jacobian, own.T).T / (2 * REACH * sizes)).max()
            for own in (ahead + behind, ahead - behind)
        )
        turns = np.max(
            np.abs(self.eigenvalues) / np.abs(self.dynamics.growth(self.eigenvalues.real, self.eigenvalues.imag, np)[0])
        )
        kicks = self.coefficients.kicks(self.x + np.vstack([axes, -axes])) / sizes
        louder = np.abs(np.linalg.norm(kicks, axis=(1, 2)) / (np.linalg.norm(self.kicks / sizes) + TINY) - 1).max()
        return float(np.nan_to_num(np.max([even * np.sqrt(turns), odd * turns, louder / 2]), nan=np.inf))
