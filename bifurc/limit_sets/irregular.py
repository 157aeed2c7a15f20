"""Where along a diagram's window there is chaos or a torus.

Many runs start on each of many slices. Wherever two neighbouring slices differ in their irregular attractors, runs from
those attractors are made on slices in between, until the change is placed.
"""

import collections
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bifurc._rows import with_parameter
from bifurc.continuation.curve import Note
from bifurc.integrate.fate import IRREGULAR, Fate
from bifurc.limit_sets.batch.batch import LANES_ON_A_CPU
from bifurc.limit_sets.batch.choice import batch_for
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.batch.settling import ESCAPED, UNRESOLVED, Patience, Settled, settle
from bifurc.limit_sets.linking import IrregularStretch, Range, Sample, linked
from bifurc.limit_sets.sifting import sifted
from bifurc.limit_sets.verdicts import VISIBLE
from bifurc.numerics.arrays import GOLDEN
from bifurc.numerics.tolerances import LOCATED
from bifurc.runtime import budget, supervision
from bifurc.runtime.source import cores
from bifurc.systems import work
from bifurc.systems.box import given_domain
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.space import Space, possible_starts
from bifurc.systems.system import System

# So many starts all miss a basin of 1% once in 2,000 times, if its attractor exists over half of the window.
SLICES, STARTS = 48, 32
FEWEST_SLICES, FEWEST_STARTS = 16, 6  # however costly the model is
LEAST_PATIENCE = 1 / 5  # of the usual steps on a slice, which is still enough to show chaos
QUICK = Patience(long_runs=2, exposure=16e3, budget=160e3)
# Just past the crisis in which chaos ends, the transients are very long.
THOROUGH = Patience(long_runs=32, exposure=3e6, budget=4e6, most_leaks=1)
CRISIS_RESOLUTION = 4  # times the usual one: such transients blur the end by about as much
JUMP = 0.5  # of its extent: a run that leaves an attractor for one with so different an outline has jumped
FILLING, STEPS_TO_FILL = 1 / 16, 30e3  # the budget's share for further slices in irregular motion, and each one's steps
# No leg is begun after one that took this share of the budget, or, however costly the model, so many steps.
LEG_SHARE, SHORTEST_PROOF = 1 / 24, 4096
MOST_ROUNDS = 40


def affordable(patience: Patience, dynamics: Dynamics) -> Patience:
    """With shorter legs in a costly model."""
    longest = LEG_SHARE * budget.BATCH.work / work.batch_step(dynamics) / LANES_ON_A_CPU
    return patience._replace(longest=int(np.clip(longest, SHORTEST_PROOF, patience.longest)))


@dataclass
class _Slice:
    value: float
    samples: list[Sample]
    regular: list[Group]
    escapes: bool
    undecided: np.ndarray  # rows of free states
    thorough: bool = False
    seeded_from: set[int] = field(default_factory=set)  # the sides whose irregular attractors have been tried here
    is_a_window: bool = False  # whether runs from those only came to a long cycle that is not drawn, or to nothing

    @property
    def kinds(self) -> collections.Counter[Fate]:
        return collections.Counter(sample.kind for sample in self.samples)


