"""One whole trajectory: of a flow, of a switching model from mode to mode, or of a map."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bifurc.integrate.accurate.field import LOG_UNIT, Plan, motions_of
from bifurc.integrate.accurate.integrator import Ending, Flow, Pace
from bifurc.integrate.accurate.jumping import Jump, Jumping
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.history import History
from bifurc.integrate.logarithms import to_logs
from bifurc.model.equations import Equations
from bifurc.model.model import Model
from bifurc.model.sampling import evaluate
from bifurc.model.switching import ABOVE, BELOW, SLIDING, SwitchingModel
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, ROUNDING, TINY

SWITCH_COST = 1000  # steps for which a change of mode counts
LARGEST = 1e150  # a state that is larger has blown up; its square is still finite
RARE = 1e-30  # of a state's size: its rate is compared there and at the square of this
GONE = ROUNDING / 10  # of its size, for a population that only approaches zero
PROBE_TIMES, PROBE_SPREAD = np.array([0.0, 0.31, 0.62, 0.93]), 0.4  # shares of the run's span, and of each state
PROBED_STOPS, MOST_PROBED = 1024, 2**22  # the first seasons are probed too, as far as so many numbers allow
FEWEST_STEPS = 1000  # where the equations change with time, so that a run at rest notices it
AT_ZERO = 1e-200  # a test of extinction that is so small is that of a population which starts at zero


class Switch(NamedTuple):
    time: float
    state: np.ndarray
    mode: int  # that is entered


class Ramp(NamedTuple):
    """Of one leg of a sweep, whose own times start at zero."""

    first_time: float  # of the model
    drift: np.ndarray  # of the parameters, in unit time
    floor: np.ndarray  # at which each state is held up; -inf for one that is not


@dataclass
class Run:
    states: np.ndarray  # at the sample times that were reached
    end_time: float
    end_state: np.ndarray
    ending: Ending
    switches: list[Switch] = field(default_factory=list)  # of a switching model; the first is its start
    jumps: list[Jump] = field(default_factory=list)
    past: History | None = None  # with delays: as far back as they reach, or all of it if an output has one


def bounds(model: Model | SwitchingModel) -> np.ndarray:
    """The domain's lower and upper ends, for all states."""
    layout = Flow(model).pieces[0].states
    return np.array([layout.join({name: ends[side] for name, ends in model.domain.items()}) for side in (0, 1)])


def simulate(
    model: Model | SwitchingModel,
    x: np.ndarray,
    times: np.ndarray,
    tolerance: float,
    ramp: Ramp | None,
    log: StepLog | None,
) -> Run:
    flow, plan = Flow(model), plan_for(model, x, (times[0], times[-1]), tolerance, ramp)
    return integrate(flow, x, times, plan, log, flow.jumps and Jumping(flow.jumps, bounds(model)[0], float(times[0])))


