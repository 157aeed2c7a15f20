"""A family of shot orbits as a problem for the continuation loop: its steps and its tests."""

import numpy as np

from bifurc.continuation.hosted import Trial
from bifurc.continuation.walk import EVENT_STEP, EventRules
from bifurc.numerics import angles
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, SAME_EVENT, SAME_POINT, TINY
from bifurc.orbits.shooting.shooter import A_STEP, Flown, Shooter, Solved
from bifurc.orbits.shooting.shot import clearance, wanted_clearance

# Positions among the tests. Those of the multipliers are followed by the two `mergers`.
TURN, MULTIPLIERS, ROOM, WINDOW_GAPS = 0, slice(1, -5), -3, slice(-2, None)
NOISE = LOCATED  # of a test that is read from slopes
UNEVEN = 10 * NEARBY  # in local scales: ranges that differ by less say nothing, for they are only rough
LEAST = 2 * CLEAR  # in local scales: a walk ends so far short of the orbit with which it merges


def size_of(shooter: Shooter, flown: Flown) -> np.ndarray:
    """From the first half of an orbit to the second. It vanishes at a Hopf point and at a doubling.

    It compares their beginnings, and also their ranges, since an orbit may linger for over half of its period.
    """
    shot, course, scale = flown.shot, flown.course, flown.scales[0, :-1]
    if shooter.is_forced and round(shot.span) % 2:
        return np.ones(2 * len(scale))
    cuts = course.clock[0] + course.span * np.array([0, 1 / 2, 1])
    halfway, (first, second) = (
        course.at(cuts[1:2])[0],
        (course.between(*ends).landmarks for ends in (cuts[:2], cuts[1:])),
    )
    ranges = (np.ptp(second, axis=0) - np.ptp(first, axis=0)) / shooter.scale(flown.extremes, shot.parameter)[:-1]
    return np.append(
        angles.shortest(halfway - shot.nodes[0], shooter.turns) / scale, np.maximum(np.abs(ranges) - UNEVEN, 0.0)
    )


def mergers(shooter: Shooter, flown: Flown) -> tuple[float, float]:
    """Zero just short of where it merges with a shorter orbit, and with one on which a population is absent."""
    tops = np.abs(flown.extremes).max(axis=0) / shooter.scale(flown.extremes, flown.shot.parameter)[:-1]
    rarest = tops[shooter.system.invariant & (tops > 0)].min(initial=1.0)
    return min(float(np.linalg.norm(size_of(shooter, flown))), 1.0) - LEAST, rarest - LEAST


def has_passed(shooter: Shooter, here: Flown, there: Flown, step: float) -> bool:
    """Whether a step has gone through such a merger."""
    before, after = (size_of(shooter, own) for own in (here, there))
    has_crossed = (here.shot.nodes * there.shot.nodes < 0) & shooter.system.invariant
    is_small = np.linalg.norm(before) < 2 * step + NEARBY
    return bool(has_crossed.any() or (is_small and before @ after < before @ before / 5))


def room(shooter: Shooter, flown: Flown) -> float:
    """From an orbit to the nearest edge of the domain that it could cross, in widths."""
    dynamics, box = shooter.dynamics, shooter.solver.setting.box
    states = dynamics.expand_rows(flown.course.landmarks, shooter.params(flown.shot.parameter))
    gaps = np.array([states.min(axis=0) - box.low[:-1], box.high[:-1] - states.max(axis=0)]) / box.width[:-1]
    is_a_face = shooter.system.invariant & (box.low[dynamics.free] == 0)
    gaps[0, dynamics.free[is_a_face]] = gaps[:, dynamics.free[shooter.turns > 0]] = np.inf
    return float(gaps.min(initial=1.0))


def wants_new_nodes(flown: Flown, may_adapt: bool) -> bool:
    is_crowded = clearance(flown.course, flown.shot) < wanted_clearance(flown.course, len(flown.courses)) / 2
    is_slack = len(flown.courses) > 2 * len(flown.renoded().nodes) + 1
    return is_crowded or (may_adapt and (flown.strains.max() > 2 or is_slack))


