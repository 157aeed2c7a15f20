"""What one leg shows of each run: rest, a cycle, a torus, chaos, or nothing yet."""

from typing import NamedTuple

import numpy as np

from bifurc.integrate.batch.legs import BLOCKS, Leg
from bifurc.integrate.batch.steps import ACCURACY
from bifurc.integrate.fate import IRREGULAR, Fate
from bifurc.integrate.logarithms import FLOOR, from_logs
from bifurc.integrate.stepper import Method
from bifurc.limit_sets.batch.batch import Batch
from bifurc.numerics.tolerances import CLEAR, HUGE, NEARBY, NEGLIGIBLE, ROUNDING, SAME_POINT, TINY

JITTER = 30  # times a step's accuracy: motion that is smaller is the integrator's own
# A growth is the logarithm of a tangent's stretch over the whole leg. It is judged against a fixed margin, which covers
# the linear growth that shear gives, and so many times its scatter about the trend.
PARTING, PARTING_SCATTERS = 6.0, 4.0
CONTRACTING, CONTRACTING_SCATTERS = 2.0, 2.0
NEUTRAL, NEUTRAL_SCATTERS = 1.0, 1.5
SHRINKING = PARTING  # of a volume over the leg, at the least, for irregular motion to have shown that it attracts
EXACTLY_NEUTRAL = NEUTRAL / 10  # which a cycle beside a bifurcation is not
STILL_CLOSING = 3 * CLEAR  # in units: what may be left of a transient in a run that has closed
FEW_CLOSINGS = 3  # at equal intervals, which chaos does not give by chance
MANY_CLOSINGS = 8  # a torus comes back so well only now and then
UNEVEN = 3  # times the mean: a wait for a closing that is so long is no missed turn of a cycle


class Readings(NamedTuple):
    """A row for each run. An *outline* holds the columns of `Block.low`, with an absent population at one level."""

    kind: np.ndarray
    hopeless: np.ndarray  # whether no longer leg could decide: the run is stuck, or nothing attracts it
    closes: np.ndarray  # whether it has come back to its start again and again
    stuck: np.ndarray  # whether no step, however short, keeps the model finite
    low: np.ndarray  # of the outline
    high: np.ndarray
    inner_low: np.ndarray  # the same in the quarter of the leg that reaches least far
    inner_high: np.ndarray
    blur: np.ndarray  # the least difference between outlines that means anything
    mean: np.ndarray  # of each state
    states: np.ndarray  # at the end of each block
    logs: np.ndarray
    period: np.ndarray
    time: np.ndarray  # that the leg took
    growth: np.ndarray  # of the first tangent
    late_growth: np.ndarray  # in the second half
    exponents: np.ndarray  # for each tangent
    exponent_error: np.ndarray  # of the first
    spreads: np.ndarray  # whether some state has gone further from zero in each quarter of the leg

    @property
    def outline(self) -> np.ndarray:
        return np.stack([self.low, self.high], axis=1)


