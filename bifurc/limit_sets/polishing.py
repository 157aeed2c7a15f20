"""Solve exactly for the equilibrium or the cycle on which runs have ended."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from bifurc import _pieces
from bifurc._rows import with_parameter
from bifurc.integrate.fate import Fate
from bifurc.integrate.logarithms import LEAST_POSITIVE
from bifurc.limit_sets import hybrid
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.flows import FIRST_STEPS, MOST_STEPS
from bifurc.limit_sets.forced import settled_on
from bifurc.limit_sets.verdicts import run_from
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, SAME_POINT
from bifurc.orbits import entries, guesses, periodic_points, returns
from bifurc.orbits.choice import follower_for
from bifurc.orbits.distance import same
from bifurc.orbits.follower import Follower, unit_of
from bifurc.orbits.forced import solved
from bifurc.orbits.orbit import Orbit, Row
from bifurc.orbits.outlines import ALIKE, are_alike
from bifurc.orbits.register import Register
from bifurc.orbits.shooter import Shooter
from bifurc.orbits.shooting import families as shot_families
from bifurc.orbits.shooting import rows as shot_rows
from bifurc.orbits.shooting import shooter as shooting
from bifurc.orbits.shooting import walks as shot_walks
from bifurc.steady_states import admissible, search
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.passages import HybridRun
from bifurc.systems.reach import Reach
from bifurc.systems.system import System
from bifurc.systems.trajectory import FINE, MOST_INTEGRATED

GAUSS_POINTS = 5  # in each interval of an orbit, for its mean


@dataclass
class Attractor:
    kind: Fate
    extremes: np.ndarray  # (2, all states)
    mean: np.ndarray
    exponents: np.ndarray  # for each free state, the largest first
    exponent_error: float  # of the largest
    period: float
    states: np.ndarray  # rows of all states on it
    solved: bool = False
    orbit: Orbit | None = None
    time: np.ndarray | None = None  # at the `states` of that orbit
    flown: shooting.Flown | None = None  # in place of the orbit, with jumps, a switch or angles

    @staticmethod
    def as_seen(system: System, group: Group) -> "Attractor":
        """From its runs alone."""
        dynamics, params = system.dynamics, system.setting.params
        exponents = np.full(dynamics.exponent_count, np.nan)
        exponents[0] = 0.0 if group.kind == Fate.CYCLE and dynamics.trivial_multipliers else group.exponent
        mean, states = dynamics.expand_rows(group.mean, params), dynamics.expand_rows(group.states, params)
        period = float(group.seen.period[0])
        return Attractor(group.kind, group.extremes(dynamics), mean, exponents, group.exponent_error, period, states)

    @staticmethod
    def unknown(system: System, kind: Fate) -> "Attractor":
        """The row for the runs that escape, or for those that stay unresolved."""
        nothing = np.full((2, system.dynamics.full_size), np.nan)
        return Attractor(
            kind, nothing, nothing[0], np.full(system.dynamics.exponent_count, np.nan), np.nan, np.nan, nothing[:1]
        )


class Polisher:
    def __init__(self, system: System, group: Group) -> None:
        self.rough, self.group = Attractor.as_seen(system, group), group
        # Runs from the domain may end outside it, and the solvers keep to their box.
        box, (low, high) = system.setting.box, self.rough.extremes
        margin = high - low + CLEAR * box.width[:-1]
        is_below, is_above = low < box.low[:-1] - CLEAR * box.width[:-1], high + margin > box.high[:-1]
        is_below[system.dynamics.free] &= system.dynamics.turns == 0
        is_above[system.dynamics.free] &= system.dynamics.turns == 0
        box = box._replace(
            low=np.append(np.where(is_below, low - margin, box.low[:-1]), box.low[-1]),
            high=np.append(np.where(is_above, high + margin, box.high[:-1]), box.high[-1]),
        )
        box = search.fitted_box(box, self.rough.states, broad=True)
        self.system = dataclasses.replace(system, setting=system.setting._replace(box=box))
        self.solver = Solver(Equilibrium(system.dynamics), self.system.setting).round_the_angles()

    def polished(self) -> Attractor | None:
        """The rough one if the solvers fail, as on a kink, or for a large flow's cycle. None if it repels."""
        if self.system.dynamics.orbit_problem == OrbitProblem.GIVEN_PERIOD:
            return self._forced()
        if self.system.dynamics.orbit_problem == OrbitProblem.PASSAGES:
            return self._shot()
        if self.group.kind == Fate.EQUILIBRIUM:
            return self._points(1)
        if self.system.dynamics.orbit_problem == OrbitProblem.ITERATES:
            return self._points(round(self.rough.period))
        return self._cycle() if self.system.dynamics.size <= MOST_INTEGRATED else self.rough

    def _points(self, period: int) -> Attractor | None:
        """An equilibrium, or an orbit of a map."""
        solver, guess = self.solver.changed(period=np.asarray(period)), with_parameter(self.group.states[-1:], 0.0)
        guess = solver.wrapped(guess)
        found = solver.search(guess)
        if not found.converged[0] or self._is_far(guess[0], found.u[0]):
            return self.rough
        orbit = periodic_points.iterates(solver, found.u, period)[0]
        repeats = np.flatnonzero(solver.distance(orbit[0], orbit[1:]) < LOCATED)
        if len(repeats):
            return self._points(int(repeats[0]) + 1)
        (values,), (signs,), _ = solver.stability(found.u)
        values = admissible.true_eigenvalues(solver, found.u, values[None])[0]
        is_absent = self.system.invariant & ~self.group.seen.logs[0] & (self.group.states == 0).all(axis=0)
        if is_absent.any() and self.system.dynamics.keeps_signs:  # from the start, so that it cannot invade
            within = solver.dynamics.eigenvalues_without(
                is_absent, found.u[0, :-1], solver.params(found.u[0]), found.jacobian[0, :, :-1]
            )
            own = np.sort(np.argmin(np.nan_to_num(np.abs(within[:, None] - values), nan=np.inf), axis=1))
            values, signs = np.append(values[own], np.full(len(values) - len(own), np.nan)), signs[own]
        if (signs > 0).any():
            return None
        exponents = solver.dynamics.exponents(values)[: solver.dynamics.exponent_count] / period
        states = solver.position(solver.wrapped(orbit))[:, :-1]
        kind, extremes = Fate.CYCLE if period > 1 else Fate.EQUILIBRIUM, np.array([states.min(0), states.max(0)])
        return Attractor(kind, extremes, states.mean(0), exponents, 0.0, period if period > 1 else np.nan, states, True)

    def _is_far(self, guess: np.ndarray, root: np.ndarray) -> bool:
        return bool(np.max(np.abs(root - guess) / (np.abs(guess) + NEARBY * self.solver.widths())) > NEARBY)

    def _register(self) -> Register:
        register = Register(self.system, Branches(self.solver, [], [], []), Reach(self.system))
        register.follower = follower_for(self.system, self.solver.setting, entries.SOLVED_ACCURACY)
        return register

    def _forced(self) -> Attractor:
        """A periodic orbit, which is an equilibrium if it does not depend on time."""
        self.solver = search.fitted_to_motion(self.solver, self.rough.extremes)
        shooter, register, x = Shooter(self.system, self.solver), self._register(), self.group.states[-1:]
        shooter.choose_method(x, np.zeros(1))
        states = shooter.images(x, 0.0)[0]
        point = settled_on(shooter, states, 0.0) if np.isfinite(states).all() else None
        guess = point and guesses.through(self.system, self.solver, point)
        found = solved(register, guess) if guess else None
        if found is None or not found.stable:
            return self.rough
        attractor = self._of_row(register.follower, found)
        if found.orbit.is_constant(unit_of(self.solver, found.orbit.states, 0.0)):
            attractor.kind, attractor.period, attractor.states = Fate.EQUILIBRIUM, np.nan, attractor.states[:1]
        return attractor

    def _cycle(self) -> Attractor:
        register = self._register()
        run = run_from(self.system, self.solver, np.append(self.group.states[-1], 0.0))
        run.tolerance = FINE
        while run.times[-1] < 2.5 * self.rough.period and run.steps < 10 * MOST_STEPS:
            if run.advance(max(FIRST_STEPS, run.steps // 2)) != Fate.UNRESOLVED:
                return self.rough
        loop = returns.last_loop(run)
        guess = loop and returns.as_orbit(run, loop, 0.0)
        found = register.polish(guess) if guess else None
        if found is None or not found.stable:
            return self.rough
        unit = unit_of(self.solver, found.orbit.states, 0.0)
        solved = self._of_row(register.follower, register.follower.refined(found, unit))
        # Where a cycle lingers, a run that is all but on it can take much longer to come round.
        turns, blur = self.rough.period / solved.period, SAME_POINT * self.system.setting.box.width[:-1]
        is_as_long = abs(turns - max(1, round(turns))) < ALIKE * turns
        return solved if is_as_long or are_alike(solved.extremes, self.rough.extremes, blur) else self.rough

    def _shot(self) -> Attractor | None:
        """With jumps, a switch or angles."""
        dynamics, x = self.system.dynamics, self.group.states[-1]
        self.solver = search.fitted_to_motion(self.solver, self.rough.extremes)
        shooter = shooting.Shooter(self.system, self.solver)
        run = HybridRun(shooter.passages, shooter.params(0.0), x, shooter.scale(x[None], 0.0)[:-1])
        for steps in hybrid.LOOKS[:3]:
            fate = run.advance(steps)
            if self.group.kind == Fate.EQUILIBRIUM and dynamics.has_equilibria:
                self.solver = self.solver.in_mode(run.mode)
                return self._points(1)
            if fate != Fate.UNRESOLVED:
                break
            for lap, miss in hybrid.nearly_closed(shooter, run.course, 0.0):
                found = hybrid.orbit_beside(shooter, lap, 0.0) if miss < NEARBY else None
                if found and shot_rows.Row.regular(found).stable:
                    return self._of_shot(shooter, shot_families.shortest(shooter, found))
        return self.rough

    def _of_shot(self, shooter: shooting.Shooter, found: shooting.Solved) -> Attractor:
        row = shot_rows.Row.regular(found)
        entry = shot_rows.entry_of(shooter, 0, row)
        mean = np.einsum(
            "is,isn->n", _pieces.quadrature(entry.time[None])[0], entry.orbit[_pieces.intervals(len(entry.time))]
        )
        exponents = np.log(np.abs(entry.multipliers) + LEAST_POSITIVE) / entry.period
        mean[shooter.dynamics.free] = np.where(
            shot_rows.winding_of(row.course, shooter.turns),
            entry.extremes.mean(axis=0)[shooter.dynamics.free],
            mean[shooter.dynamics.free],
        )
        found_one = Attractor(
            Fate.CYCLE,
            entry.extremes,
            mean,
            exponents,
            0.0,
            entry.period,
            entry.orbit,
            True,
            None,
            entry.time,
            found.flown,
        )
        if shot_families.is_constant(shooter, row):
            found_one.kind, found_one.period, found_one.states = Fate.EQUILIBRIUM, np.nan, entry.orbit[:1]
        return found_one

    def _of_row(self, follower: Follower, row: Row) -> Attractor:
        entry, orbit = entries.flow_entry(follower, 0, row), row.orbit
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        widths = np.diff(orbit.mesh)[:, None]
        states = orbit.as_states(orbit.at((orbit.mesh[:-1, None] + widths * (nodes + 1) / 2).ravel()))
        mean = (widths * weights / 2).ravel() @ follower.dynamics.expand_rows(states, follower.params(orbit))
        exponents = np.append(np.zeros(follower.dynamics.trivial_multipliers), row.sizes) / orbit.period
        return Attractor(
            Fate.CYCLE, entry.extremes, mean, exponents, 0.0, entry.period, entry.orbit, True, orbit, entry.time
        )

    def are_one(self, one: Attractor, other: Attractor) -> bool:
        """Whether two solved attractors are the same."""
        if not (one.solved and other.solved and one.kind == other.kind):
            return False
        if one.orbit and other.orbit:
            return same(one.orbit, other.orbit, unit_of(self.solver, one.orbit.states, 0.0))
        if one.flown and other.flown:
            return shot_walks.are_one(shooting.Shooter(self.system, self.solver), one.flown, other.flown)
        scale = np.abs(one.states[0]) + NEARBY * self.system.setting.box.width[:-1]
        # A multiple root is solved only roughly.
        reach = CLEAR if abs(one.exponents[0]) < CLEAR else LOCATED
        is_near = (np.abs(other.states - one.states[0]) < reach * scale).all(axis=1).any()
        return len(one.states) == len(other.states) and bool(is_near)
