"""One whole trajectory: of a flow, of a switching model from mode to mode, or of a map."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bifurc.dynamics.integrator import ABOVE, BELOW, LOG_UNIT, SLIDING, Course, Ending, Flow
from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.problems.cycle import from_logs
from bifurc.runtime.kernels import Kernel, evaluate

MOST_SWITCHES = 20_000
LARGEST = 1e150


@dataclass
class Run:
    states: np.ndarray  # at the sample times that were reached
    end_time: float
    end_state: np.ndarray
    ending: Ending
    switches: list[tuple[float, np.ndarray, int]] = field(
        default_factory=list
    )  # time, state and the mode entered; first the start


def bounds(model: Model | SwitchingModel) -> np.ndarray:
    layout = Flow(model).pieces[0].states
    return np.array([layout.join({name: ends[side] for name, ends in model.domain.items()}) for side in (0, 1)])


def plan(
    model: Model | SwitchingModel,
    x: np.ndarray,
    span: tuple[float, float],
    tolerance: float,
    drift: np.ndarray | None = None,
    floor: Any = 0.0,
) -> Course:
    """Choose coordinates for a start. A state whose rate per head stays bounded at zero is held as its logarithm."""
    flow, (low, high), n = Flow(model), bounds(model), len(x)
    models = [model.below, model.above] if isinstance(model, SwitchingModel) else [model]
    params = [piece._vector() for piece in models]
    if isinstance(model, SwitchingModel):
        params.append(np.append(model._switch.params.join(model.params), 0.0))
    drift = 0 * params[0] if drift is None else drift
    clock = float(models[0]._time is None)
    size = np.where(
        x != 0, np.abs(x), np.minimum(high - low, max(np.abs(x).max(), 1e-3 * np.min(high - low, initial=1e3)))
    )
    invariant, bounded = np.ones(n, bool), np.ones(n, bool)
    others = np.where(x == 0, size, x) * (1 + 0.4 * np.random.default_rng(0).uniform(-1, 1, (4, 1, 1, n)))
    probes = np.where(np.eye(n, dtype=bool), (size * np.array([[0.0], [1e-30], [1e-60]]))[:, None], others)
    times = np.repeat(span[0] + np.array([0.0, 0.31, 0.62, 0.93]) * (span[1] - span[0]), 3 * n)[:, None]
    for piece, vector in zip(flow.pieces, params):
        moving = vector + times * (
            (drift if len(params) == 1 else 0) + clock * (np.arange(len(vector)) == len(vector) - 1)
        )
        on_face, small, smaller = np.einsum(
            "pkii->kpi", evaluate(piece, probes.reshape(-1, n), moving).reshape(4, 3, n, n)
        )
        invariant &= (on_face == 0).all(axis=0)
        bounded &= (np.abs(smaller) * 1e30 <= 2.5 * np.abs(small)).all(axis=0)
    logs, population = invariant & bounded & (x > 0), (low == 0) & (x >= 0)
    # Where the face is invariant, only a state that starts above it can arrive, and it does so tangentially.
    brink = np.where(invariant, np.where(x > 0, 1e-14 * size, -np.inf), -1e-300)
    held = np.zeros(n) + floor
    timed = clock and any(piece.timed for piece in flow.pieces)
    longest = (span[1] - span[0]) / (1000 if timed or drift.any() or flow.switch else 1)
    numbers = (
        drift,
        clock,
        1.0,
        logs,
        np.where(logs, LOG_UNIT, size),
        held,
        np.where(population & ~logs & (held == 0), brink, -np.inf),
    )
    return Course(
        tuple(params), *map(np.asarray, (*numbers, np.full(n, LARGEST), BELOW, 0.0, float(tolerance), float(longest)))
    )


def integrate(flow: Flow, x: np.ndarray, times: np.ndarray, course: Course) -> Run:
    def state(y: np.ndarray) -> np.ndarray:
        values: np.ndarray = from_logs(y * course.unit, course.logs, np)
        return np.where(np.isfinite(course.brink), np.maximum(values, 0.0), values)

    time, y = float(times[0]), np.where(course.logs, np.log(np.where(course.logs, x, 1.0)), x) / course.unit
    rate, level, slopes, alarms, _ = flow.inspect(time, y, course)
    if not np.isfinite(rate).all():  # a start exactly on a removable singularity
        y = y + 1e-8 * ~course.logs
    if alarms[0] <= 1e-200 and (x[np.isfinite(course.brink) & (rate < 0)] == 0).any():
        return Run(x[None], time, x, Ending.EXTINCT)
    mode = _mode_on_surface(slopes, BELOW) if level == 0 else int(level > 0)
    saved, switches, ending = [np.empty((0, len(x)))], [], Ending.FAILED
    for _ in range(MOST_SWITCHES):
        if flow.switch:
            switches.append((time, state(y), mode))
            course = course._replace(mode=np.asarray(mode), margin=np.asarray(0.0))
            course = course._replace(
                margin=np.asarray(
                    2 * max(0.0, -float(flow.inspect(time, y, course)[3][2])) + 1e-13 * np.abs(x).max() + 1e-300
                )
            )
        ys, time, y, ending = flow.run(time, float(times[-1]), y, times[sum(map(len, saved)) :], course)
        saved.append(ys)
        if ending != Ending.SWITCHED:
            break
        mode = _mode_on_surface(flow.inspect(time, y, course)[2], mode)
    states, final = state(np.vstack(saved)), state(y)
    if ending == Ending.EXTINCT:
        final[
            np.argmin(
                np.where(
                    np.isfinite(course.brink)
                    & (flow.inspect(time, y, course)[0] <= 0)
                    & ((x > 0) | (course.brink < 0)),
                    y,
                    np.inf,
                )
            )
        ] = 0.0
    states[:1] = x
    return Run(
        states if len(states) else x[None],
        time,
        final,
        Ending.FAILED if ending == Ending.SWITCHED else ending,
        switches,
    )


def _mode_on_surface(slopes: np.ndarray, before: int) -> int:
    """From how fast each piece changes the switching function."""
    below, above = slopes
    if before == SLIDING:
        return BELOW if below < -above else ABOVE
    if below > 0 > above:
        return SLIDING
    return ABOVE if above >= 0 and (before == BELOW or below >= 0) else BELOW


def iterate(
    model: Model, x: np.ndarray, first: int, count: int, drift: np.ndarray | None = None, floor: Any = -np.inf
) -> Run:
    """`count` steps of a map, whose parameters may drift and whose states may be held above a floor."""
    equations, params, block = model._equations, model._vector(), 1024

    def steps(x: Any, params: Any, drift: Any, floor: Any) -> Any:
        def step(x: Any, k: Any) -> Any:
            following = jnp.maximum(equations(x, params + k * drift), floor)
            return following, following

        return jax.lax.scan(step, x, jnp.arange(block))[1]

    ticking = float(model._time is None) * (np.arange(len(params)) == len(params) - 1)
    drift = ticking if drift is None else ticking + drift
    kernel, parts = Kernel(equations, steps), [x[None]]
    for done in range(0, count, block):
        parts.append(
            kernel(parts[-1][-1], params + first * ticking + done * drift, drift, np.broadcast_to(floor, len(x)) + 0.0)
        )
    states = np.vstack(parts)[: count + 1]
    lost = np.flatnonzero(~(np.abs(states) < LARGEST).all(axis=1))
    ending = Ending.FINISHED if not len(lost) else Ending.FAILED if np.isnan(states[lost[0]]).any() else Ending.BLEW_UP
    states = states[: max(1, lost[0])] if len(lost) else states
    return Run(states, first + len(states) - 1, states[-1], ending)