class IrregularSearch:
    def __init__(self, system: System) -> None:
        self.system, self.space = system, Space.of(system)
        self.low, self.high = next(iter(system.windows.values()))
        self.resolution = VISIBLE * (self.high - self.low)
        self.slices: dict[float, _Slice] = {}
        self._regular: list[tuple[Group, float]] = []
        self._doubts: list[Range] = []  # pairs of slices that refining has not finished with
        self.starts = 0  # that were scattered
        self.resting = np.empty((0, system.dynamics.size + 1))  # where pilot runs from those did so, with the parameter
        self._ledger, self._step_cost = budget.Ledger(), work.batch_step(system.dynamics)
        # For refining. A model that is too costly for a full cover is costly for its single runs and cycles too.
        self._share = 2 if self._affordable_slices() >= FEWEST_SLICES else 1 / 2
        self._most_exposure = self._steps_left / 6  # so that several ends can each have their proof

    @property
    def _steps_left(self) -> float:
        return self._ledger.left(budget.BATCH, self._share) / self._step_cost

    @property
    def _usual_starts(self) -> int:
        """On a slice. Constant histories of a few states are too much alike for more to find anything new."""
        dynamics = self.system.dynamics
        return min(STARTS, FEWEST_STARTS * dynamics.size) if dynamics.looks_back else STARTS

    def prepare(self) -> None:
        """Start compiling in the background."""
        batch_for(self.system.dynamics)(
            self.system.dynamics, self.space, self.system.setting.params, self.space.high[None]
        ).prepare()

    def _affordable_slices(self) -> float:
        return min(SLICES, budget.BATCH.work / self._step_cost / QUICK.budget)

    def _params(self, value: float) -> np.ndarray:
        return self.system.setting.params_at(np.array([value]), np)

    def cover(self) -> bool:
        """Scatter starts on slices across the window, with the initial values among them. True if they find chaos."""
        system, rng = self.system, np.random.default_rng(0)
        count = max(FEWEST_SLICES, int(self._affordable_slices()))
        share = min(1.0, self._affordable_slices() / count)
        each = max(FEWEST_STARTS, int(share * self._usual_starts * min(2, SLICES / count)))
        values = list(self.low + (np.arange(count - 2) + GOLDEN) / (count - 2) * (self.high - self.low))
        values += [self.low, self.high]
        if system.own_value is not None and self.low < system.own_value < self.high:
            values.append(system.own_value)
        initial = np.nan_to_num(system.init)[None, system.dynamics.free][: bool(system.model.init)]
        starts = {
            v: np.vstack([initial, possible_starts(system.dynamics, self.space, self._params(v), each, rng)])
            for v in values
        }
        self.starts = sum(map(len, starts.values()))
        with supervision.Threads(cores()) as pool:
            kept = {v: pool.submit(sifted, system.dynamics, self.space, self._params(v), x) for v, x in starts.items()}
        patience = QUICK._replace(budget=max(share, LEAST_PATIENCE) * QUICK.budget)
        self.resting = np.vstack([with_parameter(rows.result()[1], value) for value, rows in kept.items()])
        self.slices = {value: _Slice(value, [], [], False, self.resting[:0, :-1]) for value in values}
        self._probe({value: rows.result()[0] for value, rows in kept.items()}, patience)
        self._fill_in()
        return self.has_chaos

    def _fill_in(self) -> None:
        """Where runs are cheap, look between the irregular slices too, for periodic windows."""
        pairs = [pair for pair in itertools.pairwise(self._ordered()) if pair[0].samples and pair[1].samples]
        slices = FILLING * budget.BATCH.work / self._step_cost / STEPS_TO_FILL // max(1, len(pairs))
        starts = {}
        for left, right in pairs:
            count = int(min(slices, (right.value - left.value) / self.resolution))
            for value in np.linspace(left.value, right.value, count + 2)[1:-1]:
                starts[value] = self._seeds([left, right], QUICK)
        self._probe(starts, QUICK)

    def _probe(self, starts: dict[float, np.ndarray], patience: Patience) -> float:
        """Put a slice at each of these values, in place of any that is there. Returns the work that it took."""
        starts = {value: rows for value, rows in starts.items() if len(rows)}
        if not starts:
            return 0
        cut = min(1.0, self._most_exposure / patience.exposure)
        shortened = patience._replace(exposure=cut * patience.exposure, budget=cut * patience.budget)
        dynamics, params = self.system.dynamics, np.array(list(map(self._params, starts)))
        results, spent = settle(dynamics, self.space, params, list(starts.values()), affordable(shortened, dynamics))
        if not supervision.stopped():
            for value, settled in zip(starts, results):
                self.slices[value] = self._slice(value, settled, thorough=patience is THOROUGH)
        return spent

    def _slice(self, value: float, settled: Settled, thorough: bool) -> _Slice:
        dynamics, given, samples = self.system.dynamics, given_domain(self.system.model), []
        for group in settled.groups:
            extremes = group.extremes(dynamics)
            if group.kind in IRREGULAR and ((extremes[1] >= given.low) & (extremes[0] <= given.high)).all():
                mean = dynamics.expand_rows(group.mean, self._params(value))
                samples.append(Sample(value, group.kind, extremes, group.states, group.exponent, mean))
        regular = [group for group in settled.groups if group.kind not in IRREGULAR]
        self._regular += [(group, value) for group in regular]
        undecided = settled.states[settled.labels == UNRESOLVED]
        seeded_from = self.slices[value].seeded_from if value in self.slices else set()
        return _Slice(value, samples, regular, settled.count(ESCAPED) > 0, undecided, thorough, seeded_from)

    def _ordered(self) -> list[_Slice]:
        return [self.slices[value] for value in sorted(self.slices)]

    @property
    def has_chaos(self) -> bool:
        return any(one.kinds[Fate.CHAOS] for one in self.slices.values())

    @property
    def shortest_period(self) -> float:
        periods = [group.seen.period[0] for one in self.slices.values() for group in one.regular]
        return float(np.nanmin([np.inf, *periods]))

    def new_regular_ends(self) -> list[tuple[Group, float]]:
        """The equilibria and cycles that runs have reached since the last call, with their values of the parameter.

        The shortest periods come first, since the longer ones may branch off them.
        """
        found, self._regular = self._regular, []
        return sorted(found, key=lambda entry: np.nan_to_num(entry[0].seen.period[0]))

    def undecided(self) -> list[np.ndarray]:
        """The runs that have not settled, as rows of free states and the parameter, for each slice that has some."""
        slices = [one for one in self._ordered() if len(one.undecided) and not one.samples]
        return [with_parameter(one.undecided, one.value) for one in slices]

    def examine(self, rows: np.ndarray) -> list[float]:
        """Go on from these free states and parameters, at which other runs were given up.

        Returns the values at which all have now reached an attractor.
        """
        starts: dict[float, np.ndarray] = {}
        for u in rows[: int(self._steps_left / QUICK.budget)]:
            known = [self.slices[u[-1]]] if u[-1] in self.slices else []
            starts[u[-1]] = np.vstack([starts.get(u[-1], self._seeds(known, QUICK)), u[:-1]])
        self._ledger.spent += self._probe(starts, QUICK)
        return [value for value in starts if value in self.slices and not len(self.slices[value].undecided)]

    def _seeds(self, slices: Sequence[_Slice], patience: Patience) -> np.ndarray:
        """Starts on the irregular attractors of these slices."""
        parts = [self._spread(sample.states, patience.long_runs) for one in slices for sample in one.samples]
        return np.vstack([np.empty((0, self.system.dynamics.size)), *parts])

    def _spread(self, states: np.ndarray, count: int) -> np.ndarray:
        """So many starts from these states, each moved a little, since chaos soon parts even copies."""
        rows = states[np.arange(count) % len(states)]
        return self.space.pasts.hand_on(
            rows, rows * (1 + LOCATED * np.random.default_rng(0).uniform(-1, 1, (count, 1)))
        )

    def refine(self, stable: Sequence[Range], is_undrawn: Callable[[Group, float], bool]) -> None:
        """Place each end to within the resolution. `stable` holds the ranges of the equilibria and cycles.

        Chaos is riddled with periodic windows. Those whose cycle `is_undrawn` do not end it.
        """
        for _ in range(MOST_ROUNDS):
            for one in self.slices.values():
                in_doubt = len(one.undecided) > 0 or any(is_undrawn(group, one.value) for group in one.regular)
                one.is_a_window = in_doubt and bool(one.seeded_from) and not (one.samples or one.thorough)
            wanted: dict[Patience, dict[float, list[_Slice]]] = {QUICK: {}, THOROUGH: {}}
            self._doubts = []
            for left, right in itertools.pairwise(one for one in self._ordered() if not one.is_a_window):
                for value, patience in self._next_probes(left, right, stable):
                    wanted[patience].setdefault(value, []).extend([left, right])
                    self._doubts.append((left.value, right.value))
            if not (self._doubts and self._steps_left):
                return
            patience = QUICK if wanted[QUICK] else THOROUGH  # which takes much of the budget
            probes = wanted[patience]
            new = [value for value in probes if value not in self.slices]
            self._ledger.spent += self._probe({v: self._seeds(near, patience) for v, near in probes.items()}, patience)
            for value in set(new) & set(self.slices):
                self.slices[value].seeded_from = {-1, 1}

    def _next_probes(self, left: _Slice, right: _Slice, stable: Sequence[Range]) -> Iterator[tuple[float, Patience]]:
        if left.kinds == right.kinds:
            windows = [(b - a, (a + b) / 2) for a, b in stable if left.value < a and b < right.value]
            if left.samples and windows and max(windows)[0] > self.resolution and max(windows)[1] not in self.slices:
                yield max(windows)[1], QUICK
            return
        tried = [value for value in sorted(self.slices) if left.value <= value <= right.value]
        patience, parts = QUICK, [(a, b) for a, b in itertools.pairwise(tried) if b - a > self.resolution]
        for side, has, lacks in ((-1, left, right), (1, right, left)):
            if not has.kinds - lacks.kinds:
                continue
            if side not in lacks.seeded_from and not lacks.thorough:  # its basin may be small, and have been missed
                lacks.seeded_from.add(side)
                yield lacks.value, QUICK
                return
            is_bracketed = lacks.thorough or not parts
            if is_bracketed and self._ends_in_a_crisis(has, lacks):
                patience = THOROUGH
                if not has.thorough:
                    yield has.value, patience
                    return
        if patience is THOROUGH:
            is_placed = right.value - left.value <= CRISIS_RESOLUTION * self.resolution
            parts = [] if is_placed else [(left.value, right.value)]
        for first, last in parts:
            yield self._split(first, last, stable), patience

    def _ends_in_a_crisis(self, has: _Slice, lacks: _Slice) -> bool:
        """Whether runs from chaos on one slice end far away on the other. A periodic window is no such place."""
        chaos = [sample.extremes for sample in has.samples if sample.kind == Fate.CHAOS]
        if not chaos or lacks.samples:
            return False
        return self._has_shrunk(chaos[0], lacks) if lacks.regular else lacks.escapes or lacks.thorough

    def _has_shrunk(self, extremes: np.ndarray, lacks: _Slice) -> bool:
        """Whether every regular attractor there is either far smaller than one with these extremes, or elsewhere."""
        shared = [
            np.minimum(extremes[1], other[1]) - np.maximum(extremes[0], other[0])
            for other in (group.extremes(self.system.dynamics) for group in lacks.regular)
        ]
        return all((overlap < (1 - JUMP) * (extremes[1] - extremes[0])).any() for overlap in shared)

    def _split(self, first: float, last: float, stable: Sequence[Range]) -> float:
        """The middle, or better just beside a bifurcation, where irregular motion is most often born."""
        beside = (np.reshape(stable, (-1, 1)) + np.array([-0.45, 0.45]) * self.resolution).ravel()
        margin, middle = self.resolution / 20, (first + last) / 2
        beside = beside[(beside > first + margin) & (beside < last - margin)]
        return float(beside[np.argmin(np.abs(beside - middle))]) if len(beside) else middle

    def stretches(self, stable: Sequence[Range]) -> list[IrregularStretch]:
        """By their lower ends. An end that a bifurcation explains is put on it."""
        slices = {one.value: one.samples for one in self._ordered() if not one.is_a_window}
        windows = np.array([one.value for one in self.slices.values() if one.is_a_window])
        return linked(slices, windows, stable, (self.low, self.high), self.system.setting.box.width[:-1])

    def notes(self, stretches: Sequence[IrregularStretch], has_surprises: bool) -> list[Note]:
        """Few runs are cause for a warning where even those have found something that continuation had not."""
        notes = []
        if self.starts < SLICES * self._usual_starts / 2:
            message = "The model is costly, so few runs were made, and an attractor with a small basin may be missing."
            notes.append(Note("budget", f"{message} {budget.MORE}", quiet=not has_surprises))
        # Short runs may show one attractor as two, which leaves a doubt where nothing ends.
        ends = np.array([end for one in stretches for end in one.ends if self.low < end < self.high])
        if widths := [last - first for first, last in self._doubts if ((first <= ends) & (ends <= last)).any()]:
            message = "The budget for runs was used up, so some ends of the irregular motion are placed only roughly."
            is_slight = max(widths) <= CRISIS_RESOLUTION * self.resolution
            notes.append(Note("budget", f"{message} {budget.MORE}", quiet=is_slight))
        return notes
