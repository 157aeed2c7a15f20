"""Follow many runs until each has reached an attractor, and group them by attractor.

Every run makes legs of doubling length. Rest and cycles show in a single leg. Chaos and tori must last, so a few
*long runs* go on while the others wait, and those that prove to be on the long runs' attractor join it.
A *member* is a set of runs at the same parameters. Its result does not depend on the other members of its batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from bifurc._rows import join, take
from bifurc.integrate.fate import IRREGULAR, Fate
from bifurc.limit_sets.batch import groups
from bifurc.limit_sets.batch.batch import ON_THE_CPU, Batch, Where
from bifurc.limit_sets.batch.choice import batch_for
from bifurc.limit_sets.batch.groups import STIRRING, Group
from bifurc.limit_sets.batch.readings import Readings, read
from bifurc.orbits import outlines
from bifurc.runtime import budget, progress, supervision
from bifurc.systems import work
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.space import Space

# Lengths of a leg, in steps. One turn of a smooth oscillation takes twenty to a hundred.
FIRST_LEG = 256
WAITING_LEG = 1024  # after which an undecided run goes on only as one of the long runs
TORUS_LEG = 32_768  # in which chaos that is too weak to show must be very near its onset
LONGEST_LEG = 262_144
# The shift of an outline from leg to leg, as a share of its extent, below which the motion is stationary.
STATIONARY = {Fate.TORUS: 0.02, Fate.CHAOS: 0.3}
LIFETIMES = 10  # of a chaotic transient, for which its survivors must stay: one in 20,000 does so by chance
PENDING, ESCAPED, UNRESOLVED = -1, -2, -3  # in place of the number of a run's group


class Patience(NamedTuple):
    """How long one member's runs are followed."""

    long_runs: int
    exposure: float  # steps that they must spend in chaos, together, with none of them leaving
    budget: float  # steps of all runs, at the usual effort
    longest: int = LONGEST_LEG
    most_leaks: float = np.inf  # after which the chaos is known to be a transient, and nothing more is asked


@dataclass
class Member:
    rows: np.ndarray  # its runs
    groups: list[Group] = field(default_factory=list)
    exposure: float = 0.0  # steps in chaos that is not confirmed yet
    leaks: int = 0  # runs that have left that chaos
    exposure_at_leak: float = 0.0

    @property
    def outlives_its_leaks(self) -> bool:
        return (self.exposure - self.exposure_at_leak) * self.leaks >= LIFETIMES * self.exposure_at_leak

    def enter(self, group: Group) -> int:
        """Its number. An irregular attractor may be a known one, of which its long runs have seen a little more."""
        for number, known in enumerate(self.groups):
            if group.kind in IRREGULAR and known.resembles(group):
                known.seen = join(known.seen, group.seen)
                return number
        self.groups.append(group)
        return len(self.groups) - 1


class Settled(NamedTuple):
    """One member's result."""

    groups: list[Group]
    labels: np.ndarray  # for each run: the number of its group, `ESCAPED` or `UNRESOLVED`
    states: np.ndarray  # at which the runs ended

    def count(self, label: int) -> int:
        return int(np.sum(self.labels == label))


class Outcome(NamedTuple):
    members: list[Settled]
    work: float


def settle(
    dynamics: Dynamics,
    space: Space,
    params: np.ndarray,
    starts: Sequence[np.ndarray],
    patience: Patience,
    where: Where = ON_THE_CPU,
    known: Sequence[Group] = (),
) -> Outcome:
    """Each member has a row of `params` and an array of `starts`, which may be empty.

    `known` are the groups that earlier runs of the first member have established. They keep their numbers.
    """
    sizes = list(map(len, starts))
    if not any(sizes):
        return Outcome([Settled([], np.empty(0, int), rows) for rows in starts], 0.0)
    batch = batch_for(dynamics)(dynamics, space, np.repeat(params, sizes, axis=0), np.vstack(starts), where)
    settling = _Settling(batch, sizes, patience)
    settling.members[0].groups += known
    with np.errstate(all="ignore"):
        while len(rows := settling.next_runs()) and not supervision.stopped():
            settling.advance(rows)
        settling.give_up(np.flatnonzero(settling.labels == PENDING))
    states = batch.states
    members = [Settled(one.groups, settling.labels[one.rows], states[one.rows]) for one in settling.members]
    return Outcome(members, batch.paid_steps * work.batch_step(dynamics))


