"""What corrects the collocated orbits of a model, and what solves their bifurcations.

SciPy's sparse modules are slow to import, and only delays need them.
"""

from bifurc.orbits.follower import ACCURACY, Follower
from bifurc.orbits.solving import DefiningSystems
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.setting import Setting
from bifurc.systems.system import System


def follower_for(system: System, setting: Setting, accuracy: float = ACCURACY) -> Follower:
    if system.dynamics.orbit_problem != OrbitProblem.DELAYS:
        return Follower(system.dynamics, setting, system.invariant, accuracy)
    from bifurc.orbits.delayed.follower import DelayedFollower

    return DelayedFollower(system.dynamics, setting, system.invariant, accuracy)


def defining_systems(follower: Follower, width: float) -> DefiningSystems:
    if follower.dynamics.orbit_problem != OrbitProblem.DELAYS:
        return DefiningSystems(follower, width)
    from bifurc.orbits.delayed.locating import Locator

    return Locator(follower, width)
