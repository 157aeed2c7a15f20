"""Follow one family of cycles from its Hopf point."""

import numpy as np

from bifurc.continuation import curve, tracer
from bifurc.continuation.hosted import HostWalk, Trial
from bifurc.continuation.walk import Status
from bifurc.numerics.tolerances import CLEAR, NEARBY, NOISE_FLOOR, SAME_POINT
from bifurc.orbits.sparse import orbits, solving
from bifurc.orbits.sparse.orbits import Orbit
from bifurc.orbits.sparse.solving import Cycle
from bifurc.runtime import progress, supervision
from bifurc.steady_states.sparse.points import Point
from bifurc.steady_states.sparse.system import LargeSystem
from bifurc.steady_states.sparse.walks import NO_TESTS, RULES

FIRST_AMPLITUDES = (NEARBY, NEARBY / 5, 4 * NEARBY)  # in local scales, in the order of trial
LONGEST_STEP, TURN, MOST_STEPS = 0.12, 0.25, 400
MOST_GROWTH = np.log(1 / NOISE_FLOOR)  # in one period. Condensing loses as many digits as a disturbance gains
MOST_ERROR = 0.1  # of the multiplier that should be one, beyond which the others say nothing
LONG = 2.5  # times the period at the Hopf point, beyond which a family may be nearing a loop


def at_hopf_point(point: Point) -> Orbit:
    mesh = np.linspace(0, 1, orbits.FEWEST_INTERVALS + 1)
    stages = np.tile(point.u[:-1], (orbits.FEWEST_INTERVALS, orbits.STAGES, 1))
    return Orbit(mesh, stages, np.log(point.details["period"]), point.u[-1])


def amplitude(system: LargeSystem, orbit: Orbit) -> float:
    return float(np.max(np.abs(orbit.stages - orbit.mean) / system.scales(orbit.envelope)[:-1]))


def first_cycle(system: LargeSystem, point: Point, mode: np.ndarray) -> Cycle | None:
    still, shape = at_hopf_point(point), mode / system.size(np.append(mode, 0), point.u)
    turns = np.exp(2j * np.pi * orbits.stage_times(still.mesh))[..., None]
    wave = Orbit(still.mesh, (turns * shape).real, 0.0, 0.0)
    normal = wave.vector * solving.weights_of(system, still, wave) ** 2
    for size in FIRST_AMPLITUDES:
        if cycle := solving.solve(system, still.with_vector(still.vector + size * wave.vector), normal):
            return cycle
    return None


class _Problem:
    """A `HostProblem`."""

    rules = RULES

    def __init__(self, system: LargeSystem, start: Cycle) -> None:
        self.system, self._next_bend = system, 0 * start.orbit.vector  # the family's curvature, for the predictor
        self.move_to(Trial(start.orbit.vector, start.tangent.vector, NO_TESTS, 0, start), False)

    def trial(self, step: float) -> Trial[Cycle] | None:
        here, weights, orbit = self.here, self.weights, self.here.found.orbit
        if step == 0:
            return here
        guess = orbit.with_vector(here.u + step * here.tangent + step**2 / 2 * self._bend)
        swing, ahead = ((one.stages - one.mean).ravel() * weights[:-2] for one in (orbit, guess))
        if swing @ ahead < swing @ swing / 5:  # it would step onto a Hopf point, or through it
            return None
        cycle = solving.solve(self.system, guess, here.tangent * weights**2)
        if cycle is None:
            return None
        tangent = cycle.tangent.vector / np.linalg.norm(cycle.tangent.vector * weights)
        self._next_bend = (tangent - here.tangent) / step
        return Trial(cycle.orbit.vector, tangent, NO_TESTS, cycle.iterations, cycle)

    def move_to(self, trial: Trial[Cycle], may_adapt: bool) -> None:
        orbit, tangent = trial.found.orbit, trial.found.tangent
        bend = orbit.with_vector(self._next_bend)
        mesh = orbits.better_mesh(orbit, self.system.scales(orbit.envelope)[:-1])
        if mesh is not None:
            orbit, tangent, bend = orbit.on(mesh), tangent.on(mesh), bend.on(mesh)
        self.weights, self._bend = solving.weights_of(self.system, orbit, tangent), bend.vector
        direction = tangent.vector / np.linalg.norm(tangent.vector * self.weights)
        self.here = Trial(orbit.vector, direction, NO_TESTS, 0, trial.found._replace(orbit=orbit, tangent=tangent))


def walk(system: LargeSystem, start: Cycle, limit: float) -> tuple[list[Cycle], str]:
    """The cycles, and why they end. `limit` is on the system's ledger."""
    cycles, (low, high) = [start], system.window
    control = tracer.control(LONGEST_STEP, TURN, NOISE_FLOOR, MOST_STEPS)
    steps = HostWalk(_Problem(system, start), control, 2 * amplitude(system, start.orbit))
    for step in steps:
        cycle, last = step.trial.found, cycles[-1].orbit
        if not low < cycle.orbit.parameter < high:
            on_the_edge = solving.at_value(system, last, cycle.orbit, np.clip(cycle.orbit.parameter, low, high))
            return ([*cycles, on_the_edge], curve.WINDOW) if on_the_edge else (cycles, curve.FAILED)
        if any(system.beyond(np.append(side, last.parameter)).max() > CLEAR for side in cycle.orbit.extremes()):
            return cycles, curve.DOMAIN
        if cycle.growth[0] > MOST_GROWTH or cycle.error > MOST_ERROR:
            return cycles, curve.HOMOCLINIC if _nears_a_loop(system, cycles, CLEAR) else curve.BUDGET
        cycles.append(cycle)
        progress.report(f"cycles at {cycle.orbit.parameter:.4g}")
        if end := _end(system, cycles):
            return cycles, end
        if system.ledger.spent > limit or supervision.stopped():
            return cycles, curve.BUDGET
    return cycles, curve.BUDGET if steps.status == Status.BUDGET else curve.FAILED


def _end(system: LargeSystem, cycles: list[Cycle]) -> str:
    if amplitude(system, cycles[-1].orbit) < min(2 * NEARBY, amplitude(system, cycles[-2].orbit)):
        return curve.MET
    return curve.HOMOCLINIC if _nears_a_loop(system, cycles, SAME_POINT) else ""


def _nears_a_loop(system: LargeSystem, cycles: list[Cycle], standstill: float) -> bool:
    """Whether the period is long, and grows by a factor e while the parameter moves this share of the window."""
    orbit, tangent = cycles[-1][:2]
    is_long = orbit.period > LONG * cycles[0].orbit.period
    return is_long and abs(tangent.parameter) < standstill * np.ptp(system.window) * abs(tangent.log_period)
