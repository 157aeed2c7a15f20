"""Runs from many starts at places in the plane, which check what continuation has counted there."""

from dataclasses import dataclass, field

import numpy as np

from bifurc._rows import with_parameter
from bifurc.analyses.atlas.slices import Slice
from bifurc.integrate.fate import IRREGULAR, Fate
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.batch.settling import UNRESOLVED, Settled, settle
from bifurc.limit_sets.irregular import QUICK, affordable
from bifurc.limit_sets.sifting import sifted
from bifurc.limit_sets.starts import ASIDE
from bifurc.limit_sets.verdicts import Verdict
from bifurc.numerics.tolerances import CLEAR, NEARBY
from bifurc.orbits.register import SIMILAR_PERIOD
from bifurc.runtime import budget, progress
from bifurc.systems import work
from bifurc.systems.box import given_domain
from bifurc.systems.space import Space, possible_starts
from bifurc.systems.system import System

STARTS = 24  # scattered at each place. They all miss a basin of 10% once in a dozen places
WIDESPREAD = 3  # probes, at which a cycle amid chaos must be seen to be followed
FEWEST_PROBES = 4  # in one batch, which fill its lanes


@dataclass(eq=False)
class Probe:
    """A place in the plane, on a slice unless none could be afforded, and what runs have found there."""

    place: np.ndarray
    share: np.ndarray
    slice: Slice | None
    has_run: bool = False
    irregular: set[str] = field(default_factory=set)  # "chaos" and "torus"
    cycles: list[Group] = field(default_factory=list)  # that runs reached
    rests: list[Group] = field(default_factory=list)
    tried: dict[int, Verdict] = field(default_factory=dict)  # by a single run, for the `id` of such a group
    undecided: np.ndarray = field(default_factory=lambda: np.empty(0))  # rows of free states
    all_ended: bool = False
    is_settled: bool = False  # whether any run reached an attractor or escaped

    @property
    def along(self) -> float:
        assert self.slice is not None
        return float(self.place[self.slice.axis])

    @property
    def is_regular(self) -> bool:
        """Whether all its runs have ended, and none on irregular motion."""
        return self.has_run and self.all_ended and not self.irregular

    def unfollowed(self) -> list[Group]:
        """The cycles that runs reached, and that lie on no family of its slice."""
        if self.slice is None:
            return self.cycles
        in_doubt = [one for one in self.cycles if self.tried.get(id(one), Verdict.UNFOLLOWED) == Verdict.UNFOLLOWED]
        return [group for group in in_doubt if not self.slice.has(group, self.along)]


