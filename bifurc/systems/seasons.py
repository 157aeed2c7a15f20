"""The calendar of a forced model: how long its period is, and at which phases its formula changes."""

from typing import NamedTuple

import numpy as np
from jax import Array

from bifurc.integrate import stops
from bifurc.integrate.timetable import Clockwork, Timetable
from bifurc.model.decisions import Decisions
from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import SAME_POINT, SOLVED
from bifurc.runtime.kernels import RowKernel
from bifurc.systems.dynamics import Dynamics

LEAD = 4  # periods from t = 0 to phase zero. An orbit may begin before that, and `fmod` repeats only while t > 0
GRID = 2048  # phases at which the switches are sampled: several a day in a year
PARTS, CUTS = 64, 3  # a change of sign is cut so often into so many parts, which leaves 2e-9 of a period
MOST_LANDMARKS = 100_000  # in one period
MOST_REMEMBERED = 256  # vectors of parameters
_OFFSET = 0.382  # of the grid's spacing, so that no sample falls on a round phase
EVEN_PHASES = 5  # at which the rates are probed, beside one in each season


class Breaks(NamedTuple):
    """Where one season ends and the next begins."""

    phases: np.ndarray  # rising, from zero up to one
    switches: np.ndarray  # which of the switching functions passes zero there


def periods(dynamics: Dynamics, params: np.ndarray) -> np.ndarray:
    """For rows of parameters."""
    assert dynamics.period is not None
    own = params[:, : dynamics.first_total]
    return evaluate(dynamics.period, np.zeros((len(own), dynamics.full_size)), own)[:, 0]


def breaks(dynamics: Dynamics, params: np.ndarray) -> Breaks:
    moving = dynamics.unreduced.moving
    if not moving.switches.seasonal.any():
        return Breaks(np.zeros(0), np.zeros(0, int))
    params = np.append(params[: dynamics.time_index], 0.0)  # neither the time nor a conserved total matters
    return moving.remembered(breaks, params.tobytes(), lambda: _found(moving, params), MOST_REMEMBERED)


def landmarks(dynamics: Dynamics, params: np.ndarray) -> np.ndarray:
    """The phases at which the formulas jump, bend or peak, however briefly."""
    period, own = float(periods(dynamics, params[None])[0]), np.append(params[: dynamics.time_index], 0.0)
    if not 0 < period < np.inf:
        return np.zeros(0)
    first = (LEAD - _OFFSET / GRID) * period
    clockwork = Clockwork(Decisions.of(dynamics.equations.with_its_jumps), own, np.eye(len(own))[-1])
    return Timetable([clockwork], first, first + period).after(first, MOST_LANDMARKS)[:, 1] / period % 1


def stops_at(dynamics: Dynamics, params: np.ndarray) -> np.ndarray:
    """For rows of parameters."""
    distinct, which = np.unique(params, axis=0, return_inverse=True)
    return stops.around([breaks(dynamics, row).phases for row in distinct])[which.ravel()]


def typical_phases(dynamics: Dynamics, params: np.ndarray) -> np.ndarray:
    """Some that are spread evenly, and the middle of each season."""
    starts = breaks(dynamics, params).phases
    middles = starts + np.diff(starts, append=starts[:1] + 1) / 2
    return np.append((np.arange(EVEN_PHASES) + _OFFSET) / EVEN_PHASES, middles % 1)


def at_phases(dynamics: Dynamics, params: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """A row of parameters for each phase, with its time."""
    rows = np.tile(params, (len(phases), 1))
    rows[:, dynamics.time_index] = phases * periods(dynamics, params[None])
    return rows


def apart(phases: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How far each of the first is from each of the others, by the shorter way round."""
    return np.abs((phases[:, None] - others + 1 / 2) % 1 - 1 / 2)


def _switch_values(dynamics: Dynamics, phases: np.ndarray, params: np.ndarray) -> np.ndarray:
    """With a last axis of switches. Those that depend on the states are given as one."""

    def values(row: tuple[Array], params: Array) -> Array:
        return dynamics.switch_values(row[0] * np.eye(dynamics.size)[-1], params)

    kernel = dynamics.once(_switch_values, lambda: RowKernel(dynamics, values, GRID // 4, effort=0))
    found = np.where(dynamics.switches.seasonal, kernel.map((phases.ravel(),), params), 1.0)
    return found.reshape(*phases.shape, len(dynamics.switches))


def _found(dynamics: Dynamics, params: np.ndarray) -> Breaks:
    """A short season can hide between two samples of the grid, so each landmark adds a pair."""
    grid, changes = (np.arange(GRID + 1) + _OFFSET) / GRID, landmarks(dynamics, params)
    beside = np.append(changes - stops.MARGIN, changes + stops.MARGIN)
    return _zeros(dynamics, np.sort(np.append(grid, grid[0] + (beside - grid[0]) % 1)), params)


def _zeros(dynamics: Dynamics, samples: np.ndarray, params: np.ndarray) -> Breaks:
    values = _switch_values(dynamics, samples, params)
    cells, switches = np.nonzero(np.diff(values >= 0, axis=0))
    low, high, rows = samples[cells], samples[cells + 1], np.arange(len(cells))
    for _ in range(CUTS):
        phases = np.linspace(low, high, PARTS + 1, axis=1)
        own = _switch_values(dynamics, phases, params)[rows, :, switches]
        part = np.argmax(np.diff(own >= 0, axis=1), axis=1)
        low, high, first, last = phases[rows, part], phases[rows, part + 1], own[rows, part], own[rows, part + 1]
    # A switch that jumps over zero, as mod(t, 1) - 0.3 does at New Year, does so at the zero of another.
    passes_zero = np.abs(last - first) < SAME_POINT * np.ptp(values, axis=0)[switches]
    zeros = ((low + (high - low) * first / (first - last)) % 1)[passes_zero]
    return _distinct(
        np.where(np.minimum(zeros, 1 - zeros) < SOLVED, 0.0, zeros), switches[passes_zero], dynamics.switches.jumps
    )


def _distinct(phases: np.ndarray, switches: np.ndarray, jumps: np.ndarray) -> Breaks:
    """One of those that coincide: a jump if there is one, and else the innermost."""
    order = np.lexsort((switches, ~jumps[switches]))
    kept = order[~np.tril(apart(phases[order], phases[order]) < 4 * stops.MARGIN, -1).any(axis=1)]
    kept = kept[np.argsort(phases[kept])]
    return Breaks(phases[kept], switches[kept])