def plan_for(
    model: Model | SwitchingModel,
    x: np.ndarray,
    span: tuple[float, float],
    tolerance: float,
    ramp: Ramp | None = None,
) -> Plan:
    """Choose coordinates for a start. A state whose rate per head stays bounded at zero is held as its logarithm."""
    flow, (low, high), n = Flow(model), bounds(model), len(x)
    models = [model.below, model.above] if isinstance(model, SwitchingModel) else [model]
    params = [piece._vector(time=ramp.first_time if ramp else 0.0) for piece in models]
    if isinstance(model, SwitchingModel):
        params.append(np.append(model._switch.params.join(model.params), 0.0))
    drift = ramp.drift if ramp else 0 * params[0]
    clock = float(models[0]._time is None)

    size_of_a_zero = np.minimum(high - low, max(np.abs(x).max(), CLEAR * np.min(high - low, initial=1 / CLEAR)))
    size = np.where(x != 0, np.abs(x), size_of_a_zero)
    motions = motions_of(params, drift, clock)
    edges = np.append(span[0], flow.timetable(params, motions, *span).after(span[0], PROBED_STOPS))
    seasons = np.append((edges[:-1] + edges[1:]) / 2, edges[-1])[: MOST_PROBED // (3 * n * n)]
    times = np.append(span[0] + PROBE_TIMES * (span[1] - span[0]), seasons)[:, None]
    invariant, bounded, moves = np.ones(n, bool), np.ones(n, bool), np.zeros(n, bool)
    for piece, vector, motion in zip(flow.pieces, params, motions):
        on_face, rare, rarer = _rates_near_zero(piece, np.where(x == 0, size, x), size, vector + times * motion)
        invariant &= (on_face == 0).all(axis=0)
        moves |= (rare != 0).any(axis=0)
        bounded &= (np.abs(rarer) / RARE <= 2.5 * np.abs(rare)).all(axis=0)  # x log x doubles, and still counts

    if flow.jumps:  # a flag or a count must stay exact, to be compared
        bounded, size = bounded & moves, 2.0 ** np.round(np.log2(size))
    logs, held = invariant & bounded & (x > 0), np.maximum(ramp.floor, 0) if ramp else np.zeros(n)
    can_die_out = (low == 0) & (x >= 0) & ~logs & (held == 0)
    # Where the face is invariant, only a state that starts above it can arrive, and it does so tangentially.
    extinct_at = np.where(invariant, np.where(x > 0, GONE * size, -np.inf), -TINY)
    changes = (clock and any(piece.timed for piece in flow.pieces)) or drift.any() or flow.switch
    return Plan(
        params=tuple(params),
        drift=drift,
        clock=np.asarray(clock),
        sense=np.asarray(1.0),
        logs=logs,
        unit=np.where(logs, LOG_UNIT, size),
        floor=held,
        extinct_at=np.where(can_die_out, extinct_at, -np.inf),
        reach=np.full(n, LARGEST),
        mode=np.asarray(BELOW),
        margin=np.asarray(0.0),
        tolerance=np.asarray(float(tolerance)),
        longest=np.asarray((span[1] - span[0]) / (FEWEST_STEPS if changes else 1)),
        first_step=np.asarray(np.inf),
        levels=np.zeros(len(flow.jumps.at_start) if flow.jumps else 1),
        lead=np.asarray(ROUNDING * (np.abs(span).max() + abs(params[0][-1]))),
    )


def _rates_near_zero(equations: Equations, x: np.ndarray, size: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Each state's own rate where it is zero, rare and rarer still, for each row of `params`: shape (3, rows, n)."""
    n, rows = len(x), len(params)
    others = x * (1 + PROBE_SPREAD * np.random.default_rng(0).uniform(-1, 1, (rows, 1, 1, n)))
    own = size * np.array([[0.0], [RARE], [RARE**2]])
    probes = np.where(np.eye(n, dtype=bool), own[:, None], others)
    rates = evaluate(equations, probes.reshape(-1, n), np.repeat(params, 3 * n, axis=0))
    return np.einsum("pkii->kpi", rates.reshape(rows, 3, n, n))


def integrate(
    flow: Flow, x: np.ndarray, times: np.ndarray, plan: Plan, log: StepLog | None = None, jumping: Jumping | None = None
) -> Run:
    time, y = float(times[0]), to_logs(x, plan.logs) / plan.unit
    if jumping:
        y, plan = jumping.begun(x, plan)
        x = jumping.made[-1].after if jumping.made else x
        if ending := ending_of(jumping):
            return Run(x[None], time, x, ending, jumps=jumping.made)
    start = flow.inspect(time, y, plan)
    if not np.isfinite(start.rate).all():  # exactly on a removable singularity
        y = np.where(plan.logs, y, y + NOISE_FLOOR / 10)
    if start.stop_tests[0] <= AT_ZERO and (x[np.isfinite(plan.extinct_at) & (start.rate < 0)] == 0).any():
        return Run(x[None], time, x, Ending.EXTINCT)

    mode = ABOVE if start.level > 0 else BELOW
    if start.level == 0:
        mode = _mode_on_surface(start.slopes, BELOW)
    saved, switches, left = [np.empty((0, len(x)))], [], times
    timetable, pace = flow.timetable(plan.params, plan.motions(), time, times[-1]), Pace(time, float(times[-1]))
    while True:
        if flow.switch:
            switches.append(Switch(time, plan.state(y, np), mode))
            plan = plan._replace(mode=np.asarray(mode), margin=np.asarray(0.0))
            overshoot = max(0.0, -float(flow.inspect(time, y, plan).stop_tests[2]))
            plan = plan._replace(margin=np.asarray(2 * overshoot + ROUNDING * np.abs(x).max() + TINY))
        ys, time, y, ending = flow.run(time, y, left, plan, timetable, pace, log)
        saved.append(plan.state(ys, np))
        left = left[len(ys) :]
        if jumping and ending == Ending.RESET:
            y, plan = jumping.at(time, y, plan)
            ending = ending_of(jumping) or (Ending.PILED_UP if pace.is_hopeless(time, SWITCH_COST) else ending)
            if ending == Ending.RESET:
                continue
        if ending not in (Ending.SWITCHED, Ending.JUMPED):
            break
        if pace.is_hopeless(time, SWITCH_COST):
            ending = Ending.CHATTERS
            break
        here = flow.inspect(time, y, plan)
        is_off_the_surface = ending == Ending.JUMPED and abs(here.level) > plan.margin
        mode = (ABOVE if here.level > 0 else BELOW) if is_off_the_surface else _mode_on_surface(here.slopes, mode)

    states, final = np.vstack(saved), plan.state(y, np)
    if ending == Ending.EXTINCT and not (jumping and jumping.is_extinct):
        can_arrive = np.isfinite(plan.extinct_at) & ((x > 0) | (plan.extinct_at < 0))
        falling = can_arrive & (flow.inspect(time, y, plan).rate <= 0)
        final[np.argmin(np.where(falling, y, np.inf))] = 0.0
    states[:1] = x
    return Run(states if len(states) else x[None], time, final, ending, switches, jumping.made if jumping else [])


def ending_of(jumping: Jumping) -> Ending | None:
    if not np.isfinite([jump.after for jump in jumping.made[-1:]]).all():
        return Ending.FAILED
    return Ending.EXTINCT if jumping.is_extinct else Ending.PILED_UP if jumping.pile_up else None


def _mode_on_surface(slopes: np.ndarray, before: int) -> int:
    """From how fast each piece changes the switching function."""
    below, above = slopes
    if before == SLIDING:
        return BELOW if below < -above else ABOVE
    if below > 0 > above:
        return SLIDING
    return ABOVE if above >= 0 and (before == BELOW or below >= 0) else BELOW
