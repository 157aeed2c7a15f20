"""The cost of a search, counted from its steps and never from a clock, so that a result is the same on any machine.

The unit is about a microsecond of one core. The coefficients are no thresholds, but fits to timings of models with
2 to 25 states.
"""

from bifurc.systems.dynamics import Dynamics


def _jacobian(dynamics: Dynamics) -> float:
    operations = len(dynamics.equations.traced.jaxpr.eqns)
    return operations * (0.03 + 0.002 * dynamics.size) / 10


def time_step(dynamics: Dynamics) -> float:
    if dynamics.looks_back:  # each of whose steps counts as four
        return 2 + batch_step(dynamics) / 4
    return 4 + 0.002 * dynamics.size**3 + 0.02 * dynamics.size**2 + 2 * _jacobian(dynamics)


def explicit_step(dynamics: Dynamics) -> float:
    """Of one run with no twins."""
    return batch_step(dynamics) / 3


def map_step(dynamics: Dynamics) -> float:
    return 0.02 + _jacobian(dynamics) / dynamics.size


def batch_step(dynamics: Dynamics) -> float:
    """An explicit step of one run in a batch, with its twins. An implicit one costs about as much."""
    operations = len(dynamics.equations.traced.jaxpr.eqns)
    each = 0.15 * dynamics.size + 0.001 * dynamics.size**3 + operations * 0.02
    if dynamics.looks_back:  # two iterations of Newton's method on four points at once
        return 1 + 0.5 * dynamics.size + 0.35 * dynamics.size**2 + operations * 0.03
    return each / 4 if dynamics.fixed_step else each


def branch_step(dynamics: Dynamics) -> float:
    """A corrector's few iterations, and the eigenvalues."""
    return 20 + dynamics.size**2 + 4 * _jacobian(dynamics)


def cycle_step(dynamics: Dynamics, intervals: int) -> float:
    """A corrector's few iterations on an orbit of so many intervals."""
    return intervals * 4 * (0.5 * dynamics.size**2 + 0.01 * dynamics.size**3 + 4 * _jacobian(dynamics))


def delayed_cycle_solve(dynamics: Dynamics, intervals: int) -> float:
    """One of Newton's iterations on an orbit with delays, whose sparse factors fill in as its mesh grows."""
    unknowns = 4 * intervals * dynamics.size
    return 600 + unknowns * (3 + unknowns / 200)


def variations(dynamics: Dynamics, intervals: int) -> float:
    """One Newton step on the defining system of a cycle's bifurcation."""
    return 2000 + cycle_step(dynamics, intervals)
