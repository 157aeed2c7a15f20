"""The shooting equations: each passage ends on the next node. Their slopes come from passages beside it.

The unknowns are the nodes, the logarithms of the passages' durations unless the orbit is forced, and the parameter.
A node of a free orbit could slide along it, so each correction is kept orthogonal to every such slide.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bifurc.integrate.logarithms import LARGEST_EXPONENT
from bifurc.integrate.passage import End
from bifurc.numerics import angles, host_newton
from bifurc.numerics.host_newton import Correction, Rule
from bifurc.numerics.tolerances import CLEAR, NEARBY, NEGLIGIBLE, NOISE_FLOOR, SAME_EVENT, TINY
from bifurc.orbits.shooting.shot import Shot, shot_along
from bifurc.steady_states.solver import Solver
from bifurc.systems.course import Course
from bifurc.systems.passages import Passages
from bifurc.systems.system import System, escape_bound

OFFSET = SAME_EVENT  # in local scales, of a passage beside another. Its slopes then err by about 1e-7
GROWTH, STEPS = 10.0, 600  # of a push in one passage, and its steps, at which a node is added
TRACE, INVASION = 1e-40, 1e10  # of an absent population's scale; and its growth or decay at which a node is added
MOST_RENODINGS = 4
PERIOD_WEIGHT = 0.5  # of its logarithm, in a length
A_STEP = Rule(10 * NEGLIGIBLE, most=9, allowed=lambda count, last: max(0.7 * last, 100 * NEGLIGIBLE))
A_GUESS = Rule(10 * NEGLIGIBLE, most=16, longest=0.5)


class Missed(np.linalg.LinAlgError):
    """A passage did not arrive, or not with its itinerary."""


def _of_product(factors: np.ndarray) -> np.ndarray:
    """The eigenvalues, at most as large as can be squared."""
    whole, size = np.eye(factors.shape[1]), 0.0
    for factor in factors:
        whole = factor @ whole
        largest = np.abs(whole).max(initial=TINY)
        whole, size = whole / largest, size + np.log(largest)
    return np.linalg.eigvals(whole).astype(complex) * np.exp(min(size, LARGEST_EXPONENT / 2))


@dataclass(frozen=True, eq=False)
class Flown:
    """A shot with its passages. `slopes` are those of each one's end, by its node and the parameter."""

    shot: Shot
    courses: list[Course]
    ends: np.ndarray
    marks: np.ndarray
    slopes: np.ndarray
    scales: np.ndarray  # of the nodes, and in a last column of the parameter
    turns: np.ndarray
    is_forced: bool
    absent: np.ndarray  # for each state, whether it is a population that is zero throughout

    @cached_property
    def course(self) -> Course:
        return functools.reduce(lambda whole, part: whole.then(part, self.turns), self.courses)

    @cached_property
    def extremes(self) -> np.ndarray:
        return self.course.extremes

    @property
    def scaled_slopes(self) -> np.ndarray:
        return self.slopes * self.scales[:, None, :] / np.roll(self.scales[:, :-1], -1, axis=0)[:, :, None]

    @property
    def growths(self) -> np.ndarray:
        """The most by which each passage magnifies a push that leaves absent populations so."""
        return np.abs(self.scaled_slopes[:, :, ~np.append(self.absent, False)]).max(axis=(1, 2), initial=1.0)

    @property
    def strains(self) -> np.ndarray:
        """For each passage, into how many it had best be cut."""
        invasions = np.abs(np.log(np.abs(self.scaled_slopes[:, self.absent, :-1]).max(axis=2) + TINY))
        steps = np.array([len(course.clock) for course in self.courses])
        return (
            np.log(self.growths) / np.log(GROWTH) + invasions.max(axis=1, initial=0) / np.log(INVASION) + steps / STEPS
        )

    @property
    def velocities(self) -> np.ndarray:
        """At the nodes, and at the passages' ends."""
        return np.array([course.velocities[[0, -1]] for course in self.courses]).swapaxes(0, 1)

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The largest first. A free orbit's are those across it, without the trivial one."""
        values = np.append(self.within, self.invading)
        return values[np.argsort(-np.abs(values), kind="stable")]

    @property
    def invading(self) -> np.ndarray:
        """Those of the absent populations."""
        return _of_product(self.scaled_slopes[:, self.absent, :-1][:, :, self.absent])

    @cached_property
    def within(self) -> np.ndarray:
        """Those that leave absent populations so."""
        present = ~self.absent
        factors = self.scaled_slopes[:, present, :-1][:, :, present]
        if not self.is_forced:
            across = np.linalg.svd((self.velocities[0] / self.scales[:, :-1])[:, None, present])[2][:, 1:]
            factors = np.roll(across, -1, axis=0) @ factors @ across.swapaxes(1, 2)
        return _of_product(factors)

    @property
    def u(self) -> np.ndarray:
        durations = np.zeros(0) if self.is_forced else np.log(np.diff(self.shot.clock))
        return np.concatenate([self.shot.nodes.ravel(), durations, [self.shot.parameter]])

    def shot_at(self, u: np.ndarray) -> Shot:
        shot, size = self.shot, self.shot.nodes.size
        clock = shot.clock if self.is_forced else np.append(0.0, np.cumsum(np.exp(u[size:-1])))
        return Shot(u[:size].reshape(shot.nodes.shape), shot.modes, clock, float(u[-1]))

    @property
    def weights(self) -> np.ndarray:
        shares = np.zeros(0) if self.is_forced else PERIOD_WEIGHT * np.sqrt(np.diff(self.shot.clock) / self.shot.span)
        nodes = 1 / (self.scales[:, :-1] * np.sqrt(len(self.scales)))
        return np.concatenate([nodes.ravel(), shares, 1 / self.scales[0, -1:]])

    @property
    def residual(self) -> np.ndarray:
        misses = angles.shortest(self.ends - np.roll(self.shot.nodes, -1, axis=0), self.turns)
        slides = np.zeros(0 if self.is_forced else len(misses))
        return np.append(misses / np.roll(self.scales[:, :-1], -1, axis=0), slides)

    @property
    def jacobian(self) -> np.ndarray:
        """By the unknowns times their weights."""
        (count, n), weights, durations = self.shot.nodes.shape, self.weights, np.diff(self.shot.clock)
        matrix, (leaving, arriving) = np.zeros((len(weights) - 1, len(weights))), self.velocities
        for k in range(count):
            following, own = (k + 1) % count, slice(k * n, (k + 1) * n)
            rows = matrix[own]
            rows[:, own], rows[:, -1] = self.slopes[k, :, :-1], self.slopes[k, :, -1]
            rows[:, following * n : (following + 1) * n] -= np.eye(n)
            if not self.is_forced:
                rows[:, count * n + k] = arriving[k] * durations[k]
                slide = matrix[count * n + k]
                slide[own] = leaving[k]
                slide[count * n + (k - 1) % count] += 1 / durations[k - 1]
                slide[count * n + k] -= 1 / durations[k]
                slide *= weights**2 / (np.linalg.norm(slide * weights) + TINY)
            rows /= self.scales[following, :-1, None]
        return matrix / weights

    def twice(self) -> "Flown":
        ends, marks, slopes, scales = (
            np.concatenate([own] * 2) for own in (self.ends, self.marks, self.slopes, self.scales)
        )
        return Flown(
            self.shot.twice(), self.courses * 2, ends, marks, slopes, scales, self.turns, self.is_forced, self.absent
        )

    def renoded(self) -> Shot:
        """With as many nodes as its passages need."""
        sizes = [len(course.clock) for course in self.courses]
        costs = np.repeat(self.strains / sizes, sizes)
        return shot_along(self.course, self.shot.parameter, costs, self.shot.span)


