"""A model's equations as the solvers see them: on the states that conservation laws leave free."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.model.equations import Equations
from bifurc.numerics.fusion import fused
from bifurc.numerics.linalg import product


class Field:
    """Each dependent state is its law's total less a combination of the free ones.

    The parameter vector holds the model's parameters, the time, the totals and the combinations.
    """

    def __init__(self, equations: Equations, dependent: tuple[int, ...]) -> None:
        self.equations, self.dependent = equations, dependent
        self.discrete, self.full_size = equations.discrete, equations.states.size
        self.free = np.setdiff1d(np.arange(self.full_size), dependent)
        self.size = len(self.free)
        self.first_total = equations.params.size + 1
        self.derived: dict[Any, Any] = {}

    @staticmethod
    def of(equations: Equations, dependent: tuple[int, ...] = ()) -> "Field":
        if dependent not in equations.derived:
            equations.derived[dependent] = Field(equations, dependent)
        field: Field = equations.derived[dependent]
        return field

    @property
    def fingerprint(self) -> str:
        return f"{self.equations.fingerprint} {self.dependent}"

    def expand(self, x: Array, params: Array) -> Array:
        """All states from the free ones."""
        if not self.dependent:
            return x
        totals, combinations = jnp.split(params[self.first_total :], [len(self.dependent)])
        values = jnp.concatenate([x, totals - product(combinations.reshape(len(totals), -1), x)])
        return values[np.argsort([*self.free, *self.dependent])]

    def expand_rows(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        """`expand` on the host, over leading axes that broadcast."""
        if not self.dependent:
            return x
        totals, combinations = np.split(params[..., self.first_total :], [len(self.dependent)], axis=-1)
        combinations = combinations.reshape((*totals.shape, self.size))
        values = np.concatenate([x, totals - np.sum(combinations * x[..., None, :], axis=-1)], axis=-1)
        return values[..., np.argsort([*self.free, *self.dependent])]

    def rhs(self, x: Array, params: Array) -> Array:
        # A tape's loop must be native even inside a kernel that cannot be.
        equations = fused(self.equations) if self.equations.taped else self.equations
        values: Array = equations(self.expand(x, params), params)
        return values[self.free] if self.dependent else values

    def residual(self, x: Array, params: Array, period: Any = 1) -> Array:
        """Zero at an equilibrium, or at a point that a map returns to after `period` steps."""
        if not self.discrete:
            return self.rhs(x, params)
        return lax.fori_loop(0, period, lambda _, state: self.rhs(state, params), x) - x
