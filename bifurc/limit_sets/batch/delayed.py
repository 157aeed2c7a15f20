"""A batch of runs with delays. Each is stepped by itself, and its leg is read from the polynomials that it leaves."""

import jax
import numpy as np

from bifurc import _pieces
from bifurc.integrate.batch.legs import BLOCKS, CLOSES, Block, Leg, Returns, Sample
from bifurc.integrate.batch.steps import ACCURACY
from bifurc.integrate.delayed.run import Run, Stretch
from bifurc.integrate.delayed.steps import LOOKS_BACK, Terms
from bifurc.integrate.fate import Fate
from bifurc.integrate.history import History
from bifurc.integrate.logarithms import FLOOR, from_logs
from bifurc.integrate.stepper import Method
from bifurc.limit_sets.batch.batch import ON_THE_CPU, Batch, Where
from bifurc.numerics.arrays import GOLDEN
from bifurc.numerics.polynomials import DEGREE, NODES
from bifurc.numerics.tolerances import LOCATED, NEARBY, TINY
from bifurc.systems.delayed_runs import EMBEDDING, embedded, rough_terms, runner_of
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.space import Space

NEAR_RETURN = 0.3  # in units: a run that passes further from its start is not looked at closely
SECANT_STEPS = 3
_QUADRATURE = _pieces.quadrature(NODES[None])[0, 0]


def _peaks(times: np.ndarray, z: np.ndarray, first: int, steps: int) -> np.ndarray:
    """For each block of so many steps, each coordinate's last local maximum, or NaN. `first` rows come before them."""
    widths, rises = np.diff(times)[:, None] + TINY, np.diff(z, axis=0)
    row, state = np.nonzero((rises[:-1] > 0) & (rises[1:] <= 0) & (np.arange(len(rises) - 1) >= first - 2)[:, None])
    (before, after), (up, down) = widths[[row, row + 1], 0], rises[[row, row + 1], state]
    bend = (down / after - up / before) / (before + after)
    peaks = np.full((BLOCKS, z.shape[1]), np.nan)
    peaks[(row + 2 - first) // (DEGREE * steps), state] = z[row + 1, state] - (up / before + bend * before) ** 2 / (
        4 * bend
    )
    return peaks


def _returns(stretch: Stretch, weights: np.ndarray, span: float) -> Returns:
    """To the history with which the leg began, through the plane across its first motion."""
    past, times = stretch.whole, stretch.new.times
    rows = embedded(past, times, span) * np.tile(weights, len(EMBEDDING))
    normal = rows[min(1, len(rows) - 1)] - rows[0]
    ahead = (rows - rows[0]) @ normal
    steps = np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0))
    allowed = NEAR_RETURN + np.abs(rows[steps + 1] - rows[steps])
    steps = steps[(np.abs(rows[steps] - rows[0]) < allowed).all(axis=1)]
    if not len(steps):
        return Returns(*np.zeros(4))
    slopes, when, off = (ahead[steps + 1] - ahead[steps]) / np.diff(times)[steps], times[steps], ahead[steps]
    for _ in range(SECANT_STEPS):
        when = np.clip(when - off / slopes, times[steps], times[steps + 1])
        off = (embedded(past, when, span) * np.tile(weights, len(EMBEDDING)) - rows[0]) @ normal
    there = embedded(past, np.append(times[0], when), span, LOOKS_BACK) * np.tile(weights, len(LOOKS_BACK))
    closed = when[np.abs(there[1:] - there[0]).max(axis=1) < CLOSES[Method.EXPLICIT]] - times[0]
    if not len(closed):
        return Returns(*np.zeros(4))
    return Returns(np.float64(len(closed)), closed[0], closed[-1], np.diff(closed, prepend=0.0).max())


