"""What the solvers need to know of a kind of model. Each kind is a subclass, in a file of its own."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.integrate.accurate.runs import Ramp, Run
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.delayed.field import Field
from bifurc.integrate.stepper import Method, Motion
from bifurc.model.equations import MODE, Equations, Formulas
from bifurc.model.model import Model
from bifurc.model.sampling import after_jumps, evaluate
from bifurc.model.switches import Switches
from bifurc.model.switching import BY_THE_STATE
from bifurc.numerics.arrays import ArrayT, Scalar, linearised
from bifurc.numerics.linalg import Algebra, eigenvalues, host_eigenvalues, product
from bifurc.runtime.kernel_key import Owner, own_attributes
from bifurc.runtime.subroutine import Subroutine


class Buffer(NamedTuple):
    """A fast buffer, of which the share x/(x + constant) is bound."""

    state: int
    constant: float


class OrbitProblem(enum.Enum):
    """How periodic orbits are solved for."""

    ITERATES = enum.auto()  # as the fixed points of an iterate
    FREE_PERIOD = enum.auto()  # by collocation, from Hopf points and runs, with the period as an unknown
    GIVEN_PERIOD = enum.auto()  # by collocation, from shooting, over whole periods of a forcing
    PASSAGES = enum.auto()  # by multiple shooting, through jumps and around angles
    DELAYS = enum.auto()  # as with a free period, by collocation in which each point reads earlier ones


# From the coefficients of ε, ε², ... in the state (points, curves, order, n) and of ε in the varied parameter
# (points, curves), to those of the residual.
Expansion = Callable[[np.ndarray, Scalar], np.ndarray]


class Linearised(NamedTuple):
    """The ordinary system from which the normal forms at some points of rest are read."""

    expand: Expansion
    matrices: np.ndarray
    by_parameter: np.ndarray
    states: np.ndarray  # for each coordinate, the free state of which it is the present value, or else an earlier one

    @property
    def own(self) -> int:
        """How many coordinates, from the first, are present values."""
        return int(self.states.max()) + 1

    def scaled(self, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrices in these units of the free states, and the unit of each coordinate."""
        units = scale[self.states]
        return self.matrices * units / units[:, None], units


class _Subroutines(NamedTuple):
    rates: Subroutine
    switches: Subroutine
    jumps: np.ndarray  # for each switch, whether the rates may jump there
    start: Subroutine | None
    levels: Subroutine | None
    reset: Subroutine | None


