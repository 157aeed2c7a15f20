"""Noisy runs, sampled at given times."""

import numpy as np

from bifurc.integrate.accurate.integrator import Ending
from bifurc.integrate.accurate.runs import Run
from bifurc.integrate.noisy import steps
from bifurc.integrate.noisy.ensemble import MAIN, Ensemble, Grid
from bifurc.integrate.noisy.scheme import Status
from bifurc.runtime import progress, supervision
from bifurc.runtime.source import cores

_ENDINGS = {Status.EXTINCT: Ending.EXTINCT, Status.BLEW_UP: Ending.BLEW_UP}


def noisy_runs(ensemble: Ensemble, times: np.ndarray, tolerance: float) -> tuple[list[Run], float]:
    """One from each start, and their longest step."""
    grid, count = Grid.of(ensemble.anchors(times), steps.chosen(ensemble, tolerance)), len(ensemble.starts)

    def some(first: int) -> list[Run]:
        numbers = np.arange(first, min(first + ensemble.width, count))
        z, last, _ = ensemble.sampled(numbers, grid, times, MAIN)
        states, ends = ensemble.states(z, numbers).transpose(2, 0, 1), ensemble.states(last.z, numbers).T
        states[:, 0], reached = ensemble.starts[numbers], np.searchsorted(times, last.end_time, "right")
        running = Ending.FINISHED if last.end_time.max() == times[-1] else Ending.INTERRUPTED
        endings = [_ENDINGS.get(status, Ending.FAILED) if status else running for status in last.status.tolist()]
        return list(map(Run, (own[:length] for own, length in zip(states, reached)), last.end_time, ends, endings))

    found: list[Run] = []
    with supervision.Threads(cores()) as pool:
        for part in pool.map(some, range(0, count, ensemble.width)):
            found += part
            progress.count(len(found), count)
    return found, grid.longest_step