class Prober:
    def __init__(self, system: System) -> None:
        self.system, self.dynamics = system, system.dynamics
        self.space, self._rng = Space.of(system.sliced(0, float(system.setting.box.low[-1]))), np.random.default_rng(0)
        self._ledger, self._step_cost = budget.Ledger(), work.batch_step(self.dynamics)

    def run(self, probes: list[Probe]) -> list[Probe]:
        """Batches at as many of the probes as the budget allows, which are returned."""
        done = 0
        while done < len(probes) and (left := self._ledger.left(budget.PROBES)):
            progress.report(f"runs at place {done + 1} of {len(probes)}")
            chunk = probes[done : done + max(FEWEST_PROBES, int(left / self._step_cost / QUICK.budget))]
            starts = {probe: self._unexplained(probe) for probe in chunk}
            self._batch({probe: rows for probe, rows in starts.items() if len(rows)})
            done += len(chunk)
        return probes[:done]

    def _unexplained(self, probe: Probe) -> np.ndarray:
        """The starts for a batch. A rough pilot run explains most, at a small part of its cost."""
        params = self.system.setting.params_at(probe.place, np)
        starts = self._starts(probe, params)
        left = probe.slice.not_plainly_known(starts, probe.along) if probe.slice else starts
        probe.has_run, probe.is_settled, probe.all_ended = True, len(left) < len(starts), not len(left)
        return np.vstack(sifted(self.dynamics, self.space, params, left))

    def _batch(self, starts: dict[Probe, np.ndarray]) -> None:
        if not starts:
            return
        params = self.system.setting.params_at(np.array([probe.place for probe in starts]), np)
        results, spent = settle(
            self.dynamics, self.space, params, list(starts.values()), affordable(QUICK, self.dynamics)
        )
        for probe, settled in zip(starts, results):
            self._read(probe, settled)
        self._ledger.spent += spent

    def _starts(self, probe: Probe, params: np.ndarray) -> np.ndarray:
        """Scattered ones, and one beside all that the slice has there."""
        system, rng = self.system, self._rng
        initial = np.nan_to_num(system.init)[None, self.dynamics.free][: bool(system.model.init)]
        starts = [initial, possible_starts(self.dynamics, self.space, params, STARTS, rng)]
        if probe.slice:
            # A small attractor lies beside the equilibrium or the cycle from which it was born.
            rests = probe.slice.steady.at(probe.along, stable=False)[:, :-1]
            orbits = np.reshape([one.state for one in probe.slice.passing(probe.along)], (-1, self.dynamics.size))
            for states, aside in ((rests, ASIDE), (orbits, CLEAR)):
                shifts = aside * rng.uniform(-1, 1, states.shape)
                # Absent populations get a few members, or the run would stay on a face that attracts nothing.
                populations = np.where(states == 0, np.abs(shifts) * self.space.width, states * (1 + shifts))
                others = states + shifts * (np.abs(states) + NEARBY * self.space.width)
                starts.append(np.where(system.invariant, populations, others))
        return np.vstack(starts)

    def _read(self, probe: Probe, settled: Settled) -> None:
        given = given_domain(self.system.model)
        slack = CLEAR * self.system.setting.box.width[:-2]
        for group in settled.groups:
            low, high = group.extremes(self.dynamics)
            if group.kind in IRREGULAR and ((high >= given.low) & (low <= given.high)).all():
                probe.irregular.add(group.kind.label)
            elif group.kind not in IRREGULAR and ((low >= given.low - slack) & (high <= given.high + slack)).all():
                (probe.cycles if group.kind == Fate.CYCLE else probe.rests).append(group)
        probe.undecided = settled.states[settled.labels == UNRESOLVED]
        probe.all_ended = not len(probe.undecided)
        probe.is_settled |= bool((settled.labels != UNRESOLVED).any())


def _is_a_window(group: Group, probe: Probe, neighbours: list[Probe]) -> bool:
    """Whether a cycle may be one of the countless that interrupt chaos or lock on a torus.

    It is not if it coexists with that motion, or if several of its region's probes have one like it.
    """
    if probe.irregular or not any(other.irregular for other in neighbours):
        return False
    period = group.seen.period[0]
    alike = [any(abs(one.seen.period[0] / period - 1) < SIMILAR_PERIOD for one in other.cycles) for other in neighbours]
    return sum(alike) < WIDESPREAD


def follow_up(probe: Probe, neighbours: list[Probe]) -> None:
    """Have the probe's slice follow what only runs have reached. `neighbours` share its region."""
    if probe.slice is None:
        return
    along, runs = probe.along, probe.slice.finder
    for group in probe.unfollowed():
        if id(group) not in probe.tried and not _is_a_window(group, probe, neighbours):
            probe.tried[id(group)] = probe.slice.settle(group.states[-1], along)
    # A forced model's slice has its constant solutions only as orbits.
    for group in () if probe.slice.system.dynamics.has_equilibria else probe.rests:
        if id(group) not in probe.tried and not runs.has(group, along):
            probe.tried[id(group)] = probe.slice.settle(group.states[-1], along)
    # A batch can afford few turns. Single runs go further, and hand a slow approach to Newton's method.
    if len(probe.undecided) and not any(other.irregular for other in neighbours) and not runs.spent:
        rows, probe.undecided = with_parameter(probe.undecided, along), probe.undecided[:0]
        verdicts = [probe.slice.settle(u[:-1], along) for u in runs.worth_following([rows])]
        probe.is_settled |= any(verdict != Verdict.UNEXPLAINED for verdict in verdicts)
