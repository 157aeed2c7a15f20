"""Flows whose orbits do not close smoothly: their states jump, their rates switch, or an angle goes round."""

from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.flow import Flow
from bifurc.systems.forced import Forced


class Hybrid(Flow):
    """With no forcing. A jump or a turn brings a run back, for which a smooth flow needs one more state."""

    orbit_problem = OrbitProblem.PASSAGES
    fewest_to_oscillate, fewest_for_chaos = 1, 2


class Pulsed(Forced):
    """With a forcing, which may lie in the times of the jumps alone. Over one period it is any map."""

    orbit_problem = OrbitProblem.PASSAGES
    fewest_for_chaos = 1