class DelayedBatch(Batch):
    def __init__(
        self,
        dynamics: Dynamics,
        space: Space,
        params: np.ndarray,
        starts: np.ndarray,
        where: Where = ON_THE_CPU,
        twins: int = 2,
        twin_accuracy: float = NEARBY,
    ) -> None:
        super().__init__(dynamics, space, params, starts, where._replace(device=None), twins, twin_accuracy)
        self._spans, self._runner = dynamics.lags_at(self.frames.params).max(axis=1), runner_of(dynamics)
        self._whole = [self._begun(row, x, twins) for row, x in enumerate(starts)]
        self._is_dropped = np.zeros(starts.shape, bool)

    def _begun(self, row: int, x: np.ndarray, twins: int) -> Run:
        logs, absent, unit = self.frames.logs[row], self.frames.absent[row], self.frames.unit[row]
        if past := self.space.pasts.recalled(x, logs, absent):  # which other runs may share, so it is moved a little
            run = Run.after(past).moved(LOCATED * (row * GOLDEN % 1) * unit * ~absent)
        else:
            run = Run.after(History.constant(x, logs))
        return run.with_tangents(twins, unit * ~absent, self._spans[row])

    def method(self, implicit: bool) -> Method:
        """The one that is as accurate."""
        return Method.EXPLICIT

    def _terms(self, row: int) -> Terms:
        params, logs, absent, unit, _, twin_accuracy = (own[row] for own in self.frames[:6])
        terms = rough_terms(params, logs, absent, unit, self.space.reach, ACCURACY[Method.EXPLICIT])
        return terms._replace(twin_accuracy=twin_accuracy, lowest=np.where(self._is_dropped[row], FLOOR, -np.inf))

    def prepare(self) -> None:
        self._runner.prepare(self._whole[0], self._terms(0))

    def _compute(self, rows: np.ndarray, length: int) -> Leg:
        with np.errstate(all="ignore"):
            return jax.tree.map(lambda *own: np.array(own), *(self._leg(row, length // BLOCKS) for row in rows))

    def _leg(self, row: int, steps: int) -> Leg:
        """So many steps in each block."""
        span, logs, count = self._spans[row], self.frames.logs[row], BLOCKS * steps
        stretch = self._runner.advance_by(self._whole[row], self._terms(row), count, span)
        run, new = stretch.run, stretch.new
        self._whole[row], missing, n = run, count - len(new.nodes), len(logs)
        z = np.concatenate([new.nodes, np.broadcast_to(run.z[0], (missing, DEGREE + 1, n))]).reshape(
            BLOCKS, steps, -1, n
        )
        widths = np.append(np.diff(new.times), np.zeros(missing)).reshape(BLOCKS, steps)
        growth = np.vstack([stretch.growth, np.zeros((missing, len(run.z) - 1))]).reshape(BLOCKS, steps, -1)

        states = from_logs(z, logs, np)
        dependent = self.dynamics.expand_rows(states, self.frames.params[row])[..., list(self.dynamics.dependent)]
        extended = np.concatenate([z, dependent, (states @ self.oblique)[..., None]], axis=-1).reshape(
            BLOCKS, -1, self.dynamics.full_size + 1
        )
        blocks = Block(
            steps=np.full(BLOCKS, float(steps)),
            time=widths.sum(axis=1),
            growth=growth.sum(axis=1),
            low=extended.min(axis=1),
            high=extended.max(axis=1),
            integral=np.einsum("bs,bsn->bn", widths, _QUADRATURE @ states),
            peak=_peaks(*stretch.whole.rows(), DEGREE * stretch.first, steps),
        )
        samples, is_rare = z[:, -1, -1], logs & (blocks.high[BLOCKS // 2 :, :n].max(axis=0) < self.space.rare)
        self.space.pasts.remember(np.where(is_rare, 0.0, from_logs(samples, logs, np)), run.past)
        weights = np.where(logs & (z[0, 0, 0] < self.space.rare), 0.0, 1 / self.frames.unit[row])
        own = jax.tree.map(lambda values: values[row], self.runs)
        own = own._replace(z=run.z[0], dt=np.float64(0.0 if run.fate == Fate.UNDEFINED else run.dt))
        return Leg(own, blocks, Sample(samples, *np.zeros((3, BLOCKS))), _returns(stretch, weights, span))

    def adapt(self, rows: np.ndarray, leg: Leg) -> None:
        super().adapt(rows, leg)
        for row in rows:
            run, is_dropped = self._whole[row], self.frames.logs[row] & (self.runs.z[row] == FLOOR)
            self._is_dropped[row] = is_dropped
            if (is_dropped & (run.z[0] != FLOOR)).any():
                past = run.past._replace(nodes=np.where(is_dropped, FLOOR, run.past.nodes))
                self._whole[row] = run._replace(past=past, z=np.vstack([self.runs.z[row], run.z[1:]]))
