"""The jumps of one accurate run: which happen at a time, what they do, and whether they pile up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bifurc.integrate.accurate.field import Plan
from bifurc.integrate.logarithms import to_logs
from bifurc.integrate.piling import Waits
from bifurc.model.equations import AtStart, Formulas, Jumps
from bifurc.numerics.tolerances import NEARBY, TINY
from bifurc.runtime.kernels import Kernel

MOST_IN_A_CASCADE = 100  # rounds of jumps that set each other off at one time
Called = Callable[[np.ndarray, np.ndarray], np.ndarray]  # formulas, with states and parameters


class Jump(NamedTuple):
    time: float
    before: np.ndarray
    after: np.ndarray


def _compiled(formulas: Formulas) -> Called:
    return Kernel(formulas, formulas.subroutine or formulas, effort=0)


class Jumping:
    def __init__(
        self, jumps: Jumps, bottom: np.ndarray, time: float, called: Callable[[Formulas], Called] = _compiled
    ) -> None:
        """`bottom` is the lower end of the domain."""
        self.made: list[Jump] = []
        self.pile_up, self.is_extinct = False, False
        self._at_start, self._is_population, self._time = np.array(jumps.at_start), bottom == 0, time
        self._levels, self._reset = called(jumps.levels), called(jumps.reset)
        self._waits = Waits.none(len(jumps.at_start))

    def begun(self, x: np.ndarray, plan: Plan) -> tuple[np.ndarray, Plan]:
        """The solver's variable and its plan, after any jumps at the very start."""
        params = plan.params[0] + self._time * plan.motions()[0]
        plain, levels = self._levels(x, params), self._levels_at(x, plan)
        is_about_to = (plain < 0) & (plain > -10 * TINY) & (levels >= 0)  # as a strict inequality in the time is
        fired = is_about_to | np.where(
            self._at_start == AtStart.IF_ZERO, plain == 0, (self._at_start == AtStart.IF_REACHED) & (levels >= 0)
        )
        return self._through(x, fired, levels, plan)

    def at(self, time: float, y: np.ndarray, plan: Plan) -> tuple[np.ndarray, Plan]:
        """Likewise where a level has risen to zero from the plan's own."""
        waited, self._time, x = time - self._time, time, plan.state(y, np)
        levels = self._levels_at(x, plan)
        fired = (plan.levels < 0) & (levels >= plan.levels / 1e6)  # the host's rounding is not the kernel's
        fired = (fired & (levels >= 0)) if (fired & (levels >= 0)).any() else fired
        self._waits = self._waits.after(np.asarray(waited), fired, np)
        self.pile_up = bool(self._waits.pile_up.any())
        # A level that the jump leaves at zero must be seen to fall before it can rise again.
        first_step = NEARBY * self._waits.last[fired].min(initial=np.inf)
        return self._through(x, fired, np.where(fired, 0.0, levels), plan._replace(first_step=np.asarray(first_step)))

    def _levels_at(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        return np.asarray(self._levels(x, plan.params[0] + (self._time + plan.lead) * plan.motions()[0]))

    def _through(self, x: np.ndarray, fired: np.ndarray, levels: np.ndarray, plan: Plan) -> tuple[np.ndarray, Plan]:
        """These jumps, and those that they set off."""
        before, params, rounds = x, plan.params[0] + (self._time + plan.lead) * plan.motions()[0], 0
        while fired.any() and rounds < MOST_IN_A_CASCADE:
            x, earlier, rounds = np.asarray(self._reset(np.append(x, fired), params)), levels, rounds + 1
            levels = self._levels_at(x, plan)
            fired = (earlier < 0) & (levels >= 0)
        if rounds:
            x = np.where(plan.floor > 0, np.maximum(x, plan.floor), x)
            is_lost = self._is_population & (x < 0) & (before >= 0)
            x = np.where(is_lost, 0.0, x)
            self.pile_up, self.is_extinct = self.pile_up or bool(fired.any()), bool(is_lost.any())
            self.made.append(Jump(self._time, before, x))
        logs = plan.logs & (x > 0)
        plan = plan._replace(logs=logs, unit=np.where(logs == plan.logs, plan.unit, np.abs(before)), levels=levels)
        return to_logs(x, logs) / plan.unit, plan
