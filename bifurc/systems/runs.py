"""The rough run that suits a flow."""

import numpy as np

from bifurc.systems.delayed_runs import DelayedTrajectory
from bifurc.systems.dynamics import Dynamics, OrbitProblem
from bifurc.systems.passages import HybridRun, Passages
from bifurc.systems.pasts import Pasts
from bifurc.systems.trajectory import Trajectory


def trajectory_for(dynamics: Dynamics) -> type[Trajectory]:
    return DelayedTrajectory if dynamics.looks_back else Trajectory


def run_of(
    dynamics: Dynamics,
    params: np.ndarray,
    x: np.ndarray,
    invariant: np.ndarray,
    scale: np.ndarray,
    reach: np.ndarray,
    pasts: Pasts | None = None,
) -> Trajectory | HybridRun:
    """To see where it goes, through any jumps."""
    if dynamics.orbit_problem == OrbitProblem.PASSAGES:
        return HybridRun(Passages(dynamics, invariant, reach), params, x, scale)
    return trajectory_for(dynamics)(dynamics, params, x, invariant, scale, reach, pasts)


def prepare_single_runs(dynamics: Dynamics, params: np.ndarray) -> None:
    """Start compiling in the background."""
    x = np.ones(dynamics.size)
    if not dynamics.fixed_step and dynamics.orbit_problem != OrbitProblem.PASSAGES:
        trajectory_for(dynamics)(dynamics, params, x, x > 0, x, x).prepare()
