"""Whether a model's equations repeat in time: find a period that they make plain, and check one that is claimed."""

from collections.abc import Mapping

import numpy as np

from bifurc.model.equations import Formulas
from bifurc.model.model import Interval, Model
from bifurc.model.period import Waves
from bifurc.model.sampling import evaluate, evaluate_all_pairs
from bifurc.numerics.arrays import GOLDEN
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEGLIGIBLE, ROUNDING
from bifurc.systems import seasons
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.seasons import LEAD
from bifurc.systems.system import System

MOST_WAVES = 24  # of the slowest kind in one period, as there are hours in a day
SHIFTS = np.array([1, 7, 1000])  # periods after which the rates are compared, the last for a forcing that fades
PHASES, STATES = 48, 4  # at which they are
CHECKED_SHARES = (0.0, GOLDEN, 1.0)  # of the window
JOSTLE = 0.1  # by which parameters are moved when a period is sought, so that no chance relation among them decides it
ABRUPT = CLEAR  # of its swing: the fourth difference, on the seasons' grid, of a pulse as wide as 1/120 of the period
BESIDE_A_BREAK = 8  # samples of that grid
SIDES, SPIKE = (-6, 0, 6), 0.1  # a narrower pulse stands out from these samples by this share of its swing


def depends_on_time(model: Model) -> bool:
    return bool(model._equations.timed) and model._time is None


def period_of(model: Model) -> Formulas | None:
    """The one that was given, or else the one that the equations make plain, if there is one."""
    if not (depends_on_time(model) and model._equations.can_repeat):
        return None
    return model._period or _plain(model)


def _plain(model: Model) -> Formulas | None:
    """The least common multiple of the waves' periods with which the rates repeat. A sine may count by its halves."""
    equations, rng = model._equations, np.random.default_rng(0)
    waves = equations.once(Waves, lambda: Waves(equations))
    if not len(waves.is_sine):
        return None
    own = model._vector(tuple(model.params))
    params = np.where(own == 0, JOSTLE, own) * rng.uniform(1 - JOSTLE, 1, len(own))
    states = rng.uniform(JOSTLE, 1, (STATES, equations.states.size))
    lengths = evaluate(waves.periods(), states[:1], params[None])[0]
    moving = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    if not len(moving):
        return None
    slowest = int(moving[np.argmax(lengths[moving])])
    for factor in np.arange(1, 2 * MOST_WAVES + 1) / 2:
        counts = factor * lengths[slowest] / lengths[moving]
        whole = np.abs(counts - np.round(counts)) < NEGLIGIBLE
        in_halves = waves.is_sine[moving] & (np.abs(2 * counts - np.round(2 * counts)) < NEGLIGIBLE)
        if (whole | in_halves).all():
            period = waves.multiple(slowest, float(factor))
            repeats, varies = _compared(dynamics_of(equations, period=period), states, params)
            if repeats and (varies or whole.all()):
                return period
    return None


def _rates(dynamics: Dynamics, states: np.ndarray, params: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """A row for each phase, with the rates at all these states. Those that are not finite are given as zero."""
    rates = evaluate_all_pairs(dynamics.equations.with_its_jumps, states, seasons.at_phases(dynamics, params, phases))
    return np.nan_to_num(rates, posinf=0.0, neginf=0.0).reshape(len(phases), -1)


def _compared(dynamics: Dynamics, states: np.ndarray, params: np.ndarray) -> tuple[bool, bool]:
    """Whether the rates at these states repeat after the period, and whether they vary in time at all."""
    phases = np.append(np.random.default_rng(0).random(PHASES), LEAD + seasons.typical_phases(dynamics, params))
    rates = np.array([_rates(dynamics, states, params, shift + phases) for shift in (0, *SHIFTS)])
    swing, rounding = np.ptp(rates[0], axis=0), ROUNDING * np.abs(rates[0]).max(axis=0)
    # A period of seven digits will do. Its error adds up from one period to the next.
    allowed = SHIFTS[:, None, None] * (LOCATED * swing + rounding)
    return bool((np.abs(rates[1:] - rates[0]) <= allowed).all()), bool((swing > rounding).any())


def check(system: System, ranges: Mapping[str, Interval]) -> None:
    """Raise an error if an unreduced system has a period that its equations lack somewhere in these ranges."""
    dynamics = system.dynamics
    if dynamics.period is None:
        return
    states = np.random.default_rng(0).uniform(*system.core, (STATES, dynamics.full_size))
    for share in CHECKED_SHARES if ranges else CHECKED_SHARES[:1]:
        params, values = system.setting.params.copy(), {name: a + share * (b - a) for name, (a, b) in ranges.items()}
        params[[system.index(name) for name in values]] = list(values.values())
        period = float(seasons.periods(dynamics, params[None])[0])
        where = "".join(f" at {name} = {value:g}" for name, value in values.items())
        if not 0 < period < np.inf:
            raise ValueError(f"The period is {period:g}{where}. Keep to values at which it is positive and finite.")
        if not _compared(dynamics, states, params)[0]:
            raise ValueError(f"The equations do not have the period {period:.9g}{where}. {_remedy(system, params)}")


def _remedy(system: System, params: np.ndarray) -> str:
    if system.model._period and (plain := _plain(system.model)):
        period = seasons.periods(dynamics_of(system.dynamics.equations, period=plain), params[None])[0]
        return f"They repeat after {period:.9g}, which is found if you give no period."
    return 'Give the time after which they repeat, as in with_period("2*pi/omega") or --period, or use simulate.'


def doubts(system: System) -> list[str]:
    """A message if the rates change faster than steps and meshes follow, at a time when no season is known to end."""
    dynamics = system.dynamics
    if dynamics.period is None:
        return []
    states = np.random.default_rng(0).uniform(*system.core, (STATES, dynamics.full_size))
    box, phases = system.setting.box, np.arange(seasons.GRID + 4) / seasons.GRID
    params = system.setting.params_at(box.low[-1:] + GOLDEN * box.width[-1:], np)[: dynamics.first_total]
    rates, peaks = _rates(dynamics, states, params, LEAD + phases), seasons.landmarks(dynamics, params)
    around = _rates(
        dynamics, states, params, LEAD + np.concatenate([[0], *(peaks + side / seasons.GRID for side in SIDES)])
    )
    before, at_peaks, after = np.split(around[1:], len(SIDES))
    sizes = np.ptp(np.vstack([rates, around]), axis=0) + NEGLIGIBLE * np.abs(rates).max(axis=0)
    abrupt = peaks[(np.abs(at_peaks - (before + after) / 2) > SPIKE * sizes).any(axis=1)]
    if not len(dynamics.switches):  # a kink in the states would show here too
        abrupt = np.append(phases[2:-2][(np.abs(np.diff(rates, 4, axis=0)) > ABRUPT * sizes).any(axis=1)], abrupt)
    gaps = seasons.apart(abrupt, seasons.breaks(dynamics, params).phases)
    abrupt = abrupt[gaps.min(axis=1, initial=1) > BESIDE_A_BREAK / seasons.GRID]
    if not len(abrupt):
        return []
    return [
        f"The forcing changes abruptly at about {abrupt[0]:.3f} of its period, and may be followed poorly there. "
        "Write a pulse or a step with heav and mod, or with jnp.where."
    ]
