"""Equilibria on a kink or a jump of the rates, whose eigenvalues are those of the side above zero."""

import numpy as np

from bifurc.continuation.curve import Note
from bifurc.numerics.tolerances import LOCATED, TOUCHING
from bifurc.steady_states.solver import Solver
from bifurc.systems.box import given_domain
from bifurc.systems.system import System

ONE_SIDED = (
    "An equilibrium on a kink is stable from above but not from below, so its stability is in doubt. Simulate from "
    "just below it, or begin the domain at zero."
)


def on_their_other_side(system: System, solver: Solver, u: np.ndarray) -> list[Note]:
    """For rows that are stable, where the domain that was given goes below zero."""
    dynamics, n = system.dynamics, solver.n
    if not len(dynamics.switches) or dynamics.mode_index is not None:
        return []
    low = given_domain(system.model).low[dynamics.free]
    is_zero = (u[:, :n] == 0) & (low < 0) & np.isfinite(low)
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
