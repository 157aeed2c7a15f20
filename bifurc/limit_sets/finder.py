"""From runs to the attractors of a diagram. A subclass for each `OrbitProblem` follows the orbits that they reach."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.verdicts import Ending, Stretch, stretches_of
from bifurc.orbits import entries
from bifurc.orbits.families import Families
from bifurc.orbits.found import Found
from bifurc.orbits.outlines import with_period
from bifurc.runtime import budget
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.starts import Guess
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

MOST_UNDECIDED = 6  # runs of a batch that are followed further where each is costly


class AttractorFinder(ABC):
    """A start is a row of free states and the parameter. What runs reach is added to `steady` or to the orbits."""

    def __init__(self, system: System, steady: Branches, reach: Reach) -> None:
        self.system, self.steady, self.solver, self.reach = system, steady, steady.solver, reach
        self.ledger = budget.Ledger()  # of the runs

    @abstractmethod
    def begin(self, guess: Guess | None) -> None:
        """Follow the orbits that need no run to be found; with a `guess`, only those that are joined to it."""

    @abstractmethod
    def settle(self, u: np.ndarray, patient: bool) -> Ending:
        """Run from `u`, and continue any new attractor that it reaches. A run that is not `patient` gives up early."""

    @abstractmethod
    def finish(self) -> None:
        """Spend what is left on the orbits that attract nothing."""

    @abstractmethod
    def found(self, is_checked: bool) -> Found:
        """The orbits. A diagram `is_checked` once every gap and every end of an attractor has had its run."""

    @abstractmethod
    def stretches(self) -> list[Stretch]:
        """The stable periodic orbits so far."""

    @abstractmethod
    def has(self, group: Group, value: float) -> bool:
        """Whether an attractor that a batch has reached is plainly in the diagram, so that no run need look at it."""

    @abstractmethod
    def periodic_ends(self, starts: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        """A few states at which plain runs from these rows, for each slice, close up. None if those cost too much."""

    @property
    def spent(self) -> bool:
        """Whether the budget for runs is used up."""
        return not self.ledger.left(budget.RUNS)

    def run_pilots(self, starts: np.ndarray) -> None:  # noqa: B027
        """Look ahead from all these starts at once, if that makes `settle` quicker for those that go nowhere new."""

    def not_plainly_known(self, starts: np.ndarray) -> np.ndarray:
        """Those of these starts that need a batch to tell where they go, perhaps moved on along their runs."""
        return starts

    def worth_following(self, undecided: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Among the runs that a batch gave up, which come as rows for each slice: one from each that has the most."""
        return [rows[0] for rows in sorted(undecided, key=lambda rows: -len(rows))[:MOST_UNDECIDED]]


class CycleFinder(AttractorFinder):
    """For orbits that are solved by collocation."""

    def __init__(self, families: Families) -> None:
        super().__init__(families.system, families.register.steady, families.reach)
        self.families, self.register = families, families.register

    @property
    def spent(self) -> bool:
        return super().spent or self.families.spent

    def _has_cycle(self, group: Group, period: float, value: float) -> bool:
        extremes = group.extremes(self.system.dynamics)[:, self.system.dynamics.free]
        return self.register.has_stable_outline(with_period(extremes, np.log(period)), value, group.states[-1])

    def finish(self) -> None:
        self.families.finish()

    def found(self, is_checked: bool) -> Found:
        # Where runs have gone past the end of a family, they have found what lies beyond or said that they could not.
        ends = [note._replace(quiet=note.quiet or is_checked) for note in self.register.cut_short]
        return entries.of_flow(self.register)._replace(notes=[*self.register.notes, *ends])

    def stretches(self) -> list[Stretch]:
        return [stretch for family in self.register.branches for stretch in stretches_of(family.u, family.stable)]
