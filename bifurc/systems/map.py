"""Difference equations: x(t + 1) = f(x(t))."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.accurate.iteration import iterate
from bifurc.integrate.accurate.runs import Ramp, Run
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.stepper import Method, Motion
from bifurc.model.model import Model
from bifurc.numerics import angles, staged
from bifurc.numerics.arrays import ArrayT, no_drift
from bifurc.numerics.linalg import product
from bifurc.numerics.tolerances import TOLERANCE
from bifurc.systems.dynamics import Dynamics, OrbitProblem


class Map(Dynamics):
    name = "map"
    shift = 1.0  # the residual is f(x) - x, and the multipliers are those of f
    oscillation, other_bifurcations = "neimark_sacker", ("period_doubling",)
    orbit_problem = OrbitProblem.ITERATES
    trivial_multipliers = 0
    fewest_to_oscillate, fewest_for_chaos = 1, 1
    methods = (Method.ITERATION,)
    fixed_step = 1
    keeps_signs = False

    def residual(self, x: Array, params: Array, period: Array | int = 1) -> Array:
        image = staged.fori_loop(0, period, lambda _, state: self.rhs(state, params), x)
        return angles.shortest(image - x, self.turns, jnp)

    def linearised_residual(self, x: Array, params: Array, drift: Array, period: Array) -> tuple[Array, Array]:
        def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            image, slopes = self.linearised(carry[0], params, drift)
            return image, product(slopes, jnp.concatenate([carry[1], identity[-1:]]))

        identity = np.eye(len(x) + 1)
        image, slopes = staged.fori_loop(0, period, step, (x, jnp.asarray(identity[:-1])))
        return angles.shortest(image - x, self.turns, jnp), slopes - identity[:-1]

    def growth(self, real: ArrayT, imaginary: ArrayT, xp: ModuleType = jnp) -> tuple[ArrayT, ArrayT]:
        return xp.sqrt((real + 1) ** 2 + imaginary**2) - 1, xp.full(real.shape, TOLERANCE)

    def thresholds(self, invariants: Sequence[Any]) -> dict[str, tuple[Any, Any]]:
        trace, pairs, whole = [*invariants, 0, 0][:3]
        circle = whole * (whole - trace) + pairs - 1, 4 - (trace - whole) ** 2  # by Jury
        return {self.other_bifurcations[0]: (1 + trace + pairs + whole, 1), self.oscillation: circle}

    def exponents(self, eigenvalues: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.abs(eigenvalues))

    def neutral(self, frequency: ArrayT | float, xp: ModuleType = jnp) -> tuple[ArrayT, ArrayT]:
        return xp.cos(frequency) - 1, xp.sin(frequency)

    def harmonic(self, eigenvalue: np.ndarray, j: int, k: int) -> np.ndarray:
        return eigenvalue**j * eigenvalue.conj() ** k - 1

    def motion(self, params: Array, logs: Array) -> Motion:
        """The next state. None is held as a logarithm."""

        def linearised(x: Array) -> tuple[Array, Array]:
            image, slopes = self.linearised(x, params, no_drift(params))
            return image, slopes[:, :-1]

        return Motion(lambda x: self.rhs(x, params), linearised)

    def beat(self, params: np.ndarray) -> np.ndarray:
        return np.ones(len(params))

    def simulate(
        self, model: Model, x: np.ndarray, times: np.ndarray, tolerance: float, ramp: Ramp | None, log: StepLog | None
    ) -> Run:
        return iterate(model, x, times, ramp)
