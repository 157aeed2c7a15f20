"""The part of a diagram that moves: periodic orbits, the runs that check them, and irregular motion."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bifurc.cycles import entries
from bifurc.cycles.families import Families
from bifurc.cycles.forced import ForcedOrbits
from bifurc.cycles.found import Found
from bifurc.cycles.periodic_points import PeriodicOrbits
from bifurc.cycles.register import Register
from bifurc.dynamics.attractors.check import Check
from bifurc.dynamics.attractors.flows import FlowRuns
from bifurc.dynamics.attractors.forced import ForcedRuns
from bifurc.dynamics.attractors.irregular import IrregularSearch
from bifurc.dynamics.attractors.linking import IrregularStretch
from bifurc.dynamics.attractors.maps import MapRuns
from bifurc.runtime import supervision
from bifurc.steady.branches import Branches
from bifurc.tracing.curve import Note
from bifurc.tracing.reach import Reach
from bifurc.tracing.starts import Guess
from bifurc.tracing.system import System
from bifurc.tracing.trajectory import MOST_INTEGRATED, prepare_runs


def _has_cycles(system: System) -> bool:
    return not system.field.discrete and 1 < system.field.size <= MOST_INTEGRATED


def _is_surveyed(system: System) -> bool:
    """A flow needs three states for chaos or a torus, or two and a forcing."""
    field = system.field
    return (field.discrete or field.moving.size > 2) and field.size <= MOST_INTEGRATED


def prepare(system: System) -> None:
    """Start compiling the runs in the background."""
    if _has_cycles(system):
        prepare_runs(system.field, system.setting.params)
    if _is_surveyed(system):
        IrregularSearch(system).prepare()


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


class Motion(NamedTuple):
    found: Found  # the periodic orbits
    outgrown: np.ndarray  # the states at which runs settled beyond the box
    irregular: Sequence[IrregularStretch] | None


def search(system: System, steady: Branches, reach: Reach, checked: bool) -> Motion:
    """Runs may add to `steady` too."""
    nowhere = np.empty((0, system.field.full_size))
    if not system.field.discrete and not _has_cycles(system):
        message = f"Cycles are not followed in models of over {MOST_INTEGRATED} states. Pass cycles=False to say so."
        return Motion(Found(notes=[Note("too large", message)]), nowhere, None)

    survey = IrregularSearch(system) if checked and _is_surveyed(system) else None
    orbits: PeriodicOrbits | Families
    with _covering(survey) as has_chaos:
        if system.field.discrete:
            orbits = PeriodicOrbits(system, steady)
            orbits.follow_doublings()
            orbits.amid_chaos = has_chaos()
            check = Check(system, steady, reach, MapRuns(system, steady, orbits), survey)
        else:
            orbits = Families(system, steady, reach, has_chaos)
            orbits.follow_hopf_points()
            check = Check(system, steady, reach, FlowRuns(system, steady, orbits), survey)
    if checked:
        check.run()
    orbits.finish()
    found = entries.of_map(orbits) if isinstance(orbits, PeriodicOrbits) else _of_flow(orbits.register, check.complete)
    return _checked(found, check) if checked else Motion(found, nowhere, None)


def search_forced(system: System, reach: Reach, guess: Guess | None, cycles: bool) -> tuple[Branches, Motion]:
    """A forced model has only orbits, some of which may be constant. The branches returned hold only a solver."""
    checked, nowhere = cycles and guess is None, np.empty((0, system.field.full_size))
    survey = IrregularSearch(system) if checked and _is_surveyed(system) else None
    with _covering(survey) as has_chaos:
        orbits = ForcedOrbits(system, reach, has_chaos, cycles)
        if guess is not None:
            orbits.from_start(guess)
            return orbits.steady, Motion(_of_flow(orbits.register, False), nowhere, None)
        orbits.first_round()
    check = Check(system, orbits.steady, reach, ForcedRuns(orbits), survey)
    if checked:
        check.run()
    orbits.finish()
    found = _of_flow(orbits.register, check.complete)
    return orbits.steady, _checked(found, check) if checked else Motion(found, nowhere, None)


def _of_flow(register: Register, runs_are_complete: bool) -> Found:
    # Where runs have gone past the end of a family, they have found what lies beyond or said that they could not.
    register.notes += [note._replace(quiet=note.quiet or runs_are_complete) for note in register.cut_short]
    return entries.of_flow(register)


def _checked(found: Found, check: Check) -> Motion:
    """With what the runs have shown."""
    if supervision.stopped():
        return Motion(found, check.outgrown()[:0], check.irregular)
    check.place_irregular_motion()
    notes = [note._replace(quiet=note.quiet or check.explains(note)) for note in found.notes]
    return Motion(found._replace(notes=[*check.notes(), *notes]), check.outgrown(), check.irregular)
