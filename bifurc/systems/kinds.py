"""The one place that tells which kind of dynamics a model has."""

from bifurc.model.equations import Equations, Formulas
from bifurc.systems.delayed import Delayed
from bifurc.systems.dynamics import Buffer, Dynamics
from bifurc.systems.flow import Flow
from bifurc.systems.forced import Forced
from bifurc.systems.hybrid import Hybrid, Pulsed
from bifurc.systems.map import Map


def dynamics_of(
    equations: Equations,
    dependent: tuple[int, ...] = (),
    buffers: tuple[Buffer, ...] = (),
    period: Formulas | None = None,
) -> Dynamics:
    """The same object for the same arguments, so that all its users share its compiled code.

    With no `period`, the time is one more parameter.
    """
    free, forced = (Hybrid, Pulsed) if equations.jumps or equations.turns else (Flow, Forced)
    kind = Map if equations.discrete else free if period is None else forced
    kind = Delayed if equations.delays and not equations.discrete else kind
    key = (dependent, buffers, period and period.fingerprint)
    return equations.once(key, lambda: kind(equations, dependent, buffers, period))
