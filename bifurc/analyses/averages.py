"""The time mean, the least and the greatest value of each output on an attractor: arrays of the shape (3, outputs)."""

import functools
from collections.abc import Callable

import numpy as np

from bifurc import _pieces
from bifurc._pieces import DEGREE
from bifurc.model.lagged import Lagged
from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import NEGLIGIBLE
from bifurc.steady_states import outputs as steady_outputs
from bifurc.systems import work
from bifurc.systems.runs import run_of
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import IMAGES, images

FEWEST_STEPS, MOST_STEPS = 2_000, 32_000  # of a run on irregular motion
WORK = 3e6  # for all such runs of one table
COARSE, FINE = (np.vander(np.linspace(0, 1, count), DEGREE + 1, increasing=True) for count in (13, 257))
Past = Callable[[np.ndarray], np.ndarray]  # from times to all states then


def names(system: System) -> tuple[str, ...]:
    """An output that uses the time has a mean only if the model repeats in it."""
    return system.model.outputs if system.dynamics.has_phase else steady_outputs.names(system.model)


def _values(
    system: System, states: np.ndarray, params: np.ndarray, times: np.ndarray | float = 0.0, past: Past | None = None
) -> np.ndarray:
    """An output with a delay reads the `past`. With none, the states are at rest."""
    model, rows = system.model, states.reshape(-1, states.shape[-1])
    assert model._outputs is not None
    own = np.tile(params[: system.dynamics.first_total], (len(rows), 1))
    own[:, -1] += np.ravel(times) * system.dynamics.has_phase
    kept = [model.outputs.index(name) for name in names(system)]
    if model._outputs.delays:
        model._check_delays(own[:1])
    if model._outputs.delays and past:
        values = Lagged.of(model._outputs).along(past, np.ravel(times), rows, own, system.dynamics.has_phase)
    else:
        values = evaluate(model._outputs, rows, own)
    return values[:, kept].reshape(*states.shape[:-1], -1)


def of_points(system: System, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Of an equilibrium or a map's orbit, from rows of all states."""
    values = _values(system, states, params)
    return np.array([values.mean(axis=0), values.min(axis=0), values.max(axis=0)])


def of_orbit(system: System, time: np.ndarray, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Of a flow's orbit, which is a polynomial between every fourth sample."""
    pieces, shares, to_powers = _pieces.intervals(len(time)), _pieces.shares(time), _pieces.to_powers(time)
    starts, widths = time[pieces[:, :1]], np.diff(time[::DEGREE])[:, None]
    past = functools.partial(_pieces.periodic, time, states)
    # A season may end where an interval does.
    values = _values(system, states[pieces], params, starts + widths * shares.clip(NEGLIGIBLE, 1 - NEGLIGIBLE), past)
    mean = np.einsum("is,iso->o", _pieces.quadrature(time[None])[0], values)

    # The polynomial only says where to look, since it overshoots where an output has a kink.
    signed = np.concatenate([-values, values], axis=2)
    powers, every = np.einsum("ps,iso->oip", to_powers, signed), np.arange(signed.shape[2])
    best = np.argsort((powers @ COARSE.T).max(axis=2), axis=1)[:, -2:]
    places = FINE[np.argmax(powers[every[:, None], best] @ FINE.T, axis=2)]
    there = np.einsum("oks,oksn->okn", places @ to_powers, states[pieces[best]])
    there = np.where(states.min(axis=0) >= 0, np.maximum(there, 0.0), there)
    times = starts[best, 0] + widths[best, 0] * places[..., 1].clip(NEGLIGIBLE, 1 - NEGLIGIBLE)
    found = _values(system, there, params, times, past)
    peaks = np.fmax(np.concatenate([-found, found], axis=2)[every, :, every].max(axis=1), signed.max(axis=(0, 1)))
    return np.array([mean, 0.0 - peaks[: len(mean)], peaks[len(mean) :]])


def of_run(system: System, x: np.ndarray, params: np.ndarray, runs: int) -> np.ndarray:
    """From free states on the attractor. So many `runs` share the work."""
    dynamics = system.dynamics
    steps = int(np.clip(WORK / runs / work.time_step(dynamics), FEWEST_STEPS, MOST_STEPS))
    if dynamics.fixed_step:
        parts = [x[None]]
        for _ in range(steps // IMAGES):
            parts.append(images(dynamics, parts[-1][-1], params, 0))
        return of_points(system, dynamics.expand_rows(np.vstack(parts), params), params)
    scale = system.setting.box.scale(np.append(dynamics.expand_rows(x, params), system.setting.box.low[-1]))[
        dynamics.free
    ]
    run = run_of(dynamics, params, x, system.invariant, scale, escape_bound(system), system.pasts)
    run.advance(steps)
    if np.ptp(run.times) == 0:
        return of_points(system, dynamics.expand_rows(run.states, params), params)
    # Steps end where seasons do, so each is judged just inside its own ends.
    states, widths = dynamics.expand_rows(run.states, params), np.diff(run.times)

    def past(times: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(times, run.times, column) for column in states.T], axis=-1)

    first = _values(system, states[:-1], params, run.times[:-1] + NEGLIGIBLE**0.5 * widths, past)
    last = _values(system, states[1:], params, run.times[1:] - NEGLIGIBLE**0.5 * widths, past)
    mean = widths @ (first + last) / (2 * widths.sum())
    return np.array([mean, np.minimum(first, last).min(axis=0), np.maximum(first, last).max(axis=0)])