class Family:
    """A `HostProblem`."""

    def __init__(self, shooter: Shooter, solved: Solved) -> None:
        self.shooter = shooter
        self._stand_at(solved)
        count = len(self.here.tests)
        widths = np.array([*[SAME_POINT] * (count - 5), CLEAR, CLEAR, SAME_POINT, EVENT_STEP, EVENT_STEP])
        self.rules = EventRules(widths, np.arange(count) >= count - 5)

    def _stand_at(self, solved: Solved) -> None:
        flown = self.shooter.fitted(solved.flown)
        self.weights = flown.weights
        tangent = solved.tangent / np.linalg.norm(solved.tangent * self.weights)
        self.here = self._judged(Solved(flown, tangent, solved.iterations))

    def solved(self, step: float, keeps_itinerary: bool = True) -> Solved | None:
        here = self.here
        return self.shooter.solve(
            here.found, here.u + step * here.tangent, here.tangent * self.weights, A_STEP, keeps_itinerary
        )

    def trial(self, step: float) -> Trial[Flown] | None:
        solved, here = self.solved(step), self.here.found
        return None if solved is None or has_passed(self.shooter, here, solved.flown, step) else self._judged(solved)

    def move_to(self, trial: Trial[Flown], may_adapt: bool) -> None:
        flown = self.shooter.fitted(trial.found)
        renoded = wants_new_nodes(flown, may_adapt) and self._renoded(self.here.found, flown)
        self._stand_at(renoded or Solved(flown, trial.tangent, trial.iterations))

    def _renoded(self, before: Flown, flown: Flown) -> Solved | None:
        """The last step, as the new nodes would have made it, says which way is forward."""
        shot, shooter = flown.renoded(), self.shooter
        try:
            new = shooter.fitted(shooter.flown(shot))
        except np.linalg.LinAlgError:
            return None
        earlier = np.interp(shot.clock[:-1], flown.shot.clock, before.shot.clock)
        moves = angles.shortest(shot.nodes - before.course.at(earlier), shooter.turns)
        moves[np.abs(moves / new.scales[:, :-1]).max(axis=1) > 1 / 2] = 0.0  # across a jump
        durations = np.full(len(new.u) - moves.size - 1, np.log(flown.shot.span / before.shot.span))
        chord = np.concatenate([moves.ravel(), durations, [shot.parameter - before.shot.parameter]]) * new.weights
        tangent = np.linalg.svd(new.jacobian)[2][-1]
        return shooter.solve(new, new.u, np.copysign(1, tangent @ chord) * tangent, A_STEP)

    def _judged(self, solved: Solved) -> Trial[Flown]:
        flown, shooter = solved.flown, self.shooter
        values, value = flown.multipliers, flown.shot.parameter
        sizes = np.abs(values)
        # The characteristic polynomial at 1 and -1 notices a step that passes both.
        polynomials = [np.prod((values - twist) / (sizes + 1)).real for twist in (1, -1)]
        noisy = np.array([solved.tangent[-1] * self.weights[-1], *polynomials, *((sizes - 1) / (sizes + 1))])

        low, high = shooter.solver.window
        gaps = (np.array([value - low, high - value]) + TINY) / flown.scales[0, -1]
        ends = [*mergers(shooter, flown), room(shooter, flown) + SAME_EVENT, *gaps]
        tests = np.append(np.where(np.abs(noisy) < NOISE, 0.0, noisy), ends)
        return Trial(flown.u, solved.tangent, tests, max(1, solved.iterations - 1), flown)


def moved_to(shooter: Shooter, solved: Solved, value: float) -> Solved | None:
    """Along a family on which the parameter does not turn on the way, by Newton's method in the length of the arc."""
    family, longest = Family(shooter, solved), 0.1
    for _ in range(40):
        here = family.here
        step = (value - here.u[-1]) / (here.tangent[-1] + TINY)
        if abs(step) < CLEAR:
            guess = np.append((here.u + step * here.tangent)[:-1], value)
            if last := shooter.solve(here.found, guess, np.eye(len(guess))[-1], A_STEP):
                return last._replace(flown=shooter.fitted(last.flown))
            longest = min(longest, abs(step) / 2)
        if step < 0:
            family.here = here._replace(tangent=-here.tangent)
        if (trial := family.trial(min(abs(step), longest))) is None:
            longest = min(abs(step), longest) / 3
        else:
            family.move_to(trial, may_adapt=True)
    return None
