"""Runs from many starts at places in the plane, which check what continuation has counted there."""

from dataclasses import dataclass, field

import numpy as np

from bifurc.atlases.slices import Slice
from bifurc.cycles.register import SIMILAR_PERIOD
from bifurc.dynamics.attractors.irregular import LEG_WORK, QUICK, SHORTEST_PROOF
from bifurc.dynamics.attractors.sifting import sifted
from bifurc.dynamics.attractors.starts import ASIDE
from bifurc.dynamics.attractors.verdicts import Verdict
from bifurc.ensembles.batch import LANES_ON_A_CPU, Batch
from bifurc.ensembles.groups import Group
from bifurc.ensembles.readings import IRREGULAR, Kind
from bifurc.ensembles.settling import UNRESOLVED, Settled, settle
from bifurc.ensembles.space import Space, possible_starts
from bifurc.numerics.tolerances import CLEAR, NEARBY
from bifurc.tracing import progress, work
from bifurc.tracing.box import given_domain
from bifurc.tracing.system import System

STARTS = 24  # scattered at each place. They all miss a basin of 10% once in a dozen places
FEWEST_STEPS = 16_000  # for the runs at one place, however dear the model


@dataclass(eq=False)
class Probe:
    """A place in the plane, on a slice unless none could be afforded, and what runs have found there."""

    place: np.ndarray
    share: np.ndarray
    slice: Slice | None
    has_run: bool = False
    irregular: set[str] = field(default_factory=set)  # "chaos" and "torus"
    cycles: list[Group] = field(default_factory=list)  # that runs reached
    unfollowed: list[Group] = field(default_factory=list)  # those of them that are on no family
    rests: list[Group] = field(default_factory=list)
    undecided: np.ndarray = field(default_factory=lambda: np.empty(0))  # rows of free states
    is_settled: bool = True  # whether any run reached an attractor or escaped

    @property
    def along(self) -> float:
        assert self.slice is not None
        return float(self.place[self.slice.axis])


class Prober:
    def __init__(self, system: System) -> None:
        self.system, self.field = system, system.field
        self.space, self._rng = Space.of(system.sliced(0, float(system.setting.box.low[-1]))), np.random.default_rng(0)

    def run(self, probes: list[Probe]) -> None:
        """Batches from scattered starts, and from beside all that the slices have there."""
        if not probes:
            return
        progress.report(f"runs at {len(probes)} places")
        params = [self.system.setting.params_at(probe.place, np) for probe in probes]
        starts = [sifted(self.field, self.space, own, self._starts(probe, own)) for probe, own in zip(probes, params)]
        sizes, step = list(map(len, starts)), work.batch_step(self.field)
        budget = float(np.clip(2 * work.BATCH / step / len(probes), FEWEST_STEPS, QUICK.budget))
        longest = int(np.clip(LEG_WORK / step / LANES_ON_A_CPU, SHORTEST_PROOF, QUICK.longest))
        effort = QUICK._replace(budget=budget, exposure=min(QUICK.exposure, budget / 4), longest=longest)
        batch = Batch(self.field, self.space, np.repeat(params, sizes, axis=0), np.vstack(starts))
        for probe, settled in zip(probes, settle(batch, sizes, effort)):
            self._read(probe, settled)

    def _starts(self, probe: Probe, params: np.ndarray) -> np.ndarray:
        system, rng = self.system, self._rng
        initial = np.nan_to_num(system.init)[None, self.field.free][: bool(system.model.init)]
        starts = [initial, possible_starts(self.field, self.space, params, STARTS, rng)]
        if probe.slice:
            # A small attractor lies beside the equilibrium or the cycle from which it was born.
            rests = probe.slice.steady.at(probe.along, stable=False)[:, :-1]
            orbits = np.reshape([one.state for one in probe.slice.passing(probe.along)], (-1, self.field.size))
            for states, aside in ((rests, ASIDE), (orbits, CLEAR)):
                scale = np.abs(states) + np.where(system.invariant, 0.0, NEARBY * self.space.width)
                starts.append(states + aside * scale * rng.uniform(-1, 1, states.shape))
        return np.vstack(starts)

    def _read(self, probe: Probe, settled: Settled) -> None:
        given = given_domain(self.system.model)
        slack = CLEAR * self.system.setting.box.width[:-2]
        for group in settled.groups:
            low, high = group.extremes(self.field)
            if group.kind in IRREGULAR and ((high >= given.low) & (low <= given.high)).all():
                probe.irregular.add(group.kind.label)
            elif group.kind not in IRREGULAR and ((low >= given.low - slack) & (high <= given.high + slack)).all():
                (probe.cycles if group.kind == Kind.CYCLE else probe.rests).append(group)
        probe.has_run, probe.undecided = True, settled.states[settled.labels == UNRESOLVED]
        probe.is_settled = bool((settled.labels != UNRESOLVED).any())


def _is_a_window(group: Group, probe: Probe, neighbours: list[Probe]) -> bool:
    """Whether a cycle may be one of the countless that interrupt chaos or lock on a torus.

    It is not if it coexists with that motion, or if most of its region's probes have one like it.
    """
    if probe.irregular or not any(other.irregular for other in neighbours):
        return False
    period = group.seen.period[0]
    alike = [any(abs(one.seen.period[0] / period - 1) < SIMILAR_PERIOD for one in other.cycles) for other in neighbours]
    return sum(alike) <= max(1, sum(other.has_run for other in neighbours) / 2)


def follow_up(probe: Probe, neighbours: list[Probe]) -> None:
    """Have the probe's slice follow the cycles that only runs have reached. `neighbours` share its region."""
    if probe.slice is None:
        probe.unfollowed = list(probe.cycles)
        return
    along, runs = probe.along, probe.slice.runs
    is_forced = probe.slice.system.field.forced  # then a slice has its constant solutions only as orbits
    for group in [*probe.cycles, *(probe.rests if is_forced else [])]:
        if runs.has(group, along):
            continue
        if group.kind == Kind.CYCLE and _is_a_window(group, probe, neighbours):
            if not any(one.stable and abs(one.period / group.seen.period[0] - 1) < NEARBY for one in probe.slice.passing(along)):
                probe.unfollowed.append(group)
        elif probe.slice.settle(group.states[-1], along) == Verdict.UNFOLLOWED and group.kind == Kind.CYCLE:
            probe.unfollowed.append(group)
    # A batch can afford few turns. Single runs go further, and hand a slow approach to Newton's method.
    if len(probe.undecided) and not any(other.irregular for other in neighbours) and not runs.spent:
        rows = np.column_stack([probe.undecided, np.full(len(probe.undecided), along)])
        verdicts = [probe.slice.settle(u[:-1], along) for u in runs.worth_following([rows])]
        probe.is_settled |= any(verdict != Verdict.UNEXPLAINED for verdict in verdicts)
