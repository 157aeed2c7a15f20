"""The whole search behind a diagram, in the order of what a user would see: equilibria, attractors, then the rest."""

import contextlib
import contextvars
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from bifurc.cycles import entries
from bifurc.cycles.families import Families
from bifurc.cycles.periodic_points import PeriodicOrbits
from bifurc.dynamics.attractors.check import Check
from bifurc.dynamics.attractors.flows import FlowRuns
from bifurc.dynamics.attractors.irregular import IrregularSearch
from bifurc.dynamics.attractors.linking import IrregularStretch
from bifurc.dynamics.attractors.maps import MapRuns
from bifurc.steady import branches
from bifurc.steady.branches import Branches
from bifurc.tracing import interruption
from bifurc.tracing.box import ASYMPTOTE, MARGIN, Region, given_domain
from bifurc.tracing.curve import DOMAIN, Note
from bifurc.tracing.reach import Reach
from bifurc.tracing.solver import Solver
from bifurc.tracing.starts import Guess
from bifurc.tracing.system import System
from bifurc.tracing.trajectory import MOST_INTEGRATED, prepare_runs

MOST_WIDENINGS = 4  # each by `MARGIN`


class Exploration(NamedTuple):
    system: System
    steady: Branches
    reach: Reach
    orbits: entries.Found
    irregular: Sequence[IrregularStretch] | None = None  # None if no run looked for it


def from_start(system: System, guess: Guess, cycles: bool) -> Exploration:
    """One branch and the cycles born on it. Other attractors were not asked for, so no run looks for them."""
    steady = branches.one_branch(system, guess)
    for _ in range(MOST_WIDENINGS):
        exits = _exits(system, steady, asymptotes=False)
        if not len(exits):
            break
        system = _widened(system, exits)
        steady = branches.one_branch(system, guess)
    reach = Reach(system)
    orbits = _orbits(system, steady, reach, checked=False).found if cycles else entries.Found()
    return Exploration(system, steady, reach, orbits)


def everything(system: System, cycles: bool) -> Exploration:
    for attempt in range(MOST_WIDENINGS):
        system, steady = _equilibria(system, cycles)
        reach = Reach(system)
        if not cycles:
            return Exploration(system, steady, reach, entries.Found())
        orbits, outgrown, irregular_motion = _orbits(system, steady, reach, checked=True)
        if not len(outgrown) or attempt + 1 == MOST_WIDENINGS or interruption.requested():
            break
        system = system.around(system.seen.including(outgrown))
    return Exploration(system, steady, reach, orbits, irregular_motion)


def _equilibria(system: System, cycles: bool) -> tuple[System, Branches]:
    """All branches, in a box that is widened wherever one leaves through an open side and has more to show."""

    def meanwhile(solver: Solver) -> None:
        if cycles and _has_cycles(system):
            prepare_runs(system.field, system.setting.params)
        if cycles and _is_surveyed(system):
            IrregularSearch(system).prepare()

    steady = branches.all_branches(system, meanwhile=meanwhile)
    for attempt in range(MOST_WIDENINGS):
        # Even a branch that seems to run to infinity gets one look further out, in case it turns back.
        exits = _exits(system, steady, asymptotes=attempt == 0)
        if not len(exits) or interruption.requested():
            break
        wider_system = _widened(system, exits)
        wider = branches.all_branches(wider_system)
        only_asymptotes = not len(_exits(system, steady, asymptotes=False))
        shows_more = len(wider.points) > len(steady.points) and _failures(wider) <= _failures(steady)
        if interruption.requested() or (only_asymptotes and not shows_more):
            break
        system, steady = wider_system, wider
    return system, steady


def _failures(steady: Branches) -> int:
    stalls = sum(curve.failures for curve in steady.curves)
    return stalls + sum(point.kind == "unclassified" for point in steady.points)


