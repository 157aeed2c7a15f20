"""Check a diagram by integration, and follow up what the runs find.

A batch of runs shows the irregular motion and the attractors with small basins. Single runs, which go further, then
start on slices across the window, just past each place where an attractor is lost, and inside each stretch that has no
attractor yet. What stays unexplained is put into notes.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from bifurc.continuation.curve import Note
from bifurc.integrate.fate import Fate
from bifurc.limit_sets import remarks
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.finder import AttractorFinder
from bifurc.limit_sets.irregular import IrregularSearch
from bifurc.limit_sets.linking import IrregularStretch
from bifurc.limit_sets.starts import Starts
from bifurc.limit_sets.verdicts import (
    JOINED,
    VISIBLE,
    Ending,
    Stretch,
    Verdict,
    gaps_between,
    stretches_of,
)
from bifurc.numerics.tolerances import NEARBY, NEGLIGIBLE
from bifurc.runtime import progress, supervision
from bifurc.steady_states.events import is_stable

# Shares of the window.
BEYOND = 1e-2  # the distance past a lost attractor at which a run starts
JUST_PAST = 0.45 * VISIBLE  # and at which a batch looks for irregular motion
BARREN = 1 / 40  # the spacing of runs where they find nothing to continue
LONG_PERIOD = 6  # times the shortest: the cycle has doubled three times, or has as many loops
MOST_PROBES = 160  # parameter values beyond the slices


class Check:
    def __init__(self, finder: AttractorFinder, survey: IrregularSearch | None) -> None:
        """`survey` has covered the window, unless the model has too few states for irregular motion."""
        self.survey, self.irregular = survey, list[IrregularStretch]()
        system, steady, reach = finder.system, finder.steady, finder.reach
        self.steady, self.solver, self.reach, self.finder = steady, steady.solver, reach, finder
        self.starts, self.name = Starts(system, steady, reach), next(iter(system.windows))
        self.low, self.high, self.width = self.starts.low, self.starts.high, self.starts.high - self.starts.low
        self.endings: list[Ending] = []
        self._examined = 0  # of the endings
        self.complete = False  # whether every gap and every end of an attractor has had its run
        self._left_ends: list[float] = []  # where attractors are lost, past which a run has been made
        self._unchecked: list[float] = []  # slices that the budget did not reach
        self._has_surprises = False  # whether runs have found an attractor that continuation had not

    def run(self) -> None:
        known = len(self._regular_stretches())
        self._follow_up()
        self._settle(self._new_rests())
        # Every slice gets its first start before any gets its second, so that a tight budget is spread evenly.
        slices = {value: list(self.starts.on_slice(value)) for value in self.starts.slices()}
        self.finder.run_pilots(np.array([u for starts in slices.values() for u in starts if not self._is_covered(u)]))
        for starts in slices.values():
            self._settle(starts[:1])
        self._place_the_unexplained()
        self._probe(MOST_PROBES // 2)
        for value, starts in slices.items():
            if self.finder.spent:
                self._unchecked.append(value)
            else:
                self._settle(starts[1:])
        self.complete = self._probe(MOST_PROBES // 2)
        self._look_past_the_cycles()
        self._settle(u for u in self._undecided() if not self.finder.spent)
        self._place_the_unexplained()
        self._has_surprises = len(self._stretches()) > known

    def _follow_up(self) -> None:
        """Continue the equilibria and cycles that only the batch has reached, and place the irregular motion."""
        if self.survey is None:
            return
        found = self.survey.new_regular_ends()
        self._adopt((group, value) for group, value in found if not self._is_costly(group))
        self.place_irregular_motion()
        later = [(group, value) for group, value in found if self._is_costly(group)] + self.survey.new_regular_ends()
        self._adopt(
            (group, value) for group, value in later if not (self._is_costly(group) and self._is_in_a_margin(value))
        )

    def _new_rests(self) -> Iterator[np.ndarray]:
        """Where the survey's pilot runs came to rest, but not on a stable equilibrium of the diagram."""
        for u in self.survey.resting if self.survey else ():
            if not (self.finder.spent or self.solver.is_near(u, self.steady.at(u[-1], stable=True), NEARBY)):
                yield u

    def _look_past_the_cycles(self) -> None:
        """Irregular motion may begin right where stable cycles end, and be over before the next slice."""
        if not self.survey or supervision.stopped():
            return
        stretches, starts = self._regular_stretches(), []
        for stretch in self.finder.stretches():
            for end, sense in ((stretch.first, -1), (stretch.last, 1)):
                value = end[-1] + sense * JUST_PAST * self.width
                is_inside = any(one.ends[0] <= value <= one.ends[1] for one in self.irregular)
                is_open = not is_inside and not self._is_taken_over(end, sense, stretches, VISIBLE)
                if self.low < value < self.high and is_open:
                    starts.append(np.append(end[:-1], value))
        if starts:
            self.survey.examine(np.array(starts))
            self._follow_up()

    def _is_taken_over(self, end: np.ndarray, sense: int, stretches: list[Stretch], share: float) -> bool:
        """Whether another of these begins within this share of the window from where a stretch ends."""
        others = np.array([(one.first, one.last)[::sense] for one in stretches])[:, :, -1]
        begins, ends = (others - end[-1]).T
        return bool(((np.abs(begins) < share * self.width) & (ends * sense > 0)).any())

    def _undecided(self) -> list[np.ndarray]:
        """Some runs that the batch gave up, but none beside a bifurcation, where every run is slow."""
        ends = np.array([end[-1] for stretch in self._regular_stretches() for end in stretch])
        ends = ends[(ends > self.low) & (ends < self.high)]
        slices = self.survey.undecided() if self.survey else []
        clear = [rows for rows in slices if not (np.abs(ends - rows[0, -1]) < VISIBLE * self.width).any()]
        return self.finder.worth_following(clear)

    def _is_costly(self, group: Group) -> bool:
        """Whether it is one of the long cycles that crowd beside the chaos of a flow."""
        if self.solver.dynamics.fixed_step or group.kind != Fate.CYCLE or not (self.survey and self.survey.has_chaos):
            return False
        return bool(group.seen.period[0] > LONG_PERIOD * self.survey.shortest_period)

    def _adopt(self, found: Iterable[tuple[Group, float]]) -> None:
        for group, value in found:
            if not supervision.stopped() and not self.finder.has(group, value):
                ending = self.finder.settle(np.append(group.states[-1], value), patient=not self.finder.spent)
                if ending.verdict == Verdict.UNEXPLAINED and group.kind == Fate.CYCLE:
                    ending = ending._replace(verdict=Verdict.UNFOLLOWED)
                self.endings.append(ending)

    def place_irregular_motion(self) -> None:
        if self.survey:
            stable = [(stretch.first[-1], stretch.last[-1]) for stretch in self._regular_stretches()]
            self.survey.refine(stable, lambda group, at: self._is_costly(group) and not self.finder.has(group, at))
            self.irregular = self.survey.stretches(stable)

    def _place_the_unexplained(self) -> None:
        """Hand the batch the single runs that reached nothing. They may be irregular, or long transients."""
        old, new = self.endings[: self._examined], self.endings[self._examined :]
        unexplained = [ending.u for ending in new if ending.verdict == Verdict.UNEXPLAINED]
        if self.survey and unexplained and not supervision.stopped():
            decided = self.survey.examine(np.array(unexplained))
            self.endings = old + [one for one in new if one.verdict != Verdict.UNEXPLAINED or one.u[-1] not in decided]
            self._follow_up()
        self._examined = len(self.endings)

    def _is_irregular(self, value: float) -> bool:
        return any(first <= value <= last for first, last in (one.span for one in self.irregular))

    def _is_in_a_margin(self, value: float) -> bool:
        """Or in a narrow periodic window."""
        is_inside = any(one.ends[0] <= value <= one.ends[1] and value not in one.windows for one in self.irregular)
        return self._is_irregular(value) and not is_inside

    def _probe(self, most: int) -> bool:
        """Whether no place is left to try."""
        for _ in range(most):
            stretches = self._stretches()
            starts = self._in_a_gap(stretches) or self._past_an_end(stretches)
            if not starts or self.finder.spent or supervision.stopped():
                return not starts
            self._settle(starts)
        return False

    def _is_covered(self, u: np.ndarray) -> bool:
        """Whether a single run from here would only wander, where the batch has been."""
        return self._is_irregular(u[-1])

    def _settle(self, starts: Iterable[np.ndarray]) -> None:
        for u in starts:
            if supervision.stopped():
                return
            if self._is_covered(u):
                continue
            progress.report(f"runs at {self.name} = {u[-1]:.6g}")
            # Beside a run that stayed unexplained, the next is not given as long.
            doubtful = [ending.u[-1] for ending in self.endings if ending.verdict == Verdict.UNEXPLAINED]
            patient = not self.finder.spent and all(abs(value - u[-1]) >= VISIBLE * self.width for value in doubtful)
            ending = self.finder.settle(u, patient)
            if not supervision.stopped() and (patient or len(doubtful) or ending.verdict != Verdict.UNEXPLAINED):
                self.endings.append(ending)

    def _values(self, *verdicts: Verdict) -> np.ndarray:
        return np.unique([ending.u[-1] for ending in self.endings if ending.verdict in verdicts])

    def _regular_stretches(self) -> list[Stretch]:
        found = self.finder.stretches()
        for curve in self.steady.curves:
            found += stretches_of(curve.u, is_stable(curve) & self.reach.holds(self.solver.position(curve.u)))
        return found

    def _stretches(self) -> list[Stretch]:
        found = self._regular_stretches()
        for interval in self.irregular:
            states = (interval.samples[0].states[0], interval.samples[-1].states[0])
            found.append(Stretch(*map(np.append, states, interval.span)))
        return found

    def _in_a_gap(self, stretches: list[Stretch]) -> list[np.ndarray]:
        """Starts in the middle of the widest part of a gap that has had no run."""
        tried, parts = self._values(*Verdict), []
        for first, last in gaps_between(stretches, self.solver.window):
            cuts = [first, *tried[(tried > first) & (tried < last)], last]
            narrowest = VISIBLE if len(cuts) == 2 else BARREN
            parts += [(b - a, (a + b) / 2) for a, b in itertools.pairwise(cuts) if b - a > narrowest * self.width]
        if not parts:
            return []
        value = max(parts)[1]
        ends = [end for stretch in stretches for end in stretch]
        nearest = [min(ends, key=lambda end: abs(end[-1] - value))] if ends else []
        starts = [*self.starts.initial(value), *(np.append(end[:-1], value) for end in nearest)]
        return starts or list(self.starts.scattered(value))

    def _past_an_end(self, stretches: list[Stretch]) -> list[np.ndarray]:
        """A start on a lost attractor, a little past its end, unless another attractor takes over from there."""
        for stretch in stretches:
            for end, sense in ((stretch.first, -1), (stretch.last, 1)):
                value = end[-1] + sense * BEYOND * self.width
                if end[-1] in self._left_ends or not self.low < value < self.high:
                    continue
                taken_over = self._is_taken_over(end, sense, stretches, JOINED)
                if taken_over or not self.finder.spent:  # with no budget, the run will not be made
                    self._left_ends.append(end[-1])
                if not taken_over:
                    return [np.append(end[:-1], value)]
        return []

    def outgrown(self) -> np.ndarray:
        """Rows of all states at which runs settled beyond an open side of the box."""
        rows = [ending.u for ending in self.endings if ending.verdict == Verdict.OUTGROWN]
        return self.solver.position(np.array(rows).reshape(-1, self.solver.n + 1))[:, :-1]

    def notes(self) -> list[Note]:
        stretches, window = self._stretches(), self.solver.window
        ends = np.array([end[-1] for stretch in stretches for end in stretch])
        ends = ends[(ends > self.low) & (ends < self.high)]
        endings = [self._if_neutral(ending) for ending in self.endings if not self._is_explained(ending, ends)]
        without_margins = [Stretch(np.array(one.ends[:1]), np.array(one.ends[1:])) for one in self.irregular]
        margins = [
            (first, last)
            for first, last in gaps_between(self._regular_stretches() + without_margins, window)
            if last - first > VISIBLE * self.width and self._is_irregular(first) and self._is_irregular(last)
        ]
        return [
            *remarks.on_runs(self.name, endings, self.solver),
            *remarks.on_gaps(self.name, gaps_between(stretches, window), endings, self.width),
            *remarks.on_margins(self.name, margins),
            *remarks.on_unchecked(self.name, self._unchecked),
            *(self.survey.notes(self.irregular, self._has_surprises) if self.survey else []),
        ]

    def _if_neutral(self, ending: Ending) -> Ending:
        """Where volumes are kept, nothing attracts, so a run that settles on nothing leaves nothing out."""
        if ending.verdict != Verdict.UNEXPLAINED:
            return ending
        dynamics, states = self.solver.dynamics, np.array([ending.u, *self.starts.scattered(ending.u[-1])])
        for params in dynamics.at_typical_times(self.solver.setting.params):
            values = self.solver.changed(params=params).eigenvalues(states)
            divergence = dynamics.exponents(values.ravel() + dynamics.shift).reshape(values.shape).sum(axis=1)
            if not (np.abs(divergence) <= NEGLIGIBLE * np.abs(values).max(axis=1)).all():
                return ending
        return ending._replace(verdict=Verdict.NEUTRAL)

    def _is_explained(self, ending: Ending, ends: np.ndarray) -> bool:
        """A run right at one of the `ends` of an attractor, such as a homoclinic loop, may never settle."""
        if ending.verdict == Verdict.UNEXPLAINED and (np.abs(ends - ending.u[-1]) < JOINED * self.width).any():
            return True
        if ending.verdict == Verdict.UNFOLLOWED:  # in a periodic window that is too narrow to show
            return self._is_in_a_margin(ending.u[-1])
        return ending.verdict == Verdict.UNEXPLAINED and self._is_irregular(ending.u[-1])

    def explains(self, note: Note) -> bool:
        """Whether the note is of cycles that could not be followed into the chaos that was found."""
        if note.reason not in ("depth", "stalled", "budget") or note.where is None:
            return False
        chaos = [one.span for one in self.irregular if one.kind == Fate.CHAOS]
        return any(first <= note.where[-1] <= last for first, last in chaos)
