"""Doubts about the stability of solutions that lie on a kink or a jump of the rates."""

import numpy as np

from bifurc.continuation.curve import Note
from bifurc.model.safe_derivatives import INSIDE
from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import LOCATED, TOUCHING
from bifurc.steady_states.solver import Solver
from bifurc.systems.box import given_domain
from bifurc.systems.system import System

ONE_SIDED = (
    "An equilibrium on a kink is stable from above but not from below, so its stability is in doubt. Simulate from "
    "just below it, or begin the domain at zero."
)


def _zeros_with_two_sides(system: System, u: np.ndarray) -> np.ndarray:
    """For each row and free state, whether it is zero, may lie on a kink, and has a given domain that goes below it."""
    dynamics = system.dynamics
    if system.is_sparse or not len(dynamics.switches) or dynamics.mode_index is not None:
        return np.zeros(u[:, :-1].shape, bool)
    low = given_domain(system.model).low[dynamics.free]
    return np.asarray((u[:, :-1] == 0) & (low < 0) & np.isfinite(low))


def has_two_sides(system: System, u: np.ndarray) -> np.ndarray:
    """For each row, whether `on_their_other_side` would look at it."""
    return np.asarray(_zeros_with_two_sides(system, u).any(axis=1))


def on_their_other_side(system: System, solver: Solver, u: np.ndarray) -> list[Note]:
    """For rows that are stable from above zero."""
    dynamics, is_zero = system.dynamics, _zeros_with_two_sides(system, u)
    u, is_zero = u[is_zero.any(axis=1)], is_zero[is_zero.any(axis=1)]
    if not len(u):
        return []
    below = solver.evaluate(u - np.pad(is_zero, ((0, 0), (0, 1))) * TOUCHING / solver.weights(u))
    values = solver.eigenvalues(below.u, below.jacobian)
    rates = dynamics.growth(values.real, values.imag, np)[0]
    grows = (rates > LOCATED * solver.problem.usual_rate(solver.setting, np)).any(axis=1)
    outwards = np.abs(below.residual) if dynamics.fixed_step else -below.residual
    jumps_away = (is_zero & (outwards > LOCATED * solver.setting.typical)).any(axis=1)
    return [Note("kink", ONE_SIDED, where) for where in solver.position(u[grows | jumps_away][:1])]


def on_unseen_jumps(system: System, positions: np.ndarray) -> list[Note]:
    """For solutions whose stability comes from the formulas' own slopes. Their absent states are zero here."""
    dynamics, is_absent = system.dynamics, positions[:, :-1] == 0
    for pattern in np.unique(is_absent[is_absent.any(axis=1)], axis=0):
        alike = positions[(is_absent == pattern).all(axis=1)]
        where = alike[len(alike) // 2]
        params = dynamics.at_typical_times(system.setting.params_at(where[-1:], np))[:, : dynamics.first_total]
        here, beside = (
            evaluate(dynamics.equations, np.tile(where[:-1] + shift * pattern, (len(params), 1)), params)
            for shift in (0.0, INSIDE)
        )
        jumps = (pattern & (here == 0))[:, dynamics.free] * np.abs(beside[:, dynamics.free])
        for k in dynamics.free[(jumps > LOCATED * system.setting.typical).any(axis=0)][:1]:
            name = dynamics.equations.states.labels()[k]
            message = f"The rate of {name} jumps at zero, and the stability of solutions without it ignores that."
            return [Note("kink", f"{message} Write a step such as (x > 0) as x/(x + a small constant).", where)]
    return []
