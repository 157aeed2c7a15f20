"""The finder of a model with delays. Runs that start on its cycles have those cycles as their history."""

from bifurc.limit_sets.flows import FlowFinder
from bifurc.limit_sets.verdicts import Stretch


class DelayedFinder(FlowFinder):
    def stretches(self) -> list[Stretch]:
        found = super().stretches()
        ends = {end.tobytes() for stretch in found for end in stretch}
        for family in self.register.branches:
            for row, u in zip(family.rows, family.u):
                if u.tobytes() in ends:
                    span = self.system.dynamics.longest_delay(self.solver.params(u))
                    self.system.pasts.remember(u[None, :-1], row.orbit.as_history(span))
        return found
