"""Follow one run of a forced model, once a period, until a periodic orbit explains it."""

from collections.abc import Sequence

import numpy as np

from bifurc._rows import with_parameter
from bifurc.integrate.fate import Fate
from bifurc.limit_sets import returning
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.finder import CycleFinder
from bifurc.limit_sets.returning import Laps
from bifurc.limit_sets.verdicts import Ending, Verdict, beyond_the_box, run_from
from bifurc.numerics.tolerances import CLEAR, NEARBY, SAME_POINT
from bifurc.orbits import guesses
from bifurc.orbits.forced import ForcedOrbits
from bifurc.orbits.shooter import IMAGES, LONGEST, MOST_IMPLICIT_STEPS, RoughOrbit, Shooter
from bifurc.runtime import budget, supervision
from bifurc.runtime.source import cores
from bifurc.steady_states.starts import Guess
from bifurc.systems import work

LOOKS, FEW_LOOKS = 32, 6  # at a patient run and at one that is not, each after `IMAGES` periods
CLOSE = 10 * NEARBY  # in scales: the miss of a return from which Newton's method is tried
NEUTRAL = CLEAR  # of a multiplier's modulus: the rough map's error


def settled_on(shooter: Shooter, states: np.ndarray, value: float) -> RoughOrbit | None:
    """The orbit that a run with these states, one for each period, is closing in on or resting on."""
    earlier, later = (half.max(axis=0) for half in np.array_split(states, 2))
    is_dying = shooter.logs(later) & (later < SAME_POINT * shooter.solver.widths()[:-1]) & (later <= earlier)
    # A rare population may be at home there, or on its way out.
    for absent in np.unique([np.zeros_like(is_dying), is_dying], axis=0):
        present = np.where(absent, 0.0, states)
        multiples = returning.likely_periods(returning.misses(present, shooter.gaps, LONGEST), CLOSE)
        for point in shooter.solve(np.tile(present[-1], (len(multiples), 1)), multiples, value):
            gap = shooter.gaps(present[-1], point.states).min()
            if (point.growth < 1 + NEUTRAL and gap < 3 * CLOSE) or (gap < CLEAR and not absent.any()):
                return point
    return None


class ForcedFinder(CycleFinder):
    def __init__(self, orbits: ForcedOrbits) -> None:
        super().__init__(orbits.families)
        self.orbits, self.shooter, self._is_directed = orbits, orbits.shooter, False
        self._reached: list[RoughOrbit] = []  # and found to be in the diagram

    def begin(self, guess: Guess | None) -> None:
        self._is_directed = guess is not None
        if guess is None:
            self.orbits.first_round()
        else:
            self.orbits.from_start(guess)

    def finish(self) -> None:
        if not self._is_directed:
            self.orbits.finish()

    def has(self, group: Group, value: float) -> bool:
        dynamics, period = self.system.dynamics, group.seen.period[0]
        if group.kind == Fate.EQUILIBRIUM:
            period = dynamics.beat(self.solver.params(np.array([[value]])))[0]
        return self._has_cycle(group, period, value)

    def worth_following(self, undecided: Sequence[np.ndarray]) -> list[np.ndarray]:
        """A batch can afford few periods, and an epidemic takes hundreds to settle. Plain runs are much cheaper."""
        ends = self.periodic_ends(undecided)
        return super().worth_following(undecided) if ends is None else ends

    def periodic_ends(self, starts: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        one_look = sum(map(len, starts)) * IMAGES * self.shooter.period_cost
        looks = int(min(FEW_LOOKS, budget.RUNS.work / 2 / max(one_look, 1)))
        if not looks:
            return None
        with supervision.Threads(cores()) as pool:
            return [u for ends in pool.map(lambda rows: self._distinct_ends(rows, looks), starts) for u in ends]

    def _distinct_ends(self, rows: np.ndarray, looks: int) -> list[np.ndarray]:
        x, value, laps = rows[:, :-1], float(rows[0, -1]), Laps(self.shooter.gaps, LONGEST, CLOSE)
        for _ in range(looks):
            if not len(x) or supervision.stopped():
                break
            runs = self.shooter.images(x, value)
            runs = runs[np.isfinite(runs).all(axis=(1, 2))]
            x = runs[np.array([not laps.offer(states) for states in runs], bool), -1]
        return [np.append(end, value) for end in laps.ends]

    def settle(self, u: np.ndarray, patient: bool) -> Ending:
        x, value, rng = u[:-1], float(u[-1]), np.random.default_rng(0)
        cost = IMAGES * self.shooter.period_cost
        # However costly the periods, no one run may take the budget of all.
        for _ in range(int(np.clip(budget.RUNS.work / 8 / cost, FEW_LOOKS, LOOKS)) if patient else FEW_LOOKS):
            states = self.shooter.images(x[None], value)[0]
            self.ledger.spent += cost
            is_lost = ~np.isfinite(states).all(axis=1)
            if is_lost.any() or supervision.stopped():
                return self._lost(np.append(np.vstack([x, states[~is_lost]])[-1], value))
            x, point = states[-1], settled_on(self.shooter, states, value)
            if point and point.growth < 1 + NEUTRAL:
                return Ending(self._verdict(point), point.u)
            if point:  # it has hit an unstable orbit, as on a face, and is pushed off it
                sizes = np.where(self.shooter.logs(x), x, 1 / self.solver.weights(point.u)[:-1])
                x = x + CLEAR * rng.uniform(1 / 2, 1, len(x)) * sizes
        outside = beyond_the_box(self.system, self.solver, with_parameter(states, value))
        return Ending(outside or Verdict.UNEXPLAINED, np.append(x, value))

    def _lost(self, u: np.ndarray) -> Ending:
        """A run that uses up its steps may only be stiff. An implicit run tells whether it goes on."""
        if not self.shooter.runs_out_of_steps(u[:-1], u[-1]):
            return Ending(Verdict.LEFT, u)
        run = run_from(self.system, self.solver, u)
        goes_on = run.advance(MOST_IMPLICIT_STEPS) == Fate.UNRESOLVED
        self.ledger.spent += run.steps * work.time_step(self.system.dynamics)
        return Ending(Verdict.UNEXPLAINED if goes_on else Verdict.LEFT, u)

    def _verdict(self, point: RoughOrbit) -> Verdict:
        if outside := beyond_the_box(self.system, self.solver, with_parameter(point.states, point.parameter)):
            return outside
        if point.growth > 1 - NEUTRAL:
            return Verdict.NEUTRAL
        for other in self._reached:
            if other.parameter == point.parameter and self.shooter.gaps(point.states[0], other.states).min() < CLEAR:
                return Verdict.KNOWN
        guess = guesses.through(self.system, self.solver, point)
        if guess is None:
            return Verdict.UNFOLLOWED
        if outside := beyond_the_box(self.system, self.solver, with_parameter(guess.states, point.parameter)):
            return outside
        if not self.orbits.follow(guess):
            return Verdict.UNFOLLOWED
        self._reached.append(point)
        return Verdict.KNOWN
