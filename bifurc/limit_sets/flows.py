"""Follow one run of a flow until an equilibrium or a cycle explains it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bifurc._rows import with_parameter
from bifurc.integrate.fate import Fate
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.finder import CycleFinder
from bifurc.limit_sets.verdicts import Ending, Verdict, beyond_the_box, run_from
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, TOLERANCE
from bifurc.orbits import returns
from bifurc.orbits.families import Families
from bifurc.orbits.follower import CAPACITIES
from bifurc.orbits.outlines import with_period
from bifurc.runtime import budget, supervision
from bifurc.steady_states import rank
from bifurc.steady_states.starts import Guess
from bifurc.systems import work
from bifurc.systems.system import escape_bound
from bifurc.systems.trajectory import EXTINCT, FINE, PilotRuns, Trajectory, has_pilot_runs, pilot_runs

FIRST_STEPS = 200  # two or three loops; each later look comes after twice as many
DRIFT_STEPS = 1500  # after which a loop that still drifts is handed to Newton's method
LEAP_STEPS = 6000  # after which a drift is extrapolated: a burst that collocation can hold has come round by then
MOST_STEPS, FEW_STEPS = 100_000, 8_000  # of a patient run, and of one that is not
CAPTURED = 3 * CLEAR  # in local scales from a stable equilibrium
PUSH = 0.1  # of the distance from a loop's middle
EXACT = NEGLIGIBLE  # the tolerance of a run that tells a closed orbit from a slow spiral
KICKS = (1e-3, 3e-2, 0.3)  # in local scales, off an unstable one: long implicit steps can come to rest there too
SADDLES_FOR_A_STATE = 3  # each species may have to invade, be ousted and return
LEAST_KICK = 0.2  # of the largest, for any one state
MOST_PILOT_RUNS = 3  # in a row at one run, each from where the last ended
RETRY = 1.9  # times the steps so far, after which a loop that was no attractor is examined again


@dataclass
class _Attempts:
    """What has been tried on one run."""

    kicks: list[float]  # that are left
    saddles: list[np.ndarray] = field(default_factory=list)  # on which the run has rested
    next_look: float = 0.0  # the count of steps before which no loop is examined
    pushed: bool = False  # off a closed loop, to see whether it is one of many


class FlowFinder(CycleFinder):
    def __init__(self, families: Families) -> None:
        super().__init__(families)
        self._step_cost = work.time_step(self.system.dynamics)
        self._pilot_runs: dict[bytes, PilotRuns] = {}  # by start
        self._laps: dict[float, list[np.ndarray]] = {}  # by parameter value: a run's states round each stable cycle

    def begin(self, guess: Guess | None) -> None:
        self.families.follow_hopf_points()

    def has(self, group: Group, value: float) -> bool:
        if group.kind == Fate.EQUILIBRIUM:
            return self._has_equilibrium(group.states[-1], value)
        return self._has_cycle(group, group.seen.period[0], value)

    def _has_equilibrium(self, x: np.ndarray, value: float) -> bool:
        return bool(self.solver.is_near(np.append(x, value), self.steady.at(value, stable=True), CAPTURED))

    def run_pilots(self, starts: np.ndarray) -> None:
        system, solver = self.system, self.solver
        if not has_pilot_runs(system.dynamics) or not len(starts):
            return
        scale, width = 1 / solver.weights(starts)[:, :-1], solver.widths()[:-1]
        seen = pilot_runs(
            system.dynamics, solver.params(starts), starts[:, :-1], system.invariant, scale, width, escape_bound(system)
        )
        self._pilot_runs = {u.tobytes(): PilotRuns(*own) for u, *own in zip(starts, *seen)}

    def not_plainly_known(self, starts: np.ndarray) -> np.ndarray:
        """Those of these starts that pilot runs do not see to end on a known attractor, moved on to where they got."""
        for _ in range(MOST_PILOT_RUNS if has_pilot_runs(self.system.dynamics) else 0):
            self.run_pilots(starts)
            starts = starts[np.array([self._seen_on_a_known_attractor(u) is None for u in starts], bool)]
            ends = np.reshape([self._pilot_runs[u.tobytes()].state for u in starts], starts[:, :-1].shape)
            is_inside = (np.abs(ends) < escape_bound(self.system)).all(axis=1, keepdims=True)
            starts = np.column_stack([np.where(is_inside, ends, starts[:, :-1]), starts[:, -1]])
        return starts

    def periodic_ends(self, starts: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        """One for each slice, among those that are not plainly on a known cycle."""
        if not has_pilot_runs(self.system.dynamics):
            return None
        left = self.not_plainly_known(np.vstack(starts))
        self.run_pilots(left)
        return list({u[-1]: u for u in left if self._pilot_runs[u.tobytes()].fate == Fate.CYCLE}.values())

    def _seen_on_a_known_attractor(self, u: np.ndarray) -> np.ndarray | None:
        """The state at which a pilot run from this start left its run, if that was plainly on one."""
        seen, value = self._pilot_runs.get(u.tobytes()), float(u[-1])
        if seen is None or seen.fate == Fate.UNRESOLVED:
            return None
        if seen.fate == Fate.EQUILIBRIUM:
            return seen.state if self._has_equilibrium(seen.state, value) else None
        is_known = self.register.has_stable_outline(with_period(seen.extremes, seen.log_period), value, seen.state)
        return seen.state if is_known else None

    def settle(self, u: np.ndarray, patient: bool) -> Ending:
        if (state := self._seen_on_a_known_attractor(u)) is not None:
            return Ending(Verdict.KNOWN, np.append(state, u[-1]))
        run, value = run_from(self.system, self.solver, u), float(u[-1])
        # However costly the steps, no one run may take the budget of all.
        affordable = min(budget.raised(MOST_STEPS), budget.RUNS.work / 8 / self._step_cost)
        most = max(FEW_STEPS, affordable) if patient else FEW_STEPS
        verdict = self._follow(run, value, most)
        self.ledger.spent += run.steps * self._step_cost
        return Ending(verdict, np.append(run.state, value))

    def _follow(self, run: Trajectory, value: float, most: float) -> Verdict:
        """Advance the run in ever longer legs, and look at where it is after each."""
        steps, attempts, attracting = FIRST_STEPS, _Attempts(list(KICKS)), self.steady.at(value, stable=True)
        while run.steps < most and not supervision.stopped():
            fate = run.advance(int(min(steps, most - run.steps + 1)))
            if fate in (Fate.ESCAPE, Fate.UNDEFINED):
                return Verdict.LEFT
            if self._captured(run, attracting) or self._on_a_known_lap(run, value):
                return Verdict.KNOWN
            if fate == Fate.EQUILIBRIUM:
                if verdict := self._judge_rest(run, value, attempts):
                    return verdict
                continue

            steps, loop = max(FIRST_STEPS, len(run.times)), returns.last_loop(run)
            if loop is None:
                continue
            if run.steps >= attempts.next_look and (loop.closed or run.steps > DRIFT_STEPS):
                if verdict := self._judge_loop(run, loop, value, attempts):
                    return verdict
                if len(run.times) == 1:  # it was started afresh, so the loop is gone
                    continue
            if run.steps > LEAP_STEPS and (ahead := returns.leap(run, loop)) is not None:
                steps = max(FIRST_STEPS, 6 * (len(run.times) - loop.first))
                run.jump(ahead)
        outside = beyond_the_box(self.system, self.solver, with_parameter(run.states[len(run.times) // 2 :], value))
        return Verdict.LEFT if outside or self._grows_steadily(run) else Verdict.UNEXPLAINED

    def _judge_rest(self, run: Trajectory, value: float, attempts: _Attempts) -> Verdict | None:
        """None if the run has been kicked off an unstable equilibrium, and goes on."""
        u = np.append(np.where(run.logs & (run.state < EXTINCT * run.state_scale), 0.0, run.state), value)
        outside = beyond_the_box(self.system, self.solver, u[None])
        if outside == Verdict.LEFT or (outside and run.still_grows):
            return Verdict.LEFT
        away = self._unstable_direction(u)
        if away is None:
            return self._at_rest(u)
        # A community assembles by one invasion after another, and each new saddle on the way gets all the kicks.
        is_new = not any(self.solver.distance(u, saddle) < CAPTURED for saddle in attempts.saddles)
        if is_new and len(attempts.saddles) < SADDLES_FOR_A_STATE * self.solver.n:
            attempts.saddles.append(u)
            attempts.kicks = list(KICKS)
        if not attempts.kicks:
            return self._on_a_continuum(u)
        run.restart(u[:-1] + attempts.kicks.pop(0) * away)
        return None

    def _judge_loop(self, run: Trajectory, loop: returns.Loop, value: float, attempts: _Attempts) -> Verdict | None:
        """None if the run goes on, perhaps afresh or with a finer tolerance."""
        verdict, repels = self._on_loop(run, loop, value)
        if verdict == Verdict.UNFOLLOWED and run.tolerance > FINE and not self.families.spent:
            run.tolerance = FINE  # the rough loop may have been too poor a guess
            run.jump(run.coordinates[-1])
            return None
        if verdict == Verdict.KNOWN and loop.closed:
            self._laps.setdefault(value, []).append(run.in_state_space.states[loop.first :])
        if verdict:
            return verdict
        if repels and loop.closed and attempts.kicks:
            run.restart(self._jostled(run, attempts.kicks.pop(0)))
            return None
        if loop.closed and not attempts.pushed and self._among_closed_orbits(run, loop):
            return Verdict.NEUTRAL
        attempts.pushed |= loop.closed
        attempts.next_look = RETRY * run.steps
        if loop.closed and run.steps > DRIFT_STEPS:
            run.tolerance = FINE
        return None

    def _jostled(self, run: Trajectory, size: float) -> np.ndarray:
        """A state off any face or plane of symmetry, inside which an unstable cycle can hold a run for ever."""
        shares = size * np.random.default_rng(0).uniform(LEAST_KICK, 1, len(run.state))
        steps = shares * np.where(run.logs, run.state, run.state_scale)
        return np.where(run.state + steps < self.solver.bounds()[1][:-1], run.state + steps, run.state - steps)

    def _among_closed_orbits(self, run: Trajectory, loop: returns.Loop) -> bool:
        """Whether a state well off the loop comes back exactly too, as around a centre. Newton's method fails there."""
        lap = run.coordinates[loop.first :]
        if len(lap) > 2 * FIRST_STEPS:  # far too costly, and a burst
            return False
        probe = copy.copy(run)
        probe.tolerance, probe.steps = EXACT, 0
        probe.jump(lap[-1] - PUSH * (lap[-1] - lap.mean(axis=0)))
        probe.advance(int(2.5 * len(lap) * (run.tolerance / EXACT) ** (1 / 3)))
        self.ledger.spent += probe.steps * self._step_cost
        other = returns.last_loop(probe)
        if other is None:
            return False
        size = np.max(loop.extent / run.scale)
        miss = np.max(np.abs(other.returns[-1] - other.returns[-2]) * ~other.dying / run.scale)
        shrinkage = np.max(np.abs(other.extent - loop.extent) / run.scale)
        return bool(miss < LOCATED * size and shrinkage > PUSH / 5 * size)

    @staticmethod
    def _grows_steadily(run: Trajectory) -> bool:
        """Whether some state has gone on in one direction for many times its scale, as an angle does."""
        if len(run.times) < FEW_STEPS / 2:
            return False
        peaks = np.array([part.max(axis=0) for part in np.array_split(np.abs(run.states), 8)])
        return bool(((np.diff(peaks, axis=0) > run.state_scale).all(axis=0) & ~run.logs).any())

    def _captured(self, run: Trajectory, equilibria: np.ndarray) -> bool:
        """Whether the run has stayed beside one of these equilibria, and is closing in."""
        here = np.column_stack([np.tile(run.state, (len(equilibria), 1)), equilibria[:, -1]])
        last = self.solver.distance(equilibria, here)
        for u in equilibria[last < CAPTURED]:
            recent = run.states[-1:] if run.fate == Fate.EQUILIBRIUM else run.states[3 * len(run.times) // 4 :]
            distances = self.solver.distance(u, with_parameter(recent, u[-1]))
            if distances.max() < CAPTURED and np.argmax(distances) <= len(distances) // 2:
                return True
        return False

    def _on_a_known_lap(self, run: Trajectory, value: float) -> bool:
        """Whether the run has kept, for a whole turn, to a stable cycle on which an earlier run ended."""
        laps = [lap for lap in self._laps.get(value, []) if len(lap) < len(run.times)]
        return any(returns.retraces(run.in_state_space, lap, CAPTURED) for lap in laps)

    def _unstable_direction(self, u: np.ndarray) -> np.ndarray | None:
        """One local scale long, and such that no population turns negative. None if there is no such direction."""
        scale = 1 / self.solver.weights(u)[:-1]
        (matrix,), _ = self.solver.linearised(u[None]).scaled(scale)
        values, vectors = np.linalg.eig(np.nan_to_num(matrix, posinf=0.0, neginf=0.0))
        leading, vectors = np.argmax(values.real), vectors[: len(scale)]
        if values[leading].real <= TOLERANCE * np.abs(values).max():
            return None
        direction = vectors[:, leading].real / np.abs(vectors[:, leading].real).max() * scale
        low = self.solver.bounds()[0][:-1]
        room = u[:-1] - np.where(self.system.invariant & (u[:-1] >= 0), 0.0, low)
        direction *= -1 if np.sum(direction / (room + TOLERANCE * scale)) < 0 else 1  # the nearest edge decides
        return np.maximum(direction, -room)

    def _at_rest(self, u: np.ndarray) -> Verdict:
        if outside := beyond_the_box(self.system, self.solver, u[None]):
            return outside
        found = self.solver.search(u[None])
        if not found.converged[0]:
            return self._on_a_continuum(u)
        if self.steady.extend(found):
            self.families.follow_hopf_points()
        # What the search could not follow, such as a continuum, has its own note.
        return Verdict.KNOWN if self.steady.covers(found.u)[0] else Verdict.NEUTRAL

    def _on_a_continuum(self, u: np.ndarray) -> Verdict:
        """There Newton's method fails, and rounding decides the sign of an eigenvalue."""
        found = rank.onto_continuum(self.solver, u[None])
        if not (found.converged[0] and self.solver.is_near(u, found.u, CAPTURED)):
            return Verdict.UNEXPLAINED
        self.steady.extend(found)
        return Verdict.NEUTRAL

    def _on_loop(self, run: Trajectory, loop: returns.Loop, value: float) -> tuple[Verdict | None, bool]:
        """No verdict if the loop is no attractor, as in a slow spiral. Also whether it is an unstable cycle."""
        guess = returns.as_orbit(run, loop, value)
        # In chaos, long loops nearly close all the time, and Newton's method on each would find an unstable cycle.
        if guess is None or (self.families.amid_chaos and not loop.closed and len(guess.mesh) > CAPACITIES[0]):
            return None, False
        if loop.closed and self.register.resembles(guess, stable=True):
            return Verdict.KNOWN, False
        before = self.families.follower.ledger.spent
        found = self.register.polish(guess)
        self.ledger.spent += self.families.follower.ledger.spent - before
        if found is None or found.sizes[0] > found.errors[0]:
            return None, found is not None
        if not found.stable:
            return Verdict.NEUTRAL, False
        if outside := beyond_the_box(self.system, self.solver, with_parameter(found.orbit.states, value)):
            return outside, False
        return Verdict.KNOWN if self.families.adopt(found) else Verdict.UNFOLLOWED, False
