"""The part of a diagram that moves: periodic orbits, the runs that check them, and irregular motion."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import Note
from bifurc.limit_sets.check import Check
from bifurc.limit_sets.choice import finder_for
from bifurc.limit_sets.irregular import IrregularSearch
from bifurc.limit_sets.linking import IrregularStretch
from bifurc.orbits.families import Scope
from bifurc.orbits.follower import Follower
from bifurc.orbits.found import Found
from bifurc.runtime import supervision
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.starts import Guess
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.reach import Reach
from bifurc.systems.runs import prepare_single_runs
from bifurc.systems.system import System
from bifurc.systems.trajectory import MOST_INTEGRATED, prepare_pilots


def _is_surveyed(system: System) -> bool:
    return system.dynamics.can_be_irregular and system.dynamics.size <= MOST_INTEGRATED


def _is_too_large(system: System) -> bool:
    return system.dynamics.size > MOST_INTEGRATED and system.dynamics.orbit_problem != OrbitProblem.ITERATES


def _prepare(system: System, steady: Branches | None, survey: IrregularSearch | None) -> None:
    """Start compiling in the background. The longest kernel comes first, and the others are traced meanwhile."""
    oscillates = steady is not None and any(point.kind == "hopf" for point in steady.points)
    if steady and oscillates and system.dynamics.orbit_problem == OrbitProblem.FREE_PERIOD:
        Follower(system.dynamics, steady.solver.setting, system.invariant).prepare()
    if survey and oscillates:
        survey.prepare()
    prepare_single_runs(system.dynamics, system.setting.params)


@contextlib.contextmanager
def _covering(survey: IrregularSearch | None) -> Iterator[Callable[[], bool]]:
    """The batch runs on other cores while the first cycles are followed. Gives a wait for whether it found chaos."""
    if survey is None:
        yield lambda: False
        return
    with supervision.Threads(1) as pool:
        covered = pool.submit(survey.cover)
        yield covered.result
        covered.result()


class Moving(NamedTuple):
    steady: Branches  # to which runs may have added. Where there are no equilibria, they hold only a solver
    found: Found  # the periodic orbits
    outgrown: np.ndarray  # the states at which runs settled beyond the box
    irregular: Sequence[IrregularStretch] | None  # None if no run looked for it


def search(system: System, steady: Branches | None, reach: Reach, guess: Guess | None, cycles: bool) -> Moving:
    """With a `guess`, other attractors were not asked for, so no run looks for them."""
    nowhere, is_checked = np.empty((0, system.dynamics.full_size)), cycles and guess is None
    if steady and _is_too_large(system):
        message = f"Cycles are not followed in models of over {MOST_INTEGRATED} states. Pass cycles=False to say so."
        return Moving(steady, Found(notes=[Note("too large", message)]), nowhere, None)

    survey = IrregularSearch(system) if is_checked and _is_surveyed(system) else None
    if survey:
        prepare_pilots(system.dynamics, system.setting.params, system.invariant)
    with _covering(survey) as has_chaos:
        if is_checked:
            _prepare(system, steady, survey)
        finder = finder_for(system, steady, reach, has_chaos, Scope(only_constant=not cycles))
        finder.begin(guess)
    check = Check(finder, survey)
    if is_checked:
        check.run()
    finder.finish()
    found = finder.found(check.complete)
    if not is_checked or supervision.stopped():
        return Moving(finder.steady, found, nowhere, check.irregular if is_checked else None)
    check.place_irregular_motion()
    notes = [note._replace(quiet=note.quiet or check.explains(note)) for note in found.notes]
    return Moving(finder.steady, found._replace(notes=[*check.notes(), *notes]), check.outgrown(), check.irregular)
