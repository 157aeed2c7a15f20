"""Follow one run of a model with jumps, switches or angles, until an equilibrium or a shot orbit explains it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bifurc._rows import take, with_parameter
from bifurc.continuation.curve import MET
from bifurc.integrate.fate import Fate
from bifurc.integrate.passage import End
from bifurc.limit_sets import returning
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.finder import AttractorFinder
from bifurc.limit_sets.returning import Laps
from bifurc.limit_sets.starts import Starts
from bifurc.limit_sets.verdicts import Ending, Stretch, Verdict, beyond_the_box, stretches_of
from bifurc.numerics import angles
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, NEGLIGIBLE, NOISE_FLOOR, SAME_EVENT
from bifurc.orbits.families import Scope
from bifurc.orbits.found import Found
from bifurc.orbits.outlines import ALIKE, are_alike, with_period
from bifurc.orbits.shooting.families import Families, is_constant
from bifurc.orbits.shooting.problem import NOISE
from bifurc.orbits.shooting.rows import Row, in_the_turn, winding_of
from bifurc.orbits.shooting.shooter import Flown, Shooter, Solved
from bifurc.runtime import budget, supervision
from bifurc.steady_states import search
from bifurc.steady_states.branches import Branches, NoEquilibrium
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.starts import Guess
from bifurc.systems.course import Course
from bifurc.systems.passages import HybridRun
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

LOOKS = (200, 600, 2000, 6000, 20_000)  # steps before each look at a run. One that is not patient gets the first three
STEPS_FOR_A_NODE = 100  # of a run
LONGEST = 32  # returns in an orbit
BAND_TRANSIENT, LONGEST_IN_A_BAND = 48, 6  # periods of a forcing, in the plain runs of an atlas
PILOT_SHARES = (0.05, 0.38, 0.62, 0.95)  # of the window, at which runs show the states' scales


def nearly_closed(shooter: Shooter, course: Course, value: float) -> Iterator[tuple[Course, float]]:
    """The last laps of a run that may be orbits, the shortest first, each with its miss in local scales."""
    late = course.since(course.clock[0] + 0.9 * course.span)
    # The longest of the last steps is clear of jumps.
    row = len(course.clock) - 1 - int(np.argmax((late.length * (late.mark == 0))[::-1][:64]))
    clock = float(course.clock[row] + course.length[row] / 2)
    clock = float(np.floor(course.clock[-1])) + 2 * NEGLIGIBLE if shooter.is_forced else clock
    state, before = course.at(np.array([clock]))[0], take(course, course.clock + course.length <= clock)
    if not len(before.clock):
        return
    scale = shooter.scale(course.states[len(course.clock) :], value)[:-1]
    extent = np.ptp(course.states[len(course.clock) :], axis=0) / scale
    velocity = course.velocities[2 * row : 2 * row + 2].mean(axis=0)
    times, misses = (own[::-1][:LONGEST] for own in shooter.returns(before, state, velocity, clock, scale))
    if len(times):
        close = 3 * NEARBY * (1.0 if shooter.is_forced else min(1.0, 3 * extent.max()))
        for count in returning.likely_periods(misses, close, SAME_EVENT):
            yield course.between(float(times[count - 1]), clock), float(misses[count - 1])


def orbit_beside(shooter: Shooter, lap: Course, value: float) -> Solved | None:
    solved = shooter.from_course(lap, value, STEPS_FOR_A_NODE)
    if solved is None or (not shooter.is_forced and is_constant(shooter, Row.regular(solved))):
        return None
    # Newton's method may stray over a threshold, to an orbit that no run from here would reach.
    ranges = np.ptp(solved.flown.extremes, axis=0) - np.ptp(lap.landmarks, axis=0)
    is_alike = np.abs(ranges / shooter.scale(lap.states, value)[:-1]).max() < 10 * NEARBY
    return solved if is_alike and len(solved.flown.course.jumps) == len(lap.jumps) else None


def _fitted(system: System, steady: Branches | None, reach: Reach) -> Shooter:
    """With its scales taken from short runs too, since orbits may lie far from any equilibrium."""
    plain = steady or Branches(Solver(Equilibrium(system.dynamics), system.setting), [], [], [])
    shooter, starts, seen = Shooter(system, plain.solver), Starts(system, plain, reach), []
    for value in starts.low + np.array(PILOT_SHARES) * (starts.high - starts.low):
        for u in [*starts.initial(value), *starts.scattered(value)][:2]:
            run = HybridRun(shooter.passages, shooter.params(value), u[:-1], shooter.scale(u[None, :-1], value)[:-1])
            if run.advance(LOOKS[0]) in (Fate.UNRESOLVED, Fate.EQUILIBRIUM):
                late = run.states[len(run.states) // 2 :]
                seen.append(
                    plain.solver.position(with_parameter(late[np.linspace(0, len(late) - 1, 64).astype(int)], value))
                )
    if seen:
        shooter.solver = search.fitted_to_motion(plain.solver, np.vstack(seen)[:, :-1])
    return shooter


class HybridFinder(AttractorFinder):
    def __init__(
        self, system: System, steady: Branches | None, reach: Reach, has_chaos: Callable[[], bool], scope: Scope
    ) -> None:
        self.shooter = _fitted(system, steady, reach)
        super().__init__(system, steady or Branches(self.shooter.solver, [], [], []), reach)
        self.families, self._runs = (
            Families(self.shooter, has_chaos, scope),
            Shooter(system, self.shooter.solver).passages,
        )
        self._runs.ledger, self._hopf_points = self.ledger, list[bytes]()

    def begin(self, guess: Guess | None) -> None:
        if guess and self.shooter.is_forced:
            u = np.append(guess.states[self.system.dynamics.free], self.solver.window[guess.from_top])
            if not (self._shoot_from(u) or self.settle(u, patient=True).verdict == Verdict.KNOWN):
                raise NoEquilibrium(
                    "No periodic orbit was found from `start`. Leave it out to search the whole window."
                )
        elif self.shooter.is_forced:
            starts, absent = Starts(self.system, self.steady, self.reach), np.append(self.system.invariant, False)
            faces = np.unique([absent, 0 * absent, *np.diag(absent)], axis=0)
            for value in starts.slices()[:: 1 if self.families.scope.share == 1 else 3]:
                for k, u in enumerate([*starts.scattered(value), *starts.scattered(value)]):
                    for face in faces[: None if k < 2 else 1]:
                        self._shoot_from(np.where(face, 0.0, u))
        self._follow_hopf_points()

    def _follow_hopf_points(self) -> None:
        for point in self.steady.points:
            if point.kind == "hopf" and point.u.tobytes() not in self._hopf_points:
                self._hopf_points.append(point.u.tobytes())
                self.families.from_hopf(point)
        self.families.branch_off(only_stable=True)

    def _shoot_from(self, u: np.ndarray) -> bool:
        """Newton's method on one period of a forcing, which finds unstable orbits too."""
        shooter, x, value = self.shooter, u[None, :-1], float(u[-1])
        if not shooter.passages.ledger.left(budget.SHOOTING):
            return False
        params, scale = shooter.params(u[-1:]), shooter.scale(x, value)[:-1]
        mode, stops = shooter.dynamics.modes_at(x, params)[0], shooter.passages.stops(params[0])
        course = shooter.passages.made(x, params, mode, (0.0, 1.0), scale, stops, LOCATED).course
        solved = (
            shooter.from_course(course, value, STEPS_FOR_A_NODE, self._is_known)
            if len(course.clock) and course.span > 1 - LOCATED
            else None
        )
        if solved is None or self._outside(solved.flown.course.states, value):
            return False
        # A population that Newton's method has all but removed is absent, and a neutral orbit is one of a continuum.
        tops, shot = np.abs(solved.flown.extremes).max(axis=0), solved.flown.shot
        if (is_rare := self.system.invariant & (tops > 0) & (tops < LOCATED * scale)).any():
            solved = shooter.at_its_value(shot._replace(nodes=shot.nodes * ~is_rare))
        return bool(solved and np.abs(solved.flown.multipliers - 1).min() > CLEAR and self.families.adopt(solved))

    def _is_known(self, flown: Flown) -> bool:
        """Whether it lies on a family, by a comparison that needs no solve."""
        return self._has_outline(*self._outline(flown.course), flown.shot.parameter, flown.shot.nodes[0], False)

    def _outside(self, states: np.ndarray, value: float) -> Verdict | None:
        return beyond_the_box(self.system, self.solver, with_parameter(states, value))

    def settle(self, u: np.ndarray, patient: bool) -> Ending:
        shooter, value = self.shooter, float(u[-1])
        run = HybridRun(self._runs, shooter.params(value), u[:-1], shooter.scale(u[None, :-1], value)[:-1])
        for steps in LOOKS[: None if patient else 3]:
            fate = run.advance(steps)
            shooter.passages.implicit |= self._runs.implicit
            last = run.state if not shooter.is_forced or not len(run.period_ends) else run.states[run.period_ends[-1]]
            u = self.solver.wrapped(np.append(last, value))
            if fate in (Fate.ESCAPE, Fate.UNDEFINED):
                return Ending(Verdict.LEFT if fate == Fate.ESCAPE else Verdict.UNEXPLAINED, u)
            verdict = self._on_an_equilibrium(run, u) or self._on_an_orbit(run.course, value)
            if verdict and verdict != Verdict.UNEXPLAINED:
                return Ending(verdict, u)
            if verdict or fate == Fate.EQUILIBRIUM:  # it is on something that repels, as on a face, and is pushed off
                push = CLEAR * run.scale * self.solver.inward(u)[:-1]
                run = HybridRun(self._runs, run.params, last + push, run.scale)
        if fate == Fate.EQUILIBRIUM:
            return Ending(Verdict.NEUTRAL, u)
        return Ending(self._outside(run.states[len(run.states) // 2 :], value) or Verdict.UNEXPLAINED, u)

    def _on_an_equilibrium(self, run: HybridRun, u: np.ndarray) -> Verdict | None:
        late = run.course.since(run.course.clock[0] + 0.75 * run.course.span)
        if self.shooter.is_forced or late.mark.any() or (np.ptp(late.states, axis=0) > NEARBY * run.scale).any():
            return None
        if outside := self._outside(late.states, u[-1]):
            return outside if run.fate == Fate.EQUILIBRIUM else None
        solver = self.solver.in_mode(run.mode)
        root = solver.search(u[None])
        if not (root.converged[0] and solver.distance(u, root.u[0]) < 3 * NEARBY):
            return None
        signs = solver.stability(root.u).signs[0]
        if signs[0] >= 0:
            return Verdict.NEUTRAL if signs[0] == 0 and run.fate == Fate.EQUILIBRIUM else None
        if not solver.is_near(root.u[0], self.steady.at(u[-1], stable=True), NEARBY) and self.steady.extend(root):
            self._follow_hopf_points()
        return Verdict.KNOWN

    def _on_an_orbit(self, course: Course, value: float) -> Verdict | None:
        """Unexplained if it is right on one that repels."""
        for lap, miss in nearly_closed(self.shooter, course, value):
            if outside := self._outside(lap.states, value):
                return outside if miss < SAME_EVENT else None
            if miss < CLEAR and self._has_outline(*self._outline(lap), value, lap.states[0]):
                return Verdict.KNOWN
            solved = orbit_beside(self.shooter, lap, value)
            growth = np.abs(solved.flown.multipliers).max(initial=0) - 1 if solved else 0.0
            if solved and growth < -NOISE:
                outside = self._outside(solved.flown.course.states, value)
                return outside or (Verdict.KNOWN if self.families.adopt(solved) else Verdict.UNFOLLOWED)
            if miss < NEGLIGIBLE * 100 and (solved or not self.shooter.is_forced):
                return Verdict.UNEXPLAINED if growth > NOISE else Verdict.NEUTRAL
        return None

    def _outline(self, lap: Course) -> tuple[np.ndarray, float]:
        """And its span."""
        return in_the_turn(self.shooter, lap.extremes, winding_of(lap, self.shooter.turns))[0], lap.span

    def _has_outline(
        self, outline: np.ndarray, span: float, value: float, state: np.ndarray, stable: bool = True
    ) -> bool:
        """And passes near the state, which tells apart orbits that differ only in the order of their events."""
        shooter, turns = self.shooter, self.shooter.turns
        scale = shooter.scale(outline, value)[:-1]
        for pair in self.families.bracketing(value):
            if stable and not any(row.stable for row in pair):
                continue
            share = (value - pair[0].parameter) / (pair[1].parameter - pair[0].parameter or 1.0)
            first, last = (
                with_period(
                    in_the_turn(shooter, row.extremes, winding_of(row.course, turns))[0], np.log(row.course.span)
                )
                for row in pair
            )
            gaps = np.abs(angles.shortest(pair[round(share)].course.states - state, turns)) / (
                np.ptp(outline, axis=0) + CLEAR * scale
            )
            is_alike = are_alike(
                first + share * (last - first), with_period(outline, np.log(span)), np.append(0.0, CLEAR * scale)
            )
            if is_alike and gaps.max(axis=1).min() < 10 * ALIKE:
                return True
        return False

    def has(self, group: Group, value: float) -> bool:
        if group.kind == Fate.EQUILIBRIUM and not self.shooter.is_forced:
            return bool(
                self.solver.is_near(np.append(group.states[-1], value), self.steady.at(value, stable=True), NEARBY)
            )
        dynamics, period = self.system.dynamics, float(group.seen.period[0])
        beat = float(dynamics.beat(self.shooter.params(value)[None])[0]) if self.shooter.is_forced else 1.0
        span = 1.0 if group.kind == Fate.EQUILIBRIUM else period / beat
        return self._has_outline(group.extremes(dynamics)[:, dynamics.free], span, value, group.states[-1])

    def finish(self) -> None:
        self.families.finish(self.steady.points)

    def found(self, is_checked: bool) -> Found:
        return self.families.found()

    def stretches(self) -> list[Stretch]:
        self.families.join(self.steady.points, (MET,))
        families = self.families.families
        return [
            own for family in families for own in stretches_of(np.array([row.u for row in family.rows]), family.stable)
        ]

    def periodic_ends(self, starts: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        """Of a forced model. The starts themselves are given, since those alone are at phase zero."""
        found, before = [], self.ledger.spent
        for done, rows in enumerate(starts):
            if supervision.stopped() or (self.ledger.spent - before) * len(starts) > done * budget.RUNS.work / 2:
                return None
            laps = Laps(self._gaps, LONGEST_IN_A_BAND, 3 * NEARBY)
            for part in np.array_split(rows, -(-len(rows) // (2 * self.solver.n + 3))):
                for u, states in zip(part, self._period_ends(part)):
                    count = len(laps.ends)
                    found += [u] * (laps.offer(states) and len(laps.ends) > count)
        return found

    def _gaps(self, one: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.abs((others - one) / self.shooter.scale(one[None], self.solver.window[0])[:-1]).max(axis=-1)

    def _period_ends(self, u: np.ndarray) -> np.ndarray:
        """For each start, its states after a transient at some whole periods; NaN if it was lost."""
        x, params, is_lost = u[:, :-1], self.shooter.params(u[:, -1]), np.zeros(len(u), bool)
        scale, stops, ends = self.shooter.scale(x, u[0, -1])[:-1], self._runs.stops(params[0]), []
        for periods in [4.0] * (BAND_TRANSIENT // 4) + [1.0] * (LONGEST_IN_A_BAND + 1):
            passed = self._runs.made(x, params, 0.0, (0.0, periods), scale, stops, NOISE_FLOOR)
            is_lost |= passed.ends != End.ARRIVED
            x = np.where(is_lost[:, None], u[:, :-1], passed.states)
            ends.append(x)
        return np.where(is_lost[:, None, None], np.nan, np.stack(ends[-LONGEST_IN_A_BAND - 1 :], axis=1))
