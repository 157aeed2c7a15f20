"""The search behind `diagram`, for a member of a scan that the scan's own search could not settle."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bifurc.analyses.diagram import exploration
from bifurc.analyses.diagram.exploration import Exploration
from bifurc.analyses.preparation import prepare
from bifurc.analyses.scan.job import Settled
from bifurc.analyses.scan.members import Outcome
from bifurc.api.tables.diagram import notes_of
from bifurc.continuation.curve import places_of
from bifurc.model.model import Interval, Model
from bifurc.steady_states.branches import NoEquilibrium
from bifurc.steady_states.starts import Guess
from bifurc.systems.system import System


@dataclass(frozen=True)
class ThoroughSearch:
    """It holds only the request, so that it can be sent to a worker."""

    model: Model
    windows: dict[str, Interval]
    others: dict[str, tuple[float, float]]  # the ranges of the parameters that differ between members
    guess: Guess | None

    @cached_property
    def _system(self) -> System:
        return prepare(self.model, self.windows, self.others)

    def __call__(self, params: np.ndarray) -> Settled:
        system = dataclasses.replace(self._system, setting=self._system.setting._replace(params=params))
        nowhere = np.empty((0, system.dynamics.full_size + 1))
        try:
            explored = exploration.explore(system, self.guess, cycles=False)
        except NoEquilibrium:
            return Settled([], nowhere, Outcome.NO_START)
        except np.linalg.LinAlgError:  # which must not cost the other members their results
            return Settled([], nowhere, Outcome.DOUBTFUL)
        points, solver = explored.steady.points, explored.steady.solver
        positions = solver.position(places_of(points, solver.n + 1))
        return Settled([point.kind for point in points], positions, _outcome(explored))


def _outcome(explored: Exploration) -> Outcome:
    notes = notes_of(explored)
    reasons = {note.reason for note in notes if not note.quiet}
    survey = explored.steady.survey
    # A scan lists parameter values, and a continuum at one that is listed hides no other.
    if "continuum" in reasons and not (survey and survey.has_only_momentary_continua()):
        return Outcome.CONTINUUM
    if "budget" in reasons:
        return Outcome.BUDGET
    if any(curve.failures for curve in explored.steady.curves) and reasons - {"continuum"}:
        return Outcome.STALLED
    if reasons - {"continuum"}:
        return Outcome.DOUBTFUL
    return Outcome.TOO_MANY_ROOTS if any(note.reason == "many roots" for note in notes) else Outcome.OK