class Solved(NamedTuple):
    flown: Flown
    tangent: np.ndarray  # of unit length in its weights, and on the side of the border
    iterations: int


class Shooter:
    def __init__(self, system: System, solver: Solver) -> None:
        self.system, self.solver, self.dynamics = system, solver, system.dynamics
        self.passages = Passages(system.dynamics, system.invariant, escape_bound(system))
        self.is_forced, self.turns = system.dynamics.has_phase, system.dynamics.turns

    def params(self, value: float | np.ndarray) -> np.ndarray:
        return self.solver.params(np.asarray(value)[..., None])

    def scale(self, states: np.ndarray, value: float) -> np.ndarray:
        """Of the free states and the parameter, on an orbit through these rows."""
        largest = states[np.abs(states).argmax(axis=0), np.arange(states.shape[1])]
        scale = self.solver.problem.own_box(self.solver.setting.box, np).scale(np.append(largest, value))
        return np.append(np.where(self.turns > 0, self.turns / 4, scale[:-1]), scale[-1])

    def scales(self, shot: Shot, states: np.ndarray) -> np.ndarray:
        """A population's is smaller at a node where it is rarer than elsewhere on the orbit."""
        top = np.abs(np.vstack([shot.nodes, states])).max(axis=0)
        is_present = self.system.invariant & (shot.nodes != 0).all(axis=0)
        rarity = np.where(is_present, np.abs(shot.nodes) / (top + TINY), 1.0)
        return self.scale(states, shot.parameter) * np.column_stack([rarity, np.ones(len(rarity))])

    def flown(
        self, shot: Shot, like: Flown | None = None, with_slopes: bool = True, marks: np.ndarray | None = None
    ) -> Flown:
        """With the scales of one `like` it, and unless `with_slopes` its slopes too. `marks` are the itinerary."""
        if not np.isfinite(np.append(shot.nodes, shot.clock)).all():
            raise Missed
        scales = like.scales if like else self.scales(shot, shot.nodes)
        offsets = OFFSET / np.maximum(like.growths / GROWTH, 1.0) if like else np.full(len(scales), OFFSET)
        stops = self.passages.stops(self.params(shot.parameter))
        parts = []
        for k, offset in enumerate(offsets * with_slopes):
            parts.append(self._passage(shot, k, scales[k], offset, stops))
            if marks is not None and not np.isclose(parts[-1][2], marks[k], rtol=NEGLIGIBLE):
                raise Missed
        courses, ends, own_marks, slopes = zip(*parts)
        known = like.slopes if like and not with_slopes else np.array(slopes)
        return Flown(
            shot,
            list(courses),
            np.array(ends),
            np.array(own_marks),
            known,
            scales,
            self.turns,
            self.is_forced,
            self.system.invariant & ~shot.nodes.any(axis=0),
        )

    def _passage(
        self, shot: Shot, k: int, scale: np.ndarray, offset: float, stops: np.ndarray
    ) -> tuple[Course, np.ndarray, float, np.ndarray]:
        """Its course, its end, its mark and its slopes, which with no offset are zero."""
        start, n = np.append(shot.nodes[k], shot.parameter), len(scale) - 1
        # A population that is absent, or nearly so, is only raised.
        is_raised = np.append(self.system.invariant, False) & (start >= 0) & (start < 2 * offset * scale)
        near = offset * scale * np.where(is_raised, 1 / 10, 1.0)
        far = near * np.where(is_raised, 2.0, -1.0)
        rows = start + np.vstack([0 * start, np.diag(near), np.diag(far)])
        # It may grow by many decades, so its own slopes come from traces, which stay too small to matter.
        absent = np.flatnonzero(is_raised & (start == 0))
        traces = TRACE * scale[absent] * (np.eye(len(absent)) + CLEAR)
        rows[np.ix_(1 + absent, absent)] = traces
        rows = rows[: None if offset else 1]
        clock = float(shot.clock[k]), float(shot.clock[k + 1])
        passed = self.passages.made(rows[:, :-1], self.params(rows[:, -1]), shot.modes[k], clock, scale[:-1], stops)
        if passed.ends[0] != End.ARRIVED or not len(passed.course.clock):
            raise Missed
        if not offset:
            return passed.course, passed.states[0], passed.marks[0], np.zeros((n, n + 1))
        by_near, by_far = np.split((passed.states[1:] - passed.states[0]).T, 2, axis=1)
        slopes = (by_near * far / near - by_far * near / far) / (far - near)
        # The two sides disagree if a threshold is grazed between them.
        units = (scale / scale[:-1, None])[:, ~is_raised]
        bend, size = (
            np.abs(own[:, ~is_raised] * units).max(initial=0) for own in (by_near / near - by_far / far, slopes)
        )
        is_alike = (passed.ends == End.ARRIVED).all() and np.allclose(passed.marks, passed.marks[0], rtol=NEGLIGIBLE)
        if not is_alike or (passed.marks[0] and bend > NEARBY * (1 + size)):
            if offset > OFFSET * CLEAR:
                return self._passage(shot, k, scale, offset / 50, stops)
            raise Missed
        slopes[:, absent] = by_far[:, absent] / far[absent]
        if not passed.states[0, absent].any():
            slopes[np.ix_(absent, absent)] = by_near[np.ix_(absent, absent)] @ np.linalg.inv(traces.T)
            # A trace that is felt has broken out, and may have died down again. This makes the passage be cut.
            is_felt = (np.abs(by_near[:, absent]) > NOISE_FLOOR * scale[:-1, None]).any(axis=0)
            slopes[absent[is_felt], absent[is_felt]] = 1 / TRACE
        return passed.course, passed.states[0], passed.marks[0], slopes

    def fitted(self, flown: Flown) -> Flown:
        """The same, in its own scales."""
        return dataclasses.replace(flown, scales=self.scales(flown.shot, flown.extremes))

    def solve(
        self, like: Flown, guess: np.ndarray, border: np.ndarray, rule: Rule, keeps_itinerary: bool = True
    ) -> Solved | None:
        """From unknowns like these, in the plane that is normal to `border` in their weights."""
        weights = like.weights
        is_absent = np.tile(self.system.invariant & (like.shot_at(guess).nodes == 0).all(axis=0), len(like.scales))
        kept = ~np.pad(is_absent, (0, len(weights) - len(is_absent)))
        latest, marks = like, like.marks if keeps_itinerary else None

        def solved(flown: Flown, right: np.ndarray) -> np.ndarray:
            matrix, result = np.vstack([flown.jacobian * flown.weights / weights, border * weights]), 0 * weights
            result[kept] = np.linalg.solve(matrix[kept][:, kept], right[kept])
            return result

        def correct(u: np.ndarray, last: float) -> Correction[None]:
            nonlocal latest
            latest = self.flown(like.shot_at(u), latest, last > CLEAR / 10, marks)
            change = solved(latest, np.append(-latest.residual, 0.0))
            return Correction(change / weights, float(np.linalg.norm(change)), None)

        if (solution := host_newton.solve(correct, guess, rule)) is None:
            return None
        try:
            flown = self.flown(like.shot_at(solution.u), latest, marks=marks)
            tangent = solved(flown, np.eye(len(weights))[-1])
        except np.linalg.LinAlgError:
            return None
        # Each flow of a switching model goes on where it does not hold, and may have orbits there.
        if (self.dynamics.modes_at(flown.shot.nodes, self.params(flown.shot.parameter)) != flown.shot.modes).any():
            return None
        return Solved(flown, tangent / np.linalg.norm(tangent) / weights, solution.iterations)

    def at_its_value(self, shot: Shot, rule: Rule = A_GUESS) -> Solved | None:
        """The orbit beside a guess, with any itinerary. Its tangent is that of a rising parameter."""
        try:
            like = self.fitted(self.flown(shot))
        except np.linalg.LinAlgError:
            return None
        solved = self.solve(like, like.u, np.eye(len(like.u))[-1], rule, keeps_itinerary=False)
        return solved and solved._replace(flown=self.fitted(solved.flown))

    def from_course(
        self, course: Course, value: float, steps_for_a_node: float, is_known: Callable[[Flown], bool] | None = None
    ) -> Solved | None:
        """The orbit beside a course that nearly closes, on the nodes that suit it. None if it `is_known`."""
        span = float(round(course.span)) if self.is_forced else course.span
        rough = self.at_its_value(shot_along(course, value, np.full(len(course.clock), 1 / steps_for_a_node), span))
        if rough is None or (is_known and is_known(rough.flown)):
            return None
        return self.well_noded(rough)

    def well_noded(self, solved: Solved) -> Solved:
        """A passage that is far too long hides how much so, since its neighbours leave the linear range."""
        for _ in range(MOST_RENODINGS):
            solved = self.at_its_value(solved.flown.renoded()) or solved
            if solved.flown.strains.max() < 2:
                break
        return solved

    def returns(
        self, course: Course, state: np.ndarray, velocity: np.ndarray, clock: float, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a course could be back at a state, and by how many scales it misses it."""
        if not self.is_forced:
            return course.returns(state, velocity, scale, self.turns)
        first = course.clock[0] + (clock - course.clock[0]) % 1
        times = np.arange(first, course.clock[0] + course.span)
        return times, np.abs(angles.shortest(course.at(times) - state, self.turns) / scale).max(axis=1)

    def misses(self, flown: Flown, other: Flown) -> tuple[np.ndarray, np.ndarray]:
        """The returns of one orbit, in two periods, to the first node of another."""
        state, velocity, clock = other.shot.nodes[0], other.velocities[0, 0], float(other.shot.clock[0])
        return self.returns(flown.course.then(flown.course, self.turns), state, velocity, clock, other.scales[0, :-1])
