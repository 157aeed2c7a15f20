"""A model's equations as the solvers see them: on the states that conservation laws leave free."""

from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.model.equations import Equations, Formulas
from bifurc.model.switches import Switches
from bifurc.numerics.arrays import ArrayT
from bifurc.numerics.linalg import MOST_PORTABLE, product
from bifurc.runtime.kernel_key import Owner


class Buffer(NamedTuple):
    """A fast buffer, of which the share x/(x + constant) is bound."""

    state: int
    constant: float


class Field(Owner):
    """Each dependent state is its law's total less a combination of the free ones and of the buffers' bound shares.

    The parameter vector holds the model's parameters, the time, the totals and the combinations.
    A *forced* field has the `period` with which it repeats in time.
    """

    def __init__(
        self, equations: Equations, dependent: tuple[int, ...], buffers: tuple[Buffer, ...], period: Formulas | None
    ) -> None:
        super().__init__()
        self.equations, self.dependent, self.buffers = equations, dependent, buffers
        self.period, self.forced = period, period is not None
        self.discrete, self.full_size = equations.discrete, equations.states.size
        self.free = np.setdiff1d(np.arange(self.full_size), dependent)
        self.size = len(self.free)
        self.first_total = equations.params.size + 1

    @staticmethod
    def of(
        equations: Equations,
        dependent: tuple[int, ...] = (),
        buffers: tuple[Buffer, ...] = (),
        period: Formulas | None = None,
    ) -> "Field":
        """The one field for these arguments, so that all its users share its compiled code."""
        key = (dependent, buffers, period and period.fingerprint)
        return equations.once(key, lambda: Field(equations, dependent, buffers, period))

    @property
    def time_index(self) -> int:
        """In the parameter vector."""
        return self.first_total - 1

    @cached_property
    def moving(self) -> "Field":
        """The field along whose orbits nothing else changes: this one, or if it is forced the one with its phase."""
        return PhasedField(self.equations, self.dependent, self.buffers, self.period) if self.forced else self

    @property
    def suits_scalar_code(self) -> bool:
        """In a single run. Written out, a larger model would compile too slowly."""
        period_suits = self.period is None or self.period.suit_scalar_code()
        return self.size <= MOST_PORTABLE and self.equations.suit_scalar_code() and period_suits

    def terms(self, x: ArrayT, xp: ModuleType = jnp) -> ArrayT:
        """What the laws combine: the free states, and then the buffers' bound shares."""
        if not self.buffers:
            return x
        states, constants = zip(*self.buffers)
        amounts = x[..., np.searchsorted(self.free, states)]
        with np.errstate(divide="ignore", invalid="ignore"):
            return xp.concatenate([x, amounts / (amounts + np.array(constants))], axis=-1)

    def expand(self, x: Array, params: Array) -> Array:
        """All states from the free ones."""
        if not self.dependent:
            return x
        totals, combinations = jnp.split(params[self.first_total :], [len(self.dependent)])
        values = jnp.concatenate([x, totals - product(combinations.reshape(len(totals), -1), self.terms(x))])
        return values[np.argsort([*self.free, *self.dependent])]

    def expand_rows(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        """`expand` on the host, over leading axes that broadcast."""
        if not self.dependent:
            return x
        totals, combinations = np.split(params[..., self.first_total :], [len(self.dependent)], axis=-1)
        combinations = combinations.reshape((*totals.shape, len(self.free) + len(self.buffers)))
        dependent = totals - np.sum(combinations * self.terms(x, np)[..., None, :], axis=-1)
        return np.concatenate([x, dependent], axis=-1)[..., np.argsort([*self.free, *self.dependent])]

    def rhs(self, x: Array, params: Array) -> Array:
        values = self.equations(self.expand(x, params), params)
        return values[self.free] if self.dependent else values

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.equations)

    def switch_values(self, x: Array, params: Array) -> Array:
        return self.switches(self.expand(x, params), params)

    def residual(self, x: Array, params: Array, period: Array | int = 1) -> Array:
        """Zero at an equilibrium, or at a point that a map returns to after `period` steps."""
        if not self.discrete:
            return self.rhs(x, params)
        return lax.fori_loop(0, period, lambda _, state: self.rhs(state, params), x) - x


LEAD = 4  # periods from t = 0 to phase zero. An orbit may begin before that, and `fmod` repeats only while t > 0


class PhasedField(Field):
    """A forced field with one more coordinate at the end: its *phase*, which is the time in periods of the forcing."""

    def __init__(
        self, equations: Equations, dependent: tuple[int, ...], buffers: tuple[Buffer, ...], period: Formulas | None
    ) -> None:
        super().__init__(equations, dependent, buffers, period)
        self.size += 1

    @cached_property
    def moving(self) -> Field:
        return self

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.equations, with_seasons=True)

    def _at_phase(self, phase: Array, params: Array) -> tuple[Array, Array]:
        """The parameter vector with that time, and the period."""
        assert self.period is not None
        period = self.period(jnp.zeros(self.full_size), params)[0]
        return jnp.where(np.arange(len(params)) == self.time_index, period * (phase + LEAD), params), period

    def rhs(self, x: Array, params: Array) -> Array:
        params, period = self._at_phase(x[-1], params)
        return jnp.append(super().rhs(x[:-1], params), 1 / period)

    def switch_values(self, x: Array, params: Array) -> Array:
        return super().switch_values(x[:-1], self._at_phase(x[-1], params)[0])