def _exits(system: System, steady: Branches, asymptotes: bool) -> np.ndarray:
    """A row of all states for each branch that ends on an open side: its value on that side, and otherwise zero.

    A branch that runs to infinity counts only among `asymptotes`, and only if the initial values can reach it.
    """
    box, given, exits = system.setting.box, given_domain(system.model), []
    reach = functools.cache(lambda: Reach(system))  # it samples the model, and most diagrams have no asymptote
    for curve, side in itertools.product(steady.curves, (0, 1)):
        if curve.ends[side] != DOMAIN or len(curve) < 2:
            continue
        rows = [-1, max(0, len(curve) - 3)] if side else [0, 2 % len(curve)]
        last, before = steady.solver.position(curve.u[rows])
        on_open_bottom = np.isclose(last, box.low, atol=0)[:-1] & np.isinf(given.low)
        on_open_top = np.isclose(last, box.high, atol=0)[:-1] & np.isinf(given.high)
        on_open_side = on_open_bottom | on_open_top
        growth = np.abs(1 - before[:-1][on_open_side] / last[:-1][on_open_side]).max(initial=0)
        moves_on = abs(last[-1] - before[-1]) > ASYMPTOTE * box.width[-1] * growth
        if on_open_side.any() and (moves_on or (asymptotes and reach().holds(last))):
            exits.append(np.where(on_open_side, last[:-1], 0.0))
    return np.array(exits)


def _widened(system: System, exits: np.ndarray) -> System:
    reach = MARGIN * np.abs(exits).max(axis=0)
    return system.reaching(Region(-reach, reach))


def _has_cycles(system: System) -> bool:
    return not system.field.discrete and 1 < system.field.size <= MOST_INTEGRATED


def _is_surveyed(system: System) -> bool:
    """A flow needs three states for chaos or a torus."""
    return (system.field.discrete or system.field.size > 2) and system.field.size <= MOST_INTEGRATED


@contextlib.contextmanager
def _covering(survey: IrregularSearch | None) -> Iterator[Callable[[], bool]]:
    """The batch runs on other cores while the first cycles are followed. Gives a wait for whether it found chaos."""
    if survey is None:
        yield lambda: False
        return
    with ThreadPoolExecutor(1) as pool:
        covered = pool.submit(contextvars.copy_context().run, survey.cover)
        yield covered.result
        covered.result()


class _Motion(NamedTuple):
    found: entries.Found  # the periodic orbits
    outgrown: np.ndarray  # the states at which runs settled beyond the box
    irregular: Sequence[IrregularStretch] | None


def _orbits(system: System, steady: Branches, reach: Reach, checked: bool) -> _Motion:
    """Runs may add to `steady` too."""
    nowhere = np.empty((0, system.field.full_size))
    if not system.field.discrete and system.field.size == 1:
        return _Motion(entries.Found(), nowhere, [])
    if not system.field.discrete and not _has_cycles(system):
        message = f"Cycles are not followed in models of over {MOST_INTEGRATED} states. Pass cycles=False to say so."
        return _Motion(entries.Found(notes=[Note("too large", message)]), nowhere, None)

    survey = IrregularSearch(system) if checked and _is_surveyed(system) else None
    search: PeriodicOrbits | Families
    with _covering(survey) as has_chaos:
        if system.field.discrete:
            search = PeriodicOrbits(system, steady)
            search.follow_doublings()
            search.amid_chaos = has_chaos()
            check = Check(system, steady, reach, MapRuns(system, steady, search), survey)
        else:
            search = Families(system, steady, reach, has_chaos)
            search.follow_hopf_points()
            check = Check(system, steady, reach, FlowRuns(system, steady, search), survey)
    if checked:
        check.run()
    search.finish()
    if isinstance(search, PeriodicOrbits):
        found = entries.of_map(search)
    else:
        # Where runs have gone past the end of a family, they have found what lies beyond or said that they could not.
        register = search.register
        register.notes += [note._replace(quiet=note.quiet or check.complete) for note in register.cut_short]
        found = entries.of_flow(register)
    if not checked or interruption.requested():
        return _Motion(found, nowhere, check.irregular if checked else None)
    check.place_irregular_motion()
    notes = [note._replace(quiet=note.quiet or check.explains(note)) for note in found.notes]
    return _Motion(found._replace(notes=[*check.notes(), *notes]), check.outgrown(), check.irregular)
