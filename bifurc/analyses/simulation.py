"""One accurate run of any model, by the integrator that suits its size."""

from collections.abc import Callable

import numpy as np

from bifurc.integrate.accurate import runs
from bifurc.integrate.accurate.integrator import Ending
from bifurc.integrate.accurate.runs import Ramp, Run
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.history import History
from bifurc.integrate.stepper import Method
from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.runtime import supervision
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.system import check_dense

MOST_ALWAYS_COMPILED = 100  # unknowns, up to which a dense implicit step is faster than a sparse one on the host
SPARSE_SLACK = 100  # times the tolerance, for a sweep on the host, where each digit costs far more


def simulator(
    model: Model | SwitchingModel,
    starts: np.ndarray,
    times: np.ndarray,
    tolerance: float,
    ramp: Ramp | None = None,
    log: StepLog | None = None,
    past_of: Callable[[np.ndarray], History | None] = lambda _: None,
) -> Callable[[np.ndarray], Run]:
    """A function from one of these starts to its run. A history is constant unless `past_of` gives one."""
    n = starts.shape[1]
    if isinstance(model, Model) and model._with_delays:
        from bifurc.integrate.delayed import accurate

        return _stoppable(lambda x: accurate.simulate(model, x, past_of(x), times, tolerance, ramp, log), times[0])
    if isinstance(model, SwitchingModel) or model.has_jumps:
        check_dense(n)
        return _stoppable(lambda x: runs.simulate(model, x, times, tolerance, ramp, log), times[0])
    dynamics = dynamics_of(model._equations)
    if n > MOST_ALWAYS_COMPILED and Method.IMPLICIT in dynamics.methods:
        from bifurc.analyses import sparse_simulation

        sparse_simulation.check_storage(starts, times)
        if sparse_simulation.suits(model, starts[0], times):
            allowed = tolerance * (SPARSE_SLACK if ramp else 1)
            return _stoppable(lambda x: sparse_simulation.integrate_flow(model, x, times, allowed, ramp, log), times[0])
    return _stoppable(lambda x: dynamics.simulate(model, x, times, tolerance, ramp, log), times[0])


def _stoppable(run: Callable[[np.ndarray], Run], first: float) -> Callable[[np.ndarray], Run]:
    return lambda x: Run(x[None], first, x, Ending.INTERRUPTED) if supervision.stopped() else run(x)
