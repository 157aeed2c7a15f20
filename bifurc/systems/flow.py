"""Ordinary differential equations: dx/dt = f(x)."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.accurate import runs
from bifurc.integrate.accurate.runs import Ramp, Run
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.logarithms import coordinate_rates, coordinate_slopes
from bifurc.integrate.stepper import Method, Motion
from bifurc.model.model import Model
from bifurc.numerics.arrays import ArrayT, no_drift
from bifurc.numerics.tolerances import TOUCHING
from bifurc.systems.dynamics import Dynamics, OrbitProblem


class Flow(Dynamics):
    name = "flow"
    shift = 0.0
    oscillation = "hopf"
    orbit_problem = OrbitProblem.FREE_PERIOD
    trivial_multipliers = 1
    fewest_to_oscillate, fewest_for_chaos = 2, 3  # by Poincaré and Bendixson
    methods: ClassVar[tuple[Method, ...]] = (Method.EXPLICIT, Method.IMPLICIT)
    keeps_signs = True

    def residual(self, x: Array, params: Array, period: Array | int = 1) -> Array:
        return self.rhs(x, params)

    def linearised_residual(self, x: Array, params: Array, drift: Array, period: Array) -> tuple[Array, Array]:
        return self.linearised(x, params, drift)

    def growth(self, real: ArrayT, imaginary: ArrayT, xp: ModuleType = jnp) -> tuple[ArrayT, ArrayT]:
        return real, TOUCHING * xp.abs(imaginary)

    def thresholds(self, invariants: Sequence[Any]) -> dict[str, tuple[Any, Any]]:
        if len(invariants) == 1:
            return {}
        trace, pairs, *whole = invariants  # by Routh and Hurwitz
        return {self.oscillation: (trace * pairs - whole[0] if whole else trace, pairs)}

    def exponents(self, eigenvalues: np.ndarray) -> np.ndarray:
        return eigenvalues.real

    def neutral(self, frequency: ArrayT | float, xp: ModuleType = jnp) -> tuple[ArrayT, ArrayT]:
        return xp.zeros_like(frequency), xp.asarray(frequency)

    def harmonic(self, eigenvalue: np.ndarray, j: int, k: int) -> np.ndarray:
        return (j - k) * eigenvalue

    def motion(self, params: Array, logs: Array) -> Motion:
        """The rates."""

        def linearised(z: Array) -> tuple[Array, Array]:
            rates, slopes = coordinate_slopes(self.linearised, z, params, no_drift(params), logs)
            return rates, slopes[:, :-1]

        return Motion(lambda z: coordinate_rates(self.rhs, z, params, logs), linearised)

    def beat(self, params: np.ndarray) -> np.ndarray:
        return np.full(len(params), np.inf)

    def simulate(
        self, model: Model, x: np.ndarray, times: np.ndarray, tolerance: float, ramp: Ramp | None, log: StepLog | None
    ) -> Run:
        return runs.simulate(model, x, times, tolerance, ramp, log)