class Dynamics(Owner, ABC):
    """A model's equations, on the states that conservation laws leave free. It owns the code that is compiled for them.

    Each dependent state is its law's total less a combination of the free ones and of the buffers' bound shares.
    The parameter vector holds the model's parameters, the time, the totals and the combinations. Where initial values
    follow a varied parameter, it holds only the part of each total that they leave.
    """

    name: ClassVar[str]  # in tables and files

    # Rest and stability.
    has_equilibria: ClassVar[bool] = True  # otherwise even a solution that stands still is found as an orbit
    shift: ClassVar[float]  # from the eigenvalues of `residual` to those that are reported
    oscillation: ClassVar[str]  # the bifurcation at which a complex pair turns unstable
    other_bifurcations: ClassVar[tuple[str, ...]] = ()  # at which a real eigenvalue does so, beside those at zero

    # Orbits.
    orbit_problem: ClassVar[OrbitProblem]
    trivial_multipliers: ClassVar[int]  # that are one, because any shift in time gives the same orbit
    fewest_to_oscillate: ClassVar[int]  # states
    fewest_for_chaos: ClassVar[int]

    # Steps in time.
    methods: ClassVar[tuple[Method, ...]]  # that can make them, the cheapest first
    fixed_step: ClassVar[int | None] = None  # where time moves in whole steps
    has_phase: ClassVar[bool] = False  # whether `moving` has one more coordinate, the phase of a forcing

    looks_back: ClassVar[bool] = False  # whether a run needs a history, and not only a state

    # Symmetries.
    keeps_signs: ClassVar[bool]  # whether no state can pass a value at which its rate is zero

    def __init__(
        self, equations: Equations, dependent: tuple[int, ...], buffers: tuple[Buffer, ...], period: Formulas | None
    ) -> None:
        super().__init__()
        self.equations, self.dependent, self.buffers, self.period = equations, dependent, buffers, period
        self.full_size = equations.states.size
        self.free = np.setdiff1d(np.arange(self.full_size), dependent)
        self.size = len(self.free)
        self.first_total = equations.params.size + 1
        self.shares = equations.placed_shares
        turns = dict(equations.turns)
        self.turns = equations.states.join({name: turns.get(name, 0.0) for name in equations.states.names})[self.free]
        self.level_count = len(equations.jumps.at_start) if equations.jumps else 0
        self.mode_index = equations.params.slices[MODE].start if MODE in equations.params.names else None
        self._subroutines: _Subroutines | None = None  # in a `stand_in`

    @abstractmethod
    def residual(self, x: Array, params: Array, period: Array | int = 1) -> Array:
        """Zero at rest, or at a point that comes back after `period` fixed steps."""

    @abstractmethod
    def linearised_residual(self, x: Array, params: Array, drift: Array, period: Array) -> tuple[Array, Array]:
        """With its Jacobian by the states, and a last column along a drift of the parameters."""

    @abstractmethod
    def growth(self, real: ArrayT, imaginary: ArrayT, xp: ModuleType = jnp) -> tuple[ArrayT, ArrayT]:
        """How unstable each eigenvalue of the residual's Jacobian is, and the size below which that is rounding."""

    @abstractmethod
    def thresholds(self, invariants: Sequence[Any]) -> dict[str, tuple[Any, Any]]:
        """For each bifurcation other than a zero eigenvalue: what vanishes at it, and what is positive if it is one.

        They are polynomials in the invariants of the Jacobian of up to three states, from its trace to its determinant.
        """

    @abstractmethod
    def exponents(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The rates at which small pushes grow, from the eigenvalues as they are reported."""

    @abstractmethod
    def neutral(self, frequency: ArrayT | float, xp: ModuleType = jnp) -> tuple[ArrayT, ArrayT]:
        """The real and imaginary part of the residual's eigenvalue for a mode that only turns, at this frequency."""

    @abstractmethod
    def harmonic(self, eigenvalue: np.ndarray, j: int, k: int) -> np.ndarray:
        """For a mode z with a neutral eigenvalue, as it is reported: the residual's eigenvalue for z^j z̄^k."""

    @abstractmethod
    def motion(self, params: Array, logs: Array) -> Motion:
        """What the stepper evaluates, in the coordinates of `logarithms`. A forced model's is that of `moving`."""

    @abstractmethod
    def beat(self, params: np.ndarray) -> np.ndarray:
        """For rows of parameters, the time of which every period is a multiple. Infinite where there is none."""

    @abstractmethod
    def simulate(
        self, model: Model, x: np.ndarray, times: np.ndarray, tolerance: float, ramp: Ramp | None, log: StepLog | None
    ) -> Run:
        """One accurate run of all the states."""

    @property
    def modes(self) -> int:
        """How many eigenvalues an equilibrium has, or how many of infinitely many are watched."""
        return self.size

    @property
    def exponent_count(self) -> int:
        """Likewise for the multipliers of an orbit, and for Lyapunov exponents."""
        return self.size

    def spectrum(self, x: Array, params: Array, matrix: Array, rate: Array, algebra: Algebra) -> tuple[Array, Array]:
        """The real and imaginary parts of the `modes` at rest, where the residual has this Jacobian by the states.

        `rate` is the usual size of the rates, in their states' widths.
        """
        return eigenvalues(matrix, algebra)

    def eigenvalues(self, x: np.ndarray, params: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """`spectrum` on the host, for rows. NaN stands for those that are not known, which lie left of the others."""
        return host_eigenvalues(matrices)

    def eigenvalues_without(
        self, absent: np.ndarray, x: np.ndarray, params: np.ndarray, matrix: np.ndarray
    ) -> np.ndarray:
        """At one point, those that are known of the modes in which these states take no part."""
        return np.linalg.eigvals(np.nan_to_num(matrix)[~absent][:, ~absent])

    def resolves(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        """For rows, whether it is shown that no unstable mode is missed."""
        return np.ones(len(x), bool)

    def may_miss_roots(self, x: Array, params: Array) -> Array | bool:
        """The opposite, as far as a kernel can tell."""
        return False

    def linearised_at_rest(self, x: np.ndarray, params: np.ndarray, drift: np.ndarray, own: Linearised) -> Linearised:
        """From that of the `residual`, in which the parameters change along `drift`."""
        return own

    def along_a_mode(self, x: Array, params: Array, frequency: Array, mode: Array) -> Array:
        """The slope of the `residual` at rest, along a mode that turns. Both have a real and an imaginary row."""
        return jnp.stack([jax.jvp(lambda x: self.residual(x, params), (x,), (part,))[1] for part in mode])

    @property
    def field(self) -> Field:
        """The rates as a function of the present and the past, if it `looks_back`."""
        raise NotImplementedError

    def lags_at(self, params: np.ndarray) -> np.ndarray:
        """Zero and then each delay, for a vector of parameters or for rows."""
        return np.zeros((*params.shape[:-1], 1))

    def longest_delay(self, params: np.ndarray) -> float:
        return float(self.lags_at(params).max())

    def stops(self, params: np.ndarray) -> np.ndarray:
        """For rows of parameters, the phases at which a step must end."""
        return np.zeros((len(params), 1))

    def at_typical_times(self, params: np.ndarray) -> np.ndarray:
        """Rows of these parameters, with times at which the equations take each of their forms."""
        return params[None]

    @property
    def can_oscillate(self) -> bool:
        return self.size >= self.fewest_to_oscillate

    @property
    def can_be_irregular(self) -> bool:
        """Whether it has room for chaos or a torus."""
        return self.size >= self.fewest_for_chaos

    @property
    def shrinks_by_its_rates(self) -> bool:
        """Whether they show if motion attracts. A jump may shrink volumes too, and angles cannot run away."""
        return not (self.level_count or self.turns.all())

    @property
    def time_index(self) -> int:
        """In the parameter vector."""
        return self.first_total - 1

    @cached_property
    def unreduced(self) -> "Dynamics":
        """On all the states."""
        return type(self)(self.equations, (), (), self.period) if self.dependent else self

    @cached_property
    def moving(self) -> "Dynamics":
        """Those along whose orbits nothing else changes."""
        return self

    @cached_property
    def stand_in(self) -> Self:
        """For a kernel to close over. It calls the formulas and does not hold them, so the kernel serves any model.

        Where they have no subroutine, it is the dynamics themselves.
        """
        rates = self.equations.subroutine
        if rates is None or not all(own.subroutine for own in (self.equations.jumps or ())[:2]):
            return self
        if self.dependent or self.size != self.full_size:
            rates = Subroutine(rates.role, self._rhs, self.size)
        switches = Subroutine("switches", self._switch_values, len(self.switches))
        start = Subroutine("start", self.equations.start, self.full_size) if self.equations.start else None
        twin = object.__new__(type(self))
        vars(twin).update(own_attributes(self), derived={}, equations=None, period=None)
        levels = Subroutine("levels", self._levels, self.level_count) if self.level_count else None
        reset = Subroutine("reset", self._reset, self.size + 1) if self.level_count else None
        twin._subroutines = _Subroutines(rates, switches, self.switches.jumps, start, levels, reset)
        return twin

    @property
    def is_stand_in(self) -> bool:
        return self._subroutines is not None

    @property
    def is_native(self) -> bool:
        """Whether its kernels are compiled by `runtime.native`, which makes each small step many times quicker."""
        return self.stand_in is not self

    @cached_property
    def is_reversible(self) -> bool:
        """Whether `residual` can be differentiated in reverse mode, as a subroutine or an open loop cannot."""
        if self.is_stand_in:
            return False

        def pulled_back(x: Array, params: Array, period: Array) -> object:
            return jax.vjp(lambda x, params: self.unreduced.residual(x, params, period), x, params)[1](x)

        try:
            jax.eval_shape(pulled_back, np.zeros(self.full_size), np.zeros(self.first_total), np.array(1))
        except (ValueError, TypeError, NotImplementedError):
            return False
        return True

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
        terms = self.terms(x)
        if start := (self._subroutines or self.equations).start:
            first = start(jnp.zeros(self.full_size), params)
            totals, terms = totals + first[np.array(self.dependent)], terms - first[self.free]
        values = jnp.concatenate([x, totals - product(combinations.reshape(len(totals), -1), terms)])
        return values[np.argsort([*self.free, *self.dependent])]

    def expand_rows(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        """`expand` on the host, over leading axes that broadcast."""
        if not self.dependent:
            return x
        totals, combinations = np.split(params[..., self.first_total :], [len(self.dependent)], axis=-1)
        combinations = combinations.reshape((*totals.shape, len(self.free) + len(self.buffers)))
        terms = self.terms(x, np)
        if self.equations.start:
            rows = params.reshape(-1, params.shape[-1])[:, : self.first_total]
            first = evaluate(self.equations.start, np.zeros((len(rows), self.full_size)), rows)
            first = first.reshape(*params.shape[:-1], self.full_size)
            totals, terms = totals + first[..., list(self.dependent)], terms - first[..., self.free]
        dependent = totals - np.sum(combinations * terms[..., None, :], axis=-1)
        return np.concatenate([x, dependent], axis=-1)[..., np.argsort([*self.free, *self.dependent])]

    def _rhs(self, x: Array, params: Array) -> Array:
        values = self.equations(self.expand(x, params), params)
        return values[self.free] if self.dependent else values

    def rhs(self, x: Array, params: Array) -> Array:
        return self._subroutines.rates(x, params) if self._subroutines else self._rhs(x, params)

    def linearised(self, x: Array, params: Array, drift: Array) -> tuple[Array, Array]:
        """`rhs` with its Jacobian by the states, and a last column along a drift of the parameters."""
        if self._subroutines:
            return self._subroutines.rates.linearised(x, params, drift)
        return linearised(self._rhs, x, params, drift)

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.equations)

    @property
    def jumps(self) -> np.ndarray:
        """For each switch, whether the rates may jump there."""
        return (self._subroutines or self.switches).jumps

    def _switch_values(self, x: Array, params: Array) -> Array:
        return self.switches(self.expand(x, params), params)

    def switch_values(self, x: Array, params: Array) -> Array:
        return self._subroutines.switches(x, params) if self._subroutines else self._switch_values(x, params)

    def held_on_a_jump(self, x: Array, params: Array, residual: Array) -> Array:
        """For each state, whether it stands still at a point where the rates may jump."""
        return (residual == 0) & jnp.any((self.switch_values(x, params) == 0) & self.jumps)

    def _levels(self, x: Array, params: Array) -> Array:
        assert self.equations.jumps is not None
        return self.equations.jumps.levels(self.expand(x, params), params)

    def levels(self, x: Array, params: Array) -> Array:
        """Each jump happens where its own rises to zero."""
        return ((self._subroutines and self._subroutines.levels) or self._levels)(x, params)

    def _reset(self, given: Array, params: Array) -> Array:
        assert self.equations.jumps is not None
        x, fired = given[: len(self.free)], given[-self.level_count :]
        new = self.equations.jumps.reset(jnp.concatenate([self.expand(x, params), fired]), params)
        return jnp.concatenate([new[self.free], np.zeros(1) if self.mode_index is None else new[-1:]])

    def reset(self, x: Array, fired: Array, params: Array) -> Array:
        """The states after the jumps that have a one in `fired`, and then the mode."""
        return ((self._subroutines and self._subroutines.reset) or self._reset)(jnp.concatenate([x, fired]), params)

    def mode_in(self, params: Array) -> Array:
        """A switching model's: which of its flows holds. Any other has only the mode zero."""
        return jnp.zeros(()) if self.mode_index is None else params[self.mode_index]

    def in_mode(self, params: ArrayT, mode: ArrayT | float, xp: ModuleType = jnp) -> ArrayT:
        if self.mode_index is None:
            return params
        return xp.where(np.arange(params.shape[-1]) == self.mode_index, xp.asarray(mode)[..., None], params)

    def modes_at(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        """In which runs from these rows of free states begin."""
        if self.mode_index is None or self.equations.jumps is None:
            return np.zeros(len(x))
        undecided = self.in_mode(params, BY_THE_STATE, np)[..., : self.first_total]
        none = np.zeros(self.level_count)
        return after_jumps(self.equations.jumps, none, self.expand_rows(x, params), undecided)[:, -1]
