"""One trajectory of a large flow, by SciPy's Radau method with the sparse Jacobian."""

from collections.abc import Iterator

import numpy as np
from scipy import integrate, sparse
from scipy.optimize import brentq

from bifurc.integrate.accurate.field import time_direction
from bifurc.integrate.accurate.integrator import Ending
from bifurc.integrate.accurate.runs import FEWEST_STEPS, LARGEST, Ramp, Run, bounds
from bifurc.integrate.accurate.step_log import StepLog
from bifurc.integrate.timetable import Clockwork, Timetable
from bifurc.model.decisions import Decisions
from bifurc.model.model import Model
from bifurc.numerics.sparse.matrix import Singular
from bifurc.numerics.sparse.pattern import MOST_ENTRIES
from bifurc.numerics.threads import quiet_and_serial
from bifurc.numerics.tolerances import CLEAR, HUGE, ROUNDING, TINY
from bifurc.runtime import progress, supervision
from bifurc.runtime.budget import Ledger
from bifurc.steady_states.sparse.preparation import check_size
from bifurc.steady_states.sparse.runs import local_part
from bifurc.steady_states.sparse.sparse_field import SparseField
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.system import MOST_DENSE

MOST_COMPILED = 500  # unknowns, up to which the compiled integrator keeps the runs that are not stiff
STIFF = 1e4  # the fastest rate times the duration, which is about the number of explicit steps
SPARSE = 0.1  # of the Jacobian's entries
MOST_STORED = 5 * MOST_ENTRIES  # numbers in the samples of all runs
BLOWN_UP = 1e6  # times its start, where the steps have shrunk to nothing
FACE_PROBES = 24  # random sets of empty patches. A patch with a few neighbours shows its inflow in one of them


def suits(model: Model, x: np.ndarray, times: np.ndarray) -> bool:
    """Whether the run is better made here than by the compiled integrator."""
    check_size(model)
    if len(x) > MOST_DENSE:
        return True
    try:
        matrix = SparseField.of(dynamics_of(model._equations)).jacobian(x, model._vector(), np.ones(len(x)), Ledger())
    except Singular:
        return False
    is_stiff = matrix.norm * (times[-1] - times[0]) > STIFF
    return len(matrix.entries) < SPARSE * len(x) ** 2 and (is_stiff or len(x) > MOST_COMPILED)


def check_storage(starts: np.ndarray, times: np.ndarray) -> None:
    if starts.size * len(times) > MOST_STORED:
        raise ValueError(
            f"{len(times):,} samples of {starts.size:,} values would fill the memory. Ask for at most "
            f"samples={max(2, MOST_STORED // starts.size)}."
        )


