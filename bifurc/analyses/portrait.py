"""The separatrices and the cycles of a planar flow, at the model's own parameters."""

import itertools

import numpy as np

from bifurc._rows import with_parameter
from bifurc.integrate.accurate import runs
from bifurc.integrate.accurate.integrator import Flow
from bifurc.integrate.fate import Fate
from bifurc.limit_sets.verdicts import run_from
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.model.model import Model
from bifurc.numerics.tolerances import NEARBY, NOISE_FLOOR, SAME_POINT
from bifurc.orbits import returns
from bifurc.orbits.distance import same
from bifurc.orbits.entries import flow_entry
from bifurc.orbits.follower import Follower, parameter_direction, unit_of
from bifurc.orbits.found import Entry
from bifurc.orbits.orbit import Orbit, Row
from bifurc.runtime import supervision
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System

SAMPLES = 1000  # along each separatrix
E_FOLDINGS = 30  # of the saddle's own rate, for which it is followed
OVERSHOOT = 1.5  # times the domain's size, at which it is given up
RANDOM_STARTS = 12
LEGS = (500, 1000, 2000)  # of steps, after each of which a run is examined for a loop


def separatrices(model: Model, solver: Solver, saddles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The manifolds of each saddle, NaN where they leave the domain, and whether each runs into its saddle."""
    (low, high), lines, incoming = runs.bounds(model), [], []
    for x in saddles:
        rates, vectors = np.linalg.eig(solver.evaluate(np.append(x, 0.0)[None]).jacobian[0, :, :-1])
        for (rate, vector), side in itertools.product(zip(rates.real, vectors.real.T), (1, -1)):
            start = x + side * SAME_POINT * vector / np.linalg.norm(vector / (high - low))
            fits = solver.rest(np.append(start, 0.0)) >= -SHARE_ROUNDING
            if fits and (start >= low).all() and (start <= high).all():
                line = np.vstack([x, _away_from_a_saddle(model, start, rate)])
                lines.append(np.pad(line, ((0, SAMPLES + 2 - len(line)), (0, 0)), constant_values=np.nan))
                incoming.append(rate < 0)
    return np.array(lines).reshape(-1, SAMPLES + 2, len(low)), np.array(incoming, bool)


def _away_from_a_saddle(model: Model, start: np.ndarray, rate: float) -> np.ndarray:
    times = np.linspace(0, E_FOLDINGS / abs(rate), SAMPLES)
    plan = runs.plan_for(model, start, (0.0, times[-1]), tolerance=NOISE_FLOOR / 10)
    plan = plan._replace(sense=np.asarray(np.sign(rate)), reach=OVERSHOOT * np.abs(runs.bounds(model)).max(axis=0))
    run = runs.integrate(Flow(model), start, times, plan)
    return np.vstack([run.states, run.end_state])


def _loop(system: System, solver: Solver, u: np.ndarray, sense: float) -> Orbit | None:
    """The loop that the run from `u` comes to repeat."""
    run = run_from(system, solver, u)
    run.sense = sense
    for steps in LEGS:
        if run.advance(steps) != Fate.UNRESOLVED:
            return None
        loop = returns.last_loop(run)
        if loop and loop.closed:
            return returns.as_orbit(run, loop, 0.0)
    return None


def planar_cycles(system: System, solver: Solver, equilibria: np.ndarray) -> list[Entry]:
    """In the plane a cycle attracts in one direction of time, so both are tried."""
    low, high = (ends[:2] for ends in solver.bounds())
    follower = Follower(system.dynamics, system.setting, system.invariant)
    beside = np.clip(equilibria + NEARBY * (high - low), low, high)
    starts = with_parameter(np.vstack([beside, np.random.default_rng(0).uniform(low, high, (RANDOM_STARTS, 2))]), 0.0)
    found: list[Row] = []
    for sense, u in itertools.product((1.0, -1.0), starts):
        if supervision.stopped():
            break
        orbit = _loop(system, solver, solver.within_the_whole(u, mirrored=True), sense)
        if orbit is None:
            continue
        unit = unit_of(solver, orbit.states, 0.0)
        row = follower.correct(orbit, parameter_direction(orbit), unit)
        if row is None:
            continue
        is_isolated = abs(row.sizes[0]) > SAME_POINT  # and not one of the orbits around a centre
        has_a_size = np.max(np.ptp(row.orbit.states, axis=0) / (high - low)) > SAME_POINT
        if is_isolated and has_a_size:
            row = follower.refined(row, unit)
            if not any(same(row.orbit, other.orbit, unit) for other in found):
                found.append(row)
    return [flow_entry(follower, number, row) for number, row in enumerate(found)]
