"""What a diagram says of a point, for many points that each have parameters of their own."""

from functools import cached_property

import numpy as np
from jax import Array

from bifurc.model.sampling import evaluate
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.tolerances import CLEAR, LOCATED, SAME_POINT
from bifurc.runtime.kernels import RowKernel
from bifurc.steady_states.points import CANCELLED
from bifurc.steady_states.problems import event_kinds, normal_forms
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.problems.extended import OSCILLATIONS
from bifurc.steady_states.solver import Solver
from bifurc.systems.dynamics import Linearised
from bifurc.systems.setting import Setting
from bifurc.systems.system import System

MOST_ENTRIES = 2_000_000  # of the Jacobians that are held at once


def at_once(system: System) -> int:
    """So many points may be examined together."""
    return max(1, MOST_ENTRIES // (system.dynamics.modes + 3) ** 2)


class Roles:
    """Of points of one kind, from rows of their positions and their parameter vectors."""

    def __init__(self, system: System, kind: str, positions: np.ndarray, params: np.ndarray) -> None:
        self.system, self.dynamics, self.kind, self.positions = system, system.dynamics, kind, positions
        self.solver = Solver(Equilibrium(system.dynamics), system.setting)
        self.u = self.solver.unknowns(positions)
        self.params = system.setting._replace(params=params).params_at(positions[:, -1:], np)

    def _jacobians(self, u: np.ndarray) -> np.ndarray:
        problem = Equilibrium(self.dynamics.stand_in)

        def jacobian(row: tuple[Array, Array], setting: Setting) -> Array:
            return problem.jacobian(row[0], setting._replace(params=row[1]))[1]

        kernel = RowKernel(self.dynamics, jacobian, 256, effort=0)
        return np.nan_to_num(kernel.map((u, self.params), self.system.setting))

    @cached_property
    def _slopes(self) -> np.ndarray:
        return self._jacobians(self.u)

    def _spectrum(self, u: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, and how fast each mode grows."""
        values = self.dynamics.eigenvalues(u[:, :-1], self.params, slopes[:, :, :-1])
        rates = self.dynamics.growth(values.real, values.imag, np)[0]
        return np.nan_to_num(values), np.where(np.isnan(rates), -np.inf, rates)

    def observable(self) -> np.ndarray:
        """Whether all modes decay but the critical ones. At a kink, whether they do so on either side of it."""
        if self.kind == "nonsmooth":
            shift = SAME_POINT * generic_vector(self.u.shape[1]) / self.solver.weights(self.u)
            sides = (self._spectrum(u, self._jacobians(u))[1] for u in (self.u - shift, self.u + shift))
            return np.any([(rates < 0).all(axis=1) for rates in sides], axis=0)
        values, rates = self._spectrum(self.u, self._slopes)
        if self.kind == "branch_point":  # at which any number may be critical
            return np.asarray((rates <= CLEAR * np.abs(values).max(axis=1, keepdims=True)).all(axis=1))
        others = np.argsort(np.abs(rates), axis=1)[:, 1 + (self.kind in OSCILLATIONS) :]
        return np.asarray((np.take_along_axis(rates, others, axis=1) < 0).all(axis=1))

    @cached_property
    def _linearised(self) -> Linearised:
        return self.solver.linearised(self.u, self._slopes, self.params)

    @cached_property
    def real_form(self) -> normal_forms.RealForm:
        return normal_forms.zero_eigenvalue(self._linearised)

    def criticality(self) -> np.ndarray:
        """For the kinds that have one."""
        (expand, matrices, *_), error = self._linearised, np.zeros(len(self.u))
        if self.kind in OSCILLATIONS:
            values, rates = self._spectrum(self.u, self._slopes)
            critical = np.argmin(np.where(values.imag > 0, np.abs(rates), np.inf), axis=1)
            value = values[np.arange(len(values)), critical] + self.dynamics.shift
            with np.errstate(all="ignore"):
                form = normal_forms.complex_pair(expand, matrices, value, self.dynamics)
            cubic, error = form.c[0].real, CANCELLED * form.size
            if self.dynamics.fixed_step:
                cubic = np.where([event_kinds.is_resonant(own, LOCATED) for own in value], 0, (form.c[0] / value).real)
        else:
            cubic = self.real_form.cubic if self.kind == "pitchfork" else -normal_forms.flip(expand, matrices).cubic
        return np.array(list(map(event_kinds.criticality, cubic.tolist(), error.tolist())), object)

    def invaders(self) -> np.ndarray:
        """For each point of a crossing and each state, whether that leaves zero there."""
        box, n, states = self.system.setting.box, self.dynamics.size, self.positions[:, :-1]
        scale = box.scale(self.positions)[:, :-1]
        # The kernel is spanned by the two branches, so a state that is zero on one of them moves along the other.
        kernel = np.linalg.svd(self._slopes / self.solver.weights(self.u)[:, None])[2][:, -2:, :n]
        steps = kernel / self.solver.weights(self.u)[:, None, :n]
        moved = self.dynamics.expand_rows(self.u[:, None, :n] + steps, self.params[:, None]) - states[:, None]
        leaves = (np.abs(states) < LOCATED * scale) & (np.abs(moved).max(axis=1) > SAME_POINT * scale)
        return np.asarray(leaves & ((box.low[:-1] == 0) | (self.kind != "pitchfork")))

    def outputs(self) -> np.ndarray:
        assert self.system.model._outputs is not None
        return evaluate(self.system.model._outputs, self.positions[:, :-1], self.params[:, : self.dynamics.first_total])
