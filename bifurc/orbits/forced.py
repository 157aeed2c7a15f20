"""Every family of a forced model's orbits: seeds from shooting and from frozen time, and all that branches off them.

Orbits of one period and stable ones come first. Unstable subharmonics wait until the runs have had their turn.

Newton's method on the map over one period starts from scattered states, some of which lack some populations. The
equilibria at frozen times give constant solutions, and thresholds that repel too fast to shoot at.
"""

from collections.abc import Callable

import numpy as np

from bifurc._messages import listing
from bifurc._rows import with_parameter
from bifurc.continuation.curve import Note
from bifurc.numerics.arrays import GOLDEN
from bifurc.numerics.tolerances import NEARBY
from bifurc.orbits import guesses
from bifurc.orbits.distance import distance
from bifurc.orbits.families import Families, Scope
from bifurc.orbits.follower import parameter_direction, unit_of
from bifurc.orbits.orbit import Orbit, Row
from bifurc.orbits.outlines import ALIKE
from bifurc.orbits.register import Register
from bifurc.orbits.shooter import RoughOrbit, Shooter
from bifurc.orbits.subharmonics import MOST_PERIODS, THIN, Subharmonics
from bifurc.runtime import budget, progress, supervision
from bifurc.runtime.source import cores
from bifurc.steady_states import search
from bifurc.steady_states.branches import Branches, NoEquilibrium
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.starts import Guess, fresh_slices
from bifurc.systems import forcing
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

SLICES = 10  # in one round
MOST_ROUNDS = 4  # of fresh slices. After the second, only for as long as each finds a new family
# The integrator and the scales are chosen by runs from so many scattered starts, at these shares of the window.
PILOTS, PILOT_SHARES = 4, np.array([1 - GOLDEN, GOLDEN, 0.05, 0.95])


def fitted_shooter(system: System) -> Shooter:
    """With its method and its scales chosen by runs across the window."""
    shooter = Shooter(system, Solver(Equilibrium(system.dynamics), system.setting))
    low, high = shooter.solver.window
    values = low + (high - low) * PILOT_SHARES
    states = shooter.choose_method(Subharmonics(shooter).starts(values[0], PILOTS, np.random.default_rng(0)), values)
    positions = shooter.solver.position(with_parameter(states, values[0]))
    shooter.solver = search.fitted_to_motion(shooter.solver, positions[:, :-1])
    shooter.prepare()
    return shooter


def solved(register: Register, guess: Orbit) -> Row | None:
    """The orbit beside a guess, on a mesh that suits it. A coarse mesh can have solutions that a finer one lacks."""
    follower, found = register.follower, register.polish(guess)
    if found is None:
        return None
    unit = unit_of(register.solver, found.orbit.states, guess.parameter)
    found = follower.refined(found, unit)
    halved = found.orbit.halved()
    finer = follower.correct(halved, parameter_direction(halved), unit)
    return found if finer and distance(found.orbit, finer.orbit, unit) < NEARBY else None