class _Settling:
    def __init__(self, batch: Batch, sizes: list[int], patience: Patience) -> None:
        self.batch, self.patience, count = batch, patience, sum(sizes)
        self.members = [Member(rows) for rows in np.split(np.arange(count), np.cumsum(sizes)[:-1])]
        self.member_of = np.repeat(np.arange(len(sizes)), sizes)
        self.labels, self.lengths = np.full(count, PENDING), np.zeros(count, int)  # of each run's last leg
        self.streak = np.zeros(count, int)  # legs in a row with the same irregular motion
        self.lapse = np.full(count, np.nan)  # for a run that has turned from chaos to calm, its member's exposure then
        self.seen: Readings | None = None  # in each run's last leg

    def next_runs(self) -> np.ndarray:
        spent = np.bincount(self.member_of, self.batch.steps, len(self.members))
        leaks = np.array([member.leaks for member in self.members])
        goes_on = (spent < self.patience.budget * budget.effort()) & (leaks < self.patience.most_leaks)
        pending = (self.labels == PENDING) & goes_on[self.member_of] & (self.lengths < self.patience.longest)
        chosen = pending & (self.lengths < WAITING_LEG)
        if self.seen is None or chosen.any():
            return np.flatnonzero(chosen)
        # Long runs are chosen apart among those that look chaotic and among the rest, so neither starves the other.
        waiting = np.flatnonzero(pending)
        looks_chaotic = (self.seen.growth[waiting] > STIRRING) & np.isnan(self.lapse[waiting])
        queue = 2 * self.member_of[waiting] + looks_chaotic
        order = np.lexsort((waiting, -self.lengths[waiting], queue))
        place = np.arange(len(order)) - np.searchsorted(queue[order], queue[order])
        return np.sort(waiting[order][place < self.patience.long_runs])

    def advance(self, rows: np.ndarray) -> None:
        lengths = self.lengths[rows] = np.maximum(2 * self.lengths[rows], FIRST_LEG)
        leg = self.batch.advance(rows, lengths)
        now = read(self.batch, rows, leg)
        if self.seen is None:
            self.seen = Readings._make(values.copy() for values in now)
        self._keep_count(rows, take(self.seen, rows), now)
        for kept, values in zip(self.seen, now):
            kept[rows] = values
        self.labels[rows[now.kind == Fate.ESCAPE]] = ESCAPED
        self._count_leaks(rows[now.kind == Fate.ESCAPE])
        for number in np.unique(self.member_of[rows]):
            self._group(self.members[number])
        self.give_up(rows[now.hopeless & (lengths >= WAITING_LEG) & (self.labels[rows] == PENDING)])
        going = self.labels[rows] == PENDING
        self.batch.adapt(rows[going], jax.tree.map(lambda values: values[going], leg))
        progress.report(f"{np.sum(self.labels != PENDING)} of {len(self.labels)} runs have settled")

    def _keep_count(self, rows: np.ndarray, before: Readings, now: Readings) -> None:
        """Of each run's streak, of the time that each member has spent in chaos, and of the runs that turn calm."""
        shift = outlines.gap(before.outline, now.outline, now.blur)
        allowed = np.where(now.kind == Fate.TORUS, STATIONARY[Fate.TORUS], STATIONARY[Fate.CHAOS])
        goes_on = (now.kind == before.kind) & (shift < allowed)
        was_chaotic = (before.kind == Fate.CHAOS) & (self.streak[rows] > 0) & (self.lengths[rows] > 2 * FIRST_LEG)
        lapses = was_chaotic & (now.kind != Fate.CHAOS) & ((now.late_growth < STIRRING) | (now.kind != Fate.UNRESOLVED))
        self.streak[rows] = np.where(goes_on, self.streak[rows] + 1, 1) * np.isin(now.kind, IRREGULAR)
        for row in rows[was_chaotic]:
            self.members[self.member_of[row]].exposure += self.lengths[row]
        self.lapse[rows[lapses]] = [self.members[number].exposure for number in self.member_of[rows[lapses]]]
        self.lapse[rows[now.kind == Fate.CHAOS]] = np.nan  # it was only a calm spell

    def _count_leaks(self, rows: np.ndarray) -> None:
        """These runs have ended outside chaos."""
        for row in rows[np.isfinite(self.lapse[rows])]:
            member = self.members[self.member_of[row]]
            member.leaks, member.exposure_at_leak = member.leaks + 1, max(member.exposure_at_leak, self.lapse[row])

    def _group(self, member: Member) -> None:
        """Hand the member's runs to the attractors that are known, and to any that they have now established."""
        assert self.seen is not None
        rows = member.rows[self.labels[member.rows] == PENDING]
        runs = take(self.seen, rows)

        def hand_over(number: int, joins: np.ndarray) -> tuple[np.ndarray, Readings]:
            """Returns the runs that are left."""
            self.labels[rows[joins]] = number
            member.groups[number].count += int(joins.sum())
            if member.groups[number].kind != Fate.CHAOS:
                self._count_leaks(rows[joins])
            return rows[~joins], take(runs, ~joins)

        for number, known in enumerate(member.groups):
            rows, runs = hand_over(number, known.holds(runs))
        while len(rows):
            group, founder = self._established(member, rows, runs)
            if group is None:
                return
            number = member.enter(group)
            rows, runs = hand_over(number, member.groups[number].holds(runs) | (np.arange(len(rows)) == founder))

    def _established(self, member: Member, rows: np.ndarray, runs: Readings) -> tuple[Group | None, int]:
        """An attractor on which one of these runs has been shown to be, and which run that is."""
        regular = np.flatnonzero(runs.kind <= Fate.CYCLE)
        if len(regular):
            return groups.first_of(runs, regular[0]), regular[0]
        lasts, lengths = self.streak[rows] >= 2, self.lengths[rows]
        for known in member.groups:  # a run that lasts on known chaos needs no proof of its own
            for row in np.flatnonzero(lasts & (runs.kind == Fate.CHAOS) & (known.kind == Fate.CHAOS))[:1]:
                if known.resembles(groups.first_of(runs, row)):
                    return groups.first_of(runs, row), row
        is_proved = (member.exposure >= self.patience.exposure) | (lengths >= self.patience.longest)
        is_in_doubt = np.isfinite(self.lapse[rows]).any() or not member.outlives_its_leaks
        chaos = (runs.kind == Fate.CHAOS) & is_proved & (not is_in_doubt)
        proved = lasts & (chaos | ((runs.kind == Fate.TORUS) & (lengths >= min(TORUS_LEG, self.patience.longest))))
        if not proved.any():
            return None, 0
        founder = int(np.argmax(proved * lengths))
        group = groups.first_of(runs, founder)
        holds = group.holds(runs)
        # Around a centre the orbits are closed and neutral too, but there each start has an outline of its own.
        if runs.closes[founder] and holds.sum() <= max(1, np.sum(runs.kind == Fate.TORUS) / 2):
            return None, 0
        long_runs = lasts & (lengths == lengths[founder]) & holds
        long_runs[founder] = True
        if group.kind == Fate.CHAOS:  # another chaotic set needs a proof of its own
            member.exposure, member.exposure_at_leak, member.leaks = 0.0, 0.0, 0
        return Group(group.kind, take(runs, long_runs)), founder

    def give_up(self, rows: np.ndarray) -> None:
        """A run that has left the domain and is stuck there, or still moves outwards, has escaped all the same."""
        if self.seen is None:
            self.labels[rows] = UNRESOLVED
            return
        states, space = self.seen.states[rows], self.batch.space
        beyond = np.maximum(space.low - states, states - space.high) > space.high - space.low
        runs_away = beyond[:, -1].any(axis=1) & self.seen.spreads[rows]
        runs_away |= ((states < space.low) | (states > space.high))[:, -1].any(axis=1) & self.seen.stuck[rows]
        self.labels[rows] = np.where(runs_away, ESCAPED, UNRESOLVED)
