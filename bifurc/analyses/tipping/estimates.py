"""The mean time to escape, with a 95% interval: from plain runs, or where those see too few escapes by splitting."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from bifurc.integrate.noisy.ensemble import BLOCK, MAIN, Ensemble, Grid
from bifurc.integrate.noisy.scheme import Lanes, Status
from bifurc.runtime import progress, supervision
from bifurc.runtime.source import cores

Marker = Callable[[np.ndarray], np.ndarray]  # of rows of all states
FEWEST = 10  # escapes in the later half of runs that were cut off, from which the rest is estimated
LOOKS = 2  # steps between two looks at plain runs
WALKERS = 8192  # in one ensemble, since the variance of several small ones grows exponentially with the barrier
BATCHES = 10  # stretches of time, whose mean fluxes give the interval
PRECISION = 0.1  # half the interval's width, as a share of the mean, at which splitting stops


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float
    method: str
    arrivals: np.ndarray = np.empty((0, 0))  # some rows of all states, at which runs were counted as escaped

    def scaled(self, factor: float, doubt: float) -> "Estimate":
        """With a further relative error, which is independent of its own."""
        below, above = (np.exp(np.hypot(np.log(own), doubt)) for own in (self.mean / self.low, self.high / self.mean))
        mean = self.mean * factor
        return self._replace(mean=mean, low=mean / below, high=mean * above) if np.isfinite(self.mean) else self


def _check(lanes: Lanes) -> None:
    if np.isin(lanes.status, (Status.UNDEFINED, Status.UNSTABLE)).any():
        raise ValueError(
            "The noise carries runs to where the model is undefined, or far stiffer than near its equilibria. "
            "Simulate to see where, and give those states a domain from zero or a noise that vanishes there."
        )


def first_escapes(
    ensemble: Ensemble, has_left: Marker, step: float, steps: int, runs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The time of each run's, or infinity if it was cut off; and the states there."""
    times, places = np.full(len(runs), np.inf), np.full((len(runs), ensemble.starts.shape[1]), np.nan)
    for number, (lanes, path) in enumerate(ensemble.blocks(runs, Grid.of(np.array([0, steps * step]), step), MAIN)):
        waiting = np.flatnonzero(np.isinf(times))
        states = ensemble.states(path[LOOKS - 1 :: LOOKS, :, waiting], runs[waiting]).swapaxes(1, 2)
        is_out = has_left(states.reshape(-1, states.shape[2])).reshape(states.shape[:2])
        first, has = is_out.argmax(axis=0), is_out.any(axis=0)
        times[waiting[has]] = step * (BLOCK * number + LOOKS * (first[has] + 1 / 2) + 1 / 2)
        places[waiting[has]] = states[first[has], has]
        _check(lanes._replace(status=lanes.status[waiting[~has]]))
        times = np.where(lanes.status == Status.RUNNING, times, np.minimum(times, lanes.end_time))
        if np.isfinite(times).all():
            break
    return times, places


def by_runs(ensemble: Ensemble, has_left: Marker, step: float, steps: int, count: int) -> Estimate:
    """Those that are cut off go on escaping at the rate of the later half, by which the start has been forgotten."""
    with supervision.Threads(cores()) as pool:
        chunks = np.arange(count).reshape(-1, ensemble.width)
        parts = list(pool.map(lambda runs: first_escapes(ensemble, has_left, step, steps, runs), chunks))
    (times, places), horizon = map(np.concatenate, zip(*parts)), step * steps
    places, is_cut = places[np.isfinite(places).all(axis=1)], np.isinf(times)
    seen = np.minimum(times, horizon)
    mean, error = float(seen.mean()), float(seen.std() / np.sqrt(count))
    if is_cut.any():
        late, exposure = np.sum(~is_cut & (times > horizon / 2)), np.maximum(seen - horizon / 2, 0).sum()
        if late < FEWEST and is_cut.sum() > FEWEST:
            return Estimate(
                np.nan, mean + is_cut.mean() * exposure / stats.gamma.ppf(0.95, late + 1), np.inf, "too rare", places
            )
        wait = exposure / max(late, 1)
        whole = seen + is_cut * wait
        mean, error = (
            float(whole.mean()),
            float(np.hypot(whole.std() / np.sqrt(count), is_cut.mean() * wait / np.sqrt(max(late, 1)))),
        )
        error = max(error, mean / np.sqrt(np.sum(~is_cut)))
    factor = np.exp(stats.norm.ppf(0.975) * error / mean)
    return Estimate(mean, mean / factor, mean * factor, "runs, some cut off" if is_cut.any() else "runs", places)


