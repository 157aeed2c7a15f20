"""The finder that suits a system."""

from collections.abc import Callable

from bifurc.limit_sets.delayed import DelayedFinder
from bifurc.limit_sets.finder import AttractorFinder
from bifurc.limit_sets.flows import FlowFinder
from bifurc.limit_sets.forced import ForcedFinder
from bifurc.limit_sets.maps import MapFinder
from bifurc.orbits.families import Families, Scope
from bifurc.orbits.forced import ForcedOrbits
from bifurc.steady_states.branches import Branches
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.reach import Reach
from bifurc.systems.system import System


def finder_for(
    system: System, steady: Branches | None, reach: Reach, has_chaos: Callable[[], bool], scope: Scope
) -> AttractorFinder:
    """`steady` is None where there are no equilibria. `has_chaos` may wait, so it is asked as late as can be."""
    if system.dynamics.orbit_problem == OrbitProblem.PASSAGES:
        from bifurc.limit_sets.hybrid import HybridFinder

        return HybridFinder(system, steady, reach, has_chaos, scope)
    if steady is None:
        return ForcedFinder(ForcedOrbits(system, reach, has_chaos, scope))
    if system.dynamics.orbit_problem == OrbitProblem.ITERATES:
        return MapFinder(system, steady, reach, has_chaos, scope)
    finder = DelayedFinder if system.dynamics.orbit_problem == OrbitProblem.DELAYS else FlowFinder
    return finder(Families(system, steady, reach, has_chaos, scope))
