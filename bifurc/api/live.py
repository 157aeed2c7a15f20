"""A diagram's tables together with solvers for its model, for questions that the tables alone cannot answer."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bifurc.analyses.diagram.tipping import later_states
from bifurc.analyses.preparation import prepare
from bifurc.api.tables import constants
from bifurc.api.tables.branches import branches_at
from bifurc.api.tables.cycles import cycle_table, stored_cycles
from bifurc.api.tables.header import schema_of
from bifurc.integrate.fate import Fate
from bifurc.model.model import Interval, Model
from bifurc.orbits import entries
from bifurc.results import schema
from bifurc.steady_states import outputs, search
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.systems.box import region_of

SAMPLED_ROWS = 50  # from which the local scales are fitted


class LiveDiagram:
    """It is made from the tables alone, so a loaded diagram answers as a new one does."""

    def __init__(
        self, model: Model, window: dict[str, Interval], domain: dict[str, Interval], tables: Mapping[str, xr.Dataset]
    ) -> None:
        self.branches, self.cycles, self.points = tables["branches"], tables["cycles"], tables["points"]
        self.irregular, self.parameter = tables["irregular"], next(iter(window))
        self.system = system = prepare(model, window).reaching(region_of(model, domain))
        self.names = schema_of(system, outputs.names(model))
        states = schema.states_of(self.branches)
        box = search.fitted_box(system.setting.box, states[:: max(1, len(states) // SAMPLED_ROWS)])
        self.solver = Solver(Equilibrium(system.dynamics), system.setting._replace(box=box))
        if not system.dynamics.has_equilibria:
            extremes = [schema.states_of(self.cycles, suffix=suffix) for suffix in ("_min", "_max")]
            self.solver = search.fitted_to_motion(self.solver, np.vstack([states, *extremes]))

    def dense(self) -> "LiveDiagram":
        """For a question that needs dense algebra."""
        return self

    def motion_from(self, u: np.ndarray, steps: int) -> tuple[np.ndarray, Fate]:
        """A `tipping.Mover`."""
        return later_states(self.system, self.solver, u, steps)

    def at(self, value: float) -> xr.Dataset:
        special = self.points[self.parameter].values
        if not self.system.dynamics.has_equilibria:
            stored = constants.stored_constants(self.system, self.solver, self.branches)
            solved = entries.solved_at(self.system, self.solver, stored, special, value)
            return constants.constant_table(self.names, self.system, self.solver, solved)
        return branches_at(self.names, self.system.model, self.solver, self.branches, special, value)

    def cycles_at(self, value: float) -> xr.Dataset:
        stored, special = stored_cycles(self.system, self.cycles), self.points[self.parameter].values
        return cycle_table(
            self.names, self.solver.n, entries.solved_at(self.system, self.solver, stored, special, value)
        )
