"""The whole search behind a diagram, in the order of what a user would see: equilibria, attractors, then the rest.

`motion` and `proving` are imported where needed. They bring in half of the package, for which a new process would wait.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bifurc.continuation.curve import DOMAIN
from bifurc.orbits.found import Found
from bifurc.proofs.scope import Proof, is_provable
from bifurc.runtime import supervision
from bifurc.steady_states import admissible, branches
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.starts import Guess
from bifurc.systems.box import ASYMPTOTE, MARGIN, Region, given_domain
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

if TYPE_CHECKING:
    from bifurc.limit_sets.linking import IrregularStretch

MOST_WIDENINGS = 4  # each by `MARGIN`


class Exploration(NamedTuple):
    system: System
    steady: Branches
    reach: Reach
    orbits: Found
    irregular: Sequence["IrregularStretch"] | None = None  # None if no run looked for it
    proof: Proof | None = None  # None if none was tried


def explore(system: System, guess: Guess | None, cycles: bool, prove: bool = False) -> Exploration:
    """All there is, or with a `guess` only what is joined to it."""
    if system.is_sparse:
        return _with_sparse_algebra(system, guess, cycles)
    for attempt in range(MOST_WIDENINGS):
        steady, proof = None, None
        if system.dynamics.has_equilibria:
            find = _equilibria if guess is None else functools.partial(_from_start, guess=guess)
            system, steady = admissible.branches_of(system, find)
            if prove and guess is None and is_provable(system):
                from bifurc.steady_states import proving

                proof, steady = proving.of_branches(system, steady)
        reach = Reach(system)
        if steady and not (cycles and system.dynamics.can_oscillate):
            return Exploration(system, steady, reach, Found(), [] if cycles and guess is None else None, proof)
        from bifurc.analyses.diagram import motion

        moving = motion.search(system, steady, reach, guess, cycles)
        if not len(moving.outgrown) or attempt + 1 == MOST_WIDENINGS:
            break
        system = system.around(system.seen.including(moving.outgrown))
    return Exploration(system, moving.steady, reach, moving.found, moving.irregular, proof)


def _with_sparse_algebra(system: System, guess: Guess | None, cycles: bool) -> Exploration:
    """The runs that seed its search also size its box, and its cycles come from Hopf points alone."""
    from bifurc.orbits.sparse import families, remarks
    from bifurc.steady_states.sparse.branches import found_in

    steady = found_in(system, guess)
    orbits, system = families.follow(steady.search) if cycles else None, steady.search.system.system
    notes = [*remarks.on_motion(steady.search, orbits), *(orbits.notes if orbits else ())]
    return Exploration(system, steady, Reach(system), (orbits or Found())._replace(notes=notes))


def _from_start(system: System, guess: Guess) -> tuple[System, Branches]:
    """One branch, in a box that is widened wherever it leaves through an open side."""
    steady = branches.one_branch(system, guess)
    for _ in range(MOST_WIDENINGS):
        exits = _exits(system, steady, asymptotes=False)
        if not len(exits):
            break
        system = _widened(system, exits)
        steady = branches.one_branch(system, guess)
    return system, steady


def _equilibria(system: System) -> tuple[System, Branches]:
    """All branches, in a box that is widened wherever one leaves through an open side and has more to show."""
    steady = branches.all_branches(system)
    for attempt in range(MOST_WIDENINGS):
        # Even a branch that seems to run to infinity gets one look further out, in case it turns back.
        exits = _exits(system, steady, asymptotes=attempt == 0)
        if not len(exits) or supervision.stopped():
            break
        wider_system = _widened(system, exits)
        wider = branches.all_branches(wider_system)
        only_asymptotes = not len(_exits(system, steady, asymptotes=False))
        shows_more = len(wider.points) > len(steady.points) and _failures(wider) <= _failures(steady)
        if supervision.stopped() or (only_asymptotes and not shows_more):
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
