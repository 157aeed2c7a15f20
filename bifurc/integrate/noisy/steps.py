"""Choose the step of noisy runs by pilot runs, and check it against steps that are twice as long."""

import numpy as np

from bifurc.integrate.noisy.ensemble import FEW, PILOT, Ensemble, Grid, Sampled
from bifurc.integrate.noisy.faces import kicks
from bifurc.integrate.noisy.scheme import Status
from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, TINY
from bifurc.runtime import progress, supervision
from bifurc.runtime.source import cores

CHECKPOINTS = 8
PILOTS, LONG = 512, 20_000  # runs; and steps, of which a few runs show as much
MOST_STEPS = 20_000_000
CHANCE = 3.0  # standard errors, by which two sets of pilot runs may differ


def _pace(ensemble: Ensemble) -> float:
    """The fastest rate at the first start, of the motion and of the noise's change."""
    x, params = ensemble.starts[0], ensemble.params[0] + ensemble.shifts(np.array(ensemble.span[:1]))[0]
    moves = LOCATED * np.where(x == 0, 1.0, np.abs(x))
    rows = x + np.vstack([0 * x, np.diag(moves)])
    rates = evaluate(ensemble.form.equations, rows, params)
    noise = kicks(ensemble.model, ensemble.form.is_a_map, rows[:2], params)
    slopes = np.nan_to_num((rates[1:] - rates[0]) / moves[:, None], posinf=0, neginf=0)
    bending = np.nan_to_num(((noise[1, :, 0] - noise[0, :, 0]) ** 2).sum() / moves[0] ** 2, posinf=0)
    return float(np.abs(np.linalg.eigvals(slopes)).max() + bending * (x[0] != 0 and not ensemble.form.is_additive))


def roughness(runs: Sampled) -> float:
    """How far the steps of nine runs in ten differ from Euler's, as a share of their length."""
    last = runs.last
    if (last.status == Status.UNSTABLE).any():
        return 1.0
    scales = (runs.extent + NEGLIGIBLE * np.abs(last.z))[:, last.status <= Status.EXTINCT] ** 2 + TINY
    errors, moves = ((own[:, last.status <= Status.EXTINCT] / scales).sum(axis=0) for own in (last.errors, last.moves))
    return float(np.quantile(np.sqrt(np.nan_to_num(errors / (moves + TINY))), 0.9)) if len(moves) else 0.0


def _bias(fine: Sampled, coarse: Sampled, span: float) -> float:
    """Of the fine runs' ends, means and deviations, as far as it shows above chance."""
    if (coarse.last.status == Status.UNSTABLE).any():
        return 1.0
    alive = (fine.last.status <= Status.EXTINCT) & (coarse.last.status <= Status.EXTINCT)
    differences = [(fine.last.end_time - coarse.last.end_time) / span]
    if alive.sum() > 1:
        ours, theirs = fine.z[1:, :, alive], coarse.z[1:, :, alive]
        middle, least = ours.mean(axis=2, keepdims=True), CLEAR * fine.extent[:, alive].mean(axis=1)[:, None]
        spread = ours.std(axis=2, keepdims=True) + least + NEGLIGIBLE * np.abs(middle) + TINY
        squares = [((own - own.mean(axis=2, keepdims=True)) / spread) ** 2 / 2 for own in (ours, theirs)]
        differences += [(ours - theirs) / spread, squares[0] - squares[1]]
    beyond = [np.abs(own.mean(axis=-1)) - CHANCE * own.std(axis=-1) / np.sqrt(own.shape[-1]) for own in differences]
    return (
        max(0.0, *(float(np.nan_to_num(own).max()) for own in beyond)) / 3
    )  # halving a step leaves a quarter of its error


def _pilots(ensemble: Ensemble, runs: np.ndarray, grid: Grid, times: np.ndarray) -> list[Sampled]:
    """With the same noise on this grid, and on every other time of it."""
    grids = grid, grid._replace(numbers=grid.numbers // 2)
    with supervision.Threads(min(2, cores())) as pool:
        return list(pool.map(lambda own: ensemble.sampled(runs, own, times, PILOT, own is not grid), grids))


def chosen(ensemble: Ensemble, tolerance: float) -> float:
    """The pilot runs are the same however many runs are asked for, if those all begin alike."""
    if ensemble.form.is_a_map:
        return 1.0
    times, limit = np.linspace(*ensemble.span, CHECKPOINTS + 1), np.sqrt(tolerance)
    span, anchors = times[-1] - times[0], ensemble.anchors(times)
    varies = np.ptp(np.hstack([ensemble.starts, ensemble.params]), axis=0).any()
    step = min(span / (2 * CHECKPOINTS), 1.6 * limit / (_pace(ensemble) + TINY))
    while not supervision.stopped():
        if span / step > MOST_STEPS:
            raise ValueError(
                f"Noisy runs of this model need over {MOST_STEPS:,} steps, of {step:.2g} or less. It may be stiff. "
                "Shorten the runs, raise the tolerance, or replace its fastest states by their equilibria."
            )
        progress.report(f"pilot runs with steps of {step:.2g}")
        count = FEW if span / step > LONG else min(ensemble.width, PILOTS)
        runs = np.linspace(0, len(ensemble.starts) - 1, count).round().astype(int) if varies else np.arange(count)
        runs, grid = runs + varies * len(ensemble.starts) * np.arange(count), Grid.of(anchors, step, 2)
        fine, coarse = _pilots(ensemble, runs, grid, times)
        step = grid.longest_step
        with np.errstate(all="ignore"):  # a run may be about to blow up
            excess = max(roughness(fine) / limit, np.sqrt(_bias(fine, coarse, span) / tolerance))
        if excess <= 1:
            break
        step /= float(np.clip(1.2 * excess, 1.4, 6))
    return step