class ForcedOrbits:
    def __init__(self, system: System, reach: Reach, has_chaos: Callable[[], bool], scope: Scope) -> None:
        self.system, self.cycles, self.shooter = system, not scope.only_constant, fitted_shooter(system)
        self.solver, self._search = self.shooter.solver, Subharmonics(self.shooter)
        self.steady = Branches(self.solver, [], [], [])
        self.families = Families(system, self.steady, reach, has_chaos, scope)
        self.register = self.families.register
        self.register.notes += [Note("abrupt forcing", message) for message in forcing.doubts(system)]
        self._waiting: list[RoughOrbit] = []  # unstable subharmonics
        self._unsolved: list[RoughOrbit] = []

    def from_start(self, guess: Guess) -> None:
        """The family of the orbit that is nearest to a state at phase zero, or else to where a run from it leads."""
        x, value = guess.states[self.system.dynamics.free], self.solver.window[guess.from_top]
        multiples = np.arange(1, MOST_PERIODS + 1)
        points = self.shooter.solve(np.tile(x, (MOST_PERIODS, 1)), multiples, value)
        if not points:
            x = np.nan_to_num(self.shooter.images(x[None], value)[0, -1])
            points = self.shooter.solve(np.tile(x, (MOST_PERIODS, 1)), multiples, value)
        points.sort(key=lambda point: self.shooter.gaps(x, point.states).min())
        if not (points and self.adopt(points[0]) and self.register.branches):
            sought = "periodic orbit" if self.cycles else "constant solution"
            raise NoEquilibrium(
                f"No {sought} was found from `start` at {listing(self.system.windows)} = {value:g}. "
                "Move the window's first end, or leave `start` out to search the whole window."
            )
        if self.cycles:
            self.families.finish()

    def first_round(self) -> None:
        self._round(0)

    def finish(self) -> None:
        """Fresh slices, the unstable subharmonics, and what branches off the unstable families."""
        self._adopt_the_waiting()
        dried_up, count = False, 0
        for number in range(1, budget.raised(MOST_ROUNDS)):
            if dried_up or not self.families.has_room:
                break
            count = len(self.register.branches)
            self._round(number)
            self._adopt_the_waiting()
            dried_up = len(self.register.branches) == count
        still_found_attractors = any(family.stable.any() for family in self.register.branches[count:])
        if self.cycles:
            self.families.finish()
        self._note_what_is_left(dried_up, quiet=not still_found_attractors or self.families.amid_chaos)

    def _round(self, number: int) -> None:
        values = fresh_slices(self.solver.setting.box, SLICES, number)
        progress.report(f"orbits on {len(values)} slices")
        rng = np.random.default_rng(number)
        with supervision.Threads(cores()) as pool:
            periods = MOST_PERIODS if self.cycles else 1
            slices = pool.map(
                lambda value, own: self._search.on_slice(value, own, periods), values, rng.spawn(len(values))
            )
            points = [point for found in slices for point in found]
        for point in sorted(points, key=lambda point: (len(point.states), point.growth >= 1)):
            if len(point.states) > 1 and point.growth >= 1:
                self._waiting.append(point)
            elif not self.adopt(point):
                self._unsolved.append(point)
        for value in values[::2]:
            for guess in guesses.frozen(self.system, self.solver, value, rng):
                self.follow(guess)

    def _adopt_the_waiting(self) -> None:
        """The shortest and least unstable first."""
        self._waiting.sort(key=lambda point: (len(point.states), point.growth))
        while self._waiting and self.families.has_room:
            point = self._waiting.pop(0)
            if not self.adopt(point):
                self._unsolved.append(point)

    def adopt(self, point: RoughOrbit) -> bool:
        """Follow the family of an orbit that shooting has found. False if it belongs in the diagram and is not."""
        if supervision.stopped():
            return True
        guess = guesses.through(self.system, self.solver, point)
        return guess is not None and (not self.register.in_window(guess) or self.follow(guess))

    def follow(self, guess: Orbit) -> bool:
        """The family of the orbit beside a guess. False if there is no such orbit, or no budget for it."""
        if supervision.stopped() or self.register.resembles(guess, stable=False, tolerance=ALIKE / 4):
            return True
        found = None if self.families.spent else solved(self.register, guess)
        if found is None:
            return False
        is_wanted = self.cycles or found.orbit.is_constant(unit_of(self.solver, guess.states, guess.parameter))
        return not (is_wanted and self.register.in_window(found.orbit)) or self.families.adopt(found, self.cycles)

    def _note_what_is_left(self, dried_up: bool, quiet: bool) -> None:
        notes = self.register.notes
        if unsolved := [point for point in self._unsolved if self._is_missing(point)]:
            point = min(unsolved, key=lambda point: point.growth)
            sort = "A stable" if point.growth < 1 else "An unstable"
            message = f"{sort} orbit of {len(point.states)} times the forcing's period could not be followed."
            where = self.solver.position(point.u)
            notes.append(
                Note("stalled", message, where, quiet=point.growth >= 1 or not self.register.reach.holds(where))
            )
        if self._waiting or not dried_up:
            message = f"The search for subharmonics ended while it still found new ones. {budget.MORE}"
            notes.append(Note("budget", message, quiet=quiet))
        if self._search.guesses < THIN and self.cycles and self.system.dynamics.size > 1:
            notes.append(
                Note("thin search", "The model is costly, so unstable subharmonics may be missed.", quiet=True)
            )

    def _is_missing(self, point: RoughOrbit) -> bool:
        """Whether no family has reached it since."""
        guess = guesses.through(self.system, self.solver, point)
        return guess is None or not self.register.resembles(guess, stable=False)