def _resampled(bins: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Which walkers go on, and their weights: equally many in each bin, which keeps its weight."""
    order, sizes = np.argsort(bins.astype(np.int16), kind="stable"), np.bincount(bins)
    ranks = np.repeat(np.arange(np.count_nonzero(sizes)), sizes[sizes > 0])
    masses = np.bincount(ranks, weights[order])
    counts = np.diff(np.linspace(0, len(bins), len(masses) + 1).astype(int))
    own = np.repeat(np.arange(len(masses)), counts)
    places = (
        own
        + (np.arange(len(bins)) - (np.cumsum(counts) - counts)[own] + rng.uniform(0.001, 0.999, len(masses))[own])
        / counts[own]
    )
    chosen = np.searchsorted(np.cumsum(weights[order] / masses[ranks]), places)
    return order[chosen], (masses / counts)[own]


def by_splitting(
    ensemble: Ensemble, has_left: Marker, bin_of: Marker, step: float, steps: int, rounds: tuple[int, int]
) -> Estimate:
    """A weighted ensemble, whose walkers are split and merged every so many steps.

    One that escapes starts again, so the steady flux of weight is the reciprocal of the mean time. The bins decide only
    how fast that is learnt. `rounds` are those in which the flux forgets its past, and the most.
    """
    runs, rng, (memory, most) = np.arange(WALKERS), np.random.default_rng(ensemble.seed), rounds
    home, weights, calls = ensemble.lanes(runs[:1]).z, np.full(WALKERS, 1 / WALKERS), -(-steps // BLOCK)
    times, parts = step * np.arange(2 * -(-steps // (2 * calls)) + 1), np.split(runs, 2)
    z, fluxes, arrivals = np.repeat(home, WALKERS, axis=1), list[float](), list[np.ndarray]()
    found = Estimate(np.nan, np.nan, np.inf, "too rare")

    def advanced(own: np.ndarray, start: np.ndarray, number: int) -> tuple[np.ndarray, ...]:
        lanes = Lanes.at(start[:, own])
        for call in range(calls):
            lanes = ensemble.advance(lanes, times, ensemble.draw(MAIN, own, calls * number + call))[0]
        _check(lanes)
        states = ensemble.states(lanes.z, own).T
        arrivals.extend(states[is_out := has_left(states)][: int(own[0] == 0)])
        is_out |= lanes.status != Status.RUNNING
        return np.where(is_out, home, lanes.z), is_out, bin_of(np.where(is_out[:, None], ensemble.starts, states))

    with supervision.Threads(cores()) as pool:
        for number in itertools.takewhile(lambda _: not supervision.stopped(), range(most)):
            z, is_out, bins = map(np.hstack, zip(*pool.map(partial(advanced, start=z, number=number), parts)))
            if fluxes or is_out.any():
                fluxes.append(weights[is_out].sum() / (calls * times[-1]))
            chosen, weights = _resampled(bins, weights, rng)
            z, steady = z[:, chosen], fluxes[max(3 * memory, len(fluxes) // 8) :]
            if len(steady) >= BATCHES * memory and (number % memory == 0 or number + 1 == most) and any(steady):
                progress.report(f"splitting, round {number}")
                flux = float(np.mean(steady))
                means = [np.mean(own) / flux for own in np.array_split(steady, BATCHES)]
                error = stats.t.ppf(0.975, BATCHES - 1) * stats.sem(means)
                found = Estimate(1 / flux, np.exp(-error) / flux, np.exp(error) / flux, "splitting")
                if error < PRECISION and len(steady) >= 2 * BATCHES * memory:
                    break
    return found._replace(arrivals=np.array(arrivals))
