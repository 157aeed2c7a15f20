"""The rough run that suits a flow."""

import numpy as np

from bifurc.systems.delayed_runs import DelayedTrajectory
from bifurc.systems.dynamics import Dynamics, OrbitProblem
from bifurc.systems.passages import HybridRun, Passages
from bifurc.systems.pasts import Pasts
from bifurc.systems.trajectory import Trajectory


def run_of(
    dynamics: Dynamics,
    params: np.ndarray,
    x: np.ndarray,
    invariant: np.ndarray,
    scale: np.ndarray,
    reach: np.ndarray,
    pasts: Pasts | None = None,
) -> Trajectory | HybridRun:
    """To see where it goes."""
    if dynamics.orbit_problem == OrbitProblem.PASSAGES:
        return HybridRun(Passages(dynamics, invariant, reach), params, x, scale)
    if dynamics.looks_back:
        return DelayedTrajectory(dynamics, params, x, invariant, scale, reach, pasts)
    return Trajectory(dynamics, params, x, invariant, scale, reach)


def prepare_single_runs(dynamics: Dynamics, params: np.ndarray) -> None:
    """Start compiling in the background."""
    x = np.ones(dynamics.size)
    if not dynamics.fixed_step and dynamics.orbit_problem != OrbitProblem.PASSAGES:
        run = run_of(dynamics, params, x, x > 0, x, x)
        assert isinstance(run, Trajectory)
        run.prepare()
