"""A large model's diagram together with its sparse solvers."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bifurc.api import large
from bifurc.api.live import SAMPLED_ROWS, LiveDiagram
from bifurc.api.tables.large import names_of, solver_of
from bifurc.integrate.fate import Fate
from bifurc.model.model import Interval, Model
from bifurc.numerics.threads import quiet_and_serial
from bifurc.results import schema
from bifurc.steady_states.sparse import runs
from bifurc.steady_states.sparse.preparation import prepare

STEPS_WORTH = 20  # compiled steps, of which one on the host takes the place in a budget


class LiveLargeDiagram(LiveDiagram):
    def __init__(
        self, model: Model, window: dict[str, Interval], domain: dict[str, Interval], tables: Mapping[str, xr.Dataset]
    ) -> None:
        self.branches, self.cycles, self.points = tables["branches"], tables["cycles"], tables["points"]
        self.irregular, self.parameter = tables["irregular"], next(iter(window))
        self._arguments = model, window, domain, tables
        prepared, states = prepare(model, window), schema.states_of(self.branches)
        if prepared is None:
            raise ValueError("This model has lost the initial values that fixed its totals. Give them with with_init.")
        self.large = prepared.fitted_to(states[:: max(1, len(states) // SAMPLED_ROWS)])
        self.system, self.solver, self.names = self.large.system, solver_of(self.large), names_of(self.large)

    def dense(self) -> LiveDiagram:
        return LiveDiagram(*self._arguments)

    def motion_from(self, u: np.ndarray, steps: int) -> tuple[np.ndarray, Fate]:
        with quiet_and_serial():
            motion = runs.run_from(self.large, self.large.unknowns(u), steps // STEPS_WORTH)
        return motion.states * self.large.units[:-1], motion.fate

    def at(self, value: float) -> xr.Dataset:
        return large.branches_at(self.large, self.branches, value)

    def cycles_at(self, value: float) -> xr.Dataset:
        return large.cycles_at(self.large, self.cycles, value)