class _Quarters:
    """The range of each coordinate in each quarter of a leg: arrays of the shape (runs, 4, states)."""

    def __init__(self, batch: Batch, rows: np.ndarray, leg: Leg) -> None:
        by_quarter, n = (len(rows), 4, BLOCKS // 4, -1), batch.dynamics.size
        self._outline = leg.blocks.low.reshape(by_quarter).min(axis=2), leg.blocks.high.reshape(by_quarter).max(axis=2)
        self.low, self.high = (ends[:, :, :n] for ends in self._outline)
        self.logs, self.rare = batch.frames.logs[rows], batch.space.rare
        self.scale = batch.scale(leg.runs.z, self.logs)
        self.is_absent = self.logs & (self.high[:, 2:].max(axis=1) < self.rare)

        accuracy = np.where(batch.implicit[rows], ACCURACY[Method.IMPLICIT], ACCURACY[batch.method(implicit=False)])
        before, last = (self.high - self.low)[:, 2:].swapaxes(0, 1)
        is_gone = self.is_absent & (leg.runs.z <= leg.samples.z[:, BLOCKS // 2])
        self.is_still = is_gone | (last <= JITTER * accuracy[:, None] * batch.frames.unit[rows])
        self.closes_in = (last < before / 2) & (last < CLEAR * self.scale) & ~self.is_absent
        self.is_frozen = (last == 0).all(axis=1)

    @property
    def is_invaded(self) -> np.ndarray:
        """Whether an absent population is on its way back."""
        return (self.is_absent & (np.diff(self.low[:, 1:], axis=1) > CLEAR).all(axis=1)).any(axis=1)

    @property
    def bounces(self) -> np.ndarray:
        """Whether a population goes to the floor and back. Such motion exists only because of the floor."""
        return (self.logs & (self.low.min(axis=1) <= FLOOR) & (self.high.max(axis=1) > self.rare)).any(axis=1)

    @property
    def spreads(self) -> np.ndarray:
        sizes = np.where(self.logs[:, None], self.high, np.maximum(np.abs(self.low), np.abs(self.high)))
        return (np.diff(sizes, axis=1) > NEARBY * self.scale[:, None]).all(axis=1).any(axis=1)

    def outlines(self, rests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With all columns. For a run that `rests`, only the last quarter counts."""
        low, high = (np.where(rests[:, None, None], ends[:, 3:], ends) for ends in self._outline)
        for ends in (low[:, :, : len(self.rare)], high[:, :, : len(self.rare)]):
            ends[:] = np.where(self.logs[:, None], np.maximum(ends, self.rare), ends)
        return low, high


def _trend(leg: Leg) -> tuple[np.ndarray, np.ndarray]:
    """Each tangent's growth by a straight line in time, and the scatter about that line."""
    time, growth = np.cumsum(leg.blocks.time, axis=1)[:, :, None], np.cumsum(leg.blocks.growth, axis=1)
    share = time / (time[:, -1:] + TINY)
    share, growth = share - share.mean(axis=1, keepdims=True), growth - growth.mean(axis=1, keepdims=True)
    slope = np.sum(share * growth, axis=1) / (np.sum(share**2, axis=1) + TINY)
    return slope, np.std(growth - slope[:, None] * share, axis=1)


def read(batch: Batch, rows: np.ndarray, leg: Leg) -> Readings:
    """For a leg that these runs have just made, before their units are fitted anew."""
    quarters, n = _Quarters(batch, rows, leg), batch.dynamics.size
    time, logs = leg.blocks.time.sum(axis=1), batch.frames.logs[rows]
    growth, scatter = _trend(leg)
    late_growth = leg.blocks.growth[:, BLOCKS // 2 :, 0].sum(axis=1)
    rests = (quarters.is_still | quarters.closes_in).all(axis=1) & (late_growth < -NEUTRAL)
    divergence, rounding = leg.samples.divergence, NEGLIGIBLE * leg.samples.pace
    # A map can fold a growing volume back onto itself, and a flow cannot.
    never_contracts = np.abs(divergence) <= rounding if batch.dynamics.fixed_step else divergence >= -rounding
    keeps_volume = (np.abs(divergence) <= rounding).all(axis=1) & ~quarters.is_invaded
    # With little friction, a run wanders for long as it would with none.
    attracts = ~never_contracts.all(axis=1) & (np.abs(divergence).mean(axis=1) * time > SHRINKING)
    if not batch.dynamics.shrinks_by_its_rates:
        keeps_volume[:], attracts[:] = False, True
    is_stuck = (leg.runs.dt < 10 / HUGE) | (leg.blocks.time[:, -1] <= ROUNDING * leg.blocks.time[:, 0])

    kind, closes = _moving_kind(batch, leg, growth, scatter)
    kind[quarters.bounces | quarters.is_invaded | quarters.is_still.all(axis=1) | is_stuck] = Fate.UNRESOLVED
    kind[~attracts & np.isin(kind, IRREGULAR)] = Fate.UNRESOLVED
    kind[rests] = Fate.EQUILIBRIUM
    kind[batch.escaped[rows]] = Fate.ESCAPE

    lows, highs = quarters.outlines(rests)
    absent = logs & (highs[:, :, :n].max(axis=1) <= batch.space.rare)
    states = np.where(absent[:, None], 0.0, from_logs(leg.samples.z, logs[:, None], np))
    states[rests] = states[rests, -1:]
    mean = leg.blocks.integral.sum(axis=1) / (time[:, None] + TINY)
    blur = np.full(lows[:, 0].shape, np.inf)  # a state that follows from the free ones differs only if they do
    blur[:, :n] = SAME_POINT * batch.scale(leg.runs.z, logs)
    blur[kind == Fate.CYCLE, :n] += STILL_CLOSING * batch.frames.unit[rows][kind == Fate.CYCLE]
    blur[:, -1] = np.where(rests, np.inf, CLEAR)
    off_the_trend = leg.blocks.growth[:, :, 0] - growth[:, :1] * leg.blocks.time / (time[:, None] + TINY)
    return Readings(
        kind=kind,
        hopeless=(is_stuck | keeps_volume | quarters.is_frozen) & (kind == Fate.UNRESOLVED),
        closes=closes,
        stuck=is_stuck,
        spreads=quarters.spreads,
        low=lows.min(axis=1),
        high=highs.max(axis=1),
        inner_low=lows.max(axis=1),
        inner_high=highs.min(axis=1),
        blur=blur,
        mean=np.where(rests[:, None] | absent, states[:, -1], mean),
        states=states,
        logs=logs,
        period=np.where(kind == Fate.CYCLE, leg.returns.first, np.nan),
        time=time,
        growth=growth[:, 0],
        late_growth=late_growth,
        exponents=growth / (time[:, None] + TINY),
        exponent_error=np.linalg.norm(off_the_trend, axis=1) / (time + TINY),
    )


def _moving_kind(batch: Batch, leg: Leg, growth: np.ndarray, scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs that do not rest; and whether each closes. Without forcing, the tangent along a flow is neutral."""
    kind, (closings, first, last, longest) = np.full(len(growth), int(Fate.UNRESOLVED)), leg.returns
    closes = (closings >= FEW_CLOSINGS) & ((closings + 1.5) * first > leg.blocks.time.sum(axis=1))
    # So many tangents show whether a cycle attracts.
    needed = min(1 + batch.dynamics.trivial_multipliers, batch.dynamics.exponent_count)
    if growth.shape[1] < needed:
        return kind, closes
    growth, scatter = growth[:, :needed], scatter[:, :needed]
    nearly_periodic = (closings >= MANY_CLOSINGS) & (closings * first > last / 2)
    if batch.dynamics.can_be_irregular:
        kind[(np.abs(growth) < NEUTRAL + NEUTRAL_SCATTERS * scatter).all(axis=1) & ~nearly_periodic] = Fate.TORUS
        # Where its frequencies are in a whole ratio and do not lock, a torus is filled with closed orbits.
        kind[(np.abs(growth) < EXACTLY_NEUTRAL).all(axis=1) & (closes | nearly_periodic)] = Fate.TORUS
        # An unstable cycle can hold a run in a plane of symmetry. Narrow bands of chaos come back too, but unevenly.
        is_held = nearly_periodic & (closings * longest < UNEVEN * last)
        kind[(growth[:, 0] > PARTING + PARTING_SCATTERS * scatter[:, 0]) & ~is_held] = Fate.CHAOS
    # Shear stretches one tangent as much as it shrinks the other, so only their sum shows attraction.
    contracts = growth.sum(axis=1) < -CONTRACTING - CONTRACTING_SCATTERS * scatter[:, -1]
    contracts |= (
        batch.dynamics.exponent_count == batch.dynamics.trivial_multipliers
    )  # so there is no direction across it
    kind[closes & contracts & (kind != Fate.CHAOS)] = Fate.CYCLE
    return kind, closes | nearly_periodic
