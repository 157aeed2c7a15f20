"""The cost of a search, counted from its steps and never from a clock, so that a result is the same on any machine.

The unit is about a microsecond of one core. The coefficients are no thresholds, but fits to timings of models with
2 to 25 states.
"""

from bifurc.problems.field import Field


def _jacobian(field: Field) -> float:
    operations = len(field.equations.traced.jaxpr.eqns)
    return operations * (0.03 + 0.002 * field.size) * (1.0 if field.equations.taped else 0.1)


def time_step(field: Field) -> float:
    return 4 + 0.002 * field.size**3 + 0.02 * field.size**2 + 2 * _jacobian(field)


def explicit_step(field: Field) -> float:
    """Of one run with no twins."""
    return batch_step(field) / 3


def map_step(field: Field) -> float:
    return 0.02 + _jacobian(field) / field.size


def batch_step(field: Field) -> float:
    """An explicit step of one run in a batch, with its twins. An implicit one costs about as much."""
    operations = len(field.equations.traced.jaxpr.eqns)
    each = 0.15 * field.size + 0.001 * field.size**3 + operations * (0.2 if field.equations.taped else 0.02)
    return each / 4 if field.discrete else each


def branch_step(field: Field) -> float:
    """A corrector's few iterations, and the eigenvalues."""
    return 20 + field.size**2 + 4 * _jacobian(field)


def cycle_step(field: Field, intervals: int) -> float:
    """A corrector's few iterations on an orbit of so many intervals."""
    return intervals * 4 * (0.5 * field.size**2 + 0.01 * field.size**3 + 4 * _jacobian(field))


def variations(field: Field, intervals: int) -> float:
    """One Newton step on the defining system of a cycle's bifurcation."""
    return 2000 + cycle_step(field, intervals)
