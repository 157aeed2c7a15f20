"""How long noise takes to carry a system out of a basin, by the method that suits it."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jax import Device
from scipy.integrate import cumulative_simpson

from bifurc.analyses.tipping import estimates, quadrature
from bifurc.analyses.tipping.action import Path, least_action
from bifurc.analyses.tipping.bins import Bins
from bifurc.analyses.tipping.estimates import Estimate, Marker
from bifurc.analyses.tipping.landscape import Landscape
from bifurc.integrate.noisy import steps
from bifurc.integrate.noisy.ensemble import BLOCK, Ensemble
from bifurc.integrate.noisy.faces import faces_of
from bifurc.model import noise
from bifurc.model.model import Model
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, TINY
from bifurc.runtime import budget, progress
from bifurc.systems.box import given_domain
from bifurc.systems.system import escape_bound

# Barriers. Plain runs are not tried above the first. Above the second, the noise is raised until it is the third.
RARE, REMOTE, RAISED = 8.0, 30.0, 20.0
COMPETING = 6.0  # a barrier that is so much higher than the least decides nothing
STEP_ERROR = 0.02  # that the steps may add to the mean's logarithm
RAISING_ERROR = 0.2  # likewise from Arrhenius's law
RUNS, RUN_STEPS = 2048, 40_000
MOST_ROUNDS, ROUND = 4000, 0.1  # of splitting; and the length of one, in the time of recovery
CHECKED, MOST_SHRINKINGS = 20, 3  # arrivals that are run on without noise, and halvings of a target that they leave
GRID = 121
NEVER = Estimate(np.inf, np.inf, np.inf, "no exit")
UNCONFINED = (
    "The noise keeps the state for very long far from its attractor, as near extinction or outside the domain. "
    "The mean time may be infinite; `low` is what is known."
)


class Escape(NamedTuple):
    estimate: Estimate
    barrier: float = np.nan
    path: Path | None = None
    axes: tuple[np.ndarray, ...] = ()  # of the potential, for each free state
    potential: np.ndarray | None = None
    doubt: str = ""


def escape_from(landscape: Landscape, seed: int, device: Device) -> Escape:
    search = _Search(landscape, seed, device)
    if landscape.dynamics.size == 1 and landscape.rest and not landscape.dynamics.fixed_step:
        return search.by_quadrature()
    return search.by_runs()


class _Search:
    def __init__(self, landscape: Landscape, seed: int, device: Device) -> None:
        self.landscape, self.seed, self.device, self.model = landscape, seed, device, landscape.system.model
        self.free, self.params = landscape.dynamics.free, landscape.params[None, : landscape.dynamics.first_total]
        self.start, self.is_a_map = landscape.home.states[:1], bool(landscape.dynamics.fixed_step)
        self.faces = faces = faces_of(self.model, self.is_a_map, self.start, self.params)
        self.logs = (faces.in_logs & (self.start[0] > 0))[self.free]
        # Noise that shrinks more slowly than a population can end it, and for good unless its rate brings it back.
        is_noisy = np.abs(landscape.coefficients.all_kicks(landscape.clouds[0][:1])[0]).any(axis=0)
        is_absorbed = (faces.low == 0) & ~faces.in_logs & is_noisy & (self.start[0] > 0)
        self.can_die = faces.is_fatal[self.free] | (is_absorbed[self.free] & landscape.system.invariant)
        self.bound = escape_bound(landscape.system)

    def by_quadrature(self) -> Escape:
        landscape, box = self.landscape, self.landscape.system.setting.box
        (rest,), (state,), coefficients = landscape.clouds[0][0], self.free, landscape.coefficients
        if not coefficients.kicks(np.array([[rest]])).any():
            return Escape(NEVER, np.inf)
        faces, given = self.faces, given_domain(self.model)
        places, sides, width = np.sort(landscape.equilibria[:, 0]), [], box.width[state]
        least = 0.0 if faces.stays[state] else faces.low[state]
        for sense, wall, end in ((-1, least, given.low[state]), (1, faces.high[state], given.high[state])):
            beyond = places[::sense][(places[::sense] - rest) * sense > LOCATED * min(width, abs(rest) or width)]
            beyond = beyond[(wall - beyond) * sense >= 0]
            is_left = np.isfinite(end) and (
                len(beyond) == 1 or (end - rest) * coefficients.rates(np.array([[end]]))[0, 0] > 0
            )
            edge = wall if np.isfinite(wall) else end if is_left else rest + sense * 1e3 * width
            sides.append(quadrature.side_of(coefficients, beyond, edge, sense < 0 and bool(self.can_die[0])))
        if not any(side.is_an_exit for side in sides):
            return Escape(NEVER, np.inf)
        sides = quadrature.trimmed(coefficients, rest, sides)
        fine, coarse = (quadrature.passage(coefficients, rest, sides, quadrature.CELLS // k) for k in (1, 2))
        error = abs(fine.log_mean - coarse.log_mean) + LOCATED
        with np.errstate(over="ignore"):
            low, mean, high = np.exp(fine.log_mean + error * np.array([-1, 0, 1]))
        doubt = "" if fine.is_confined else UNCONFINED
        exit = sides[int(np.argmin(fine.barriers))]
        way = np.sort([rest, exit.threshold])
        rows = np.flatnonzero((fine.x >= way[0]) & (fine.x <= way[1]))[:: 1 if exit.threshold > rest else -1]
        rows, marks = np.append(rows[::40], rows[-1]), [rest, *(side.threshold for side in sides if side.is_an_exit)]
        ends = np.clip(min(marks) + np.ptp(marks) * np.array([-0.7, 1.7]), fine.x[1], fine.x[-2])
        axis = np.linspace(ends[0], ends[1], 4 * GRID)
        return Escape(
            Estimate(np.nan if doubt else mean, low, np.inf if doubt else high, "quadrature"),
            float(fine.barriers.min()),
            Path(fine.x[rows, None], fine.potential[rows]),
            (axis,),
            np.interp(axis, fine.x, fine.potential),
            doubt,
        )

    def by_runs(self) -> Escape:
        landscape, rest = self.landscape, self.landscape.rest
        has_exits = len(landscape.clouds) > 1 or landscape.can_run_away or landscape.saddles or self.can_die.any()
        if not has_exits or (rest and not rest.covariance.any()):
            return Escape(NEVER, np.inf)
        progress.report("paths of least action")
        # A saddle on which a population is absent lies infinitely far away for noise that vanishes with it.
        least = np.where(self.logs, LOCATED * landscape.clouds[0][0], -np.inf)
        paths = [least_action(rest, *own, self.logs) for own in landscape.saddles if rest and (own.x > least).all()]
        paths = sorted((path for path in paths if np.isfinite(path.action[-1])), key=lambda path: path.action[-1])
        barrier = float(paths[0].action[-1]) if paths else np.nan
        margin = COMPETING * max(1.0, barrier / RAISED)
        paths = [path for path in paths if path.action[-1] < barrier + margin]
        if rest and (rest.x**2 / (2 * np.diag(rest.covariance) + TINY) < barrier + margin)[self.can_die].any():
            barrier, paths = np.nan, []  # extinction may come first, and passes no saddle
        loudness = np.sqrt(barrier / RAISED) if barrier > REMOTE else 1.0
        for shrinking in range(MOST_SHRINKINGS + 1):
            estimate = self._estimate(paths, barrier / loudness**2, loudness, 2.0 ** -(shrinking + 1))
            arrivals = (
                estimate.arrivals[-CHECKED:, self.free] if estimate.arrivals.size else np.empty((0, len(self.free)))
            )
            returns = [
                landscape.is_home(landscape.run_from(x)[1][-1]) for x in arrivals if not (self.can_die & (x <= 0)).any()
            ]
            if is_sound := sum(returns) <= len(returns) / 10:
                break
        doubt = "" if is_sound else "Many runs that come near another attractor would return, so the mean is too short."
        if loudness > 1:
            factor = np.exp(barrier - RAISED)
            estimate = estimate.scaled(factor, RAISING_ERROR + CLEAR * barrier)._replace(
                method="splitting and Arrhenius's law"
            )
        elif not paths and estimate.mean * landscape.pace > np.exp(REMOTE / 1.5):  # which splitting needs a path for
            estimate = Estimate(np.nan, np.exp(REMOTE / 2) / landscape.pace, np.inf, "too rare")
        if estimate.high > 4 * estimate.low and loudness == 1:
            doubt = f"The mean time is known only roughly, and may lie outside its interval. {budget.MORE}"
        if np.isnan(estimate.mean):
            doubt = f"Too few runs escaped to give the mean time, and `low` is all that is known. {budget.MORE}"
        return Escape(estimate, barrier, paths[0] if paths else None, *self._potential(paths), doubt)

    def _estimate(self, paths: list[Path], barrier: float, loudness: float, nearness: float) -> Estimate:
        landscape, effort, pace = self.landscape, budget.effort(), self.landscape.pace
        model = (
            self.model
            if loudness == 1
            else dataclasses.replace(self.model, _noise=(noise.scaled(self.model._all_noise, loudness),))
        )
        places = np.vstack([*(cloud[:1] for cloud in landscape.clouds), *(path.states[-1:] for path in paths)])
        places = landscape.dynamics.expand_rows(
            np.where(self.logs, np.maximum(places, CLEAR * places[0]), places), landscape.params
        )
        pilots = self._ensemble(model, np.vstack([np.repeat(self.start, len(places), axis=0), places]))
        step = steps.chosen(pilots, STEP_ERROR / np.clip(np.nan_to_num(barrier, nan=RARE), 4, REMOTE))
        ensemble, has_left = self._ensemble(model, self.start), self._marker(nearness)
        count, length = (
            ensemble.width * max(1, round(effort * RUNS / ensemble.width)),
            BLOCK * int(effort * RUN_STEPS / BLOCK + 1),
        )
        progress.report("runs")

        def is_frequent() -> bool:
            first = estimates.first_escapes(ensemble, has_left, step, length // 8, np.arange(ensemble.width))[0]
            return bool(np.isfinite(first).mean() > 0.05)

        if landscape.rest is None or (not barrier > RARE and is_frequent()):
            return estimates.by_runs(ensemble, has_left, step, length, count).scaled(1.0, STEP_ERROR)
        rates = [own.eigenvalues.real.max() for own in landscape.saddles]
        each = int(np.ceil(ROUND / max([pace, *(min(rate, 4 * pace) for rate in rates)]) / step))
        memory = int(4 / min([pace, *rates]) / (max(each, 2) * step)) + 1
        rounds = memory, int(effort * max(MOST_ROUNDS * min(1.0, 8 / each), min(20 * memory, MOST_ROUNDS)))
        bins = Bins(landscape.rest, self.logs, paths, loudness)
        estimate = estimates.by_splitting(
            ensemble, has_left, lambda states: bins(states[:, self.free]), step, each, rounds
        )
        return estimate.scaled(1.0, STEP_ERROR)

    def _ensemble(self, model: Model, starts: np.ndarray) -> Ensemble:
        params, pace = np.repeat(self.params, len(starts), axis=0), self.landscape.pace
        span = 0.0, 16 * np.ceil(1 / pace) if self.is_a_map else 16 / pace
        return Ensemble(model, self.is_a_map, starts, params, span, self.seed, self.device)

    def _marker(self, nearness: float) -> Marker:
        """A run has left once it has gone that share of the way to another attractor from all else, or is lost."""
        landscape, others = self.landscape, range(1, len(self.landscape.clouds))
        elsewhere = np.vstack([landscape.clouds[0], landscape.unstable])
        radii = [nearness * landscape.gaps(k, elsewhere).min() for k in others]

        def has_left(states: np.ndarray) -> np.ndarray:
            x = states[:, self.free]
            is_out = ((np.abs(x) > self.bound) | (self.can_die & (x <= 0))).any(axis=1)
            for k, radius in zip(others, radii):
                is_out |= landscape.gaps(k, np.clip(x, -self.bound, self.bound)) < radius
            return np.asarray(is_out)

        return has_left

    def _potential(self, paths: list[Path]) -> tuple[tuple[np.ndarray, ...], np.ndarray | None]:
        """Of two states, if the rates over the noise's covariance are a gradient."""
        landscape = self.landscape
        if landscape.dynamics.size != 2 or not paths:
            return (), None
        known = np.vstack([*landscape.clouds, paths[0].states])
        margin = landscape.scale / 3
        low = np.where(self.logs, np.maximum(known.min(axis=0) - margin, NEARBY * margin), known.min(axis=0) - margin)
        axes = tuple(np.linspace(low, known.max(axis=0) + margin, GRID).T)
        x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        kicks = landscape.coefficients.kicks(x)
        if not np.isfinite(kicks).all() or (np.linalg.matrix_rank(kicks / landscape.scale) < 2).any():
            return (), None
        slopes = -2 * np.linalg.solve(kicks.swapaxes(1, 2) @ kicks, landscape.coefficients.rates(x)[..., None]).reshape(
            GRID, GRID, 2
        )
        across, up = (cumulative_simpson(np.nan_to_num(slopes[..., k]), x=axes[k], axis=k, initial=0) for k in (0, 1))
        potential, other = across[:, :1] + up, up[:1] + across
        if not np.abs(potential - other).max() < CLEAR * min(np.ptp(potential), 10 * paths[0].action[-1]):
            return (), None
        home = np.linalg.norm((x - landscape.clouds[0][0]) / landscape.scale, axis=1).argmin()
        offset = slopes.reshape(-1, 2)[home] @ (x[home] - landscape.clouds[0][0]) / 2
        return axes, potential - potential.ravel()[home] + offset
