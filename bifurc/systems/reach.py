"""What the initial values can reach: states that start at or above zero and that the flow never carries below it."""

import numpy as np

from bifurc.model.lagged import with_any_past
from bifurc.numerics.tolerances import NEGLIGIBLE
from bifurc.systems.box import given_domain
from bifurc.systems.system import System
from bifurc.systems.trajectory import MOST_INTEGRATED

SAMPLES = 48  # on each face
SHRUNK_SHARE, SHRUNK_DECADES = 0.4, 6  # of the amounts in those samples
BELOW_ZERO = NEGLIGIBLE  # of a state's width: less than this is rounding


class Reach:
    """Only a state whose lower side is open is limited: a user who gives a domain has asked for all of it."""

    def __init__(self, system: System) -> None:
        size = system.dynamics.full_size
        self._least = -BELOW_ZERO * system.setting.box.width[:size]
        self.nonnegative = np.zeros(size, bool)
        is_open = np.isinf(given_domain(system.model).low)
        if (
            is_open.any()
            and system.model.init
            and system.dynamics.keeps_signs
            and not system.dynamics.level_count
            and size <= MOST_INTEGRATED
        ):
            self.nonnegative = _kept_from_below_zero(system, system.seen.low >= self._least) & is_open

    def holds(self, position: np.ndarray) -> np.ndarray:
        """For rows that begin with all states."""
        below = position[..., : len(self.nonnegative)] < self._least
        return ~(below & self.nonnegative).any(axis=-1)


def _kept_from_below_zero(system: System, candidates: np.ndarray) -> np.ndarray:
    """Those candidates whose rate is never negative at zero, with the other states in the range that runs visited."""
    rng, n, box, seen = np.random.default_rng(0), system.dynamics.full_size, system.setting.box, system.seen
    states = rng.uniform(seen.low, seen.high, (n, SAMPLES, n))
    # Amounts are also tried much smaller, where a loss that does not vanish with its state would show.
    is_shrunk = candidates & (rng.random(states.shape) < SHRUNK_SHARE)
    states *= np.where(is_shrunk, 10 ** rng.uniform(-SHRUNK_DECADES, 0, states.shape), 1.0)
    pasts = np.where(candidates, np.abs(states), states)
    states = pasts * (1 - np.eye(n))[:, None]
    params = system.setting.params_at(np.linspace(box.low[n:], box.high[n:], SAMPLES), np)
    times = system.dynamics.at_typical_times(params[SAMPLES // 2])[:, system.dynamics.time_index]
    rows = np.tile(params[:, : system.dynamics.first_total], (len(times) * n, 1))
    rows[:, -1] = np.repeat(times, n * SAMPLES)
    rates = with_any_past(system.dynamics.equations, np.tile(states.reshape(-1, n), (len(times), 1)), pasts[0], rows)
    own_rates = np.einsum("tisi->its", rates.reshape(-1, n, SAMPLES, n)).reshape(n, -1)
    kept = candidates & ~(own_rates < 0).any(axis=1) & np.isfinite(own_rates).any(axis=1)
    # A state that starts at zero and stays there reaches neither sign, so neither is preferred.
    stuck_at_zero = ~(own_rates > 0).any(axis=1) & ~(system.init > 0)
    return kept & ~stuck_at_zero