class _Flow:
    def __init__(self, model: Model, ramp: Ramp | None) -> None:
        self.sparse_field, self.params = SparseField.of(dynamics_of(model._equations)), model._vector()
        self.motion, self.floor = time_direction(self.params) * (model._time is None), np.zeros(self.sparse_field.n)
        self.changes = bool(ramp or (self.motion.any() and model._equations.timed))
        if ramp:
            self.params = self.params + ramp.first_time * self.motion
            self.motion, self.floor = self.motion + ramp.drift, np.maximum(ramp.floor, 0)
        self.clockwork = [Clockwork(Decisions.of(model._equations), self.params, self.motion)] if self.changes else []

    def _fading(self, x: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The share by which a decline is slowed near its floor."""
        return np.where(rates < 0, self.floor / np.maximum(x, self.floor / 2 + TINY), 0.0)

    def rates(self, time: float, x: np.ndarray) -> np.ndarray:
        rates = self.sparse_field.rates(x, self.params + time * self.motion)
        return rates * (1 - self._fading(x, rates))

    def jacobian(self, time: float, x: np.ndarray) -> sparse.csc_array:
        params = self.params + time * self.motion
        local = local_part(lambda: self.sparse_field.jacobian(x, params, np.ones(len(x)), Ledger()), len(x))
        rates = self.sparse_field.rates(x, params)
        fading = self._fading(x, rates)
        by_fading = sparse.diags_array(rates * fading / np.maximum(x, self.floor / 2 + TINY))
        return sparse.csc_array(sparse.diags_array(1 - fading) @ local + by_fading)

    def invariant(self, time: float, sizes: np.ndarray) -> np.ndarray:
        """The states that stay at zero once there."""
        rng, stays = np.random.default_rng(0), np.ones(len(sizes), bool)
        for _ in range(FACE_PROBES // 2):
            half = rng.random(len(sizes)) < 0.5
            for empty in (half, ~half):
                stays &= ~empty | (self.rates(time, np.where(empty, 0.0, sizes * rng.uniform(0.5, 1, len(sizes)))) == 0)
        return stays


def _sizes(model: Model, x: np.ndarray) -> np.ndarray:
    """For each state, the largest in its array; a share of its domain if that is all zero."""
    sizes, widths = np.empty(len(x)), np.diff(bounds(model), axis=0)[0]
    for part in model._equations.states.slices.values():
        sizes[part] = np.abs(x[part]).max() or CLEAR * min(widths[part].min(), max(np.abs(x).max(), 1.0) / CLEAR)
    return sizes


def integrate_flow(
    model: Model, x: np.ndarray, times: np.ndarray, tolerance: float, ramp: Ramp | None, log: StepLog | None
) -> Run:
    """It ends where a state whose domain begins at zero is driven below it, as a small model's run does."""
    flow, sizes, tolerance = _Flow(model, ramp), _sizes(model, x), max(tolerance, ROUNDING)
    if not np.isfinite(flow.rates(times[0], x)).all():
        return Run(x[None], times[0], x, Ending.FAILED)
    # A population that nothing refills may come back from any rarity, so its error is held relative.
    invariant = flow.invariant(times[0], sizes) & (x > 0) & (flow.floor == 0)
    least = tolerance * np.where(invariant, x / HUGE, CLEAR * sizes) + np.finfo(float).tiny
    below_zero = np.where((bounds(model)[0] == 0) & (x >= 0) & (flow.floor == 0), -100 * tolerance * sizes, -np.inf)
    longest = (times[-1] - times[0]) / FEWEST_STEPS if flow.changes else np.inf
    saved = [x[None]]
    with quiet_and_serial():
        taken, ending, end, last = 1, None, times[0], x
        for solver in _steps(flow, x, times, longest, tolerance, least):
            if solver.status == "failed" or not np.abs(solver.y).max() < LARGEST:
                has_grown = (np.abs(last) > BLOWN_UP * sizes).any()
                return Run(np.vstack(saved), end, last, Ending.BLEW_UP if has_grown else Ending.FAILED)
            path, end, last = solver.dense_output(), solver.t, solver.y
            if (lost := np.flatnonzero(last < below_zero)).size:
                end, ending = _first_zero(path, lost), Ending.EXTINCT
                last = np.where(np.isfinite(below_zero), np.maximum(path(end), 0), path(end))
            reached = int(np.searchsorted(times, end, "right"))
            saved.append(path(times[taken:reached]).T)
            taken = reached
            if log:
                log.add(np.array([end]), last[None])
            progress.report(f"t = {end:.4g}")
            if ending or supervision.stopped():
                return Run(np.vstack(saved), end, last, ending or Ending.INTERRUPTED)
    return Run(np.vstack([*saved, np.tile(last, (len(times) - taken, 1))]), times[-1], last, Ending.FINISHED)


def _steps(
    flow: _Flow, x: np.ndarray, times: np.ndarray, longest: float, tolerance: float, least: np.ndarray
) -> Iterator[integrate.Radau]:
    """The solver after each step. It begins anew at each stop of the timetable."""
    time, timetable = times[0], Timetable(flow.clockwork, times[0], times[-1])
    while time < times[-1]:
        end, resumes = np.minimum(np.vstack([timetable.after(time, 1), [np.inf, np.inf]])[0], times[-1])
        if end > time:
            solver = integrate.Radau(flow.rates, time, x, end, longest, tolerance, least, flow.jacobian)
            while solver.status == "running":
                solver.step()
                yield solver
            x = solver.y
        time = resumes


def _first_zero(path: integrate.DenseOutput, lost: np.ndarray) -> float:
    def least(time: float) -> float:
        return float(path(time)[lost].min())

    return float(brentq(least, path.t_old, path.t)) if least(path.t_old) > 0 else path.t_old
